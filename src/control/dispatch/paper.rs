//! The paper's policy: running cost plus a penalty on the tank's distance from the reference, by VQB-OCO.

use super::tuning::PaperTuning;
use crate::{
    control::oco::{
        Solver,
        vqb::{Feedback, Settings, Vqb},
    },
    planning::{
        commitment::{Allowed, Fleet, Market, project},
        merit::duty_cycled,
        prices,
    },
    plant::{Machine, PerMachine, Plant, Setpoints, physics::Levels},
    series::Sample,
};

const HORIZON_DAYS: f64 = 30.0;

/// The slope of the tracking penalty, which acts as a price of hydrogen.
pub fn tracking_price_per_kg(plant: &Plant, tuning: &PaperTuning, tank_kg: f64, reference_fill: f64) -> f64 {
    tuning.tracking_penalty * prices::usual_per_kg(plant) * (reference_fill - plant.tank.fill(tank_kg))
}

/// `last` is the interval just ended. Returns nothing if a solver failed.
pub fn decide(
    state: &mut Vqb,
    tuning: &PaperTuning,
    market: &Market,
    fleet: &Fleet,
    levels: Levels,
    last: &Sample,
    solver: Solver,
) -> Option<Setpoints> {
    let (plant, battery) = (market.plant, &market.plant.battery);
    let (scale_kw, hours) = (plant.scale_kw(), plant.interval_hours());
    let allowed = PerMachine::from_fn(|machine| Allowed::for_machine(plant, machine, fleet, levels.tank_kg));
    let diesel_floor_kw = if allowed.diesel.may_be_off { 0.0 } else { allowed.diesel.nearest_kw(0.0) };
    // The segment that the stack last ran on sets its efficiency, which keeps the loss linear.
    let stack_cost = |stack: Machine| {
        let (left, right) = duty_cycled(plant, stack).slopes_at(stack.supply_sign() * fleet[stack].kw, 1e-9);
        let kg_per_kwh = [left, right].into_iter().find(|slope| slope.is_finite()).unwrap_or(0.0);
        plant.cost_per_kwh(stack) + market.hydrogen_price_per_kg * kg_per_kwh
    };
    // Each variable is a supply to the site, with its cost per kWh and its range.
    let variables = [
        (plant.cost_per_kwh(Machine::Diesel), diesel_floor_kw, allowed.diesel.most_kw()),
        (stack_cost(Machine::Electrolyzer), -allowed.electrolyzer.most_kw(), 0.0),
        (stack_cost(Machine::FuelCell), 0.0, allowed.fuel_cell.most_kw()),
        (market.grid_price_per_kwh, 0.0, plant.max_import_kw()),
        (battery.discharge_cost_per_kwh, 0.0, battery.can_give_kw(levels.battery_kwh, hours)),
        (0.0, -battery.can_take_kw(levels.battery_kwh, hours), 0.0),
        (plant.site.lost_load_cost_per_kwh, 0.0, last.load_kw),
        (0.0, -last.renewable_kw(), 0.0),
    ];
    let feedback = Feedback {
        gradient: &variables.map(|(cost, ..)| cost / plant.usual_cost_per_kwh()),
        demand: last.net_load_kw() / scale_kw,
        ranges: &variables.map(|(_, low_kw, high_kw)| (low_kw / scale_kw, high_kw / scale_kw)),
    };
    let settings = Settings {
        experts: tuning.experts,
        step_size: tuning.step_size * hours.sqrt(),
        queue_gain: tuning.queue_gain,
        horizon_steps: HORIZON_DAYS * 24.0 / hours,
    };
    let point = state.step(&settings, &feedback, solver)?;
    let mut kw = PerMachine::from_fn(|machine| point[machine as usize].abs() * scale_kw);
    // Rounding the electrolyzer up to its minimum load would draw power that the balance does not have.
    if kw.electrolyzer - kw.fuel_cell < allowed.electrolyzer.range_kw.map_or(0.0, |range| range.0) {
        kw.electrolyzer = kw.electrolyzer.min(kw.fuel_cell);
    }
    Some(project(plant, fleet, levels.tank_kg, &Setpoints { kw, grid_kw: point[3] * scale_kw }))
}
