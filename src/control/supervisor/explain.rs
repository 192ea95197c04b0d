//! Why each machine is on or off right now.

use super::{Phase, Supervisor};
use crate::{
    control::dispatch::reason::{for_machine, power},
    plant::Machine,
};

impl Supervisor {
    /// The last word on a machine is the unit's own trouble, then the guard's, an operator's, and the policy's.
    pub fn reason(&self, machine: Machine) -> String {
        let kw = self.guarded.kw[machine];
        let say = |why: &str| format!("{} {}: {why}", machine.name(), if kw > 0.0 { power(kw) } else { "off".into() });
        let units = || self.units().filter(|(unit, _)| unit.machine == machine);
        let is_in = |phase: Phase| units().any(|(_, sequencer)| sequencer.phase == phase) && !self.settings.shadow;
        let Some(decision) = &self.decision else { return say("nothing is decided yet") };
        if self.controller.plant().range_kw(machine).is_none() {
            return say("it is out of service");
        }
        if units().all(|(_, sequencer)| !sequencer.is_usable()) {
            return say(&units()
                .find_map(|(unit, sequencer)| sequencer.alarm(&unit.name))
                .map(|alarm| alarm.detail)
                .unwrap_or_default());
        }
        let reason = match (self.guard_notes[machine], self.overrides[machine]) {
            (Some(note), _) => say(&format!("the guard acts, because {note}")),
            (None, Some(held)) if held.kw > 0.0 && kw == 0.0 => say(&format!(
                "an operator asked for it, but {}",
                match machine {
                    Machine::Diesel => "it is in its minimum rest time",
                    Machine::Electrolyzer if self.guarded.kw.fuel_cell > 0.0 => "the fuel cell is on",
                    _ => self.why_stack_is_barred(machine),
                }
            )),
            (None, Some(held)) => say(&format!(
                "an operator asked for {} for {:.0} min more",
                power(held.kw),
                (held.seconds_left / 60.0).ceil()
            )),
            (None, None) if machine != Machine::Diesel && decision.unavailable[machine] => {
                say(self.why_stack_is_barred(machine))
            }
            (None, None) => for_machine(self.controller.plant(), decision, machine),
        };
        match kw > 0.0 {
            true if is_in(Phase::Starting) => format!("{reason} (starting)"),
            true if is_in(Phase::WarmingUp) => format!("{reason} (warming up)"),
            false if is_in(Phase::Running) => format!("{reason} (finishing its minimum run)"),
            false if is_in(Phase::CoolingDown) => format!("{reason} (cooling down)"),
            _ => reason,
        }
    }

    fn why_stack_is_barred(&self, machine: Machine) -> &'static str {
        let estimate = self.estimate();
        let may_use_tank = if machine == Machine::FuelCell { estimate.may_draw_tank } else { estimate.may_fill_tank };
        match (self.tank_limits.is_reached(machine), machine) {
            (true, Machine::FuelCell) => "the tank is empty",
            (true, _) => "the tank is full",
            _ if !may_use_tank => "the tank's level is unknown",
            _ if self.units().any(|(unit, sequencer)| unit.machine == machine && sequencer.distrust_s > 0.0) => {
                "it has not followed its setpoints"
            }
            _ => "the fuel cell may be running out of islet's control",
        }
    }
}
