//! From what a file says of time to the stretch that each row covers.

pub mod clock;
pub mod columns;
pub mod instants;
mod local;
mod one_day;
pub mod pace;
mod rivals;
pub mod zone;
