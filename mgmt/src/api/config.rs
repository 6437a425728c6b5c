//! Reading and changing the configuration.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use hyper::{Method, StatusCode, header};
use seam_config::{Change, Config, Edit, KeyPath};
use serde_json::{Value, json};
use tracing::info;

use super::operation::{KEYS, Operation, list, object, within};
use crate::http::{Call, Failure, Reply, limits};
use crate::running::{Refusal, Running};
use crate::{App, forward_to};

pub(super) const ROOT: &str = "/v1/config";
const CONFIRM_SECONDS: RangeInclusive<u64> = 1..=86_400;

/// Works out the change that a request asks for.
type Plan = fn(&Running, &Call) -> Result<Change, Failure>;

pub(super) fn operations() -> Vec<Operation> {
    let mut operations = Vec::new();
    for path in [ROOT.to_owned(), format!("{ROOT}/{KEYS}")] {
        let with_body = |operation| Operation {
            body: Some((json!({ "type": "object" }), limits::BODY_BYTES)),
            ..operation
        };
        operations.extend([
            Operation::new(Method::GET, &path, "Read the configuration", get),
            with_body(changing(Method::PUT, &path, "Replace the configuration", put)),
            with_body(changing(Method::PATCH, &path, "Apply a JSON merge patch", patch)),
        ]);
    }
    let (confirm, overrides) = ("/v1/confirm", "/v1/overrides");
    operations.extend([
        changing(
            Method::DELETE,
            &format!("{ROOT}/{KEYS}"),
            "Delete from the configuration",
            delete,
        ),
        Operation::new(
            Method::GET,
            overrides,
            "How the configuration differs from the file",
            |app, _| Ok(Reply::json(&json!({ "difference": app.running()?.overrides() }))),
        )
        .gives(object(json!({ "difference": difference_schema() }))),
        changing(Method::DELETE, overrides, "Go back to the file", |running, _| {
            Ok(running.back_to_file())
        }),
        confirming(Method::GET, confirm, "The time left to confirm a change", |_, _| Ok(())),
        confirming(Method::POST, confirm, "Keep the unconfirmed change", |_, running| {
            Ok(running.confirm()?)
        }),
        confirming(Method::DELETE, confirm, "Roll the unconfirmed change back", |app, running| {
            Ok(running.roll_back(&forward_to(app.router()?))?)
        }),
    ]);
    operations
}

fn changing(method: Method, path: &str, summary: &'static str, plan: Plan) -> Operation {
    let mut outcome = object(json!({ "changed": { "type": "integer" } }));
    outcome["properties"]["difference"] = difference_schema();
    outcome["properties"]["confirm_within"] = json!({ "type": "integer" });
    Operation::new(method, path, summary, move |app, call| change(app, call, plan))
        .query("dry_run", "Only check, and give the difference", json!({ "type": "boolean" }))
        .query("confirm", "Roll back unless confirmed in so many seconds", within(CONFIRM_SECONDS))
        .header("If-Match", "Go ahead only if this is still the configuration's ETag")
        .gives(outcome)
}

fn confirming(
    method: Method,
    path: &str,
    summary: &'static str,
    act: fn(&App, &mut Running) -> Result<(), Failure>,
) -> Operation {
    let handler = move |app: &App, call: &Call| {
        let mut running = app.running()?;
        check_if_match(&running, call)?;
        act(app, &mut running)?;
        let left = running.time_to_confirm().map(|left| left.as_secs());
        Ok(tagged(&running, &json!({ "confirm_within": left })))
    };
    Operation::new(method, path, summary, handler)
        .header("If-Match", "Go ahead only if this is still the configuration's ETag")
        .gives(object(json!({ "confirm_within": { "type": ["integer", "null"] } })))
}

fn difference_schema() -> Value {
    list(object(json!({ "key": { "type": "string" }, "old": {}, "new": {} })))
}

fn get(app: &App, call: &Call) -> Result<Reply, Failure> {
    let running = app.running()?;
    Ok(tagged(&running, &running.config().subtree(&keys(call)).ok_or_else(|| absent(call))?))
}

