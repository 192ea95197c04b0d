//! What each unit has been doing, and what it may be told next.

use crate::plant::{
    FlexibleStore, PerUnit, Plant, Setpoints, Unit, UnitId, UnitSet,
    physics::{Levels, tank_limit_kw},
};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct UnitState {
    /// The last setpoint; zero when off.
    pub kw: f64,
    pub minutes_in_state: f64,
    pub run_hours: f64,
}

impl Default for UnitState {
    fn default() -> Self {
        Self { kw: 0.0, minutes_in_state: 1e9, run_hours: 0.0 }
    }
}

pub type Fleet = PerUnit<UnitState>;

impl Fleet {
    pub fn running(&self) -> UnitSet {
        UnitSet::of(|id| self[id].kw > 0.0)
    }

    pub fn advance(&mut self, setpoints: &Setpoints, minutes: f64) {
        for id in UnitId::all() {
            let (state, is_on) = (&mut self[id], setpoints.kw[id] > 0.0);
            if is_on != (state.kw > 0.0) {
                state.minutes_in_state = 0.0;
            }
            state.kw = setpoints.kw[id];
            state.minutes_in_state += minutes;
            state.run_hours += if is_on { minutes / 60.0 } else { 0.0 };
        }
    }
}

/// What a unit can be told for the coming step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowed {
    pub may_be_off: bool,
    pub range_kw: Option<(f64, f64)>,
}

impl Allowed {
    pub const ONLY_OFF: Self = Self { may_be_off: true, range_kw: None };

    pub fn for_all(plant: &Plant, fleet: &Fleet, levels: &Levels, hours: f64) -> PerUnit<Self> {
        let mut allowed = PerUnit::from_fn(|_| Self::ONLY_OFF);
        for unit in &plant.units {
            let most_kw = match &unit.fills {
                Some(store) => room_limit_kw(unit, store, &fleet[unit.id], levels.flexible_kwh[unit.id], hours),
                None if unit.id.is_stack() => tank_limit_kw(plant, unit.id, levels.tank_kg, hours),
                None => unit.max_kw(),
            };
            allowed[unit.id] = Self::for_unit(unit, &fleet[unit.id], most_kw, hours);
        }
        allowed
    }

    fn for_unit(unit: &Unit, state: &UnitState, most_kw: f64, hours: f64) -> Self {
        let (min_kw, is_on) = (unit.min_kw(), state.kw > 0.0);
        let is_resting = !is_on && state.minutes_in_state < unit.min_rest_minutes;
        if most_kw < min_kw || is_resting {
            return Self::ONLY_OFF;
        }
        let ramp_kw = unit.ramp_kw_per_minute.map_or(f64::INFINITY, |ramp| ramp * 60.0 * hours);
        let has_run_enough = state.minutes_in_state >= unit.min_run_minutes;
        let can_unload = state.kw <= min_kw.max(ramp_kw) + 1e-5;
        Self {
            may_be_off: !is_on || has_run_enough && can_unload,
            range_kw: Some(((state.kw - ramp_kw).clamp(min_kw, most_kw), (state.kw + ramp_kw).clamp(min_kw, most_kw))),
        }
    }

    /// Keeps it on, at `kw` or more as far as its range goes.
    pub fn keep_on_at(&mut self, kw: f64) {
        if let Some((least_kw, most_kw)) = self.range_kw {
            *self = Self { may_be_off: false, range_kw: Some((kw.clamp(least_kw, most_kw), most_kw)) };
        }
    }

    /// The least while it runs.
    pub fn least_kw(&self) -> f64 {
        self.range_kw.map_or(0.0, |(least_kw, _)| least_kw)
    }

    pub fn most_kw(&self) -> f64 {
        self.range_kw.map_or(0.0, |(_, most_kw)| most_kw)
    }

    pub fn nearest_kw(&self, wanted_kw: f64) -> f64 {
        match self.range_kw {
            Some((low, high)) if !self.may_be_off || wanted_kw >= low / 2.0 => wanted_kw.clamp(low, high),
            _ => 0.0,
        }
    }
}

/// The most that a flexible load's store has room for. It starts only with room for a whole run.
fn room_limit_kw(load: &Unit, store: &FlexibleStore, state: &UnitState, level_kwh: f64, hours: f64) -> f64 {
    /// A store that is small beside its load must still be filled.
    const ROOM_THAT_ALWAYS_DOES: f64 = 0.3;
    /// This last share of a store is filled slowly, which keeps it full with fewer starts.
    const TOPPING_UP_SHARE: f64 = 0.05;
    let (room_kwh, draw_kw) = (store.capacity_kwh - level_kwh, store.draw.mean_kw());
    let needed_kwh = if state.kw == 0.0 {
        load.max_kw() * (load.min_run_minutes / 60.0).max(hours)
    } else if state.minutes_in_state < load.min_run_minutes {
        f64::NEG_INFINITY
    } else {
        (load.min_kw() - draw_kw) * hours
    };
    if room_kwh < needed_kwh.min(ROOM_THAT_ALWAYS_DOES * store.capacity_kwh) {
        return 0.0;
    }
    if load.start_cost > 0.0 && room_kwh < TOPPING_UP_SHARE * store.capacity_kwh {
        return load.min_kw();
    }
    (room_kwh / hours + draw_kw).clamp(load.min_kw(), load.max_kw())
}
