//! What a stored kWh is worth, by season, price of hydrogen, hour, tendency and level.
//!
//! A stochastic dynamic program over the chain of tendencies. Setpoints are fixed before the interval's net load is
//! known, so each hour also passes the nowcast's error through the battery.

use crate::{
    math::{Convex, bracket, end_weighted_grid, ring_bracket},
    planning::{
        merit::Merit,
        weather::{
            days::Day,
            errors::BLUR_NODES,
            net_load_chain::{ChainHour, count_chain},
        },
    },
    plant::{Plant, Prices},
    series::{
        Sample,
        calendar::{DAY_S, HOUR_S, year_phase},
    },
};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const SEASONS: usize = 8;
const MOST_STATES: usize = 16;
pub const CELLS: usize = 20;
const MOST_DAYS_TO_SETTLE: usize = 40;
/// The hour's net load, in standard deviations around its mean, with probabilities.
const NET_LOAD_NODES: [(f64, f64); 3] = [(-1.5, 2.0 / 9.0), (0.0, 5.0 / 9.0), (1.5, 2.0 / 9.0)];

/// The worth of a kWh in each cell of the battery, from empty to full.
pub type Worth = [f64; CELLS];

/// The levels in kWh that bound the cells.
pub fn cell_edges_kwh(plant: &Plant) -> Vec<f64> {
    end_weighted_grid(CELLS).iter().map(|share| plant.battery.min_kwh() + share * plant.battery.usable_kwh()).collect()
}

