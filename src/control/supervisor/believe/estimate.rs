//! The best knowledge of the plant when readings go missing.

use crate::{
    control::supervisor::{
        Alarm, AlarmKind, Context, Snapshot,
        sequence::UnitsSeen,
        settings::{LostBattery, LostMeter, LostTank},
    },
    plant::{
        Plant, UnitId,
        physics::{Levels, net_kg_per_h},
    },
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
    may_fill_tank: bool,
    may_draw_tank: bool,
}

impl Estimate {
    pub fn net_load_kw(&self) -> f64 {
        self.implied_net_load_kw.unwrap_or(self.load_kw - self.solar_kw - self.wind_kw)
    }

    pub fn may_use_tank(&self, stack: UnitId) -> bool {
        if stack == UnitId::ELECTROLYZER { self.may_fill_tank } else { self.may_draw_tank }
    }
}

#[derive(Clone, Debug)]
pub struct Estimator {
    pub last: Estimate,
    battery_missing_s: f64,
    tank_missing_s: f64,
}

impl Estimator {
    /// Until they are read, the battery is taken to be at its configured initial level, and the tank too.
    pub fn new(plant: &Plant) -> Self {
        let last = Estimate { levels: Levels::initial(plant), ..Estimate::default() };
        Self { last, battery_missing_s: 0.0, tank_missing_s: 0.0 }
    }

    pub(super) fn update(
        &mut self,
        context: &Context,
        snapshot: &Snapshot,
        units: &UnitsSeen,
        alarms: &mut Vec<Alarm>,
    ) -> Estimate {
        self.update_powers(context, snapshot, units, alarms);
        self.update_battery(context, snapshot, alarms);
        self.update_tank(context, snapshot, units, alarms);
        self.last
    }

    fn update_powers(&mut self, context: &Context, snapshot: &Snapshot, units: &UnitsSeen, alarms: &mut Vec<Alarm>) {
        let (policy, supply_kw) = (context.settings.lost_readings.meter, units.delivered.supply_kw());
        // As supply to the site, the meters, the battery and the dispatched units sum to zero.
        let meters =
            [("load", snapshot.load_kw.map(|kw| -kw)), ("solar", snapshot.solar_kw), ("wind", snapshot.wind_kw)];
        let missing = meters.iter().filter(|(_, kw)| kw.is_none()).count();
        let load_is_never_metered = !context.layout.has_load_meter;
        let is_solvable = missing == 1
            && snapshot.battery_kw.is_some()
            && units.delivered_is_known
            && (policy == LostMeter::Balance || load_is_never_metered);
        let rest_kw =
            -supply_kw - snapshot.battery_kw.unwrap_or(0.0) - meters.iter().filter_map(|(_, kw)| *kw).sum::<f64>();
        for (name, _) in meters.into_iter().filter(|(_, kw)| kw.is_none()) {
            let detail = match (is_solvable, name) {
                (true, "load") if load_is_never_metered => continue,
                (true, _) => "worked out from the other powers",
                _ if snapshot.battery_kw.is_some() => "control goes by the battery's power, and no history is kept",
                (false, "load") => "the last value is kept",
                (false, _) => "taken as zero",
            };
            alarms.push(AlarmKind::ReadingLost.about(name, detail));
        }
        let [load_kw, solar_kw, wind_kw] = meters.map(|(_, kw)| kw.or(is_solvable.then_some(rest_kw)));
        let (estimate, battery) = (&mut self.last, &context.plant.battery);
        estimate.load_kw = load_kw.map_or(estimate.load_kw, |supply_kw| (-supply_kw).max(0.0));
        estimate.solar_kw = solar_kw.unwrap_or(0.0).max(0.0);
        estimate.wind_kw = wind_kw.unwrap_or(0.0).max(0.0);
        estimate.powers_are_known = missing == 0 || is_solvable;

        let metered_net_kw = estimate.load_kw - estimate.solar_kw - estimate.wind_kw;
        let balancing_kw = (metered_net_kw - supply_kw).clamp(-battery.max_charge_kw, battery.max_discharge_kw);
        estimate.battery_kw = snapshot.battery_kw.unwrap_or(balancing_kw);
        estimate.implied_net_load_kw = None;
        if !estimate.powers_are_known || !units.delivered_is_known {
            let floor_kw = if policy == LostMeter::Cautious { metered_net_kw } else { f64::NEG_INFINITY };
            estimate.implied_net_load_kw = snapshot.battery_kw.map(|battery_kw| (battery_kw + supply_kw).max(floor_kw));
        }
    }

    fn update_battery(&mut self, context: &Context, snapshot: &Snapshot, alarms: &mut Vec<Alarm>) {
        let (estimate, battery, settings) = (&mut self.last, &context.plant.battery, &context.settings.lost_readings);
        estimate.charge_limit_kw = snapshot.charge_limit_kw.or(estimate.charge_limit_kw);
        estimate.discharge_limit_kw = snapshot.discharge_limit_kw.or(estimate.discharge_limit_kw);
        if let Some(soc) = snapshot.battery_soc {
            estimate.levels.battery_kwh = soc * battery.capacity_kwh;
            (self.battery_missing_s, estimate.battery_is_lost) = (0.0, false);
            return;
        }
        let drawn_kwh = battery.drawn_kwh(estimate.battery_kw, context.elapsed_s / 3600.0);
        estimate.levels.battery_kwh = (estimate.levels.battery_kwh - drawn_kwh).clamp(0.0, battery.capacity_kwh);
        self.battery_missing_s += context.elapsed_s;
        estimate.battery_is_lost =
            self.battery_missing_s >= settings.battery_grace_seconds && settings.battery == LostBattery::RunDiesel;
        let detail = if estimate.battery_is_lost {
            "the diesel runs and the sources follow the load"
        } else {
            "reckoned from the power flows"
        };
        alarms.push(AlarmKind::ReadingLost.about("battery level", detail));
    }

    fn update_tank(&mut self, context: &Context, snapshot: &Snapshot, units: &UnitsSeen, alarms: &mut Vec<Alarm>) {
        let (estimate, plant, settings) = (&mut self.last, context.plant, &context.settings.lost_readings);
        if let Some(kg) = snapshot.tank_kg {
            (estimate.levels.tank_kg, self.tank_missing_s) = (kg, 0.0);
            (estimate.may_fill_tank, estimate.may_draw_tank) = (true, true);
            return;
        }
        let kg_per_h = net_kg_per_h(plant, &units.delivered) - plant.tank.offtake_kg_per_h;
        estimate.levels.tank_kg =
            (estimate.levels.tank_kg + kg_per_h * context.elapsed_s / 3600.0).clamp(0.0, plant.tank.capacity_kg);
        self.tank_missing_s += context.elapsed_s;
        let policy =
            if self.tank_missing_s >= settings.tank_grace_seconds { settings.tank } else { LostTank::Estimate };
        (estimate.may_fill_tank, estimate.may_draw_tank) =
            (policy == LostTank::Estimate, policy != LostTank::StopStacks);
        let detail = match policy {
            LostTank::Estimate => "reckoned from the stacks' flows",
            LostTank::FuelCellOnly => "the electrolyzer is stopped",
            LostTank::StopStacks => "both stacks are stopped",
        };
        alarms.push(AlarmKind::ReadingLost.about("tank level", detail));
    }
}
