//! Checks of attachment circuits, bridges, and the paths that carry Ethernet frames.

use super::{paths, reference};
use crate::{At, Behavior, Endpoint, Interface, Path, Paths, Settings};

pub(super) fn bridges(settings: &Settings, at: At<'_>) {
    for (name, bridge) in &settings.bridges {
        let at = at.key(name);
        let at = at.key("remotes");
        for (name, remote) in &bridge.remotes {
            let at = at.key(name);
            for (key, way) in [("paths", Some(&remote.paths)), ("flood", remote.flood.as_ref())] {
                let Some(way) = way else { continue };
                frame_paths(settings, way, at.key(key));
                if way.iter().any(|path| path.is_circuit() || path.drop) {
                    at.key(key).lacks("a remote needs \"segments\", \"out_labels\" or \"policy\"");
                }
            }
        }
    }
}

pub(super) fn interface(settings: &Settings, interface: &Interface, at: At<'_>) {
    reference(&interface.bridge, "bridges", &settings.bridges, at.key("bridge"));
    if let Some(xconnect) = &interface.xconnect {
        frame_paths(settings, xconnect, at.key("xconnect"));
    }
    let conflicts = [
        ("bridge", interface.bridge.is_some() && interface.xconnect.is_some()),
        ("addresses", !interface.addresses.is_empty()),
        ("neighbors", !interface.neighbors.is_empty()),
        ("vrf", interface.vrf.is_some()),
        ("host", interface.host.is_some()),
    ];
    let service = if interface.xconnect.is_some() { "xconnect" } else { "bridge" };
    for (key, _) in conflicts.into_iter().filter(|(_, has)| *has && interface.is_circuit()) {
        at.key(key).error(format_args!("cannot be combined with {service:?}"));
    }
    if interface.keep_vlan && !(interface.is_circuit() && interface.parent.is_some()) {
        at.key("keep_vlan").lacks("is only for a VLAN with \"bridge\" or \"xconnect\"");
    }
}

fn frame_paths(settings: &Settings, list: &Paths, at: At<'_>) {
    paths::count(list, at);
    list.each(at, |path, at| {
        paths::check(settings, path, at);
        frame_path(path, at);
    });
}

/// A path that a frame takes from a circuit, or to a MAC address.
pub(super) fn frame_path(path: &Path, at: At<'_>) {
    if path.bridge.is_some() || path.vrf.is_some() {
        at.error("cannot lead into a bridge or a VRF");
    } else if !paths::can_carry_frames(path) {
        at.lacks(
            "needs \"segments\", \"out_labels\", \"policy\", or \"interface\" with no \"via\"",
        );
    }
    refuse_framing_without_labels(path, at);
}

/// For a frame that does not come from under a label either.
pub(super) fn refuse_framing_without_labels(path: &Path, at: At<'_>) {
    let has_labels = path.pushed_labels().next().is_some() || path.policy.is_some();
    if (path.control_word || path.flow_label) && !has_labels {
        at.lacks("\"control_word\" and \"flow_label\" need \"out_labels\"");
    }
}

/// The keys that go with `bridge`, wherever the path stands.
pub(super) fn bridge_keys(settings: &Settings, path: &Path, at: At<'_>) {
    if let Some(bridge) = reference(&path.bridge, "bridges", &settings.bridges, at.key("bridge")) {
        let section = format!("bridges.{}.remotes", path.bridge.as_deref().unwrap_or_default());
        reference(&path.remote, &section, &bridge.remotes, at.key("remote"));
    } else if path.bridge.is_none() && (path.remote.is_some() || path.flood) {
        at.lacks("\"remote\" and \"flood\" need \"bridge\"");
    }
}

pub(super) fn vlans(settings: &Settings, endpoint: &Endpoint, at: At<'_>) {
    match (endpoint.behavior == Behavior::EndDx2v, endpoint.vlans.is_empty()) {
        (true, true) => at.lacks("End.DX2V needs \"vlans\""),
        (false, false) => at.key("vlans").error("is only for End.DX2V"),
        _ => {}
    }
    for (id, name) in &endpoint.vlans {
        let (name, id) = (Some(name.clone()), id.to_string());
        reference(&name, "interfaces", &settings.interfaces, at.key("vlans").key(&id));
    }
}
