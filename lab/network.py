"""A running network: a namespace for each node, the links between them and their daemons."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import frr, pci
from .border import Border
from .system import Namespace, run
from .topology import BORDERS, SITES, Domain, Link, Plane, Site, loopback

FPM = "no fpm use-next-hop-groups\nfpm address 127.0.0.1 port 2620\n"
ROUTER_SETTINGS = {
    "ipv4/ip_forward": 1,
    "ipv4/icmp_ratelimit": 0,
    "ipv6/icmp/ratelimit": 0,
    "ipv6/conf/all/forwarding": 1,
    "ipv6/conf/all/seg6_enabled": 1,
    "ipv6/conf/default/seg6_enabled": 1,
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/keep_addr_on_down": 1,
    "mpls/platform_labels": 1_048_575,
    "vrf/strict_mode": 1,
}


class Network:
    """Filled by `build`, configured by a scenario, then started."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.domains: list[Domain] = []
        self.nodes: dict[int, Namespace] = {}
        self.frr: dict[int, frr.Frr] = {}
        self.seam: dict[int, Border] = {}
        self.nics = pci.Nics()

    def build(self, domains: list[Domain], *, compressed: bool = False, nics: bool = False) -> None:
        """Makes the nodes and links and configures the IGPs. `nics` puts node 4 on PCI."""
        self.domains = domains
        for node in sorted({node for each in domains for node in each.edges + each.routers}):
            self._add_node(node, compressed=compressed)
        for domain in domains:
            for node in domain.edges:
                for link in domain.links(node):
                    self._add_link(link, domain, on_pci=nics and node == 4)
        for site in SITES:
            self._add_site(site)

    def _add_node(self, node: int, *, compressed: bool) -> None:
        namespace = self.nodes[node] = Namespace(f"r{node}")
        directory = self.directory / namespace.name
        directory.mkdir(parents=True)
        run(f"ip netns add {namespace.name}")
        namespace.sysctl(ROUTER_SETTINGS)
        daemons = self.frr[node] = frr.Frr(namespace, directory)
        domains = [domain for domain in self.domains if domain.links(node)]
        commands = ["link set lo up"]
        # bgpd refuses IPv6 routes over IPv4 unless the loopback has an IPv6 address too.
        commands += [f"address add {loopback(node, p)} dev lo" for p in (Plane.MPLS, Plane.SRV6)]
        if any(domain.plane is Plane.SRV6 for domain in domains):
            # isisd attaches its SIDs to an interface of this name.
            commands += ["link add sr0 up type dummy"]
            commands += [f"sr tunsrc set {loopback(node, Plane.SRV6)}"]
            daemons.config += frr.srv6_locator(node, compressed=compressed)
        namespace.ip(*commands)
        for domain in domains:
            daemons.config += (frr.isis if domain.igp == "isis" else frr.ospf)(node, domain)
        if node in BORDERS:
            daemons.config += FPM
            self.seam[node] = Border(node, namespace, directory)
            self.seam[node].configure(locators={"main": {"csid": compressed}})

    def _add_link(self, link: Link, domain: Domain, *, on_pci: bool) -> None:
        """Wires an edge node to a P router."""
        near, far = self.nodes[link.near], self.nodes[link.far]
        back = link.reverse()
        peer = f"peer name {back.name} netns {far.name}"
        if on_pci:
            self.nics.give_to_kernel(back, far)
            self.seam[link.near].attach(link, domain, self.nics.give_to_dpdk(link))
        elif link.near in self.seam:
            # The kernel stays off Seam's end: no ARP, no IPv6, and another MAC than Seam's.
            wire = f"wire{link.far}"
            near.ip(f"link add {wire} mtu {domain.mtu} arp off type veth {peer}")
            near.sysctl({f"ipv6/conf/{wire}/disable_ipv6": 1})
            near.ip(f"link set {wire} up promisc on")
            self.seam[link.near].attach(link, domain, f"net_af_packet{link.far},iface={wire}")
        else:
            near.ip(f"link add {link.name} type veth {peer}")
            self._set_up(link, domain)
        self._set_up(back, domain)

    def _set_up(self, link: Link, domain: Domain) -> None:
        node = self.nodes[link.near]
        node.ip(
            f"link set {link.name} address {link.macs()[0]} mtu {domain.mtu} up",
            f"address add {link.prefix(domain.plane)} dev {link.name}",
        )
        node.sysctl({f"mpls/conf/{link.name}/input": int(domain.plane is Plane.MPLS)})
        # Frames must be as on a wire: whole checksums, and no segments joined.
        node.run(f"ethtool -K {link.name} tx off gro off")

    def _add_site(self, site: Site) -> None:
        host = Namespace(site.namespace)
        run(f"ip netns add {host.name}")
        gateway4, gateway6 = site.addresses(1)
        address4, address6 = site.addresses()
        self.nodes[site.pe].ip(
            "link add red up type vrf table 10",
            f"link add ce up master red type veth peer name pe netns {host.name}",
            f"address add {gateway4}/24 dev ce",
            f"address add {gateway6}/64 dev ce",
        )
        host.ip(
            "link set lo up",
            "link set pe up",
            f"address add {address4}/24 dev pe",
            f"address add {address6}/64 dev pe nodad",
            f"route add default via {gateway4}",
            f"route add default via {gateway6}",
        )
        host.run("ethtool -K pe tx off")

    def start(self) -> None:
        """Starts the borders last, since their polling slows everything else down."""
        others = [daemons for node, daemons in self.frr.items() if node not in self.seam]
        with ThreadPoolExecutor(len(self.frr)) as pool:
            list(pool.map(frr.Frr.start, others))
            list(pool.map(Border.start, self.seam.values()))
            # zebra 10.3 can abort if an interface in its configuration appears only later.
            list(pool.map(frr.Frr.start, [self.frr[node] for node in self.seam]))

    def destroy(self) -> None:
        """Ends the daemons and removes the namespaces."""
        for border in self.seam.values():
            border.stop()
        for daemons in self.frr.values():
            daemons.stop()
        self.nics.release()
        run("ip -all netns delete")
