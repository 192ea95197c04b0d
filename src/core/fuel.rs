//! The fuel in a tank without a gauge, how long fuel will last, and the alarms for fuel that is running out.

use super::Core;
use crate::{
    control::{
        appraisal::OUTLOOK_DAYS,
        dispatch::Rationing,
        supervisor::{Alarm, AlarmKind, Fuel, Refill},
    },
    devices::site::Readings,
    math::round_to,
    plant::{Plant, Site},
    series::calendar::{DAY_S, format_local},
    telemetry::status::Advice,
    text::duration,
};
use anyhow::{Context, Result, ensure};

const ALL_TANKS: &str = "fuel";
/// A tank that lasts less long than a delivery takes is always due. No one is asked to order while it is this full.
const TOO_FULL_TO_ORDER_SHARE: f64 = 0.75;
/// Once it is time to order, a quieter day does not take that back.
const ORDER_STANDS_WITHIN_S: i64 = 7 * DAY_S;
/// A gauge may give nothing for a while after its panel has woken.
const GAUGE_PATIENCE_S: f64 = 900.0;

/// How long the fuel will last. Each figure is the worse of what the season and the last three days say.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Endurance {
    /// Up to the days of the outlook.
    pub days_left: Option<f64>,
    /// Nothing for fuel that is rationed, or that lasts beyond those days.
    pub order_by_s: Option<i64>,
}

impl Endurance {
    fn of(plant: &Plant, fuel: Fuel, advice: &Advice, litres_per_day: Option<f64>, now_s: i64) -> Self {
        let days_of = |litres: f64| litres_per_day.map(|per_day| litres.max(0.0) / per_day.max(f64::MIN_POSITIVE));
        let days_left = [advice.fuel_days(now_s, fuel.litres), days_of(fuel.litres)].into_iter().flatten();
        let usable_litres = fuel.litres - Fuel::RESERVE_SHARE * fuel.capacity_litres;
        let lately_low_s = days_of(usable_litres)
            .filter(|&days| days < OUTLOOK_DAYS as f64)
            .map(|days| now_s + (days * DAY_S as f64) as i64);
        let outlook = advice.outlook.as_ref();
        let season_low_s = outlook.and_then(|own| own.fuel_runs_low_s(now_s, fuel.litres, fuel.capacity_litres));
        let low_s = [lately_low_s, season_low_s].into_iter().flatten().min().filter(|_| plant.ration.is_none());
        Self {
            days_left: days_left.reduce(f64::min).map(|days| days.min(OUTLOOK_DAYS as f64)),
            order_by_s: low_s.map(|low_s| low_s - (plant.site.fuel_delivery_days * DAY_S as f64) as i64),
        }
    }

    /// `stands` if it was so at the last poll.
    pub fn is_time_to_order(&self, full_share: f64, now_s: i64, stands: bool) -> bool {
        let until_s = now_s + if stands { ORDER_STANDS_WITHIN_S } else { 0 };
        full_share < TOO_FULL_TO_ORDER_SHARE && self.order_by_s.is_some_and(|order_by_s| order_by_s <= until_s)
    }

    fn order_alarm(&self, site: &Site, fuel: Fuel, now_s: i64, standing: &[Alarm]) -> Option<Alarm> {
        let stands = standing.iter().any(|alarm| alarm.kind == AlarmKind::OrderFuel);
        let lasts =
            self.days_left.map_or(String::new(), |days| format!(", for about {}", duration(days * DAY_S as f64)));
        let detail = format!(
            "{} are left{lasts}; order now, or it may not last until a delivery",
            site.fuel_in_words(fuel.litres)
        );
        self.is_time_to_order(fuel.litres / fuel.capacity_litres, now_s, stands)
            .then(|| AlarmKind::OrderFuel.about(ALL_TANKS, detail))
    }
}

fn awaiting_a_refill() -> Alarm {
    AlarmKind::FuelUnknown
        .about(ALL_TANKS, "the tank has no gauge; say on the page when it is full, or run `islet refuel`")
}

fn unread_gauge(genset: &str) -> Alarm {
    AlarmKind::FuelUnknown.about(genset, "its fuel gauge gives no level; check the gauge, and look into the tank")
}

