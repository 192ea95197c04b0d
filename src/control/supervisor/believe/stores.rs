//! The flexible loads' stores: how full each is, and what people draw from it.

use crate::{
    control::supervisor::{
        Alarm, AlarmKind, Context, Metered, Module, ModuleControl, Phase, RunState, Snapshot, UnitReading,
    },
    plant::{Draw, FlexibleStore, Unit},
};
use serde::{Deserialize, Serialize};

/// A load that takes less than this share of its rating takes nothing.
const NOTHING_SHARE: f64 = 0.02;
/// One with no meter takes at least this share of what it is told, so a load meter that shows less shows it to be off.
const LEAST_DRAWN_SHARE: f64 = 0.5;
/// One that takes nothing for this long is held off by its own thermostat or float switch.
const REFUSES_AFTER_S: f64 = 120.0;
/// It is then left alone for this long, so that no power is made for it.
const LEFT_ALONE_S: f64 = 1800.0;
/// A store that reads this full is not filled further, until it reads the second.
const FULL_SHARE: f64 = 0.995;
const HAS_ROOM_SHARE: f64 = 0.97;
/// A store that reads this low may be empty, and then the draw cannot be seen.
const EMPTY_SHARE: f64 = 0.01;
/// A load that refuses to fill a store this low is not simply full.
const SURELY_NOT_FULL_SHARE: f64 = 0.25;
/// A level that is only reckoned may be too high, so spare power is offered until the load refuses it.
const MOST_RECKONED_SHARE: f64 = 0.9;
/// A load that stops by itself has filled a store that is reckoned to be this full. Below that, a guard may have
/// stopped it, as when a well runs dry.
const MAY_BE_FULL_SHARE: f64 = 0.7;
/// But one that takes nothing in so many more tries is full after all: a guard would have let it run again by then.
const FULL_AFTER_IDLE_TRIES: u32 = 2;
/// The first guess of the draw counts as much as so many days of it.
const GUESS_DAYS: f64 = 1.0;
const DRAW_MEMORY_DAYS: f64 = 14.0;
const SURGE_MEMORY_DAYS: f64 = 7.0;

