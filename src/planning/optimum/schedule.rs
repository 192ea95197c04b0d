//! The best schedule with perfect foresight (the paper's P2), and a proof of how near the optimum it is.

use super::{
    anneal::anneal,
    bound::{Priced, horizon, least_end, tighten},
    follow::{Course, follow, most_per_step},
    foresight::SHORT_STEPS,
    polish::polish,
    relaxed::Horizon,
    store_path::{Limits, StorePath},
};
use crate::{
    math::share_of,
    planning::prices,
    plant::{
        Plant, Store, StoreId,
        physics::{Interval, Levels, Run},
    },
    series::Sample,
};
use rayon::prelude::*;

/// How hard the prices steer the stores toward their paths. Each is tried; the later ones only on short runs.
const GAINS: [f64; 8] = [0.1, 0.3, 0.003, 0.01, 0.03, 0.05, 1.0, 3.0];
/// The steps that the search for a schedule may simulate, within at least two gains and four rounds.
const SEARCH_STEPS: usize = 280_000;
/// The same for the search that moves the runs of a short schedule.
const POLISH_STEPS: usize = 200_000;
/// And for a schedule that only starts another search.
const SEED_POLISH_STEPS: usize = POLISH_STEPS / 64;
/// No more than this share of a store is kept against running dry.
const MOST_FLOOR_SHARE: f64 = 0.2;

pub struct Optimum {
    /// Respects every limit, and ends the stores no lower than they began if `restores_levels`.
    pub run: Run,
    pub restores_levels: bool,
    /// No schedule that restores the levels costs less.
    pub lower_bound: f64,
}

pub fn solve(plant: &Plant, samples: &[Sample]) -> Optimum {
    solve_ending_at(plant, samples, Levels::initial(plant))
}

/// With the stores no lower than `end` at the end, or the battery no lower than it began if that is less.
pub fn solve_ending_at(plant: &Plant, samples: &[Sample], end: Levels) -> Optimum {
    let end = Levels { battery_kwh: end.battery_kwh.min(Levels::initial(plant).battery_kwh), ..end };
    let shortfall_cost_per_kwh = 10.0 * plant.site.lost_load_cost_per_kwh / plant.battery.charge_efficiency;
    let horizon = Horizon { end_kwh: end.battery_kwh, ..horizon(plant, samples, shortfall_cost_per_kwh) };
    let (bound, stores) = tighten(horizon, &end);
    let gains = (SEARCH_STEPS / 4 / samples.len()).clamp(2, GAINS.len());
    let rounds = (SEARCH_STEPS / gains / samples.len()).clamp(4, 16);
    // Without a store to steer, every attempt is the same.
    let (gains, rounds) = if stores.is_empty() { (1, 1) } else { (gains, rounds) };
    let runs = GAINS[..gains].par_iter().map(|&gain| search(&horizon, &stores, &end, gain, rounds));
    let mut runs: Vec<Run> = runs.collect();
    let has_ramps = plant.units.iter().any(|unit| unit.ramp_kw_per_minute.is_some());
    if plant.has_commitment() && !has_ramps && samples.len() <= SHORT_STEPS {
        runs.extend(at_steady_prices(&horizon, &stores));
        let is_dry = |run: &Run| run.intervals.iter().any(|interval| !interval.levels.dry_gensets(plant).is_empty());
        let restores = |run: &Run| shortfall(plant, run, &end) == 0.0;
        if runs.iter().any(is_dry) {
            let seeds = [&runs[..], &with_fuel_enough(&horizon, &end)].concat();
            let seed = polish(&horizon, &seeds, 0, restores);
            runs.extend(seed.iter().flat_map(|seed| anneal(&horizon, seed, 2 * POLISH_STEPS, restores)));
            runs.extend(polish(&horizon, &runs, POLISH_STEPS / 4, restores));
        } else {
            runs.extend(polish(&horizon, &runs, POLISH_STEPS, restores));
        }
    }
    let run = runs.into_iter().reduce(|a, b| better(plant, &end, a, b)).unwrap_or_else(|| Run::new(plant));
    Optimum { restores_levels: shortfall(plant, &run, &end) == 0.0, run, lower_bound: bound }
}

/// A run that has gone dry shows nothing of when gensets should run at its end. These have fuel without limit, at
/// ever higher costs, so that they waste less and less of it.
fn with_fuel_enough(horizon: &Horizon, end: &Levels) -> Vec<Run> {
    const DEARNESSES: [f64; 6] = [1.0, 1.5, 2.5, 4.0, 6.0, 9.0];
    let at = |&dearness: &f64| {
        let mut plant = Plant { ration: None, ..horizon.plant.clone() };
        plant.units.iter_mut().filter_map(|unit| unit.fuel_cost_per_litre.as_mut()).for_each(|cost| *cost *= dearness);
        let horizon = Horizon { plant: &plant, ..*horizon };
        let (_, stores) = tighten(horizon, end);
        let mut runs = at_steady_prices(&horizon, &stores);
        runs.push(search(&horizon, &stores, end, GAINS[0], 4));
        polish(&horizon, &runs, SEED_POLISH_STEPS, |run| shortfall(&plant, run, end) == 0.0)
    };
    DEARNESSES.iter().filter_map(at).collect()
}

