//! Labels from the SRGB for prefixes that have a label index (RFC 8669 section 4.1).

use rustc_hash::FxHashMap;
use seam_config::{Label, LabelRange};
use seam_protocols::bgp::wire::{Family, Nlri};
use seam_protocols::bgp::{Destination, DestinationId};

/// Which prefixes ask for which label.
#[derive(Default)]
pub(super) struct LabelIndexes {
    /// The label that each asks for, and whether another source has it for something else.
    claims: FxHashMap<DestinationId, (Label, bool)>,
    claimants: FxHashMap<Label, Vec<DestinationId>>,
}

impl LabelIndexes {
    /// The label that a destination's best route asks for, if the SRGB has it.
    pub fn derived(destination: &Destination, srgb: LabelRange) -> Option<Label> {
        let best = destination.routes.first().filter(|route| route.standing.is_usable())?;
        let is_ours = best.neighbor().is_none() && matches!(destination.nlri, Nlri::Ip(_));
        let applies = is_ours || best.family.safi == Family::LABELLED;
        let index = best.attributes.prefix_sid.label_index().filter(|_| applies)?;
        Label::new(srgb.first.get().checked_add(index)?).filter(|label| srgb.contains(*label))
    }

    /// Notes a destination's claim. Returns the others that gain or lose their label by it.
    pub fn claim(&mut self, id: DestinationId, claim: Option<(Label, bool)>) -> Vec<DestinationId> {
        let before = match claim {
            Some(claim) => self.claims.insert(id, claim),
            None => self.claims.remove(&id),
        };
        let [before, after] = [before, claim].map(|claim| claim.map(|(label, _)| label));
        let mut affected = Vec::new();
        if let Some(label) = before.filter(|_| before != after) {
            let others = self.claimants.entry(label).or_default();
            others.retain(|other| *other != id);
            match others[..] {
                [] => _ = self.claimants.remove(&label),
                [other] => affected.push(other),
                _ => {}
            }
        }
        if let Some(label) = after.filter(|_| before != after) {
            let others = self.claimants.entry(label).or_default();
            if let [other] = others[..] {
                tracing::warn!(%label, "prefixes share a label index, so they get dynamic labels");
                affected.push(other);
            }
            others.push(id);
        }
        affected
    }

    /// The destinations for which `is_taken` no longer says what it did.
    pub fn outdated(&self, is_taken: impl Fn(DestinationId, Label) -> bool) -> Vec<DestinationId> {
        let claims = self.claims.iter().filter(|(id, (label, was))| is_taken(**id, *label) != *was);
        claims.map(|(id, _)| *id).collect()
    }

    /// A destination's label, unless its index conflicts.
    pub fn label(&self, id: DestinationId) -> Option<Label> {
        let (label, is_taken) = *self.claims.get(&id)?;
        (!is_taken && self.claimants.get(&label)?.len() == 1).then_some(label)
    }
}
