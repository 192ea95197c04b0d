//! One blackout: what the plant was doing when the lights went, and what that says of the cause.

use super::Picture;
use crate::{plant::Battery, text::duration};
use serde::{Deserialize, Serialize};

/// A level that is wrong by more than this is less likely than another cause.
const EMPTY_BELOW_SOC: f64 = 0.5;
/// An inverter that gives up below this share of its rating has a fault, not an overload.
const HEAVY_SHARE: f64 = 0.5;
/// Two blackouts this near in level have the level as their cause, up to the second figure.
const SAME_LEVEL_SOC: f64 = 0.04;
const REPEATS_BELOW_SOC: f64 = 0.8;
/// Otherwise two this near in load have the load as theirs, down to the second share of the rating.
const SAME_LOAD_SHARE: f64 = 0.25;
const REPEATS_ABOVE_SHARE: f64 = 0.3;
/// A load this near to a limit may have passed it between two polls.
const AT_LIMIT_SHARE: f64 = 0.95;
/// The memory of the battery's peak power, which is about as long as an inverter bears an overload.
const PEAK_MEMORY_S: f64 = 300.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Empty,
    /// The BMS allows no discharge although the level is good.
    CutOff,
    /// The load was beyond the rating.
    Overload,
    /// The inverter gave up under a heavy load within its rating.
    WeakInverter,
    EmptyOrWeakInverter,
    #[default]
    Unknown,
}

/// The last moments with the lights on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LastLight {
    /// With what was shed.
    pub demand_kw: f64,
    /// As believed.
    pub soc: f64,
    /// The battery's recent peak, as its busiest phase felt it.
    pub peak_kw: f64,
    /// What the battery would have had to give alone.
    net_load_kw: f64,
    /// What the gensets and the fuel cell gave, and how many of them turned.
    sources_kw: f64,
    sources: usize,
    limit_kw: f64,
    /// The battery gave all the power that it may.
    pub was_at_its_limit: bool,
    was_overloaded: bool,
    was_nearly_empty: bool,
    was_far_from_empty: bool,
    was_below_the_floor: bool,
}

impl LastLight {
    pub fn follow(&mut self, picture: &Picture, battery: &Battery, elapsed_s: f64) {
        let (estimate, strain) = (&picture.estimate, &picture.strain);
        let faded_kw = self.peak_kw * (1.0 - elapsed_s / PEAK_MEMORY_S).max(0.0);
        let bms_kw = estimate.discharge_limit_kw.filter(|&kw| kw > 0.0).unwrap_or(f64::INFINITY);
        let limit_kw = bms_kw.min(battery.max_discharge_kw);
        *self = Self {
            demand_kw: estimate.load_kw + picture.shed_kw,
            soc: estimate.levels.battery_kwh / battery.capacity_kwh,
            peak_kw: faded_kw.max(estimate.battery_kw + strain.imbalance_kw),
            net_load_kw: estimate.net_load_kw() + strain.imbalance_kw,
            sources_kw: picture.units.delivered.diesel_kw() + picture.units.delivered.fuel_cell_kw(),
            sources: turning_sources(picture),
            limit_kw,
            was_at_its_limit: estimate.battery_kw + strain.imbalance_kw >= AT_LIMIT_SHARE * limit_kw,
            was_overloaded: strain.is_overloaded,
            was_nearly_empty: strain.is_nearly_empty,
            was_far_from_empty: strain.cells_vouch_for(0.0),
            was_below_the_floor: estimate.levels.battery_kwh <= battery.min_kwh(),
        };
    }

    /// What was saved before a restart is too old to show the powers, but a dark site keeps its level.
    pub fn across_a_restart(&self, now: &Picture, battery: &Battery) -> Self {
        let soc = now.estimate.levels.battery_kwh / battery.capacity_kwh;
        let was_falling = now.estimate.battery_level_is_read && soc <= self.soc + SAME_LEVEL_SOC;
        let limit_kw = if was_falling { self.limit_kw } else { 0.0 };
        Self { demand_kw: self.demand_kw, soc, limit_kw, ..Self::default() }
    }

