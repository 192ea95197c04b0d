//! Holds what has been observed and learned, and asks the chosen policy.

use super::{
    Basis, Decision, Limit, Live, Policy, Situation, Tuning,
    coming_day::{ComingDay, UNKNOWN_ERROR, Unready},
    duties::{Agenda, Moment},
    learned::{self, Belief, Hindsight},
    observed::{Daylight, Observed},
    paper,
    ration::{Past, Rationer, Rationing},
    reference::reference_fill,
    rule,
    tuning::Thresholds,
    valuation::Valuation,
};
use crate::{
    control::oco::{Solver, experts::Experts, vqb::Vqb},
    math::regression::dot,
    planning::{
        Knowledge,
        commitment::{Allowed, Fleet, Future, GridOffer, Lineups, Market, Reach},
        prices::{self, bought_per_kwh},
        values::{flexible, priors},
        weather::{cuts::Cuts, notices::Notices, nowcast::Nowcast},
    },
    plant::{Draw, PerLoad, PerUnit, Plant, Prices, Setpoints, Unit, UnitId, UnitSet, duties::Duties},
    series::{
        Sample,
        calendar::{DAY_S, floor_to, year_phase},
    },
};
use std::sync::Arc;

const NO_HISTORY: &str = "there is no history yet";
const UNSOLVED: &str = "the solver failed";

/// The part of the controller that history cannot rebuild.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Memory {
    pub fleet: Fleet,
    pub learned: Experts,
    pub paper: Vqb,
    pub agenda: Agenda,
    pub notices: Notices,
    pub rationer: Rationer,
    /// What people have been seen to take from each store, in place of the first guess.
    pub draws: PerLoad<Option<Draw>>,
}

/// Parts that a study replaces by priors.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ablation {
    pub without_battery_values: bool,
    pub without_hydrogen_values: bool,
    /// The seasonal values serve alone, with a rule of thumb for starts.
    pub without_lookahead: bool,
}

#[derive(Clone)]
pub struct Controller {
    plant: Arc<Plant>,
    tuning: Tuning,
    solver: Solver,
    pub memory: Memory,
    pub ablation: Ablation,
    knowledge: Arc<Knowledge>,
    pub(super) observed: Observed,
    /// For the interval that begins at this time.
    hindsight: Option<(i64, Hindsight)>,
    /// Those of the plant without these units.
    lineups: Option<(UnitSet, Arc<Lineups>)>,
    pub(super) coming_day: ComingDay,
}

impl Controller {
    pub fn new(plant: Plant, tuning: Tuning, solver: Solver) -> Self {
        Self {
            observed: Observed::new(plant.interval_s()),
            plant: Arc::new(plant),
            tuning,
            solver,
            memory: Memory::default(),
            ablation: Ablation::default(),
            knowledge: Arc::default(),
            lineups: None,
            coming_day: ComingDay::default(),
            hindsight: None,
        }
    }

    /// Leaves the coming day to whoever takes its errands.
    pub fn with_errands(mut self) -> Self {
        self.coming_day.is_worked_out_aside = true;
        self
    }

    /// A copy that does all its own work.
    pub fn copy_with(&self, solver: Solver) -> Self {
        let mut copy = Self { solver, ..self.clone() };
        copy.coming_day.is_worked_out_aside = false;
        copy
    }

    pub fn take_errand(&mut self) -> Option<Errand> {
        let situation = self.coming_day.wanted_for.take()?;
        Some(Errand { controller: self.copy_with(Solver::Direct), situation })
    }

    pub fn finish_errand(&mut self, done: ErrandDone) {
        self.coming_day.take_from(done.0);
    }

    pub fn plant(&self) -> &Plant {
        &self.plant
    }

    pub fn shared_plant(&self) -> Arc<Plant> {
        self.plant.clone()
    }

    /// With the draws that have been learned.
    pub fn plant_as_drawn_on(&self) -> Plant {
        let mut plant = Plant::clone(&self.plant);
        for unit in &mut plant.units {
            if let Some(store) = &mut unit.fills {
                store.draw = self.memory.draws[unit.id].unwrap_or(store.draw);
            }
        }
        plant
    }

    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    pub fn daylight(&self, time_s: i64) -> Daylight {
        self.observed.daylight(time_s)
    }

