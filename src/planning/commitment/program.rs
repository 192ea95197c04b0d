//! A dynamic program over the battery's level and what is running, with start costs, no-load fuel and run times in it.
//!
//! The cost-to-go is not convex in the level, so it lives on an even grid. Holding the battery at one power for a
//! stage then shifts every level alike, and a step back is the least of a few shifted copies of the later values.

use super::{GridOffer, Lineups, lineups::lineup_cost};
use crate::{
    math::{Convex, lerp, share_of},
    planning::weather::errors::BLUR_NODES,
    plant::{Plant, Prices, UnitId, UnitSet, costs::cost_through},
};

/// A minimum run longer than this many stages is planned as that many; the step itself keeps the whole of it.
const MOST_COMMITTED_STAGES: usize = 4;
/// Marginal costs closer than this share are not told apart.
const SLOPE_TOLERANCE: f64 = 0.02;

/// The cost from some time on, in the program's own unit: by stages for which the gensets are still held on, then
/// lineup, then stack, then level.
#[derive(Clone, Debug, Default)]
pub struct Values(Vec<f32>);

impl Values {
    pub fn add_scaled(&mut self, weight: f64, other: &Self) {
        self.0.resize(other.0.len(), 0.0);
        self.0.iter_mut().zip(&other.0).for_each(|(sum, value)| *sum += weight as f32 * value);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Only differences matter, and they stay precise while the values stay small.
    pub fn rebase(all: &mut [Self]) {
        let base = all.first().and_then(|values| values.0.last()).copied().unwrap_or(0.0);
        all.iter_mut().flat_map(|values| &mut values.0).for_each(|value| *value -= base);
    }
}

/// How finely a program looks.
#[derive(Clone, Copy)]
pub struct Resolution {
    pub stage_hours: f64,
    pub cells: usize,
    /// How many evenly spaced battery powers are tried in a mode, besides the corners of its cost.
    pub powers: usize,
}

/// One way through a stage.
#[derive(Clone, Copy)]
struct Move {
    /// The battery's fall, in cells.
    cells: f64,
    cost: f32,
    charge_kw: f32,
}

#[derive(Clone)]
pub struct Program {
    plant: Plant,
    lineups: Lineups,
    resolution: Resolution,
    /// No stack, then each that the plant has.
    stacks: Vec<Option<UnitId>>,
    /// For each lineup, the stages beyond the first for which a start holds it on.
    committed_stages: Vec<usize>,
    layers: usize,
    /// From each lineup to each, and whether any set starts.
    switches: Vec<(f32, bool)>,
    /// Each mode's cost an hour against its supply.
    supplies: Vec<Convex>,
    priced_at: Option<(Prices, GridOffer)>,
    /// What it costs, beyond fuel and wear, that any genset runs. Below zero, it costs so much that none does.
    pub genset_surcharge_per_h: f64,
    /// The part of the net load that renewables offer, which a genset that takes no setpoint may shut out.
    pub renewable_kw: f64,
    cost_unit: f64,
    moves: Vec<Move>,
    /// Where a charger sets the pace: from each level, the move in which the battery takes all that it will.
    paced_moves: Vec<Move>,
    padded: Vec<f32>,
    staying: Vec<f32>,
}

impl Program {
    pub fn new(plant: &Plant, lineups: &Lineups, resolution: Resolution) -> Self {
        let cost_unit = plant.usual_cost_per_kwh() * plant.scale_kw();
        let held = |&lineup: &UnitSet| {
            let minutes = plant.units_in(lineup).map(|genset| genset.min_run_minutes).fold(0.0, f64::max);
            ((minutes / 60.0 / resolution.stage_hours - 1e-9).ceil() as usize).clamp(1, MOST_COMMITTED_STAGES + 1) - 1
        };
        let committed_stages: Vec<usize> = lineups.all.iter().map(held).collect();
        let pairs = lineups.all.iter().flat_map(|&from| lineups.all.iter().map(move |&to| (from, to)));
        let stacks = UnitId::STACKS.into_iter().filter(|&stack| plant.unit(stack).is_some());
        Self {
            stacks: [None].into_iter().chain(stacks.map(Some)).collect(),
            layers: 2 + committed_stages.iter().max().unwrap_or(&0),
            committed_stages,
            switches: pairs
                .map(|(from, to)| ((lineups.start_cost(from, to) / cost_unit) as f32, !to.less(from).is_empty()))
                .collect(),
            plant: plant.clone(),
            lineups: lineups.clone(),
            resolution,
            supplies: Vec::new(),
            priced_at: None,
            genset_surcharge_per_h: 0.0,
            renewable_kw: 0.0,
            cost_unit,
            moves: Vec::new(),
            paced_moves: Vec::new(),
            padded: Vec::new(),
            staying: Vec::new(),
        }
    }

