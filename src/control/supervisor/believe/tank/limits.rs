//! Stops a stack at the tank's limit, and keeps it stopped through the noise of a pressure gauge.

use crate::{
    control::supervisor::Context,
    plant::{PerUnit, UnitId, UnitSet},
};

/// A stack stops this long before it would fill or empty the tank.
const MARGIN_S: f64 = 60.0;
/// It may start again once the level has been this share of the tank clear of the limit for the guard's hold time.
const RELEASE_SHARE: f64 = 0.005;

#[derive(Clone, Debug, Default)]
pub struct Limits {
    reached: PerUnit<bool>,
    clear_for_s: PerUnit<f64>,
}

impl Limits {
    /// The stacks that must stay stopped.
    pub(super) fn update(&mut self, context: &Context, tank_kg: f64) -> UnitSet {
        let (plant, tank) = (context.plant, &context.plant.tank);
        let margin_h = MARGIN_S.max(context.settings.poll_seconds) / 3600.0;
        for stack in UnitId::STACKS {
            let room_kg = if stack == UnitId::ELECTROLYZER { tank.max_kg() - tank_kg } else { tank_kg - tank.min_kg() };
            let margin_kg = margin_h * plant.kg_per_h(stack, plant.max_kw(stack.machine()));
            let is_clear = room_kg >= margin_kg + RELEASE_SHARE * tank.capacity_kg;
            self.clear_for_s[stack] = if is_clear { self.clear_for_s[stack] + context.elapsed_s } else { 0.0 };
            if room_kg < margin_kg {
                self.reached[stack] = true;
            } else if self.clear_for_s[stack] >= context.settings.guard.hold_seconds {
                self.reached[stack] = false;
            }
        }
        UnitSet::of(|id| self.reached[id])
    }
}
