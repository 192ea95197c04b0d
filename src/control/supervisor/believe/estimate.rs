//! The best knowledge of the plant when readings go missing.

use super::{
    Alarm, AlarmKind, Layout, Snapshot,
    settings::{LostBattery, LostMeter, LostReadings, LostTank},
};
use crate::plant::{
    Plant, Setpoints,
    physics::{Levels, net_kg_per_h},
};

/// A value for everything, measured or not.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub load_kw: f64,
    pub solar_kw: f64,
    pub wind_kw: f64,
    pub battery_kw: f64,
    /// Whether load, solar and wind were all measured or followed from the balance; only then are they history.
    pub powers_are_known: bool,
    /// The net load as the battery feels it, where meters or units are missing and the battery's power is measured.
    pub implied_net_load_kw: Option<f64>,
    /// The BMS's last word on its limits, which stands while it is silent.
    pub charge_limit_kw: Option<f64>,
    pub discharge_limit_kw: Option<f64>,
    pub levels: Levels,
    /// Nothing may be expected of the battery.
    pub battery_is_lost: bool,
    pub may_fill_tank: bool,
    pub may_draw_tank: bool,
}

impl Estimate {
    pub fn net_load_kw(&self) -> f64 {
        self.implied_net_load_kw.unwrap_or(self.load_kw - self.solar_kw - self.wind_kw)
    }
}

#[derive(Clone, Debug)]
pub struct Estimator {
    pub last: Estimate,
    /// How long the battery's and the tank's level have been missing.
    missing_s: [f64; 2],
}

pub struct Evidence<'a> {
    pub snapshot: &'a Snapshot,
    /// What the dispatched units deliver, and whether all of that is measured.
    pub delivered: Setpoints,
    pub delivered_is_known: bool,
    pub elapsed_s: f64,
}

impl Estimator {
    /// Until they are read, the battery is taken to be at its configured initial level, and the tank too.
    pub fn new(plant: &Plant) -> Self {
        Self { last: Estimate { levels: Levels::initial(plant), ..Estimate::default() }, missing_s: [0.0; 2] }
    }

    pub fn update(
        &mut self,
        plant: &Plant,
        layout: &Layout,
        settings: &LostReadings,
        evidence: &Evidence,
        alarms: &mut Vec<Alarm>,
    ) -> Estimate {
        let Evidence { snapshot, delivered, elapsed_s, .. } = *evidence;
        // As supply to the site, these and the dispatched units sum to zero.
        let mut supplies = [snapshot.load_kw.map(|kw| -kw), snapshot.solar_kw, snapshot.wind_kw, snapshot.battery_kw];
        let may_balance = evidence.delivered_is_known
            && (settings.meter == LostMeter::Balance || !layout.has_load_meter && supplies[0].is_none());
        let rest_kw = -delivered.supply_kw() - supplies.iter().flatten().sum::<f64>();
        let is_solvable = may_balance && supplies.iter().flatten().count() == 3;
        for (name, supply) in
            ["load", "solar", "wind"].into_iter().zip(&mut supplies).filter(|(_, supply)| supply.is_none())
        {
            *supply = is_solvable.then_some(rest_kw);
            let detail = match (is_solvable, name) {
                (true, "load") if !layout.has_load_meter => continue,
                (true, _) => "worked out from the other powers",
                _ if snapshot.battery_kw.is_some() => "control goes by the battery's power, and no history is kept",
                (false, "load") => "the last value is kept",
                (false, _) => "taken as zero",
            };
            alarms.push(AlarmKind::ReadingLost.about(name, detail));
        }
        let load_kw = supplies[0].map_or(self.last.load_kw, |supply_kw| (-supply_kw).max(0.0));
        let [solar_kw, wind_kw] = [supplies[1], supplies[2]].map(|kw| kw.unwrap_or(0.0).max(0.0));
        let battery = &plant.battery;
        let balance_kw = load_kw - solar_kw - wind_kw - delivered.supply_kw();
        let battery_kw =
            snapshot.battery_kw.unwrap_or(balance_kw.clamp(-battery.max_charge_kw, battery.max_discharge_kw));

        let (hours, before) = (elapsed_s / 3600.0, self.last.levels);
        let tank_change_kg = hours * (net_kg_per_h(plant, &delivered) - plant.tank.offtake_kg_per_h);
        let levels = Levels {
            battery_kwh: snapshot.battery_soc.map_or(
                (before.battery_kwh - battery.drawn_kwh(battery_kw, hours)).clamp(0.0, battery.capacity_kwh),
                |soc| soc * battery.capacity_kwh,
            ),
            tank_kg: snapshot.tank_kg.unwrap_or((before.tank_kg + tank_change_kg).clamp(0.0, plant.tank.capacity_kg)),
        };
        for (missing_s, reading) in self.missing_s.iter_mut().zip([snapshot.battery_soc, snapshot.tank_kg]) {
            *missing_s = if reading.is_some() { 0.0 } else { *missing_s + elapsed_s };
        }
        let is_overdue =
            |store: usize, reading: Option<f64>, grace_s: f64| reading.is_none() && self.missing_s[store] >= grace_s;
        let battery_is_lost = is_overdue(0, snapshot.battery_soc, settings.battery_grace_seconds)
            && settings.battery == LostBattery::RunDiesel;
        let tank = if is_overdue(1, snapshot.tank_kg, settings.tank_grace_seconds) {
            settings.tank
        } else {
            LostTank::Estimate
        };
        if snapshot.battery_soc.is_none() {
            let detail = if battery_is_lost {
                "the diesel runs and the sources follow the load"
            } else {
                "reckoned from the power flows"
            };
            alarms.push(AlarmKind::ReadingLost.about("battery level", detail));
        }
        if snapshot.tank_kg.is_none() {
            let detail = match tank {
                LostTank::Estimate => "reckoned from the stacks' flows",
                LostTank::FuelCellOnly => "the electrolyzer is stopped",
                LostTank::StopStacks => "both stacks are stopped",
            };
            alarms.push(AlarmKind::ReadingLost.about("tank level", detail));
        }
        let powers_are_known = supplies[..3].iter().all(Option::is_some);
        let floor_kw =
            if settings.meter == LostMeter::Cautious { load_kw - solar_kw - wind_kw } else { f64::NEG_INFINITY };
        let implied_kw = snapshot.battery_kw.map(|battery_kw| (battery_kw + delivered.supply_kw()).max(floor_kw));
        self.last = Estimate {
            load_kw,
            solar_kw,
            wind_kw,
            battery_kw,
            powers_are_known,
            implied_net_load_kw: implied_kw.filter(|_| !powers_are_known || !evidence.delivered_is_known),
            charge_limit_kw: snapshot.charge_limit_kw.or(self.last.charge_limit_kw),
            discharge_limit_kw: snapshot.discharge_limit_kw.or(self.last.discharge_limit_kw),
            levels,
            battery_is_lost,
            may_fill_tank: tank == LostTank::Estimate,
            may_draw_tank: tank != LostTank::StopStacks,
        };
        self.last
    }
}
