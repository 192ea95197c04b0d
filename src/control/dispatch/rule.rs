//! The threshold rule: each source holds the battery at its own level. It is also every policy's fallback.

use super::tuning::RuleTuning;
use crate::{
    planning::commitment::Market,
    plant::{Machine, PerMachine, Setpoints, UnitId, physics::Levels},
};

pub fn decide(market: &Market, tuning: &RuleTuning, levels: Levels, net_load_kw: f64) -> Setpoints {
    let (plant, grid_price_per_kwh) = (market.plant, market.grid_price_per_kwh);
    let (battery, hours) = (&plant.battery, plant.interval_hours().max(0.5));
    // The supply that meets the net load and brings the battery to a level, keeping some of its power in hand.
    let supply_for = |level: f64| {
        let output_kw = battery.output_kw(levels.battery_kwh - battery.min_kwh() - level * battery.usable_kwh(), hours);
        net_load_kw - output_kw.clamp(-battery.max_charge_kw, 0.6 * battery.max_discharge_kw)
    };
    let allowed = market.allowed;
    let tank_fill = plant.tank.fill(levels.tank_kg);
    let ordinary_kw = supply_for(tuning.diesel_below_battery);

    // Stacks are most efficient at part load, so only need drives them harder.
    let gentle_kw = |stack: Machine| allowed[stack.first_unit()].nearest_kw(0.5 * plant.max_kw(stack));
    let is_spending = tank_fill > tuning.spend_hydrogen_above_tank && ordinary_kw > 0.0;
    let spent_kw = if is_spending {
        allowed[UnitId::FUEL_CELL].nearest_kw(ordinary_kw.min(gentle_kw(Machine::FuelCell)))
    } else {
        0.0
    };
    let made_kw = if tank_fill < tuning.make_hydrogen_below_tank { gentle_kw(Machine::Electrolyzer) } else { 0.0 };

    let to_buy_kw = (ordinary_kw + made_kw - spent_kw).max(0.0);
    let grid_first_kw =
        if grid_price_per_kwh <= plant.cost_per_kwh(Machine::Diesel) { plant.max_import_kw() } else { 0.0 };
    let left_kw = (to_buy_kw - grid_first_kw).max(0.0);
    // A running engine stays on down to a light load, or it would cycle.
    let stays_on = left_kw > 0.0 && !market.fleet.running().gensets().is_empty();
    let wanted_kw = if stays_on { left_kw.max(market.range_kw(market.gensets_for(left_kw)).0) } else { left_kw };
    let diesel_kw = market.nearest(PerMachine { diesel: wanted_kw, ..PerMachine::default() }, 0.0).diesel_kw();
    let grid_kw = (to_buy_kw - diesel_kw).clamp(0.0, plant.max_import_kw());
    let bought_kw = diesel_kw + grid_kw;

    let fuel_cell_kw = (supply_for(tuning.fuel_cell_below_battery) - bought_kw).max(spent_kw);
    let spare_kw =
        (bought_kw - supply_for(tuning.electrolyzer_above_battery)).max(made_kw.min(bought_kw - ordinary_kw));
    let electrolyzer_kw = if fuel_cell_kw > 0.0 { 0.0 } else { spare_kw.max(0.0) };
    let kw = PerMachine { diesel: diesel_kw, electrolyzer: electrolyzer_kw, fuel_cell: fuel_cell_kw };
    market.nearest(kw, grid_kw)
}
