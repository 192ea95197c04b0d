//! The unit of a column, and its conversion to kW.

use super::{
    ReadOptions,
    columns::{Quantity, words},
};
use crate::text::quoted;
use anyhow::{Context, Result, bail};

#[derive(Clone, Copy, PartialEq)]
pub struct Unit {
    /// To kW, or to kWh.
    pub factor: f64,
    pub is_energy: bool,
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
        let is_per_hour = heading.to_lowercase().replace(' ', "").contains("wh/h");
        let named = words
            .iter()
            .rev()
            .find_map(|word| Self::named(word))
            .map(|unit| Self { is_energy: unit.is_energy && !is_per_hour, ..unit });
        if quantity == Quantity::Price {
            let cents = if words
                .iter()
                .any(|word| ["c", "ct", "cent", "cents", "p", "pence", "øre", "öre", "ore"].contains(&word.as_str()))
            {
                0.01
            } else {
                1.0
            };
            return Ok(Self { factor: cents / named.map_or(1.0, |unit| unit.factor), is_energy: false });
        }
        let given = options.unit.as_deref().map(|name| {
            Self::named(name).with_context(|| format!("--unit {} is not one of W, kW, MW, Wh, kWh, MWh", quoted(name)))
        });
        let bracketed =
            heading.rsplit_once(['(', '[']).map_or("", |(_, rest)| rest.trim_end_matches([')', ']'])).to_lowercase();
        let is_foreign = ["a", "v", "kv", "hz", "l", "l/h", "amps", "volts"].contains(&bracketed.as_str())
            || heading.contains('%')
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

    /// A meter's running total would read as an enormous power. One that is certain is refused; a likely one gets a note.
    pub fn check_not_a_counter(self, heading: &str, values: &[Option<f64>]) -> Result<Option<String>> {
        let values: Vec<f64> = values.iter().flatten().copied().collect();
        let count = |holds: fn(f64, f64) -> bool| values.windows(2).filter(|pair| holds(pair[0], pair[1])).count();
        let (rises, falls) = (count(|a, b| b > a), count(|a, b| b < a));
        if !self.is_energy || rises < 10 || rises < 6 * falls {
            return Ok(None);
        }
        let message = format!(
            "column {} hardly ever falls, like a meter's running total; it must hold the energy of each row",
            quoted(heading)
        );
        let counter_words = ["today", "daily", "total", "cumulative", "counter", "meter", "reading", "lifetime"];
        if rises > 90 * (falls + 1) / 2 && rises >= 90
            || words(heading).iter().any(|word| counter_words.contains(&word.as_str()))
        {
            bail!(message);
        }
        Ok(Some(message))
    }
}
