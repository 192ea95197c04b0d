//! `[grid]`, with one price or a daily tariff.

use super::plant::LARGEST;
use crate::{
    document::{Checked, ensure, invalid, ranges},
    plant::{Grid, tariff::Period},
};
use jiff::civil::Time;
use serde::Deserialize;

const MOST_PERIODS: usize = 96;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GridSection {
    max_import_kw: f64,
    price_per_kwh: Option<f64>,
    #[serde(default)]
    tariff: Vec<PeriodSection>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct PeriodSection {
    from: String,
    price_per_kwh: f64,
}

/// A time of day as people write it: 7:30 or 07:30.
pub(super) fn time_of_day(text: &str, key: &str) -> Checked<Time> {
    let parsed = text
        .trim()
        .split_once(':')
        .and_then(|(hour, minute)| Time::new(hour.parse().ok()?, minute.parse().ok()?, 0, 0).ok());
    parsed.map_or_else(|| invalid(key, "must be a time of day from \"00:00\" to \"23:59\""), Ok)
}

impl GridSection {
    pub fn build(&self) -> Checked<Grid> {
        ensure(
            self.tariff.len() <= MOST_PERIODS,
            "grid.tariff",
            format!("has more than the limit of {MOST_PERIODS} periods"),
        )?;
        let mut tariff: Vec<Period> = Vec::new();
        for (index, period) in self.tariff.iter().enumerate() {
            let key = format!("grid.tariff.{index}");
            let from = time_of_day(&period.from, &format!("{key}.from"))?;
            ranges(&key, &[("price_per_kwh", period.price_per_kwh, 0.0, LARGEST)])?;
            ensure(tariff.iter().all(|other| other.from != from), format!("{key}.from"), "is given twice")?;
            tariff.push(Period { from, price_per_kwh: period.price_per_kwh });
        }
        tariff.sort_by_key(|period| period.from);
        let mean_price = tariff.iter().map(|period| period.price_per_kwh).sum::<f64>() / tariff.len() as f64;
        ensure(
            self.price_per_kwh.is_some() || !tariff.is_empty(),
            "grid",
            "missing key `price_per_kwh`, or a `tariff`",
        )?;
        let price_per_kwh = self.price_per_kwh.unwrap_or(mean_price);
        ranges(
            "grid",
            &[("max_import_kw", self.max_import_kw, 0.0, LARGEST), ("price_per_kwh", price_per_kwh, 0.0, LARGEST)],
        )?;
        Ok(Grid { max_import_kw: self.max_import_kw, price_per_kwh, tariff })
    }
}
