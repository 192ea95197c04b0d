//! A stack's section: a curve, a model or a constant efficiency.

use crate::{
    document::{Checked, Invalid, ensure, invalid, ranges},
    plant::{
        Bank, Curve, Machine, Unit,
        electrochemistry::{Alkaline, HIGHER_HEATING_KWH_PER_KG, LOWER_HEATING_KWH_PER_KG, Pem},
        fit::fit_segments,
    },
};
use serde::Deserialize;

const DEFAULT_SEGMENTS: usize = 4;
/// An alkaline stack's usual minimum load, as a share of its rating.
const ALKALINE_MIN_LOAD: f64 = 0.15;
/// What other controllers allow the modules of a bank, which every cloud would otherwise switch.
const MODULE_RUN_MINUTES: f64 = 15.0;
const MODULE_REST_MINUTES: f64 = 5.0;
const ELECTROLYZER_MODULE_STARTS_PER_DAY: usize = 5;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StackSection {
    pub curve: Option<Vec<Vec<f64>>>,
    pub efficiency: Option<f64>,
    pub alkaline: Option<Alkaline>,
    pub pem: Option<Pem>,
    pub min_kw: Option<f64>,
    pub max_kw: Option<f64>,
    pub segments: Option<usize>,
    pub cost_per_kwh: f64,
    pub cost_per_hour: f64,
    pub start_cost: f64,
    pub min_run_minutes: Option<f64>,
    pub min_rest_minutes: Option<f64>,
    pub ramp_kw_per_minute: Option<f64>,
    pub starts_per_day: Option<usize>,
    pub standby_kw: f64,
    pub in_service: Option<bool>,
    pub start_timeout_seconds: Option<f64>,
    pub stop_timeout_seconds: Option<f64>,
    pub start_attempts: Option<u32>,
}

/// Hydrogen per kWh at an efficiency, which is stated on the lower heating value for an electrolyzer and on the
/// higher for a fuel cell, as in the paper.
fn kg_per_kwh(machine: Machine, efficiency: f64) -> f64 {
    if machine == Machine::Electrolyzer {
        efficiency / LOWER_HEATING_KWH_PER_KG
    } else {
        1.0 / (efficiency * HIGHER_HEATING_KWH_PER_KG)
    }
}

/// A curve as it was written, checked to be points of the `shape` named.
pub(super) fn pairs(curve: &[Vec<f64>], key: &str, shape: &str) -> Checked<Vec<[f64; 2]>> {
    let pairs = curve.iter().map(|point| <[f64; 2]>::try_from(point.as_slice()));
    pairs.collect::<Result<_, _>>().or_else(|_| invalid(key, format!("each point must be two numbers, {shape}")))
}

impl StackSection {
    /// `[kW, kg/h]` points: those given, or many from the model.
    pub fn points(&self, machine: Machine) -> Checked<Vec<[f64; 2]>> {
        let section = machine.key();
        let key = |name: &str| format!("{section}.{name}");
        let (model, wrong_model, has_wrong_model) = match machine {
            Machine::Electrolyzer => ("alkaline", "pem", self.pem.is_some()),
            _ => ("pem", "alkaline", self.alkaline.is_some()),
        };
        ensure(
            !has_wrong_model,
            key(wrong_model),
            format!("is not a model of this stack; use [{section}.{model}], or a curve"),
        )?;
        let ways = [self.curve.is_some(), self.efficiency.is_some(), self.alkaline.is_some() || self.pem.is_some()];
        ensure(
            ways.iter().filter(|&&given| given).count() == 1,
            section,
            format!("needs exactly one of curve, efficiency and [{section}.{model}]"),
        )?;
        if let Some(curve) = &self.curve {
            for (name, given) in [
                ("min_kw", self.min_kw.is_some()),
                ("max_kw", self.max_kw.is_some()),
                ("segments", self.segments.is_some()),
            ] {
                ensure(!given, key(name), "has no use beside a curve, whose points set it")?;
            }
            return pairs(curve, &key("curve"), "[kW, kg/h]");
        }
        let Some(max_kw) = self.max_kw else { return invalid(section, "missing key `max_kw`") };
        let min_kw = self.min_kw.unwrap_or(if self.alkaline.is_some() { ALKALINE_MIN_LOAD * max_kw } else { 0.0 });
        ranges(
            section,
            &[
                ("max_kw", max_kw, 1e-3, 1e9),
                ("min_kw", min_kw, 0.0, max_kw),
                ("efficiency", self.efficiency.unwrap_or(0.5), 0.05, 0.84),
            ],
        )?;
        let conditions = self
            .alkaline
            .as_ref()
            .map(|model| model.temperature_c)
            .or(self.pem.as_ref().map(|model| model.temperature_c));
        ranges(&key(model), &[("temperature_c", conditions.unwrap_or(20.0), 5.0, 120.0)])?;
        let modelled = match (&self.alkaline, &self.pem) {
            (Some(alkaline), _) => alkaline.points(min_kw, max_kw),
            (_, Some(pem)) => pem.points(min_kw, max_kw),
            _ => {
                let mut points =
                    [min_kw, max_kw].map(|kw| [kw, kw * kg_per_kwh(machine, self.efficiency.unwrap_or(0.5))]).to_vec();
                points.dedup();
                Ok(points)
            }
        };
        modelled.map_err(|cause| Invalid { key: key(model), cause })
    }

