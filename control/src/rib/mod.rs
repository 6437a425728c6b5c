//! The RIB: every source's entries, resolved and written to the workers' tables.
//!
//! A source calls [`Rib::set`] any number of times, and then [`Rib::commit`]. Both take time in
//! proportion to what has changed: entries share next-hop groups, and each group remembers what
//! its resolution looked at.

mod bridges;
mod compile;
mod configure;
mod csid;
mod entries;
mod frames;
mod groups;
mod layer2_query;
mod learning;
mod members;
mod names;
mod neighbors;
mod place;
mod policy;
mod query;
mod ranges;
mod resolve;
mod resolved;
mod runs;
mod shape;
mod signalling;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use seam_config::{Entry, Key, Path};
use seam_dataplane::tables::{
    Action, ActionId, InterfaceId, LabelTableId, MacKey, MemberId, PolicyId, Setup, SidId, Target,
    VrfId, Writer,
};
use tokio::sync::watch;

pub use self::bridges::Member;
use self::compile::{Compiled, action};
use self::entries::{Entries, Field, Written};
use self::groups::Groups;
pub use self::layer2_query::BridgeState;
pub use self::learning::LearningCounts;
use self::names::Names;
pub use self::neighbors::Adjacency;
pub use self::place::Source;
use self::place::{Place, Spot};
use self::policy::PolicyTable;
pub use self::policy::{CandidateState, PolicyState, Standing, TieBreak, Unbindable};
pub use self::query::{Explanation, PathState, Sizes, Status};
pub use self::resolved::{Hop, Resolved, Unresolved};
use self::shape::{Role, Shape, Values};
use crate::{Error, Links, PortInfo};

/// The neighbours that paths go through.
pub(crate) type NextHops = Vec<(InterfaceId, IpAddr)>;

/// What is left to do once the actions of active groups are written.
#[derive(Default)]
struct Aftermath {
    /// A group has come up or gone down.
    has_flipped: bool,
    /// The actions of the others, which wait until entries have moved to their rivals.
    inactive: FxHashMap<ActionId, Option<Action>>,
    error: Option<Error>,
}

/// The routing information base, and the one writer of the workers' tables.
pub struct Rib {
    writer: Writer,
    entries: Entries,
    groups: Groups,
    sizes: Sizes,
    /// Where entries have changed since the last commit, oldest first, and what each change left.
    changed: Vec<(Place, Field)>,
    /// Where several entries compete, so that a group that comes or goes can change the winner.
    contested: BTreeSet<Place>,
    /// Where entries have found no room in a narrower group, and are inactive until they do.
    stranded: Vec<Place>,
    /// The settings for the workers, if they have changed since the last commit.
    setup: Option<Setup>,

    ports: Vec<PortInfo>,
    takes_any_mac: bool,
    links: Arc<Links>,
    interfaces: Names<InterfaceId>,
    vrfs: Names<VrfId>,
    label_tables: Names<LabelTableId>,
    policies: Names<PolicyId>,
    table: PolicyTable,
    /// The entries that follow from the settings.
    implied: BTreeMap<Place, Shape>,
    neighbors: neighbors::Neighbors,
    bridges: bridges::Bridges,

    commits: watch::Sender<u64>,
    link_news: watch::Sender<Arc<Links>>,
    next_hop_news: watch::Sender<NextHops>,
}

impl Rib {
    pub(crate) fn new(writer: Writer, ports: Vec<PortInfo>, takes_any_mac: bool) -> Self {
        Self {
            writer,
            entries: Entries::default(),
            groups: Groups::default(),
            sizes: Sizes::default(),
            changed: Vec::new(),
            contested: BTreeSet::new(),
            stranded: Vec::new(),
            setup: None,
            ports,
            takes_any_mac,
            links: Arc::default(),
            interfaces: Names::default(),
            vrfs: Names::default(),
            label_tables: Names::default(),
            policies: Names::default(),
            table: PolicyTable::default(),
            implied: BTreeMap::new(),
            neighbors: neighbors::Neighbors::default(),
            bridges: bridges::Bridges::default(),
            commits: watch::Sender::default(),
            link_news: watch::Sender::default(),
            next_hop_news: watch::Sender::default(),
        }
    }

    /// Sets or removes the entry that `source` has for `key`. Workers see it after the next commit.
    pub fn set(&mut self, source: Source, key: &Key, entry: Option<&Entry>) -> Result<(), Error> {
        match (self.spot(key), entry) {
            (Ok(spot), Some(entry)) => {
                let (shape, labels) = Shape::of(self.role(spot, entry), &entry.paths);
                self.insert(spot.by(source), shape, labels)
            }
            (Err(error), Some(_)) => Err(error),
            (spot, None) => {
                spot.into_iter().for_each(|spot| self.remove(spot.by(source)));
                Ok(())
            }
        }
    }

