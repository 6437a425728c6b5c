//! The running configuration as the file with the API's changes over it.
//!
//! The overlay is always the difference between the two. So a key that is set to what the file
//! says is the file's again, and of the file only what the overlay hides is kept.

use std::collections::BTreeMap;
use std::sync::Arc;

use seam_config::{Change, Config, Edit, Key, Problems, Setting, Settings, patch_between};

use crate::store::{Overlay, Slot, Write};

pub(super) struct Layers {
    pub config: Config,
    pub file_settings: Arc<Settings>,
    /// What the file has for each entry of the overlay.
    hidden: BTreeMap<Key, Slot>,
}

impl Layers {
    /// Lays `overlay` over `file`. Also gives what the store must write to match the result.
    pub fn new(file: Config, overlay: &Overlay) -> Result<(Self, Write), Problems> {
        let file_settings = file.settings().clone();
        let mut layers = Self { config: file, file_settings, hidden: BTreeMap::new() };
        let undo = layers.lay(overlay)?;
        let mut write = layers.to_write(&undo);
        write.entries.retain(|(key, _)| !overlay.entries.contains_key(key));
        write.settings = Some(layers.settings_patch(&layers.file_settings));
        layers.settle(undo);
        Ok((layers, write))
    }

    /// Applies `overlay`, and returns the change that undoes it.
    pub fn lay(&mut self, overlay: &Overlay) -> Result<Change, Problems> {
        // The patch takes the entries of a table that it removes.
        let patched = self.config.edit(&[], Edit::Patch(overlay.settings.clone()))?;
        let mut entries = overlay.entries.clone();
        entries.extend(patched.entries);
        let entries = entries.into_iter().collect();
        self.config.apply(&Change { settings: patched.settings, entries })
    }

    /// The change that `undo` undoes, as an overlay of its own.
    pub fn to_overlay(&self, undo: &Change) -> Overlay {
        let before = undo.settings.as_ref().unwrap_or(self.config.settings());
        let entries = undo.entries.iter().map(|(key, _)| (key.clone(), self.slot(key)));
        Overlay { settings: self.settings_patch(before), entries: entries.collect() }
    }

    /// What the store must hold for the keys that `undo` has, given their present values.
    pub fn to_write(&self, undo: &Change) -> Write {
        let settings = undo.settings.as_ref().map(|_| self.settings_patch(&self.file_settings));
        let mut write = Write { settings, ..Write::default() };
        for (key, before) in &undo.entries {
            match self.slot(key) {
                now if self.hidden.get(key).unwrap_or(before) == &now => {
                    write.forget.push(key.clone());
                }
                now => write.entries.push((key.clone(), now)),
            }
        }
        write
    }

    /// Makes the change that `undo` undoes a part of the overlay.
    pub fn settle(&mut self, undo: Change) {
        for (key, before) in undo.entries {
            let in_file = self.hidden.remove(&key).unwrap_or(before);
            if in_file != self.slot(&key) {
                self.hidden.insert(key, in_file);
            }
        }
    }

    /// The change that takes the overlay away.
    pub fn back_to_file(&self) -> Change {
        let differ = self.config.settings() != &self.file_settings;
        Change {
            settings: differ.then(|| self.file_settings.clone()),
            entries: self.hidden.clone().into_iter().collect(),
        }
    }

    fn slot(&self, key: &Key) -> Slot {
        self.config.entries().get(key).cloned()
    }

    fn settings_patch(&self, from: &Settings) -> serde_json::Value {
        patch_between(&from.encode(), &self.config.settings().encode())
    }
}
