//! Limits the renewables when their power has nowhere to go.
//!
//! The limit is worked out from what the bus can take, not from what the last limit did, so an inverter that obeys
//! late cannot make it hunt. Only the trim for unevenly loaded inverters is feedback, and it rises slowly.

use super::balance::{Balance, sinks, sources};
use crate::{
    control::supervisor::{Alarm, AlarmKind, Context, Picture},
    plant::Setpoints,
};
use std::collections::VecDeque;

/// The guard may fill the battery's limit exactly with fuel, and rounding in that is no reason to curtail.
const SLACK_SHARE: f64 = 1e-3;
/// An inverter obeys within this time.
const DEAD_TIME_S: f64 = 20.0;
/// The time over which the trim rises. It falls at once.
const TRIM_S: f64 = 30.0;
/// The same for the room on the bus where the load follows from the other powers, and so echoes the limit.
const UNMETERED_ROOM_S: f64 = 10.0;
/// The limit is lifted when the busiest inverter has stayed below this share of it for the dead time.
const SLACK_BELOW: f64 = 0.8;
/// An inverter that stays this share of its rating above every recent limit, for this time, ignores it.
pub const IGNORED_BY_SHARE: f64 = 0.08;
const IGNORED_S: f64 = 3.0;
/// Inverters may be larger than their `rated_kw`, but one that ignores the limit must not pin it at zero.
const LEAST_TRIM: f64 = 0.5;
/// Below this share of the ratings, the powers say nothing of how evenly the inverters are loaded.
const MEASURABLE_SHARE: f64 = 0.005;

/// A limit that was in force.
#[derive(Clone, Copy, Debug)]
struct Told {
    until_s: f64,
    limit: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Curtailment {
    is_engaged: bool,
    room_kw: f64,
    /// How many even shares the limit must be, because some inverters have less than that to give.
    trim: f64,
    slack_s: f64,
    ignored_s: f64,
    recent: VecDeque<Told>,
}

impl Curtailment {
    /// The next limit, as a share of each renewable's rating.
    pub(super) fn update(
        &mut self,
        context: &Context,
        picture: &Picture,
        balance: &Balance,
        told: &Setpoints,
        limit: f64,
    ) -> f64 {
        let (limited, elapsed_s) = (picture.measured.limited, context.elapsed_s);
        let highest_limit = self.remember(context.now.monotonic_s, limit);
        let is_ignored = limited.busiest_share > highest_limit + IGNORED_BY_SHARE && highest_limit < 1.0;
        self.ignored_s = if is_ignored { self.ignored_s + elapsed_s } else { 0.0 };
        if limited.rated_kw <= 0.0 {
            return 1.0;
        }
        let room_kw = limited.kw + spare_room_kw(picture, balance, told);
        let mean_share = limited.kw / limited.rated_kw;
        let trim = if mean_share > MEASURABLE_SHARE {
            (limited.busiest_share.min(highest_limit) / mean_share).max(LEAST_TRIM)
        } else {
            1.0
        };
        let is_slack = limited.busiest_share < SLACK_BELOW * limit && limited.kw < room_kw;
        self.slack_s = if is_slack { self.slack_s + elapsed_s } else { 0.0 };
        let is_short = balance.battery_kw(told) > balance.headroom.give_kw.max(0.0);
        if !self.is_engaged {
            (self.is_engaged, self.room_kw, self.trim) = (limited.kw > room_kw, room_kw, trim);
        } else if self.slack_s > DEAD_TIME_S {
            self.is_engaged = false;
        }
        // A battery in need cannot wait for a slow rise.
        let rise = |memory_s: f64| if is_short { 1.0 } else { (elapsed_s / memory_s).min(0.5) };
        let room_rise = if picture.measured.load_kw.is_some() { 1.0 } else { rise(UNMETERED_ROOM_S) };
        self.room_kw = room_kw.min(self.room_kw + room_rise * (room_kw - self.room_kw));
        self.trim = trim.min(self.trim + rise(TRIM_S) * (trim - self.trim));
        if self.is_engaged { (self.trim * self.room_kw / limited.rated_kw).clamp(0.0, 1.0) } else { 1.0 }
    }

    /// Returns the highest limit that an inverter may still be obeying.
    fn remember(&mut self, now_s: f64, limit: f64) -> f64 {
        self.recent.push_back(Told { until_s: now_s, limit });
        self.recent.retain(|told| now_s - told.until_s <= DEAD_TIME_S);
        self.recent.iter().map(|told| told.limit).fold(0.0, f64::max)
    }

    pub(super) fn alarm(&self, context: &Context, picture: &Picture) -> Option<Alarm> {
        let detail = "it delivers more than its limit; enable limiting in its own settings, and check rated_kw";
        let name = || &context.layout.names[picture.measured.limited.busiest_device];
        (self.ignored_s >= IGNORED_S).then(|| AlarmKind::NotFollowing.about(name(), detail))
    }
}

/// How much more the bus could take, if the import and the sources gave way as far as they can.
fn spare_room_kw(picture: &Picture, balance: &Balance, told: &Setpoints) -> f64 {
    let mut least = Setpoints::default();
    for id in sources().filter(|&id| told.kw[id] > 0.0) {
        least.kw[id] = balance.units[id].range.map_or(0.0, |range| range.min_kw);
    }
    // A sink absorbs nothing until it really draws.
    for id in sinks() {
        least.kw[id] = told.kw[id].min(picture.units.delivered.kw[id]);
    }
    let slack_kw = SLACK_SHARE * (told.supply_kw() + told.sinks_kw()).abs();
    balance.battery_kw(&least) + balance.headroom.take_kw + slack_kw
}
