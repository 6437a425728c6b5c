//! One operation of the API. Routing, access, query checks and OpenAPI all follow from it.

use hyper::Method;
use serde_json::{Value, json};

use crate::App;
use crate::http::{Call, Failure, Need, Reply, limits};

/// Stands in a path for any number of keys.
pub(super) const KEYS: &str = "{keys}";

type Handler = Box<dyn Fn(&App, &Call) -> Result<Reply, Failure> + Send + Sync>;

pub(super) struct Operation {
    pub method: Method,
    pub path: String,
    pub summary: &'static str,
    pub need: Need,
    pub parameters: Vec<Parameter>,
    /// The schema of the body that it takes, and the most bytes that this may have.
    pub body: Option<(Value, usize)>,
    /// The media type and the schema of what it gives.
    pub reply: (&'static str, Value),
    pub handler: Handler,
}

/// A query parameter or a header.
pub(super) struct Parameter {
    pub name: &'static str,
    pub place: &'static str,
    pub about: String,
    pub schema: Value,
}

impl Operation {
    /// An operation that gives a JSON object. Any method but GET needs the right to write.
    pub fn new(
        method: Method,
        path: impl Into<String>,
        summary: &'static str,
        handler: impl Fn(&App, &Call) -> Result<Reply, Failure> + Send + Sync + 'static,
    ) -> Self {
        Self {
            need: if method == Method::GET { Need::Read } else { Need::Write },
            method,
            path: path.into(),
            summary,
            parameters: Vec::new(),
            body: None,
            reply: ("application/json", json!({ "type": "object" })),
            handler: Box::new(handler),
        }
    }

    pub fn needs(self, need: Need) -> Self {
        Self { need, ..self }
    }

    pub fn query(mut self, name: &'static str, about: impl Into<String>, schema: Value) -> Self {
        self.parameters.push(Parameter { name, place: "query", about: about.into(), schema });
        self
    }

    pub fn header(mut self, name: &'static str, about: &str) -> Self {
        let schema = json!({ "type": "string" });
        self.parameters.push(Parameter { name, place: "header", about: about.into(), schema });
        self
    }

    pub fn takes(self, schema: Value) -> Self {
        Self { body: Some((schema, limits::SMALL_BODY_BYTES)), ..self }
    }

    pub fn gives(self, schema: Value) -> Self {
        Self { reply: (self.reply.0, schema), ..self }
    }

    pub fn is_at(&self, path: &[String]) -> bool {
        let mut segments = path.iter();
        for wanted in self.path.split('/').skip(1) {
            match segments.next() {
                Some(_) if wanted == KEYS => return true,
                Some(segment) if segment == wanted => {}
                _ => return false,
            }
        }
        segments.next().is_none()
    }

    /// Refuses a parameter that it does not take: a misspelt `dry_run` must not make the change.
    pub fn check_query(&self, call: &Call) -> Result<(), Failure> {
        let in_query = self.parameters.iter().filter(|parameter| parameter.place == "query");
        let known: Vec<_> = in_query.map(|parameter| parameter.name).collect();
        let Some(name) = call.query.keys().find(|name| !known.contains(&name.as_str())) else {
            return Ok(());
        };
        let hint = match seam_config::near_miss(name, known.iter().copied()) {
            hint if hint.is_empty() && !known.is_empty() => {
                format!("; it takes {}", known.join(", "))
            }
            hint => hint,
        };
        Err(Failure::bad_request(format_args!("{name}: unknown parameter{hint}")))
    }
}

/// The schema of a whole number in a range.
pub(super) fn within(range: std::ops::RangeInclusive<u64>) -> Value {
    json!({ "type": "integer", "minimum": range.start(), "maximum": range.end() })
}

/// The schema of an object that always has these properties.
pub(super) fn object(properties: Value) -> Value {
    let required: Vec<_> = properties.as_object().into_iter().flat_map(|all| all.keys()).collect();
    json!({ "type": "object", "required": required, "properties": properties })
}

/// The schema of a list.
pub(super) fn list(items: Value) -> Value {
    json!({ "type": "array", "items": items })
}
