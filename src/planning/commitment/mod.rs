//! Which machines run. The on/off states are few, so all are tried; within each the problem is convex.

use super::merit::stack_points;
use crate::{
    math::{Convex, round_to},
    plant::{Machine, PerMachine, Plant, Setpoints, physics::tank_limit_kw},
};
use serde::{Deserialize, Serialize};

/// How long an advantage seen now is expected to last, when it is set against the cost of a start.
const ADVANTAGE_LASTS_HOURS: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MachineState {
    /// The last setpoint; zero when off.
    pub kw: f64,
    pub minutes_in_state: f64,
    /// What staying in this state has cost of late, compared with switching.
    pub regret: f64,
}

impl Default for MachineState {
    fn default() -> Self {
        Self { kw: 0.0, minutes_in_state: 1e9, regret: 0.0 }
    }
}

pub type Fleet = PerMachine<MachineState>;

impl Fleet {
    pub fn advance(&mut self, setpoints: &Setpoints, minutes: f64) {
        for machine in Machine::ALL {
            let state = &mut self[machine];
            if (setpoints.kw[machine] > 0.0) != (state.kw > 0.0) {
                (state.minutes_in_state, state.regret) = (0.0, 0.0);
            }
            state.kw = setpoints.kw[machine];
            state.minutes_in_state += minutes;
        }
    }
}

/// What a machine can be told for the coming interval.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Allowed {
    pub may_be_off: bool,
    pub range_kw: Option<(f64, f64)>,
}

impl Allowed {
    pub fn for_machine(plant: &Plant, machine: Machine, fleet: &Fleet, tank_kg: f64) -> Self {
        let Some((min_kw, max_kw)) = plant.range_kw(machine) else { return Self { may_be_off: true, range_kw: None } };
        let (Machine::Diesel, Some(diesel)) = (machine, &plant.diesel) else {
            let most_kw = tank_limit_kw(plant, machine, tank_kg, plant.interval_hours());
            return Self { may_be_off: true, range_kw: (most_kw >= min_kw).then_some((min_kw, most_kw)) };
        };
        let MachineState { kw, minutes_in_state, .. } = fleet.diesel;
        let ramp_kw =
            diesel.ramp_kw_per_minute.map_or(f64::INFINITY, |ramp| ramp * f64::from(plant.site.interval_minutes));
        let range_kw = ((kw - ramp_kw).clamp(min_kw, max_kw), (kw + ramp_kw).clamp(min_kw, max_kw));
        if kw > 0.0 {
            let may_be_off = minutes_in_state >= diesel.min_run_minutes && kw <= min_kw.max(ramp_kw) + 1e-5;
            Self { may_be_off, range_kw: Some(range_kw) }
        } else {
            Self { may_be_off: true, range_kw: (minutes_in_state >= diesel.min_rest_minutes).then_some(range_kw) }
        }
    }

    pub fn most_kw(&self) -> f64 {
        self.range_kw.map_or(0.0, |range| range.1)
    }

    pub fn nearest_kw(&self, wanted_kw: f64) -> f64 {
        match self.range_kw {
            Some((low, high)) if !self.may_be_off || wanted_kw >= low / 2.0 => wanted_kw.clamp(low, high),
            _ => 0.0,
        }
    }
}

/// The nearest setpoints that the machines can follow, with at most one stack on.
pub fn project(plant: &Plant, fleet: &Fleet, tank_kg: f64, wanted: &Setpoints) -> Setpoints {
    let stack_supply_kw = wanted.kw.fuel_cell - wanted.kw.electrolyzer;
    let kw = PerMachine::from_fn(|machine| {
        let wanted_kw =
            if machine == Machine::Diesel { wanted.kw.diesel } else { machine.supply_sign() * stack_supply_kw };
        Allowed::for_machine(plant, machine, fleet, tank_kg).nearest_kw(wanted_kw)
    });
    rounded(Setpoints { kw, grid_kw: wanted.grid_kw.clamp(0.0, plant.max_import_kw()) })
}

/// To the digits a trace holds, so that its reader replays exactly what was run.
fn rounded(setpoints: Setpoints) -> Setpoints {
    Setpoints {
        kw: PerMachine::from_fn(|machine| round_to(setpoints.kw[machine], 6)),
        grid_kw: round_to(setpoints.grid_kw, 6),
    }
}

/// Diesel, grid and whichever stack runs: the order of a mode's units.
pub const UNITS: usize = 3;

/// One on/off state, with each unit's cost for the interval against its supply.
#[derive(Clone, Debug)]
pub struct Mode {
    pub units: [Convex; UNITS],
    pub stack: Option<Machine>,
    pub diesel_is_on: bool,
}

impl Mode {
    fn runs(&self, machine: Machine) -> bool {
        if machine == Machine::Diesel { self.diesel_is_on } else { self.stack == Some(machine) }
    }

    pub fn setpoints(&self, supply_kw: [f64; UNITS]) -> Setpoints {
        let [diesel_kw, grid_kw, stack_kw] = std::array::from_fn(|unit| self.units[unit].clamp(supply_kw[unit]));
        let mut setpoints = Setpoints { grid_kw, ..Setpoints::default() };
        setpoints.kw.diesel = diesel_kw;
        if let Some(stack) = self.stack {
            setpoints.kw[stack] = stack_kw.abs();
        }
        rounded(setpoints)
    }

