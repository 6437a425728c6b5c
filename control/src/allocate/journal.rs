//! The file that allocations survive a restart in.
//!
//! It is a list of 32-octet records: a label or SID, then its purpose, or zero once it is free. The
//! last record of each counts, and one that a crash cut short does not.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::{Local, Purpose};

const FILE: &str = "allocations";
const RECORD: usize = 32;

type Record = (Local, Option<Purpose>);

pub(super) struct Journal {
    directory: PathBuf,
    /// `None` after an error, when the file has to be written anew.
    file: Option<File>,
    records: usize,
    unwritten: Vec<u8>,
}

impl Journal {
    pub fn open(directory: &Path) -> io::Result<(Self, Vec<Record>)> {
        fs::create_dir_all(directory)?;
        let octets = match fs::read(directory.join(FILE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            result => result?,
        };
        let halves = octets.as_chunks().0.as_chunks().0.iter();
        let records = halves.map(|record| {
            let [local, purpose] = record.map(u128::from_be_bytes);
            (Local::from_bits(local), (purpose != 0).then_some(Purpose(purpose)))
        });
        let journal =
            Self { directory: directory.into(), file: None, records: 0, unwritten: vec![] };
        Ok((journal, records.collect()))
    }

    pub fn add(&mut self, local: Local, purpose: Option<Purpose>) {
        self.unwritten.extend(local.to_bits().to_be_bytes());
        self.unwritten.extend(purpose.map_or(0, |purpose| purpose.0).to_be_bytes());
    }

    /// Writes what was added. Routing goes on if that fails, and the next change tries again.
    pub fn sync(&mut self, all: &FxHashMap<Purpose, Local>) {
        if self.unwritten.is_empty() {
            return;
        }
        let was_sound = self.file.is_some();
        let result = match self.file.take() {
            Some(file) if self.records < 2 * all.len() + 1024 => self.append(file),
            _ => self.rewrite(all),
        };
        if let (Err(error), true) = (result, was_sound) {
            tracing::error!(%error, "cannot save labels and SIDs: a restart may change some");
        }
    }

    /// Replaces the file, whole or not at all, with one record for each allocation.
    pub fn rewrite(&mut self, all: &FxHashMap<Purpose, Local>) -> io::Result<()> {
        let draft = self.directory.join(FILE).with_extension("new");
        (self.records, self.unwritten) = (0, Vec::new());
        let file = File::create(&draft)?;
        all.iter().for_each(|(purpose, local)| self.add(*local, Some(*purpose)));
        self.append(file)?;
        let renamed = fs::rename(draft, self.directory.join(FILE));
        let durable = renamed.and_then(|()| File::open(&self.directory)?.sync_all());
        durable.inspect_err(|_| self.file = None)
    }

    fn append(&mut self, mut file: File) -> io::Result<()> {
        let octets = std::mem::take(&mut self.unwritten);
        file.write_all(&octets)?;
        file.sync_data()?;
        self.records += octets.len() / RECORD;
        self.file = Some(file);
        Ok(())
    }
}
