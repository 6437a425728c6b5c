//! MPLS-over-UDP tunnels.

use std::net::IpAddr;

use seam_config::{Name, Path};
use seam_dataplane::tables::VrfId;

use super::paths;
use super::{BadCursor, Page};
use crate::Router;

row! {
    /// MPLS-over-UDP tunnels
    struct Tunnel {
        /// Its name.
        name: Name,
        /// Our end.
        local: Option<IpAddr>,
        /// The far end.
        remote: IpAddr,
        /// The destination port.
        port: u16,
        /// Whether DTLS protects it.
        dtls: bool,
        /// Whether there is a route to the far end.
        active: bool,
        /// Why there is not.
        reason: Option<String>,
        /// Each way that it resolves to.
        resolved: Vec<String>,
    }
}

pub(super) fn tunnels(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let settings = &router.links().settings;
    page.fill(settings.tunnels.iter().map(|(name, tunnel)| {
        let rib = router.rib();
        let ways =
            rib.resolve(&Path { tunnel: Some(name.clone()), ..Path::default() }, VrfId::MAIN);
        Tunnel {
            name: name.clone(),
            local: settings.tunnel_source(tunnel),
            remote: tunnel.remote,
            port: tunnel.udp_port(),
            dtls: tunnel.dtls.is_some(),
            active: ways.is_ok(),
            reason: ways.as_ref().err().map(ToString::to_string),
            resolved: ways.iter().flatten().map(|way| paths::describe(&rib, way)).collect(),
        }
    }))
}
