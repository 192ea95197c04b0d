//! What may come, going by the site's own past.

pub mod curtailed;
pub mod cuts;
pub mod days;
pub mod draws;

pub mod coming_weather;
pub mod errors;
pub mod hidden_sun;
pub mod net_load_chain;
pub mod notices;
pub mod nowcast;
pub mod tariff;
