//! Filtering a table's rows and cutting them into pages.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use serde_json::{Value, json};

use super::{Cell, Row};

/// Which rows of a table are wanted.
#[derive(Debug)]
pub struct Query {
    /// The value that each of these columns must have.
    pub filters: BTreeMap<String, String>,
    /// The cursor that the page before ended with.
    pub after: Option<String>,
    /// The most rows: at least one.
    pub limit: usize,
}

/// A cursor that no page of this table ended with.
#[derive(Debug, thiserror::Error)]
#[error("after: expected the \"next\" of a page of this table")]
pub struct BadCursor;

/// The rows that answer a query, as they are gathered.
pub struct Page {
    pub(super) query: Query,
    pub(super) rows: Vec<Value>,
    last: Option<String>,
    /// The cursor of the last row, if more rows follow.
    pub(super) next: Option<String>,
}

impl Page {
    pub(super) fn new(query: Query) -> Self {
        Self { query, rows: Vec::new(), last: None, next: None }
    }

    /// Takes all the rows of a small table, in their order. A row's position is its cursor.
    pub(super) fn fill(
        &mut self,
        rows: impl IntoIterator<Item = impl Row>,
    ) -> Result<(), BadCursor> {
        let seen = self.query.after.as_deref().map_or(Ok(0), str::parse).map_err(|_| BadCursor)?;
        let mut rows = rows.into_iter().zip(1_usize..).skip(seen);
        rows.all(|(row, position)| self.offer(&row, || position.to_string()));
        Ok(())
    }

    /// Whether a row with this in `column` can be wanted.
    pub(super) fn admits(&self, column: &str, cell: impl Cell) -> bool {
        self.query.filters.get(column).is_none_or(|wanted| matches(&json!(cell), wanted))
    }

    /// Takes one row of a table that starts itself after `query.after`. Says whether to go on.
    pub(super) fn offer(&mut self, row: &impl Row, cursor: impl FnOnce() -> String) -> bool {
        let row = json!(row);
        if !self.query.filters.iter().all(|(column, wanted)| matches(&row[column], wanted)) {
            return true;
        }
        if self.rows.len() == self.query.limit {
            self.next = self.last.clone();
            return false;
        }
        self.rows.push(row);
        self.last = (self.rows.len() == self.query.limit).then(cursor);
        true
    }
}

/// Whether `cell` is `wanted` or holds it. A prefix holds the addresses that it covers.
fn matches(cell: &Value, wanted: &str) -> bool {
    match cell {
        Value::Null => wanted.is_empty(),
        Value::Array(items) => items.iter().any(|item| matches(item, wanted)),
        Value::Object(fields) => fields.values().any(|field| matches(field, wanted)),
        Value::String(text) if text == wanted => true,
        Value::String(text) => match (wanted.parse::<IpAddr>(), wanted.parse::<IpNet>()) {
            (Ok(address), _) => prefix(text).is_some_and(|prefix| prefix.contains(&address)),
            (_, Ok(wanted)) => prefix(text) == Some(wanted),
            _ => false,
        },
        other => wanted.parse::<Value>().is_ok_and(|wanted| wanted == *other),
    }
}

fn prefix(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_matches_values_items_and_covering_prefixes() {
        let cases = [
            (json!(100), "100", "10"),
            (json!(false), "false", "true"),
            (json!(null), "", "red"),
            (json!("red"), "red", "re"),
            (json!("10.0.0.0/8"), "10.1.2.3", "10.1.0.0/16"),
            (json!("2001:db8::1"), "2001:DB8:0::1", "2001:db8::2"),
            (json!([{ "labels": [16, 17] }]), "17", "labels"),
        ];
        for (cell, hit, miss) in cases {
            assert!(matches(&cell, hit) && !matches(&cell, miss), "{cell}");
        }
    }
}
