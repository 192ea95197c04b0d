//! `islet plan`.

use super::{
    inputs::{ConfigArg, ensure_not_an_input, note_unsized_fuel, read_samples},
    output::{print_record, record, run_figures},
};
use crate::{backtest::trace, math::round_to, planning::optimum, reading::ReadOptions};
use anyhow::Result;
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The data to plan, at the configured interval
    #[arg(long, value_name = "CSV", num_args = 1.., required = true)]
    actual: Vec<PathBuf>,
    /// Write the schedule here
    #[arg(long, value_name = "CSV")]
    trace: Option<PathBuf>,
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

pub fn run(args: Args) -> Result<()> {
    ensure_not_an_input(args.trace.as_ref(), &args.config, &[&args.actual])?;
    let config = args.config.load()?;
    let plant = &config.plant;
    note_unsized_fuel(plant);
    let actual = read_samples(&args.actual, &args.reading, plant)?;
    let optimum = optimum::solve(plant, &actual);
    if let Some(path) = &args.trace {
        trace::write(path, plant, &config.named_gensets(), &actual, &optimum.run, &[])?;
    }
    if !optimum.restores_levels {
        eprintln!("note: no schedule was found that ends every store as full as it began; this one ends lower");
    }
    let (cost, bound) = (optimum.run.totals.cost, optimum.lower_bound);
    let mut figures = record(json!({
        "cost": null,
        "lower_bound": (bound * 1e4).floor() / 1e4,
        "gap_percent": (bound > 0.0).then(|| round_to(100.0 * (cost / bound - 1.0), 4)),
        "restores_levels": optimum.restores_levels,
    }));
    figures.extend(run_figures(plant, &optimum.run));
    print_record(&figures, args.json)
}