    fn is_at_the_level_of(&self, earlier: &Self) -> bool {
        self.soc <= REPEATS_BELOW_SOC && (self.soc - earlier.soc).abs() <= SAME_LEVEL_SOC && self.peak_kw > 0.0
    }

    fn is_at_the_load_of(&self, earlier: &Self) -> bool {
        let is_alike = (self.peak_kw - earlier.peak_kw).abs() <= SAME_LOAD_SHARE * self.peak_kw;
        is_alike && self.peak_kw >= REPEATS_ABOVE_SHARE * self.limit_kw && !self.is_at_the_level_of(earlier)
    }

    /// What the sources took off the battery, unless one of them has stopped, which may be what put the lights out.
    pub fn relief_kw(&self, now: &Picture) -> f64 {
        if turning_sources(now) >= self.sources { self.sources_kw } else { 0.0 }
    }

    /// `now` is of the dark site. A cause that is unlikely once is likely if it also fits the `earlier` blackout.
    pub fn cause(&self, now: &Picture, earlier: Option<Self>) -> Cause {
        let is_cut_off = now.estimate.discharge_limit_kw == Some(0.0);
        let is_low = self.soc <= EMPTY_BELOW_SOC || earlier.is_some_and(|earlier| self.is_at_the_level_of(&earlier));
        if self.was_nearly_empty || now.strain.is_nearly_empty || is_cut_off && is_low {
            return Cause::Empty;
        }
        if is_cut_off {
            return Cause::CutOff;
        }
        if self.limit_kw <= 0.0 {
            return Cause::Unknown;
        }
        // The BMS may have lowered its limit after the last poll with the lights on.
        let limit_kw = self.limit_kw.min(now.estimate.discharge_limit_kw.unwrap_or(f64::INFINITY));
        if (self.net_load_kw - self.relief_kw(now)).max(self.peak_kw) >= AT_LIMIT_SHARE * limit_kw {
            return Cause::Overload;
        }
        if self.was_below_the_floor {
            return Cause::Empty;
        }
        let may_be_empty = is_low && !self.was_far_from_empty && !self.was_overloaded;
        let was_heavy = self.peak_kw >= HEAVY_SHARE * self.limit_kw
            || earlier.is_some_and(|earlier| self.is_at_the_load_of(&earlier));
        if may_be_empty && was_heavy {
            Cause::EmptyOrWeakInverter
        } else if may_be_empty {
            Cause::Empty
        } else if was_heavy {
            Cause::WeakInverter
        } else if self.was_overloaded {
            Cause::Overload
        } else {
            Cause::Unknown
        }
    }
}

fn turning_sources(picture: &Picture) -> usize {
    picture.units.turning.iter().filter(|&id| id.is_source()).count()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Blackout {
    pub cause: Cause,
    /// What the sources were taking off the battery when it gave up.
    pub relief_kw: f64,
    pub before: LastLight,
    pub dark_s: f64,
}

impl Blackout {
    pub fn likely_cause(&self) -> String {
        let LastLight { soc, peak_kw, .. } = self.before;
        let empty = format!("the battery was empty at {:.0} %", 100.0 * soc);
        let weak = format!("the inverter gave up at {peak_kw:.0} kW, within its rating");
        match self.cause {
            Cause::Empty => empty,
            Cause::CutOff => format!("the BMS cut the battery off at {:.0} %", 100.0 * soc),
            Cause::Overload => "the load was more than the inverter bears".into(),
            Cause::WeakInverter => weak,
            Cause::EmptyOrWeakInverter => format!("{empty}, or {weak}"),
            Cause::Unknown => "a fault of the inverter, a sudden overload or an open breaker".into(),
        }
    }

    /// Once it is over.
    pub fn account(&self) -> String {
        format!("the site was dark for {}; likely cause: {}", duration(self.dark_s), self.likely_cause())
    }
}
