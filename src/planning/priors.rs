//! Cautious storage values from the ratings alone, for a site without history.

use super::{
    battery_value::{CELLS, Worth},
    prices,
};
use crate::{
    math::{end_weighted_grid, interpolate},
    plant::Plant,
};

/// Hydrogen is made from ordinary energy until the tank is well over half full, and spent freely only near the top.
pub fn hydrogen_price_per_kg(plant: &Plant, fill: f64) -> f64 {
    let (usual, ceiling) = (prices::usual_per_kg(plant), prices::ceiling_per_kg(plant));
    let prices = [ceiling, 2.0 * usual, usual, 0.5 * usual, 0.2 * usual, 0.0];
    interpolate(&[0.0, 0.3, 0.7, 0.85, 0.97, 1.0], &prices, fill).min(ceiling)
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
