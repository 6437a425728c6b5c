//! Reading an UPDATE, with the error handling of RFC 7606.

use std::net::{IpAddr, Ipv4Addr};

use seam_config::bgp::Community;

use super::as_path::AS_TRANS;
use super::attributes::{code, flag};
use super::prefix_sid::Malformed;
use super::{
    AsPath, Attributes, Evpn, Family, Format, NextHop, Notification, Origin, Overlay, Pmsi,
    PrefixSid, RawAttribute, Reach, Unreach, sr_policy,
};
use crate::reader::{Reader, items};

/// What an UPDATE says, once malformed parts have been dealt with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Update {
    /// The routes that it withdraws, or is treated as withdrawing.
    pub withdrawn: Vec<Unreach>,
    /// The routes that it announces.
    pub announced: Vec<Announced>,
    /// The family whose End-of-RIB marker it is (RFC 4724).
    pub end_of_rib: Option<Family>,
    /// The type code of the attribute for which its routes are treated as withdrawn.
    pub treated_as_withdraw: Option<u8>,
    /// The type codes of malformed attributes that were discarded.
    pub discarded: Vec<u8>,
}

/// Routes of one family with the same attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Announced {
    /// Their family.
    pub family: Family,
    /// Their attributes.
    pub attributes: Attributes,
    /// The routes.
    pub routes: Vec<Reach>,
}

/// The approaches of RFC 7606 section 2 that keep the session.
enum Approach {
    Discard,
    Withdraw,
}

struct Decoder<'a> {
    format: &'a Format,
    update: Update,
    attributes: Attributes,
    seen: [bool; 256],
    as4_path: Option<AsPath>,
    as4_aggregator: Option<(u32, Ipv4Addr)>,
    reached: Vec<(Family, NextHop, Overlay, Vec<Reach>)>,
}

impl Update {
    /// Reads the body of an UPDATE. An error resets the session.
    pub fn decode(body: &[u8], format: &Format) -> Result<Self, Notification> {
        let mut reader = Reader(body);
        let fields = reader.long_value().zip(reader.long_value());
        let (withdrawn, attributes) = fields.ok_or(Notification::MALFORMED_ATTRIBUTE_LIST)?;
        let add_path = format.receives_path_ids.contains(&Family::IPV4);
        let routes = Unreach::read_all(Family::IPV4, add_path, withdrawn).zip(Reach::read_all(
            Family::IPV4,
            add_path,
            reader.0,
        ));
        let (mut withdrawn, mut announced) = routes.ok_or(Notification::INVALID_NETWORK_FIELD)?;
        let has_routes = !withdrawn.is_empty() || !announced.is_empty();
        if !format.families.contains(&Family::IPV4) {
            withdrawn.clear();
            announced.clear();
        }
        let mut decoder = Decoder {
            format,
            update: Self { withdrawn, ..Self::default() },
            attributes: Attributes::default(),
            seen: [false; _],
            as4_path: None,
            as4_aggregator: None,
            reached: Vec::new(),
        };
        decoder.read_attributes(attributes, !reader.is_empty())?;
        let announces = !reader.is_empty() || decoder.has(code::MP_REACH);
        if !announces && decoder.update.treated_as_withdraw.is_some() {
            // Section 5.2: the routes may be hidden in what could not be read.
            return Err(Notification::MALFORMED_ATTRIBUTE_LIST);
        }
        if has_routes || announces {
            decoder.update.end_of_rib = None;
        } else if attributes.is_empty() {
            decoder.update.end_of_rib = Some(Family::IPV4);
        }
        Ok(decoder.finish(announced))
    }
}

