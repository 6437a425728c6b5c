//! SR policies, with the candidate paths of every origin.

use std::net::IpAddr;

use seam_config::{Name, Path, Settings};
use seam_dataplane::counters::Traffic;
use seam_protocols::sr_policy::{ExplicitNull, Origin};

use super::paths::{self, PathView};
use super::{BadCursor, Metrics, Page};
use crate::rib::{CandidateState, PolicyState, Standing};
use crate::{Rib, Router};

row! {
    /// SR policies and their candidate paths
    struct Policy {
        /// Its configured name, or else one made from its color and endpoint.
        name: Name,
        /// Its color.
        color: Option<u32>,
        /// Its endpoint.
        endpoint: Option<IpAddr>,
        /// The binding SIDs that controllers have given it.
        binding_sids: Vec<String>,
        /// Whether it has a valid candidate path.
        active: bool,
        /// The packets steered into it.
        packets: u64,
        /// Their bytes.
        bytes: u64,
        /// Its candidate paths, the most preferred first.
        candidates: Vec<Candidate>,
    }
}

row! {
    /// One candidate path, and how it fares
    struct Candidate {
        /// One of active, backup, invalid and dropping.
        state: &'static str,
        /// Why it is in that state.
        reason: String,
        /// Its protocol origin: config, bgp or pcep.
        origin: String,
        /// Who made it: file or api, or else a controller's AS number and address.
        originator: String,
        /// What tells it from its originator's others.
        discriminator: u32,
        /// Its preference.
        preference: u32,
        /// What its controller calls it.
        name: Option<Name>,
        /// What its controller calls its policy.
        policy_name: Option<Name>,
        /// The binding SIDs that it asks for.
        binding_sids: Vec<String>,
        /// The unlabelled packets that it wants an explicit null on: ipv4, ipv6, both or none.
        explicit_null: Option<ExplicitNull>,
        /// Its segment lists.
        paths: Vec<PathView>,
        /// All that in one line, which is what `seam show` prints.
        summary: String,
    }
}

/// Calls `visit` with each policy after `after` until it says to stop. The RIB is let go of in
/// between, since controllers may have made many.
fn each_policy(
    router: &Router,
    mut after: Option<Name>,
    mut visit: impl FnMut(&Rib, &Name, PolicyState, Traffic) -> bool,
) {
    loop {
        let rib = router.rib();
        let Some(name) = rib.policy_names(after.as_deref()).next() else { return };
        let traffic =
            rib.policy_id(name).map(|id| router.total(|each| each.policies.at(id.index())));
        let state = rib.explain_policy(name);
        if !state.is_some_and(|state| visit(&rib, name, state, traffic.unwrap_or_default())) {
            return;
        }
        after = Some(name.clone());
    }
}

pub(super) fn policies(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let after = page.query.after.as_deref().map(str::parse).transpose().map_err(|_| BadCursor)?;
    let file = router.file_settings();
    each_policy(router, after, |rib, name, state, Traffic { packets, bytes }| {
        let view = |each: &CandidateState| candidate(rib, each, originator(each, name, &file));
        let row = Policy {
            name: name.clone(),
            color: state.intent.map(|intent| intent.color),
            endpoint: state.intent.map(|intent| intent.endpoint),
            binding_sids: state.bindings.iter().map(ToString::to_string).collect(),
            active: state.active().is_some(),
            packets,
            bytes,
            candidates: state.candidates.iter().map(view).collect(),
        };
        let configured = rib.links().settings.policies.get(name);
        let (color, endpoint) =
            configured.map_or((row.color, row.endpoint), |it| (it.color, it.endpoint));
        page.offer(&Policy { color, endpoint, ..row }, || name.to_string())
    });
    Ok(())
}

/// A configured candidate is the API's unless the file has the very same.
fn originator(candidate: &CandidateState, policy: &Name, file: &Settings) -> String {
    let written = file.policies.get(policy).into_iter().flat_map(|policy| policy.paths.iter());
    let written = written.filter(|path| path.preference == candidate.signalled.preference);
    match candidate.id.origin {
        Origin::Config if written.eq(candidate.lists.iter().map(|(path, _)| path)) => "file".into(),
        Origin::Config => "api".into(),
        Origin::Bgp | Origin::Pcep => candidate.id.originator.to_string(),
    }
}

fn verdict(standing: &Standing) -> (&'static str, String) {
    match standing {
        Standing::Active => ("active", "it is the best valid path".into()),
        Standing::Backup(rule) => ("backup", rule.to_string()),
        Standing::Invalid(cause) => ("invalid", cause.to_string()),
        Standing::Dropping(cause) => ("dropping", cause.to_string()),
    }
}

fn candidate(rib: &Rib, candidate: &CandidateState, originator: String) -> Candidate {
    let CandidateState { id, signalled, standing, lists } = candidate;
    let (state, reason) = verdict(standing);
    let (paths, states): (Vec<Path>, Vec<_>) = lists.iter().cloned().unzip();
    let name = signalled.name.as_ref().map(|name| format!(" {name:?}")).unwrap_or_default();
    let lists: String =
        paths.iter().map(|path| format!(" {}", segment_list(path, paths.len()))).collect();
    let (origin, preference) = (id.origin.to_string(), signalled.preference);
    Candidate {
        summary: format!(
            "{state}: preference {preference} from {origin} ({originator}){name}{lists}: {reason}"
        ),
        state,
        reason,
        origin,
        originator,
        discriminator: id.discriminator,
        preference,
        name: signalled.name.clone(),
        policy_name: signalled.policy_name.clone(),
        binding_sids: signalled.bindings.iter().map(|binding| binding.sid.to_string()).collect(),
        explicit_null: signalled.explicit_null,
        paths: paths::views(rib, &paths, &states),
    }
}

/// A path in the notation of RFC 9256, with its weight if it has company.
fn segment_list(path: &Path, siblings: usize) -> String {
    let sids = path.segments.iter().map(ToString::to_string);
    let sids: Vec<_> = sids.chain(path.out_labels.iter().map(ToString::to_string)).collect();
    let via = path.via.map(|via| format!(" via {via}")).unwrap_or_default();
    let weight = (siblings > 1).then(|| format!(" x{}", path.weight.get()));
    format!("<{}>{via}{}", sids.join(", "), weight.unwrap_or_default())
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    const ORIGINS: [Origin; 3] = [Origin::Config, Origin::Bgp, Origin::Pcep];
    const STATES: [&str; 4] = ["active", "backup", "invalid", "dropping"];
    let mut candidates = Vec::new();
    each_policy(router, None, |_, name, state, traffic| {
        let (labels, is_active) = ([("policy", &**name)], state.active().is_some());
        metrics.gauge(
            "seam_policy_active",
            "Whether the policy has a path",
            &labels,
            is_active.into(),
        );
        metrics.traffic("seam_policy", "steered into a policy", &labels, traffic);
        candidates
            .extend(state.candidates.iter().map(|it| (it.id.origin, verdict(&it.standing).0)));
        true
    });
    for (origin, state) in ORIGINS.into_iter().flat_map(|origin| STATES.map(|it| (origin, it))) {
        let count = candidates.iter().filter(|each| **each == (origin, state)).count();
        let labels = [("origin", &*origin.to_string()), ("state", state)];
        metrics.gauge("seam_policy_candidates", "Candidate paths of all policies", &labels, count);
    }
}
