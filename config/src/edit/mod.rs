//! Reading and editing a configuration by the keys of its JSON tree.
//!
//! The tree is never built whole, so the cost follows the part that is read or changed.

mod draft;
mod restart;
mod subtree;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use serde_json::Value;

use self::draft::Draft;
pub use self::subtree::Subtree;
use crate::{At, Change, Config, Difference, Entry, Problems, Report, Setting, merge, nest};

/// What to do to a subtree.
#[derive(Clone, Debug)]
pub enum Edit {
    /// Replace it.
    Put(Value),
    /// Apply a merge patch to it. Null deletes it.
    Patch(Value),
}

impl Config {
    /// The change that makes `edit` at `keys`. Its values are checked, and [`apply`](Self::apply)
    /// checks the rest.
    pub fn edit(&self, keys: &[&str], edit: Edit) -> Result<Change, Problems> {
        let report = Report::default();
        let locate = || keys.iter().copied().collect();
        if let Edit::Put(value) = &edit {
            refuse_nulls(value, report.at(&locate));
        }
        let mut draft = Draft::new(self, &report);
        let (keys, edit) = match self.enclosing_list(keys) {
            Some((depth, mut list)) => {
                edit_within(&mut list, &keys[depth..], edit, report.at(&locate));
                (&keys[..depth], Edit::Put(list))
            }
            None => (keys, edit),
        };
        if matches!(edit, Edit::Put(_)) {
            draft.merge(&[], nest(keys, Value::Null));
        }
        let (Edit::Put(value) | Edit::Patch(value)) = edit;
        draft.merge(&[], nest(keys, value));
        let change = draft.finish();
        report.finish().map(|()| change).map_err(|mut problems| {
            // Both patches of a `Put` meet a bad key.
            problems.0.dedup();
            problems
        })
    }

    /// What `change` would alter, key by key. An entry counts as one value.
    pub fn differences(&self, change: &Change) -> Vec<Difference> {
        let mut found = change.settings.as_ref().map_or_else(Vec::new, |new| {
            Difference::between(&[], &self.settings().encode(), &new.encode())
        });
        let encode = |entry: Option<&Arc<Entry>>| entry.map_or(Value::Null, |entry| entry.encode());
        found.extend(change.entries.iter().map(|(key, new)| Difference {
            key: key.path(),
            old: encode(self.entries().get(key)),
            new: encode(new.as_ref()),
        }));
        found
    }

    /// The outermost list that `keys` lead into, with its depth. A merge patch cannot reach there.
    fn enclosing_list(&self, keys: &[&str]) -> Option<(usize, Value)> {
        let mut indexes = (0..keys.len()).filter(|depth| keys[*depth].parse::<usize>().is_ok());
        indexes.find_map(|depth| Some((depth, self.subtree(&keys[..depth])?.into_list()?)))
    }
}

/// Makes `edit` at `keys` below `target`. The index just past a list's end appends to it.
fn edit_within(target: &mut Value, keys: &[&str], edit: Edit, at: At<'_>) {
    match (keys, target, edit) {
        ([], target, Edit::Put(value)) => *target = value,
        ([], target, Edit::Patch(patch)) => merge(target, patch),
        ([index, rest @ ..], Value::Array(items), edit) => {
            let Some(index) = index.parse::<usize>().ok().filter(|index| *index <= items.len())
            else {
                return at.error(format_args!("the list has only {} items", items.len()));
            };
            items.resize(items.len().max(index + 1), Value::Null);
            edit_within(&mut items[index], rest, edit, at);
            items.retain(|item| !item.is_null());
        }
        ([key, rest @ ..], target, edit) => {
            let mut value = target.get_mut(key).map(Value::take).unwrap_or_default();
            edit_within(&mut value, rest, edit, at);
            merge(target, nest(&[key], value));
        }
    }
}

fn refuse_nulls(value: &Value, at: At<'_>) {
    if value.is_null() {
        at.error("null is not a value; it deletes a key only in a merge patch");
    }
    for (key, value) in value.as_object().into_iter().flatten() {
        refuse_nulls(value, at.key(key));
    }
}

/// Whether big tables can stand below these keys.
fn holds_tables(keys: &[&str]) -> bool {
    matches!(keys, [] | ["vrfs" | "bridges" | "label_tables"] | ["vrfs" | "bridges", _])
}
