//! Everything in a new configuration but its devices.

use super::{
    Outline, Site,
    devices::{Entry, flexible_load_names, genset_names},
    share,
};
use crate::{
    devices::Role,
    series::calendar::{DAY_S, date},
};
use anyhow::Result;
use std::fmt::Write;

/// Lead-acid is charged in no less than five hours.
const LEAD_ACID_KW_PER_KWH: f64 = 0.2;
/// A start wears a small engine and its starter about as much as a larger one.
const LEAST_START_DOLLARS: f64 = 1.0;

const DUTIES: &str = "
# Each of these is off unless it is set. Hours are in site.timezone.
[duties]
# quiet_hours = [{ from = \"22:00\", to = \"06:30\" }]
# exercise_every_days = 14
";

const ELECTROLYZER_CARE: &str = "min_run_minutes = 15
min_rest_minutes = 5
starts_per_day = 5 # for each module; ask its maker
";

const INTERLOCK: &str = "
# A second line behind the wired safety system. docs/hydrogen.md explains it.
# [[device]]
# name = \"gas detector\"
# role = \"interlock\"
# profile = \"waveshare-interlock\"
# channel = 1
# tcp = \"192.0.2.40\"
";

const HYBRID_SUPERVISION: &str = "
[guard]
reserve_seconds = 420 # the inverter takes minutes to start a genset and accept it

[safe_state]
diesel = \"off\" # when islet stops, the inverter's own start takes over
";

