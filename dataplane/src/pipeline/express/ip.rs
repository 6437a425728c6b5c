//! Routes in the express lane.

use super::{Cursor, Lane, Sent};
use crate::encap::{Marks, Rewrite};
use crate::flow::Flow;
use crate::pipeline::ip::{Family, fall_back};
use crate::tables::{Action, Next, Target, VrfId};
use crate::wire::Payload;

impl<'t> Lane<'t> {
    /// Forwards an IP packet that is not addressed to us.
    #[inline(always)]
    pub(super) fn route<F: Family>(&mut self, mut packet: Cursor<'_>, vrf: VrfId) -> Sent<'t> {
        let accepted = packet.accept::<F>()?;
        let (target, action) = self.look_up::<F>(&packet, vrf)?;
        self.follow_route::<F>(packet, vrf, (target, action), accepted)
    }

    #[inline(always)]
    pub(super) fn look_up<F: Family>(
        &self,
        packet: &Cursor<'_>,
        vrf: VrfId,
    ) -> Option<(Target, &'t Action)> {
        let header = F::of(packet.bytes()?).filter(|header| !header.has_martian_source())?;
        let routes = F::routes(self.tables);
        let link = match self.hint.link::<F>(packet.start, vrf) {
            Some(link) => link,
            None => routes.descend(vrf, header.destination()),
        };
        if let Some(target) = routes.target_at(link, header.destination())
            && let Some(action) = self.tables.action(target)
        {
            return Some((target, action));
        }
        let (target, action) =
            fall_back::<F>(self.tables, vrf, *header.destination(), Target::NONE);
        Some((target, action?))
    }

    #[inline(always)]
    pub(super) fn follow_route<F: Family>(
        &mut self,
        packet: Cursor<'_>,
        vrf: VrfId,
        (target, action): (Target, &'t Action),
        accepted: (u8, u8),
    ) -> Sent<'t> {
        let Next::Forward(paths) = &action.next else { return None };
        if F::PAYLOAD == Payload::Ipv6 && action.sid.is_some() {
            return None;
        }
        let length = packet.len();
        let sent = self.forward::<F>(packet, &paths[F::PAYLOAD as usize], target, accepted)?;
        self.counting.routed(vrf, length);
        Some(sent)
    }

    /// Forwards an IP packet that has been accepted with this TTL and class.
    #[inline(always)]
    pub(super) fn forward<F: Family>(
        &mut self,
        mut packet: Cursor<'_>,
        paths: &'t [Rewrite],
        target: Target,
        (ttl, class): (u8, u8),
    ) -> Sent<'t> {
        let (bytes, seed, mut marks) =
            (packet.bytes()?, self.seed, Marks::new(target, ttl, class >> 5, class));
        let path = Rewrite::choose(
            paths,
            &mut marks,
            #[inline(always)]
            || Flow::of(F::PAYLOAD, bytes, seed),
        )?;
        if ttl == 0 || packet.len() > path.max_for_port.into() {
            return None;
        }
        F::of_mut(packet.bytes_mut()?)?.lower_ttl(ttl);
        self.emit(packet, path, &marks)
    }
}
