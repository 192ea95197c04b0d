//! `islet refuel`.

use super::{inputs::ConfigArg, output::print, service::ask_running};
use crate::{control::supervisor::people::OrderKind, core::owner::OwnerOrder, daemon::socket::Request};
use anyhow::{Context, Result};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// What the tank now holds, if it is not full, or with a + what was added: in litres, or in site.fuel_unit
    #[arg(long, value_name = "AMOUNT")]
    level: Option<String>,
}

pub fn run(args: Args) -> Result<()> {
    let request = match args.level {
        Some(value) if value.starts_with('+') => {
            Request::Owner(OwnerOrder { order: OrderKind::FuelDelivered, value, genset: None, id: None })
        }
        Some(text) => {
            // JSON would carry anything else as no level, which means a full tank.
            let level =
                text.parse::<f64>().ok().filter(|level| level.is_finite()).context("--level must be a number")?;
            Request::Refuel { litres: Some(level * litres_per_unit(&args.config)?) }
        }
        None => Request::Refuel { litres: None },
    };
    print(ask_running::<String>(&args.config, &request)?)
}

/// From the daemon, which may run on while its file is in error.
fn litres_per_unit(config: &ConfigArg) -> Result<f64> {
    Ok(ask_running::<serde_json::Value>(config, &Request::Status)?["fuel_unit"]["litres"].as_f64().unwrap_or(1.0))
}
