//! What is worked out ahead of time from history.
//!
//! Each folder imports only from those before it: `weather`, `commitment`, `optimum`, `values`.

pub mod commitment;
mod knowledge;
pub mod merit;
pub mod optimum;
pub mod prices;
pub mod values;
pub mod weather;

pub use knowledge::{Knowledge, LearnSettings, is_due_to_relearn};
