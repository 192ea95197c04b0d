//! A slow store's best path, and its price along it.
//!
//! Solving the relaxed problem at several prices shows how much each block draws at each. That is the block's cost
//! against what it draws, so the store becomes a second one-dimensional dynamic program.

use super::relaxed::Horizon;
use crate::{
    math::Convex,
    planning::prices,
    plant::{Prices, Store, StoreId},
};
use rayon::prelude::*;

/// How far to either side of a tie in the merit order it is probed.
const TIE_MARGIN: f64 = 1e-5;

/// For each block, what is drawn from one store at each price tried.
pub struct Responses<'a> {
    horizon: Horizon<'a>,
    store: Store,
    tried: Vec<Vec<(f64, f64)>>,
    /// Dearer than dropping load to fill or spare the store.
    prohibitive: f64,
}

/// The levels that a path keeps within.
#[derive(Clone, Copy)]
pub struct Limits {
    pub start: f64,
    pub least_end: f64,
    pub min: f64,
    pub max: f64,
}

pub struct StorePath {
    /// At the start of each block, and after the last.
    pub levels: Vec<f64>,
    pub prices: Vec<f64>,
}

impl Limits {
    /// From a level back to at least that level.
    pub fn returning_to(store: &Store, start: f64) -> Self {
        Self { start, least_end: start, min: store.min.min(start), max: store.max.max(start) }
    }

    pub fn ending_at(self, end: f64) -> Self {
        Self { least_end: end.clamp(self.min, self.max), ..self }
    }
}

impl<'a> Responses<'a> {
    /// Tries constant prices: both sides of each tie, and `extra` more between them. The other stores keep their
    /// prices in `others`.
    pub fn survey(horizon: Horizon<'a>, store: Store, others: &[Prices], extra: usize) -> Self {
        let plant = horizon.plant;
        let (usual, dearest) = (prices::usual(plant, store.id), prices::dearest(plant, &store));
        let ties = prices::ties_of(plant, store.id, plant.usual_cost_per_kwh());
        // A finely drawn curve has many ties, each too slight to matter.
        let chosen = ties.iter().step_by(ties.len().div_ceil(10).max(1));
        let mut grid: Vec<f64> = chosen.flat_map(|tie| [tie * (1.0 - TIE_MARGIN), tie * (1.0 + TIE_MARGIN)]).collect();
        grid.retain(|&price| price > TIE_MARGIN * usual);
        grid.extend([0.05 * usual, 1.5 * dearest]);
        grid.sort_by(f64::total_cmp);
        let count = grid.len() + extra;
        let grid = [vec![0.0, TIE_MARGIN * usual], prices::fill_widest_gaps(grid, count)].concat();

        let mut responses = Self { horizon, store, tried: vec![Vec::new(); others.len()], prohibitive: 2.0 * dearest };
        responses.try_prices(others, &grid.iter().map(|&price| vec![price; others.len()]).collect::<Vec<_>>());
        responses
    }

    /// Solves at each path of prices, and notes what each block draws.
    pub fn try_prices(&mut self, others: &[Prices], paths: &[Vec<f64>]) {
        let drawn_at = |path: &Vec<f64>| {
            let mut prices = others.to_vec();
            set_prices(&mut prices, self.store.id, path);
            self.horizon.drawn(self.store.id, &prices)
        };
        let draws: Vec<Vec<f64>> = paths.par_iter().map(drawn_at).collect();
        for (block, tried) in self.tried.iter_mut().enumerate() {
            let fresh = paths.iter().zip(&draws).map(|(prices, drawn)| (prices[block], drawn[block]));
            // What was found at nearby prices before came with other prices in the neighbouring blocks.
            let (lowest, highest) =
                fresh.clone().fold((f64::INFINITY, 0.0f64), |(low, high), new| (low.min(new.0), high.max(new.0)));
            tried.retain(|old| old.0 < lowest || old.0 > highest);
            tried.extend(fresh);
        }
    }

    /// A block's cost against what it takes from the store, up to a constant.
    fn block_cost(&self, block: usize) -> Convex {
        let (mut prices, mut drawn): (Vec<f64>, Vec<f64>) = self.tried[block].iter().copied().unzip();
        prices.sort_by(|a, b| b.total_cmp(a));
        drawn.sort_by(f64::total_cmp);
        // Slack at both ends keeps every path of levels possible.
        let slack = self.store.max + 1.0;
        let mut units = Convex::point(drawn[0] - slack, 0.0);
        units.push(slack, -self.prohibitive);
        for index in 1..prices.len() {
            units.push(drawn[index] - drawn[index - 1], -(prices[index] + prices[index - 1]) / 2.0);
        }
        units.push(slack, self.prohibitive);
        units.shared_with(&outside_flow(&self.horizon, &self.store, block))
    }

