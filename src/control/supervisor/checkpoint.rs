//! What the supervisor carries across a restart.

use super::{Supervisor, last_resort::Shedding, recorder::Recorder, sequencer::Sequencer};
use crate::{
    control::dispatch::Memory,
    plant::{
        PerMachine,
        physics::{Levels, Totals},
    },
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// An operator's setpoint in place of the policy's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Override {
    pub kw: f64,
    pub seconds_left: f64,
}

/// Stored as JSON. New fields need defaults, and none may change its meaning.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Checkpoint {
    /// The trusted time of writing, if there was one.
    pub saved_s: Option<i64>,
    pub newest_measured_s: i64,
    pub memory: Memory,
    pub totals: Totals,
    pub levels: Levels,
    pub units: BTreeMap<String, Sequencer>,
    pub overrides: PerMachine<Option<Override>>,
    pub shedding: Shedding,
    /// By device: the part of each flash-backed register's daily budget that is used.
    pub flash_writes: BTreeMap<String, Vec<f64>>,
}

impl Supervisor {
    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            saved_s: self.trusted_time_s(),
            newest_measured_s: self.date_trust.newest_measured_s,
            memory: self.controller.memory.clone(),
            totals: self.recorder.totals.clone(),
            levels: self.estimator.last.levels,
            units: self.layout.units.iter().map(|unit| unit.name.clone()).zip(self.units.0.iter().cloned()).collect(),
            overrides: if self.settings.shadow { PerMachine::default() } else { self.overrides },
            shedding: if self.settings.shadow { Shedding::default() } else { self.shedding.clone() },
            flash_writes: BTreeMap::new(),
        }
    }

    /// Time spent down shortens overrides, but counts toward no machine's run or rest.
    pub fn resume(&mut self, mut checkpoint: Checkpoint, wall_s: f64) {
        let down_s = checkpoint.saved_s.map_or(0.0, |saved_s| (wall_s - saved_s as f64).max(0.0));
        self.overrides = checkpoint.overrides;
        self.age_overrides(down_s);
        self.date_trust.newest_measured_s = checkpoint.newest_measured_s;
        self.controller.memory = checkpoint.memory;
        self.recorder = Recorder::new(self.controller.plant().interval_s(), checkpoint.totals);
        self.estimator.last.levels = checkpoint.levels;
        self.shedding = checkpoint.shedding;
        for (unit, sequencer) in self.layout.units.iter().zip(&mut self.units.0) {
            *sequencer = checkpoint.units.remove(&unit.name).unwrap_or_default();
            // Whatever it did meanwhile went unseen.
            sequencer.trouble = Sequencer::default().trouble;
        }
    }
}
