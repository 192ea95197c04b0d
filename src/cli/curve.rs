//! `islet curve`: a few segments from a stack model or from measured points.

use super::output::print;
use crate::{
    config::{Config, stack::StackSection},
    math::share_of,
    plant::{
        Curve, Machine,
        electrochemistry::{Alkaline, Pem},
        fit::fit_segments,
    },
    reading::{DecimalMark, Numbers, Table},
};
use anyhow::{Context, Result, anyhow, bail, ensure};
use std::path::{Path, PathBuf};

const MOST_MEASURED_POINTS: usize = 1000;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub struct Args {
    /// electrolyzer or fuel_cell
    #[arg(value_parser = |name: &str| Machine::from_key(name).ok_or("expected electrolyzer or fuel_cell"))]
    stack: Machine,
    /// Fit the published model, scaled to this rating
    #[arg(long, value_name = "KW", group = "source")]
    max_kw: Option<f64>,
    /// Fit measured points: a CSV with a column in kW and a column in kg/h
    #[arg(long, value_name = "CSV", group = "source")]
    points: Option<PathBuf>,
    /// Fit the stack as this configuration describes it
    #[arg(long, value_name = "FILE", group = "source")]
    config: Option<PathBuf>,
    /// The number of segments, at most
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..Curve::MOST_POINTS as i64))]
    segments: u8,
    /// The model's minimum load
    #[arg(long, value_name = "KW", conflicts_with_all = ["points", "config"])]
    min_kw: Option<f64>,
    /// The model's temperature
    #[arg(long, value_name = "CELSIUS", conflicts_with_all = ["points", "config"])]
    temperature_c: Option<f64>,
    /// The model's pressure; for a fuel cell, that of both gases
    #[arg(long, value_name = "BAR", conflicts_with_all = ["points", "config"])]
    pressure_bar: Option<f64>,
    /// The decimal mark in numbers such as 1,234
    #[arg(long, value_name = "MARK", requires = "points")]
    decimal: Option<DecimalMark>,
}

impl Args {
    fn section(&self) -> Result<StackSection> {
        if let Some(path) = &self.config {
            return Config::load(path)?
                .file
                .stack(self.stack)
                .cloned()
                .with_context(|| format!("{} has no [{}]", path.display(), self.stack.key()));
        }
        let (mut alkaline, mut pem) = (Alkaline::default(), Pem::default());
        if let Some(celsius) = self.temperature_c {
            (alkaline.temperature_c, pem.temperature_c) = (celsius, celsius);
        }
        if let Some(bar) = self.pressure_bar {
            (alkaline.pressure_bar, pem.hydrogen_pressure_bar, pem.oxygen_pressure_bar) = (bar, bar, bar);
        }
        let is_electrolyzer = self.stack == Machine::Electrolyzer;
        Ok(StackSection {
            alkaline: is_electrolyzer.then_some(alkaline),
            pem: (!is_electrolyzer).then_some(pem),
            min_kw: self.min_kw,
            max_kw: self.max_kw,
            ..StackSection::default()
        })
    }
}

/// In order of power, with repeated powers averaged.
fn measured_points(path: &Path, decimal: Option<DecimalMark>) -> Result<Vec<[f64; 2]>> {
    let table = Table::open(path)?;
    let read = || -> Result<Vec<[f64; 2]>> {
        let column = |unit: &str| match (0..table.headings.len())
            .filter(|&column| table.headings[column].to_lowercase().contains(unit))
            .collect::<Vec<_>>()[..]
        {
            [column] => Ok(column),
            _ => bail!("exactly one column's name must hold `{unit}`, as in `power_kw,hydrogen_kg_per_h`"),
        };
        let columns = [column("kw")?, column("kg")?];
        let flow_name = table.headings[columns[1]].to_lowercase().replace([' ', '_'], "");
        ensure!(
            ["kg/h", "kgperh", "kgh"].iter().any(|unit| flow_name.contains(unit)),
            "the hydrogen column's name must say kg/h, and its values be so"
        );
        ensure!(
            table.row_count() <= MOST_MEASURED_POINTS,
            "it has more than the limit of {MOST_MEASURED_POINTS} points"
        );
        let numbers = Numbers::detect(&table, &columns, decimal)?;
        let point = |row: usize| match (numbers.read(&table, row, columns[0])?, numbers.read(&table, row, columns[1])?)
        {
            (Some(kw @ 0.0..), Some(kg_per_h @ 0.0..)) => Ok([kw, kg_per_h]),
            _ => bail!("line {}: a value is missing or negative", table.line(row)),
        };
        let mut points = (0..table.row_count()).map(point).collect::<Result<Vec<_>>>()?;
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        Ok(points
            .chunk_by(|a, b| a[0] == b[0])
            .map(|same| [same[0][0], same.iter().map(|point| point[1]).sum::<f64>() / same.len() as f64])
            .collect())
    };
    read().with_context(|| path.display().to_string())
}

pub fn run(args: Args) -> Result<()> {
    ensure!(args.stack != Machine::Diesel, "only a stack has a curve");
    let points = match &args.points {
        Some(path) => measured_points(path, args.decimal)?,
        None => args.section()?.points(args.stack).map_err(|fault| anyhow!("{}: {}", fault.key, fault.cause))?,
    };
    let fit = fit_segments(&points, args.segments.into()).map_err(|cause| anyhow!("the curve {cause}"))?;
    let (at_kw, error_kg_per_h) = fit.worst_error;
    let percent = 100.0 * share_of(error_kg_per_h, fit.curve.kg_per_h(fit.curve.max_kw()));
    let short = |value: f64| format!("{value:.5e}").parse().unwrap_or(value);
    let curve: Vec<Vec<f64>> = fit.curve.points().map(|(kw, kg_per_h)| vec![short(kw), short(kg_per_h)]).collect();
    let section = StackSection { curve: Some(curve.clone()), ..StackSection::default() };
    section.build(args.stack, Default::default(), 1.0).map_err(|fault| anyhow!("the curve {}", fault.cause))?;
    print(format!(
        "[{}]\n# Worst error: {error_kg_per_h:.5} kg/h at {at_kw:.2} kW, {percent:.2} % of the rated flow.\ncurve = {curve:?}",
        args.stack.key()
    ))
}
