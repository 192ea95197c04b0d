//! Measures the plant as it is, and makes the plant that every other stage goes by.
//!
//! A figure becomes cautious at once, and relaxes only on new evidence. None is more daring than the site file.

mod capacity;
mod charge;
mod charger;
mod figure;
mod finding;
mod inverter;
mod level;
mod poll;
mod unit;
mod unmetered;
mod yields;

pub use finding::{Finding, RESETTING_CHARGE};

use super::{
    Commands, Context, ModuleControl, Picture, Settings,
    believe::{Lights, Unmetered},
};
use crate::plant::{Battery, Charger, PerUnit, Plant, Unit, UnitId};
use capacity::Capacity;
use charge::Charge;
use charger::ChargerSurvey;
use finding::Kind;
use inverter::Inverter;
use level::Level;
use poll::{LevelStep, Poll};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use unit::UnitSurvey;
use unmetered::UnmeteredFlows;
use yields::{DailyFit, MADE, USED};

/// The load that comes back within this time after a blackout is taken for the one that was there when it began.
const RETURNING_LOAD_S: f64 = 120.0;
/// The guard's reserve lasts this many times as long as the quickest source takes to carry load.
const RESERVE_STARTS: f64 = 2.0;
/// A tank's level that moves by this share of it in one poll was refilled or recalibrated.
const REFILL_SHARE: f64 = 0.03;

/// What the supervisor allows for that a plant cannot hold.
#[derive(Clone, Copy, Debug, Default)]
pub struct Corrections {
    /// By how much the battery's level reads too high.
    pub level_error_soc: f64,
    pub taper_from_soc: Option<f64>,
    pub unmetered: Unmetered,
    pub charge_has_stalled: bool,
    /// A level that has drifted shows 100 % long before the charge that resets it is over.
    pub charge_goes_on: bool,
    /// How long the battery must last when the guard acts.
    pub reserve_s: f64,
    /// What a weak unit is asked for while it is at its limit, which is how a repair is noticed.
    pub probe_kw: PerUnit<Option<f64>>,
}

/// The ratings that the battery's figures are of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct BatteryRatings {
    capacity_kwh: f64,
    max_discharge_kw: f64,
    min_soc: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Survey {
    ratings: BatteryRatings,
    capacity: Capacity,
    charge: Charge,
    charger: ChargerSurvey,
    level: Level,
    inverter: Inverter,
    unmetered: UnmeteredFlows,
    /// By the unit's name.
    units: BTreeMap<String, UnitSurvey>,
    hydrogen: DailyFit,
    /// The full charge that the level needs has been made due.
    pub has_asked_for_a_charge: bool,
    #[serde(skip)]
    last_soc: Option<f64>,
    #[serde(skip)]
    returning_load_s: f64,
    #[serde(skip)]
    relief_kw: f64,
}

impl Survey {
    /// Forgets what was found of equipment whose ratings have changed, since that is new equipment or a corrected file.
    pub fn attend_to(&mut self, rated: &Plant) {
        let Battery { capacity_kwh, max_discharge_kw, min_soc, .. } = rated.battery;
        if self.ratings.capacity_kwh != capacity_kwh || self.ratings.min_soc != min_soc {
            self.forget_the_battery();
        }
        if self.ratings.max_discharge_kw != max_discharge_kw {
            self.inverter = Inverter::default();
        }
        self.ratings = BatteryRatings { capacity_kwh, max_discharge_kw, min_soc };
        for unit in &rated.units {
            if self.units.get(&unit.name).is_none_or(|own| own.rated_kw != unit.max_kw()) {
                self.forget_the_unit(unit);
            }
        }
    }

    fn forget_the_battery(&mut self) {
        (self.capacity, self.charge, self.charger, self.level) = Default::default();
    }

    fn forget_the_unit(&mut self, unit: &Unit) {
        self.units.insert(unit.name.clone(), UnitSurvey::of(unit));
        if unit.id.is_stack() {
            self.hydrogen = DailyFit::default();
        }
    }

    /// Forgets what was found of one subject, or of all. False if there is no such subject.
    pub fn reset(&mut self, rated: &Plant, subject: Option<&str>) -> bool {
        match subject {
            None => *self = Self::default(),
            Some("battery") => self.forget_the_battery(),
            Some("inverter") => (self.inverter, self.unmetered) = Default::default(),
            Some(name) => match rated.units.iter().find(|unit| unit.name == name) {
                Some(unit) => self.forget_the_unit(unit),
                None => return false,
            },
        }
        self.attend_to(rated);
        true
    }

