//! The cheapest powers once it is fixed what runs when: a linear program, in which every quantity is per unit.

use super::{bound::least_end, relaxed::Horizon};
use crate::{
    math::{quadratic::Quadratic, round_to},
    planning::prices,
    plant::{
        Plant, Setpoints, Store, StoreId, Unit, UnitSet,
        costs::{Corner, cheapest, segments},
        physics::{Levels, Run},
    },
    series::Sample,
};

/// The stores are aimed this far above their initial levels, to be clear of the solver's tolerance.
const END_MARGIN: f64 = 1e-5;

/// A running unit: a variable for each segment of its curve, above its least supply.
struct Loading<'a> {
    unit: &'a Unit,
    corners: &'a [Corner],
    segments: Vec<usize>,
}

/// One step's variables.
struct Powers<'a> {
    loadings: Vec<Loading<'a>>,
    charge: usize,
    discharge: usize,
    imported: usize,
    lost: usize,
}

struct Builder<'a> {
    plant: &'a Plant,
    program: Quadratic,
    unit_kw: f64,
    may_go_short: bool,
}

/// Billed on the plant's physics. Nothing if the roster cannot restore the stores.
pub fn best_powers(horizon: &Horizon, roster: &[UnitSet], restores: impl Fn(&Run) -> bool) -> Option<Run> {
    // The program may let people go short of a store that is not empty, which the plant cannot do.
    let run = solve(horizon, roster, true)?;
    if restores(&run) { Some(run) } else { solve(horizon, roster, false).filter(restores) }
}

fn solve(horizon: &Horizon, roster: &[UnitSet], may_go_short: bool) -> Option<Run> {
    let Horizon { plant, samples, .. } = *horizon;
    let best_corners = |unit: &Unit| cheapest(unit.corners(), prices::usual(plant, unit.store()));
    let curves: Vec<Vec<Corner>> = plant.units.iter().map(best_corners).collect();
    let mut builder = Builder { plant, program: Quadratic::default(), unit_kw: plant.scale_kw(), may_go_short };
    let steps: Vec<Powers> =
        samples.iter().zip(roster).map(|(sample, &running)| builder.add_step(sample, running, &curves)).collect();
    builder.add_battery(&steps);
    plant.stores().iter().for_each(|store| builder.add_store(horizon, store, &steps));

    let (answer, mut run) = (builder.program.solve()?, Run::new(plant));
    let kw = |variable: usize| round_to(answer[variable].max(0.0) * builder.unit_kw, 6);
    for (sample, Powers { loadings, imported, lost, .. }) in samples.iter().zip(steps) {
        let mut setpoints = Setpoints { grid_kw: kw(imported).min(plant.import_kw_in(sample)), ..Setpoints::default() };
        for Loading { unit, corners, segments } in loadings {
            let supply_kw = corners[0].supply_kw + segments.into_iter().map(kw).sum::<f64>();
            setpoints.kw[unit.id] = round_to(supply_kw.abs().clamp(unit.min_kw(), unit.max_kw()), 6);
        }
        let shed_kw = if kw(lost) > END_MARGIN * builder.unit_kw { kw(lost).min(sample.load_kw) } else { 0.0 };
        run.advance(plant, setpoints, sample, shed_kw);
    }
    Some(run)
}

impl<'a> Builder<'a> {
    fn power(&mut self, most_kw: f64, cost_per_kwh: f64) -> usize {
        self.program.bounded(0.0, (most_kw / self.unit_kw).max(1e-6), cost_per_kwh / self.plant.usual_cost_per_kwh())
    }

