//! What the supervisor carries across a restart.

use super::{
    Blackouts, Burn, Energies, Hold, HydrogenUse, ModuleControl, Override, Regime, StoreWatch, Stored, Supervisor,
    UnendedAlarm,
    believe::{FuelGauges, Leak, VoltageLevel},
    interlocks::Latches,
    people::People,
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
    planning::{
        commitment::UnitState,
        weather::notices::{Notices, Warning},
    },
    plant::{
        PerUnit, Plant, UnitId,
        physics::{Levels, Totals},
    },
};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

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
    /// That of the holds which were stored last before it.
    pub holds_revision: Option<u64>,
    pub latches: Latches,
    pub overrides: Named<Option<Override>>,
    pub shedding: Shedding,
    pub blackouts: Blackouts,
    pub leak: Leak,
    pub fuel_gauges: FuelGauges,
    pub voltage_level: VoltageLevel,
    pub survey: Survey,
    pub stores: Named<StoreWatch>,
    /// By device: the part of each flash-backed register's daily budget that is used.
    pub flash_writes: BTreeMap<String, Vec<f64>>,
    /// By device: the input limit that the installer set.
    pub ceilings_kw: BTreeMap<String, f64>,
    /// The devices whose request to run has been seen to read back.
    pub requests_read_back: BTreeSet<String>,
    pub refill: Option<Refill>,
    pub burn: Burn,
    pub hydrogen_use: HydrogenUse,
    pub unended_alarms: Vec<UnendedAlarm>,
    pub people: People,
}

impl Checkpoint {
    /// From a backup. Since it was made, someone may have stopped any machine, and any interlock may have tripped.
    /// So each waits for a person, and what was wished or running then is forgotten.
    pub fn restored(mut self) -> Self {
        for saved in self.units.values_mut() {
            let mut fresh =
                SavedModule { run_hours: saved.run_hours, starts: saved.starts.clone(), ..SavedModule::default() };
            (fresh.custody.is_held, fresh.custody.is_not_known) = (saved.custody.is_held, true);
            *saved = fresh;
        }
        self.latches.values_mut().for_each(|is_latched| *is_latched = true);
        (self.overrides, self.memory.fleet, self.shedding) = Default::default();
        self.memory.notices.withdraw(Warning::Full);
        (self.people.orders, self.people.request) = Default::default();
        self
    }

