//! A weak grid as weather: a chain of up and down by the time of day, counted from the site's own record.

use crate::series::{
    Sample,
    calendar::{DAY_S, HOUR_S},
};

const SLOT_S: i64 = HOUR_S / 2;
const SLOTS: usize = (DAY_S / SLOT_S) as usize;
const MEMORY_DAYS: f64 = 30.0;
/// A time of day's own record counts half when it has this many hours. The rest is that of all times.
const HOURS_TO_HALF_TRUST: f64 = 3.0;
/// Until one has ended, a cut is taken to last this long.
const USUAL_CUT_HOURS: f64 = 4.0;
/// What is left of one cut after some three months. With less, the grid is taken to be sound.
const LEAST_CUTS: f64 = 0.05;
/// No record makes a change certain.
const MOST_CHANCE: f64 = 0.9;

/// The chances of a change within some time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GridOdds {
    pub fails: f64,
    pub returns: f64,
}

/// The time spent in one state, and how often it ended.
#[derive(Clone, Copy, Debug, Default)]
struct Count {
    hours: f64,
    ends: f64,
}

#[derive(Clone, Debug)]
struct Counts([Count; SLOTS]);

fn slot(time_s: i64) -> usize {
    (time_s.rem_euclid(DAY_S) / SLOT_S) as usize
}

impl Counts {
    fn total(&self) -> Count {
        self.0
            .iter()
            .fold(Count::default(), |sum, own| Count { hours: sum.hours + own.hours, ends: sum.ends + own.ends })
    }

    fn add(&mut self, start_s: i64, length_s: i64, share_in_state: f64, ends: f64) {
        let kept = 1.0 - length_s as f64 / (MEMORY_DAYS * DAY_S as f64);
        self.0.iter_mut().for_each(|count| *count = Count { hours: kept * count.hours, ends: kept * count.ends });
        let slots = (length_s / SLOT_S).max(1);
        for place in 0..slots {
            let count = &mut self.0[slot(start_s + place * SLOT_S)];
            count.hours += share_in_state * (length_s / slots) as f64 / HOUR_S as f64;
            count.ends += ends / slots as f64;
        }
    }

    fn chance(&self, time_s: i64, hours: f64, usual_per_h: f64) -> f64 {
        let own = self.0[slot(time_s)];
        (hours * (own.ends + HOURS_TO_HALF_TRUST * usual_per_h) / (own.hours + HOURS_TO_HALF_TRUST)).min(MOST_CHANCE)
    }
}

#[derive(Clone, Debug)]
pub struct Cuts {
    interval_s: i64,
    up: Counts,
    down: Counts,
    last: Option<Sample>,
}

impl Cuts {
    pub fn new(interval_s: i64) -> Self {
        let none = Counts([Count::default(); SLOTS]);
        Self { interval_s, up: none.clone(), down: none, last: None }
    }

    /// A cut of part of an interval counts as that part of a cut of the whole.
    pub fn observe(&mut self, sample: &Sample) {
        let last = self.last.replace(*sample).filter(|last| last.start_s + self.interval_s == sample.start_s);
        let (Some(before), Some(now)) = (last.and_then(|last| last.grid_available), sample.grid_available) else {
            return;
        };
        self.up.add(sample.start_s, self.interval_s, before, (before - now).max(0.0));
        self.down.add(sample.start_s, self.interval_s, 1.0 - before, (now - before).max(0.0));
    }

    pub fn are_on_record(&self) -> bool {
        self.up.total().ends >= LEAST_CUTS
    }

    pub fn per_day(&self) -> f64 {
        let up = self.up.total();
        24.0 * up.ends / (up.hours + 24.0)
    }

    pub fn mean_hours(&self) -> f64 {
        let down = self.down.total();
        (down.hours + USUAL_CUT_HOURS) / (down.ends + 1.0)
    }

    /// The share of the time for which the grid is there.
    pub fn availability(&self) -> f64 {
        1.0 / (1.0 + self.per_day() / 24.0 * self.mean_hours())
    }

    /// For the `hours` around a time.
    pub fn odds(&self, time_s: i64, hours: f64) -> GridOdds {
        GridOdds {
            fails: self.up.chance(time_s, hours, self.per_day() / 24.0),
            returns: self.down.chance(time_s, hours, 1.0 / self.mean_hours()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_daily_cut_is_learned_with_its_time_and_length_and_then_forgotten() {
        let mut cuts = Cuts::new(900);
        let mut live = |days: std::ops::Range<i64>, is_cut: fn(i64) -> bool| {
            for start_s in (days.start * DAY_S..days.end * DAY_S).step_by(900) {
                let grid_available = Some(f64::from(!is_cut(start_s % DAY_S / HOUR_S)));
                cuts.observe(&Sample { start_s, grid_available, ..Sample::default() });
            }
            cuts.clone()
        };
        let weak = live(0..40, |hour| (18..21).contains(&hour));
        assert!((weak.mean_hours() - 3.0).abs() < 0.1 && (weak.availability() - 21.0 / 24.0).abs() < 0.02);
        assert!(weak.odds(18 * HOUR_S + 900, 0.5).fails > 0.7 && weak.odds(12 * HOUR_S, 0.5).fails < 0.01);
        assert!(weak.odds(21 * HOUR_S + 900, 0.5).returns > 0.7 && weak.odds(19 * HOUR_S, 0.5).returns < 0.05);
        assert!(weak.are_on_record() && !live(40..260, |_| false).are_on_record());
    }
}