    pub(super) fn update(
        &mut self,
        context: &Context,
        picture: &Picture,
        lights: &Lights,
        controls: &[ModuleControl],
        commands: &Commands,
    ) {
        self.returning_load_s =
            if lights.just_ended.is_some() { RETURNING_LOAD_S } else { self.returning_load_s - context.elapsed_s };
        self.relief_kw = lights.just_ended.map_or(self.relief_kw, |blackout| blackout.relief_kw);
        let demand_kw = picture.estimate.net_load_kw() + picture.shed_kw + picture.strain.imbalance_kw - self.relief_kw;
        let poll = Poll {
            context,
            picture,
            controls,
            commands,
            level: self.level_step(context, picture),
            new_blackout: lights.just_began,
            was_an_overload: self.returning_load_s > 0.0 && demand_kw > context.rated.battery.max_discharge_kw,
            recent_peak_kw: lights.recent_peak_kw(),
        };
        if context.layout.reads_the_battery_level() {
            self.capacity.update(&poll);
        }
        self.charge.update(&poll);
        self.charger.update(&poll);
        self.level.update(&poll, self.best_capacity_kwh(context.rated), self.charge.has_stalled());
        self.inverter.update(&poll);
        self.unmetered.update(&poll);
        self.update_units(&poll);
        self.update_hydrogen(&poll);
    }

    fn best_capacity_kwh(&self, rated: &Plant) -> f64 {
        self.capacity.kwh.mean().unwrap_or(rated.battery.capacity_kwh)
    }

    fn level_step(&mut self, context: &Context, picture: &Picture) -> Option<LevelStep> {
        let (measured, estimate, battery) = (&picture.measured, &picture.estimate, &context.plant.battery);
        let is_believed = estimate.battery_level_is_read
            && measured.absent_packs.is_empty()
            && measured.battery_kw == Some(estimate.battery_kw);
        let soc = measured.battery_soc.filter(|_| is_believed);
        if soc.is_none() && measured.battery_soc >= Some(level::SET_TO_FULL_SOC) {
            // A leap to full is doubted at first, and must still show as a jump once it is believed.
            return None;
        }
        let before = std::mem::replace(&mut self.last_soc, soc);
        let hours = context.elapsed_s / 3600.0;
        let leaked_kwh = estimate.levels.battery_kwh * (1.0 - battery.kept_after(hours));
        Some(LevelStep {
            soc: soc?,
            rise: soc? - before?,
            drawn_kwh: battery.drawn_kwh(estimate.battery_kw, hours) + leaked_kwh,
        })
    }

    fn update_units(&mut self, poll: &Poll) {
        let (rated, picture) = (poll.context.rated, poll.picture);
        let fuel_of = |id: UnitId| poll.modules_of(id).find_map(|(index, _)| picture.measured.modules[index]?.fuel);
        // One gauge for several gensets may be of a tank that they share.
        let each_has_a_tank = rated.gensets().all(|genset| fuel_of(genset.id).is_some());
        // A flexible load that takes less than it is told is only full.
        for unit in rated.units.iter().filter(|unit| !unit.id.is_flexible()) {
            let Some(own) = self.units.get_mut(&unit.name) else { continue };
            own.update(poll, unit, &self.charger);
            let fuel = fuel_of(unit.id).filter(|_| each_has_a_tank && picture.units.delivered_is_known);
            let is_turning = picture.units.turning.contains(unit.id);
            let litres_per_h = if is_turning { unit.litres_per_h(picture.units.delivered.kw[unit.id]) } else { 0.0 };
            let refill_litres = fuel.map_or(0.0, |fuel| REFILL_SHARE * fuel.capacity_litres);
            let inflows = [0.0, -litres_per_h * poll.elapsed_s() / 3600.0];
            own.fuel.update(fuel.map(|fuel| fuel.litres), inflows, refill_litres, poll.elapsed_s());
        }
    }

    /// An offtake is only a mean, so with one the stacks' own flows cannot be told.
    fn update_hydrogen(&mut self, poll: &Poll) {
        let (rated, units) = (poll.context.rated, &poll.picture.units);
        let is_known = rated.tank.offtake_kg_per_h == 0.0 && units.delivered_is_known;
        let kg = |stack: UnitId| rated.kg_per_h(stack, units.at_work.kw[stack]) * poll.elapsed_s() / 3600.0;
        let (level, refill_kg) =
            (poll.picture.measured.tank_kg.filter(|_| is_known), REFILL_SHARE * rated.tank.capacity_kg);
        self.hydrogen.update(level, [kg(UnitId::ELECTROLYZER), -kg(UnitId::FUEL_CELL)], refill_kg, poll.elapsed_s());
    }

