//! Holds what has been observed and learned, and asks the chosen policy.

use super::{
    Basis, Decision, Limit, Policy, Situation, Tuning,
    learned::{self, Belief, Hindsight},
    paper,
    reference::{Kernel, reference_fill},
    rule,
};
use crate::{
    control::oco::{Solver, experts::Experts, vqb::Vqb},
    math::{lerp, regression::dot},
    planning::{
        Knowledge,
        battery_value::{Worth, cell_edges_kwh},
        commitment::{Fleet, Lineups, Market},
        nowcast::Nowcast,
        prices, priors,
    },
    plant::{PerUnit, Plant, Setpoints, UnitId, UnitSet},
    series::{
        Resampler, Sample,
        calendar::{DAY_S, HOUR_S, HOURS_PER_YEAR, year_phase},
    },
};
use std::{collections::VecDeque, sync::Arc};

/// Learned battery values count half when they rest on this much history.
const DAYS_TO_HALF_TRUST: f64 = 10.0;
/// The nowcast's assumed error, per unit, until it has a record.
const UNKNOWN_ERROR: f64 = 0.1;

/// The part of the controller that history cannot rebuild.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Memory {
    pub fleet: Fleet,
    pub learned: Experts,
    pub paper: Vqb,
}

/// Parts that a study replaces by priors.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ablation {
    pub without_battery_values: bool,
    pub without_hydrogen_values: bool,
}

#[derive(Clone)]
pub struct Controller {
    plant: Arc<Plant>,
    tuning: Tuning,
    solver: Solver,
    pub memory: Memory,
    pub ablation: Ablation,
    knowledge: Arc<Knowledge>,
    nowcast: Nowcast,
    open_hour: Resampler,
    /// Kept so that new scenarios can be weighed at once.
    recent_hours: VecDeque<Sample>,
    kernel: Kernel,
    hindsight: Option<(i64, Hindsight)>,
}

impl Controller {
    pub fn new(plant: Plant, tuning: Tuning, solver: Solver) -> Self {
        Self {
            nowcast: Nowcast::new(plant.interval_s()),
            plant: Arc::new(plant),
            tuning,
            solver,
            memory: Memory::default(),
            ablation: Ablation::default(),
            knowledge: Arc::default(),
            open_hour: Resampler::new(HOUR_S),
            recent_hours: VecDeque::new(),
            kernel: Kernel::default(),
            hindsight: None,
        }
    }

    pub fn plant(&self) -> &Plant {
        &self.plant
    }

    pub fn shared_plant(&self) -> Arc<Plant> {
        self.plant.clone()
    }

    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    pub fn knowledge(&self) -> &Arc<Knowledge> {
        &self.knowledge
    }

    /// Takes new ratings and tuning, and keeps everything learned. The interval must be the same.
    pub fn retune(&mut self, plant: Plant, tuning: Tuning) {
        (self.plant, self.tuning) = (Arc::new(plant), tuning);
    }

    pub fn install(&mut self, knowledge: Arc<Knowledge>) {
        (self.knowledge, self.kernel) = (knowledge, Kernel::default());
        self.recent_hours
            .iter()
            .for_each(|hour| self.kernel.observe(&self.knowledge, hour, self.tuning.kernel_memory_days));
    }

    /// Makes the scenarios that are installed next start with equal weights.
    pub fn forget_recent_hours(&mut self) {
        self.recent_hours.clear();
    }

    /// Starts its observations afresh from the last year of `history`.
    pub fn recall(&mut self, history: &[Sample]) {
        let fresh = Self::new(self.plant().clone(), self.tuning.clone(), self.solver);
        *self =
            Self { memory: self.memory.clone(), ablation: self.ablation, knowledge: self.knowledge.clone(), ..fresh };
        let per_year = (365 * DAY_S / self.plant.interval_s()) as usize;
        history[history.len().saturating_sub(per_year)..].iter().for_each(|sample| self.observe(sample));
    }

    /// Takes an interval that has ended.
    pub fn observe(&mut self, sample: &Sample) {
        if let Some((_, hindsight)) = self.hindsight.take().filter(|(start_s, _)| *start_s == sample.start_s) {
            hindsight.settle(&mut self.memory.learned, &self.plant, sample.net_load_kw());
        }
        self.nowcast.observe(sample);
        self.open_hour.add(sample, self.plant.interval_s(), |hour| {
            self.kernel.observe(&self.knowledge, &hour, self.tuning.kernel_memory_days);
            if self.recent_hours.len() == HOURS_PER_YEAR {
                self.recent_hours.pop_front();
            }
            self.recent_hours.push_back(hour);
        });
    }

