//! Next-hop and SID tracking: what BGP has asked the RIB, and what it was told.

use std::net::{IpAddr, Ipv6Addr};

use rustc_hash::{FxHashMap, FxHashSet};
use seam_config::{Name, Path, Settings};
use seam_dataplane::tables::VrfId;
use seam_protocols::bgp::{Destination, Route, Speaker, Standing};

use super::remote::Remote;
use crate::{Rib, Router};

/// Something that a route's use depends on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Question {
    /// Does this next hop, perhaps on this interface, resolve?
    NextHop(IpAddr, Option<Name>),
    /// Does this SID?
    Sid(Ipv6Addr),
    /// Is there a valid policy with this endpoint and color?
    Policy(IpAddr, u32),
}

impl Question {
    fn put_to(&self, rib: &Rib) -> bool {
        let path = match self.clone() {
            Self::NextHop(via, interface) => Path { via: Some(via), interface, ..Path::default() },
            Self::Sid(sid) => Path { segments: vec![sid], ..Path::default() },
            Self::Policy(endpoint, color) => {
                let Some(name) = rib.policy_for(color, endpoint) else { return false };
                Path { policy: Some(name.clone()), ..Path::default() }
            }
        };
        rib.resolve(&path, VrfId::MAIN).is_ok_and(|ways| ways.iter().any(|way| way.forwards()))
    }
}

/// Many routes ask the same, so each question goes to the RIB once.
#[derive(Default)]
pub(super) struct Tracker {
    answers: FxHashMap<Question, bool>,
    /// How many were still being asked when they were last counted.
    live: usize,
}

impl Tracker {
    /// Why a route cannot be used.
    pub fn judge(&mut self, route: &Route, settings: &Settings, rib: &Rib) -> Result<(), Standing> {
        judge(route, settings, |question| {
            *self.answers.entry(question).or_insert_with_key(|question| question.put_to(rib))
        })
    }

    /// The answer that a route was judged by.
    pub fn known(&self, question: &Question) -> bool {
        self.answers.get(question).is_some_and(|answer| *answer)
    }

    /// Asks everything again, letting go of the RIB every `slice` questions, and has the routes
    /// that get another answer decided again.
    pub fn review(
        &mut self,
        speaker: &mut Speaker,
        settings: &Settings,
        router: &Router,
        slice: usize,
    ) {
        let (mut flipped, mut answers) = (FxHashSet::default(), self.answers.iter_mut().peekable());
        while answers.peek().is_some() {
            let rib = router.rib();
            for (question, answer) in answers.by_ref().take(slice) {
                if *answer != question.put_to(&rib) {
                    *answer = !*answer;
                    flipped.insert(question.clone());
                }
            }
        }
        if !flipped.is_empty() {
            speaker.reconsider(|destination| {
                let mut is_affected = false;
                self.replay(destination, settings, |asked| is_affected |= flipped.contains(&asked));
                is_affected
            });
        }
    }

    /// Forgets what no route asks any more, once there may be much of that.
    pub fn prune(&mut self, speaker: &Speaker, settings: &Settings) {
        if self.answers.len() > 2 * self.live + 4096 {
            let mut asked = FxHashSet::default();
            for id in speaker.destinations(std::ops::Bound::Unbounded) {
                self.replay(&speaker[id], settings, |question| _ = asked.insert(question));
            }
            self.answers.retain(|question, _| asked.contains(question));
            self.live = self.answers.len();
        }
    }

    fn replay(
        &self,
        destination: &Destination,
        settings: &Settings,
        mut note: impl FnMut(Question),
    ) {
        for route in &destination.routes {
            _ = judge(route, settings, |question| {
                let answer = self.known(&question);
                note(question);
                answer
            });
        }
    }
}

fn judge(
    route: &Route,
    settings: &Settings,
    mut answer: impl FnMut(Question) -> bool,
) -> Result<(), Standing> {
    if route.family.is_sr_policy() {
        // The policy table judges its segments, and its next hop is only the controller.
        return Ok(());
    }
    Remote::of(route, settings, &mut answer)?.check(answer)
}
