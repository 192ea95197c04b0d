//! Costs every mode for one step and what follows it, and picks the cheapest.

use super::{
    Mode, Program, Reach, SUPPLIES, Switchboard, Values, imbalance::surplus_cost, switchboard::ADVANTAGE_LASTS_HOURS,
};
use crate::{
    math::Convex,
    planning::weather::errors::ERROR_NODES,
    plant::{Machine, UnitId, UnitSet},
};

/// A genset stops only if the battery could bridge its rest with the net load this many mean changes higher.
const REST_CHANGES: f64 = 4.0;

/// How long the power for a flexible load is expected to stay as it is, when that is set against the cost of a start.
const LOAD_ADVANTAGE_LASTS_HOURS: f64 = 0.3;
/// A gain below this share of a cost is none.
const ROUNDING: f64 = 1e-12;

/// What comes after the step.
pub enum Future<'a> {
    /// A cost-to-go by the battery's level alone, for units that switch freely.
    OfLevel(&'a Convex),
    /// Weighted values that also know what is running.
    OfMode(&'a Program, &'a [(f64, &'a Values)]),
}

#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub switchboard: &'a Switchboard<'a>,
    pub future: &'a Future<'a>,
    pub reach: Reach,
    pub net_load_kw: f64,
    /// The mean absolute error of that net load, which the setpoints will not be corrected for.
    pub error_kw: f64,
    /// Its mean absolute swing from second to second, which running units follow and stopped ones cannot.
    pub gust_kw: f64,
    /// The mean absolute change to expect of it from one interval to the next.
    pub change_kw: f64,
    pub sheddable_kw: f64,
    /// A further cost against the surplus.
    pub penalty: &'a Convex,
}

pub struct Choice {
    pub mode: Mode,
    pub supply_kw: [f64; SUPPLIES],
    /// Units that would switch if starts were free.
    pub kept_by_start_cost: UnitSet,
}

/// A mode at its best, before its starts.
struct Bid {
    mode: Mode,
    supply_kw: [f64; SUPPLIES],
    cost: f64,
}

impl Step<'_> {
    /// The cost-to-go after the step in this mode, over the levels that it can reach.
    pub fn cost_to_go(&self, mode: &Mode) -> Convex {
        let (plant, fleet) = (self.switchboard.plant, self.switchboard.fleet);
        let (program, mix) = match self.future {
            Future::OfLevel(cost_to_go) => return (*cost_to_go).clone(),
            Future::OfMode(program, mix) => (program, mix),
        };
        let held_minutes = plant.units_in(mode.running.gensets()).map(|genset| {
            let run_minutes = if fleet[genset.id].kw > 0.0 { fleet[genset.id].minutes_in_state } else { 0.0 };
            genset.min_run_minutes - run_minutes
        });
        let committed_hours = (held_minutes.fold(0.0, f64::max) / 60.0 - self.reach.hours).max(0.0);
        let ((least_kw, most_kw), miss_kw) = (mode.supply_range_kw(), ERROR_NODES[0].0.abs() * self.error_kw);
        // The same values then serve with any flexible load added.
        let idle_loads = plant.flexible_loads().filter(|(load, _)| !mode.running.contains(load.id));
        let least_kw = least_kw - idle_loads.map(|(load, _)| self.switchboard.allowed[load.id].most_kw()).sum::<f64>();
        let level_kwh = |supply_kw: f64| self.reach.level_after_kwh(plant, supply_kw - self.net_load_kw);
        program.cost_to_go(
            mix,
            mode.running,
            committed_hours,
            (level_kwh(least_kw - miss_kw), level_kwh(most_kw + miss_kw)),
        )
    }

    /// All costs but the units' own, against the surplus that there turns out to be.
    pub fn by_surplus(&self, mode: &Mode) -> Convex {
        surplus_cost(self.switchboard.plant, self.reach, &self.cost_to_go(mode), self.sheddable_kw)
    }

    /// The same in expectation, against the total supply, wherever any mode can put that.
    pub fn by_supply(&self, by_surplus: &Convex) -> Convex {
        let plant = self.switchboard.plant;
        let errors: &[(f64, f64)] = if self.error_kw > 0.0 { &ERROR_NODES } else { &[(0.0, 1.0)] };
        let missed =
            errors.iter().map(|&(errors, chance)| (chance, by_surplus, self.net_load_kw + errors * self.error_kw));
        let terms: Vec<_> = missed.chain([(1.0, self.penalty, self.net_load_kw)]).collect();
        Convex::weighted_sum(
            &terms,
            -plant.max_kw(Machine::Electrolyzer) - plant.max_kw(Machine::FlexibleLoad),
            plant.max_supply_kw(),
        )
    }

    pub fn choose(&self) -> Option<Choice> {
        let mut by_supply = Convex::default();
        let (mut bids, loads) = (Vec::<Bid>::new(), self.switchboard.load_options());
        for mode in self.switchboard.modes() {
            if bids.is_empty() || matches!(self.future, Future::OfMode(..)) {
                by_supply = self.by_supply(&self.by_surplus(&mode));
            }
            bids.push(self.with_loads_that_pay(self.bid(mode, &by_supply), &loads, &by_supply));
        }
        let cheapest =
            |cost: &dyn Fn(&Bid) -> f64| (0..bids.len()).min_by(|&a, &b| cost(&bids[a]).total_cmp(&cost(&bids[b])));
        let best = cheapest(&|bid| self.whole_cost(bid))?;
        let if_starts_were_free = bids[cheapest(&|bid| bid.cost)?].mode.running;
        let Bid { mode, supply_kw, .. } = bids.swap_remove(best);
        let before = self.switchboard.fleet.running();
        let kept_by_start_cost = UnitSet::of(|id| {
            mode.running.contains(id) == before.contains(id) && if_starts_were_free.contains(id) != before.contains(id)
        });
        Some(Choice { mode, supply_kw, kept_by_start_cost })
    }

    fn bid(&self, mode: Mode, by_supply: &Convex) -> Bid {
        let (supply_kw, cost) = mode.cheapest(by_supply);
        let risks = self.gust_risk(&mode) + self.rest_risk(&mode, supply_kw.iter().sum());
        let surcharge_per_h =
            if mode.running.gensets().is_empty() { 0.0 } else { self.switchboard.genset_surcharge_per_h };
        Bid { mode, supply_kw, cost: cost + risks + surcharge_per_h * self.reach.hours }
    }

    /// Adds flexible loads one by one, so that their number does not multiply the modes.
    fn with_loads_that_pay(&self, mut best: Bid, loads: &[(UnitId, Convex)], by_supply: &Convex) -> Bid {
        for (id, cost) in loads.iter().filter(|(id, _)| self.switchboard.allowed[*id].may_be_off) {
            let with_it = self.bid(best.mode.with_load(*id, cost), by_supply);
            if self.whole_cost(&with_it) < self.whole_cost(&best) - ROUNDING * best.cost.abs() {
                best = with_it;
            }
        }
        best
    }

    fn whole_cost(&self, bid: &Bid) -> f64 {
        bid.cost + self.switching_cost(&bid.mode) + self.load_switching_cost(&bid.mode)
    }

    /// No values know which flexible loads run, so each switch must earn its share of a start.
    fn load_switching_cost(&self, mode: &Mode) -> f64 {
        let Switchboard { plant, fleet, .. } = self.switchboard;
        let switched =
            plant.flexible_loads().filter(|(load, _)| mode.running.contains(load.id) != (fleet[load.id].kw > 0.0));
        switched.map(|(load, _)| load.start_cost).sum::<f64>()
            * (self.reach.hours / LOAD_ADVANTAGE_LASTS_HOURS).min(1.0)
    }

    fn switching_cost(&self, mode: &Mode) -> f64 {
        if matches!(self.future, Future::OfMode(..)) {
            return mode.start_cost;
        }
        // These values know nothing of the next start, so each switch must earn its share of one.
        let stopped = self.switchboard.fleet.running().less(mode.running);
        let stopped = self.switchboard.plant.units_in(stopped.less(stopped.flexible_loads()));
        (mode.start_cost + stopped.map(|unit| unit.start_cost).sum::<f64>())
            * (self.reach.hours / ADVANTAGE_LASTS_HOURS).min(1.0)
    }

    /// The load that gusts would lose, beyond what the battery's rating and these units can follow.
    fn gust_risk(&self, mode: &Mode) -> f64 {
        let plant = self.switchboard.plant;
        let spare_kw = mode.firm_supply_kw() + plant.battery.max_discharge_kw - self.net_load_kw;
        let lost_kw = |&(swings, chance): &(f64, f64)| chance * (swings * self.gust_kw - spare_kw.max(0.0)).max(0.0);
        ERROR_NODES.iter().map(lost_kw).sum::<f64>() * self.reach.hours * plant.site.lost_load_cost_per_kwh
    }

    /// The load that would be lost before the gensets that stop now have rested, which the values do not know of.
    fn rest_risk(&self, mode: &Mode, supply_kw: f64) -> f64 {
        let Switchboard { plant, fleet, allowed, .. } = self.switchboard;
        let stopped = fleet.running().gensets().less(mode.running);
        let rest_minutes = plant.units_in(stopped).map(|genset| genset.min_rest_minutes).fold(0.0, f64::max);
        let rest_hours = rest_minutes / 60.0 - self.reach.hours;
        if rest_hours <= 0.0 {
            return 0.0;
        }
        let others = UnitId::all().filter(|&id| id.is_source() && !stopped.contains(id));
        let others_kw = others.map(|id| allowed[id].most_kw()).sum::<f64>() + self.switchboard.grid.most_kw;
        let left_kwh = self.reach.level_after_kwh(plant, supply_kw - self.net_load_kw);
        let short_kw = self.net_load_kw + REST_CHANGES * self.change_kw
            - others_kw
            - plant.battery.can_give_kw(left_kwh, rest_hours);
        short_kw.max(0.0) * rest_hours * plant.site.lost_load_cost_per_kwh
    }
}
