//! What must outlast any crash and any damage to the checkpoint: who has each machine, how often it was cranked,
//! and which interlocks have latched.

use super::{Checkpoint, Module, Supervisor, interlocks::Latches, sequence::SavedHold};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Stored as JSON, in a file of its own. A hold has no default, so one that is missing is damage.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Holds {
    /// Counts changes. A checkpoint names the one that it is as new as.
    pub revision: u64,
    /// By a clock that may be wrong.
    pub saved_s: f64,
    /// By device.
    pub modules: BTreeMap<String, SavedHold>,
    /// Earlier releases had none.
    #[serde(default)]
    pub latches: Latches,
}

/// What is left from the last run. A site that has never run has empty holds.
#[derive(Clone, Debug)]
pub struct Stored {
    pub checkpoint: Option<Checkpoint>,
    pub holds: Option<Holds>,
}

impl Stored {
    /// From the newer of its two parts.
    pub(super) fn latches(&self) -> Latches {
        match (&self.holds, &self.checkpoint) {
            (Some(holds), Some(checkpoint)) if checkpoint.holds_revision > Some(holds.revision) => {
                checkpoint.latches.clone()
            }
            (Some(holds), _) => holds.latches.clone(),
            (None, Some(checkpoint)) => checkpoint.latches.clone(),
            (None, None) => Latches::new(),
        }
    }
}

impl Holds {
    /// Brings a checkpoint's modules up to date. `down_s` of the time since then will be counted from the checkpoint.
    pub(super) fn amend(&self, checkpoint: &mut Checkpoint, wall_s: f64, down_s: f64) {
        for (name, hold) in &self.modules {
            let is_absent = !checkpoint.units.contains_key(name);
            let saved = checkpoint.units.entry(name.clone()).or_default();
            match checkpoint.holds_revision {
                Some(revision) if revision >= self.revision && !is_absent => {}
                // An earlier release wrote the checkpoint, and either of the two may be the newer.
                None if !is_absent => saved.custody.is_held |= hold.is_held,
                _ => hold.amend(saved, (wall_s - self.saved_s).max(0.0) - down_s),
            }
        }
    }
}

impl Supervisor {
    /// Whether any has changed in more than its time since these were taken.
    pub fn holds_differ_from(&self, holds: &Holds) -> bool {
        let is_stored = |module: &Module, now: SavedHold| {
            holds.modules.get(&module.name).is_some_and(|own| own.still_does_for(&now, !module.unit.is_genset()))
        };
        self.modules().any(|(module, control)| !is_stored(module, control.saved_hold()))
            || holds.latches != self.interlocks.latches(&self.layout)
    }

    pub fn holds(&self, revision: u64, saved_s: f64) -> Holds {
        let modules = self.modules().map(|(module, control)| (module.name.clone(), control.saved_hold())).collect();
        Holds { revision, saved_s, modules, latches: self.interlocks.latches(&self.layout) }
    }
}
