//! Ethernet ports and their queues.

use std::ffi::{CString, c_int};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::{mem, ptr};

use crate::{BURST, Burst, Device, Eal, Error, Pool, sys};

/// How a port is set up.
#[derive(Clone, Debug)]
pub struct PortOptions {
    /// The pool of each worker. The port gets a queue pair for each, as far as it has them.
    pub pools: Vec<Pool>,
    /// The size of each receive queue.
    pub rx_descriptors: u16,
    /// The size of each transmit queue.
    pub tx_descriptors: u16,
    /// The largest payload to receive, if the device can.
    pub mtu: u16,
    /// The address to receive on, if not the device's own.
    pub mac: Option<[u8; 6]>,
}

/// The queues of a started port.
#[derive(Debug)]
#[allow(missing_docs)]
pub struct Queues {
    pub rx: Vec<RxQueue>,
    pub tx: Vec<TxQueue>,
}

/// A device's own counters.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortStats {
    /// Frames lost because a receive queue was full.
    pub rx_missed: u64,
    /// Frames received with errors.
    pub rx_errors: u64,
    /// Times that the pool had no mbuf for a frame.
    pub rx_no_mbuf: u64,
    /// Frames that could not be sent.
    pub tx_errors: u64,
}

/// A port. It is stopped and closed when it and all its queues are dropped.
#[derive(Debug)]
pub struct Port {
    id: u16,
    device: Device,
    /// The index that its kernel interface had when it was opened, if it has one.
    kernel_index: Option<u32>,
}

