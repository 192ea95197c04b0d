//! Years that the present one may resemble, each with its optimal tank path.

use crate::{
    math::ring_bracket,
    planning::{
        optimum::{
            relaxed::Horizon,
            store_path::{Limits, Responses},
        },
        weather::days::{Days, Year},
    },
    plant::{Plant, Prices},
    series::{
        Sample,
        calendar::{DAYS_PER_YEAR, HOURS_PER_YEAR, date},
    },
};
use serde::{Deserialize, Serialize};

const LULL_DAYS: usize = 14;
const WINTER_DAYS: usize = 84;

/// A way to make more years from the recorded ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Generated {
    /// The paper's R3: each quarter has 10 to 50 % less sun and as much more wind.
    LessSunMoreWind,
    /// R4: 10 to 50 % less of both.
    LessRenewable,
    /// R5: 10 to 50 % more of both.
    MoreRenewable,
    /// The hardest season is replaced by the worst fortnights on record for its dates.
    WinterLull,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scenario {
    pub name: String,
    /// Load, solar and wind for each hour of the year.
    pub powers_kw: Vec<[f32; 3]>,
    /// Empty unless the history has prices.
    pub grid_prices_per_kwh: Vec<f32>,
    /// The optimal fill at the start of each day if the year repeats for ever.
    pub repeating_fills: Vec<f32>,
    /// The same if it begins half full and ends no lower, as in the paper.
    pub anchored_fills: Vec<f32>,
}

/// Reads a daily path at any phase of the year.
pub fn fill_at(daily_fills: &[f32], phase: f64) -> f64 {
    ring_bracket(phase * DAYS_PER_YEAR as f64, DAYS_PER_YEAR)
        .iter()
        .map(|&(day, weight)| weight * f64::from(daily_fills[day]))
        .sum()
}

impl Scenario {
    /// Takes the 8,760 hours of a year.
    pub fn solve(plant: &Plant, name: String, hours: &[Sample]) -> Self {
        let battery = &plant.battery;
        let horizon = Horizon {
            plant,
            samples: hours,
            step_hours: 1.0,
            block_steps: 24,
            initial_kwh: battery.min_kwh() + battery.usable_kwh() / 2.0,
            end_kwh: battery.min_kwh() + battery.usable_kwh() / 2.0,
            end_shortfall_cost_per_kwh: plant.usual_cost_per_kwh(),
        };
        let tank = plant.hydrogen_store();
        let survey = || Responses::survey(horizon, tank, &[Prices::default(); DAYS_PER_YEAR], 4);
        let responses = (tank.usable() > 0.0).then(survey);
        let middle_lap = |laps: usize| -> Vec<f32> {
            let Some(responses) = &responses else { return vec![0.0; DAYS_PER_YEAR] };
            let path = responses.best_path(Limits::returning_to(&tank, plant.tank.kg_at(0.5)), laps);
            path.levels[laps / 2 * DAYS_PER_YEAR..][..DAYS_PER_YEAR]
                .iter()
                .map(|&kg| plant.tank.fill(kg) as f32)
                .collect()
        };
        let is_priced = plant.grid.is_some() && hours.iter().any(|hour| hour.grid_price_per_kwh.is_some());
        let prices =
            hours.iter().filter(|_| is_priced).map(|hour| plant.grid_price_per_kwh(hour.grid_price_per_kwh) as f32);
        Self {
            name,
            powers_kw: hours.iter().map(|hour| hour.powers_kw().map(|kw| kw as f32)).collect(),
            grid_prices_per_kwh: prices.collect(),
            repeating_fills: middle_lap(3),
            anchored_fills: middle_lap(1),
        }
    }

    /// Whether every index into the tables is in range, for values that come from disk.
    pub fn is_whole(&self) -> bool {
        self.powers_kw.len() == HOURS_PER_YEAR
            && [0, HOURS_PER_YEAR].contains(&self.grid_prices_per_kwh.len())
            && [&self.repeating_fills, &self.anchored_fills].iter().all(|fills| fills.len() == DAYS_PER_YEAR)
    }
}

