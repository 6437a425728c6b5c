//! Resolving through a policy: which candidate path is active, and what the policy adds to it.

use seam_config::{Label, Name, TrafficClass};
use seam_dataplane::encap::{Bare, Layer};
use seam_dataplane::tables::VrfId;
use seam_protocols::sr_policy::ExplicitNull;

use super::Policy;
use super::candidate::{Held, check_form, path_of};
use crate::rib::resolve::{Outcome, Resolver, combine};
use crate::rib::{Hop, Resolved, Unresolved};

/// The candidate that is in force.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Choice {
    /// The one at this index carries the traffic.
    Active(usize),
    /// None is valid, and the one at this index has the traffic dropped (RFC 9256 section 8.2).
    Dropping(usize),
}

impl Policy {
    /// The best valid candidate. One whose neighbours have all stopped answering ranks last.
    pub(super) fn choose(&self, outcomes: &[Outcome]) -> Option<Choice> {
        let answers = |ways: &Vec<Resolved>| ways.iter().any(|way| !way.is_doubtful);
        let answering = outcomes.iter().position(|outcome| outcome.as_ref().is_ok_and(answers));
        let valid = answering.or_else(|| outcomes.iter().position(Result::is_ok));
        let drops = |held: &Held| held.signalled.drop_upon_invalid && held.fault.is_none();
        let dropping = || self.candidates.iter().position(drops);
        valid.map(Choice::Active).or_else(|| dropping().map(Choice::Dropping))
    }
}

impl<'a> Resolver<'a> {
    /// The ways of a policy's active candidate path, for a packet that has `layers` on it.
    pub(in crate::rib) fn policy(
        &mut self,
        name: &Name,
        layers: &[Layer],
        compress: bool,
    ) -> Outcome {
        let (name, policy) = self.named(name, |rib| rib.table.policies.get_key_value(name))?;
        if self.policies.contains(&name) {
            return Err(Unresolved::TooDeep);
        }
        // The others are resolved too, so that their neighbours are known when they are needed.
        self.policies.push(name);
        let mut outcomes: Vec<_> =
            policy.candidates.iter().map(|held| self.candidate(held)).collect();
        self.policies.pop();
        let (mut ways, held) = match policy.choose(&outcomes) {
            Some(Choice::Active(index)) => {
                (outcomes.swap_remove(index)?, &policy.candidates[index])
            }
            Some(Choice::Dropping(_)) => return Ok(vec![Resolved::to(Hop::Drop)]),
            None => {
                let cause = outcomes.into_iter().find_map(Result::err);
                let cause = Box::new(cause.unwrap_or(Unresolved::NoCandidate));
                return Err(Unresolved::InvalidPolicy(name.clone(), cause));
            }
        };
        let default = seam_config::Policy::default();
        let settings = self.rib.links.settings.policies.get(name).unwrap_or(&default);
        // RFC 9256 section 4.1: IPv6 must not be exposed in an IPv4 network.
        let endpoint = policy.intent().map(|intent| intent.endpoint).or(settings.endpoint);
        let by_endpoint = endpoint.filter(|it| it.is_ipv4()).map(|_| ExplicitNull::Ipv6);
        for way in &mut ways {
            way.policy = Some(name.clone());
            way.mark_header(settings.dscp, settings.ecn);
            add_explicit_null(way, held.signalled.explicit_null.or(by_endpoint));
        }
        let mut ways = self.join(layers, compress, ways)?;
        ways.iter_mut().for_each(|way| way.mark_labels(settings.traffic_class));
        Ok(ways)
    }

    /// The ways of a candidate's valid segment lists, with the flows shared by weight.
    pub(super) fn candidate(&mut self, held: &Held) -> Outcome {
        match &held.fault {
            Some(fault) => Err(fault.clone()),
            None if held.paths.is_empty() => Err(Unresolved::NoSegments),
            None => combine(&held.paths, self.segment_lists(held)),
        }
    }

    pub(super) fn segment_lists(&mut self, held: &Held) -> Vec<Outcome> {
        (0..held.paths.len()).map(|index| self.segment_list(held, index)).collect()
    }

    /// RFC 9256 section 5.1. A SID is verified by having a label entry or a route.
    fn segment_list(&mut self, held: &Held, index: usize) -> Outcome {
        if let Some(list) = held.signalled.lists.get(index) {
            check_form(list)?;
            for segment in list.segments.iter().filter(|segment| segment.verify) {
                let alone = self.path(&path_of([segment.sid]), VrfId::MAIN, None);
                alone.map_err(|_| Unresolved::Unverified(segment.sid))?;
            }
        }
        self.path(&held.paths[index], VrfId::MAIN, None)
    }
}

/// Puts an explicit null under the labels of a way, for the unlabelled packets that get one.
fn add_explicit_null(way: &mut Resolved, policy: Option<ExplicitNull>) {
    let under = match policy {
        None | Some(ExplicitNull::None) => return,
        Some(ExplicitNull::Ipv4) => Bare::Ipv4,
        Some(ExplicitNull::Ipv6) => Bare::Ipv6,
        Some(ExplicitNull::Both) => Bare::Ip,
    };
    let under = match (way.layers.first(), under) {
        (Some(Layer::Srv6(_)), _) => return,
        (Some(Layer::Label(bottom)), _) => match (bottom.label, under) {
            (Label::IPV4_EXPLICIT_NULL, Bare::Ipv4) | (Label::IPV6_EXPLICIT_NULL, Bare::Ipv6) => {
                return;
            }
            (Label::IPV4_EXPLICIT_NULL, Bare::Ip) => Bare::Ipv6,
            (Label::IPV6_EXPLICIT_NULL, Bare::Ip) => Bare::Ipv4,
            _ => under,
        },
        _ if way.forwards() => under,
        _ => return,
    };
    way.layers.insert(0, Layer::ExplicitNull { under, class: TrafficClass::Copy });
}
