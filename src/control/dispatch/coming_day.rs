//! Keeps the values of the coming day fresh. A daemon has them worked out aside, since that takes longer than a poll may.

use super::{Situation, valuation::Valuation};
use crate::{
    planning::{
        commitment::{
            Switchboard,
            lookahead::{Lookahead, Obligations, Terms},
        },
        prices,
    },
    plant::{Machine, PerLoad, Prices, StoreId, UnitId, UnitSet},
    series::Sample,
};
use std::sync::Arc;

/// The nowcast's assumed error, per unit, until it has a record.
pub const UNKNOWN_ERROR: f64 = 0.1;
/// The values are worked out again when the price of hydrogen or fuel has moved by this share of itself and its usual price.
const PRICE_DRIFT: f64 = 0.02;
/// They count on a fuel cell only if the tank could feed it for this long.
const FUEL_CELL_HOURS: f64 = 1.0;
/// Fuel that can as well be burnt later is burnt later, since better weather than foreseen may make it needless.
/// Where the gensets could not catch up, nothing is put off.
const DISCOUNT_PER_H: f64 = 0.002;
/// The units stay as they are for this long while values are awaited, and then the rule decides.
const PATIENCE_S: i64 = 60;
/// Values that are due for renewal still serve for this long.
const GRACE_S: i64 = 600;

/// What the values count on.
#[derive(Clone, Copy, PartialEq)]
pub struct Means {
    missing: UnitSet,
    max_import_kw: f64,
    obligations: Obligations,
    grid_may_fail: bool,
}

impl Means {
    fn of(valuation: &Valuation, situation: &Situation, switchboard: &Switchboard, obligations: Obligations) -> Self {
        let plant = switchboard.plant;
        let needed_kg = FUEL_CELL_HOURS * plant.kg_per_h(UnitId::FUEL_CELL, plant.max_kw(Machine::FuelCell));
        let is_nearly_dry =
            situation.levels.tank_kg - plant.tank.min_kg() < needed_kg.min(0.1 * plant.tank.usable_kg());
        let missing = situation.missing_for_long();
        let missing = if is_nearly_dry { missing.with(UnitId::FUEL_CELL) } else { missing };
        // A grid that is cut is expected back whole.
        let max_import_kw = if situation.grid_is_cut { valuation.plant.max_import_kw() } else { plant.max_import_kw() };
        let is_warned_of = situation.grid_is_cut || obligations.notices.iter().next().is_some();
        let grid_may_fail = max_import_kw > 0.0 && (is_warned_of || valuation.observed.cuts.are_on_record());
        Self { missing, max_import_kw, obligations, grid_may_fail }
    }
}

/// Why there are no values for this step.
pub enum Unready {
    Awaited,
    Overdue,
}

#[derive(Clone, Default)]
pub struct ComingDay {
    pub is_worked_out_aside: bool,
    /// For many futures side by side, which must share their values, since each takes megabytes. These are the values
    /// for other means that still serve. No drift of a price renews any.
    pub shared: Option<Vec<(Means, Arc<Lookahead>)>>,
    kept: Option<(Means, Arc<Lookahead>)>,
    /// Counts the changes that make values useless, so that late ones are known for what they are.
    edition: u64,
    /// The step that is waiting for values, and since when there has been one.
    pub wanted_for: Option<Situation>,
    wanted_since_s: Option<i64>,
}

impl ComingDay {
    pub fn discard(&mut self) {
        (self.kept, self.edition) = (None, self.edition + 1);
    }

    /// Brings forward the shared values for these means, if there are any.
    fn turn_to(&mut self, means: Means, time_s: i64) {
        let Some(shared) = &mut self.shared else { return };
        shared.extend(self.kept.take());
        shared.retain(|(_, lookahead)| lookahead.serves(time_s));
        self.kept = shared.iter().position(|(own, _)| *own == means).map(|place| shared.swap_remove(place));
    }

