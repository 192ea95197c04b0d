//! A module as it is stored. These names are the format: none may change, or a person's hold is dropped in silence.

use super::starts::Starts;
use crate::control::supervisor::{
    Override,
    sequence::{following::Following, timers::LONG_AGO_S},
};
use serde::{Deserialize, Serialize};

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
    /// Earlier releases lack the rest.
    pub request: Option<SavedRequest>,
    pub unproven_starts: u32,
    pub has_fired: bool,
    pub since_start_s: f64,
    pub starts: Starts,
    pub ordered: Option<Override>,
}

impl SavedModule {
    /// Time that islet was down shortens overrides and cools starters, but counts toward no machine's run or rest.
    pub fn after(mut self, down_s: f64) -> Self {
        self.since_start_s += down_s;
        self.starts.age(down_s);
        self.ordered = self.ordered.and_then(|ordered| ordered.after(down_s));
        self
    }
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
            request: None,
            unproven_starts: 0,
            has_fired: false,
            since_start_s: LONG_AGO_S,
            starts: Starts::default(),
            ordered: None,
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
    pub is_not_known: bool,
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

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SavedRequest {
    Inherited,
    None,
    Made,
    /// It was made, and islet then stopped in good order.
    LeftInOrder,
}

/// The part of a module that is also stored on its own, before a start goes out.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedHold {
    pub is_held: bool,
    pub is_not_known: bool,
    pub is_asked_to_run: bool,
    /// A request of islet's may stand, if only because its stop has not been taken yet.
    #[serde(default = "it_may")]
    pub may_be_asking: bool,
    pub unproven_starts: u32,
    pub has_fired: bool,
    pub since_start_s: f64,
}

fn it_may() -> bool {
    true
}

impl SavedHold {
    /// Whether this stored one need not be written anew, which wears the card. It may err on the careful side: by a start
    /// that has been proven since, or by a request that has gone where only islet makes any.
    pub fn still_does_for(&self, now: &Self, is_islets_alone: bool) -> bool {
        let same = Self { has_fired: self.has_fired, since_start_s: self.since_start_s, ..*now };
        let proven = Self { unproven_starts: self.unproven_starts, ..same };
        let withdrawn = Self { may_be_asking: true, ..same };
        *self == same
            || *self == proven && now.unproven_starts == 0 && now.is_asked_to_run
            || *self == withdrawn && is_islets_alone
    }

    /// Brings an older record of the module up to date. `later_s` is added to the time since its last start.
    pub fn amend(&self, saved: &mut SavedModule, later_s: f64) {
        (saved.custody.is_held, saved.custody.is_not_known) = (self.is_held, self.is_not_known);
        (saved.unproven_starts, saved.has_fired) = (self.unproven_starts, self.has_fired);
        saved.since_start_s = self.since_start_s + later_s;
        let was_asked = !matches!(saved.phase, SavedPhase::Stopped | SavedPhase::Stopping) && saved.unbidden.is_none();
        if self.is_asked_to_run && !was_asked {
            let is_starting = self.unproven_starts > 0 && !self.has_fired;
            saved.phase = if is_starting { SavedPhase::Starting } else { SavedPhase::Running };
            (saved.unbidden, saved.phase_s) = (None, 0.0);
        }
        if !self.is_asked_to_run && was_asked && saved.request != Some(SavedRequest::Inherited) {
            (saved.phase, saved.phase_s, saved.custody.was_left_running) = (SavedPhase::Stopping, 0.0, false);
        }
        // A start that the older record knows nothing of may not have been withdrawn.
        if self.is_asked_to_run || self.may_be_asking && saved.request != Some(SavedRequest::Inherited) {
            saved.request = Some(SavedRequest::Made);
        }
    }
}
