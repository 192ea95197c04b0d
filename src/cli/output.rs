//! Results on standard output.

use crate::{
    math::round_to,
    plant::{
        Plant,
        physics::{Levels, Run, Totals},
    },
};
use anyhow::Result;
use serde_json::{Map, Value, json};
use std::io::{IsTerminal, Write};

/// Named figures in order.
pub type Record = Map<String, Value>;

pub fn record(value: Value) -> Record {
    match value {
        Value::Object(record) => record,
        _ => Record::new(),
    }
}

/// Unlike `println!`, this does not panic on a closed pipe.
pub fn print(text: impl std::fmt::Display) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

pub fn is_at_a_terminal() -> bool {
    std::io::stdin().is_terminal() && std::io::stderr().is_terminal()
}

/// On standard error, so that the result can still be piped.
pub fn ask(question: &str) -> Result<String> {
    eprint!("{question} ");
    let mut answer = String::new();
    anyhow::ensure!(std::io::stdin().read_line(&mut answer)? > 0, "there was no answer, so nothing is written");
    Ok(answer.trim().to_owned())
}

pub fn run_figures(plant: &Plant, run: &Run) -> Record {
    let mut figures = totals_figures(plant, &run.totals, run.levels);
    figures.insert("intervals".into(), run.intervals.len().into());
    figures
}

pub fn totals_figures(plant: &Plant, totals: &Totals, levels: Levels) -> Record {
    let round = |value: f64| round_to(value, 4);
    let mut figures = record(json!({
        "cost": round(totals.cost),
        "diesel_kwh": round(totals.diesel_kwh),
        "electrolyzer_kwh": round(totals.electrolyzer_kwh),
        "fuel_cell_kwh": round(totals.fuel_cell_kwh),
        "grid_kwh": round(totals.grid_kwh),
        "battery_discharge_kwh": round(totals.battery_discharge_kwh),
        "lost_load_kwh": round(totals.lost_load_kwh),
        "spilled_kwh": round(totals.spilled_kwh),
        "unmet_offtake_kg": round(totals.unmet_offtake_kg),
        "diesel_starts": totals.starts.diesel,
        "electrolyzer_starts": totals.starts.electrolyzer,
        "fuel_cell_starts": totals.starts.fuel_cell,
        "end_battery_kwh": round(levels.battery_kwh),
        "end_tank_kg": round(levels.tank_kg),
    }));
    if plant.counts_litres() {
        figures.insert("diesel_litres".into(), round(totals.diesel_litres).into());
    }
    figures.extend(levels.fuel_litres.map(|litres| ("end_fuel_litres".into(), round(litres).into())));
    if plant.flexible_loads().next().is_some() {
        let end_kwh = plant.flexible_loads().map(|(load, _)| levels.flexible_kwh[load.id]).sum();
        figures.extend(record(json!({
            "flexible_load_kwh": round(totals.flexible_load_kwh),
            "flexible_load_starts": totals.starts.flexible_load,
            "unmet_draw_kwh": round(totals.unmet_draw_kwh),
            "end_flexible_kwh": round(end_kwh),
        })));
    }
    if plant.gensets().count() > 1 {
        for genset in plant.gensets() {
            let own = totals.gensets.get(&genset.name).copied().unwrap_or_default();
            figures.insert(format!("diesel_{}_hours", genset.name), round(own.hours).into());
            figures.insert(format!("diesel_{}_starts", genset.name), own.starts.into());
        }
    }
    figures
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text.clone(),
        Value::Number(number) if number.is_f64() => {
            number.as_f64().map_or(String::new(), |x| format!("{x:.*}", if x.abs() < 1.0 && x != 0.0 { 3 } else { 2 }))
        }
        other => other.to_string(),
    }
}

/// Aligns columns: those in `left` to the left, the rest to the right.
pub fn aligned(rows: &[Vec<String>], left: impl Fn(usize) -> bool) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        let pad = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if left(column) { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
        };
        row.iter().zip(&widths).enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// One record, as JSON or as a column of names and values.
pub fn print_record(record: &Record, as_json: bool) -> Result<()> {
    if as_json {
        return print(serde_json::to_string(record)?);
    }
    let rows: Vec<Vec<String>> = record
        .iter()
        .map(|(name, value)| vec![name.replace('_', " ").replace(" kwh", ", kWh").replace(" kg", ", kg"), cell(value)])
        .collect();
    print(aligned(&rows, |column| column == 0))
}

/// Records with the same names, one to a row.
pub fn print_table(records: &[Record]) -> Result<()> {
    let Some(first) = records.first() else { return Ok(()) };
    let mut rows = vec![first.keys().cloned().collect()];
    rows.extend(records.iter().map(|record| record.values().map(cell).collect::<Vec<_>>()));
    print(aligned(&rows, |column| first.values().nth(column).is_some_and(Value::is_string)))
}

pub fn print_csv(records: &[Record]) -> Result<()> {
    let mut writer = csv::Writer::from_writer(std::io::stdout());
    if let Some(first) = records.first() {
        writer.write_record(first.keys())?;
    }
    let text = |value: &Value| {
        if value.is_null() { String::new() } else { value.as_str().map_or_else(|| value.to_string(), str::to_owned) }
    };
    records.iter().try_for_each(|record| writer.write_record(record.values().map(text)))?;
    Ok(writer.flush()?)
}
