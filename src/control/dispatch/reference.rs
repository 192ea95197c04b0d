//! Which past years the present resembles, and the tank level they suggest.

use crate::{
    math::{share_of, softmax},
    planning::{
        Knowledge,
        values::scenarios::{Scenario, fill_at},
    },
    series::{
        Sample,
        calendar::{DAY_S, day_of_year, hour_of_day},
    },
};

/// Running sums of squared distance to each scenario. They fade instead of restarting, so nothing jumps at New Year.
#[derive(Clone, Debug, Default)]
pub struct Kernel {
    distances: Vec<f64>,
    hours: f64,
}

impl Kernel {
    /// Takes the mean of one hour.
    pub fn observe(&mut self, knowledge: &Knowledge, hour: &Sample, memory_days: f64) {
        // 29 February is compared with the day before.
        let day = day_of_year(hour.start_s).or_else(|| day_of_year(hour.start_s - DAY_S)).unwrap_or(0);
        let (index, kept) = (24 * day + hour_of_day(hour.start_s), 1.0 - 1.0 / (24.0 * memory_days));
        self.distances.resize(knowledge.scenarios.len(), 0.0);
        let squared_distance = |scenario: &Scenario| {
            let [load, solar, wind] = scenario.powers_kw[index].map(f64::from);
            let prices = hour.grid_price_per_kwh.zip(scenario.grid_prices_per_kwh.get(index));
            let differences = [
                hour.load_kw - load,
                hour.solar_kw - solar,
                hour.wind_kw - wind,
                prices.map_or(0.0, |(now, &then)| now - f64::from(then)),
            ];
            let scaled =
                differences.into_iter().zip(knowledge.ratings).map(|(difference, rating)| share_of(difference, rating));
            scaled.map(|share| share * share).sum::<f64>()
        };
        let mut latest: Vec<f64> = knowledge.scenarios.iter().map(squared_distance).collect();
        if hour.start_s < knowledge.until_s {
            // This hour is itself in the newest year, and would match perfectly. What led up to each year's
            // coming months is the next older year; for the oldest that is unknown, so it gets the mean.
            for years in latest.chunks_mut(knowledge.recorded_years.max(1)) {
                years[0] = share_of(years[1..].iter().sum(), (years.len() - 1) as f64);
                years.rotate_left(1);
            }
        }
        self.distances.iter_mut().zip(latest).for_each(|(sum, distance)| *sum = kept * *sum + distance);
        self.hours = kept * self.hours + 1.0;
    }

    /// The paper's ω, over the first `count` scenarios.
    pub fn weights(&self, count: usize, bandwidth: f64) -> Vec<f64> {
        let distance = |scenario: usize| self.distances.get(scenario).copied().unwrap_or(0.0);
        let mut weights: Vec<f64> =
            (0..count).map(|scenario| -share_of(distance(scenario), self.hours * bandwidth * bandwidth)).collect();
        softmax(&mut weights);
        weights
    }
}

/// The weighted mean of the scenarios' optimal fills.
pub fn reference_fill(scenarios: &[Scenario], weights: &[f64], phase: f64, is_anchored: bool) -> Option<f64> {
    let fill = |scenario: &Scenario| {
        fill_at(if is_anchored { &scenario.anchored_fills } else { &scenario.repeating_fills }, phase)
    };
    (!scenarios.is_empty())
        .then(|| scenarios.iter().zip(weights).map(|(scenario, weight)| weight * fill(scenario)).sum())
}
