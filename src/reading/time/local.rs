//! A row's time before its zone is settled.

use jiff::{
    SignedDuration,
    civil::{Date, DateTime},
    tz::Offset,
};
use std::num::NonZeroU32;

/// A row's time as the file gives it.
#[derive(Clone, Copy)]
pub struct Local {
    pub civil: DateTime,
    pub offset_s: Option<i32>,
    /// Real time to add to `civil`, where rows are counted on from it.
    pub elapsed_s: i32,
    /// Known where the file gives ranges.
    pub length_s: Option<NonZeroU32>,
}

pub fn civil_s(time: DateTime) -> i64 {
    Offset::UTC.to_timestamp(time).map_or(0, |timestamp| timestamp.as_second())
}

pub(super) fn at(civil: DateTime) -> Local {
    Local { civil, offset_s: None, elapsed_s: 0, length_s: None }
}

pub(super) fn after_midnight(date: Date, seconds: i64) -> Option<DateTime> {
    date.at(0, 0, 0, 0).checked_add(SignedDuration::from_secs(seconds)).ok()
}
