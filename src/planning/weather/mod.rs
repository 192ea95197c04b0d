//! What may come, going by the site's own past.

pub mod curtailed;
pub mod days;
pub mod errors;
pub mod net_load_chain;
pub mod nowcast;
pub mod prospect;
pub mod tariff;
