//! The `[[device]]` entries.

use super::{
    File, flexible,
    interlock::{self, ContactPosition},
    mqtt, wiring,
};
use crate::{
    control::supervisor::{Auxiliary, VesselLimits},
    devices::{
        Device, Endpoint, Parity, Role, builtin,
        profile::{Fitting, Profile, Quantity, codec::WordOrder},
    },
    document::{Checked, Document, Invalid, ensure, invalid, ranges},
    plant::{Bank, Machine, Plant, UnitId},
    text::suggestion,
};
use serde::Deserialize;
use std::{collections::BTreeMap, path::Path, time::Duration};

const MOST_DEVICES: usize = 128;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeviceSection {
    name: String,
    role: Option<Role>,
    part_of: Option<String>,
    profile: Option<String>,
    tcp: Option<String>,
    rtu_over_tcp: Option<String>,
    rtu: Option<String>,
    topic: Option<String>,
    broker: Option<String>,
    unit: Option<u8>,
    baud: Option<u32>,
    parity: Option<Parity>,
    stop_bits: Option<u8>,
    timeout_ms: Option<u32>,
    gap_ms: Option<u32>,
    word_order: Option<WordOrder>,
    #[serde(default)]
    invert_power: bool,
    #[serde(default)]
    ignore_power: bool,
    #[serde(default)]
    ignore_level: bool,
    rated_kw: Option<f64>,
    volume_m3: Option<f64>,
    max_bar: Option<f64>,
    min_c: Option<f64>,
    max_c: Option<f64>,
    capacity_kwh: Option<f64>,
    pub(super) fuel_tank_litres: Option<f64>,
    pub(super) fuel_tank_size: Option<f64>,
    channel: Option<u16>,
    #[serde(default)]
    parameters: BTreeMap<String, f64>,
    in_service: Option<bool>,
    lead_seconds: Option<f64>,
    lag_seconds: Option<f64>,
    measures: Option<Machine>,
    pub(super) trips_when: Option<ContactPosition>,
    pub(super) trip_below: Option<f64>,
    pub(super) trip_above: Option<f64>,
    pub(super) latches: Option<bool>,
    pub(super) bars: Option<Vec<String>>,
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

pub(super) fn with_port(key: &str, address: &str, usual_port: u16) -> Checked<String> {
    let has_port = address.contains(':') && !address.ends_with(']');
    let address = if has_port { address.to_owned() } else { format!("{address}:{usual_port}") };
    let is_sound =
        |(host, port): (&str, &str)| !host.is_empty() && !host.contains(['/', ' ']) && port.parse::<u16>().is_ok();
    let cause = format!("must be host or host:port, such as \"192.0.2.10:{usual_port}\"");
    ensure(address.rsplit_once(':').is_some_and(is_sound), key, cause)?;
    Ok(address)
}

impl DeviceSection {
    /// A part has the role of its whole.
    fn role(&self, key: &str, file: &File) -> Checked<Role> {
        let Some(name) = &self.part_of else {
            return self.role.map_or_else(|| invalid(key, "missing key `role`"), Ok);
        };
        let wholes = || file.device.iter().filter(|other| other.part_of.is_none());
        let Some(role) = wholes().find(|other| other.name == *name).and_then(|whole| whole.role) else {
            let hint = suggestion(name, wholes().map(|whole| whole.name.as_str()));
            return invalid(format!("{key}.part_of"), format!("must name a [[device]] that has a role{hint}"));
        };
        ensure(self.role.is_none_or(|own| own == role), format!("{key}.role"), "must be left out of a part")?;
        let sizes = [("rated_kw", self.rated_kw), ("volume_m3", self.volume_m3), ("capacity_kwh", self.capacity_kwh)];
        for (size, given) in sizes {
            ensure(given.is_none(), format!("{key}.{size}"), format!("belongs to `{name}`, not to its part"))?;
        }
        ensure(self.profile.is_some(), key, "needs a `profile`, as every part does")?;
        Ok(role)
    }

    fn check_keys_of_other_roles(&self, role: Role, key: &str) -> Checked {
        let keys = [
            ("max_bar", self.max_bar.is_some(), Role::Tank),
            ("min_c", self.min_c.is_some(), Role::Tank),
            ("max_c", self.max_c.is_some(), Role::Tank),
            ("lead_seconds", self.lead_seconds.is_some(), Role::Auxiliary),
            ("lag_seconds", self.lag_seconds.is_some(), Role::Auxiliary),
            ("measures", self.measures.is_some(), Role::BankMeter),
            ("trips_when", self.trips_when.is_some(), Role::Interlock),
            ("trip_below", self.trip_below.is_some(), Role::Interlock),
            ("trip_above", self.trip_above.is_some(), Role::Interlock),
            ("latches", self.latches.is_some(), Role::Interlock),
            ("bars", self.bars.is_some(), Role::Interlock),
        ];
        for (name, is_given, own_role) in keys {
            let is_in_place = !is_given || role == own_role && self.part_of.is_none();
            ensure(is_in_place, format!("{key}.{name}"), format!("is only for role = \"{}\"", own_role.key()))?;
        }
        let is_of_a_bank =
            matches!(role, Role::Electrolyzer | Role::FuelCell | Role::Auxiliary) && self.part_of.is_none();
        let cause = "is only for a stack's module or an auxiliary; other machines have it in their own sections";
        ensure(self.in_service.is_none() || is_of_a_bank, format!("{key}.in_service"), cause)
    }

    fn auxiliary(&self, role: Role, key: &str) -> Checked<Option<Auxiliary>> {
        if role != Role::Auxiliary || self.part_of.is_some() {
            return Ok(None);
        }
        let Some(rated_kw) = self.rated_kw else { return invalid(key, "needs rated_kw, the power that it draws") };
        let (lead_s, lag_s) = (self.lead_seconds.unwrap_or(0.0), self.lag_seconds.unwrap_or(0.0));
        ranges(key, &[("lead_seconds", lead_s, 0.0, 3600.0), ("lag_seconds", lag_s, 0.0, 14_400.0)])?;
        Ok(Some(Auxiliary { rated_kw, lead_s, lag_s }))
    }

    fn measures(&self, role: Role, key: &str) -> Checked<Option<UnitId>> {
        let stack = self.measures.unwrap_or(Machine::Electrolyzer).first_unit();
        ensure(stack.is_stack(), format!("{key}.measures"), "must be \"electrolyzer\" or \"fuel_cell\"")?;
        Ok((role == Role::BankMeter && self.part_of.is_none()).then_some(stack))
    }

    fn vessel_limits(&self, key: &str) -> Checked<VesselLimits> {
        let usual = VesselLimits::default();
        let (min_c, max_c) = (self.min_c.unwrap_or(usual.min_c), self.max_c.unwrap_or(usual.max_c));
        let max_bar = ("max_bar", self.max_bar.unwrap_or(1.0), 0.01, 1200.0);
        ranges(key, &[max_bar, ("min_c", min_c, -80.0, 200.0), ("max_c", max_c, min_c, 200.0)])?;
        Ok(VesselLimits { max_bar: self.max_bar, min_c, max_c })
    }

    /// The unit of the plant that this device is, or is a module of.
    fn drives(&self, role: Role, key: &str, file: &File) -> Checked<Option<UnitId>> {
        if self.part_of.is_some() {
            return Ok(None);
        }
        if role == Role::Auxiliary {
            return Ok(Some(UnitId::ELECTROLYZER));
        }
        if role == Role::FlexibleLoad {
            let Some((id, _)) = flexible::names(file).find(|&(_, name)| name == self.name) else {
                return invalid(format!("{key}.name"), "must be the name of a [[flexible_load]]");
            };
            return Ok(Some(id));
        }
        if role != Role::Diesel || file.diesel.names().next().is_none() {
            return Ok(role.machine().map(Machine::first_unit));
        }
        let Some((id, _)) = file.diesel.names().find(|&(_, name)| name == self.name) else {
            let names: Vec<&str> = file.diesel.names().map(|(_, name)| name).collect();
            return invalid(format!("{key}.name"), format!("must be the name of a [[diesel]]: {}", names.join(", ")));
        };
        Ok(Some(id))
    }

    fn mqtt_endpoint(&self, key: &str, file: &File, folder: &Path) -> Checked<Endpoint> {
        let for_modbus = [
            ("tcp", self.tcp.is_some()),
            ("rtu", self.rtu.is_some()),
            ("rtu_over_tcp", self.rtu_over_tcp.is_some()),
            ("unit", self.unit.is_some()),
            ("baud", self.baud.is_some()),
            ("parity", self.parity.is_some()),
            ("stop_bits", self.stop_bits.is_some()),
            ("timeout_ms", self.timeout_ms.is_some()),
            ("gap_ms", self.gap_ms.is_some()),
            ("word_order", self.word_order.is_some()),
        ];
        for (name, is_given) in for_modbus {
            ensure(!is_given, format!("{key}.{name}"), "is for Modbus, and a device with a `topic` is on MQTT")?;
        }
        mqtt::broker_of(file, self.broker.as_deref(), key, folder).map(Endpoint::Mqtt)
    }

    fn endpoint(&self, key: &str, file: &File, folder: &Path) -> Checked<Endpoint> {
        if self.topic.is_some() {
            return self.mqtt_endpoint(key, file, folder);
        }
        ensure(self.broker.is_none(), format!("{key}.broker"), "needs a `topic`")?;
        let socket = |name: &str, address: &str| {
            let has_serial_keys = self.baud.is_some() || self.parity.is_some() || self.stop_bits.is_some();
            ensure(
                !has_serial_keys,
                format!("{key}.{name}"),
                "takes no baud, parity or stop_bits; those are for `rtu`",
            )?;
            with_port(&format!("{key}.{name}"), address, 502)
        };
        match (&self.tcp, &self.rtu_over_tcp, &self.rtu) {
            (Some(address), None, None) => socket("tcp", address).map(Endpoint::Tcp),
            (None, Some(address), None) => socket("rtu_over_tcp", address).map(Endpoint::RtuOverTcp),
            (None, None, Some(path)) => {
                let (baud, stop_bits) = (self.baud.unwrap_or(9600), self.stop_bits.unwrap_or(1));
                ranges(key, &[("baud", baud.into(), 300.0, 1e6), ("stop_bits", stop_bits.into(), 1.0, 2.0)])?;
                Ok(Endpoint::Serial { path: path.clone(), baud, parity: self.parity.unwrap_or_default(), stop_bits })
            }
            _ => invalid(key, "needs exactly one of tcp, rtu, rtu_over_tcp and topic"),
        }
    }

    fn build(&self, key: &str, file: &File, folder: &Path) -> Checked<Device> {
        check_name(&self.name, &format!("{key}.name"))?;
        let (endpoint, unit, timeout_ms) =
            (self.endpoint(key, file, folder)?, self.unit.unwrap_or(1), self.timeout_ms.unwrap_or(400));
        let (least_unit, most_unit) = if matches!(endpoint, Endpoint::Tcp(_)) { (0.0, 255.0) } else { (1.0, 247.0) };
        ranges(
            key,
            &[
                ("unit", unit.into(), least_unit, most_unit),
                ("timeout_ms", timeout_ms.into(), 10.0, 10_000.0),
                ("gap_ms", self.gap_ms.unwrap_or(0).into(), 0.0, 2000.0),
                ("rated_kw", self.rated_kw.unwrap_or(1.0), 1e-3, 1e9),
                ("volume_m3", self.volume_m3.unwrap_or(1.0), 1e-4, 1e7),
                ("fuel_tank_litres", self.fuel_tank_litres.unwrap_or(1.0), 1.0, 1e9),
                ("capacity_kwh", self.capacity_kwh.unwrap_or(1.0), 1e-3, 1e9),
            ],
        )?;
        let role = self.role(key, file)?;
        self.check_keys_of_other_roles(role, key)?;
        let name = self.profile.as_deref().filter(|name| *name != "generic").unwrap_or(builtin::generic_name(role));
        let profile = load_profile(name, folder).map_err(|cause| Invalid { key: format!("{key}.profile"), cause })?;
        let is_mqtt = profile.is_mqtt();
        ensure(
            is_mqtt || self.topic.is_none(),
            format!("{key}.profile"),
            "must be one for MQTT, since the device has a `topic`",
        )?;
        ensure(
            !is_mqtt || self.topic.is_some(),
            format!("{key}.profile"),
            "is for MQTT, so the device needs a `topic` in place of its address",
        )?;
        let cause = format!("cannot serve as {}: it does not list that role", role.key());
        // Any meter can be part of a machine.
        let is_meter_part =
            self.part_of.is_some() && profile.write.is_empty() && profile.reads_power() && !profile.can_start();
        ensure(profile.roles.contains(&role.in_profiles()) || is_meter_part, format!("{key}.profile"), cause)?;
        let fitting = Fitting {
            role: role.in_profiles(),
            channel: self.channel,
            parameters: &self.parameters,
            topic: self.topic.as_deref(),
        };
        let mut profile = profile.fitted(&fitting, key)?;
        profile.word_order = self.word_order.unwrap_or(profile.word_order);
        if self.ignore_power {
            profile.stop_reading(&[Quantity::PowerKw, Quantity::PhasePowerKw, Quantity::CurrentA]);
            ensure(
                profile.quantities().next().is_some(),
                format!("{key}.ignore_power"),
                "leaves nothing to read from this device",
            )?;
        }
        if self.ignore_level {
            profile.stop_reading(&[Quantity::SocPercent]);
            let cause = "leaves nothing to read from this device";
            ensure(profile.quantities().next().is_some(), format!("{key}.ignore_level"), cause)?;
        }
        let is_gauged = self.fuel_tank_litres.is_none() || profile.reads(Quantity::FuelPercent);
        ensure(is_gauged, format!("{key}.fuel_tank_litres"), "needs a profile that reads fuel_percent")?;
        let [timeout, gap] =
            [timeout_ms, self.gap_ms.unwrap_or(profile.gap_ms)].map(|ms| Duration::from_millis(ms.into()));
        let Self { invert_power, rated_kw, volume_m3, capacity_kwh, .. } = *self;
        Ok(Device {
            name: self.name.clone(),
            role,
            drives: self.drives(role, key, file)?,
            part_of: self.part_of.clone(),
            profile,
            endpoint,
            unit,
            timeout,
            gap,
            invert_power,
            rated_kw,
            volume_m3,
            vessel_limits: self.vessel_limits(key)?,
            capacity_kwh,
            fuel_tank_litres: self.fuel_tank_litres,
            auxiliary: self.auxiliary(role, key)?,
            measures: self.measures(role, key)?,
            interlock: None,
        })
    }
}

/// What the devices make of a stack. Their own keys are checked later.
pub fn bank(file: &File, machine: Machine) -> Bank {
    let wholes = || file.device.iter().filter(|section| section.part_of.is_none());
    let modules = wholes().filter(|section| section.role.and_then(Role::machine) == Some(machine)).count();
    let auxiliaries =
        wholes().filter(|section| section.role == Some(Role::Auxiliary) && machine == Machine::Electrolyzer);
    let auxiliary_kw = auxiliaries.filter_map(|section| section.rated_kw).filter(|kw| (0.0..=1e9).contains(kw)).sum();
    Bank { modules: modules.max(1), auxiliary_kw, ..Bank::default() }
}

/// The names of the modules and auxiliaries. This is no part of a [`Device`], so it changes without a restart.
pub fn out_of_service(file: &File) -> Vec<String> {
    file.device.iter().filter(|section| section.in_service == Some(false)).map(|section| section.name.clone()).collect()
}

/// A file with no devices is good for everything but running.
pub fn build(file: &File, plant: &Plant, folder: &Path) -> Checked<Vec<Device>> {
    ensure(file.device.len() <= MOST_DEVICES, "device", format!("has more than the limit of {MOST_DEVICES} entries"))?;
    let mut devices: Vec<Device> = Vec::new();
    for (index, section) in file.device.iter().enumerate() {
        devices.push(section.build(&format!("device.{index}"), file, folder)?);
    }
    for (index, section) in file.device.iter().enumerate() {
        devices[index].interlock = interlock::build(section, &devices[index], &devices, &format!("device.{index}"))?;
    }
    if !devices.is_empty() {
        wiring::check(file, plant, &devices)?;
    }
    Ok(devices)
}
