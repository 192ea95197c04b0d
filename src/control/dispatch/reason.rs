//! A decision in an operator's words.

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

/// As in "diesel 38 kW: hydrogen is worth $21/kg now, more than the fuel it would save".
pub fn for_unit(plant: &Plant, decision: &Decision, unit: &Unit) -> String {
    let kw = decision.setpoints.kw[unit.id];
    let why = match (decision.limits[unit.id], decision.basis) {
        (Some(limit), _) => by_limit(limit, unit.id, kw > 0.0).into(),
        _ if decision.is_provisional => "it stays as it is while the coming day is worked out".into(),
        _ if kw == 0.0 && unit.id.is_genset() && decision.setpoints.diesel_kw() > 0.0 => {
            "the running gensets suit the load better".into()
        }
        _ if unit.id.is_flexible() => by_its_store(plant, decision, unit),
        (_, Basis::Rule | Basis::Fallback(_)) => by_levels(plant, decision),
        (_, Basis::Paper) => by_reference(decision),
        _ => by_prices(plant, decision, unit.id.machine()),
    };
    sentence(unit, kw, &why)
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
        Limit::MinimumRun => "its minimum run time or its ramp keeps it on",
        Limit::QuietHours => "it would run in quiet hours",
        Limit::Exercise => "this is its exercise run",
        Limit::FullCharge => "the battery is due a full charge",
        Limit::Announced => "the battery is to be full for the cut or storm that was announced",
        Limit::GridIsBack => "the grid is back",
        Limit::StartCost if is_on => "stopping would not yet repay the next start",
        Limit::StartCost => "running would not yet repay a start",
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
        format!(", tank {:.0} %", 100.0 * decision.levels.tank_kg / plant.tank.capacity_kg)
    } else {
        String::new()
    };
    format!("by the thresholds, with net load {}, battery {battery:.0} %{tank}", power(decision.expected_net_load_kw))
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

fn by_prices(plant: &Plant, decision: &Decision, machine: Machine) -> String {
    let (kw, net_kw, currency) = (decision.setpoints.by_machine(), decision.expected_net_load_kw, &plant.site.currency);
    let price = decision.hydrogen_price_per_kg.unwrap_or(0.0);
    let hydrogen = format!("hydrogen is worth {currency}{price:.*}/kg now", if price < 10.0 { 2 } else { 0 });
    let battery = format!("stored energy is worth {currency}{:.2}/kWh", decision.battery_worth_per_kwh.unwrap_or(0.0));
    let fuel_cell_cost = plant.fuel_cell().map(|stack| stack.cost_per_kwh + price * stack.curve.kg_per_kwh_range().0);
    let hydrogen_is_dearer = fuel_cell_cost.is_some_and(|cost| cost > plant.usual_cost_per_kwh());
    let fuel_is_scarce =
        fuel_cell_cost.is_some_and(|cost| cost < bought_per_kwh(plant, decision.prices.fuel_per_litre));
    let buys = kw.diesel + decision.setpoints.grid_kw > 0.0;
    match (machine, kw[machine] > 0.0) {
        (Machine::Diesel, true) if kw.electrolyzer > 0.0 => {
            format!("{hydrogen}, enough to make it with what the load leaves")
        }
        (Machine::Diesel, true) if kw.diesel > net_kw + 0.1 * plant.scale_kw() => {
            format!("it also charges the battery, where {battery}")
        }
        (Machine::Diesel | Machine::FuelCell, _) if kw.fuel_cell == 0.0 && kw.diesel > 0.0 && hydrogen_is_dearer => {
            format!("{hydrogen}, more than the fuel it would save")
        }
        (Machine::Diesel, true) => format!("net load is {} and {battery}", power(net_kw)),
        (Machine::Electrolyzer, true) if buys => format!("{hydrogen}, more than the power it takes"),
        (Machine::Electrolyzer, true) => format!("it stores spare renewable power; {hydrogen}"),
        (Machine::FuelCell, true) if hydrogen_is_dearer && fuel_is_scarce => {
            "it saves fuel, which must last until the delivery".into()
        }
        (Machine::FuelCell, true) if hydrogen_is_dearer && decision.gensets_have_room => {
            format!("{hydrogen}; it spares the diesel a start or a heavier load")
        }
        (Machine::FuelCell, true) if hydrogen_is_dearer => {
            format!("cheaper sources cannot meet a net load of {} and keep the battery's reserve", power(net_kw))
        }
        (Machine::FuelCell, true) => format!("{hydrogen}, less than the fuel it saves"),
        (Machine::Electrolyzer, false) => format!("no power is spare at its price; {hydrogen}"),
        (Machine::FlexibleLoad, _) => battery,
        (_, false) if net_kw <= 0.0 => "renewables cover the load".into(),
        (_, false) => format!("cheaper sources cover the load; {battery}"),
    }
}