/// How to make one scenario. Its hours are built only when it is solved, which keeps memory flat.
pub struct Recipe {
    pub name: String,
    year: Year,
    /// Solar and wind factors for each quarter.
    factors: [(f64, f64); 4],
}

impl Recipe {
    pub fn hours(&self, days: &Days) -> Vec<Sample> {
        let mut hours = days.hours_of(&self.year);
        for (index, hour) in hours.iter_mut().enumerate() {
            let (solar, wind) = self.factors[index * 4 / HOURS_PER_YEAR];
            (hour.solar_kw, hour.wind_kw) = (solar * hour.solar_kw, wind * hour.wind_kw);
        }
        hours
    }
}

/// The recorded years in order, then those generated from them.
pub fn recipes(days: &Days, years: &[Year], generated: &[Generated], seed: u64) -> Vec<Recipe> {
    let mut names: Vec<String> = Vec::new();
    for year in years {
        let name = date(days.days[year[DAYS_PER_YEAR / 2]][0].mean.start_s).year().to_string();
        names.push(if names.contains(&name) { format!("{name} ({})", names.len() + 1) } else { name });
    }
    let unscaled = |name: String, year: Year| Recipe { name, year, factors: [(1.0, 1.0); 4] };
    let mut recipes: Vec<Recipe> =
        names.iter().zip(years).map(|(name, year)| unscaled(name.clone(), year.clone())).collect();
    for &kind in generated {
        let mut rng = fastrand::Rng::with_seed(seed.wrapping_add(kind as u64));
        let (label, solar_sign, wind_sign) = match kind {
            Generated::LessSunMoreWind => ("less sun, more wind", -1.0, 1.0),
            Generated::LessRenewable => ("less renewable", -1.0, -1.0),
            Generated::MoreRenewable => ("more renewable", 1.0, 1.0),
            Generated::WinterLull => {
                recipes.extend(
                    names
                        .iter()
                        .zip(years)
                        .map(|(name, year)| unscaled(format!("{name} winter lull"), with_lulls(days, years, year))),
                );
                continue;
            }
        };
        for (name, year) in names.iter().zip(years) {
            let mut change = |sign: f64| 1.0 + sign * (0.1 + 0.4 * rng.f64());
            let factors = std::array::from_fn(|_| (change(solar_sign), change(wind_sign)));
            recipes.push(Recipe { name: format!("{name} {label}"), year: year.clone(), factors });
        }
    }
    recipes
}

/// Winter is wherever net load is highest, so this holds in either hemisphere.
fn with_lulls(days: &Days, years: &[Year], base: &Year) -> Year {
    let daily_kwh: Vec<f64> =
        days.days.iter().map(|day| day.iter().map(|hour| hour.mean.net_load_kw()).sum()).collect();
    let kwh = |year: &Year, from: usize, length: usize| {
        (from..from + length).map(|date| daily_kwh[year[date % DAYS_PER_YEAR]]).sum::<f64>()
    };
    let hardship = |from: &usize| years.iter().map(|year| kwh(year, *from, WINTER_DAYS)).sum::<f64>();
    let winter = (0..DAYS_PER_YEAR).max_by(|a, b| hardship(a).total_cmp(&hardship(b))).unwrap_or(0);
    let mut result = base.clone();
    for from in (winter..winter + WINTER_DAYS).step_by(LULL_DAYS) {
        let worst =
            years.iter().max_by(|a, b| kwh(a, from, LULL_DAYS).total_cmp(&kwh(b, from, LULL_DAYS))).unwrap_or(base);
        (from..from + LULL_DAYS).for_each(|date| result[date % DAYS_PER_YEAR] = worst[date % DAYS_PER_YEAR]);
    }
    result
}
