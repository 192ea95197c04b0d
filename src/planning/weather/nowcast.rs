//! What the site's own recent past says about the next interval and the next hours.

use crate::{
    math::{
        lerp,
        regression::{Regression, dot},
    },
    series::{
        Sample,
        calendar::{DAY_S, HOUR_S, hour_of_day},
    },
};

const PROFILE_MEMORY_DAYS: f64 = 6.0;
const WEEKLY_MEMORY_WEEKS: f64 = 4.0;
const REGRESSION_MEMORY_DAYS: f64 = 60.0;
const ERROR_MEMORY_DAYS: f64 = 28.0;
/// How much of the last hours' excess of error is expected to carry on.
const TURBULENCE_TRUST: f64 = 0.45;
const WIND_BINS: usize = 8;
const CHANGE_FEATURES: usize = 9;
pub const TENDENCY_FEATURES: usize = 11;
/// The tendency is the mean net load of the coming hours, each weighted by this much of the one before.
pub const TENDENCY_DECAY: f64 = 0.8;
pub const TENDENCY_HOURS: usize = 16;

/// A mean that is plain at first and forgets once it has `memory` values.
#[derive(Clone, Copy, Debug, Default)]
struct Running {
    mean: f64,
    count: f64,
}

impl Running {
    fn add(&mut self, value: f64, memory: f64) {
        self.count = (self.count + 1.0).min(memory.max(1.0));
        self.mean += (value - self.mean) / self.count;
    }

    fn or(&self, fallback: f64) -> f64 {
        if self.count > 0.0 { self.mean } else { fallback }
    }
}

/// One of load, solar and wind.
#[derive(Clone, Debug, Default)]
struct Signal {
    last_kw: f64,
    changes_kw: [f64; 2],

    /// Means by time of day, and by time of week.
    daily: Vec<Running>,
    daily_change: Vec<Running>,
    weekly_change: Vec<Running>,
    regression: Regression<CHANGE_FEATURES>,
    coefficients: [f64; CHANGE_FEATURES],
}

impl Signal {
    fn new(slots_per_day: usize) -> Self {
        let slots = |days: usize| vec![Running::default(); days * slots_per_day];
        Self { daily: slots(1), daily_change: slots(1), weekly_change: slots(7), ..Self::default() }
    }

    /// What may explain the change into interval number `slot`.
    fn features(&self, slot: i64) -> [f64; CHANGE_FEATURES] {
        let usual_change = |slot: i64| at(&self.daily_change, slot).mean;
        let weekly_change = |slot: i64| at(&self.weekly_change, slot).or(usual_change(slot));
        let usual_kw = at(&self.daily, slot - 1).or(self.last_kw);
        let floor_kw = usual_change(slot).abs();
        let relative = if usual_kw + floor_kw > 0.0 { (self.last_kw - usual_kw) / (usual_kw + floor_kw) } else { 0.0 };
        [
            self.changes_kw[0],
            self.changes_kw[1],
            usual_change(slot),
            usual_change(slot - 1),
            usual_change(slot + 1),
            weekly_change(slot),
            weekly_change(slot - 1),
            usual_change(slot) * relative.min(3.0),
            self.last_kw - usual_kw,
        ]
    }

    fn expected_kw(&self, slot: i64) -> f64 {
        (self.last_kw + dot(&self.coefficients, &self.features(slot))).max(0.0)
    }

    fn observe(&mut self, slot: i64, kw: f64, follows_on: bool) {
        let slots_per_day = self.daily.len() as i64;
        let change_kw = if follows_on { kw - self.last_kw } else { 0.0 };
        if follows_on {
            self.regression.add(&self.features(slot), change_kw);
            at_mut(&mut self.daily_change, slot).add(change_kw, PROFILE_MEMORY_DAYS);
            at_mut(&mut self.weekly_change, slot).add(change_kw, WEEKLY_MEMORY_WEEKS);
        }

        at_mut(&mut self.daily, slot).add(kw, PROFILE_MEMORY_DAYS);
        (self.last_kw, self.changes_kw) = (kw, [change_kw, self.changes_kw[0]]);
        if slot.rem_euclid(slots_per_day) == 0 {
            self.coefficients = self.regression.solve(10.0);
            self.regression.fade(1.0 - 1.0 / REGRESSION_MEMORY_DAYS);
        }
    }
}

fn at(ring: &[Running], slot: i64) -> &Running {
    &ring[slot.rem_euclid(ring.len() as i64) as usize]
}

