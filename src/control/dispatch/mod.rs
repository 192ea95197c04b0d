//! One decision per interval. The daemon and the backtest drive the same [`Controller`].

mod controller;
mod decision;
mod learned;
mod paper;
pub mod reason;
pub mod reference;
mod rule;
#[cfg(test)]
mod tests;
mod tuning;

pub use controller::{Ablation, Controller, Memory};
pub use decision::{Basis, Decision, Limit, Situation};
pub use tuning::{Policy, Tuning};
