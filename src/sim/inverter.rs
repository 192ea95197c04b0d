//! The inverter that forms the grid, as a real one behaves at its limits.

use super::{Wear, lead_acid};
use crate::{math::interpolate, plant::Battery};

/// It carries this multiple of its limit for a short time.
const OVERLOAD: f64 = 1.3;
const OVERLOAD_S: f64 = 30.0;
/// It cools this many times more slowly than it heats.
const COOLING: f64 = 4.0;
/// It shuts down this far below the configured `min_soc`.
const CUTOFF_BELOW_MIN: f64 = 0.05;
/// After a collapse it stays off for this long, unless a source relights the site.
const OUTAGE_S: f64 = 600.0;
/// The charge limit falls to this share at the top.
const LEAST_TAPER: f64 = 0.05;

/// The share of its charge rating that the battery takes at a level.
pub fn taper(battery: &Battery, wear: &Wear, stored_kwh: f64) -> f64 {
    if lead_acid::is_one(battery) {
        return (lead_acid::accepts_kw(battery, stored_kwh) / battery.max_charge_kw).min(1.0);
    }
    let room = (battery.max_kwh() - stored_kwh) / battery.capacity_kwh;
    if room > 0.0 { (room / (1.0 - wear.taper_from)).clamp(LEAST_TAPER, 1.0) } else { 0.0 }
}

fn cutoff_soc(battery: &Battery, wear: &Wear) -> f64 {
    let most_soc = if lead_acid::is_one(battery) { lead_acid::CUTOFF_SOC } else { 1.0 };
    (battery.min_soc - CUTOFF_BELOW_MIN).clamp(0.0, most_soc) + wear.early_empty_share
}

/// The lowest cell of a lithium iron phosphate battery, which is flat until it is nearly empty.
pub fn lowest_cell_volts(battery: &Battery, wear: &Wear, stored_kwh: f64, output_kw: f64) -> f64 {
    const SAG_VOLTS: f64 = 0.07;
    let left = stored_kwh / battery.capacity_kwh - cutoff_soc(battery, wear);
    let at_rest = interpolate(&[0.0, 0.03, 0.08, 0.25, 0.9], &[2.8, 3.1, 3.2, 3.26, 3.34], left.clamp(0.0, 0.9));
    at_rest - SAG_VOLTS * output_kw / battery.max_discharge_kw
}

#[derive(Clone, Debug, Default)]
pub struct Inverter {
    overloaded_s: f64,
    /// How long the present outage has lasted.
    outage_s: Option<f64>,
    pub dark_s: f64,
    pub outages: u64,
}

impl Inverter {
    /// The battery as far as the inverter will drive it.
    pub fn stretch(battery: &mut Battery, wear: &Wear) {
        battery.min_soc = cutoff_soc(battery, wear);
        battery.max_discharge_kw *= OVERLOAD * wear.inverter_share;
    }

    pub fn is_dark(&self) -> bool {
        self.outage_s.is_some()
    }

    /// The lights return when a source can carry the load, or when the inverter tries again with some charge.
    pub fn wait_in_the_dark(&mut self, battery: &Battery, stored_kwh: f64, source_can_carry: bool, seconds: f64) {
        const RESTART_ABOVE_CUTOFF: f64 = 0.01;
        let Some(outage_s) = self.outage_s else { return };
        let has_charge = stored_kwh > battery.min_kwh() + RESTART_ABOVE_CUTOFF * battery.capacity_kwh;
        let is_lit = source_can_carry || has_charge && outage_s >= OUTAGE_S;
        self.outage_s = (!is_lit).then_some(outage_s + seconds);
        self.dark_s += if is_lit { 0.0 } else { seconds };
    }

    /// Takes the power asked of the stretched battery for `seconds`, and says whether it can no longer give it.
    pub fn gives_way(&mut self, battery: &Battery, stored_kwh: f64, asked_kw: f64, seconds: f64) -> bool {
        let is_overloaded = asked_kw > battery.max_discharge_kw / OVERLOAD;
        self.overloaded_s = (self.overloaded_s + if is_overloaded { seconds } else { -seconds / COOLING }).max(0.0);
        asked_kw > battery.can_give_kw(stored_kwh, seconds / 3600.0) || is_overloaded && self.overloaded_s > OVERLOAD_S
    }

    /// All load is lost.
    pub fn collapse(&mut self) {
        (self.outage_s, self.overloaded_s) = (Some(0.0), 0.0);
        self.outages += 1;
    }
}
