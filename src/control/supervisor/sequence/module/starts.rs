//! Counts a module's starts, in all and over the last day.

use crate::series::calendar::DAY_S;
use serde::{Deserialize, Serialize};

/// More than any limit a day.
const MOST_REMEMBERED: usize = 96;

/// It is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Starts {
    pub count: u64,
    /// Of those in the last day, oldest first. They are kept only where there is a limit.
    ages_s: Vec<f64>,
}

impl Starts {
    pub fn add(&mut self, is_limited: bool) {
        self.count = self.count.saturating_add(1);
        if is_limited {
            self.ages_s.push(0.0);
            self.ages_s.drain(..self.ages_s.len().saturating_sub(MOST_REMEMBERED));
        }
    }

    pub fn age(&mut self, elapsed_s: f64) {
        self.ages_s.iter_mut().for_each(|age_s| *age_s += elapsed_s);
        self.ages_s.retain(|&age_s| age_s < DAY_S as f64);
    }

    pub fn in_the_last_day(&self) -> usize {
        self.ages_s.len()
    }

    /// Until one more would keep to the limit.
    pub fn next_in_s(&self, most_per_day: Option<usize>) -> f64 {
        let blocking = most_per_day.and_then(|most| self.ages_s.len().checked_sub(most));
        blocking.map_or(0.0, |place| DAY_S as f64 - self.ages_s[place])
    }
}
