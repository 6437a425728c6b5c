"""Service interworking (draft section 7.2): an MPLS PE and an SRv6 PE, joined at node 4."""

from .. import frr
from ..border import Tree
from ..network import Network
from ..topology import ASN, figure_1, loopback
from ..traffic import EAST4, EAST6, WEST4, check_customers, expect_on_wire
from .roles import EAST, MPLS, ROUTE_TARGET, SRV6, WEST, mpls_pe, srv6_pe, vpn_options

SRV6_ROUTE_TARGET = f"{ASN}:101"
GATEWAY: Tree = {
    "vrfs": {
        "red": {
            "rd": f"{ASN}:4",
            "route_targets": {"mpls": [ROUTE_TARGET], "srv6": [SRV6_ROUTE_TARGET]},
        }
    }
}
TRANSLATION: Tree = {"bgp": {"translate": [ROUTE_TARGET]}}


def interwork(network: Network, sections: Tree, srv6_target: str, *, compressed: bool) -> list[str]:
    """Node 7 is an SRv6 transit router here, on nothing but what IS-IS tells it."""
    network.build(figure_1(MPLS, SRV6, SRV6), compressed=compressed)
    mpls_pe(network, WEST, 4)
    srv6_pe(network, EAST, 4, srv6_target)
    seam = network.seam[4]
    seam.peer(1, MPLS, ["vpnv4", "vpnv6"])
    seam.peer(10, SRV6, ["vpnv4", "vpnv6"])
    seam.configure(**sections)
    # The SRv6 PE's routes are steered over the End SIDs that IS-IS gave nodes 5 and 7.
    network.frr[10].config += frr.route_map("colored", "extcommunity color 00:100")
    vpn_options(network, 10, 4, SRV6, "route-map colored out")
    path = {"segments": ["fc00:0:5::", "fc00:0:7::"], "compress": compressed}
    seam.configure(
        policies={"east": {"color": 100, "endpoint": loopback(10, SRV6), "paths": [path]}}
    )
    network.start()
    check_customers()
    for flow, function in ((EAST4, 1004), (EAST6, 2006)):
        container = f"> fc00:0:5:7:10:{function}::: IP"
        srh = rf"> fc00:0:5::: RT6 .*\[0\]fc00:0:10:{function}::, \[1\]fc00:0:7::\) IP"
        expect_on_wire(network.nodes[5], container if compressed else srh, flow)
    expect_on_wire(network.nodes[1], r"MPLS \(label \d+, tc 0, \[S\].*echo request", WEST4)
    return []


def gateway(network: Network) -> list[str]:
    """An MPLS PE to an SRv6 PE through a VRF on the border."""
    return interwork(network, GATEWAY, SRV6_ROUTE_TARGET, compressed=False)


def gateway_csid(network: Network) -> list[str]:
    """The gateway, with compressed SIDs."""
    return interwork(network, GATEWAY, SRV6_ROUTE_TARGET, compressed=True)


def translation(network: Network) -> list[str]:
    """An MPLS PE to an SRv6 PE with labels and SIDs translated, and no VRF on the border."""
    return interwork(network, TRANSLATION, ROUTE_TARGET, compressed=False)


def translation_csid(network: Network) -> list[str]:
    """Translation, with compressed SIDs."""
    return interwork(network, TRANSLATION, ROUTE_TARGET, compressed=True)
