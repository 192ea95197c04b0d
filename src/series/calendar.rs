//! UTC time as Unix seconds, and its place in the day and the year.

use jiff::{
    Timestamp,
    civil::{Date, DateTime},
    tz::{Offset, TimeZone},
};

pub const HOUR_S: i64 = 3600;
pub const DAY_S: i64 = 24 * HOUR_S;
pub const DAYS_PER_YEAR: usize = 365;
pub const HOURS_PER_YEAR: usize = 24 * DAYS_PER_YEAR;
/// A log this long has seen every season.
pub const NEARLY_A_YEAR_DAYS: f64 = 330.0;

fn timestamp(time_s: i64) -> Timestamp {
    Timestamp::from_second(time_s).unwrap_or(Timestamp::UNIX_EPOCH)
}

pub fn date(time_s: i64) -> Date {
    Offset::UTC.to_datetime(timestamp(time_s)).date()
}

/// As in `2023-01-01T00:15:00Z`.
pub fn format_utc(time_s: i64) -> String {
    timestamp(time_s).to_string()
}

pub fn local(time_s: i64, zone: &TimeZone) -> DateTime {
    zone.to_datetime(timestamp(time_s))
}

/// As in `2023-01-01T01:15:00+01:00`, or as [`format_utc`] where there is no offset.
pub fn format_in(time_s: i64, zone: &TimeZone) -> String {
    match zone.to_offset(timestamp(time_s)) {
        Offset::UTC => format_utc(time_s),
        offset => timestamp(time_s).display_with_offset(offset).to_string(),
    }
}

/// As in `2023-01-01 01:15 CET`.
pub fn format_local(time_s: i64, zone: &TimeZone) -> String {
    timestamp(time_s).to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M %Z").to_string()
}

/// The offset without summer time.
pub fn standard_offset(zone: &TimeZone, year: i16) -> Offset {
    let in_month = |month: i8| {
        zone.to_timestamp(jiff::civil::date(year, month, 15).at(12, 0, 0, 0))
            .map_or(Offset::UTC, |time| zone.to_offset(time))
    };
    in_month(1).min(in_month(7))
}

pub fn floor_to(time_s: i64, step_s: i64) -> i64 {
    time_s - time_s.rem_euclid(step_s)
}

pub fn hour_of_day(time_s: i64) -> usize {
    (time_s.rem_euclid(DAY_S) / HOUR_S) as usize
}

/// The day in a year of 365, from 0. 29 February has none.
pub fn day_of_year(time_s: i64) -> Option<usize> {
    date(time_s).day_of_year_no_leap().map(|day| day as usize - 1)
}

/// How much of its year has passed, from 0 to 1. It has no jump on 29 February.
pub fn year_phase(time_s: i64) -> f64 {
    let date = date(time_s);
    (f64::from(date.day_of_year() - 1) + time_s.rem_euclid(DAY_S) as f64 / DAY_S as f64)
        / f64::from(date.days_in_year())
}

/// The shorter way round the year between two phases.
pub fn phase_distance(a: f64, b: f64) -> f64 {
    let ahead = (a - b).rem_euclid(1.0);
    ahead.min(1.0 - ahead)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_phase_never_jumps_through_a_leap_year_and_new_year() {
        let start = "2023-12-01T00:00:00Z".parse::<Timestamp>().unwrap().as_second();
        for time_s in (start..start + 500 * DAY_S).step_by(3600) {
            let step = phase_distance(year_phase(time_s), year_phase(time_s + 3600));
            assert!((step * 8760.0 - 1.0).abs() < 0.01, "{}", format_utc(time_s));
        }
    }
}
