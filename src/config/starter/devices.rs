//! The `[[device]]` entries of a new configuration.

use super::{GensetInput, Outline, Site};
use crate::{
    config::load_profile,
    devices::{
        Role,
        builtin::generic_name,
        profile::{Profile, Quantity},
    },
};
use anyhow::{Result, anyhow, ensure};
use std::path::Path;

/// Clear of those that the kinds of site use on their line.
const FUEL_GAUGE_UNIT: u8 = 30;
/// Hydrogen at 35 bar.
const KG_PER_M3: f64 = 2.9;

/// One thing to connect to. Devices with equal places share an address.
#[derive(Clone, Debug, PartialEq)]
pub enum Place {
    Network(String),
    Serial,
    /// With the device's topic, and what that is.
    Broker {
        topic: String,
        about: &'static str,
    },
}

#[derive(Clone)]
pub struct Entry {
    pub name: String,
    pub role: Role,
    pub profile: String,
    pub place: Place,
    pub unit: u8,
    pub part_of: Option<String>,
    /// A comment above it.
    pub note: &'static str,
    /// Further keys.
    pub lines: Vec<String>,
    /// Written as a comment, for sites that want it.
    pub is_optional: bool,
    /// Once its profile has been loaded.
    pub loaded: Option<Profile>,
}

impl Entry {
    pub fn new(name: &str, role: Role, profile: &str, place: Place, unit: u8) -> Self {
        let (name, profile) = (name.to_owned(), profile.to_owned());
        Self {
            name,
            role,
            profile,
            place,
            unit,
            part_of: None,
            note: "",
            lines: Vec::new(),
            is_optional: false,
            loaded: None,
        }
    }

    pub fn noted(self, note: &'static str) -> Self {
        Self { note, ..self }
    }

    pub fn with(mut self, line: impl Into<String>) -> Self {
        self.lines.push(line.into());
        self
    }

    pub fn part_of(self, whole: &str) -> Self {
        Self { part_of: Some(whole.into()), ..self }
    }

    pub fn has_key(&self, key: &str) -> bool {
        self.lines.iter().any(|line| line.starts_with(key))
    }
}

/// A single genset needs no name of its own.
pub fn genset_names(outline: &Outline) -> Vec<String> {
    match outline.diesel_kw.len() {
        1 => vec![Role::Diesel.key().into()],
        count => (1..=count).map(|number| format!("genset{number}")).collect(),
    }
}

pub fn flexible_load_names(outline: &Outline) -> Vec<String> {
    (1..=outline.flexible_load_kw.len()).map(|number| format!("flexible{number}")).collect()
}

fn rating(outline: &Outline, role: Role) -> Option<f64> {
    match role {
        Role::Solar => outline.solar_kw,
        Role::Wind => outline.wind_kw,
        Role::Tank => outline.tank_kg,
        Role::Electrolyzer => outline.electrolyzer_kw,
        Role::FuelCell => outline.fuel_cell_kw,
        Role::Diesel => outline.diesel_kw.first().copied(),
        Role::Grid => outline.grid_kw,
        Role::FlexibleLoad => outline.flexible_load_kw.first().copied(),
        _ => None,
    }
}

pub fn chosen_profile(choice: &str, role: Role) -> Option<&str> {
    choice.split_once('=').filter(|(key, _)| key.replace('-', "_") == role.key()).map(|(_, name)| name)
}

pub fn entries(outline: &Outline, folder: &Path) -> Result<Vec<Entry>> {
    let optional = [
        Role::Solar,
        Role::Wind,
        Role::Tank,
        Role::Electrolyzer,
        Role::FuelCell,
        Role::Diesel,
        Role::Grid,
        Role::FlexibleLoad,
    ];
    let rated = optional.into_iter().filter(|&role| rating(outline, role) > Some(0.0));
    let roles: Vec<Role> = [Role::Load, Role::Battery].into_iter().chain(rated).collect();
    for choice in &outline.profile {
        let keys: Vec<&str> = roles.iter().map(|role| role.key()).collect();
        ensure!(
            roles.iter().any(|&role| chosen_profile(choice, role).is_some()),
            "--profile {choice} must be ROLE=NAME with one of this site's roles: {}",
            keys.join(", ")
        );
    }
    let (mut entries, mut units) = (Vec::new(), 1..=u8::MAX);
    for role in roles.into_iter().chain([Role::LoadShed]) {
        let chosen = outline.profile.iter().find_map(|choice| chosen_profile(choice, role));
        if let Some(own) = outline.site.filter(|_| chosen.is_none()).and_then(|site| site.entries(role, outline)) {
            entries.extend(own);
            continue;
        }
        let profile = chosen.filter(|&name| name != "generic").unwrap_or(generic_name(role));
        let names = match role {
            Role::Diesel => genset_names(outline),
            Role::FlexibleLoad => flexible_load_names(outline),
            Role::LoadShed => Vec::new(),
            _ => vec![role.key().into()],
        };
        let named = names.iter().zip(&mut units);
        entries.extend(named.map(|(name, unit)| Entry::new(name, role, profile, Place::Network(String::new()), unit)));
    }
    let complete = entries.into_iter().flat_map(with_companions).map(|entry| with_needed_keys(entry, outline, folder));
    let mut entries = complete.collect::<Result<Vec<Entry>>>()?;
    if let Some(size) = outline.fuel.tank_line() {
        add_fuel_gauge(&mut entries, size, outline, folder)?;
    }
    Ok(entries)
}

