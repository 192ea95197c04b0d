//! What a plant needs from time to time, whatever it costs.

use super::UnitId;
use jiff::{Timestamp, civil::Time, tz::TimeZone};
use std::ops::Range;

const DAY_S: i64 = 86_400;

/// A stretch of each day by the local clock. It may run past midnight.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DailyHours {
    pub from: Time,
    pub to: Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Routine {
    pub every_s: i64,
    /// How long the genset runs, or the battery stays full.
    pub lasts_s: i64,
}

/// An owner has said that the load differs from its habit for a while.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UnusualLoad {
    pub from_s: i64,
    pub until_s: i64,
    pub share: f64,
}

impl UnusualLoad {
    pub fn share_at(unusual: Option<Self>, time_s: i64) -> f64 {
        unusual.filter(|own| (own.from_s..own.until_s).contains(&time_s)).map_or(1.0, |own| own.share)
    }
}

/// What a genset needs after so many running hours.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Service {
    pub genset: UnitId,
    /// `oil` or `filters`.
    pub part: &'static str,
    pub every_hours: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Duties {
    /// The genset is a person's to start and stop.
    pub is_started_by_hand: bool,
    pub services: Vec<Service>,
    /// By an owner's order, as is the next.
    pub quiet_times_s: Option<Range<i64>>,
    pub unusual_load: Option<UnusualLoad>,
    pub quiet_hours: Vec<DailyHours>,
    pub exercise: Option<Routine>,
    pub full_charge: Option<Routine>,
}

fn seconds_between(from: Time, to: Time) -> i64 {
    to.duration_since(from).as_secs().rem_euclid(DAY_S)
}

impl DailyHours {
    /// How long ago it began, if this time is within it.
    pub fn passed_s(&self, zone: &TimeZone, time_s: i64) -> Option<i64> {
        let local = zone.to_datetime(Timestamp::from_second(time_s).ok()?).time();
        Some(seconds_between(self.from, local)).filter(|&passed_s| passed_s < seconds_between(self.from, self.to))
    }

    /// Likewise, how long it still lasts.
    pub fn left_s(&self, zone: &TimeZone, time_s: i64) -> Option<i64> {
        Some(seconds_between(self.from, self.to) - self.passed_s(zone, time_s)?)
    }
}

impl Duties {
    pub fn are_ever_quiet(&self) -> bool {
        !self.quiet_hours.is_empty() || self.quiet_times_s.is_some()
    }

    /// How long it has been quiet at this time, if it is.
    pub fn quiet_for_s(&self, zone: &TimeZone, time_s: i64) -> Option<i64> {
        let ordered = self.quiet_times_s.iter().filter(|times_s| times_s.contains(&time_s));
        let daily = self.quiet_hours.iter().filter_map(|hours| hours.passed_s(zone, time_s));
        daily.chain(ordered.map(|times_s| time_s - times_s.start)).max()
    }
}
