//! The modes that the plant can be in for the coming step.

use super::{Allowed, Fleet, Lineups, UnitState, lineups::share_load};
use crate::{
    math::{Convex, round_to},
    plant::{
        PerMachine, PerUnit, Plant, Prices, Setpoints, Unit, UnitId, UnitSet,
        costs::{Corner, cost_through},
        physics::Levels,
    },
    series::Sample,
};

/// How long an advantage seen now is expected to last, when it is set against the cost of a start.
pub const ADVANTAGE_LASTS_HOURS: f64 = 2.0;

/// The gensets together, the grid, whichever stack runs, and the flexible loads: the order of a mode's supplies.
pub const SUPPLIES: usize = 4;

/// One on/off state, with the cost of the step against each supply.
#[derive(Clone, Debug)]
pub struct Mode {
    pub supplies: [Convex; SUPPLIES],
    pub running: UnitSet,
    pub stack: Option<UnitId>,
    /// Of its gensets and its stack.
    pub start_cost: f64,
    gensets: Vec<(UnitId, Convex)>,
    loads: Vec<(UnitId, Convex)>,
}

impl Mode {
    pub fn setpoints(&self, supply_kw: [f64; SUPPLIES]) -> Setpoints {
        let [diesel_kw, grid_kw, stack_kw, loads_kw] =
            std::array::from_fn(|index| self.supplies[index].clamp(supply_kw[index]));
        let mut setpoints = Setpoints { grid_kw, ..Setpoints::default() };
        share_load(&self.gensets, diesel_kw, &mut setpoints.kw);
        share_load(&self.loads, loads_kw, &mut setpoints.kw);
        self.loads.iter().for_each(|(id, _)| setpoints.kw[*id] = setpoints.kw[*id].abs());
        if let Some(stack) = self.stack {
            setpoints.kw[stack] = stack_kw.abs();
        }
        rounded(setpoints)
    }

    /// The same with one more flexible load on.
    pub fn with_load(&self, id: UnitId, cost: &Convex) -> Self {
        let mut mode = Self { running: self.running.with(id), ..self.clone() };
        let [.., loads] = &mut mode.supplies;
        *loads = loads.shared_with(cost);
        mode.loads.push((id, cost.clone()));
        mode
    }

    /// The greatest total supply, once the flexible loads have been dropped.
    pub fn firm_supply_kw(&self) -> f64 {
        let [diesel, grid, stack, _] = &self.supplies;
        diesel.end() + grid.end() + stack.end()
    }

    /// The least and the greatest total supply.
    pub fn supply_range_kw(&self) -> (f64, f64) {
        (self.supplies.iter().map(|supply| supply.start).sum(), self.supplies.iter().map(Convex::end).sum())
    }

    /// The cheapest supplies, and their cost, given the cost of their total.
    pub fn cheapest(&self, total_cost: &Convex) -> ([f64; SUPPLIES], f64) {
        let [diesel, grid, stack, loads] = &self.supplies;
        let bought = diesel.shared_with(grid);
        let supplied = bought.shared_with(stack);
        let all = supplied.shared_with(loads);
        let total_kw = all.argmin_with(total_cost);
        let supplied_kw = supplied.best_part(loads, total_kw, 0.0);
        let bought_kw = bought.best_part(stack, supplied_kw, 0.0);
        let diesel_kw = diesel.best_part(grid, bought_kw, 0.0);
        let supply_kw = [diesel_kw, bought_kw - diesel_kw, supplied_kw - bought_kw, total_kw - supplied_kw];
        (supply_kw, all.value(total_kw) + total_cost.value(total_kw))
    }
}

/// To the digits a trace holds, so that its reader replays exactly what was run.
fn rounded(setpoints: Setpoints) -> Setpoints {
    Setpoints { kw: PerUnit::from_fn(|id| round_to(setpoints.kw[id], 6)), grid_kw: round_to(setpoints.grid_kw, 6) }
}

/// A stack's corners, cut wherever its curve stops being convex.
fn convex_runs(stack: &Unit) -> Vec<Vec<Corner>> {
    let mut runs = vec![Vec::<Corner>::new()];
    for corner in stack.corners() {
        if let Some(&[.., before, last]) = runs.last().map(Vec::as_slice)
            && before.toward(&last).drawn_per_kwh > last.toward(&corner).drawn_per_kwh
        {
            runs.push(vec![last]);
        }
        runs.last_mut().into_iter().for_each(|run| run.push(corner));
    }
    runs
}

/// What can be bought from the grid in a step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GridOffer {
    pub least_kw: f64,
    pub most_kw: f64,
    pub price_per_kwh: f64,
}

impl GridOffer {
    pub fn at(plant: &Plant, price_per_kwh: f64) -> Self {
        Self { least_kw: 0.0, most_kw: plant.max_import_kw(), price_per_kwh }
    }

