//! Devices over Modbus: links, requests, and what is written when.

pub mod bus;
mod ceiling;
pub mod driver;
pub mod link;
#[cfg(test)]
pub mod mock;
pub mod probe;
pub mod read_plan;
mod sieve;
mod start_watch;
mod stream;
pub mod sunspec;
#[cfg(test)]
mod tests;
mod transport;
mod writer;

pub use transport::{Failure, Target, Transport};
