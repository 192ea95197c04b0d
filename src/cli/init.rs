//! `islet init`: a commented configuration from a few ratings.

use super::output::print;
use crate::{
    config::{Config, load_profile},
    document::Document,
    modbus::{Role, builtin::generic_name, profile::Quantity},
};
use anyhow::{Context, Result, anyhow, ensure};
use std::{
    fmt::Write as _,
    io::Write,
    path::{Path, PathBuf},
};

/// Load, and litres an hour, for each kW of a small diesel's rating.
const USUAL_FUEL_CURVE: [[f64; 2]; 4] = [[0.3, 0.135], [0.5, 0.18], [0.75, 0.245], [1.0, 0.315]];

#[derive(clap::Args)]
pub struct Args {
    /// The battery's capacity
    #[arg(long, value_name = "KWH")]
    battery_kwh: f64,
    /// The battery inverter's rating
    #[arg(long, value_name = "KW")]
    battery_kw: f64,
    /// The highest load
    #[arg(long, value_name = "KW")]
    peak_load_kw: Option<f64>,
    /// The solar rating; leave out whatever the site lacks
    #[arg(long, value_name = "KW")]
    solar_kw: Option<f64>,
    /// The wind rating
    #[arg(long, value_name = "KW")]
    wind_kw: Option<f64>,
    /// The tank's capacity
    #[arg(long, value_name = "KG")]
    tank_kg: Option<f64>,
    /// The electrolyzer's rating
    #[arg(long, value_name = "KW", requires = "tank_kg")]
    electrolyzer_kw: Option<f64>,
    /// The fuel cell's rating
    #[arg(long, value_name = "KW", requires = "tank_kg")]
    fuel_cell_kw: Option<f64>,
    /// The genset's rating; for several, give each, as in 100,200,200
    #[arg(long, value_name = "KW", value_delimiter = ',')]
    diesel_kw: Vec<f64>,
    /// A device's profile, such as diesel=deep-sea-gencomm; the others are generic
    #[arg(long, value_name = "ROLE=NAME")]
    profile: Vec<String>,
    /// Write a new file instead of printing
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    let folder = args.output.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
    let text = ratings(&args)? + &devices(&args, folder)?;
    Config::from_document(&Document::new("the new configuration", text.as_str()), folder)?;
    let Some(path) = &args.output else { return print(text.trim_end()) };
    let mut file = std::fs::File::create_new(path).with_context(|| format!("cannot create {}", path.display()))?;
    file.write_all(text.as_bytes())?;
    print(format!("Wrote {0}. Set the values marked CHECK, then run `islet probe --config {0}`.", path.display()))
}

fn ratings(args: &Args) -> Result<String> {
    let share = |kw: f64, share: f64| crate::math::round_to(kw * share, 3);
    let mut text =
        String::from("# Values marked CHECK are guesses. docs/configuration.md lists every key.\n\n[site]\n");
    text += "lost_load_cost_per_kwh = 5.0 # CHECK: what an unserved kWh costs; this sets how much is held in reserve\n";
    for (key, kw) in [("peak_load_kw", args.peak_load_kw), ("solar_kw", args.solar_kw), ("wind_kw", args.wind_kw)] {
        kw.map(|kw| writeln!(text, "{key} = {kw}")).transpose()?;
    }
    writeln!(
        text,
        "\n[battery]\ncapacity_kwh = {}\nmax_charge_kw = {1}\nmax_discharge_kw = {1}",
        args.battery_kwh, args.battery_kw
    )?;
    text += "discharge_cost_per_kwh = 0.03 # CHECK: wear\nmin_soc = 0.15 # CHECK: keep it above the level at which the inverter shuts down\n";
    if let Some(kg) = args.tank_kg {
        writeln!(text, "\n[tank]\ncapacity_kg = {kg}\nmin_soc = 0.1 # CHECK: the fuel cell needs some pressure")?;
    }
    if let Some(kw) = args.electrolyzer_kw {
        let least = if args.profile.iter().any(|choice| choice.ends_with("=enapter-el")) { 0.6 } else { 0.2 };
        writeln!(
            text,
            "\n[electrolyzer]\nmax_kw = {kw}\nmin_kw = {} # CHECK: the minimum load of one module",
            share(kw, least)
        )?;
        writeln!(
            text,
            "efficiency = 0.6 # CHECK: on the lower heating value; `islet curve` makes a curve from a datasheet\nstart_cost = {} # CHECK",
            share(kw, 0.02)
        )?;
    }
    if let Some(kw) = args.fuel_cell_kw {
        writeln!(
            text,
            "\n[fuel_cell]\nmax_kw = {kw}\nmin_kw = {} # CHECK; equal to max_kw if it is only on or off",
            share(kw, 0.1)
        )?;
        writeln!(
            text,
            "efficiency = 0.45 # CHECK: on the higher heating value\ncost_per_kwh = 0.03 # CHECK: wear\nstart_cost = {} # CHECK",
            share(kw, 0.01)
        )?;
    }
    let mut names = genset_names(args);
    for &kw in &args.diesel_kw {
        match names.next() {
            Some(name) => writeln!(text, "\n[[diesel]]\nname = \"{name}\" # that of its [[device]]")?,
            None => text += "\n[diesel]\n",
        }
        let curve = USUAL_FUEL_CURVE.map(|point| point.map(|per_kw| crate::math::round_to(kw * per_kw, 4)));
        writeln!(text, "# [kW, litres an hour], from the minimum load to the rating, as in the datasheet.")?;
        writeln!(text, "fuel_curve = {curve:?} # CHECK\nfuel_cost_per_litre = 1.5 # CHECK: delivered")?;
        writeln!(text, "cost_per_hour = {} # CHECK: upkeep", share(kw, 0.02))?;
        writeln!(text, "start_cost = {} # CHECK\nmin_run_minutes = 30\nmin_rest_minutes = 10", share(kw, 0.04))?;
        writeln!(text, "# fixed_kw = {} # if it takes no setpoint: what it gives whenever it runs", share(kw, 0.8))?;
    }
    text += "\n[daemon]\nshadow = true # watch and decide, but write to no device; set to false and restart to hand over control\n";
    text += "listen = \"127.0.0.1:9808\"\nstate_dir = \"/var/lib/islet\"\n";
    text += "\n# For a serial line, replace `tcp` with rtu = \"/dev/ttyUSB0\" and baud = 9600.\n# If every profile is generic, `islet simulate` can stand in for the equipment at these addresses.\n";
    Ok(text)
}

