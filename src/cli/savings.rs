//! `islet savings`.

use super::{
    inputs::{ConfigArg, ensure_a_week, note_a_start_by_hand, progress_bar, read_log},
    output::{aligned, print, record},
};
use crate::{
    backtest::{
        savings::{Bill, Case, Savings},
        thresholds::Thresholds,
    },
    math::round_to,
    plant::Plant,
    reading::ReadOptions,
    series::calendar::NEARLY_A_YEAR_DAYS,
    text,
};
use anyhow::{Result, ensure};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The logger's export
    #[arg(value_name = "FILE", required = true)]
    log: Vec<PathBuf>,
    /// The battery's level at which the genset starts today
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    start: f64,
    /// The level at which it stops
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    stop: f64,
    /// The level at which a fuel cell starts [default: 10 above --start]
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    fuel_cell_start: Option<f64>,
    /// The level above which an electrolyzer and flexible loads run
    #[arg(long, value_name = "PERCENT", value_parser = percent, default_value = "90")]
    surplus_start: f64,
    /// The level to which a grid charges the battery
    #[arg(long, value_name = "PERCENT", value_parser = percent, default_value = "100")]
    grid_charge: f64,
    /// Earlier data for islet to learn from; without it, islet starts as on a new site
    #[arg(long, value_name = "FILE")]
    history: Vec<PathBuf>,
    /// Print one JSON object instead
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

fn percent(text: &str) -> Result<f64, &'static str> {
    let number = text.trim_end_matches('%').trim().parse().ok();
    number.filter(|number| (1.0..=100.0).contains(number)).ok_or("it must be a percentage from 1 to 100, such as 30")
}

impl Args {
    fn fuel_cell_percent(&self) -> f64 {
        self.fuel_cell_start.unwrap_or(self.start + 10.0)
    }

    fn thresholds(&self) -> Thresholds {
        Thresholds {
            start_soc: self.start / 100.0,
            stop_soc: self.stop / 100.0,
            fuel_cell_soc: self.fuel_cell_percent() / 100.0,
            surplus_soc: self.surplus_start / 100.0,
            grid_soc: self.grid_charge / 100.0,
        }
    }

    /// Each level that this site has a use for.
    fn in_words(&self, plant: &Plant) -> String {
        let mut text = format!("starting the genset at {} % and stopping it at {} %", self.start, self.stop);
        if plant.fuel_cell().is_some() {
            text += &format!(",\nstarting the fuel cell at {} %", self.fuel_cell_percent());
        }
        if plant.units.iter().any(|unit| !unit.id.is_source()) {
            text += &format!(",\nusing spare power from {} %", self.surplus_start);
        }
        if plant.grid.is_some() {
            text += &format!(",\ncharging from the grid to {} %", self.grid_charge);
        }
        text
    }
}

fn check(args: &Args, plant: &Plant) -> Result<()> {
    let (name, battery) = (args.config.config.display(), &plant.battery);
    ensure!(plant.gensets().next().is_some(), "{name}: the site has no genset");
    ensure!(
        plant.ration.is_none(),
        "{name}: levels do not say what is done today when rationed fuel runs short; remove [fuel] to compare with fuel that is always there"
    );
    ensure!(args.start < args.stop, "--start must be below --stop");
    let (least, most) = (round_to(100.0 * battery.min_soc, 6), round_to(100.0 * battery.max_soc, 6));
    ensure!(
        args.start >= least && args.stop <= most,
        "{name}: the battery is used only from {least} to {most} %; widen battery.min_soc or max_soc to take in today's levels"
    );
    Ok(())
}

pub fn run(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let plant = &config.plant;
    check(&args, plant)?;
    note_a_start_by_hand(plant);
    let mut history = read_log(&args.history, &args.reading, plant)?.restored;
    let mut log = read_log(&args.log, &args.reading, plant)?;
    ensure_a_week(&args.log[0], &log.logged, plant)?;
    for sample in history.iter_mut().chain(&mut log.logged).chain(&mut log.restored) {
        sample.load_kw += plant.standby_kw();
    }
    let is_earlier = history.last().zip(log.logged.first()).is_none_or(|(last, first)| last.start_s < first.start_s);
    ensure!(is_earlier, "--history must end before the log begins, or islet would know the future");
    let case = Case {
        plant,
        tuning: &config.tuning,
        thresholds: args.thresholds(),
        history: &history,
        logged: &log.logged,
        restored: &log.restored,
    };
    let bar = progress_bar(case.sun_shares().len() * log.logged.len(), "running");
    let savings = case.savings(|| bar.inc(1));
    bar.finish_and_clear();
    let days = round_to(log.logged.len() as f64 * plant.interval_hours() / 24.0, 1);
    if args.json {
        let hidden_kwh = log.hidden.map_or(0.0, |hidden| hidden.hidden_kwh.round());
        let mut figures = record(
            json!({ "days": days, "start_percent": args.start, "stop_percent": args.stop, "hidden_solar_kwh": hidden_kwh }),
        );
        figures.extend(record(serde_json::to_value(&savings)?));
        return print(serde_json::to_string(&figures)?);
    }
    let seasons = if days < NEARLY_A_YEAR_DAYS { "\nOther seasons may differ widely." } else { "" };
    let rival = args.in_words(plant);
    print(format!(
        "In these {days:.0} days, against {rival},\n{}{seasons}\n\n{}",
        verdict(&savings, plant),
        table(&savings, plant)
    ))
}

fn verdict(&Savings { today, islet, least_saving, most_saving, .. }: &Savings, plant: &Plant) -> String {
    // As the table shows it.
    let saving = today.cost.round() - islet.cost.round();
    let money = |amount: f64| text::money(&plant.site.currency, amount);
    let range = format!("probably between {} and {}", money(least_saving), money(most_saving));
    if most_saving < 0.5 && least_saving > -0.5 {
        return "islet would have saved nothing.".into();
    }
    if least_saving < 0.5 {
        return format!("islet would have saved nothing that can be relied on: about {}, and {range}.", money(saving));
    }
    // Hydrogen that is kept counts against the bill, which may then be nothing.
    let share = match saving < today.cost {
        true => format!(", or {:.0} % of the bill", 100.0 * saving / today.cost),
        false => String::new(),
    };
    format!("islet would have saved about {}{share}, and {range}.", money(saving))
}

fn table(Savings { today, islet, .. }: &Savings, plant: &Plant) -> String {
    let mut rows = vec![["", "today", "islet", "saved"].map(str::to_owned).to_vec()];
    let mut add = |title: String, figure: &dyn Fn(&Bill) -> f64| {
        let (before, after) = (figure(today).round(), figure(islet).round());
        rows.push(
            [title].into_iter().chain([before, after, before - after].map(|own| format!("{}", own as i64))).collect(),
        );
    };
    if plant.counts_litres() {
        add(format!("fuel, {}", plant.site.fuel_unit.name()), &|bill| {
            bill.litres.unwrap_or(0.0) / plant.site.litres_per_fuel_unit()
        });
    }
    add("running hours".into(), &|bill| bill.running_hours);
    add("starts".into(), &|bill| bill.starts as f64);
    add(format!("bill, {}", plant.site.currency), &|bill| bill.cost);
    if today.lost_load_kwh.max(islet.lost_load_kwh) >= 0.5 {
        add("lost load, kWh".into(), &|bill| bill.lost_load_kwh);
    }
    aligned(&rows, |column| column == 0)
}
