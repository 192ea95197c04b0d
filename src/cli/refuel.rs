//! `islet refuel`.

use super::{inputs::ConfigArg, output::print, service::ask_running};
use crate::daemon::socket::Request;
use anyhow::{Result, ensure};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// What the tank now holds, if it is not full: in litres, or in site.fuel_unit
    #[arg(long, value_name = "AMOUNT")]
    level: Option<f64>,
}

pub fn run(args: Args) -> Result<()> {
    // JSON would carry anything else as no level, which means a full tank.
    ensure!(args.level.is_none_or(f64::is_finite), "--level must be a number");
    let litres = args
        .level
        .map(|level| anyhow::Ok(level * args.config.load()?.plant.site.litres_per_fuel_unit()))
        .transpose()?;
    print(ask_running::<String>(&args.config, &Request::Refuel { litres })?)
}
