//! A whole configuration that is known to be valid, and changes to it.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use serde_json::Value;

use crate::entry::GIVEN_TWICE;
use crate::setting::table;
use crate::{At, Entry, Key, Problems, Report, Setting, Settings, Table, check};

/// A valid configuration.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Config {
    settings: Arc<Settings>,
    entries: BTreeMap<Key, Arc<Entry>>,
}

/// A difference between two configurations.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Change {
    /// The new settings, if they differ.
    pub settings: Option<Arc<Settings>>,
    /// Entries to set, or with `None` to remove.
    pub entries: Vec<(Key, Option<Arc<Entry>>)>,
}

impl Config {
    /// Reads and checks a configuration in its JSON form.
    pub fn from_json(document: &Value) -> Result<Self, Problems> {
        Self::assemble(document, Vec::new(), Report::default())
    }

    /// Reads `document`, adds the `entries` that were read apart from it, and checks the whole.
    pub(crate) fn assemble(
        document: &Value,
        mut entries: Vec<(Key, Arc<Entry>)>,
        report: Report,
    ) -> Result<Self, Problems> {
        let settings = Settings::decode(document, report.root()).unwrap_or_default();
        for table in tables_of(&settings) {
            let place = table.place();
            if let Some(value) = place.iter().try_fold(document, |value, key| value.get(key)) {
                let locate = || place.iter().copied().collect();
                read_table(&table, value, report.at(&locate), &mut entries);
            }
        }
        entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        for pair in entries.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
            report.at(&|| pair[0].0.path()).error(GIVEN_TWICE);
        }
        let config = Self { settings: Arc::new(settings), entries: entries.into_iter().collect() };
        check::everything(&config, &report);
        report.finish().map(|()| config)
    }

    /// The small, named parts.
    pub fn settings(&self) -> &Arc<Settings> {
        &self.settings
    }

    /// The routes, labels and SIDs.
    pub fn entries(&self) -> &BTreeMap<Key, Arc<Entry>> {
        &self.entries
    }

    /// The configuration in its JSON form.
    pub fn to_json(&self) -> Value {
        let mut document = self.settings.encode();
        for table in tables_of(&self.settings) {
            let mut entries = self.entries.range(table.keys()).peekable();
            if entries.peek().is_some() {
                let slot = table.place().into_iter().fold(&mut document, |at, key| &mut at[key]);
                *slot = entries.map(|(key, entry)| (key.to_string(), entry.encode())).collect();
            }
        }
        document
    }

    /// The JSON Schema of a configuration.
    pub fn schema() -> Value {
        let mut schema = Settings::schema();
        let keys = &mut schema["properties"];
        keys["routes"] = Table::Routes(None).schema();
        keys["labels"] = Table::Labels(None).schema();
        keys["sids"] = Table::Sids.schema();
        keys["vrfs"]["additionalProperties"]["properties"]["routes"] = keys["routes"].clone();
        keys["bridges"]["additionalProperties"]["properties"]["macs"] = keys["routes"].clone();
        schema
    }

    /// Applies `change` if the result is valid, and returns the change that undoes it.
    ///
    /// This takes time in proportion to the change, unless it takes away settings that entries
    /// may rely on: then every entry is checked again.
    pub fn apply(&mut self, change: &Change) -> Result<Change, Problems> {
        let undo = self.apply_unchecked(change);
        let report = Report::default();
        check::changed(self, &undo, &report);
        report.finish().inspect_err(|_| drop(self.apply_unchecked(&undo)))?;
        Ok(undo)
    }

    /// Applies a change that is known to give a valid result, such as the undoing of the last.
    pub fn apply_unchecked(&mut self, change: &Change) -> Change {
        let settings = change.settings.clone().map(|new| mem::replace(&mut self.settings, new));
        let swap = |(key, entry): &(Key, Option<Arc<Entry>>)| match entry {
            Some(entry) => (key.clone(), self.entries.insert(key.clone(), entry.clone())),
            None => (key.clone(), self.entries.remove(key)),
        };
        let mut entries: Vec<_> = change.entries.iter().map(swap).collect();
        entries.reverse();
        Change { settings, entries }
    }

    /// The change that turns this configuration into `other`.
    pub fn diff(&self, other: &Self) -> Change {
        let gone = self.entries.keys().filter(|key| !other.entries.contains_key(key));
        let new = other.entries.iter().filter(|(key, entry)| self.entries.get(key) != Some(entry));
        Change {
            settings: (self.settings != other.settings).then(|| other.settings.clone()),
            entries: new
                .map(|(key, entry)| (key.clone(), Some(entry.clone())))
                .chain(gone.map(|key| (key.clone(), None)))
                .collect(),
        }
    }
}

pub(crate) fn tables_of(settings: &Settings) -> impl Iterator<Item = Table> + '_ {
    let vrfs = settings.vrfs.keys().cloned().map(Some).map(Table::Routes);
    let label_tables = settings.label_tables.keys().cloned().map(Some).map(Table::Labels);
    [Table::Routes(None), Table::Labels(None), Table::Sids]
        .into_iter()
        .chain(vrfs)
        .chain(label_tables)
        .chain(settings.bridges.keys().cloned().map(Table::Macs))
}

fn read_table(kind: &Table, value: &Value, at: At<'_>, entries: &mut Vec<(Key, Arc<Entry>)>) {
    for (text, value) in table(value, at).into_iter().flatten() {
        let key = kind.key(text).map_err(|cause| at.key(text).error(cause));
        let name = key.as_ref().map_or_else(|()| text.clone(), Key::to_string);
        if let (Some(entry), Ok(key)) = (kind.decode(value, at.key(&name)), key) {
            entries.push((key, Arc::new(entry)));
        }
    }
}