    pub fn scenario_weights(&self) -> Vec<f64> {
        self.kernel.weights(self.knowledge.scenarios.len(), self.tuning.kernel_bandwidth)
    }

    /// The reference as it stands, by phase of the year, as a share of the tank's usable range.
    pub fn reference(&self) -> impl Fn(f64) -> Option<f64> {
        let (weights, is_anchored) = (self.scenario_weights(), self.tuning.policy == Policy::Paper);
        move |phase| reference_fill(&self.knowledge.scenarios, &weights, phase, is_anchored)
    }

    pub fn reference_fill(&self, phase: f64) -> Option<f64> {
        self.reference()(phase)
    }

    pub fn experts(&self) -> &Experts {
        if self.tuning.policy == Policy::Paper { &self.memory.paper.experts } else { &self.memory.learned }
    }

    pub fn nowcast(&self) -> &Nowcast {
        &self.nowcast
    }

    /// Decides the interval that begins at `situation.start_s`. The caller keeps `memory.fleet` up to date.
    pub fn decide(&mut self, situation: &Situation) -> Decision {
        let (plant, fleet) = (self.plant.without(situation.unavailable), self.memory.fleet);
        let lineups = Lineups::new(&plant);
        let Situation { start_s, levels, .. } = *situation;
        let is_current = situation.date_is_trusted && self.nowcast.follows_on(start_s);
        let last = self.nowcast.last().copied();
        let stand_in_kw =
            situation.live_net_load_kw.or(last.map(|last| last.net_load_kw())).unwrap_or(plant.scale_kw() / 2.0);
        let last_net_load_kw = last.filter(|_| is_current).map_or(stand_in_kw, |last| last.net_load_kw());
        let reference_fill = self.reference_fill(year_phase(start_s)).filter(|_| situation.date_is_trusted);
        let grid_price_per_kwh = plant.grid_price_per_kwh(last.and_then(|last| last.grid_price_per_kwh));
        let unpriced = Market::new(&plant, &lineups, &fleet, levels.tank_kg, plant.interval_hours());
        let market = |hydrogen_price_per_kg| unpriced.at_prices(hydrogen_price_per_kg, grid_price_per_kwh);

        let by_rule = Decision {
            setpoints: rule::decide(&market(0.0), &self.tuning.rule, levels, last_net_load_kw),
            basis: Basis::Rule,
            levels,
            expected_net_load_kw: last_net_load_kw,
            reference_kg: reference_fill.map(|fill| plant.tank.kg_at(fill)),
            hydrogen_price_per_kg: None,
            battery_worth_per_kwh: None,
            limits: PerUnit::default(),
            gensets_have_room: false,
        };
        let fallback = |why| Decision { basis: Basis::Fallback(why), ..by_rule };
        let decided = match (self.tuning.policy, last) {
            (Policy::Rule, _) => Some(by_rule),
            _ if !situation.date_is_trusted => Some(fallback("the clock cannot be trusted")),
            (_, None) => Some(fallback("there is no history yet")),
            (Policy::Paper, _) if !is_current => Some(fallback("the last interval was not measured")),
            (Policy::Paper, _) if reference_fill.is_none() && plant.tank.usable_kg() > 0.0 => {
                Some(fallback("there is no year of history yet"))
            }
            (Policy::Paper, Some(last)) => {
                let price = paper::tracking_price_per_kg(
                    &plant,
                    &self.tuning.paper,
                    levels.tank_kg,
                    reference_fill.unwrap_or(0.0),
                );
                let state = &mut self.memory.paper;
                let setpoints = paper::decide(state, &self.tuning.paper, &market(price), levels, &last, self.solver);
                setpoints.map(|setpoints| Decision {
                    setpoints,
                    basis: Basis::Paper,
                    hydrogen_price_per_kg: Some(price),
                    ..by_rule
                })
            }
            (Policy::Learned, _) => {
                let price = self.hydrogen_price_per_kg(situation, reference_fill);
                let error_kw = self.nowcast.expected_error_kw(start_s).filter(|_| is_current);
                let belief = Belief {
                    battery_kwh: levels.battery_kwh,
                    battery_worth: self.battery_worth(situation, price),
                    net_load_kw: if is_current { self.nowcast.expected_net_load_kw(start_s) } else { stand_in_kw },
                    error_kw: error_kw.unwrap_or(UNKNOWN_ERROR * plant.scale_kw()),
                };
                let experts = &mut self.memory.learned;
                learned::decide(experts, &self.tuning.learned, &market(price), &belief, self.solver).map(|outcome| {
                    self.hindsight = Some((start_s, outcome.hindsight));
                    UnitId::all().for_each(|id| self.memory.fleet[id].regret = outcome.regrets[id]);
                    let cell = cell_edges_kwh(&plant)[1..belief.battery_worth.len()]
                        .partition_point(|&edge| edge < levels.battery_kwh);
                    Decision {
                        setpoints: outcome.setpoints,
                        basis: if self.knowledge.battery.is_some() { Basis::LearnedValues } else { Basis::PriorValues },
                        expected_net_load_kw: belief.net_load_kw,
                        hydrogen_price_per_kg: (plant.tank.usable_kg() > 0.0).then_some(price),
                        battery_worth_per_kwh: Some(belief.battery_worth[cell]),
                        limits: PerUnit::from_fn(|id| {
                            outcome.held_by_start_cost.contains(id).then_some(Limit::StartCost)
                        }),
                        ..by_rule
                    }
                })
            }
        };
        let (decision, market) = (decided.unwrap_or_else(|| fallback("the solver failed")), market(0.0));
        let (_, diesel_most_kw) = market.range_kw(UnitSet::of(UnitId::is_genset));
        Decision {
            limits: PerUnit::from_fn(|id| limit(&market, id, &decision.setpoints).or(decision.limits[id])),
            gensets_have_room: decision.setpoints.diesel_kw() < 0.99 * diesel_most_kw,
            ..decision
        }
    }

