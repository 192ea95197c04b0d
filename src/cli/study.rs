//! `islet study` and `islet tune`.

use super::{
    inputs::{ConfigArg, progress_bar, read_history_and_actual, read_samples},
    output::{Record, print, print_csv, print_table, record},
};
use crate::{
    backtest::{
        outlook_check::{self, Check},
        regret,
        studies::{Case, Inputs, Study},
        tune,
    },
    control::{appraisal::Season, dispatch::Policy},
    math::round_to,
    reading::ReadOptions,
};
use anyhow::{Result, ensure};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct StudyArgs {
    study: Study,
    #[command(flatten)]
    config: ConfigArg,
    /// Earlier data to learn from
    #[arg(long, value_name = "CSV", num_args = 1..)]
    history: Vec<PathBuf>,
    /// The data to run
    #[arg(long, value_name = "CSV", num_args = 1..)]
    actual: Vec<PathBuf>,
    /// Step live and with Clarabel, as the daemon does
    #[arg(long)]
    live: bool,
    /// Print a JSON array instead of a table
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV instead of a table
    #[arg(long)]
    csv: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

pub fn study(args: StudyArgs) -> Result<()> {
    let records = match args.study {
        Study::Regret => regret_records()?,
        Study::Outlook => outlook_records(&args)?,
        _ => site_records(&args)?,
    };
    match (args.json, args.csv) {
        (true, _) => print(serde_json::to_string(&records)?),
        (_, true) => print_csv(&records),
        _ if records[0].contains_key("gap_percent") => {
            print_table(&records)?;
            print(
                "Each gap is against the least cost of a run that ends with the same stores, so it need not follow the cost.",
            )
        }
        _ => print_table(&records),
    }
}

fn regret_records() -> Result<Vec<Record>> {
    let figures = |outcome: regret::Outcome| {
        record(json!({
            "rounds": outcome.rounds,
            "path_length": round_to(outcome.path_length, 2),
            "regret": round_to(outcome.regret, 3),
            "regret_per_1000_rounds": round_to(1000.0 * outcome.regret / outcome.rounds as f64, 4),
            "violation": round_to(outcome.violation, 2),
        }))
    };
    [1000, 4000, 16_000, 64_000, 256_000].into_iter().map(|rounds| regret::measure(rounds).map(figures)).collect()
}

/// A name, and a measure by which more is worse.
type Figure = (&'static str, fn(&Season) -> f64);

fn outlook_records(args: &StudyArgs) -> Result<Vec<Record>> {
    ensure!(!args.actual.is_empty(), "this study needs --actual");
    let config = args.config.load()?;
    let (history, actual) = read_history_and_actual(&args.history, &args.actual, &args.reading, &config.plant)?;
    let _bar = progress_bar(1, "studying");
    let checks = outlook_check::checks(&config.plant, &config.tuning, &history, &actual);
    ensure!(!checks.is_empty(), "this study needs 90 days of --actual, and the same days of an earlier year");
    let percent = |share: &dyn Fn(&Check) -> f64| {
        round_to(100.0 * checks.iter().map(share).sum::<f64>() / checks.len() as f64, 1)
    };
    let figure = |(name, badness): Figure| {
        record(json!({
            "figure": name,
            "outlooks": checks.len(),
            "claimed_within_worst_percent": percent(&|check| 1.0 - 1.0 / (check.outlook.years + 1) as f64),
            "within_worst_percent": percent(&|check| (badness(&check.happened) <= badness(&check.outlook.worst)).into()),
            "within_likely_percent": percent(&|check| (badness(&check.happened) <= badness(&check.outlook.likely)).into()),
        }))
    };
    let figures: [Figure; 3] = [
        ("diesel", |season| season.diesel_kwh),
        ("the tank's lowest", |season| -season.lowest_tank_kg),
        ("lost load", |season| season.lost_load_kwh),
    ];
    Ok(figures.map(figure).to_vec())
}

fn site_records(args: &StudyArgs) -> Result<Vec<Record>> {
    ensure!(!args.actual.is_empty(), "this study needs --actual");
    let config = args.config.load()?;
    let (history, actual) = read_history_and_actual(&args.history, &args.actual, &args.reading, &config.plant)?;
    let bar = progress_bar(0, "studying");
    let inputs = Inputs {
        plant: &config.plant,
        tuning: &config.tuning,
        history: &history,
        actual: &actual,
        is_live: args.live,
        expect: &|cases| bar.inc_length(cases as u64),
        done: &|| bar.inc(1),
    };
    let figures = |case: Case| {
        let (totals, round) =
            (case.run.as_ref().map(|run| &run.totals), |value: Option<f64>| value.map(|value| round_to(value, 2)));
        record(json!({
            "case": case.name,
            "planned_cost": round(case.planned_cost),
            "cost": round(totals.map(|totals| totals.cost)),
            "gap_percent": round(case.gap_percent),
            "diesel_kwh": round(totals.map(|totals| totals.diesel_kwh)),
            "lost_load_kwh": round(totals.map(|totals| totals.lost_load_kwh)),
            "end_tank_kg": round(case.run.as_ref().map(|run| run.levels.tank_kg)),
            "rmse_percent": round(case.rmse_percent),
            "scenarios": case.scenarios,
        }))
    };
    let mut records: Vec<Record> = inputs.run(args.study)?.into_iter().map(figures).collect();
    let unused: Vec<String> =
        records[0].keys().filter(|key| records.iter().all(|record| record[*key].is_null())).cloned().collect();
    records.iter_mut().for_each(|record| record.retain(|key, _| !unused.contains(key)));
    Ok(records)
}

#[derive(clap::Args)]
pub struct TuneArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// Two years of data or more
    #[arg(long, value_name = "CSV", num_args = 1.., required = true)]
    history: Vec<PathBuf>,
    /// The policy to tune, in place of the configured one
    #[arg(long, value_name = "NAME")]
    policy: Option<Policy>,
    #[command(flatten)]
    reading: ReadOptions,
}

pub fn tune(args: TuneArgs) -> Result<()> {
    let mut config = args.config.load()?;
    config.tuning.policy = args.policy.unwrap_or(config.tuning.policy);
    let history = read_samples(&args.history, &args.reading, &config.plant)?;
    let bar = progress_bar(0, "tuning");
    let tune::Tuned { tuning, years, rmse_percent, cost } =
        tune::tune(&config.plant, &config.tuning, &history, |steps| bar.inc_length(steps as u64), || bar.inc(1))?;
    bar.finish_and_clear();
    let policy = tuning.policy.key();
    let mut lines = vec![
        format!(
            "# Found by leaving out each of {years} years. Put these keys in place of the same ones in the configuration."
        ),
        format!(
            "# Yearly cost {:.0} before, {:.0} after; reference error {:.1} % before, {:.1} % after.",
            cost[0], cost[1], rmse_percent[0], rmse_percent[1]
        ),
        format!(
            "[tuning]\npolicy = \"{policy}\"\nkernel_bandwidth = {:?}\n\n[tuning.{policy}]",
            tuning.kernel_bandwidth
        ),
    ];
    lines.extend(
        tune::knobs(tuning.policy).iter().filter_map(|knob| Some(format!("{} = {:?}", knob.key, (knob.get)(&tuning)?))),
    );
    print(lines.join("\n"))
}
