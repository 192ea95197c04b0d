//! From columns to one clean series of load, solar and wind.

pub mod channels;
pub mod clean;
pub mod columns;
pub mod fit;
pub mod join;
pub mod nights;
pub mod spans;
pub mod summary;
pub mod totals;
pub mod units;
