//! Reading a request: its path, its query and its body, each within its limits.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::{Body, Incoming};
use hyper::header::{self, HeaderMap};
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use seam_config::{Problems, decode_text, toml_to_json};
use serde_json::Value;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout_at};

use super::{Failure, limits};

const TOML: &str = "application/toml";
/// A browser sends none of these to another origin without asking first.
pub(crate) const BODY_TYPES: [&str; 3] = ["application/json", "application/merge-patch+json", TOML];

/// What is left of the memory for bodies, in bytes.
static BUFFERS: Semaphore = Semaphore::const_new(limits::BUFFERED_BYTES);

/// A request.
pub(crate) struct Call {
    /// The segments of the path, decoded.
    pub path: Vec<String>,
    pub query: BTreeMap<String, String>,
    pub head: Parts,
    body: Vec<u8>,
    buffers: Option<SemaphorePermit<'static>>,
}

impl Call {
    pub fn new(head: Parts) -> Result<Self, Failure> {
        let segments = head.uri.path().split('/').skip(1);
        let path = segments.map(|text| percent_decode_str(text).decode_utf8().map(String::from));
        let path: Vec<_> = path
            .collect::<Result<_, _>>()
            .map_err(|_| Failure::bad_request("the path is not valid UTF-8"))?;
        if path.len() > limits::NESTING {
            return Err(too_deep());
        }
        let mut query = BTreeMap::new();
        for (name, value) in form_urlencoded::parse(head.uri.query().unwrap_or("").as_bytes()) {
            if query.insert(name.to_string(), value.into_owned()).is_some() {
                return Err(Failure::bad_request(format_args!("{name}: is given twice")));
            }
        }
        Ok(Self { path, query, head, body: Vec::new(), buffers: None })
    }

    /// Takes in a body of at most `limit` bytes.
    pub async fn receive(&mut self, mut body: Incoming, limit: usize) -> Result<(), Failure> {
        if !BODY_TYPES.contains(&content_type(&self.head.headers).as_str()) {
            let detail = format!("Content-Type must be one of {}", BODY_TYPES.join(", "));
            return Err(Failure::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
        }
        let deadline = Instant::now() + limits::BODY_TIME;
        loop {
            if body.size_hint().lower().saturating_add(self.body.len() as u64) > limit as u64 {
                let detail = format!("the body is over the limit of {limit} bytes");
                return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, detail));
            }
            let next = timeout_at(deadline.min(Instant::now() + limits::READ_TIME), body.frame());
            let slow = |_| Failure::new(StatusCode::REQUEST_TIMEOUT, "the body comes too slowly");
            let Some(frame) = next.await.map_err(slow)? else { return Ok(()) };
            self.buffer(&frame.map_err(Failure::bad_request)?.into_data().unwrap_or_default())?;
        }
    }

    fn buffer(&mut self, piece: &[u8]) -> Result<(), Failure> {
        let permit = BUFFERS.try_acquire_many(piece.len() as u32).map_err(|_| {
            Failure::new(StatusCode::SERVICE_UNAVAILABLE, "too many large requests are under way")
                .with(header::RETRY_AFTER, "1")
        })?;
        match &mut self.buffers {
            Some(held) => held.merge(permit),
            none => *none = Some(permit),
        }
        self.body.extend_from_slice(piece);
        Ok(())
    }

    /// Whether handling it takes a lot of memory.
    pub fn is_large(&self) -> bool {
        self.body.len() > 1 << 20
    }

    /// The body, if it is TOML.
    pub fn toml(&self) -> Option<&[u8]> {
        (content_type(&self.head.headers) == TOML).then_some(&self.body)
    }

    /// The body as a JSON tree.
    pub fn document(&self) -> Result<Value, Failure> {
        let malformed = |problems: Problems| Failure::of(StatusCode::BAD_REQUEST, problems);
        let text = decode_text(&self.body).map_err(malformed)?;
        if text.matches('{').count() > limits::TABLES {
            let detail = format!("the body is over the limit of {} tables", limits::TABLES);
            return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, detail));
        }
        let document = match self.toml() {
            Some(_) => toml_to_json(&text).map_err(malformed)?,
            None => serde_json::from_str(&text).map_err(|error| match error.to_string() {
                cause if cause.starts_with("recursion limit") => too_deep(),
                cause => Failure::bad_request(format_args!("the body is not JSON: {cause}")),
            })?,
        };
        if depth(&document) > limits::NESTING { Err(too_deep()) } else { Ok(document) }
    }

    /// A query parameter that is true or false. Its name alone means true.
    pub fn flag(&self, name: &str) -> Result<bool, Failure> {
        match self.query.get(name).map(String::as_str) {
            None | Some("false") => Ok(false),
            Some("" | "true") => Ok(true),
            Some(_) => Err(Failure::bad_request(format_args!("{name}: expected true or false"))),
        }
    }

    /// A query parameter that is a number.
    pub fn number(&self, name: &str, range: RangeInclusive<u64>) -> Result<Option<u64>, Failure> {
        let parse = |text: &String| {
            text.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
                let (min, max) = (range.start(), range.end());
                Failure::bad_request(format_args!("{name}: expected a number from {min} to {max}"))
            })
        };
        self.query.get(name).map(parse).transpose()
    }
}

fn content_type(headers: &HeaderMap) -> String {
    let value = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    value.and_then(|value| value.split(';').next()).unwrap_or("").trim().to_ascii_lowercase()
}

/// Both parsers bound the depth well before this could overflow the stack.
fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(table) => 1 + table.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

fn too_deep() -> Failure {
    Failure::bad_request(format_args!("nesting is over the limit of {} levels", limits::NESTING))
}
