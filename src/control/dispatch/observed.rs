//! What the controller keeps of the intervals that have ended. History can rebuild all of it.

use super::reference::Kernel;
use crate::{
    planning::{
        Knowledge, curtailed,
        nowcast::Nowcast,
        prospect::{PROSPECT_HOURS, Prospect},
        tariff::SeenPrices,
    },
    series::{
        Resampler, Sample,
        calendar::{HOUR_S, HOURS_PER_YEAR},
    },
};
use std::collections::VecDeque;

/// The share of a day's sun that a darker season is trusted to give too. Wind may fail altogether.
const SURE_SUN_SHARE: f64 = 0.5;

#[derive(Clone)]
pub struct Observed {
    interval_s: i64,
    pub nowcast: Nowcast,
    pub prices: SeenPrices,
    pub kernel: Kernel,
    open_hour: Resampler,
    /// The last year, kept so that new scenarios can be weighed at once.
    pub hours: VecDeque<Sample>,
    /// The highest mean load of 24 hours beyond what the sun is sure to give, slowly forgotten.
    pub peak_daily_load_kw: Option<f64>,
}

impl Observed {
    pub fn new(interval_s: i64) -> Self {
        Self {
            interval_s,
            nowcast: Nowcast::new(interval_s),
            prices: SeenPrices::new(interval_s),
            kernel: Kernel::default(),
            open_hour: Resampler::new(HOUR_S),
            hours: VecDeque::new(),
            peak_daily_load_kw: None,
        }
    }

    pub fn add(&mut self, sample: &Sample, knowledge: &Knowledge, kernel_memory_days: f64) {
        const PEAK_MEMORY_HOURS: f64 = 5.0 * HOURS_PER_YEAR as f64;
        self.nowcast.observe(sample);
        self.prices.observe(sample);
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
        });
    }

    pub fn weigh_afresh(&mut self, knowledge: &Knowledge, kernel_memory_days: f64) {
        self.kernel = Kernel::default();
        self.hours.iter().for_each(|hour| self.kernel.observe(knowledge, hour, kernel_memory_days));
    }

    pub fn prospect(&self, now: &Sample) -> Prospect {
        let mut hours: Vec<Sample> =
            self.hours.range(self.hours.len().saturating_sub(PROSPECT_HOURS)..).copied().collect();
        curtailed::restore(&mut hours);
        Prospect::new(&hours, now)
    }
}