    fn nodes(&self) -> usize {
        self.resolution.cells + 1
    }

    fn cell_kwh(&self) -> f64 {
        self.plant.battery.usable_kwh() / self.resolution.cells as f64
    }

    fn level_kwh(&self, node: usize) -> f64 {
        self.plant.battery.min_kwh() + node as f64 * self.cell_kwh()
    }

    fn row(&self, layer: usize, lineup: usize, stack: usize) -> std::ops::Range<usize> {
        let first = ((layer * self.lineups.all.len() + lineup) * self.stacks.len() + stack) * self.nodes();
        first..first + self.nodes()
    }

    /// Values that depend on the level alone.
    pub fn ending_with(&self, cost_to_go: &Convex) -> Values {
        let row: Vec<f32> = (0..self.nodes())
            .map(|node| ((cost_to_go.value(self.level_kwh(node)) - cost_to_go.start_value) / self.cost_unit) as f32)
            .collect();
        Values(row.repeat(self.layers * self.lineups.all.len() * self.stacks.len()))
    }

    /// Drops the last layer, which only a step between two stages needs.
    pub fn trim(&self, values: &mut Values) {
        values.0.truncate(self.row(self.layers - 1, 0, 0).start);
    }

    pub fn set_prices(&mut self, prices: Prices, grid: GridOffer) {
        if self.priced_at.replace((prices, grid)) == Some((prices, grid)) {
            return;
        }
        let plant = &self.plant;
        let stack_cost = |stack: &Option<UnitId>| {
            stack.and_then(|id| plant.unit(id)).map(|stack| stack.cost_at(&prices)).unwrap_or_default()
        };
        let stack_costs: Vec<Convex> = self.stacks.iter().map(stack_cost).collect();
        let mut others = grid.cost_per_h();
        for (load, _) in plant.flexible_loads().filter(|(load, _)| prices[load.store()] > 0.0) {
            let price = prices[load.store()];
            others = others.shared_with(&cost_through(&load.duty_cycled(price), price));
        }
        self.supplies.clear();
        for &lineup in &self.lineups.all {
            let bought = lineup_cost(plant, lineup, &prices).shared_with(&others);
            for stack_cost in &stack_costs {
                let mut supply = bought.shared_with(stack_cost);
                supply.simplify(SLOPE_TOLERANCE);
                self.supplies.push(supply);
            }
        }
    }

    /// What the battery does not take is spilled, and what it does not give is lost as load.
    fn move_at(&self, mode: usize, net_load_kw: f64, battery_kw: f64) -> Move {
        let (battery, supply, hours) = (&self.plant.battery, &self.supplies[mode], self.resolution.stage_hours);
        let has_genset = mode >= self.stacks.len();
        let surcharge_per_h =
            (if has_genset { self.genset_surcharge_per_h } else { -self.genset_surcharge_per_h }).max(0.0);
        let supply_kw = net_load_kw - battery_kw;
        let cost_per_h = supply.value(supply_kw)
            + surcharge_per_h
            + (supply_kw - supply.end()).max(0.0) * self.plant.site.lost_load_cost_per_kwh
            + battery_kw.max(0.0) * battery.discharge_cost_per_kwh;
        Move {
            cells: battery.drawn_kwh(battery_kw, hours) / self.cell_kwh(),
            cost: (hours * cost_per_h / self.cost_unit) as f32,
            charge_kw: -battery_kw as f32,
        }
    }

