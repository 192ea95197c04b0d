//! Energy counters of what the meters show. None of them ever falls.

use super::Picture;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Energies {
    pub load_kwh: f64,
    pub solar_kwh: f64,
    pub wind_kwh: f64,
    pub battery_in_kwh: f64,
    pub battery_out_kwh: f64,
    pub grid_in_kwh: f64,
    pub grid_out_kwh: f64,
}

impl Energies {
    /// A power that is not known adds nothing.
    pub(super) fn add(&mut self, picture: &Picture, hours: f64) {
        let (measured, estimate) = (&picture.measured, &picture.estimate);
        let or_reckoned = |kw: Option<f64>, reckoned_kw: f64| kw.or(estimate.powers_are_known.then_some(reckoned_kw));
        let kwh = |kw: Option<f64>, sign: f64| (sign * kw.unwrap_or(0.0)).max(0.0) * hours;
        let battery_kw = or_reckoned(measured.battery_kw, estimate.battery_kw);
        self.load_kwh += kwh(or_reckoned(measured.load_kw, estimate.load_kw), 1.0);
        self.solar_kwh += kwh(measured.solar_kw, 1.0);
        self.wind_kwh += kwh(measured.wind_kw, 1.0);
        self.battery_in_kwh += kwh(battery_kw, -1.0);
        self.battery_out_kwh += kwh(battery_kw, 1.0);
        self.grid_in_kwh += kwh(measured.grid_kw, 1.0);
        self.grid_out_kwh += kwh(measured.grid_kw, -1.0);
    }
}
