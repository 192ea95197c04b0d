//! The best schedule with perfect foresight (the paper's P2), and a proof of how near the optimum it is.

use super::{
    foresight::{Foresight, SHORT_STEPS},
    polish::polish,
    relaxed::{CostToGo, Horizon},
    store_path::{Limits, Responses, TankPath, lower_bound},
};
use crate::{
    math::{Convex, lerp, share_of},
    planning::{
        commitment::{Fleet, Future, Lineups, Market, Reach, Step},
        prices,
    },
    plant::{
        Plant, Setpoints, UnitId,
        physics::{Interval, Levels, Run},
    },
    series::Sample,
};
use rayon::prelude::*;

/// The price of hydrogen may change this many times over a run.
const MOST_BLOCKS: usize = 1460;
/// Each round tries the last round's prices times these factors.
const REFINEMENTS: [&[f64]; 2] =
    [&[0.8, 0.9, 0.96, 0.9999, 1.0001, 1.04, 1.1, 1.25], &[0.95, 0.985, 0.9999, 1.0001, 1.015, 1.05]];
/// How hard the price steers the tank toward its path. Each is tried; the later ones only on short runs.
const GAINS: [f64; 8] = [0.1, 0.3, 0.003, 0.01, 0.03, 0.05, 1.0, 3.0];
/// The steps that the search for a schedule may simulate, within at least two gains and four rounds.
const SEARCH_STEPS: usize = 280_000;

pub struct Optimum {
    /// Respects every limit, and ends both stores no lower than they began if `restores_levels`.
    pub run: Run,
    pub restores_levels: bool,
    /// No schedule that restores both levels costs less.
    pub lower_bound: f64,
}

fn horizon<'a>(plant: &'a Plant, samples: &'a [Sample], end_shortfall_cost_per_kwh: f64) -> Horizon<'a> {
    let (step_hours, block_steps) = (plant.interval_hours(), samples.len().div_ceil(MOST_BLOCKS));
    Horizon {
        plant,
        samples,
        step_hours,
        block_steps,
        initial_kwh: Levels::initial(plant).battery_kwh,
        end_kwh: Levels::initial(plant).battery_kwh,
        end_shortfall_cost_per_kwh,
    }
}

/// Looks for the prices of hydrogen that give the highest bound, and returns that with all that was tried.
fn tighten(horizon: Horizon, limits: Limits) -> (f64, Responses) {
    let mut responses = Responses::survey(horizon, 12);
    let bound_at = |prices: &[f64]| lower_bound(&horizon, limits, prices, horizon.solve_backward(prices).least_cost);
    let mut prices = responses.best_path(limits, 1).prices_per_kg;
    let mut bound = bound_at(&prices).max(0.0);
    for factors in REFINEMENTS {
        responses.try_prices(
            &factors.iter().map(|factor| prices.iter().map(|price| price * factor).collect()).collect::<Vec<_>>(),
        );
        prices = responses.best_path(limits, 1).prices_per_kg;
        bound = bound.max(bound_at(&prices));
    }
    (bound, responses)
}

/// No run that ends with this much hydrogen costs less, so draining the tank earns a policy nothing against it.
pub fn bound_ending_at(plant: &Plant, samples: &[Sample], end_kg: f64) -> f64 {
    let limits = Limits::returning_to(plant, Levels::initial(plant).tank_kg);
    tighten(horizon(plant, samples, 0.0), Limits { least_end_kg: end_kg.clamp(limits.min_kg, limits.max_kg), ..limits })
        .0
}

pub fn solve(plant: &Plant, samples: &[Sample]) -> Optimum {
    solve_ending_at(plant, samples, Levels::initial(plant))
}

/// With the stores no lower than `end` at the end, or the battery no lower than it began if that is less.
pub fn solve_ending_at(plant: &Plant, samples: &[Sample], end: Levels) -> Optimum {
    let (mut horizon, initial) = (
        horizon(plant, samples, 10.0 * plant.site.lost_load_cost_per_kwh / plant.battery.charge_efficiency),
        Levels::initial(plant),
    );
    let (mut limits, end) = (
        Limits::returning_to(plant, initial.tank_kg),
        Levels { battery_kwh: end.battery_kwh.min(initial.battery_kwh), ..end },
    );
    horizon.end_kwh = end.battery_kwh;
    if end != initial {
        limits.least_end_kg = end.tank_kg.clamp(limits.min_kg, limits.max_kg);
    }
    let (bound, responses) = tighten(horizon, limits);
    let gains = (SEARCH_STEPS / 4 / samples.len()).clamp(2, GAINS.len());
    let rounds = (SEARCH_STEPS / gains / samples.len()).clamp(4, 16);
    let runs = GAINS[..gains].par_iter().map(|&gain| search(&horizon, &responses, limits, end, gain, rounds));
    let mut runs: Vec<Run> = runs.collect();
    let has_ramps = plant.units.iter().any(|unit| unit.ramp_kw_per_minute.is_some());
    if plant.has_commitment() && !has_ramps && samples.len() <= SHORT_STEPS {
        runs.extend(at_steady_prices(&horizon));
        runs.extend(polish(plant, samples, &runs, |run| shortfall(plant, run, end) == 0.0));
    }
    let run = runs.into_iter().reduce(|a, b| better(plant, end, a, b)).unwrap_or_else(|| Run::new(plant));
    Optimum { restores_levels: shortfall(plant, &run, end) == 0.0, run, lower_bound: bound }
}

