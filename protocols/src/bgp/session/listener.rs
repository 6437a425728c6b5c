//! A socket that peers connect to.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;
use tokio::task::AbortHandle;

use super::{Happening, Network};
use crate::tcp_md5::{self, Password};

/// Listens until it is dropped.
pub(in crate::bgp) struct Listener {
    socket: Arc<TcpListener>,
    task: AbortHandle,
}

impl Listener {
    /// The passwords are in force before the first connection can be made.
    pub fn bind<'a>(
        network: &Network,
        address: SocketAddr,
        only_ipv6: bool,
        passwords: impl IntoIterator<Item = (IpAddr, &'a Password)>,
    ) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(only_ipv6)?;
        }
        for (peer, password) in passwords {
            tcp_md5::protect(&socket, peer, Some(password))?;
        }
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        // The address may be on a host interface that is not up yet.
        if address.is_ipv6() {
            socket.set_freebind_v6(true)
        } else {
            socket.set_freebind_v4(true)
        }?;
        socket.bind(&address.into())?;
        socket.listen(128)?;
        let _entered = network.runtime.enter();
        let socket = Arc::new(TcpListener::from_std(socket.into())?);
        let task = tokio::spawn(accept(socket.clone(), network.clone())).abort_handle();
        Ok(Self { socket, task })
    }

    pub fn protect(&self, peer: IpAddr, password: Option<&Password>) -> io::Result<()> {
        tcp_md5::protect(&*self.socket, peer, password)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn accept(socket: Arc<TcpListener>, network: Network) {
    loop {
        match socket.accept().await {
            Ok((stream, from)) => network.report(Happening::Accepted(stream, from)).await,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a BGP connection");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}
