//! The Adj-RIB-Out of one session.
//!
//! A change only queues its destination. What to say is worked out when the peer has room to hear
//! it, so a slow peer costs a few bytes for each destination however often the routes change.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::export::{Form, Identity, Policy};
use super::table::{Queue, Table};
use super::{Binding, Destination, DestinationId, Offer};
use crate::bgp::wire::{self, Announcer, Family, Format, LabelField, Labels, Nlri, Reach};

/// A batch ends at this many destinations, or at about this many octets.
const BATCH_DESTINATIONS: usize = 4096;
const BATCH_OCTETS: usize = 1 << 18;

/// A route that the peer holds from us.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Sent {
    family: Family,
    path_id: u32,
    /// A keyed hash of its attributes and labels; `None` if it must be sent again.
    content: Option<std::num::NonZeroU64>,
}

pub(super) struct Output {
    pub format: Format,
    /// Our end of the connection.
    local: IpAddr,
    /// The IPv4 families in which the peer takes an IPv6 next hop.
    extended_next_hop: Vec<Family>,
    sent: BTreeMap<DestinationId, SmallVec<[Sent; 1]>>,
    hasher: RandomState,
    pub queue: Queue,
    /// The families that the peer has asked to have again.
    refreshes: Vec<Family>,
    phase: Phase,
    /// How many routes the peer holds from us.
    pub advertised: usize,
    /// Since when the peer has had news waiting.
    pub behind_since: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Unstarted,
    /// This many destinations remain before the End-of-RIB markers.
    Initial(usize),
    Incremental,
}

/// The messages of one round.
#[derive(Default)]
struct Batch {
    octets: Vec<u8>,
    /// By the addresses of a route's attributes and source. `None` if they cannot be sent.
    announcers: FxHashMap<(usize, usize, Form), Option<(Announcer, u64)>>,
    /// About how much the announcers have yet to write.
    held: usize,
    withdrawn: BTreeMap<Family, Vec<(Nlri, u32)>>,
}

impl Output {
    pub fn new(format: Format, local: IpAddr, extended_next_hop: Vec<Family>) -> Self {
        Self {
            format,
            local,
            extended_next_hop,
            sent: BTreeMap::new(),
            hasher: RandomState::new(),
            queue: Queue::default(),
            refreshes: Vec::new(),
            phase: Phase::Unstarted,
            advertised: 0,
            behind_since: None,
        }
    }

    pub fn has_news(&self) -> bool {
        !self.queue.is_empty() || !self.refreshes.is_empty() || self.phase != Phase::Incremental
    }

    /// RFC 2918 section 4.
    pub fn refresh(&mut self, family: Family) {
        if self.format.families.contains(&family) && !self.refreshes.contains(&family) {
            self.refreshes.push(family);
        }
    }

    pub fn close(self, table: &mut Table) {
        self.sent.into_keys().for_each(|id| table.forget(id));
    }

