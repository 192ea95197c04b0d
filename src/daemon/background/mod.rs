//! Slow work, on threads that no poll waits for.

pub mod advisor;
pub mod day_preview;
pub mod learner;
pub mod planner;
pub mod postman;
pub mod reload;