/// Schedules that ignore the stores' paths, from prices of next to nothing to dearer than ordinary energy.
fn at_steady_prices(horizon: &Horizon, stores: &[Priced]) -> Vec<Run> {
    const PRICES: usize = 32;
    let blocks = horizon.block_count();
    let size = |Priced { store, limits, responses }: &Priced| {
        let mean_price = responses.best_path(*limits, 1).prices.iter().sum::<f64>() / blocks as f64;
        prices::usual(horizon.plant, store.id).max(mean_price)
    };
    let sizes: Vec<f64> = stores.iter().map(size).collect();
    let at = |index: usize| {
        let course = |(Priced { store, .. }, size): (&Priced, &f64)| {
            let price = 1.5 * size * ((index + 1) as f64 / PRICES as f64).powf(1.5);
            Course::new(horizon, *store, StorePath { levels: vec![0.0; blocks + 1], prices: vec![price; blocks] }, 0.0)
        };
        follow(horizon, &stores.iter().zip(&sizes).map(course).collect::<Vec<_>>())
    };
    (0..if stores.is_empty() { 0 } else { PRICES }).into_par_iter().map(at).collect()
}

/// How far the stores end below `end`, in shares of their capacity. Rounding counts for nothing.
fn shortfall(plant: &Plant, run: &Run, end: &Levels) -> f64 {
    let short = |store: &Store| share_of(least_end(store, end) - run.levels.of(store.id) - 1e-6, store.max).max(0.0);
    let battery = (end.battery_kwh - run.levels.battery_kwh - 1e-4) / plant.battery.capacity_kwh;
    plant.stores().iter().map(short).sum::<f64>() + battery.max(0.0)
}

fn better(plant: &Plant, end: &Levels, a: Run, b: Run) -> Run {
    let rank = |run: &Run| (shortfall(plant, run, end), run.totals.cost);
    if rank(&b) < rank(&a) { b } else { a }
}

fn search(horizon: &Horizon, stores: &[Priced], end: &Levels, gain: f64, rounds: usize) -> Run {
    let mut margins: Vec<Margins> = stores.iter().map(Margins::new).collect();
    let attempt = |round: usize| {
        let course = |margins: &Margins| Course::new(horizon, margins.priced.store, margins.path(), gain);
        let run = follow(horizon, &margins.iter().map(course).collect::<Vec<_>>());
        for margins in &mut margins {
            margins.correct_the_floor(horizon.plant, &run);
            margins.correct_the_end(horizon.plant, &run, round);
        }
        run
    };
    (0..rounds).map(attempt).reduce(|a, b| better(horizon.plant, end, a, b)).unwrap_or_else(|| Run::new(horizon.plant))
}

/// Real machines lag the relaxed path a little. Each round widens or narrows these by what the last one missed.
struct Margins<'a> {
    priced: &'a Priced<'a>,
    floor: f64,
    end: f64,
    /// Margins at the end that were tried.
    too_little: f64,
    enough: f64,
}

impl<'a> Margins<'a> {
    fn new(priced: &'a Priced) -> Self {
        Self { priced, floor: 0.0, end: 0.0, too_little: f64::NEG_INFINITY, enough: f64::INFINITY }
    }

    fn path(&self) -> StorePath {
        let Priced { store, limits, responses } = self.priced;
        let wanted_end = limits.least_end + self.end;
        let raised = Limits { min: (limits.min + self.floor).min(limits.max), ..*limits };
        let mut path = responses.best_path(raised.ending_at(wanted_end), 1);
        // A full store leaves no room for a margin, so the path is drawn through its top and its content made dearer.
        let beyond = (wanted_end - limits.max).max(0.0);
        path.levels.iter_mut().for_each(|level| *level += beyond);
        let dearer = 1.0 + share_of(beyond, store.usable()).min(100.0);
        path.prices.iter_mut().for_each(|price| *price *= dearer);
        path
    }