/// What one poll shows of a flexible load.
#[derive(Clone, Copy)]
pub struct Seen {
    pub level_share: Option<f64>,
    /// As measured, or else as it was told.
    pub kw: f64,
    /// It is measured to take nothing although it is told to run, on a site that is lit.
    pub takes_nothing: bool,
    pub elapsed_s: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct StoreWatch {
    level_kwh: Option<f64>,
    /// What was drawn in the days for which that is known. Both fade.
    drawn_kwh: f64,
    drawn_days: f64,
    /// How far people are ahead of what the load can make, and the most that they have lately been.
    ahead_kwh: f64,
    surge_kwh: f64,
    /// Without a gauge, the draw is known from one refusal to the next.
    since_full: Option<Spell>,
    #[serde(skip)]
    last_share: Option<f64>,
    /// What the load has taken since the gauge last moved.
    #[serde(skip)]
    unseen_kwh: f64,
    #[serde(skip)]
    is_read: bool,
    #[serde(skip)]
    is_full: bool,
    #[serde(skip)]
    refused_s: f64,
    #[serde(skip)]
    left_alone_s: f64,
    /// It has refused, and taken nothing since.
    #[serde(skip)]
    has_refused: bool,
    /// The tries in which it has taken nothing since.
    #[serde(skip)]
    idle_tries: u32,
    /// Since its store was last full, it has stopped by itself, and then run and stopped again.
    #[serde(skip)]
    has_stopped_before: bool,
    #[serde(skip)]
    keeps_stopping: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Spell {
    taken_kwh: f64,
    days: f64,
}

impl Seen {
    fn days(&self) -> f64 {
        self.elapsed_s / 86_400.0
    }

    fn taken_kwh(&self) -> f64 {
        self.kw * self.elapsed_s / 3600.0
    }
}

impl StoreWatch {
    pub fn level_kwh(&self, store: &FlexibleStore) -> f64 {
        self.level_kwh.unwrap_or(store.initial_soc * store.capacity_kwh).clamp(0.0, store.capacity_kwh)
    }

    pub fn is_read(&self) -> bool {
        self.is_read
    }

    /// `store` has the first guess.
    pub fn draw(&self, store: &FlexibleStore) -> Draw {
        let drawn_kwh = self.drawn_kwh + GUESS_DAYS * store.draw.kwh_per_day;
        Draw { kwh_per_day: drawn_kwh.max(0.0) / (self.drawn_days + GUESS_DAYS), surge_kwh: self.surge_kwh }
    }

    /// Why its load is not to be run now.
    pub fn bar(&self) -> Option<&'static str> {
        if self.is_full {
            Some("its store is full")
        } else if self.left_alone_s > 0.0 {
            Some("it took no power, as when it is full or hot, and is tried again later")
        } else {
            None
        }
    }

    /// As when an operator has seen to it.
    pub fn try_again(&mut self) {
        (self.left_alone_s, self.refused_s) = (0.0, 0.0);
    }

    pub fn update(&mut self, load: &Unit, store: &FlexibleStore, seen: Seen) {
        let last_share = std::mem::replace(&mut self.last_share, seen.level_share);
        let has_moved = seen.level_share.is_none() || seen.level_share != last_share;
        self.unseen_kwh = if has_moved { 0.0 } else { self.unseen_kwh + seen.taken_kwh() };
        let share = seen.level_share.filter(|_| !self.gauge_is_stuck(store));
        self.is_read = share.is_some();
        self.is_full = share.is_some_and(|share| share >= if self.is_full { HAS_ROOM_SHARE } else { FULL_SHARE });
        let refuses = self.note_refusal(load, &seen);
        match share {
            Some(share) => self.read(load, store, &seen, last_share, share),
            None if refuses && self.may_be_full(store) => self.take_as_full(store),
            None => self.reckon(store, &seen),
        }
    }

    fn may_be_full(&self, store: &FlexibleStore) -> bool {
        self.level_kwh(store) >= MAY_BE_FULL_SHARE * store.capacity_kwh || self.idle_tries >= FULL_AFTER_IDLE_TRIES
    }

    fn gauge_is_stuck(&self, store: &FlexibleStore) -> bool {
        self.unseen_kwh > store.capacity_kwh
    }

    /// Whether it has just refused for long enough.
    fn note_refusal(&mut self, load: &Unit, seen: &Seen) -> bool {
        self.left_alone_s = (self.left_alone_s - seen.elapsed_s).max(0.0);
        self.has_refused &= seen.kw <= NOTHING_SHARE * load.max_kw();
        self.refused_s = if seen.takes_nothing { self.refused_s + seen.elapsed_s } else { 0.0 };
        if self.refused_s < REFUSES_AFTER_S {
            return false;
        }
        self.idle_tries = if self.has_refused { self.idle_tries.saturating_add(1) } else { 0 };
        self.keeps_stopping = self.idle_tries == 0 && self.has_stopped_before;
        self.has_stopped_before = true;
        (self.refused_s, self.left_alone_s, self.has_refused) = (0.0, LEFT_ALONE_S, true);
        true
    }

    fn read(&mut self, load: &Unit, store: &FlexibleStore, seen: &Seen, last_share: Option<f64>, share: f64) {
        (self.level_kwh, self.since_full) = (Some(share * store.capacity_kwh), None);
        let Some(last_share) = last_share.filter(|&last_share| last_share.max(share) > EMPTY_SHARE) else { return };
        let drawn_kwh = seen.taken_kwh() - (share - last_share) * store.capacity_kwh;
        self.learn(drawn_kwh, seen.days());
        self.ahead_kwh = (self.ahead_kwh + drawn_kwh - load.max_kw() * seen.elapsed_s / 3600.0).max(0.0);
        self.surge_kwh = self.ahead_kwh.max(self.surge_kwh * (-seen.days() / SURGE_MEMORY_DAYS).exp());
    }

    fn take_as_full(&mut self, store: &FlexibleStore) {
        (self.level_kwh, self.has_stopped_before, self.keeps_stopping) = (Some(store.capacity_kwh), false, false);
        if let Some(spell) = self.since_full.replace(Spell::default()) {
            self.learn(spell.taken_kwh, spell.days);
        }
    }

    fn reckon(&mut self, store: &FlexibleStore, seen: &Seen) {
        let before_kwh = self.level_kwh(store);
        let level_kwh = before_kwh + seen.taken_kwh() - self.draw(store).kwh_per_day * seen.days();
        self.level_kwh = Some(level_kwh.clamp(0.0, before_kwh.max(MOST_RECKONED_SHARE * store.capacity_kwh)));
        if let Some(spell) = &mut self.since_full {
            *spell = Spell { taken_kwh: spell.taken_kwh + seen.taken_kwh(), days: spell.days + seen.days() };
        }
    }

    fn learn(&mut self, drawn_kwh: f64, days: f64) {
        let kept = (-days / DRAW_MEMORY_DAYS).exp();
        (self.drawn_kwh, self.drawn_days) = (kept * self.drawn_kwh + drawn_kwh, kept * self.drawn_days + days);
    }

    pub fn alarm(&self, load: &Unit, store: &FlexibleStore) -> Option<Alarm> {
        let share = self.level_kwh(store) / store.capacity_kwh;
        if self.gauge_is_stuck(store) {
            let detail =
                "its level has not moved while it ran, so the level is reckoned; check the gauge, and look for a leak";
            return Some(AlarmKind::BadReading.about(&load.name, detail));
        }
        if self.is_read && self.has_refused && share < SURELY_NOT_FULL_SHARE {
            let detail =
                "it takes no power although its store is low; check its breaker, its supply and its own switch";
            return Some(AlarmKind::NotFollowing.about(&load.name, detail));
        }
        if !self.is_read && self.keeps_stopping && share < SURELY_NOT_FULL_SHARE {
            let detail = "it keeps stopping by itself although its store is reckoned to be low; check its supply, such as \
                the well. If the store is full, lower kwh_per_day";
            return Some(AlarmKind::NotFollowing.about(&load.name, detail));
        }
        (self.is_read && share <= EMPTY_SHARE).then(|| AlarmKind::SupplyEmpty.about(&load.name, "its store is empty"))
    }
}

/// Nothing for a load that has no device.
pub(super) fn seen(
    context: &Context,
    snapshot: &Snapshot,
    controls: &[ModuleControl],
    load: &Unit,
    is_dark: bool,
) -> Option<Seen> {
    let index = context.layout.modules.iter().position(|module| module.unit == load.id)?;
    let (reading, control) = (snapshot.modules[index], &controls[index]);
    let is_told_to_run = control.phase() == Phase::Running && context.regime.dispatches() && !is_dark;
    let is_idle = reading.is_some_and(|reading| match reading.kw {
        Some(kw) => kw <= NOTHING_SHARE * load.max_kw(),
        None => reading.state == RunState::Standby,
    });
    Some(Seen {
        level_share: reading.and_then(|reading| reading.store_share),
        kw: drawn_kw(reading, control),
        takes_nothing: is_told_to_run && is_idle,
        elapsed_s: context.elapsed_s,
    })
}

/// A load with no meter is taken at its word.
fn drawn_kw(reading: Option<UnitReading>, control: &ModuleControl) -> f64 {
    match reading {
        Some(UnitReading { kw: Some(kw), .. }) => kw.max(0.0),
        Some(UnitReading { state: RunState::Running, .. }) => control.commanded_kw,
        _ => 0.0,
    }
}

/// Leaves the load meters with the site's own load, so that no flexible load is counted twice or learned as that.
/// Returns what it took out of them.
pub(super) fn take_out_of_the_load_meter(
    context: &Context,
    snapshot: &mut Snapshot,
    controls: &[ModuleControl],
) -> f64 {
    let is_in_the_meter = |module: &Module| {
        let store = context.plant.unit(module.unit).and_then(|unit| unit.fills);
        store.is_some_and(|store| store.in_load_meter)
    };
    let (metered_kw, mut drawn_in_all_kw) = (metered_load_kw(context, snapshot), 0.0);
    for (index, _) in context.layout.modules.iter().enumerate().filter(|(_, module)| is_in_the_meter(module)) {
        let (reading, control) = (&mut snapshot.modules[index], &controls[index]);
        let is_refuted = metered_kw.is_some_and(|kw| kw < LEAST_DRAWN_SHARE * drawn_kw(*reading, control));
        if let Some(reading) = reading.as_mut().filter(|_| is_refuted) {
            reading.kw.get_or_insert(0.0);
        }
        drawn_in_all_kw += drawn_kw(*reading, control);
    }
    let mut left_kw = drawn_in_all_kw;
    for (meter, reading) in context.layout.meters.iter().zip(&mut snapshot.meters) {
        if let Some(kw) = reading.kw.as_mut().filter(|_| meter.kind == Metered::Load) {
            let part_kw = left_kw.min(kw.max(0.0));
            (*kw, left_kw) = (*kw - part_kw, left_kw - part_kw);
        }
    }
    drawn_in_all_kw - left_kw
}

/// Nothing unless there is a load meter and all of them are read.
fn metered_load_kw(context: &Context, snapshot: &Snapshot) -> Option<f64> {
    let meters = context.layout.meters.iter().zip(&snapshot.meters).filter(|(meter, _)| meter.kind == Metered::Load);
    meters.map(|(_, reading)| reading.kw).sum::<Option<f64>>().filter(|_| context.layout.has_load_meter())
}