impl Decoder<'_> {
    fn has(&self, code: u8) -> bool {
        self.seen[usize::from(code)]
    }

    fn malformed(&mut self, code: u8, approach: Approach) {
        match approach {
            Approach::Discard => self.update.discarded.push(code),
            Approach::Withdraw => _ = self.update.treated_as_withdraw.get_or_insert(code),
        }
    }

    fn read_attributes(&mut self, field: &[u8], has_nlri: bool) -> Result<(), Notification> {
        let mut reader = Reader(field);
        while let Some(flags) = reader.u8() {
            let start = field.len() - reader.0.len() - 1;
            let code = reader.u8().unwrap_or(0);
            let is_long = flags & flag::EXTENDED_LENGTH != 0;
            let value = if is_long { reader.long_value() } else { reader.short_value() };
            let is_multiprotocol = matches!(code, code::MP_REACH | code::MP_UNREACH);
            let is_repeat = std::mem::replace(&mut self.seen[usize::from(code)], true);
            if is_multiprotocol && (is_repeat || value.is_none()) {
                return Err(Notification::MALFORMED_ATTRIBUTE_LIST);
            }
            let Some(value) = value else {
                self.malformed(code, Approach::Withdraw);
                break;
            };
            let whole = &field[start..field.len() - reader.0.len()];
            if is_multiprotocol {
                let read = self.read_multiprotocol(flags, code, value);
                read.ok_or_else(|| Notification::OPTIONAL_ATTRIBUTE_ERROR.with(whole))?;
            } else if code::category(code).is_none() && flags & flag::OPTIONAL == 0 {
                return Err(Notification::UNRECOGNIZED_WELL_KNOWN_ATTRIBUTE.with(whole));
            } else if !is_repeat
                // RFC 4760 section 3: NEXT_HOP is only for the routes of the NLRI field.
                && (code != code::NEXT_HOP || has_nlri)
                && let Err(approach) = self.read_attribute(flags, code, value)
            {
                self.malformed(code, approach);
            }
        }
        Ok(())
    }

    fn read_multiprotocol(&mut self, flags: u8, code: u8, value: &[u8]) -> Option<()> {
        if flags & (flag::OPTIONAL | flag::TRANSITIVE) != flag::OPTIONAL {
            return None;
        }
        let mut reader = Reader(value);
        let family = Family::read(&mut reader)?;
        let add_path = self.format.receives_path_ids.contains(&family);
        if !self.format.families.contains(&family) {
            return Some(());
        }
        if code == code::MP_UNREACH {
            self.update.end_of_rib = reader.is_empty().then_some(family);
            self.update.withdrawn.extend(Unreach::read_all(family, add_path, reader.0)?);
        } else {
            let (next_hop, _reserved) = (reader.short_value()?, reader.u8()?);
            let next_hop = NextHop::read(family, next_hop)?;
            if family == Family::EVPN {
                for run in Evpn::read_all(add_path, reader.0)?.chunk_by(|a, b| a.0 == b.0) {
                    let routes = run.iter().map(|(_, route)| route.clone()).collect();
                    self.reached.push((family, next_hop, run[0].0, routes));
                }
            } else {
                let routes = Reach::read_all(family, add_path, reader.0)?;
                self.reached.push((family, next_hop, Overlay::default(), routes));
            }
        }
        Some(())
    }

    fn read_attribute(&mut self, flags: u8, code: u8, value: &[u8]) -> Result<(), Approach> {
        let is_internal_only =
            matches!(code, code::LOCAL_PREF | code::ORIGINATOR_ID | code::CLUSTER_LIST);
        let is_for_old_speakers = matches!(code, code::AS4_PATH | code::AS4_AGGREGATOR);
        if (is_internal_only && !self.format.is_internal)
            || (is_for_old_speakers && self.format.four_octet_as)
        {
            return Ok(());
        }
        let Some(category) = code::category(code) else {
            return self.keep_unrecognized(flags, code, value);
        };
        if flags & (flag::OPTIONAL | flag::TRANSITIVE) != category {
            return Err(Approach::Withdraw);
        }
        if flags & flag::PARTIAL != 0 && category == flag::OPTIONAL | flag::TRANSITIVE {
            self.attributes.partial |= 1 << code;
        }
        if code == code::PREFIX_SID {
            return self.read_prefix_sid(value);
        }
        self.read_value(code, value).ok_or(match code {
            code::ATOMIC_AGGREGATE | code::AGGREGATOR => Approach::Discard,
            _ if is_for_old_speakers => Approach::Discard,
            _ => Approach::Withdraw,
        })
    }

    fn keep_unrecognized(&mut self, flags: u8, code: u8, value: &[u8]) -> Result<(), Approach> {
        if code == code::IPV6_EXTENDED_COMMUNITIES && items::<20>(value).is_none() {
            return Err(Approach::Withdraw);
        }
        if flags & flag::TRANSITIVE != 0 {
            // An SR policy's tunnel attribute is kept as it came, but it is understood.
            let is_understood = code == code::TUNNEL_ENCAPSULATION
                && self.format.families.iter().any(|family| family.is_sr_policy());
            let is_partial = !is_understood || flags & flag::PARTIAL != 0;
            let attribute = RawAttribute { code, is_partial, value: value.into() };
            self.attributes.others.push(attribute);
        }
        Ok(())
    }

    fn read_prefix_sid(&mut self, value: &[u8]) -> Result<(), Approach> {
        let read = PrefixSid::read(value, self.format.transport_tlv);
        self.attributes.prefix_sid = read.map_err(|malformed| match malformed {
            Malformed::Srv6 => Approach::Withdraw,
            Malformed::Other => Approach::Discard,
        })?;
        Ok(())
    }

    fn read_value(&mut self, code: u8, value: &[u8]) -> Option<()> {
        let (to, wide) = (&mut self.attributes, self.format.four_octet_as);
        let word = <[u8; 4]>::try_from(value).ok();
        match code {
            code::ORIGIN => {
                let [origin] = value.try_into().ok()?;
                let origins = [Origin::Igp, Origin::Egp, Origin::Incomplete];
                to.origin = *origins.get(usize::from(origin))?;
            }
            code::AS_PATH => to.as_path = AsPath::read(value, wide)?,
            code::NEXT_HOP => to.next_hop = IpAddr::from(word?).into(),
            code::MED => to.med = Some(u32::from_be_bytes(word?)),
            code::LOCAL_PREF => to.local_pref = Some(u32::from_be_bytes(word?)),
            code::ATOMIC_AGGREGATE => to.atomic_aggregate = value.is_empty().then_some(true)?,
            code::AGGREGATOR => to.aggregator = Some(aggregator(value, wide)?),
            code::ORIGINATOR_ID => to.originator_id = Some(word?.into()),
            code::CLUSTER_LIST => to.cluster_list = items::<4>(value)?.map(Into::into).collect(),
            code::PMSI_TUNNEL => to.pmsi = Some(Pmsi::read(value)?),
            code::AS4_PATH => self.as4_path = Some(AsPath::read(value, true)?),
            code::AS4_AGGREGATOR => self.as4_aggregator = Some(aggregator(value, true)?),
            code::COMMUNITIES => {
                let communities = items(value)?.map(u32::from_be_bytes);
                to.communities.extend(communities.map(Community::Standard));
            }
            code::EXTENDED_COMMUNITIES => {
                let communities = items(value)?.map(u64::from_be_bytes);
                to.communities.extend(communities.map(Community::Extended));
            }
            code::LARGE_COMMUNITIES => to.communities.extend(items(value)?.map(large_community)),
            _ => return None,
        }
        Some(())
    }

    /// Restores the four-octet AS numbers that came through an old speaker (RFC 6793 4.2.3).
    fn merge_as4(&mut self) {
        let attributes = &mut self.attributes;
        if let Some(((asn, _), wide)) = attributes.aggregator.zip(self.as4_aggregator) {
            if asn != u32::from(AS_TRANS) {
                return;
            }
            attributes.aggregator = Some(wide);
        }
        if let Some(as4_path) = self.as4_path.take() {
            attributes.as_path.merge(as4_path);
        }
    }

    fn finish(mut self, plain: Vec<Reach>) -> Update {
        self.merge_as4();
        let mandatory = [code::ORIGIN, code::AS_PATH, code::NEXT_HOP];
        let needed = if plain.is_empty() { &mandatory[..2] } else { &mandatory };
        let missing = needed.iter().copied().find(|code| !self.has(*code));
        let Self { mut update, attributes, reached, .. } = self;
        let batches = [(Family::IPV4, attributes.next_hop, Overlay::default(), plain)]
            .into_iter()
            .chain(reached);
        for (family, next_hop, overlay, routes) in batches.filter(|(.., routes)| !routes.is_empty())
        {
            let unfit =
                || family.is_sr_policy().then(|| sr_policy::malformed_attribute(&attributes))?;
            update.treated_as_withdraw = update.treated_as_withdraw.or(missing).or_else(unfit);
            if update.treated_as_withdraw.is_some() {
                update.withdrawn.extend(routes.into_iter().map(|route| route.withdrawal(family)));
            } else {
                let attributes = Attributes { next_hop, overlay, ..attributes.clone() };
                update.announced.push(Announced { family, attributes, routes });
            }
        }
        update
    }
}

fn aggregator(value: &[u8], four_octets: bool) -> Option<(u32, Ipv4Addr)> {
    let mut reader = Reader(value);
    let asn = if four_octets { reader.u32()? } else { reader.u16()?.into() };
    let address = <[u8; 4]>::try_from(reader.0).ok()?;
    (asn != 0).then_some((asn, address.into()))
}

fn large_community(octets: [u8; 12]) -> Community {
    let words = octets.as_chunks().0;
    Community::Large(std::array::from_fn(|index| u32::from_be_bytes(words[index])))
}
