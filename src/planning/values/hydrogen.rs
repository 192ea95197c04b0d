//! What a stored kilogram is worth, by date and level.
//!
//! A cyclic dynamic program over stages of a few days. Within a stage the tank is followed through past weather
//! every few hours, under the prices of the level it is at, so a tank that runs dry midway is paid for.

use super::{
    battery::{BatteryValues, cell_edges_kwh, write_cost_to_go},
    priors,
};
use crate::{
    math::{Convex, bracket, end_weighted_grid, interpolate, lerp, ring_bracket},
    planning::{
        merit::Merit,
        prices,
        weather::days::{Day, Year},
    },
    plant::{Plant, Prices, StoreId},
    series::calendar::{DAYS_PER_YEAR, year_phase},
};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const STAGE_DAYS: usize = 5;
const STAGES: usize = DAYS_PER_YEAR / STAGE_DAYS;
const BLOCKS_PER_DAY: usize = 4;
const LEVEL_CELLS: usize = 40;
const POLICY_CELLS: usize = 400;
/// Each year also stands for the same weather arriving this many days early or late.
const SHIFTS_DAYS: [i64; 7] = [-21, -14, -7, 0, 7, 14, 21];
/// How much of a year's own future carries over one stage; the rest is the future of all years.
const WEATHER_PERSISTENCE: f64 = 0.6;
const SURPRISES_PER_YEAR: f64 = 1.0;
const LAPS: usize = 4;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HydrogenValues {
    fills: Vec<f64>,
    /// By past year, then stage, then fill: the price if the coming weeks are like that year's.
    prices_per_kg: Vec<Vec<Vec<f32>>>,
}

impl HydrogenValues {
    pub fn learn(plant: &Plant, battery: &BatteryValues, days: &[Day], years: &[Year]) -> Self {
        let by_price: Vec<Vec<f64>> =
            battery.prices_per_kg.par_iter().map(|&price| replay(plant, battery, days, price)).collect();
        let offtake_kg = plant.tank.offtake_kg_per_h * (24 / BLOCKS_PER_DAY) as f64;
        let blocks = (0..days.len() * BLOCKS_PER_DAY).map(|block| {
            let draws = by_price.iter().map(|used_kg| (used_kg[block] + offtake_kg) / plant.tank.usable_kg());
            Block::new(draws.collect(), &battery.prices_per_kg)
        });
        let weather = Weather {
            grid_per_kg: &battery.prices_per_kg,
            blocks: blocks.collect(),
            dry_per_kg: prices::dry_tank_per_kg(plant),
        };
        let edges = end_weighted_grid(LEVEL_CELLS);
        let fills: Vec<f64> = edges.windows(2).map(|cell| (cell[0] + cell[1]) / 2.0).collect();

        let surprise_per_kg = weather.surprise_per_kg(&fills);

        // Each path's cost-to-go is kept as its price in every cell.
        let paths: Vec<(&Year, i64)> = years.iter().flat_map(|year| SHIFTS_DAYS.map(|shift| (year, shift))).collect();
        let mut mean: Vec<f64> = fills.iter().map(|&fill| priors::hydrogen_price_per_kg(plant, fill, 1.0)).collect();
        let mut later = vec![mean.clone(); paths.len()];
        let mut prices_per_kg = vec![vec![Vec::new(); STAGES]; years.len()];
        for stage in (0..LAPS).flat_map(|_| (0..STAGES).rev()) {
            let step_back = |policy_prices: &[f64]| -> Vec<Vec<f64>> {
                let policy = weather.policy(&fills, policy_prices);
                let carry = |(&(year, shift), later): (&(&Year, i64), &Vec<f64>)| {
                    let dates = (0..STAGE_DAYS)
                        .map(|day| ((stage * STAGE_DAYS + day) as i64 + shift).rem_euclid(DAYS_PER_YEAR as i64));
                    let blocks = dates
                        .flat_map(|date| &weather.blocks[year[date as usize] * BLOCKS_PER_DAY..][..BLOCKS_PER_DAY]);
                    weather
                        .prices_before(blocks, &policy, &edges, later)
                        .iter()
                        .zip(&surprise_per_kg)
                        .map(|(price, extra)| price + extra)
                        .collect()
                };
                paths.iter().zip(&later).map(carry).collect()
            };
            // The policy within the stage lies between the prices at its two ends.
            let midway = mean_of(&[mean_of(&step_back(&mean)), mean]);
            let now = step_back(&midway);
            mean = mean_of(&now);
            for (year, shifted) in now.chunks(SHIFTS_DAYS.len()).enumerate() {
                prices_per_kg[year][stage] = mean_of(shifted).iter().map(|&price| price as f32).collect();
            }
            later = now
                .iter()
                .map(|own| own.iter().zip(&mean).map(|(&own, &all)| lerp(all, own, WEATHER_PERSISTENCE)).collect())
                .collect();
        }
        Self { fills, prices_per_kg }
    }

