//! What is worked out ahead of time from history: optimal years, scenarios and the value of stored energy.

pub mod battery_value;
pub mod commitment;
pub mod days;
mod hydrogen_value;
pub mod imbalance;
mod knowledge;
pub mod merit;
mod net_load_chain;
pub mod nowcast;
pub mod optimal;
pub mod prices;
pub mod priors;
pub mod relaxed;
pub mod scenarios;
pub mod tank_path;

pub use knowledge::{Knowledge, LearnSettings, is_due_to_relearn};