    pub fn cuts(&self) -> &Cuts {
        &self.observed.cuts
    }

    pub fn observed_hours(&self) -> usize {
        self.observed.hours.len()
    }

    pub fn base_load_kw(&self) -> Option<f64> {
        self.observed.base_load_kw()
    }

    pub fn knowledge(&self) -> &Arc<Knowledge> {
        &self.knowledge
    }

    /// Takes new ratings and tuning, and keeps everything learned. The interval must be the same.
    pub fn retune(&mut self, plant: Plant, tuning: Tuning) {
        (self.plant, self.tuning) = (Arc::new(plant), tuning);
        self.lineups = None;
        self.coming_day.discard();
    }

    pub fn install(&mut self, knowledge: Arc<Knowledge>) {
        self.knowledge = knowledge;
        self.coming_day.discard();
        self.observed.weigh_afresh(&self.knowledge, self.tuning.kernel_memory_days);
    }

    /// Makes the scenarios that are installed next start with equal weights.
    pub fn forget_recent_hours(&mut self) {
        self.observed.hours.clear();
    }

    /// Starts its observations afresh from the last year of `history`.
    pub fn recall(&mut self, history: &[Sample]) {
        (self.observed, self.hindsight) = (Observed::new(self.plant.interval_s()), None);
        self.coming_day.discard();
        let per_year = (365 * DAY_S / self.plant.interval_s()) as usize;
        history[history.len().saturating_sub(per_year)..].iter().for_each(|sample| self.observe(sample));
    }

    /// Takes an interval that has ended.
    pub fn observe(&mut self, sample: &Sample) {
        if let Some((_, hindsight)) = self.hindsight.take().filter(|(start_s, _)| *start_s == sample.start_s) {
            hindsight.settle(&mut self.memory.learned, &self.plant, sample.net_load_kw());
        }
        self.observed.add(sample, &self.knowledge, self.tuning.kernel_memory_days);
    }

    pub fn scenario_weights(&self) -> Vec<f64> {
        self.observed.kernel.weights(self.knowledge.scenarios.len(), self.tuning.kernel_bandwidth)
    }

    /// The reference as it stands, by phase of the year, as a share of the tank's usable range.
    pub fn reference(&self) -> impl Fn(f64) -> Option<f64> {
        let (weights, is_anchored) = (self.scenario_weights(), self.tuning.policy == Policy::Paper);
        let scenarios = if self.plant.tank.capacity_kg > 0.0 { &self.knowledge.scenarios[..] } else { &[] };
        move |phase| reference_fill(scenarios, &weights, phase, is_anchored)
    }

    pub fn reference_fill(&self, phase: f64) -> Option<f64> {
        self.reference()(phase)
    }

    pub fn experts(&self) -> &Experts {
        if self.tuning.policy == Policy::Paper { &self.memory.paper.experts } else { &self.memory.learned }
    }

    pub fn nowcast(&self) -> &Nowcast {
        &self.observed.nowcast
    }

    /// Whether the policy has any use for being asked again within an interval.
    pub fn steps_live(&self) -> bool {
        self.tuning.policy != Policy::Paper
    }

