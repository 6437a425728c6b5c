//! The state directory: where changes made through the API outlive the process.

mod format;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, bail, ensure};
use redb::backends::InMemoryBackend;
use redb::{Builder, Database, StorageBackend};
use seam_config::{Entry, Key};
use serde_json::{Value, json};

const FILE_NAME: &str = "changes.redb";
const CACHE_BYTES: usize = 16 << 20;

/// An entry, or its absence.
pub(crate) type Slot = Option<Arc<Entry>>;

/// Changes that are laid over a configuration.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Overlay {
    /// A merge patch of the settings.
    pub settings: Value,
    pub entries: BTreeMap<Key, Slot>,
}

impl Default for Overlay {
    fn default() -> Self {
        Self { settings: json!({}), entries: BTreeMap::new() }
    }
}

/// A change that holds until its deadline, unless it is confirmed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Unconfirmed {
    pub overlay: Overlay,
    pub deadline: SystemTime,
    /// The time that was granted. It bounds the wait if the clock is set back.
    pub granted: Duration,
}

/// Everything in the store.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Stored {
    pub overlay: Overlay,
    pub unconfirmed: Option<Unconfirmed>,
}

/// One transaction.
#[derive(Debug, Default)]
pub(crate) struct Write {
    /// The overlay's settings, if they change.
    pub settings: Option<Value>,
    /// Entries to put in the overlay.
    pub entries: Vec<(Key, Slot)>,
    /// Entries to take out of it, so that the file has its say again.
    pub forget: Vec<Key>,
    /// What is unconfirmed afterwards.
    pub unconfirmed: Option<Unconfirmed>,
}

/// An open store. No other process has its directory.
pub(crate) struct Store {
    path: PathBuf,
    /// redb refuses all work after an I/O error, so it is closed then and opened when next needed.
    database: Option<Database>,
    _lock: File,
}

impl Store {
    /// Opens the store in `directory`, or makes an empty one.
    pub fn open(directory: &Path) -> Result<(Self, Stored)> {
        let lock = lock(directory)
            .with_context(|| format!("cannot use the state directory {}", directory.display()))?;
        let path = directory.join(FILE_NAME);
        let name = path.display();
        if !fs::exists(&path)? {
            create(&path, &lock).with_context(|| format!("cannot create {name}"))?;
        }
        let bytes = fs::read(&path).with_context(|| format!("cannot read {name}"))?;
        let stored = read_copy(&bytes)
            .with_context(|| format!("the store {name} cannot be used, and was left as it is"))?;
        let database = builder().open(&path).with_context(|| format!("cannot open {name}"))?;
        Ok((Self { path, database: Some(database), _lock: lock }, stored))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn read(&mut self) -> Result<Stored> {
        self.with_database(format::read)
    }

    /// Returns once `write` is on disk.
    pub fn write(&mut self, write: &Write) -> Result<()> {
        self.with_database(|database| format::write(database, write))
    }

    fn with_database<T>(&mut self, work: impl FnOnce(&Database) -> Result<T>) -> Result<T> {
        let database = self.database.take().map_or_else(|| builder().open(&self.path), Ok)?;
        let outcome = work(&database)?;
        self.database = Some(database);
        Ok(outcome)
    }
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

fn lock(directory: &Path) -> Result<File> {
    DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
    let handle = File::open(directory)?;
    match handle.try_lock() {
        Err(TryLockError::WouldBlock) => {
            bail!("another Seam has it; give each its own --state-dir")
        }
        locked => Ok(locked.map(|()| handle)?),
    }
}

/// A store gets its name only once it is whole, so a crash here cannot look like damage.
fn create(path: &Path, directory: &File) -> Result<()> {
    let draft = path.with_extension("new");
    File::create(&draft)?;
    format::initialise(&builder().create(&draft)?)?;
    fs::rename(&draft, path)?;
    Ok(directory.sync_all()?)
}

/// Checks and reads a copy in memory, because redb writes to any file that it opens.
fn read_copy(bytes: &[u8]) -> Result<Stored> {
    ensure!(!bytes.is_empty(), "it is damaged: the file is empty");
    let copy = InMemoryBackend::new();
    copy.set_len(bytes.len() as u64)?;
    copy.write(0, bytes)?;
    let read = || {
        let database = builder().set_check_integrity_on_open(true).create_with_backend(copy);
        format::read(&database.context("it is damaged")?)
    };
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(anyhow!("it is damaged")))
}
