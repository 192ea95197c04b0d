//! How the supervisor behaves. The field names are the configuration's keys.

use crate::plant::PerUnit;
use serde::Deserialize;

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub poll_seconds: f64,
    pub guard: GuardSettings,
    pub lost_readings: LostReadings,
    pub safe_state: SafeState,
    pub timing: PerUnit<Timing>,
    /// The names of such modules and auxiliaries.
    pub out_of_service: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GuardSettings {
    /// The guard acts when the battery would be empty within this time.
    pub reserve_seconds: f64,
    /// It also acts when less than this share of the battery's discharge limit is left.
    pub power_margin: f64,
    /// A machine that the guard starts or stops stays so for this long.
    pub hold_seconds: f64,
    pub restore_load_seconds: f64,
    /// Whether the diesel's rest time gives way when nothing else can carry the load.
    pub emergency_start: bool,
    /// A unit may miss its setpoint by this share of its rating, or by more for `follow_seconds`.
    pub follow_tolerance: f64,
    pub follow_seconds: f64,
    /// How long a unit is left alone after failed starts or not following.
    pub lockout_minutes: f64,
    /// A cell below this at rest is nearly empty. Zero ignores the cells.
    pub low_cell_volts: f64,
}

impl Default for GuardSettings {
    fn default() -> Self {
        Self {
            reserve_seconds: 180.0,
            power_margin: 0.05,
            hold_seconds: 300.0,
            restore_load_seconds: 120.0,
            emergency_start: true,
            follow_tolerance: 0.2,
            follow_seconds: 180.0,
            lockout_minutes: 60.0,
            low_cell_volts: 3.1,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LostReadings {
    pub battery: LostBattery,
    pub battery_grace_seconds: f64,
    pub tank: LostTank,
    pub tank_grace_seconds: f64,
    pub meter: LostMeter,
}

impl Default for LostReadings {
    fn default() -> Self {
        Self {
            battery: LostBattery::RunDiesel,
            battery_grace_seconds: 120.0,
            tank: LostTank::FuelCellOnly,
            tank_grace_seconds: 900.0,
            meter: LostMeter::Balance,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LostBattery {
    /// Count on nothing from the battery: the diesel runs and the sources follow the load.
    RunDiesel,
    /// Carry on with the level reckoned from the power flows.
    Estimate,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LostTank {
    /// Never fill a tank blind, but draw on the reckoned level.
    FuelCellOnly,
    StopStacks,
    Estimate,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LostMeter {
    /// Work out what is missing from the other powers and the battery's.
    Balance,
    /// Also provide for the last load seen, with no renewable that is not measured.
    Cautious,
}

/// What is written when the daemon stops. The electrolyzer and the flexible loads are always stopped.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SafeState {
    pub diesel: SafeDiesel,
    /// For `diesel = "run"`; the minimum load if absent.
    pub diesel_kw: Option<f64>,
    pub keep_fuel_cell: bool,
    pub restore_load: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SafeDiesel {
    #[default]
    Keep,
    Off,
    Run,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Timing {
    pub warm_up_s: f64,
    pub cool_down_s: f64,
    pub start_timeout_s: f64,
    pub stop_timeout_s: f64,
    pub start_attempts: u32,
}
