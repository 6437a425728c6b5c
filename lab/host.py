"""The host's side of the lab: builds the guest and Seam for it, and boots it."""

import argparse
import fcntl
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from .scenarios import SCENARIOS
from .topology import PCI_LINKS

CHECKOUT = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("SEAM_LAB_CACHE", Path.home() / ".cache/seam-lab"))
LOGS = CHECKOUT / "target/lab"
SECONDS_PER_SCENARIO = 600


def build_guest() -> Path:
    """Returns the guest's directory, which is built anew when its recipe changes."""
    recipe = CHECKOUT / "lab/build-guest"
    guest = CACHE / f"guest-{hashlib.sha256(recipe.read_bytes()).hexdigest()[:12]}"
    guest.mkdir(parents=True, exist_ok=True)
    with (guest / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (guest / "root.img").exists():
            subprocess.run([recipe, guest], check=True)
    return guest


def build_seam(root: Path) -> Path:
    """Builds Seam with the host's compiler against the DPDK of the guest's tree."""
    libraries = root / "usr/lib/x86_64-linux-gnu"
    environment = os.environ | {
        "PKG_CONFIG_SYSROOT_DIR": str(root),
        "PKG_CONFIG_LIBDIR": f"{libraries}/pkgconfig:{root}/usr/share/pkgconfig",
    }
    target = CACHE / "target"
    command = ["cargo", "rustc", "--bin", "seam", "--target-dir", str(target)]
    command += ["--", f"-Clink-arg=--sysroot={root}"]
    subprocess.run(command, cwd=CHECKOUT, env=environment, check=True)
    return target / "debug/seam"


def pci_devices() -> list[str]:
    """Pairs of NICs wired back to back, behind an IOMMU: one for Seam, one for its neighbour."""
    arguments = ["-device", "intel-iommu,intremap=on"]
    for hub, link in enumerate(PCI_LINKS):
        for end, mac in enumerate(link.macs()):
            n = 2 * hub + end
            nic = f"virtio-net-pci,bus=port{n},netdev=net{n},mac={mac},romfile="
            arguments += ["-device", f"pcie-root-port,id=port{n},chassis={n + 1}"]
            arguments += ["-netdev", f"hubport,id=net{n},hubid={hub}"]
            arguments += ["-device", f"{nic},disable-legacy=on,iommu_platform=on"]
    return arguments


def qemu(guest: Path, disks: list[Path], arguments: list[str]) -> list[str]:
    """The command that boots the guest. Nothing connects it to the host's network."""
    (kernel,) = guest.glob("root/boot/vmlinuz-*")
    (initrd,) = guest.glob("root/boot/initrd.img-*")
    options = "root=/dev/vda rw console=ttyS0 loglevel=1 panic=-1 intel_iommu=on"
    # Emulation is much faster when each process has its code where the last one had, and when
    # idle workers wake only at the timer's tick.
    options += " mitigations=off norandmaps highres=off"
    command = ["qemu-system-x86_64", "-M", "q35,kernel-irqchip=split", "-cpu", "Nehalem"]
    # With two CPUs, QEMU 7.2 now and then runs stale code as the kernel patches itself.
    command += ["-accel", "tcg", "-smp", "1", "-m", "3G"]
    command += ["-nodefaults", "-no-reboot", "-display", "none"]
    command += ["-chardev", "stdio,id=console,signal=off", "-serial", "chardev:console"]
    command += ["-kernel", str(kernel), "-initrd", str(initrd)]
    command += ["-append", f"{options} init=/sbin/lab-init -- {' '.join(arguments)}"]
    command += pci_devices()
    command += ["-drive", f"file={guest}/root.img,format=raw,if=virtio,snapshot=on"]
    for disk in disks:
        command += ["-drive", f"file={disk},format=raw,if=virtio"]
    return command


def boot(arguments: list[str], timeout: float | None) -> bool:
    """Runs `lab.runner` in the guest, and tells whether all that it ran passed."""
    guest = build_guest()
    seam = build_seam(guest / "root")
    shutil.rmtree(LOGS, ignore_errors=True)
    LOGS.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        payload, logs = Path(scratch, "payload"), Path(scratch, "logs")
        with tarfile.open(payload, "w") as archive:
            archive.add(CHECKOUT / "lab", "opt/lab")
            archive.add(CHECKOUT / "config/frr", "opt/frr")
            archive.add(seam, "usr/local/bin/seam")
        with logs.open("wb") as disk:
            disk.truncate(256 << 20)
        console = subprocess.DEVNULL if timeout else None
        command = qemu(guest, [payload, logs], arguments)
        try:
            subprocess.run(command, stdin=console, timeout=timeout, check=True)
        finally:
            subprocess.run(["tar", "-xf", logs, "-C", LOGS], check=True)
    print(f"Configurations and logs are in {LOGS}")
    return (LOGS / "passed").exists()


def main() -> None:
    """Parses the command line and exits non-zero if anything failed."""
    parser = argparse.ArgumentParser(
        prog="scripts/lab",
        usage="%(prog)s [SCENARIO...] | up SCENARIO",
        description="Runs scenarios, by default all. `up` leaves one running and gives a shell.",
        epilog="\n".join(f"  {name:22}{each.__doc__}" for name, each in SCENARIOS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("words", nargs="*", help=argparse.SUPPRESS)
    words: list[str] = parser.parse_args().words or list(SCENARIOS)
    up = words[0] == "up"
    names = words[1:] if up else words
    if unknown := [name for name in names if name not in SCENARIOS]:
        parser.error(f"no scenario is called {unknown[0]}; --help lists them")
    if up and len(names) != 1:
        parser.error("up takes one scenario")
    # As an exception, a signal ends the guest and removes its disks on the way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        sys.exit(0 if boot(words, None if up else SECONDS_PER_SCENARIO * len(names)) else 1)
    except (subprocess.SubprocessError, OSError) as error:
        sys.exit(f"lab: {error}")


if __name__ == "__main__":
    main()
