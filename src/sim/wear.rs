//! How a plant is worse than its site file, and a grid that fails.

use crate::plant::{Charger, Plant, UnitId};

/// By default the plant is as good as its word.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wear {
    /// Shares of what the site file says.
    pub capacity_share: f64,
    pub inverter_share: f64,
    pub genset_share: f64,
    pub stack_yield: f64,
    /// How much more fuel a genset burns than its curve says.
    pub thirst: f64,
    /// The shown level creeps above the true one by this share a day, until a full charge resets it.
    pub drift_per_day: f64,
    /// A weak cell empties this share of the capacity early.
    pub early_empty_share: f64,
    /// The level above which the battery takes less and less.
    pub taper_from: f64,
    /// The most that the inverter charges with from a genset.
    pub charger_kw: Option<f64>,
    /// The inverter hands a genset the whole load, and takes it back while that is more than the genset gives.
    pub never_helps: bool,
    /// If not, the BMS always shows its ratings.
    pub shows_limits: bool,
    pub shows_cells: bool,
    /// The flexible loads' stores have gauges.
    pub shows_stores: bool,
    /// What the inverters take themselves, unseen by the load meter.
    pub idle_kw: f64,
    /// Added to each machine's time to start.
    pub slow_start_s: f64,
    /// A device that is told nothing for this long stops its machine, or lifts its limit.
    pub watchdog_s: Option<f64>,
    pub grid_cuts_per_day: f64,
}

impl Default for Wear {
    fn default() -> Self {
        Self {
            capacity_share: 1.0,
            inverter_share: 1.0,
            genset_share: 1.0,
            stack_yield: 1.0,
            thirst: 1.0,
            drift_per_day: 0.0,
            early_empty_share: 0.0,
            taper_from: 0.9,
            charger_kw: None,
            never_helps: false,
            shows_limits: true,
            shows_cells: false,
            shows_stores: true,
            idle_kw: 0.0,
            slow_start_s: 0.0,
            watchdog_s: None,
            grid_cuts_per_day: 0.0,
        }
    }
}

impl Wear {
    /// A plant after some years, on a poor grid.
    pub fn of_years(plant: &Plant) -> Self {
        Self {
            capacity_share: 0.7,
            genset_share: 0.8,
            stack_yield: 0.85,
            drift_per_day: 0.01,
            taper_from: 0.8,
            idle_kw: 0.02 * plant.scale_kw(),
            watchdog_s: Some(120.0),
            grid_cuts_per_day: 2.0,
            ..Self::default()
        }
    }

    /// The battery and the curves as they truly are. The powers are limited where they are delivered.
    pub fn age(&self, plant: &mut Plant) {
        plant.battery.capacity_kwh *= self.capacity_share;
        plant.charger = self.charger_kw.map(|kw| Charger { kw: [kw; _] });
        for unit in &mut plant.units {
            unit.curve = unit.curve.with_flow_times(match unit.id {
                UnitId::ELECTROLYZER => self.stack_yield,
                UnitId::FUEL_CELL => 1.0 / self.stack_yield,
                _ => self.thirst,
            });
        }
    }
}

/// Cuts at random times, of about an hour each.
#[derive(Clone, Debug)]
pub struct Cuts {
    rng: fastrand::Rng,
    pub is_cut: bool,
}

impl Cuts {
    pub fn new(seed: u64) -> Self {
        Self { rng: fastrand::Rng::with_seed(seed), is_cut: false }
    }

    pub fn advance(&mut self, cuts_per_day: f64, seconds: f64) {
        const MEAN_LENGTH_S: f64 = 3600.0;
        let chance = if self.is_cut { seconds / MEAN_LENGTH_S } else { cuts_per_day * seconds / 86_400.0 };
        self.is_cut ^= self.rng.f64() < chance;
    }
}