    /// `bank` is as the devices make it.
    pub fn build(&self, machine: Machine, bank: Bank, lost_load_cost_per_kwh: f64) -> Checked<Unit> {
        let curve = self.curve(machine)?;
        let (is_a_bank, is_electrolyzer) = (bank.modules > 1, machine == Machine::Electrolyzer);
        let minutes = |given: Option<f64>, in_a_bank: f64| given.unwrap_or(if is_a_bank { in_a_bank } else { 0.0 });
        let usual_starts = (is_a_bank && is_electrolyzer).then_some(ELECTROLYZER_MODULE_STARTS_PER_DAY);
        // The first module's hours cost the same at any power. Those of the others come with the power.
        let first_module_per_h = self.cost_per_hour / bank.modules as f64;
        let unit = Unit {
            cost_per_kwh: self.cost_per_kwh + (self.cost_per_hour - first_module_per_h) / curve.max_kw(),
            cost_per_hour: first_module_per_h,
            start_cost: self.start_cost,
            min_run_minutes: minutes(self.min_run_minutes, MODULE_RUN_MINUTES),
            min_rest_minutes: minutes(self.min_rest_minutes, MODULE_REST_MINUTES),
            ramp_kw_per_minute: self.ramp_kw_per_minute,
            bank: Bank { starts_per_day: self.starts_per_day.or(usual_starts), standby_kw: self.standby_kw, ..bank },
            ..Unit::new(machine.first_unit(), curve.with_more_power(bank.auxiliary_kw))
        };
        let most_per_kwh = 0.99 * lost_load_cost_per_kwh;
        ranges(
            machine.key(),
            &[
                ("cost_per_kwh", self.cost_per_kwh, 0.0, if is_electrolyzer { 0.0 } else { most_per_kwh }),
                ("cost_per_hour", self.cost_per_hour, 0.0, (most_per_kwh - self.cost_per_kwh) * curve.max_kw()),
                ("start_cost", self.start_cost, 0.0, 1e12),
                ("min_run_minutes", unit.min_run_minutes, 0.0, 1440.0),
                ("min_rest_minutes", unit.min_rest_minutes, 0.0, 1440.0),
                ("ramp_kw_per_minute", self.ramp_kw_per_minute.unwrap_or(1.0), 1e-3, 1e9),
                ("starts_per_day", self.starts_per_day.unwrap_or(1) as f64, 1.0, 96.0),
                ("standby_kw", self.standby_kw, 0.0, 0.25 * curve.max_kw()),
            ],
        )?;
        Ok(unit)
    }

    fn curve(&self, machine: Machine) -> Checked<Curve> {
        let (section, segments) = (machine.key(), self.segments.unwrap_or(DEFAULT_SEGMENTS));
        ranges(section, &[("segments", segments as f64, 1.0, (Curve::MOST_POINTS - 1) as f64)])?;
        let points = self.points(machine)?;
        let curve = if self.curve.is_some() {
            Curve::new(&points)
        } else {
            fit_segments(&points, segments).map(|fit| fit.curve)
        };
        let key = format!("{section}.curve");
        let curve = curve.map_err(|cause| Invalid { key: key.clone(), cause })?;
        let beats_physics = |&(kw, kg_per_h): &(f64, f64)| match machine {
            Machine::Electrolyzer => kg_per_h * LOWER_HEATING_KWH_PER_KG > kw,
            _ => kg_per_h * HIGHER_HEATING_KWH_PER_KG < kw,
        };
        if let Some((kw, kg_per_h)) = curve.points().find(beats_physics) {
            return invalid(
                key,
                format!("{kg_per_h} kg/h at {kw} kW is an efficiency above 100 %; points are [kW, kg/h]"),
            );
        }
        let rated_kg_per_kwh = curve.kg_per_h(curve.max_kw()) / curve.max_kw();
        let shortfall = if machine == Machine::Electrolyzer {
            kg_per_kwh(machine, 0.04) / rated_kg_per_kwh
        } else {
            rated_kg_per_kwh / kg_per_kwh(machine, 0.04)
        };
        ensure(shortfall <= 1.0, key, "is an efficiency below 4 % at the rating; points are [kW, kg/h]")?;
        Ok(curve)
    }
}
