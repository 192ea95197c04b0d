//! `islet backtest`.

use super::{
    inputs::{ConfigArg, ensure_not_an_input, note_unsized_fuel, progress_bar, read_history_and_actual},
    output::{print_record, record, run_figures},
};
use crate::{
    backtest::{
        comparison,
        replay::{Sight, prepare, replay},
        report, trace,
    },
    control::{
        dispatch::{Basis, Controller, Policy},
        oco::Solver,
    },
    math::round_to,
    planning::optimum,
    reading::ReadOptions,
};
use anyhow::Result;
use serde_json::json;
use std::{path::PathBuf, time::Instant};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Earlier data to learn from; without it the policy starts cold
    #[arg(long, value_name = "CSV", num_args = 1..)]
    history: Vec<PathBuf>,
    /// The data to run
    #[arg(long, value_name = "CSV", num_args = 1.., required = true)]
    actual: Vec<PathBuf>,
    /// The policy to run, in place of the configured one
    #[arg(long, value_name = "NAME")]
    policy: Option<Policy>,
    /// Let each row's setpoints use that row's own data, as the daemon does by measuring it
    #[arg(long)]
    live: bool,
    /// The solver of each expert's step
    #[arg(long, value_name = "NAME", default_value = "direct")]
    solver: Solver,
    /// Write each interval's setpoints, levels and reason here
    #[arg(long, value_name = "CSV")]
    trace: Option<PathBuf>,
    /// Write a page that compares the run with the rule and the optimum
    #[arg(long, value_name = "HTML")]
    report: Option<PathBuf>,
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

pub fn run(args: Args) -> Result<()> {
    for output in [&args.trace, &args.report] {
        ensure_not_an_input(output.as_ref(), &args.config, &[&args.history, &args.actual])?;
    }
    let mut config = args.config.load()?;
    config.tuning.policy = args.policy.unwrap_or(config.tuning.policy);
    note_unsized_fuel(&config.plant);
    let (history, actual) = read_history_and_actual(&args.history, &args.actual, &args.reading, &config.plant)?;

    let bar = progress_bar(actual.len(), "learning");
    let (began, mut controller) =
        (Instant::now(), Controller::new(config.plant.clone(), config.tuning.clone(), args.solver));
    prepare(&mut controller, &history);
    let first_learning = began.elapsed();
    bar.set_message("running");
    let sight = if args.live { Sight::Live } else { Sight::EarlierRows };
    let mut result = replay(controller, Some(&history), &actual, sight, || bar.inc(1));
    if let Some(path) = &args.trace {
        trace::write(path, &config.plant, &config.named_gensets(), &actual, &result.run, &result.decisions)?;
    }
    if let Some(path) = &args.report {
        bar.set_message("comparing");
        report::write(path, &config.plant, &config.tuning, &history, &actual, sight, &result)?;
    }
    let bound = optimum::bound_ending_at(&config.plant, &actual, &result.run.levels);
    let gap_percent = comparison::gap_percent(result.run.totals.cost, bound);
    bar.finish_and_clear();

    let fallbacks: Vec<&str> = result
        .decisions
        .iter()
        .filter_map(|decision| if let Basis::Fallback(why) = decision.basis { Some(why) } else { None })
        .collect();
    for why in fallbacks.iter().collect::<std::collections::BTreeSet<_>>() {
        eprintln!(
            "note: the rule decided {} interval(s), because {why}",
            fallbacks.iter().filter(|&other| other == why).count()
        );
    }
    result.step_times.sort_unstable();
    let mut figures = record(json!({ "policy": config.tuning.policy.key() }));
    figures.extend(run_figures(&config.plant, &result.run));
    figures.extend(record(json!({
        "gap_percent": gap_percent.map(|gap| round_to(gap, 2)),
        "renewable_share_percent": round_to(100.0 * comparison::renewable_share_of(&config.plant, &actual, &result.run), 2),
        "fallback_intervals": fallbacks.len(),
        "learning_seconds": round_to((first_learning + result.learning_time).as_secs_f64(), 2),
        "median_step_ms": round_to(1e3 * result.step_times[actual.len() / 2].as_secs_f64(), 4),
    })));
    print_record(&figures, args.json)
}