    /// A genset that takes no setpoint burns less when less is drawn from it.
    fn list_paced_moves(&mut self, mode: usize, net_load_kw: f64) {
        self.paced_moves.clear();
        let lineup = self.lineups.all[mode / self.stacks.len()];
        if self.plant.charger.is_none() || lineup.is_empty() {
            return;
        }
        let (prices, hours) = (self.priced_at.unwrap_or_default().0, self.resolution.stage_hours);
        let fixed_kw: f64 = self.plant.units_in(lineup).filter_map(|genset| genset.fixed_kw).sum();
        let saved_per_h: f64 = self.plant.units_in(lineup).map(|genset| genset.saved_by_idling_per_h(&prices)).sum();
        let (most_kw, load_kw) = (f64::from(self.moves[0].charge_kw), net_load_kw + self.renewable_kw);
        for node in 0..self.nodes() {
            let limit_kw = |kwh: f64| self.plant.charger_limit_kw(kwh, load_kw, self.renewable_kw).min(most_kw);
            let midway_kwh = self.level_kwh(node) + limit_kw(self.level_kwh(node)).max(0.0) * hours / 2.0;
            let charge_kw = limit_kw(midway_kwh);
            let charger_kw = self.plant.charger_limit_kw(midway_kwh, load_kw, 0.0);
            let undrawn_kw = self.supplies[mode].start - load_kw - charger_kw;
            let saved = share_of(undrawn_kw, fixed_kw).clamp(0.0, 1.0) * saved_per_h * hours / self.cost_unit;
            let paced = self.move_at(mode, net_load_kw, -charge_kw);
            self.paced_moves.push(Move { cost: paced.cost - saved as f32, ..paced });
        }
    }

    /// The battery powers worth trying in a mode. The first charges the most.
    fn list_moves(&self, mode: usize, net_load_kw: f64, moves: &mut Vec<Move>) {
        let (battery, supply, hours) = (&self.plant.battery, &self.supplies[mode], self.resolution.stage_hours);
        let cell_kwh = self.cell_kwh();
        let give_kw = battery.can_give_kw(battery.max_kwh(), hours);
        let take_kw = battery.can_take_kw(battery.min_kwh(), hours);
        let least_kw = (net_load_kw - supply.end()).clamp(-take_kw, give_kw);
        let most_kw = (net_load_kw - supply.start).clamp(-take_kw, give_kw);
        moves.clear();
        let mut add = |battery_kw: f64| moves.push(self.move_at(mode, net_load_kw, battery_kw));
        add(least_kw);
        if most_kw <= least_kw {
            return;
        }
        add(most_kw);
        let corners_kw = supply.spans().skip(1).map(|(from_kw, _)| net_load_kw - from_kw);
        corners_kw.chain([0.0]).filter(|&kw| least_kw < kw && kw < most_kw).for_each(&mut add);
        // Whole cells, which land on the grid and so on a full or an empty battery.
        let [low, high] = [least_kw, most_kw].map(|kw| battery.drawn_kwh(kw, hours) / cell_kwh);
        let stride = ((high - low) / self.resolution.powers as f64).ceil().max(1.0);
        let mut cells = (low / stride).floor() * stride + stride;
        while cells < high {
            if cells != 0.0 {
                add(battery.output_kw(cells * cell_kwh, hours));
            }
            cells += stride;
        }
    }

