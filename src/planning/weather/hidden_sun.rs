//! Estimates the sun that a log does not hold, because the battery was full and the chargers held it back.
//!
//! A curtailed row is a lower bound. It becomes the day's arc, at the array's rating, times how bright that day's other
//! rows were beside the brightest of their time of day. This needs the rating, and looks at whole days, so it is for
//! judging a log afterwards. The controller uses [`super::curtailed`].

use crate::series::{
    Sample,
    calendar::{DAY_S, HOUR_S},
};
use std::{collections::BTreeMap, f64::consts::TAU, ops::Range};

/// The sun's path changes little within one.
const SPELL_S: i64 = 15 * DAY_S;
/// Of the rating, at noon on a bright day. This and the arc's steepness were fitted to three real arrays.
const BRIGHT_NOON_SHARE: f64 = 0.8;
const ARC_EXPONENT: f64 = 1.2;
/// A day that fills the battery is taken to be this bright, with the weight of so many hours at the rating.
const USUAL_BRIGHTNESS: f64 = 0.8;
const USUAL_HOURS: f64 = 0.1;
/// A full battery leaves solar this far above the load, for the inverter's losses. The second is a band to compare with.
const FOLLOWS_THE_LOAD: Range<f64> = -0.05..0.15;
const A_LITTLE_MORE: Range<f64> = 0.15..0.35;
/// With fewer such hours, chance could be the cause.
const LEAST_HOURS: f64 = 12.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Hidden {
    pub hours: f64,
    pub logged_kwh: f64,
    pub hidden_kwh: f64,
    /// For most of those hours; otherwise from the powers.
    pub is_from_the_level: bool,
}

impl Hidden {
    pub fn in_words(&self) -> String {
        let sign = if self.is_from_the_level { "the battery was full" } else { "solar only followed the load" };
        format!(
            "in {:.0} hours {sign}, so the log holds {:.0} kWh of sun where there may have been about {:.0}",
            self.hours,
            self.logged_kwh,
            self.logged_kwh + self.hidden_kwh
        )
    }
}

fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut all: Vec<f64> = values.collect();
    let Some(last) = all.len().checked_sub(1) else { return 0.0 };
    *all.select_nth_unstable_by((share * last as f64).round() as usize, f64::total_cmp).1
}

/// Solar that crosses the load spends as long just above it as near it. Solar that is held back clings to it.
fn curtailed_by_the_powers(samples: &[Sample], step_s: i64, rating_kw: f64) -> Vec<bool> {
    let excess = |own: &Sample| (own.solar_kw - own.load_kw) / (own.load_kw + 0.02 * rating_kw);
    let follows = |own: &Sample| FOLLOWS_THE_LOAD.contains(&excess(own)) && own.solar_kw > 0.5 * own.load_kw;
    let following = samples.iter().filter(|own| follows(own)).count();
    let above = samples.iter().filter(|own| A_LITTLE_MORE.contains(&excess(own))).count();
    let clings = following >= 2 * above && (following as i64 * step_s) as f64 >= LEAST_HOURS * HOUR_S as f64;
    let is_curtailed = |row: usize| {
        let (before, after) = (row.checked_sub(1).map(|before| &samples[before]), samples.get(row + 1));
        let has_just_filled = step_s >= HOUR_S && before.is_some_and(|own| excess(own) > FOLLOWS_THE_LOAD.end);
        clings
            && follows(&samples[row])
            && (before.is_some_and(follows) || after.is_some_and(follows) || has_just_filled)
    };
    (0..samples.len()).map(is_curtailed).collect()
}

