//! How long each row lasts, where the file gives only one time for it.

use super::instants::RowTime;
use crate::series::calendar::{HOUR_S, format_utc};
use anyhow::{Context, Result, bail};
use std::collections::BTreeMap;

const STEPS_MINUTES: [i64; 15] = [1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240];
const LONGEST_STEP_S: i64 = 4 * HOUR_S;
/// So many equal steps in a row are a change of step length, not missing rows.
const STEPS_THAT_SET_A_PACE: usize = 8;
/// So many might be.
const STEPS_THAT_RAISE_DOUBT: usize = 3;

pub struct Pace {
    /// The usual step, on the nearest length that fits the clock.
    pub step_s: i64,
    /// By row.
    pub lengths_s: Vec<i64>,
    usual_s: i64,
    /// The first time from which rows keep another distance.
    change_s: Option<i64>,
}

impl Pace {
    pub fn of(times: &[RowTime]) -> Result<Self> {
        let mut starts: Vec<i64> = times.iter().map(|time| time.start_s).collect();
        starts.dedup();
        let steps: Vec<i64> = starts.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let mut counts: BTreeMap<i64, usize> = BTreeMap::new();
        let stated = times.iter().filter_map(|time| time.length_s);
        steps.iter().copied().chain(stated).for_each(|step_s| *counts.entry(step_s).or_default() += 1);
        let usual = counts.into_iter().rev().max_by_key(|&(_, count)| count);
        let (usual_s, _) = usual.context("one row does not show the step length; at least two are needed")?;
        if usual_s > LONGEST_STEP_S {
            bail!(
                "rows are {} hours apart, and the limit is 4; a time of day must be written like 13:00",
                usual_s / HOUR_S
            );
        }
        let step_s = 60 * STEPS_MINUTES.into_iter().min_by_key(|minutes| (minutes * 60 - usual_s).abs()).unwrap_or(60);
        // A logger that is a little early or late still means the round figure.
        let usual_s = if (usual_s - step_s).abs() * 10 <= step_s { step_s } else { usual_s };

        let (mut by_start, mut pace_s, mut change_s) = (Vec::with_capacity(starts.len()), usual_s, None);
        for run in steps.chunk_by(|a, b| a == b) {
            let is_another_pace = (run[0] - usual_s).abs() * 10 > usual_s && run[0] <= LONGEST_STEP_S;
            change_s =
                change_s.or((is_another_pace && run.len() >= STEPS_THAT_RAISE_DOUBT).then(|| starts[by_start.len()]));
            if run.len() >= STEPS_THAT_SET_A_PACE && run[0] <= LONGEST_STEP_S {
                pace_s = run[0];
            }
            by_start.extend(run.iter().map(|&step_s| if 2 * step_s < 3 * pace_s { step_s } else { pace_s }));
        }
        by_start.push(pace_s);
        let length_of = |time: &RowTime| {
            let stated = time.length_s.filter(|&length_s| length_s <= LONGEST_STEP_S);
            stated.unwrap_or_else(|| by_start[starts.partition_point(|&start_s| start_s < time.start_s)])
        };
        let change_s = change_s.filter(|_| times.iter().all(|time| time.length_s.is_none()));
        Ok(Self { step_s, lengths_s: times.iter().map(length_of).collect(), usual_s, change_s })
    }

    pub fn notes(&self, times: &[RowTime]) -> impl Iterator<Item = String> {
        let changed = self.change_s.map(|time_s| format!("the step between rows changes at {}", format_utc(time_s)));
        let is_off_grid = times.iter().any(|time| time.start_s % self.step_s != 0);
        changed.into_iter().chain(
            is_off_grid.then(|| format!("times are off the {} min grid, and are averaged onto it", self.step_s / 60)),
        )
    }

    /// The time over which a row's energy was counted. With rows at another distance, that cannot be known.
    pub fn energy_seconds(&self, time: &RowTime) -> Result<i64> {
        match self.change_s {
            Some(time_s) => bail!(
                "the step between rows changes at {}, so a row's energy may cover either length; split the file there",
                format_utc(time_s)
            ),
            None => Ok(time.length_s.unwrap_or(self.usual_s)),
        }
    }
}
