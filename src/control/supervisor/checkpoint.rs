//! What the supervisor carries across a restart.

use super::{
    Blackouts, Energies, Override, Sequencer, StoreWatch, Supervisor,
    protect::{Overrides, Shedding},
    record::Recorder,
    sequence::SavedModule,
    survey::Survey,
};
use crate::{
    control::{
        dispatch::{Agenda, Memory, Rationer, Task},
        oco::{experts::Experts, vqb::Vqb},
    },
    planning::{commitment::UnitState, weather::notices::Notices},
    plant::{
        PerUnit, Plant,
        physics::{Levels, Totals},
    },
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// By the unit's name, so that gensets may be added or reordered between two runs.
type Named<T> = BTreeMap<String, T>;

fn named<T: Copy>(plant: &Plant, values: &PerUnit<T>) -> Named<T> {
    plant.units.iter().map(|unit| (unit.name.clone(), values[unit.id])).collect()
}

fn placed<T: Copy + Default>(plant: &Plant, values: &Named<T>) -> PerUnit<T> {
    PerUnit::from_fn(|id| plant.unit(id).and_then(|unit| values.get(&unit.name)).copied().unwrap_or_default())
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedMemory {
    fleet: Named<UnitState>,
    learned: Experts,
    paper: Vqb,
    full_charge: Task,
    exercises: Named<Task>,
    notices: Notices,
    rationer: Rationer,
}

/// Stored as JSON. New fields need defaults, and none may change its meaning.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Checkpoint {
    /// The trusted time of writing, if there was one.
    pub saved_s: Option<i64>,
    pub newest_measured_s: i64,
    pub memory: SavedMemory,
    pub totals: Totals,
    pub energies: Energies,
    pub levels: Levels,
    /// By device.
    pub units: BTreeMap<String, SavedModule>,
    pub overrides: Named<Option<Override>>,
    pub shedding: Shedding,
    pub blackouts: Blackouts,
    pub survey: Survey,
    pub stores: Named<StoreWatch>,
    /// By device: the part of each flash-backed register's daily budget that is used.
    pub flash_writes: BTreeMap<String, Vec<f64>>,
    /// By device: the input limit that the installer set.
    pub ceilings_kw: BTreeMap<String, f64>,
    pub refill: Option<Refill>,
}

/// What an operator last said was in a fuel tank that has no gauge.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refill {
    pub litres: f64,
    /// The running total at that time.
    pub burnt_litres: f64,
}

impl Supervisor {
    /// What shadow mode only wished for is left out, since the next start may be in control.
    pub fn checkpoint(&self) -> Checkpoint {
        let (plant, Memory { mut fleet, learned, paper, mut agenda, notices, rationer, .. }) =
            (self.controller.plant(), self.controller.memory.clone());
        let mut units: BTreeMap<String, Sequencer> =
            self.modules().map(|(module, sequencer)| (module.name.clone(), sequencer.clone())).collect();
        let is_in_control = !self.settings.shadow;
        if !is_in_control {
            (fleet, agenda) = (self.fleet_as_seen(), Agenda::default());
            units.values_mut().for_each(Sequencer::mirror);
        }
        Checkpoint {
            saved_s: self.picture().date.trusted_s(),
            newest_measured_s: self.believer.date_trust.newest_measured_s,
            memory: SavedMemory {
                fleet: named(plant, &fleet),
                learned,
                paper,
                full_charge: agenda.full_charge,
                exercises: named(plant, &agenda.exercises),
                notices,
                rationer,
            },
            totals: self.recorder.totals.clone(),
            energies: self.recorder.energies,
            levels: self.believer.estimator.last.levels,
            units: units.into_iter().map(|(name, own)| (name, own.saved())).collect(),
            overrides: if is_in_control { named(plant, &self.protector.overrides.0) } else { Named::new() },
            shedding: if is_in_control { self.protector.shedding.clone() } else { Shedding::default() },
            blackouts: self.blackouts().clone(),
            survey: self.survey.clone(),
            stores: plant
                .flexible_loads()
                .map(|(load, _)| (load.name.clone(), self.believer.stores[load.id]))
                .collect(),
            flash_writes: BTreeMap::new(),
            ceilings_kw: BTreeMap::new(),
            refill: None,
        }
    }

    /// Time spent down shortens overrides, but counts toward no machine's run or rest.
    pub fn resume(&mut self, mut checkpoint: Checkpoint, wall_s: f64) {
        self.survey = checkpoint.survey;
        self.retune(self.rated().clone(), self.controller.tuning().clone());
        let (plant, SavedMemory { fleet, learned, paper, full_charge, exercises, notices, rationer }) =
            (self.controller.shared_plant(), checkpoint.memory);
        let down_s = checkpoint.saved_s.map_or(0.0, |saved_s| (wall_s - saved_s as f64).max(0.0));
        // A gateway with no clock battery boots into the past, and then its absence was not brief.
        let absent_s = checkpoint.saved_s.map_or(0.0, |saved_s| (wall_s - saved_s as f64).abs());
        self.protector.overrides = Overrides(placed(&plant, &checkpoint.overrides));
        self.protector.overrides.age(down_s);
        self.protector.shedding = checkpoint.shedding;
        self.believer.lights.blackouts = checkpoint.blackouts;
        self.believer.date_trust.newest_measured_s = checkpoint.newest_measured_s;
        self.believer.estimator.last.levels = checkpoint.levels;
        for (load, _) in plant.flexible_loads() {
            self.believer.stores[load.id] = checkpoint.stores.get(&load.name).copied().unwrap_or_default();
        }
        let agenda = Agenda { full_charge, exercises: placed(&plant, &exercises), filling_for_s: None };
        self.controller.memory =
            Memory { fleet: placed(&plant, &fleet), learned, paper, agenda, notices, rationer, ..Memory::default() };
        self.recorder = Recorder::new(plant.interval_s(), checkpoint.totals);
        self.recorder.energies = checkpoint.energies;
        let is_gone = |name: &String| self.layout.modules.iter().all(|module| module.name != *name);
        let a_held_one_is_gone = checkpoint.units.iter().any(|(name, own)| own.custody.is_held && is_gone(name));
        for (module, sequencer) in self.layout.modules.iter().zip(&mut self.sequencers.0) {
            let is_new = !checkpoint.units.contains_key(&module.name);
            *sequencer = Sequencer::resumed(checkpoint.units.remove(&module.name).unwrap_or_default());
            // It may be the same machine under another name.
            if is_new && a_held_one_is_gone {
                sequencer.custody.hold();
            }
            sequencer.custody.resume(absent_s);
        }
    }
}