/// Rows that are marked as curtailed are taken to be so, and the powers may show more. Nothing if no sun was hidden.
pub fn restore(samples: &mut [Sample], step_s: i64, rating_kw: Option<f64>) -> Option<Hidden> {
    let seen_kw = || quantile(samples.iter().map(|own| own.solar_kw), 0.999) / 0.9;
    let rating_kw = rating_kw.filter(|&kw| kw > 0.0).unwrap_or_else(seen_kw);
    let marked_rows = samples.iter().filter(|own| own.is_curtailed).count();
    let mut curtailed = curtailed_by_the_powers(samples, step_s, rating_kw);
    curtailed.iter_mut().zip(&*samples).for_each(|(is, own)| *is |= own.is_curtailed);
    // A charger tapers for about an hour before that.
    for (row, own) in samples.iter_mut().enumerate() {
        let is_tapering = own.solar_kw > own.load_kw
            && curtailed[row..].iter().take(1 + (HOUR_S / step_s).max(1) as usize).any(|&is| is);
        own.is_curtailed = curtailed[row] || is_tapering;
    }
    let (hours, first_s) = (step_s as f64 / HOUR_S as f64, samples.first()?.start_s);
    let total_kwh = |samples: &[Sample]| hours * samples.iter().map(|own| own.solar_kw).sum::<f64>();
    let logged_kwh = total_kwh(samples);
    for spell in samples.chunk_by_mut(|a, b| (a.start_s - first_s) / SPELL_S == (b.start_s - first_s) / SPELL_S) {
        restore_a_spell(spell, step_s, rating_kw);
    }
    samples.iter_mut().for_each(|own| own.is_curtailed = false);
    let (curtailed_rows, hidden_kwh) = (curtailed.iter().filter(|&&is| is).count(), total_kwh(samples) - logged_kwh);
    let is_from_the_level = 2 * marked_rows >= curtailed_rows;
    (hidden_kwh > 0.0).then_some(Hidden {
        hours: hours * curtailed_rows as f64,
        logged_kwh,
        hidden_kwh,
        is_from_the_level,
    })
}

/// When the sun is up, which curtailment does not change.
struct Daylight {
    noon_s: i64,
    /// Of the angle from noon to sunset.
    sunset_cosine: f64,
    step_s: i64,
}

impl Daylight {
    fn of(spell: &[Sample], step_s: i64) -> Self {
        let least_kw = 0.02 * quantile(spell.iter().map(|own| own.solar_kw), 0.99);
        let lit = || spell.iter().filter(|own| own.solar_kw > least_kw);
        let sum = |wave: fn(f64) -> f64| lit().map(|own| wave(angle(own.start_s + step_s / 2))).sum::<f64>();
        let noon_s = (sum(f64::sin).atan2(sum(f64::cos)) / TAU * DAY_S as f64) as i64;
        let (mut daylight, mut lit_s) = (Self { noon_s, sunset_cosine: 0.0, step_s }, BTreeMap::new());
        lit().for_each(|own| *lit_s.entry(daylight.day(own)).or_insert(0.0) += step_s as f64);
        // A dull day seems short, and no log shows the first and last minutes.
        let length_s = quantile(lit_s.into_values(), 0.8) + 0.3 * HOUR_S as f64;
        daylight.sunset_cosine = angle((length_s as i64).min(DAY_S) / 2).cos();
        daylight
    }

    fn since_midnight_s(&self, own: &Sample) -> i64 {
        own.start_s + self.step_s / 2 - self.noon_s + DAY_S / 2
    }

    fn day(&self, own: &Sample) -> i64 {
        self.since_midnight_s(own).div_euclid(DAY_S)
    }

    fn time_of_day(&self, own: &Sample) -> i64 {
        self.since_midnight_s(own).rem_euclid(DAY_S) / self.step_s.max(HOUR_S / 2)
    }

    /// The row's mean, where noon is 1.
    fn arc(&self, own: &Sample) -> f64 {
        let at = |sixths: i64| {
            let cosine = angle(own.start_s + sixths * self.step_s / 6 - self.noon_s).cos();
            ((cosine - self.sunset_cosine) / (1.0 - self.sunset_cosine)).max(0.0).powf(ARC_EXPONENT)
        };
        (at(1) + at(3) + at(5)) / 3.0
    }
}

fn angle(time_s: i64) -> f64 {
    TAU * time_s.rem_euclid(DAY_S) as f64 / DAY_S as f64
}