impl Core {
    pub(super) fn fuel(&self, readings: &Readings) -> Option<Fuel> {
        let corrected = |fuel: Fuel| Fuel { litres: (fuel.litres - self.supervisor.unseen_litres()).max(0.0), ..fuel };
        readings.fuel().map(corrected).or(reckoned(
            &self.config.plant,
            self.refill,
            self.supervisor.totals().diesel_litres,
        ))
    }

    pub(super) fn endurance(&self, fuel: Fuel) -> Endurance {
        let now_s = self.now.wall_s as i64;
        let litres_per_day = self.burn.per_day(now_s, self.supervisor.totals().diesel_litres);
        Endurance::of(&self.config.plant, fuel, &self.advice, litres_per_day, now_s)
    }

    /// Returns its alarms.
    pub(super) fn watch_the_fuel(&mut self, readings: &Readings) -> Vec<Alarm> {
        if let Some(time_s) = self.supervisor.picture().date.trusted_s() {
            self.burn.note(time_s, self.supervisor.totals().diesel_litres);
        }
        let (fuel, standing) = (self.fuel(readings), &self.journal.alarms);
        let mut raised = alarms(fuel, readings.fuel_tanks(), standing);
        let rationing = self.supervisor.decision().and_then(|decision| decision.rationing);
        raised.extend(rationing.and_then(|rationing| ration_alarm(&self.config.plant, &rationing)));
        match fuel {
            Some(fuel) => raised.extend(self.endurance(fuel).order_alarm(
                &self.config.plant.site,
                fuel,
                self.now.wall_s as i64,
                standing,
            )),
            None if self.config.plant.site.fuel_tank_litres.is_some() => raised.push(awaiting_a_refill()),
            None => {}
        }
        let (unread, now_s) = (readings.unread_gauge(), self.now.monotonic_s);
        self.gauge_is_unread_since_s = unread.map(|_| self.gauge_is_unread_since_s.unwrap_or(now_s));
        if self.gauge_is_unread_since_s.is_some_and(|since_s| now_s - since_s > GAUGE_PATIENCE_S) {
            raised.extend(unread.map(unread_gauge));
        }
        raised
    }
}

/// `litres` are what the tank now holds; nothing if it is full.
pub fn refill(plant: &Plant, litres: Option<f64>, burnt_litres: f64) -> Result<Refill> {
    let size = plant
        .site
        .fuel_tank_litres
        .context("this is for a tank without a gauge; give its size as site.fuel_tank_litres")?;
    let litres = litres.unwrap_or(size);
    let given = round_to(litres / plant.site.litres_per_fuel_unit(), 3);
    ensure!((0.0..=size).contains(&litres), "the tank holds from 0 to {}, not {given}", plant.site.fuel_in_words(size));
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
fn alarms<'a>(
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
fn ration_alarm(plant: &Plant, rationing: &Rationing) -> Option<Alarm> {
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
    fn the_days_left_follow_the_last_days_and_the_time_to_order_is_an_alarm() {
        let (plant, mut burn) = (crate::testing::plant(), crate::control::supervisor::Burn::default());
        // Four quiet weeks, and then 9 litres each night.
        let burnt = |hour: i64| 9.0 * ((hour + 2) / 24 - 28).max(0) as f64;
        (0..33 * 24).for_each(|hour| burn.note(3600 * hour, burnt(hour)));
        let (now_s, per_day) = (33 * DAY_S, burn.per_day(33 * DAY_S, burnt(33 * 24)));
        let of = |litres: f64| {
            let fuel = Fuel { litres, capacity_litres: 200.0 };
            let endurance = Endurance::of(&plant, fuel, &Advice::default(), per_day, now_s);
            (endurance.days_left.unwrap().round(), endurance.order_alarm(&plant.site, fuel, now_s, &[]).is_some())
        };
        assert_eq!([of(12.0), of(122.0), of(174.0)], [(1.0, true), (14.0, true), (19.0, false)]);
    }

    #[test]
    fn a_full_tank_does_not_hide_a_dry_one() {
        let raised = alarms(tank(470.0), [("east", tank(40.0)), ("west", tank(900.0))].into_iter(), &[]);
        assert_eq!(raised.iter().map(|alarm| alarm.subject.as_str()).collect::<Vec<_>>(), ["east"]);
    }
}