    /// Takes what a copy of this has worked out.
    pub fn take_from(&mut self, copy: Self) {
        if copy.edition == self.edition {
            self.kept = copy.kept;
        }
    }

    pub fn values(
        &mut self,
        valuation: &Valuation,
        situation: &Situation,
        switchboard: &Switchboard,
        now: &Sample,
        obligations: Obligations,
    ) -> Result<Arc<Lookahead>, Unready> {
        let (means, start_s) = (Means::of(valuation, situation, switchboard, obligations), situation.start_s);
        self.turn_to(means, start_s);
        let is_near = |old: &Prices, store: StoreId| {
            let price = switchboard.prices[store];
            self.shared.is_some()
                || old[store] == price
                || (old[store] - price).abs() <= PRICE_DRIFT * (price + prices::usual(switchboard.plant, store))
        };
        let usable = self.kept.as_ref().filter(|(old_means, _)| *old_means == means).map(|(_, old)| old.clone());
        let is_fresh = |old: &Arc<Lookahead>| {
            old.serves(start_s) && is_near(&old.prices, StoreId::Hydrogen) && is_near(&old.prices, StoreId::Fuel)
        };
        if let Some(fresh) = usable.clone().filter(is_fresh) {
            (self.wanted_for, self.wanted_since_s) = (None, None);
            return Ok(fresh);
        }
        if !self.is_worked_out_aside {
            let lookahead = Arc::new(solve(&means, valuation, situation, switchboard, now));
            self.kept = Some((means, lookahead.clone()));
            return Ok(lookahead);
        }
        self.wanted_for = Some(*situation);
        let waited_s = (start_s - *self.wanted_since_s.get_or_insert(start_s)).abs();
        match usable.filter(|old| old.serves(start_s) || old.serves(start_s - GRACE_S)) {
            Some(old) => Ok(old),
            None if waited_s <= PATIENCE_S => Err(Unready::Awaited),
            None => Err(Unready::Overdue),
        }
    }
}

fn solve(
    means: &Means,
    valuation: &Valuation,
    situation: &Situation,
    switchboard: &Switchboard,
    now: &Sample,
) -> Lookahead {
    let (plant, price, observed) = (switchboard.plant, switchboard.prices.hydrogen_per_kg, valuation.observed);
    let error_kw = |time_s: i64| match situation.live {
        Some(_) => 0.0,
        None => observed.nowcast.usual_error_kw(time_s).unwrap_or(UNKNOWN_ERROR * plant.scale_kw()),
    };
    let grid_odds = |time_s, hours| means.obligations.notices.odds(observed.cuts.odds(time_s, hours), time_s, hours);
    let terms = Terms {
        // A store cannot take power at one price all day, so a steady load stands for it.
        prices: Prices { flexible_per_kwh: PerLoad::default(), ..switchboard.prices },
        obligations: means.obligations,
        grid_odds: if means.grid_may_fail { Some(&grid_odds) } else { None },
        discount_per_h: DISCOUNT_PER_H * (1.0 - valuation.exposure),
        grid_price_per_kwh: &|time_s| {
            plant.grid_price_per_kwh(
                plant.tariff_at(time_s).or(observed.prices.later(time_s)).or(now.grid_price_per_kwh),
            )
        },
        error_kwh: &|time_s| error_kw(time_s) * plant.interval_hours(),
        ending: &|time_s, tendency_kw| valuation.battery_cost_to_go(time_s, price, |_| tendency_kw),
    };
    let now = Sample { start_s: now.start_s.max(situation.start_s - plant.interval_s()), ..*now };

    let coming_weather = observed.coming_weather(&now, plant, valuation.flexible_kw);
    let mut plant = plant.without(means.missing);
    plant.grid.iter_mut().for_each(|grid| grid.max_import_kw = means.max_import_kw);
    Lookahead::solve(&plant, switchboard.lineups, coming_weather, situation.start_s, &terms)
}
