//! What the gensets burn, and the unit that it is sold in. Inside islet, fuel is always in litres.

use super::Site;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum FuelKind {
    #[default]
    Diesel,
    #[serde(alias = "gasoline")]
    #[value(alias = "gasoline")]
    Petrol,
    #[serde(alias = "lpg")]
    #[value(alias = "lpg")]
    Propane,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum FuelUnit {
    #[default]
    #[serde(alias = "liters")]
    #[value(alias = "liters")]
    Litres,
    #[value(alias = "us_gallons")]
    UsGallons,
    #[value(alias = "imperial_gallons")]
    ImperialGallons,
    Kg,
    Pounds,
}

impl FuelUnit {
    /// After a number.
    pub fn name(self) -> &'static str {
        match self {
            Self::Litres => "litres",
            Self::UsGallons | Self::ImperialGallons => "gallons",
            Self::Kg => "kg",
            Self::Pounds => "pounds",
        }
    }

    /// In one of it, as a liquid at 15 °C.
    pub fn litres(self, fuel: FuelKind) -> f64 {
        let kg_per_litre = match fuel {
            FuelKind::Diesel => 0.84,
            FuelKind::Petrol => 0.745,
            FuelKind::Propane => 0.508,
        };
        match self {
            Self::Litres => 1.0,
            Self::UsGallons => 3.785_411_784,
            Self::ImperialGallons => 4.546_09,
            Self::Kg => 1.0 / kg_per_litre,
            Self::Pounds => 0.453_592_37 / kg_per_litre,
        }
    }
}

impl Site {
    pub fn litres_per_fuel_unit(&self) -> f64 {
        self.fuel_unit.litres(self.fuel)
    }

    /// As in "53 gallons".
    pub fn fuel_in_words(&self, litres: f64) -> String {
        format!("{:.0} {}", litres / self.litres_per_fuel_unit(), self.fuel_unit.name())
    }
}
