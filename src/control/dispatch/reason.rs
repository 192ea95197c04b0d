//! A decision in an owner's words. The prices behind it are in the metrics.

use super::{Basis, Decision, Limit};
use crate::{
    planning::{prices::bought_per_kwh, values::flexible},
    plant::{Machine, Plant, Unit, UnitId},
};

/// One sentence for all the units that the site has.
pub fn summary(plant: &Plant, decision: &Decision) -> String {
    let running = plant.units_in(decision.setpoints.running());
    let mut parts: Vec<String> = running.map(|unit| for_unit(plant, decision, unit)).collect();
    if decision.setpoints.grid_kw > 0.0 {
        parts.push(format!("grid {}: the cheapest source at hand", power(decision.setpoints.grid_kw)));
    }
    if parts.is_empty() {
        parts.push(format!("all off: the battery takes a net load of {}", power(decision.expected_net_load_kw)));
    }
    match decision.basis {
        Basis::Fallback(why) => format!("fallback rule, because {why}; {}", parts.join("; ")),
        _ => parts.join("; "),
    }
}

pub fn power(kw: f64) -> String {
    format!("{kw:.*} kW", usize::from(kw.abs() < 9.95))
}

fn for_unit(plant: &Plant, decision: &Decision, unit: &Unit) -> String {
    sentence(unit, decision.setpoints.kw[unit.id], &why(plant, decision, unit))
}

/// As in "the battery is down to 22 %".
pub fn why(plant: &Plant, decision: &Decision, unit: &Unit) -> String {
    let kw = decision.setpoints.kw[unit.id];
    let grounds = Grounds { plant, decision };
    match (decision.limits[unit.id].filter(|&limit| grounds.is_the_cause(limit, unit)), decision.basis) {
        (Some(Limit::MinimumRun), _) if unit.min_run_minutes == 0.0 => {
            "islet avoids short runs and sudden stops".into()
        }
        (Some(limit), _) => by_limit(limit, unit.id, kw > 0.0).into(),
        _ if decision.is_provisional => "it stays as it is while the coming day is worked out".into(),
        _ if kw == 0.0 && unit.id.is_genset() && decision.setpoints.diesel_kw() > 0.0 => {
            "the running gensets suit the load better".into()
        }
        _ if unit.id.is_flexible() => by_its_store(plant, decision, unit),
        (_, Basis::Rule | Basis::Fallback(_)) => by_levels(plant, decision),
        (_, Basis::Paper) => by_reference(decision),
        _ => grounds.of(unit.id),
    }
}

pub fn sentence(unit: &Unit, kw: f64, why: &str) -> String {
    format!("{} {}: {why}", unit.label(), if kw > 0.0 { power(kw) } else { "off".into() })
}

fn by_limit(limit: Limit, id: UnitId, is_on: bool) -> &'static str {
    match limit {
        Limit::Unavailable => "it is not available",
        Limit::Resting => "it is in its minimum rest time",
        Limit::Tank if id == UnitId::ELECTROLYZER => "the tank is full",
        Limit::Tank if id.is_flexible() => "its store is full",
        Limit::Tank => "the tank is empty",
        Limit::MinimumRun => "it has not yet run for its minimum time",
        Limit::QuietHours => "it would run in quiet hours",
        Limit::NoStartLeft => "it has had all its starts for the day",
        Limit::Reserve => "the hydrogen that is left is the reserve for the lights",
        Limit::Exercise => "this is its exercise run",
        Limit::FullCharge => "the battery is due a full charge",
        Limit::Announced => "the battery is to be full for the cut or storm that was announced",
        Limit::GridIsBack => "the grid is back",
        Limit::StartCost if is_on => "stopping now would only mean another start soon",
        Limit::StartCost => "the battery manages for now, so a start can wait",
    }
}

