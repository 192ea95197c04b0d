//! The `[[device]]` entries, and whether together they can run the plant.

use super::File;
use crate::{
    document::{Checked, Document, Invalid, ensure, invalid, ranges},
    modbus::{
        Device, Endpoint, Parity, Role, builtin,
        codec::WordOrder,
        profile::{Fitting, Profile, Quantity, Source},
    },
    plant::{Machine, Plant, Unit, UnitId},
    text::suggestion,
};
use serde::Deserialize;
use std::{collections::BTreeMap, path::Path, time::Duration};

const MOST_DEVICES: usize = 128;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeviceSection {
    name: String,
    role: Role,
    profile: Option<String>,
    tcp: Option<String>,
    rtu_over_tcp: Option<String>,
    rtu: Option<String>,
    unit: Option<u8>,
    baud: Option<u32>,
    parity: Option<Parity>,
    stop_bits: Option<u8>,
    timeout_ms: Option<u32>,
    #[serde(default)]
    gap_ms: u32,
    word_order: Option<WordOrder>,
    #[serde(default)]
    invert_power: bool,
    #[serde(default)]
    ignore_power: bool,
    rated_kw: Option<f64>,
    volume_m3: Option<f64>,
    capacity_kwh: Option<f64>,
    channel: Option<u16>,
    #[serde(default)]
    parameters: BTreeMap<String, f64>,
}

/// A built-in profile by name, or the user's own by a path that ends in `.toml`.
pub fn load_profile(name: &str, folder: &Path) -> Result<Profile, String> {
    let document = match builtin::text(name) {
        Some(text) => Ok(Document::new(name, text)),
        None if name.to_lowercase().ends_with(".toml") => Document::open(&folder.join(name)),
        None => {
            let hint = suggestion(name, builtin::PROFILES.iter().map(|profile| profile.0));
            return Err(format!("`{name}` is neither a .toml file nor one that `islet profiles` lists{hint}"));
        }
    };
    document.and_then(|document| Profile::from_document(&document)).map_err(|error| format!("{error:#}"))
}

pub(super) fn check_name(name: &str, key: &str) -> Checked {
    let is_plain = (1..=64).contains(&name.chars().count()) && !name.contains(char::is_control);
    ensure(is_plain, key, "must be 1 to 64 characters on one line")
}

impl DeviceSection {
    /// The unit of the plant that this device is, or is a module of.
    fn drives(&self, key: &str, file: &File) -> Checked<Option<UnitId>> {
        if self.role != Role::Diesel || file.diesel.names().next().is_none() {
            return Ok(self.role.machine().map(Machine::first_unit));
        }
        let Some((id, _)) = file.diesel.names().find(|&(_, name)| name == self.name) else {
            let names: Vec<&str> = file.diesel.names().map(|(_, name)| name).collect();
            return invalid(format!("{key}.name"), format!("must be the name of a [[diesel]]: {}", names.join(", ")));
        };
        Ok(Some(id))
    }

    fn endpoint(&self, key: &str) -> Checked<Endpoint> {
        let with_port = |name: &str, address: &str| {
            let has_serial_keys = self.baud.is_some() || self.parity.is_some() || self.stop_bits.is_some();
            ensure(
                !has_serial_keys,
                format!("{key}.{name}"),
                "takes no baud, parity or stop_bits; those are for `rtu`",
            )?;
            let address = if address.contains(':') && !address.ends_with(']') {
                address.to_owned()
            } else {
                format!("{address}:502")
            };
            let is_sound = |(host, port): (&str, &str)| {
                !host.is_empty() && !host.contains(['/', ' ']) && port.parse::<u16>().is_ok()
            };
            ensure(
                address.rsplit_once(':').is_some_and(is_sound),
                format!("{key}.{name}"),
                "must be host or host:port, such as \"192.0.2.10:502\"",
            )?;
            Ok(address)
        };
        match (&self.tcp, &self.rtu_over_tcp, &self.rtu) {
            (Some(address), None, None) => with_port("tcp", address).map(Endpoint::Tcp),
            (None, Some(address), None) => with_port("rtu_over_tcp", address).map(Endpoint::RtuOverTcp),
            (None, None, Some(path)) => {
                let (baud, stop_bits) = (self.baud.unwrap_or(9600), self.stop_bits.unwrap_or(1));
                ranges(key, &[("baud", baud.into(), 300.0, 1e6), ("stop_bits", stop_bits.into(), 1.0, 2.0)])?;
                Ok(Endpoint::Serial { path: path.clone(), baud, parity: self.parity.unwrap_or_default(), stop_bits })
            }
            _ => invalid(key, "needs exactly one of tcp, rtu and rtu_over_tcp"),
        }
    }

