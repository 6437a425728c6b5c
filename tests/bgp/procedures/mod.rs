//! Each interworking procedure: one peer announces a route, a peer on the other side reads what
//! Seam makes of it, and a packet sent as that peer would send it comes out toward the first.

mod allocation;
mod availability;
mod colors;
mod gateway;
mod translation;
mod transport;

pub const VPN: &str = "vpnv4 vpnv6";
pub const TRANSLATE: &str = "bgp.translate = ['65000:1']";

/// A route of MPLS router `pe`, under RD `1:pe`, in ExaBGP's words.
pub fn mpls_route(prefix: &str, pe: u8, label: u32) -> String {
    let mapped = if prefix.contains(':') { "::ffff:" } else { "" };
    format!(
        "{prefix} rd 1:{pe} label {label} next-hop {mapped}10.0.0.{pe} extended-community [ target:65000:1 ]"
    )
}

/// A route of SRv6 router `pe`, under RD `1:pe`, whose function is transposed into the label.
pub fn srv6_route(prefix: &str, pe: u8, function: u32, target: u32) -> String {
    format!(
        "{prefix} rd 1:{pe} label {} next-hop fc00:0:{pe}::1 extended-community [ target:65000:{target} ] \
         bgp-prefix-sid-srv6 ( l3-service fc00:0:{pe}:: 20 [32,16,16,0,16,48] )",
        function << 4
    )
}

/// The same route with a color.
pub fn colored(route: &str, color: u32) -> String {
    route.replace("extended-community [", &format!("extended-community [ 0x030b0000{color:08x}"))
}