fn by_its_store(plant: &Plant, decision: &Decision, load: &Unit) -> String {
    let Some(store) = &load.fills else { return String::new() };
    let (level_kwh, setpoints) = (decision.levels.flexible_kwh[load.id], &decision.setpoints);
    let (is_on, is_low) = (setpoints.kw[load.id] > 0.0, level_kwh < flexible::reserve_kwh(store));
    let why = if is_on && is_low {
        "that is low, so it runs on any power"
    } else if is_on && setpoints.diesel_kw() > 0.0 {
        "it loads the running genset"
    } else if is_on && setpoints.grid_kw > 0.0 {
        "the grid is cheap enough to fill it"
    } else if is_on {
        "it takes power that is spare, or likely to be"
    } else if is_low && bought_per_kwh(plant, decision.prices.fuel_per_litre) > decision.prices[load.store()] {
        "it goes short, because the power is worth more for the lights"
    } else {
        "it waits for cheaper power"
    };
    format!("its store is at {:.0} %; {why}", 100.0 * level_kwh / store.capacity_kwh)
}

fn by_levels(plant: &Plant, decision: &Decision) -> String {
    let battery = 100.0 * decision.levels.battery_kwh / plant.battery.capacity_kwh;
    let tank = if plant.tank.capacity_kg > 0.0 {
        format!(" and the tank at {:.0} %", 100.0 * decision.levels.tank_kg / plant.tank.capacity_kg)
    } else {
        String::new()
    };
    format!("it goes by fixed levels, and the battery is at {battery:.0} %{tank}")
}

fn by_reference(decision: &Decision) -> String {
    let ahead_kg = decision.reference_kg.map_or(0.0, |reference_kg| decision.levels.tank_kg - reference_kg);
    let side = if ahead_kg < 0.0 { "below" } else { "above" };
    format!(
        "net load was {} and the tank is {:.1} kg {side} its reference",
        power(decision.expected_net_load_kw),
        ahead_kg.abs()
    )
}

/// What can be seen at the site of why the prices came out as they did.
struct Grounds<'a> {
    plant: &'a Plant,
    decision: &'a Decision,
}

