//! What the survey sees of one poll.

use crate::{
    control::supervisor::{Blackout, Commands, Context, Module, ModuleControl, Phase, Picture},
    plant::UnitId,
};

/// A level that moves by more than this in one poll has been recalibrated.
const JUMP_SOC: f64 = 0.03;

/// The battery's level as it is shown, and the flow through it, while both are believed.
#[derive(Clone, Copy, Debug)]
pub struct LevelStep {
    pub soc: f64,
    /// Since the last poll.
    pub rise: f64,
    pub drawn_kwh: f64,
}

impl LevelStep {
    pub fn is_jump(&self) -> bool {
        self.rise.abs() > JUMP_SOC
    }
}

pub struct Poll<'a> {
    pub context: &'a Context<'a>,
    pub picture: &'a Picture,
    pub controls: &'a [ModuleControl],
    /// Those of the last poll, which the readings answer.
    pub commands: &'a Commands,
    pub level: Option<LevelStep>,
    pub new_blackout: Option<Blackout>,
    /// The load that has come back with the lights is beyond the inverter, so that is what put them out.
    pub was_an_overload: bool,
    /// The battery's, as its busiest phase felt it.
    pub recent_peak_kw: f64,
}

impl Poll<'_> {
    pub fn elapsed_s(&self) -> f64 {
        self.context.elapsed_s
    }

    pub fn believed_soc(&self) -> f64 {
        self.picture.estimate.levels.battery_kwh / self.context.plant.battery.capacity_kwh
    }

    pub fn modules_of(&self, id: UnitId) -> impl Iterator<Item = (usize, &Module)> {
        self.context
            .layout
            .modules
            .iter()
            .enumerate()
            .filter(move |(_, module)| module.unit == id && module.auxiliary.is_none())
    }

    pub fn controls_of(&self, id: UnitId) -> impl Iterator<Item = &ModuleControl> {
        self.modules_of(id).map(|(index, _)| &self.controls[index])
    }

    pub fn is_steered(&self, id: UnitId) -> bool {
        self.modules_of(id).all(|(_, module)| module.takes_setpoint && !module.setpoint_is_ceiling)
    }

    /// What a unit was asked for, if all of it runs on load. One that takes no setpoint is asked for its rating.
    pub fn asked_kw(&self, id: UnitId) -> Option<f64> {
        let unit = self.context.rated.unit(id)?;
        let (rated_kw, mut asked_kw) = (unit.max_kw(), unit.bank.auxiliary_kw);
        for (index, module) in self.modules_of(id) {
            let (control, command) = (&self.controls[index], (*self.commands.modules.get(index)?)?);
            if control.phase() != Phase::Running || !control.is_usable() || !self.context.regime.dispatches() {
                return None;
            }
            asked_kw += if module.takes_setpoint { command.kw } else { command.rated_kw };
        }
        let is_under_a_low_ceiling = !self.is_steered(id) && asked_kw < 0.99 * rated_kw;
        (asked_kw > 0.0 && !is_under_a_low_ceiling).then_some(asked_kw)
    }

    /// As much of that as it is known to have.
    pub fn offered_kw(&self, id: UnitId) -> Option<f64> {
        Some(self.asked_kw(id)?.min(self.context.plant.unit(id)?.max_kw()))
    }
}