    pub fn during(plant: &Plant, sample: &Sample) -> Self {
        Self {
            most_kw: plant.import_kw_in(sample),
            ..Self::at(plant, plant.grid_price_per_kwh(sample.grid_price_per_kwh))
        }
    }

    pub fn cost_per_h(&self) -> Convex {
        Convex::linear(self.least_kw, self.most_kw, self.price_per_kwh)
    }
}

/// What the choice for one step rests on.
#[derive(Clone, Copy)]
pub struct Switchboard<'a> {
    pub plant: &'a Plant,
    pub lineups: &'a Lineups,
    pub fleet: &'a Fleet,
    pub allowed: PerUnit<Allowed>,
    pub hours: f64,
    pub prices: Prices,
    pub grid: GridOffer,
    /// What it costs, beyond fuel and wear, that any genset runs.
    pub genset_surcharge_per_h: f64,
    /// The load and what the charger takes, which is all that is drawn from gensets that take no setpoint.
    pub drawn_kw: f64,
}

impl<'a> Switchboard<'a> {
    /// For a step of `hours`, with the stores and imports not yet priced.
    pub fn new(plant: &'a Plant, lineups: &'a Lineups, fleet: &'a Fleet, levels: &Levels, hours: f64) -> Self {
        let allowed = Allowed::for_all(plant, fleet, levels, hours);
        Self {
            plant,
            lineups,
            fleet,
            allowed,
            hours,
            prices: Prices::default(),
            grid: GridOffer::at(plant, 0.0),
            genset_surcharge_per_h: 0.0,
            drawn_kw: f64::INFINITY,
        }
    }

    pub fn at_prices(self, prices: Prices, grid: GridOffer) -> Self {
        Self { prices, grid, ..self }
    }

    /// The least and the most that these units can be told together while they run.
    pub fn range_kw(&self, units: UnitSet) -> (f64, f64) {
        let allowed = || units.iter().map(|id| self.allowed[id]);
        (allowed().map(|allowed| allowed.least_kw()).sum(), allowed().map(|allowed| allowed.most_kw()).sum())
    }

    /// Every set of gensets worth trying now, the one that runs included. The first is the fewest that may run.
    pub fn genset_options(&self) -> Vec<UnitSet> {
        let present = self.lineups.lineup_of(self.fleet.running());
        let mut options = Vec::new();
        for &lineup in self.lineups.all.iter().chain([&present]) {
            let gensets = self.lineups.fill(lineup, self.fleet, &self.allowed);
            if !options.contains(&gensets) {
                options.push(gensets);
            }
        }
        options
    }

    /// Each genset's cost for the step, over the range it is allowed.
    fn genset_costs(&self, gensets: UnitSet) -> Vec<(UnitId, Convex)> {
        /// One from which nothing is drawn still runs.
        const LEAST_SHARE: f64 = 0.01;
        let drawn_share = (self.drawn_kw / self.range_kw(gensets).0).max(LEAST_SHARE);
        let costs = self.plant.units_in(gensets).map(|genset| {
            let (mut cost, allowed) = (genset.cost_at(&self.prices), self.allowed[genset.id]);
            cost.restrict(allowed.least_kw(), allowed.most_kw());
            if let Some(fixed_kw) = genset.fixed_kw.filter(|_| drawn_share < 1.0) {
                cost = cost_through(&[genset.running_at(drawn_share * fixed_kw)], self.prices.fuel_per_litre);
            }
            (genset.id, cost.scaled_and_tilted(self.hours, 0.0))
        });
        costs.collect()
    }

    /// No stack, or one of them on a convex stretch of its curve, with the cost against its supply.
    fn stack_options(&self) -> Vec<(Option<UnitId>, Convex)> {
        let must_run = UnitId::STACKS.into_iter().find(|&stack| !self.allowed[stack].may_be_off);
        let mut options = if must_run.is_none() { vec![(None, Convex::default())] } else { Vec::new() };
        for stack in UnitId::STACKS.into_iter().filter(|&stack| must_run.is_none_or(|held| held == stack)) {
            let (Some(unit), Some((min_kw, max_kw))) = (self.plant.unit(stack), self.allowed[stack].range_kw) else {
                continue;
            };
            let (low, high) = if stack.is_source() { (min_kw, max_kw) } else { (-max_kw, -min_kw) };
            for mut run in convex_runs(unit).iter().map(|run| cost_through(run, self.prices.hydrogen_per_kg)) {
                if run.start <= high + 1e-9 && run.end() >= low - 1e-9 {
                    run.restrict(low, high);
                    let cost = run.scaled_and_tilted(self.hours, 0.0);
                    options.push((Some(stack), cost));
                }
            }
        }
        options
    }

