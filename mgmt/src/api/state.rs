//! The state tables, page by page.

use std::ops::RangeInclusive;

use hyper::Method;
use seam_control::state::{Query, TABLES, Table};
use serde_json::{Value, json};

use super::operation::{Operation, list, object, within};
use crate::App;
use crate::http::{Call, Failure, Reply};

const LIMITS: RangeInclusive<u64> = 1..=10_000;
const DEFAULT_LIMIT: u64 = 1000;

pub(super) fn operations() -> Vec<Operation> {
    let index = Operation::new(Method::GET, "/v1/state", "The state tables", |_, _| {
        let describe = |table: &Table| json!({ "table": table.name, "about": table.about });
        let items: Value = TABLES.iter().map(describe).collect();
        Ok(Reply::json(&json!({ "columns": ["table", "about"], "items": items, "next": null })))
    });
    let text = json!({ "type": "string" });
    let index = index.gives(page_schema(object(json!({ "table": text, "about": text }))));
    TABLES.iter().map(operation).chain([index]).collect()
}

fn operation(table: &'static Table) -> Operation {
    let (path, text) = (format!("/v1/state/{}", table.name), json!({ "type": "string" }));
    let operation =
        Operation::new(Method::GET, path, table.about, |app, call| read(app, call, table))
            .query("limit", format!("The most rows; by default {DEFAULT_LIMIT}"), within(LIMITS))
            .query("after", "The `next` of the page before", text.clone())
            .gives(page_schema((table.schema)()));
    table.columns.iter().fold(operation, |operation, column| {
        operation.query(column, format!("Only rows with this `{column}`"), text.clone())
    })
}

fn page_schema(row: Value) -> Value {
    let (columns, next) =
        (list(json!({ "type": "string" })), json!({ "type": ["string", "null"] }));
    object(json!({ "columns": columns, "items": list(row), "next": next }))
}

fn read(app: &App, call: &Call, table: &Table) -> Result<Reply, Failure> {
    let limit = call.number("limit", LIMITS)?.unwrap_or(DEFAULT_LIMIT) as usize;
    let mut filters = call.query.clone();
    filters.remove("limit");
    let query = Query { after: filters.remove("after"), limit, filters };
    let (items, next) = table.read(app.router()?, query).map_err(Failure::bad_request)?;
    Ok(Reply::json(&json!({ "columns": table.columns, "items": items, "next": next })))
}
