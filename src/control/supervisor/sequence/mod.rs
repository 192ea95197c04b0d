//! From what is wished of each unit to each module's command. Only `sequencer` can close a run contact.

mod custody;
mod following;
mod group;
mod module;
mod permit;
mod rules;
mod sequencer;
mod sight;
mod starter;
mod timers;

pub use custody::Hold;
pub use group::{Capability, Range};
pub use module::{Loading, ModuleControl, Phase, SavedHold, SavedModule};
pub use permit::{Allows, Contact, Permit, Sent};
pub use sequencer::{Barrier, Trouble, Want};

use super::{Alarm, Context, Layout, Protected, Regime, RunState, UnitCommand, UnitReading};
use crate::plant::{PerUnit, Setpoints, UnitId, UnitSet};
use following::Expected;
use group::Group;
use module::Observation;
use rules::Rules;
use sequencer::Wish;

/// A start that has not gone out this long after the next poll was due is not made on that poll's word.
const PERMIT_GRACE_S: f64 = 5.0;

/// What the units are seen to do.
#[derive(Clone, Debug, Default)]
pub struct UnitsSeen {
    /// A module with no meter is taken at its word.
    pub delivered: Setpoints,
    /// The part of that which modules at work take or give. A stack's flow of hydrogen goes by it.
    pub at_work: Setpoints,
    /// Those with a module that may be running and has no power to show.
    pub unmeasured: UnitSet,
    /// Those with a module that is told to run and stands by.
    pub standing_by: UnitSet,
    /// Whether all that is delivered is measured.
    pub delivered_is_known: bool,
    /// The supply of units that run but cannot be commanded, such as a genset in manual.
    pub uncontrolled_supply_kw: f64,
    pub turning: UnitSet,
    pub capabilities: PerUnit<Capability>,
}

/// The modules' readings, in the order of [`Layout::modules`].
pub(super) struct ModuleReadings<'a> {
    pub believed: &'a [Option<UnitReading>],
    /// As the devices gave them.
    pub newest: &'a [Option<UnitReading>],
    pub barriers: &'a [Barrier],
}

/// Why a source may deliver less than it was told, through no fault of its own.
#[derive(Clone, Copy)]
pub(super) struct Excuses {
    pub units: UnitSet,
    pub has_grid: bool,
}

/// What is wished of a module from outside the policy: by the safe state, or by the start test.
#[derive(Clone, Copy)]
pub(super) struct PlainWish {
    pub want: Want,
    pub loading: Loading,
}

#[derive(Clone, Debug)]
pub struct Modules {
    /// In the order of [`Layout::modules`].
    pub controls: Vec<ModuleControl>,
    /// Those that have taken the safe state, while islet still waits for others.
    let_go: Vec<bool>,
}

impl Modules {
    pub fn new(layout: &Layout) -> Self {
        let count = layout.modules.len();
        Self { controls: vec![ModuleControl::default(); count], let_go: vec![false; count] }
    }

    pub fn of_unit<'a>(&'a mut self, layout: &'a Layout, id: UnitId) -> impl Iterator<Item = &'a mut ModuleControl> {
        let all = layout.modules.iter().zip(&mut self.controls);
        all.filter(move |(module, _)| module.unit == id).map(|(_, control)| control)
    }

    pub fn let_go(&mut self, index: usize) {
        self.let_go[index] = true;
    }

    pub fn take_back(&mut self) {
        self.let_go.fill(false);
    }

    fn only_watches(&self, context: &Context, index: usize) -> bool {
        context.regime == Regime::Watching || self.let_go[index]
    }

    pub(super) fn observe(
        &mut self,
        context: &Context,
        ModuleReadings { believed: readings, newest, barriers }: ModuleReadings,
        excuses: Excuses,
        alarms: &mut Vec<Alarm>,
    ) -> UnitsSeen {
        let mut seen = UnitsSeen { delivered_is_known: true, ..UnitsSeen::default() };
        for (index, module) in context.layout.modules.iter().enumerate() {
            let is_excused = !context.regime.dispatches() || excuses.units.contains(module.unit);
            let expected = match module.takes_setpoint && !module.setpoint_is_ceiling {
                _ if is_excused => Expected::Nothing,
                true => Expected::Setpoint,
                false => Expected::SomePower,
            };
            let (believed, may_be_off_the_bus) = (readings[index], excuses.has_grid);
            let (rules, only_watches) = (Rules::of(context, module.unit), self.only_watches(context, index));
            let control = &mut self.controls[index];
            let observation =
                Observation { believed, newest: newest[index], barrier: barriers[index], expected, may_be_off_the_bus };
            control.observe(observation, &rules, context.elapsed_s);
            if only_watches {
                control.watch(&rules);
            }
            if let Some(unit) = context.plant.unit(module.unit) {
                alarms.extend(control.alarm(&module.name, &unit.name));
            }
            seen.add(module.unit, control, believed, &rules);
        }
        for unit in &context.plant.units {
            seen.capabilities[unit.id] = Group::new(context, unit.id, &self.controls).capability(readings);
        }
        // Rationed fuel is in one tank, so no genset is drier than another.
        if context.plant.ration.is_none() {
            spare_dry_gensets(&mut seen.capabilities);
        }
        // Nothing is gained by an electrolyzer that does not follow, or that a fuel cell may be feeding.
        let electrolyzer = &mut seen.capabilities[UnitId::ELECTROLYZER];
        if electrolyzer.is_last_resort || Group::new(context, UnitId::FUEL_CELL, &self.controls).may_run_out_of_hand() {
            *electrolyzer = Capability::default();
        }
        seen
    }

