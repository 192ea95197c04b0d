//! The figures that are shown, which are also the JSON.

use super::{Question, Usage, economics::PartCosts, screen::Loading, search::Tried};
use crate::{
    math::{round_to, share_of},
    plant::parts::{Part, Sizes},
    series::calendar::date,
};
use serde::Serialize;
use std::collections::BTreeMap;

pub const DEARER_FUEL: f64 = 1.5;
/// Plants are also screened at these multiples of the price of fuel, where hydrogen could be bought.
const FUEL_FOR_HYDROGEN: [f64; 3] = [2.5, 5.0, 10.0];
/// A month with less is missing.
const LEAST_DAYS_OF_A_MONTH: f64 = 10.0;

#[derive(Clone, Serialize)]
pub struct Plan {
    pub sizes: BTreeMap<Part, f64>,
    pub investment: f64,
    pub life_cost: f64,
    pub cost_per_kwh: f64,
    /// Fuel, running costs and upkeep.
    pub cost_per_year: f64,
    pub litres_per_year: Option<f64>,
    pub genset_hours_per_year: f64,
    pub battery_cycles_per_year: f64,
    pub lost_load_percent: f64,
    pub keeps_the_limit: bool,
    /// Against the plant as it is. Nothing if it does not within the life of what is bought.
    pub payback_years: Option<f64>,
    pub parts: BTreeMap<Part, PartCosts>,
    pub life_fuel_cost: f64,
}

#[derive(Serialize)]
pub struct Answer {
    /// `islet` or `load_following`.
    pub controller: &'static str,
    pub years: u32,
    pub history_days: f64,
    /// What was added to the log's solar, for the hours in which the battery was full.
    pub hidden_solar_kwh: f64,
    /// From 1.
    pub missing_months: Vec<i8>,
    pub as_it_is: Option<Plan>,
    pub best: Plan,
    /// For each part, the best that can be done by buying it alone.
    pub additions: Vec<Plan>,
    pub best_with_dearer_fuel: Plan,
    /// Nothing with less than two years.
    pub best_in_the_worst_year: Option<Plan>,
    /// Whether hydrogen could be bought, and from which multiple of the price of fuel it pays. Nothing if not within ten.
    pub considers_hydrogen: bool,
    pub hydrogen_pays_from_fuel_times: Option<f64>,
    pub all_tried: Vec<Plan>,
    #[serde(skip)]
    pub(super) best_sizes: Sizes,
}

