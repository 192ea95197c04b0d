//! `islet order`.

use super::{inputs::ConfigArg, output::print, service::ask_running};
use crate::{control::supervisor::people::OrderKind, core::owner::OwnerOrder, daemon::socket::Request};
use anyhow::Result;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    order: OrderKind,
    /// How long, until when, how much or which
    value: String,
    /// The genset's name, where there are several
    #[arg(long, value_name = "NAME")]
    genset: Option<String>,
}

pub fn run(Args { config, order, value, genset }: Args) -> Result<()> {
    print(ask_running::<String>(&config, &Request::Owner(OwnerOrder { order, value, genset, id: None }))?)
}