    /// Carries out what the policy and the guard have come to.
    pub(super) fn dispatch(&mut self, context: &Context, protected: &Protected) -> Vec<Option<UnitCommand>> {
        let mut commands = vec![None; self.controls.len()];
        for id in context.layout.modules.iter().map(|module| module.unit).collect::<UnitSet>().iter() {
            let total_kw = if self.awaits_the_other_stack(context, id) { 0.0 } else { protected.setpoints.kw[id] };
            let rules = Rules::of(context, id);
            for (index, kw) in Group::new(context, id, &self.controls).stage(total_kw) {
                if self.only_watches(context, index) {
                    self.controls[index].suppose(kw, &rules);
                    continue;
                }
                let wish = Wish {
                    want: if kw > 0.0 && !protected.load_only.contains(id) { Want::Run } else { Want::Stop },
                    barrier: self.controls[index].barrier,
                    is_in_service: rules.is_in_service,
                    is_emergency: protected.emergency_starts.contains(id),
                    is_urgent: protected.shortage.is_urgent,
                    is_missed: protected.shortage.is_uncovered && id.is_source() && rules.guard.emergency_start,
                    is_ordered_off: protected.ordered_off.contains(id),
                };
                commands[index] = self.command(context, index, wish, Loading::Toward(kw));
            }
        }
        commands
    }

    /// No minimum rest or pause holds up such a wish. All that bars a start does.
    pub(super) fn grant(&mut self, context: &Context, wishes: &[Option<PlainWish>]) -> Vec<Option<UnitCommand>> {
        let mut commands = vec![None; self.controls.len()];
        for (index, module) in context.layout.modules.iter().enumerate() {
            let Some(PlainWish { want, loading }) = wishes[index] else { continue };
            let wish = Wish {
                want,
                barrier: self.controls[index].barrier,
                is_in_service: context.plant.unit(module.unit).is_some(),
                is_emergency: true,
                is_urgent: false,
                is_missed: want == Want::Run,
                is_ordered_off: false,
            };
            if !self.only_watches(context, index) {
                commands[index] = self.command(context, index, wish, loading);
            }
        }
        commands
    }

    fn command(&mut self, context: &Context, index: usize, wish: Wish, loading: Loading) -> Option<UnitCommand> {
        let rules = Rules::of(context, context.layout.modules[index].unit);
        let lapses_s = context.now.monotonic_s + context.settings.poll_seconds + PERMIT_GRACE_S;
        self.controls[index].command(wish, loading, &rules, context.elapsed_s, lapses_s)
    }

    /// A stack waits until the other has been seen to stop. If that one will not stop or cannot be seen, the fuel
    /// cell may still run, because the lights depend on it.
    fn awaits_the_other_stack(&self, context: &Context, id: UnitId) -> bool {
        let [electrolyzer, fuel_cell] = UnitId::STACKS.map(|stack| Group::new(context, stack, &self.controls));
        match id {
            UnitId::ELECTROLYZER => fuel_cell.is_yet_to_stop() || fuel_cell.may_run_out_of_hand(),
            UnitId::FUEL_CELL => electrolyzer.is_yet_to_stop(),
            _ => false,
        }
    }
}

/// An engine that is run dry must be bled, so it is the last resort while another has fuel.
fn spare_dry_gensets(units: &mut PerUnit<Capability>) {
    let is_sound = |unit: &Capability| unit.range.is_some() && !unit.is_last_resort && !unit.is_low_on_fuel;
    if UnitId::all().any(|id| id.is_genset() && is_sound(&units[id])) {
        UnitId::all().for_each(|id| units[id].is_last_resort |= units[id].is_low_on_fuel);
    }
}

impl UnitsSeen {
    pub fn has_a_ready_source(&self) -> bool {
        UnitId::all().any(|id| id.is_source() && self.capabilities[id].is_ready())
    }

    pub fn has_a_source_on_its_way(&self) -> bool {
        self.has_a_ready_source() || UnitId::all().any(|id| id.is_source() && self.capabilities[id].is_starting)
    }

    fn add(&mut self, id: UnitId, control: &ModuleControl, reading: Option<UnitReading>, rules: &Rules) {
        let measured_kw = reading.and_then(|reading| reading.kw).map(|kw| kw.max(0.0));
        let is_running = reading.is_some() && control.phase() == Phase::Running;
        let kw = measured_kw.unwrap_or(if is_running { control.commanded_kw } else { 0.0 });
        let stands_by = reading.is_some_and(|reading| reading.state == RunState::Standby);
        self.delivered.kw[id] += kw;
        if control.is_turning() && !stands_by && kw > rules.min_kw / 2.0 {
            self.at_work.kw[id] += kw;
        }
        if stands_by && is_running {
            self.standing_by = self.standing_by.with(id);
        }
        if measured_kw.is_none() && (control.phase() != Phase::Stopped || control.is_turning()) {
            self.unmeasured = self.unmeasured.with(id);
        }
        self.delivered_is_known &= measured_kw.is_some() || control.phase() == Phase::Stopped;
        if matches!(
            control.trouble(),
            Some(Trouble::Taken | Trouble::FailedStop | Trouble::Fault | Trouble::Interlocked)
        ) {
            self.uncontrolled_supply_kw += id.machine().supply_sign() * measured_kw.unwrap_or(0.0);
        }
        if control.is_turning() {
            self.turning = self.turning.with(id);
        }
    }
}
