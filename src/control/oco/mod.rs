//! Virtual-queue-based online convex optimisation: each expert's small QP, and the weighting of the experts.

mod clarabel;
mod direct;
pub mod experts;
mod problem;
pub mod vqb;

pub use problem::{Problem, Solver};
