//! What is worked out ahead of time from history: optimal years, scenarios and the value of stored energy.

pub mod battery_value;
pub mod commitment;
pub mod curtailed;
pub mod days;
mod foresight;
mod hydrogen_value;
mod knowledge;
pub mod lookahead;
pub mod merit;
mod net_load_chain;
pub mod nowcast;
pub mod optimal;
mod polish;
pub mod prices;
pub mod priors;
pub mod prospect;
pub mod relaxed;
pub mod scenarios;
pub mod tank_path;
pub mod tariff;

pub use knowledge::{Knowledge, LearnSettings, is_due_to_relearn};
