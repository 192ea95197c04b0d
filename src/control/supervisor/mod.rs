//! One poll of the control loop, as a pipeline. Each stage has its own state and hands on one value.
//!
//! ```text
//! readings → believe → decide → protect → sequence → commands
//!               └→ record, survey
//! ```

mod alarm;
mod believe;
mod burn;
mod checkpoint;
mod decide;
mod energies;
mod explain;
mod holds;
mod interlocks;
mod measured_plant;
pub mod people;
mod protect;
mod record;
mod recurrence;
mod regime;
mod safe_state;
mod sequence;
pub mod settings;
mod signals;
mod survey;

pub use alarm::{Alarm, AlarmKind, UnendedAlarm};
#[cfg(test)]
pub use believe::Measured;
pub use believe::{Blackout, Blackouts, Picture, Rest, StoreWatch, Sum};
pub use burn::{Burn, HydrogenUse};
pub use checkpoint::{Checkpoint, Refill};
pub use decide::Decided;
pub use energies::Energies;
pub use holds::{Holds, Stored};
pub use protect::{Override, Protected};
pub use record::Closed;
pub use recurrence::Recurrence;
pub use regime::{Leaving, Regime, TestStep};
pub use sequence::{Allows, Barrier, Contact, Hold, ModuleControl, Permit, Phase, Sent, Trouble};
pub use settings::Settings;
pub use signals::{
    AcReading, Auxiliary, BatteryDevice, BatteryReading, Commands, Fuel, Interlock, Layout, Meter, MeterReading,
    Metered, Mode, Module, Now, Remark, RunState, Snapshot, StartSignal, UnitCommand, UnitReading, Vessel,
    VesselLimits, VesselReading, Warnings,
};
pub use survey::Finding;

use crate::{
    control::dispatch::{Controller, Decision, Situation},
    planning::commitment::Fleet,
    plant::{Plant, UnitId, UnitSet, physics::Totals},
};
use believe::{Believer, Told};
use decide::Decider;
use interlocks::Interlocks;
use protect::Protector;
use record::Recorder;
use sequence::{Excuses, ModuleReadings, Modules};
use std::sync::Arc;
use survey::{Corrections, Survey};

/// What every stage of one poll may read.
#[derive(Clone, Copy)]
struct Context<'a> {
    /// As measured.
    plant: &'a Plant,
    /// As the site file has it.
    rated: &'a Plant,
    corrections: &'a Corrections,
    layout: &'a Layout,
    settings: &'a Settings,
    regime: Regime,
    now: Now,
    elapsed_s: f64,
}

#[derive(Default)]
pub struct Outcome {
    /// Since the last poll.
    pub elapsed_s: f64,
    pub closed: Option<Closed>,
    pub decided: Decided,
    /// Something happened that a restart must not forget.
    pub has_changed: bool,
    /// A person has taken a machine or given it back, or an interlock has latched, which must be saved at once.
    pub custody_has_changed: bool,
    pub ended_blackout: Option<Blackout>,
    pub new_findings: Vec<Finding>,
}

/// The state whose changes a restart must not forget.
#[derive(PartialEq)]
struct Milestones {
    on: Vec<bool>,
    stopped: Vec<bool>,
    shed_stages: usize,
    overridden: UnitSet,
    held: UnitSet,
    latches: interlocks::Latches,
    is_dark: bool,
    is_leaking: bool,
}

pub struct Supervisor {
    controller: Controller,
    settings: Settings,
    regime: Regime,
    commands: Commands,
    /// By module, while islet leaves: it has a run to keep or to begin, and cannot be told so now.
    is_owed_a_command: Vec<bool>,
    alarms: Vec<Alarm>,
    rated: Arc<Plant>,
    survey: Survey,
    findings: Vec<Finding>,
    layout: Layout,
    last_poll_s: Option<f64>,
    interlocks: Interlocks,
    believer: Believer,
    recorder: Recorder,
    decider: Decider,
    protector: Protector,
    modules: Modules,
}

