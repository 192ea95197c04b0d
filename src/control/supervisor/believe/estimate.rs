//! The best knowledge of the plant when readings go missing or are distrusted.

use super::{
    Measured,
    audit::{Difference, Trust},
    gauge::{Belief, Gauge, Inflow},
};
use crate::{
    control::supervisor::{
        Alarm, AlarmKind, Context,
        sequence::UnitsSeen,
        settings::{LostBattery, LostMeter, LostTank},
    },
    math::{lerp, share_of},
    plant::{
        Plant, UnitId,
        physics::{Levels, net_kg_per_h},
    },
};

/// What a level may wander by itself in some hours. A tank's follows its temperature.
const BATTERY_SLACK: f64 = 0.04;
const TANK_SLACK: f64 = 0.15;
/// A BMS counts no current below this share of the rating, and a meter's offset would pass for one.
const UNCOUNTED_SHARE: f64 = 0.02;
/// The fuel gauge is averaged over this time.
const FUEL_GAUGE_S: f64 = 600.0;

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
    /// Losses and meter errors: what the battery carries beyond what the other meters show.
    pub unmetered_kw: f64,
    pub difference: Option<Difference>,
    /// The BMS's last word on its limits, which stands while it is silent.
    pub charge_limit_kw: Option<f64>,
    pub discharge_limit_kw: Option<f64>,
    pub levels: Levels,
    /// False while the battery's level is only reckoned.
    pub battery_level_is_read: bool,
    pub tank_level_is_read: bool,
    /// Nothing may be expected of the battery.
    pub battery_is_lost: bool,
    may_fill_tank: bool,
    may_draw_tank: bool,
}

impl Estimate {
    pub fn net_load_kw(&self) -> f64 {
        self.implied_net_load_kw.unwrap_or(self.load_kw - self.solar_kw - self.wind_kw + self.unmetered_kw)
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
    pub battery_gauge: Gauge,
    pub tank_gauge: Gauge,
}

impl Estimator {
    /// Until they are read, the battery is taken to be at its configured initial level, and the tank too.
    pub fn new(plant: &Plant) -> Self {
        let last = Estimate { levels: Levels { fuel_litres: None, ..Levels::initial(plant) }, ..Estimate::default() };
        Self {
            last,
            battery_missing_s: 0.0,
            tank_missing_s: 0.0,
            battery_gauge: Gauge::new(BATTERY_SLACK),
            tank_gauge: Gauge::new(TANK_SLACK),
        }
    }

    pub(super) fn update(
        &mut self,
        context: &Context,
        measured: &Measured,
        units: &UnitsSeen,
        trust: Trust,
        alarms: &mut Vec<Alarm>,
    ) -> Estimate {
        self.update_powers(context, measured, units, alarms);
        self.apply_trust(trust, measured, units);
        self.update_battery(context, measured, alarms);
        self.update_tank(context, measured, units, alarms);
        self.update_fuel(context, measured, units, alarms);
        self.last
    }