    pub fn year_count(&self) -> usize {
        self.prices_per_kg.len()
    }

    /// The price with the past years weighted by `year_weights`, which sum to one.
    pub fn price_per_kg(&self, phase: f64, fill: f64, year_weights: &[f64]) -> f64 {
        let (stages, levels) = (ring_bracket(phase * STAGES as f64, STAGES), bracket(&self.fills, fill));
        let in_year = |prices: &Vec<Vec<f32>>| -> f64 {
            let at_stage = |stage: usize| {
                levels.iter().map(|&(level, weight)| weight * f64::from(prices[stage][level])).sum::<f64>()
            };
            stages.iter().map(|&(stage, weight)| weight * at_stage(stage)).sum()
        };
        self.prices_per_kg.iter().zip(year_weights).map(|(prices, weight)| weight * in_year(prices)).sum()
    }

    /// Whether every index into the tables is in range, for values that come from disk.
    pub fn is_whole(&self) -> bool {
        let is_whole_year =
            |year: &Vec<Vec<f32>>| year.len() == STAGES && year.iter().all(|stage| stage.len() == self.fills.len());
        !self.fills.is_empty() && self.prices_per_kg.iter().all(is_whole_year)
    }
}

/// The mean price in each cell, smoothed so that it never rises with the level.
fn mean_of(rows: &[Vec<f64>]) -> Vec<f64> {
    let (edges, mut cost) = (end_weighted_grid(LEVEL_CELLS), 0.0);
    let mut points = vec![(0.0, 0.0)];
    for cell in 0..LEVEL_CELLS {
        cost -= (edges[cell + 1] - edges[cell]) * rows.iter().map(|row| row[cell]).sum::<f64>() / rows.len() as f64;
        points.push((edges[cell + 1], cost));
    }
    let mut prices = Vec::with_capacity(LEVEL_CELLS);
    Convex::hull(&points).mean_slopes(&edges, |_, slope| prices.push((-slope).max(0.0)));
    prices
}

/// The hydrogen used in each block of history, had its price been fixed and the tank endless.
fn replay(plant: &Plant, values: &BatteryValues, days: &[Day], price_per_kg: f64) -> Vec<f64> {
    let (battery, edges_kwh) = (&plant.battery, cell_edges_kwh(plant));
    let mut merit = Merit::new(plant, &Prices::of_hydrogen(price_per_kg));
    let (mut cost, mut after) = (Convex::default(), Convex::default());
    let mut stored_kwh = battery.min_kwh() + battery.usable_kwh() / 2.0;
    let mut used_kg = vec![0.0; days.len() * BLOCKS_PER_DAY];
    for (index, day) in days.iter().enumerate() {
        let phase = year_phase(day[12].mean.start_s);
        for (hour, now) in day.iter().enumerate() {
            let next = day.get(hour + 1).or(days.get(index + 1).map(|tomorrow| &tomorrow[0])).unwrap_or(now);
            write_cost_to_go(
                &edges_kwh,
                &values.worth_at_hour(phase, (hour + 1) % 24, next.tendency_kw, price_per_kg),
                &mut after,
            );
            merit.set_conditions(&now.mean);
            merit.cost_by_battery_draw(now.mean.net_load_kw(), 1.0, &mut cost);
            let drawn_kwh = cost.best_part(&after, stored_kwh, 0.0);
            stored_kwh -= drawn_kwh;
            let supply_kw = now.mean.net_load_kw() - battery.output_kw(drawn_kwh, 1.0);
            used_kg[index * BLOCKS_PER_DAY + hour * BLOCKS_PER_DAY / 24] +=
                merit.drawn_per_h(StoreId::Hydrogen, supply_kw);
        }
    }
    used_kg
}

/// A few hours of past weather. For each price, the share of the tank they draw and, up to a constant, what they cost.
struct Block {
    /// Falls as the price rises.
    draws: Vec<f64>,
    /// Per kilogram of tank.
    costs: Vec<f64>,
}

impl Block {
    fn new(mut draws: Vec<f64>, grid_per_kg: &[f64]) -> Self {
        draws.sort_by(|a, b| b.total_cmp(a));
        // Hydrogen is given up between two prices exactly when doing without it costs about that much.
        let mut costs = vec![0.0];
        for (draws, prices) in draws.windows(2).zip(grid_per_kg.windows(2)) {
            costs.push(costs[costs.len() - 1] + (draws[0] - draws[1]) * (prices[0] + prices[1]) / 2.0);
        }
        Self { draws, costs }
    }

