//! What the choice of a route's label or SID depends on.

use seam_config::Settings;
use seam_config::bgp::Bgp;
use seam_protocols::bgp::{Binding, Offer, Route};

use super::bindings::Need;
use super::evpn::Instances;
use super::gateway::Gateway;
use super::label_index::LabelIndexes;
use super::origins::Origins;
use super::procedures::Procedure;
use super::remote::{Remote, Remotes};
use super::tracker::Tracker;
use crate::allocate::Local;

/// It is the same when a route is installed, sent and shown, so all three agree.
#[derive(Default)]
pub(super) struct View {
    pub settings: std::sync::Arc<Settings>,
    /// The `[bgp]` section, or its defaults.
    pub bgp: Bgp,
    pub tracker: Tracker,
    pub origins: Origins,
    pub gateway: Gateway,
    pub evpn: Instances,
    pub indexes: LabelIndexes,
}

impl View {
    /// How an offer is reached through us, given the label or SID that meets each need.
    pub fn bind(
        &self,
        offer: &Offer<'_>,
        obtain: impl FnMut(&Need<'_>) -> Option<Local>,
    ) -> Option<Binding> {
        Procedure { view: self, offer, obtain }.bind()
    }

    /// The far ends of ranked routes.
    pub fn remotes<'a>(&self, routes: impl IntoIterator<Item = &'a Route>) -> Remotes {
        Remotes::of(routes, |route| self.remote(route))
    }

    pub fn remote(&self, route: &Route) -> Option<Remote> {
        Remote::of(route, &self.settings, |question| self.tracker.known(&question)).ok()
    }
}