    fn add_step(&mut self, sample: &Sample, running: UnitSet, curves: &'a [Vec<Corner>]) -> Powers<'a> {
        let (plant, battery) = (self.plant, &self.plant.battery);
        let mut powers = Powers {
            loadings: Vec::new(),
            charge: self.power(battery.max_charge_kw, 0.0),
            discharge: self.power(battery.max_discharge_kw, battery.discharge_cost_per_kwh),
            imported: self.power(plant.import_kw_in(sample), plant.grid_price_per_kwh(sample.grid_price_per_kwh)),
            lost: self.power(sample.load_kw, plant.site.lost_load_cost_per_kwh),
        };
        let mut shortage =
            vec![(powers.charge, 1.0), (powers.discharge, -1.0), (powers.lost, -1.0), (powers.imported, -1.0)];
        let mut least_supply_kw = 0.0;
        for (unit, corners) in plant.units.iter().zip(curves).filter(|(unit, _)| running.contains(unit.id)) {
            let variables: Vec<usize> = segments(corners).map(|one| self.power(one.kw, one.cost_per_kwh)).collect();
            shortage.extend(variables.iter().map(|&variable| (variable, -1.0)));
            least_supply_kw += corners[0].supply_kw;
            powers.loadings.push(Loading { unit, corners, segments: variables });
        }
        self.program.at_most(shortage, (least_supply_kw - sample.net_load_kw()) / self.unit_kw);
        powers
    }

    /// The level after a step, which at the last is `end` or more.
    fn level(&mut self, min: f64, max: f64, end: Option<f64>) -> usize {
        self.program.bounded(end.map_or(min, |end| (end + END_MARGIN).clamp(min, max)), max + 1e-9, 0.0)
    }

    fn add_battery(&mut self, steps: &[Powers]) {
        let (battery, hours) = (&self.plant.battery, self.plant.interval_hours());
        let (start, kept) = (Levels::initial(self.plant).battery_kwh / self.unit_kw, battery.kept_after(hours));
        let (min, max) = ((battery.min_kwh() / self.unit_kw).min(start), (battery.max_kwh() / self.unit_kw).max(start));
        let mut before = None;
        for (step, powers) in steps.iter().enumerate() {
            let level = self.level(min, max, (step + 1 == steps.len()).then_some(start));
            let mut terms = vec![
                (level, 1.0),
                (powers.charge, -hours * battery.charge_efficiency),
                (powers.discharge, hours / battery.discharge_efficiency),
            ];
            terms.extend(before.replace(level).map(|before| (before, -kept)));
            self.program.at_most(terms, if step == 0 { kept * start } else { 0.0 });
        }
    }

    fn add_store(&mut self, horizon: &Horizon, store: &Store, steps: &[Powers]) {
        let (plant, hours, initial) = (self.plant, self.plant.interval_hours(), Levels::initial(self.plant));
        let usual = prices::usual(plant, store.id);
        let size = self.unit_kw * plant.usual_cost_per_kwh() / usual;
        let start = initial.of(store.id) / size;
        // A genset that is a drop short of its minimum load gives nothing.
        let margin = if store.id == StoreId::Fuel { END_MARGIN } else { 0.0 };
        let (min, max) = ((store.min / size + margin).min(start), (store.max / size).max(start));
        // What a step starts from: a variable, or else a known level.
        let (mut before, mut known) = (None, start);
        for (step, powers) in steps.iter().enumerate() {
            let level = self.level(min, max, (step + 1 == steps.len()).then(|| least_end(store, &initial) / size));
            let (mut terms, mut least_per_h) = (vec![(level, 1.0)], store.demand_per_h);
            if store.demand_per_h > 0.0 && self.may_go_short {
                terms.push((self.program.bounded(0.0, store.demand_per_h / size, store.unmet_cost / usual), -hours));
            }
            for loading in powers.loadings.iter().filter(|loading| loading.unit.store() == store.id) {
                least_per_h += loading.corners[0].drawn_per_h;
                let draws = segments(loading.corners).map(|one| hours * one.drawn_per_kwh * self.unit_kw / size);
                terms.extend(loading.segments.iter().copied().zip(draws));
            }
            terms.extend(before.map(|before| (before, -1.0)));
            self.program.at_most(terms, known - hours * least_per_h / size);
            let is_refilled = store.id == StoreId::Fuel && horizon.has_delivery(step);
            (before, known) = if is_refilled { (None, max) } else { (Some(level), 0.0) };
        }
    }
}
