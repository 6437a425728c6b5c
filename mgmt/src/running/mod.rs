//! The running configuration, and the transactions that change it.
//!
//! A change is checked, then written, then forwarded. A failure at any step undoes those before.

mod layers;
#[cfg(test)]
mod tests;

use std::mem;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use seam_config::{Change, Config, Difference, Problems, Settings};
use tracing::{error, info, warn};

use self::layers::Layers;
use crate::store::{Store, Stored, Unconfirmed, Write};

/// Puts a change in force. After an error, part of it may be.
pub(crate) type Forward<'a> = &'a dyn Fn(&Change) -> Result<(), Problems>;

/// Why a change was not made.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Invalid(#[from] Problems),
    #[error("{0}")]
    NeedsRestart(Problems),
    #[error("an earlier change awaits confirmation: confirm it or roll it back first")]
    AwaitsConfirmation,
    #[error("no change awaits confirmation")]
    NothingToConfirm,
    #[error("the store failed, and nothing was changed: {0:#}")]
    Store(anyhow::Error),
}

/// A change that is in force but not yet confirmed.
struct Trial {
    undo: Change,
    deadline: Instant,
}

/// The configuration file, plus the changes that were made through the API.
pub struct Running {
    layers: Layers,
    trial: Option<Trial>,
    store: Store,
    /// Starts from the time, so that no two runs share a value.
    revision: u128,
}

impl Running {
    /// Lays the changes that are stored in `state_dir` over `file`.
    pub fn open(file: Config, state_dir: &Path) -> anyhow::Result<Self> {
        let (store, stored) = Store::open(state_dir)?;
        let (layers, trial, write) = compose(file, stored).with_context(|| {
            let path = store.path().display();
            format!("the changes stored in {path} do not fit the configuration file")
        })?;
        let revision = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        let mut running = Self { layers, trial, store, revision };
        running.file_loaded(&write);
        Ok(running)
    }

    /// The configuration in force.
    pub fn config(&self) -> &Config {
        &self.layers.config
    }

    /// The settings of the file alone.
    pub(crate) fn file_settings(&self) -> Arc<Settings> {
        self.layers.file_settings.clone()
    }

    /// A number that changes whenever the configuration does.
    pub(crate) fn revision(&self) -> u128 {
        self.revision
    }

    /// The time left to confirm a change, if one awaits that.
    pub(crate) fn time_to_confirm(&self) -> Option<Duration> {
        Some(self.trial.as_ref()?.deadline.saturating_duration_since(Instant::now()))
    }

    /// The change that drops all of the API's changes.
    pub(crate) fn back_to_file(&self) -> Change {
        self.layers.back_to_file()
    }

    /// Where the configuration in force (new) differs from the file (old), once confirmed.
    pub(crate) fn overrides(&self) -> Vec<Difference> {
        let mut differences = self.config().differences(&self.back_to_file());
        differences.iter_mut().for_each(|each| mem::swap(&mut each.old, &mut each.new));
        differences
    }

    /// Checks `change` without making it.
    pub(crate) fn dry_run(&mut self, change: &Change) -> Result<(), Refusal> {
        let undo = self.apply(change)?;
        self.layers.config.apply_unchecked(&undo);
        Ok(())
    }

    /// Makes `change`; with `confirm_within`, only for that long unless it is confirmed.
    pub(crate) fn change(
        &mut self,
        change: &Change,
        confirm_within: Option<Duration>,
        forward: Forward<'_>,
    ) -> Result<(), Refusal> {
        let undo = self.apply(change)?;
        let write = match confirm_within {
            None if *change == Change::default() => return Ok(()),
            None => self.layers.to_write(&undo),
            Some(granted) => {
                let (overlay, deadline) =
                    (self.layers.to_overlay(&undo), SystemTime::now() + granted);
                Write {
                    unconfirmed: Some(Unconfirmed { overlay, deadline, granted }),
                    ..Write::default()
                }
            }
        };
        let stored = self.store.write(&write).map_err(Refusal::Store);
        if let Err(refusal) = stored.and_then(|()| forward_whole(forward, change, || undo.clone()))
        {
            self.take_back(&undo, &refusal);
            return Err(refusal);
        }
        match confirm_within {
            None => self.layers.settle(undo),
            Some(granted) => self.trial = Some(Trial { undo, deadline: Instant::now() + granted }),
        }
        self.revision += 1;
        Ok(())
    }

