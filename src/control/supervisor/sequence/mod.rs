//! From what is wished of each unit to each module's command. Only `sequencer` can close a run contact.

mod auxiliaries;
mod custody;
mod following;
mod group;
mod module;
mod permit;
mod rules;
mod seen;
mod sequencer;
mod sight;
mod staging;
mod starter;
mod timers;

pub use custody::Hold;
pub use group::{Capability, Range};
pub use module::{Loading, ModuleControl, Phase, SavedHold, SavedModule};
pub use permit::{Allows, Contact, Permit, Sent};
pub use seen::UnitsSeen;
pub use sequencer::{Barrier, Trouble, Want};

use super::{Alarm, Context, Layout, Protected, UnitCommand, UnitReading};
use crate::plant::{PerUnit, UnitId, UnitSet};
use auxiliaries::Auxiliaries;
use following::Expected;
use group::Group;
use module::Observation;
use rules::Rules;
use sequencer::Wish;

/// A start that has not gone out this long after the next poll was due is not made on that poll's word.
const PERMIT_GRACE_S: f64 = 5.0;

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
    auxiliaries: Auxiliaries,
}

impl Modules {
    pub fn new(layout: &Layout) -> Self {
        let count = layout.modules.len();
        Self {
            controls: vec![ModuleControl::default(); count],
            let_go: vec![false; count],
            auxiliaries: Auxiliaries::default(),
        }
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
        context.regime.only_watches() || self.let_go[index]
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
            let is_fixed = context.plant.unit(module.unit).is_some_and(|unit| unit.fixed_kw.is_some());
            let expected = match module.takes_setpoint && !module.setpoint_is_ceiling && !is_fixed {
                _ if is_excused => Expected::Nothing,
                true => Expected::Setpoint,
                false => Expected::SomePower,
            };
            let (believed, may_be_off_the_bus) = (readings[index], excuses.has_grid);
            let (rules, only_watches) = (Rules::of_module(context, module), self.only_watches(context, index));
            let control = &mut self.controls[index];
            let observation =
                Observation { believed, newest: newest[index], barrier: barriers[index], expected, may_be_off_the_bus };
            control.observe(observation, &rules, context.elapsed_s);
            if only_watches {
                control.watch(&rules);
            }
            if let Some(unit) = context.plant.unit(module.unit).filter(|_| rules.is_in_service) {
                let is_one_of_several = unit.bank.modules > 1 || module.auxiliary.is_some();
                alarms.extend(control.alarm(&module.name, if is_one_of_several { &module.name } else { &unit.name }));
            }
            seen.add(module, control, believed, &rules);
        }
        for unit in &context.plant.units {
            seen.capabilities[unit.id] = Group::new(context, unit.id, &self.controls).capability(readings);
        }
        self.auxiliaries.observe(context, &self.controls);
        let running = auxiliaries::in_service(context, &self.controls).filter(|(_, _, own)| own.is_on());
        let draw_kw =
            running.map(|(index, own, _)| readings[index].and_then(|seen| seen.kw).unwrap_or(own.rated_kw)).sum();
        seen.add_the_auxiliaries(context.plant.electrolyzer().map_or(0.0, |unit| unit.bank.auxiliary_kw), draw_kw);
        // Rationed fuel is in one tank, so no genset is drier than another.
        if context.plant.ration.is_none() {
            spare_dry_gensets(&mut seen.capabilities);
        }
        // Nothing is gained by an electrolyzer that a fuel cell may be feeding, and the guard never needs one.
        let may_be_fed = Group::new(context, UnitId::FUEL_CELL, &self.controls).may_run_out_of_hand();
        let electrolyzer = &mut seen.capabilities[UnitId::ELECTROLYZER];
        if electrolyzer.is_last_resort || may_be_fed || !auxiliaries::are_sound(context, &self.controls) {
            *electrolyzer = Capability::default();
        }
        seen
    }

    /// Carries out what the policy and the guard have come to.
    pub(super) fn dispatch(&mut self, context: &Context, protected: &Protected) -> Vec<Option<UnitCommand>> {
        let mut commands = vec![None; self.controls.len()];
        for id in context.layout.modules.iter().map(|module| module.unit).collect::<UnitSet>().iter() {
            let total_kw = if self.must_wait(context, id) { 0.0 } else { protected.setpoints.kw[id] };
            let is_emergency = protected.emergency_starts.contains(id);
            for (index, kw) in Group::new(context, id, &self.controls).stage(total_kw, is_emergency) {
                let want = if protected.cut_off.contains(id) {
                    Want::StopAtOnce
                } else if kw > 0.0 && !protected.load_only.contains(id) {
                    Want::Run
                } else {
                    Want::Stop
                };
                commands[index] = self.carry_out(context, protected, index, want, kw);
            }
        }
        let is_needed = protected.setpoints.electrolyzer_kw() > 0.0;
        for (index, module) in context.layout.modules.iter().enumerate() {
            let Some(own) = module.auxiliary else { continue };
            let want = self.auxiliaries.want(own, &self.controls[index], is_needed, protected.shortage.exists);
            commands[index] = self.carry_out(context, protected, index, want, own.rated_kw);
        }
        commands
    }

    fn carry_out(
        &mut self,
        context: &Context,
        protected: &Protected,
        index: usize,
        want: Want,
        kw: f64,
    ) -> Option<UnitCommand> {
        let module = &context.layout.modules[index];
        let (id, rules, shortage) = (module.unit, Rules::of_module(context, module), protected.shortage);
        if self.only_watches(context, index) {
            self.controls[index].suppose(kw, &rules);
            return None;
        }
        let wish = Wish {
            want,
            barrier: self.controls[index].barrier,
            is_in_service: rules.is_in_service,
            is_emergency: protected.emergency_starts.contains(id),
            is_urgent: shortage.is_urgent,
            is_missed: shortage.is_uncovered && id.is_source() && rules.guard.emergency_start,
            is_ordered_off: protected.ordered_off.contains(id),
        };
        // A sink's ramp gives way to the lights.
        let gives_way = id.is_sink() && shortage.exists && kw < self.controls[index].commanded_kw;
        self.command(context, index, wish, if gives_way { Loading::AtOnce(kw) } else { Loading::Toward(kw) })
    }

    /// No minimum rest or pause holds up such a wish. All that bars a start does.
    pub(super) fn grant(&mut self, context: &Context, wishes: &[Option<PlainWish>]) -> Vec<Option<UnitCommand>> {
        let mut commands = vec![None; self.controls.len()];
        for (index, module) in context.layout.modules.iter().enumerate() {
            let Some(PlainWish { want, loading }) = wishes[index] else { continue };
            let wish = Wish {
                want,
                barrier: self.controls[index].barrier,
                is_in_service: Rules::of_module(context, module).is_in_service,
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
        let rules = Rules::of_module(context, &context.layout.modules[index]);
        let lapses_s = context.now.monotonic_s + context.settings.poll_seconds + PERMIT_GRACE_S;
        self.controls[index].command(wish, loading, &rules, context.elapsed_s, lapses_s)
    }

    fn must_wait(&self, context: &Context, id: UnitId) -> bool {
        let is_to_start = Group::new(context, id, &self.controls).members().all(|(_, _, control)| !control.is_on());
        id == UnitId::ELECTROLYZER && is_to_start && !self.auxiliaries_have_led(context)
            || self.awaits_the_other_stack(context, id)
    }

    pub(super) fn auxiliaries_have_led(&self, context: &Context) -> bool {
        context.regime.only_watches() || auxiliaries::have_led(context, &self.controls)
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
