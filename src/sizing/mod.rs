//! Which plant to build. A fast model screens thousands, and islet's own controller then runs the few that matter.

mod answer;
mod economics;
mod exact;
mod report;
mod screen;
mod search;

pub use answer::Answer;
pub use report::{html, text};

use crate::{
    config::prices::{Choice, Prices},
    control::dispatch::Tuning,
    math::{lerp, share_of},
    plant::{
        Plant,
        parts::{Part, PerPart, Sizes},
    },
    series::{Sample, calendar::NEARLY_A_YEAR_DAYS},
};

/// What a plant does in a year.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub fuel_cost: f64,
    /// The site file's other running costs, and power from a grid.
    pub other_cost: f64,
    pub litres: f64,
    /// Of the machines. Several gensets count by their ratings.
    pub hours: PerPart<f64>,
    pub battery_cycles: f64,
    pub load_kwh: f64,
    pub lost_kwh: f64,
}

pub struct Question<'a> {
    pub plant: &'a Plant,
    pub tuning: &'a Tuning,
    pub prices: &'a Prices,
    /// At the plant's interval, from the site file's solar and wind.
    pub history: &'a [Sample],
    /// How much of its sun is an estimate.
    pub hidden_solar_kwh: f64,
}

impl Question<'_> {
    fn resized(&self, sizes: &Sizes) -> Plant {
        let kw_per_kwh = self.prices.offers[Part::Battery].as_ref().and_then(|offer| offer.kw_per_kwh);
        let mut plant = self.plant.resized(sizes, kw_per_kwh);
        // Over a year the first filling stands for the summer before. Over less it would be a gift, many times a year.
        if self.history_days() < NEARLY_A_YEAR_DAYS {
            let (tank, owned_share) = (&mut plant.tank, share_of(self.prices.owned[Part::Tank], sizes[Part::Tank]));
            tank.initial_soc = lerp(tank.min_soc, tank.initial_soc, owned_share.min(1.0));
        }
        plant
    }

    fn history_days(&self) -> f64 {
        self.history.len() as f64 * self.plant.interval_hours() / 24.0
    }

    fn open_parts(&self) -> Vec<Part> {
        let is_open = |part: &Part| match &self.prices.choices[*part] {
            Choice::Any { least, most } => least < most,
            Choice::OneOf(sizes) => sizes.len() > 1,
        };
        Part::ALL.into_iter().filter(is_open).collect()
    }

    /// Hydrogen needs all three of its parts, so with one left out none is bought.
    fn sensible(&self, mut sizes: Sizes) -> Sizes {
        if Part::HYDROGEN.iter().any(|&part| sizes[part] == 0.0 && self.prices.offers[part].is_some()) {
            Part::HYDROGEN.into_iter().for_each(|part| sizes[part] = self.prices.owned[part]);
        }
        if sizes[Part::Tank] == 0.0 {
            (sizes[Part::Electrolyzer], sizes[Part::FuelCell]) = (0.0, 0.0);
        }
        sizes
    }

    /// Nothing if there is no plant yet.
    fn as_it_is(&self) -> Option<Sizes> {
        (self.prices.owned[Part::Battery] > 0.0).then(|| self.sensible(self.prices.owned))
    }
}
