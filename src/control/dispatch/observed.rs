//! What the controller keeps of the intervals that have ended. History can rebuild all of it.

use super::reference::Kernel;
use crate::{
    math::{interpolate, share_of},
    planning::{
        Knowledge,
        weather::{
            coming_weather::{ComingWeather, REMEMBERED_HOURS},
            curtailed,
            cuts::Cuts,
            nowcast::Nowcast,
            tariff::SeenPrices,
        },
    },
    plant::{Plant, duties::UnusualLoad},
    series::{
        Resampler, Sample,
        calendar::{HOUR_S, HOURS_PER_YEAR},
    },
};
use std::collections::VecDeque;

/// The share of a day's sun that a darker season is trusted to give too. Wind may fail altogether.
const SURE_SUN_SHARE: f64 = 0.5;

/// Whether the sun is up, going by the site's own last week.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Daylight {
    Day,
    Night,
    /// Dawn, dusk, or too little history.
    Unsure,
}

#[derive(Clone)]
pub struct Observed {
    interval_s: i64,
    pub nowcast: Nowcast,
    pub prices: SeenPrices,
    pub cuts: Cuts,
    pub kernel: Kernel,
    open_hour: Resampler,
    /// The last year, kept so that new scenarios can be weighed at once.
    pub hours: VecDeque<Sample>,
    /// The highest mean load of 24 hours beyond what the sun is sure to give, slowly forgotten.
    pub peak_daily_load_kw: Option<f64>,
    /// From 0 to 1: how surely the load has outgrown what this season brought a year ago.
    pub strangeness: f64,
}

/// The last three days are set against the heaviest of the two weeks that followed them a year ago.
fn strangeness(hours: &VecDeque<Sample>) -> f64 {
    const STRANGE_BETWEEN: [f64; 2] = [1.05, 1.2];
    if hours.len() < HOURS_PER_YEAR {
        return 0.0;
    }
    let day_kw = |first: usize| hours.range(first..first + 24).map(|hour| hour.load_kw).sum::<f64>() / 24.0;
    let then_kw = (0..14).map(|day| day_kw(24 * day)).fold(0.0, f64::max);
    let lately_kw = (1..=3).map(|days| day_kw(hours.len() - 24 * days)).sum::<f64>() / 3.0;
    interpolate(&STRANGE_BETWEEN, &[0.0, 1.0], share_of(lately_kw, then_kw))
}

impl Observed {
    pub fn new(interval_s: i64) -> Self {
        Self {
            interval_s,
            nowcast: Nowcast::new(interval_s),
            prices: SeenPrices::new(interval_s),
            cuts: Cuts::new(interval_s),
            kernel: Kernel::default(),
            open_hour: Resampler::new(HOUR_S),
            hours: VecDeque::new(),
            peak_daily_load_kw: None,
            strangeness: 0.0,
        }
    }

    pub fn add(&mut self, sample: &Sample, knowledge: &Knowledge, kernel_memory_days: f64) {
        const PEAK_MEMORY_HOURS: f64 = 5.0 * HOURS_PER_YEAR as f64;
        self.nowcast.observe(sample);
        self.prices.observe(sample);
        self.cuts.observe(sample);
        self.open_hour.add(sample, self.interval_s, |hour| {
            self.kernel.observe(knowledge, &hour, kernel_memory_days);
            if self.hours.len() == HOURS_PER_YEAR {
                self.hours.pop_front();
            }
            self.hours.push_back(hour);
            let day = self.hours.iter().rev().take(24);
            let daily_kw =
                day.clone().map(|hour| hour.load_kw - SURE_SUN_SHARE * hour.solar_kw).sum::<f64>() / day.len() as f64;
            // Part of a first day is no day's mean.
            let peak_kw = if self.hours.len() > 24 { self.peak_daily_load_kw.unwrap_or(0.0) } else { 0.0 };
            self.peak_daily_load_kw = Some(daily_kw.max(peak_kw * (1.0 - 1.0 / PEAK_MEMORY_HOURS)));
            self.strangeness = strangeness(&self.hours);
        });
    }

    pub fn weigh_afresh(&mut self, knowledge: &Knowledge, kernel_memory_days: f64) {
        self.kernel = Kernel::default();
        self.hours.iter().for_each(|hour| self.kernel.observe(knowledge, hour, kernel_memory_days));
    }

    pub fn daylight(&self, time_s: i64) -> Daylight {
        const WEEK_HOURS: usize = 7 * 24;
        /// Shares of the brightest hour's sun.
        const NIGHT_BELOW: f64 = 0.005;
        const DAY_ABOVE: f64 = 0.3;
        let hour_of = |time_s: i64| time_s.div_euclid(HOUR_S).rem_euclid(24) as usize;
        let mut by_hour_kw = [None::<f64>; 24];
        for hour in self.hours.iter().rev().take(WEEK_HOURS) {
            let most_kw = by_hour_kw[hour_of(hour.start_s)].get_or_insert(0.0);
            *most_kw = most_kw.max(hour.solar_kw);
        }
        let peak_kw = by_hour_kw.iter().flatten().copied().fold(0.0, f64::max);
        // The hours on both sides, because the sun may rise or set within one.
        let around = [-HOUR_S / 2, HOUR_S / 2].map(|offset_s| by_hour_kw[hour_of(time_s + offset_s)]);
        if self.hours.len() < 24 {
            Daylight::Unsure
        } else if around.iter().all(|kw| kw.is_some_and(|kw| kw > DAY_ABOVE * peak_kw)) {
            Daylight::Day
        } else if around.iter().all(|kw| kw.is_some_and(|kw| kw < NIGHT_BELOW * peak_kw)) {
            Daylight::Night
        } else {
            Daylight::Unsure
        }
    }

    /// The load of the quietest hours of the last four weeks, leaving out a few in which the site may have been dark.
    pub fn base_load_kw(&self) -> Option<f64> {
        const HOURS: usize = 28 * 24;
        const LEFT_OUT_SHARE: f64 = 0.03;
        let mut loads_kw: Vec<f64> = self.hours.iter().rev().take(HOURS).map(|hour| hour.load_kw).collect();
        let place = (LEFT_OUT_SHARE * loads_kw.len() as f64) as usize;
        (!loads_kw.is_empty()).then(|| *loads_kw.select_nth_unstable_by(place, f64::total_cmp).1)
    }

    /// History is the metered load, so what the plant draws unseen is added to it, and `more_kw`.
    pub fn coming_weather(&self, now: &Sample, plant: &Plant, more_kw: f64) -> ComingWeather {
        let mut hours: Vec<Sample> =
            self.hours.range(self.hours.len().saturating_sub(REMEMBERED_HOURS)..).copied().collect();
        curtailed::restore(&mut hours);
        // An absence or guests must not become the habit.
        let unusual = plant.duties.unusual_load;
        for hour in &mut hours {
            hour.load_kw = (hour.load_kw + (plant.idle_kw + more_kw)) / UnusualLoad::share_at(unusual, hour.start_s);
        }
        let now = Sample { load_kw: now.load_kw / UnusualLoad::share_at(unusual, now.start_s), ..*now };
        let mut coming_weather = ComingWeather::new(&hours, &now);
        coming_weather.unusual_load = unusual;
        coming_weather
    }
}
