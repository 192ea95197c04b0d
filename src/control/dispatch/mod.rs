//! What each unit should do. The daemon and the backtest drive the same [`Controller`].

mod coming_day;
mod controller;
mod decision;
mod duties;
mod learned;
mod observed;
mod paper;
mod possible_day;
mod ration;
pub mod reason;
pub mod reference;
mod rule;
mod starts;
#[cfg(test)]
mod tests;
mod tuning;
mod valuation;

pub use controller::{Ablation, Controller, DayToPlan, Memory, PlannedDay};
pub use decision::{Basis, Decision, Limit, Live, Situation};
pub use duties::{Agenda, Task};
pub use observed::Daylight;
pub use ration::{Rationer, Rationing};
pub use tuning::{Policy, Tuning};
