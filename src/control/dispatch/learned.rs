//! The default policy: VQB-OCO whose loss includes what stored energy is worth later.

use super::tuning::LearnedTuning;
use crate::{
    control::oco::{Problem, Solver, experts::Experts},
    math::Convex,
    planning::commitment::{Choice, Future, Reach, SUPPLIES, Step, Switchboard},
    plant::{Plant, Setpoints, UnitSet},
};

const QUEUE_MEMORY_HOURS: f64 = 24.0;
const WEIGHT_MEMORY_HOURS: f64 = 30.0 * 24.0;
/// The queues price a net load this many mean errors off the expected one.
const QUEUE_STRESS_ERRORS: f64 = 4.0;
/// Distances from the best total supply, per unit, at which the QP sees the cost of the total exactly.
const QP_KNOTS: [f64; 4] = [0.004, 0.02, 0.08, 0.3];

/// What is believed about the coming step.
pub struct Belief<'a> {
    pub reach: Reach,
    pub future: Future<'a>,
    /// Decides what runs.
    pub steady_net_load_kw: f64,
    /// Sets the powers.
    pub net_load_kw: f64,
    pub error_kw: f64,
    pub gust_kw: f64,
    pub change_kw: f64,
}

/// What it takes to score the experts once the interval's net load is known.
#[derive(Clone, Debug)]
pub struct Hindsight {
    by_surplus: Convex,
    /// Each expert's running cost and total supply.
    offers: Vec<(f64, f64)>,
    /// The net loads outside which the battery could not balance what was decided.
    balanced_kw: (f64, f64),
    burns_fuel: bool,
    cost_unit: f64,
}

impl Hindsight {
    /// Weighs each expert by the loss it would really have had, and queues what the battery could not balance.
    pub fn settle(&self, experts: &mut Experts, plant: &Plant, net_load_kw: f64) {
        let (hours, unit) = (plant.interval_hours(), self.cost_unit);
        let loss =
            |(cost, supply_kw): &(f64, f64)| (cost + self.by_surplus.value_continued(supply_kw - net_load_kw)) / unit;
        experts.reweigh(&self.offers.iter().map(loss).collect::<Vec<_>>(), 4.0 * hours, hours / WEIGHT_MEMORY_HOURS);
        let wasted_kw = if self.burns_fuel { self.balanced_kw.0 - net_load_kw } else { 0.0 };
        for expert in &mut experts.members {
            for (queue, violation_kw) in expert.queues.iter_mut().zip([net_load_kw - self.balanced_kw.1, wasted_kw]) {
                *queue = (1.0 - hours / QUEUE_MEMORY_HOURS) * *queue + hours * violation_kw.max(0.0) / plant.scale_kw();
            }
        }
    }
}

pub struct Outcome {
    pub setpoints: Setpoints,
    pub kept_by_start_cost: UnitSet,
    pub battery_worth_per_kwh: f64,
    pub hindsight: Hindsight,
}

/// Returns nothing if a solver failed.
pub fn decide(
    experts: &mut Experts,
    tuning: &LearnedTuning,
    switchboard: &Switchboard,
    belief: &Belief,
    solver: Solver,
) -> Option<Outcome> {
    let (plant, Reach { give_kw, take_kw, hours, stored_kwh }) = (switchboard.plant, belief.reach);
    let scale_kw = plant.scale_kw();
    // One step of the plant's size at the usual price.
    let unit = plant.usual_cost_per_kwh() * scale_kw * hours;
    experts.resize(tuning.experts, SUPPLIES);

    // All experts queue the violation of the one decision taken, so their queues are equal.
    let [short, over] = experts.members[0].queues.map(|queue| (tuning.queue_gain * queue).min(1.0) * unit / scale_kw);
    let stress_kw = (QUEUE_STRESS_ERRORS * belief.error_kw).min((give_kw + take_kw) / 2.0);
    let mut queue_penalty = Convex::point(stress_kw - give_kw - scale_kw, 0.0);
    queue_penalty.push(scale_kw, -short);
    queue_penalty.push(give_kw + take_kw - 2.0 * stress_kw, 0.0);
    queue_penalty.push(scale_kw, over);

    let steady = Step {
        switchboard,
        future: &belief.future,
        reach: belief.reach,
        net_load_kw: belief.steady_net_load_kw,
        error_kw: belief.error_kw,
        gust_kw: belief.gust_kw,
        change_kw: belief.change_kw,
        sheddable_kw: scale_kw,
        penalty: &queue_penalty,
    };
    let Choice { mode, kept_by_start_cost, .. } = steady.choose()?;
    let step = Step { net_load_kw: belief.net_load_kw, ..steady };
    let by_surplus = step.by_surplus(&mode);
    let by_supply = step.by_supply(&by_surplus);
    let (supply_kw, _) = mode.cheapest(&by_supply);
    let cost_to_go = step.cost_to_go(&mode);
    let near_kwh = 1e-3 * plant.battery.capacity_kwh;
    let fall = cost_to_go.value_continued(stored_kwh - near_kwh) - cost_to_go.value_continued(stored_kwh + near_kwh);

    let total = coarsened(&by_supply, supply_kw.iter().sum(), scale_kw).per_unit(scale_kw, unit);
    let units = mode.supplies.each_ref().map(|cost| cost.per_unit(scale_kw, unit));
    let mut offers = Vec::with_capacity(tuning.experts);
    for (index, expert) in experts.members.iter_mut().enumerate() {
        let step = tuning.step_size * 2f64.powi(index as i32);
        expert.point = Problem { units: &units, total: &total, centre: &expert.point, step }.solve(solver)?;
        let running_cost = mode.supplies.iter().zip(&expert.point).map(|(cost, x)| cost.value(x * scale_kw)).sum();
        offers.push((running_cost, expert.point.iter().sum::<f64>() * scale_kw));
    }
    let mean = experts.mean_point();
    let setpoints = mode.setpoints(std::array::from_fn(|unit| mean[unit] * scale_kw));
    let balanced_kw = (setpoints.supply_kw() - take_kw, setpoints.supply_kw() + give_kw);
    let burns_fuel = setpoints.supply_kw() + setpoints.sinks_kw() > 0.0;
    Some(Outcome {
        setpoints,
        kept_by_start_cost,
        battery_worth_per_kwh: (fall / (2.0 * near_kwh)).max(0.0),
        hindsight: Hindsight { by_surplus, offers, balanced_kw, burns_fuel, cost_unit: unit },
    })
}

/// Chords through a few points of a function of some hundred pieces, closest together near `best_kw`.
fn coarsened(cost: &Convex, best_kw: f64, scale_kw: f64) -> Convex {
    let offsets = QP_KNOTS.iter().rev().map(|offset| -offset).chain([0.0]).chain(QP_KNOTS);
    let (start_kw, end_kw) = (cost.start, cost.end());
    let mut knots_kw = vec![start_kw];
    knots_kw.extend(offsets.map(|offset| (best_kw + offset * scale_kw).clamp(start_kw, end_kw)));
    knots_kw.push(end_kw);
    knots_kw.dedup_by(|next, kept| *next - *kept < 1e-6 * scale_kw);
    let mut coarse = Convex::point(start_kw, 0.0);
    cost.mean_slopes(&knots_kw, |cell, slope| coarse.push(knots_kw[cell + 1] - knots_kw[cell], slope));
    coarse.simplify(1e-6);
    coarse
}
