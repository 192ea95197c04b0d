//! What it costs when the dispatched supply differs from the net load.

use crate::{math::Convex, plant::Plant};

/// What the battery can do over one step.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    pub hours: f64,
    /// Less the step's self-discharge.
    pub stored_kwh: f64,
    pub give_kw: f64,
    pub take_kw: f64,
}

impl Reach {
    pub fn of(plant: &Plant, stored_kwh: f64, hours: f64) -> Self {
        let battery = &plant.battery;
        let stored_kwh = stored_kwh * battery.kept_after(hours);
        let (give_kw, take_kw) = (battery.can_give_kw(stored_kwh, hours), battery.can_take_kw(stored_kwh, hours));
        Self { hours, stored_kwh, give_kw, take_kw }
    }

    /// Where the battery ends when the supply exceeds the net load by so much.
    pub fn level_after_kwh(&self, plant: &Plant, surplus_kw: f64) -> f64 {
        self.stored_kwh - plant.battery.drawn_kwh((-surplus_kw).clamp(-self.take_kw, self.give_kw), self.hours)
    }
}

/// The cost of one step against its surplus in kW: lost load, the battery's wear, and `cost_to_go` at the
/// level in kWh where the battery ends. Continued straight, it holds for any shortage or surplus.
pub fn surplus_cost(plant: &Plant, reach: Reach, cost_to_go: &Convex, sheddable_kw: f64) -> Convex {
    let (battery, Reach { hours, stored_kwh, give_kw, take_kw }) = (&plant.battery, reach);
    let mut absorbed = Convex::point(-give_kw, 0.0);
    let last = cost_to_go.pieces.len().saturating_sub(1);
    for (index, (from_kwh, piece)) in cost_to_go.spans().enumerate() {
        let reach_kw = |level_kwh: f64| (-battery.output_kw(stored_kwh - level_kwh, hours)).clamp(-give_kw, take_kw);
        let from_kw = if index == 0 { -give_kw } else { reach_kw(from_kwh) };
        let to_kw = if index == last { take_kw } else { reach_kw(from_kwh + piece.width) };
        let slope = piece.slope.min(0.0);
        absorbed.push(
            to_kw.min(0.0) - from_kw,
            hours * (slope / battery.discharge_efficiency - battery.discharge_cost_per_kwh),
        );
        absorbed.push(to_kw - from_kw.max(0.0), hours * slope * battery.charge_efficiency);
    }
    absorbed.start_value = cost_to_go.value_continued(stored_kwh) - absorbed.value(0.0);
    let mut rest = Convex::point(-sheddable_kw, sheddable_kw * hours * plant.site.lost_load_cost_per_kwh);
    rest.push(sheddable_kw, -hours * plant.site.lost_load_cost_per_kwh);
    rest.push(plant.scale_kw(), 0.0);
    absorbed.shared_with(&rest)
}