impl Question<'_> {
    fn plan(&self, sizes: &Sizes, usage: &Usage, fuel_factor: f64, as_it_is: Option<&Plan>) -> Plan {
        let (prices, usage) = (self.prices, &Usage { fuel_cost: fuel_factor * usage.fuel_cost, ..*usage });
        let (merit, investment, cost_per_year) =
            (prices.merit(sizes, usage, 1.0), prices.investment(sizes), prices.yearly_cost(sizes, usage));
        let saved = as_it_is.map(|now| now.cost_per_year - cost_per_year).filter(|&saved| saved > 0.0);
        let bought = Part::ALL.into_iter().filter(|&part| sizes[part] != prices.owned[part]);
        let life_years = bought.map(|part| prices.life_years(part, usage)).fold(f64::INFINITY, f64::min);
        let payback_years = saved.map(|saved| round_to(investment / saved, 1)).filter(|&years| years <= life_years);
        let present = || Part::ALL.into_iter().filter(|&part| self.plant.sizes()[part] > 0.0);
        Plan {
            sizes: present().map(|part| (part, round_to(sizes[part], 3))).collect(),
            investment: investment.round(),
            life_cost: merit.life_cost.round(),
            cost_per_kwh: round_to(share_of(merit.life_cost / prices.annuity(), usage.load_kwh - usage.lost_kwh), 5),
            cost_per_year: round_to(cost_per_year, 2),
            litres_per_year: self.plant.counts_litres().then(|| usage.litres.round()),
            genset_hours_per_year: usage.hours[Part::Genset].round(),
            battery_cycles_per_year: round_to(usage.battery_cycles, 2),
            lost_load_percent: round_to(100.0 * share_of(usage.lost_kwh, usage.load_kwh), 3),
            keeps_the_limit: merit.share_over_the_limit == 0.0,
            payback_years,
            parts: present().map(|part| (part, prices.of_part(part, sizes[part], usage))).collect(),
            life_fuel_cost: (usage.fuel_cost * prices.annuity()).round(),
        }
    }

    fn missing_months(&self) -> Vec<i8> {
        let mut days = [0.0; 12];
        for sample in self.history {
            days[date(sample.start_s).month() as usize - 1] += self.plant.interval_hours() / 24.0;
        }
        (1..).zip(days).filter(|(_, days)| *days < LEAST_DAYS_OF_A_MONTH).map(|(month, _)| month).collect()
    }

    fn considers_hydrogen(&self) -> bool {
        self.prices.owned[Part::Tank] == 0.0 && self.open_parts().contains(&Part::Tank)
    }

    fn smallest(&self) -> Sizes {
        Sizes::from_fn(|part| self.prices.choices[part].at(0.0))
    }

    fn screened_at(&self, loading: Loading, fuel_factor: f64) -> Sizes {
        self.best_screened(self.smallest(), &self.open_parts(), loading, fuel_factor)
    }

    /// The three parts of hydrogen are bought together.
    fn additions(&self, loading: Loading) -> Vec<Sizes> {
        let Some(now) = self.as_it_is() else { return Vec::new() };
        let (hydrogen, others): (Vec<Part>, Vec<Part>) =
            self.open_parts().into_iter().partition(|part| Part::HYDROGEN.contains(part));
        let groups = others.into_iter().map(|part| vec![part]).chain([hydrogen]).filter(|group| !group.is_empty());
        let best = |group: Vec<Part>| {
            let mut sizes = self.best_screened(now, &group, loading, 1.0);
            // Where none pays, the smallest step shows by how much.
            if sizes == now {
                group.iter().for_each(|&part| sizes[part] = self.prices.choices[part].larger_than(now[part]));
            }
            self.sensible(sizes)
        };
        // A part that is not owned, and has no choice of sizes, is a proposal.
        let is_open = |part: Part| self.open_parts().contains(&part);
        let proposed = Sizes::from_fn(|part| if is_open(part) { now[part] } else { self.smallest()[part] });
        groups.map(best).chain([self.sensible(proposed)]).filter(|sizes| *sizes != now).collect()
    }

    /// Of the plants that differ from today's in the same parts.
    fn best_like<'t>(&self, addition: &Sizes, tried: &'t [Tried]) -> Option<&'t Tried> {
        let now = self.as_it_is()?;
        let changed = |sizes: &Sizes| Part::ALL.map(|part| sizes[part] != now[part]);
        let merit = |own: &Tried| self.prices.merit(&own.sizes, &own.usages[0], 1.0);
        let alike = tried.iter().filter(|own| changed(&own.sizes) == changed(addition));
        alike.reduce(|best, other| if merit(other) < merit(best) { other } else { best })
    }

    /// For comparison with tools that assume this controller.
    pub fn answer_with_load_following(&self) -> Answer {
        let loading = Loading::FollowsTheLoad;
        let (additions, best) =
            (self.additions(loading), [1.0, DEARER_FUEL].map(|factor| self.screened_at(loading, factor)));
        let all = self.as_it_is().into_iter().chain(additions.clone()).chain(best);
        let tried: Vec<Tried> =
            all.map(|sizes| Tried { sizes, usages: vec![self.screened(&sizes, loading)] }).collect();
        Answer { controller: "load_following", considers_hydrogen: false, ..self.answer_from(&tried, &additions) }
    }

    pub fn most_runs(&self) -> usize {
        let for_hydrogen = if self.considers_hydrogen() { 2 * FUEL_FOR_HYDROGEN.len() } else { 0 };
        5 + self.open_parts().len() + for_hydrogen + self.most_runs_to_refine()
    }

    pub fn answer(&self, on_run: impl Fn() + Sync) -> Answer {
        let (additions, mut tried) = (self.additions(Loading::InFullRuns), Vec::new());
        let mut seeds: Vec<Sizes> = self.as_it_is().into_iter().chain(additions.clone()).collect();
        for loading in [Loading::FollowsTheLoad, Loading::InFullRuns] {
            seeds.extend([1.0, DEARER_FUEL].map(|factor| self.screened_at(loading, factor)));
        }
        for factor in FUEL_FOR_HYDROGEN.into_iter().filter(|_| self.considers_hydrogen()) {
            let with = self.screened_at(Loading::InFullRuns, factor);
            let others: Vec<Part> =
                self.open_parts().into_iter().filter(|part| !Part::HYDROGEN.contains(part)).collect();
            let mut without = with;
            without[Part::Tank] = 0.0;
            seeds.extend([with, self.best_screened(self.sensible(without), &others, Loading::InFullRuns, factor)]);
        }
        self.try_all(seeds, &mut tried, &on_run);
        self.refine(&mut tried, &on_run);
        self.answer_from(&tried, &additions)
    }

    fn answer_from(&self, tried: &[Tried], additions: &[Sizes]) -> Answer {
        let find = |sizes: &Sizes| tried.iter().find(|own| own.sizes == *sizes);
        let now = self.as_it_is().as_ref().and_then(find);
        let plan_in = |own: &Tried, year: usize, fuel_factor: f64| {
            let as_it_is = now.map(|now| self.plan(&now.sizes, &now.usages[year], fuel_factor, None));
            self.plan(&own.sizes, &own.usages[year], fuel_factor, as_it_is.as_ref())
        };
        let (plan, best) = (|own: &Tried| plan_in(own, 0, 1.0), self.best_of(tried, 0, 1.0));
        let merit_in = |year: usize| self.prices.merit(&best.sizes, &best.usages[year], 1.0);
        let worst_year =
            (1..best.usages.len()).reduce(|worst, year| if merit_in(year) > merit_in(worst) { year } else { worst });
        let has_hydrogen = |factor: &f64| self.best_of(tried, 0, *factor).sizes[Part::Tank] > 0.0;
        let fuel_factors = (5..=100).map(|tenths| f64::from(tenths) / 10.0);
        Answer {
            controller: "islet",
            years: self.prices.years,
            history_days: round_to(self.history_days(), 1),
            hidden_solar_kwh: self.hidden_solar_kwh.round(),
            missing_months: self.missing_months(),
            as_it_is: now.map(plan),
            best: plan(best),
            additions: additions.iter().filter_map(|sizes| self.best_like(sizes, tried)).map(plan).collect(),
            best_with_dearer_fuel: plan_in(self.best_of(tried, 0, DEARER_FUEL), 0, DEARER_FUEL),
            best_in_the_worst_year: worst_year.map(|year| plan_in(self.best_of(tried, year, 1.0), year, 1.0)),
            considers_hydrogen: self.considers_hydrogen(),
            hydrogen_pays_from_fuel_times: fuel_factors.filter(|_| self.considers_hydrogen()).find(has_hydrogen),
            all_tried: tried.iter().map(plan).collect(),
            best_sizes: best.sizes,
        }
    }
}
