//! The controller on recorded data: replays, comparisons and reports.

pub mod comparison;
mod mpc;
pub mod outlook_check;
pub mod plot;
pub mod regret;
pub mod replay;
pub mod report;
pub mod savings;
pub mod studies;
pub mod thresholds;
pub mod trace;
pub mod tune;
