//! JSON merge patches (RFC 7396), and the differences between trees.

use std::net::IpAddr;

use serde::Serialize;
use serde_json::{Map, Value};

use crate::KeyPath;

/// Applies a merge patch.
pub fn merge(target: &mut Value, patch: Value) {
    let Value::Object(patch) = patch else {
        *target = patch;
        return;
    };
    let mut table = match target.take() {
        Value::Object(table) => table,
        _ => Map::new(),
    };
    for (key, value) in patch {
        let key = spelling_in(&table, key);
        if value.is_null() {
            table.remove(&key);
        } else {
            merge(table.entry(key).or_insert(Value::Null), value);
        }
    }
    *target = table.into();
}

/// The way that `table` spells `key`: an IPv6 address has many spellings.
pub(crate) fn spelling_in(table: &Map<String, Value>, key: String) -> String {
    match key.parse::<IpAddr>().map(|address| address.to_string()) {
        Ok(usual) if !table.contains_key(&key) && table.contains_key(&usual) => usual,
        _ => key,
    }
}

/// The merge patch that puts `value` at `keys`.
pub fn nest(keys: &[&str], value: Value) -> Value {
    keys.iter().rfold(value, |value, key| [(*key, value)].into_iter().collect())
}

/// The smallest merge patch that turns the table `old` into the table `new`.
pub fn patch_between(old: &Value, new: &Value) -> Value {
    let (Value::Object(old), Value::Object(new)) = (old, new) else { return new.clone() };
    let changed = changed_keys(old, new);
    changed.map(|(key, old, new)| (key, patch_between(old, new))).collect()
}

/// The keys whose values differ, with null for a value that is absent.
fn changed_keys<'a>(
    old: &'a Map<String, Value>,
    new: &'a Map<String, Value>,
) -> impl Iterator<Item = (&'a str, &'a Value, &'a Value)> {
    let value = |table: &'a Map<_, _>, key: &str| table.get(key).unwrap_or(&Value::Null);
    let keys = old.keys().chain(new.keys().filter(|key| !old.contains_key(*key)));
    let values = keys.map(move |key| (key.as_str(), value(old, key), value(new, key)));
    values.filter(|(_, old, new)| old != new)
}

/// One key whose value differs between two configurations.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Difference {
    /// The key.
    pub key: KeyPath,
    /// Its value before; null if it had none.
    pub old: Value,
    /// Its value after; null if it has none.
    pub new: Value,
}

impl Difference {
    /// The deepest keys at which two trees differ. They stand at `keys`.
    pub fn between(keys: &[&str], old: &Value, new: &Value) -> Vec<Self> {
        match (old, new) {
            (Value::Object(old), Value::Object(new)) => changed_keys(old, new)
                .flat_map(|(key, old, new)| Self::between(&[keys, &[key]].concat(), old, new))
                .collect(),
            _ if old == new => Vec::new(),
            _ => {
                let key = keys.iter().copied().collect();
                vec![Self { key, old: old.clone(), new: new.clone() }]
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_examples_of_rfc_7396_appendix_a() {
        let cases = json!([
            [{"a": "b"}, {"a": "c"}, {"a": "c"}],
            [{"a": "b"}, {"b": "c"}, {"a": "b", "b": "c"}],
            [{"a": "b", "b": "c"}, {"a": null}, {"b": "c"}],
            [{"a": ["b"]}, {"a": "c"}, {"a": "c"}],
            [{"a": {"b": "c"}}, {"a": {"b": "d", "c": null}}, {"a": {"b": "d"}}],
            [{"a": [{"b": "c"}]}, {"a": [1]}, {"a": [1]}],
            [{"a": "b"}, ["c"], ["c"]],
            [{"a": "foo"}, null, null],
            [[1, 2], {"a": "b", "c": null}, {"a": "b"}],
            [{}, {"a": {"bb": {"ccc": null}}}, {"a": {"bb": {}}}],
        ]);
        for case in cases.as_array().unwrap() {
            for patch in [case[1].clone(), patch_between(&case[0], &case[2])] {
                let mut target = case[0].clone();
                merge(&mut target, patch);
                assert_eq!(target, case[2], "{case}");
            }
        }
    }
}