impl Grounds<'_> {
    /// A limit that only agrees with what would have been done anyway is no reason.
    fn is_the_cause(&self, limit: Limit, unit: &Unit) -> bool {
        match limit {
            Limit::Resting | Limit::QuietHours => self.decision.were_running.contains(unit.id) || self.is_wanted(unit),
            Limit::MinimumRun => !self.is_wanted(unit),
            _ => true,
        }
    }

    /// Whether the levels and the prices call for it.
    fn is_wanted(&self, unit: &Unit) -> bool {
        let net_kw = self.decision.expected_net_load_kw;
        let has_spare_power = -net_kw >= unit.min_kw() && net_kw < 0.0;
        if let Some(store) = &unit.fills {
            return has_spare_power || self.decision.levels.flexible_kwh[unit.id] < flexible::reserve_kwh(store);
        }
        if !unit.id.is_source() {
            return has_spare_power;
        }
        let cost_per_kwh = match unit.id {
            UnitId::FUEL_CELL => self.fuel_cell_cost_per_kwh().unwrap_or(0.0),
            _ => unit.running_cost_per_h(unit.max_kw()) / unit.max_kw(),
        };
        // With more than half a battery a run can wait, however dear the stored energy is.
        let battery = &self.plant.battery;
        let stored_energy_is_dearer = self.decision.levels.battery_kwh < battery.min_kwh() + battery.usable_kwh() / 2.0
            && self.decision.battery_worth_per_kwh.is_some_and(|worth| worth > cost_per_kwh);
        let battery_falls_short = self.battery_is_low() || net_kw > self.plant.battery.max_discharge_kw;
        // Another genset, or the grid, may already do the work.
        let others_kw = self.decision.setpoints.diesel_kw() + self.decision.setpoints.grid_kw;
        let is_covered = self.decision.setpoints.kw[unit.id] == 0.0 && others_kw >= net_kw;
        !is_covered && (battery_falls_short || stored_energy_is_dearer)
    }

    /// The fuel cell could run, and the price of hydrogen keeps it off.
    fn keeps_the_hydrogen(&self) -> bool {
        let could_run = matches!(self.decision.limits[UnitId::FUEL_CELL], None | Some(Limit::StartCost));
        could_run && self.decision.setpoints.fuel_cell_kw() == 0.0 && self.hydrogen_is_dearer()
    }

    fn of(&self, id: UnitId) -> String {
        let is_on = self.decision.setpoints.kw[id] > 0.0;
        match id.machine() {
            Machine::Diesel if is_on => self.genset_runs(),
            Machine::FuelCell if is_on => self.fuel_cell_runs(),
            Machine::FuelCell if self.is_buying() && self.hydrogen_is_dearer() => {
                "the hydrogen is kept for a time when it is needed more".into()
            }
            Machine::Electrolyzer if is_on && self.is_buying() => {
                "hydrogen is short enough to make it from bought power".into()
            }
            Machine::Electrolyzer if is_on => "it stores spare power as hydrogen".into(),
            Machine::Electrolyzer if self.decision.expected_net_load_kw < 0.0 => "the battery comes first".into(),
            Machine::Electrolyzer => "no power is spare".into(),
            _ => self.source_is_not_needed(),
        }
    }

    fn battery_percent(&self) -> String {
        format!("{:.0} %", 100.0 * self.decision.levels.battery_kwh / self.plant.battery.capacity_kwh)
    }

    fn battery_is_low(&self) -> bool {
        const LOW_SHARE: f64 = 0.15;
        self.decision.levels.battery_kwh - self.plant.battery.min_kwh() < LOW_SHARE * self.plant.battery.usable_kwh()
    }

    fn is_buying(&self) -> bool {
        self.decision.setpoints.diesel_kw() + self.decision.setpoints.grid_kw > 0.0
    }

    fn fuel_cell_cost_per_kwh(&self) -> Option<f64> {
        let price = self.decision.hydrogen_price_per_kg.unwrap_or(0.0);
        self.plant.fuel_cell().map(|stack| stack.cost_per_kwh + price * stack.curve.kg_per_kwh_range().0)
    }

    fn hydrogen_is_dearer(&self) -> bool {
        self.fuel_cell_cost_per_kwh().is_some_and(|cost| cost > self.plant.usual_cost_per_kwh())
    }

    fn genset_runs(&self) -> String {
        let (kw, net_kw) = (self.decision.setpoints.by_machine(), self.decision.expected_net_load_kw);
        let (battery, charges) = (self.battery_percent(), kw.diesel > net_kw + 0.1 * self.plant.scale_kw());
        let why = if net_kw > self.plant.battery.max_discharge_kw {
            "the load is more than the battery can give".into()
        } else if self.battery_is_low() {
            format!("the battery is down to {battery}")
        } else if kw.electrolyzer > 0.0 {
            "hydrogen is short, and it makes some with what the load leaves".into()
        } else if charges {
            format!("it charges the battery, now at {battery}, for the hours ahead")
        } else {
            format!("it carries the load, so that the battery's {battery} lasts through the hours ahead")
        };
        let keeps_hydrogen = kw.electrolyzer == 0.0 && self.keeps_the_hydrogen();
        if keeps_hydrogen { format!("{why}, and the hydrogen is kept for later") } else { why }
    }

    fn fuel_cell_runs(&self) -> String {
        let scarce_per_kwh = bought_per_kwh(self.plant, self.decision.prices.fuel_per_litre);
        let why = if !self.hydrogen_is_dearer() {
            "there is hydrogen to spare, and it saves buying power"
        } else if self.fuel_cell_cost_per_kwh().is_some_and(|cost| cost < scarce_per_kwh) {
            "it saves fuel, which must last until the delivery"
        } else if self.decision.gensets_have_room {
            "it spares the genset a start or a heavier load"
        } else {
            "the other sources cannot carry the load and keep the battery's reserve"
        };
        why.into()
    }

    fn source_is_not_needed(&self) -> String {
        let (setpoints, battery) = (&self.decision.setpoints, self.battery_percent());
        if self.decision.expected_net_load_kw <= 0.0 {
            "renewables cover the load".into()
        } else if setpoints.grid_kw > 0.0 {
            "the grid is cheaper".into()
        } else if setpoints.diesel_kw() > 0.0 {
            "the genset carries the load".into()
        } else if setpoints.fuel_cell_kw() > 0.0 {
            format!("the fuel cell and the battery, at {battery}, carry the load")
        } else {
            format!("the battery, at {battery}, carries the load")
        }
    }
}
