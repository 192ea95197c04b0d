//! What the battery can do now, within its ratings and its BMS's limits.

use super::{Estimate, Measured, strain::Strain};
use crate::{control::supervisor::Context, plant::Battery};

/// Kept above the battery's minimum, because levels are often reported in whole percent.
pub const LEVEL_MARGIN: f64 = 0.01;
/// The battery must be able to go on for this long, or two polls, or load is shed.
const LAST_RESORT_S: f64 = 20.0;
/// A power this near to a limit is at it: meters differ, and a BMS regulates a little inside.
const AT_LIMIT_SHARE: f64 = 0.95;
/// An inverter that warns of an overload is asked for this share of what it carries.
const RELIEVED_SHARE: f64 = 0.9;
/// A power this small a share of the rating cannot be told from none.
const NOISE_SHARE: f64 = 1e-3;

#[derive(Clone, Copy, Debug, Default)]
pub struct Headroom {
    /// With the reserve kept. Negative when the reserve needs refilling.
    pub give_kw: f64,
    /// With nothing kept.
    pub last_resort_kw: f64,
    pub take_kw: f64,
    /// The same with the taper that was measured, which a BMS may not report.
    pub likely_take_kw: f64,
    /// False when the battery is measured to have power in hand, whatever the other meters say.
    pub is_at_limit: bool,
    pub noise_kw: f64,
}

impl Headroom {
    pub(super) fn of(context: &Context, measured: &Measured, estimate: &Estimate, strain: &Strain) -> Self {
        let (battery, guard, stored_kwh) =
            (&context.plant.battery, &context.settings.guard, estimate.levels.battery_kwh);
        let discharge_kw = discharge_limit_kw(battery, estimate, strain);
        let charge_kw = estimate.charge_limit_kw.unwrap_or(f64::INFINITY).clamp(0.0, battery.max_charge_kw);
        let soon_h = LAST_RESORT_S.max(2.0 * context.settings.poll_seconds) / 3600.0;
        let reserve_h = (context.corrections.reserve_s / 3600.0).max(soon_h);
        let take_kw = charge_kw.min(battery.can_take_kw(stored_kwh, soon_h));
        let spare_kwh = stored_kwh - battery.min_kwh() - LEVEL_MARGIN * battery.capacity_kwh;
        let give_kw =
            battery.output_kw(spare_kwh, reserve_h).clamp(-take_kw, (1.0 - guard.power_margin) * discharge_kw);
        let give_kw = if strain.is_nearly_empty { give_kw.min(0.0) } else { give_kw };
        // A level that is only reckoned is no ground for turning lights off.
        let last_resort_kw = if estimate.battery_level_is_read {
            discharge_kw.min(battery.can_give_kw(stored_kwh, soon_h))
        } else {
            discharge_kw
        };
        let noise_kw = NOISE_SHARE * battery.max_discharge_kw;
        let mut headroom = Self {
            give_kw: if estimate.battery_is_lost { 0.0 } else { give_kw },
            last_resort_kw,
            take_kw,
            likely_take_kw: take_kw.min(tapered_kw(context, stored_kwh)),
            noise_kw,
            is_at_limit: true,
        };
        headroom.is_at_limit = measured.answering_battery_kw.is_none_or(|kw| headroom.is_spent(kw));
        headroom
    }

    /// Whether the battery, at this output, is giving all that it can.
    pub fn is_spent(&self, battery_kw: f64) -> bool {
        battery_kw >= AT_LIMIT_SHARE * self.last_resort_kw - self.noise_kw
    }

    /// Whether the battery, at this output, is taking all that it can.
    pub fn is_full(&self, battery_kw: f64) -> bool {
        battery_kw <= -AT_LIMIT_SHARE * self.likely_take_kw + self.noise_kw
    }
}

/// The least of the rating, the BMS's limit, the busiest phase's, and what an inverter that warns will bear.
fn discharge_limit_kw(battery: &Battery, estimate: &Estimate, strain: &Strain) -> f64 {
    let relieved_kw = strain.is_overloaded.then_some(RELIEVED_SHARE * estimate.battery_kw);
    let limits_kw = [estimate.discharge_limit_kw, strain.phase_limit_kw, relieved_kw];
    limits_kw.into_iter().flatten().fold(battery.max_discharge_kw, f64::min).max(0.0)
}

fn tapered_kw(context: &Context, stored_kwh: f64) -> f64 {
    /// The last of a charge is a trickle, not nothing.
    const LEAST_SHARE: f64 = 0.05;
    let battery = &context.plant.battery;
    let share = |from_soc: f64| ((1.0 - stored_kwh / battery.capacity_kwh) / (1.0 - from_soc)).max(LEAST_SHARE);
    battery.max_charge_kw * context.corrections.taper_from_soc.map_or(1.0, share)
}
