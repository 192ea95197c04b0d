//! A module as it is stored. These names are the format: none may change, or a person's hold is dropped in silence.

use super::following::Following;
use serde::{Deserialize, Serialize};

/// Longer than any timer.
pub const LONG_AGO_S: f64 = 1e9;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedModule {
    pub phase: SavedPhase,
    pub run_hours: f64,
    pub commanded_kw: f64,
    pub custody: SavedCustody,
    pub phase_s: f64,
    pub is_turning: bool,
    pub turning_state_s: f64,
    pub failed_starts: u32,
    pub since_failure_s: f64,
    pub lockout: Option<SavedLockout>,
    pub is_low_on_fuel: bool,
    pub following: Following,
    pub distrust_s: f64,
    pub delivered_nothing: bool,
    pub unbidden: Option<SavedUnbidden>,
    pub was_found_running: bool,
}

impl Default for SavedModule {
    fn default() -> Self {
        Self {
            phase: SavedPhase::Stopped,
            run_hours: 0.0,
            commanded_kw: 0.0,
            custody: SavedCustody::default(),
            phase_s: 0.0,
            is_turning: false,
            turning_state_s: LONG_AGO_S,
            failed_starts: 0,
            since_failure_s: 0.0,
            lockout: None,
            is_low_on_fuel: false,
            following: Following::default(),
            distrust_s: 0.0,
            delivered_nothing: false,
            unbidden: None,
            was_found_running: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SavedPhase {
    Stopped,
    Starting,
    WarmingUp,
    Running,
    CoolingDown,
    Stopping,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedCustody {
    pub mode: SavedMode,
    pub is_held: bool,
    pub was_left_running: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SavedMode {
    #[default]
    Auto,
    Manual,
    AutostartOff,
    StopPressed,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedLockout {
    pub trouble: SavedPause,
    pub left_s: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SavedPause {
    WaitingToRetry,
    FailedStart,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SavedUnbidden {
    StartedFromOutside,
    IgnoresTheStop,
}
