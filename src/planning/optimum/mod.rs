//! Perfect foresight, and its bound.

mod foresight;
mod polish;
pub mod relaxed;
mod schedule;
pub mod store_path;

pub use schedule::{Optimum, bound_ending_at, solve, solve_ending_at};
