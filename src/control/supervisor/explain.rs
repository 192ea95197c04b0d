//! Why each unit is on or off right now.

use super::{Module, ModuleControl, Phase, Supervisor};
use crate::{
    control::dispatch::{
        Limit,
        reason::{power, sentence, why},
    },
    plant::{Machine, Unit, UnitId},
    text::quoted,
};

impl Supervisor {
    /// All units of a kind: those that run, or if none does, each of them.
    pub fn reason(&self, machine: Machine) -> String {
        let units: Vec<&Unit> = self.controller.plant().units_of(machine).collect();
        if units.is_empty() {
            return format!("{} off: it is out of service", machine.name());
        }
        let is_on = |unit: &Unit| self.protected().setpoints.kw[unit.id] > 0.0;
        let any_is_on = units.iter().any(|unit| is_on(unit));
        let told = units.into_iter().filter(|unit| is_on(unit) || !any_is_on);
        told.map(|unit| self.unit_reason(unit)).collect::<Vec<_>>().join("; ")
    }

    fn modules_of(&self, id: UnitId) -> impl Iterator<Item = (&Module, &ModuleControl)> {
        self.modules().filter(move |(module, _)| module.unit == id && module.auxiliary.is_none())
    }

    pub fn is_out_of_use(&self, id: UnitId) -> bool {
        self.modules_of(id).all(|(_, control)| !control.is_usable())
    }

    /// The last word on a unit is its own trouble, then the guard's, an operator's, and the policy's.
    pub fn why(&self, unit: &Unit) -> String {
        let (id, kw) = (unit.id, self.protected().setpoints.kw[unit.id]);
        let Some(decision) = self.decision() else { return "nothing is decided yet".into() };
        if self.is_out_of_use(id) {
            let mut barring =
                self.modules_of(id).flat_map(|(own, _)| self.interlocks.barring(&self.layout, own.device));
            if let Some((interlock, _)) = barring.next() {
                return format!("the interlock {} bars it", quoted(&interlock.name));
            }
            let alarm = self.modules_of(id).find_map(|(module, control)| control.alarm(&module.name, &unit.name));
            return alarm.map_or("its starter is cooling".into(), |alarm| alarm.detail);
        }
        match (self.protected().notes[id], self.override_of(id)) {
            (Some(note), _) => note.into(),
            (None, Some(ordered)) if ordered.kw > 0.0 && kw == 0.0 => {
                format!("an operator asked for it, but {}", self.why_it_is_barred(id))
            }
            (None, Some(ordered)) => {
                let minutes = (ordered.seconds_left / 60.0).ceil();
                let wish =
                    if ordered.kw > 0.0 { format!("asked for {}", power(ordered.kw)) } else { "holds it off".into() };
                format!("an operator {wish} for {minutes:.0} min more")
            }
            (None, None) if !id.is_genset() && decision.limits[id] == Some(Limit::Unavailable) => {
                self.why_it_is_barred(id).into()
            }
            (None, None)
                if decision.setpoints.kw[id] > 0.0 && kw == 0.0 && self.picture().units.capabilities[id].is_resting =>
            {
                "it is wanted, but it is in its minimum rest time".into()
            }
            (None, None) => why(self.controller.plant(), decision, unit),
        }
    }

    /// As in "diesel 38 kW: the battery is down to 22 % (warming up)".
    pub fn unit_reason(&self, unit: &Unit) -> String {
        let (id, kw, seen) = (unit.id, self.protected().setpoints.kw[unit.id], &self.picture().units);
        if self.is_out_of_use(id) {
            return sentence(unit, if seen.turning.contains(id) { seen.delivered.kw[id] } else { kw }, &self.why(unit));
        }
        let reason = sentence(unit, kw, &self.why(unit));
        let is_in = |phase: Phase| self.regime.dispatches() && self.modules_of(id).any(|(_, own)| own.phase() == phase);
        let mut other_stack = UnitId::STACKS.into_iter().filter(|&other| id.is_stack() && other != id);
        let waits = other_stack.any(|other| self.modules_of(other).any(|(_, own)| own.phase() != Phase::Stopped));
        match kw > 0.0 {
            true if waits && is_in(Phase::Stopped) => format!("{reason} (waiting for the other stack to stop)"),
            true if is_in(Phase::Starting) => format!("{reason} (starting)"),
            true if is_in(Phase::WarmingUp) => format!("{reason} (warming up)"),
            false if is_in(Phase::Running) => format!("{reason} (finishing its minimum run)"),
            false if is_in(Phase::CoolingDown) => format!("{reason} (cooling down)"),
            _ => reason,
        }
    }

    /// For one of several modules, or an auxiliary. What is true of it alone comes before its unit's reason.
    pub fn module_reason(&self, module: &Module, control: &ModuleControl, unit: &Unit) -> String {
        let mut barring = self.interlocks.barring(&self.layout, module.device);
        let why = if control.is_out_of_service() {
            "it is out of service".into()
        } else if let Some((interlock, _)) = barring.next().filter(|_| !control.is_on()) {
            format!("the interlock {} bars it", quoted(&interlock.name))
        } else if let Some(alarm) = control.alarm(&module.name, &module.name).filter(|_| !control.is_on()) {
            alarm.detail
        } else if let Some(ordered) = control.ordered.filter(|ordered| (ordered.kw > 0.0) == control.is_on()) {
            format!("an operator has set it so for {:.0} min more", (ordered.seconds_left / 60.0).ceil())
        } else if module.auxiliary.is_some() {
            "it runs with the electrolyzer".into()
        } else if control.has_no_start_left() {
            "it has had all its starts for the day".into()
        } else if !control.is_on() && self.modules_of(unit.id).any(|(_, other)| other.is_on()) {
            "other modules carry the power".into()
        } else {
            self.why(unit)
        };
        let state = if control.commanded_kw > 0.0 { power(control.commanded_kw) } else { "off".into() };
        format!("{} {state}: {why}", module.name)
    }

    fn why_it_is_barred(&self, id: UnitId) -> &'static str {
        let picture = self.picture();
        let is_missed = |own: &ModuleControl| !own.is_out_of_service() && (!own.is_usable() || own.is_ordered_off());
        if id.is_flexible()
            && let Some(why) = self.store_of(id).bar()
        {
            why
        } else if !id.is_stack() {
            "it is in its minimum rest time"
        } else if let Some(why) = picture.tank_bars[id] {
            why
        } else if self.modules_of(id).all(|(_, own)| own.is_out_of_service() || own.is_ordered_off()) {
            "each of its modules is out of service or held off"
        } else if id.is_sink() && self.modules().any(|(module, own)| module.auxiliary.is_some() && is_missed(own)) {
            "an auxiliary cannot run"
        } else if self.modules_of(id).any(|(_, control)| control.distrust_s > 0.0) {
            "it has not followed its setpoints"
        } else if self.modules_of(id).any(|(_, control)| control.has_no_start_left()) {
            "it has had all its starts for the day"
        } else if picture.units.capabilities[id].is_resting {
            "it is in its minimum rest time"
        } else if self.protected().setpoints.fuel_cell_kw() > 0.0 {
            "the fuel cell is on"
        } else {
            "the fuel cell may be running out of islet's control"
        }
    }
}
