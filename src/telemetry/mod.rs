//! What the daemon shows: Prometheus metrics, a status page and its JSON. Nothing here can change anything.

mod board;
mod charts;
pub mod home_assistant;
mod http;
mod metrics;
pub mod past;
pub mod status;
pub mod times;

pub use board::Board;
pub use charts::Charts;
pub use http::{Archive, Enquiry, serve};
