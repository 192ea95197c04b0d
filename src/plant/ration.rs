//! Fuel that must last from one delivery to the next.

use serde::Serialize;

/// Nothing that is learned depends on its figures.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Ration {
    #[serde(skip)]
    pub first_delivery_s: i64,
    #[serde(skip)]
    pub every_s: i64,
    /// Of the one tank that all gensets share. A delivery fills it.
    #[serde(skip)]
    pub tank_litres: Option<f64>,
    #[serde(skip)]
    pub initial_soc: f64,
}

impl Ration {
    pub fn delivery_after_s(&self, time_s: i64) -> i64 {
        let passed =
            if time_s < self.first_delivery_s { 0 } else { (time_s - self.first_delivery_s) / self.every_s + 1 };
        self.first_delivery_s + passed * self.every_s
    }

    /// Whether one comes after `from_s`, and by `until_s`.
    pub fn delivers_within(&self, from_s: i64, until_s: i64) -> bool {
        self.delivery_after_s(from_s) <= until_s
    }
}