    /// Keeps the change that awaits confirmation.
    pub(crate) fn confirm(&mut self) -> Result<(), Refusal> {
        let trial = self.trial.as_ref().ok_or(Refusal::NothingToConfirm)?;
        self.store.write(&self.layers.to_write(&trial.undo)).map_err(Refusal::Store)?;
        self.layers.settle(self.trial.take().map(|trial| trial.undo).unwrap_or_default());
        info!("the change is confirmed");
        Ok(())
    }

    /// Undoes the change that awaits confirmation.
    pub(crate) fn roll_back(&mut self, forward: Forward<'_>) -> Result<(), Refusal> {
        let trial = self.trial.as_ref().ok_or(Refusal::NothingToConfirm)?;
        // Past its deadline the record counts for nothing, so a full disk cannot hold this up.
        if let Err(error) = self.store.write(&Write::default())
            && Instant::now() < trial.deadline
        {
            return Err(Refusal::Store(error));
        }
        forward(&trial.undo)?;
        self.layers.config.apply_unchecked(&trial.undo);
        self.trial = None;
        self.revision += 1;
        warn!("rolled back a change that was not confirmed");
        Ok(())
    }

    /// Puts a new version of the file under the API's changes.
    pub(crate) fn reload(&mut self, file: Config, forward: Forward<'_>) -> Result<(), Refusal> {
        let stored = self.store.read().map_err(Refusal::Store)?;
        let (layers, trial, write) = compose(file, stored)?;
        let change = self.config().diff(&layers.config);
        self.refuse_restart(&change)?;
        if change != Change::default() {
            forward_whole(forward, &change, || layers.config.diff(self.config()))?;
            self.revision += 1;
        }
        (self.layers, self.trial) = (layers, trial);
        self.file_loaded(&write);
        Ok(())
    }

    /// Changes the model alone, and returns the change that undoes that.
    fn apply(&mut self, change: &Change) -> Result<Change, Refusal> {
        if self.trial.is_some() {
            return Err(Refusal::AwaitsConfirmation);
        }
        self.refuse_restart(change)?;
        Ok(self.layers.config.apply(change)?)
    }

    fn refuse_restart(&self, change: &Change) -> Result<(), Refusal> {
        let Some(new) = &change.settings else { return Ok(()) };
        self.config().settings().refuse_restart(new).map_err(Refusal::NeedsRestart)
    }

    /// Undoes a refused change. Even a write that failed may have reached the disk.
    fn take_back(&mut self, undo: &Change, refusal: &Refusal) {
        self.layers.config.apply_unchecked(undo);
        if let Err(error) = self.store.write(&self.layers.to_write(undo))
            && !matches!(refusal, Refusal::Store(_))
        {
            error!(error = format!("{error:#}"), "a refused change is still in the store");
        }
    }

    fn file_loaded(&mut self, write: &Write) {
        if let Err(error) = self.store.write(write) {
            warn!(error = format!("{error:#}"), "the store cannot be written");
        }
        let mut hiding = self.back_to_file();
        hiding.entries.retain(|(_, in_file)| in_file.is_some());
        for hidden in self.config().differences(&hiding).iter().filter(|each| !each.new.is_null()) {
            warn!(key = %hidden.key, "a change made through the API overrides the file");
        }
    }
}

fn forward_whole(
    forward: Forward<'_>,
    change: &Change,
    undo: impl FnOnce() -> Change,
) -> Result<(), Refusal> {
    forward(change).map_err(|problems| {
        if let Err(error) = forward(&undo()) {
            error!(%error, "part of a refused change may still be forwarding");
        }
        Refusal::Invalid(problems)
    })
}

fn compose(file: Config, stored: Stored) -> Result<(Layers, Option<Trial>, Write), Problems> {
    let (mut layers, mut write) = Layers::new(file, &stored.overlay)?;
    let Some(unconfirmed) = stored.unconfirmed else { return Ok((layers, None, write)) };
    let Ok(left) = unconfirmed.deadline.duration_since(SystemTime::now()) else {
        warn!("rolled back a change that was not confirmed");
        return Ok((layers, None, write));
    };
    let undo = layers.lay(&unconfirmed.overlay)?;
    let deadline = Instant::now() + left.min(unconfirmed.granted);
    write.unconfirmed = Some(unconfirmed);
    Ok((layers, Some(Trial { undo, deadline }), write))
}