    /// Decides the step that begins at `situation.start_s`. The caller keeps `memory.fleet` up to date.
    pub fn decide(&mut self, situation: &Situation) -> Decision {
        let live = situation.live.filter(|_| self.steps_live());
        let rationing = self.ration(situation);
        let fuel_per_litre = rationing.map_or(0.0, |rationing| rationing.premium_per_litre);
        let (plant, fleet) = (self.plant_at_hand(situation, live, fuel_per_litre), self.memory.fleet);
        self.lineups.take_if(|(missing, _)| *missing != situation.missing_for_long());
        let lineups = self
            .lineups
            .get_or_insert_with(|| (situation.missing_for_long(), Arc::new(Lineups::new(&plant))))
            .1
            .clone();
        let hours = live.map_or(plant.interval_hours(), |live| live.hours);
        let mut market = Market::new(&plant, &lineups, &fleet, &situation.levels, hours).at_prices(
            self.store_prices(situation, &plant, rationing),
            GridOffer::at(&plant, self.grid_price_per_kwh(situation)),
        );
        let mut duty_limits = self.attend_to_duties(situation, &mut market);
        for id in situation.live.map(|live| live.off_the_bus).unwrap_or_default().iter() {
            if duty_limits[id] != Some(Limit::Exercise) {
                (market.allowed[id], duty_limits[id]) = (Allowed::ONLY_OFF, Some(Limit::GridIsBack));
            }
        }

        let by_rule = self.by_rule(situation, &market);
        let decided = match self.tuning.policy {
            Policy::Rule => Ok(by_rule),
            _ if !situation.date_is_trusted => Err("the clock cannot be trusted"),
            Policy::Paper => self.by_paper(situation, &market, by_rule),
            Policy::Learned => self.by_values(situation, &market, by_rule),
        };
        let decision = decided.unwrap_or_else(|why| Decision { basis: Basis::Fallback(why), ..by_rule });
        self.memory.rationer.hydrogen_per_kg = decision
            .hydrogen_price_per_kg
            .filter(|_| decision.basis != Basis::Paper)
            .or(self.memory.rationer.hydrogen_per_kg);
        let (_, diesel_most_kw) = market.range_kw(UnitSet::of(UnitId::is_genset));
        Decision {
            limits: PerUnit::from_fn(|id| {
                duty_limits[id].or(limit(&market, id, &decision.setpoints)).or(decision.limits[id])
            }),
            rationing,
            gensets_have_room: decision.setpoints.diesel_kw() < 0.99 * diesel_most_kw,
            ..decision
        }
    }

    /// Deliveries go by the date, so fuel is not rationed while that is not trusted.
    fn ration(&mut self, situation: &Situation) -> Option<Rationing> {
        self.plant.ration.filter(|_| situation.date_is_trusted)?;
        let past = Past {
            knowledge: &self.knowledge,
            observed: &self.observed,
            kernel_bandwidth: self.tuning.kernel_bandwidth,
            present_net_load_kw: self.latest(situation).map_or(0.0, |now| now.net_load_kw()),
        };
        let (plant, queue_gain) = (self.plant_as_drawn_on(), self.tuning.learned.queue_gain);
        self.memory.rationer.update(&plant, &situation.levels, situation.start_s, &past, queue_gain)
    }

    /// Duties go by the date, so they rest while that is not trusted.
    fn attend_to_duties(&mut self, situation: &Situation, market: &mut Market) -> PerUnit<Option<Limit>> {
        if !situation.date_is_trusted {
            return PerUnit::default();
        }
        let (now, battery_kwh) = (self.latest(situation), situation.levels.battery_kwh);
        let reach = Reach::of(&self.plant, battery_kwh, market.hours);
        let guarded_give_kw = situation.live.map(|live| live.give_kw).filter(|kw| kw.is_finite());
        let moment = Moment {
            time_s: situation.start_s,
            soc: battery_kwh / self.plant.battery.capacity_kwh,
            has_stalled: situation.live.is_some_and(|live| live.charge_has_stalled),
            is_charging: situation.live.is_some_and(|live| live.charge_goes_on),
            net_load_kw: now.map_or(0.0, |now| now.net_load_kw()),
            give_kw: guarded_give_kw.unwrap_or(reach.give_kw),
            take_kw: reach.take_kw.min(situation.live.map_or(f64::INFINITY, |live| live.take_kw)),
        };
        let (agenda, observed) = (&mut self.memory.agenda, &self.observed);
        agenda.update(&self.plant, market, &moment, || now.map(|now| observed.prospect(&now, self.plant.idle_kw)));
        self.memory.notices.drop_those_over(moment.time_s);
        agenda.heed(&self.memory.notices, market, &moment);
        agenda.constrain(market, &moment)
    }

