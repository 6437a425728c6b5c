//! Network namespaces, veth links between them, and raw sockets on those links. Needs root.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{Read, Write};
use std::net::{Ipv6Addr, SocketAddrV6, TcpListener, TcpStream};
use std::os::fd::{AsRawFd, OwnedFd};
use std::process::Command;

use nix::errno::Errno;
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, SockaddrIn6, sockopt,
};

use crate::packet::{Packet, Pattern, payload};
use crate::process::{self, Daemon};
use crate::{PATIENCE, seam, wait_for};

/// A namespace with no name: it goes when the test and its processes do, however they end.
pub struct Namespace(File);

impl Namespace {
    /// A namespace for a Linux host, whose IPv6 addresses are usable at once.
    pub fn host() -> Self {
        Self::with_ipv6_setting("accept_dad", "0")
    }

    /// A namespace for Seam. The kernel shares its veths, so it is kept from speaking IPv6 there.
    pub fn router() -> Self {
        Self::with_ipv6_setting("disable_ipv6", "1")
    }

    fn with_ipv6_setting(setting: &str, value: &str) -> Self {
        let namespace = Self(on_new_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).expect("making a network namespace needs root");
            File::open("/proc/thread-self/ns/net").expect("the new namespace")
        }));
        namespace.sysctl(&format!("net/ipv6/conf/default/{setting}"), value);
        namespace.sysctl("net/ipv6/conf/lo/disable_ipv6", "0");
        namespace.ip("link set lo up");
        namespace
    }

    /// Runs `work` inside. Sockets that it opens stay in the namespace.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_new_thread(|| {
            setns(&self.0, CloneFlags::CLONE_NEWNET).expect("entering a network namespace");
            work()
        })
    }

    /// A command that runs inside, and is killed if the thread that starts it ends first.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net={}", self.path()));
        command.args(["setpriv", "--pdeathsig", "KILL"]).arg(program);
        command
    }

    /// Runs a line of words that must succeed, and returns what it printed.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        let mut words = line.split_whitespace();
        process::stdout(self.command(words.next().expect("a program")).args(words))
    }

    /// Runs `ip` with these arguments.
    #[track_caller]
    pub fn ip(&self, arguments: &str) -> String {
        self.run(&format!("ip {arguments}"))
    }

    /// Whether one ping with these arguments is answered within a second.
    pub fn pings(&self, arguments: &str) -> bool {
        let mut ping = self.command("ping");
        process::succeeds(ping.args(["-nc1", "-W1"]).args(arguments.split_whitespace()))
    }

    /// Sets `/proc/sys/KEY`.
    pub fn sysctl(&self, key: &str, value: &str) {
        let written = self.enter(|| std::fs::write(format!("/proc/sys/{key}"), value));
        written.unwrap_or_else(|error| panic!("{key}: {error}"));
    }

    /// Joins `name` here to `peer_name` in `peer`.
    pub fn link(&self, name: &str, peer: &Namespace, peer_name: &str) {
        self.ip(&format!("link add {name} type veth peer name {peer_name} netns {}", peer.path()));
        for (namespace, name) in [(self, name), (peer, peer_name)] {
            // With offloads, the kernel leaves checksums and segmentation to a NIC that is not there.
            namespace.run(&format!("ethtool -K {name} tx off"));
            namespace.ip(&format!("link set {name} up"));
        }
    }

    /// Starts `seam run` with this configuration. It forwards some time after this returns.
    pub fn seam(&self, config: &str) -> Daemon {
        Daemon::start(|directory| {
            let file = directory.join("seam.toml");
            std::fs::write(&file, config).expect("a configuration file");
            let mut command = self.command(seam());
            command.arg("run").arg("--config").arg(file);
            command.arg("--state-dir").arg(directory.join("state"));
            command
        })
    }

    /// Starts to record the frames that cross an interface. What Seam sends shows only at the
    /// other end of the link.
    pub fn tap(&self, interface: &str) -> Tap {
        self.enter(|| {
            let address = nix::ifaddrs::getifaddrs()
                .expect("the interfaces")
                .filter(|entry| entry.interface_name == interface)
                .find_map(|entry| entry.address?.as_link_addr().copied())
                .unwrap_or_else(|| panic!("there is no interface {interface}"));
            let socket = raw_socket(AddressFamily::Packet, SockProtocol::EthAll);
            socket::bind(socket.as_raw_fd(), &address).expect("binding");
            socket::setsockopt(&socket, sockopt::RcvBufForce, &(64 << 20)).expect("a big buffer");
            let tap = Tap(socket);
            // Until it was bound, the socket heard every interface.
            tap.drain();
            tap
        })
    }

    /// Hands a whole IPv6 packet to the kernel, which routes it and resolves the next hop.
    pub fn send_ipv6(&self, packet: &Packet) {
        let socket = self.enter(|| raw_socket(AddressFamily::Inet6, SockProtocol::Raw));
        let bytes = packet.bytes();
        let destination = Ipv6Addr::from(*bytes[24..].first_chunk::<16>().expect("an IPv6 header"));
        let destination = SockaddrIn6::from(SocketAddrV6::new(destination, 0, 0, 0));
        socket::sendto(socket.as_raw_fd(), &bytes, &destination, MsgFlags::empty())
            .expect("sending");
    }

    /// Sends `len` bytes over TCP to `address`, which is in `receiver`, and checks what arrives.
    pub fn transfer(&self, receiver: &Namespace, address: &str, len: usize) {
        let listener = receiver.enter(|| TcpListener::bind((address, 0))).expect("listening");
        let server = listener.local_addr().expect("a bound socket");
        let connected = self.enter(|| TcpStream::connect_timeout(&server, PATIENCE));
        let mut sending =
            connected.unwrap_or_else(|error| panic!("connecting to {server}: {error}"));
        sending.set_write_timeout(Some(PATIENCE)).expect("a timeout");
        listener.set_nonblocking(true).expect("a listener");
        let (mut receiving, _) = wait_for("the connection to arrive", || listener.accept().ok());
        receiving.set_read_timeout(Some(PATIENCE)).expect("a timeout");
        let (sent, mut received) = (payload(len).bytes(), vec![0; len]);
        std::thread::scope(|scope| {
            scope.spawn(|| sending.write_all(&sent).expect("sending"));
            receiving.read_exact(&mut received).unwrap_or_else(|error| panic!("{server}: {error}"));
        });
        assert!(sent == received, "{server} received other bytes than were sent");
    }

    fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }
}

