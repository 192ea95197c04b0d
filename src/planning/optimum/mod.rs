//! Perfect foresight, and its bound.

mod anneal;
mod bound;
mod follow;
mod foresight;
mod polish;
mod powers;
pub mod relaxed;
mod schedule;
pub mod store_path;

pub use bound::bound_ending_at;
pub use schedule::{Optimum, solve, solve_ending_at};