/// None for a single genset, which needs no name.
fn genset_names(args: &Args) -> impl Iterator<Item = String> + use<> {
    let count = args.diesel_kw.len();
    (1..=if count > 1 { count } else { 0 }).map(|number| format!("genset{number}"))
}

fn devices(args: &Args, folder: &Path) -> Result<String> {
    let optional = [
        (Role::Solar, args.solar_kw),
        (Role::Wind, args.wind_kw),
        (Role::Tank, args.tank_kg),
        (Role::Electrolyzer, args.electrolyzer_kw),
        (Role::FuelCell, args.fuel_cell_kw),
    ];
    let roles: Vec<Role> = [Role::Load, Role::Battery]
        .into_iter()
        .chain(optional.iter().filter(|role| role.1 > Some(0.0)).map(|role| role.0))
        .chain(args.diesel_kw.iter().map(|_| Role::Diesel))
        .collect();
    let named_for = |choice: &str, role: Role| {
        choice.split_once('=').filter(|(key, _)| key.replace('-', "_") == role.key()).map(|(_, name)| name.to_owned())
    };
    for choice in &args.profile {
        let keys: Vec<&str> = roles.iter().map(|role| role.key()).collect();
        ensure!(
            roles.iter().any(|&role| named_for(choice, role).is_some()),
            "--profile {choice} must be ROLE=NAME with one of this site's roles: {}",
            keys.join(", ")
        );
    }
    let mut text = String::new();
    let mut genset_names = genset_names(args);
    for (unit, role) in (1..).zip(roles) {
        let device = if role == Role::Diesel { genset_names.next() } else { None }.unwrap_or(role.key().into());
        let name = args
            .profile
            .iter()
            .find_map(|choice| named_for(choice, role))
            .filter(|name| name != "generic")
            .unwrap_or(generic_name(role).into());
        let profile = load_profile(&name, folder).map_err(|cause| anyhow!("--profile: {cause}"))?;
        writeln!(
            text,
            "\n[[device]]\nname = \"{device}\"\nrole = \"{0}\"\nprofile = {1}",
            role.key(),
            toml::Value::from(name)
        )?;
        writeln!(text, "tcp = \"127.0.0.1:5020\" # CHECK\nunit = {unit} # CHECK")?;
        let rating_kw = optional.iter().find(|rated| rated.0 == role).and_then(|rated| rated.1);
        if let Some(kw) = rating_kw.filter(|_| profile.takes_limit()) {
            writeln!(text, "rated_kw = {kw} # lets islet curtail it; remove this if the battery inverter does that")?;
        }
        if let Some(kg) = args.tank_kg.filter(|_| profile.reads(Quantity::PressureBar)) {
            writeln!(
                text,
                "volume_m3 = {} # CHECK: the water volume; this guess is for 35 bar",
                crate::math::round_to(kg / 2.9, 2)
            )?;
        }
    }
    Ok(text)
}
