//! What EVPN needs of bridges, besides setting their addresses as any source does.

use std::net::IpAddr;

use seam_config::{Key, Mac, Name, Paths};
use seam_dataplane::tables::{BridgeId, MemberId, Own, Target};

use super::place::{Place, Spot};
use super::{Member, Rib, Source};
use crate::Error;

impl Rib {
    /// Sets or removes the way by which a bridge floods to an EVPN PE.
    pub fn set_flood(
        &mut self,
        bridge: &Name,
        pe: IpAddr,
        paths: Option<&Paths>,
    ) -> Result<(), Error> {
        match (self.bridge_named(bridge), paths) {
            (bridge, Some(paths)) => return self.set_member(bridge?, Member::Evpn(pe), [paths; 2]),
            (Ok(bridge), None) => self.retain_members(bridge, |member| *member != Member::Evpn(pe)),
            (Err(_), None) => {}
        }
        Ok(())
    }

    /// Says whether a bridge leaves the flooding to another gateway.
    pub fn set_standby(&mut self, bridge: &Name, is_standby: bool) {
        if let Some(id) = self.bridges.names.id(bridge)
            && let Some(bridge) = self.bridges.all.get_mut(&id)
            && std::mem::replace(&mut bridge.is_standby, is_standby) != is_standby
        {
            self.bridges.changed.insert(id);
        }
    }

    /// The configured and learnt addresses that have changed, in bridges that have an RD. `None`
    /// stands for a bridge that is new, and has nothing of EVPN's in it.
    pub(crate) fn take_bridge_news(&mut self) -> Vec<(Name, Option<Mac>)> {
        let news = std::mem::take(&mut self.bridges.news).into_iter();
        news.filter_map(|(id, mac)| Some((self.bridge_name(id)?.clone(), mac))).collect()
    }

    /// An address's configured entry, or else its learnt one.
    pub(crate) fn local_mac(&self, key: &Key) -> Option<(Source, Paths)> {
        let source = self.sources(key).find(|source| *source != Source::Bgp)?;
        let target = self.entries.get(self.spot(key).ok()?.by(source))?;
        Some((source, self.groups.get(target.action()).shape.entry(target).paths))
    }

    /// Forgets a learnt address, which has turned up elsewhere.
    pub(crate) fn forget_mac(&mut self, bridge: &Name, mac: Mac) {
        self.bridges.names.id(bridge).into_iter().for_each(|id| self.forget(id, mac));
    }

    /// Keeps an address from being learnt over BGP's entry, until that is set again.
    pub(crate) fn pin_mac(&mut self, bridge: &Name, mac: Mac) {
        let Some(id) = self.bridges.names.id(bridge) else { return };
        let place = Spot::Mac(id, mac).by(Source::Bgp);
        if let Some(old) = self.entries.get(place) {
            self.groups.share(old.action());
            self.put(place, Target::of_mac(old.action(), old.label(Own::First), MemberId::PINNED));
        }
    }

    pub(super) fn signal(&mut self, id: BridgeId, is_signalled: bool) {
        let bridge = self.bridges.all.entry(id).or_default();
        if !std::mem::replace(&mut bridge.is_signalled, is_signalled) && is_signalled {
            let [first, last] =
                [Mac::default(), Mac::BROADCAST].map(|mac| Spot::Mac(id, mac).places());
            let places = self.entries.range(*first.start()..=*last.end()).map(|(place, _)| place);
            places.collect::<Vec<_>>().into_iter().for_each(|place| self.note_mac(place));
            self.bridges.news.insert((id, None));
        }
    }

    pub(super) fn note_mac(&mut self, place: Place) {
        if place.source != Source::Bgp
            && let Spot::Mac(id, mac) = place.spot()
            && self.bridges.all.get(&id).is_some_and(|bridge| bridge.is_signalled)
        {
            self.bridges.news.insert((id, Some(mac)));
        }
    }
}
