//! A kernel TAP interface.

#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;

/// A TAP. Unless someone else made it persistent, it goes away when this is dropped.
pub(crate) struct Tap {
    file: File,
    name: String,
    index: u32,
}

impl Tap {
    /// Creates the TAP, or attaches to a persistent one.
    pub fn open(name: &str) -> io::Result<Self> {
        let file = File::options()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open("/dev/net/tun")?;
        let c_name = CString::new(name)?;
        // SAFETY: all zeros is a valid request, its name keeps a final NUL, and it outlives the call.
        let index = unsafe {
            let mut request: libc::ifreq = std::mem::zeroed();
            let slots = request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut();
            slots.zip(name.bytes()).for_each(|(slot, byte)| *slot = byte as _);
            request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as _;
            if libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request) != 0 {
                return Err(io::Error::last_os_error());
            }
            libc::if_nametoindex(c_name.as_ptr())
        };
        let tap = Self { file, name: name.to_owned(), index };
        tap.tune();
        Ok(tap)
    }

    /// A host whose /proc/sys is read-only still works, in all but the cases named here.
    fn tune(&self) {
        for (family, key, value) in [
            // A reply may leave by another TAP than the one that its request came in on.
            ("ipv4", "rp_filter", "2"),
            // Our ICMP errors to the host come from an address that it holds too.
            ("ipv4", "accept_local", "1"),
            // When a link is down, the host must choose another TAP.
            ("ipv4", "ignore_routes_with_linkdown", "1"),
            ("ipv6", "ignore_routes_with_linkdown", "1"),
            // This is a router's interface.
            ("ipv6", "accept_ra", "0"),
        ] {
            let path = format!("/proc/sys/net/{family}/conf/{}/{key}", self.name);
            if let Err(error) = fs::write(&path, value) {
                tracing::warn!(%error, "cannot set {path} to {value}");
            }
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn index(&self) -> u32 {
        self.index
    }

    /// Tells the kernel whether the link is up.
    pub fn set_carrier(&self, is_up: bool) {
        let state = libc::c_int::from(is_up);
        // SAFETY: the request takes a pointer to an int, which outlives the call.
        unsafe { libc::ioctl(self.file.as_raw_fd(), libc::TUNSETCARRIER, &state) };
    }

    /// The next frame that the kernel has sent, if there is one.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        match (&self.file).read(buffer) {
            Ok(length) => Ok(Some(&buffer[..length.min(buffer.len())])),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Gives the kernel a frame.
    pub fn deliver(&self, frame: &[u8]) -> io::Result<()> {
        (&self.file).write(frame).map(drop)
    }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}
