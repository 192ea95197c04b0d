//! A genset's running hours, and when it was serviced.

use crate::plant::duties::Service;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const DAY_S: f64 = 86_400.0;
const MEMORY_DAYS: f64 = 30.0;
/// Less than this says too little of how much it runs, and a date beyond the second says nothing.
const LEAST_DAYS: f64 = 2.0;
const FURTHEST_DAYS: f64 = 730.0;
/// A controller that boots may show no hours for a while.
const NEW_COUNTER_AFTER_S: f64 = 3600.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Engine {
    /// As its device or islet counts them. The other figures are on this count.
    counted_hours: f64,
    /// How long the count has been below that.
    lower_s: f64,
    /// What the engine's own counter shows beyond that.
    offset_hours: f64,
    /// By part. Until it is first done, this is when islet began to count.
    done_at_hours: BTreeMap<String, f64>,
    /// Both fade.
    ran_hours: f64,
    days: f64,
    /// While islet watched.
    pub seen_hours: f64,
}

impl Engine {
    pub fn update<'a>(
        &mut self,
        counted_hours: f64,
        is_turning: bool,
        services: impl Iterator<Item = &'a Service>,
        elapsed_s: f64,
    ) {
        self.lower_s = if counted_hours < self.counted_hours { self.lower_s + elapsed_s } else { 0.0 };
        // A counter that has gone back, and stays there, belongs to a new controller.
        let counted_hours =
            if self.lower_s < NEW_COUNTER_AFTER_S { counted_hours.max(self.counted_hours) } else { counted_hours };
        let lost_hours = (self.counted_hours - counted_hours).max(0.0);
        self.done_at_hours.values_mut().for_each(|hours| *hours -= lost_hours);
        (self.counted_hours, self.offset_hours) = (counted_hours, self.offset_hours + lost_hours);
        for service in services {
            self.done_at_hours.entry(service.part.into()).or_insert(counted_hours);
        }
        self.seen_hours += f64::from(is_turning) * elapsed_s / 3600.0;
        let kept = 1.0 - (elapsed_s / DAY_S / MEMORY_DAYS).min(1.0);
        self.ran_hours = kept * self.ran_hours + f64::from(is_turning) * elapsed_s / 3600.0;
        self.days = kept * self.days + elapsed_s / DAY_S;
    }

    pub fn hours(&self) -> f64 {
        self.counted_hours + self.offset_hours
    }

    pub fn set_hours(&mut self, hours: f64) {
        self.offset_hours = hours - self.counted_hours;
    }

    pub fn note_done(&mut self, part: &str) {
        self.done_at_hours.insert(part.into(), self.counted_hours);
    }

    /// Takes back what people have entered since that copy.
    pub fn return_to(&mut self, earlier: &Self) {
        (self.offset_hours, self.done_at_hours) = (earlier.offset_hours, earlier.done_at_hours.clone());
    }

    /// Below zero once it is overdue.
    pub fn hours_left(&self, service: &Service) -> f64 {
        self.done_at_hours.get(service.part).map_or(0.0, |hours| hours - self.counted_hours) + service.every_hours
    }

    /// At the use of about the last month.
    pub fn days_left(&self, service: &Service) -> Option<f64> {
        let days = self.hours_left(service).max(0.0) * self.days / self.ran_hours;
        (self.days >= LEAST_DAYS && days <= FURTHEST_DAYS).then_some(days)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plant::UnitId;

    #[test]
    fn the_date_follows_the_use_and_neither_an_entered_count_nor_a_new_controller_moves_it() {
        let (oil, mut engine) =
            (Service { genset: UnitId::genset(0), part: "oil", every_hours: 200.0 }, Engine::default());
        let mut hours = 5000.0;
        for hour in 0..240 {
            hours += f64::from(hour % 6 == 3);
            engine.update(hours, hour % 6 == 3, [&oil].into_iter(), 3600.0);
        }
        engine.set_hours(7040.0);
        for (counted_hours, seconds) in [(0.0, 1.0), (hours, 1.0), (0.0, 3600.0)] {
            engine.update(counted_hours, false, [&oil].into_iter(), seconds);
        }
        assert_eq!(
            (engine.hours(), engine.hours_left(&oil), engine.days_left(&oil).map(f64::round)),
            (7040.0, 160.0, Some(40.0))
        );
        engine.note_done("oil");
        assert_eq!(engine.hours_left(&oil), 200.0);
    }
}
