//! How fast fuel or hydrogen has been used of late.

use crate::{
    math::lerp,
    series::calendar::{DAY_S, HOUR_S},
};
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

const MARK_EVERY_S: i64 = 3 * HOUR_S;
/// Whole days, so that a run each night counts the same at any hour.
const MEMORY_S: i64 = 3 * DAY_S;

/// It is stored with the checkpoint.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Burn {
    marks: VecDeque<Mark>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Mark {
    time_s: i64,
    /// The running total, in litres or in kg.
    #[serde(rename = "litres")]
    total: f64,
}

/// What has been drawn from the tank, less what was made. It is stored too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HydrogenUse {
    pub drawn_kg: f64,
    pub lately: Burn,
}

impl Burn {
    pub fn note(&mut self, time_s: i64, total: f64) {
        self.marks.retain(|mark| (time_s - MEMORY_S - MARK_EVERY_S..=time_s).contains(&mark.time_s));
        if self.marks.back().is_none_or(|last| time_s - last.time_s >= MARK_EVERY_S) {
            self.marks.push_back(Mark { time_s, total });
        }
    }

    /// Nothing until a day is on record.
    pub fn per_day(&self, time_s: i64, total: f64) -> Option<f64> {
        let from_s = self.marks.front().filter(|first| time_s - first.time_s >= DAY_S)?.time_s.max(time_s - MEMORY_S);
        let mut pairs = self.marks.iter().zip(self.marks.iter().skip(1));
        let (before, after) = pairs.find(|(_, after)| after.time_s >= from_s)?;
        let share = (from_s - before.time_s) as f64 / (after.time_s - before.time_s) as f64;
        let then_total = lerp(before.total, after.total, share);
        Some((total - then_total).max(0.0) * DAY_S as f64 / (time_s - from_s) as f64)
    }
}
