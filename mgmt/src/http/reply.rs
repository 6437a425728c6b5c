//! Replies, and failures as `application/problem+json` (RFC 9457).

use std::convert::Infallible;
use std::fmt::Display;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{Response, StatusCode};
use seam_config::{Problem, Problems};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::limits::LISTED_ERRORS;

/// The body of a reply.
pub(crate) enum Body {
    Whole(Option<Bytes>),
    Stream(mpsc::Receiver<Bytes>),
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let next = match self.get_mut() {
            Self::Whole(bytes) => Poll::Ready(bytes.take()),
            Self::Stream(pieces) => pieces.poll_recv(context),
        };
        next.map(|bytes| bytes.map(Frame::data).map(Ok))
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.as_ref().map_or(0, Bytes::len) as u64),
            Self::Stream(_) => SizeHint::default(),
        }
    }
}

/// A reply.
pub(crate) struct Reply(pub Response<Body>);

impl Reply {
    pub fn whole(content_type: &str, bytes: impl Into<Bytes>) -> Self {
        Self::new(content_type, Body::Whole(Some(bytes.into())))
    }

    pub fn stream(content_type: &str, pieces: mpsc::Receiver<Bytes>) -> Self {
        Self::new(content_type, Body::Stream(pieces))
    }

    pub fn json(value: &impl Serialize) -> Self {
        let mut text = serde_json::to_vec(value).expect("replies have only text for keys");
        text.push(b'\n');
        Self::whole("application/json", text)
    }

    pub fn with(mut self, name: HeaderName, value: &str) -> Self {
        let value = HeaderValue::from_str(value).expect("headers hold no text from a user");
        self.0.headers_mut().insert(name, value);
        self
    }

    fn new(content_type: &str, body: Body) -> Self {
        Self(Response::new(body))
            .with(header::CONTENT_TYPE, content_type)
            .with(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
    }
}

/// Why a request was refused.
#[derive(Debug)]
pub(crate) struct Failure {
    status: StatusCode,
    detail: String,
    errors: Vec<Problem>,
    header: Option<Box<(HeaderName, String)>>,
}

impl Failure {
    pub fn new(status: StatusCode, detail: impl Display) -> Self {
        Self { status, detail: detail.to_string(), errors: Vec::new(), header: None }
    }

    pub fn bad_request(detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    /// A failure that lists keys and their causes.
    pub fn of(status: StatusCode, Problems(mut errors): Problems) -> Self {
        let first = errors.first().map(Problem::to_string).unwrap_or_default();
        let detail = match errors.len() {
            0 | 1 => first,
            all => format!("{first} (and {} more)", all - 1),
        };
        errors.truncate(LISTED_ERRORS);
        Self { errors, ..Self::new(status, detail) }
    }

    pub fn with(self, name: HeaderName, value: impl Into<String>) -> Self {
        Self { header: Some(Box::new((name, value.into()))), ..self }
    }

    /// The JSON Schema of the body.
    pub fn schema() -> Value {
        let (text, number) = (json!({ "type": "string" }), json!({ "type": "integer" }));
        let error = json!({
            "type": "object",
            "properties": { "key": text, "cause": text, "line": number },
            "required": ["key", "cause"],
        });
        json!({
            "type": "object",
            "properties": {
                "title": text,
                "status": number,
                "detail": text,
                "errors": { "type": "array", "items": error },
            },
            "required": ["title", "status", "detail"],
        })
    }
}

impl From<Problems> for Failure {
    fn from(problems: Problems) -> Self {
        Self::of(StatusCode::UNPROCESSABLE_ENTITY, problems)
    }
}

impl From<Failure> for Reply {
    fn from(Failure { status, detail, errors, header }: Failure) -> Self {
        let title = status.canonical_reason();
        let mut body = json!({ "title": title, "status": status.as_u16(), "detail": detail });
        if !errors.is_empty() {
            body["errors"] = json!(errors);
        }
        let mut reply = Self::json(&body).with(header::CONTENT_TYPE, "application/problem+json");
        *reply.0.status_mut() = status;
        header.into_iter().fold(reply, |reply, header| reply.with(header.0, &header.1))
    }
}