    /// The plant that the policy may use.
    fn plant_at_hand(&self, situation: &Situation, live: Option<Live>, fuel_per_litre: f64) -> Plant {
        const MOST_RESERVE_SHARE: f64 = 0.5;
        let mut plant = self.plant_as_drawn_on();
        plant.units.retain(|unit| !situation.unavailable.contains(unit.id));
        // However dear fuel gets, no load is dropped today to save it.
        plant.site.lost_load_cost_per_kwh *= prices::dearness(&self.plant, fuel_per_litre);
        if let Some(grid) = &mut plant.grid {
            grid.max_import_kw = grid.max_import_kw.min(situation.max_import_kw);
        }
        if let Some(live) = live {
            let reserve_kwh = live.reserve_kwh.min(MOST_RESERVE_SHARE * plant.battery.usable_kwh());
            plant.site.lost_load_cost_per_kwh *= live.collapse_factor;
            plant.battery.min_soc += reserve_kwh / plant.battery.capacity_kwh;
            plant
                .units
                .iter_mut()
                .for_each(|unit| unit.min_run_minutes = unit.min_run_minutes.max(live.least_run_minutes));
        }
        plant
    }

    /// Those that every policy goes by. Each adds its own price of hydrogen to what rationing makes that worth.
    fn store_prices(&self, situation: &Situation, plant: &Plant, rationing: Option<Rationing>) -> Prices {
        let mut prices = Prices::default();
        if let Some(rationing) = rationing {
            (prices.fuel_per_litre, prices.hydrogen_per_kg) = (rationing.premium_per_litre, rationing.premium_per_kg);
        }
        let bought_per_kwh = bought_per_kwh(&self.plant, prices.fuel_per_litre);
        for (load, store) in plant.flexible_loads() {
            let level_kwh = situation.levels.flexible_kwh[load.id];
            prices[load.store()] = flexible::price_per_kwh(&self.plant, store, level_kwh, bought_per_kwh);
        }
        prices
    }

    fn grid_price_per_kwh(&self, situation: &Situation) -> f64 {
        let quoted = situation.live.and_then(|live| live.steady.grid_price_per_kwh);
        let known = self.plant.tariff_at(situation.start_s + self.plant.interval_s() / 2);
        self.plant.grid_price_per_kwh(quoted.or(known).or(self.observed.prices.next(situation.start_s)))
    }

    /// The interval just before this step's, if it was observed.
    fn last_interval(&self, situation: &Situation) -> Option<Sample> {
        let nowcast = &self.observed.nowcast;
        let is_current =
            situation.date_is_trusted && nowcast.follows_on(floor_to(situation.start_s, self.plant.interval_s()));
        if is_current { nowcast.last().copied() } else { None }
    }

    /// The latest conditions that are known.
    fn latest(&self, situation: &Situation) -> Option<Sample> {
        let middle = |last: &Sample| Sample { start_s: last.start_s + self.plant.interval_s() / 2, ..*last };
        situation.live.map(|live| live.steady).or(self.observed.nowcast.last().map(middle))
    }

    fn exposure(&self, situation: &Situation) -> f64 {
        let load_kw = self.observed.peak_daily_load_kw.or(self.latest(situation).map(|now| now.load_kw));
        load_kw.map_or(1.0, |load_kw| priors::exposure(&self.plant, load_kw, self.observed.cuts.availability()))
    }

    fn trusted_reference_fill(&self, situation: &Situation) -> Option<f64> {
        if situation.date_is_trusted { self.reference_fill(year_phase(situation.start_s)) } else { None }
    }

    fn by_rule(&self, situation: &Situation, market: &Market) -> Decision {
        let net_load_kw = self.latest(situation).map_or(self.plant.scale_kw() / 2.0, |now| now.net_load_kw());
        let grid_below_battery = rule::grid_level(market, &self.observed.cuts, net_load_kw);
        let thresholds = Thresholds { grid_below_battery, ..self.tuning.rule.thresholds(self.exposure(situation)) };
        let take_kw = situation.live.map_or(f64::INFINITY, |live| live.take_kw);
        Decision {
            setpoints: rule::decide(market, &thresholds, situation.levels, net_load_kw, take_kw),
            basis: Basis::Rule,
            levels: situation.levels,
            expected_net_load_kw: net_load_kw,
            reference_kg: self.trusted_reference_fill(situation).map(|fill| self.plant.tank.kg_at(fill)),
            hydrogen_price_per_kg: None,
            prices: market.prices,
            rationing: None,
            battery_worth_per_kwh: None,
            limits: PerUnit::default(),
            gensets_have_room: false,
            is_provisional: false,
        }
    }

