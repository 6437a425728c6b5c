//! The checks that go beyond a single value: references, combinations and loops.

mod entries;
mod interfaces;
mod layer2;
mod loops;
mod paths;
mod settings;

use std::collections::BTreeMap;

use self::loops::Loops;
use crate::{At, Change, Config, Key, Name, Report, Settings, near_miss};

/// Checks a whole configuration.
pub(crate) fn everything(config: &Config, report: &Report) {
    settings::check(config.settings(), report.root());
    let mut loops = Loops::new(config, report);
    loops.check_policies();
    for (key, entry) in config.entries() {
        entries::check(config.settings(), key, entry, report.at(&|| key.path()));
        loops.check(key, entry);
    }
}

/// Checks what can have gone wrong in a valid configuration, given the change that undoes the
/// latest one.
pub(crate) fn changed(config: &Config, undo: &Change, report: &Report) {
    let mut loops = Loops::new(config, report);
    if let Some(before) = &undo.settings {
        if takes_away(before, config.settings()) {
            return everything(config, report);
        }
        settings::check(config.settings(), report.root());
        loops.check_policies();
    }
    for (key, _) in &undo.entries {
        match config.entries().get_key_value(key) {
            Some((key, entry)) => {
                entries::check(config.settings(), key, entry, report.at(&|| key.path()));
                loops.check(key, entry);
            }
            None => {
                if let Key::Route { vrf, prefix } = key {
                    loops.check_uncovered(vrf, *prefix);
                }
            }
        }
    }
}

/// Whether entries that were valid with `before` may not be with `after`.
fn takes_away(before: &Settings, after: &Settings) -> bool {
    fn loses<T>(
        before: &BTreeMap<Name, T>,
        after: &BTreeMap<Name, T>,
        keeps: impl Fn(&T, &T) -> bool,
    ) -> bool {
        before.iter().any(|(name, old)| !after.get(name).is_some_and(|new| keeps(old, new)))
    }
    loses(&before.vrfs, &after.vrfs, |_, _| true)
        || loses(&before.bridges, &after.bridges, |old, new| {
            !loses(&old.remotes, &new.remotes, |_, _| true)
        })
        || loses(&before.label_tables, &after.label_tables, |_, _| true)
        || loses(&before.tunnels, &after.tunnels, |old, new| old.remote == new.remote)
        || loses(&before.policies, &after.policies, |old, new| {
            (old.color, old.endpoint) == (new.color, new.endpoint)
        })
        || loses(&before.interfaces, &after.interfaces, |old, new| {
            old.vrf == new.vrf && old.addresses.iter().all(|net| new.addresses.contains(net))
        })
        || before.locators != after.locators
        || before.node.addresses != after.node.addresses
        || before.node.srv6_source != after.node.srv6_source
        || (before.learns_routes() && !after.learns_routes())
}

/// Reports a name that `section` does not define.
pub(crate) fn reference<'a, T>(
    name: &Option<Name>,
    section: &str,
    defined: &'a BTreeMap<Name, T>,
    at: At<'_>,
) -> Option<&'a T> {
    let name = name.as_ref()?;
    let found = defined.get(name);
    if found.is_none() && !at.root().key(section).key(name).has_error() {
        let hint = near_miss(name, defined.keys().map(|name| &**name));
        at.error(format_args!("{name:?} is not defined in [{section}]{hint}"));
    }
    found
}
