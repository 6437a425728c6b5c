"""Failures under traffic, in MPLS over SRv6. Recovery is asserted, and the loss is reported."""

import signal

from .. import frr
from ..border import Border
from ..network import Network
from ..system import eventually, expect
from ..topology import ASN, SPARE, Link, figure_1, loopback
from ..traffic import EAST4, check_customers, expect_on_wire, ping, under_traffic
from .roles import MPLS, SRV6, labelled_unicast, mpls_edges

PATIENT = 50
"""A BFD multiplier for the time before a failure: three emulated borders cannot keep to 3."""
SILENCE = """
qdisc add dev to4 clsact
filter add dev to4 ingress matchall action drop
filter add dev to4 egress matchall action drop
"""


def expect_bfd(seam: Border, *, up: int) -> None:
    """Fails unless this many of a border's BFD sessions are up."""
    states = [session["state"] for session in seam.state("bfd")]
    expect(states.count("up") == up, f"BFD on node {seam.node}: {states}")


def expect_detection(seam: Border, milliseconds: int) -> None:
    """Fails unless one of a border's BFD sessions has this Detection Time."""
    times = [session["detection_ms"] for session in seam.state("bfd")]
    expect(milliseconds in times, f"BFD on node {seam.node} detects in {times} ms")


def expect_paths_to_7(seam: Border, count: int) -> None:
    """Fails unless the IGP's route from a border to node 7 has this many paths."""
    routes = seam.namespace.run("ip -6 route show fc00:0:7::/48")
    expect(routes.count(" via ") == count, f"node {seam.node} has: {routes}")


def expect_fpm(seam: Border, *, connected: bool) -> None:
    """Fails unless a border has entries from zebra: all stale if it is away, and else none."""
    (fpm,) = seam.state("fpm")
    stale = 0 if connected else fpm["entries"]
    expect(fpm["entries"] and (fpm["connected"], fpm["stale"]) == (connected, stale), f"{fpm}")


def failures(network: Network) -> list[str]:
    """A link cut and a silent one, a BGP session reset, FRR restarted, Seam restarted."""
    network.build(figure_1(MPLS, SRV6, MPLS))
    mpls_edges(network, SRV6)
    seam, zebra = network.seam[4], network.frr[4]
    # FRR is slow to stop when it is emulated.
    seam.configure(bfd={"interval": frr.BFD_INTERVAL_MS}, fpm={"withdraw_delay": 10_000})
    for router in (5, 6):
        seam.configure(bfd={"peers": {f"{Link(router, 4).link_local()}%to{router}": {}}})
        network.frr[router].config += frr.bfd_profile(3)
        network.frr[router].config += "interface to4\n isis bfd\n isis bfd profile fast\n"
    network.start()
    check_customers()
    report: list[str] = []

    def whole() -> None:
        eventually(expect_paths_to_7, seam, 2)
        eventually(expect_bfd, seam, up=2)

    whole()
    with under_traffic("link 4-5 cut", report):
        network.nodes[5].ip("link set to4 down")
    network.nodes[5].ip("link set to4 up")
    whole()
    with under_traffic("link 4-6 silent", report):
        network.nodes[6].run("tc -batch -", SILENCE)
        eventually(expect_bfd, seam, up=1)
    network.nodes[6].run("tc qdisc del dev to4 clsact")
    whole()
    with under_traffic("BGP session 1-4 reset", report):
        network.frr[1].vtysh(f"clear bgp {loopback(4, MPLS)}")
    with under_traffic("FRR crashed and restarted", report):
        zebra.stop()
        eventually(expect_fpm, seam, connected=False)
        ping(EAST4)
        zebra.start()
        eventually(expect_fpm, seam, connected=True)
    with under_traffic("FRR stopped and restarted", report):
        zebra.stop(signal.SIGINT)
        eventually(expect_fpm, seam, connected=False)
        zebra.start()
        eventually(expect_fpm, seam, connected=True)
    with under_traffic("Seam killed and restarted", report):
        seam.stop()
        seam.start()
    check_customers()
    return report


def lost_border(network: Network) -> list[str]:
    """One of two redundant borders is killed, and BFD on its BGP sessions notices."""
    network.build(figure_1(MPLS, SRV6, MPLS, spare=True))
    mpls_edges(network, SRV6)
    labelled_unicast(network, 1, SPARE)
    pe = network.frr[1]
    pe.config += frr.bfd_profile(PATIENT) + frr.bgp(
        1, 4, MPLS, "ipv4 labeled-unicast", "weight 100"
    )
    for border in (4, SPARE):
        pe.config += f"router bgp {ASN}\n neighbor {loopback(border, MPLS)} bfd profile fast\n"
        network.seam[border].peer(1, MPLS, ["ipv4-lu"], bfd=True)
        network.seam[border].peer(7, SRV6, ["ipv4-lu"], bfd=True)
        network.seam[7].peer(border, SRV6, ["ipv4-lu"], bfd=True)
    for seam in network.seam.values():
        seam.configure(bfd={"interval": frr.BFD_INTERVAL_MS, "multiplier": PATIENT})
    network.start()
    check_customers()
    for seam in network.seam.values():
        eventually(expect_bfd, seam, up=2)
    expect_on_wire(network.nodes[4], "echo request", EAST4)
    report: list[str] = []
    with under_traffic("node 4 killed", report):
        network.seam[4].request("PATCH", "/v1/config/bfd", {"multiplier": 3})
        eventually(expect_detection, network.seam[7], 3 * frr.BFD_INTERVAL_MS)
        network.seam[4].stop()
        network.frr[4].stop()
    check_customers()
    return report