    fn by_paper(
        &mut self,
        situation: &Situation,
        market: &Market,
        by_rule: Decision,
    ) -> Result<Decision, &'static str> {
        self.observed.nowcast.last().ok_or(NO_HISTORY)?;
        let last = self.last_interval(situation).ok_or("the last interval was not measured")?;
        let (plant, tuning, levels) = (market.plant, &self.tuning.paper, situation.levels);
        let reference_fill = self.trusted_reference_fill(situation);
        if reference_fill.is_none() && plant.tank.usable_kg() > 0.0 {
            return Err("there is no year of history yet");
        }
        let price = paper::tracking_price_per_kg(plant, tuning, levels.tank_kg, reference_fill.unwrap_or(0.0));
        let market = market.at_prices(
            Prices { hydrogen_per_kg: price, ..market.prices },
            GridOffer { price_per_kwh: plant.grid_price_per_kwh(last.grid_price_per_kwh), ..market.grid },
        );
        // The paper has no flexible loads. The rule runs them, and the step takes them as load.
        let served = Sample { load_kw: last.load_kw + by_rule.setpoints.flexible_kw(), ..last };
        let mut setpoints =
            paper::decide(&mut self.memory.paper, tuning, &market, levels, &served, self.solver).ok_or(UNSOLVED)?;
        plant.flexible_loads().for_each(|(load, _)| setpoints.kw[load.id] = by_rule.setpoints.kw[load.id]);
        let expected_net_load_kw = last.net_load_kw();
        Ok(Decision {
            setpoints,
            basis: Basis::Paper,
            hydrogen_price_per_kg: Some(price),
            expected_net_load_kw,
            ..by_rule
        })
    }

    /// The seasonal values serve alone only for blind steps on a plant where they do as well: one whose units switch
    /// freely, or whose gensets burn in proportion and cannot carry the load, so that long lulls outweigh starts.
    fn looks_ahead(&self, situation: &Situation, plant: &Plant) -> bool {
        let has_tariff =
            plant.grid.as_ref().is_some_and(|grid| !grid.tariff.is_empty() || self.observed.prices.varies());
        let starts_matter = plant.has_commitment() && self.exposure(situation) < 1.0;
        let is_needed = situation.live.is_some()
            || has_tariff
            || plant.gensets().any(Unit::costs_at_no_load)
            || starts_matter
            || self.observed.cuts.are_on_record()
            || situation.grid_is_cut
            || plant.flexible_loads().next().is_some()
            || plant.duties != Duties::default();
        is_needed && !self.ablation.without_lookahead
    }

    fn by_values(
        &mut self,
        situation: &Situation,
        market: &Market,
        by_rule: Decision,
    ) -> Result<Decision, &'static str> {
        let (now, plant, start_s) = (self.latest(situation).ok_or(NO_HISTORY)?, market.plant, situation.start_s);
        let (nowcast, end_s) = (&self.observed.nowcast, start_s + (3600.0 * market.hours).round() as i64);
        let valuation = Valuation {
            plant: &self.plant,
            tuning: &self.tuning,
            knowledge: &self.knowledge,
            observed: &self.observed,
            ablation: self.ablation,
            exposure: self.exposure(situation),
            dearness: prices::dearness(&self.plant, market.prices.fuel_per_litre),
            flexible_kw: self.plant_as_drawn_on().mean_flexible_kw(),
            lacks_source: situation.unavailable.iter().any(|id| id.is_source())
                && self
                    .observed
                    .peak_daily_load_kw
                    .is_none_or(|load_kw| priors::exposure(plant, load_kw, self.observed.cuts.availability()) > 0.0),
        };
        let price =
            valuation.hydrogen_price_per_kg(start_s, situation.levels.tank_kg, self.trusted_reference_fill(situation))
                + market.prices.hydrogen_per_kg;
        let market = market.at_prices(Prices { hydrogen_per_kg: price, ..market.prices }, market.grid);

        let basis = if self.knowledge.battery.is_some() { Basis::LearnedValues } else { Basis::PriorValues };
        let (lookahead, mix, cost_to_go);
        let future = if self.looks_ahead(situation, plant) {
            let obligations = self.memory.agenda.obligations(&self.plant, self.memory.notices);
            lookahead = match self.coming_day.values(&valuation, situation, &market, &now, obligations) {
                Ok(lookahead) => lookahead,
                Err(Unready::Awaited) => return Ok(Decision { basis, ..provisional(&market, by_rule) }),
                Err(Unready::Overdue) => return Err("the coming day could not be worked out"),
            };
            mix = lookahead.mix(end_s, &now, situation.grid_is_cut);
            Future::OfMode(&lookahead.program, &mix)
        } else {
            let outlook_kw = |from_s: i64| dot(&nowcast.outlook_features(from_s), &self.knowledge.outlook_coefficients);
            cost_to_go = valuation.battery_cost_to_go(end_s, price, outlook_kw);
            Future::OfLevel(&cost_to_go)
        };
        let reach = Reach::of(plant, situation.levels.battery_kwh, market.hours);
        let belief = match situation.live {
            Some(live) => Belief {
                reach: Reach {
                    give_kw: reach.give_kw.min(live.give_kw),
                    take_kw: reach.take_kw.min(live.take_kw),
                    ..reach
                },
                future,
                steady_net_load_kw: live.steady.net_load_kw(),
                net_load_kw: live.net_load_kw,
                error_kw: 0.0,
                gust_kw: live.gust_kw,
                change_kw: nowcast.expected_error_kw(start_s).unwrap_or(0.0).max(live.gust_kw),
            },
            None => {
                let is_current = nowcast.follows_on(start_s);
                let net_load_kw = if is_current { nowcast.expected_net_load_kw(start_s) } else { now.net_load_kw() };
                let error_kw = if is_current { nowcast.expected_error_kw(start_s) } else { None };
                let error_kw = error_kw.unwrap_or(UNKNOWN_ERROR * plant.scale_kw());
                Belief {
                    reach,
                    future,
                    steady_net_load_kw: net_load_kw,
                    net_load_kw,
                    error_kw,
                    gust_kw: 0.0,
                    change_kw: error_kw,
                }
            }
        };
        let outcome = learned::decide(&mut self.memory.learned, &self.tuning.learned, &market, &belief, self.solver)
            .ok_or(UNSOLVED)?;
        // The experts are judged on the interval's first step, which is the one that they took for all of it.
        let interval_start_s = floor_to(start_s, plant.interval_s());
        if self.hindsight.as_ref().is_none_or(|(judged_s, _)| *judged_s != interval_start_s) {
            self.hindsight = Some((interval_start_s, outcome.hindsight));
        }
        Ok(Decision {
            setpoints: outcome.setpoints,
            basis,
            expected_net_load_kw: belief.net_load_kw,
            hydrogen_price_per_kg: (plant.tank.usable_kg() > 0.0).then_some(price),
            battery_worth_per_kwh: Some(outcome.battery_worth_per_kwh),
            limits: PerUnit::from_fn(|id| outcome.held_by_start_cost.contains(id).then_some(Limit::StartCost)),
            ..by_rule
        })
    }
}