/// `given` is the outline without the site's guesses.
pub fn write(outline: &Outline, given: &Outline, entries: &[Entry]) -> Result<String> {
    let mut text = String::from(
        "# Values marked CHECK are guesses that matter. The others suit most sites.\n# docs/configuration.md lists every key.\n\n[site]\n",
    );
    let word = |key: &str, given: &Option<String>, example: &str| match given {
        Some(text) => format!("{key} = {}\n", toml::Value::from(text.as_str())),
        None => format!("# {key} = \"{example}\"\n"),
    };
    text += &word("name", &outline.name, "North cabin");
    text += &word("timezone", &outline.timezone, "Europe/Oslo");
    text += &word("currency", &outline.currency, "$");
    let cost = |dollars: f64| outline.in_own_money(dollars);
    writeln!(
        text,
        "lost_load_cost_per_kwh = {:?} # what an unserved kWh costs; this sets how much is held in reserve",
        cost(5.0)
    )?;
    text += &outline.fuel.site_lines();
    if let Some(size) = outline.fuel.tank_line().filter(|_| !entries.iter().any(|entry| entry.has_key("fuel_tank_"))) {
        writeln!(text, "{size} # no gauge is read, so run `islet refuel` whenever it is filled")?;
    }
    let rating = |key: &str, of: fn(&Outline) -> Option<f64>| {
        let mark = if of(given).is_none() { " # CHECK" } else { "" };
        of(outline).map_or(String::new(), |value| format!("{key} = {value}{mark}\n"))
    };
    text += &rating("peak_load_kw", |outline| outline.peak_load_kw);
    text += &rating("solar_kw", |outline| outline.solar_kw);
    text += &rating("wind_kw", |outline| outline.wind_kw);
    text += &format!("\n[battery]\n{}", rating("capacity_kwh", |outline| outline.battery_kwh));
    if outline.is_lead_acid() {
        text += &lead_acid(outline);
    } else {
        text += &rating("max_charge_kw", |outline| outline.battery_kw);
        writeln!(text, "discharge_cost_per_kwh = {} # wear", cost(0.03))?;
        text += match outline.site.is_some_and(Site::is_hybrid) {
            true => {
                "min_soc = 0.25 # CHECK: keep it above the level at which the inverter starts the genset by itself\n"
            }
            false => "min_soc = 0.15 # CHECK: keep it above the level at which the inverter shuts down\n",
        };
        text += if outline.battery_chemistry.is_some() { "chemistry = \"lithium_iron\"\n" } else { "" };
    }
    text += &rating("max_discharge_kw", |outline| outline.battery_kw);
    if let Some(volts) = outline.battery_volts {
        writeln!(text, "nominal_volts = {volts}")?;
    }
    if outline.tank_kg.is_some() {
        text += &format!("\n[tank]\n{}", rating("capacity_kg", |outline| outline.tank_kg));
        text += "min_soc = 0.1 # CHECK: the fuel cell needs some pressure\n";
    }
    if let Some(kw) = outline.electrolyzer_kw {
        text += &format!("\n[electrolyzer]\n{}", rating("max_kw", |outline| outline.electrolyzer_kw));
        let least = least_share(entries, Role::Electrolyzer, 0.2);
        writeln!(text, "min_kw = {} # CHECK: the minimum load of one module", share(kw, least))?;
        text += "efficiency = 0.6 # CHECK: on the lower heating value; `islet curve` makes a curve from a datasheet\n";
        writeln!(
            text,
            "start_cost = {}\ncost_per_hour = {} # wear, of all modules",
            cost(0.05 * kw),
            cost(0.005 * kw)
        )?;
        text += ELECTROLYZER_CARE;
        writeln!(text, "# standby_kw = {} # measure what all modules draw while they rest", share(kw, 0.02))?;
    }
    if let Some(kw) = outline.fuel_cell_kw {
        text += &format!("\n[fuel_cell]\n{}", rating("max_kw", |outline| outline.fuel_cell_kw));
        let least_kw = share(kw, least_share(entries, Role::FuelCell, 0.1)).min(kw);
        writeln!(text, "min_kw = {least_kw} # CHECK; equal to max_kw if it is only on or off")?;
        writeln!(text, "efficiency = 0.45 # CHECK: on the higher heating value\ncost_per_kwh = {} # wear", cost(0.03))?;
        writeln!(text, "start_cost = {}", cost(0.01 * kw))?;
        text += "min_run_minutes = 15\nmin_rest_minutes = 5\n";
    }
    for (name, &kw) in genset_names(outline).iter().zip(&outline.diesel_kw) {
        text += &genset(outline, name, kw, entries)?;
    }
    if let Some(days) = outline.delivery_every_days {
        let next_s = jiff::Timestamp::now().as_second() + i64::from(days) * DAY_S;
        writeln!(text, "\n[fuel]\nnext_delivery = \"{}\" # CHECK\ndelivery_every_days = {days}", date(next_s))?;
    }
    if let Some(kw) = outline.grid_kw {
        writeln!(
            text,
            "\n[grid]\nmax_import_kw = {kw}\nprice_per_kwh = {} # CHECK; or a tariff by the hour",
            cost(0.25)
        )?;
    }
    for (name, &kw) in flexible_load_names(outline).iter().zip(&outline.flexible_load_kw) {
        text += &flexible_load(outline, name, kw)?;
    }
    if inverter_starts_genset(outline) {
        text += HYBRID_SUPERVISION;
    }
    if outline.tank_kg.is_some() {
        text += INTERLOCK;
    }
    text += DUTIES;
    text += match outline.is_lead_acid() {
        true => "full_charge_every_days = 7 # lead-acid sulphates without it\n",
        false => "# full_charge_every_days = 14\n",
    };
    text += &prices(outline);
    text += "\n[daemon]\n";
    if !outline.started_by_hand {
        text +=
            "shadow = true # watch and decide, but write to no device; set to false and save to hand over control\n";
    }
    text += match outline.site {
        Some(Site::Sma) => "poll_seconds = 10 # SMA asks for no more\n",
        Some(Site::Growatt) => "poll_seconds = 10 # it needs almost a second between requests\n",
        Some(Site::Deye | Site::DeyeThreePhase | Site::Srne | Site::Village) => {
            "poll_seconds = 2 # for a line at 9600 baud\n"
        }
        Some(Site::Victron | Site::VictronMqtt | Site::SolarAssistant) | None => "",
    };
    Ok(text + "listen = \"127.0.0.1:9808\"\nstate_dir = \"/var/lib/islet\"\n")
}

fn lead_acid(outline: &Outline) -> String {
    let charge_kw =
        share(outline.battery_kwh.unwrap_or(0.0), LEAD_ACID_KW_PER_KWH).min(outline.battery_kw.unwrap_or(0.0));
    format!(
        "chemistry = \"lead_acid\"
max_charge_kw = {charge_kw} # CHECK: the charger's amperes times the volts
charge_efficiency = 0.85
self_discharge_per_month = 0.05
discharge_cost_per_kwh = {} # wear
min_soc = 0.5 # deeper cycles shorten its life
",
        outline.in_own_money(0.1)
    )
}

