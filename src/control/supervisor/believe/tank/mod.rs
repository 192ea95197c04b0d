//! What is known of the hydrogen tank beyond its level, and which stacks that bars.

mod leak;
mod limits;
mod standby;
mod vessels;

pub use leak::Leak;

use super::{Estimate, Measured};
use crate::{
    control::supervisor::{Alarm, Context, sequence::UnitsSeen},
    plant::{PerUnit, UnitId},
};
use limits::Limits;
use standby::Standby;
use vessels::Vessels;

#[derive(Clone, Debug, Default)]
pub struct TankWatch {
    pub leak: Leak,
    limits: Limits,
    vessels: Vessels,
    standby: Standby,
}

impl TankWatch {
    /// Returns why each stack must stay stopped, if it must.
    pub(super) fn update(
        &mut self,
        context: &Context,
        measured: &Measured,
        estimate: &Estimate,
        units: &UnitsSeen,
        alarms: &mut Vec<Alarm>,
    ) -> PerUnit<Option<&'static str>> {
        let at_limit = self.limits.update(context, estimate.levels.tank_kg);
        let is_beyond_a_limit = self.vessels.update(context, &measured.vessels, alarms);
        self.leak.watch(context, measured.tank_kg.filter(|_| estimate.tank_level_is_read), units);
        alarms.extend(self.leak.alarm(context.layout));
        alarms.extend(self.standby.update(context, estimate.levels.tank_kg, units));
        PerUnit::from_fn(|id| match id {
            UnitId::ELECTROLYZER if self.leak.is_found() => Some("the tank may be leaking"),
            UnitId::ELECTROLYZER if is_beyond_a_limit => Some("the tank's pressure or temperature is beyond its limit"),
            UnitId::ELECTROLYZER if at_limit.contains(id) => Some("the tank is full"),
            UnitId::FUEL_CELL if at_limit.contains(id) => Some("the tank is empty"),
            _ if id.is_stack() && !estimate.may_use_tank(id) => Some("the tank's level is unknown"),
            _ => None,
        })
    }
}
