//! Our labels and SIDs: what each is for, who needs it, and its entry in the RIB.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use rustc_hash::{FxHashMap, FxHashSet};
use seam_config::{Behavior, Entry, Key, Locator, Name, Path, Paths, Settings};
use seam_protocols::bgp::DestinationId;
use smallvec::SmallVec;

use super::code_points::endpoint;
use super::remote::{Remotes, add_address};
use super::ribs::Ribs;
use crate::allocate::{Digest, Local, Pool, Purpose};

/// How long a label or SID goes on forwarding once its route has another, so that peers can
/// switch without loss.
const LINGER: Duration = Duration::from_secs(5);

/// A forwarding equivalence class: the packets that one label or SID stands for.
#[derive(Clone, Copy)]
pub(super) enum Fec<'a> {
    /// Those for a prefix. It keeps its label as its paths change.
    Prefix(IpNet, &'a Paths),
    /// Those for a remote service, whichever routes lead there.
    Service(&'a Remotes),
    /// Those to be looked up in a VRF.
    Vrf(&'a Name),
    /// The frames for a bridge, with or without a control word and a flow label.
    Bridge { name: &'a Name, floods: bool, framing: [bool; 2] },
    /// Those to be looked up in the main table.
    MainTable,
}

/// Whether a label is wanted, or which kind of SID.
#[derive(Clone, Copy)]
pub(super) enum Space<'a> {
    Labels,
    Sids(&'a Locator, Behavior),
}

/// A label or SID that a route cannot be sent without.
pub(super) struct Need<'a> {
    pub fec: Fec<'a>,
    pub space: Space<'a>,
    /// The one that is configured, or follows from a label index.
    pub fixed: Option<Local>,
}

impl Need<'_> {
    fn purpose(&self) -> Purpose {
        let mut digest = Digest::default();
        match self.fec {
            Fec::Prefix(prefix, _) => {
                add_address(digest.add("prefix"), prefix.addr()).add([prefix.prefix_len()]);
            }
            Fec::Service(remotes) => remotes.digest(digest.add("service")),
            Fec::Vrf(name) => _ = digest.add("vrf").add(&**name),
            Fec::Bridge { name, floods, framing } => {
                digest.add("bridge").add(&**name).add([floods.into()]).add(framing.map(u8::from));
            }
            Fec::MainTable => _ = digest.add("main"),
        }
        if let Space::Sids(Locator { prefix, function_bits, csid, .. }, behavior) = self.space {
            let shape = [prefix.prefix_len(), function_bits.get() as u8, u8::from(*csid)];
            digest.add(behavior.as_str()).add(prefix.addr().octets()).add(shape);
        }
        self.fixed.iter().for_each(|fixed| _ = digest.add(fixed.to_string()));
        digest.finish()
    }

    fn entry(&self) -> Entry {
        let paths = match self.fec {
            Fec::Prefix(_, paths) => paths.clone(),
            Fec::Service(remotes) => remotes.paths(),
            Fec::Vrf(name) => Path { vrf: Some(name.clone()), ..Path::default() }.into(),
            Fec::Bridge { name, floods: flood, framing: [control_word, flow_label] } => {
                let bridge = Some(name.clone());
                Path { bridge, flood, control_word, flow_label, ..Path::default() }.into()
            }
            Fec::MainTable => Path::default().into(),
        };
        match self.space {
            Space::Labels => paths.into(),
            Space::Sids(locator, behavior) => Entry::sid(endpoint(behavior, locator.csid), paths),
        }
    }

    fn pool(&self, settings: &Settings) -> Pool {
        match self.space {
            Space::Labels => Pool::labels(settings.node.dynamic_labels),
            Space::Sids(locator, _) => Pool::functions(locator),
        }
    }
}

/// The needs of one destination.
#[derive(Default)]
pub(super) struct Holding {
    purposes: SmallVec<[Purpose; 1]>,
    is_starved: bool,
}

#[derive(Default)]
struct Slot {
    /// `None` while none could be had.
    local: Option<Local>,
    is_fixed: bool,
    users: u32,
}

/// Counts of labels and SIDs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// The labels in use.
    pub labels: usize,
    /// The SIDs in use.
    pub sids: usize,
    /// The destinations that are withheld for want of one.
    pub withheld: usize,
    /// How often a destination has come to be withheld.
    pub exhaustions: u64,
}

#[derive(Default)]
pub(super) struct Bindings {
    slots: FxHashMap<Purpose, Slot>,
    /// What each destination needs, by its index.
    holdings: Vec<SmallVec<[Purpose; 1]>>,
    /// Who has each fixed label or SID: it may pass to another while the last still lingers.
    owners: FxHashMap<Local, Purpose>,
    /// Those that VRFs are configured with, whether or not they are in use yet.
    reserved: FxHashSet<Local>,
    lingering: VecDeque<(Instant, Purpose)>,
    pub starved: FxHashSet<DestinationId>,
    usage: Usage,
}

impl Bindings {
    /// The label or SID that was acquired for a need.
    pub fn get(&self, need: &Need<'_>) -> Option<Local> {
        self.slots.get(&need.purpose())?.local
    }

