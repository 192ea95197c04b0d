//! Values that know what is running, for conditions that are known in advance.

use super::relaxed::{CostToGo, Horizon};
use crate::{
    math::Convex,
    planning::commitment::{GridOffer, Lineups, Program, Resolution, Values},
    plant::Prices,
};

/// A long run is solved a stretch at a time, which bounds the memory and keeps up with the price's nudge.
const STRETCH_HOURS: f64 = 48.0;
/// Each stretch looks this much further, and ends there on the relaxed problem's values.
const OVERLAP_HOURS: f64 = 24.0;
/// Runs of up to so many steps can afford a finer grid, and polishing.
pub const SHORT_STEPS: usize = 400;

pub struct Foresight<'a> {
    horizon: &'a Horizon<'a>,
    relaxed: &'a CostToGo,
    program: Program,
    first_step: usize,
    /// After each step of the present stretch.
    values: Vec<Values>,
}

impl<'a> Foresight<'a> {
    pub fn new(horizon: &'a Horizon, lineups: &Lineups, relaxed: &'a CostToGo) -> Self {
        let (cells, powers) = if horizon.samples.len() <= SHORT_STEPS { (128, 16) } else { (64, 3) };
        let program =
            Program::new(horizon.plant, lineups, Resolution { stage_hours: horizon.step_hours, cells, powers });
        Self { horizon, relaxed, program, first_step: 0, values: Vec::new() }
    }

    /// The values at the end of a step. Steps are asked for in order, with the prices in each to come.
    pub fn after(&mut self, step: usize, prices: impl Fn(usize) -> Prices) -> (&Program, &Values) {
        if step >= self.first_step + self.values.len() {
            self.solve_from(step, prices);
        }
        (&self.program, &self.values[step - self.first_step])
    }

    fn solve_from(&mut self, first_step: usize, prices: impl Fn(usize) -> Prices) {
        let Horizon { plant, samples, step_hours, .. } = *self.horizon;
        let last_step = (first_step + ((STRETCH_HOURS + OVERLAP_HOURS) / step_hours) as usize).min(samples.len()) - 1;
        let mut ending = Convex::default();
        self.relaxed.after(last_step, &mut ending);
        self.first_step = first_step;
        self.values.resize_with(last_step + 1 - first_step, Values::default);
        self.values[last_step - first_step] = self.program.ending_with(&ending);
        for step in (first_step + 1..=last_step).rev() {
            let (earlier, later) = self.values.split_at_mut(step - first_step);
            let (before, sample) = (&mut earlier[step - first_step - 1..], &samples[step]);
            self.program.set_prices(prices(step), GridOffer::during(plant, sample));
            self.program.step_back(sample.net_load_kw(), &later[0], &mut before[0]);
            Values::rebase(before);
        }
        self.values.truncate((STRETCH_HOURS / step_hours) as usize);
    }
}
