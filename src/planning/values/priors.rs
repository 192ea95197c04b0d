//! Storage values from the ratings, for a site with little history.

use super::battery::{CELLS, Worth};
use crate::{
    math::{end_weighted_grid, interpolate, lerp},
    planning::prices,
    plant::{Machine, Plant, UnitId},
};

/// A season that has not been seen may have this many times the highest load that has.
const HARDER_SEASON: f64 = 1.15;
/// With no history, hydrogen is kept for a calm of this length. Each year that has been seen makes it less of a guess.
const UNSEEN_CALM_HOURS: f64 = 96.0;
/// The rest of the tank is left to take spare power.
const MOST_RESERVE_SHARE: f64 = 0.75;
/// At this many times the fuel that it saves, no hydrogen is spent to save fuel.
pub const DEARER_THAN_FUEL: f64 = 1.5;

pub fn firm_kw(plant: &Plant, grid_availability: f64) -> f64 {
    plant.max_kw(Machine::Diesel) + grid_availability * plant.max_import_kw()
}

/// The hydrogen that the lights would need, beside gensets and grid, in a calm that history does not show.
pub fn reserve_kg(plant: &Plant, peak_daily_load_kw: f64, grid_availability: f64, history_years: f64) -> f64 {
    let short_kw = HARDER_SEASON * peak_daily_load_kw - firm_kw(plant, grid_availability);
    let kg_per_h = plant.kg_per_h(UnitId::FUEL_CELL, short_kw.min(plant.max_kw(Machine::FuelCell)));
    (kg_per_h * UNSEEN_CALM_HOURS / (1.0 + history_years)).min(MOST_RESERVE_SHARE * plant.tank.usable_kg())
}

/// The least that hydrogen is worth. The reserve is not spent to save fuel, and its lower half is made from fuel.
pub fn reserve_price_per_kg(plant: &Plant, tank_kg: f64, reserve_kg: f64) -> f64 {
    let share = (tank_kg - plant.tank.min_kg()) / reserve_kg;
    if reserve_kg <= 0.0 || share >= 1.1 {
        return 0.0;
    }
    let prices = [
        prices::ceiling_per_kg(plant),
        prices::usual_per_kg(plant),
        DEARER_THAN_FUEL * prices::saving_per_kg(plant),
        0.0,
    ];
    interpolate(&[0.0, 0.5, 1.0, 1.1], &prices, share)
}

/// How far the site's lights depend on its stores, from 0 to 1, given its highest daily mean load.
/// It is 0 where gensets and grid could carry that load with room to spare for a harder season.
pub fn exposure(plant: &Plant, peak_daily_load_kw: f64, grid_availability: f64) -> f64 {
    let firm_kw = firm_kw(plant, grid_availability);
    if firm_kw <= 0.0 { 1.0 } else { interpolate(&[0.85, 1.1], &[0.0, 1.0], peak_daily_load_kw / firm_kw) }
}

/// Where the lights depend on it, hydrogen is made from ordinary energy until the tank is well over half full.
/// Elsewhere it is worth no more than the fuel it saves, and less as the tank fills, so it is spent before fuel is.
pub fn hydrogen_price_per_kg(plant: &Plant, fill: f64, exposure: f64) -> f64 {
    let (usual, ceiling) = (prices::usual_per_kg(plant), prices::ceiling_per_kg(plant));
    let hoarding = [ceiling, 2.0 * usual, usual, 0.5 * usual, 0.2 * usual, 0.0];
    let hoarded = interpolate(&[0.0, 0.3, 0.7, 0.85, 0.97, 1.0], &hoarding, fill).min(ceiling);
    if plant.tank.offtake_kg_per_h > 0.0 || plant.fuel_cell().is_none() {
        return hoarded;
    }
    let best = prices::saving_per_kg(plant);
    // Half full, it is worth what it saves with the fuel cell flat out, which a curve makes less than at its best.
    let flat_out = prices::rated_saving_per_kg(plant).min(0.85 * best);
    let spending = [1.1 * best, lerp(flat_out, best, 0.6), flat_out, 0.6 * flat_out, 0.15 * flat_out];
    let spent = interpolate(&[0.0, 0.05, 0.5, 0.9, 1.0], &spending, fill);
    lerp(spent.min(ceiling), hoarded, exposure)
}

/// The lowest part of the battery is a reserve that any source refills; the top is left free for renewables.
pub fn battery_worth(plant: &Plant, hydrogen_price_per_kg: f64) -> Worth {
    let (battery, usual) = (&plant.battery, plant.usual_cost_per_kwh());
    let fuel_cell = plant
        .fuel_cell()
        .map_or(0.0, |stack| stack.cost_per_kwh + hydrogen_price_per_kg * stack.curve.kg_per_kwh_range().1);
    let most = 0.8 * plant.site.lost_load_cost_per_kwh * battery.discharge_efficiency;
    let reserve = (1.3 * usual.max(fuel_cell) / battery.charge_efficiency).min(most);
    let worths =
        [most, reserve, 1.2 * usual / battery.charge_efficiency, 0.7 * usual, 0.2 * usual].map(|worth| worth.min(most));
    let edges = end_weighted_grid(CELLS);
    std::array::from_fn(|cell| {
        interpolate(&[0.0, 0.25, 0.6, 0.75, 1.0], &worths, (edges[cell] + edges[cell + 1]) / 2.0)
    })
}