    fn down_s(&self, wall_s: f64) -> f64 {
        self.saved_s.map_or(0.0, |saved_s| (wall_s - saved_s as f64).max(0.0))
    }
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
        let is_in_control = self.regime.dispatches();
        let is_leaving = is_in_control && matches!(self.regime, Regime::Leaving(_));
        if !is_in_control {
            (fleet, agenda) = (self.fleet_as_seen(), Agenda::default());
        }
        let is_shedding = is_in_control && !(is_leaving && self.settings.safe_state.restore_load);
        let saved = |control: &ModuleControl| SavedModule {
            ordered: control.ordered.filter(|_| is_in_control),
            ..control.saved(is_leaving)
        };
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
            units: self.modules().map(|(module, control)| (module.name.clone(), saved(control))).collect(),
            overrides: if is_in_control { named(plant, &self.protector.overrides.0) } else { Named::new() },
            shedding: if is_shedding { self.protector.shedding.clone() } else { Shedding::default() },
            holds_revision: None,
            latches: self.interlocks.latches(&self.layout),
            blackouts: self.blackouts().clone(),
            leak: self.believer.tank.leak.clone(),
            fuel_gauges: self.believer.fuel_gauges.clone(),
            voltage_level: self.believer.voltage_level,
            survey: self.survey.clone(),
            stores: plant
                .flexible_loads()
                .map(|(load, _)| (load.name.clone(), self.believer.stores[load.id]))
                .collect(),
            flash_writes: BTreeMap::new(),
            ceilings_kw: BTreeMap::new(),
            requests_read_back: BTreeSet::new(),
            refill: None,
            burn: Burn::default(),
            hydrogen_use: HydrogenUse::default(),
            unended_alarms: Vec::new(),
            people: People::default(),
        }
    }

    /// Before the first poll. With nothing stored, it is not known whether anyone has stopped a machine.
    pub fn resume(&mut self, stored: Option<Stored>, wall_s: f64) {
        self.interlocks.doubt(&self.layout);
        let Some(stored) = stored else {
            return self.modules.controls.iter_mut().for_each(ModuleControl::doubt_the_hold);
        };
        self.interlocks.learn(&self.layout, &stored.latches());
        // A gateway with no clock battery boots into the past, and then its absence was not brief.
        let saved_s = stored.checkpoint.as_ref().and_then(|checkpoint| checkpoint.saved_s);
        let absent_s = saved_s.map_or(0.0, |saved_s| (wall_s - saved_s as f64).abs());
        let saved = self.saved_modules(&stored, wall_s);
        self.modules.controls = saved.into_iter().map(|saved| ModuleControl::resumed(saved, absent_s)).collect();
        if let Some(checkpoint) = stored.checkpoint {
            self.resume_the_rest(checkpoint, wall_s);
        }
    }

    /// From a store that was too slow for the first poll.
    pub fn learn_the_holds(&mut self, stored: &Stored, wall_s: f64) {
        self.interlocks.learn(&self.layout, &stored.latches());
        for (saved, control) in self.saved_modules(stored, wall_s).iter().zip(&mut self.modules.controls) {
            control.learn_the_hold(saved);
        }
    }

    /// What a unit would resume with.
    pub fn stored_hold(&self, stored: &Stored, id: UnitId) -> Hold {
        let all = self.layout.modules.iter().zip(self.saved_modules(stored, 0.0));
        let mut own =
            all.filter(|(module, _)| module.unit == id).map(|(_, saved)| ModuleControl::resumed(saved, 0.0).hold());
        own.find(|&hold| hold != Hold::Free).unwrap_or_default()
    }

    /// In the layout's order.
    fn saved_modules(&self, stored: &Stored, wall_s: f64) -> Vec<SavedModule> {
        let mut checkpoint = stored.checkpoint.clone().unwrap_or_default();
        let down_s = checkpoint.down_s(wall_s);
        if let Some(holds) = &stored.holds {
            holds.amend(&mut checkpoint, wall_s, down_s);
        }
        // A module that is new may be one of these under another name.
        let mut renamed = SavedModule::default();
        for (name, saved) in &checkpoint.units {
            if self.layout.modules.iter().all(|module| module.name != *name) {
                renamed.custody.is_held |= saved.custody.is_held;
                renamed.custody.is_not_known |= saved.custody.is_not_known;
            }
        }
        let saved = self.layout.modules.iter().map(|module| checkpoint.units.get(&module.name).unwrap_or(&renamed));
        saved.map(|saved| saved.clone().after(down_s)).collect()
    }

    fn resume_the_rest(&mut self, checkpoint: Checkpoint, wall_s: f64) {
        let down_s = checkpoint.down_s(wall_s);
        self.survey = checkpoint.survey;
        self.retune(self.rated().clone(), self.controller.tuning().clone());
        let (plant, SavedMemory { fleet, learned, paper, full_charge, exercises, notices, rationer }) =
            (self.controller.shared_plant(), checkpoint.memory);
        self.protector.overrides = Overrides(placed(&plant, &checkpoint.overrides));
        self.protector.overrides.age(down_s);
        self.protector.shedding = checkpoint.shedding;
        self.believer.lights.blackouts = checkpoint.blackouts;
        self.believer.tank.leak = checkpoint.leak;
        self.believer.fuel_gauges = checkpoint.fuel_gauges;
        self.believer.voltage_level = checkpoint.voltage_level.after_a_gap(down_s);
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
    }
}
