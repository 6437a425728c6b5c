//! The numbers that stand for names in the workers' tables.

use std::collections::BTreeMap;
use std::hash::Hash;

use rustc_hash::FxHashMap;
use seam_config::Name;
use seam_dataplane::tables::{Id, Writer};

use crate::Error;

/// One kind of name, both ways. Number 0 has no name, and is the main table where there is one.
#[derive(Default)]
pub(super) struct Names<I> {
    ids: BTreeMap<Name, I>,
    names: FxHashMap<I, Name>,
}

impl<I: Id + Default + Eq + Hash> Names<I> {
    pub fn id(&self, name: &str) -> Option<I> {
        self.ids.get(name).copied()
    }

    pub fn name(&self, id: I) -> Option<&Name> {
        self.names.get(&id)
    }

    pub fn or_main(&self, name: &Option<Name>) -> Result<I, Error> {
        let Some(name) = name else { return Ok(I::default()) };
        self.id(name).ok_or_else(|| Error::NoTable(name.clone()))
    }

    pub fn ids(&self) -> impl Iterator<Item = I> {
        self.ids.values().copied()
    }

    /// Numbers those of `wanted` that are new.
    pub fn add<T>(&mut self, wanted: &BTreeMap<Name, T>, writer: &mut Writer) -> Result<(), Error> {
        wanted.keys().try_for_each(|name| self.insert(name, writer))
    }

    /// Numbers a name, if it is new.
    pub fn insert(&mut self, name: &Name, writer: &mut Writer) -> Result<(), Error> {
        if !self.ids.contains_key(name) {
            let id = writer.allocate()?;
            self.ids.insert(name.clone(), id);
            self.names.insert(id, name.clone());
        }
        Ok(())
    }

    /// Forgets a name, and gives its number back.
    pub fn remove(&mut self, name: &str, writer: &mut Writer) {
        if let Some(id) = self.ids.remove(name) {
            self.names.remove(&id);
            writer.release(id);
        }
    }

    /// Forgets all but `wanted`, and returns the numbers that were given back.
    pub fn retain<T>(&mut self, wanted: &BTreeMap<Name, T>, writer: &mut Writer) -> Vec<I> {
        let gone: Vec<I> = self
            .ids
            .extract_if(.., |name, _| !wanted.contains_key(name))
            .map(|(_, id)| id)
            .collect();
        for id in &gone {
            self.names.remove(id);
            writer.release(*id);
        }
        gone
    }
}
