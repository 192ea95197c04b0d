//! Whether the devices fit together, and can run the plant.

use super::File;
use crate::{
    devices::{
        Assembly, Device, Role,
        profile::{Profile, Publication, Quantity, Source, Table},
    },
    document::{Checked, ensure, invalid},
    plant::{Plant, Unit, UnitId},
};

pub fn check(file: &File, plant: &Plant, devices: &[Device]) -> Checked {
    for (index, device) in devices.iter().enumerate() {
        devices[..index].iter().try_for_each(|other| check_neighbours(device, other, &format!("device.{index}")))?;
    }
    for assembly in Assembly::all(devices) {
        let key = format!("device.{}", assembly.index);
        check_role(file, assembly, &key)?;
        for other in Assembly::in_role(devices, assembly.device.role).filter(|other| other.index < assembly.index) {
            check_peers(assembly, other, &key)?;
        }
    }
    check_coverage(file, plant, devices)
}

fn check_neighbours(device: &Device, other: &Device, key: &str) -> Checked {
    let (name, place) = (&other.name, other.endpoint.to_string());
    ensure(*name != device.name, format!("{key}.name"), "is used twice")?;
    ensure(
        place != device.endpoint.to_string() || other.endpoint == device.endpoint,
        key,
        format!("shares {place} with `{name}`, but not its protocol or line settings"),
    )?;
    if !device.is_on_the_unit_of(other) {
        return Ok(());
    }
    ensure(
        other.profile != device.profile,
        format!("{key}.unit"),
        format!("is the same {} and profile as `{name}`", if device.profile.is_mqtt() { "topic" } else { "unit" }),
    )?;
    let taken = switches(&other.profile);
    let is_published_by_both = |own: &Publication| {
        other.profile.publish.iter().any(|other| (&other.topic, &other.on) == (&own.topic, &own.on))
    };
    let is_shared = switches(&device.profile).iter().any(|switch| taken.contains(switch))
        || device.profile.publish.iter().any(is_published_by_both);
    ensure(!is_shared, key, format!("switches the same relay as `{name}`"))
}

fn switches(profile: &Profile) -> Vec<(Table, u16, Option<u8>)> {
    let switches = profile.write.iter().filter(|write| matches!(write.value, Some(Source::Run | Source::Shed)));
    switches.map(|write| (write.table, write.address, write.bit)).collect()
}

/// Two in one role.
fn check_peers(assembly: Assembly, peer: Assembly, key: &str) -> Checked {
    let (device, other, name) = (assembly.device, peer.device, &peer.device.name);
    if device.role == Role::Battery && assembly.reads_power() && peer.reads_power() {
        let cause =
            format!("and `{name}` both report battery power, which would be added up; set ignore_power = true on one");
        ensure(other.profile == device.profile || other.capacity_kwh.and(device.capacity_kwh).is_some(), key, cause)?;
        let cause = format!("and `{name}` are packs in parallel, so give capacity_kwh to both");
        ensure(other.capacity_kwh.is_some() == device.capacity_kwh.is_some(), key, cause)?;
    }
    let is_second = device.measures.is_some() && device.measures == other.measures;
    ensure(!is_second, key, format!("measures the same bank as `{name}`"))?;
    ensure(
        device.role != Role::Diesel || other.drives != device.drives,
        format!("{key}.role"),
        "is a second diesel; give each genset a [[diesel]] entry with the name of its device, or make this one `part_of` the first",
    )
}

