//! What stored energy is worth.

pub mod battery;
pub mod flexible;
pub mod fuel;
pub mod hydrogen;
pub mod priors;
pub mod scenarios;
