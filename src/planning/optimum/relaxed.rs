//! The relaxed problem at given prices of the slow stores. They drop out, and what remains is a dynamic program
//! in the battery's level over convex piecewise-linear functions, which needs no grid.

use crate::{
    math::{Convex, convex::Piece},
    planning::merit::Merit,
    plant::{Plant, Prices, StoreId},
    series::Sample,
};
use std::ops::Range;

/// Self-discharge makes each step's slopes differ a little from the last one's; joining them keeps the functions short.
const SLOPE_TOLERANCE: f64 = 1e-3;

/// A stretch of known conditions, cut into blocks that each have one set of prices.
#[derive(Clone, Copy)]
pub struct Horizon<'a> {
    pub plant: &'a Plant,
    pub samples: &'a [Sample],
    pub step_hours: f64,
    pub block_steps: usize,
    pub initial_kwh: f64,
    pub end_kwh: f64,
    /// What each kWh costs by which the battery ends below `end_kwh`.
    pub end_shortfall_cost_per_kwh: f64,
}

/// The cost from the end of each step on, against the battery's level.
pub struct CostToGo {
    heads: Vec<(f64, Range<usize>)>,
    pieces: Vec<Piece>,
    /// No schedule costs less, counting what it takes from the stores at the given prices.
    pub least_cost: f64,
}

impl CostToGo {
    /// Writes the function that holds after `step`, up to a constant.
    pub fn after(&self, step: usize, function: &mut Convex) {
        let (start, range) = &self.heads[self.heads.len() - 1 - step];
        function.reset(*start, 0.0);
        function.pieces.extend_from_slice(&self.pieces[range.clone()]);
    }
}

impl<'a> Horizon<'a> {
    pub fn block_count(&self) -> usize {
        self.samples.len().div_ceil(self.block_steps)
    }

    pub fn block_hours(&self, block: usize) -> f64 {
        self.block_steps.min(self.samples.len() - block * self.block_steps) as f64 * self.step_hours
    }

    /// Whether the fuel tank is filled by the end of this step, and was not before it.
    pub fn has_delivery(&self, step: usize) -> bool {
        let end_s = |step: usize| self.samples[step].start_s + (3600.0 * self.step_hours) as i64;
        let from_s = step.checked_sub(1).map_or(self.samples[0].start_s, end_s);
        self.plant.ration.is_some_and(|ration| ration.delivers_within(from_s, end_s(step)))
    }

    /// A delivery comes as a step ends, so it is the next step that can first burn it.
    pub fn is_refuelled_for(&self, block: usize) -> bool {
        let steps = block * self.block_steps..self.samples.len().min((block + 1) * self.block_steps);
        steps.filter_map(|step| step.checked_sub(1)).any(|before| self.has_delivery(before))
    }

    /// Visits each step's merit order and its cost against the energy drawn from the battery.
    fn visit_steps(
        &self,
        prices: &[Prices],
        steps: impl Iterator<Item = usize>,
        mut visit: impl FnMut(usize, &Merit, &Convex),
    ) {
        let (mut block, mut cost) = (0, Convex::default());
        let mut merit = Merit::new(self.plant, &prices[0]);
        for step in steps {
            let before = std::mem::replace(&mut block, step / self.block_steps);
            if before != block && prices[before] != prices[block] {
                merit = Merit::new(self.plant, &prices[block]);
            }
            let sample = &self.samples[step];
            merit.set_conditions(sample);
            merit.cost_by_battery_draw(sample.net_load_kw(), self.step_hours, &mut cost);
            visit(step, &merit, &cost);
        }
    }

    pub fn solve_backward(&self, prices: &[Prices]) -> CostToGo {
        let battery = &self.plant.battery;
        let kept = battery.kept_after(self.step_hours);
        // Self-discharge can take an idle battery below its minimum; the bound must allow for that schedule too.
        let idle_loss = 1.0 - kept.powi(self.samples.len() as i32);
        let floor_kwh = battery.min_kwh().min(self.initial_kwh) * (1.0 - idle_loss.min(1e-3));
        let end_kwh = self.end_kwh.max(floor_kwh);
        let shortfall_kwh = end_kwh - floor_kwh;
        let mut after = Convex::point(floor_kwh, shortfall_kwh * self.end_shortfall_cost_per_kwh);
        after.push(shortfall_kwh, -self.end_shortfall_cost_per_kwh);
        after.push(battery.max_kwh() - end_kwh, 0.0);

        let mut result =
            CostToGo { heads: Vec::with_capacity(self.samples.len()), pieces: Vec::new(), least_cost: 0.0 };
        let (mut before, mut raised) = (Convex::default(), 0.0);
        self.visit_steps(prices, (0..self.samples.len()).rev(), |_, _, cost| {
            let first = result.pieces.len();
            result.pieces.extend_from_slice(&after.pieces);
            result.heads.push((after.start, first..result.pieces.len()));
            cost.share_into(&after, &mut before);
            before.compress(kept);
            before.restrict(floor_kwh, battery.max_kwh().max(self.initial_kwh));
            raised += before.simplify(SLOPE_TOLERANCE);
            std::mem::swap(&mut before, &mut after);
        });
        result.least_cost = after.value(self.initial_kwh) - raised;
        result
    }

