//! The values of a site file that its devices can tell.

use super::{Role, profile::Quantity, site::Readings};
use crate::math::round_to;

/// islet must start the genset before the equipment does, although both read the level in whole percent.
const ABOVE_THE_BACKSTOP: f64 = 0.05;
/// A lithium battery's voltage in use, over its nominal one.
const USUAL_OVER_NOMINAL_VOLTS: f64 = 1.03;
/// Outside these levels a BMS lowers its limits for a while.
const UNLIMITED_PERCENT: std::ops::RangeInclusive<f64> = 30.0..=100.0;

#[derive(Debug, PartialEq)]
pub struct Setting {
    pub key: &'static str,
    pub value: f64,
    /// Where it comes from, as a clause.
    pub source: &'static str,
}

/// What one device last reported.
struct Values<'a>(&'a [(Quantity, f64)]);

impl Values<'_> {
    fn get(&self, quantity: Quantity) -> Option<f64> {
        self.0.iter().find(|value| value.0 == quantity && value.1 > 0.0).map(|value| value.1)
    }

    fn capacity_kwh(&self) -> Option<f64> {
        let by_charge = || {
            Some(self.get(Quantity::CapacityAh)? * self.get(Quantity::VoltageV)? / USUAL_OVER_NOMINAL_VOLTS / 1000.0)
        };
        self.get(Quantity::CapacityKwh).or_else(by_charge)
    }

    fn discharge_limit_kw(&self) -> Option<f64> {
        self.get(Quantity::SocPercent).filter(|percent| UNLIMITED_PERCENT.contains(percent))?;
        let by_current = || Some(self.get(Quantity::DischargeLimitA)? * self.get(Quantity::VoltageV)? / 1000.0);
        self.get(Quantity::DischargeLimitKw).or_else(by_current)
    }
}

/// Over all of a role's equipment, if each piece or one of its parts tells it.
fn total(readings: &Readings, role: Role, figure: impl Fn(&Values) -> Option<f64>) -> Option<f64> {
    let all = || readings.devices.iter().zip(readings.reports);
    let of_one = |name: &String| {
        let mut members = all().filter(|(device, _)| device.name == *name || device.part_of.as_ref() == Some(name));
        members.find_map(|(_, report)| figure(&Values(&report.values)))
    };
    let wholes = readings.devices.iter().filter(|device| device.role == role && device.part_of.is_none());
    wholes.map(|device| of_one(&device.name)).sum::<Option<f64>>().filter(|total| *total > 0.0)
}

pub fn settings(readings: &Readings) -> Vec<Setting> {
    let rating_kw = |role: Role| total(readings, role, |values| values.get(Quantity::RatedKw));
    let inverter_kw = rating_kw(Role::Battery);
    let bms_kw = total(readings, Role::Battery, |values| values.discharge_limit_kw());
    // A BMS's limit says nothing of the inverter, so it can only lower a figure.
    let bms_kw = bms_kw.filter(|&kw| kw < 0.95 * inverter_kw.unwrap_or(readings.plant.battery.max_discharge_kw));
    let backstops = readings.reports.iter().filter_map(|report| Values(&report.values).get(Quantity::BackstopPercent));
    let min_soc = backstops.reduce(f64::max).map(|percent| percent / 100.0 + ABOVE_THE_BACKSTOP);
    let setting = |key, value: Option<f64>, source| Some(Setting { key, value: round_to(value?, 2), source });
    let settings = [
        setting("site.solar_kw", rating_kw(Role::Solar), "the solar inverters' rating"),
        setting(
            "battery.capacity_kwh",
            total(readings, Role::Battery, |values| values.capacity_kwh()),
            "the battery's size, as the equipment has it",
        ),
        setting("battery.max_charge_kw", inverter_kw, "the inverter's rating"),
        setting("battery.max_discharge_kw", bms_kw, "what the BMS allows now").or(setting(
            "battery.max_discharge_kw",
            inverter_kw,
            "the inverter's rating",
        )),
        setting("battery.min_soc", min_soc, "a little above the equipment's own start"),
    ];
    settings.into_iter().flatten().collect()
}
