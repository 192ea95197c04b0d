//! Estimates the sun and wind that were curtailed unseen, so that a full battery is not learned as poor weather.
//!
//! A curtailed hour is a lower bound. It becomes the mean of the like hours that gave more, working down from the
//! highest, which is the Kaplan-Meier estimate. One that no other hour exceeds stays as it is.

use crate::series::{
    Sample,
    calendar::{DAY_S, HOUR_S},
};
use std::f64::consts::TAU;

/// Hours are compared within a spell in which the sun's path changes little.
const SPELL_HOURS: usize = 30 * 24;

/// Takes hourly means, oldest first.
pub fn restore(hours: &mut [Sample]) {
    for spell in hours.rchunks_mut(SPELL_HOURS).filter(|spell| spell.iter().any(|hour| hour.is_curtailed)) {
        raise(spell.iter_mut().map(|hour| (hour.is_curtailed, &mut hour.wind_kw)).collect());
        // Afternoons are often curtailed every day, and only the mornings show what the sun gives at that height.
        let noon_s = noon_s(spell);
        let mut by_height: [Vec<_>; 13] = Default::default();
        for hour in spell {
            let after_noon_s = (hour.start_s + HOUR_S / 2 - noon_s).rem_euclid(DAY_S);
            let from_noon_s = after_noon_s.min(DAY_S - after_noon_s);
            by_height[(from_noon_s / HOUR_S) as usize].push((hour.is_curtailed, &mut hour.solar_kw));
        }
        by_height.into_iter().for_each(raise);
    }
}

/// The middle of the daylight, which curtailment does not move.
fn noon_s(hours: &[Sample]) -> i64 {
    const DAYLIGHT_SHARE: f64 = 0.02;
    let peak_kw = hours.iter().map(|hour| hour.solar_kw).fold(0.0, f64::max);
    let (mut sine, mut cosine) = (0.0, 0.0);
    for hour in hours.iter().filter(|hour| hour.solar_kw > DAYLIGHT_SHARE * peak_kw) {
        let angle = TAU * (hour.start_s + HOUR_S / 2).rem_euclid(DAY_S) as f64 / DAY_S as f64;
        (sine, cosine) = (sine + angle.sin(), cosine + angle.cos());
    }
    (sine.atan2(cosine) / TAU * DAY_S as f64) as i64
}

/// Each reading comes with whether it is only a lower bound.
fn raise(mut readings: Vec<(bool, &mut f64)>) {
    readings.sort_by(|a, b| b.1.total_cmp(a.1));
    let mut sum_kw = 0.0;
    for (higher, (is_curtailed, kw)) in readings.into_iter().enumerate() {
        // A source that gives nothing at all is dark or becalmed, not held back.
        if is_curtailed && higher > 0 && *kw > 0.0 {
            *kw = sum_kw / higher as f64;
        }
        sum_kw += *kw;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::{calendar::hour_of_day, synthetic::Weather};

    #[test]
    fn afternoons_held_to_the_load_get_most_of_their_sun_back() {
        let truth: Vec<Sample> = Weather::new(1, 150 * DAY_S, HOUR_S, [20.0, 100.0, 0.0]).take(60 * 24).collect();
        let mut seen = truth.clone();
        for hour in seen.iter_mut().filter(|hour| hour_of_day(hour.start_s) >= 12 && hour.solar_kw > hour.load_kw) {
            (hour.solar_kw, hour.is_curtailed) = (hour.load_kw, true);
        }
        let share = |hours: &[Sample]| {
            hours.iter().map(|hour| hour.solar_kw).sum::<f64>() / truth.iter().map(|hour| hour.solar_kw).sum::<f64>()
        };
        assert!(share(&seen) < 0.75);
        restore(&mut seen);
        assert!((0.95..1.05).contains(&share(&seen)), "{}", share(&seen));
        assert!(seen.iter().zip(&truth).all(|(seen, truth)| seen.is_curtailed || seen == truth));
    }
}
