//! Whether a running module does what it is told.

use super::rules::Rules;
use serde::{Deserialize, Serialize};

/// A unit that has lagged its setpoint this long, which is more than any dead time, counts only for what it delivers.
const SLUGGISH_S: f64 = 20.0;
/// No power for this long is more than a lull in the load.
const DROPPED_S: f64 = 10.0;
/// Less than this share of its rating is no power at all.
pub const IDLE_SHARE: f64 = 0.02;
/// A unit that gains this share of its rating on its setpoint is ramping, however slowly.
const PROGRESS_SHARE: f64 = 0.01;
/// The timers drain this many times more slowly than they fill, which catches a setpoint that something else
/// overwrites every other second.
const DRAIN: f64 = 4.0;

/// What may be expected of a module's measured power.
#[derive(Clone, Copy, PartialEq)]
pub enum Expected {
    Nothing,
    /// It takes no setpoint, or only a ceiling.
    SomePower,
    Setpoint,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Following {
    astray_s: f64,
    /// The part of that time since it last made progress.
    stalled_s: f64,
    /// Its power then.
    progress_kw: f64,
    /// What it delivers, while that is well short of its setpoint.
    shortfall_kw: Option<f64>,
    pub has_delivered: bool,
    /// How long it has given nothing, after it had carried load.
    dropped_s: f64,
}

impl Following {
    pub fn observe(&mut self, kw: Option<f64>, told_kw: f64, expected: Expected, rules: &Rules, elapsed_s: f64) {
        let astray_kw = kw.filter(|&kw| is_astray(kw, told_kw, expected, rules));
        if let Some(kw) = astray_kw {
            let gained_kw = (kw - self.progress_kw) * (told_kw - kw).signum();
            if self.astray_s == 0.0 || gained_kw >= PROGRESS_SHARE * rules.max_kw {
                (self.progress_kw, self.stalled_s) = (kw, 0.0);
            }
        }
        let change_s = if astray_kw.is_some() { elapsed_s } else { -elapsed_s / DRAIN };
        self.astray_s = (self.astray_s + change_s).clamp(0.0, rules.guard.follow_seconds + SLUGGISH_S);
        self.stalled_s = (self.stalled_s + change_s).max(0.0);
        let idle_kw = rules.idle_kw;
        if !self.has_delivered && kw.is_some_and(|kw| kw > idle_kw) {
            self.has_delivered = true;
            // The wait for its first power was a warm-up.
            self.stalled_s = if expected == Expected::SomePower { 0.0 } else { self.stalled_s };
        }
        let is_dropped = self.has_delivered && astray_kw.is_some_and(|kw| kw < idle_kw);
        self.dropped_s = if is_dropped { self.dropped_s + elapsed_s } else { 0.0 };
        self.shortfall_kw = astray_kw.filter(|&kw| kw < told_kw).map(|kw| kw.max(0.0));
    }

    pub fn has_failed(&self, rules: &Rules) -> bool {
        self.stalled_s > rules.guard.follow_seconds
    }

    pub fn has_dropped_off_load(&self) -> bool {
        self.dropped_s >= DROPPED_S
    }

    /// All that it can be counted on for, if that is less than it was told.
    pub fn proven_kw(&self) -> Option<f64> {
        self.shortfall_kw.filter(|_| self.astray_s > SLUGGISH_S)
    }
}

fn is_astray(kw: f64, told_kw: f64, expected: Expected, rules: &Rules) -> bool {
    let idle_kw = rules.idle_kw;
    match expected {
        Expected::Nothing => false,
        Expected::SomePower => kw < idle_kw,
        Expected::Setpoint => {
            let gives_nothing = kw < idle_kw && told_kw > 3.0 * idle_kw;
            gives_nothing || (kw - told_kw).abs() > rules.guard.follow_tolerance * rules.max_kw
        }
    }
}
