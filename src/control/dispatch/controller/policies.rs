//! What each policy is told, and how its answer becomes a decision.

use super::Controller;
use crate::{
    control::dispatch::{
        Basis, Decision, Limit, Situation,
        coming_day::{UNKNOWN_ERROR, Unready},
        learned::{self, Belief},
        paper, rule,
        tuning::Thresholds,
        valuation::Valuation,
    },
    math::regression::dot,
    planning::{
        commitment::{Future, GridOffer, Reach, Switchboard},
        prices,
        values::priors,
    },
    plant::{PerUnit, Prices, Setpoints},
    series::{
        Sample,
        calendar::{floor_to, year_phase},
    },
};

const NO_HISTORY: &str = "there is no history yet";
const UNSOLVED: &str = "the solver failed";

impl Controller {
    pub(super) fn by_rule(&self, situation: &Situation, switchboard: &Switchboard) -> Decision {
        let net_load_kw = self.latest(situation).map_or(self.plant.scale_kw() / 2.0, |now| now.net_load_kw());
        let grid_below_battery = rule::grid_level(switchboard, &self.observed.cuts, net_load_kw);
        let thresholds = Thresholds { grid_below_battery, ..self.tuning.rule.thresholds(self.exposure(situation)) };
        let take_kw = situation.live.map_or(f64::INFINITY, |live| live.take_kw);
        Decision {
            setpoints: rule::decide(switchboard, &thresholds, situation.levels, net_load_kw, take_kw),
            basis: Basis::Rule,
            levels: situation.levels,
            expected_net_load_kw: net_load_kw,
            reference_kg: self.trusted_reference_fill(situation).map(|fill| self.plant.tank.kg_at(fill)),
            hydrogen_price_per_kg: None,
            prices: switchboard.prices,
            rationing: None,
            battery_worth_per_kwh: None,
            limits: PerUnit::default(),
            were_running: switchboard.fleet.running(),
            gensets_have_room: false,
            is_provisional: false,
        }
    }

