//! How long each row lasts, where the file gives only one time for it.

use super::instants::RowTime;
use crate::series::calendar::{HOUR_S, format_utc};
use anyhow::{Context, Result, bail};
use std::collections::BTreeMap;

const STEPS_MINUTES: [i64; 15] = [1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240];
pub const LONGEST_STEP_S: i64 = 4 * HOUR_S;
/// So many equal steps in a row are a change of step length, not missing rows.
const STEPS_THAT_SET_A_PACE: usize = 8;
/// So many might be.
const STEPS_THAT_RAISE_DOUBT: usize = 3;

/// One row's stretch of time, packed small. Zero stands for none.
#[derive(Clone, Copy)]
pub struct Stretch {
    length_s: u32,
    counted_s: u32,
    until_next_s: u32,
}

impl Stretch {
    fn new(length_s: i64, counted_s: Option<i64>, until_next_s: Option<i64>) -> Self {
        let packed = |seconds: Option<i64>| seconds.map_or(0, |seconds| u32::try_from(seconds).unwrap_or(u32::MAX));
        Self { length_s: packed(Some(length_s)), counted_s: packed(counted_s), until_next_s: packed(until_next_s) }
    }

    pub fn length_s(self) -> i64 {
        self.length_s.into()
    }

    /// The time over which its energy was counted, unless that is in doubt.
    pub fn counted_s(self) -> Option<i64> {
        (self.counted_s > 0).then_some(self.counted_s.into())
    }

    /// In a log of changes: the time to the next row, however long.
    pub fn until_next_s(self) -> Option<i64> {
        (self.until_next_s > 0).then_some(self.until_next_s.into())
    }
}

pub struct Pace {
    /// The finest step, on the nearest length that fits the clock.
    pub step_s: i64,
    /// By row.
    pub stretches: Vec<Stretch>,
    pub notes: Vec<String>,
}

fn nearest_step_s(length_s: i64) -> i64 {
    60 * STEPS_MINUTES.into_iter().min_by_key(|minutes| (minutes * 60 - length_s).abs()).unwrap_or(60)
}

/// A logger that is a little early or late still means the round figure.
fn rounded_s(length_s: i64) -> i64 {
    let step_s = nearest_step_s(length_s);
    if (length_s - step_s).abs() * 10 <= step_s { step_s } else { length_s }
}

impl Pace {
    /// `times` are in order, and are the rows' ends if `are_ends`.
    pub fn of(times: &[RowTime], are_ends: bool) -> Result<Self> {
        let mut starts: Vec<i64> = times.iter().map(|time| time.start_s).collect();
        starts.dedup();
        let steps: Vec<i64> = starts.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let mut counts: BTreeMap<i64, usize> = BTreeMap::new();
        let stated = times.iter().filter_map(|time| time.length_s());
        steps.iter().copied().chain(stated).for_each(|step_s| *counts.entry(rounded_s(step_s)).or_default() += 1);
        let usual = counts.into_iter().rev().max_by_key(|&(_, count)| count);
        let (usual_s, _) = usual.context("one row does not show the step length; at least two are needed")?;
        let runs: Vec<&[i64]> = steps.chunk_by(|&a, &b| rounded_s(a) == rounded_s(b)).collect();
        let is_on_beat = |run: &&&[i64]| rounded_s(run[0]) % usual_s == 0 || run.len() >= STEPS_THAT_RAISE_DOUBT;
        let is_regular = 10 * runs.iter().filter(is_on_beat).map(|run| run.len()).sum::<usize>() >= 8 * steps.len();
        let is_stated = times.iter().any(|time| time.length_s().is_some());
        let mut pace =
            if is_regular || is_stated { Self::regular(&starts, &runs, usual_s)? } else { Self::irregular(&steps)? };
        if are_ends {
            pace.stretches.rotate_right(1);
            pace.stretches[0] = pace.stretches[1.min(starts.len() - 1)];
        }
        let mut place = 0;
        let stretch_of = |time: &RowTime| {
            place += usize::from(starts[place] < time.start_s);
            let stated = time.length_s().filter(|&length_s| length_s <= LONGEST_STEP_S);
            stated.map_or(pace.stretches[place], |length_s| Stretch::new(length_s, Some(length_s), None))
        };
        let stretches = times.iter().map(stretch_of).collect();
        if is_regular && times.iter().any(|time| time.start_s % pace.step_s != 0) {
            pace.notes.push(format!("times are off the {} min grid, and are averaged onto it", pace.step_s / 60));
        }
        Ok(Self { stretches, ..pace })
    }

    fn refuse_if_too_long(step_s: i64) -> Result<()> {
        if step_s > LONGEST_STEP_S {
            bail!(
                "rows are {} hours apart, and the limit is 4; export finer rows, or write the time of day like 13:00",
                step_s / HOUR_S
            );
        }
        Ok(())
    }

    /// A stretch for each distinct time. Rows keep their pace until enough of them show another.
    fn regular(starts: &[i64], runs: &[&[i64]], usual_s: i64) -> Result<Self> {
        Self::refuse_if_too_long(usual_s)?;
        let (mut stretches, mut pace_s, mut finest_s, mut notes) =
            (Vec::with_capacity(starts.len()), usual_s, usual_s, Vec::new());
        for run in runs {
            let own_s = rounded_s(run[0]);
            let is_another = own_s != pace_s && own_s <= LONGEST_STEP_S && run.len() >= STEPS_THAT_RAISE_DOUBT;
            if is_another && notes.is_empty() {
                notes.push(format!("the step between rows changes at {}", format_utc(starts[stretches.len()])));
            }
            // Missing rows cannot make a step shorter.
            if is_another && (run.len() >= STEPS_THAT_SET_A_PACE || own_s < pace_s) {
                (pace_s, finest_s) = (own_s, finest_s.min(own_s));
            }
            let counted_s = Some(pace_s).filter(|_| !is_another || own_s == pace_s);
            let length_s = |step_s: i64| if 2 * step_s < 3 * pace_s { step_s } else { pace_s };
            stretches.extend(run.iter().map(|&step_s| Stretch::new(length_s(step_s), counted_s, None)));
        }
        stretches.push(Stretch::new(pace_s, Some(pace_s), None));
        Ok(Self { step_s: nearest_step_s(finest_s), stretches, notes })
    }

    /// A log of changes: each value holds until the next.
    fn irregular(steps: &[i64]) -> Result<Self> {
        let mut sorted = steps.to_vec();
        let median_s = *sorted.select_nth_unstable(steps.len() / 2).1;
        Self::refuse_if_too_long(median_s)?;
        let stretch = |&step_s: &i64| {
            let counted_s = Some(step_s).filter(|&step_s| step_s <= LONGEST_STEP_S);
            Stretch::new(counted_s.unwrap_or(median_s), counted_s, Some(step_s))
        };
        let stretches = steps.iter().chain([&median_s]).map(stretch).collect();
        Ok(Self {
            step_s: nearest_step_s(median_s),
            stretches,
            notes: vec!["times are irregular, so each value holds until the next".into()],
        })
    }
}
