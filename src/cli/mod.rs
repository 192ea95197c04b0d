//! The command line.

mod backtest;
mod inputs;
mod output;
mod plan;

use clap::{Parser, Subcommand};
use std::process::ExitCode;

#[derive(Parser)]
#[command(name = "islet", version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a policy over recorded data and say what it would have cost
    Backtest(backtest::Args),
    /// Find the best schedule with perfect foresight, and a bound that proves it
    Plan(plan::Args),
}

/// Runs the command that the process's arguments name.
pub fn run_cli() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Backtest(args) => backtest::run(args),
        Command::Plan(args) => plan::run(args),
    };
    let is_closed_pipe = |error: &anyhow::Error| {
        error.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == std::io::ErrorKind::BrokenPipe)
    };
    match result {
        Err(error) if !is_closed_pipe(&error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
