//! From each unit's power to each module's command, by its phase and timers.

mod custody;
mod following;
mod group;
mod saved;
mod sequencer;

pub use group::{Capability, Range};
pub use saved::SavedModule;
pub use sequencer::{Phase, Sequencer};

use super::{Alarm, Commands, Context, Layout, Protected, UnitReading};
use crate::plant::{PerUnit, Setpoints, UnitId, UnitSet};
use following::Expected;
use group::{Group, rules};
use sequencer::{Trouble, Wish};

/// What the units are seen to do.
#[derive(Clone, Debug, Default)]
pub struct UnitsSeen {
    /// A module with no meter is taken at its word.
    pub delivered: Setpoints,
    /// Whether all of that is measured.
    pub delivered_is_known: bool,
    /// The supply of units that run but cannot be commanded, such as a genset in manual.
    pub uncontrolled_supply_kw: f64,
    pub turning: UnitSet,
    pub capabilities: PerUnit<Capability>,
}

/// In the order of [`Layout::modules`].
#[derive(Clone, Debug)]
pub struct Sequencers(pub Vec<Sequencer>);

impl Sequencers {
    pub fn new(layout: &Layout) -> Self {
        Self(vec![Sequencer::default(); layout.modules.len()])
    }

    pub fn of_unit<'a>(&'a mut self, layout: &'a Layout, id: UnitId) -> impl Iterator<Item = &'a mut Sequencer> {
        let all = layout.modules.iter().zip(&mut self.0);
        all.filter(move |(module, _)| module.unit == id).map(|(_, sequencer)| sequencer)
    }

    /// The `excused` units may deliver less than they were told.
    pub(super) fn observe(
        &mut self,
        context: &Context,
        readings: &[Option<UnitReading>],
        excused: UnitSet,
        alarms: &mut Vec<Alarm>,
    ) -> UnitsSeen {
        let mut seen = UnitsSeen { delivered_is_known: true, ..UnitsSeen::default() };
        for ((sequencer, module), &reading) in self.0.iter_mut().zip(&context.layout.modules).zip(readings) {
            let is_excused = context.settings.shadow || excused.contains(module.unit);
            let expected = match module.takes_setpoint && !module.setpoint_is_ceiling {
                _ if is_excused => Expected::Nothing,
                true => Expected::Setpoint,
                false => Expected::SomePower,
            };
            sequencer.observe(reading, &rules(context, module.unit), context.elapsed_s, expected);
            if context.settings.shadow {
                sequencer.mirror();
            }
            if let Some(unit) = context.plant.unit(module.unit) {
                alarms.extend(sequencer.alarm(&module.name, &unit.name));
            }
            seen.add(module.unit, sequencer, reading);
        }
        for unit in &context.plant.units {
            seen.capabilities[unit.id] = Group::new(context, unit.id, &self.0).capability(readings);
        }
        // Rationed fuel is in one tank, so no genset is drier than another.
        if context.plant.ration.is_none() {
            spare_dry_gensets(&mut seen.capabilities);
        }
        // Nothing is gained by an electrolyzer that does not follow, or that a fuel cell may be feeding.
        let electrolyzer = &mut seen.capabilities[UnitId::ELECTROLYZER];
        if electrolyzer.is_last_resort || Group::new(context, UnitId::FUEL_CELL, &self.0).may_run_out_of_hand() {
            *electrolyzer = Capability::default();
        }
        seen
    }

    /// Takes the samples as the devices gave them, for any sign of a person that is not believed yet.
    pub(super) fn heed(&mut self, newest: &[Option<UnitReading>]) {
        for (sequencer, &newest) in self.0.iter_mut().zip(newest) {
            sequencer.custody.heed(newest, sequencer.phase != Phase::Stopped);
        }
    }

    pub(super) fn command(&mut self, context: &Context, protected: &Protected) -> Commands {
        let mut modules = vec![None; self.0.len()];
        for id in context.layout.modules.iter().map(|module| module.unit).collect::<UnitSet>().iter() {
            let total_kw = if self.is_interlocked(context, id) { 0.0 } else { protected.setpoints.kw[id] };
            let rules = rules(context, id);
            for (index, kw) in Group::new(context, id, &self.0).stage(total_kw) {
                let wish = Wish {
                    kw,
                    is_emergency: protected.emergency_starts.contains(id),
                    is_urgent: protected.shortage.is_urgent,
                    is_missed: protected.shortage.is_uncovered && id.is_source(),
                    is_load_only: protected.load_only.contains(id),
                    is_held_off: protected.held_off.contains(id),
                };
                modules[index] = self.0[index].command(wish, &rules, context.elapsed_s);
            }
        }
        Commands {
            modules,
            battery_kw: protected.battery_kw,
            grid_kw: protected.grid_ask_kw,
            renewable_limit: protected.renewable_limit,
            shed_stages: protected.shed_stages,
        }
    }

    /// A stack waits until the other has been seen to stop. If that one will not stop or cannot be seen, the fuel
    /// cell may still run, because the lights depend on it.
    fn is_interlocked(&self, context: &Context, id: UnitId) -> bool {
        let [electrolyzer, fuel_cell] = UnitId::STACKS.map(|stack| Group::new(context, stack, &self.0));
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

    fn add(&mut self, id: UnitId, sequencer: &Sequencer, reading: Option<UnitReading>) {
        let measured_kw = reading.and_then(|reading| reading.kw).map(|kw| kw.max(0.0));
        let is_running = reading.is_some() && sequencer.phase == Phase::Running;
        self.delivered.kw[id] += measured_kw.unwrap_or(if is_running { sequencer.commanded_kw } else { 0.0 });
        self.delivered_is_known &= measured_kw.is_some() || sequencer.phase == Phase::Stopped;
        if matches!(sequencer.trouble, Some(Trouble::NotInAuto | Trouble::FailedStop | Trouble::Fault)) {
            self.uncontrolled_supply_kw += id.machine().supply_sign() * measured_kw.unwrap_or(0.0);
        }
        if sequencer.is_turning() {
            self.turning = self.turning.with(id);
        }
    }
}