impl Supervisor {
    pub fn new(mut controller: Controller, layout: Layout, settings: Settings, regime: Regime) -> Self {
        let (mut survey, rated) = (Survey::default(), controller.shared_plant());
        survey.attend_to(&rated);
        let measured = survey.plant(&rated, &[]);
        if measured != *rated {
            controller.retune(measured, controller.tuning().clone());
        }
        Self {
            rated,
            survey,
            findings: Vec::new(),
            interlocks: Interlocks::new(&layout),
            believer: Believer::new(controller.plant(), &layout),
            recorder: Recorder::new(controller.plant().interval_s(), Totals::default()),
            decider: Decider::default(),
            protector: Protector::default(),
            modules: Modules::new(&layout),
            is_owed_a_command: Vec::new(),
            regime,
            commands: Commands { renewable_limit: 1.0, ..Commands::default() },
            alarms: Vec::new(),
            last_poll_s: None,
            controller,
            settings,
            layout,
        }
    }

    pub fn poll(&mut self, now: Now, snapshot: &Snapshot) -> Outcome {
        let elapsed_s =
            self.last_poll_s.replace(now.monotonic_s).map_or(0.0, |last_s| now.monotonic_s - last_s).max(0.0);
        let (plant, milestones) = (self.controller.shared_plant(), self.milestones());
        let corrections = &self.survey.corrections(&self.rated, &self.settings);
        let context = Context {
            plant: &plant,
            rated: &self.rated,
            corrections,
            layout: &self.layout,
            settings: &self.settings,
            regime: self.regime,
            now,
            elapsed_s,
        };
        let (alarms, controller) = (&mut self.alarms, &mut self.controller);
        alarms.clear();
        self.protector.overrides.age(elapsed_s);

        let excuses = excuses(&plant, &self.believer.picture, &self.protector.last);
        let vetted = self.believer.vet(&context, snapshot, &self.modules.controls, controller);
        let barriers = &self.interlocks.update(&self.layout, &snapshot.tripped, elapsed_s, alarms);
        let readings = ModuleReadings { believed: &vetted.snapshot.modules, newest: &snapshot.modules, barriers };
        let units = self.modules.observe(&context, readings, excuses, alarms);
        let told = Told { shed_kw: self.protector.shed_kw(&context), grid_kw: self.commands.grid_kw };
        self.believer.update(&context, vetted, units, told, controller, alarms);
        for (load, store) in plant.flexible_loads() {
            controller.memory.draws[load.id] = Some(self.believer.stores[load.id].draw(store));
        }
        let picture = &self.believer.picture;
        self.survey.update(&context, picture, &self.believer.lights, &self.modules.controls, &self.commands);
        let closed = self.recorder.update(&context, picture, controller);
        let decided =
            self.decider.update(&context, picture, self.protector.overrides.ordered_off(), controller, alarms);
        let protected = self.protector.update(&context, picture, self.decider.decision.as_ref(), alarms);
        decide::count_time(&context, &protected.bidden(), controller);
        self.commands = match self.regime {
            Regime::Watching | Regime::Advising | Regime::InControl => Commands {
                modules: self.modules.dispatch(&context, protected),
                battery_kw: protected.battery_kw,
                grid_kw: protected.grid_ask_kw,
                renewable_limit: protected.renewable_limit,
                shed_stages: protected.shed_stages,
            },
            Regime::Leaving(leaving) => {
                let wishes = safe_state::wishes(&context, &leaving, picture, &self.modules);
                let modules = self.modules.grant(&context, &wishes);
                self.is_owed_a_command = safe_state::owed_commands(&wishes, &modules, &self.modules);
                Commands { modules, ..safe_state::commands(&context, &leaving) }
            }
            Regime::Proving { device, step } => {
                let wishes = regime::proving_wishes(&context, &self.modules, device, step);
                Commands { modules: self.modules.grant(&context, &wishes), ..Commands::default() }
            }
        };

        if let Some(closed) = &closed {
            self.believer.date_trust.newest_measured_s = closed.sample.start_s + plant.interval_s();
        }
        let (after, new_findings) = (self.milestones(), self.follow_the_survey());
        Outcome {
            elapsed_s,
            closed,
            decided,
            has_changed: milestones != after || !new_findings.is_empty(),
            custody_has_changed: milestones.held != after.held || milestones.latches != after.latches,
            ended_blackout: self.believer.lights.just_ended,
            new_findings,
        }
    }