    pub fn findings(&self, rated: &Plant, settings: &Settings) -> Vec<Finding> {
        let (mut findings, battery) = (Vec::new(), &rated.battery);
        let mut add = |is_notable: bool, kind: Kind, figure: &figure::Figure| {
            findings.extend(Finding::of(kind, figure).filter(|_| is_notable));
        };
        add(self.capacity.is_worn(battery.capacity_kwh), Kind::CapacityKwh, &self.capacity.kwh);
        add(true, Kind::FloorSoc, &self.level.floor);
        add(true, Kind::LevelErrorSoc, &self.level.notable_error(self.best_capacity_kwh(rated)).unwrap_or_default());
        add(self.charge.early_taper_from_soc().is_some(), Kind::TaperFromSoc, &self.charge.taper_from_soc);
        add(true, Kind::ChargerKw, &self.charger.small_kw(rated).copied().unwrap_or_default());
        add(true, Kind::StallsAtSoc, &self.charge.stalls_at_soc);
        add(self.inverter.notable_idle_kw(rated.scale_kw()).is_some(), Kind::IdleKw, &self.inverter.idle_kw);
        add(true, Kind::UnmeteredLoadKw, &self.unmetered.load.most_kw);
        add(true, Kind::UnmeteredSourceKw, &self.unmetered.source.most_kw);
        add(self.inverter.bears_kw.value() < Some(battery.max_discharge_kw), Kind::InverterKw, &self.inverter.bears_kw);
        for (unit, own) in self.units_of(rated) {
            add(own.weak_kw().is_some(), Kind::GivesKw(unit.id), &own.gives_kw);
            add(true, Kind::SafeKw(unit.id), &own.safe_kw);
            add(
                own.slow_start_s(settings.timing[unit.id].start_timeout_s).is_some(),
                Kind::StartS(unit.id),
                &own.start_s,
            );
            let factor = match unit.id {
                UnitId::ELECTROLYZER => &self.hydrogen.factors[MADE],
                UnitId::FUEL_CELL => &self.hydrogen.factors[USED],
                _ => &own.fuel.factors[USED],
            };
            add(true, Kind::FlowFactor(unit.id), factor);
        }
        findings
    }

    fn units_of<'a>(&'a self, rated: &'a Plant) -> impl Iterator<Item = (&'a Unit, &'a UnitSurvey)> {
        rated.units.iter().filter_map(|unit| Some((unit, self.units.get(&unit.name)?)))
    }

    pub fn wants_a_full_charge(&self) -> bool {
        self.level.wants_a_full_charge
    }

    pub fn charger(&self, rated: &Plant) -> Option<Charger> {
        self.charger.charger(rated)
    }

    /// The one place where the measured plant is made.
    pub fn plant(&self, rated: &Plant, findings: &[Finding]) -> Plant {
        let mut plant = Plant { idle_kw: rated.standby_kw(), charger: self.charger(rated), ..rated.clone() };
        findings.iter().for_each(|finding| finding.apply(&mut plant));
        if self.wants_a_full_charge() {
            plant.duties.full_charge.get_or_insert(RESETTING_CHARGE);
        }
        let is_slow = findings.iter().any(|finding| finding.kind == Kind::StartS(UnitId::ELECTROLYZER));
        for unit in plant.units.iter_mut().filter(|unit| unit.id == UnitId::ELECTROLYZER && is_slow) {
            let drawn_kwh = self.units.get(&unit.name).and_then(|own| own.start_kwh.value()).unwrap_or(0.0);
            unit.start_cost += drawn_kwh * rated.usual_cost_per_kwh();
        }
        plant
    }

    pub fn corrections(&self, rated: &Plant, settings: &Settings) -> Corrections {
        let mut corrections = Corrections {
            level_error_soc: self.level.error(),
            taper_from_soc: self.charge.early_taper_from_soc(),
            unmetered: self.unmetered.allowed(),
            charge_has_stalled: self.charge.has_stalled(),
            charge_goes_on: self.wants_a_full_charge() && self.charge.is_more_than_a_trickle(&rated.battery),
            reserve_s: settings.guard.reserve_seconds,
            probe_kw: PerUnit::default(),
        };
        let mut quickest_s = f64::INFINITY;
        for (unit, own) in self.units_of(rated) {
            corrections.probe_kw[unit.id] = own.weak_kw().map(|_| own.safe_kw.value().unwrap_or(own.rated_kw));
            if unit.id.is_genset() {
                let timing = &settings.timing[unit.id];
                quickest_s =
                    quickest_s.min(own.slow_start_s(timing.start_timeout_s).map_or(0.0, |s| s + timing.warm_up_s));
            }
        }
        if quickest_s.is_finite() {
            corrections.reserve_s = corrections.reserve_s.max(RESERVE_STARTS * quickest_s);
        }
        corrections
    }
}
