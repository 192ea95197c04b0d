//! One self-contained page that sets a run beside the rule and the optimum.

use super::{
    comparison::{Contender, gap_percent, renewable_share_of, unmeetable_share},
    plot::{Line, figure},
    replay::{Replay, Sight, replay},
};
use crate::{
    control::{
        dispatch::{Controller, Policy, Tuning},
        oco::Solver,
    },
    math::share_of,
    planning::optimum,
    plant::{
        Plant,
        physics::{Interval, Run},
    },
    series::{Sample, calendar::format_utc},
};
use anyhow::{Context, Result};
use std::{fmt::Write, path::Path};

const HEAD: &str = "<!doctype html><html lang='en'><meta charset='utf-8'><meta name='viewport' content='width=device-width, initial-scale=1'>\
<link rel='icon' href='data:,'><style>\
:root{color-scheme:light dark}body{font:15px/1.45 system-ui,sans-serif;max-width:920px;margin:auto;padding:16px}h2{font-size:16px;margin:28px 0 4px}\
table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}th,td{padding:6px;text-align:right;border-bottom:1px solid #8884}\
th:first-child{text-align:left}text{font-size:12px;fill:currentColor}.legend{display:flex;flex-wrap:wrap;gap:2px 16px;margin:0}\
i{display:inline-block;width:10px;height:10px;margin-right:5px}</style>";
const COLOURS: [&str; 3] = ["#139c84", "#c9702d", "#7d8791"];

/// `title` is markup.
pub fn head(title: &str) -> String {
    format!("{HEAD}<title>{title}</title>")
}

pub fn escaped(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_alphanumeric() || " ,.".contains(c) { c.to_string() } else { format!("&#{};", u32::from(c)) })
        .collect()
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
    let rule = replay(rule, None, actual, sight, || ()).run;
    let optimum = optimum::solve_ending_at(plant, actual, result.run.levels).run;
    // The search for the best schedule is not exact, and the policy's own is one that ends right.
    let optimum = if optimum.totals.cost <= result.run.totals.cost { &optimum } else { &result.run };
    let runs = [(tuning.policy.key(), &result.run), ("rule", &rule), ("optimum", optimum)];
    let contenders = runs.map(|(name, run)| Contender::new(name, run, plant, actual));
    let times_s: Vec<i64> = actual.iter().map(|sample| sample.start_s).collect();

    let (first, last) = (format_utc(times_s[0]), format_utc(times_s[times_s.len() - 1]));
    let mut html = format!(
        "{}<h1>islet backtest</h1>{}<p>{} intervals of {} minutes, from {} to {}.</p>",
        head("islet backtest"),
        verdict(plant, actual, &contenders),
        actual.len(),
        plant.site.interval_minutes,
        &first[..10],
        &last[..10]
    );
    write_table(&mut html, plant, actual, &contenders)?;
    html += "<p>The optimum knows the future, and ends with as much in its slow stores as the policy.";
    if plant.tank.capacity_kg > 0.0 {
        html +=
            " The rule ends with another amount, so the second row counts that difference at the least it could cost.";
    }
    html += " The gap is to a lower bound that ignores starts and minimum loads.</p>";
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
    // A plot would blow up what the table rounds to nothing.
    if contenders.iter().any(|contender| contender.run.totals.lost_load_kwh >= 0.05) {
        let lines = each_run(&|run| summed(run, |interval| interval.flows.lost_load_kw));
        figure(&mut html, "Lost load so far, kWh", &times_s, &lines)?;
    }
    write_hardest_week(&mut html, plant, actual, &result.run)?;
    std::fs::write(path, html + "</html>\n").with_context(|| format!("cannot write {}", path.display()))
}

