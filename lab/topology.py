"""Figure 1 of the draft: its nodes, links, domains and addresses.

          2       5       8
        /   \\   /   \\   /   \\
 CE - 1       4       7       10 - CE
        \\   /   \\   /   \\   /
          3       6       9
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

ASN = 65000
SPARE = 11
"""A second border beside node 4, with the same neighbours."""
BORDERS = (4, 7, SPARE)
MTU = 1600
"""Of the provider's links: room for a customer's 1500 bytes and every encapsulation."""


class Plane(Enum):
    """What a domain forwards."""

    MPLS = auto()
    SRV6 = auto()
    IPV4 = auto()


class Link(NamedTuple):
    """A link as seen from its `near` end."""

    near: int
    far: int

    def reverse(self) -> "Link":
        """The same link from its other end."""
        return Link(self.far, self.near)

    @property
    def name(self) -> str:
        """The interface at the near end."""
        return f"to{self.far}"

    def address(self, plane: Plane) -> str:
        """The near end's address."""
        low, high = sorted(self)
        if plane is Plane.SRV6:
            return f"2001:db8:{low}:{high}::{self.near}"
        return f"10.{low}.{high}.{self.near}"

    def prefix(self, plane: Plane) -> str:
        """The near end's address with the length of the link's subnet."""
        return f"{self.address(plane)}/{64 if plane is Plane.SRV6 else 24}"

    def link_local(self) -> str:
        """The near end's link-local address, which the kernel derives from its MAC."""
        return f"fe80::ff:fe00:{self.near}{self.far:02}"

    def macs(self) -> tuple[str, str]:
        """The near and the far end's MAC addresses."""
        return (
            f"02:00:00:00:{self.near:02}:{self.far:02}",
            f"02:00:00:00:{self.far:02}:{self.near:02}",
        )


PCI_LINKS = [Link(4, 2), Link(4, 3), Link(4, 5), Link(4, 6)]
"""The links that the guest has NICs for."""


@dataclass(frozen=True)
class Domain:
    """One IGP instance, in which every edge node has a link to every P router."""

    name: str
    plane: Plane
    igp: str
    edges: tuple[int, ...]
    routers: tuple[int, ...]
    mtu: int = MTU

    def links(self, node: int) -> list[Link]:
        """The links of `node` in this domain."""
        if node in self.edges:
            return [Link(node, far) for far in self.routers]
        return [Link(node, far) for far in self.edges if node in self.routers]


def figure_1(
    west: Plane, core: Plane, east: Plane, *, spare: bool = False, core_mtu: int = MTU
) -> list[Domain]:
    """The three domains. FRR has one ospfd, so at most one domain of a border runs OSPF."""
    left = (4, SPARE) if spare else (4,)
    core_igp = "isis" if core is Plane.SRV6 else "ospf"
    west_igp = "ospf" if west is Plane.MPLS and core_igp == "isis" else "isis"
    # Neighbouring domains of one kind are one IS-IS area, with nothing to interwork.
    east_name = "core" if east is core else "east"
    return [
        Domain("west", west, west_igp, (1, *left), (2, 3)),
        Domain("core", core, core_igp, (*left, 7), (5, 6), core_mtu),
        Domain(east_name, east, "isis", (7, 10), (8, 9)),
    ]


def loopback(node: int, plane: Plane) -> str:
    """The address of a node in a domain of this kind."""
    return f"fc00:0:{node}::1" if plane is Plane.SRV6 else f"10.0.0.{node}"


def locator(node: int) -> str:
    """The SRv6 locator of a node."""
    return f"fc00:0:{node}::/48"


class Site(NamedTuple):
    """A customer's host, behind a PE that has address 1 of the same subnets."""

    pe: int
    ipv4: str
    ipv6: str

    @property
    def namespace(self) -> str:
        """Where the host lives."""
        return f"ce{self.pe}"

    def addresses(self, host: int = 2) -> tuple[str, str]:
        """The host's addresses, or with `host` 1 the PE's."""
        return f"{self.ipv4}{host}", f"{self.ipv6}{host}"


SITES = (Site(1, "192.0.2.", "2001:db8:c1::"), Site(10, "198.51.100.", "2001:db8:c10::"))