fn flexible_load(outline: &Outline, name: &str, kw: f64) -> Result<String> {
    let mut text = format!("\n[[flexible_load]]\nname = \"{name}\" # that of its [[device]]\nmax_kw = {kw}\n");
    writeln!(text, "min_kw = {kw} # CHECK: less than max_kw if its power can be set")?;
    writeln!(text, "store_kwh = {} # CHECK: what it uses to fill its tank from empty", share(kw, 8.0))?;
    writeln!(text, "kwh_per_day = {} # a first guess of what it must use in a day", share(kw, 4.0))?;
    writeln!(
        text,
        "unmet_cost_per_kwh = {:?} # what it costs that its tank is empty, for each kWh not used",
        outline.in_own_money(2.0)
    )?;
    writeln!(text, "start_cost = {} # wear", outline.in_own_money(0.02 * kw))?;
    text +=
        "min_run_minutes = 45\nmin_rest_minutes = 30\nin_load_meter = false # CHECK: true if the load meter sees it\n";
    Ok(text)
}

fn inverter_starts_genset(outline: &Outline) -> bool {
    outline.site.is_some_and(Site::is_hybrid)
        && !outline.diesel_kw.is_empty()
        && !outline.names_a_profile_for(Role::Diesel)
}

fn takes_setpoint(entry: &Entry) -> bool {
    entry.loaded.as_ref().is_some_and(|profile| profile.takes_setpoint())
}

/// One module's minimum load, as a share of the stack's rating.
fn least_share(entries: &[Entry], role: Role, usual: f64) -> f64 {
    let modules: Vec<&Entry> = entries.iter().filter(|entry| entry.role == role && entry.part_of.is_none()).collect();
    let of_one = match modules.first() {
        Some(module) if module.profile == "enapter-el" => 0.6,
        Some(module) if !takes_setpoint(module) => 1.0,
        _ => usual,
    };
    of_one / modules.len().max(1) as f64
}

fn genset(outline: &Outline, name: &str, kw: f64, entries: &[Entry]) -> Result<String> {
    let mut text = match outline.diesel_kw.len() {
        1 => "\n[diesel]\n".to_owned(),
        _ => format!("\n[[diesel]]\nname = \"{name}\" # that of its [[device]]\n"),
    };
    writeln!(
        text,
        "# [kW, {} an hour], from the minimum load to the rating, as in the datasheet.",
        outline.fuel.unit_name()
    )?;
    writeln!(text, "fuel_curve = {:?} # CHECK\n{}", outline.fuel.curve(kw), outline.fuel.price_line())?;
    writeln!(text, "cost_per_hour = {} # upkeep", outline.in_own_money(0.02 * kw))?;
    writeln!(
        text,
        "start_cost = {}\nmin_run_minutes = 30\nmin_rest_minutes = 10",
        outline.in_own_money((0.04 * kw).max(LEAST_START_DOLLARS))
    )?;
    if outline.started_by_hand {
        text += "started_by_hand = true # islet then writes to no device; docs/messages.md says how its advice reaches you\n";
    }
    text += "oil_every_hours = 200 # as in the engine's manual\nfilters_every_hours = 400\n";
    if entries.iter().any(|entry| entry.name == name && takes_setpoint(entry)) {
        writeln!(
            text,
            "# fixed_kw = {} # if it takes no setpoint: the most that the inverter draws from it",
            share(kw, 0.8)
        )?;
    } else {
        writeln!(
            text,
            "fixed_kw = {} # CHECK: it takes no setpoint; the most that the inverter draws from it",
            share(kw, 0.8)
        )?;
    }
    if outline.site.is_some() && !outline.names_a_profile_for(Role::Diesel) {
        text += "warm_up_seconds = 0 # its own controller warms and cools it\ncool_down_seconds = 0\n";
    }
    if inverter_starts_genset(outline) {
        text += "start_timeout_seconds = 300\n";
    }
    Ok(text)
}

/// For `islet size`, as comments. The figures are rough ones for small sites.
fn prices(outline: &Outline) -> String {
    let mut text = "\n# To find what would pay to add, uncomment this with your own prices, and run `islet size`; see docs/sizing.md.\n\
                    # [prices]\n# years = 20\n# discount_percent = 5\n# most_lost_load_percent = 0.1\n"
        .to_owned();
    let parts = [
        ("battery", outline.battery_kwh, 400.0, "life_years = 15, life_cycles = 4000", "kWh"),
        ("solar", outline.solar_kw, 1000.0, "life_years = 25", "kW"),
        ("wind", outline.wind_kw, 5000.0, "life_years = 20", "kW"),
    ];
    for (part, size, dollars, life, unit) in parts {
        if let Some(size) = size.filter(|&size| size > 0.0) {
            let (price, most) = (outline.in_own_money(dollars), share(size, 3.0));
            text += &format!("# {part} = {{ price = {price}, {life}, up_to = {most} }} # installed, for one {unit}\n");
        }
    }
    text
}
