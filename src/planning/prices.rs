//! The prices of hydrogen at which the plant's behaviour changes.

use super::merit::duty_cycled;
use crate::plant::{Machine, Plant};

/// The prices at which each segment of a stack's curve ties with energy at `cost_per_kwh`, ascending.
pub fn break_evens(plant: &Plant, machine: Machine, cost_per_kwh: f64) -> Vec<f64> {
    let margin = cost_per_kwh - plant.cost_per_kwh(machine);
    let pieces = duty_cycled(plant, machine).pieces;
    pieces.iter().rev().map(|piece| margin / piece.slope).filter(|&price| price > 0.0 && price.is_finite()).collect()
}

/// What hydrogen costs when made from ordinary energy, or failing an electrolyzer what it saves of it.
pub fn usual_per_kg(plant: &Plant) -> f64 {
    let cost = plant.usual_cost_per_kwh();
    let made = break_evens(plant, Machine::Electrolyzer, cost).first().copied();
    made.or(break_evens(plant, Machine::FuelCell, cost).last().copied()).unwrap_or(50.0 * cost)
}

/// The ordinary energy that a kilogram replaces at the fuel cell's best.
pub fn saving_per_kg(plant: &Plant) -> f64 {
    break_evens(plant, Machine::FuelCell, plant.usual_cost_per_kwh()).last().copied().unwrap_or(0.0)
}

/// The same at its rating.
pub fn rated_saving_per_kg(plant: &Plant) -> f64 {
    let Some(stack) = plant.fuel_cell() else { return 0.0 };
    (plant.usual_cost_per_kwh() - stack.cost_per_kwh).max(0.0) * stack.max_kw() / stack.curve.kg_per_h(stack.max_kw())
}

/// What a missing kilogram costs when the tank is dry.
pub fn dry_tank_per_kg(plant: &Plant) -> f64 {
    let fuel_cell = plant.fuel_cell().map_or(0.0, |stack| {
        let (least, most) = stack.curve.kg_per_kwh_range();
        2.0 * (plant.site.lost_load_cost_per_kwh - stack.cost_per_kwh) / (least + most)
    });
    let offtake = if plant.tank.offtake_kg_per_h > 0.0 { plant.tank.unmet_offtake_cost_per_kg } else { 0.0 };
    fuel_cell.max(offtake)
}

/// The highest price a policy acts on. Above it, it would drop load today to save hydrogen, or pay more for a kilogram
/// than going without it costs.
pub fn ceiling_per_kg(plant: &Plant) -> f64 {
    let lost_load = plant.site.lost_load_cost_per_kwh;
    let ties = [Machine::Electrolyzer, Machine::FuelCell].map(|stack| break_evens(plant, stack, lost_load));
    let first_tie = ties.concat().into_iter().fold(f64::INFINITY, f64::min);
    let dry_per_kg = dry_tank_per_kg(plant);
    // Hydrogen that nothing uses today is still worth storing, as for a fuel cell under repair.
    (0.9 * first_tie).min(if dry_per_kg > 0.0 { dry_per_kg } else { 2.0 * usual_per_kg(plant) })
}

/// Adds points to ascending positive `prices`, each halving the widest ratio, until there are `count`.
pub fn fill_widest_gaps(mut prices: Vec<f64>, count: usize) -> Vec<f64> {
    while prices.len() < count {
        let ratio = |index: &usize| prices[*index] / prices[index - 1];
        let Some(widest) = (1..prices.len()).max_by(|a, b| ratio(a).total_cmp(&ratio(b))) else { break };
        prices.insert(widest, (prices[widest - 1] * prices[widest]).sqrt());
    }
    prices
}

/// The prices at which storage values are learned: dense around the ties with ordinary energy.
pub fn learning_grid(plant: &Plant, count: usize) -> Vec<f64> {
    let (usual, ceiling) = (usual_per_kg(plant), ceiling_per_kg(plant));
    if plant.tank.usable_kg() <= 0.0 {
        return vec![usual];
    }
    let mut prices = vec![0.06 * usual.min(ceiling), ceiling];
    for stack in [Machine::Electrolyzer, Machine::FuelCell] {
        let ties = break_evens(plant, stack, plant.usual_cost_per_kwh());
        let best = if stack == Machine::Electrolyzer { ties.first() } else { ties.last() };
        prices.extend(best.into_iter().flat_map(|tie| [0.98 * tie, 1.02 * tie]).filter(|&price| price < ceiling));
    }
    prices.sort_by(f64::total_cmp);
    let mut prices = fill_widest_gaps(prices, count - 1);
    prices.insert(0, 1e-3 * prices[0]);
    prices
}
