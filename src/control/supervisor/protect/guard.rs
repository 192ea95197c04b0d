//! Keeps the battery within its limits, whoever asked for what.

use super::{
    balance::{Balance, sinks},
    shortage::{self, Shortage, next_genset},
    surplus,
};
use crate::{
    control::supervisor::Context,
    plant::{PerUnit, Setpoints, UnitId, UnitSet},
};

const SHORT: &str = "the battery is near its limit, and the lights come first";
const DARK: &str = "the site is dark";
const OVER: &str = "the battery can take no more";
const BLIND: &str = "the battery's level is unknown, and the lights come first";

pub struct Guarded {
    pub setpoints: Setpoints,
    pub emergency_starts: UnitSet,
    pub shortage: Shortage,
    pub notes: PerUnit<Option<&'static str>>,
}

impl Guarded {
    fn stop(&mut self, id: UnitId, why: &'static str) {
        if self.setpoints.kw[id] > 0.0 {
            (self.setpoints.kw[id], self.notes[id]) = (0.0, Some(why));
        }
    }
}

/// A unit that the guard switched stays so for a while, or it would cycle.
#[derive(Clone, Copy, Debug)]
struct Latch {
    is_on: bool,
    left_s: f64,
    why: &'static str,
}

#[derive(Clone, Debug, Default)]
pub struct Guard {
    latches: PerUnit<Option<Latch>>,
    /// Starts and stops against what was asked.
    pub interventions: u64,
}

impl Guard {
    pub(super) fn apply(&mut self, context: &Context, asked: &Setpoints, balance: &Balance) -> Guarded {
        self.age_latches(context.elapsed_s);
        let mut result = self.within_ranges(asked, balance);
        if balance.must_run_diesel {
            run_a_genset(&mut result, balance);
        }
        if result.setpoints.fuel_cell_kw() > 0.0 {
            result.stop(UnitId::ELECTROLYZER, "the fuel cell is on");
        }
        if balance.must_run_diesel {
            result.stop(UnitId::ELECTROLYZER, BLIND);
        }
        if balance.is_relighting {
            sinks().for_each(|id| result.stop(id, DARK));
        }

        let before = result.setpoints;
        result.shortage = shortage::cover(&mut result.setpoints, balance, context.settings.guard.emergency_start);
        let was_short = result.shortage.exists;
        surplus::absorb(&mut result.setpoints, balance);
        if !was_short && !balance.must_run_diesel && !balance.is_relighting {
            surplus::stop_needless_sources(&mut result.setpoints, balance);
        }
        result.emergency_starts =
            result.setpoints.running().iter().filter(|&id| balance.units[id].is_resting).collect();

        let why = if balance.is_relighting {
            DARK
        } else if was_short {
            SHORT
        } else {
            OVER
        };
        for id in UnitId::all().filter(|&id| result.setpoints.kw[id] != before.kw[id]) {
            result.notes[id] = Some(why);
            let is_on = result.setpoints.kw[id] > 0.0;
            if is_on != (asked.kw[id] > 0.0) || is_on != (before.kw[id] > 0.0) {
                self.latch(id, Latch { is_on, left_s: context.settings.guard.hold_seconds, why });
            }
        }
        result
    }

    fn latch(&mut self, id: UnitId, latch: Latch) {
        let is_renewed = self.latches[id].is_some_and(|old| old.is_on == latch.is_on);
        self.interventions += u64::from(!is_renewed);
        self.latches[id] = Some(latch);
    }

    fn age_latches(&mut self, elapsed_s: f64) {
        for id in UnitId::all() {
            if let Some(latch) = &mut self.latches[id] {
                latch.left_s -= elapsed_s;
                if latch.left_s <= 0.0 {
                    self.latches[id] = None;
                }
            }
        }
    }

    /// What was asked, as far as the latches and each unit's own state allow.
    fn within_ranges(&self, asked: &Setpoints, balance: &Balance) -> Guarded {
        let setpoints = Setpoints { grid_kw: asked.grid_kw.clamp(0.0, balance.max_import_kw), ..Setpoints::default() };
        let mut result = Guarded {
            setpoints,
            emergency_starts: UnitSet::default(),
            shortage: Shortage::default(),
            notes: PerUnit::default(),
        };
        for id in UnitId::all() {
            let mut is_on = asked.kw[id] > 0.0;
            if let Some(latch) = self.latches[id]
                && latch.is_on != is_on
            {
                (is_on, result.notes[id]) = (latch.is_on, Some(latch.why));
            }
            if let Some(range) = balance.units[id].range
                && is_on
                && !balance.units[id].is_resting
            {
                result.setpoints.kw[id] = range.clamp(asked.kw[id]);
            }
        }
        result
    }
}

/// With the battery's level unknown, one genset at least is on, as soon as one has rested.
fn run_a_genset(result: &mut Guarded, balance: &Balance) {
    if result.setpoints.diesel_kw() == 0.0
        && let Some((id, range)) = next_genset(&result.setpoints, balance, balance.net_load_kw, false)
    {
        result.setpoints.kw[id] = range.min_kw;
    }
    result.setpoints.running().gensets().iter().for_each(|id| result.notes[id] = Some(BLIND));
}
