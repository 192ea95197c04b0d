//! The fuel in a tank without a gauge, and the alarms for fuel that is running out.

use crate::{
    control::{
        dispatch::Rationing,
        supervisor::{Alarm, AlarmKind, Fuel, Refill},
    },
    plant::Plant,
    series::calendar::format_local,
};

use anyhow::{Context, Result, ensure};

const ALL_TANKS: &str = "fuel";

/// `litres` are what the tank now holds; nothing if it is full.
pub fn refill(plant: &Plant, litres: Option<f64>, burnt_litres: f64) -> Result<Refill> {
    let size = plant
        .site
        .fuel_tank_litres
        .context("this is for a tank without a gauge; give its size as site.fuel_tank_litres")?;
    let litres = litres.unwrap_or(size);
    ensure!((0.0..=size).contains(&litres), "the tank holds from 0 to {size} litres, not {litres}");
    Ok(Refill { litres, burnt_litres })
}

/// By the fuel curves, since the last refill. It is shown and warned of, but no machine is held back on its word.
pub fn reckoned(plant: &Plant, refill: Option<Refill>, burnt_litres: f64) -> Option<Fuel> {
    let (capacity_litres, refill) = (plant.site.fuel_tank_litres?, refill?);
    Some(Fuel {
        litres: (refill.litres - (burnt_litres - refill.burnt_litres)).clamp(0.0, capacity_litres),
        capacity_litres,
    })
}

/// One for all tanks together, or else one for each tank that the sum hides.
pub fn alarms<'a>(
    all: Option<Fuel>,
    tanks: impl Iterator<Item = (&'a str, Option<Fuel>)>,
    standing: &[Alarm],
) -> Vec<Alarm> {
    let is_low = |subject: &str, fuel: Option<Fuel>| {
        let stands = standing.iter().any(|alarm| alarm.kind == AlarmKind::FuelLow && alarm.subject == subject);
        fuel.is_some_and(|fuel| fuel.is_low(stands))
    };
    if is_low(ALL_TANKS, all) {
        return vec![AlarmKind::FuelLow.about(ALL_TANKS, "the tanks are down to their last tenth")];
    }
    let detail = "its tank is down to its last tenth, so another genset runs first if one can";
    tanks.filter(|&(name, fuel)| is_low(name, fuel)).map(|(name, _)| AlarmKind::FuelLow.about(name, detail)).collect()
}

/// For rationed fuel that may not last, or whose delivery has not come.
pub fn ration_alarm(plant: &Plant, rationing: &Rationing) -> Option<Alarm> {
    let date = |time_s: i64| format_local(time_s, &plant.zone).chars().take(10).collect::<String>();
    let due = date(rationing.due_s);
    let detail = match rationing.runs_out_s {
        _ if rationing.is_overdue => {
            format!("the delivery of {due} has not been seen; if it has a new date, set fuel.next_delivery")
        }
        _ if !rationing.is_short => return None,
        Some(time_s) => format!(
            "it is likely to run out about {}, before the delivery of {due}; use less power, or get fuel sooner",
            date(time_s)
        ),
        None => format!("it may well not last until the delivery of {due}; use less power, or get fuel sooner"),
    };
    Some(AlarmKind::FuelShort.about(ALL_TANKS, detail))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tank(litres: f64) -> Option<Fuel> {
        Some(Fuel { litres, capacity_litres: 1000.0 })
    }

    #[test]
    fn it_stands_from_the_last_tenth_until_a_refill() {
        let mut standing = Vec::new();
        for (litres, count) in [(120.0, 0), (99.0, 1), (120.0, 1), (160.0, 0)] {
            standing = alarms(tank(litres), [("diesel", tank(litres))].into_iter(), &standing);
            assert_eq!(standing.len(), count, "{litres}");
        }
    }

    #[test]
    fn a_full_tank_does_not_hide_a_dry_one() {
        let raised = alarms(tank(470.0), [("east", tank(40.0)), ("west", tank(900.0))].into_iter(), &[]);
        assert_eq!(raised.iter().map(|alarm| alarm.subject.as_str()).collect::<Vec<_>>(), ["east"]);
    }
}
