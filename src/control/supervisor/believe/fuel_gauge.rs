//! Checks that a fuel gauge falls as its genset burns.

use crate::control::supervisor::{Alarm, AlarmKind, Context, Fuel, ModuleControl, Snapshot};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A float with reed switches moves in steps of up to this share of the tank, and a full one may stay up for the second.
const COARSEST_STEP_SHARE: f64 = 0.25;
const STAYS_UP_SHARE: f64 = 0.35;
const FULL_SHARE: f64 = 0.95;
/// A gauge that is stuck low must be found before this share of what it shows is gone, though not within the second
/// share of the tank.
const MOST_OF_WHAT_IS_SHOWN: f64 = 0.7;
const FINEST_STEP_SHARE: f64 = 0.1;
/// A change of less than this share of the tank is noise, or the day's heat.
const MOVED_SHARE: f64 = 0.03;
/// Fuel sloshes, so the gauge is averaged over this time.
const MEAN_S: f64 = 120.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Watch {
    mean_litres: f64,
    /// What it showed when it last moved, and what has been burnt since.
    moved_to_litres: f64,
    burnt_litres: f64,
    is_stuck: bool,
}

impl Watch {
    fn update(&mut self, shown: Fuel, burnt_litres: f64, elapsed_s: f64) {
        self.mean_litres += (shown.litres - self.mean_litres) * (elapsed_s / MEAN_S).min(1.0);
        self.burnt_litres += burnt_litres;
        if (self.mean_litres - self.moved_to_litres).abs() > MOVED_SHARE * shown.capacity_litres {
            (self.moved_to_litres, self.burnt_litres) = (self.mean_litres, 0.0);
        }
        let shown_share = shown.litres / shown.capacity_litres;
        let step_share = if shown_share > FULL_SHARE { STAYS_UP_SHARE } else { COARSEST_STEP_SHARE };
        let unseen_share = step_share.min(MOST_OF_WHAT_IS_SHOWN * shown_share).max(FINEST_STEP_SHARE);
        self.is_stuck = self.burnt_litres > unseen_share * shown.capacity_litres;
    }
}

/// By the genset's device. It is stored with the checkpoint.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FuelGauges(BTreeMap<String, Watch>);

impl FuelGauges {
    /// Takes what has been burnt off each gauge that is stuck.
    pub(super) fn correct(&mut self, context: &Context, snapshot: &mut Snapshot, controls: &[ModuleControl]) {
        self.0.retain(|name, _| context.layout.modules.iter().any(|module| module.name == *name));
        for (index, module) in context.layout.modules.iter().enumerate() {
            let (Some(reading), Some(genset)) = (&mut snapshot.modules[index], context.plant.unit(module.unit)) else {
                continue;
            };
            let Some(fuel) = &mut reading.fuel else { continue };
            let kw = reading.kw.unwrap_or(0.0).clamp(0.0, genset.curve.max_kw());
            let litres_per_h = if controls[index].is_turning() { genset.litres_per_h(kw) } else { 0.0 };
            let watch = self.0.entry(module.name.clone()).or_default();
            watch.update(*fuel, litres_per_h * context.elapsed_s / 3600.0, context.elapsed_s);
            if watch.is_stuck {
                let unseen_litres = watch.burnt_litres.min(fuel.litres);
                fuel.litres -= unseen_litres;
                snapshot.fuel_litres = snapshot.fuel_litres.map(|litres| litres - unseen_litres);
            }
        }
    }

    /// What the stuck gauges show too much.
    pub fn unseen_litres(&self) -> f64 {
        self.0.values().filter(|watch| watch.is_stuck).map(|watch| watch.burnt_litres.min(watch.mean_litres)).sum()
    }

    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let detail = "its fuel gauge has not moved while it ran, so the level is reckoned; look into the tank, and check the gauge";
        self.0
            .iter()
            .filter(|(_, watch)| watch.is_stuck)
            .map(move |(name, _)| AlarmKind::FuelUnknown.about(name, detail))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The litres left of 300 when it is first taken for stuck, as they are burnt one by one.
    fn found_at(from_litres: u32, shown: impl Fn(f64) -> f64) -> Option<u32> {
        let mut watch = Watch::default();
        (0..from_litres).rev().find(|&litres| {
            watch.update(Fuel { litres: shown(litres.into()), capacity_litres: 300.0 }, 1.0, 300.0);
            watch.is_stuck
        })
    }

    #[test]
    fn a_stuck_gauge_is_found_before_the_tank_is_dry_and_a_coarse_one_is_not() {
        assert_eq!([300, 180, 60].map(|litres| found_at(litres, |_| litres.into())), [Some(193), Some(103), Some(17)]);
        assert_eq!(found_at(300, |litres| (litres / 30.0).ceil() * 30.0), None);
    }
}