    /// The flexible loads that may run, the dearest store first, each with its cost for the step against its supply.
    pub fn load_options(&self) -> Vec<(UnitId, Convex)> {
        let mut options = Vec::new();
        for (load, _) in self.plant.flexible_loads() {
            let Some((min_kw, max_kw)) = self.allowed[load.id].range_kw else { continue };
            let mut cost = load.cost_at(&self.prices);
            cost.restrict(-max_kw, -min_kw);
            options.push((load.id, cost.scaled_and_tilted(self.hours, 0.0)));
        }
        options.sort_by(|a, b| self.prices.flexible_per_kwh[b.0].total_cmp(&self.prices.flexible_per_kwh[a.0]));
        options
    }

    /// Each with the flexible loads that must run, and no other.
    pub fn modes(&self) -> Vec<Mode> {
        let (stacks, before) = (self.stack_options(), self.fleet.running());
        let grid = self.grid.cost_per_h().scaled_and_tilted(self.hours, 0.0);
        let mut modes = Vec::new();
        for gensets in self.genset_options() {
            let (costs, start_cost) = (self.genset_costs(gensets), self.lineups.start_cost(before, gensets));
            let diesel = costs.iter().fold(Convex::default(), |all, (_, cost)| all.shared_with(cost));
            for (stack, stack_cost) in &stacks {
                let started = stack.filter(|&stack| !before.contains(stack)).and_then(|stack| self.plant.unit(stack));
                modes.push(Mode {
                    supplies: [diesel.clone(), grid.clone(), stack_cost.clone(), Convex::default()],
                    running: stack.map_or(gensets, |stack| gensets.with(stack)),
                    stack: *stack,
                    start_cost: start_cost + started.map_or(0.0, |stack| stack.start_cost),
                    gensets: costs.clone(),
                    loads: Vec::new(),
                });
            }
        }
        for (id, cost) in self.load_options().iter().filter(|(id, _)| !self.allowed[*id].may_be_off) {
            modes.iter_mut().for_each(|mode| *mode = mode.with_load(*id, cost));
        }
        modes
    }

    /// At least one genset, if any can run: those that give `kw` most cheaply, their starts counted.
    pub fn gensets_for(&self, kw: f64) -> UnitSet {
        let cost_per_h = |gensets: &UnitSet| {
            let all = self.genset_costs(*gensets).iter().fold(Convex::default(), |all, (_, one)| all.shared_with(one));
            all.value(kw) / self.hours
                + (kw - all.end()).max(0.0) * self.plant.site.lost_load_cost_per_kwh
                + self.lineups.start_cost(self.fleet.running(), *gensets) / ADVANTAGE_LASTS_HOURS
        };
        let options = self.genset_options().into_iter().filter(|gensets| !gensets.is_empty());
        options.min_by(|a, b| cost_per_h(a).total_cmp(&cost_per_h(b))).unwrap_or_default()
    }

    /// The nearest setpoints that the units can follow, with at most one stack on.
    pub fn nearest(&self, wanted_kw: PerMachine<f64>, grid_kw: f64) -> Setpoints {
        let gensets = self.gensets_for(wanted_kw.diesel);
        let is_wanted = wanted_kw.diesel >= self.range_kw(gensets).0 / 2.0;
        self.nearest_with(if is_wanted { gensets } else { self.genset_options()[0] }, wanted_kw, grid_kw)
    }

    /// The same, with the gensets already chosen.
    pub fn nearest_with(&self, gensets: UnitSet, wanted_kw: PerMachine<f64>, grid_kw: f64) -> Setpoints {
        let mut setpoints =
            Setpoints { grid_kw: grid_kw.clamp(self.grid.least_kw, self.grid.most_kw), ..Default::default() };
        share_load(&self.genset_costs(gensets), wanted_kw.diesel, &mut setpoints.kw);
        let must_run = UnitId::STACKS.into_iter().find(|&stack| !self.allowed[stack].may_be_off);
        let stack_supply_kw = wanted_kw.fuel_cell - wanted_kw.electrolyzer;
        for stack in UnitId::STACKS.into_iter().filter(|&stack| must_run.is_none_or(|held| held == stack)) {
            setpoints.kw[stack] = self.allowed[stack].nearest_kw(stack.machine().supply_sign() * stack_supply_kw);
        }
        rounded(setpoints)
    }
}

/// The cheapest way for one genset or more to give `kw`, with those `running` preferred and no timer in the way.
pub fn share_among_gensets(plant: &Plant, running: UnitSet, kw: f64) -> Setpoints {
    const LONG_ENOUGH_FOR_ANY_RAMP_H: f64 = 1e6;
    let fleet =
        Fleet::from_fn(|id| UnitState { kw: f64::from(running.gensets().contains(id)), ..UnitState::default() });
    let lineups = Lineups::new(plant);
    let switchboard = Switchboard::new(plant, &lineups, &fleet, &Levels::default(), LONG_ENOUGH_FOR_ANY_RAMP_H);
    switchboard.nearest_with(switchboard.gensets_for(kw), PerMachine { diesel: kw, ..PerMachine::default() }, 0.0)
}
