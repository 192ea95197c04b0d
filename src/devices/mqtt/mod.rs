//! Devices over MQTT: a link to a broker, what is heard of each device, and what is published when.

pub mod bus;
mod clipping;
pub mod driver;
pub mod link;
mod payload;
pub mod probe;
mod switch;
#[cfg(test)]
mod tests;
