//! Whether the wall clock may be believed.

use crate::control::supervisor::{Alarm, AlarmKind, Now};

/// 2010-01-01. A clock that reads earlier has not been set.
const EARLIEST_S: f64 = 1_262_304_000.0;
/// 2200-01-01.
const LATEST_S: f64 = 7_258_118_400.0;
/// Smaller corrections are taken at once.
const STEP_S: f64 = 60.0;
const STEADY_AFTER_STEP_S: f64 = 3600.0;
const STEADY_BEHIND_HISTORY_S: f64 = 86_400.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Date {
    /// Good for history and seasons.
    Trusted(i64),
    /// The clock has stepped. This is the old time carried on: good for seasons, but nothing is recorded under it.
    Carried(i64),
    #[default]
    Unknown,
}

impl Date {
    /// The time that seasons go by.
    pub fn time_s(self) -> Option<i64> {
        match self {
            Self::Trusted(time_s) | Self::Carried(time_s) => Some(time_s),
            Self::Unknown => None,
        }
    }

    pub fn trusted_s(self) -> Option<i64> {
        if let Self::Trusted(time_s) = self { Some(time_s) } else { None }
    }

    pub fn alarm(self) -> Option<Alarm> {
        let detail = match self {
            Self::Trusted(_) => return None,
            Self::Carried(_) => "it has stepped; no history is kept until it has held steady",
            Self::Unknown => "it is unset or behind the stored history; no history is kept",
        };
        Some(AlarmKind::ClockUntrusted.about("clock", detail))
    }
}

#[derive(Clone, Debug, Default)]
pub struct DateTrust {
    /// Wall time less monotonic time, when last trusted.
    trusted_offset_s: Option<f64>,
    /// The offset now on trial, and since when it has held.
    candidate: Option<(f64, f64)>,
    /// The end of the newest interval that this site measured.
    pub newest_measured_s: i64,
}

impl DateTrust {
    pub fn judge(&mut self, now: Now) -> Date {
        let offset_s = now.wall_s - now.monotonic_s;
        let agrees = |other_s: f64| (offset_s - other_s).abs() < STEP_S;
        let since_s =
            self.candidate.filter(|candidate| agrees(candidate.0)).map_or(now.monotonic_s, |candidate| candidate.1);
        self.candidate = Some((offset_s, since_s));
        let needed_s = match self.trusted_offset_s {
            _ if !(EARLIEST_S..LATEST_S).contains(&now.wall_s) => f64::INFINITY,
            Some(trusted_s) if agrees(trusted_s) => 0.0,
            _ if now.wall_s + STEP_S < self.newest_measured_s as f64 => STEADY_BEHIND_HISTORY_S,
            Some(_) => STEADY_AFTER_STEP_S,
            None => 0.0,
        };
        if now.monotonic_s - since_s >= needed_s {
            self.trusted_offset_s = Some(offset_s);
            return Date::Trusted(now.wall_s as i64);
        }
        self.trusted_offset_s.map_or(Date::Unknown, |trusted_s| Date::Carried((now.monotonic_s + trusted_s) as i64))
    }
}
