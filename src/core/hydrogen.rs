//! How long delivered hydrogen will last, and the alarms for a tank that is running out.

use super::{Core, fuel::Endurance};
use crate::{
    control::{
        appraisal::OUTLOOK_DAYS,
        supervisor::{Alarm, AlarmKind},
    },
    plant::physics::net_kg_per_h,
    series::calendar::DAY_S,
};

const SUBJECT: &str = "hydrogen";
/// Shares of the usable range. The second is well above the first, since the level moves with the sun.
const LOW_BELOW: f64 = 0.1;
const REFILLED_ABOVE: f64 = 0.15;

impl Core {
    fn stands(&self, kind: AlarmKind) -> bool {
        self.journal.alarms.iter().any(|alarm| alarm.kind == kind)
    }

    /// By the last three days. Nothing unless it is delivered.
    pub(super) fn hydrogen_endurance(&self) -> Option<Endurance> {
        let (tank, now_s) = (&self.config.plant.tank, self.now.wall_s as i64);
        let delivery_days = tank.delivery_days?;
        let usable_kg = (self.supervisor.picture().measured.tank_kg? - tank.min_kg()).max(0.0);
        let kg_per_day = self.hydrogen_use.lately.per_day(now_s, self.hydrogen_use.drawn_kg)?;
        let days_of = |kg: f64| (kg.max(0.0) / kg_per_day.max(f64::MIN_POSITIVE)).min(OUTLOOK_DAYS as f64);
        let low_in_days =
            Some(days_of(usable_kg - LOW_BELOW * tank.usable_kg())).filter(|&days| days < OUTLOOK_DAYS as f64);
        Some(Endurance {
            days_left: Some(days_of(usable_kg)),
            order_by_s: low_in_days.map(|days| now_s + ((days - delivery_days) * DAY_S as f64) as i64),
        })
    }

    /// Returns its alarms.
    pub(super) fn watch_the_hydrogen(&mut self, elapsed_s: f64) -> Vec<Alarm> {
        let (plant, picture) = (self.supervisor.controller().plant(), self.supervisor.picture());
        if let Some(time_s) = picture.date.trusted_s().filter(|_| plant.tank.delivery_days.is_some()) {
            let drawn_kg_per_h = plant.tank.offtake_kg_per_h - net_kg_per_h(plant, &picture.units.at_work);
            self.hydrogen_use.drawn_kg += drawn_kg_per_h * elapsed_s / 3600.0;
            self.hydrogen_use.lately.note(time_s, self.hydrogen_use.drawn_kg);
        }
        let Some(fill) = picture.measured.tank_kg.map(|kg| plant.tank.fill(kg)) else { return Vec::new() };
        self.low_alarm(fill).or_else(|| self.order_alarm(fill)).into_iter().collect()
    }

    /// Elsewhere an empty tank is only the end of the season.
    fn low_alarm(&self, fill: f64) -> Option<Alarm> {
        let plant = &self.config.plant;
        let is_used = plant.fuel_cell().is_some() || plant.tank.offtake_kg_per_h > 0.0;
        let is_low = fill < if self.stands(AlarmKind::HydrogenLow) { REFILLED_ABOVE } else { LOW_BELOW };
        let detail = if !is_used || !is_low {
            return None;
        } else if plant.tank.delivery_days.is_some() {
            "the tank is down to its last tenth; connect a full bundle, or have it filled"
        } else if self.supervisor.controller().lights_depend_on_hydrogen() {
            "the tank is down to its last tenth, and the other sources cannot carry the load alone; use less power"
        } else {
            return None;
        };
        Some(AlarmKind::HydrogenLow.about(SUBJECT, detail))
    }

    fn order_alarm(&self, fill: f64) -> Option<Alarm> {
        let stands = self.stands(AlarmKind::OrderHydrogen);
        let is_due = self.hydrogen_endurance()?.is_time_to_order(fill, self.now.wall_s as i64, stands);
        is_due.then(|| AlarmKind::OrderHydrogen.about(SUBJECT, "order it now, or it may not last until a delivery"))
    }
}
