//! The sizes of fuel tanks, and `[fuel]`, for a site whose fuel must last until a delivery.

use super::File;
use crate::{
    document::{Checked, ensure, invalid, ranges},
    plant::{Ration, Unit},
    series::calendar::DAY_S,
};
use jiff::{civil::Date, tz::TimeZone};
use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FuelSection {
    /// With quotes or, as TOML allows for a date, without.
    next_delivery: toml::Value,
    delivery_every_days: f64,
    tank_litres: Option<f64>,
    tank_size: Option<f64>,
    initial_soc: Option<f64>,
}

/// Turns each size that is given in `site.fuel_unit` into its key in litres.
pub fn sizes_to_litres(file: &mut File) -> Checked {
    let litres_per_unit = file.site.litres_per_fuel_unit();
    let convert = |section: &str, name: &str, size: Option<f64>, litres: &mut Option<f64>| {
        let Some(size) = size else { return Ok(()) };
        ranges(section, &[(name, size, 1.0, 1e8)])?;
        let cause = format!("and {} say the same; leave one out", name.replace("size", "litres"));
        ensure(litres.replace(size * litres_per_unit).is_none(), format!("{section}.{name}"), cause)
    };
    convert("site", "fuel_tank_size", file.site.fuel_tank_size, &mut file.site.fuel_tank_litres)?;
    for (index, device) in file.device.iter_mut().enumerate() {
        convert(&format!("device.{index}"), "fuel_tank_size", device.fuel_tank_size, &mut device.fuel_tank_litres)?;
    }
    file.fuel.iter_mut().try_for_each(|fuel| convert("fuel", "tank_size", fuel.tank_size, &mut fuel.tank_litres))
}

pub fn build(file: &File, units: &[Unit], zone: &TimeZone) -> Checked<Option<Ration>> {
    let Some(section) = &file.fuel else { return Ok(None) };
    let initial_soc = section.initial_soc.unwrap_or(1.0);
    ranges(
        "fuel",
        &[
            ("delivery_every_days", section.delivery_every_days, 1.0, 730.0),
            ("tank_litres", section.tank_litres.unwrap_or(1.0), 1.0, 1e9),
            ("initial_soc", initial_soc, 0.0, 1.0),
        ],
    )?;
    ensure(file.diesel.entries().next().is_some(), "fuel", "needs a [diesel] to burn it")?;
    check_litres_are_counted(units, "fuel")?;
    let gauged_litres = file.device.iter().filter_map(|device| device.fuel_tank_litres).reduce(|a, b| a + b);
    let cause = "needs the tank's level: give fuel_tank_litres to the [[device]] that has its gauge";
    ensure(file.device.is_empty() || gauged_litres.is_some(), "fuel", cause)?;
    if let Some((litres, gauged_litres)) = section.tank_litres.zip(gauged_litres) {
        let cause = format!("differs from the devices' fuel_tank_litres, which is {gauged_litres}; leave it out");
        ensure(litres == gauged_litres, "fuel.tank_litres", cause)?;
    }
    Ok(Some(Ration {
        first_delivery_s: midnight_s(&section.next_delivery, zone)?,
        every_s: (section.delivery_every_days * DAY_S as f64) as i64,
        tank_litres: section.tank_litres.or(gauged_litres),
        initial_soc,
    }))
}

fn check_litres_are_counted(units: &[Unit], key: &str) -> Checked {
    let counts_litres = units.iter().all(|unit| !unit.id.is_genset() || unit.fuel_cost_per_litre.is_some());
    ensure(counts_litres, key, "needs a fuel_curve on every genset, to count the litres")
}

pub fn check_gaugeless_tank(file: &File, units: &[Unit]) -> Checked {
    const KEY: &str = "site.fuel_tank_litres";
    if file.site.fuel_tank_litres.is_none() {
        return Ok(());
    }
    let has_a_gauge = file.device.iter().any(|device| device.fuel_tank_litres.is_some());
    ensure(!has_a_gauge, KEY, "is for a tank without a gauge, but a [[device]] has fuel_tank_litres; leave one out")?;
    check_litres_are_counted(units, KEY)
}

fn midnight_s(date: &toml::Value, zone: &TimeZone) -> Checked<i64> {
    let text = date.as_str().map_or_else(|| date.to_string(), |text| text.trim().to_owned());
    let date = text.parse::<Date>().ok().filter(|date| (1970..2200).contains(&date.year()));
    match date.and_then(|date| zone.to_timestamp(date.at(0, 0, 0, 0)).ok()) {
        Some(time) => Ok(time.as_second()),
        None => invalid("fuel.next_delivery", "must be a date such as \"2024-01-31\""),
    }
}
