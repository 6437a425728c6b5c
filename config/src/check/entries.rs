//! Checks that an entry's paths suit its table and, for a SID, its behaviour.

use ipnet::Ipv6Net;

use super::{layer2, paths, reference};
use crate::{At, Behavior, Endpoint, Entry, Flavor, Key, Path, Settings};

pub(super) fn check(settings: &Settings, key: &Key, entry: &Entry, at: At<'_>) {
    match key {
        Key::Route { vrf, .. } => _ = reference(vrf, "vrfs", &settings.vrfs, at),
        Key::Label { table, .. } => {
            _ = reference(table, "label_tables", &settings.label_tables, at);
        }
        Key::Mac { bridge, .. } => {
            _ = reference(&Some(bridge.clone()), "bridges", &settings.bridges, at);
        }
        Key::Sid(_) => {}
    }
    paths::count(&entry.paths, at);
    entry.each_path(at, |path, at| paths::check(settings, path, at));
    match (key, &entry.endpoint) {
        (Key::Sid(_), Some(_)) if at.key("behavior").has_error() => {}
        (Key::Sid(prefix), Some(endpoint)) => {
            sid(settings, *prefix, endpoint, at);
            entry.each_path(at, |path, at| sid_path(endpoint.behavior, path, at));
        }
        (Key::Label { .. }, _) => entry.each_path(at, label_path),
        (Key::Mac { .. }, _) => return entry.each_path(at, layer2::frame_path),
        _ => entry.each_path(at, route_path),
    }
    // A label's paths also say what comes in under it.
    let framing = |path: &Path| (path.takes_frames(), path.control_word, path.flow_label);
    let differ = |a: &Path, b: &Path| matches!(key, Key::Label { .. }) && framing(a) != framing(b);
    if entry.paths.windows(2).any(|pair| differ(&pair[0], &pair[1])) {
        at.error("its paths must agree on \"payload\", \"control_word\" and \"flow_label\"");
    }
    if entry.paths.len() > 1 && entry.paths.iter().any(|path| path.bridge.is_some()) {
        at.error("a path into a bridge must be the only one");
    }
}

fn route_path(path: &Path, at: At<'_>) {
    if path.is_lookup() && path.vrf.is_none() {
        at.lacks("needs one of via, interface, out_labels, segments, tunnel, policy, vrf or drop");
    }
    refuse_ethernet(path, at);
}

fn label_path(path: &Path, at: At<'_>) {
    if path.is_circuit() && !path.takes_frames() {
        at.lacks("\"interface\" needs \"via\", or payload = \"ethernet\"");
    }
    if (path.control_word || path.flow_label) && !path.takes_frames() {
        at.lacks("\"control_word\" and \"flow_label\" need payload = \"ethernet\"");
    }
}

fn refuse_ethernet(path: &Path, at: At<'_>) {
    if path.takes_frames() || path.control_word || path.flow_label {
        at.error("carries no Ethernet, so it takes no payload, bridge, control_word or flow_label");
    }
}

fn sid(settings: &Settings, prefix: Ipv6Net, endpoint: &Endpoint, at: At<'_>) {
    let behavior = endpoint.behavior;
    let takes_flavors = matches!(behavior, Behavior::End | Behavior::EndX | Behavior::EndT);
    for flavor in endpoint.flavors.iter().filter(|f| !takes_flavors && **f != Flavor::NextCsid) {
        at.key("flavors").error(format_args!("{flavor} is only for End, End.X and End.T"));
    }
    if endpoint.has(Flavor::NextCsid) && behavior.is_transit() {
        let block = endpoint.block_bits(settings, prefix.addr());
        if prefix.prefix_len() <= block || prefix.prefix_len() == 128 {
            at.error(format_args!(
                "next-csid needs a prefix that is longer than its {block}-bit block and leaves \
                 room for an argument, such as \"fcbb:bbbb:4::/48\""
            ));
        }
    }
    if endpoint.table.is_some() && behavior != Behavior::EndDtm {
        at.key("table").error("is only for End.DTM");
    }
    reference(&endpoint.table, "label_tables", &settings.label_tables, at.key("table"));
    layer2::vlans(settings, endpoint, at);
    if prefix.prefix_len() == 128 && settings.node.addresses.contains(&prefix.addr().into()) {
        at.error("is a node address, so it cannot be a SID");
    }
}

fn sid_path(behavior: Behavior, path: &Path, at: At<'_>) {
    use Behavior::*;
    match behavior {
        EndDxm2 | EndDpm => {}
        EndDx2 | EndDx2v | EndDt2u | EndDt2m => layer2::refuse_framing_without_labels(path, at),
        _ => refuse_ethernet(path, at),
    }
    let has_policy = path.policy.is_some() || path.color.is_some();
    let (suits, needs) = match behavior {
        _ if path.drop => return,
        End | EndDtm | EndDtm46 | EndDx2v => {
            (path.is_lookup() && path.vrf.is_none(), "takes no path keys")
        }
        EndT | EndDt4 | EndDt6 | EndDt46 => {
            (path.is_lookup(), "takes \"vrf\" and no other path key")
        }
        EndX | EndDx4 | EndDx6 => (path.has_next_hop(), "needs \"via\""),
        EndDx2 => (path.is_circuit(), "needs \"interface\" with no \"via\""),
        EndDt2u | EndDt2m => (path.bridge.is_some(), "needs \"bridge\""),
        EndB6Encaps | EndB6EncapsRed => {
            (has_policy || !path.segments.is_empty(), "needs \"segments\" or \"policy\"")
        }
        EndBm | EndDxm4 | EndDxm6 | EndDxm2 | EndDpm => (
            (has_policy || !path.out_labels.is_empty()) && !path.is_lookup(),
            "needs \"out_labels\" or \"policy\"",
        ),
    };
    if !suits {
        at.lacks(format_args!("{behavior} {needs}"));
    }
}
