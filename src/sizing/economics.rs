//! What a plant costs over its life, in today's money.

use super::Usage;
use crate::{
    config::prices::Prices,
    math::share_of,
    plant::parts::{Part, Sizes},
};
use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct PartCosts {
    pub bought: f64,
    pub replaced: f64,
    pub upkeep: f64,
    /// A credit, so below zero.
    pub left_at_the_end: f64,
}

/// The better of two plants loses less load beyond the limit, and then costs less.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Merit {
    pub share_over_the_limit: f64,
    pub life_cost: f64,
}

impl Prices {
    fn discounted(&self, years: f64) -> f64 {
        (1.0 + self.discount_rate).powf(-years)
    }

    /// What one paid at the end of each year is worth today.
    pub fn annuity(&self) -> f64 {
        let years = f64::from(self.years);
        if self.discount_rate > 0.0 { (1.0 - self.discounted(years)) / self.discount_rate } else { years }
    }

    fn upkeep_per_year(&self, part: Part, size: f64, usage: &Usage) -> f64 {
        self.offers[part]
            .as_ref()
            .map_or(0.0, |offer| size * (offer.upkeep_per_year + offer.upkeep_per_hour * usage.hours[part]))
    }

    /// Until the first of its limits is reached. A part with no price lasts for ever.
    pub fn life_years(&self, part: Part, usage: &Usage) -> f64 {
        let Some(offer) = &self.offers[part] else { return f64::INFINITY };
        let by_use = [
            offer.life_hours.map(|hours| hours / usage.hours[part]),
            offer.life_cycles.map(|cycles| cycles / usage.battery_cycles),
        ];
        by_use.into_iter().chain([offer.life_years]).flatten().fold(f64::INFINITY, f64::min)
    }

    /// What is owned is not bought, but wears out as if it were new. A genset cannot be added to, only exchanged.
    pub fn of_part(&self, part: Part, size: f64, usage: &Usage) -> PartCosts {
        let Some(offer) = &self.offers[part] else { return PartCosts::default() };
        let kept = if part == Part::Genset && size != self.owned[part] { 0.0 } else { self.owned[part].min(size) };
        let life_years = self.life_years(part, usage);
        let (years, new_price) = (f64::from(self.years), offer.price * size);
        let lives = (years / life_years).ceil().max(1.0);
        PartCosts {
            bought: offer.price * (size - kept),
            replaced: (1..lives as u32)
                .fold(0.0, |sum, life| sum + new_price * self.discounted(f64::from(life) * life_years)),
            upkeep: self.upkeep_per_year(part, size, usage) * self.annuity(),
            left_at_the_end: 0.0 - new_price * (lives - years / life_years) * self.discounted(years),
        }
    }

    pub fn investment(&self, sizes: &Sizes) -> f64 {
        Part::ALL.into_iter().map(|part| self.of_part(part, sizes[part], &Usage::default()).bought).sum()
    }

    /// Fuel, running costs and upkeep.
    pub fn yearly_cost(&self, sizes: &Sizes, usage: &Usage) -> f64 {
        let upkeep: f64 = Part::ALL.into_iter().map(|part| self.upkeep_per_year(part, sizes[part], usage)).sum();
        usage.fuel_cost + usage.other_cost + upkeep
    }

    pub fn merit(&self, sizes: &Sizes, usage: &Usage, fuel_factor: f64) -> Merit {
        let of_part = |part: Part| {
            let PartCosts { bought, replaced, upkeep, left_at_the_end } = self.of_part(part, sizes[part], usage);
            bought + replaced + upkeep + left_at_the_end
        };
        let running = (fuel_factor * usage.fuel_cost + usage.other_cost) * self.annuity();
        Merit {
            // A trace is rounding.
            share_over_the_limit: (share_of(usage.lost_kwh, usage.load_kwh) - self.most_lost_share - 1e-9).max(0.0),
            life_cost: running + Part::ALL.into_iter().map(of_part).sum::<f64>(),
        }
    }
}
