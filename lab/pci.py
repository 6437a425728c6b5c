"""The guest's PCI NICs: handed to DPDK through vfio-pci, or to a router's kernel."""

from pathlib import Path

from .system import LabError, Namespace, run
from .topology import Link

HUGEPAGES = Path("/proc/sys/vm/nr_hugepages")


def _interface(link: Link) -> Path:
    for interface in Path("/sys/class/net").iterdir():
        if (interface / "address").read_text().strip() == link.macs()[0]:
            return interface
    raise LabError(f"the guest has no NIC for {link}")


def _bind(address: str, driver: str) -> None:
    device = Path("/sys/bus/pci/devices", address)
    (device / "driver/unbind").write_text(address)
    (device / "driver_override").write_text(driver)
    Path("/sys/bus/pci/drivers_probe").write_text(address)


class Nics:
    """Remembers what was handed out, so that another scenario can have it."""

    def __init__(self) -> None:
        self.in_dpdk: list[str] = []
        self.in_kernel: list[tuple[Namespace, Link]] = []

    def give_to_dpdk(self, link: Link) -> str:
        """Binds the NIC at the near end of `link` to vfio-pci, and returns its PCI address."""
        HUGEPAGES.write_text("256")
        address = (_interface(link) / "device").resolve().parent.name
        _bind(address, "vfio-pci")
        self.in_dpdk.append(address)
        return address

    def give_to_kernel(self, link: Link, node: Namespace) -> None:
        """Moves the NIC at the near end of `link` into `node`."""
        run(f"ip link set {_interface(link).name} netns {node.name} name {link.name}")
        self.in_kernel.append((node, link))

    def release(self) -> None:
        """Takes everything back."""
        for address in self.in_dpdk:
            _bind(address, "virtio-pci")
        for node, link in self.in_kernel:
            node.ip(
                f"link set {link.name} down", f"link set {link.name} netns 1 name nic{link.near}"
            )
        HUGEPAGES.write_text("0")
