//! Cuts and storms that an operator has announced.

use super::cuts::GridOdds;
use serde::{Deserialize, Serialize};

pub const MOST_NOTICES: usize = 8;
/// In a storm the grid is expected to fail within this time.
const STORM_HOURS: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Warning {
    Cut,
    Storm,
    /// Only that the battery is wanted full.
    Full,
}

impl Warning {
    pub fn key(self) -> &'static str {
        ["cut", "storm", "full"][self as usize]
    }
}

/// The battery is to be full when it begins.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Notice {
    pub of: Warning,
    pub from_s: i64,
    pub until_s: i64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Notices([Option<Notice>; MOST_NOTICES]);

impl Notices {
    pub fn iter(&self) -> impl Iterator<Item = &Notice> {
        self.0.iter().flatten()
    }

    /// It takes the place of one that begins at the same time. False if there is no room.
    pub fn add(&mut self, notice: Notice) -> bool {
        let same = self.0.iter().position(|old| old.is_some_and(|old| old.from_s == notice.from_s));
        let place = same.or(self.0.iter().position(Option::is_none));
        place.map(|place| self.0[place] = Some(notice)).is_some()
    }

    pub fn drop_those_over(&mut self, time_s: i64) {
        self.0.iter_mut().for_each(|notice| _ = notice.take_if(|notice| notice.until_s <= time_s));
    }

    pub fn withdraw(&mut self, of: Warning) {
        self.0.iter_mut().for_each(|notice| _ = notice.take_if(|notice| notice.of == of));
    }

    /// When the next one begins.
    pub fn next_s(&self, time_s: i64) -> Option<i64> {
        self.iter().map(|notice| notice.from_s).filter(|&from_s| from_s > time_s).min()
    }

    /// The odds for the `hours` around a time, given the `usual` ones.
    pub fn odds(&self, usual: GridOdds, time_s: i64, hours: f64) -> GridOdds {
        let holds = |of: Warning| {
            self.iter().any(|notice| notice.of == of && (notice.from_s..notice.until_s).contains(&time_s))
        };
        if holds(Warning::Cut) {
            GridOdds { fails: 1.0, returns: 0.0 }
        } else if holds(Warning::Storm) {
            GridOdds { fails: usual.fails.max(hours / STORM_HOURS).min(1.0), ..usual }
        } else {
            usual
        }
    }
}
