//! The `[prices]` table, which only `islet size` reads.

use super::plant::LARGEST;
use crate::{
    document::{Checked, ensure, ranges},
    plant::{
        Plant,
        parts::{Part, PerPart},
    },
};
use serde::Deserialize;

const MOST_SIZES: usize = 100;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PricesSection {
    years: u32,
    discount_percent: f64,
    most_lost_load_percent: f64,
    battery: Option<Offer>,
    solar: Option<Offer>,
    wind: Option<Offer>,
    genset: Option<Offer>,
    electrolyzer: Option<Offer>,
    tank: Option<Offer>,
    fuel_cell: Option<Offer>,
}

/// Prices are for one of the part's unit.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Offer {
    pub price: f64,
    #[serde(default)]
    pub upkeep_per_year: f64,
    #[serde(default)]
    pub upkeep_per_hour: f64,
    pub life_years: Option<f64>,
    pub life_hours: Option<f64>,
    pub life_cycles: Option<f64>,
    pub kw_per_kwh: Option<f64>,
    owned: Option<f64>,
    up_to: Option<f64>,
    step: Option<f64>,
    sizes: Option<Vec<f64>>,
}

/// The sizes that a part may have.
#[derive(Clone, Debug, PartialEq)]
pub enum Choice {
    Any {
        least: f64,
        most: f64,
    },
    /// In rising order.
    OneOf(Vec<f64>),
}

#[derive(Clone, Debug)]
pub struct Prices {
    pub years: u32,
    pub discount_rate: f64,
    pub most_lost_share: f64,
    /// A part with none stays as the site file has it, at no cost.
    pub offers: PerPart<Option<Offer>>,
    pub owned: PerPart<f64>,
    pub choices: PerPart<Choice>,
}

impl Offer {
    fn check(&self, part: Part, key: &str) -> Checked {
        let or_one = |value: Option<f64>| value.unwrap_or(1.0);
        ranges(
            key,
            &[
                ("price", self.price, 0.0, LARGEST),
                ("upkeep_per_year", self.upkeep_per_year, 0.0, LARGEST),
                ("upkeep_per_hour", self.upkeep_per_hour, 0.0, LARGEST),
                ("life_years", or_one(self.life_years), 1.0, 100.0),
                ("life_hours", self.life_hours.unwrap_or(100.0), 100.0, 1e6),
                ("life_cycles", self.life_cycles.unwrap_or(100.0), 100.0, 1e6),
                ("kw_per_kwh", or_one(self.kw_per_kwh), 0.01, 10.0),
                ("owned", or_one(self.owned), 0.0, LARGEST),
                ("step", or_one(self.step), 1e-3, LARGEST),
            ],
        )?;
        let has_a_life = self.life_years.or(self.life_hours).or(self.life_cycles).is_some();
        ensure(has_a_life, key, "needs life_years, life_hours or life_cycles")?;
        let is_a_machine = matches!(part, Part::Genset | Part::Electrolyzer | Part::FuelCell);
        let counts_hours = self.life_hours.is_some() || self.upkeep_per_hour > 0.0;
        ensure(
            is_a_machine || !counts_hours,
            key,
            "has no running hours, so life_hours and upkeep_per_hour have no use",
        )?;
        let has_battery_keys = self.life_cycles.or(self.kw_per_kwh).is_some();
        ensure(
            part == Part::Battery || !has_battery_keys,
            key,
            "cannot have life_cycles or kw_per_kwh, which are the battery's",
        )
    }

    fn choice(&self, part: Part, owned: f64, in_the_file: f64, key: &str) -> Checked<Choice> {
        ensure(self.sizes.is_none() || self.up_to.is_none(), key, "has both `sizes` and up_to; leave one out")?;
        ensure(self.step.is_none() || self.up_to.is_some(), format!("{key}.step"), "needs up_to")?;
        if let Some(most) = self.up_to {
            ranges(key, &[("up_to", most, owned, LARGEST)])?;
            let Some(step) = self.step else { return Ok(Choice::Any { least: owned, most }) };
            let steps = ((most - owned) / step + 1e-9) as usize;
            ensure(
                steps < MOST_SIZES,
                format!("{key}.step"),
                format!("makes more than the limit of {MOST_SIZES} sizes"),
            )?;
            return Ok(Choice::OneOf((0..=steps).map(|count| owned + count as f64 * step).collect()));
        }
        let Some(mut sizes) = self.sizes.clone() else { return Ok(Choice::OneOf(vec![owned.max(in_the_file)])) };
        let are_sound = sizes.len() <= MOST_SIZES && sizes.iter().all(|size| (0.0..=LARGEST).contains(size));
        ensure(are_sound, format!("{key}.sizes"), format!("must be a list of up to {MOST_SIZES} sizes, none below 0"))?;
        // Only a genset is exchanged. The rest are added to.
        sizes.retain(|&size| size > owned || part == Part::Genset);
        sizes.push(owned);
        sizes.sort_by(f64::total_cmp);
        sizes.dedup();
        Ok(Choice::OneOf(sizes))
    }
}

impl PricesSection {
    pub fn build(&self, plant: &Plant) -> Checked<Prices> {
        ranges(
            "prices",
            &[
                ("years", self.years.into(), 1.0, 100.0),
                ("discount_percent", self.discount_percent, 0.0, 50.0),
                ("most_lost_load_percent", self.most_lost_load_percent, 0.0, 50.0),
            ],
        )?;
        let all =
            [&self.battery, &self.solar, &self.wind, &self.genset, &self.electrolyzer, &self.tank, &self.fuel_cell];
        let (offers, in_the_file) = (PerPart::from_fn(|part| all[part as usize].clone()), plant.sizes());
        let (mut owned, mut choices) = (in_the_file, PerPart::from_fn(|part| Choice::OneOf(vec![in_the_file[part]])));
        for part in Part::ALL {
            let (Some(offer), key) = (&offers[part], format!("prices.{}", part.key())) else { continue };
            let pattern = match part {
                Part::Solar | Part::Wind => format!("site.{}_kw, the rating that gave the history", part.key()),
                Part::Genset => "a [diesel] to take as the pattern".into(),
                _ => format!("a [{}] to take as the pattern; with owned = 0 it need not exist yet", part.key()),
            };
            ensure(in_the_file[part] > 0.0, &key, format!("needs {pattern}"))?;
            offer.check(part, &key)?;
            owned[part] = offer.owned.unwrap_or(in_the_file[part]);
            choices[part] = offer.choice(part, owned[part], in_the_file[part], &key)?;
        }
        let (discount_rate, most_lost_share) = (self.discount_percent / 100.0, self.most_lost_load_percent / 100.0);
        Ok(Prices { years: self.years, discount_rate, most_lost_share, offers, owned, choices })
    }
}
