//! Reads series as spreadsheets, loggers and publishers save them.
//!
//! What a file marks is detected. What stays ambiguous is an error that names the flag, or a note in the report.

mod clean;
mod columns;
mod instants;
mod numbers;
mod pace;
mod stamp;
mod table;
#[cfg(test)]
mod tests;
mod units;

pub use clean::Cleaned;
pub use instants::row_times;
pub use numbers::Numbers;
pub use table::Table;

use crate::text::quoted;
use anyhow::{Context, Result, bail};
use clean::Span;
use columns::Quantity;
use pace::Pace;
use serde::Deserialize;
use std::path::{Path, PathBuf};
use units::Unit;

/// How to read what a file does not say itself.
#[derive(Clone, Debug, Default, PartialEq, clap::Args, Deserialize)]
#[command(next_help_heading = "Reading series")]
#[serde(default, deny_unknown_fields)]
pub struct ReadOptions {
    /// Zone of times that carry no offset: UTC, Europe/Oslo, +01:00
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub timezone: Option<String>,
    /// The load's column, by a unique part of its name; repeat to add columns up
    #[arg(long, value_name = "COLUMN")]
    pub load: Vec<String>,
    /// The solar column, likewise; `none` leaves it out
    #[arg(long, value_name = "COLUMN")]
    pub solar: Vec<String>,
    /// The wind column, likewise
    #[arg(long, value_name = "COLUMN")]
    pub wind: Vec<String>,
    /// The column of the grid's price per kWh or MWh
    #[arg(long, value_name = "COLUMN")]
    pub price: Vec<String>,
    /// Unit of columns that name none: W, kW, MW, or Wh, kWh, MWh per row
    #[arg(long)]
    pub unit: Option<String>,
    /// How to read dates such as 01/02/2024
    #[arg(long, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// The decimal mark in numbers such as 1,234
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<DecimalMark>,
    /// Whether a row's time is its start or its end [default: the start, unless the heading says end]
    #[arg(long, value_name = "WHICH")]
    pub time_marks: Option<TimeMarks>,
    /// Read missing solar and wind values as 0 instead of as gaps
    #[arg(long)]
    pub blank_is_zero: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DecimalMark {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TimeMarks {
    Start,
    End,
}

/// Reads files that together hold one site's series: one per year, one per quantity, or all in one.
pub fn read_series(paths: &[PathBuf], options: &ReadOptions) -> Result<Cleaned> {
    let mut found = Found::default();
    for (file, path) in paths.iter().enumerate() {
        let table = Table::open(path)?;
        found.add_file(file, path, &table, options).with_context(|| path.display().to_string())?;
    }
    let names = paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(", ");
    for quantity in Quantity::ALL {
        if let Some(name) =
            quantity.wanted(options).iter().find(|name| !found.matched.contains(name) && *name != "none")
        {
            bail!(
                "{names}: no column matches {} {}; there are: {}",
                quantity.flag(),
                quoted(name),
                found.headings.join(", ")
            );
        }
    }
    clean::join(found.spans, found.step_s, paths, found.notes).with_context(|| names)
}

#[derive(Default)]
struct Found {
    spans: [Vec<Span>; 4],
    step_s: Option<i64>,
    notes: Vec<String>,
    matched: Vec<String>,
    headings: Vec<String>,
}

impl Found {
    fn add_file(&mut self, file: usize, path: &Path, table: &Table, options: &ReadOptions) -> Result<()> {
        let mut notes = table.notes.clone();
        let headings: Vec<String> = table.headings.iter().take(40).map(|heading| quoted(heading)).collect();
        let mut chosen = Vec::new();
        for quantity in Quantity::ALL {
            chosen.push(columns::choose(&table.headings, quantity, options, &mut self.matched)?);
        }
        if chosen.iter().all(Vec::is_empty) {
            bail!(
                "no column holds load, solar or wind; name one with --load, --solar or --wind. There are: {}",
                headings.join(", ")
            );
        }
        let all_chosen = chosen.concat();
        if let Some(&twice) =
            all_chosen.iter().find(|&column| all_chosen.iter().filter(|&other| other == column).count() > 1)
        {
            bail!(
                "column {} would be read twice; settle it with --load, --solar and --wind",
                quoted(&table.headings[twice])
            );
        }
        self.headings.extend(headings);
        notes.extend(columns::unused_note(&table.headings, &all_chosen));
        let numbers = Numbers::detect(table, &all_chosen, options.decimal)?;
        let mut times = row_times(table, options, &mut notes)?;
        let mut pace = Pace::of(&times)?;
        if instants::marks_ends(table, options)? {
            notes.push("times are taken as the ends of their rows; if they are not, say --time-marks start".into());
            pace.lengths_s.rotate_right(1);
            times.iter_mut().zip(&pace.lengths_s).for_each(|(time, length_s)| time.start_s -= length_s);
        }
        notes.extend(pace.notes(&times));
        self.step_s = Some(self.step_s.map_or(pace.step_s, |finest| finest.min(pace.step_s)));

        let rows = Rows { table, numbers, times, pace, options };
        for (quantity, columns) in Quantity::ALL.into_iter().zip(chosen).filter(|(_, columns)| !columns.is_empty()) {
            self.spans[quantity as usize].extend(rows.spans(quantity, &columns, file, &mut notes)?);
        }
        self.notes.extend(notes.into_iter().map(|note| format!("{}: {note}", path.display())));
        Ok(())
    }
}

/// One file's rows, placed in time.
struct Rows<'a> {
    table: &'a Table,
    numbers: Numbers,
    times: Vec<instants::RowTime>,
    pace: Pace,
    options: &'a ReadOptions,
}

impl Rows<'_> {
    /// The sum of `columns`, in kW, for each row that has them all.
    fn spans(&self, quantity: Quantity, columns: &[usize], file: usize, notes: &mut Vec<String>) -> Result<Vec<Span>> {
        let Self { table, times, .. } = self;
        let blank = (self.options.blank_is_zero && matches!(quantity, Quantity::Solar | Quantity::Wind)).then_some(0.0);
        let mut sums = vec![Some(0.0); times.len()];
        for &column in columns {
            let unit = Unit::of_column(&table.headings[column], quantity, self.options, notes)?;
            let values =
                times.iter().map(|time| self.numbers.read(table, time.row, column)).collect::<Result<Vec<_>>>()?;
            notes.extend(unit.check_not_a_counter(&table.headings[column], &values)?);
            for ((sum, value), time) in sums.iter_mut().zip(values).zip(times) {
                let per_hour = if unit.is_energy { 3600.0 / self.pace.energy_seconds(time)? as f64 } else { 1.0 };
                *sum = sum.zip(value.or(blank)).map(|(sum, value)| sum + value * unit.factor * per_hour);
            }
        }
        let span = |((time, &length_s), value): ((&instants::RowTime, &i64), Option<f64>)| {
            Some(Span { start_s: time.start_s, length_s, value: value?, file: file as u32, line: table.line(time.row) })
        };
        let spans: Vec<Span> = times.iter().zip(&self.pace.lengths_s).zip(sums).filter_map(span).collect();
        let names = columns.iter().map(|&column| quoted(&table.headings[column])).collect::<Vec<_>>().join(" + ");
        if spans.is_empty() && quantity != Quantity::Price {
            bail!("{names} holds no value; leave it out with {} none", quantity.flag());
        }
        notes.extend(
            (spans.len() < times.len())
                .then(|| format!("{names} has no value in {} row(s)", times.len() - spans.len())),
        );
        notes
            .extend((names != quoted(quantity.heading())).then(|| format!("{} is read from {names}", quantity.name())));
        Ok(spans)
    }
}
