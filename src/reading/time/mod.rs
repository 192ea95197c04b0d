//! From what a file says of time to the stretch that each row covers.

pub mod clock;
pub mod instants;
pub mod pace;
pub mod stamp;
pub mod zone;
