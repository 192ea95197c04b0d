//! islet runs an islanded hydrogen-battery-diesel microgrid. Its interface is the command line; see the README.

mod backtest;
mod backup;
mod cli;
mod config;
mod control;
mod core;
mod daemon;
mod devices;
mod document;
mod math;
mod messaging;
mod planning;
mod plant;
mod reading;
mod series;
mod sim;
mod sizing;
mod store;
mod telemetry;
#[cfg(test)]
mod testing;
mod text;
mod tls;

pub use cli::run_cli;
