//! A simulated plant behind real Modbus TCP servers.

mod equipment;
mod gusts;
mod image;
mod inverter;
mod lead_acid;
mod machine;
mod registers;
mod sensor;
pub mod server;
#[cfg(test)]
mod tests;
mod wear;
mod world;

pub use wear::Wear;
pub use world::{Realism, Weather, World};