    fn cost_of_drawing(&self, draw: f64, dry_per_kg: f64) -> f64 {
        let last = self.draws.len() - 1;
        match self.draws.iter().position(|&drawn| drawn <= draw) {
            Some(0) => 0.0,
            Some(at) => lerp(
                self.costs[at - 1],
                self.costs[at],
                (self.draws[at - 1] - draw) / (self.draws[at - 1] - self.draws[at]),
            ),
            None => self.costs[last] + dry_per_kg * (self.draws[last] - draw),
        }
    }
}

struct Weather<'a> {
    grid_per_kg: &'a [f64],
    blocks: Vec<Block>,
    dry_per_kg: f64,
}

impl Weather<'_> {
    /// Records get broken. This is what a kilogram at each fill saves, in one stage, from a lull that history does
    /// not show: its need is exponential, with half of the worst stage on record as its mean.
    fn surprise_per_kg(&self, fills: &[f64]) -> Vec<f64> {
        let unavoidable = |blocks: &[Block]| blocks.iter().map(|block| block.draws[block.draws.len() - 1]).sum::<f64>();
        let mean_need = 0.5 * self.blocks.windows(STAGE_DAYS * BLOCKS_PER_DAY).map(unavoidable).fold(1e-9, f64::max);
        fills
            .iter()
            .map(|fill| self.dry_per_kg * SURPRISES_PER_YEAR / STAGES as f64 * (-fill / mean_need).exp())
            .collect()
    }

    /// For evenly spaced fills, where their price lies on the grid.
    fn policy(&self, fills: &[f64], prices_per_kg: &[f64]) -> Vec<[(usize, f64); 2]> {
        let price_at = |cell: usize| interpolate(fills, prices_per_kg, cell as f64 / POLICY_CELLS as f64);
        (0..=POLICY_CELLS).map(|cell| bracket(self.grid_per_kg, price_at(cell))).collect()
    }

    /// Follows the tank from each edge through the blocks, and returns the slopes of what that and the rest cost.
    fn prices_before<'b>(
        &self,
        blocks: impl Iterator<Item = &'b Block>,
        policy: &[[(usize, f64); 2]],
        edges: &[f64],
        later: &[f64],
    ) -> Vec<f64> {
        let (mut fills, mut costs) = (edges.to_vec(), vec![0.0; edges.len()]);
        for block in blocks {
            for (fill, cost) in fills.iter_mut().zip(&mut costs) {
                let [(low, _), (high, share)] = policy[(*fill * POLICY_CELLS as f64 + 0.5) as usize];
                let wanted = lerp(block.draws[low], block.draws[high], share);
                let draw = wanted.clamp(*fill - 1.0, *fill);
                *cost += if draw == wanted {
                    lerp(block.costs[low], block.costs[high], share)
                } else {
                    block.cost_of_drawing(draw, self.dry_per_kg)
                };
                *fill = (*fill - draw).clamp(0.0, 1.0);
            }
        }
        let mut later_costs = vec![0.0];
        for (cell, price) in edges.windows(2).zip(later) {
            later_costs.push(later_costs[later_costs.len() - 1] - price * (cell[1] - cell[0]));
        }
        let totals: Vec<f64> =
            fills.iter().zip(costs).map(|(&fill, cost)| cost + interpolate(edges, &later_costs, fill)).collect();
        totals
            .windows(2)
            .zip(edges.windows(2))
            .map(|(total, cell)| (total[0] - total[1]) / (cell[1] - cell[0]))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With one price for what is left, following that price is the best that can be done in a block.
    #[test]
    fn a_step_back_finds_what_trying_every_draw_finds() {
        let (grid_per_kg, edges, mut rng) =
            ([1.0, 3.0, 5.0, 9.0], end_weighted_grid(LEVEL_CELLS), fastrand::Rng::with_seed(1));
        for _ in 0..20 {
            let (draws, later_per_kg) =
                ([0.4, 0.2, 0.0, -0.2].map(|draw| draw + 0.15 * rng.f64()), grid_per_kg[rng.usize(1..3)]);
            let weather = Weather {
                grid_per_kg: &grid_per_kg,
                blocks: vec![Block::new(draws.into(), &grid_per_kg)],
                dry_per_kg: 50.0,
            };
            let least_from = |fill: f64| {
                let tried = (0..=4000).map(|end| f64::from(end) / 4000.0);
                tried
                    .map(|end| weather.blocks[0].cost_of_drawing(fill - end, 50.0) - later_per_kg * end)
                    .fold(f64::INFINITY, f64::min)
            };
            let policy = weather.policy(&[0.0, 1.0], &[later_per_kg; 2]);
            let ours = weather.prices_before(weather.blocks.iter(), &policy, &edges, &[later_per_kg; LEVEL_CELLS]);
            let mut saved = 0.0;
            for (cell, price) in edges.windows(2).zip(ours) {
                saved += price * (cell[1] - cell[0]);
                assert!((saved - (least_from(0.0) - least_from(cell[1]))).abs() < 0.01, "{draws:?} at {cell:?}");
            }
        }
    }
}
