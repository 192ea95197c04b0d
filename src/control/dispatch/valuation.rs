//! What stored energy is worth now: learned values where there are any, and priors where there are not.

use super::{Ablation, Tuning, observed::Observed};
use crate::{
    math::{Convex, lerp},
    planning::{
        Knowledge, prices,
        values::{
            battery::{Worth, cell_edges_kwh, write_cost_to_go},
            priors,
        },
    },
    plant::Plant,
    series::calendar::{DAYS_PER_YEAR, year_phase},
};

/// Learned battery values count half when they rest on this much history.
const DAYS_TO_HALF_TRUST: f64 = 10.0;
/// The share of a year over which the price of hydrogen mostly looks ahead.
const SEASON_SHARE: f64 = 0.17;
/// Values from a single year take its luck for the climate, so the prior keeps this share of the price.
const ONE_YEAR_DOUBT: f64 = 0.8;
/// Stored energy is always worth a little less than the lost load it could save, or load would be dropped to keep it.
const MOST_OF_LOST_LOAD: f64 = 0.98;

pub struct Valuation<'a> {
    /// The whole plant, as the values were learned for it.
    pub plant: &'a Plant,
    pub tuning: &'a Tuning,
    pub knowledge: &'a Knowledge,
    pub observed: &'a Observed,
    pub ablation: Ablation,
    /// See [`priors::exposure`].
    pub exposure: f64,
    /// The values count on every source. Without one that the lights depend on, the cautious prior is a floor.
    pub lacks_source: bool,
    /// What the flexible loads take in the long run.
    pub flexible_kw: f64,
    /// The values were learned with fuel at its cost. See [`prices::dearness`].
    pub dearness: f64,
}

impl Valuation<'_> {
    pub fn hydrogen_price_per_kg(&self, time_s: i64, tank_kg: f64, reference_fill: Option<f64>) -> f64 {
        let (tuning, fill) = (&self.tuning.learned, self.plant.tank.fill(tank_kg));
        let mut price = priors::hydrogen_price_per_kg(self.plant, fill, self.exposure);
        if let Some(values) = &self.knowledge.hydrogen
            && !self.ablation.without_hydrogen_values
        {
            let years = values.year_count();
            let mut weights = self.observed.kernel.weights(years, self.tuning.kernel_bandwidth);
            weights.iter_mut().for_each(|weight| *weight = lerp(1.0 / years as f64, *weight, tuning.kernel_share));
            let learned = values.price_per_kg(year_phase(time_s), fill, &weights);
            price = lerp(price, learned, self.trust_in_hydrogen_values(years));
        }
        let behind = reference_fill.map_or(0.0, |reference| reference - fill);
        let tracked = price * (1.0 + tuning.tracking_penalty * behind);
        let least = priors::reserve_price_per_kg(self.plant, tank_kg, self.reserve_kg());
        let is_the_owners = self.plant.tank.is_within_its_reserve(tank_kg);
        let least =
            if is_the_owners { least.max(priors::DEARER_THAN_FUEL * prices::saving_per_kg(self.plant)) } else { least };
        tracked.max(least).clamp(0.0, prices::ceiling_per_kg(self.plant))
    }

    fn reserve_kg(&self) -> f64 {
        let (observed, years) = (self.observed, self.knowledge.history_days / DAYS_PER_YEAR as f64);
        let years = years * (1.0 - observed.strangeness);
        observed
            .peak_daily_load_kw
            .map_or(0.0, |load_kw| priors::reserve_kg(self.plant, load_kw, observed.cuts.availability(), years))
    }

    /// One year shows little of how years differ, and the dates that a young site has not seen lie just ahead of it.
    /// Where the lights depend on hydrogen the prior hoards, and only the share of the year that was seen counts. A season
    /// whose load has outgrown last year's has not been seen at all.
    fn trust_in_hydrogen_values(&self, years: usize) -> f64 {
        let coverage = self.knowledge.coverage;
        let seen_ahead = (1.0 - (1.0 - coverage) / SEASON_SHARE).max(0.5 * coverage.powi(2));
        lerp(
            seen_ahead * (1.0 - if years == 1 { ONE_YEAR_DOUBT } else { 0.0 }),
            coverage.powi(2) * (1.0 - self.observed.strangeness),
            self.exposure,
        )
    }

    /// The battery's cost-to-go by its level alone. `tendency_kw` gives the tendency from the start of an hour on.
    pub fn battery_cost_to_go(&self, time_s: i64, price_per_kg: f64, tendency_kw: impl Fn(i64) -> f64) -> Convex {
        let mut cost_to_go = Convex::default();
        write_cost_to_go(
            &cell_edges_kwh(self.plant),
            &self.battery_worth(time_s, price_per_kg / self.dearness, tendency_kw).map(|worth| self.dearness * worth),
            &mut cost_to_go,
        );
        cost_to_go
    }

    fn battery_worth(&self, time_s: i64, price_per_kg: f64, tendency_kw: impl Fn(i64) -> f64) -> Worth {
        let (battery, prior) = (&self.plant.battery, priors::battery_worth(self.plant, price_per_kg));
        let Some(values) = &self.knowledge.battery else { return prior };
        if self.ablation.without_battery_values {
            return prior;
        }
        let learned = values.worth_at(time_s, price_per_kg, tendency_kw);
        let doubt = 1.0 / (1.0 + (self.knowledge.history_days / DAYS_TO_HALF_TRUST).powi(2));
        let saved_per_kwh =
            (self.plant.site.lost_load_cost_per_kwh - battery.discharge_cost_per_kwh) * battery.discharge_efficiency;
        // The values know nothing of a source that is out, nor of peaks that history does not hold.
        let caution = if self.lacks_source { 1.0 } else { self.exposure * self.observed.strangeness };
        std::array::from_fn(|cell| {
            let floor = caution * prior[cell];
            lerp(learned[cell], prior[cell], doubt).max(floor).min(MOST_OF_LOST_LOAD * saved_per_kwh)
        })
    }
}
