//! The border: takes the speaker's decisions into the RIB, and the RIB's changes to the speaker.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use seam_config::bgp::Dataplane;
use seam_config::{Entry, Key, Path, Settings};
use seam_protocols::bgp::wire::{Evpn, Nlri};
use seam_protocols::bgp::{Destination, DestinationId, Speaker};
use tokio::sync::watch;

use super::bindings::{Bindings, Holding};
use super::label_index::LabelIndexes;
use super::policies::Policies;
use super::ribs::Ribs;
use super::view::View;
use crate::Router;
use crate::allocate::Local;

/// How many destinations are dealt with before the RIB is committed and let go of.
const SLICE: usize = 2048;
/// A look at the whole RIB is followed by a rest this many times as long.
const REST: u32 = 4;

pub(super) struct Border {
    pub speaker: Speaker,
    pub view: View,
    pub bindings: Bindings,
    policies: Policies,
    /// Has news when someone else has committed.
    commits: watch::Receiver<u64>,
    /// Another source has committed, or our own routes may make others resolve differently.
    is_behind_rib: bool,
    /// How many labels and SIDs other sources had at the last look.
    foreign_locals: usize,
    rested_at: Instant,
}

impl Border {
    pub fn new(speaker: Speaker, router: &Router) -> Self {
        Self {
            speaker,
            view: View::default(),
            bindings: Bindings::default(),
            policies: Policies::default(),
            commits: router.rib().watch(),
            is_behind_rib: false,
            foreign_locals: 0,
            rested_at: Instant::now(),
        }
    }

    /// Does one slice of what is to be done. Returns whether there is more to decide.
    pub fn step(&mut self, router: &Router) -> bool {
        self.follow_rib(router);
        let ribs = &mut Ribs::lock(router);
        if let Err(error) = self.follow_settings(ribs) {
            tracing::error!("{error}");
        }
        let decided = (0..SLICE).take_while(|_| self.decide(ribs)).count();
        if decided == 0 {
            // Selecting may originate, which unsettles the speaker, but only with routes of ours.
            (0..SLICE).all(|_| self.view.select_in_vrf(&mut self.speaker, ribs));
            self.view.evpn.follow(&mut self.speaker, ribs);
            (0..SLICE).all(|_| self.view.select_in_bridge(&mut self.speaker, ribs));
            self.view.origins.flush(&mut self.speaker);
        }
        let has_expired = self.bindings.expire(SLICE, ribs);
        self.commit(ribs);
        decided > 0
            || has_expired
            || !self.speaker.is_settled()
            || !self.view.gateway.is_settled()
            || !self.view.evpn.is_settled()
    }

    /// Gives peers what is in force and on disk. Returns whether they have room for more.
    pub fn send(&mut self, router: &Router) -> bool {
        router.allocator().sync();
        let (view, bindings) = (&self.view, &self.bindings);
        self.speaker.send(|offer| view.bind(offer, |need| bindings.get(need)))
    }

    /// Runs the timers.
    pub fn tick(&mut self, router: &Router) {
        self.speaker.tick();
        // The wait starts once the slowest peer can have heard of the withdrawal.
        let heard = self.speaker.behind_since().unwrap_or_else(Instant::now);
        let limit = heard.checked_sub(Duration::from_secs(self.view.bgp.reuse_delay.into()));
        if limit.is_some_and(|limit| router.allocator().expire(limit)) {
            self.retry_starved();
        }
        self.view.tracker.prune(&self.speaker, &self.view.settings);
    }

    /// Takes the settings that are in force, if they are new.
    pub fn follow_settings(&mut self, ribs: &mut Ribs<'_>) -> io::Result<()> {
        let settings = ribs.settings().clone();
        if Arc::ptr_eq(&settings, &self.view.settings) {
            return Ok(());
        }
        let before = std::mem::replace(&mut self.view.settings, settings.clone());
        let outcome = self.speaker.configure(settings.clone());
        let is_concerned = concerns_routes(&before, &settings);
        if is_concerned {
            ribs.allocator.retry();
            self.view.bgp = settings.bgp.clone().unwrap_or_default();
            self.view.gateway.configure(&settings, &self.view.bgp, &mut self.speaker);
            self.view.evpn.configure(&settings, &mut self.speaker);
            self.bindings.reserve(&settings);
            self.speaker.reconsider(|_| true);
        }
        self.survey(ribs, is_concerned);
        outcome
    }

    /// Catches up with changes to the RIB. That takes time in proportion to the tables, so it rests
    /// between looks; forwarding does not wait for it, since the RIB holds the backups.
    fn follow_rib(&mut self, router: &Router) {
        self.is_behind_rib |= self.commits.has_changed().unwrap_or(false);
        let start = Instant::now();
        if start < self.rested_at || self.view.settings.bgp.is_none() || !self.is_behind_rib {
            return;
        }
        self.is_behind_rib = false;
        self.commits.mark_unchanged();
        self.view.tracker.review(&mut self.speaker, &self.view.settings, router, SLICE);
        let ribs = &mut Ribs::lock(router);
        self.survey(ribs, false);
        self.commit(ribs);
        self.rested_at = start + start.elapsed() * (1 + REST);
    }

