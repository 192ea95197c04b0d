//! `islet size`.

use super::{
    inputs::{ConfigArg, ensure_a_week, ensure_not_an_input, note_a_start_by_hand, progress_bar, read_log},
    output::{aligned, print},
};
use crate::{
    plant::parts::Part,
    reading::ReadOptions,
    series::{Sample, calendar::HOURS_PER_YEAR},
    sizing::{self, Question},
};
use anyhow::{Context, Result, ensure};
use std::path::PathBuf;

/// Each plant is run through all of the history, so these bound the time.
const MOST_YEARS: usize = 5;
const STEP_MINUTES: u32 = 60;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The site's load, sun and wind, best for a year or more
    #[arg(value_name = "FILE", required = true)]
    history: Vec<PathBuf>,
    /// Write a page with plots, which can be sent to a customer
    #[arg(long, value_name = "HTML")]
    report: Option<PathBuf>,
    /// Print one JSON object instead
    #[arg(long)]
    json: bool,
    /// Size for a controller that follows the load, as other tools do, and not for islet
    #[arg(long)]
    load_following: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

pub fn run(args: Args) -> Result<()> {
    ensure_not_an_input(args.report.as_ref(), &args.config, &[&args.history])?;
    if let Some(folder) = args.report.as_ref().and_then(|path| path.parent()) {
        ensure!(folder.as_os_str().is_empty() || folder.is_dir(), "--report: there is no folder {}", folder.display());
    }
    let (config, name) = (args.config.load()?, args.config.config.display());
    let prices = config
        .prices
        .as_ref()
        .with_context(|| format!("{name}: there is no [prices] table; docs/sizing.md has one to copy"))?;
    let mut plant = config.plant.clone();
    ensure!(
        plant.ration.is_none() && plant.tank.offtake_kg_per_h == 0.0,
        "{name}: a site with rationed fuel or an offtake of hydrogen cannot be sized"
    );
    note_a_start_by_hand(&plant);
    let log = read_log(&args.history, &args.reading, &plant)?;
    let logged_s = plant.interval_s();
    plant.site.interval_minutes = plant.site.interval_minutes.max(STEP_MINUTES);
    let hours = crate::series::resample(&log.restored, logged_s, plant.interval_s());
    let (file, rows_a_day) = (args.history[0].display(), (24.0 / plant.interval_hours()) as usize);
    ensure_a_week(&args.history[0], &hours, &plant)?;
    let history = &hours[hours.len().saturating_sub(MOST_YEARS * HOURS_PER_YEAR / 24 * rows_a_day)..];
    if history.len() < hours.len() {
        eprintln!("note: only the last {MOST_YEARS} years are used");
    }
    for (part, place) in [(Part::Solar, 1), (Part::Wind, 2)] {
        let has_a_yield = history.iter().any(|sample: &Sample| sample.powers_kw()[place] > 0.0);
        ensure!(
            has_a_yield || prices.offers[part].is_none(),
            "{file}: it has no {0}, so prices.{0} has nothing to scale",
            part.key()
        );
    }

    let hidden_solar_kwh = log.hidden.map_or(0.0, |hidden| hidden.hidden_kwh);
    let question = Question { plant: &plant, tuning: &config.tuning, prices, history, hidden_solar_kwh };
    let bar = progress_bar(question.most_runs(), "trying plants");
    let answer =
        if args.load_following { question.answer_with_load_following() } else { question.answer(|| bar.inc(1)) };
    let page = args.report.as_ref().map(|_| sizing::html(&question, &answer)).transpose()?;
    bar.finish_and_clear();
    if args.json {
        print(serde_json::to_string(&answer)?)?;
    } else {
        let text = sizing::text(&answer, &plant);
        print(
            [text.verdict.join("\n"), aligned(&text.table, |column| column == 0), text.remarks.join("\n")].join("\n\n"),
        )?;
    }
    let Some((path, page)) = args.report.zip(page) else { return Ok(()) };
    std::fs::write(&path, page).with_context(|| format!("cannot write {}", path.display()))
}
