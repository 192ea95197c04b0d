//! The paper's policy: running cost plus a penalty on the tank's distance from the reference, by VQB-OCO.

use super::tuning::PaperTuning;
use crate::{
    control::oco::{
        Solver,
        vqb::{Feedback, Settings, Vqb},
    },
    math::{lerp, share_of},
    planning::{commitment::Switchboard, prices},
    plant::{Machine, PerMachine, Plant, Setpoints, UnitId, UnitSet, physics::Levels},
    series::Sample,
};

const HORIZON_DAYS: f64 = 30.0;

/// The slope of the tracking penalty, which is negative above the reference. The paper sets it for a plant on which a
/// missing kilogram costs lost load. Where it only costs fuel, the slope is less in proportion.
pub fn tracking_price_per_kg(plant: &Plant, tuning: &PaperTuning, behind_fill: f64, exposure: f64) -> f64 {
    let is_only_for_power = plant.fuel_cell().is_some() && plant.tank.offtake_kg_per_h == 0.0;
    let fuel_share =
        if is_only_for_power { share_of(prices::saving_per_kg(plant), prices::dry_tank_per_kg(plant)) } else { 1.0 };
    tuning.tracking_penalty * lerp(fuel_share, 1.0, exposure) * prices::usual_per_kg(plant) * behind_fill
}

/// `last` is the interval just ended. Returns nothing if a solver failed.
pub fn decide(
    state: &mut Vqb,
    tuning: &PaperTuning,
    switchboard: &Switchboard,
    levels: Levels,
    last: &Sample,
    solver: Solver,
) -> Option<Setpoints> {
    let (plant, battery) = (switchboard.plant, &switchboard.plant.battery);
    let (scale_kw, hours) = (plant.scale_kw(), plant.interval_hours());
    let [electrolyzer, fuel_cell] = UnitId::STACKS.map(|stack| switchboard.allowed[stack]);
    // The gensets are one variable, at the cost of the best of them.
    let (diesel_floor_kw, _) = switchboard.range_kw(switchboard.genset_options()[0]);
    let (_, diesel_most_kw) = switchboard.range_kw(UnitSet::of(UnitId::is_genset));
    // The segment that the stack last ran on sets its efficiency, which keeps the loss linear.
    let stack_cost = |machine: Machine| {
        let Some(stack) = plant.unit(machine.first_unit()) else { return 0.0 };
        let (corners, supply_kw) = (stack.duty_cycled(1.0), machine.supply_sign() * switchboard.fleet[stack.id].kw);
        let above = corners.partition_point(|corner| corner.supply_kw < supply_kw - 1e-9).clamp(1, corners.len() - 1);
        corners[above - 1].toward(&corners[above]).cost_at(switchboard.prices.hydrogen_per_kg)
    };
    // Each variable is a supply to the site, with its cost per kWh and its range.
    let variables = [
        (
            plant.cost_per_kwh(Machine::Diesel) * prices::dearness(plant, switchboard.prices.fuel_per_litre),
            diesel_floor_kw,
            diesel_most_kw,
        ),
        (stack_cost(Machine::Electrolyzer), -electrolyzer.most_kw(), 0.0),
        (stack_cost(Machine::FuelCell), 0.0, fuel_cell.most_kw()),
        (switchboard.grid.price_per_kwh, switchboard.grid.least_kw, switchboard.grid.most_kw),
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
        weight_rate: 1.0,
        horizon_steps: HORIZON_DAYS * 24.0 / hours,
    };
    let point = state.step(&settings, &feedback, solver)?;
    let [diesel, electrolyzer_kw, fuel_cell] = [0, 1, 2].map(|variable| point[variable].abs() * scale_kw);
    let mut kw = PerMachine { diesel, electrolyzer: electrolyzer_kw, fuel_cell, flexible_load: 0.0 };
    // Rounding the electrolyzer up to its minimum load would draw power that the balance does not have.
    if kw.electrolyzer - kw.fuel_cell < electrolyzer.least_kw() {
        kw.electrolyzer = kw.electrolyzer.min(kw.fuel_cell);
    }
    Some(switchboard.nearest(kw, point[3] * scale_kw))
}