/// The saving in one sentence, and a warning if no controller could meet the load.
fn verdict(plant: &Plant, actual: &[Sample], [policy, rule, optimum]: &[Contender; 3]) -> String {
    let (currency, days) = (escaped(&plant.site.currency), actual.len() as f64 * plant.interval_hours() / 24.0);
    let (cost, rule_cost) = (policy.run.totals.cost, rule.cost_ending_like(policy));
    let percent = 100.0 * share_of((rule_cost - cost).abs(), rule_cost);
    let comparison = match rule_cost - cost {
        saving if saving >= 0.5 => {
            format!("saves {currency}{saving:.0}, or {percent:.0} %, against the threshold rule")
        }
        saving if saving <= -0.5 => {
            format!("costs {currency}{:.0}, or {percent:.0} %, more than the threshold rule", -saving)
        }
        _ => "costs the same as the threshold rule".into(),
    };
    let too_small = unmeetable_share(plant, actual, optimum.run).map_or(String::new(), |share| {
        format!("<p><b>The plant is too small for its load:</b> even with perfect foresight, {:.1} % of the load is lost.</p>", 100.0 * share)
    });
    format!("<p><b>Over these {days:.0} days, islet {comparison}.</b></p>{too_small}")
}

fn write_table(html: &mut String, plant: &Plant, actual: &[Sample], contenders: &[Contender; 3]) -> std::fmt::Result {
    let (currency, has_tank) = (escaped(&plant.site.currency), plant.tank.capacity_kg > 0.0);
    html.write_str("<table>")?;
    let mut row = |title: &str, cell: &dyn Fn(&Contender) -> String| {
        write!(
            html,
            "<tr><th>{title}</th>{}</tr>",
            contenders.iter().map(|one| format!("<td>{}</td>", cell(one))).collect::<String>()
        )
    };
    row("", &|one| format!("<b>{}</b>", one.name))?;
    row(&format!("Cost, {currency}"), &|one| format!("{:.0}", one.run.totals.cost))?;
    if has_tank {
        row(&format!("Cost with the same hydrogen left, {currency}"), &|one| {
            format!("{:.0}", one.cost_ending_like(&contenders[0]))
        })?;
    }
    row("Gap to perfect foresight, %", &|one| {
        gap_percent(one.run.totals.cost, one.bound).map_or("-".into(), |gap| format!("{gap:.1}"))
    })?;
    row("Renewable share, %", &|one| format!("{:.1}", 100.0 * renewable_share_of(plant, actual, one.run)))?;
    row("Diesel energy, kWh", &|one| format!("{:.0}", one.run.totals.diesel_kwh))?;
    if plant.counts_litres() {
        let title = if plant.site.fuel == crate::plant::FuelKind::Diesel { "Diesel fuel" } else { "Fuel" };
        let burnt = |litres: f64| format!("{:.0}", litres / plant.site.litres_per_fuel_unit());
        row(&format!("{title}, {}", plant.site.fuel_unit.name()), &|one| burnt(one.run.totals.diesel_litres))?;
    }
    row("Diesel starts", &|one| one.run.totals.starts.diesel.to_string())?;
    if plant.flexible_loads().next().is_some() {
        row("Flexible loads, kWh", &|one| format!("{:.0}", one.run.totals.flexible_load_kwh))?;
        row("Unmet draw, kWh", &|one| format!("{:.1}", one.run.totals.unmet_draw_kwh))?;
    }
    row("Lost load, kWh", &|one| format!("{:.1}", one.run.totals.lost_load_kwh))?;
    if has_tank {
        row("Hydrogen at the end, kg", &|one| format!("{:.1}", one.run.levels.tank_kg))?;
    }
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
    let mut lines = vec![
        Line { name: "net load", colour: "#7d8791", values: samples.iter().map(Sample::net_load_kw).collect() },
        flow("diesel", "#a5522d", |interval| interval.flows.delivered.diesel_kw()),
        flow("fuel cell", "#139c84", |interval| interval.flows.delivered.fuel_cell_kw()),
        flow("electrolyzer", "#8462c9", |interval| -interval.flows.delivered.electrolyzer_kw()),
        flow("battery", "#9bc53d", |interval| interval.flows.battery_kw),
    ];
    if plant.flexible_loads().next().is_some() {
        lines.push(flow("flexible loads", "#3d8fc5", |interval| -interval.flows.delivered.flexible_kw()));
    }
    figure(html, "The hardest week, kW", &samples.iter().map(|sample| sample.start_s).collect::<Vec<_>>(), &lines)
}
