"""The BGP sessions that several scenarios share."""

from typing import NamedTuple

from .. import frr
from ..network import Network
from ..topology import ASN, Link, Plane, locator, loopback

MPLS, SRV6 = Plane.MPLS, Plane.SRV6
ROUTE_TARGET = f"{ASN}:1"


class Side(NamedTuple):
    """One half of the network, from a PE to its border."""

    pe: int
    routers: tuple[int, int]
    border: int


WEST, EAST = Side(1, (2, 3), 4), Side(10, (8, 9), 7)
BOTH_WAYS = ((WEST, EAST), (EAST, WEST))


def mpls_pe(network: Network, side: Side, peer: int) -> None:
    """An MPLS L3VPN PE that exchanges the customer's routes with `peer`."""
    router = network.frr[side.pe]
    router.config += frr.l3vpn(side.pe, MPLS, ROUTE_TARGET)
    router.config += frr.route_map(
        "mapped", f"ipv6 next-hop global ::ffff:{loopback(side.pe, MPLS)}"
    )
    router.config += frr.bgp(side.pe, peer, MPLS, "ipv4 vpn")
    router.config += frr.bgp(side.pe, peer, MPLS, "ipv6 vpn", "route-map mapped out")
    # zebra installs an IPv6 route over an IPv4 next hop only without next-hop objects, over one
    # path, and with no gateway. So one uplink is dearer, and `::` is the neighbour on each.
    router.config += "no zebra nexthop kernel enable\n"
    cost = "ip ospf cost" if "router ospf" in router.config else "isis metric"
    router.config += f"interface to{side.routers[1]}\n {cost} 15\n"
    for link in (Link(side.pe, far) for far in side.routers):
        network.nodes[side.pe].ip(f"neighbor add :: lladdr {link.macs()[1]} dev {link.name}")


def srv6_pe(network: Network, side: Side, peer: int, route_target: str = ROUTE_TARGET) -> None:
    """An SRv6 L3VPN PE that exchanges the customer's routes with `peer`."""
    network.frr[side.pe].config += frr.l3vpn(side.pe, SRV6, route_target)
    vpn_options(network, side.pe, peer, SRV6)


def vpn_options(network: Network, pe: int, peer: int, plane: Plane, *options: str) -> None:
    """Has a PE exchange both VPN families with `peer`, with these options."""
    for family in ("ipv4 vpn", "ipv6 vpn"):
        network.frr[pe].config += frr.bgp(pe, peer, plane, family, *options)


def labelled_unicast(network: Network, pe: int, border: int) -> None:
    """A PE announces its loopback to a border, and learns the far PE's."""
    network.frr[pe].config += frr.bgp(pe, border, MPLS, "ipv4 labeled-unicast")
    network.frr[pe].config += frr.originate("ipv4 unicast", f"{loopback(pe, MPLS)}/32")
    network.seam[border].peer(pe, MPLS, ["ipv4-lu"], route_reflector_client=True)


def mpls_edges(network: Network, core: Plane) -> None:
    """Draft section 7.1.2.2: MPLS PEs, whose loopbacks cross the core as labelled unicast."""
    for near, far in BOTH_WAYS:
        mpls_pe(network, near, far.pe)
        labelled_unicast(network, near.pe, near.border)
        network.seam[near.border].peer(far.border, core, ["ipv4-lu"])


def srv6_edges(network: Network) -> None:
    """Draft section 7.1.2.1: SRv6 PEs, whose locators cross an MPLS core by 6PE."""
    for near, far in BOTH_WAYS:
        srv6_pe(network, near, far.pe)
        network.frr[near.pe].config += frr.originate("ipv6 unicast", locator(near.pe))
        network.seam[near.border].peer(far.border, MPLS, ["ipv6-lu"])
        # FRR cannot add a transport SID to a service SID, so the P routers learn the locators too.
        for node in (near.pe, *near.routers):
            network.frr[node].config += frr.bgp(node, near.border, SRV6, "ipv6 unicast")
            network.seam[near.border].peer(node, SRV6, ["ipv6"])