    /// Continues a row past both ends: what an empty battery cannot give is lost load, and a full one spills.
    fn pad(&mut self, row: &[f32], reach_cells: usize) {
        // The move has been charged for wear on energy that was not there.
        let battery = &self.plant.battery;
        let lost_per_kwh =
            (self.plant.site.lost_load_cost_per_kwh - battery.discharge_cost_per_kwh) * battery.discharge_efficiency;
        let lost_per_cell = (lost_per_kwh * self.cell_kwh() / self.cost_unit) as f32;
        self.padded.clear();
        self.padded.extend((1..=reach_cells as i32).rev().map(|cells| row[0] + cells as f32 * lost_per_cell));
        self.padded.extend_from_slice(row);
        self.padded.resize(row.len() + 2 * reach_cells, row[row.len() - 1]);
    }

    /// The padded row as seen from each level after a fall of `cells`.
    fn shifted(padded: &[f32], reach_cells: usize, cells: f64) -> impl Iterator<Item = f32> + '_ {
        let position = reach_cells as f64 - cells;
        let (first, share) = (position as usize, (position - (position as usize) as f64) as f32);
        padded[first..].iter().zip(&padded[first + 1..]).map(move |(below, above)| below + share * (above - below))
    }

    /// Makes the values those of aiming at each level, when the battery will miss it by about `error_kwh`.
    pub fn blur(&mut self, values: &mut Values, error_kwh: f64) {
        let error_cells = (error_kwh / self.cell_kwh()).min(self.resolution.cells as f64);
        let reach_cells = (BLUR_NODES[BLUR_NODES.len() - 1].0 * error_cells) as usize + 2;
        for row in values.0.chunks_mut(self.nodes()) {
            self.pad(row, reach_cells);
            row.fill(0.0);
            for (errors, probability) in BLUR_NODES {
                let missed = Self::shifted(&self.padded, reach_cells, errors * error_cells);
                row.iter_mut().zip(missed).for_each(|(sum, value)| *sum += probability as f32 * value);
            }
        }
    }

    /// Charges each level for the chance of needing more stored energy than it holds.
    pub fn charge_for_need(&self, values: &mut Values, need_kwh: f64, chance: f64) {
        let lost_per_kwh = chance * self.plant.site.lost_load_cost_per_kwh / self.cost_unit;
        let per_cell_kwh = self.cell_kwh() * self.plant.battery.discharge_efficiency;
        for row in values.0.chunks_mut(self.nodes()) {
            for (node, value) in row.iter_mut().enumerate().take((need_kwh / per_cell_kwh).ceil() as usize) {
                *value += (lost_per_kwh * (need_kwh - node as f64 * per_cell_kwh)) as f32;
            }
        }
    }

    /// Writes the values at the start of a stage with this net load, from those at its end.
    pub fn step_back(&mut self, net_load_kw: f64, after: &Values, before: &mut Values) {
        self.cost_of_staying(net_load_kw, after);
        before.0.resize(self.staying.len(), 0.0);
        self.choose_stacks(before);
        self.choose_lineups(before);
    }

    /// The cost of spending the stage in each mode, by the stages for which it is then still held.
    fn cost_of_staying(&mut self, net_load_kw: f64, after: &Values) {
        self.staying.clear();
        self.staying.resize(self.row(self.layers, 0, 0).start, f32::INFINITY);
        for lineup in 0..self.lineups.all.len() {
            for stack in 0..self.stacks.len() {
                let (mode, mut moves) = (lineup * self.stacks.len() + stack, std::mem::take(&mut self.moves));
                self.list_moves(mode, net_load_kw, &mut moves);
                self.moves = moves;
                self.list_paced_moves(mode, net_load_kw);
                let reach_cells = self.moves.iter().map(|one| one.cells.abs()).fold(0.0, f64::max) as usize + 2;
                for layer in 0..=self.committed_stages[lineup] {
                    let row = self.row(layer, lineup, stack);
                    self.pad(&after.0[row.clone()], reach_cells);
                    self.take_the_best_moves(row, reach_cells);
                }
            }
        }
    }

