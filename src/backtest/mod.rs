//! The controller on recorded data: replays, comparisons and reports.

mod mpc;
mod plot;
pub mod regret;
pub mod replay;
pub mod report;
pub mod studies;
pub mod trace;
pub mod tune;