/// Schedules that ignore the tank's path, from hydrogen at next to nothing to hydrogen dearer than fuel.
fn at_steady_prices(horizon: &Horizon) -> Vec<Run> {
    const PRICES: usize = 32;
    let (usual_per_kg, blocks) = (prices::usual_per_kg(horizon.plant), horizon.block_count());
    let at = |index: usize| {
        let price = 1.5 * usual_per_kg * ((index + 1) as f64 / PRICES as f64).powf(1.5);
        let path = TankPath { levels_kg: vec![0.0; blocks + 1], prices_per_kg: vec![price; blocks] };
        follow(horizon, &path, &horizon.solve_backward(&path.prices_per_kg), 0.0)
    };
    (0..PRICES).into_par_iter().map(at).collect()
}

/// How far the stores end below `end`, in shares of their capacity. Rounding counts for nothing.
fn shortfall(plant: &Plant, run: &Run, end: Levels) -> f64 {
    let tank = share_of(end.tank_kg - run.levels.tank_kg - 1e-6, plant.tank.capacity_kg);
    let battery = (end.battery_kwh - run.levels.battery_kwh - 1e-4) / plant.battery.capacity_kwh;
    tank.max(0.0) + battery.max(0.0)
}

fn better(plant: &Plant, end: Levels, a: Run, b: Run) -> Run {
    let rank = |run: &Run| (shortfall(plant, run, end), run.totals.cost);
    if rank(&b) < rank(&a) { b } else { a }
}

/// Real machines lag the relaxed path a little. Each round widens or narrows the margins by what the last one missed.
fn search(horizon: &Horizon, responses: &Responses, limits: Limits, end: Levels, gain: f64, rounds: usize) -> Run {
    let (plant, step_kg) = (horizon.plant, step_kg(horizon.plant));
    let (mut floor_margin_kg, mut end_margin_kg) = (0.0f64, 0.0f64);
    let (mut too_little_kg, mut enough_kg) = (f64::NEG_INFINITY, f64::INFINITY);
    let attempt = |round: usize| {
        let wanted_end_kg = limits.least_end_kg + end_margin_kg;
        let least_end_kg = wanted_end_kg.clamp(limits.min_kg, limits.max_kg);
        let mut path = responses.best_path(
            Limits { min_kg: (limits.min_kg + floor_margin_kg).min(limits.max_kg), least_end_kg, ..limits },
            1,
        );
        // A full tank leaves no room for a margin, so the path is drawn through its top and hydrogen made dearer.
        let beyond_kg = (wanted_end_kg - limits.max_kg).max(0.0);
        path.levels_kg.iter_mut().for_each(|level_kg| *level_kg += beyond_kg);
        let dearer = 1.0 + share_of(beyond_kg, plant.tank.usable_kg()).min(100.0);
        path.prices_per_kg.iter_mut().for_each(|price| *price *= dearer);
        let run = follow(horizon, &path, &horizon.solve_backward(&path.prices_per_kg), gain);

        let is_dry = |interval: &&Interval| {
            interval.levels.tank_kg < limits.min_kg + step_kg && interval.flows.lost_load_kw > 0.0
        };
        let dry_kwh: f64 =
            run.intervals.iter().filter(is_dry).map(|interval| interval.flows.lost_load_kw * horizon.step_hours).sum();
        let kg_per_kwh = plant.fuel_cell().map_or(0.0, |stack| stack.curve.kg_per_kwh_range().1);
        floor_margin_kg = (floor_margin_kg + 1.2 * dry_kwh * kg_per_kwh).min(0.05 * plant.tank.usable_kg());
        let short_kg = limits.least_end_kg - run.levels.tank_kg;
        *(if short_kg > 1e-6 { &mut too_little_kg } else { &mut enough_kg }) = end_margin_kg;
        let corrected_kg =
            end_margin_kg + short_kg.max(0.0) * 2f64.powi(round as i32) + short_kg.min(0.0) + 0.1 * step_kg;
        end_margin_kg =
            if (too_little_kg + enough_kg).is_finite() { (too_little_kg + enough_kg) / 2.0 } else { corrected_kg };
        run
    };
    (0..rounds).map(attempt).reduce(|a, b| better(plant, end, a, b)).unwrap_or_else(|| Run::new(plant))
}

