//! The inverter that forms the grid, as a real one behaves at its limits.

use crate::plant::Battery;

/// It carries this multiple of its limit for a short time.
const OVERLOAD: f64 = 1.3;
const OVERLOAD_S: f64 = 30.0;
/// It cools this many times more slowly than it heats.
const COOLING: f64 = 4.0;
/// It shuts down this far below the configured `min_soc`.
const CUTOFF_BELOW_MIN: f64 = 0.05;
const OUTAGE_S: f64 = 600.0;
/// The charge limit falls over the top tenth of the battery, to a twentieth.
const TAPER_SHARE: f64 = 0.1;
const LEAST_TAPER: f64 = 0.05;

/// The share of its charge rating that the battery takes at a level.
pub fn taper(battery: &Battery, stored_kwh: f64) -> f64 {
    let room = (battery.max_kwh() - stored_kwh) / battery.capacity_kwh;
    if room > 0.0 { (room / TAPER_SHARE).clamp(LEAST_TAPER, 1.0) } else { 0.0 }
}

#[derive(Clone, Debug, Default)]
pub struct Inverter {
    overloaded_s: f64,
    dark_s: f64,
    pub outages: u64,
}

impl Inverter {
    /// The battery as far as the inverter will drive it.
    pub fn stretch(battery: &mut Battery) {
        battery.min_soc = (battery.min_soc - CUTOFF_BELOW_MIN).max(0.0);
        battery.max_discharge_kw *= OVERLOAD;
    }

    pub fn is_dark(&self) -> bool {
        self.dark_s > 0.0
    }

    /// Takes the power asked of the stretched battery for `seconds`, and says whether it can no longer give it.
    pub fn gives_way(&mut self, battery: &Battery, stored_kwh: f64, asked_kw: f64, seconds: f64) -> bool {
        self.dark_s = (self.dark_s - seconds).max(0.0);
        let is_overloaded = asked_kw > battery.max_discharge_kw / OVERLOAD;
        self.overloaded_s = (self.overloaded_s + if is_overloaded { seconds } else { -seconds / COOLING }).max(0.0);
        asked_kw > battery.can_give_kw(stored_kwh, seconds / 3600.0) || is_overloaded && self.overloaded_s > OVERLOAD_S
    }

    /// All load is lost until someone has restarted the site.
    pub fn collapse(&mut self) {
        (self.dark_s, self.overloaded_s) = (OUTAGE_S, 0.0);
        self.outages += 1;
    }
}
