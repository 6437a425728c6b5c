//! The store's format. Later releases must read what this one writes.
//!
//! Version 1 has two tables from text to text, and every value is JSON:
//!
//! | Table | Key | Value |
//! | --- | --- | --- |
//! | `meta` | `format` | 1 |
//! | `meta` | `settings` | A merge patch of the file's settings |
//! | `meta` | `unconfirmed` | An [`UnconfirmedRecord`], or null |
//! | `entries` | The entry's keys as a JSON list | The entry as in the file, or null if deleted |

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, ensure};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};
use seam_config::{Key, Report, Table};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Overlay, Slot, Stored, Unconfirmed, Write};

const VERSION: u32 = 1;
pub(super) const META: TableDefinition<&str, &str> = TableDefinition::new("meta");
const ENTRIES: TableDefinition<&str, &str> = TableDefinition::new("entries");

#[derive(Serialize, Deserialize)]
struct UnconfirmedRecord {
    settings: Value,
    entries: Vec<(String, Value)>,
    deadline: SystemTime,
    granted: Duration,
}

pub(super) fn initialise(database: &Database) -> Result<()> {
    write(database, &Write { settings: Some(json!({})), ..Write::default() })
}

pub(super) fn write(database: &Database, write: &Write) -> Result<()> {
    let mut transaction = database.begin_write()?;
    // With one phase, redb takes a damaged last commit for an unfinished one, and drops it.
    transaction.set_two_phase_commit(true);
    fill(&transaction, write)?;
    Ok(transaction.commit()?)
}

fn fill(transaction: &WriteTransaction, write: &Write) -> Result<()> {
    let mut meta = transaction.open_table(META)?;
    meta.insert("format", &*VERSION.to_string())?;
    if let Some(settings) = &write.settings {
        meta.insert("settings", &*settings.to_string())?;
    }
    let unconfirmed = write.unconfirmed.as_ref().map(UnconfirmedRecord::from);
    meta.insert("unconfirmed", &*serde_json::to_string(&unconfirmed)?)?;
    let mut entries = transaction.open_table(ENTRIES)?;
    for (key, slot) in &write.entries {
        entries.insert(&*encode_key(key), &*encode_slot(slot).to_string())?;
    }
    for key in &write.forget {
        entries.remove(&*encode_key(key))?;
    }
    Ok(())
}

pub(super) fn read(database: &Database) -> Result<Stored> {
    let transaction = database.begin_read()?;
    let meta = transaction.open_table(META)?;
    let version: u32 = read_meta(&meta, "format")?;
    ensure!(version == VERSION, "it has format {version}, and this Seam reads format {VERSION}");
    let mut overlay = Overlay { settings: read_meta(&meta, "settings")?, ..Overlay::default() };
    for row in transaction.open_table(ENTRIES)?.iter()? {
        let (key, value) = row?;
        let (key, slot) = decode_entry(key.value(), &serde_json::from_str(value.value())?)?;
        overlay.entries.insert(key, slot);
    }
    let unconfirmed: Option<UnconfirmedRecord> = read_meta(&meta, "unconfirmed")?;
    Ok(Stored { overlay, unconfirmed: unconfirmed.map(Unconfirmed::try_from).transpose()? })
}

fn read_meta<T: DeserializeOwned>(
    meta: &impl ReadableTable<&'static str, &'static str>,
    key: &str,
) -> Result<T> {
    let value = meta.get(key)?.with_context(|| format!("it has no {key:?} record"))?;
    serde_json::from_str(value.value()).with_context(|| format!("its {key:?} record is wrong"))
}

fn encode_key(key: &Key) -> String {
    json!([key.table().place(), vec![&key.to_string()]].concat()).to_string()
}

fn encode_slot(slot: &Slot) -> Value {
    slot.as_ref().map(|entry| entry.encode()).into()
}

fn decode_entry(text: &str, value: &Value) -> Result<(Key, Slot)> {
    let keys: Vec<String> = serde_json::from_str(text)?;
    let keys: Vec<_> = keys.iter().map(String::as_str).collect();
    let found = keys.split_last().and_then(|(key, place)| Table::at(place)?.key(key).ok());
    let key = found.ok_or_else(|| anyhow!("{text} is not the key of an entry"))?;
    if value.is_null() {
        return Ok((key, None));
    }
    let report = Report::default();
    let entry = key.table().decode(value, report.at(&|| key.path()));
    report.finish()?;
    Ok((key, entry.map(Arc::new)))
}

impl From<&Unconfirmed> for UnconfirmedRecord {
    fn from(Unconfirmed { overlay, deadline, granted }: &Unconfirmed) -> Self {
        let entries =
            overlay.entries.iter().map(|(key, slot)| (encode_key(key), encode_slot(slot)));
        Self {
            settings: overlay.settings.clone(),
            entries: entries.collect(),
            deadline: *deadline,
            granted: *granted,
        }
    }
}

impl TryFrom<UnconfirmedRecord> for Unconfirmed {
    type Error = anyhow::Error;

    fn try_from(record: UnconfirmedRecord) -> Result<Self> {
        let UnconfirmedRecord { settings, entries, deadline, granted } = record;
        let entries = entries.iter().map(|(key, value)| decode_entry(key, value));
        let overlay = Overlay { settings, entries: entries.collect::<Result<_>>()? };
        Ok(Self { overlay, deadline, granted })
    }
}
