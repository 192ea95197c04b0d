//! Checks that the ratings describe a possible plant.

use super::{File, grid::GridSection};
use crate::{
    document::{Checked, ensure, invalid, ranges},
    plant::{Battery, Plant, Site, Tank, UnitId},
};
use jiff::tz::TimeZone;

pub(super) const SMALLEST: f64 = 1e-3;
pub(super) const LARGEST: f64 = 1e9;

/// Units that are out of service are checked, then left out.
pub fn build(file: &File) -> Checked<Plant> {
    check_site(&file.site)?;
    let lost_load = file.site.lost_load_cost_per_kwh;
    check_battery(&file.battery, lost_load)?;
    file.tank.iter().try_for_each(check_tank)?;
    let mut units = file.diesel.build(&file.site)?;
    for machine in UnitId::STACKS.map(UnitId::machine) {
        let Some(section) = file.stack(machine) else { continue };
        ensure(file.tank.is_some(), machine.key(), "needs a [tank]")?;
        let stack = section.build(machine, super::device::bank(file, machine), lost_load)?;
        if section.in_service != Some(false) {
            units.push(stack);
        }
    }
    units.extend(super::flexible::build(file)?);
    super::fuel::check_gaugeless_tank(file, &units)?;
    let zone = zone(&file.site)?;
    let plant = Plant {
        site: file.site.clone(),
        battery: file.battery.clone(),
        idle_kw: 0.0,
        charger: None,
        tank: tank(file),
        ration: super::fuel::build(file, &units, &zone)?,
        units,
        grid: file.grid.as_ref().map(GridSection::build).transpose()?,
        zone,
        duties: super::duties::build(file)?,
    };
    if let (Some(electrolyzer), Some(fuel_cell)) = (plant.electrolyzer(), plant.fuel_cell())
        && electrolyzer.curve.kg_per_kwh_range().1 >= fuel_cell.curve.kg_per_kwh_range().0
    {
        return invalid("fuel_cell", "would give back more energy than the electrolyzer takes");
    }
    Ok(plant)
}

/// Hydrogen that the site cannot make is delivered.
fn tank(file: &File) -> Tank {
    let Some(mut tank) = file.tank.clone() else { return Tank::default() };
    if file.electrolyzer.is_none() {
        tank.delivery_days.get_or_insert(file.site.fuel_delivery_days);
    }
    tank
}

fn zone(site: &Site) -> Checked<TimeZone> {
    let Some(name) = &site.timezone else { return Ok(TimeZone::UTC) };
    TimeZone::get(name).or_else(|_| invalid("site.timezone", "is no known zone; write it as in \"Europe/Oslo\""))
}

fn check_site(site: &Site) -> Checked {
    let minutes = site.interval_minutes;
    let fits_the_clock = minutes > 0 && 60 % minutes == 0 || [120, 180, 240].contains(&minutes);
    ensure(
        fits_the_clock,
        "site.interval_minutes",
        format!("must divide an hour, or be 120, 180 or 240, not {minutes}"),
    )?;
    ensure(
        site.currency.chars().count() <= 8 && !site.currency.contains(char::is_control),
        "site.currency",
        "must be at most 8 plain characters",
    )?;
    site.name.iter().try_for_each(|name| super::device::check_name(name, "site.name"))?;
    ranges(
        "site",
        &[
            ("fuel_tank_litres", site.fuel_tank_litres.unwrap_or(1.0), 1.0, LARGEST),
            ("fuel_delivery_days", site.fuel_delivery_days, 0.0, 80.0),
            ("lost_load_cost_per_kwh", site.lost_load_cost_per_kwh, SMALLEST, LARGEST),
            ("peak_load_kw", site.peak_load_kw.unwrap_or(1.0), SMALLEST, LARGEST),
            ("solar_kw", site.solar_kw.unwrap_or(0.0), 0.0, LARGEST),
            ("wind_kw", site.wind_kw.unwrap_or(0.0), 0.0, LARGEST),
        ],
    )
}

fn check_levels(section: &str, min_soc: f64, max_soc: f64, initial_soc: f64) -> Checked {
    ranges(
        section,
        &[("min_soc", min_soc, 0.0, 1.0), ("max_soc", max_soc, 0.0, 1.0), ("initial_soc", initial_soc, 0.0, 1.0)],
    )?;
    ensure(
        max_soc - min_soc >= 0.01,
        format!("{section}.min_soc"),
        format!("must be below max_soc, which is {max_soc}"),
    )
}

fn check_battery(battery: &Battery, lost_load_cost_per_kwh: f64) -> Checked {
    check_levels("battery", battery.min_soc, battery.max_soc, battery.initial_soc)?;
    let cause = "needs `chemistry`, which is \"lead_acid\" or \"lithium_iron\"";
    ensure(battery.nominal_volts.is_none() || battery.chemistry.is_some(), "battery.nominal_volts", cause)?;
    ranges(
        "battery",
        &[
            ("capacity_kwh", battery.capacity_kwh, SMALLEST, LARGEST),
            ("max_charge_kw", battery.max_charge_kw, SMALLEST, LARGEST),
            ("max_discharge_kw", battery.max_discharge_kw, SMALLEST, LARGEST),
            ("max_phase_kw", battery.max_phase_kw.unwrap_or(SMALLEST), SMALLEST, LARGEST),
            ("nominal_volts", battery.nominal_volts.unwrap_or(48.0), 6.0, 1500.0),
            ("charge_efficiency", battery.charge_efficiency, 0.1, 1.0),
            ("discharge_efficiency", battery.discharge_efficiency, 0.1, 1.0),
            ("self_discharge_per_month", battery.self_discharge_per_month, 0.0, 1.0),
            ("discharge_cost_per_kwh", battery.discharge_cost_per_kwh, 0.0, 0.99 * lost_load_cost_per_kwh),
        ],
    )
}

fn check_tank(tank: &Tank) -> Checked {
    check_levels("tank", tank.min_soc, tank.max_soc, tank.initial_soc)?;
    ranges(
        "tank",
        &[
            ("capacity_kg", tank.capacity_kg, SMALLEST, LARGEST),
            ("offtake_kg_per_h", tank.offtake_kg_per_h, 0.0, tank.capacity_kg),
            ("unmet_offtake_cost_per_kg", tank.unmet_offtake_cost_per_kg, 0.0, LARGEST),
            ("reserve_kg", tank.reserve_kg, 0.0, tank.usable_kg()),
            ("delivery_days", tank.delivery_days.unwrap_or(0.0), 0.0, 80.0),
        ],
    )?;
    let is_priced = tank.offtake_kg_per_h == 0.0 || tank.unmet_offtake_cost_per_kg > 0.0;
    ensure(is_priced, "tank.offtake_kg_per_h", "needs unmet_offtake_cost_per_kg, or nothing would be made for it")
}
