//! What one unit really gives, the load at which it stays running, and how long it takes to start.

use super::{ChargerSurvey, Poll, figure::Figure, yields::DailyFit};
use crate::{
    control::supervisor::Phase,
    plant::{Unit, UnitId},
};
use serde::{Deserialize, Serialize};

/// A power is judged over this long, which is more than any ramp or dead time but less than it takes to be dropped.
const STEERED_WINDOW_S: f64 = 60.0;
/// The power of a genset that takes no setpoint moves with the load, so its mean is taken over this long.
const UNSTEERED_WINDOW_S: f64 = 300.0;
const ELECTROLYZER_SETTLES_S: f64 = 1200.0;
const UNSTEERED_WEIGHT: f64 = 0.3;
/// Shares of the rating. A unit is at its limit if it misses its setpoint by more than a meter errs, and stays flat.
const SHORT_BY: f64 = 0.06;
const FLAT_WITHIN: f64 = 0.03;
/// One that gives less than this has a fault, and one that gives more than the second is sound.
const FAULTY_BELOW: f64 = 0.3;
const SOUND_ABOVE: f64 = 0.93;
/// A battery whose power is less than this share of its rating may be refusing the rest.
const BATTERY_AT_WORK_SHARE: f64 = 0.04;
/// A genset that stops by itself under load is given this share of that load, or the second if it has done so before.
const AFTER_A_TRIP_SHARE: f64 = 0.85;
const AFTER_MORE_TRIPS_SHARE: f64 = 0.78;
/// At less than this share of its rating, the load is not what stops it.
const LEAST_SAFE_SHARE: f64 = 0.4;
/// The memory of its load before a trip, which is about as long as an engine takes to overheat.
const HEAT_MEMORY_S: f64 = 600.0;
/// It is given this share of its rating more after so long at its limit, times the square of its trips.
const RELAX_SHARE: f64 = 0.05;
const RELAX_AFTER_S: f64 = 6.0 * 3600.0;
/// A trip at the lightest load clears the load of blame for this long.
const BLAMELESS_S: f64 = 86_400.0;
/// A start that takes this share of the time allowed is slow.
const SLOW_SHARE_OF_TIMEOUT: f64 = 0.5;
const QUICKER_START_WEIGHT: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Window {
    seconds: f64,
    kws: f64,
    least_kw: f64,
    most_kw: f64,
    least_asked_kw: f64,
    /// Nothing but the unit itself can have held it back.
    was_free: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct UnitSurvey {
    /// The rating that these figures are of.
    pub rated_kw: f64,
    pub gives_kw: Figure,
    pub safe_kw: Figure,
    pub start_s: Figure,
    /// What it draws during a start.
    pub start_kwh: Figure,
    pub fuel: DailyFit,
    trips: u32,
    at_safe_load_s: f64,
    blameless_s: f64,
    #[serde(skip)]
    window: Option<Window>,
    #[serde(skip)]
    recent_kw: f64,
    #[serde(skip)]
    starting: Option<Starting>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Starting {
    seconds: f64,
    kwh: f64,
}

impl UnitSurvey {
    pub fn of(unit: &Unit) -> Self {
        Self { rated_kw: unit.max_kw(), ..Self::default() }
    }

    pub fn weak_kw(&self) -> Option<f64> {
        self.gives_kw.value().filter(|&kw| kw < SOUND_ABOVE * self.rated_kw)
    }

    pub fn slow_start_s(&self, timeout_s: f64) -> Option<f64> {
        self.start_s.value().filter(|&seconds| seconds > SLOW_SHARE_OF_TIMEOUT * timeout_s)
    }

    /// `unit` is as rated.
    pub fn update(&mut self, poll: &Poll, unit: &Unit, charger: &ChargerSurvey) {
        for figure in [&mut self.gives_kw, &mut self.safe_kw, &mut self.start_s, &mut self.start_kwh] {
            figure.grow_older(poll.elapsed_s());
        }
        self.watch_the_power(poll, unit);
        if unit.id.is_genset() {
            self.allow_for_the_charger(poll.picture.units.delivered.kw[unit.id], charger);
        }
        self.time_the_start(poll, unit);
        if unit.id.is_genset() && poll.is_steered(unit.id) {
            self.watch_for_trips(poll, unit);
        }
    }

    fn watch_the_power(&mut self, poll: &Poll, unit: &Unit) {
        let picture = poll.picture;
        let is_measured = picture.units.delivered_is_known && picture.estimate.powers_are_known;
        let Some(asked_kw) = poll.asked_kw(unit.id).filter(|&kw| is_measured && can_show_its_limit(poll, unit, kw))
        else {
            self.window = None;
            return;
        };
        let kw = if unit.id.is_stack() { &picture.units.at_work } else { &picture.units.delivered }.kw[unit.id];
        let fresh =
            Window { seconds: 0.0, kws: 0.0, least_kw: kw, most_kw: kw, least_asked_kw: asked_kw, was_free: true };
        let window = self.window.get_or_insert(fresh);
        window.seconds += poll.elapsed_s();
        window.kws += kw * poll.elapsed_s();
        (window.least_kw, window.most_kw) = (window.least_kw.min(kw), window.most_kw.max(kw));
        window.least_asked_kw = window.least_asked_kw.min(asked_kw);
        window.was_free &= is_free(poll, unit);
        let is_steered = poll.is_steered(unit.id);
        let length_s = if is_steered { STEERED_WINDOW_S } else { UNSTEERED_WINDOW_S };
        if let Some(window) = self.window.take_if(|window| window.seconds >= length_s) {
            if is_steered { self.judge_steered(window) } else { self.judge_unsteered(window) }
        }
    }

    /// A genset that moves with the load is not at a limit of its own, so what was taken for that was the charger's.
    fn allow_for_the_charger(&mut self, kw: f64, charger: &ChargerSurvey) {
        if let Some(window) = &mut self.window {
            window.was_free &= !charger.may_set_the_pace();
        }
        if charger.sets_the_pace() && self.gives_kw.mean().is_some_and(|limit_kw| kw > limit_kw) {
            self.gives_kw = Figure::default();
        }
    }

    fn judge_steered(&mut self, window: Window) {
        let share = |kw: f64| kw / self.rated_kw;
        let is_short = share(window.least_asked_kw - window.most_kw) > SHORT_BY;
        let is_flat = share(window.most_kw - window.least_kw) < FLAT_WITHIN;
        let is_at_its_limit = window.was_free && is_short && is_flat && share(window.least_kw) > FAULTY_BELOW;
        let gives_more = self.gives_kw.mean().is_some_and(|kw| window.least_kw > kw);
        if is_at_its_limit || gives_more {
            self.gives_kw.set(window.least_kw);
        }
    }

    fn judge_unsteered(&mut self, window: Window) {
        let mean_kw = window.kws / window.seconds;
        let is_fair = window.was_free && window.least_kw > FAULTY_BELOW * self.rated_kw;
        if is_fair || self.gives_kw.mean().is_some_and(|kw| mean_kw > kw) {
            self.gives_kw.blend(mean_kw, UNSTEERED_WEIGHT);
        }
    }

    fn watch_for_trips(&mut self, poll: &Poll, unit: &Unit) {
        let kw = poll.picture.units.delivered.kw[unit.id];
        self.blameless_s -= poll.elapsed_s();
        let is_dry = poll.controls_of(unit.id).any(|control| control.is_low_on_fuel);
        if poll.controls_of(unit.id).any(|control| control.has_just_died) && !is_dry {
            self.note_a_trip(unit);
        }
        let is_turning = poll.picture.units.turning.contains(unit.id);
        let faded_kw = self.recent_kw * (1.0 - poll.elapsed_s() / HEAT_MEMORY_S).max(0.0);
        self.recent_kw = if is_turning { faded_kw.max(kw.min(self.rated_kw)) } else { 0.0 };
        let Some(safe_kw) = self.safe_kw.value() else {
            self.trips = 0;
            return;
        };
        if kw > safe_kw - SHORT_BY * self.rated_kw {
            self.at_safe_load_s += poll.elapsed_s();
        }
        if self.at_safe_load_s >= RELAX_AFTER_S * f64::from(self.trips).powi(2) {
            self.at_safe_load_s = 0.0;
            self.safe_kw.set(safe_kw + RELAX_SHARE * self.rated_kw);
        }
        if safe_kw > SOUND_ABOVE * self.rated_kw {
            self.safe_kw = Figure::default();
        }
    }

    fn note_a_trip(&mut self, unit: &Unit) {
        let least_kw = (LEAST_SAFE_SHARE * self.rated_kw).max(unit.min_kw());
        if self.recent_kw <= least_kw + FLAT_WITHIN * self.rated_kw {
            (self.safe_kw, self.blameless_s) = (Figure::default(), BLAMELESS_S);
        } else if self.blameless_s <= 0.0 {
            let share = if self.trips == 0 { AFTER_A_TRIP_SHARE } else { AFTER_MORE_TRIPS_SHARE };
            self.safe_kw.set((share * self.recent_kw).max(least_kw));
            (self.trips, self.at_safe_load_s) = (self.trips.saturating_add(1), 0.0);
        }
    }

    /// Only a start from rest is timed, so that the unit's power is that of the start alone.
    fn time_the_start(&mut self, poll: &Poll, unit: &Unit) {
        let any_is = |phase: Phase| poll.controls_of(unit.id).any(|control| control.phase() == phase);
        let has_started = any_is(Phase::WarmingUp) || any_is(Phase::Running);
        let is_in_view = poll.controls_of(unit.id).all(|control| control.is_usable());
        if any_is(Phase::Starting) && !has_started && is_in_view {
            let starting = self.starting.get_or_insert_default();
            starting.seconds += poll.elapsed_s();
            starting.kwh += poll.picture.units.delivered.kw[unit.id] * poll.elapsed_s() / 3600.0;
        } else if let Some(Starting { seconds, kwh }) = self.starting.take().filter(|_| has_started) {
            let is_slower = self.start_s.mean().is_none_or(|usual_s| seconds > usual_s);
            let weight = if is_slower { 1.0 } else { QUICKER_START_WEIGHT };
            self.start_s.blend(seconds, weight);
            self.start_kwh.blend(kwh, weight);
        }
    }
}

/// An electrolyzer may say that it runs while it still ramps up, and may take a share of whatever it is asked.
fn can_show_its_limit(poll: &Poll, unit: &Unit, asked_kw: f64) -> bool {
    let has_settled = poll.controls_of(unit.id).all(|control| control.running_s() >= Some(ELECTROLYZER_SETTLES_S));
    unit.id != UnitId::ELECTROLYZER || has_settled && asked_kw > SOUND_ABOVE * unit.max_kw()
}

/// Whether the bus would take, or give, all that the unit is asked for.
fn is_free(poll: &Poll, unit: &Unit) -> bool {
    let battery = &poll.context.plant.battery;
    let is_at_work = poll.picture.estimate.battery_kw.abs() > BATTERY_AT_WORK_SHARE * battery.max_charge_kw;
    let has_room = poll.picture.battery_has_room(battery);
    unit.id.is_sink() || has_room && is_at_work
}
