//! The messages that a PCE sends.

use super::frame::{HEADER_LEN, Object, VERSION, class, kind, message};
use super::{Capabilities, CloseReason, ErrorCode, Reply, Request, Srp};

/// A Keepalive.
pub fn keepalive() -> Vec<u8> {
    message(kind::KEEPALIVE, |_| {})
}

/// A message from a PCE.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// An Open, or the error that it must be answered with.
    Open(Result<Capabilities, ErrorCode>),
    /// A Keepalive.
    Keepalive,
    /// A PCRep.
    Reply(Vec<Reply>),
    /// A PCNtf.
    Notification,
    /// A PCErr.
    Error {
        /// Its first error.
        code: ErrorCode,
        /// The numbers of the path requests that it refuses.
        requests: Vec<u32>,
        /// The keepalive and dead timer that it would have us open with.
        proposal: Option<(u8, u8)>,
    },
    /// A Close.
    Close(CloseReason),
    /// A PCUpd.
    Update(Vec<Request>),
    /// A PCInitiate.
    Initiate(Vec<Request>),
    /// One that a PCC does not take.
    Unknown,
}

impl Message {
    /// The type of a message and the length of its body, unless its header is malformed.
    pub fn header([version, kind, high, low]: [u8; HEADER_LEN]) -> Option<(u8, usize)> {
        let length = usize::from(u16::from_be_bytes([high, low])).checked_sub(HEADER_LEN)?;
        (version & 0xE0 == VERSION).then_some((kind, length))
    }

    /// Reads a body. `None` is for one so malformed that the session must close.
    pub fn decode(kind: u8, body: &[u8]) -> Option<Self> {
        let objects = || Object::read_all(body);
        Some(match kind {
            kind::OPEN => Self::Open(match objects().as_deref() {
                Some([open]) if open.class == class::OPEN => Capabilities::read(open.body),
                _ => Err(ErrorCode::INVALID_OPEN),
            }),
            kind::KEEPALIVE => Self::Keepalive,
            kind::REPLY => Self::Reply(Reply::read_all(&objects()?)?),
            kind::NOTIFICATION => Self::Notification,
            kind::ERROR => Self::error(&objects()?)?,
            kind::CLOSE => Self::Close(CloseReason(first_word(&objects()?, class::CLOSE)?[3])),
            kind::UPDATE => Self::Update(Request::read_all(&objects()?, true)),
            kind::INITIATE => Self::Initiate(Request::read_all(&objects()?, false)),
            _ => Self::Unknown,
        })
    }

    fn error(objects: &[Object<'_>]) -> Option<Self> {
        let [_, _, error_type, value] = first_word(objects, class::ERROR)?;
        let parameters = objects.iter().filter(|object| object.class == class::RP);
        let open = first_word(objects, class::OPEN);
        Some(Self::Error {
            code: ErrorCode(error_type, value),
            requests: parameters.filter_map(|object| Some(Srp::read(object.body)?.id)).collect(),
            proposal: open.map(|[_, keepalive, dead_timer, _]| (keepalive, dead_timer)),
        })
    }
}

fn first_word(objects: &[Object<'_>], class: u8) -> Option<[u8; 4]> {
    objects.iter().find(|object| object.class == class)?.body.first_chunk().copied()
}
