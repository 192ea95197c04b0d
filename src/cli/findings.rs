//! `islet findings`.

use super::{inputs::ConfigArg, output::print, service::ask_running};
use crate::{daemon::socket::Request, text::duration};
use anyhow::Result;
use serde::Deserialize;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// After a repair: forget the findings and recurring faults of `battery`, `inverter` or one unit, or of everything
    #[arg(long, value_name = "SUBJECT", num_args = 0..=1)]
    reset: Option<Option<String>>,
}

#[derive(Deserialize)]
struct Status {
    /// A daemon of an older release has none.
    #[serde(default)]
    findings: Vec<Finding>,
}

#[derive(Deserialize)]
struct Finding {
    sentence: String,
    observations: u32,
    age_seconds: f64,
}

pub fn run(args: Args) -> Result<()> {
    if let Some(subject) = args.reset {
        return print(ask_running::<String>(&args.config, &Request::ResetFindings { subject })?);
    }
    let Status { findings } = ask_running(&args.config, &Request::Status)?;
    if findings.is_empty() {
        return print("Nothing was found: as far as islet has seen, the plant is as its site file says.");
    }
    let line = |Finding { sentence, observations, age_seconds }: &Finding| {
        format!("{sentence} From {observations} observation(s), the latest {} ago.", duration(*age_seconds))
    };
    print(findings.iter().map(line).collect::<Vec<_>>().join("\n"))
}
