//! `islet status`.

use super::{
    inputs::ConfigArg,
    output::{aligned, print},
    service::ask_running,
};
use crate::{
    control::appraisal::OUTLOOK_DAYS,
    daemon::socket::Request,
    series::calendar::{DAY_S, format_local, format_utc},
    text::{duration, money},
};
use anyhow::Result;
use jiff::tz::TimeZone;
use serde_json::Value;

/// Apart from 1, any other error, and 2, a mistake on the command line.
pub const ALARM_EXIT_CODE: u8 = 3;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Print what /api/status serves
    #[arg(long)]
    json: bool,
    /// Exit with 3 if any alarm stands; 1 still means that islet could not be asked
    #[arg(long)]
    check: bool,
}

#[derive(Debug)]
pub struct AlarmsStand;

impl std::fmt::Display for AlarmsStand {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("an alarm stands")
    }
}

impl std::error::Error for AlarmsStand {}

pub fn run(args: Args) -> Result<()> {
    let status: Value = ask_running(&args.config, &Request::Status)?;
    let shown = if args.json { status.to_string() } else { Sheet::of(&status) };
    let printed = print(shown);
    if args.check && !list(&status["alarms"]).is_empty() { Err(AlarmsStand.into()) } else { printed }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn figure(value: &Value, unit: &str) -> String {
    value.as_f64().map_or("unknown".into(), |value| format!("{value:.1} {unit}"))
}

fn percent(value: &Value) -> String {
    figure(&value.as_f64().map(|share| 100.0 * share).into(), "%")
}

/// Without a sign: `taking` words a power that flows in.
fn flow(kw: &Value, taking: &str) -> String {
    match kw.as_f64() {
        None => "power unknown".into(),
        Some(kw) if kw.abs() < 0.05 => "idle".into(),
        Some(kw) => format!("{} {:.1} kW", if kw < 0.0 { taking } else { "giving" }, kw.abs()),
    }
}

fn days(days: &Value) -> String {
    days.as_f64().map_or("unknown".into(), |days| duration(days * DAY_S as f64))
}

struct Sheet<'a> {
    status: &'a Value,
    zone: TimeZone,
    rows: Vec<Vec<String>>,
}