fn restore_a_spell(spell: &mut [Sample], step_s: i64, rating_kw: f64) {
    if !spell.iter().any(|own| own.is_curtailed) {
        return;
    }
    let (daylight, hours) = (Daylight::of(spell, step_s), step_s as f64 / HOUR_S as f64);
    let mut by_time: BTreeMap<i64, Vec<&Sample>> = BTreeMap::new();
    spell.iter().for_each(|own| by_time.entry(daylight.time_of_day(own)).or_default().push(own));
    // By day: what its free rows gave, and what the brightest at those times did.
    let mut days: BTreeMap<i64, [f64; 2]> = BTreeMap::new();
    for alike in by_time.values().filter(|alike| 2 * alike.iter().filter(|own| own.is_curtailed).count() < alike.len())
    {
        let bright_kw = quantile(alike.iter().map(|own| own.solar_kw), 0.9);
        for own in alike.iter().filter(|own| !own.is_curtailed) {
            let [gave_kwh, bright_kwh] = days.entry(daylight.day(own)).or_default();
            (*gave_kwh, *bright_kwh) = (*gave_kwh + hours * own.solar_kw, *bright_kwh + hours * bright_kw);
        }
    }
    let usual_kwh = USUAL_HOURS * rating_kw;
    for own in spell.iter_mut().filter(|own| own.is_curtailed) {
        let [gave_kwh, bright_kwh] = days.get(&daylight.day(own)).copied().unwrap_or_default();
        let brightness = ((gave_kwh + USUAL_BRIGHTNESS * usual_kwh) / (bright_kwh + usual_kwh)).min(1.0);
        own.solar_kw = own.solar_kw.max(brightness * BRIGHT_NOON_SHARE * rating_kw * daylight.arc(own));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::synthetic::Weather;

    fn sun_kw(samples: &[Sample]) -> f64 {
        samples.iter().map(|own| own.solar_kw).sum()
    }

    /// As a logger sees it beside a battery of 20 kWh.
    fn logged(truth: &[Sample], has_the_level: bool) -> Vec<Sample> {
        let mut stored_kwh = 10.0;
        let seen = |own: &Sample| {
            let charge_kw = (own.solar_kw - 1.05 * own.load_kw).min(4.0 * (20.0 - stored_kwh));
            stored_kwh = f64::max(stored_kwh + charge_kw / 4.0, 4.0);
            let is_curtailed = has_the_level && stored_kwh > 19.0 && own.solar_kw > own.load_kw;
            Sample { solar_kw: 1.05 * own.load_kw + charge_kw, is_curtailed, ..*own }
        };
        truth.iter().map(seen).collect()
    }

    #[test]
    fn the_sun_behind_a_full_battery_is_found_by_its_level_or_by_the_powers_even_with_the_owner_away() {
        for (seed, peak_load_kw, has_the_level) in [(1, 1.0, true), (2, 1.0, false), (3, 0.1, true), (4, 0.1, false)] {
            let truth: Vec<Sample> =
                Weather::new(seed, 100 * DAY_S, 900, [peak_load_kw, 8.0, 0.0]).take(96 * 120).collect();
            let mut log = logged(&truth, has_the_level);
            assert!(sun_kw(&log) < 0.6 * sun_kw(&truth));
            assert_eq!(restore(&mut log, 900, Some(8.0)).unwrap().is_from_the_level, has_the_level);
            let share = sun_kw(&log) / sun_kw(&truth);
            assert!((0.8..1.45).contains(&share), "{seed}: {share}");
        }
    }

    #[test]
    fn a_log_that_hides_nothing_stays_as_it_is() {
        for (seed, solar_kw) in [(1, 0.0), (2, 1.5), (3, 2.0), (4, 3.0), (5, 8.0)] {
            let mut truth: Vec<Sample> = Weather::new(seed, 0, 900, [1.0, solar_kw, 0.0]).take(96 * 365).collect();
            assert_eq!(restore(&mut truth, 900, Some(solar_kw)), None, "{solar_kw} kW");
        }
    }
}
