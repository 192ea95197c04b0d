//! The tank's best path, and the price of hydrogen along it.
//!
//! Solving the relaxed problem at several prices shows how much hydrogen each block uses at each. That is the
//! block's cost against the hydrogen it draws, so the tank becomes a second one-dimensional dynamic program.

use super::relaxed::Horizon;
use crate::{
    math::Convex,
    planning::prices,
    plant::{Machine, Plant},
};
use rayon::prelude::*;

/// How far to either side of a tie in the merit order it is probed.
const TIE_MARGIN: f64 = 1e-5;

/// For each block, the hydrogen used at each price tried.
pub struct Responses<'a> {
    horizon: Horizon<'a>,
    tried: Vec<Vec<(f64, f64)>>,
    /// Dearer than dropping load to make or save hydrogen.
    prohibitive_per_kg: f64,
}

/// The levels a path keeps within.
#[derive(Clone, Copy)]
pub struct Limits {
    pub start_kg: f64,
    pub least_end_kg: f64,
    pub min_kg: f64,
    pub max_kg: f64,
}

pub struct TankPath {
    /// At the start of each block, and after the last.
    pub levels_kg: Vec<f64>,
    pub prices_per_kg: Vec<f64>,
}

impl Limits {
    /// From a level back to at least that level.
    pub fn returning_to(plant: &Plant, start_kg: f64) -> Self {
        let tank = &plant.tank;
        Self {
            start_kg,
            least_end_kg: start_kg,
            min_kg: tank.min_kg().min(start_kg),
            max_kg: tank.max_kg().max(start_kg),
        }
    }
}

impl<'a> Responses<'a> {
    /// Tries constant prices: both sides of each tie, and `extra` more between them.
    pub fn survey(horizon: Horizon<'a>, extra: usize) -> Self {
        let plant = horizon.plant;
        let ties_with = |cost: f64| {
            [Machine::Electrolyzer, Machine::FuelCell].map(|stack| prices::break_evens(plant, stack, cost)).concat()
        };
        let usual = prices::usual_per_kg(plant);
        let dearest = ties_with(plant.site.lost_load_cost_per_kwh)
            .into_iter()
            .fold(usual.max(prices::dry_tank_per_kg(plant)), f64::max);
        let ties = ties_with(plant.usual_cost_per_kwh());
        // A finely drawn curve has many ties, each too slight to matter.
        let chosen = ties.iter().step_by(ties.len().div_ceil(10).max(1));
        let mut grid: Vec<f64> = chosen.flat_map(|tie| [tie * (1.0 - TIE_MARGIN), tie * (1.0 + TIE_MARGIN)]).collect();
        grid.extend([0.05 * usual, 1.5 * dearest]);
        grid.sort_by(f64::total_cmp);
        let count = grid.len() + extra;
        let grid = [vec![0.0, TIE_MARGIN * usual], prices::fill_widest_gaps(grid, count)].concat();

        let mut responses =
            Self { horizon, tried: vec![Vec::new(); horizon.block_count()], prohibitive_per_kg: 2.0 * dearest };
        responses.try_prices(&grid.iter().map(|&price| vec![price; horizon.block_count()]).collect::<Vec<_>>());
        responses
    }

    /// Solves at each path of prices, and notes what each block uses.
    pub fn try_prices(&mut self, paths: &[Vec<f64>]) {
        let used: Vec<Vec<f64>> = paths.par_iter().map(|prices| self.horizon.used_kg(prices)).collect();
        for (block, tried) in self.tried.iter_mut().enumerate() {
            let fresh = paths.iter().zip(&used).map(|(prices, used_kg)| (prices[block], used_kg[block]));
            // What was found at nearby prices before came with other prices in the neighbouring blocks.
            let (lowest, highest) =
                fresh.clone().fold((f64::INFINITY, 0.0f64), |(low, high), new| (low.min(new.0), high.max(new.0)));
            tried.retain(|old| old.0 < lowest || old.0 > highest);
            tried.extend(fresh);
        }
    }

    /// A block's cost against the hydrogen it takes from the tank, up to a constant.
    fn block_cost(&self, block: usize) -> Convex {
        let (mut prices, mut used_kg): (Vec<f64>, Vec<f64>) = self.tried[block].iter().copied().unzip();
        prices.sort_by(|a, b| b.total_cmp(a));
        used_kg.sort_by(f64::total_cmp);
        let tank = &self.horizon.plant.tank;
        // Slack at both ends keeps every path of levels possible.
        let slack_kg = tank.capacity_kg + 1.0;
        let mut stacks = Convex::point(used_kg[0] - slack_kg, 0.0);
        stacks.push(slack_kg, -self.prohibitive_per_kg);
        for index in 1..prices.len() {
            stacks.push(used_kg[index] - used_kg[index - 1], -(prices[index] + prices[index - 1]) / 2.0);
        }
        stacks.push(slack_kg, self.prohibitive_per_kg);
        let offtake_kg = tank.offtake_kg_per_h * self.horizon.block_hours(block);
        stacks.shared_with(&Convex::linear(0.0, offtake_kg, -tank.unmet_offtake_cost_per_kg))
    }

    /// The cheapest path over the horizon repeated `laps` times.
    /// Many paths cost the same; this one keeps as near to its starting level as the cost allows.
    pub fn best_path(&self, limits: Limits, laps: usize) -> TankPath {
        let costs: Vec<Convex> = (0..self.tried.len()).map(|block| self.block_cost(block)).collect();
        let blocks: Vec<&Convex> = costs.iter().cycle().take(laps * costs.len()).collect();
        let mut afters = vec![Convex::linear(limits.least_end_kg, limits.max_kg, 0.0)];
        for cost in blocks[1..].iter().rev() {
            let mut before = cost.shared_with(&afters[afters.len() - 1]);
            before.restrict(limits.min_kg, limits.max_kg);
            afters.push(before);
        }
        let (mut level_kg, mut price) = (limits.start_kg, 0.0f64);
        let mut path = TankPath { levels_kg: vec![level_kg], prices_per_kg: Vec::new() };
        for (cost, after) in blocks.into_iter().zip(afters.iter().rev()) {
            // The price moves only when the last one is no longer a slope of the cost-to-go.
            let (left, right) = cost.shared_with(after).slopes_at(level_kg, 1e-9 * (1.0 + limits.max_kg));
            price = price.min(-left).max(-right).max(0.0);
            level_kg = after.best_part(cost, level_kg, limits.start_kg);
            path.levels_kg.push(level_kg);
            path.prices_per_kg.push(price);
        }
        path
    }
}

/// The Lagrangian bound: no schedule within the limits costs less, whatever the prices.
pub fn lower_bound(horizon: &Horizon, limits: Limits, prices_per_kg: &[f64], least_cost_at_prices: f64) -> f64 {
    let tank = &horizon.plant.tank;
    let ends = prices_per_kg[prices_per_kg.len() - 1] * limits.least_end_kg - prices_per_kg[0] * limits.start_kg;
    let level_terms = prices_per_kg.windows(2).map(|pair| {
        let fall = pair[0] - pair[1];
        fall * if fall > 0.0 { limits.min_kg } else { limits.max_kg }
    });
    let offtake_terms = prices_per_kg.iter().enumerate().map(|(block, price)| {
        tank.offtake_kg_per_h * horizon.block_hours(block) * price.min(tank.unmet_offtake_cost_per_kg)
    });
    least_cost_at_prices + ends + level_terms.sum::<f64>() + offtake_terms.sum::<f64>()
}
