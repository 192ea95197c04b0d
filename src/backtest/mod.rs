//! The controller on recorded data: replays, comparisons and reports.

pub mod replay;
pub mod trace;
