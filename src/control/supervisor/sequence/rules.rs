//! One module's share of its unit's ratings, and its times.

use super::{following::IDLE_SHARE, sequencer::Kind};
use crate::{
    control::supervisor::{
        Context, Module, Regime,
        settings::{GuardSettings, Timing},
    },
    plant::{Unit, UnitId},
};

/// A module that rests may draw this many times its stated standby power.
const STANDBY_MARGIN: f64 = 1.5;

#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub is_in_service: bool,
    pub is_genset: bool,
    /// A switch of its own may stop it at any time, as with a flexible load or an auxiliary.
    pub is_flexible: bool,
    pub is_electrolyzer: bool,
    pub min_kw: f64,
    /// As measured.
    pub max_kw: f64,
    /// What a percentage is of.
    pub rated_kw: f64,
    /// No more than this is no power at all.
    pub idle_kw: f64,
    /// What it is asked for in place of `max_kw`.
    pub probe_kw: Option<f64>,
    pub ramp_kw_per_s: f64,
    pub min_run_s: f64,
    pub min_rest_s: f64,
    pub starts_per_day: Option<usize>,
    pub timing: Timing,
    pub guard: &'a GuardSettings,
}

impl<'a> Rules<'a> {
    /// For any module of this unit.
    pub(in crate::control::supervisor) fn of(context: &Context<'a>, id: UnitId) -> Self {
        let (unit, rated) = (context.plant.unit(id), context.rated.unit(id));
        let (bank, measured_kw) =
            (unit.map(|unit| unit.bank).unwrap_or_default(), unit.map_or(0.0, Unit::module_max_kw));
        // However weak a stack is found to be, it is never run below its least load.
        let min_kw =
            if id.is_stack() { rated } else { unit }.map_or(0.0, |unit| unit.module_min_kw().min(unit.module_max_kw()));
        let (max_kw, count) = (measured_kw.max(min_kw), bank.modules as f64);
        let is_proving = matches!(context.regime, Regime::Proving { .. });
        // The policy keeps a flexible load on for its minimum run, but the guard may drop it at once.
        let may_stop_early = id.is_flexible() || is_proving;
        Self {
            is_in_service: unit.is_some(),
            is_genset: id.is_genset(),
            is_flexible: id.is_flexible(),
            is_electrolyzer: id == UnitId::ELECTROLYZER,
            min_kw,
            max_kw,
            rated_kw: rated.map_or(0.0, Unit::module_max_kw),
            idle_kw: (IDLE_SHARE * max_kw).max(STANDBY_MARGIN * bank.standby_kw / count),
            probe_kw: context.corrections.probe_kw[id].map(|kw| (kw - bank.auxiliary_kw) / count),
            ramp_kw_per_s: unit.and_then(|unit| unit.ramp_kw_per_minute).map_or(f64::INFINITY, |kw| kw / 60.0 / count),
            min_run_s: unit.filter(|_| !may_stop_early).map_or(0.0, |unit| 60.0 * unit.min_run_minutes),
            min_rest_s: unit.map_or(0.0, |unit| 60.0 * unit.min_rest_minutes),
            starts_per_day: bank.starts_per_day,
            timing: context.settings.timing[id],
            guard: &context.settings.guard,
        }
    }

    pub(in crate::control::supervisor) fn of_module(context: &Context<'a>, module: &Module) -> Self {
        let mut rules = Self::of(context, module.unit);
        rules.is_in_service &= !context.settings.out_of_service.contains(&module.name);
        let Some(kw) = module.auxiliary.map(|auxiliary| auxiliary.rated_kw) else { return rules };
        Self {
            is_flexible: true,
            is_electrolyzer: false,
            min_kw: kw,
            max_kw: kw,
            rated_kw: kw,
            idle_kw: IDLE_SHARE * kw,
            probe_kw: None,
            ramp_kw_per_s: f64::INFINITY,
            min_run_s: 0.0,
            min_rest_s: 0.0,
            starts_per_day: None,
            ..rules
        }
    }

    pub fn kind(&self) -> Kind {
        Kind {
            is_genset: self.is_genset,
            is_flexible: self.is_flexible,
            // An electrolyzer's is kept ahead of the guard, so that it gives way to the lights.
            has_minimum_run: self.min_run_s > 0.0 && !self.is_electrolyzer,
            has_minimum_rest: self.min_rest_s > 0.0 || self.starts_per_day.is_some(),
            start_attempts: self.timing.start_attempts,
        }
    }
}

#[cfg(test)]
impl<'a> Rules<'a> {
    /// A genset of 8 kW that has no times of its own.
    pub fn for_a_test(guard: &'a GuardSettings) -> Self {
        let timing = Timing {
            warm_up_s: 0.0,
            cool_down_s: 0.0,
            start_timeout_s: 120.0,
            stop_timeout_s: 600.0,
            start_attempts: 3,
        };
        Self {
            is_in_service: true,
            is_genset: true,
            is_flexible: false,
            is_electrolyzer: false,
            idle_kw: 0.16,
            starts_per_day: None,
            min_kw: 8.0,
            max_kw: 8.0,
            rated_kw: 8.0,
            probe_kw: None,
            ramp_kw_per_s: f64::INFINITY,
            min_run_s: 0.0,
            min_rest_s: 0.0,
            timing,
            guard,
        }
    }
}