/// Writes the cost-to-go, against the level in kWh, that has this worth as its downward slope.
pub fn write_cost_to_go(edges_kwh: &[f64], worth: &Worth, cost_to_go: &mut Convex) {
    cost_to_go.reset(edges_kwh[0], 0.0);
    edges_kwh.windows(2).zip(worth).for_each(|(edges, worth)| cost_to_go.push(edges[1] - edges[0], -worth));
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BatteryValues {
    /// The prices of hydrogen that have a table.
    pub prices_per_kg: Vec<f64>,
    /// By season and hour.
    tendencies_kw: Vec<Vec<f64>>,
    /// By season and price; within each, by hour and state. The square root of the worth's share of `full_scale`,
    /// which keeps ordinary values precise in two bytes.
    tables: Vec<Vec<[u16; CELLS]>>,
    full_scale_per_kwh: f64,
}

impl BatteryValues {
    pub fn learn(plant: &Plant, days: &[Day], prices_per_kg: Vec<f64>) -> Self {
        let state_count = (days.len() / 4).clamp(2, MOST_STATES);
        let full_scale_per_kwh = plant.site.lost_load_cost_per_kwh;
        let encode =
            |worth: &Worth| worth.map(|value| ((value / full_scale_per_kwh).max(0.0).sqrt() * 65_535.0).round() as u16);
        let seasons: Vec<_> = (0..SEASONS)
            .into_par_iter()
            .map(|season| {
                let chain = count_chain(days, season as f64 / SEASONS as f64, 0.5 / SEASONS as f64, state_count);
                // Each price starts from the last one's result, which is near.
                let mut worths = vec![[0.0; CELLS]; 24 * state_count];
                let tables = prices_per_kg.iter().map(|&price| {
                    settle(plant, &chain, price, &mut worths);
                    worths.iter().map(encode).collect()
                });
                (tables.collect::<Vec<_>>(), chain.into_iter().map(|hour| hour.tendencies_kw).collect::<Vec<_>>())
            })
            .collect();
        let (tables, tendencies_kw): (Vec<_>, Vec<_>) = seasons.into_iter().unzip();
        Self { prices_per_kg, tendencies_kw: tendencies_kw.concat(), tables: tables.concat(), full_scale_per_kwh }
    }

    /// The worth at the start of an hour, given the tendency from then on.
    pub fn worth_at_hour(&self, phase: f64, hour: usize, tendency_kw: f64, price_per_kg: f64) -> Worth {
        let mut worth = [0.0; CELLS];
        let prices = bracket(&self.prices_per_kg, price_per_kg);
        for (season, season_weight) in ring_bracket(phase * SEASONS as f64, SEASONS) {
            let tendencies_kw = &self.tendencies_kw[season * 24 + hour];
            for (state, state_weight) in bracket(tendencies_kw, tendency_kw) {
                for (price, price_weight) in prices.into_iter().filter(|&(_, weight)| weight > 0.0) {
                    let row =
                        &self.tables[season * self.prices_per_kg.len() + price][hour * tendencies_kw.len() + state];
                    let weight =
                        season_weight * state_weight * price_weight * self.full_scale_per_kwh / 65_535f64.powi(2);
                    worth.iter_mut().zip(row).for_each(|(sum, &root)| *sum += weight * f64::from(root).powi(2));
                }
            }
        }
        worth
    }

    /// The worth at any time. `tendency_kw` gives the tendency from the start of an hour on.
    pub fn worth_at(&self, time_s: i64, price_per_kg: f64, tendency_kw: impl Fn(i64) -> f64) -> Worth {
        let (mut worth, phase) = ([0.0; CELLS], year_phase(time_s));
        let hours = ring_bracket(time_s.rem_euclid(DAY_S) as f64 / HOUR_S as f64, 24);
        for (later, (hour, weight)) in (0..).zip(hours).filter(|(_, (_, weight))| *weight > 0.0) {
            let at_hour = self.worth_at_hour(
                phase,
                hour,
                tendency_kw((time_s.div_euclid(HOUR_S) + later) * HOUR_S),
                price_per_kg,
            );
            worth.iter_mut().zip(at_hour).for_each(|(sum, value)| *sum += weight * value);
        }
        worth
    }

    /// Whether every index into the tables is in range, for values that come from disk.
    pub fn is_whole(&self) -> bool {
        let states = self.tendencies_kw.first().map_or(0, Vec::len);
        states > 0
            && !self.prices_per_kg.is_empty()
            && self.tendencies_kw.len() == SEASONS * 24
            && self.tendencies_kw.iter().all(|tendencies| tendencies.len() == states)
            && self.tables.len() == SEASONS * self.prices_per_kg.len()
            && self.tables.iter().all(|table| table.len() == 24 * states)
    }
}

/// Steps back through whole days until `worths`, by hour and state, repeats.
fn settle(plant: &Plant, chain: &[ChainHour], price_per_kg: f64, worths: &mut [Worth]) {
    let (edges_kwh, state_count) = (cell_edges_kwh(plant), chain[0].states.len());
    let mut merit = Merit::new(plant, &Prices::of_hydrogen(price_per_kg));
    let mut stage_costs: Vec<[Convex; 3]> = Vec::new();
    for hour in chain {
        merit.set_conditions(&Sample {
            load_kw: f64::INFINITY,
            grid_price_per_kwh: hour.grid_price_per_kwh,
            ..Sample::default()
        });
        stage_costs.extend(hour.states.iter().map(|state| {
            NET_LOAD_NODES.map(|(deviations, _)| {
                let mut cost = Convex::default();
                merit.cost_by_battery_draw(state.net_load_kw + deviations * state.spread_kw, 1.0, &mut cost);
                cost
            })
        }));
    }
    let (mut after, mut before) = (Convex::default(), Convex::default());
    for _ in 0..MOST_DAYS_TO_SETTLE {
        let mut largest_change: f64 = 0.0;
        for (hour, chain_hour) in chain.iter().enumerate().rev() {
            for (index, state) in chain_hour.states.iter().enumerate() {
                let mut expected = [0.0; CELLS];
                for &(next, probability) in &state.next {
                    let next_worth = &worths[(hour + 1) % 24 * state_count + next];
                    expected.iter_mut().zip(next_worth).for_each(|(sum, worth)| *sum += probability * worth);
                }
                let blurred = blur(plant, &edges_kwh, &expected, state.error_kw * plant.interval_hours());
                write_cost_to_go(&edges_kwh, &blurred, &mut after);
                let mut worth = [0.0; CELLS];
                for (cost, (_, probability)) in stage_costs[hour * state_count + index].iter().zip(NET_LOAD_NODES) {
                    cost.share_into(&after, &mut before);
                    before.mean_slopes(&edges_kwh, |cell, slope| {
                        worth[cell] -= probability * plant.battery.kept_after(1.0) * slope
                    });
                }
                let old = std::mem::replace(&mut worths[hour * state_count + index], worth);
                if hour == 0 {
                    let changes =
                        old.iter().zip(worth).map(|(old, new)| (old - new).abs() / (new + plant.usual_cost_per_kwh()));
                    largest_change = changes.fold(largest_change, f64::max);
                }
            }
        }
        if largest_change < 0.01 {
            break;
        }
    }
}

/// The worth of aiming at each level when the battery will miss it by about `error_kwh`.
fn blur(plant: &Plant, edges_kwh: &[f64], worth: &Worth, error_kwh: f64) -> Worth {
    let battery = &plant.battery;
    let below_empty =
        (plant.site.lost_load_cost_per_kwh - battery.discharge_cost_per_kwh) * battery.discharge_efficiency;
    let mut blurred = [0.0; CELLS];
    for (errors, probability) in BLUR_NODES {
        let shift_kwh = errors * error_kwh;
        let mut source = 0;
        for (cell, edges) in edges_kwh.windows(2).enumerate() {
            let (from, to) = (edges[0] + shift_kwh, edges[1] + shift_kwh);
            let mut total = below_empty * (to.min(edges_kwh[0]) - from).max(0.0);
            while source < CELLS {
                total += worth[source] * (to.min(edges_kwh[source + 1]) - from.max(edges_kwh[source])).max(0.0);
                if edges_kwh[source + 1] >= to {
                    break;
                }
                source += 1;
            }
            blurred[cell] += probability * total / (edges[1] - edges[0]);
        }
    }
    blurred
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{planning::weather::net_load_chain::State, testing::tiny_plant};

    /// A surplus and a deficit, each with its chance of being followed by the deficit.
    const WEATHERS: [(f64, f64); 2] = [(-1.0, 0.3), (1.0, 0.6)];

    /// The cost by weather and whole level, trying every move for many hours.
    fn by_trying_all() -> [[f64; 5]; 2] {
        let mut after = [[0.0; 5]; 2];
        for _hour in 0..200 {
            after = WEATHERS.map(|(net_load_kw, deficit)| {
                std::array::from_fn(|kwh| {
                    let moves = (kwh.saturating_sub(2)..=(kwh + 2).min(4)).map(|next| {
                        let battery_kw = kwh as f64 - next as f64;
                        let later = (1.0 - deficit) * after[0][next] + deficit * after[1][next];
                        0.5 * (net_load_kw - battery_kw).max(0.0) + 0.05 * battery_kw.max(0.0) + later
                    });
                    moves.fold(f64::INFINITY, f64::min)
                })
            });
        }
        after
    }

    #[test]
    fn it_finds_what_trying_every_move_finds() {
        let plant = tiny_plant("diesel = { max_kw = 3, cost_per_kwh = 0.5 }");
        let state = |(net_load_kw, deficit): (f64, f64)| State {
            net_load_kw,
            spread_kw: 0.0,
            error_kw: 0.0,
            next: vec![(0, 1.0 - deficit), (1, deficit)],
        };
        let hour = |_| ChainHour {
            tendencies_kw: vec![-1.0, 1.0],
            states: WEATHERS.map(state).into(),
            grid_price_per_kwh: None,
        };
        let (mut worths, mut ours) = (vec![[0.0; CELLS]; 48], Convex::default());
        settle(&plant, &(0..24).map(hour).collect::<Vec<_>>(), 0.0, &mut worths);
        for (worth, least) in worths.iter().zip(by_trying_all()) {
            write_cost_to_go(&cell_edges_kwh(&plant), worth, &mut ours);
            for (kwh, cost) in least.iter().enumerate() {
                let (own, true_cost) = (ours.value(kwh as f64), cost - least[0]);
                assert!((own - true_cost).abs() <= 0.05 * true_cost.abs(), "{kwh} kWh: {own} {true_cost}");
            }
        }
    }
}