/// A genset's own gauge if one has any. Failing that, fuel that is rationed needs a sender on an input module.
fn add_fuel_gauge(entries: &mut Vec<Entry>, size: String, outline: &Outline, folder: &Path) -> Result<()> {
    let is_rationed = outline.delivery_every_days.is_some();
    let is_sure =
        |profile: &Profile| profile.read.iter().any(|read| read.quantity == Quantity::FuelPercent && !read.optional);
    let has_a_gauge = |entry: &&mut Entry| {
        !entry.is_optional
            && entry
                .loaded
                .as_ref()
                .is_some_and(|profile| is_sure(profile) || is_rationed && profile.reads(Quantity::FuelPercent))
    };
    if let Some(entry) = entries.iter_mut().find(has_a_gauge) {
        entry.lines.retain(|line| !line.contains("fuel_tank_litres"));
        entry.lines.push(size);
        return Ok(());
    }
    if !is_rationed {
        return Ok(());
    }
    let genset =
        entries.iter().find(|entry| entry.role == Role::Diesel).map(|entry| entry.name.clone()).unwrap_or_default();
    let gauge = Entry::new("fuel gauge", Role::Diesel, "waveshare-fuel-level", Place::Serial, FUEL_GAUGE_UNIT);
    entries.push(with_needed_keys(gauge.part_of(&genset).with(size), outline, folder)?);
    Ok(())
}

/// What a profile that was named by hand cannot do without.
fn with_companions(entry: Entry) -> Vec<Entry> {
    match entry.profile.as_str() {
        "studer-next3" => vec![Entry { place: Place::Network("the next3".into()), unit: 1, ..entry }],
        "victron-gx-start-stop" => {
            let service = Entry { place: Place::Network("the GX".into()), unit: 1, ..entry };
            let controller = Entry::new(
                &format!("{} controller", service.name),
                service.role,
                "victron-gx-genset",
                service.place.clone(),
                40,
            );
            let controller = controller.part_of(&service.name);
            vec![service, controller]
        }
        _ => vec![entry],
    }
}

fn with_needed_keys(mut entry: Entry, outline: &Outline, folder: &Path) -> Result<Entry> {
    let profile = load_profile(&entry.profile, folder).map_err(|cause| anyhow!("--profile: {cause}"))?;
    if let Some(kw) = rating(outline, entry.role).filter(|_| profile.takes_limit() && outline.site != Some(Site::Sma)) {
        entry = entry
            .with(format!("rated_kw = {kw} # lets islet curtail it; remove this if the battery inverter does that"));
    }
    if let Some(kg) = outline.tank_kg.filter(|_| profile.reads(Quantity::PressureBar)) {
        let volume_m3 = crate::math::round_to(kg / KG_PER_M3, 2);
        entry = entry.with(format!("volume_m3 = {volume_m3} # CHECK: the water volume; this guess is for 35 bar"));
        entry = entry.with("# max_bar = 40 # from its plate; above this it is not filled");
    }
    if outline.battery_volts.is_some()
        && entry.role == Role::Battery
        && profile.reads_as(entry.role, Quantity::SocPercent)
    {
        entry = entry.with("ignore_level = true # islet works it out from the voltage");
    }
    if entry.role == Role::Diesel && ["growatt-spf", "solar-assistant"].contains(&entry.profile.as_str()) {
        entry = entry.with(genset_input_line(outline));
    }
    if entry.profile == "eg4" && entry.role == Role::Load && outline.grid_kw.is_some() {
        entry = entry.with("parameters.on_grid = 1");
    }
    if entry.profile == "deep-sea-gencomm" && !entry.has_key("timeout_ms") {
        entry = entry.with("timeout_ms = 1000");
    }
    for doubt in profile.doubts().filter(|_| !entry.has_key("parameters.starts_genset")).collect::<Vec<_>>() {
        entry = entry.with(format!("# CHECK: {}", doubt.replace(char::is_control, " ")));
    }
    if profile.is_mqtt() && !matches!(entry.place, Place::Broker { .. }) {
        entry.place = Place::Broker { topic: entry.name.clone(), about: "see `islet profiles`" };
    }
    if profile.channels > 0 && !entry.has_key("channel") {
        entry = entry.with("channel = 1 # CHECK");
    }
    for (name, about) in profile.needed_parameters().filter(|_| !entry.has_key("parameters")).collect::<Vec<_>>() {
        let key = toml::Value::from(name);
        entry = entry.with(format!("parameters.{key} = 1 # CHECK: {}", about.replace(char::is_control, " ")));
    }
    Ok(Entry { loaded: Some(profile), ..entry })
}

/// A grid takes the AC input, which leaves the genset the other.
fn genset_input_line(outline: &Outline) -> String {
    let is_on_its_port =
        outline.genset_input.map_or(outline.grid_kw.is_some(), |input| input == GensetInput::GeneratorPort);
    let mark = if outline.genset_input.is_none() { "CHECK: " } else { "" };
    let meaning = "1 if the genset is on a generator port, 0 if on the AC input; or islet never sees it start";
    format!("parameters.generator_port = {} # {mark}{meaning}", u8::from(is_on_its_port))
}
