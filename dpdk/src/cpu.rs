//! Which CPUs a thread runs on, and where they are.

use std::{fs, io, mem};

const MOST_CPUS: u16 = libc::CPU_SETSIZE as u16;

/// The CPUs that the calling thread may run on.
pub fn allowed() -> io::Result<Vec<u16>> {
    // SAFETY: all zeros is the empty set, the size is the set's own, and each index is inside it.
    unsafe {
        let mut set: libc::cpu_set_t = mem::zeroed();
        if libc::sched_getaffinity(0, size_of_val(&set), &mut set) != 0 {
            return Err(io::Error::last_os_error());
        }
        Ok((0..MOST_CPUS).filter(|cpu| libc::CPU_ISSET((*cpu).into(), &set)).collect())
    }
}

/// Those of `allowed` that are not `taken`, or all of them if none is left.
pub fn spare(allowed: &[u16], taken: &[u16]) -> Vec<u16> {
    let spare: Vec<_> = allowed.iter().copied().filter(|cpu| !taken.contains(cpu)).collect();
    if spare.is_empty() { allowed.to_vec() } else { spare }
}

/// Confines the calling thread, and those that it starts later, to `cpus`.
pub fn pin(cpus: &[u16]) -> io::Result<()> {
    // SAFETY: as in `allowed`.
    let status = unsafe {
        let mut set: libc::cpu_set_t = mem::zeroed();
        for cpu in cpus.iter().filter(|cpu| **cpu < MOST_CPUS) {
            libc::CPU_SET((*cpu).into(), &mut set);
        }
        libc::sched_setaffinity(0, size_of_val(&set), &set)
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// The NUMA node of a CPU, if the kernel tells.
pub fn numa_node(cpu: u16) -> Option<u32> {
    let mut links = fs::read_dir(format!("/sys/devices/system/cpu/cpu{cpu}")).ok()?;
    links.find_map(|link| link.ok()?.file_name().to_str()?.strip_prefix("node")?.parse().ok())
}
