//! The stores' prices that prove how little a schedule can cost.

use super::{
    relaxed::Horizon,
    store_path::{Limits, Responses, part_of_bound, set_prices},
};
use crate::{
    planning::prices,
    plant::{Plant, Prices, Store, StoreId, physics::Levels},
    series::Sample,
};
use rayon::prelude::*;

/// The prices may change this many times over a run.
const MOST_BLOCKS: usize = 1460;
/// Each round tries the last round's prices times these factors.
const REFINEMENTS: [&[f64]; 2] =
    [&[0.8, 0.9, 0.96, 0.9999, 1.0001, 1.04, 1.1, 1.25], &[0.95, 0.985, 0.9999, 1.0001, 1.015, 1.05]];
/// Several stores are priced one at a time, each at the others' latest prices, this many times round.
const SWEEPS: usize = 3;

/// A store, with what it must keep to and what was tried for it.
pub struct Priced<'a> {
    pub store: Store,
    pub limits: Limits,
    pub responses: Responses<'a>,
}

pub fn horizon<'a>(plant: &'a Plant, samples: &'a [Sample], end_shortfall_cost_per_kwh: f64) -> Horizon<'a> {
    let (step_hours, block_steps) = (plant.interval_hours(), samples.len().div_ceil(MOST_BLOCKS));
    Horizon {
        plant,
        samples,
        step_hours,
        block_steps,
        initial_kwh: Levels::initial(plant).battery_kwh,
        end_kwh: Levels::initial(plant).battery_kwh,
        end_shortfall_cost_per_kwh,
    }
}

/// Fuel is paid for as it is burnt, so none of it need be left.
pub fn least_end(store: &Store, end: &Levels) -> f64 {
    if store.id == StoreId::Fuel { 0.0 } else { end.of(store.id) }
}

/// Looks for the prices that give the highest bound on runs that end at `end` or above.
pub fn tighten<'a>(horizon: Horizon<'a>, end: &Levels) -> (f64, Vec<Priced<'a>>) {
    let (stores, initial) = (horizon.plant.stores(), Levels::initial(horizon.plant));
    let limits_of = |store: &Store| Limits::returning_to(store, initial.of(store.id)).ending_at(least_end(store, end));
    let bound_at = |prices: &[Prices]| {
        let parts = stores.iter().map(|store| part_of_bound(&horizon, store, limits_of(store), prices));
        horizon.solve_backward(prices).least_cost + parts.sum::<f64>()
    };
    let mut prices = vec![Prices::default(); horizon.block_count()];
    let mut bound = if stores.is_empty() { bound_at(&prices).max(0.0) } else { 0.0 };
    for store in stores.iter().filter(|store| store.id != StoreId::Fuel) {
        set_prices(&mut prices, store.id, &vec![prices::usual(horizon.plant, store.id) / 2.0; horizon.block_count()]);
    }
    let mut priced = Vec::new();
    for _ in 0..if stores.len() > 1 { SWEEPS } else { 1 } {
        if stores.len() > 1 {
            prices = scaled_together(horizon.plant, prices, &bound_at);
        }
        priced.clear();
        for &store in &stores {
            let (limits, mut responses) = (limits_of(&store), Responses::survey(horizon, store, &prices, 12));
            for round in 0..=REFINEMENTS.len() {
                let path = responses.best_path(limits, 1).prices;
                set_prices(&mut prices, store.id, &path);
                bound = bound.max(bound_at(&prices));
                let Some(factors) = REFINEMENTS.get(round) else { break };
                let near = factors.iter().map(|factor| path.iter().map(|price| price * factor).collect());
                responses.try_prices(&prices, &near.collect::<Vec<_>>());
            }
            priced.push(Priced { store, limits, responses });
        }
    }
    (bound, priced)
}

/// Scarce fuel makes every store dearer at once, which no change of one price alone can find.
fn scaled_together(
    plant: &Plant,
    mut prices: Vec<Prices>,
    bound_at: &(impl Fn(&[Prices]) -> f64 + Sync),
) -> Vec<Prices> {
    const FACTORS: [f64; 7] = [1.0, 0.7, 0.93, 1.02, 1.07, 1.3, 2.0];
    const MOST_ROUNDS: usize = 8;
    let (stores, fuel_cost) = (plant.stores(), prices::usual(plant, StoreId::Fuel));
    let scaled = |mut prices: Prices, factor: f64| {
        for store in &stores {
            let paid = if store.id == StoreId::Fuel { fuel_cost } else { 0.0 };
            prices[store.id] = (factor * (prices[store.id] + paid) - paid).max(0.0);
        }
        prices
    };
    for _ in 0..MOST_ROUNDS {
        let all_at = |factor: f64| prices.iter().map(|&block| scaled(block, factor)).collect::<Vec<_>>();
        let bounds: Vec<f64> = FACTORS.par_iter().map(|&factor| bound_at(&all_at(factor))).collect();
        let best = (0..FACTORS.len()).rev().max_by(|&a, &b| bounds[a].total_cmp(&bounds[b])).unwrap_or(0);
        if best == 0 {
            break;
        }
        prices = all_at(FACTORS[best]);
    }
    prices
}

/// No run that leaves this much in the slow stores costs less, so draining them earns a policy nothing against it.
pub fn bound_ending_at(plant: &Plant, samples: &[Sample], end: &Levels) -> f64 {
    tighten(horizon(plant, samples, 0.0), end).0
}
