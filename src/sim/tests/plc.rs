//! What a site would have without islet: thresholds and timers, on the same readings and through the same drivers.

use crate::{
    control::supervisor::{Commands, Contact, RunState, Snapshot, UnitCommand},
    plant::Plant,
};

/// The genset starts this far above the least level, and charges through the band.
const MARGIN_SOC: f64 = 0.1;
const BAND_SOC: f64 = 0.5;
/// Sources run for this long after the battery was near its limit, and load stays shed for the second.
const STRAINED_S: f64 = 900.0;
const SHED_S: f64 = 120.0;

#[derive(Default)]
pub struct Plc {
    /// Whatever put the lights out is not asked of the battery again.
    empty_at_soc: f64,
    was_dark: bool,
    is_charging: bool,
    is_electrolyzing: bool,
    strained_until_s: f64,
    shed_until_s: f64,
    asked_s: Option<f64>,
    free_s: f64,
    failures: i32,
}

impl Plc {
    /// For the tests' site: meters of load, sun, wind and battery, then a genset, a fuel cell and two electrolyzers.
    pub fn poll(&mut self, plant: &Plant, seen: &Snapshot, now_s: f64) -> Commands {
        let kw = |meter: usize| seen.meters[meter].kw.unwrap_or(0.0);
        let (battery, battery_kw, net_load_kw) = (&seen.batteries[0], kw(3), kw(0) - kw(1) - kw(2));
        let (soc, limit_kw) = (battery.soc.unwrap_or(0.0), battery.discharge_limit_kw.unwrap_or(0.0));
        let is_dark = seen.meters[0].kw.is_some_and(|kw| kw.abs() < 0.1) && now_s >= self.shed_until_s;
        if is_dark && !self.was_dark && soc < 0.5 {
            self.empty_at_soc = self.empty_at_soc.max(soc);
        }
        self.was_dark = is_dark;
        let least_soc = self.empty_at_soc.max(plant.battery.min_soc);
        let is_running_out = battery.soc.is_some() && soc <= least_soc && battery_kw > 0.0;
        let is_urgent = is_dark || is_running_out || battery_kw > limit_kw && battery.soc.is_some();
        if is_urgent {
            self.shed_until_s = now_s + SHED_S;
        }
        if is_urgent || net_load_kw > 0.85 * limit_kw {
            self.strained_until_s = now_s + STRAINED_S;
        }
        self.is_charging =
            soc < least_soc + MARGIN_SOC + if self.is_charging { BAND_SOC.min(0.8 - least_soc) } else { 0.0 };
        let is_wanted = self.is_charging || now_s < self.strained_until_s;
        let room_kw = net_load_kw + battery.charge_limit_kw.unwrap_or(0.0);
        let tank_kg = seen.tank_kg.unwrap_or(0.0);
        let uses_hydrogen = is_wanted && tank_kg > plant.tank.min_kg() + 1.0;
        self.is_electrolyzing = !is_wanted
            && net_load_kw < 0.0
            && soc > if self.is_electrolyzing { 0.7 } else { 0.9 }
            && tank_kg < plant.tank.max_kg() - 1.0;
        // It asks anew at every poll, whatever has become of its last request.
        let command = |run: bool, kw: f64| {
            let contact = Contact::for_a_test(run, now_s as u32);
            Some(UnitCommand {
                contact,
                kw: if run { kw } else { 0.0 },
                rated_kw: 0.0,
                is_on_load: true,
                is_overrunning: false,
            })
        };
        let electrolyzer = command(self.is_electrolyzing, (-net_load_kw / 2.0).clamp(8.0, 20.0));
        Commands {
            modules: vec![
                command(self.runs_the_genset(seen, is_wanted, now_s), room_kw.clamp(12.0, 45.0)),
                command(uses_hydrogen, (room_kw - 45.0).clamp(4.0, 40.0)),
                electrolyzer,
                electrolyzer,
            ],
            battery_kw: 0.0,
            grid_kw: if is_wanted || soc < 0.5 { room_kw.clamp(0.0, plant.max_import_kw()) } else { 0.0 },
            renewable_limit: 1.0,
            shed_stages: if now_s < self.shed_until_s { 3 } else { 0 },
        }
    }

    /// A start that fails is tried again after a pause that doubles.
    fn runs_the_genset(&mut self, seen: &Snapshot, is_wanted: bool, now_s: f64) -> bool {
        let is_running = seen.modules[0].is_some_and(|genset| genset.state == RunState::Running);
        if let Some(asked_s) = self.asked_s {
            if is_running {
                self.failures = 0;
            } else if now_s - asked_s > 120.0 {
                (self.asked_s, self.free_s) = (None, now_s + (30.0 * 2f64.powi(self.failures)).min(1800.0));
                self.failures += 1;
            }
            self.asked_s.take_if(|_| !is_wanted && now_s - asked_s > 1800.0);
        } else if is_wanted && now_s >= self.free_s {
            self.asked_s = Some(now_s);
        }
        self.asked_s.is_some()
    }
}