    /// The cheapest path over the horizon repeated `laps` times.
    pub fn best_path(&self, limits: Limits, laps: usize) -> StorePath {
        let costs: Vec<Convex> = (0..self.tried.len()).map(|block| self.block_cost(block)).collect();
        cheapest_path(&costs.iter().cycle().take(laps * costs.len()).collect::<Vec<_>>(), limits)
    }
}

pub fn set_prices(all: &mut [Prices], store: StoreId, path: &[f64]) {
    all.iter_mut().zip(path).for_each(|(prices, &price)| prices[store] = price);
}

/// The cost against what leaves the store in a block by other ways than the units.
fn outside_flow(horizon: &Horizon, store: &Store, block: usize) -> Convex {
    if store.id == StoreId::Fuel && horizon.is_refuelled_for(block) {
        return Convex::linear(-store.max, 0.0, 0.0);
    }
    let demand = store.demand_per_h * horizon.block_hours(block);
    let mut flow = Convex::point(0.0, demand * store.unmet_cost);
    flow.push(demand, -store.unmet_cost);
    flow
}

/// Each block has a cost against what it draws. Many paths cost the same; this one keeps as near to its starting
/// level as the cost allows.
fn cheapest_path(blocks: &[&Convex], limits: Limits) -> StorePath {
    let mut afters = vec![Convex::linear(limits.least_end, limits.max, 0.0)];
    for cost in blocks[1..].iter().rev() {
        let mut before = cost.shared_with(&afters[afters.len() - 1]);
        before.restrict(limits.min, limits.max);
        afters.push(before);
    }
    let (mut level, mut price) = (limits.start, 0.0f64);
    let mut path = StorePath { levels: vec![level], prices: Vec::new() };
    for (cost, after) in blocks.iter().zip(afters.iter().rev()) {
        // The price moves only when the last one is no longer a slope of the cost-to-go.
        let (left, right) = cost.shared_with(after).slopes_at(level, 1e-9 * (1.0 + limits.max));
        price = price.min(-left).max(-right).max(0.0);
        level = after.best_part(cost, level, limits.start);
        path.levels.push(level);
        path.prices.push(price);
    }
    path
}

/// A store's part of the Lagrangian bound. Whatever the prices, no schedule within the limits costs less than the
/// relaxed problem at those prices and every store's part together.
pub fn part_of_bound(horizon: &Horizon, store: &Store, limits: Limits, prices: &[Prices]) -> f64 {
    let path: Vec<f64> = prices.iter().map(|prices| prices[store.id]).collect();
    let ends = path[path.len() - 1] * limits.least_end - path[0] * limits.start;
    let level_terms = path.windows(2).map(|pair| {
        let fall = pair[0] - pair[1];
        fall * if fall > 0.0 { limits.min } else { limits.max }
    });
    let outside_terms = path.iter().enumerate().map(|(block, &price)| {
        let priced = outside_flow(horizon, store, block).scaled_and_tilted(1.0, price);
        priced.start_value + priced.pieces.iter().map(|piece| piece.width * piece.slope.min(0.0)).sum::<f64>()
    });
    ends + level_terms.sum::<f64>() + outside_terms.sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every path of whole levels from 0 to 4 that ends at 2 or more.
    fn by_trying_all(blocks: &[&Convex], level: f64) -> f64 {
        let Some((cost, later)) = blocks.split_first() else { return if level >= 2.0 { 0.0 } else { f64::INFINITY } };
        let reachable = (0..=4).map(f64::from).filter(|next| (level - next).abs() <= 2.0);
        reachable.map(|next| cost.value(level - next) + by_trying_all(later, next)).fold(f64::INFINITY, f64::min)
    }

    #[test]
    fn it_finds_what_trying_every_path_finds() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let mut block = || {
                let (mut cost, mut slope) = (Convex::point(-2.0, 0.0), -4.0 * rng.f64());
                for _ in 0..4 {
                    cost.push(1.0, slope);
                    slope *= rng.f64();
                }
                cost
            };
            let costs: Vec<Convex> = (0..5).map(|_| block()).collect();
            let blocks: Vec<&Convex> = costs.iter().collect();
            let path = cheapest_path(&blocks, Limits { start: 2.0, least_end: 2.0, min: 0.0, max: 4.0 });
            let ours: f64 =
                blocks.iter().zip(path.levels.windows(2)).map(|(cost, pair)| cost.value(pair[0] - pair[1])).sum();
            assert!((ours - by_trying_all(&blocks, 2.0)).abs() < 1e-9 && path.levels[5] >= 2.0 - 1e-9);
        }
    }
}
