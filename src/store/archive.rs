//! The history as one CSV file, to move it to another gateway or look at it.

use super::{Operation, Row};
use crate::{
    reading::{Numbers, ReadOptions, Table, row_times},
    series::calendar::format_utc,
    text::quoted,
};
use anyhow::{Context, Result, bail};
use std::{io::Write, path::Path};

const HEADINGS: &str = "timestamp,interval_minutes,load_kw,solar_kw,wind_kw,grid_price_per_kwh,diesel_kw,electrolyzer_kw,fuel_cell_kw,grid_kw,battery_kwh,tank_kg";

/// An export has these too if any row has either.
const LATER_HEADINGS: [&str; 2] = ["grid_available", "flexible_load_kw"];

pub fn has_later_columns(row: &Row) -> bool {
    row.grid_available.is_some() || row.flexible_load_kw.is_some()
}

pub fn write_headings(output: &mut impl Write, with_later_columns: bool) -> std::io::Result<()> {
    let later = LATER_HEADINGS.into_iter().filter(|_| with_later_columns);
    writeln!(output, "{}", [HEADINGS].into_iter().chain(later).collect::<Vec<_>>().join(","))
}

pub fn write_row(output: &mut impl Write, row: &Row, with_later_columns: bool) -> std::io::Result<()> {
    write!(
        output,
        "{},{},{},{},{}",
        format_utc(row.start_s),
        row.length_s / 60,
        row.load_kw,
        row.solar_kw,
        row.wind_kw
    )?;
    let operation = row.operation.map_or([None; 6], |operation| operation.values().map(Some));
    let later = [row.grid_available, row.flexible_load_kw].into_iter().filter(|_| with_later_columns);
    for value in [row.grid_price_per_kwh].into_iter().chain(operation).chain(later) {
        write!(output, ",{}", value.map_or(String::new(), |value| value.to_string()))?;
    }
    writeln!(output)
}

/// Reads an export, even one that a spreadsheet has saved again. Its times are UTC unless they say otherwise.
pub fn read(path: &Path, options: &ReadOptions) -> Result<Vec<Row>> {
    let table = Table::open(path)?;
    let read = || -> Result<Vec<Row>> {
        let column_of = |name: &str| {
            let found =
                table.headings.iter().position(|heading| heading.replace([' ', '-'], "_").eq_ignore_ascii_case(name));
            found.with_context(|| {
                format!("there is no column {}, so this is no export; for other files use `islet import`", quoted(name))
            })
        };
        let columns = HEADINGS.split(',').skip(1).map(column_of).collect::<Result<Vec<usize>>>()?;
        let later_columns = LATER_HEADINGS.map(|name| column_of(name).ok());
        let all_columns: Vec<usize> = columns.iter().chain(later_columns.iter().flatten()).copied().collect();
        let numbers = Numbers::detect(&table, &all_columns, options.decimal)?;
        let options = ReadOptions { timezone: options.timezone.clone().or(Some("UTC".into())), ..options.clone() };
        let mut rows: Vec<Row> = Vec::new();
        for time in row_times(&table, &options)? {
            let cells =
                columns.iter().map(|&column| Ok(numbers.read(&table, time.row(), column)?.map(|value| value as f32)));
            let (cells, line) = (cells.collect::<Result<Vec<Option<f32>>>>()?, table.line(time.row()));
            let [Some(minutes), Some(load_kw), Some(solar_kw), Some(wind_kw), grid_price_per_kwh, ref rest @ ..] =
                cells[..]
            else {
                bail!("line {line}: the interval, load, solar and wind must all be given");
            };
            let operation = match <[f32; 6]>::try_from(rest.iter().flatten().copied().collect::<Vec<f32>>()) {
                Ok(values) => Some(Operation::from(values)),
                Err(values) if values.is_empty() => None,
                Err(_) => {
                    bail!("line {line}: the six columns from diesel_kw to tank_kg must be all given or all empty")
                }
            };
            let [grid_available, flexible_load_kw] =
                later_columns.map(|column| column.map_or(Ok(None), |column| numbers.read(&table, time.row(), column)));
            let row = Row {
                start_s: time.start_s,
                length_s: (60.0 * minutes) as u32,
                load_kw,
                solar_kw,
                wind_kw,
                grid_price_per_kwh,
                operation,
                grid_available: grid_available?.map(|share| share as f32),
                flexible_load_kw: flexible_load_kw?.map(|kw| kw as f32),
            };
            if !row.is_sound() {
                bail!(
                    "line {line}: a power is negative, grid_available is not 0 to 1, or the interval is not 1 to 240 minutes"
                );
            }
            if rows.last().is_some_and(|last| last.start_s == row.start_s && *last != row) {
                bail!("line {line}: another row has the same time and other values");
            }
            rows.push(row);
        }
        Ok(rows)
    };
    read().with_context(|| path.display().to_string())
}
