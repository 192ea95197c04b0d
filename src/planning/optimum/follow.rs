//! Dispatches real units with perfect foresight, at prices that keep each store on its path.

use super::{
    foresight::Foresight,
    relaxed::Horizon,
    store_path::{StorePath, set_prices},
};
use crate::{
    math::{Convex, lerp},
    planning::{
        commitment::{Allowed, Fleet, Future, GridOffer, Lineups, Reach, Step, Switchboard},
        prices,
    },
    plant::{Plant, Prices, Setpoints, Store, StoreId, physics::Run},
    series::Sample,
};

/// A store's path, and how hard its price steers toward that.
pub struct Course {
    store: Store,
    path: StorePath,
    /// The share of its price that is added for each unit by which the store is behind.
    steering: f64,
    /// Where the path's price is nothing, the nudge must still be able to pay for a start.
    least_price: f64,
}

/// The most that a store's units move it in one interval.
pub fn most_per_step(plant: &Plant, store: &Store) -> f64 {
    let units = plant.units.iter().filter(|unit| unit.store() == store.id);
    let flows_per_h = units.map(|unit| unit.running_at(unit.max_kw()).drawn_per_h.abs());
    (flows_per_h.fold(0.0, f64::max) * plant.interval_hours()).max(1e-9)
}

impl Course {
    pub fn new(horizon: &Horizon, store: Store, path: StorePath, gain: f64) -> Self {
        let plant = horizon.plant;
        let steering = gain / most_per_step(plant, &store) / (horizon.block_steps as f64).sqrt();
        let least_price = prices::usual(plant, store.id) * if plant.has_commitment() { 0.15 } else { 0.01 };
        Self { store, path, steering, least_price }
    }

    /// The price in `block`, for a store that is at `level` as `step` begins.
    fn price(&self, horizon: &Horizon, step: usize, level: f64, block: usize) -> f64 {
        let present = step / horizon.block_steps;
        let elapsed = (step % horizon.block_steps) as f64 * horizon.step_hours / horizon.block_hours(present);
        let behind = lerp(self.path.levels[present], self.path.levels[present + 1], elapsed) - level;
        let (price, nudge) = (self.path.prices[block], (self.steering * behind).clamp(-0.5, 2.0));
        if self.store.id == StoreId::Fuel && price <= 0.0 {
            // There is enough, however the path runs.
            return 0.0;
        }
        let runs_out = block == present && level - self.store.min < self.store.demand_per_h * horizon.step_hours;
        let is_flexible = matches!(self.store.id, StoreId::Flexible(_));
        let floor = if is_flexible && runs_out { self.store.unmet_cost } else { 0.0 };
        (price + nudge * price.max(self.least_price)).max(floor)
    }
}

pub fn follow(horizon: &Horizon, courses: &[Course]) -> Run {
    let (plant, hours) = (horizon.plant, horizon.step_hours);
    let mut on_path = vec![Prices::default(); horizon.block_count()];
    courses.iter().for_each(|course| set_prices(&mut on_path, course.store.id, &course.path.prices));
    let (cost_to_go, lineups) = (horizon.solve_backward(&on_path), Lineups::new(plant));
    let (mut run, mut fleet, mut after) = (Run::new(plant), Fleet::default(), Convex::default());
    let mut foresight = plant.has_commitment().then(|| Foresight::new(horizon, &lineups, &cost_to_go));
    for (step, sample) in horizon.samples.iter().enumerate() {
        let levels = run.levels;
        let prices_at = |later: usize| {
            let mut prices = Prices::default();
            for course in courses {
                let id = course.store.id;
                prices[id] = course.price(horizon, step, levels.of(id), later / horizon.block_steps);
            }
            prices
        };
        let mut switchboard = Switchboard::new(plant, &lineups, &fleet, &levels, hours)
            .at_prices(prices_at(step), GridOffer::during(plant, sample));
        levels.dry_gensets(plant).iter().for_each(|id| switchboard.allowed[id] = Allowed::ONLY_OFF);
        cost_to_go.after(step, &mut after);
        let mix;
        let future = match &mut foresight {
            Some(foresight) => {
                let (program, values) = foresight.after(step, prices_at);
                mix = [(1.0, values)];
                Future::OfMode(program, &mix)
            }
            None => Future::OfLevel(&after),
        };
        let (setpoints, shed_kw) = dispatch(horizon, &switchboard, &future, &after, levels.battery_kwh, sample);
        run.advance(plant, setpoints, sample, shed_kw);
        fleet.advance(&setpoints, 60.0 * hours);
    }
    run
}

/// The setpoints for one step, and the load to drop in it. `after` is the relaxed cost-to-go.
fn dispatch(
    horizon: &Horizon,
    switchboard: &Switchboard,
    future: &Future,
    after: &Convex,
    battery_kwh: f64,
    sample: &Sample,
) -> (Setpoints, f64) {
    let reach = Reach::of(switchboard.plant, battery_kwh, switchboard.hours);
    // A sink cannot be fed by dropping more load than there is.
    let mut wall = Convex::linear(-1.0, 0.0, -1e3 * horizon.end_shortfall_cost_per_kwh);
    wall.push(1.0, 0.0);
    wall.start -= sample.load_kw + reach.give_kw;
    let step = Step {
        switchboard,
        future,
        reach,
        net_load_kw: sample.net_load_kw(),
        error_kw: 0.0,
        gust_kw: 0.0,
        change_kw: 0.0,
        sheddable_kw: sample.load_kw,
        penalty: &wall,
    };
    let Some(choice) = step.choose() else { return (Setpoints::default(), 0.0) };
    let setpoints = choice.mode.setpoints(choice.supply_kw);
    // Load is dropped on purpose only where stored energy is worth more, as when the run must end charged.
    let lost_per_kw = switchboard.hours * switchboard.plant.site.lost_load_cost_per_kwh;
    let dropping = Convex::linear(-sample.load_kw, 0.0, -lost_per_kw * (1.0 + 1e-6));
    let without_dropping = Step { sheddable_kw: 0.0, future: &Future::OfLevel(after), ..step }.by_surplus(&choice.mode);
    let shed_kw = -dropping.best_part(&without_dropping, setpoints.supply_kw() - sample.net_load_kw(), 0.0);
    (setpoints, shed_kw.max(0.0))
}