/// The coming day, to be worked out away from the control loop.
pub struct Errand {
    controller: Controller,
    situation: Situation,
}

pub struct ErrandDone(ComingDay);

impl Errand {
    pub fn run(mut self) -> ErrandDone {
        self.controller.decide(&self.situation);
        ErrandDone(self.controller.coming_day)
    }
}

/// The units that run go on as they are.
fn provisional(market: &Market, by_rule: Decision) -> Decision {
    let kw = PerUnit::from_fn(|id| market.allowed[id].nearest_kw(market.fleet[id].kw));
    Decision { setpoints: Setpoints { kw, ..by_rule.setpoints }, is_provisional: true, ..by_rule }
}

/// What left a unit no choice, if anything did.
fn limit(market: &Market, id: UnitId, setpoints: &Setpoints) -> Option<Limit> {
    let allowed = market.allowed[id];
    if market.plant.unit(id).is_none() {
        Some(Limit::Unavailable)
    } else if allowed.range_kw.is_none() {
        let (state, rest_minutes) = (market.fleet[id], market.plant.unit(id).map_or(0.0, |unit| unit.min_rest_minutes));
        Some(if state.kw == 0.0 && state.minutes_in_state < rest_minutes { Limit::Resting } else { Limit::Tank })
    } else if !allowed.may_be_off && setpoints.kw[id] <= allowed.least_kw() * 1.001 {
        Some(Limit::MinimumRun)
    } else {
        None
    }
}