    /// What the best schedule takes from a store in each block, less what it adds.
    pub fn drawn(&self, store: StoreId, prices: &[Prices]) -> Vec<f64> {
        let (battery, cost_to_go) = (&self.plant.battery, self.solve_backward(prices));
        let (mut stored_kwh, mut after) = (self.initial_kwh, Convex::default());
        let mut drawn = vec![0.0; self.block_count()];
        self.visit_steps(prices, 0..self.samples.len(), |step, merit, cost| {
            cost_to_go.after(step, &mut after);
            stored_kwh *= battery.kept_after(self.step_hours);
            let drawn_kwh = cost.best_part(&after, stored_kwh, 0.0);
            stored_kwh -= drawn_kwh;
            let supply_kw = self.samples[step].net_load_kw() - battery.output_kw(drawn_kwh, self.step_hours);
            drawn[step / self.block_steps] += self.step_hours * merit.drawn_per_h(store, supply_kw);
        });
        drawn
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        plant::UnitId,
        testing::{sample, tiny_plant},
    };

    const UNITS: &str = "diesel = { max_kw = 2, cost_per_kwh = 0.5 }\ngrid = { max_import_kw = 1, price_per_kwh = 0.2 }\n\
        flexible_load = [{ name = 'pump', max_kw = 1, store_kwh = 9, kwh_per_day = 3, unmet_cost_per_kwh = 2 }]";
    const WATER_PER_KWH: f64 = 0.3;

    /// Every way through the hours in whole kW.
    fn by_trying_all(samples: &[Sample], kwh: i32) -> f64 {
        let Some((now, later)) = samples.split_first() else { return 9.0 * f64::from((2 - kwh).max(0)) };
        let with = |battery_kw: i32, pump_kw: f64| {
            let short_kw = (now.net_load_kw() + pump_kw - f64::from(battery_kw)).max(0.0);
            let imported_kw = short_kw.min(now.grid_share());
            let (diesel_kw, lost_kw) = ((short_kw - imported_kw).min(2.0), (short_kw - imported_kw - 2.0).max(0.0));
            let lost_cost = if lost_kw > now.load_kw { f64::INFINITY } else { 5.0 * lost_kw };
            0.2 * imported_kw + 0.5 * diesel_kw + lost_cost + 0.05 * f64::from(battery_kw.max(0))
                - WATER_PER_KWH * pump_kw
        };
        let costs = ((kwh - 4).max(-2)..=kwh.min(2))
            .map(|kw| with(kw, 0.0).min(with(kw, 1.0)) + by_trying_all(later, kwh - kw));
        costs.fold(f64::INFINITY, f64::min)
    }

    #[test]
    fn it_finds_what_trying_every_schedule_finds() {
        let (plant, mut rng, mut prices) = (tiny_plant(UNITS), fastrand::Rng::with_seed(1), Prices::default());
        prices.flexible_per_kwh[UnitId::flexible_load(0)] = WATER_PER_KWH;
        for _ in 0..50 {
            let hour = |_| Sample {
                grid_available: Some(rng.bool().into()),
                ..sample(0, rng.u8(0..6).into(), rng.u8(0..5).into())
            };
            let samples: Vec<Sample> = (0..5).map(hour).collect();
            let horizon = Horizon {
                plant: &plant,
                samples: &samples,
                step_hours: 1.0,
                block_steps: 5,
                initial_kwh: 2.0,
                end_kwh: 2.0,
                end_shortfall_cost_per_kwh: 9.0,
            };
            let (ours, least) = (horizon.solve_backward(&[prices]).least_cost, by_trying_all(&samples, 2));
            assert!((ours - least).abs() < 1e-6, "{samples:?}: {ours} {least}");
        }
    }
}