    /// The next batch of messages, which may be empty.
    pub fn next_batch(
        &mut self,
        us: &Identity,
        policy: &Policy,
        table: &mut Table,
        bind: &impl Fn(&Offer<'_>) -> Option<Binding>,
    ) -> Vec<u8> {
        self.queue_requests(table);
        let (mut batch, mut count) = (Batch::default(), 0);
        while count < BATCH_DESTINATIONS
            && batch.octets.len() + batch.held < BATCH_OCTETS
            && let Some(id) = self.queue.pop()
        {
            let sends_paths = |family| self.format.sends_path_ids.contains(&family);
            let offers = policy.offers(id, &table[id], sends_paths);
            let offers = offers.filter(|offer| self.format.families.contains(&offer.family));
            let now =
                offers.filter_map(|offer| self.announce(us, policy, &offer, bind, &mut batch));
            let now = now.collect();
            self.record(id, now, table, &mut batch);
            count += 1;
        }
        let Batch { mut octets, announcers, withdrawn, .. } = batch;
        announcers.into_values().flatten().for_each(|(each, _)| each.finish(&mut octets));
        for (family, routes) in withdrawn {
            wire::withdraw(family, &routes, &self.format, &mut octets);
        }
        if let Phase::Initial(remaining) = self.phase {
            self.phase = Phase::Initial(remaining.saturating_sub(count));
        }
        if self.phase == Phase::Initial(0) {
            self.phase = Phase::Incremental;
            let families = self.format.families.iter();
            families.for_each(|family| wire::end_of_rib(*family, &self.format, &mut octets));
        }
        octets
    }

    /// Queues the whole table for a new session, and what a ROUTE-REFRESH asks for.
    fn queue_requests(&mut self, table: &Table) {
        if self.phase == Phase::Unstarted {
            table.slots().for_each(|(id, _)| self.queue.push(id));
            self.phase = Phase::Initial(self.queue.len());
        }
        for family in std::mem::take(&mut self.refreshes) {
            for (id, routes) in &mut self.sent {
                for sent in routes.iter_mut().filter(|sent| sent.family == family) {
                    sent.content = None;
                    self.queue.push(*id);
                }
            }
        }
    }

    /// Puts an offer in the batch unless the peer has it already. `None` if it is withheld.
    fn announce(
        &self,
        us: &Identity,
        policy: &Policy,
        offer: &Offer<'_>,
        bind: &impl Fn(&Offer<'_>) -> Option<Binding>,
        batch: &mut Batch,
    ) -> Option<Sent> {
        let Offer { route, family, destination: Destination { nlri, .. }, .. } = *offer;
        let binding = if offer.is_via_us { bind(offer)? } else { Binding::Received };
        let (form, labels) = self.shape(us, policy, offer, binding)?;
        let key = (Arc::as_ptr(&route.attributes).addr(), Arc::as_ptr(&route.source).addr(), form);
        let announcer = batch.announcers.entry(key).or_insert_with_key(|(.., form)| {
            let attributes = policy.rewrite(us, route, form);
            let announcer = Announcer::new(family, &attributes, &self.format);
            batch.held += announcer.as_ref().map_or(0, Announcer::overhead);
            if announcer.is_none() {
                tracing::warn!(route = %nlri, "withheld: its attributes fill an UPDATE");
            }
            Some((announcer?, self.hasher.hash_one(&attributes)))
        });
        let (announcer, attributes) = announcer.as_mut()?;
        let content = self.hasher.hash_one((*attributes, &labels)).max(1).try_into().ok();
        let path_id = if self.format.sends_path_ids.contains(&family) { route.id } else { 0 };
        let sent = Sent { family, path_id, content };
        if !self.sent.get(&offer.id).is_some_and(|before| before.contains(&sent)) {
            announcer.push(&Reach { nlri: nlri.clone(), path_id, labels }, &mut batch.octets);
        }
        Some(sent)
    }

    /// The next hop, SID and labels to send, if the peer can take them.
    fn shape(
        &self,
        us: &Identity,
        policy: &Policy,
        &Offer { route, family, is_via_us, .. }: &Offer<'_>,
        binding: Binding,
    ) -> Option<(Form, Labels)> {
        let takes_ipv6 = !family.is_ipv4() || self.extended_next_hop.contains(&family);
        let next_hop = match is_via_us {
            true => policy.own_next_hop(us, self.local, family, takes_ipv6),
            false => route.attributes.next_hop.address,
        };
        let (is_rebound, mut labels, sid) = match binding {
            Binding::Received => (false, route.labels.clone(), None),
            Binding::Ours { labels, sid } => (true, labels, sid),
        };
        if matches!(family.safi, Family::LABELLED | Family::VPN) {
            // A stack needs a capability that we do not offer (RFC 8277 sections 2.2 and 3.2.1).
            let [LabelField(only)] = &mut labels[..] else { return None };
            *only |= 1;
        }
        let is_flood = is_rebound && route.attributes.overlay.service == wire::Service::Flood;
        let flood_label = labels.first().copied().filter(|_| is_flood);
        let form = Form { family, next_hop, is_rebound, flood_label, sid };
        (takes_ipv6 || next_hop.is_ipv4()).then_some((form, labels))
    }

    /// Notes what the peer now holds for a destination, and withdraws what else it held.
    fn record(
        &mut self,
        id: DestinationId,
        now: SmallVec<[Sent; 1]>,
        table: &mut Table,
        batch: &mut Batch,
    ) {
        let before = match now.is_empty() {
            true => self.sent.remove(&id),
            false => self.sent.insert(id, now.clone()),
        };
        let before = before.unwrap_or_default();
        for Sent { family, path_id, .. } in before.iter().copied() {
            if !now.iter().any(|sent| (sent.family, sent.path_id) == (family, path_id)) {
                batch.withdrawn.entry(family).or_default().push((table[id].nlri.clone(), path_id));
            }
        }
        self.advertised = self.advertised + now.len() - before.len();
        match (before.is_empty(), now.is_empty()) {
            (true, false) => table[id].listeners += 1,
            (false, true) => table.forget(id),
            _ => {}
        }
    }
}
