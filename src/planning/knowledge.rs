//! Everything learned from a site's history, and when to learn it again.

use super::{
    prices,
    values::{
        battery::BatteryValues,
        hydrogen::HydrogenValues,
        scenarios::{Generated, Scenario, recipes},
    },
    weather::{days::Days, nowcast::TENDENCY_FEATURES},
};
use crate::{
    plant::Plant,
    series::{Sample, calendar::DAY_S},
};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const LEAST_DAYS_TO_LEARN: f64 = 7.0;
const LEAST_COVERAGE_FOR_A_REFERENCE: f64 = 0.8;
const HYDROGEN_PRICES: usize = 16;

/// What, besides the plant and its history, decides the result.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct LearnSettings {
    pub generated: Vec<Generated>,
    pub seed: u64,
    pub with_values: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Knowledge {
    /// How much history this rests on.
    pub history_days: f64,
    /// The end of the last whole day that went into the scenarios.
    pub until_s: i64,
    /// The share of the year's dates that the history covers.
    pub coverage: f64,
    /// The peaks of load, solar, wind and price, which scale the kernel's inputs.
    pub ratings: [f64; 4],
    /// The recorded years, newest first, then a like group for each generated kind. Empty until most of a year is known.
    pub scenarios: Vec<Scenario>,
    pub recorded_years: usize,
    pub tendency_coefficients: [f64; TENDENCY_FEATURES],
    pub battery: Option<BatteryValues>,
    pub hydrogen: Option<HydrogenValues>,
}

impl Knowledge {
    /// `history` is at the plant's interval, oldest first, and may have gaps.
    pub fn learn(plant: &Plant, history: &[Sample], settings: &LearnSettings) -> Self {
        Self::learn_from_each(plant, history.iter().copied(), settings)
    }

    /// The same from a history that is too long to unpack all at once.
    pub fn learn_from_each(
        plant: &Plant,
        history: impl Iterator<Item = Sample> + Clone,
        settings: &LearnSettings,
    ) -> Self {
        let plant = &plant.with_steady_loads();
        let history_days = history.clone().count() as f64 * plant.interval_hours() / 24.0;
        let days = Days::from_history(history, plant.interval_s());
        let (years, coverage) = days.years();
        if (days.days.len() as f64) < LEAST_DAYS_TO_LEARN - 1.0 || years.is_empty() {
            return Self { history_days, ..Self::default() };
        }
        let has_tank = plant.tank.usable_kg() > 0.0;
        let has_reference = (has_tank || plant.ration.is_some()) && coverage >= LEAST_COVERAGE_FOR_A_REFERENCE;
        let recipes =
            if has_reference { recipes(&days, &years, &settings.generated, settings.seed) } else { Vec::new() };
        let scenarios = recipes
            .par_iter()
            .map(|recipe| Scenario::solve(plant, recipe.name.clone(), &recipe.hours(&days)))
            .collect();
        let battery = settings
            .with_values
            .then(|| BatteryValues::learn(plant, &days.days, prices::learning_grid(plant, HYDROGEN_PRICES)));
        let hydrogen = battery
            .as_ref()
            .filter(|_| has_tank)
            .map(|battery| HydrogenValues::learn(plant, battery, &days.days, &years));

        let peak = |value: fn(&Sample) -> f64| {
            days.days.as_flattened().iter().map(|hour| value(&hour.mean)).fold(0.0, f64::max)
        };
        let ratings = [
            plant.site.peak_load_kw.unwrap_or_else(|| peak(|hour| hour.load_kw)),
            plant.site.solar_kw.unwrap_or_else(|| peak(|hour| hour.solar_kw)),
            plant.site.wind_kw.unwrap_or_else(|| peak(|hour| hour.wind_kw)),
            peak(|hour| hour.grid_price_per_kwh.unwrap_or(0.0)),
        ];
        let (recorded_years, tendency_coefficients) = (years.len(), days.tendency_coefficients);
        Self {
            history_days,
            until_s: days.days[days.days.len() - 1][0].mean.start_s + DAY_S,
            coverage,
            ratings,
            scenarios,
            recorded_years,
            tendency_coefficients,
            battery,
            hydrogen,
        }
    }

    /// Whether every index into the tables is in range, for values that come from disk.
    pub fn is_whole(&self) -> bool {
        self.scenarios.iter().all(Scenario::is_whole)
            && (self.scenarios.is_empty() || (1..=self.scenarios.len()).contains(&self.recorded_years))
            && self.battery.as_ref().is_none_or(BatteryValues::is_whole)
            && self
                .hydrogen
                .as_ref()
                .is_none_or(|values| values.is_whole() && values.year_count() == self.recorded_years)
    }
}

/// Learning repeats each time the history has grown by a fifth, and at least twice a year.
pub fn is_due_to_relearn(learned_days: f64, new_days: f64) -> bool {
    learned_days + new_days >= LEAST_DAYS_TO_LEARN && new_days >= (0.2 * learned_days).clamp(3.0, 183.0)
}
