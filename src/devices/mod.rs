//! The site's equipment: each device is a profile over a transport, and together they give one snapshot.

mod assembly;
mod bank_meter;
pub mod builtin;
mod device;
mod instructions;
pub mod modbus;
pub mod mqtt;
pub mod nameplate;
pub mod probe;
pub mod profile;
mod report;
pub mod site;
mod view;

pub use assembly::Assembly;
pub use device::{Broker, Device, Endpoint, InterlockKeys, Parity, Role, Trips};
pub use instructions::Instructions;
pub use report::{Kept, Obeyed, Report};
