//! The parts of the tree that a series of merge patches has touched.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde_json::{Map, Value};

use super::holds_tables;
use crate::document::tables_of;
use crate::entry::GIVEN_TWICE;
use crate::setting::expected;
use crate::{Change, Config, Key, Report, Setting, Settings, Table, merge, nest};

pub(super) struct Draft<'a> {
    config: &'a Config,
    report: &'a Report,
    settings: Option<Value>,
    /// Null stands for an entry that is removed.
    entries: BTreeMap<Key, Value>,
}

impl<'a> Draft<'a> {
    pub fn new(config: &'a Config, report: &'a Report) -> Self {
        Self { config, report, settings: None, entries: BTreeMap::new() }
    }

    /// Applies `patch` to the subtree at `keys`, which do not lead into a big table.
    pub fn merge(&mut self, keys: &[&str], patch: Value) {
        match (Table::at(keys), patch) {
            (_, Value::Null) => {
                self.clear_tables_under(keys);
                self.merge_settings(keys, Value::Null);
            }
            (Some(table), Value::Object(entries)) => self.merge_table(&table, entries),
            (Some(_), other) => {
                expected::<()>(
                    "a table",
                    &other,
                    self.report.at(&|| keys.iter().copied().collect()),
                );
            }
            (None, Value::Object(parts)) if holds_tables(keys) && !parts.is_empty() => {
                for (key, part) in parts {
                    self.merge(&[keys, &[&key]].concat(), part);
                }
            }
            (None, patch) => self.merge_settings(keys, patch),
        }
    }

    /// Reads what was touched, and leaves out what is as it was.
    pub fn finish(self) -> Change {
        let Self { config, report, settings, entries } = self;
        let settings = settings.and_then(|tree| Settings::decode(&tree, report.root()));
        let decode = |(key, value): (Key, Value)| {
            let entry = match value {
                Value::Null => None,
                value => key.table().decode(&value, report.at(&|| key.path())).map(Arc::new),
            };
            (key, entry)
        };
        let entries = entries.into_iter().map(decode);
        Change {
            settings: settings.filter(|new| *new != **config.settings()).map(Arc::new),
            entries: entries
                .filter(|(key, new)| config.entries().get(key) != new.as_ref())
                .collect(),
        }
    }

    fn merge_settings(&mut self, keys: &[&str], patch: Value) {
        let tree = self.settings.get_or_insert_with(|| self.config.settings().encode());
        merge(tree, nest(keys, patch));
    }

    fn clear_tables_under(&mut self, keys: &[&str]) {
        let tables = tables_of(self.config.settings());
        for table in tables.filter(|table| table.place().starts_with(keys)) {
            let entries = self.config.entries().range(table.keys());
            self.entries.extend(entries.map(|(key, _)| (key.clone(), Value::Null)));
        }
    }

    fn merge_table(&mut self, table: &Table, patches: Map<String, Value>) {
        if self.settings.is_some() || !self.config.settings().declares(table) {
            self.merge_settings(&table.place(), Map::new().into());
        }
        let mut seen = BTreeSet::new();
        for (text, patch) in patches {
            let unique = |key: Key| seen.insert(key.clone()).then_some(key).ok_or(GIVEN_TWICE);
            match table.key(&text).map(unique) {
                Ok(Ok(key)) => self.merge_entry(key, patch),
                Ok(Err(cause)) => self.refuse(table, &text, cause),
                Err(cause) => self.refuse(table, &text, &cause),
            }
        }
    }

    fn merge_entry(&mut self, key: Key, patch: Value) {
        let current = |key: &Key| self.config.entries().get(key).map(|entry| entry.encode()).into();
        merge(self.entries.entry(key).or_insert_with_key(current), patch);
    }

    fn refuse(&self, table: &Table, key: &str, cause: &str) {
        self.report.at(&|| table.place().into_iter().chain([key]).collect()).error(cause);
    }
}