    /// Resolves what has changed and writes it to the workers' tables.
    ///
    /// If a table is full, all that fits is written, and the error is returned.
    pub fn commit(&mut self) -> Result<(), Error> {
        let reviewed = self.review_neighbors().and(self.settle_policies());
        self.rescue_stranded();
        self.groups.remove_deserted(&mut self.writer);
        let is_news = std::mem::take(&mut self.table.has_news)
            || self.groups.has_stale()
            || !self.changed.is_empty()
            || self.setup.is_some();

        // Make before break: actions, then the entries that lead to them, then the removals.
        let Aftermath { has_flipped, inactive, error } = self.write_actions();
        self.publish_bridges();
        let mut changed = std::mem::take(&mut self.changed);
        if has_flipped {
            changed.extend(self.contested.iter().map(|place| (*place, Field::Contested)));
        }
        let installed = self.install(changed);
        inactive.into_iter().for_each(|(id, action)| self.writer.set_action(id, action));

        if let Some(setup) = self.setup.take() {
            self.writer.set_setup(setup);
            self.link_news.send_replace(self.links.clone());
        }
        if std::mem::take(&mut self.groups.next_hops_changed) {
            self.next_hop_news.send_replace(self.groups.next_hops());
        }
        self.commits.send_if_modified(|count| {
            *count += u64::from(is_news);
            is_news
        });
        self.writer.collect();
        reviewed.and(error.map_or(installed, Err))
    }

    /// Resolves the stale groups, and the narrower ones that take the place of any.
    fn write_actions(&mut self) -> Aftermath {
        let mut after = Aftermath::default();
        while self.groups.has_stale() {
            for id in self.groups.take_stale() {
                after.inactive.remove(&id);
                match self.compile(id) {
                    Compiled::Action { action, is_active, needs } => {
                        after.has_flipped |= self.groups.record(id, is_active, needs);
                        match is_active {
                            true => self.writer.set_action(id, action),
                            false => _ = after.inactive.insert(id, action),
                        }
                    }
                    Compiled::TooWide(bits) => {
                        if let Err(error) = self.narrow(id, bits) {
                            // The entries that found no room must not keep an action that is wrong.
                            after
                                .inactive
                                .insert(id, action(&self.groups.get(id).shape.role, None));
                            (after.has_flipped, after.error) = (true, Some(error));
                        }
                    }
                }
            }
        }
        after
    }

    /// Is told of each commit that changed something, after which paths may resolve differently.
    pub fn watch(&self) -> watch::Receiver<u64> {
        self.commits.subscribe()
    }

    pub(crate) fn watch_links(&self) -> watch::Receiver<Arc<Links>> {
        self.link_news.subscribe()
    }

    pub(crate) fn watch_next_hops(&self) -> watch::Receiver<NextHops> {
        self.next_hop_news.subscribe()
    }

    fn spot(&self, key: &Key) -> Result<Spot, Error> {
        Ok(match key {
            Key::Route { vrf, prefix } => Spot::Route(self.vrfs.or_main(vrf)?, prefix.trunc()),
            Key::Label { table, label } => Spot::Label(self.label_tables.or_main(table)?, *label),
            Key::Sid(prefix) => Spot::Sid(prefix.trunc()),
            Key::Mac { bridge, mac } => Spot::Mac(self.bridge_named(bridge)?, *mac),
        })
    }

    fn role(&self, spot: Spot, entry: &Entry) -> Role {
        match spot {
            Spot::Label(..) => Role::Label,
            Spot::Mac(..) => Role::Frames,
            Spot::Route(vrf, prefix) => {
                // Other paths resolve alike in every VRF, so their routes can share a group.
                let resolves_here = |path: &Path| path.via.is_some() && resolve::is_bare(path);
                let vrf = if entry.paths.iter().any(resolves_here) { vrf } else { VrfId::MAIN };
                Role::Route { vrf, is_ipv6: prefix.addr().is_ipv6() }
            }
            Spot::Sid(prefix) => {
                let endpoint = entry.endpoint.as_deref().cloned().unwrap_or_default();
                let block_bits = endpoint.block_bits(&self.links.settings, prefix.addr());
                Role::Sid { endpoint, prefix_bits: prefix.prefix_len(), block_bits }
            }
        }
    }

