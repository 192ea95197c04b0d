//! What it costs when the dispatched supply differs from the net load.

use crate::{math::Convex, plant::Plant};

/// The cost of one interval against its surplus in kW: lost load, the battery's wear, and `cost_to_go` at the
/// level in kWh where the battery ends. Continued straight, it holds for any shortage or surplus.
pub fn surplus_cost(plant: &Plant, stored_kwh: f64, cost_to_go: &Convex, sheddable_kw: f64) -> Convex {
    let (battery, hours) = (&plant.battery, plant.interval_hours());
    let stored_kwh = stored_kwh * battery.kept_after(hours);
    let (give_kw, take_kw) = (battery.can_give_kw(stored_kwh, hours), battery.can_take_kw(stored_kwh, hours));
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
    let mut rest = Convex::point(-sheddable_kw, 0.0);
    rest.push(sheddable_kw, -hours * plant.site.lost_load_cost_per_kwh);
    rest.push(plant.scale_kw(), 0.0);
    absorbed.shared_with(&rest)
}