fn at_mut(ring: &mut [Running], slot: i64) -> &mut Running {
    &mut ring[slot.rem_euclid(ring.len() as i64) as usize]
}

/// Learns as it observes. It is rebuilt from stored history, so it needs no checkpoint.
#[derive(Clone, Debug)]
pub struct Nowcast {
    interval_s: i64,
    last: Option<Sample>,
    signals: [Signal; 3],
    weekly_load: Vec<Running>,
    error_by_hour: [Running; 24],
    /// The same as a multiple of that, by how much wind there was: a calm or a gale is steadier than what lies between.
    error_by_wind: [Running; WIND_BINS],
    peak_wind_kw: f64,
    /// Recent errors as a multiple of the usual ones.
    turbulence: Running,
    /// Solar power and its usual value, over a few hours and over a day.
    sunshine: [(Running, Running); 2],
    /// Wind power over about an hour, half a day and ten days.
    wind: [Running; 3],
}

impl Nowcast {
    pub fn new(interval_s: i64) -> Self {
        Self {
            interval_s,
            last: None,
            signals: std::array::from_fn(|_| Signal::new((DAY_S / interval_s) as usize)),
            weekly_load: vec![Running::default(); (7 * DAY_S / interval_s) as usize],
            error_by_hour: Default::default(),
            error_by_wind: Default::default(),
            peak_wind_kw: 0.0,
            turbulence: Running::default(),
            sunshine: Default::default(),
            wind: Default::default(),
        }
    }

    pub fn last(&self) -> Option<&Sample> {
        self.last.as_ref()
    }

    fn slot(&self, time_s: i64) -> i64 {
        time_s.div_euclid(self.interval_s)
    }

    fn steps_in(&self, hours: f64) -> f64 {
        hours * HOUR_S as f64 / self.interval_s as f64
    }

    fn wind_bin(&self) -> usize {
        let share = crate::math::share_of(self.signals[2].last_kw, self.peak_wind_kw);
        ((share.sqrt() * WIND_BINS as f64) as usize).min(WIND_BINS - 1)
    }

    pub fn follows_on(&self, start_s: i64) -> bool {
        self.last.is_some_and(|last| last.start_s + self.interval_s == start_s)
    }

    pub fn observe(&mut self, sample: &Sample) {
        let (slot, follows_on) = (self.slot(sample.start_s), self.follows_on(sample.start_s));
        if follows_on {
            let error_kw = (sample.net_load_kw() - self.expected_net_load_kw(sample.start_s)).abs();
            let usual_kw = self.error_by_hour[hour_of_day(sample.start_s)].mean;
            if usual_kw > 0.0 {
                let (ratio, bin) = ((error_kw / usual_kw).min(10.0), self.wind_bin());
                self.turbulence
                    .add((ratio / self.error_by_wind[bin].or(1.0).max(0.05)).min(10.0), self.steps_in(2.0).max(6.0));
                self.error_by_wind[bin].add(ratio, 300.0);
            }
            // Each hour of the day gets one hour of samples a day.
            let memory = self.steps_in(ERROR_MEMORY_DAYS);
            self.error_by_hour[hour_of_day(sample.start_s)].add(error_kw, memory);
        }
        let usual_solar_kw = at(&self.signals[1].daily, slot).or(sample.solar_kw);
        for (index, hours) in [1.5, 24.0].into_iter().enumerate() {
            let memory = self.steps_in(hours);
            self.sunshine[index].0.add(sample.solar_kw, memory);
            self.sunshine[index].1.add(usual_solar_kw, memory);
        }
        for (index, hours) in [2.0, 12.0, 240.0].into_iter().enumerate() {
            let memory = self.steps_in(hours);
            self.wind[index].add(sample.wind_kw, memory);
        }
        at_mut(&mut self.weekly_load, slot).add(sample.load_kw, WEEKLY_MEMORY_WEEKS);
        self.signals.iter_mut().zip(sample.powers_kw()).for_each(|(signal, kw)| signal.observe(slot, kw, follows_on));
        self.peak_wind_kw = sample.wind_kw.max(self.peak_wind_kw * (1.0 - 1.0 / self.steps_in(8760.0)));
        self.last = Some(*sample);
    }

    /// For the interval that begins at `start_s`, just after the last one observed.
    pub fn expected_net_load_kw(&self, start_s: i64) -> f64 {
        let [load, solar, wind] = self.signals.each_ref().map(|signal| signal.expected_kw(self.slot(start_s)));
        load - solar - wind
    }