    /// From the padded row. No move charges more than the paced one of its level.
    fn take_the_best_moves(&mut self, row: std::ops::Range<usize>, reach_cells: usize) {
        let best = &mut self.staying[row];
        for one in &self.moves {
            let later = Self::shifted(&self.padded, reach_cells, one.cells);
            if self.paced_moves.is_empty() {
                lower(best, later, one.cost);
            } else {
                let if_possible = |(value, paced): (f32, &Move)| {
                    if one.charge_kw <= paced.charge_kw { value } else { f32::INFINITY }
                };
                lower(best, later.zip(&self.paced_moves).map(if_possible), one.cost);
            }
        }
        for (node, paced) in self.paced_moves.iter().enumerate() {
            lower(&mut best[node..=node], Self::shifted(&self.padded[node..], reach_cells, paced.cells), paced.cost);
        }
    }

    /// Fills the layers in which the gensets are held: only the stack may change.
    fn choose_stacks(&self, before: &mut Values) {
        for layer in 1..self.layers {
            for lineup in 0..self.lineups.all.len() {
                let held_after = (layer - 1).min(self.committed_stages[lineup]);
                for from in 0..self.stacks.len() {
                    let best = &mut before.0[self.row(layer, lineup, from)];
                    best.copy_from_slice(&self.staying[self.row(held_after, lineup, from)]);
                    for (to, stack) in self.stacks.iter().enumerate().filter(|&(to, _)| to != from) {
                        let start_cost = stack.and_then(|id| self.plant.unit(id)).map_or(0.0, |unit| unit.start_cost);
                        let staying = self.staying[self.row(held_after, lineup, to)].iter().copied();
                        lower(best, staying, (start_cost / self.cost_unit) as f32);
                    }
                }
            }
        }
    }

    /// Fills the layer in which any lineup may follow. One that starts a set is then held for its minimum run.
    fn choose_lineups(&self, before: &mut Values) {
        let (count, block) = (self.lineups.all.len(), self.stacks.len() * self.nodes());
        let (free, held) = before.0.split_at_mut(count * block);
        for (from, best) in free.chunks_mut(block).enumerate() {
            best.fill(f32::INFINITY);
            for to in 0..count {
                let (start_cost, starts_a_set) = self.switches[from * count + to];
                let held_after = if starts_a_set { self.committed_stages[to] } else { 0 };
                lower(best, held[(held_after * count + to) * block..][..block].iter().copied(), start_cost);
            }
        }
    }

    /// The cost-to-go of the `running` units from one level to another, as the greatest convex function below it.
    /// `mix` weights values of this program, and the gensets must still run for `committed_hours`.
    pub fn cost_to_go(
        &self,
        mix: &[(f64, &Values)],
        running: UnitSet,
        committed_hours: f64,
        range_kwh: (f64, f64),
    ) -> Convex {
        let lineup = self.lineups.nearest(running.gensets());
        let stack = self.stacks.iter().rposition(|stack| stack.is_none_or(|id| running.contains(id))).unwrap_or(0);
        // Past the last layer, each further stage costs what the last one did.
        let committed_stages = committed_hours / self.resolution.stage_hours;
        let layer = (committed_stages as usize).min(self.committed_stages[lineup]);
        let [shorter, longer] = [layer, layer + 1].map(|layer| self.row(layer, lineup, stack).start);
        let at_node = |node: usize| {
            let at = |row: usize| mix.iter().map(|(weight, values)| weight * f64::from(values.0[row + node])).sum();
            self.cost_unit * lerp(at(shorter), at(longer), committed_stages - layer as f64)
        };
        let position =
            |kwh: f64| ((kwh - self.level_kwh(0)) / self.cell_kwh()).clamp(0.0, self.resolution.cells as f64);
        let (low, high) = (position(range_kwh.0), position(range_kwh.1));
        let first = (low as usize).min(self.resolution.cells - 1);
        let last = (high.ceil() as usize).max(first + 1);
        let mut points: Vec<(f64, f64)> = (first..=last).map(|node| (self.level_kwh(node), at_node(node))).collect();
        // The hull must not cut a corner by way of a level that is out of reach.
        let count = points.len();
        if count > 2 {
            let between = |a: (f64, f64), b: (f64, f64), share: f64| (lerp(a.0, b.0, share), lerp(a.1, b.1, share));
            points[0] = between(points[0], points[1], (low - first as f64).min(0.99));
            points[count - 1] = between(points[count - 1], points[count - 2], (last as f64 - high).min(0.99));
        }
        Convex::hull(&points)
    }
}