    fn milestones(&self) -> Milestones {
        // The holds say which machines run. Only an engine's timers are worth a write of their own.
        let gensets = || self.modules().filter(|(module, _)| module.unit.is_genset()).map(|(_, control)| control);
        Milestones {
            on: gensets().map(ModuleControl::is_on).collect(),
            stopped: gensets().map(|control| control.phase() == Phase::Stopped).collect(),
            shed_stages: self.protector.shedding.stages,
            overridden: UnitSet::of(|id| self.override_of(id).is_some()),
            held: UnitSet::of(|id| self.is_held(id)),
            latches: self.interlocks.latches(&self.layout),
            is_dark: self.picture().is_dark,
            is_leaking: self.believer.tank.leak.is_found(),
        }
    }

    /// Over the last minutes, with what is shed and what no meter shows.
    pub fn steady_load_kw(&self) -> Option<f64> {
        self.decider.trend.map(|trend| trend.steady.load_kw)
    }

    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    /// It only wishes, so nothing that is done to it can start a machine.
    pub fn controller_mut(&mut self) -> &mut Controller {
        &mut self.controller
    }

    pub fn commands(&self) -> &Commands {
        &self.commands
    }

    pub fn alarms(&self) -> &[Alarm] {
        &self.alarms
    }

    pub fn shared_rated(&self) -> Arc<Plant> {
        self.rated.clone()
    }

    pub fn picture(&self) -> &Picture {
        &self.believer.picture
    }

    pub fn store_of(&self, load: UnitId) -> &StoreWatch {
        &self.believer.stores[load]
    }

    /// By how much the battery's level may well be wrong, where it is worked out from the voltage.
    pub fn level_doubt(&self) -> Option<f64> {
        self.believer.voltage_level.guess.map(|guess| guess.doubt).filter(|_| !self.layout.reads_the_battery_level())
    }

    /// What stuck fuel gauges show too much.
    pub fn unseen_litres(&self) -> f64 {
        self.believer.fuel_gauges.unseen_litres()
    }

    /// Whether one had been found.
    pub fn reset_the_leak(&mut self) -> bool {
        let was_found = self.believer.tank.leak.is_found();
        self.believer.tank.leak.reset();
        was_found
    }

