//! The equipment, and the clock that paces its polls.

pub mod clock;
pub mod field;