    /// The cheapest supply of each unit, and its cost, given the cost of their total.
    fn cheapest(&self, total_cost: &Convex) -> ([f64; UNITS], f64) {
        let [diesel, grid, stack] = &self.units;
        let bought = diesel.shared_with(grid);
        let all = bought.shared_with(stack);
        let total_kw = all.argmin_with(total_cost);
        let bought_kw = bought.best_part(stack, total_kw, 0.0);
        let diesel_kw = diesel.best_part(grid, bought_kw, 0.0);
        ([diesel_kw, bought_kw - diesel_kw, total_kw - bought_kw], all.value(total_kw) + total_cost.value(total_kw))
    }
}

/// Hydrogen used against supply, cut wherever the curve stops being convex.
fn convex_runs(plant: &Plant, machine: Machine) -> Vec<Convex> {
    let points = stack_points(plant, machine);
    let mut runs: Vec<Convex> = points.first().map(|&(kw, kg_per_h)| Convex::point(kw, kg_per_h)).into_iter().collect();
    for pair in points.windows(2) {
        let (width, slope) = (pair[1].0 - pair[0].0, (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0));
        if runs.last().and_then(|run| run.pieces.last()).is_some_and(|last| last.slope > slope) {
            runs.push(Convex::point(pair[0].0, pair[0].1));
        }
        runs.last_mut().into_iter().for_each(|run| run.push(width, slope));
    }
    runs
}

/// What the choice for one interval rests on.
pub struct Market<'a> {
    pub plant: &'a Plant,
    pub tank_kg: f64,
    pub hydrogen_price_per_kg: f64,
    pub grid_price_per_kwh: f64,
}

pub struct Choice {
    pub mode: Mode,
    pub supply_kw: [f64; UNITS],
    /// Machines that would switch if starts were free.
    pub held_by_start_cost: PerMachine<bool>,
}

impl Market<'_> {
    /// The least and the greatest total supply of any mode.
    pub fn supply_range_kw(&self) -> (f64, f64) {
        let plant = self.plant;
        (
            -plant.max_kw(Machine::Electrolyzer),
            plant.max_kw(Machine::Diesel) + plant.max_kw(Machine::FuelCell) + plant.max_import_kw(),
        )
    }

    fn modes(&self, fleet: &Fleet) -> Vec<Mode> {
        let (plant, hours) = (self.plant, self.plant.interval_hours());
        let allowed = |machine| Allowed::for_machine(plant, machine, fleet, self.tank_kg);
        let mut stacks = vec![(None, Convex::default())];
        for machine in [Machine::Electrolyzer, Machine::FuelCell] {
            let Some((min_kw, max_kw)) = allowed(machine).range_kw else { continue };
            let (low, high) = if machine == Machine::FuelCell { (min_kw, max_kw) } else { (-max_kw, -min_kw) };
            for mut run in convex_runs(plant, machine).into_iter().filter(|run| run.start <= high && run.end() >= low) {
                run.restrict(low, high);
                stacks.push((
                    Some(machine),
                    run.scaled_and_tilted(hours * self.hydrogen_price_per_kg, hours * plant.cost_per_kwh(machine)),
                ));
            }
        }
        let diesel = allowed(Machine::Diesel);
        let running = diesel
            .range_kw
            .map(|(low, high)| (true, Convex::linear(low, high, hours * plant.cost_per_kwh(Machine::Diesel))));
        let grid = Convex::linear(0.0, plant.max_import_kw(), hours * self.grid_price_per_kwh);
        let mut modes = Vec::new();
        for (diesel_is_on, diesel) in diesel.may_be_off.then(|| (false, Convex::default())).into_iter().chain(running) {
            let with_stack = |(stack, cost): &(Option<Machine>, Convex)| Mode {
                units: [diesel.clone(), grid.clone(), cost.clone()],
                stack: *stack,
                diesel_is_on,
            };
            modes.extend(stacks.iter().map(with_stack));
        }
        modes
    }

    /// Picks the mode, given the cost of the total supply.
    ///
    /// A start is paid once per cycle, so it stands against stopping as well as starting. A machine switches when
    /// what it has lost by waiting, plus the present advantage kept up for a while, covers that cost.
    pub fn choose(&self, fleet: &mut Fleet, total_cost: &Convex) -> Choice {
        let mut options: Vec<(Mode, [f64; UNITS], f64)> = Vec::new();
        for mode in self.modes(fleet) {
            let (supply_kw, cost) = mode.cheapest(total_cost);
            options.push((mode, supply_kw, cost));
        }
        let was_on = PerMachine::from_fn(|machine| fleet[machine].kw > 0.0);
        let share = (self.plant.interval_hours() / ADVANTAGE_LASTS_HOURS).min(1.0);
        let hurdles =
            PerMachine::from_fn(|machine| share * (self.plant.start_cost(machine) - fleet[machine].regret).max(0.0));
        let switches = |mode: &Mode, machine: Machine| mode.runs(machine) != was_on[machine];
        let score = |(mode, _, cost): &(Mode, _, f64)| {
            cost + Machine::ALL
                .into_iter()
                .filter(|&machine| switches(mode, machine))
                .map(|machine| hurdles[machine])
                .sum::<f64>()
        };
        let best = (0..options.len()).min_by(|&a, &b| score(&options[a]).total_cmp(&score(&options[b]))).unwrap_or(0);

        let held_by_start_cost = PerMachine::from_fn(|machine| {
            let switched = options.iter().filter(|option| switches(&option.0, machine));
            let advantage =
                score(&options[best]) - (switched.map(score).fold(f64::INFINITY, f64::min) - hurdles[machine]);
            fleet[machine].regret = (fleet[machine].regret + advantage).clamp(0.0, self.plant.start_cost(machine));
            advantage > 0.0 && !switches(&options[best].0, machine)
        });
        let (mode, supply_kw, _) = options.swap_remove(best);
        Choice { mode, supply_kw, held_by_start_cost }
    }
}
