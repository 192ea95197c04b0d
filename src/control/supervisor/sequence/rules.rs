//! One module's share of its unit's ratings, and its times.

use super::sequencer::Kind;
use crate::{
    control::supervisor::{
        Context, Regime,
        settings::{GuardSettings, Timing},
    },
    plant::UnitId,
};

#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub is_in_service: bool,
    pub is_genset: bool,
    pub is_flexible: bool,
    pub min_kw: f64,
    /// As measured.
    pub max_kw: f64,
    /// What a percentage is of.
    pub rated_kw: f64,
    /// What it is asked for in place of `max_kw`.
    pub probe_kw: Option<f64>,
    pub ramp_kw_per_s: f64,
    pub min_run_s: f64,
    pub min_rest_s: f64,
    pub timing: Timing,
    pub guard: &'a GuardSettings,
}

impl<'a> Rules<'a> {
    /// The curve's first point is one module's minimum load; its last is all modules at their rating.
    pub(in crate::control::supervisor) fn of(context: &Context<'a>, id: UnitId) -> Self {
        let unit = context.plant.unit(id);
        let count = context.layout.modules.iter().filter(|module| module.unit == id).count().max(1);
        let max_kw = unit.map_or(0.0, |unit| unit.max_kw() / count as f64);
        // The policy keeps a flexible load on for its minimum run, but the guard may drop it at once.
        let may_stop_early = id.is_flexible() || matches!(context.regime, Regime::Proving { .. });
        Self {
            is_in_service: unit.is_some(),
            is_genset: id.is_genset(),
            is_flexible: id.is_flexible(),
            min_kw: unit.map_or(0.0, |unit| unit.min_kw().min(max_kw)),
            max_kw,
            rated_kw: context.rated.unit(id).map_or(0.0, |unit| unit.max_kw() / count as f64),
            probe_kw: context.corrections.probe_kw[id].map(|kw| kw / count as f64),
            ramp_kw_per_s: unit.and_then(|unit| unit.ramp_kw_per_minute).map_or(f64::INFINITY, |ramp| ramp / 60.0),
            min_run_s: unit.filter(|_| !may_stop_early).map_or(0.0, |unit| 60.0 * unit.min_run_minutes),
            min_rest_s: unit.map_or(0.0, |unit| 60.0 * unit.min_rest_minutes),
            timing: context.settings.timing[id],
            guard: &context.settings.guard,
        }
    }

    pub fn kind(&self) -> Kind {
        Kind {
            is_genset: self.is_genset,
            is_flexible: self.is_flexible,
            has_minimum_run: self.min_run_s > 0.0,
            has_minimum_rest: self.min_rest_s > 0.0,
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
