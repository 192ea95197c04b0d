//! The files that the offline commands read.

use crate::{
    config::Config,
    planning::weather::hidden_sun::{self, Hidden},
    plant::Plant,
    reading::{Cleaned, Purpose, ReadOptions, read_series},
    series::{Sample, calendar::format_utc},
};
use anyhow::{Result, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct ConfigArg {
    /// The site's configuration
    #[arg(long, value_name = "FILE", default_value = "/etc/islet/islet.toml")]
    pub config: PathBuf,
}

impl ConfigArg {
    pub fn load(&self) -> Result<Config> {
        Config::load(&self.config)
    }
}

/// Offline there is no gauge to give the tank's size.
pub fn note_unsized_fuel(plant: &Plant) {
    if plant.ration.is_some_and(|ration| ration.tank_litres.is_none()) {
        eprintln!("note: [fuel] has no tank_litres, so fuel is taken to be without limit");
    }
}

pub fn note_a_start_by_hand(plant: &Plant) {
    if plant.duties.is_started_by_hand {
        eprintln!(
            "note: these figures need a remote start; with a genset that is started by hand, islet saves no money"
        );
    }
}

/// Reads files and tells the user what was assumed or changed.
pub fn read_and_report(paths: &[PathBuf], options: &ReadOptions) -> Result<Cleaned> {
    let cleaned = read_series(paths, options)?;
    cleaned.notes.iter().for_each(|note| eprintln!("note: {note}"));
    Ok(cleaned)
}

/// A series at the plant's interval, with the stacks' standby power in its load; empty if there are no files.
pub fn read_samples(paths: &[PathBuf], options: &ReadOptions, plant: &Plant) -> Result<Vec<Sample>> {
    let mut samples = read_for(Purpose::Run, paths, options, plant)?;
    note_hidden_sun(&samples, plant);
    samples.iter_mut().for_each(|sample| sample.load_kw += plant.standby_kw());
    Ok(samples)
}

/// For a command that takes the log as it is.
pub fn note_hidden_sun(samples: &[Sample], plant: &Plant) {
    if let Some(hidden) = hidden_sun::restore(&mut samples.to_vec(), plant.interval_s(), plant.site.solar_kw) {
        eprintln!(
            "note: {}. It is taken as it was logged; `islet savings` and `islet size` put the rest back",
            hidden.in_words()
        );
    }
}

/// A log as it is, and with the sun that it hides put back.
pub struct Log {
    pub logged: Vec<Sample>,
    pub restored: Vec<Sample>,
    pub hidden: Option<Hidden>,
}

/// A shorter log says next to nothing.
pub fn ensure_a_week(path: &Path, samples: &[Sample], plant: &Plant) -> Result<()> {
    ensure!(samples.len() as f64 * plant.interval_hours() >= 7.0 * 24.0, "{}: it has less than 7 days", path.display());
    Ok(())
}

pub fn read_log(paths: &[PathBuf], options: &ReadOptions, plant: &Plant) -> Result<Log> {
    let options = ReadOptions { battery_kwh: Some(plant.battery.capacity_kwh), ..options.clone() };
    let logged = read_for(Purpose::Run, paths, &options, plant)?;
    let mut restored = logged.clone();
    let hidden = hidden_sun::restore(&mut restored, plant.interval_s(), plant.site.solar_kw);
    if let Some(hidden) = hidden {
        let doubt = if plant.site.solar_kw.is_none() { ", and is too low without site.solar_kw" } else { "" };
        eprintln!("note: {}. That estimate is used{doubt}", hidden.in_words());
    }
    if !logged.is_empty() && plant.flexible_loads().any(|(_, store)| store.in_load_meter) {
        eprintln!("note: the flexible loads are added to the log's load; if that has them already, they count twice");
    }
    Ok(Log { logged, restored, hidden })
}

pub fn read_for(purpose: Purpose, paths: &[PathBuf], options: &ReadOptions, plant: &Plant) -> Result<Vec<Sample>> {
    let Some(first) = paths.first() else { return Ok(Vec::new()) };
    let cleaned = read_and_report(paths, &options.at_site(&plant.site))?;
    let (samples, notes) =
        cleaned.for_site(plant, purpose).map_err(|error| error.context(first.display().to_string()))?;
    notes.iter().for_each(|note| eprintln!("note: {}: {note}", first.display()));
    Ok(samples.into_iter().map(|sample| plant.priced(sample)).collect())
}

/// History and actual data. History that reaches into the run is refused, or the policy would know the future.
pub fn read_history_and_actual(
    history: &[PathBuf],
    actual: &[PathBuf],
    options: &ReadOptions,
    plant: &Plant,
) -> Result<(Vec<Sample>, Vec<Sample>)> {
    let (past, present) = (read_samples(history, options, plant)?, read_samples(actual, options, plant)?);
    if let Some((last, first)) = past.last().zip(present.first()).filter(|(last, first)| last.start_s >= first.start_s)
    {
        let (ends, begins) = (format_utc(last.start_s), format_utc(first.start_s));
        bail!(
            "{}: the history runs to {ends}, but it must end before the actual data begins at {begins}",
            history[0].display()
        );
    }
    Ok((past, present))
}

/// Refuses to write a result over a file that it is made from.
pub fn ensure_not_an_input(output: Option<&PathBuf>, config: &ConfigArg, series: &[&[PathBuf]]) -> Result<()> {
    let Some(existing) = output.and_then(|path| path.canonicalize().ok()) else { return Ok(()) };
    if series
        .concat()
        .iter()
        .chain([&config.config])
        .any(|input| input.canonicalize().is_ok_and(|input| input == existing))
    {
        bail!("{} is also an input, and would be overwritten", existing.display());
    }
    Ok(())
}

/// Shows only on a terminal.
pub fn progress_bar(steps: usize, message: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} {msg} {wide_bar} {percent} %")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(steps as u64)
        .with_style(style)
        .with_message(message)
        .with_finish(indicatif::ProgressFinish::AndClear);
    bar.enable_steady_tick(std::time::Duration::from_millis(100));
    bar
}
