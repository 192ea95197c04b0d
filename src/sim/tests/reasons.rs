//! Holds what islet says of each unit against the plant.

use super::*;
use crate::plant::Unit;

/// A reason stands until the next decision, and a reading takes a moment to be believed.
const STALE_FOR_AT_MOST_S: f64 = 120.0;

/// Why the reason cannot be the cause, if it cannot.
fn flaw(rig: &Rig, unit: &Unit, why: &str) -> Option<&'static str> {
    let (supervisor, levels) = (rig.supervisor(), rig.supervisor().picture().estimate.levels);
    let plant = supervisor.controller().plant();
    let says = |words: &str| why.contains(words);
    let battery = (levels.battery_kwh - plant.battery.min_kwh()) / plant.battery.usable_kwh();
    let (tank, net_kw) = (plant.tank.fill(levels.tank_kg), supervisor.decision()?.expected_net_load_kw);
    let is_on = supervisor.protected().setpoints.kw[unit.id] > 0.0;
    let is_empty = unit.fills.is_some_and(|store| levels.flexible_kwh[unit.id] < 0.02 * store.capacity_kwh);
    let battery_has_plenty = battery > 0.85 && net_kw < plant.battery.max_discharge_kw / 4.0;
    let rules = [
        (says("hydrogen is kept") && supervisor.is_out_of_use(UnitId::FUEL_CELL), "the fuel cell cannot run"),
        (says("hydrogen is kept") && tank <= 0.0, "there is none"),
        (says("minimum time") && (is_empty || unit.id.is_source() && battery < 0.05), "it is needed anyway"),
        (says("quiet hours") && battery_has_plenty, "no run is in sight"),
        (
            says("rest time") && unit.id.is_genset() && !says("wanted") && !says("operator") && battery_has_plenty,
            "no run is in sight",
        ),
        (says("the tank is empty") && tank > 0.05 || says("the tank is full") && tank < 0.9, "the tank is not"),
        (says("the battery is down to") && battery > 0.3, "the battery is not low"),
        (says("renewables cover the load") && net_kw > 0.0, "they do not"),
        (
            says("the genset carries the load")
                && supervisor.is_out_of_use(UnitId::genset(0))
                && plant.gensets().count() == 1,
            "it cannot run",
        ),
        (says("stores spare power") && !is_on, "it is off"),
    ];
    rules.into_iter().find(|(is_broken, _)| *is_broken).map(|(_, flaw)| flaw)
}

#[derive(Default)]
pub struct Reasons {
    last_true_s: f64,
}

impl Reasons {
    pub fn check(&mut self, rig: &Rig) {
        let supervisor = rig.supervisor();
        let wrong = supervisor.controller().plant().units.iter().find_map(|unit| {
            let why = supervisor.why(unit);
            flaw(rig, unit, &why).map(|flaw| format!("{}: \"{why}\", but {flaw}", unit.name))
        });
        match wrong {
            Some(wrong) => assert!(rig.second - self.last_true_s < STALE_FOR_AT_MOST_S, "at {}: {wrong}", rig.second),
            None => self.last_true_s = rig.second,
        }
    }
}