    fn build(&self, key: &str, file: &File, folder: &Path) -> Checked<Device> {
        check_name(&self.name, &format!("{key}.name"))?;
        let (endpoint, unit, timeout_ms) =
            (self.endpoint(key)?, self.unit.unwrap_or(1), self.timeout_ms.unwrap_or(400));
        let (least_unit, most_unit) = if matches!(endpoint, Endpoint::Tcp(_)) { (0.0, 255.0) } else { (1.0, 247.0) };
        ranges(
            key,
            &[
                ("unit", unit.into(), least_unit, most_unit),
                ("timeout_ms", timeout_ms.into(), 10.0, 10_000.0),
                ("gap_ms", self.gap_ms.into(), 0.0, 2000.0),
                ("rated_kw", self.rated_kw.unwrap_or(1.0), 1e-3, 1e9),
                ("volume_m3", self.volume_m3.unwrap_or(1.0), 1e-4, 1e7),
                ("capacity_kwh", self.capacity_kwh.unwrap_or(1.0), 1e-3, 1e9),
            ],
        )?;
        let name =
            self.profile.as_deref().filter(|name| *name != "generic").unwrap_or(builtin::generic_name(self.role));
        let profile = load_profile(name, folder).map_err(|cause| Invalid { key: format!("{key}.profile"), cause })?;
        let cause = format!("cannot serve as {}: it does not list that role", self.role.key());
        ensure(profile.roles.contains(&self.role), format!("{key}.profile"), cause)?;
        let fitting = Fitting { role: self.role, channel: self.channel, parameters: &self.parameters };
        let mut profile = profile.fitted(&fitting, key)?;
        profile.word_order = self.word_order.unwrap_or(profile.word_order);
        if self.ignore_power {
            profile.read.retain(|read| {
                !matches!(read.quantity, Quantity::PowerKw | Quantity::PhasePowerKw | Quantity::CurrentA)
            });
            ensure(!profile.read.is_empty(), format!("{key}.ignore_power"), "leaves nothing to read from this device")?;
        }
        let [timeout, gap] = [timeout_ms, self.gap_ms].map(|ms| Duration::from_millis(ms.into()));
        let Self { role, invert_power, rated_kw, volume_m3, capacity_kwh, .. } = *self;
        let device = Device {
            name: self.name.clone(),
            role,
            drives: self.drives(key, file)?,
            profile,
            endpoint,
            unit,
            timeout,
            gap,
            invert_power,
            rated_kw,
            volume_m3,
            capacity_kwh,
        };
        check_role(&device, key)?;
        Ok(device)
    }
}

fn check_role(device: &Device, key: &str) -> Checked {
    let (profile, role) = (&device.profile, device.role);
    let needs = |holds: bool, what: &str| {
        ensure(holds, format!("{key}.profile"), format!("cannot serve as {}: it {what}", role.key()))
    };
    let uses_rating = matches!(role, Role::Solar | Role::Wind | Role::LoadShed);
    ensure(
        uses_rating || device.rated_kw.is_none(),
        format!("{key}.rated_kw"),
        "is only for solar, wind and load_shed",
    )?;
    ensure(
        device.capacity_kwh.is_none() || role == Role::Battery && profile.reads(Quantity::SocPercent),
        format!("{key}.capacity_kwh"),
        "is only for a battery that reports its level",
    )?;
    match role {
        Role::Load | Role::Solar | Role::Wind | Role::Grid => needs(profile.reads_power(), "reads no power"),
        Role::Battery => Ok(()),
        Role::Tank if profile.reads(Quantity::HydrogenKg) || profile.reads(Quantity::LevelPercent) => Ok(()),
        Role::Tank => {
            needs(profile.reads(Quantity::PressureBar), "reads no content, level or pressure")?;
            ensure(device.volume_m3.is_some(), key, "needs volume_m3, to turn pressure into kilograms")
        }
        Role::LoadShed => {
            needs(profile.writes(&[Source::Shed]), "writes no `shed`")?;
            ensure(device.rated_kw.is_some(), key, "needs rated_kw, the load that this stage drops")
        }
        Role::Diesel | Role::Electrolyzer | Role::FuelCell => {
            needs(profile.reads(Quantity::State) || profile.reads(Quantity::Rpm), "reads no state or rpm")?;
            needs(profile.can_start(), "cannot start or stop the unit")
        }
    }
}

