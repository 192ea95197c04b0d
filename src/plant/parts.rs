//! The parts of a plant that can be bought in other sizes.

use super::{Machine, Plant, Tank, Unit};
use crate::math::share_of;
use serde::{Deserialize, Serialize};
use std::ops::{Index, IndexMut};

/// A battery that is left out is still the inverter that forms the grid.
const LEAST_BATTERY_SHARE: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Battery,
    Solar,
    Wind,
    /// All of them together.
    Genset,
    Electrolyzer,
    Tank,
    FuelCell,
}

impl Part {
    pub const ALL: [Self; 7] =
        [Self::Battery, Self::Solar, Self::Wind, Self::Genset, Self::Electrolyzer, Self::Tank, Self::FuelCell];
    pub const HYDROGEN: [Self; 3] = [Self::Electrolyzer, Self::Tank, Self::FuelCell];

    pub fn key(self) -> &'static str {
        ["battery", "solar", "wind", "genset", "electrolyzer", "tank", "fuel_cell"][self as usize]
    }

    pub fn unit(self) -> &'static str {
        match self {
            Self::Battery => "kWh",
            Self::Tank => "kg",
            _ => "kW",
        }
    }

    pub fn of(machine: Machine) -> Option<Self> {
        match machine {
            Machine::Diesel => Some(Self::Genset),
            Machine::Electrolyzer => Some(Self::Electrolyzer),
            Machine::FuelCell => Some(Self::FuelCell),
            Machine::FlexibleLoad => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PerPart<T>([T; Part::ALL.len()]);

/// Each in its part's unit.
pub type Sizes = PerPart<f64>;

impl<T> PerPart<T> {
    pub fn from_fn(value: impl FnMut(Part) -> T) -> Self {
        Self(Part::ALL.map(value))
    }
}

impl<T> Index<Part> for PerPart<T> {
    type Output = T;

    fn index(&self, part: Part) -> &T {
        &self.0[part as usize]
    }
}

impl<T> IndexMut<Part> for PerPart<T> {
    fn index_mut(&mut self, part: Part) -> &mut T {
        &mut self.0[part as usize]
    }
}

impl Unit {
    /// As efficient at the same share of its rating.
    fn scaled(&self, factor: f64) -> Self {
        let mut unit = Self {
            curve: self.curve.scaled(factor),
            cost_per_hour: factor * self.cost_per_hour,
            start_cost: factor * self.start_cost,
            ramp_kw_per_minute: self.ramp_kw_per_minute.map(|kw| factor * kw),
            fixed_kw: self.fixed_kw.map(|kw| factor * kw),
            ..self.clone()
        };
        unit.bank.standby_kw *= factor;
        unit.bank.auxiliary_kw *= factor;
        unit
    }
}

impl Plant {
    pub fn sizes(&self) -> Sizes {
        let rating_kw = |machine: Machine| self.units_of(machine).fold(0.0, |sum, unit| sum + unit.curve.max_kw());
        Sizes::from_fn(|part| match part {
            Part::Battery => self.battery.capacity_kwh,
            Part::Solar => self.site.solar_kw.unwrap_or(0.0),
            Part::Wind => self.site.wind_kw.unwrap_or(0.0),
            Part::Genset => rating_kw(Machine::Diesel),
            Part::Electrolyzer => rating_kw(Machine::Electrolyzer),
            Part::Tank => self.tank.capacity_kg,
            Part::FuelCell => rating_kw(Machine::FuelCell),
        })
    }

    /// Each size as a multiple of this plant's. A part that it gives no size for stays as it is.
    pub fn factors(&self, sizes: &Sizes) -> PerPart<f64> {
        let own = self.sizes();
        PerPart::from_fn(|part| if own[part] > 0.0 { share_of(sizes[part], own[part]) } else { 1.0 })
    }

    /// The battery keeps its inverter, unless its power goes with its capacity.
    pub fn resized(&self, sizes: &Sizes, battery_kw_per_kwh: Option<f64>) -> Self {
        let (factors, mut plant) = (self.factors(sizes), self.clone());
        let battery = &mut plant.battery;
        battery.capacity_kwh *= factors[Part::Battery].max(LEAST_BATTERY_SHARE);
        if let Some(kw) = battery_kw_per_kwh.map(|rate| rate * battery.capacity_kwh) {
            (battery.max_charge_kw, battery.max_discharge_kw) = (kw, kw);
        }
        plant.site.solar_kw = plant.site.solar_kw.and(Some(sizes[Part::Solar]));
        plant.site.wind_kw = plant.site.wind_kw.and(Some(sizes[Part::Wind]));
        let (capacity_kg, reserve_kg) = (sizes[Part::Tank], factors[Part::Tank] * self.tank.reserve_kg);
        plant.tank = if capacity_kg > 0.0 { Tank { capacity_kg, reserve_kg, ..plant.tank } } else { Tank::default() };
        let factor_of = |unit: &Unit| Part::of(unit.id.machine()).map_or(1.0, |part| factors[part]);
        plant.units =
            self.units.iter().filter(|unit| factor_of(unit) > 0.0).map(|unit| unit.scaled(factor_of(unit))).collect();
        plant
    }
}
