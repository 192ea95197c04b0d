//! One step: what is on offer and at what prices, then which policy is asked.

use super::Controller;
use crate::{
    control::dispatch::{
        Basis, Decision, Limit, Live, Policy, Situation,
        duties::Moment,
        ration::{Past, Rationing},
    },
    planning::{
        commitment::{Allowed, GridOffer, Lineups, Reach, Switchboard},
        prices::{self, bought_per_kwh},
        values::flexible,
    },
    plant::{PerUnit, Plant, Prices, Setpoints, UnitId, UnitSet},
};
use std::sync::Arc;

impl Controller {
    /// Decides the step that begins at `situation.start_s`. The caller keeps `memory.fleet` up to date.
    pub fn decide(&mut self, situation: &Situation) -> Decision {
        let situation = &self.within_the_charger(situation);
        let live = situation.live.filter(|_| self.steps_live());
        self.memory.recent_starts.note(&self.plant, &self.memory.fleet, situation.start_s);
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
        let mut switchboard = Switchboard::new(&plant, &lineups, &fleet, &situation.levels, hours).at_prices(
            self.store_prices(situation, &plant, rationing),
            GridOffer::at(&plant, self.grid_price_per_kwh(situation)),
        );
        if let Some(live) = live.filter(|_| plant.charger.is_some()) {
            let (stored_kwh, load_kw) = (situation.levels.battery_kwh, live.steady.load_kw);
            let take_kw = plant.battery.can_take_kw(stored_kwh, hours).min(live.take_kw);
            switchboard.drawn_kw = load_kw + take_kw.min(plant.charger_limit_kw(stored_kwh, load_kw, 0.0));
        }
        let stack_limits = self.spare_the_stacks(situation, &mut switchboard);
        let mut duty_limits = self.attend_to_duties(situation, &mut switchboard);
        for id in situation.live.map(|live| live.off_the_bus).unwrap_or_default().iter() {
            if duty_limits[id] != Some(Limit::Exercise) {
                (switchboard.allowed[id], duty_limits[id]) = (Allowed::ONLY_OFF, Some(Limit::GridIsBack));
            }
        }

        let by_rule = self.by_rule(situation, &switchboard);
        let decided = match self.tuning.policy {
            Policy::Rule => Ok(by_rule),
            _ if !situation.date_is_trusted => Err("the clock cannot be trusted"),
            Policy::Paper => self.by_paper(situation, &switchboard, by_rule),
            Policy::Learned => self.by_values(situation, &switchboard, by_rule),
        };
        let mut decision = decided.unwrap_or_else(|why| Decision { basis: Basis::Fallback(why), ..by_rule });
        for genset in plant.units_in(decision.setpoints.running().gensets()) {
            decision.setpoints.kw[genset.id] = genset.fixed_kw.unwrap_or(decision.setpoints.kw[genset.id]);
        }
        self.memory.rationer.hydrogen_per_kg = decision
            .hydrogen_price_per_kg
            .filter(|_| decision.basis != Basis::Paper)
            .or(self.memory.rationer.hydrogen_per_kg);
        let (_, diesel_most_kw) = switchboard.range_kw(UnitSet::of(UnitId::is_genset));
        Decision {
            limits: PerUnit::from_fn(|id| {
                stack_limits[id]
                    .or(duty_limits[id])
                    .or(limit(&switchboard, id, &decision.setpoints))
                    .or(decision.limits[id])
            }),
            rationing,
            gensets_have_room: decision.setpoints.diesel_kw() < 0.99 * diesel_most_kw,
            ..decision
        }
    }

    /// A genset that takes a setpoint offers the charger a little more than it is known to take, so that it can show more.
    fn within_the_charger(&self, situation: &Situation) -> Situation {
        const OFFERED_SHARE: f64 = 1.12;
        let is_steered = self.plant.gensets().any(|genset| genset.fixed_kw.is_none());
        let mut situation = *situation;
        if let Some(live) = &mut situation.live {
            let (load_kw, renewable_kw) = (live.steady.load_kw, live.steady.renewable_kw());
            let limit_kw = self.plant.charger_limit_kw(situation.levels.battery_kwh, load_kw, renewable_kw);
            let limit_kw = limit_kw.max(-live.net_load_kw);
            live.take_kw = live.take_kw.min(if is_steered { OFFERED_SHARE * limit_kw } else { limit_kw });
        }
        situation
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

    /// Under any policy, a stack keeps to its starts a day, and the owner's reserve is not spent while others can serve.
    fn spare_the_stacks(&self, situation: &Situation, switchboard: &mut Switchboard) -> PerUnit<Option<Limit>> {
        let (plant, mut limits) = (switchboard.plant, PerUnit::default());
        for stack in plant.units.iter().filter(|unit| self.memory.recent_starts.are_used_up(unit)) {
            limits[stack.id] = Some(Limit::NoStartLeft);
        }
        let others_kw = switchboard.range_kw(UnitSet::of(UnitId::is_genset)).1 + switchboard.grid.most_kw;
        let others_can_serve = self.latest(situation).is_some_and(|now| now.net_load_kw() <= others_kw);
        if others_can_serve && plant.tank.is_within_its_reserve(situation.levels.tank_kg) {
            limits[UnitId::FUEL_CELL] = Some(Limit::Reserve);
        }
        for stack in UnitId::STACKS.into_iter().filter(|&stack| limits[stack].is_some()) {
            switchboard.allowed[stack] = Allowed::ONLY_OFF;
        }
        limits
    }

    /// Duties go by the date, so they rest while that is not trusted.
    fn attend_to_duties(&mut self, situation: &Situation, switchboard: &mut Switchboard) -> PerUnit<Option<Limit>> {
        if !situation.date_is_trusted {
            return PerUnit::default();
        }
        let (now, battery_kwh) = (self.latest(situation), situation.levels.battery_kwh);
        let reach = Reach::of(&self.plant, battery_kwh, switchboard.hours);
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
        agenda.update(&self.plant, switchboard, &moment, || {
            now.map(|now| observed.coming_weather(&now, &self.plant, 0.0))
        });
        self.memory.notices.drop_those_over(moment.time_s);
        agenda.heed(&self.memory.notices, switchboard, &moment);
        agenda.constrain(switchboard, &moment)
    }

    /// The plant that the policy may use.
    fn plant_at_hand(&self, situation: &Situation, live: Option<Live>, fuel_per_litre: f64) -> Plant {
        const MOST_RESERVE_SHARE: f64 = 0.5;
        let mut plant = self.plant_as_drawn_on();
        plant.units.retain(|unit| !situation.unavailable.contains(unit.id));
        for unit in &mut plant.units {
            unit.start_cost += self.memory.recent_starts.cost_of_the_next(&self.plant, unit);
        }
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
}

/// What left a unit no choice, if anything did.
fn limit(switchboard: &Switchboard, id: UnitId, setpoints: &Setpoints) -> Option<Limit> {
    let allowed = switchboard.allowed[id];
    if switchboard.plant.unit(id).is_none() {
        Some(Limit::Unavailable)
    } else if allowed.range_kw.is_none() {
        let (state, rest_minutes) =
            (switchboard.fleet[id], switchboard.plant.unit(id).map_or(0.0, |unit| unit.min_rest_minutes));
        Some(if state.kw == 0.0 && state.minutes_in_state < rest_minutes { Limit::Resting } else { Limit::Tank })
    } else if !allowed.may_be_off && setpoints.kw[id] <= allowed.least_kw() * 1.001 {
        Some(Limit::MinimumRun)
    } else {
        None
    }
}