fn check_role(file: &File, assembly: Assembly, key: &str) -> Checked {
    let (device, role) = (assembly.device, assembly.device.role);
    let needs = |holds: bool, what: &str| {
        ensure(holds, format!("{key}.profile"), format!("cannot serve as {}: it {what}", role.key()))
    };
    let has_ceiling = assembly.any(|profile| profile.writes(&[Source::CeilingKw]));
    let cause = "limits the inverter's active input, which may be the grid; remove that part on a site with a [grid]";
    ensure(!has_ceiling || file.grid.is_none(), key, cause)?;
    let uses_rating = matches!(role, Role::Solar | Role::Wind | Role::LoadShed | Role::Auxiliary);
    ensure(
        uses_rating || device.rated_kw.is_none(),
        format!("{key}.rated_kw"),
        "is only for solar, wind, load_shed and auxiliary",
    )?;
    ensure(
        device.capacity_kwh.is_none() || role == Role::Battery && assembly.reads(Quantity::SocPercent),
        format!("{key}.capacity_kwh"),
        "is only for a battery that reports its level",
    )?;
    let can_be_held = device.vessel_limits.max_bar.is_none() || assembly.reads(Quantity::PressureBar);
    ensure(can_be_held, format!("{key}.max_bar"), "needs a profile that reads pressure_bar")?;
    match role {
        Role::Load | Role::Solar | Role::Wind | Role::Grid | Role::BankMeter => {
            needs(assembly.reads_power(), "reads no power")
        }
        Role::Battery | Role::Interlock => Ok(()),
        Role::Tank if assembly.reads(Quantity::HydrogenKg) || assembly.reads(Quantity::LevelPercent) => Ok(()),
        Role::Tank => {
            needs(assembly.reads(Quantity::PressureBar), "reads no content, level or pressure")?;
            ensure(device.volume_m3.is_some(), key, "needs volume_m3, to turn pressure into kilograms")
        }
        Role::LoadShed => {
            needs(assembly.any(|profile| profile.writes(&[Source::Shed])), "writes no `shed`")?;
            ensure(device.rated_kw.is_some(), key, "needs rated_kw, the load that this stage drops")
        }
        Role::Diesel | Role::Electrolyzer | Role::FuelCell | Role::FlexibleLoad | Role::Auxiliary => {
            let shows_running =
                [Quantity::State, Quantity::Rpm, Quantity::Run].into_iter().any(|sign| assembly.reads(sign));
            needs(shows_running || assembly.reads_power(), "reads no state, rpm or power")?;
            if role == Role::Diesel && file.diesel.entries().any(|entry| entry.section.started_by_hand) {
                return Ok(());
            }
            let or_by_hand = if role == Role::Diesel { ", or set diesel.started_by_hand" } else { "" };
            let cause = format!("cannot start or stop the unit; add a relay that is `part_of` it{or_by_hand}");
            needs(assembly.any(Profile::can_start), &cause)
        }
    }
}

fn check_coverage(file: &File, plant: &Plant, devices: &[Device]) -> Checked {
    let in_role = |role: Role| Assembly::in_role(devices, role);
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
    for (index, device) in devices.iter().enumerate() {
        let served = device.measures.or(device.auxiliary.and(device.drives)).map(UnitId::machine);
        if let Some(stack) = served.filter(|&stack| file.stack(stack).is_none()) {
            return invalid(format!("device.{index}.role"), format!("needs a [{}] section", stack.key()));
        }
    }
    for entry in file.diesel.entries().filter(|entry| plant.unit(entry.id).is_some()) {
        let has_device = devices.iter().any(|device| device.drives == Some(entry.id));
        ensure(has_device, format!("{}.name", entry.key), "is the name of no [[device]] with role = \"diesel\"")?;
    }
    for (number, (id, _)) in super::flexible::names(file).enumerate() {
        if let Some(load) = plant.unit(id) {
            check_flexible_load(load, devices, &format!("flexible_load.{number}"))?;
        }
    }
    for stack in plant.units.iter().filter(|unit| unit.id.is_stack()) {
        check_modules(stack, devices)?;
    }
    if !in_role(Role::Battery).any(|battery| battery.reads(Quantity::SocPercent)) {
        let has_a_voltage = in_role(Role::Battery).any(|battery| battery.reads(Quantity::VoltageV));
        ensure(
            has_a_voltage,
            "battery",
            "has no [[device]] with role = \"battery\" that reads soc_percent or voltage_v",
        )?;
        let cause = "has no device that reads soc_percent; to work the level out from its voltage, give `chemistry` and `nominal_volts`";
        ensure(plant.battery.nominal_volts.is_some(), "battery", cause)?;
    }
    let knows_load = in_role(Role::Load).next().is_some() || in_role(Role::Battery).any(Assembly::reads_power);
    ensure(knows_load, "device", "needs a load meter, or a battery that reports its power")
}

fn check_flexible_load(load: &Unit, devices: &[Device], key: &str) -> Checked {
    let Some(assembly) = Assembly::all(devices).find(|assembly| assembly.device.drives == Some(load.id)) else {
        return invalid(format!("{key}.name"), "is the name of no [[device]] with role = \"flexible_load\"");
    };
    let cause = "must equal max_kw, because its device takes no setpoint";
    ensure(assembly.takes_setpoint() || load.min_kw() == load.max_kw(), format!("{key}.min_kw"), cause)
}

fn check_modules(stack: &Unit, devices: &[Device]) -> Checked {
    let modules = || Assembly::all(devices).filter(|module| module.device.role.machine() == Some(stack.id.machine()));
    let (count, min_kw, module_kw) = (stack.bank.modules, stack.module_min_kw(), stack.module_max_kw());
    let cause = format!(
        "has {count} modules of {module_kw} kW, less than its minimum load; start the curve at one module's minimum"
    );
    ensure(min_kw <= module_kw * (1.0 + 1e-9), &stack.name, cause)?;
    let is_steered = modules().all(Assembly::takes_setpoint);
    let cause = "has a device that takes no setpoint, so its minimum load must be one module's rating";
    ensure(is_steered || min_kw >= 0.99 * module_kw, &stack.name, cause)
}
