//! The plant: its ratings, its stacks and the physics of one interval.

pub mod curve;
pub mod electrochemistry;
pub mod fit;
pub mod gas;
mod machine;
pub mod physics;
mod ratings;

pub use curve::Curve;
pub use machine::{Machine, PerMachine, Setpoints};
pub use ratings::{Battery, Diesel, Grid, Plant, Site, Stack, Tank};