    fn correct_the_floor(&mut self, plant: &Plant, run: &Run) {
        let Priced { store, limits, .. } = self.priced;
        let dry_below = limits.min + most_per_step(plant, store);
        let sources = plant.units.iter().filter(|unit| unit.store() == store.id && unit.id.is_source());
        let per_kwh = sources.map(|unit| unit.curve.kg_per_kwh_range().1).fold(0.0, f64::max);
        let lacked = |interval: &Interval| match store.id {
            StoreId::Flexible(load) => interval.flows.unmet_draw_kw[load],
            StoreId::Hydrogen | StoreId::Fuel => interval.flows.lost_load_kw * per_kwh,
        };
        let dry = run.intervals.iter().filter(|interval| interval.levels.of(store.id) < dry_below);
        let missed = dry.map(lacked).sum::<f64>() * plant.interval_hours();
        if store.id == StoreId::Fuel && missed > 0.0 {
            // Real engines burn more than the path, which may never have come near the floor.
            self.floor = self.path().levels.into_iter().fold(store.max, f64::min).max(self.floor);
        }
        self.floor = (self.floor + 1.2 * missed).min(MOST_FLOOR_SHARE * store.usable());
    }

    fn correct_the_end(&mut self, plant: &Plant, run: &Run, round: usize) {
        let Priced { store, limits, .. } = self.priced;
        let short = limits.least_end - run.levels.of(store.id);
        *(if short > 1e-6 { &mut self.too_little } else { &mut self.enough }) = self.end;
        let corrected =
            self.end + short.max(0.0) * 2f64.powi(round as i32) + short.min(0.0) + 0.1 * most_per_step(plant, store);
        self.end =
            if (self.too_little + self.enough).is_finite() { (self.too_little + self.enough) / 2.0 } else { corrected };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        planning::optimum::bound::bound_ending_at,
        plant::{Ration, UnitId},
        series::calendar::DAY_S,
        testing::{self, SITE},
    };

    #[test]
    fn schedules_are_feasible_and_never_beat_their_bound() {
        let mut rng = fastrand::Rng::with_seed(1);
        for seed in 0..testing::rounds(6) as u64 {
            let grid = if seed % 3 == 0 { "[grid]\nmax_import_kw = 20\nprice_per_kwh = 0.3" } else { "" };
            let mut plant = testing::config(&format!("{SITE}{grid}")).unwrap().plant;
            (plant.tank.capacity_kg, plant.tank.initial_soc) =
                (rng.choice([15.0, 500.0]).unwrap(), 0.1 + 0.8 * rng.f64());
            (plant.tank.offtake_kg_per_h, plant.tank.unmet_offtake_cost_per_kg) =
                (rng.choice([0.0, 0.05]).unwrap(), 40.0);
            let mut samples = testing::weather(&plant, seed, rng.usize(2..12));
            samples.iter_mut().for_each(|sample| sample.grid_price_per_kwh = Some(rng.f64() * 0.6));
            let Optimum { run, restores_levels, lower_bound } = solve(&plant, &samples);
            assert!(restores_levels && lower_bound <= run.totals.cost, "seed {seed}: {lower_bound} {:?}", run.totals);
            for (interval, sample) in run.intervals.iter().zip(&samples) {
                let (kw, flows) = (interval.setpoints.kw, interval.flows);
                assert!(kw[UnitId::ELECTROLYZER] * kw[UnitId::FUEL_CELL] == 0.0);
                let mut running = plant.units_in(interval.setpoints.running());
                assert!(running.all(|unit| (unit.min_kw()..=unit.max_kw()).contains(&kw[unit.id])));
                let supplied_kw =
                    flows.delivered.supply_kw() + flows.battery_kw + flows.lost_load_kw - flows.spilled_kw;
                assert!((supplied_kw - sample.net_load_kw()).abs() < 1e-6);
            }
        }
    }

    #[test]
    fn a_delivery_as_the_run_ends_is_not_burnt_in_it() {
        let mut plant = testing::plant();
        let samples: Vec<Sample> =
            (0..96).map(|row| testing::sample(testing::START_S + 900 * row, 30.0, 0.0)).collect();
        let genset = plant.units.iter_mut().find(|unit| unit.id.is_genset()).unwrap();
        genset.fuel_cost_per_litre = Some(1.0);
        let bound_with_delivery_after = |days: i64| {
            let ration = Ration {
                first_delivery_s: testing::START_S + days * DAY_S,
                every_s: 14 * DAY_S,
                tank_litres: Some(100.0),
                initial_soc: 1.0,
            };
            let plant = Plant { ration: Some(ration), ..plant.clone() };
            bound_ending_at(&plant, &samples, &Levels::initial(&plant))
        };
        let [with, without] = [1, 2].map(bound_with_delivery_after);
        assert!((with - without).abs() < 1e-6 * without, "{with} {without}");
    }

    #[test]
    fn a_small_tank_is_refilled_although_a_long_lull_ends_the_run() {
        let mut plant = testing::plant();
        (plant.tank.capacity_kg, plant.tank.initial_soc) = (15.0, 0.775);
        let restored = (2..12).filter(|&days| solve(&plant, &testing::weather(&plant, 341, days)).restores_levels);
        assert_eq!(restored.count(), 10);
    }
}