    fn update_powers(&mut self, context: &Context, measured: &Measured, units: &UnitsSeen, alarms: &mut Vec<Alarm>) {
        let (policy, supply_kw) = (context.settings.lost_readings.meter, units.delivered.supply_kw());
        // As supply to the site, the meters, the battery and the dispatched units sum to zero.
        let meters =
            [("load", measured.load_kw.map(|kw| -kw)), ("solar", measured.solar_kw), ("wind", measured.wind_kw)];
        let missing = meters.iter().filter(|(_, kw)| kw.is_none()).count();
        let load_is_never_metered = !context.layout.has_load_meter();
        let is_solvable = missing == 1
            && measured.battery_kw.is_some()
            && units.delivered_is_known
            && (policy == LostMeter::Balance || load_is_never_metered);
        let rest_kw =
            -supply_kw - measured.battery_kw.unwrap_or(0.0) - meters.iter().filter_map(|(_, kw)| *kw).sum::<f64>();
        for (name, _) in meters.into_iter().filter(|(_, kw)| kw.is_none()) {
            let detail = match (is_solvable, name) {
                (true, "load") if load_is_never_metered => continue,
                (true, _) => "worked out from the other powers",
                _ if measured.battery_kw.is_some() => "control goes by the battery's power, and no history is kept",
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
        estimate.battery_kw = measured.battery_kw.unwrap_or(balancing_kw);
        estimate.implied_net_load_kw = None;
        if !estimate.powers_are_known || !units.delivered_is_known {
            let floor_kw = if policy == LostMeter::Cautious { metered_net_kw } else { f64::NEG_INFINITY };
            estimate.implied_net_load_kw = measured.battery_kw.map(|battery_kw| (battery_kw + supply_kw).max(floor_kw));
        }
    }

    /// Where it is not known which meter lies, the greater load is provided for.
    fn apply_trust(&mut self, trust: Trust, measured: &Measured, units: &UnitsSeen) {
        let (estimate, supply_kw) = (&mut self.last, units.delivered.supply_kw());
        (estimate.unmetered_kw, estimate.difference) = (trust.unmetered_kw, trust.difference);
        estimate.powers_are_known &= !trust.is_doubtful;
        if trust.is_in_dispute
            && measured.load_kw.is_some()
            && let Some(battery_kw) = measured.battery_kw
        {
            let net_load_kw = estimate.net_load_kw().max(battery_kw + supply_kw);
            (estimate.implied_net_load_kw, estimate.battery_kw) = (Some(net_load_kw), net_load_kw - supply_kw);
        }
    }

    fn update_battery(&mut self, context: &Context, measured: &Measured, alarms: &mut Vec<Alarm>) {
        let (estimate, battery, settings) = (&mut self.last, &context.plant.battery, &context.settings.lost_readings);
        estimate.charge_limit_kw = measured.charge_limit_kw.or(estimate.charge_limit_kw);
        estimate.discharge_limit_kw = measured.discharge_limit_kw.or(estimate.discharge_limit_kw);
        let drawn_kwh = battery.drawn_kwh(estimate.battery_kw, context.elapsed_s / 3600.0);
        let reckoned_kwh = (estimate.levels.battery_kwh - drawn_kwh).clamp(0.0, battery.capacity_kwh);
        let is_counted = estimate.battery_kw.abs() > UNCOUNTED_SHARE * battery.max_discharge_kw;
        let inflow = Inflow {
            share: if is_counted { -drawn_kwh / battery.capacity_kwh } else { 0.0 },
            elapsed_s: context.elapsed_s,
            is_sure: measured.battery_kw == Some(estimate.battery_kw),
        };
        let belief = judge(&mut self.battery_gauge, measured.battery_soc, inflow, context);
        let was_read = std::mem::replace(&mut estimate.battery_level_is_read, belief == Some(Belief::Believed));
        estimate.levels.battery_kwh = match (belief, measured.battery_soc) {
            (Some(Belief::Believed), Some(soc)) if was_read => {
                between_percents(soc, reckoned_kwh / battery.capacity_kwh) * battery.capacity_kwh
            }
            (Some(Belief::Believed), Some(soc)) | (Some(Belief::Frozen(soc)), _) => soc * battery.capacity_kwh,
            _ => reckoned_kwh,
        };
        if matches!(belief, Some(Belief::Believed | Belief::Doubted)) {
            (self.battery_missing_s, estimate.battery_is_lost) = (0.0, false);
            return;
        }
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

    /// The level falls by what the gensets burn, and is drawn toward the gauge, which sloshes.
    fn update_fuel(&mut self, context: &Context, measured: &Measured, units: &UnitsSeen, alarms: &mut Vec<Alarm>) {
        let (plant, level) = (context.plant, &mut self.last.levels.fuel_litres);
        if plant.ration.is_none() {
            *level = None;
            return;
        }
        let turning = plant.units_in(units.turning.gensets());
        let burnt_per_h: f64 = turning.map(|genset| genset.litres_per_h(units.delivered.kw[genset.id])).sum();
        let reckoned = level.map(|litres| (litres - burnt_per_h * context.elapsed_s / 3600.0).max(0.0));
        *level = match (reckoned, measured.fuel_litres) {
            (Some(reckoned), Some(read)) => Some(lerp(reckoned, read, (context.elapsed_s / FUEL_GAUGE_S).min(1.0))),
            (reckoned, read) => reckoned.or(read),
        };
        if measured.fuel_litres.is_none() {
            let detail =
                if level.is_some() { "reckoned from what the gensets burn" } else { "fuel is not rationed without it" };
            alarms.push(AlarmKind::ReadingLost.about("fuel level", detail));
        }
    }

    fn update_tank(&mut self, context: &Context, measured: &Measured, units: &UnitsSeen, alarms: &mut Vec<Alarm>) {
        let (estimate, plant, settings) = (&mut self.last, context.plant, &context.settings.lost_readings);
        let made_kg = net_kg_per_h(plant, &units.at_work) * context.elapsed_s / 3600.0;
        let (capacity_kg, taken_kg) =
            (plant.tank.capacity_kg, plant.tank.offtake_kg_per_h * context.elapsed_s / 3600.0);
        // An offtake is only a mean, so with one the flow is not known.
        let is_sure = plant.tank.offtake_kg_per_h == 0.0;
        let share = if is_sure { share_of(made_kg, capacity_kg) } else { 0.0 };
        let level = measured.tank_kg.map(|kg| share_of(kg, capacity_kg));
        self.tank_gauge.may_be_swapped = plant.tank.delivery_days.is_some();
        let belief =
            judge(&mut self.tank_gauge, level, Inflow { share, elapsed_s: context.elapsed_s, is_sure }, context);
        estimate.tank_level_is_read = matches!(belief, Some(Belief::Believed | Belief::Doubted));
        estimate.levels.tank_kg = match (belief, measured.tank_kg) {
            (Some(Belief::Believed), Some(kg)) => kg,
            (Some(Belief::Frozen(share)), _) => share * capacity_kg,
            _ => (estimate.levels.tank_kg + made_kg - taken_kg).clamp(0.0, capacity_kg),
        };
        if estimate.tank_level_is_read {
            self.tank_missing_s = 0.0;
            // A tank that may be fuller than is believed is not filled.
            (estimate.may_fill_tank, estimate.may_draw_tank) = (belief == Some(Belief::Believed), true);
            return;
        }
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

fn judge(gauge: &mut Gauge, reading: Option<f64>, inflow: Inflow, context: &Context) -> Option<Belief> {
    if reading.is_none() {
        gauge.skip(inflow);
    }
    Some(gauge.judge(reading?, inflow, context.settings.guard.hold_seconds))
}

/// A level in whole percent leaves room for the reckoned one, which moves smoothly.
fn between_percents(soc: f64, reckoned_soc: f64) -> f64 {
    const HALF_PERCENT: f64 = 0.005;
    let is_whole_percent = (100.0 * soc - (100.0 * soc).round()).abs() < 1e-6;
    let is_near = (reckoned_soc - soc).abs() < 4.0 * HALF_PERCENT;
    if is_whole_percent && is_near { reckoned_soc.clamp(soc - HALF_PERCENT, soc + HALF_PERCENT) } else { soc }
}
