//! A simulated plant behind real Modbus TCP servers.

mod machine;
mod registers;
pub mod server;
#[cfg(test)]
mod tests;
mod world;

pub use world::{Weather, World};