impl Port {
    /// Finds the port of a device that EAL was started with.
    pub fn find(_: Eal, device: &Device) -> Result<Self, Error> {
        let action = || format!("open {}", device.name());
        if let Some(argument) = device.foreign_buffers() {
            let cause = format!("Seam must own its packet buffers, so remove {argument}");
            return Err(Error::new(action(), cause));
        }
        let name = CString::new(device.name()).map_err(|error| Error::new(action(), error))?;
        let mut id = 0;
        // SAFETY: EAL is running, and both pointers are valid.
        if unsafe { sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id) } != 0 {
            let hint = match device.is_pci() {
                true => {
                    "no driver took it; is it bound to vfio-pci, and its DPDK driver installed?"
                }
                false => {
                    "no driver took it; are its arguments right, and its DPDK driver installed?"
                }
            };
            return Err(Error::new(action(), hint));
        }
        let kernel_index = device.kernel_interface().and_then(|name| index_of(name).ok());
        Ok(Self { id, device: device.clone(), kernel_index })
    }

    /// Configures and starts the port, and returns it with its queues.
    pub fn start(self, options: &PortOptions) -> Result<(Arc<Self>, Queues), Error> {
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: here and below, the port exists and each pointer is to a live local or a pool.
        self.check("query", unsafe { sys::rte_eth_dev_info_get(self.id, &mut info) })?;
        let wanted = (options.pools.len() as u16).min(self.device.queue_limit());
        let hashes = info.flow_type_rss_offloads & sys::SEAM_RSS_HASHES;
        // Without RSS, a NIC would fill only its first queue.
        let spreads = hashes != 0 || !self.device.is_pci();
        let rx_queues = if spreads { wanted.min(info.max_rx_queues) } else { 1 };
        let tx_queues = wanted.min(info.max_tx_queues);
        let conf = self.conf(&info, options, if rx_queues > 1 { hashes } else { 0 });
        let (mut rx_size, mut tx_size) = (options.rx_descriptors, options.tx_descriptors);
        let (id, node) = (self.id, self.numa_node().unwrap_or(u32::MAX));
        // SAFETY: as above.
        unsafe {
            self.check("configure", sys::rte_eth_dev_configure(id, rx_queues, tx_queues, &conf))?;
            let status = sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx_size, &mut tx_size);
            self.check("size the queues of", status)?;
            for (queue, pool) in (0..rx_queues).zip(&options.pools) {
                let status = sys::rte_eth_rx_queue_setup(
                    id,
                    queue,
                    rx_size,
                    node,
                    ptr::null(),
                    pool.as_ptr(),
                );
                self.check("set up a receive queue of", status)?;
            }
            for queue in 0..tx_queues {
                let status = sys::rte_eth_tx_queue_setup(id, queue, tx_size, node, ptr::null());
                self.check("set up a transmit queue of", status)?;
            }
            self.check("start", sys::rte_eth_dev_start(id))?;
        }
        self.open_filters(options.mac);
        let port = Arc::new(self);
        let rx = (0..rx_queues).map(|queue| RxQueue { port: port.clone(), queue }).collect();
        let tx = (0..tx_queues).map(|queue| TxQueue { port: port.clone(), queue }).collect();
        Ok((port, Queues { rx, tx }))
    }

    fn conf(
        &self,
        info: &sys::rte_eth_dev_info,
        options: &PortOptions,
        hashes: u64,
    ) -> sys::rte_eth_conf {
        const FRAME_OVERHEAD: u32 = 26;
        let mut conf = sys::rte_eth_conf::default();
        if self.device.is_pci() {
            // The device takes all it can and Seam enforces the MTU, which can then change freely.
            let most = info.max_rx_pktlen.saturating_sub(FRAME_OVERHEAD).min(info.max_mtu.into());
            conf.rxmode.mtu = most.clamp(1500, options.mtu.max(1500).into());
        }
        if hashes != 0 {
            conf.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
            conf.rx_adv_conf.rss_conf.rss_hf = hashes;
        }
        // Fast free needs every mbuf on a queue to come from one pool.
        if options.pools.windows(2).all(|pair| pair[0].as_ptr() == pair[1].as_ptr()) {
            conf.txmode.offloads = info.tx_offload_capa & sys::SEAM_TX_FAST_FREE;
        }
        conf
    }

    /// Seam filters addresses itself. A device that refuses some of this still works.
    fn open_filters(&self, mac: Option<[u8; 6]>) {
        // SAFETY: the port exists, and the address is a live local.
        unsafe {
            if let Some(mac) = mac.filter(|_| self.device.is_pci()) {
                let mut address: sys::rte_ether_addr = mem::transmute(mac);
                sys::rte_eth_dev_default_mac_addr_set(self.id, &mut address);
            }
            sys::rte_eth_promiscuous_enable(self.id);
            sys::rte_eth_allmulticast_enable(self.id);
        }
    }

    fn check(&self, action: &str, status: c_int) -> Result<(), Error> {
        match status {
            0.. => Ok(()),
            _ => Err(Error::code(format!("{action} {}", self.device.name()), status)),
        }
    }

    /// The device's Ethernet address.
    pub fn mac(&self) -> [u8; 6] {
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: the port exists, and the address is six bytes.
        unsafe {
            sys::rte_eth_macaddr_get(self.id, &mut address);
            mem::transmute(address)
        }
    }

    /// The NUMA node that the device is attached to, if it is hardware and that is known.
    pub fn numa_node(&self) -> Option<u32> {
        // SAFETY: the port exists.
        let node = unsafe { sys::rte_eth_dev_socket_id(self.id) };
        node.try_into().ok().filter(|_| self.device.is_pci())
    }

    /// Whether the link is up.
    pub fn is_up(&self) -> bool {
        // SAFETY: the port exists.
        let is_up = unsafe { sys::seam_link_is_up(self.id) };
        is_up && self.device.kernel_interface().is_none_or(has_carrier)
    }

    /// Whether the device that was opened is gone, even if another has taken its name.
    pub fn is_removed(&self) -> bool {
        match self.device.kernel_interface().map(index_of) {
            Some(Ok(index)) => self.kernel_index.is_some_and(|opened| opened != index),
            Some(Err(error)) => error.raw_os_error() == Some(libc::ENODEV),
            // SAFETY: the port exists.
            None => unsafe { sys::rte_eth_dev_is_removed(self.id) != 0 },
        }
    }

    /// Whether it is on a kernel interface, which a restart would find again by its name.
    pub fn is_on_kernel_interface(&self) -> bool {
        self.kernel_index.is_some()
    }

    /// The device's own counters.
    pub fn stats(&self) -> PortStats {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: the port exists, and the pointer is to a live local.
        unsafe { sys::rte_eth_stats_get(self.id, &mut stats) };
        PortStats {
            rx_missed: stats.imissed,
            rx_errors: stats.ierrors,
            rx_no_mbuf: stats.rx_nombuf,
            tx_errors: stats.oerrors,
        }
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // SAFETY: each queue keeps the port alive, so none is in use.
        unsafe {
            sys::rte_eth_dev_stop(self.id);
            sys::rte_eth_dev_close(self.id);
        }
    }
}

