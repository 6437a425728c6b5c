//! Paths, as they are configured and as they resolve.

use seam_config::{Path, Setting};
use serde_json::Value;

use crate::Rib;
use crate::rib::{Hop, PathState, Resolved};

row! {
    /// One path, and how it fares
    struct PathView {
        /// One of active, backup and inactive.
        state: &'static str,
        /// The path, in the keys of the configuration.
        path: Value,
        /// Each way that it resolves to: what is added, from the inside out, and where that goes.
        resolved: Vec<String>,
        /// Why it does not resolve.
        reason: Option<String>,
        /// All that in one line, which is what `seam show` prints.
        summary: String,
    }
}

/// Joins paths with their states.
pub(super) fn views(rib: &Rib, paths: &[Path], states: &[PathState]) -> Vec<PathView> {
    let view = |(path, state): (&Path, &PathState)| {
        let (state, ways, reason) = match state {
            PathState::Active(ways) => ("active", &ways[..], None),
            PathState::Backup(ways) => ("backup", &ways[..], None),
            PathState::Inactive(cause) => ("inactive", &[][..], Some(cause.to_string())),
        };
        let resolved: Vec<_> = ways.iter().map(|way| describe(rib, way)).collect();
        let path = path.encode();
        let summary = match &reason {
            Some(reason) => format!("{state}: {path}: {reason}"),
            None => format!("{state}: {}", resolved.join("; or ")),
        };
        PathView { state, path, resolved, reason, summary }
    };
    paths.iter().zip(states).map(view).collect()
}

pub(super) fn describe(rib: &Rib, way: &Resolved) -> String {
    let name = |id| rib.links().get(id).map_or("?", |link| &*link.name);
    let hop = match way.hop {
        Hop::Neighbor { interface, address, mac } => {
            let remark = match mac {
                _ if way.is_doubtful => " (not answering)",
                None => " (no MAC address yet)",
                Some(_) => "",
            };
            format!("to {address} on {}{remark}", name(interface))
        }
        Hop::Attached(interface) => format!("on {}", name(interface)),
        Hop::Protected { remote, .. } => format!("in DTLS to {remote}"),
        Hop::Lookup(vrf) => {
            rib.vrf_name(vrf).map_or("look up".into(), |vrf| format!("look up in {vrf}"))
        }
        Hop::Bridge(id) => format!("into bridge {}", rib.bridge_name(id).map_or("?", |name| name)),
        Hop::Drop => "drop".into(),
    };
    let policy = way.policy.iter().map(|name| format!("policy {name}"));
    policy
        .chain(way.layers.iter().map(ToString::to_string))
        .chain([hop])
        .collect::<Vec<_>>()
        .join(", ")
}