    /// The mean absolute error to expect of [`Self::expected_net_load_kw`], once there is any experience.
    pub fn expected_error_kw(&self, start_s: i64) -> Option<f64> {
        let by_wind = self.error_by_wind[self.wind_bin()].or(1.0);
        Some(self.usual_error_kw(start_s)? * by_wind * lerp(1.0, self.turbulence.or(1.0), TURBULENCE_TRUST))
    }

    /// The same for any later interval, with nothing known of its weather.
    pub fn usual_error_kw(&self, start_s: i64) -> Option<f64> {
        let usual = &self.error_by_hour[hour_of_day(start_s)];
        (usual.count >= 3.0).then_some(usual.mean)
    }

    fn usual_load_kw(&self, slot: i64) -> f64 {
        at(&self.weekly_load, slot).or(at(&self.signals[0].daily, slot).or(self.signals[0].last_kw))
    }

    /// How much sunnier than usual it has been, as a share; it fades to zero overnight.
    fn brightness(&self, span: usize) -> f64 {
        let whole = self.sunshine[span].1.mean + 0.1 * self.sunshine[1].1.mean;
        crate::math::share_of(self.sunshine[span].0.mean - self.sunshine[span].1.mean, whole).min(3.0)
    }

    /// What may explain the tendency from `from_s` on.
    pub fn tendency_features(&self, from_s: i64) -> [f64; TENDENCY_FEATURES] {
        let (mut weight, mut total, mut sums) = (1.0, 0.0, [0.0; 4]);
        for hour in 0..TENDENCY_HOURS as i64 {
            let slot = self.slot(from_s + hour * HOUR_S + HOUR_S / 2);
            let [load, solar, wind] = self.signals.each_ref().map(|signal| at(&signal.daily, slot).or(signal.last_kw));
            sums.iter_mut()
                .zip([load, solar, wind, self.usual_load_kw(slot)])
                .for_each(|(sum, kw)| *sum += weight * kw);
            total += weight;
            weight *= TENDENCY_DECAY;
        }
        let [load_kw, solar_kw, wind_kw, weekly_load_kw] = sums.map(|sum| sum / total);
        let last = self.last.unwrap_or_default();
        let last_slot = self.slot(last.start_s);
        [
            load_kw,
            weekly_load_kw - load_kw,
            last.load_kw - self.usual_load_kw(last_slot),
            last.load_kw - at(&self.signals[0].daily, last_slot).mean,
            solar_kw,
            solar_kw * self.brightness(0),
            solar_kw * self.brightness(1),
            last.wind_kw,
            last.wind_kw - self.wind[0].mean,
            last.wind_kw - self.wind[1].mean,
            last.wind_kw - wind_kw,
        ]
    }

    /// A forecast for a later interval: today's departures from the usual, fading with the lead time.
    pub fn forecast(&self, start_s: i64) -> Sample {
        let last = self.last.unwrap_or_default();
        let (slot, lead_hours) = (self.slot(start_s), (start_s - last.start_s) as f64 / HOUR_S as f64);
        let fade = |hours: f64| (-lead_hours / hours).exp();
        let load_departure_kw = last.load_kw - self.usual_load_kw(self.slot(last.start_s));
        Sample {
            start_s,
            load_kw: (self.usual_load_kw(slot) + fade(24.0) * load_departure_kw).max(0.0),
            solar_kw: at(&self.signals[1].daily, slot).or(last.solar_kw)
                * (1.0 + fade(12.0) * self.brightness(0)).max(0.0),
            wind_kw: lerp(self.wind[2].mean, last.wind_kw, fade(18.0)),
            grid_price_per_kwh: last.grid_price_per_kwh,
            grid_available: None,
            is_curtailed: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beats_repeating_the_last_interval_and_knows_its_error() {
        let mut nowcast = Nowcast::new(3600);
        let (mut ours, mut repeated, mut claimed) = (0.0, 0.0, 0.0);
        for (index, sample) in
            crate::series::synthetic::Weather::new(1, 0, 3600, [100.0, 200.0, 20.0]).take(5000).enumerate()
        {
            if index > 1000 {
                ours += (nowcast.expected_net_load_kw(sample.start_s) - sample.net_load_kw()).abs();
                repeated += (nowcast.last().unwrap().net_load_kw() - sample.net_load_kw()).abs();
                claimed += nowcast.expected_error_kw(sample.start_s).unwrap();
            }
            nowcast.observe(&sample);
        }
        assert!(ours < 0.6 * repeated && (claimed / ours - 1.0).abs() < 0.2, "{ours} {repeated} {claimed}");
    }
}
