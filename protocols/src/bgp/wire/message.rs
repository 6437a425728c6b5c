//! Framing, and the messages other than OPEN and UPDATE.

use std::fmt::{self, Display};

use bytes::{Bytes, BytesMut};
use rustbgpd_wire as codec;

use super::{Family, Open};

pub(super) const HEADER: usize = 19;
pub(super) const LONGEST: usize = codec::MAX_MESSAGE_LEN as usize;

/// What two speakers have agreed on that shapes their UPDATEs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Format {
    /// The families that both speak.
    pub families: Vec<Family>,
    /// Those in which the peer's routes have path identifiers.
    pub receives_path_ids: Vec<Family>,
    /// Those in which ours have.
    pub sends_path_ids: Vec<Family>,
    /// AS numbers take four octets.
    pub four_octet_as: bool,
    /// The peer is in our AS.
    pub is_internal: bool,
    /// The Prefix-SID TLV type that is read as the SRv6 transport TLV.
    pub transport_tlv: u8,
}

/// A message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// OPEN.
    Open(Open),
    /// The body of an UPDATE, which only a [`Format`] can make sense of.
    Update(Bytes),
    /// NOTIFICATION.
    Notification(Notification),
    /// KEEPALIVE.
    Keepalive,
    /// ROUTE-REFRESH (RFC 2918).
    RouteRefresh(Family),
}

impl Message {
    /// Takes the first message off `buffer`, if all of it has arrived.
    pub fn take(buffer: &mut BytesMut) -> Result<Option<Self>, Notification> {
        let length = codec::peek_message_length(buffer, codec::MAX_MESSAGE_LEN)?.map(usize::from);
        let Some(length) = length.filter(|length| *length <= buffer.len()) else { return Ok(None) };
        let mut octets = buffer.split_to(length).freeze();
        let kind = codec::BgpHeader::decode(&mut &octets[..], codec::MAX_MESSAGE_LEN)?.message_type;
        let shortest = match kind {
            codec::MessageType::Open => HEADER + 10,
            codec::MessageType::Update => HEADER + 4,
            _ => HEADER,
        };
        if length < shortest {
            return Err(codec::DecodeError::InvalidLength { length: length as u16 }.into());
        }
        if kind == codec::MessageType::Update {
            return Ok(Some(Self::Update(octets.slice(HEADER..))));
        }
        Ok(Some(match codec::decode_message(&mut octets, codec::MAX_MESSAGE_LEN)? {
            codec::Message::Open(open) => Self::Open(Open::read(&open)),
            codec::Message::Keepalive => Self::Keepalive,
            codec::Message::Notification(codec::NotificationMessage { code, subcode, data }) => {
                Self::Notification(Notification { code: code.as_u8(), subcode, data: data.into() })
            }
            codec::Message::RouteRefresh(refresh) => {
                Self::RouteRefresh(Family { afi: refresh.afi_raw, safi: refresh.safi_raw })
            }
            _ => return Err(codec::DecodeError::UnknownMessageType(kind.as_u8()).into()),
        }))
    }

    /// The whole message.
    pub fn to_octets(&self) -> Vec<u8> {
        let (kind, body) = match self {
            Self::Open(open) => (codec::MessageType::Open, open.to_body()),
            Self::Update(body) => (codec::MessageType::Update, body.to_vec()),
            Self::Notification(Notification { code, subcode, data }) => {
                let data = &data[..data.len().min(LONGEST - HEADER - 2)];
                (codec::MessageType::Notification, [&[*code, *subcode], data].concat())
            }
            Self::Keepalive => (codec::MessageType::Keepalive, Vec::new()),
            Self::RouteRefresh(family) => {
                let [high, low, safi] = family.octets();
                (codec::MessageType::RouteRefresh, vec![high, low, 0, safi])
            }
        };
        let mut out = Vec::new();
        let length = (HEADER + body.len()) as u16;
        codec::BgpHeader { length, message_type: kind }.encode(&mut out);
        out.extend(body);
        out
    }
}

/// Why a session is closed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    /// The error code.
    pub code: u8,
    /// The error subcode.
    pub subcode: u8,
    /// What the error was found in.
    pub data: Vec<u8>,
}

impl Notification {
    pub(crate) const BAD_PEER_AS: Self = Self::new(2, 2);
    pub(crate) const BAD_IDENTIFIER: Self = Self::new(2, 3);
    pub(crate) const UNACCEPTABLE_HOLD_TIME: Self = Self::new(2, 6);
    pub(crate) const MALFORMED_ATTRIBUTE_LIST: Self = Self::new(3, 1);
    pub(crate) const UNRECOGNIZED_WELL_KNOWN_ATTRIBUTE: Self = Self::new(3, 2);
    pub(crate) const OPTIONAL_ATTRIBUTE_ERROR: Self = Self::new(3, 9);
    pub(crate) const INVALID_NETWORK_FIELD: Self = Self::new(3, 10);
    pub(crate) const HOLD_TIMER_EXPIRED: Self = Self::new(4, 0);
    pub(crate) const UNEXPECTED_IN_OPEN_SENT: Self = Self::new(5, 1);
    pub(crate) const UNEXPECTED_IN_OPEN_CONFIRM: Self = Self::new(5, 2);
    pub(crate) const UNEXPECTED_IN_ESTABLISHED: Self = Self::new(5, 3);
    pub(crate) const TOO_MANY_PREFIXES: Self = Self::new(6, 1);
    pub(crate) const SHUTDOWN: Self = Self::new(6, 2);
    pub(crate) const DECONFIGURED: Self = Self::new(6, 3);
    pub(crate) const CONFIGURATION_CHANGE: Self = Self::new(6, 6);
    pub(crate) const COLLISION: Self = Self::new(6, 7);
    pub(crate) const SEND_HOLD_TIMER_EXPIRED: Self = Self::new(8, 0);

    /// One with no data.
    pub const fn new(code: u8, subcode: u8) -> Self {
        Self { code, subcode, data: Vec::new() }
    }

    pub(super) fn with(self, data: &[u8]) -> Self {
        Self { data: data.into(), ..self }
    }
}

impl From<codec::DecodeError> for Notification {
    fn from(error: codec::DecodeError) -> Self {
        let (code, subcode, data) = error.to_notification();
        Self { code: code.as_u8(), subcode, data: data.into() }
    }
}

impl Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let code = codec::NotificationCode::from_u8(self.code);
        let meaning = codec::notification::description(code, self.subcode);
        write!(f, "{meaning} ({}/{})", self.code, self.subcode)
    }
}
