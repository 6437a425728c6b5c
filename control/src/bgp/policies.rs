//! BGP's part in the policy table: the candidate paths of SR Policy routes (RFC 9830 section 4.2),
//! and the policies that colored routes would have a PCE asked for.

use std::net::Ipv4Addr;

use rustc_hash::FxHashMap;
use seam_config::Settings;
use seam_protocols::bgp::wire::sr_policy::{self, PolicyNlri};
use seam_protocols::bgp::{Destination, DestinationId, Route, Standing};
use seam_protocols::sr_policy::{Candidate, CandidateId, Intent, Origin, Originator, PolicyKey};
use smallvec::SmallVec;

use super::ribs::Ribs;

#[derive(Default)]
pub(super) struct Policies {
    /// Who made the candidate path that each NLRI has in the table.
    installed: FxHashMap<PolicyNlri, Originator>,
    /// The policies that each destination's routes need, of the colors that are asked for.
    needs: FxHashMap<DestinationId, SmallVec<[Intent; 1]>>,
    /// How many need each.
    demand: FxHashMap<Intent, usize>,
}

impl Policies {
    /// Passes the best route for `nlri` to the policy table, if it is usable here.
    pub fn install(&mut self, nlri: PolicyNlri, destination: &Destination, ribs: &mut Ribs<'_>) {
        let settings = ribs.settings();
        let us =
            settings.bgp.as_ref().and_then(|bgp| Some((bgp.asn, bgp.router_id(&settings.node)?)));
        let best = destination.learnt().next();
        let new = best.zip(us).and_then(|(route, us)| candidate(nlri, route, us));
        let key = PolicyKey::Colored(nlri.intent());
        let id = |originator| CandidateId {
            origin: Origin::Bgp,
            originator,
            discriminator: nlri.distinguisher,
        };
        let mut old = self.installed.remove(&nlri);
        if let Some((originator, candidate)) = new {
            ribs.set_candidate(&key, id(originator), Some(candidate));
            self.installed.insert(nlri, originator);
            old.take_if(|old| *old == originator);
        }
        old.into_iter().for_each(|originator| ribs.set_candidate(&key, id(originator), None));
    }

    /// Notes the policies that a destination's routes need. A route may be unusable, and so in no
    /// table, until it has its policy.
    pub fn note_demand(
        &mut self,
        id: DestinationId,
        destination: &Destination,
        ribs: &mut Ribs<'_>,
    ) {
        let new = demand(destination, ribs.settings());
        if new.is_empty() && self.needs.is_empty() {
            return;
        }
        for intent in &new {
            *self.demand.entry(*intent).or_default() += 1;
            ribs.set_demand(*intent, true);
        }
        let old = if new.is_empty() { self.needs.remove(&id) } else { self.needs.insert(id, new) };
        for intent in old.into_iter().flatten() {
            let count = self.demand.entry(intent).or_insert(1);
            *count -= 1;
            if *count == 0 {
                self.demand.remove(&intent);
                ribs.set_demand(intent, false);
            }
        }
    }
}

fn demand(destination: &Destination, settings: &Settings) -> SmallVec<[Intent; 1]> {
    let on_demand = &settings.pcep.on_demand;
    let could_be_steered = |route: &&Route| {
        let lacks_only_a_way =
            matches!(route.standing, Standing::NextHopUnreachable | Standing::SidUnreachable);
        !on_demand.is_empty()
            && route.neighbor().is_some()
            && !route.family.is_sr_policy()
            && (route.standing.is_usable() || lacks_only_a_way)
    };
    let intents = destination.routes.iter().filter(could_be_steered).flat_map(|route| {
        let endpoint = route.attributes.next_hop.address;
        route.attributes.colors().map(move |color| Intent { color, endpoint })
    });
    let is_asked_for =
        |intent: &Intent| intent.color.try_into().is_ok_and(|it| on_demand.contains_key(&it));
    intents.filter(is_asked_for).collect()
}

/// The candidate path of a route that is meant for us, with its originator (section 2.1).
fn candidate(
    nlri: PolicyNlri,
    route: &Route,
    (our_asn, router_id): (u32, Ipv4Addr),
) -> Option<(Originator, Candidate)> {
    let (attributes, from) = (&route.attributes, route.neighbor()?);
    let asn = attributes.as_path.members().last().unwrap_or(our_asn);
    let speaker = sr_policy::route_origin(attributes).or(attributes.originator_id);
    let originator = Originator::new(asn, speaker.unwrap_or(from.router_id).into());
    if !sr_policy::is_for(router_id, attributes) {
        return None;
    }
    let candidate = sr_policy::candidate(nlri, attributes);
    let complain =
        |why: &_| tracing::warn!(%nlri, peer = %from.address, "an SR policy is not usable: {why}");
    Some((originator, candidate.inspect_err(complain).ok()?))
}
