//! The prices of a store's content at which the plant's behaviour changes.

use crate::plant::{Machine, Plant, Store, StoreId, Unit, costs::segments};

/// The prices at which each segment of these units' curves ties with energy at `cost_per_kwh`, ascending.
fn ties<'a>(units: impl Iterator<Item = &'a Unit>, cost_per_kwh: f64) -> Vec<f64> {
    let mut prices = Vec::new();
    for corners in units.map(|unit| unit.duty_cycled(1.0)) {
        prices.extend(segments(&corners).map(|segment| (cost_per_kwh - segment.cost_per_kwh) / segment.drawn_per_kwh));
    }
    prices.retain(|&price| price > 0.0 && price.is_finite());
    prices.sort_by(f64::total_cmp);
    prices
}

pub fn break_evens(plant: &Plant, machine: Machine, cost_per_kwh: f64) -> Vec<f64> {
    ties(plant.units_of(machine), cost_per_kwh)
}

/// The same for every unit of a store.
pub fn ties_of(plant: &Plant, store: StoreId, cost_per_kwh: f64) -> Vec<f64> {
    ties(plant.units.iter().filter(|unit| unit.store() == store), cost_per_kwh)
}

/// The size of a store's ordinary price.
pub fn usual(plant: &Plant, store: StoreId) -> f64 {
    match store {
        StoreId::Hydrogen => usual_per_kg(plant),
        StoreId::Flexible(_) => plant.usual_cost_per_kwh(),
        StoreId::Fuel => {
            ties_of(plant, store, 2.0 * plant.cost_per_kwh(Machine::Diesel)).last().copied().unwrap_or(1.0)
        }
    }
}

/// The least that a kWh from a genset costs, with this much added to the price of a litre.
pub fn genset_per_kwh(plant: &Plant, fuel_per_litre: f64) -> Option<f64> {
    let corners = plant.gensets().flat_map(Unit::corners);
    corners.map(|corner| corner.cost_at(fuel_per_litre) / corner.supply_kw).reduce(f64::min)
}

/// What a kWh costs when no power is spare.
pub fn bought_per_kwh(plant: &Plant, fuel_per_litre: f64) -> f64 {
    let sources = [genset_per_kwh(plant, fuel_per_litre), Some(plant.grid_price_per_kwh(None))];
    let costs = sources.into_iter().flatten().filter(|&cost| cost > 0.0);
    costs.reduce(f64::min).unwrap_or(plant.usual_cost_per_kwh())
}

/// How many times dearer a genset's kWh is with this added to the price of a litre.
pub fn dearness(plant: &Plant, fuel_per_litre: f64) -> f64 {
    if fuel_per_litre <= 0.0 {
        return 1.0;
    }
    let costs = genset_per_kwh(plant, fuel_per_litre).zip(genset_per_kwh(plant, 0.0).filter(|&cost| cost > 0.0));
    costs.map_or(1.0, |(scarce, ordinary)| scarce / ordinary)
}

/// No price beyond this changes what any unit does.
pub fn dearest(plant: &Plant, store: &Store) -> f64 {
    let with_lost_load = ties_of(plant, store.id, plant.site.lost_load_cost_per_kwh);
    let unmet_cost = if store.demand_per_h > 0.0 { store.unmet_cost } else { 0.0 };
    with_lost_load.into_iter().fold(usual(plant, store.id).max(unmet_cost), f64::max)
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
    let first_tie = ties_of(plant, StoreId::Hydrogen, lost_load).first().copied().unwrap_or(f64::INFINITY);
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