fn put(running: &Running, call: &Call) -> Result<Change, Failure> {
    match (&keys(call)[..], call.toml()) {
        // The file's own reader gives each error its line, and needs far less memory.
        ([], Some(file)) => Ok(running.config().diff(&Config::from_file_bytes(file)?)),
        (keys, _) => Ok(running.config().edit(keys, Edit::Put(call.document()?))?),
    }
}

fn patch(running: &Running, call: &Call) -> Result<Change, Failure> {
    Ok(running.config().edit(&keys(call), Edit::Patch(call.document()?))?)
}

fn delete(running: &Running, call: &Call) -> Result<Change, Failure> {
    running.config().subtree(&keys(call)).ok_or_else(|| absent(call))?;
    Ok(running.config().edit(&keys(call), Edit::Patch(Value::Null))?)
}

fn change(app: &App, call: &Call, plan: Plan) -> Result<Reply, Failure> {
    let began = Instant::now();
    let (dry_run, confirm) = (call.flag("dry_run")?, call.number("confirm", CONFIRM_SECONDS)?);
    let mut running = app.running()?;
    check_if_match(&running, call)?;
    if dry_run {
        let change = plan(&running, call)?;
        running.dry_run(&change)?;
        let difference = running.config().differences(&change);
        return Ok(tagged(
            &running,
            &json!({ "changed": difference.len(), "difference": difference }),
        ));
    }
    let made = plan(&running, call).and_then(|change| {
        let changed = count_keys(running.config(), &change);
        running.change(&change, confirm.map(Duration::from_secs), &forward_to(app.router()?))?;
        Ok(changed)
    });
    app.changes.note(made.is_ok(), began.elapsed());
    let changed = made?;
    let (method, path) = (call.head.method.as_str(), call.head.uri.path());
    info!(method, path, changed, confirm, "changed the configuration");
    let outcome = match confirm {
        Some(seconds) => json!({ "changed": changed, "confirm_within": seconds }),
        None => json!({ "changed": changed }),
    };
    Ok(tagged(&running, &outcome))
}

/// The length of the difference, without writing out its entries.
fn count_keys(config: &Config, change: &Change) -> usize {
    let settings = Change { settings: change.settings.clone(), entries: Vec::new() };
    config.differences(&settings).len() + change.entries.len()
}

/// The keys that follow `/v1/config`. A slash at the end gives an empty key, which nothing has:
/// `DELETE /v1/config/labels/$UNSET` must not delete every label.
fn keys(call: &Call) -> Vec<&str> {
    call.path.iter().skip(2).map(String::as_str).collect()
}

fn absent(call: &Call) -> Failure {
    let key: KeyPath = keys(call).into_iter().collect();
    Failure::new(StatusCode::NOT_FOUND, format_args!("{key}: is not in the configuration"))
}

fn etag(running: &Running) -> String {
    format!("\"{:x}\"", running.revision())
}

fn tagged(running: &Running, value: &impl serde::Serialize) -> Reply {
    Reply::json(value).with(header::ETAG, &etag(running))
}

fn check_if_match(running: &Running, call: &Call) -> Result<(), Failure> {
    let (etag, headers) = (etag(running), call.head.headers.get_all(header::IF_MATCH));
    let lists = headers.iter().map(|value| value.to_str().unwrap_or_default());
    let mut tags = lists.flat_map(|list| list.split(',')).map(str::trim).peekable();
    if tags.peek().is_none() || tags.any(|tag| tag == "*" || tag == etag) {
        return Ok(());
    }
    let detail = "If-Match: the configuration has changed since it had this ETag";
    Err(Failure::new(StatusCode::PRECONDITION_FAILED, detail).with(header::ETAG, etag))
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid(problems) => problems.into(),
            Refusal::NeedsRestart(problems) => Self::of(StatusCode::CONFLICT, problems),
            Refusal::AwaitsConfirmation | Refusal::NothingToConfirm => {
                Self::new(StatusCode::CONFLICT, refusal)
            }
            Refusal::Store(_) => {
                tracing::error!("{refusal}");
                Self::new(StatusCode::INSUFFICIENT_STORAGE, refusal)
            }
        }
    }
}