    pub(super) fn by_paper(
        &mut self,
        situation: &Situation,
        switchboard: &Switchboard,
        by_rule: Decision,
    ) -> Result<Decision, &'static str> {
        self.observed.nowcast.last().ok_or(NO_HISTORY)?;
        let last = self.last_interval(situation).ok_or("the last interval was not measured")?;
        let (plant, tuning, levels) = (switchboard.plant, &self.tuning.paper, situation.levels);
        let reference_fill = self.trusted_reference_fill(situation);
        if reference_fill.is_none() && plant.tank.usable_kg() > 0.0 {
            return Err("there is no year of history yet");
        }
        let (fill, exposure) = (plant.tank.fill(levels.tank_kg), self.exposure(situation));
        let price = paper::tracking_price_per_kg(plant, tuning, reference_fill.unwrap_or(0.0) - fill, exposure);
        let switchboard = switchboard.at_prices(
            Prices { hydrogen_per_kg: price, ..switchboard.prices },
            GridOffer { price_per_kwh: plant.grid_price_per_kwh(last.grid_price_per_kwh), ..switchboard.grid },
        );
        // The paper has no flexible loads. The rule runs them, and the step takes them as load.
        let served = Sample { load_kw: last.load_kw + by_rule.setpoints.flexible_kw(), ..last };
        let mut setpoints = paper::decide(&mut self.memory.paper, tuning, &switchboard, levels, &served, self.solver)
            .ok_or(UNSOLVED)?;
        plant.flexible_loads().for_each(|(load, _)| setpoints.kw[load.id] = by_rule.setpoints.kw[load.id]);
        let expected_net_load_kw = last.net_load_kw();
        Ok(Decision {
            setpoints,
            basis: Basis::Paper,
            // The penalty's slope is no worth: it would make a leak a gain.
            hydrogen_price_per_kg: Some(priors::hydrogen_price_per_kg(plant, fill, exposure)),
            expected_net_load_kw,
            ..by_rule
        })
    }

    pub(super) fn by_values(
        &mut self,
        situation: &Situation,
        switchboard: &Switchboard,
        by_rule: Decision,
    ) -> Result<Decision, &'static str> {
        let (now, plant, start_s) = (self.latest(situation).ok_or(NO_HISTORY)?, switchboard.plant, situation.start_s);
        let (nowcast, end_s) = (&self.observed.nowcast, start_s + (3600.0 * switchboard.hours).round() as i64);
        let valuation = Valuation {
            plant: &self.plant,
            tuning: &self.tuning,
            knowledge: &self.knowledge,
            observed: &self.observed,
            ablation: self.ablation,
            exposure: self.exposure(situation),
            dearness: prices::dearness(&self.plant, switchboard.prices.fuel_per_litre),
            flexible_kw: self.plant_as_drawn_on().mean_flexible_kw(),
            lacks_source: situation.unavailable.iter().any(|id| id.is_source())
                && self
                    .observed
                    .peak_daily_load_kw
                    .is_none_or(|load_kw| priors::exposure(plant, load_kw, self.observed.cuts.availability()) > 0.0),
        };
        let price =
            valuation.hydrogen_price_per_kg(start_s, situation.levels.tank_kg, self.trusted_reference_fill(situation))
                + switchboard.prices.hydrogen_per_kg;
        let switchboard =
            switchboard.at_prices(Prices { hydrogen_per_kg: price, ..switchboard.prices }, switchboard.grid);

        let basis = if self.knowledge.battery.is_some() { Basis::LearnedValues } else { Basis::PriorValues };
        let (lookahead, mix, cost_to_go);
        let future = if self.ablation.without_lookahead {
            let tendency_kw =
                |from_s: i64| dot(&nowcast.tendency_features(from_s), &self.knowledge.tendency_coefficients);
            cost_to_go = valuation.battery_cost_to_go(end_s, price, tendency_kw);
            Future::OfLevel(&cost_to_go)
        } else {
            let obligations = self.memory.agenda.obligations(&self.plant, self.memory.notices);
            lookahead = match self.coming_day.values(&valuation, situation, &switchboard, &now, obligations) {
                Ok(lookahead) => lookahead,
                Err(Unready::Awaited) => return Ok(Decision { basis, ..provisional(&switchboard, by_rule) }),
                Err(Unready::Overdue) => return Err("the coming day could not be worked out"),
            };
            mix = lookahead.mix(end_s, &now, situation.grid_is_cut);
            Future::OfMode(&lookahead.program, &mix)
        };
        let reach = Reach::of(plant, situation.levels.battery_kwh, switchboard.hours);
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
        let outcome =
            learned::decide(&mut self.memory.learned, &self.tuning.learned, &switchboard, &belief, self.solver)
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
            limits: PerUnit::from_fn(|id| outcome.kept_by_start_cost.contains(id).then_some(Limit::StartCost)),
            ..by_rule
        })
    }

    /// The interval just before this step's, if it was observed.
    fn last_interval(&self, situation: &Situation) -> Option<Sample> {
        let nowcast = &self.observed.nowcast;
        let is_current =
            situation.date_is_trusted && nowcast.follows_on(floor_to(situation.start_s, self.plant.interval_s()));
        if is_current { nowcast.last().copied() } else { None }
    }

    fn exposure(&self, situation: &Situation) -> f64 {
        let load_kw = self.observed.peak_daily_load_kw.or(self.latest(situation).map(|now| now.load_kw));
        load_kw.map_or(1.0, |load_kw| priors::exposure(&self.plant, load_kw, self.observed.cuts.availability()))
    }

    fn trusted_reference_fill(&self, situation: &Situation) -> Option<f64> {
        if situation.date_is_trusted { self.reference_fill(year_phase(situation.start_s)) } else { None }
    }
}

/// The units that run go on as they are.
fn provisional(switchboard: &Switchboard, by_rule: Decision) -> Decision {
    let kw = PerUnit::from_fn(|id| switchboard.allowed[id].nearest_kw(switchboard.fleet[id].kw));
    Decision { setpoints: Setpoints { kw, ..by_rule.setpoints }, is_provisional: true, ..by_rule }
}
