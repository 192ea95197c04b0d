//! The unit of a column, and its conversion to kW.

use super::{
    ReadOptions,
    columns::{Quantity, words},
};
use crate::text::quoted;
use anyhow::{Context, Result, bail};

#[derive(Clone, Copy, PartialEq)]
pub struct Unit {
    factor: f64,
    is_energy: bool,
}

impl Unit {
    pub fn named(name: &str) -> Option<Self> {
        let name = name.to_lowercase();
        let (power, is_energy) = name.strip_suffix('h').map_or((name.as_str(), false), |power| (power, true));
        let factor = match power {
            "w" | "watt" | "watts" => 1e-3,
            "kw" | "kilowatts" => 1.0,
            "mw" | "megawatts" => 1e3,
            "gw" => 1e6,
            _ => return None,
        };
        Some(Self { factor, is_energy })
    }

    pub fn of_column(
        heading: &str,
        quantity: Quantity,
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let words = words(heading);
        let named = words.iter().rev().find_map(|word| Self::named(word));
        if quantity == Quantity::Price {
            let cents =
                if words.iter().any(|word| ["ct", "cent", "cents"].contains(&word.as_str())) { 0.01 } else { 1.0 };
            return Ok(Self { factor: cents / named.map_or(1.0, |unit| unit.factor), is_energy: false });
        }
        let given = options.unit.as_deref().map(|name| {
            Self::named(name).with_context(|| format!("--unit {} is not one of W, kW, MW, Wh, kWh, MWh", quoted(name)))
        });
        let is_foreign = heading.contains('%')
            || words.iter().any(|word| ["kva", "va", "kvar", "ms", "m2", "m²", "pu"].contains(&word.as_str()));
        match (named, given.transpose()?) {
            (_, None) if is_foreign || heading.contains("m/s") => {
                bail!(
                    "column {} is not in a unit of power; pick another with {}, or insist with --unit",
                    quoted(heading),
                    quantity.flag()
                )
            }
            (Some(unit), _) | (None, Some(unit)) => Ok(unit),
            (None, None) => {
                notes.push(format!(
                    "column {} names no unit and is taken as kW; if it is not, say --unit",
                    quoted(heading)
                ));
                Ok(Self { factor: 1.0, is_energy: false })
            }
        }
    }

    pub fn convert(self, value: f64, length_s: i64) -> f64 {
        value * self.factor * if self.is_energy { 3600.0 / length_s as f64 } else { 1.0 }
    }

    /// A meter's running total would read as an enormous power.
    pub fn refuse_counter(self, heading: &str, values: &[Option<f64>]) -> Result<()> {
        let values: Vec<f64> = values.iter().flatten().copied().collect();
        if self.is_energy && values.len() >= 96 && values.is_sorted() && values[0] < values[values.len() / 2] {
            bail!(
                "column {} only ever rises, like a meter's running total; export the energy of each row",
                quoted(heading)
            );
        }
        Ok(())
    }
}
