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

/// No run that leaves this much in the slow stores costs less, so draining them earns a policy nothing against it.
pub fn bound_ending_at(plant: &Plant, samples: &[Sample], end: &Levels) -> f64 {
    tighten(horizon(plant, samples, 0.0), end).0
}