    fn insert(&mut self, place: Place, shape: Shape, mut values: Values) -> Result<(), Error> {
        // A path does not resolve through its own group, and the others in a range must be able to.
        let group = match place.spot().prefix() {
            Some((VrfId::MAIN, prefix)) if shape.leads_into(prefix) => {
                self.groups.join_exactly(shape, &mut self.writer)
            }
            _ => self.groups.join(shape, &mut values, &mut self.writer),
        }?;
        let target = match place.spot() {
            Spot::Sid(_) => {
                let kept = self.entries.get(place).map(|old| Ok(old.sid()));
                let counter = kept.unwrap_or_else(|| self.writer.allocate::<SidId>());
                Target::of_sid(group, values[0], counter.inspect_err(|_| self.groups.leave(group))?)
            }
            Spot::Mac(..) if place.source == Source::Config => {
                Target::of_mac(group, values[0], MemberId::PINNED)
            }
            _ => Target::new(group, values),
        };
        self.put(place, target);
        Ok(())
    }

    /// Sets an entry that has joined its group.
    fn put(&mut self, place: Place, target: Target) {
        let Written { old, field } = self.entries.set(place, Some(target));
        match old {
            Some(old) => self.groups.vacate(old.action(), place),
            None => *self.sizes.of(place) += 1,
        }
        self.groups.settle(target.action(), place);
        if old != Some(target) {
            self.note_change(place, field);
        }
    }

    fn remove(&mut self, place: Place) {
        let Written { old: Some(old), field } = self.entries.set(place, None) else { return };
        self.groups.vacate(old.action(), place);
        *self.sizes.of(place) -= 1;
        if let Spot::Sid(_) = place.spot() {
            self.writer.release(old.sid());
        }
        self.note_change(place, field);
    }

    /// Notes that an entry has changed, which has left `field` at its spot.
    fn note_change(&mut self, place: Place, field: Field) {
        let spot = place.spot();
        let field = spot.twin().map_or(field, |twin| {
            self.entries.range(twin.places()).map(|(_, target)| target).fold(field, Field::with)
        });
        match field {
            Field::Contested => self.contested.insert(place.contest()),
            _ => self.contested.remove(&place.contest()),
        };
        self.changed.push((place.contest(), field));
        self.groups.touch_spot(spot);
        self.table.bindings.touch(spot);
        self.note_mac(place);
        if place.source != Source::Neighbor {
            self.neighbors.touch(spot);
        }
    }

    /// Every entry that competes for `spot`, strongest first.
    fn rivals(&self, spot: Spot) -> impl Iterator<Item = (Place, Target)> {
        spot.rivals().flat_map(|spot| self.entries.range(spot.places()))
    }

    /// The entry that workers get for `spot`: the strongest that is active, or else the strongest.
    fn winner(&self, spot: Spot) -> Option<(Place, Target)> {
        let mut rivals = self.rivals(spot).peekable();
        let strongest = *rivals.peek()?;
        let is_in_force = |(place, target): &(Place, Target)| {
            self.groups.get(target.action()).is_active() || matches!(place.spot(), Spot::Sid(_))
        };
        rivals.find(is_in_force).or(Some(strongest))
    }

    fn install(&mut self, mut changes: Vec<(Place, Field)>) -> Result<(), Error> {
        changes.sort_by_key(|(place, _)| *place);
        // The last change to a spot says what is there.
        changes.dedup_by(|later, kept| {
            let is_same = later.0 == kept.0;
            if is_same {
                *kept = *later;
            }
            is_same
        });
        let removals: Vec<_> =
            changes.extract_if(.., |(_, field)| *field == Field::Empty).collect();
        let mut outcome = Ok(());
        for batch in changes.chunks(32).chain(removals.chunks(32)) {
            // Scattered routes miss the cache, which costs less for many at once.
            let routes = batch.iter().filter_map(|(place, _)| place.spot().prefix());
            routes.for_each(|(vrf, prefix)| self.writer.prefetch_route(vrf, prefix));
            for &(place, field) in batch {
                let target = match field {
                    Field::Empty => None,
                    Field::Sole(target) => Some(target),
                    Field::Contested => self.winner(place.spot()).map(|(_, target)| target),
                };
                outcome = outcome.and(self.write(place.spot(), target.unwrap_or(Target::NONE)));
            }
        }
        outcome
    }

    fn write(&mut self, spot: Spot, target: Target) -> Result<(), Error> {
        match spot {
            Spot::Label(table, label) => self.writer.set_label(table, label, target),
            Spot::Route(vrf, prefix) => self.writer.set_route(vrf, prefix, target)?,
            Spot::Sid(prefix) => self.writer.set_route(VrfId::MAIN, prefix.into(), target)?,
            Spot::Mac(bridge, mac) => self.writer.set_mac(MacKey::new(bridge, mac), target),
        }
        Ok(())
    }
}
