//! The next 90 days, as they would go in the weather and the load of each recorded year.

use super::{Measured, rehearse};
use crate::{
    control::dispatch::{Controller, Live, Situation},
    control::supervisor::Fuel,
    math::round_to,
    plant::physics::Levels,
    series::{
        Sample,
        calendar::{DAY_S, floor_to},
    },
};
use serde::Serialize;

pub const DAYS: usize = 90;
const MOST_YEARS: i64 = 10;
/// A year with less of these days on record is left out.
const LEAST_COVERAGE: f64 = 0.8;
/// The cuts of so many days are taken to go on.
const RECENT_CUTS_DAYS: i64 = 28;
/// One run that the model lacks must not be taken for a daily one, so what it adds is spread over at least this long.
const LEAST_DAYS_OF_EXCESS: f64 = 14.0;

/// One way that the 90 days can go.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Season {
    /// At the end of each day.
    pub tank_kg: Vec<f64>,
    /// Burnt by the end of each day.
    pub litres_by_day: Vec<f64>,
    pub lowest_tank_kg: f64,
    pub diesel_litres: f64,
    pub diesel_kwh: f64,
    pub lost_load_kwh: f64,
    pub unmet_draw_kwh: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Outlook {
    pub from_s: i64,
    /// A new year is worse than the worst of these about once in this many and one.
    pub years: usize,
    /// Each figure's median over the years.
    pub likely: Season,
    /// Each figure's worst, which may come from different years.
    pub worst: Season,
}

fn with_margins(situation: Situation, present: Option<Live>) -> Situation {
    present.map_or(situation, |live| situation.with_margins_of(&live))
}

impl Season {
    /// `samples` lie within the 90 days from `from_s`. What their gaps would have cost is taken to be like the rest.
    pub fn of(controller: Controller, levels: Levels, present: Option<Live>, from_s: i64, samples: &[Sample]) -> Self {
        let amend = |_, situation: Situation| with_margins(situation, present);
        let scale = (DAYS as i64 * DAY_S) as f64 / (samples.len() as i64 * controller.plant().interval_s()) as f64;
        let (mut by_day, mut lowest_tank_kg) = ([None; DAYS], levels.tank_kg);
        let (_, totals) = rehearse(controller, levels, samples, amend, |sample, levels, totals| {
            by_day[((sample.start_s - from_s) / DAY_S).clamp(0, DAYS as i64 - 1) as usize] =
                Some((levels.tank_kg, totals.diesel_litres));
            lowest_tank_kg = lowest_tank_kg.min(levels.tank_kg);
        });
        let mut last = (levels.tank_kg, 0.0);
        let days = by_day.into_iter().map(|day| {
            last = day.unwrap_or(last);
            (round_to(last.0, 2), round_to(scale * last.1, 1))
        });
        let (tank_kg, litres_by_day) = days.unzip();
        let [diesel_litres, diesel_kwh, lost_load_kwh, unmet_draw_kwh] =
            [totals.diesel_litres, totals.diesel_kwh, totals.lost_load_kwh, totals.unmet_draw_kwh]
                .map(|total| round_to(scale * total, 1));
        Self {
            tank_kg,
            litres_by_day,
            lowest_tank_kg: round_to(lowest_tank_kg, 2),
            diesel_litres,
            diesel_kwh,
            lost_load_kwh,
            unmet_draw_kwh,
        }
    }

    /// The day by whose end more than `litres` are burnt, counting from the start of `today`.
    fn day_that_burns(&self, litres: f64, today: usize) -> Option<usize> {
        let burnt_before = today.checked_sub(1).map_or(0.0, |yesterday| self.litres_by_day[yesterday]);
        (today..DAYS).find(|&day| self.litres_by_day[day] - burnt_before > litres)
    }

    /// `pick` takes each figure from its values over the years, which are in order from best to worst.
    fn over(years: &[Self], pick: fn(&[f64]) -> f64) -> Self {
        let figure = |sign: f64, value: &dyn Fn(&Self) -> f64| {
            let mut values: Vec<f64> = years.iter().map(value).collect();
            values.sort_by(|a, b| (sign * a).total_cmp(&(sign * b)));
            round_to(pick(&values), 2)
        };
        Self {
            tank_kg: (0..DAYS).map(|day| figure(-1.0, &|year| year.tank_kg[day])).collect(),
            litres_by_day: (0..DAYS).map(|day| figure(1.0, &|year| year.litres_by_day[day])).collect(),
            lowest_tank_kg: figure(-1.0, &|year| year.lowest_tank_kg),
            diesel_litres: figure(1.0, &|year| year.diesel_litres),
            diesel_kwh: figure(1.0, &|year| year.diesel_kwh),
            lost_load_kwh: figure(1.0, &|year| year.lost_load_kwh),
            unmet_draw_kwh: figure(1.0, &|year| year.unmet_draw_kwh),
        }
    }
}

