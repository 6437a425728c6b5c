//! What a peer's UPDATE does to the table.

use super::export::Identity;
use super::peer::Peer;
use super::table::Table;
use super::{Route, Standing};
use crate::bgp::wire::{Announced, Attributes, Family, Labels, Nlri, Reach, Unreach, Update};

impl Peer {
    pub(super) fn learn(&mut self, update: Update, us: &Identity, table: &mut Table) {
        self.counters.updates += 1;
        self.counters.treated_as_withdraw += u64::from(update.treated_as_withdraw.is_some());
        self.counters.attributes_discarded += update.discarded.len() as u64;
        for Unreach { family, nlri, path_id, if_stacked } in update.withdrawn {
            let was_stacked = if_stacked.is_some_and(|stacked| {
                self.unlearn(family, &stacked.nlri, path_id, Some(&stacked.labels), table)
            });
            if !was_stacked {
                self.unlearn(family, &nlri, path_id, None, table);
            }
        }
        for announced in update.announced {
            self.learn_batch(announced, us, table);
        }
        if let Some(family) = update.end_of_rib {
            self.finish_family(family, table);
        }
        self.enforce_limit(table);
    }

    fn learn_batch(&mut self, announced: Announced, us: &Identity, table: &mut Table) {
        let Announced { family, mut attributes, routes } = announced;
        let Some(source) = self.session.as_ref().map(|each| each.source.clone()) else { return };
        if has_looped(&attributes, us) {
            self.counters.looped += routes.len() as u64;
            for Reach { nlri, path_id, .. } in routes {
                self.unlearn(family, &nlri, path_id, None, table);
            }
            return;
        }
        if self.policy.is_outside_domain() {
            attributes.prefix_sid = Default::default();
        }
        attributes.recolor(|color| self.policy.settings.our_color(color));
        let (attributes, peer) = (table.share(attributes), self.policy.number);
        for Reach { nlri, path_id, labels } in routes {
            let route = Route {
                source: source.clone(),
                family,
                path_id,
                labels,
                attributes: attributes.clone(),
                id: 0,
                standing: Standing::Backup,
                is_stale: false,
            };
            let is_new = table.insert(nlri, route, |old| old.is(peer, family, path_id));
            self.received += usize::from(is_new);
        }
    }

    /// Removes a route, if it has these labels. Returns whether there was one.
    fn unlearn(
        &mut self,
        family: Family,
        nlri: &Nlri,
        path_id: u32,
        labels: Option<&Labels>,
        table: &mut Table,
    ) -> bool {
        let goes = |route: &mut Route| {
            route.is(self.policy.number, family, path_id)
                && labels.is_none_or(|labels| *labels == route.labels)
        };
        let removed = table.find(nlri).map_or(0, |id| table.remove(id, goes));
        self.received -= removed;
        removed > 0
    }

    /// RFC 4724 section 4.2: what a restarted peer has not sent again is gone.
    fn finish_family(&mut self, family: Family, table: &mut Table) {
        let Some(session) = &mut self.session else { return };
        let Some(index) = session.unfinished.iter().position(|each| *each == family) else {
            return;
        };
        session.unfinished.swap_remove(index);
        let is_last = session.unfinished.is_empty();
        if self.stale_until.is_some() {
            self.purge(table, |route| route.is_stale && route.family == family);
            self.stale_until.take_if(|_| is_last);
        }
    }
}

impl Route {
    fn is(&self, peer: u32, family: Family, path_id: u32) -> bool {
        self.is_from(peer) && self.family == family && self.path_id == path_id
    }
}

/// RFC 4271 section 9.1.2 and RFC 4456 section 8.
fn has_looped(attributes: &Attributes, us: &Identity) -> bool {
    attributes.as_path.members().any(|asn| asn == us.asn)
        || attributes.originator_id == Some(us.router_id)
        || attributes.cluster_list.contains(&us.cluster_id)
}
