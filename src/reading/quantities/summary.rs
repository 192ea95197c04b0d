//! Figures by which a person can see that an import is right.

use super::clean::Cleaned;
use crate::{
    plant::Plant,
    reading::{options::ReadOptions, time::zone},
    series::calendar::{DAY_S, HOUR_S, HOURS_PER_YEAR, date, standard_offset},
};
use std::f64::consts::TAU;

/// The sun is highest within this time of noon on the standard clock, in all but a few places.
const MOST_NOON_SHIFT_H: f64 = 2.0;
/// Night is this far from the sun's highest.
const NIGHT_FROM_NOON_H: f64 = 9.5;
const MOST_NIGHT_SHARE: f64 = 0.02;
/// A peak this many times its rating is worth a look.
const OVER_RATING: f64 = 1.5;

/// A line for each quantity, then any warnings.
pub fn lines(cleaned: &Cleaned, plant: Option<&Plant>, options: &ReadOptions) -> Vec<String> {
    let site = plant.map(|plant| &plant.site);
    let ratings_kw = site.map_or([None; 3], |site| [site.peak_load_kw, site.solar_kw, site.wind_kw]);
    let (mut lines, mut warnings) = (Vec::new(), Vec::new());
    for (place, name) in ["load", "solar", "wind"].into_iter().enumerate().filter(|&(place, _)| cleaned.present[place])
    {
        let powers_kw = || cleaned.samples.iter().map(|sample| sample.powers_kw()[place]);
        let (mean_kw, peak_kw) =
            (powers_kw().sum::<f64>() / cleaned.samples.len() as f64, powers_kw().fold(0.0, f64::max));
        let (rating, own_kw) = match (ratings_kw[place], plant) {
            (Some(kw), _) => {
                (format!("; the site's {} is {kw} kW", if place == 0 { "peak" } else { "rating" }), Some(kw))
            }
            (None, Some(plant)) => (format!("; the plant's largest rating is {} kW", plant.largest_rating_kw()), None),
            (None, None) => (String::new(), None),
        };
        lines.push(format!(
            "{name}: mean {mean_kw:.2} kW, peak {peak_kw:.2} kW, {:.0} kWh a year at that mean{rating}",
            mean_kw * HOURS_PER_YEAR as f64
        ));
        if own_kw.is_some_and(|kw| peak_kw > OVER_RATING * kw) {
            warnings
                .push(format!("warning: the peak of {name} is far above the site's; check the unit and the column"));
        }
    }
    let site_zone = plant.filter(|plant| plant.site.timezone.is_some()).map(|plant| plant.zone.clone());
    let offset_s = site_zone.or(zone::given(options).ok().flatten().filter(|zone| *zone != jiff::tz::TimeZone::UTC));
    let offset_s = offset_s.map(|zone| standard_offset(&zone, date(cleaned.samples[0].start_s).year()).seconds());
    [lines, warnings, sun_warnings(cleaned, offset_s)].concat()
}

/// `offset_s` is that of the site's standard time, if it is known.
fn sun_warnings(cleaned: &Cleaned, offset_s: Option<i32>) -> Vec<String> {
    let samples = &cleaned.samples;
    let total_kw: f64 = samples.iter().map(|sample| sample.solar_kw).sum();
    if total_kw == 0.0 || (samples.len() as i64) * cleaned.step_s < DAY_S {
        return Vec::new();
    }
    let hour = |start_s: i64| {
        (start_s + cleaned.step_s / 2 + i64::from(offset_s.unwrap_or(0))).rem_euclid(DAY_S) as f64 / HOUR_S as f64
    };
    let weighted = |wave: fn(f64) -> f64| {
        samples.iter().map(|sample| sample.solar_kw * wave(TAU * hour(sample.start_s) / 24.0)).sum::<f64>()
    };
    let noon_h = (weighted(f64::sin).atan2(weighted(f64::cos)) * 24.0 / TAU).rem_euclid(24.0);
    let apart_h = |a: f64, b: f64| 12.0 - ((a - b).abs() - 12.0).abs();
    let at_night = samples.iter().filter(|sample| apart_h(hour(sample.start_s), noon_h) > NIGHT_FROM_NOON_H);
    let night_share = at_night.map(|sample| sample.solar_kw).sum::<f64>() / total_kw;
    let mut warnings = Vec::new();
    if night_share > MOST_NIGHT_SHARE {
        warnings.push(format!(
            "warning: {:.0} % of the solar energy comes at night; check the column and the times",
            100.0 * night_share
        ));
    }
    if offset_s.is_some() && apart_h(noon_h, 12.0) > MOST_NOON_SHIFT_H {
        let minutes = (60.0 * noon_h).round() as i64;
        warnings.push(format!(
            "warning: the sun is highest at {:02}:{:02} local standard time, not near noon; check --timezone",
            minutes / 60 % 24,
            minutes % 60
        ));
    }
    warnings
}