/// Lowers each of `best` to its candidate plus `cost`, where that is less.
#[inline]
fn lower(best: &mut [f32], candidates: impl Iterator<Item = f32>, cost: f32) {
    for (best, candidate) in best.iter_mut().zip(candidates) {
        let total = candidate + cost;
        *best = if total < *best { total } else { *best };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::tiny_plant;

    const GENSET: &str = "diesel = { fuel_curve = [[1, 0.7], [3, 1.1]], fuel_cost_per_litre = 1, start_cost = 0.4, min_run_minutes = 120 }";

    /// Every way through the hours in whole kW. `run_hours` is how long the genset has run.
    fn by_trying_all(net_loads_kw: &[i32], kwh: i32, run_hours: i32) -> f64 {
        let Some((&net_load_kw, later)) = net_loads_kw.split_first() else { return -0.3 * f64::from(kwh) };
        let mut least = f64::INFINITY;
        for genset_kw in i32::from(run_hours == 1)..=3 {
            for battery_kw in (kwh - 4).max(-2)..=kwh.min(2) {
                let lost_kw = (net_load_kw - genset_kw - battery_kw).max(0);
                let running = if genset_kw > 0 {
                    0.5 + 0.2 * f64::from(genset_kw) + 0.4 * f64::from(run_hours == 0)
                } else {
                    0.0
                };
                let rest = by_trying_all(later, kwh - battery_kw, if genset_kw > 0 { run_hours + 1 } else { 0 });
                least = least.min(running + 5.0 * f64::from(lost_kw) + 0.05 * f64::from(battery_kw.max(0)) + rest);
            }
        }
        least
    }

    #[test]
    fn a_genset_that_takes_no_setpoint_gives_and_burns_for_the_load_and_the_charger() {
        let mut plant =
            tiny_plant("diesel = { fuel_curve = [[1, 0.7], [3, 1.1]], fuel_cost_per_litre = 1, fixed_kw = 3 }");
        plant.charger = Some(crate::plant::Charger { kw: [0.5; _] });
        let mut program =
            Program::new(&plant, &Lineups::new(&plant), Resolution { stage_hours: 1.0, cells: 4, powers: 4 });
        program.set_prices(Prices::default(), GridOffer::default());
        let mut values = program.ending_with(&Convex::linear(0.0, 4.0, -0.3));
        program.step_back(1.0, &values.clone(), &mut values);
        // From empty: 1.5 kW burn 0.8 litres, and half a kWh is stored.
        assert!((program.cost_unit * f64::from(values.0[0]) - (0.8 - 0.15)).abs() < 1e-4);
    }

    #[test]
    fn it_finds_what_trying_every_schedule_finds() {
        let (plant, mut rng) = (tiny_plant(GENSET), fastrand::Rng::with_seed(1));
        let mut program =
            Program::new(&plant, &Lineups::new(&plant), Resolution { stage_hours: 1.0, cells: 4, powers: 4 });
        program.set_prices(Prices::default(), GridOffer::default());
        for _ in 0..30 {
            let net_loads_kw: Vec<i32> = (0..4).map(|_| rng.i32(-2..=5)).collect();
            let mut values = program.ending_with(&Convex::linear(0.0, 4.0, -0.3));
            for &kw in net_loads_kw.iter().rev() {
                program.step_back(kw.into(), &values.clone(), &mut values);
            }
            for (kwh, &value) in (0..).zip(&values.0[program.row(0, 0, 0)]) {
                let (ours, least) = (program.cost_unit * f64::from(value), by_trying_all(&net_loads_kw, kwh, 0));
                assert!((ours - least).abs() < 1e-4, "{net_loads_kw:?} from {kwh} kWh: {ours} {least}");
            }
        }
    }
}
