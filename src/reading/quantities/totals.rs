//! A meter's running totals: recognising them, and turning them into the energy between readings.

use crate::reading::cells::names::has_word;

const COUNTER_WORDS: [&str; 9] =
    ["today", "daily", "total", "cumulative", "counter", "meter", "reading", "lifetime", "register"];
/// No interval holds this many times the energy of the busy ones.
const MOST_TIMES_BUSY: f64 = 3.0;
/// A register rolls over only after at least so many busy intervals. One that falls sooner was reset.
const LEAST_INTERVALS_TO_ROLL_OVER: f64 = 30.0;

/// Of what busy intervals would have brought. A smaller leap after a pause is a real load.
const LEAST_SHARE_CAUGHT_UP: f64 = 0.2;

#[derive(Clone, Copy)]
pub struct Reading {
    pub time_s: i64,
    pub total: f64,
    pub line: u32,
}

/// The energy from one reading to the next.
pub struct Rise {
    pub from: Reading,
    pub length_s: i64,
    pub energy: f64,
}

/// Whether values hardly ever fall. A few rows show that only if they stand far above their own steps.
pub fn looks_like_totals(heading: &str, values: &[f64]) -> bool {
    let as_readings = values.iter().map(|&total| Reading { time_s: 0, total, line: 0 }).collect();
    let values: Vec<f64> = without_strays(as_readings, true).iter().map(|reading| reading.total).collect();
    let steps = || values.windows(2).map(|pair| pair[1] - pair[0]);
    let (rises, falls) = (steps().filter(|&step| step > 0.0).count(), steps().filter(|&step| step < 0.0).count());
    let height = values.first().map_or(0.0, |first| first / steps().fold(0.0, f64::max));
    match rises {
        0 => false,
        10.. => rises >= 6 * falls,
        _ if falls > 0 => false,
        1..3 => height > 50.0 || height > 5.0 && has_word(heading, &COUNTER_WORDS),
        _ => rises >= 7 || height > 5.0 || has_word(heading, &COUNTER_WORDS),
    }
}

/// Leaves out zeros after which the count goes on, and unless `only_zeros`, any one reading that is out of line.
fn without_strays(readings: Vec<Reading>, only_zeros: bool) -> Vec<Reading> {
    let mut kept: Vec<Reading> = Vec::with_capacity(readings.len());
    let mut runs = readings.chunk_by(|a, b| a.total == 0.0 && b.total == 0.0).peekable();
    while let Some(run) = runs.next() {
        let (before, after, own) =
            (kept.last().map(|last| last.total), runs.peek().map(|next| next[0].total), run[0].total);
        let is_out_of_line = before
            .zip(after)
            .is_some_and(|(before, after)| before <= after && after > 0.0 && !(before..=after).contains(&own));
        if !(is_out_of_line && (own == 0.0 || !only_zeros)) {
            kept.extend(run);
        }
    }
    kept
}

/// The least count at which a decimal or a binary register wraps that lies above a total.
fn wrap_above(total: f64) -> f64 {
    let scaled = |wrap: f64| (0..4).map(move |digits| wrap / 10f64.powi(digits));
    let wraps = (2..13)
        .map(|digits| 10f64.powi(digits))
        .chain([16, 24, 32].into_iter().flat_map(|bits| scaled(2f64.powi(bits))));
    wraps.filter(|&wrap| wrap > total).fold(f64::INFINITY, f64::min)
}

/// A count that stood still and then leaps has caught up, if the leap is much what that whole time would bring.
fn with_the_stall_before(rises: &mut Vec<Rise>, leap: &Rise, busy_rate: f64) -> Option<Rise> {
    let first = rises.len() - rises.iter().rev().take_while(|rise| rise.energy == 0.0).count();
    let from = rises.get(first)?.from;
    let length_s = leap.from.time_s + leap.length_s - from.time_s;
    if leap.energy < LEAST_SHARE_CAUGHT_UP * busy_rate * length_s as f64 {
        return None;
    }
    rises.truncate(first);
    Some(Rise { from, length_s, energy: leap.energy })
}

/// `readings` are in order of time. Also returns how often the count was reset, rolled over, stalled or strayed.
pub fn rises(mut readings: Vec<Reading>) -> (Vec<Rise>, usize) {
    readings.dedup_by_key(|reading| reading.time_s);
    let count = readings.len();
    let readings = without_strays(readings, false);
    let rate = |pair: &[Reading]| (pair[1].total - pair[0].total) / (pair[1].time_s - pair[0].time_s) as f64;
    let mut rates: Vec<f64> = readings.windows(2).map(rate).filter(|&rate| rate > 0.0).collect();
    rates.sort_by(f64::total_cmp);
    let busy_rate = rates.get(rates.len().saturating_sub(1) * 19 / 20).copied().unwrap_or(0.0);
    let (mut rises, mut events) = (Vec::with_capacity(readings.len()), count - readings.len());
    for pair in readings.windows(2) {
        let (from, to, length_s) = (pair[0], pair[1].total, pair[1].time_s - pair[0].time_s);
        let (busy, wrap) = (busy_rate * length_s as f64, wrap_above(from.total));
        let rolled_over = wrap - from.total + to;
        let energy = if to >= from.total {
            // A count that begins at a stray zero, or a meter that was exchanged, leaps.
            Some(to - from.total).filter(|&rise| rise <= LEAST_INTERVALS_TO_ROLL_OVER * MOST_TIMES_BUSY * busy)
        } else if from.total - to < 0.01 * busy.min(from.total) {
            Some(0.0)
        } else if to > 0.0 && rolled_over <= MOST_TIMES_BUSY * busy && wrap >= LEAST_INTERVALS_TO_ROLL_OVER * busy {
            Some(rolled_over)
        } else {
            // What was counted just before a reset to zero is not known.
            Some(to).filter(|&since_reset| since_reset > 0.0 && since_reset <= MOST_TIMES_BUSY * busy)
        };
        events += usize::from(to < from.total || energy.is_none());
        let Some(rise) = energy.map(|energy| Rise { from, length_s, energy }) else { continue };
        if rise.energy > MOST_TIMES_BUSY * busy
            && let Some(whole) = with_the_stall_before(&mut rises, &rise, busy_rate)
        {
            events += 1;
            rises.push(whole);
        } else {
            rises.push(rise);
        }
    }
    (rises, events)
}
