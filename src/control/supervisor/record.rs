//! Turns polls into interval means and running totals.

use super::{Context, Energies, Picture, believe::Grid};
use crate::{
    control::{
        appraisal::{Setbacks, Spent},
        dispatch::Controller,
    },
    math::share_of,
    plant::{
        PerMachine, PerUnit, UnitSet,
        physics::{Flows, Levels, Totals},
    },
    series::{Resampler, Sample},
};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A reading vouches for this many polls before it, or for a minute if that is longer.
const VOUCHED_POLLS: f64 = 3.0;

/// An interval that has ended.
#[derive(Clone, Copy, Debug)]
pub struct Closed {
    pub sample: Sample,
    pub delivered_kw: PerMachine<f64>,
    pub grid_kw: f64,
    pub levels: Levels,
    pub spent: Spent,
    pub setbacks: Setbacks,
    pub has_flexible_loads: bool,
}

#[derive(Clone, Debug)]
pub struct Recorder {
    pub totals: Totals,
    pub energies: Energies,
    open: Resampler,
    until_s: Option<i64>,
    /// The totals when the open interval began, and the hours counted since.
    opened_with: Totals,
    open_hours: f64,
    out_of_use_hours: PerUnit<f64>,
    /// Nothing until the first poll, so that a unit found running is not a start.
    last_turning: Option<UnitSet>,
    last_starts: Option<PerUnit<u64>>,
}

impl Recorder {
    pub fn new(interval_s: i64, totals: Totals) -> Self {
        Self {
            opened_with: totals.clone(),
            totals,
            energies: Energies::default(),
            open: Resampler::new(interval_s),
            until_s: None,
            open_hours: 0.0,
            out_of_use_hours: PerUnit::default(),
            last_turning: None,
            last_starts: None,
        }
    }

    /// The controller observes each interval that ends. One is returned for the store only under a trusted date.
    pub(super) fn update(
        &mut self,
        context: &Context,
        picture: &Picture,
        controller: &mut Controller,
    ) -> Option<Closed> {
        self.count(context, picture);
        let sample = self.close_interval(context, picture)?;
        // An interval that planning cannot take in is still history.
        let _ = catch_unwind(AssertUnwindSafe(|| controller.observe(&sample)));
        let before = std::mem::replace(&mut self.opened_with, self.totals.clone());
        let (hours, out_of_use_hours) =
            (std::mem::take(&mut self.open_hours), std::mem::take(&mut self.out_of_use_hours));
        picture.date.trusted_s()?;
        let mean_kw = |total: fn(&Totals) -> f64| share_of(total(&self.totals) - total(&before), hours);
        Some(Closed {
            sample,
            delivered_kw: PerMachine {
                diesel: mean_kw(|totals| totals.diesel_kwh),
                electrolyzer: mean_kw(|totals| totals.electrolyzer_kwh),
                fuel_cell: mean_kw(|totals| totals.fuel_cell_kwh),
                flexible_load: mean_kw(|totals| totals.flexible_load_kwh),
            },
            grid_kw: mean_kw(|totals| totals.grid_kwh),
            // History keeps the level as it was shown, of the configured capacity, whatever is found later.
            levels: Levels {
                battery_kwh: picture.shown_soc * context.rated.battery.capacity_kwh,
                ..picture.estimate.levels
            },
            spent: Spent::between(&before, &self.totals),
            setbacks: Setbacks {
                lost_load_kwh: (self.totals.lost_load_kwh - before.lost_load_kwh) as f32,
                out_of_use: UnitSet::of(|id| out_of_use_hours[id] > hours / 2.0),
            },
            has_flexible_loads: context.plant.flexible_loads().next().is_some(),
        })
    }

    fn count(&mut self, context: &Context, picture: &Picture) {
        let (turning, hours) = (picture.units.turning, context.elapsed_s / 3600.0);
        let flows = Flows {
            delivered: picture.units.delivered,
            resting: UnitSet::of(|id| id.is_stack() && !turning.contains(id)),
            turning,
            battery_kw: picture.estimate.battery_kw,
            lost_load_kw: picture.shed_kw,
            ..Flows::default()
        };
        self.totals.add(context.plant, &flows, picture.grid_price_per_kwh, hours);
        self.count_starts(context, picture);
        self.energies.add(picture, hours);
        self.open_hours += hours;
        for unit in &context.plant.units {
            if picture.units.capabilities[unit.id].range.is_none() && !turning.contains(unit.id) {
                self.out_of_use_hours[unit.id] += hours;
            }
        }
    }

    /// Each module of a bank counts, at its share of the cost.
    fn count_starts(&mut self, context: &Context, picture: &Picture) {
        let (turning, starts) = (picture.units.turning, picture.units.starts);
        let mut started = turning.less(self.last_turning.replace(turning).unwrap_or(turning));
        let before = self.last_starts.replace(starts).unwrap_or(starts);
        for bank in context.plant.units.iter().filter(|unit| unit.bank.modules > 1) {
            let count = starts[bank.id].saturating_sub(before[bank.id]);
            self.totals.starts[bank.id.machine()] += count;
            self.totals.cost += count as f64 * bank.start_cost / bank.bank.modules as f64;
            started = started.less(UnitSet::default().with(bank.id));
        }
        self.totals.add_starts(context.plant, started);
    }

    /// Takes the conditions that have held since the last poll. No second counts twice when the clock is set back.
    fn close_interval(&mut self, context: &Context, picture: &Picture) -> Option<Sample> {
        let (time_s, estimate) = (picture.date.time_s()?, &picture.estimate);
        let vouched_s = ((VOUCHED_POLLS * context.settings.poll_seconds).ceil() as i64).max(60);
        let from_s = match self.until_s {
            Some(until_s) if (time_s - until_s).abs() <= vouched_s => until_s,
            _ => time_s,
        };
        self.until_s = Some(time_s.max(from_s));
        let mut closed = self.open.close_before(from_s);
        let is_grid_seen = context.plant.grid.is_some() && picture.measured.grid_kw.is_some();
        if estimate.powers_are_known {
            // History is what the site would have wanted and could have had, so shed load and curtailed power count.
            let conditions = Sample {
                start_s: from_s,
                load_kw: estimate.load_kw + picture.shed_kw,
                solar_kw: estimate.solar_kw + picture.measured.curtailed_solar_kw,
                wind_kw: estimate.wind_kw + picture.measured.curtailed_wind_kw,
                grid_price_per_kwh: picture.grid_price_per_kwh,
                grid_available: is_grid_seen.then_some(f64::from(picture.grid != Grid::Gone)),
                is_curtailed: picture.is_curtailed_unseen(),
            };
            self.open.add(&conditions, time_s - from_s, |sample| closed = Some(sample));
        }
        closed.or_else(|| self.open.close_before(time_s))
    }
}
