//! Routes, labels, SIDs and MACs, from every source. There may be millions, so a page is found by its
//! key, and the RIB is locked for only a few rows at a time.

use std::net::IpAddr;

use ipnet::IpNet;
use parking_lot::MutexGuard;
use seam_config::{Behavior, Flavor, Key, Label, Mac, Name, Table};

use super::paths::{self, PathView};
use super::{BadCursor, Metrics, Page, Row};
use crate::rib::{Explanation, Status};
use crate::{Rib, Router, Source};

const ROWS_PER_LOCK: usize = 256;

/// Gives the table of one kind that has a name, or the main one if the kind has one.
type TableOf = fn(Option<Name>) -> Option<Table>;

row! {
    /// Routes from every source, in the main table and in VRFs
    struct Route {
        /// Its prefix.
        prefix: IpNet,
        /// Its VRF; null for the main table.
        vrf: Option<Name>,
        /// Who made it.
        source: Source,
        /// Whether it is in force.
        active: bool,
        /// Why it is not, or what it does if it has no paths.
        reason: Option<String>,
        /// Its paths.
        paths: Vec<PathView>,
    }
}

row! {
    /// Incoming labels from every source, with their counters
    struct LabelEntry {
        /// The label.
        label: Label,
        /// Its label table; null for the main one.
        table: Option<Name>,
        /// Who made it.
        source: Source,
        /// Whether it is in force.
        active: bool,
        /// Why it is not.
        reason: Option<String>,
        /// The packets that matched it.
        packets: u64,
        /// Their bytes.
        bytes: u64,
        /// Its paths.
        paths: Vec<PathView>,
    }
}

row! {
    /// Local SIDs from every source, with their counters
    struct Sid {
        /// Its address, or its prefix if it takes an argument.
        sid: String,
        /// What it does.
        behavior: Behavior,
        /// Variations on that.
        flavors: Vec<Flavor>,
        /// The label table of End.DTM, if not the main one.
        label_table: Option<Name>,
        /// Who made it.
        source: Source,
        /// Whether it is in force.
        active: bool,
        /// Why it is not.
        reason: Option<String>,
        /// The packets that reached it.
        packets: u64,
        /// Their bytes.
        bytes: u64,
        /// Its paths.
        paths: Vec<PathView>,
    }
}

row! {
    /// The MAC addresses of every bridge: configured, learnt and from EVPN
    struct MacEntry {
        /// The address.
        mac: Mac,
        /// Its bridge.
        bridge: Name,
        /// Who made it.
        source: Source,
        /// Whether it is in force.
        active: bool,
        /// Why it is not.
        reason: Option<String>,
        /// Its paths.
        paths: Vec<PathView>,
    }
}

/// What all kinds of row have in common.
struct Found {
    key: Key,
    source: Source,
    active: bool,
    reason: Option<String>,
    paths: Vec<PathView>,
    explanation: Explanation,
}

pub(super) fn routes(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let names = chosen(page, "vrf", router.links().settings.vrfs.keys());
    walk(
        router,
        page,
        &names,
        |name| Some(Table::Routes(name)),
        |Found { key, source, active, reason, paths, .. }| {
            let Key::Route { vrf, prefix } = key else { return None };
            Some(Route { prefix, vrf, source, active, reason, paths })
        },
    )
}

pub(super) fn labels(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let names = chosen(page, "table", router.links().settings.label_tables.keys());
    walk(
        router,
        page,
        &names,
        |name| Some(Table::Labels(name)),
        |found| {
            let Found {
                key: Key::Label { table, label },
                source,
                active,
                reason,
                paths,
                explanation,
            } = found
            else {
                return None;
            };
            let (packets, bytes) = explanation.traffic.map(|each| (each.packets, each.bytes))?;
            Some(LabelEntry { label, table, source, active, reason, packets, bytes, paths })
        },
    )
}

pub(super) fn sids(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    walk(
        router,
        page,
        &[None],
        |_| Some(Table::Sids),
        |found| {
            let (endpoint, traffic) =
                (found.explanation.entry.endpoint?, found.explanation.traffic?);
            Some(Sid {
                sid: found.key.to_string(),
                behavior: endpoint.behavior,
                flavors: endpoint.flavors,
                label_table: endpoint.table,
                source: found.source,
                active: found.active,
                reason: found.reason,
                packets: traffic.packets,
                bytes: traffic.bytes,
                paths: found.paths,
            })
        },
    )
}

pub(super) fn macs(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let names = chosen(page, "bridge", router.links().settings.bridges.keys());
    walk(
        router,
        page,
        &names,
        |name| name.map(Table::Macs),
        |found| {
            let Found { key: Key::Mac { bridge, mac }, source, active, reason, paths, .. } = found
            else {
                return None;
            };
            Some(MacEntry { mac, bridge, source, active, reason, paths })
        },
    )
}