    /// Looks for what to originate, and for labels and SIDs that others have taken or given up.
    fn survey(&mut self, ribs: &mut Ribs<'_>, has_new_settings: bool) {
        self.view.origins.survey(&self.view.settings, &self.view.bgp, ribs);
        self.view.gateway.survey(ribs);
        if self.bindings.is_empty() {
            return;
        }
        let (foreign, contested) = ribs.foreign_locals();
        if (has_new_settings || !contested.is_empty()) && self.bindings.evict(&contested, ribs) {
            self.speaker.reconsider(|_| true);
        }
        for id in self.view.indexes.outdated(|id, label| is_taken(&self.speaker[id], label, ribs)) {
            self.speaker.reconsider_one(id);
        }
        if std::mem::replace(&mut self.foreign_locals, foreign) > foreign {
            ribs.allocator.retry();
            self.retry_starved();
        }
    }

    /// Puts our changes in force, without taking them for someone else's.
    fn commit(&mut self, ribs: &mut Ribs<'_>) {
        self.is_behind_rib |= self.commits.has_changed().unwrap_or(false);
        ribs.commit();
        self.commits.mark_unchanged();
    }

    fn retry_starved(&mut self) {
        self.bindings.starved.iter().for_each(|id| self.speaker.reconsider_one(*id));
    }

    /// Decides the next destination that has changed, if any, and installs what it needs.
    fn decide(&mut self, ribs: &mut Ribs<'_>) -> bool {
        let View { tracker, settings, .. } = &mut self.view;
        let judge = |_: &Nlri, route: &_| tracker.judge(route, settings, &ribs.rib);
        let Some(id) = self.speaker.decide(judge) else { return false };
        match self.speaker[id].nlri {
            Nlri::Ip(prefix) => self.route(id, prefix, ribs),
            Nlri::Vpn(_, prefix) => self.view.gateway.import(id, prefix, &self.speaker[id]),
            Nlri::SrPolicy(nlri) => {
                self.policies.install(nlri, &self.speaker[id], ribs);
                self.is_behind_rib = true;
            }
            Nlri::Evpn(ref route) => match **route {
                Evpn::Prefix { prefix, .. } => {
                    self.view.gateway.import(id, prefix, &self.speaker[id])
                }
                _ => self.view.evpn.import(id, route, &self.speaker),
            },
        }
        self.policies.note_demand(id, &self.speaker[id], ribs);
        let mut holding = Holding::default();
        for offer in self.speaker.offers(id).filter(|offer| offer.is_via_us) {
            self.view.bind(&offer, |need| self.bindings.acquire(need, &mut holding, ribs));
        }
        self.bindings.replace(id, holding, ribs);
        true
    }

    /// Installs a prefix of the main table.
    fn route(&mut self, id: DestinationId, prefix: IpNet, ribs: &mut Ribs<'_>) {
        let destination = &self.speaker[id];
        let is_summarized_to = |side| self.view.origins.is_summarized_to(prefix, side);
        let routes = destination.learnt().filter(|route| !is_summarized_to(route.side()));
        let remotes = self.view.remotes(routes);
        // What a summary attracts and no component takes is dropped (RFC 4632 section 5.1).
        let discard = Dataplane::ALL.iter().copied().any(is_summarized_to);
        let entry: Option<Entry> = match remotes.is_empty() {
            true => discard.then(|| Path { drop: true, ..Path::default() }.into()),
            false => Some(remotes.paths().into()),
        };
        ribs.set(&Key::Route { vrf: None, prefix }, entry.as_ref());
        self.is_behind_rib = true;
        self.view.origins.note(prefix, destination);

        let label = LabelIndexes::derived(destination, self.view.settings.node.srgb);
        let claim = label.map(|label| (label, is_taken(destination, label, ribs)));
        for other in self.view.indexes.claim(id, claim) {
            self.speaker.reconsider_one(other);
        }
    }
}

/// Whether another source has a prefix's SRGB label for something else. One that also routes the
/// prefix, as an IGP does, is taken to mean the same prefix SID.
fn is_taken(destination: &Destination, label: seam_config::Label, ribs: &Ribs<'_>) -> bool {
    let route = destination.nlri.prefix().map(|prefix| Key::Route { vrf: None, prefix });
    ribs.is_foreign(&Local::Label(label).key()) && !route.is_some_and(|key| ribs.is_foreign(&key))
}

fn concerns_routes(before: &Settings, after: &Settings) -> bool {
    before.bgp != after.bgp
        || before.pcep.on_demand != after.pcep.on_demand
        || before.node != after.node
        || before.vrfs != after.vrfs
        || before.bridges != after.bridges
        || before.locators != after.locators
        || before.interfaces != after.interfaces
}