fn index_of(interface: &str) -> std::io::Result<u32> {
    // SAFETY: the name is a C string that outlives the call.
    match unsafe { libc::if_nametoindex(CString::new(interface)?.as_ptr()) } {
        0 => Err(std::io::Error::last_os_error()),
        index => Ok(index),
    }
}

/// Asks the driver of a kernel interface. Its `IFF_RUNNING` flag can lag by a second.
fn has_carrier(interface: &str) -> bool {
    const ETHTOOL_GLINK: u32 = 0xA;
    let Ok(socket) = UnixDatagram::unbound() else { return true };
    let mut command = [ETHTOOL_GLINK, 0];
    // SAFETY: all zeros is a valid request, its name keeps a final NUL, and `command` outlives it.
    let status = unsafe {
        let mut request: libc::ifreq = mem::zeroed();
        let name = request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut();
        name.zip(interface.bytes()).for_each(|(to, byte)| *to = byte as _);
        request.ifr_ifru.ifru_data = command.as_mut_ptr().cast();
        libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request)
    };
    match status {
        0 => command[1] != 0,
        _ => std::io::Error::last_os_error().raw_os_error() != Some(libc::ENODEV),
    }
}

/// The only handle to one receive queue.
#[derive(Debug)]
pub struct RxQueue {
    port: Arc<Port>,
    queue: u16,
}

impl RxQueue {
    /// Adds what has arrived to `burst`.
    #[inline]
    pub fn receive(&mut self, burst: &mut Burst) {
        // Some drivers give no more than this at a time, and a long burst costs less a packet.
        const LEAST_LIMIT: usize = 32;
        while !burst.is_full() && self.receive_once(burst) >= LEAST_LIMIT {}
    }

    #[inline]
    fn receive_once(&mut self, burst: &mut Burst) -> usize {
        let held = burst.len();
        // SAFETY: an `Mbuf` is a pointer to an mbuf, the driver writes no more of them than there
        // is space for, and those that it writes are ours.
        unsafe {
            let space = burst.as_mut_ptr().add(held).cast();
            let count = sys::seam_rx_burst(self.port.id, self.queue, space, (BURST - held) as u16);
            burst.set_len(held + usize::from(count));
            count.into()
        }
    }
}

/// The only handle to one transmit queue.
#[derive(Debug)]
pub struct TxQueue {
    port: Arc<Port>,
    queue: u16,
}

impl TxQueue {
    /// Sends from the front of `burst`, and leaves there what the queue has no space for.
    #[inline]
    pub fn transmit(&mut self, burst: &mut Burst) {
        let (mbufs, count) = (burst.as_mut_ptr(), burst.len());
        // SAFETY: the driver takes over the first `sent` mbufs, which then leave the burst
        // without being dropped.
        unsafe {
            let sent = sys::seam_tx_burst(self.port.id, self.queue, mbufs.cast(), count as u16);
            let left = count - usize::from(sent);
            ptr::copy(mbufs.add(sent.into()), mbufs, left);
            burst.set_len(left);
        }
    }
}
