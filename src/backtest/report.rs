//! One self-contained page that sets a run beside the rule and the optimum.

use super::{
    plot::{Line, figure},
    replay::{Replay, Sight, replay},
};
use crate::{
    control::{
        dispatch::{Controller, Policy, Tuning},
        oco::Solver,
    },
    planning::optimal,
    plant::{
        Plant,
        physics::{Interval, Run},
    },
    series::{Sample, calendar::format_utc},
};
use anyhow::{Context, Result};
use std::{fmt::Write, path::Path};

const HEAD: &str = "<!doctype html><html lang='en'><meta charset='utf-8'><meta name='viewport' content='width=device-width, initial-scale=1'>\
<title>islet backtest</title><link rel='icon' href='data:,'><style>\
:root{color-scheme:light dark}body{font:15px/1.45 system-ui,sans-serif;max-width:920px;margin:auto;padding:16px}h2{font-size:16px;margin:28px 0 4px}\
table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}th,td{padding:6px;text-align:right;border-bottom:1px solid #8884}\
th:first-child{text-align:left}text{font-size:12px;fill:currentColor}.legend{display:flex;flex-wrap:wrap;gap:2px 16px;margin:0}\
i{display:inline-block;width:10px;height:10px;margin-right:5px}</style>";
const COLOURS: [&str; 3] = ["#139c84", "#c9702d", "#7d8791"];

fn escaped(text: &str) -> String {
    text.chars().map(|c| if c.is_alphanumeric() { c.to_string() } else { format!("&#{};", u32::from(c)) }).collect()
}

pub fn write(
    path: &Path,
    plant: &Plant,
    tuning: &Tuning,
    history: &[Sample],
    actual: &[Sample],
    sight: Sight,
    result: &Replay,
) -> Result<()> {
    let mut rule = Controller::new(plant.clone(), Tuning { policy: Policy::Rule, ..tuning.clone() }, Solver::Direct);
    rule.recall(history);
    let (rule, optimum) = (replay(rule, None, actual, sight, || ()).run, optimal::solve(plant, actual).run);
    let runs = [(tuning.policy.key(), &result.run), ("rule", &rule), ("optimum", &optimum)];
    let times_s: Vec<i64> = actual.iter().map(|sample| sample.start_s).collect();

    let (first, last) = (format_utc(times_s[0]), format_utc(times_s[times_s.len() - 1]));
    let mut html = format!(
        "{HEAD}<h1>islet backtest</h1><p>{} intervals of {} minutes, from {} to {}.</p>",
        actual.len(),
        plant.site.interval_minutes,
        &first[..10],
        &last[..10]
    );
    write_table(&mut html, plant, actual, &runs)?;
    html += "<p>The optimum knows the future, and ends both stores as full as they began. A policy that ends with less hydrogen has spent savings, \
             so each gap is measured against the least that a run ending with the same hydrogen could cost.</p>";
    let each_run = |value: &dyn Fn(&Run) -> Vec<f64>| {
        runs.iter()
            .zip(COLOURS)
            .map(|(&(name, run), colour)| Line { name, colour, values: value(run) })
            .collect::<Vec<_>>()
    };
    let summed = |run: &Run, kw: fn(&Interval) -> f64| {
        let mut total_kwh = 0.0;
        run.intervals
            .iter()
            .map(|interval| {
                total_kwh += kw(interval) * plant.interval_hours();
                total_kwh
            })
            .collect()
    };
    if plant.tank.capacity_kg > 0.0 {
        let mut lines = each_run(&|run| run.intervals.iter().map(|interval| interval.levels.tank_kg).collect());
        lines.push(Line {
            name: "reference",
            colour: "#8462c9",
            values: result.decisions.iter().map(|decision| decision.reference_kg.unwrap_or(f64::NAN)).collect(),
        });
        figure(&mut html, "Hydrogen in the tank, kg", &times_s, &lines)?;
    }
    figure(
        &mut html,
        "Diesel energy so far, kWh",
        &times_s,
        &each_run(&|run| summed(run, |interval| interval.flows.delivered.diesel_kw())),
    )?;
    figure(
        &mut html,
        "Lost load so far, kWh",
        &times_s,
        &each_run(&|run| summed(run, |interval| interval.flows.lost_load_kw)),
    )?;
    write_hardest_week(&mut html, plant, actual, &result.run)?;
    std::fs::write(path, html + "</html>\n").with_context(|| format!("cannot write {}", path.display()))
}

fn write_table(html: &mut String, plant: &Plant, actual: &[Sample], runs: &[(&str, &Run)]) -> std::fmt::Result {
    let gap = |run: &Run| match optimal::bound_ending_at(plant, actual, run.levels.tank_kg) {
        bound if bound > 0.0 => format!("{:.1}", 100.0 * (run.totals.cost / bound - 1.0)),
        _ => "-".into(),
    };
    let mut row = |title: &str, cell: &dyn Fn(&str, &Run) -> String| {
        write!(
            html,
            "{}<tr><th>{title}</th>{}</tr>",
            if title.is_empty() { "<table>" } else { "" },
            runs.iter().map(|(name, run)| format!("<td>{}</td>", cell(name, run))).collect::<String>()
        )
    };
    row("", &|name, _| format!("<b>{name}</b>"))?;
    row(&format!("Cost, {}", escaped(&plant.site.currency)), &|_, run| format!("{:.0}", run.totals.cost))?;
    row("Gap to perfect foresight, %", &|_, run| gap(run))?;
    row("Diesel energy, kWh", &|_, run| format!("{:.0}", run.totals.diesel_kwh))?;
    if plant.counts_litres() {
        row("Diesel fuel, litres", &|_, run| format!("{:.0}", run.totals.diesel_litres))?;
    }
    row("Diesel starts", &|_, run| run.totals.starts.diesel.to_string())?;
    row("Lost load, kWh", &|_, run| format!("{:.1}", run.totals.lost_load_kwh))?;
    row("Hydrogen at the end, kg", &|_, run| format!("{:.1}", run.levels.tank_kg))?;
    html.write_str("</table>")
}

fn write_hardest_week(html: &mut String, plant: &Plant, actual: &[Sample], run: &Run) -> std::fmt::Result {
    let (per_day, rows) =
        ((24.0 / plant.interval_hours()) as usize, ((168.0 / plant.interval_hours()) as usize).min(actual.len()));
    let need = |from: &usize| actual[*from..from + rows].iter().map(Sample::net_load_kw).sum::<f64>();
    let from = (0..=actual.len() - rows).step_by(per_day).max_by(|a, b| need(a).total_cmp(&need(b))).unwrap_or(0);
    let (samples, intervals) = (&actual[from..from + rows], &run.intervals[from..from + rows]);
    let flow =
        |name, colour, kw: fn(&Interval) -> f64| Line { name, colour, values: intervals.iter().map(kw).collect() };
    let lines = [
        Line { name: "net load", colour: "#7d8791", values: samples.iter().map(Sample::net_load_kw).collect() },
        flow("diesel", "#a5522d", |interval| interval.flows.delivered.diesel_kw()),
        flow("fuel cell", "#139c84", |interval| interval.flows.delivered.fuel_cell_kw()),
        flow("electrolyzer", "#8462c9", |interval| -interval.flows.delivered.electrolyzer_kw()),
        flow("battery", "#9bc53d", |interval| interval.flows.battery_kw),
    ];
    figure(html, "The hardest week, kW", &samples.iter().map(|sample| sample.start_s).collect::<Vec<_>>(), &lines)
}