/// The most that a stack moves the tank in one interval.
fn step_kg(plant: &Plant) -> f64 {
    let flows = UnitId::STACKS.map(|stack| plant.kg_per_h(stack, plant.max_kw(stack.machine())));
    (flows[0].max(flows[1]) * plant.interval_hours()).max(1e-9)
}

/// Dispatches real units on the values at the path's prices, nudging the price to keep the tank on its path.
fn follow(horizon: &Horizon, path: &TankPath, cost_to_go: &CostToGo, gain: f64) -> Run {
    let (plant, hours) = (horizon.plant, horizon.step_hours);
    let (mut run, mut fleet, mut after) = (Run::new(plant), Fleet::default(), Convex::default());
    // Where the path's price is nothing, the nudge must still be able to pay for a stack's start.
    let least_per_kg = prices::usual_per_kg(plant) * if plant.has_commitment() { 0.15 } else { 0.01 };
    let step_kg = step_kg(plant);
    let lineups = Lineups::new(plant);
    let mut foresight = plant.has_commitment().then(|| Foresight::new(horizon, &lineups, cost_to_go));
    for (step, sample) in horizon.samples.iter().enumerate() {
        let block = step / horizon.block_steps;
        let elapsed = (step % horizon.block_steps) as f64 * hours / horizon.block_hours(block);
        let behind_kg = lerp(path.levels_kg[block], path.levels_kg[block + 1], elapsed) - run.levels.tank_kg;
        let nudge = (gain * behind_kg / step_kg / (horizon.block_steps as f64).sqrt()).clamp(-0.5, 2.0);
        let price_at = |step: usize| {
            let price = path.prices_per_kg[step / horizon.block_steps];
            (price + nudge * price.max(least_per_kg)).max(0.0)
        };
        let hydrogen_price_per_kg = price_at(step);
        let grid_price_per_kwh = plant.grid_price_per_kwh(sample.grid_price_per_kwh);
        let market = Market::new(plant, &lineups, &fleet, run.levels.tank_kg, hours)
            .at_prices(hydrogen_price_per_kg, grid_price_per_kwh);

        cost_to_go.after(step, &mut after);
        let mix;
        let future = match &mut foresight {
            Some(foresight) => {
                let (program, values) = foresight.after(step, price_at);
                mix = [(1.0, values)];
                Future::OfMode(program, &mix)
            }
            None => Future::OfLevel(&after),
        };
        let reach = Reach::of(plant, run.levels.battery_kwh, hours);
        // An electrolyzer cannot be fed by dropping more load than there is.
        let mut wall = Convex::linear(-1.0, 0.0, -1e3 * horizon.end_shortfall_cost_per_kwh);
        wall.push(1.0, 0.0);
        wall.start -= sample.load_kw + reach.give_kw;
        let step = Step {
            market: &market,
            future: &future,
            reach,
            net_load_kw: sample.net_load_kw(),
            error_kw: 0.0,
            gust_kw: 0.0,
            change_kw: 0.0,
            sheddable_kw: sample.load_kw,
            penalty: &wall,
        };
        let (mut setpoints, mut shed_kw) = (Setpoints::default(), 0.0);
        if let Some(choice) = step.choose() {
            setpoints = choice.mode.setpoints(choice.supply_kw);
            // Load is dropped on purpose only where stored energy is worth more, as when the run must end charged.
            let dropping =
                Convex::linear(-sample.load_kw, 0.0, -hours * plant.site.lost_load_cost_per_kwh * (1.0 + 1e-6));
            let without_dropping =
                Step { sheddable_kw: 0.0, future: &Future::OfLevel(&after), ..step }.by_surplus(&choice.mode);
            shed_kw = -dropping.best_part(&without_dropping, setpoints.supply_kw() - sample.net_load_kw(), 0.0);
        }
        run.advance(plant, setpoints, sample, shed_kw.max(0.0));
        fleet.advance(&setpoints, 60.0 * hours);
    }
    run
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, SITE};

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
    fn a_small_tank_is_refilled_although_a_long_lull_ends_the_run() {
        let mut plant = testing::plant();
        (plant.tank.capacity_kg, plant.tank.initial_soc) = (15.0, 0.775);
        let restored = (2..12).filter(|&days| solve(&plant, &testing::weather(&plant, 341, days)).restores_levels);
        assert_eq!(restored.count(), 10);
    }
}
