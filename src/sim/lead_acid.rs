//! A lead-acid bank, with figures that differ a little from those that islet assumes.

use crate::{
    math::lerp,
    plant::{Battery, Chemistry},
};

/// Its inverter shuts down here, far below the level that spares the plates.
pub const CUTOFF_SOC: f64 = 0.2;
const ABSORPTION_VOLTS: f64 = 2.4;

pub fn is_one(battery: &Battery) -> bool {
    battery.chemistry == Some(Chemistry::LeadAcid)
}

/// What it takes at the charger's absorption voltage: about as many amperes as it lacks ampere-hours.
pub fn accepts_kw(battery: &Battery, stored_kwh: f64) -> f64 {
    const GASSING_PER_H: f64 = 0.005;
    (battery.capacity_kwh - stored_kwh) / 1.2 + GASSING_PER_H * battery.capacity_kwh
}

pub fn volts(battery: &Battery, stored_kwh: f64, output_kw: f64) -> f64 {
    let at_rest = lerp(1.945, 2.135, stored_kwh / battery.capacity_kwh);
    let cell_volts = if output_kw < 0.0 {
        lerp(at_rest, ABSORPTION_VOLTS, (-output_kw / accepts_kw(battery, stored_kwh)).min(1.0).sqrt())
    } else {
        at_rest - 0.5 * output_kw / battery.capacity_kwh
    };
    cell_volts * battery.nominal_volts.unwrap_or(48.0) / 2.0
}