/// The main table and the named ones, as far as a filter on `column` lets them through.
fn chosen<'a>(
    page: &Page,
    column: &str,
    names: impl Iterator<Item = &'a Name>,
) -> Vec<Option<Name>> {
    let wanted = page.query.filters.get(column);
    let all = [None].into_iter().chain(names.cloned().map(Some));
    all.filter(|name| wanted.is_none_or(|wanted| wanted == name.as_deref().unwrap_or(""))).collect()
}

/// Offers the page the entries of each named table in turn, from its cursor on.
fn walk<R: Row>(
    router: &Router,
    page: &mut Page,
    names: &[Option<Name>],
    table_of: TableOf,
    row: fn(Found) -> Option<R>,
) -> Result<(), BadCursor> {
    let after =
        page.query.after.as_deref().map(|text| read_cursor(text, table_of).ok_or(BadCursor));
    let mut after = after.transpose()?;
    let wanted = page.query.filters.get(R::COLUMNS[0]).cloned();
    for name in names {
        let Some(table) = table_of(name.clone()) else { continue };
        loop {
            let rib = router.rib();
            let keys = next_keys(&rib, &table, wanted.as_deref(), after.as_ref());
            let rows: Vec<_> =
                keys.iter().map(|(key, source)| find(&rib, page, key, *source)).collect();
            MutexGuard::unlock_fair(rib);
            for (found, (key, source)) in rows.into_iter().zip(&keys) {
                let cursor = || format!("{key},{source},{}", name.as_deref().unwrap_or(""));
                if found.and_then(row).is_some_and(|row| !page.offer(&row, cursor)) {
                    return Ok(());
                }
            }
            let Some(last) = keys.into_iter().next_back() else { break };
            after = Some(last);
        }
    }
    Ok(())
}

fn read_cursor(text: &str, table_of: TableOf) -> Option<(Key, Source)> {
    let [key, source, name] = text.splitn(3, ',').collect::<Vec<_>>()[..] else { return None };
    Some((table_of(name.parse().ok())?.key(key).ok()?, serde_json::from_value(source.into()).ok()?))
}

/// The next few entries of `table` that follow `after`. Those of a `wanted` key are looked up.
fn next_keys(
    rib: &Rib,
    table: &Table,
    wanted: Option<&str>,
    after: Option<&(Key, Source)>,
) -> Vec<(Key, Source)> {
    if after.is_some_and(|(key, _)| key.table() > *table) {
        return Vec::new();
    }
    let Some(wanted) = wanted else {
        let after =
            after.filter(|(key, _)| key.table() == *table).map(|(key, source)| (key, *source));
        return rib.keys(table, after).take(ROWS_PER_LOCK).collect();
    };
    let spellings = match wanted.parse::<IpAddr>() {
        Ok(address) => {
            let covers = (0..=128).filter_map(|length| IpNet::new(address, length).ok());
            covers.map(|prefix| prefix.trunc().to_string()).collect()
        }
        Err(_) => vec![wanted.to_owned()],
    };
    let keys: Vec<_> = spellings.iter().filter_map(|text| table.key(text).ok()).collect();
    let entries = keys.iter().flat_map(|key| rib.sources(key).map(|source| (key.clone(), source)));
    entries.filter(|entry| entry.1 != Source::Builtin && Some(entry) > after).collect()
}

/// Gives nothing, and spares the work of a whole row, if the source or the state rules it out.
fn find(rib: &Rib, page: &Page, key: &Key, source: Source) -> Option<Found> {
    page.admits("source", source).then_some(())?;
    let explanation = rib.explain(key, source)?;
    let (active, reason) = match &explanation.status {
        Status::Active => (true, None),
        Status::Local => (true, Some("delivers to this router".into())),
        Status::Refused(reason) => (true, Some(format!("drops as {reason}"))),
        Status::Shadowed(other) => (false, Some(format!("the {other} entry is preferred"))),
        Status::Inactive(cause) => (false, Some(cause.to_string())),
    };
    page.admits("active", active).then_some(())?;
    let paths = paths::views(rib, &explanation.entry.paths, &explanation.paths);
    Some(Found { key: key.clone(), source, active, reason, paths, explanation })
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    let sizes = router.rib().sizes();
    for (table, size) in [
        ("ipv4_routes", sizes.ipv4_routes),
        ("ipv6_routes", sizes.ipv6_routes),
        ("labels", sizes.labels),
        ("sids", sizes.sids),
        ("macs", sizes.macs),
        ("next_hop_groups", sizes.groups),
        ("neighbors", router.neighbors().len()),
    ] {
        metrics.gauge("seam_table_entries", "The entries in a table", &[("table", table)], size);
    }
}
