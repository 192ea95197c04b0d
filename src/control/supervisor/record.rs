//! Turns polls into interval means and running totals.

use crate::{
    plant::{
        PerMachine, Plant, Setpoints,
        physics::{Flows, Levels, Totals},
    },
    series::{Resampler, Sample},
};

/// An interval that has ended.
#[derive(Clone, Copy, Debug)]
pub struct Closed {
    pub sample: Sample,
    pub delivered: Setpoints,
    pub levels: Levels,
}

#[derive(Clone, Debug)]
pub struct Recorder {
    pub totals: Totals,
    open: Resampler,
    until_s: Option<i64>,
    /// The totals when the open interval began, and the hours counted since.
    opened_with: Totals,
    open_hours: f64,
    /// Nothing until the first poll, so that a machine found running is not a start.
    last_delivered: Option<Setpoints>,
}

impl Recorder {
    pub fn new(interval_s: i64, totals: Totals) -> Self {
        Self {
            opened_with: totals.clone(),
            totals,
            open: Resampler::new(interval_s),
            until_s: None,
            open_hours: 0.0,
            last_delivered: None,
        }
    }

    /// `running` has some power for each machine that is on.
    pub fn count(
        &mut self,
        plant: &Plant,
        flows: &Flows,
        running: Setpoints,
        price_per_kwh: Option<f64>,
        elapsed_s: f64,
    ) {
        self.totals.add(plant, flows, price_per_kwh, elapsed_s / 3600.0);
        self.totals.add_starts(plant, &self.last_delivered.replace(running).unwrap_or(running), &running);
        self.open_hours += elapsed_s / 3600.0;
    }

    /// Takes the conditions that held up to `now.start_s`, or nothing if they are unknown.
    /// A reading vouches for `longest_s` at most, and no second counts twice when the clock is set back.
    pub fn record(&mut self, now: Option<Sample>, time_s: i64, longest_s: i64, levels: Levels) -> Option<Closed> {
        let from_s = self.until_s.filter(|until_s| (time_s - until_s).abs() <= longest_s.max(60)).unwrap_or(time_s);
        self.until_s = Some(time_s.max(from_s));
        let mut closed = self.open.close_before(from_s);
        if let Some(now) = now {
            self.open.add(&Sample { start_s: from_s, ..now }, time_s - from_s, |sample| closed = Some(sample));
        }
        let sample = closed.or_else(|| self.open.close_before(time_s))?;
        let (before, hours) =
            (std::mem::replace(&mut self.opened_with, self.totals.clone()), std::mem::take(&mut self.open_hours));
        let mean_kw = |total: fn(&Totals) -> f64| crate::math::share_of(total(&self.totals) - total(&before), hours);
        let kw = PerMachine {
            diesel: mean_kw(|totals| totals.diesel_kwh),
            electrolyzer: mean_kw(|totals| totals.electrolyzer_kwh),
            fuel_cell: mean_kw(|totals| totals.fuel_cell_kwh),
        };
        Some(Closed { sample, delivered: Setpoints { kw, grid_kw: mean_kw(|totals| totals.grid_kwh) }, levels })
    }
}