/// A file with no devices is good for everything but running.
pub fn build(file: &File, plant: &Plant, folder: &Path) -> Checked<Vec<Device>> {
    ensure(file.device.len() <= MOST_DEVICES, "device", format!("has more than the limit of {MOST_DEVICES} entries"))?;
    let mut devices: Vec<Device> = Vec::new();
    for (index, section) in file.device.iter().enumerate() {
        let key = format!("device.{index}");
        let device = section.build(&key, file, folder)?;
        for other in &devices {
            let (name, place) = (&other.name, other.endpoint.to_string());
            ensure(*name != device.name, format!("{key}.name"), "is used twice")?;
            ensure(
                place != device.endpoint.to_string() || other.endpoint == device.endpoint,
                &key,
                format!("shares {place} with `{name}`, but not its protocol or line settings"),
            )?;
            let is_twin =
                other.endpoint == device.endpoint && other.unit == device.unit && other.profile == device.profile;
            let both_meter_the_battery =
                [other, &device].iter().all(|device| device.role == Role::Battery && device.profile.reads_power());
            let cause = format!(
                "and `{name}` both report battery power, which would be added up; set ignore_power = true on one"
            );
            let are_packs = other.profile == device.profile || other.capacity_kwh.and(device.capacity_kwh).is_some();
            ensure(!both_meter_the_battery || are_packs, &key, cause)?;
            let has_one_size = other.capacity_kwh.is_some() != device.capacity_kwh.is_some();
            let cause = format!("and `{name}` are packs in parallel, so give capacity_kwh to both");
            ensure(!(both_meter_the_battery && has_one_size), &key, cause)?;
            ensure(!is_twin, format!("{key}.unit"), format!("is the same unit and profile as `{name}`"))?;
            ensure(
                device.role != Role::Diesel || other.drives != device.drives,
                format!("{key}.role"),
                "is a second diesel; give each genset a [[diesel]] entry with the name of its device",
            )?;
        }
        devices.push(device);
    }
    if !devices.is_empty() {
        check_coverage(file, plant, &devices)?;
    }
    Ok(devices)
}

fn check_coverage(file: &File, plant: &Plant, devices: &[Device]) -> Checked {
    let in_role = |role: Role| devices.iter().filter(move |device| device.role == role);
    for (role, is_rated, is_needed) in [
        (Role::Tank, file.tank.is_some(), file.tank.is_some()),
        (Role::Diesel, file.diesel.entries().next().is_some(), plant.gensets().next().is_some()),
        (Role::Electrolyzer, file.electrolyzer.is_some(), plant.electrolyzer().is_some()),
        (Role::FuelCell, file.fuel_cell.is_some(), plant.fuel_cell().is_some()),
        (Role::Grid, file.grid.is_some(), file.grid.is_some()),
    ] {
        let (name, count) = (role.key(), in_role(role).count());
        if let Some(index) = devices.iter().position(|device| device.role == role && !is_rated) {
            return invalid(format!("device.{index}.role"), format!("needs a [{name}] section with its ratings"));
        }
        ensure(count > 0 || !is_needed, name, format!("has no [[device]] with role = \"{name}\""))?;
    }
    for entry in file.diesel.entries().filter(|entry| plant.unit(entry.id).is_some()) {
        let has_device = devices.iter().any(|device| device.drives == Some(entry.id));
        ensure(has_device, format!("{}.name", entry.key), "is the name of no [[device]] with role = \"diesel\"")?;
    }
    for stack in plant.units.iter().filter(|unit| !unit.id.is_genset()) {
        check_modules(stack, devices)?;
    }
    ensure(
        in_role(Role::Battery).any(|device| device.profile.reads(Quantity::SocPercent)),
        "battery",
        "has no [[device]] with role = \"battery\" that reads soc_percent",
    )?;
    let knows_load =
        in_role(Role::Load).next().is_some() || in_role(Role::Battery).any(|device| device.profile.reads_power());
    ensure(knows_load, "device", "needs a load meter, or a battery that reports its power")
}

fn check_modules(stack: &Unit, devices: &[Device]) -> Checked {
    let modules = || devices.iter().filter(|device| device.drives == Some(stack.id));
    let (count, min_kw) = (modules().count(), stack.min_kw());
    let module_kw = stack.max_kw() / count as f64;
    let cause = format!(
        "has {count} modules of {module_kw} kW, less than its minimum load; start the curve at one module's minimum"
    );
    ensure(min_kw <= module_kw * (1.0 + 1e-9), &stack.name, cause)?;
    let is_steered = modules().all(|device| device.profile.takes_setpoint());
    let cause = "has a device that takes no setpoint, so its minimum load must be one module's rating";
    ensure(is_steered || min_kw >= 0.99 * module_kw, &stack.name, cause)
}