impl Sheet<'_> {
    fn of(status: &Value) -> String {
        let zone = TimeZone::get(text(&status["timezone"])).unwrap_or(TimeZone::UTC);
        let mut sheet = Sheet { status, zone, rows: Vec::new() };
        sheet.add_plant();
        sheet.add_weak_grid();
        sheet.add_stores();
        sheet.add_machines();
        sheet.add_outlook();
        sheet.add_periods();
        sheet.add_health();
        aligned(&sheet.rows, |_| true)
    }

    fn add(&mut self, name: &str, value: impl Into<String>) {
        self.rows.push(vec![name.into(), value.into()]);
    }

    fn add_plant(&mut self) {
        let status = self.status;
        if let Some(name) = status["site_name"].as_str() {
            self.add("site", name);
        }
        let mode = match status["shadow"] == true {
            true if status["by_hand"].is_object() => "advising, writing nothing",
            true => "shadow mode, writing nothing",
            false => "in control",
        };
        self.add("mode", format!("{mode}; policy {}; {}", text(&status["policy"]), self.local_of(&status["time"])));
        let metered = ["load", "solar", "wind"].into_iter().filter(|name| status[format!("has_{name}")] != false);
        let powers: Vec<String> =
            metered.map(|name| format!("{name} {}", figure(&status[format!("{name}_kw")], "kW"))).collect();
        self.add("power", powers.join(", "));
        if let Some(state) = status["grid_state"].as_str() {
            self.add("grid", format!("{state}, {}", flow(&status["grid_kw"], "taking")));
        }
        if let Some(count @ 1..) = status["lights"]["blackouts"].as_u64() {
            let now = if status["lights"]["is_dark"] == true { "OFF" } else { "on" };
            let dark = duration(status["lights"]["dark_seconds"].as_f64().unwrap_or(0.0));
            self.add("lights", format!("{now}; {count} blackout(s) so far, {dark} in all"));
        }
        let (battery, tank) = (&status["battery"], &status["tank"]);
        let doubt = battery["soc_doubt"]
            .as_f64()
            .map_or(String::new(), |doubt| format!(" by its voltage, give or take {:.0}", 100.0 * doubt));
        self.add(
            "battery",
            format!("{}{doubt}, {}", percent(&battery["soc"]), flow(&battery["power_kw"], "charging at")),
        );
        if tank.is_object() {
            self.add(
                "tank",
                format!("{}, reference {}", figure(&tank["kg"], "kg"), figure(&tank["reference_kg"], "kg")),
            );
        }
        self.add_hydrogen(tank);
        let at_load = status["autonomy_load_kw"].as_f64().map_or(String::new(), |kw| format!(" at {kw:.1} kW"));
        self.add("autonomy", days(&status["autonomy_days"]) + &at_load);
        self.add("learned from", days(&status["learning"]["history_days"]));
    }

    fn add_hydrogen(&mut self, tank: &Value) {
        for vessel in list(&tank["vessels"]) {
            let most = vessel["max_bar"].as_f64().map_or(String::new(), |bar| format!(" of at most {bar}"));
            let pressure = vessel["bar"].as_f64().map(|bar| format!("{bar:.1} bar{most}"));
            let temperature = vessel["celsius"].as_f64().map(|celsius| format!("{celsius:.0} °C"));
            let read: Vec<String> = pressure.into_iter().chain(temperature).collect();
            if !read.is_empty() {
                self.add("vessel", format!("{}: {}", text(&vessel["name"]), read.join(", ")));
            }
        }
        if tank["order_by_s"].is_i64() {
            let date = self.local(&tank["order_by_s"]).chars().take(10).collect::<String>();
            self.add("hydrogen", format!("enough for {}; order by {date}", days(&tank["days_left"])));
        }
        for interlock in list(&self.status["interlocks"]) {
            let state = if interlock["is_clear"] == true { "clear" } else { "BARS ITS MACHINES" };
            self.add("interlock", format!("{}: {state}", text(&interlock["name"])));
        }
    }

    fn local(&self, time_s: &Value) -> String {
        format_local(time_s.as_i64().unwrap_or(0), &self.zone)
    }

    fn local_of(&self, utc: &Value) -> String {
        text(utc).parse::<jiff::Timestamp>().map_or(String::new(), |time| format_local(time.as_second(), &self.zone))
    }

    fn add_weak_grid(&mut self) {
        let (status, cuts) = (self.status, &self.status["grid_cuts"]);
        if cuts.is_object() {
            self.add(
                "grid cuts",
                format!(
                    "lately {}, of {} on average",
                    figure(&cuts["per_day"], "a day"),
                    figure(&cuts["mean_hours"], "hours")
                ),
            );
        }
        for notice in list(&status["notices"]) {
            self.add(
                "expected",
                format!(
                    "a {} from {} to {}",
                    text(&notice["of"]),
                    self.local(&notice["from_s"]),
                    self.local(&notice["until_s"])
                ),
            );
        }
    }

    fn add_stores(&mut self) {
        for store in list(&self.status["stores"]) {
            let how = if store["is_measured"] == true { "" } else { " (reckoned)" };
            let (level, draw) = (percent(&store["level"]), figure(&store["kwh_per_day"], "kWh a day"));
            self.add("store", format!("{}: {level}{how}; people draw {draw}", text(&store["name"])));
        }
    }

    fn add_machines(&mut self) {
        let status = self.status;
        for machine in list(&status["machines"]) {
            let described = if ["diesel", "flexible_load"].contains(&text(&machine["machine"])) {
                list(&machine["units"])
            } else {
                std::slice::from_ref(machine)
            };
            for unit in described {
                let measured = unit["power_kw"].as_f64().map_or(String::new(), |kw| format!("; measured {kw:.1} kW"));
                self.add("machine", format!("{}{measured}", text(&unit["reason"])));
            }
            for module in list(&machine["units"]).iter().filter(|_| described.len() < list(&machine["units"]).len()) {
                let (hours, starts) = (figure(&module["run_hours"], "h"), &module["starts"]);
                self.add("  module", format!("{}; {hours}, {starts} starts", text(&module["reason"])));
            }
        }
        for sentence in list(&status["genset_times"]) {
            self.add(if status["shadow"] == true { "in control" } else { "genset" }, text(sentence));
        }
        for duty in list(&status["duties"]) {
            let booked = duty["booked"]
                .as_str()
                .map_or(String::new(), |_| format!(", booked for {}", self.local_of(&duty["booked"])));
            let state = if text(&duty["due"]) < text(&status["time"]) { "overdue since" } else { "due by" };
            self.add(
                "duty",
                format!(
                    "{} of {}: {state} {}{booked}",
                    text(&duty["duty"]).replace('_', " "),
                    text(&duty["subject"]),
                    self.local_of(&duty["due"])
                ),
            );
        }
        for order in list(&status["orders"]) {
            self.add("order", format!("{} By {}.", text(&order["text"]), text(&order["by"])));
        }
        for engine in list(&status["engines"]) {
            for service in list(&engine["services"]) {
                let left = service["hours_left"].as_f64().unwrap_or(0.0);
                let date = service["due_s"]
                    .as_i64()
                    .map_or(String::new(), |due_s| format!(", about {}", &format_local(due_s, &self.zone)[..10]));
                let due = if left > 0.0 { format!("in {left:.0} running hours{date}") } else { "due now".into() };
                self.add(
                    "service",
                    format!(
                        "{} of {}, at {}: {due}",
                        text(&service["part"]),
                        if status["engines"][1].is_null() { "the genset" } else { text(&engine["genset"]) },
                        figure(&engine["hours"], "hours")
                    ),
                );
            }
        }
        if status["totals"]["diesel_litres"].as_f64() > Some(0.0) {
            self.add("fuel burnt", self.fuel(&status["totals"]["diesel_litres"]));
        }
    }

    /// Its name, and the litres in one. A daemon of an earlier release tells neither.
    fn fuel_unit(&self) -> (String, f64) {
        let unit = &self.status["fuel_unit"];
        (unit["name"].as_str().unwrap_or("litres").into(), unit["litres"].as_f64().unwrap_or(1.0))
    }

    fn fuel(&self, litres: &Value) -> String {
        let (unit, litres_in_one) = self.fuel_unit();
        figure(&litres.as_f64().map(|litres| litres / litres_in_one).into(), &unit)
    }

    fn add_outlook(&mut self) {
        let (unit, litres_in_one) = self.fuel_unit();
        let amount = |litres: &Value| litres.as_f64().unwrap_or(0.0) / litres_in_one;
        let (status, outlook, fuel) = (self.status, &self.status["advice"]["outlook"], &self.status["fuel"]);
        if let Some(years) = outlook["years"].as_u64() {
            let both = |key: &str, unit: &str| {
                let [likely, worst] = ["likely", "worst"].map(|case| outlook[case][key].as_f64().unwrap_or(0.0));
                format!("{likely:.0} {unit}, at worst {worst:.0}")
            };
            let from = &format_local(outlook["from_s"].as_i64().unwrap_or(0), &self.zone)[..10];
            self.add(
                "next 90 days",
                format!(
                    "from {from}, by {years} recorded year(s); about one year in {} is worse than their worst",
                    years + 1
                ),
            );
            if status["tank"].is_object() {
                self.add("", format!("the tank's lowest: {}", both("lowest_tank_kg", "kg")));
            }
            let diesel = if status["counts_litres"] == true {
                let [likely, worst] = ["likely", "worst"].map(|case| amount(&outlook[case]["diesel_litres"]));
                format!("{likely:.0} {unit}, at worst {worst:.0}")
            } else {
                both("diesel_kwh", "kWh")
            };
            if list(&status["machines"]).iter().any(|machine| machine["machine"] == "diesel") {
                self.add("", format!("{}: {diesel}", status["fuel_unit"]["fuel"].as_str().unwrap_or("diesel")));
            }
            self.add("", format!("load at risk: {}", both("lost_load_kwh", "kWh")));
            if !list(&status["stores"]).is_empty() {
                self.add("", format!("flexible loads short of: {}", both("unmet_draw_kwh", "kWh")));
            }
        }
        if fuel.is_object() {
            let ration = &fuel["ration"];
            let advice = match fuel["order_by_s"].as_i64() {
                _ if ration.is_object() => format!(
                    "; about {:.0} are needed until the delivery of {}",
                    amount(&ration["reference_litres"]),
                    &self.local(&ration["due_s"])[..10]
                ),
                Some(time_s) if format_utc(time_s).as_str() <= text(&status["time"]) => "; order now".into(),
                Some(time_s) => format!("; order by {}", &format_local(time_s, &self.zone)[..10]),
                None if outlook.is_object() && status["counts_litres"] == true => {
                    "; enough for the next 90 days".into()
                }
                None => String::new(),
            };
            let about = if fuel["is_measured"] == false { "about " } else { "" };
            let lasts = match fuel["days_left"].as_f64() {
                Some(..1.0) => ", less than a day's".into(),
                Some(left) if left < OUTLOOK_DAYS as f64 => format!(", about {left:.0} days'"),
                _ => String::new(),
            };
            self.add("fuel", format!("{about}{:.0} {unit}{lasts}{advice}", amount(&fuel["litres"])));
        } else if status["awaits_refuel"] == true {
            self.add("fuel", "unknown until `islet refuel` says what is in the tank");
        }
    }

    fn add_periods(&mut self) {
        let (status, currency) = (self.status, text(&self.status["currency"]));
        for period in list(&status["advice"]["periods"]) {
            let litres = if status["counts_litres"] == true {
                format!("{}, ", self.fuel(&period["diesel_litres"]))
            } else {
                String::new()
            };
            let saving = period["saving"].as_f64().map_or(String::new(), |saving| {
                let amount = money(currency, saving);
                let since = if period["compared_days"] == period["measured_days"] {
                    String::new()
                } else {
                    format!(" in the {} since the mode changed", days(&period["compared_days"]))
                };
                match status["advice"]["is_for_shadow"] == true {
                    true => format!("; islet would have saved about {amount}{since}"),
                    false => format!("; saved about {amount} against starting at fixed battery levels{since}"),
                }
            });
            let (share, cost) = (percent(&period["renewable_share"]), period["cost"].as_f64().unwrap_or(0.0));
            let until = period["until_s"].as_i64().map(|_| format!(" up to {}", self.local(&period["until_s"])));
            let measured = days(&period["measured_days"]) + &until.unwrap_or_default();
            self.add(
                &format!("last {}", text(&period["period"])),
                format!(
                    "{share} renewable, {litres}{} genset start(s), {currency}{cost:.0} in {measured}{saving}",
                    period["diesel_starts"]
                ),
            );
        }
    }

    fn add_health(&mut self) {
        let (status, devices) = (self.status, list(&self.status["devices"]));
        self.add(
            "devices",
            format!("{} of {} answering", devices.iter().filter(|device| device["up"] == true).count(), devices.len()),
        );
        for finding in list(&status["findings"]) {
            self.add("found", text(&finding["sentence"]));
        }
        for alarm in list(&status["alarms"]) {
            self.add("ALARM", ["kind", "subject", "detail"].map(|part| text(&alarm[part])).join(": "));
        }
        let events = list(&status["events"]).iter().rev();
        let mut routine_seen = 0;
        let is_shown = |event: &&Value| {
            routine_seen += usize::from(event["is_routine"] == true);
            event["is_routine"] != true || routine_seen <= 2
        };
        for event in events.filter(is_shown).take(6) {
            self.add("event", format!("{} {}", self.local(&event["time_s"]), text(&event["text"])));
        }
    }
}
