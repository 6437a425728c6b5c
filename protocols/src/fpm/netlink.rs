//! Netlink's three kinds of length-prefixed record, in the host's byte order.

use super::Error;

/// A message: its type, and what follows its header.
pub(super) type Message<'a> = (u16, &'a [u8]);

/// Splits `bytes` into records that start with a header of `N` octets and are padded to four.
/// Nothing follows an error.
fn records<const N: usize>(
    mut bytes: &[u8],
    length: fn(&[u8; N]) -> usize,
) -> impl Iterator<Item = Result<([u8; N], &[u8]), Error>> {
    std::iter::from_fn(move || {
        let all = Some(std::mem::take(&mut bytes)).filter(|all| !all.is_empty())?;
        let record = all.first_chunk().and_then(|header| {
            let body = all.get(N..length(header))?;
            bytes = all.get(length(header).next_multiple_of(4)..).unwrap_or_default();
            Some((*header, body))
        });
        Some(record.ok_or(Error::Malformed))
    })
}

fn short_length<const N: usize>(header: &[u8; N]) -> usize {
    u16::from_ne_bytes([header[0], header[1]]).into()
}

/// Each `struct nlmsghdr` and its body.
pub(super) fn messages(bytes: &[u8]) -> impl Iterator<Item = Result<Message<'_>, Error>> {
    let length = |&[a, b, c, d, ..]: &[u8; 16]| u32::from_ne_bytes([a, b, c, d]) as usize;
    records(bytes, length).map(|record| {
        record.map(|(header, body)| (u16::from_ne_bytes([header[4], header[5]]), body))
    })
}

/// One of a route's next hops.
pub(super) struct NextHop<'a> {
    pub interface: u32,
    pub weight: u32,
    pub attributes: Attributes<'a>,
}

/// Each `struct rtnexthop` of an RTA_MULTIPATH attribute.
pub(super) fn next_hops(bytes: &[u8]) -> Result<Vec<NextHop<'_>>, Error> {
    let hops = records::<8>(bytes, short_length).map(|record| {
        let ([_, _, _flags, hops, interface @ ..], body) = record?;
        let (interface, weight) = (u32::from_ne_bytes(interface), u32::from(hops) + 1);
        Ok(NextHop { interface, weight, attributes: Attributes::parse(body)? })
    });
    hops.collect()
}

/// A run of `struct rtattr`.
pub(super) struct Attributes<'a>(Vec<(u16, &'a [u8])>);

impl<'a> Attributes<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        // The top two bits of the type are flags, such as NLA_F_NESTED.
        let typed =
            |([_, _, a, b], value): ([u8; 4], _)| (u16::from_ne_bytes([a, b]) & 0x3FFF, value);
        let list = records(bytes, short_length).map(|record| record.map(typed));
        list.collect::<Result<_, _>>().map(Self)
    }

    pub fn get(&self, kind: u16) -> Option<&'a [u8]> {
        self.0.iter().find(|(each, _)| *each == kind).map(|(_, value)| *value)
    }

    /// The attributes nested in one; none if it is absent.
    pub fn nested(&self, kind: u16) -> Result<Self, Error> {
        Self::parse(self.get(kind).unwrap_or_default())
    }

    /// A number of 8, 16 or 32 bits.
    pub fn number(&self, kind: u16) -> Result<Option<u32>, Error> {
        let read = |value: &[u8]| match *value {
            [a] => Ok(a.into()),
            [a, b] => Ok(u16::from_ne_bytes([a, b]).into()),
            [a, b, c, d] => Ok(u32::from_ne_bytes([a, b, c, d])),
            _ => Err(Error::Malformed),
        };
        self.get(kind).map(read).transpose()
    }
}
