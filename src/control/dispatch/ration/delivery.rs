//! Which delivery is awaited. The calendar says when one is due, and only the gauge says that it came.

use crate::{
    plant::{Plant, Ration},
    series::calendar::{DAY_S, HOUR_S},
};
use serde::{Deserialize, Serialize};

/// A rise by this share of the tank is a refill.
const REFILL_SHARE: f64 = 0.1;
/// A tank this full has no room for a refill that could be seen.
const NEARLY_FULL_SHARE: f64 = 0.85;
/// A refill within this share of the period before a delivery is that delivery.
const EARLY_SHARE: f64 = 0.25;
/// The fuel is made to last for a delivery that is late by this share of the period, and at least by the second.
const LATE_SHARE: f64 = 0.05;
const LEAST_LATE_S: i64 = DAY_S / 2;
/// Fuel goes no faster than this many times what all gensets can burn. A faster fall may be the gauge's.
const FASTEST_FALL: f64 = 2.0;
/// No one waits for fuel further ahead than this.
const FURTHEST_S: i64 = 730 * DAY_S;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Delivery {
    /// The calendar that `due_s` is from, so that a new date in the site file takes effect.
    first_s: i64,
    every_s: i64,
    due_s: i64,
    /// The lowest level since the last refill, and when that was last followed.
    low_litres: f64,
    seen_s: i64,
}

impl Delivery {
    pub fn due_s(&self) -> i64 {
        self.due_s
    }

    pub fn low_litres(&self) -> f64 {
        self.low_litres
    }

    /// Returns when the awaited one is due, which is in the past while it is late.
    pub fn update(&mut self, plant: &Plant, ration: &Ration, litres: f64, time_s: i64) -> i64 {
        let (first_s, every_s, tank_litres) =
            (ration.first_delivery_s, ration.every_s, ration.tank_litres.unwrap_or(0.0));
        if (self.first_s, self.every_s) != (first_s, every_s) || time_s < self.seen_s - DAY_S {
            // One that is due today may be yet to come.
            let is_today = (first_s..first_s + DAY_S).contains(&time_s);
            let due_s = if is_today { first_s } else { ration.delivery_after_s(time_s) };
            *self = Self { first_s, every_s, due_s, low_litres: litres, seen_s: time_s };
        }
        let hours = (time_s - std::mem::replace(&mut self.seen_s, time_s)).max(0) as f64 / HOUR_S as f64;
        let most_per_h: f64 = plant.gensets().map(|genset| genset.litres_per_h(genset.max_kw())).sum();
        self.low_litres = self.low_litres.min(litres).max(self.low_litres - FASTEST_FALL * most_per_h * hours);
        let was_refilled = litres > self.low_litres + REFILL_SHARE * tank_litres;
        if was_refilled || time_s >= self.due_s && litres >= NEARLY_FULL_SHARE * tank_litres {
            self.due_s = self.due_s.max(ration.delivery_after_s(time_s + (EARLY_SHARE * every_s as f64) as i64));
            self.low_litres = litres;
        }
        self.due_s
    }

    /// How long the fuel must last. One that is late already may be as late again, until the next is due.
    pub fn latest_s(&self, ration: &Ration, time_s: i64) -> i64 {
        let allowance_s = ((LATE_SHARE * ration.every_s as f64) as i64).max(LEAST_LATE_S);
        let expected_s = if time_s <= self.due_s {
            self.due_s
        } else {
            (2 * time_s - self.due_s).min(ration.delivery_after_s(time_s))
        };
        (expected_s + allowance_s).min(time_s + FURTHEST_S)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::village;

    const RATION: Ration =
        Ration { first_delivery_s: 28 * DAY_S, every_s: 28 * DAY_S, tank_litres: Some(10_000.0), initial_soc: 1.0 };

    fn due_days(days_and_litres: &[(f64, f64)]) -> i64 {
        let (plant, mut delivery) = (village(), Delivery::default());
        for &(day, litres) in days_and_litres {
            delivery.update(&plant, &RATION, litres, (day * DAY_S as f64) as i64);
        }
        delivery.due_s / DAY_S
    }

    #[test]
    fn only_the_gauge_says_that_a_delivery_came() {
        assert_eq!(due_days(&[(1.0, 9000.0), (33.0, 800.0)]), 28, "late");
        assert_eq!(due_days(&[(1.0, 9000.0), (33.0, 800.0), (34.0, 9000.0)]), 56, "late, and come");
        assert_eq!(due_days(&[(1.0, 9000.0), (24.0, 2000.0), (25.0, 9000.0)]), 56, "a few days early");
        assert_eq!(due_days(&[(1.0, 9000.0), (10.0, 5000.0), (11.0, 8000.0)]), 28, "an extra one");
        assert_eq!(due_days(&[(1.0, 9900.0), (28.1, 9500.0)]), 56, "none was needed");
        assert_eq!(due_days(&[(25.0, 3000.0), (25.01, 0.0), (25.02, 3000.0)]), 28, "the gauge dropped out");
    }
}
