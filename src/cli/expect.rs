//! `islet expect`.

use super::{
    inputs::ConfigArg,
    output::print,
    service::{ask_running, seconds_of},
};
use crate::{
    core::notices::{Announcement, Start},
    daemon::socket::Request,
    planning::weather::notices::Warning,
};
use anyhow::{Result, bail, ensure};

#[derive(Clone, Copy, clap::ValueEnum)]
enum What {
    /// The grid will be cut
    Cut,
    /// The grid may fail, and sun and wind may stop
    Storm,
    /// Withdraw everything that was announced
    Nothing,
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    what: What,
    /// When it begins by the site's clock, such as 18:00 or "2024-01-31 18:00"
    #[arg(long, value_name = "TIME", conflicts_with = "delay")]
    at: Option<String>,
    /// Or how soon it begins, such as 90m or 6h
    #[arg(long = "in", value_name = "DURATION")]
    delay: Option<String>,
    /// How long it lasts
    #[arg(long = "for", value_name = "DURATION", default_value = "4h")]
    duration: String,
}

pub fn run(args: Args) -> Result<()> {
    let of = match args.what {
        What::Cut => Some(Warning::Cut),
        What::Storm => Some(Warning::Storm),
        What::Nothing => None,
    };
    ensure!(of.is_some() || args.at.is_none() && args.delay.is_none(), "`nothing` withdraws all, and takes no time");
    let announce = |of: Warning| {
        let start = match (&args.at, &args.delay) {
            (Some(time), _) => Start::At(time.clone()),
            (None, Some(delay)) => Start::InSeconds(seconds_of("--in", delay)?),
            (None, None) => bail!("say when it begins, as in --at 18:00 or --in 6h"),
        };
        Ok(Announcement { of, start, seconds: seconds_of("--for", &args.duration)? })
    };
    print(ask_running::<String>(&args.config, &Request::Expect(of.map(announce).transpose()?))?)
}
