//! The modules' readings, added up for each unit.

use super::{Capability, ModuleControl, Phase, Trouble, rules::Rules};
use crate::{
    control::supervisor::{Module, RunState, UnitReading},
    plant::{PerUnit, Setpoints, UnitId, UnitSet},
};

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
    /// Of all its modules, ever.
    pub starts: PerUnit<u64>,
    pub capabilities: PerUnit<Capability>,
}

impl UnitsSeen {
    pub fn has_a_ready_source(&self) -> bool {
        UnitId::all().any(|id| id.is_source() && self.capabilities[id].is_ready())
    }

    pub fn has_a_source_on_its_way(&self) -> bool {
        self.has_a_ready_source() || UnitId::all().any(|id| id.is_source() && self.capabilities[id].is_starting)
    }

    pub(super) fn add(
        &mut self,
        module: &Module,
        control: &ModuleControl,
        reading: Option<UnitReading>,
        rules: &Rules,
    ) {
        let (id, measured_kw) = (module.unit, reading.and_then(|reading| reading.kw).map(|kw| kw.max(0.0)));
        let is_running = reading.is_some() && control.phase() == Phase::Running;
        let kw = measured_kw.unwrap_or(if is_running { control.commanded_kw } else { 0.0 });
        self.delivered.kw[id] += kw;
        self.delivered_is_known &= measured_kw.is_some() || control.phase() == Phase::Stopped;
        let is_out_of_hand = matches!(
            control.trouble(),
            Some(Trouble::Taken | Trouble::FailedStop | Trouble::Fault | Trouble::Interlocked)
        );
        let draws_standby_power = rules.is_electrolyzer && control.phase() == Phase::Stopped;
        if is_out_of_hand || draws_standby_power {
            self.uncontrolled_supply_kw += id.machine().supply_sign() * measured_kw.unwrap_or(0.0);
        }
        if module.auxiliary.is_some() {
            return;
        }
        let stands_by = reading.is_some_and(|reading| reading.state == RunState::Standby);
        self.starts[id] += control.starts.count;
        if control.is_turning() {
            self.turning = self.turning.with(id);
        }
        if control.is_turning() && !stands_by && kw > rules.min_kw / 2.0 {
            self.at_work.kw[id] += kw;
        }
        if stands_by && is_running {
            self.standing_by = self.standing_by.with(id);
        }
        if measured_kw.is_none() && (control.phase() != Phase::Stopped || control.is_turning()) {
            self.unmeasured = self.unmeasured.with(id);
        }
    }

    /// While no module is on, no setpoint stands for what the auxiliaries `draw_kw`.
    pub(super) fn add_the_auxiliaries(&mut self, rated_kw: f64, draw_kw: f64) {
        if self.at_work.electrolyzer_kw() > 0.0 {
            self.at_work.kw[UnitId::ELECTROLYZER] += rated_kw;
        }
        if self.capabilities[UnitId::ELECTROLYZER].running.is_none() {
            self.uncontrolled_supply_kw -= draw_kw;
        }
    }
}
