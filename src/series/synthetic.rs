//! Seeded weather and load for a mid-latitude northern site, with seasons and lulls of several days.

use super::{
    Sample,
    calendar::{DAY_S, date, hour_of_day, standard_offset, year_phase},
};
use jiff::tz::TimeZone;
use std::f64::consts::TAU;

const LATITUDE_RADIANS: f64 = 0.87;

pub fn standard_normal(rng: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos()
}

/// An endless series.
pub struct Weather {
    rng: fastrand::Rng,
    time_s: i64,
    step_s: i64,
    /// Peak load, solar rating and wind rating.
    ratings_kw: [f64; 3],
    /// Standard normal anomalies: weather system, gusts, cloud, demand.
    anomalies: [f64; 4],
    /// How far the site's day is ahead of UTC.
    ahead_s: i64,
}

impl Weather {
    pub fn new(seed: u64, start_s: i64, step_s: i64, ratings_kw: [f64; 3]) -> Self {
        Self {
            rng: fastrand::Rng::with_seed(seed),
            time_s: start_s,
            step_s,
            ratings_kw,
            anomalies: [0.0; 4],
            ahead_s: 0,
        }
    }

    /// With noon and the day's habits by that zone's standard time.
    pub fn in_zone(self, zone: &TimeZone) -> Self {
        Self { ahead_s: standard_offset(zone, date(self.time_s).year()).seconds().into(), ..self }
    }
}

impl Iterator for Weather {
    type Item = Sample;

    fn next(&mut self) -> Option<Sample> {
        for (anomaly, memory_h) in self.anomalies.iter_mut().zip([90.0, 10.0, 20.0, 8.0]) {
            let kept = (-(self.step_s as f64) / 3600.0 / memory_h).exp();
            let normal = standard_normal(&mut self.rng);
            *anomaly = kept * *anomaly + (1.0 - kept * kept).sqrt() * normal;
        }
        let [system, gusts, cloud, demand] = self.anomalies;
        let start_s = self.time_s;
        self.time_s += self.step_s;

        let winter = (TAU * (year_phase(start_s) + 0.028)).cos();
        let day_angle = TAU * (start_s + self.ahead_s + self.step_s / 2).rem_euclid(DAY_S) as f64 / DAY_S as f64;
        let declination = -0.409 * winter;
        let sun =
            LATITUDE_RADIANS.sin() * declination.sin() - LATITUDE_RADIANS.cos() * declination.cos() * day_angle.cos();
        let logistic = |x: f64| 1.0 / (1.0 + (-x).exp());
        let is_weekend = ((start_s + self.ahead_s).div_euclid(DAY_S) + 3).rem_euclid(7) >= 5;
        let routine = -0.09 * (day_angle - 0.5).cos() - 0.05 * (2.0 * day_angle - 1.9).cos();
        let load = 0.68 + 0.09 * winter + routine - if is_weekend { 0.06 } else { 0.0 } + 0.025 * demand;
        Some(Sample {
            start_s,
            load_kw: self.ratings_kw[0] * load.clamp(0.2, 1.0),
            solar_kw: self.ratings_kw[1] * sun.max(0.0) * (0.15 + 0.8 * logistic(1.3 * cloud - 0.5 * winter)),
            wind_kw: self.ratings_kw[2] * 0.95 * logistic(-1.0 + 0.45 * winter + 1.35 * system + 0.6 * gusts),
            ..Sample::default()
        })
    }
}

/// A grid that is cut each evening, and on two days of three also at an earlier hour that moves.
pub fn with_load_shedding(sample: Sample) -> Sample {
    let (day, hour) = (sample.start_s.div_euclid(DAY_S), hour_of_day(sample.start_s) as i64);
    let moving_hour = 2 * day.rem_euclid(7);
    let is_cut = (18..21).contains(&hour) || day % 3 != 0 && (moving_hour..moving_hour + 2).contains(&hour);
    Sample { grid_available: Some(f64::from(!is_cut)), ..sample }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sun_is_up_by_the_sites_own_day() {
        for (zone, noon_utc) in [("Australia/Brisbane", 2), ("America/Lima", 17)] {
            let day = Weather::new(1, 0, 3600, [1.0; 3]).in_zone(&TimeZone::get(zone).unwrap()).take(24);
            let is_sunny: Vec<bool> = day.map(|hour| hour.solar_kw > 0.0).collect();
            assert!(is_sunny[noon_utc] && !is_sunny[(noon_utc + 6) % 24] && !is_sunny[(noon_utc + 18) % 24], "{zone}");
        }
    }
}