/// A past year's log seldom has the cuts, and a grid may have got worse since. `recent` ends at `now_s`.
fn repeat_the_cuts_if_worse(samples: &mut [Sample], recent: &[Sample], now_s: i64) {
    let known: Vec<&Sample> = recent.iter().filter(|sample| sample.grid_available.is_some()).collect();
    // Whole days, so that each cut keeps its hour.
    let period_s = known.first().map_or(0, |first| floor_to(now_s - first.start_s, DAY_S));
    let repeated = |sample: &Sample| {
        let then_s = now_s - period_s + (sample.start_s - now_s).checked_rem_euclid(period_s)?;
        known[known.binary_search_by_key(&then_s, |own| own.start_s).ok()?].grid_available
    };
    let with_recent: f64 = samples.iter().map(|sample| repeated(sample).unwrap_or(1.0)).sum();
    if with_recent < samples.iter().map(Sample::grid_share).sum() {
        samples.iter_mut().for_each(|sample| sample.grid_available = repeated(sample));
    }
}

impl Outlook {
    /// `recorded` gives the history from one time until another, and `present` the daemon's margins.
    /// Nothing if no year has these days.
    pub fn of(
        controller: &Controller,
        levels: Levels,
        present: Option<Live>,
        from_s: i64,
        mut recorded: impl FnMut(i64, i64) -> Vec<Sample>,
    ) -> Option<Self> {
        let (plant, length_s) = (controller.plant(), DAYS as i64 * DAY_S);
        let (mut seasons, recent) = (Vec::new(), recorded(from_s - RECENT_CUTS_DAYS * DAY_S, from_s));
        for years_ago in 1..=MOST_YEARS {
            // By whole weeks, so that weekends fall on weekends.
            let shift_s = (years_ago as f64 * 365.2425 / 7.0).round() as i64 * 7 * DAY_S;
            let mut samples = recorded(from_s - shift_s, from_s - shift_s + length_s);
            if ((samples.len() as i64 * plant.interval_s()) as f64) < LEAST_COVERAGE * length_s as f64 {
                continue;
            }
            for sample in &mut samples {
                sample.start_s += shift_s;
                sample.load_kw += plant.idle_kw;
            }
            repeat_the_cuts_if_worse(&mut samples, &recent, from_s);
            seasons.push(Season::of(controller.clone(), levels, present, from_s, &samples));
        }
        let median = |values: &[f64]| (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0;
        (!seasons.is_empty()).then(|| Self {
            from_s,
            years: seasons.len(),
            likely: Season::over(&seasons, median),
            worst: Season::over(&seasons, |values| values[values.len() - 1]),
        })
    }

    /// The model has no gusts, warm-ups or slow charging. So whatever the real plant has lately burnt beyond it is
    /// added to each coming day. `controller` stands as it did when `measured` began.
    pub fn add_what_the_model_misses(&mut self, controller: Controller, present: Option<Live>, measured: &[Measured]) {
        let Some((first, real)) = measured.split_first() else { return };
        let samples: Vec<Sample> = real.iter().map(|own| own.sample).collect();
        let amend = |place: usize, situation: Situation| {
            with_margins(situation, present).without(real[place].setbacks.out_of_use)
        };
        let (_, model) = rehearse(controller, first.levels, &samples, amend, |_, _, _| {});
        let total = |figure: fn(&Measured) -> f64| real.iter().map(figure).sum::<f64>();
        let days = (total(|own| own.length_s as f64) / DAY_S as f64).max(LEAST_DAYS_OF_EXCESS);
        let litres_per_day = (total(|own| own.spent.diesel_litres.into()) - model.diesel_litres).max(0.0) / days;
        let kwh_per_day =
            (total(|own| own.diesel_kw * own.length_s as f64 / 3600.0) - model.diesel_kwh).max(0.0) / days;
        for season in [&mut self.likely, &mut self.worst] {
            for (day, litres) in (1..).zip(&mut season.litres_by_day) {
                *litres = round_to(*litres + f64::from(day) * litres_per_day, 1);
            }
            season.diesel_litres = round_to(season.diesel_litres + DAYS as f64 * litres_per_day, 1);
            season.diesel_kwh = round_to(season.diesel_kwh + DAYS as f64 * kwh_per_day, 1);
        }
    }

    fn day_at(&self, time_s: i64) -> usize {
        ((time_s - self.from_s) / DAY_S).clamp(0, DAYS as i64 - 1) as usize
    }

    /// How long these litres last in a likely year, up to [`DAYS`].
    pub fn fuel_days(&self, now_s: i64, litres: f64) -> f64 {
        let today = self.day_at(now_s);
        self.likely.day_that_burns(litres, today).map_or(DAYS as f64, |day| (day - today) as f64)
    }

    /// When the fuel that is there now would be down to its reserve in the worst year, if within these days.
    pub fn fuel_runs_low_s(&self, now_s: i64, litres: f64, capacity_litres: f64) -> Option<i64> {
        let usable_litres = litres - Fuel::RESERVE_SHARE * capacity_litres;
        let day = self.worst.day_that_burns(usable_litres, self.day_at(now_s))?;
        Some(self.from_s + day as i64 * DAY_S)
    }
}