    /// The devices that need not answer: those that sleep, or are out of service.
    pub fn excused_devices(&self) -> Vec<usize> {
        let is_away = |module: &&Module| self.settings.out_of_service.contains(&module.name);
        self.layout
            .modules
            .iter()
            .filter(is_away)
            .map(|module| module.device)
            .chain(self.picture().asleep.clone())
            .collect()
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    pub fn blackouts(&self) -> &Blackouts {
        &self.believer.lights.blackouts
    }

    /// Faults that stand now but are too brief for an alarm of their own. They count toward one that recurs.
    pub fn hiccups(&self) -> Vec<Alarm> {
        self.modules().filter_map(|(module, control)| control.hiccup(&module.name)).collect()
    }

    pub fn decision(&self) -> Option<&Decision> {
        self.decider.decision.as_ref()
    }

    pub fn situation(&self) -> Option<&Situation> {
        self.decider.situation.as_ref()
    }

    pub fn protected(&self) -> &Protected {
        &self.protector.last
    }

    pub fn asks_for_a_genset(&self) -> bool {
        self.protected().bidden().diesel_kw() > 0.0
    }

    pub fn energies(&self) -> Energies {
        self.recorder.energies
    }

    pub fn totals(&self) -> &Totals {
        &self.recorder.totals
    }

    /// How often the guard has had to start or stop a unit against the policy, since the daemon started.
    pub fn guard_interventions(&self) -> u64 {
        self.protector.guard.interventions
    }

    pub fn modules(&self) -> impl Iterator<Item = (&Module, &ModuleControl)> {
        self.layout.modules.iter().zip(&self.modules.controls)
    }

    /// Makes the next poll decide afresh, as after new tuning or new knowledge.
    pub fn reconsider(&mut self) {
        self.decider.reconsider();
    }

    pub fn resettle(&mut self, settings: Settings) {
        self.settings = settings;
        self.reconsider();
    }

    fn fleet_as_seen(&self) -> Fleet {
        let (units, mut fleet) = (&self.picture().units, Fleet::default());
        units.turning.iter().for_each(|id| fleet[id].kw = units.delivered.kw[id]);
        fleet
    }

    pub fn override_of(&self, id: UnitId) -> Option<Override> {
        self.protector.overrides.0[id]
    }

    /// Sets or clears an override. Either also clears the unit's lockouts, but its starter must still cool.
    pub fn set_override(&mut self, id: UnitId, wanted: Option<Override>) {
        self.protector.overrides.0[id] = wanted;
        self.modules.of_unit(&self.layout, id).for_each(ModuleControl::forget_failures);
        if id.is_flexible() {
            self.believer.stores[id].try_again();
        }
        self.reconsider();
    }

    /// The same for one module or auxiliary, by its device. It is handed back too if `ends_a_hold`.
    pub fn set_module_override(&mut self, device: usize, wanted: Option<Override>, ends_a_hold: bool) {
        let all = self.layout.modules.iter().zip(&mut self.modules.controls);
        for (_, control) in all.filter(|(module, _)| module.device == device) {
            control.ordered = wanted;
            control.forget_failures();
            if ends_a_hold {
                control.hand_back();
            }
        }
        self.reconsider();
    }

    /// Whether someone stopped the unit, and has not handed it back.
    pub fn is_held(&self, id: UnitId) -> bool {
        self.modules().any(|(module, control)| module.unit == id && control.is_held())
    }

    pub fn is_out_of_automatic(&self, id: UnitId) -> bool {
        self.modules().any(|(module, control)| module.unit == id && control.is_taken())
    }

    pub fn hand_back(&mut self, id: UnitId) {
        self.modules.of_unit(&self.layout, id).for_each(ModuleControl::hand_back);
    }
}

fn excuses(plant: &Plant, picture: &Picture, last: &Protected) -> Excuses {
    let has_grid = plant.grid.is_some() && (picture.grid != believe::Grid::Gone || picture.grid_is_on_probation);
    Excuses { units: excused_sources(picture, last, has_grid), has_grid }
}

fn excused_sources(picture: &Picture, last: &Protected, has_grid: bool) -> UnitSet {
    if picture.is_dark {
        return UnitSet::of(|_| true);
    }
    // A battery whose level is doubted may be full although islet counts on room in it.
    let may_be_full = picture.shown_soc >= 1.0 && picture.estimate.battery_kw <= picture.headroom.noise_kw;
    if may_be_full || picture.bus_is_full(&last.setpoints) {
        return UnitSet::of(|id| id.is_source());
    }
    // A transfer switch keeps a genset off the bus while the grid is there.
    let is_off_the_bus = |id: UnitId| has_grid && picture.units.delivered.kw[id] <= picture.headroom.noise_kw;
    UnitSet::of(|id| id.is_genset() && (is_off_the_bus(id) || may_be_held_back_by_the_charger(picture, last, id)))
}

/// It carries the load and charges the battery, only by less than it was told.
fn may_be_held_back_by_the_charger(picture: &Picture, last: &Protected, genset: UnitId) -> bool {
    let (kw, noise_kw) = (picture.units.delivered.kw[genset], picture.headroom.noise_kw);
    let carries_the_load = picture.estimate.battery_kw < noise_kw && picture.estimate.net_load_kw() > 0.0;
    let is_absorbing = picture.estimate.battery_kw < noise_kw && picture.shown_soc > believe::ROOMY_SOC;
    let runs_alone = last.setpoints.running().gensets() == UnitSet::default().with(genset);
    (noise_kw..last.setpoints.kw[genset]).contains(&kw) && (is_absorbing || carries_the_load && runs_alone)
}
