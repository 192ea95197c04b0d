//! `islet reset`.

use super::{inputs::ConfigArg, output::print, service::ask_running};
use crate::daemon::socket::Request;
use anyhow::Result;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The name that the alarm gives
    device: String,
}

pub fn run(args: Args) -> Result<()> {
    print(ask_running::<String>(&args.config, &Request::Reset { device: args.device })?)
}
