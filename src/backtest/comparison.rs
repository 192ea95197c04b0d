//! Sets runs that end with different stores on one footing.

use crate::{
    control::appraisal::renewable_share,
    planning::optimum,
    plant::{Plant, physics::Run},
    series::Sample,
};

/// A plant that loses more of its load than this even with perfect foresight is too small.
const TOO_SMALL_SHARE: f64 = 1e-3;

/// Nothing where the load could be met for free.
pub fn gap_percent(cost: f64, bound: f64) -> Option<f64> {
    (bound > 1e-6).then(|| 100.0 * (cost / bound - 1.0))
}

fn load_kwh(plant: &Plant, actual: &[Sample]) -> f64 {
    actual.iter().map(|sample| sample.load_kw).sum::<f64>() * plant.interval_hours()
}

pub fn renewable_share_of(plant: &Plant, actual: &[Sample], run: &Run) -> f64 {
    renewable_share(
        load_kwh(plant, actual) + run.totals.flexible_load_kwh - run.totals.lost_load_kwh,
        run.totals.diesel_kwh + run.totals.grid_kwh,
    )
}

pub struct Contender<'a> {
    pub name: &'a str,
    pub run: &'a Run,
    /// The least that a run which ends with its hydrogen can cost.
    pub bound: f64,
}

impl<'a> Contender<'a> {
    pub fn new(name: &'a str, run: &'a Run, plant: &Plant, actual: &[Sample]) -> Self {
        Self { name, run, bound: optimum::bound_ending_at(plant, actual, &run.levels) }
    }

    /// Its cost had it ended with the hydrogen of `other`, the difference being made or spent at the best price.
    pub fn cost_ending_like(&self, other: &Self) -> f64 {
        self.run.totals.cost + other.bound - self.bound
    }
}

/// The share of the load that the optimum loses, if that is more than a trace.
pub fn unmeetable_share(plant: &Plant, actual: &[Sample], optimum: &Run) -> Option<f64> {
    Some(optimum.totals.lost_load_kwh / load_kwh(plant, actual)).filter(|&share| share > TOO_SMALL_SHARE)
}
