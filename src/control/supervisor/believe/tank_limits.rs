//! Stops a stack at the tank's limit, and keeps it stopped through the noise of a pressure gauge.

use super::{estimate::Estimate, units::Context};
use crate::plant::{Machine, PerMachine};

/// A stack stops this long before it would fill or empty the tank.
const MARGIN_S: f64 = 60.0;
/// It may start again once the level has been this share of the tank clear of the limit for the guard's hold time.
const RELEASE_SHARE: f64 = 0.005;

/// For each stack that is stopped at a limit, how long the level has been clear of it.
#[derive(Clone, Debug, Default)]
pub struct TankLimits(PerMachine<Option<f64>>);

impl TankLimits {
    pub fn is_reached(&self, machine: Machine) -> bool {
        self.0[machine].is_some()
    }

    pub fn blocks(&mut self, machine: Machine, context: &Context, estimate: &Estimate) -> bool {
        let (plant, tank_kg) = (context.plant, estimate.levels.tank_kg);
        let (is_allowed, room_kg) = match machine {
            Machine::Diesel => return false,
            Machine::Electrolyzer => (estimate.may_fill_tank, plant.tank.max_kg() - tank_kg),
            Machine::FuelCell => (estimate.may_draw_tank, tank_kg - plant.tank.min_kg()),
        };
        let margin_kg =
            plant.kg_per_h(machine, plant.max_kw(machine)) * MARGIN_S.max(context.settings.poll_seconds) / 3600.0;
        let is_clear = room_kg >= margin_kg + RELEASE_SHARE * plant.tank.capacity_kg;
        self.0[machine] = match self.0[machine] {
            _ if room_kg < margin_kg => Some(0.0),
            Some(clear_s) if is_clear => {
                Some(clear_s + context.elapsed_s).filter(|&clear_s| clear_s < context.settings.guard.hold_seconds)
            }
            blocked => blocked.map(|_| 0.0),
        };
        !is_allowed || self.0[machine].is_some()
    }
}
