//! Prices that repeat each day, by the local clock.

use jiff::{Timestamp, civil::Time, tz::TimeZone};
use serde::Serialize;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Period {
    #[serde(serialize_with = "as_text")]
    pub from: Time,
    pub price_per_kwh: f64,
}

fn as_text<S: serde::Serializer>(time: &Time, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(time)
}

/// The price at a time. `periods` are in order, and the last runs on past midnight until the first.
pub fn price_at(periods: &[Period], zone: &TimeZone, time_s: i64) -> Option<f64> {
    let last = periods.last()?;
    let local = zone.to_datetime(Timestamp::from_second(time_s).ok()?).time();
    Some(periods.iter().rfind(|period| period.from <= local).unwrap_or(last).price_per_kwh)
}
