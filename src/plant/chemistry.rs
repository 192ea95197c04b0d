//! What a battery's voltage says of its level. The figures are typical of makers' tables at about 20 °C.

use crate::math::interpolate;
use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Chemistry {
    /// Flooded, AGM or gel
    #[value(alias = "lead_acid", alias = "lead", alias = "agm", alias = "gel")]
    LeadAcid,
    /// Lithium iron phosphate
    #[value(alias = "lithium_iron", alias = "lithium", alias = "lifepo4", alias = "lfp")]
    LithiumIron,
}

/// A current is given as the share of the capacity that it moves in an hour.
pub struct Cell {
    pub nominal_volts: f64,
    socs: &'static [f64],
    resting_volts: &'static [f64],
    /// What a current of one takes off the voltage.
    pub sag_volts: f64,
    /// A charger that holds it above this is finishing a charge.
    pub absorbs_above_volts: f64,
    /// What is then still missing is about this many hours of the current.
    pub tail_hours: f64,
}

impl Chemistry {
    pub fn cell(self) -> Cell {
        match self {
            Self::LeadAcid => Cell {
                nominal_volts: 2.0,
                socs: &[0.0, 0.5, 1.0],
                resting_volts: &[1.93, 2.035, 2.125],
                sag_volts: 0.4,
                absorbs_above_volts: 2.33,
                tail_hours: 1.5,
            },
            Self::LithiumIron => Cell {
                nominal_volts: 3.2,
                socs: &[0.0, 0.1, 0.2, 0.4, 0.6, 0.7, 0.95, 1.0],
                resting_volts: &[2.8, 3.19, 3.25, 3.28, 3.295, 3.32, 3.335, 3.37],
                sag_volts: 0.1,
                absorbs_above_volts: 3.45,
                tail_hours: 0.05,
            },
        }
    }
}

impl Cell {
    pub fn soc_at_rest(&self, volts: f64) -> f64 {
        interpolate(self.resting_volts, self.socs, volts)
    }

    pub fn count(&self, nominal_volts: f64) -> f64 {
        (nominal_volts / self.nominal_volts).round()
    }
}