    fn hydrogen_price_per_kg(&self, situation: &Situation, reference_fill: Option<f64>) -> f64 {
        let (tuning, fill) = (&self.tuning.learned, self.plant.tank.fill(situation.levels.tank_kg));
        let mut price = priors::hydrogen_price_per_kg(&self.plant, fill);
        if let Some(values) = self.knowledge.hydrogen.as_ref().filter(|_| !self.ablation.without_hydrogen_values) {
            let mut weights = self.kernel.weights(values.year_count(), self.tuning.kernel_bandwidth);
            weights
                .iter_mut()
                .for_each(|weight| *weight = lerp(1.0 / values.year_count() as f64, *weight, tuning.kernel_share));
            let learned = values.price_per_kg(year_phase(situation.start_s), fill, &weights);
            // Seasons not yet seen may be harder than those that have been.
            price = lerp(price, learned, self.knowledge.coverage.powi(2));
        }
        let behind = reference_fill.map_or(0.0, |reference| reference - fill);
        (price * (1.0 + tuning.tracking_penalty * behind)).clamp(0.0, prices::ceiling_per_kg(&self.plant))
    }

    fn battery_worth(&self, situation: &Situation, price_per_kg: f64) -> Worth {
        let prior = priors::battery_worth(&self.plant, price_per_kg);
        let Some(values) = self.knowledge.battery.as_ref().filter(|_| !self.ablation.without_battery_values) else {
            return prior;
        };
        let outlook_kw =
            |from_s: i64| dot(&self.nowcast.outlook_features(from_s), &self.knowledge.outlook_coefficients);
        let learned = values.worth_at(situation.start_s + self.plant.interval_s(), price_per_kg, outlook_kw);
        let doubt = 1.0 / (1.0 + (self.knowledge.history_days / DAYS_TO_HALF_TRUST).powi(2));
        // The values count on every source; without one, the cautious prior is a floor.
        let lacks_source = situation.unavailable.iter().any(|id| id != UnitId::ELECTROLYZER);
        let ceiling = 0.98
            * (self.plant.site.lost_load_cost_per_kwh - self.plant.battery.discharge_cost_per_kwh)
            * self.plant.battery.discharge_efficiency;
        std::array::from_fn(|cell| {
            lerp(learned[cell], prior[cell], doubt).max(if lacks_source { prior[cell] } else { 0.0 }).min(ceiling)
        })
    }
}

/// What left a unit no choice, if anything did.
fn limit(market: &Market, id: UnitId, setpoints: &Setpoints) -> Option<Limit> {
    let allowed = market.allowed[id];
    if market.plant.unit(id).is_none() {
        Some(Limit::Unavailable)
    } else if allowed.range_kw.is_none() {
        Some(if id.is_genset() { Limit::Resting } else { Limit::Tank })
    } else if !allowed.may_be_off && setpoints.kw[id] <= allowed.least_kw() * 1.001 {
        Some(Limit::MinimumRun)
    } else {
        None
    }
}
