//! What the daemon shows: Prometheus metrics, a status page and its JSON. Nothing here changes anything itself.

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
pub use http::{Answer, Archive, Desk, Enquiry, Post, serve};
