//! Safe owners of DPDK's objects: the [`Eal`], [`Port`]s and their queues, [`Pool`]s and [`Mbuf`]s.

#![allow(unsafe_code)]

pub mod cpu;
mod device;
mod eal;
mod mbuf;
mod port;

use std::ffi::{CStr, c_int};

use seam_dpdk_sys as sys;

pub use device::Device;
pub use eal::{Eal, EalOptions, Lcore, cycles};
pub use mbuf::{BURST, Burst, Mbuf, Pool, ROOM, Room};
pub use port::{Port, PortOptions, PortStats, Queues, RxQueue, TxQueue};

/// Something that DPDK would not do, and why.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: String,
    cause: String,
}

impl Error {
    fn new(action: impl Into<String>, cause: impl ToString) -> Self {
        Self { action: action.into(), cause: cause.to_string() }
    }

    /// From an error number, of either sign.
    fn code(action: impl Into<String>, code: c_int) -> Self {
        // SAFETY: `rte_strerror` takes any number, and returns a thread-local C string.
        Self::new(
            action,
            unsafe { CStr::from_ptr(sys::rte_strerror(code.abs())) }.to_string_lossy(),
        )
    }

    /// From the latest failure on this thread.
    fn last(action: impl Into<String>) -> Self {
        // SAFETY: reads a thread-local.
        Self::code(action, unsafe { sys::seam_errno() })
    }
}
