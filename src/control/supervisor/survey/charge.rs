//! How the battery takes the end of a charge: where it begins to taper, and where it stalls.

use super::{Poll, figure::Figure};
use crate::plant::{Battery, UnitId};
use serde::{Deserialize, Serialize};

/// A battery that takes less than this share of its rating takes nothing.
const TRICKLE_SHARE: f64 = 0.04;
/// A BMS that is done may still allow this share.
const LOW_LIMIT_SHARE: f64 = 0.1;
/// Sun and load do not stay balanced to this share of the rating by chance.
const BALANCED_SHARE: f64 = 0.01;
const MOMENT_S: f64 = 120.0;
/// A charge has stalled when the battery has refused power for this long.
const STALLED_S: f64 = 900.0;
/// Below this level a battery that refuses power is cold or faulty, not full.
const STALLS_ABOVE_SOC: f64 = 0.8;
/// A charge that ends this near to `max_soc` is whole, since levels are rounded.
const WHOLE_WITHIN_SOC: f64 = 0.015;
/// A genset is held back if it has given less than this share of what it could, for this time.
const THROTTLED_SHARE: f64 = 0.85;
const THROTTLED_S: f64 = 60.0;
/// Between these shares of its rating, the charge shows the slope of the taper.
const ON_THE_SLOPE: std::ops::Range<f64> = 0.2..0.85;
/// A limit that would put the taper's start below this has another cause.
const LEAST_TAPER_SOC: f64 = 0.5;
/// Every battery tapers above this.
const USUAL_TAPER_SOC: f64 = 0.85;
/// A level that may be wrong by this much would misplace it.
const MOST_LEVEL_ERROR: f64 = 0.03;
/// The taper is observed this often, and believed after so many times.
const OBSERVED_EVERY_S: f64 = 60.0;
const LEAST_EVIDENCE: u32 = 15;
const WEIGHT: f64 = 0.1;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Charge {
    pub taper_from_soc: Figure,
    /// Absent while charges reach the top.
    pub stalls_at_soc: Figure,
    #[serde(skip)]
    refused_s: f64,
    #[serde(skip)]
    throttled_s: f64,
    /// Means of the last moments, since a charger at its end switches on and off.
    #[serde(skip)]
    charge_kw: f64,
    #[serde(skip)]
    limit_kw: f64,
    #[serde(skip)]
    swing_kw: f64,
    #[serde(skip)]
    unobserved_s: f64,
}

impl Charge {
    pub fn has_stalled(&self) -> bool {
        self.refused_s >= STALLED_S
    }

    pub fn is_more_than_a_trickle(&self, rated: &Battery) -> bool {
        self.charge_kw > TRICKLE_SHARE * rated.max_charge_kw
    }

    pub fn early_taper_from_soc(&self) -> Option<f64> {
        self.taper_from_soc
            .value()
            .filter(|&soc| soc < USUAL_TAPER_SOC && self.taper_from_soc.evidence >= LEAST_EVIDENCE)
    }

    pub fn update(&mut self, poll: &Poll) {
        self.taper_from_soc.grow_older(poll.elapsed_s());
        self.stalls_at_soc.grow_older(poll.elapsed_s());
        let Some(step) = poll.level.filter(|_| !poll.picture.is_dark) else {
            self.refused_s = 0.0;
            return;
        };
        self.throttled_s = if a_genset_is_throttled(poll) { self.throttled_s + poll.elapsed_s() } else { 0.0 };
        let weight = (poll.elapsed_s() / MOMENT_S).min(1.0);
        self.charge_kw += weight * (-poll.picture.estimate.battery_kw - self.charge_kw);
        self.swing_kw += weight * (poll.picture.estimate.battery_kw.abs() - self.swing_kw);
        self.limit_kw += weight * (poll.picture.headroom.take_kw - self.limit_kw);
        self.follow_the_stall(poll, step.soc);
        self.unobserved_s += poll.elapsed_s();
        if self.unobserved_s >= OBSERVED_EVERY_S && poll.context.corrections.level_error_soc < MOST_LEVEL_ERROR {
            self.unobserved_s = 0.0;
            self.observe_the_taper(poll);
        }
    }

    fn follow_the_stall(&mut self, poll: &Poll, soc: f64) {
        /// A gust through a full battery takes this many times its length off the count.
        const DRAIN: f64 = 4.0;
        let had_stalled = self.has_stalled();
        let change_s = if soc >= STALLS_ABOVE_SOC && self.is_refusing(poll) { 1.0 } else { -DRAIN } * poll.elapsed_s();
        self.refused_s = (self.refused_s + change_s).clamp(0.0, 1.5 * STALLED_S);
        if soc >= poll.context.rated.battery.max_soc - WHOLE_WITHIN_SOC {
            self.stalls_at_soc = Figure::default();
        } else if self.has_stalled() && !had_stalled {
            self.stalls_at_soc.set(soc);
        }
    }

    /// Whether the battery takes nothing although there is power for it.
    fn is_refusing(&self, poll: &Poll) -> bool {
        let (picture, rated_kw) = (poll.picture, poll.context.rated.battery.max_charge_kw);
        let (estimate, delivered) = (&picture.estimate, &picture.units.delivered);
        if self.charge_kw.abs() > TRICKLE_SHARE * rated_kw {
            return false;
        }
        let is_limited = self.limit_kw <= LOW_LIMIT_SHARE * rated_kw;
        let is_on_renewables = delivered.running().is_empty() && delivered.grid_kw <= 0.0;
        let are_throttled = is_on_renewables
            && estimate.solar_kw + estimate.wind_kw > TRICKLE_SHARE * rated_kw
            && self.swing_kw <= BALANCED_SHARE * rated_kw;
        is_limited || are_throttled || self.throttled_s >= THROTTLED_S
    }

    /// The taper is taken as a straight line from the full rating to nothing at the top.
    fn observe_the_taper(&mut self, poll: &Poll) {
        let (estimate, battery) = (&poll.picture.estimate, &poll.context.plant.battery);
        let room_soc = 1.0 - poll.picture.shown_soc;
        let from_soc = |kw: f64| 1.0 - room_soc * battery.max_charge_kw / kw;
        let limit_kw =
            if self.throttled_s >= THROTTLED_S { Some(-estimate.battery_kw) } else { estimate.charge_limit_kw };
        let is_on_the_slope = |kw: &f64| ON_THE_SLOPE.contains(&(kw / battery.max_charge_kw));
        if let Some(soc) = limit_kw.filter(is_on_the_slope).map(from_soc).filter(|&soc| soc >= LEAST_TAPER_SOC) {
            self.taper_from_soc.blend(soc, WEIGHT);
            return;
        }
        let takes_kw = -estimate.battery_kw;
        let takes_more = |soc: f64| takes_kw > ON_THE_SLOPE.start * battery.max_charge_kw && from_soc(takes_kw) > soc;
        if self.taper_from_soc.mean().is_some_and(takes_more) {
            self.taper_from_soc.blend(from_soc(takes_kw), WEIGHT);
        }
    }
}

fn a_genset_is_throttled(poll: &Poll) -> bool {
    let is_throttled = |id: UnitId| {
        let (kw, offered_kw) = (poll.picture.units.delivered.kw[id], poll.offered_kw(id));
        kw > poll.picture.headroom.noise_kw && offered_kw.is_some_and(|offered_kw| kw < THROTTLED_SHARE * offered_kw)
    };
    poll.context.plant.gensets().any(|genset| is_throttled(genset.id))
}