/// A raw socket on one interface. The kernel takes VLAN tags off the frames that it delivers.
pub struct Tap(OwnedFd);

impl Tap {
    /// Sends a frame out of the interface.
    pub fn send(&self, frame: &Packet) {
        socket::send(self.0.as_raw_fd(), &frame.bytes(), MsgFlags::empty()).expect("sending");
    }

    /// The frames seen since the last call, but for those sent through this tap.
    pub fn drain(&self) -> Vec<Vec<u8>> {
        let (mut frames, mut buffer) = (Vec::new(), vec![0; 1 << 16]);
        loop {
            match socket::recv(self.0.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT) {
                Ok(len) => frames.push(buffer[..len].to_vec()),
                Err(Errno::EAGAIN) => return frames,
                // Reported once when the interface goes down; the socket works again afterwards.
                Err(Errno::ENETDOWN) => {}
                Err(error) => panic!("receiving: {error}"),
            }
        }
    }

    /// Calls `provoke` again and again until this frame is seen, and returns its hashed fields.
    #[track_caller]
    pub fn expect(&self, what: &str, frame: &Packet, mut provoke: impl FnMut()) -> Vec<u32> {
        let pattern = Pattern::new(frame.clone());
        self.drain();
        wait_for(what, || {
            let seen = self.drain().iter().find_map(|frame| pattern.matches(frame));
            if seen.is_none() {
                provoke();
            }
            seen
        })
    }
}

fn raw_socket(family: AddressFamily, protocol: SockProtocol) -> OwnedFd {
    socket::socket(family, SockType::Raw, SockFlag::SOCK_CLOEXEC, protocol).expect("a raw socket")
}

/// A namespace belongs to a thread, and the test's own thread should stay where it is.
fn on_new_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let result = std::thread::scope(|scope| scope.spawn(work).join());
    result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
