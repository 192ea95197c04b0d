//! What a plant needs from time to time, whatever it costs.

use jiff::{Timestamp, civil::Time, tz::TimeZone};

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

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Duties {
    pub quiet_hours: Vec<DailyHours>,
    pub exercise: Option<Routine>,
    pub full_charge: Option<Routine>,
}

impl Duties {
    /// How long it has been quiet at this time, if it is.
    pub fn quiet_for_s(&self, zone: &TimeZone, time_s: i64) -> Option<i64> {
        self.quiet_hours.first()?;
        let local = zone.to_datetime(Timestamp::from_second(time_s).ok()?).time();
        let seconds =
            |time: Time| 3600 * i64::from(time.hour()) + 60 * i64::from(time.minute()) + i64::from(time.second());
        let within = |hours: &DailyHours| {
            let since_s = |time: Time| (seconds(time) - seconds(hours.from)).rem_euclid(DAY_S);
            Some(since_s(local)).filter(|&passed_s| passed_s < since_s(hours.to))
        };
        self.quiet_hours.iter().filter_map(within).max()
    }
}