    /// Adds a need to a holding, and puts its label or SID in the RIB.
    pub fn acquire(
        &mut self,
        need: &Need<'_>,
        holding: &mut Holding,
        ribs: &mut Ribs<'_>,
    ) -> Option<Local> {
        let purpose = need.purpose();
        let slot = self.slots.entry(purpose).or_default();
        if holding.purposes.contains(&purpose) {
            return slot.local;
        }
        holding.purposes.push(purpose);
        slot.users += 1;
        if let Some(local) = slot.local {
            if let Fec::Prefix(..) = need.fec {
                ribs.set(&local.key(), Some(&need.entry()));
            }
            self.owners.extend(need.fixed.map(|fixed| (fixed, purpose)));
            return Some(local);
        }
        let local = need
            .fixed
            .or_else(|| ribs.allocate(purpose, need.pool(ribs.settings()), &self.reserved));
        match local {
            Some(local) if ribs.set(&local.key(), Some(&need.entry())) => {
                (slot.local, slot.is_fixed) = (Some(local), need.fixed.is_some());
                self.owners.extend(need.fixed.map(|fixed| (fixed, purpose)));
                *self.usage.of(local) += 1;
                return Some(local);
            }
            Some(local) if need.fixed.is_none() => ribs.allocator.release(local),
            _ => {}
        }
        holding.is_starved = true;
        None
    }

    /// Makes `holding` all that a destination needs. What it needed before lingers if the
    /// destination is still reached another way.
    pub fn replace(&mut self, id: DestinationId, holding: Holding, ribs: &mut Ribs<'_>) {
        if holding.is_starved {
            self.usage.exhaustions += u64::from(self.starved.insert(id));
        } else {
            self.starved.remove(&id);
        }
        if id.index() >= self.holdings.len() {
            self.holdings.resize(id.index() + 1, SmallVec::new());
        }
        for purpose in std::mem::replace(&mut self.holdings[id.index()], holding.purposes) {
            let now = &self.holdings[id.index()];
            let is_last = self.slots.get(&purpose).is_some_and(|slot| slot.users == 1);
            if is_last && !now.is_empty() && !now.contains(&purpose) {
                self.lingering.push_back((Instant::now() + LINGER, purpose));
            } else {
                self.release(purpose, ribs);
            }
        }
    }

    /// Removes some of what has lingered long enough. Returns whether there was any.
    pub fn expire(&mut self, most: usize, ribs: &mut Ribs<'_>) -> bool {
        let now = Instant::now();
        let due = self.lingering.iter().take(most).take_while(|(until, _)| *until <= now).count();
        let due: Vec<_> = self.lingering.drain(..due).collect();
        due.iter().for_each(|(_, purpose)| self.release(*purpose, ribs));
        !due.is_empty()
    }

    /// Notes the labels and SIDs that VRFs are configured with.
    pub fn reserve(&mut self, settings: &Settings) {
        let fixed = settings
            .vrfs
            .values()
            .map(|vrf| [vrf.label.map(Local::Label), vrf.sid.map(Local::Sid)]);
        self.reserved = fixed.flatten().flatten().collect();
    }

    /// Gives up the allocated labels and SIDs that the configuration has taken for itself, or put
    /// out of range. Returns whether there were any; their routes must then be decided again.
    pub fn evict(&mut self, taken: &FxHashSet<Key>, ribs: &mut Ribs<'_>) -> bool {
        let labels = Pool::labels(ribs.settings().node.dynamic_labels);
        let is_lost = |local: &mut Local| {
            self.reserved.contains(local)
                || taken.contains(&local.key())
                || (matches!(local, Local::Label(_)) && !labels.contains(*local))
        };
        let slots = self.slots.values_mut().filter(|slot| !slot.is_fixed);
        let lost: Vec<_> = slots.filter_map(|slot| slot.local.take_if(is_lost)).collect();
        for local in &lost {
            tracing::warn!(%local, "the configuration has taken an allocated label or SID");
            *self.usage.of(*local) -= 1;
            ribs.set(&local.key(), None);
            ribs.allocator.release(*local);
        }
        !lost.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn usage(&self) -> Usage {
        Usage { withheld: self.starved.len(), ..self.usage }
    }

    fn release(&mut self, purpose: Purpose, ribs: &mut Ribs<'_>) {
        let Some(slot) = self.slots.get_mut(&purpose) else { return };
        slot.users -= 1;
        if slot.users > 0 {
            return;
        }
        let Some(Slot { local: Some(local), is_fixed, .. }) = self.slots.remove(&purpose) else {
            return;
        };
        *self.usage.of(local) -= 1;
        if !is_fixed {
            ribs.allocator.release(local);
        } else if self.owners.get(&local) == Some(&purpose) {
            self.owners.remove(&local);
        } else {
            return;
        }
        ribs.set(&local.key(), None);
    }
}

impl Usage {
    fn of(&mut self, local: Local) -> &mut usize {
        match local {
            Local::Label(_) => &mut self.labels,
            Local::Sid(_) => &mut self.sids,
        }
    }
}
