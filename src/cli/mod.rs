//! The command line.

mod backtest;
mod curve;
mod demo;
mod equipment;
mod expect;
mod fill;
mod findings;
mod history;
mod init;
mod inputs;
mod order;
mod output;
mod phones;
mod plan;
mod refuel;
mod reset;
mod savings;
mod service;
mod simulate;
mod size;
mod status;
mod study;
mod test_message;

use clap::{CommandFactory, Parser, Subcommand};
use std::process::ExitCode;

#[derive(Parser)]
#[command(name = "islet", version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Watch the real daemon run a simulated site on a fast clock; needs no files
    Demo(demo::Args),
    /// Write a commented configuration; at a terminal it asks for what the flags leave out
    Init(init::Args),
    /// Check a configuration and the history files it names
    Check(inputs::ConfigArg),
    /// List the built-in device profiles, or print one
    Profiles(equipment::ProfilesArgs),
    /// Read every configured point once, writing nothing; or try a machine's start
    Probe(equipment::ProbeArgs),
    /// Run the site
    Run(service::RunArgs),
    /// Show what the running daemon is doing
    Status(status::Args),
    /// Show where the plant is worse than its site file, or forget that after a repair
    Findings(findings::Args),
    /// Give one of an owner's orders, as the page does
    Order(order::Args),
    /// Let a phone send orders from the page; shows a QR code
    Pair(phones::PairArgs),
    /// List the paired phones, or revoke one
    Phones(phones::ListArgs),
    /// Send a test to each service in [messages]
    TestMessage(inputs::ConfigArg),
    /// Set a machine by hand for a while
    Override(service::OverrideArgs),
    /// Reset an interlock, the alarm of a leak or a machine's fault, once its cause has gone
    Reset(reset::Args),
    /// Announce a cut of the grid or a storm, so that the battery is full by then
    Expect(expect::Args),
    /// Say that a fuel tank without a gauge has been filled
    Refuel(refuel::Args),
    /// Load history from CSV files or workbooks into the store
    Import(history::ImportArgs),
    /// List the imports that the store holds
    Imports(inputs::ConfigArg),
    /// Remove imported rows, by import or by time; measured rows stay
    Forget(history::ForgetArgs),
    /// Print the stored history as CSV
    Export(history::ExportArgs),
    /// Save the site file and all that is stored, in one file
    Backup(history::BackupArgs),
    /// Put a backup onto this gateway, or load an export into the store
    Restore(history::RestoreArgs),
    /// Say that you have seen what was damaged in the store, which ends its alarm
    Acknowledge(inputs::ConfigArg),
    /// Serve a simulated plant over Modbus TCP
    Simulate(simulate::Args),
    /// Say what islet would have saved, from a logger's export and today's settings
    Savings(savings::Args),
    /// Find what to add to a plant, or which to build, from a history and prices
    Size(size::Args),
    /// Run a policy over recorded data and say what it would have cost
    Backtest(backtest::Args),
    /// Find the best schedule with perfect foresight, and a bound that proves it
    Plan(plan::Args),
    /// Find a site's tuning by leaving out one year at a time
    Tune(study::TuneArgs),
    /// Repeat the paper's comparisons, and ours, on any site
    Study(study::StudyArgs),
    /// Fit a stack's curve to its model or to measured points
    Curve(curve::Args),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Manual { folder: std::path::PathBuf },
}

fn execute(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => service::check(args),
        Command::Profiles(args) => equipment::profiles(args),
        Command::Probe(args) => equipment::run_probe(args),
        Command::Run(args) => service::run(args),
        Command::Status(args) => status::run(args),
        Command::Findings(args) => findings::run(args),
        Command::Override(args) => service::set_override(args),
        Command::Order(args) => order::run(args),
        Command::Pair(args) => phones::pair(args),
        Command::Phones(args) => phones::list(args),
        Command::TestMessage(args) => test_message::run(args),
        Command::Reset(args) => reset::run(args),
        Command::Refuel(args) => refuel::run(args),
        Command::Expect(args) => expect::run(args),
        Command::Import(args) => history::import(args),
        Command::Imports(args) => history::list_imports(args),
        Command::Forget(args) => history::forget(args),
        Command::Export(args) => history::export(args),
        Command::Backup(args) => history::back_up(args),
        Command::Restore(args) => history::restore(args),
        Command::Acknowledge(args) => history::acknowledge(args),
        Command::Simulate(args) => simulate::simulate(args),
        Command::Savings(args) => savings::run(args),
        Command::Size(args) => size::run(args),
        Command::Backtest(args) => backtest::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Tune(args) => study::tune(args),
        Command::Study(args) => study::study(args),
        Command::Curve(args) => curve::run(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "islet", &mut script);
            output::print(String::from_utf8_lossy(&script))
        }
        Command::Manual { folder } => Ok(clap_mangen::generate_to(Cli::command(), folder)?),
    }
}

/// Runs the command that the process's arguments name.
pub fn run_cli() -> ExitCode {
    let result = execute(Cli::parse().command);
    let is_closed_pipe = |error: &anyhow::Error| {
        error.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == std::io::ErrorKind::BrokenPipe)
    };
    match result {
        Err(error) if error.is::<status::AlarmsStand>() => ExitCode::from(status::ALARM_EXIT_CODE),
        Err(error) if !is_closed_pipe(&error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
