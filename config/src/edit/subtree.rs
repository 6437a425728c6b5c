//! A part of the tree that is written out entry by entry.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use super::holds_tables;
use crate::merge::spelling_in;
use crate::{Config, Setting, Settings, Table};

/// A part of a configuration, which serialises as its JSON form.
pub struct Subtree<'a>(Node<'a>);

enum Node<'a> {
    Plain(Value),
    Table(&'a Config, Table),
    /// Something with big tables below it.
    Holder(BTreeMap<String, Subtree<'a>>),
}

impl Config {
    /// What stands at `keys`, if anything does. A list's items go by their indexes.
    pub fn subtree(&self, keys: &[&str]) -> Option<Subtree<'_>> {
        let big_table = (1..=keys.len()).find_map(|n| Some((Table::at(&keys[..n])?, &keys[n..])));
        match big_table {
            Some((table, [])) => {
                self.settings().declares(&table).then_some(Subtree(Node::Table(self, table)))
            }
            Some((table, [key, rest @ ..])) => {
                let entry = self.entries().get(&table.key(key).ok()?)?;
                Some(Subtree(Node::Plain(descend(entry.encode(), rest)?)))
            }
            None => {
                let is_section = matches!(keys, [key] if Settings::KEYS.contains(key));
                let found = descend(self.settings().encode(), keys);
                Some(self.with_tables(keys, found.or(is_section.then(|| Map::new().into()))?))
            }
        }
    }

    /// Puts the big tables into `settings`, which stand at `keys`.
    fn with_tables(&self, keys: &[&str], settings: Value) -> Subtree<'_> {
        Subtree(match (Table::at(keys), settings) {
            (Some(table), _) => Node::Table(self, table),
            (None, Value::Object(mut parts)) if holds_tables(keys) => {
                for name in ["routes", "labels", "sids", "macs"] {
                    let table = Table::at(&[keys, &[name]].concat());
                    if table
                        .is_some_and(|table| self.entries().range(table.keys()).next().is_some())
                    {
                        parts.insert(name.into(), Value::Null);
                    }
                }
                let fill = |(key, part): (String, _)| {
                    let part = self.with_tables(&[keys, &[&key]].concat(), part);
                    (key, part)
                };
                Node::Holder(parts.into_iter().map(fill).collect())
            }
            (None, plain) => Node::Plain(plain),
        })
    }
}

fn descend(tree: Value, keys: &[&str]) -> Option<Value> {
    keys.iter().try_fold(tree, |value, key| match value {
        Value::Array(items) => items.into_iter().nth(key.parse().ok()?),
        Value::Object(mut table) => table.remove(&spelling_in(&table, (*key).into())),
        _ => None,
    })
}

impl Subtree<'_> {
    pub(super) fn into_list(self) -> Option<Value> {
        match self.0 {
            Node::Plain(list @ Value::Array(_)) => Some(list),
            _ => None,
        }
    }
}

impl Serialize for Subtree<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Node::Plain(value) => value.serialize(serializer),
            Node::Holder(parts) => parts.serialize(serializer),
            Node::Table(config, table) => {
                let entries = config.entries().range(table.keys());
                serializer
                    .collect_map(entries.map(|(key, entry)| (key.to_string(), entry.encode())))
            }
        }
    }
}
