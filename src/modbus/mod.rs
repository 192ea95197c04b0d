//! Talking to equipment: links, the register codec, device profiles, and the site's devices as a whole.

mod assembly;
pub mod builtin;
pub mod bus;
pub mod codec;
mod device;
pub mod driver;
pub mod link;
#[cfg(test)]
pub mod mock;
pub mod probe;
pub mod profile;
pub mod read_plan;
mod sieve;
pub mod site;
mod start_watch;
mod stream;
pub mod sunspec;
#[cfg(test)]
mod tests;
mod transport;
mod view;
mod writer;

pub use assembly::Assembly;
pub use device::{Device, Endpoint, Parity, Role};
pub use transport::{Failure, Table, Target, Transport};
