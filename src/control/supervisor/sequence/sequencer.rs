//! Takes one module through start, warm-up, run and cool-down, by what it is seen to do.

use crate::control::supervisor::{
    Alarm, AlarmKind, RunState, UnitCommand, UnitReading,
    settings::{GuardSettings, Timing},
};
use serde::{Deserialize, Serialize};

const RETRY_PAUSE_S: f64 = 30.0;
/// A run this long proves the start.
const PROVEN_RUN_S: f64 = 300.0;
/// A unit that has lagged its setpoint this long is counted on only for what it delivers.
const SLUGGISH_S: f64 = 10.0;
/// An engine that has cranked for this long may never start, so in a hurry another is tried beside it.
const SLOW_START_S: f64 = 45.0;
const LONG_AGO_S: f64 = 1e9;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    #[default]
    Stopped,
    Starting,
    WarmingUp,
    Running,
    CoolingDown,
    Stopping,
}

/// Why a unit cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trouble {
    Unreachable,
    NotInAuto,
    Fault,
    WaitingToRetry,
    FailedStart,
    FailedStop,
}

/// A trouble that outlasts its cause.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Lockout {
    trouble: Trouble,
    left_s: f64,
}

/// One module's share of its unit's ratings, and its timers.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub min_kw: f64,
    pub max_kw: f64,
    pub ramp_kw_per_s: f64,
    pub min_run_s: f64,
    pub min_rest_s: f64,
    pub timing: Timing,
    pub guard: &'a GuardSettings,
}

/// Every timer counts elapsed seconds, so it survives a restart and no clock step can touch it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sequencer {
    pub phase: Phase,
    pub trouble: Option<Trouble>,
    pub run_hours: f64,
    pub commanded_kw: f64,
    phase_s: f64,
    /// Whether it was last seen turning, and for how long it has been so.
    is_turning: bool,
    turning_state_s: f64,
    failed_starts: u32,
    lockout: Option<Lockout>,
    astray_s: f64,
    /// The time left for which it is only a last resort, because it did not follow its setpoint.
    pub distrust_s: f64,
    /// What it delivers, while that is well short of its setpoint.
    shortfall_kw: Option<f64>,
}

impl Default for Sequencer {
    fn default() -> Self {
        Self {
            phase: Phase::Stopped,
            trouble: Some(Trouble::Unreachable),
            run_hours: 0.0,
            commanded_kw: 0.0,
            phase_s: 0.0,
            is_turning: false,
            turning_state_s: LONG_AGO_S,
            failed_starts: 0,
            lockout: None,
            astray_s: 0.0,
            distrust_s: 0.0,
            shortfall_kw: None,
        }
    }
}

impl Sequencer {
    fn enter(&mut self, phase: Phase) {
        if self.phase != phase {
            (self.phase, self.phase_s, self.astray_s) = (phase, 0.0, 0.0);
        }
    }

    /// Whether it has been told to run, and not yet to unload.
    pub fn is_on(&self) -> bool {
        matches!(self.phase, Phase::Starting | Phase::WarmingUp | Phase::Running)
    }

    pub fn is_turning(&self) -> bool {
        self.is_turning
    }

    pub fn is_usable(&self) -> bool {
        self.trouble.is_none()
    }

    pub fn is_resting(&self, rules: &Rules) -> bool {
        rules.min_rest_s > 0.0
            && (self.phase == Phase::Stopping
                || self.phase == Phase::Stopped && self.turning_state_s < rules.min_rest_s)
    }

    /// The most it can deliver by the next poll.
    pub fn ready_kw(&self, rules: &Rules, poll_s: f64) -> f64 {
        let is_ready = self.is_usable() && matches!(self.phase, Phase::Running | Phase::CoolingDown);
        let ramped_kw = (self.commanded_kw + rules.ramp_kw_per_s * poll_s).clamp(rules.min_kw, rules.max_kw);
        let proven_kw = self.shortfall_kw.filter(|_| self.astray_s > SLUGGISH_S);
        if is_ready { proven_kw.unwrap_or(ramped_kw) } else { 0.0 }
    }

    /// The least that it delivers by the next poll if it is asked to stop now.
    pub fn held_kw(&self, rules: &Rules, poll_s: f64) -> f64 {
        let step_kw = rules.ramp_kw_per_s * poll_s;
        let is_held = self.phase == Phase::Running && !self.may_unload(rules, step_kw);
        if is_held { (self.commanded_kw - step_kw).max(rules.min_kw) } else { 0.0 }
    }

    pub fn is_slow_to_start(&self) -> bool {
        self.phase == Phase::Starting && self.phase_s > SLOW_START_S
    }

    fn may_unload(&self, rules: &Rules, step_kw: f64) -> bool {
        let has_run_enough = self.turning_state_s >= rules.min_run_s;
        let is_ramped_down = self.commanded_kw <= rules.min_kw + step_kw;
        !self.is_usable() || self.distrust_s > 0.0 || has_run_enough && is_ramped_down
    }

    /// Forgets failed starts and lockouts, as when an operator has seen to the unit.
    pub fn reset(&mut self) {
        (self.failed_starts, self.lockout, self.distrust_s) = (0, None, 0.0);
    }

    /// Follows a unit that islet does not command.
    pub fn mirror(&mut self) {
        self.reset();
        self.trouble.take_if(|trouble| !matches!(trouble, Trouble::Unreachable | Trouble::NotInAuto | Trouble::Fault));
        (self.phase, self.phase_s) = (if self.is_turning { Phase::Running } else { Phase::Stopped }, 0.0);
    }

    /// `should_follow` says whether the measured power can be expected to match the setpoint.
    pub fn observe(&mut self, reading: Option<UnitReading>, rules: &Rules, elapsed_s: f64, should_follow: bool) {
        self.turning_state_s += elapsed_s;
        self.distrust_s = (self.distrust_s - elapsed_s).max(0.0);
        self.lockout = self.lockout.map(|lockout| Lockout { left_s: lockout.left_s - elapsed_s, ..lockout });
        self.lockout.take_if(|lockout| lockout.left_s <= 0.0);
        let Some(reading) = reading else {
            self.trouble = Some(Trouble::Unreachable);
            return;
        };
        if self.trouble == Some(Trouble::Unreachable) {
            // What happened unseen is no failure of the unit's, and a command may not have reached it.
            if matches!(self.phase, Phase::Starting | Phase::Stopping) {
                self.phase_s = 0.0;
            }
            if reading.state == RunState::Stopped {
                self.enter(Phase::Stopped);
            }
        }
        self.phase_s += elapsed_s;
        let is_turning = matches!(reading.state, RunState::Running | RunState::Stopping);
        if is_turning != self.is_turning {
            (self.is_turning, self.turning_state_s) = (is_turning, 0.0);
        }
        self.run_hours =
            reading.run_hours.unwrap_or(self.run_hours + if is_turning { elapsed_s / 3600.0 } else { 0.0 });

        if !reading.is_auto || reading.state == RunState::Fault {
            if !reading.is_auto {
                // Someone is at the panel, so turning the key there also clears our lockout.
                self.reset();
            } else if self.is_on() {
                // Some faults clear as soon as the start is withdrawn, and must not be cranked through for ever.
                self.fail_start(rules);
            }
            self.enter(Phase::Stopped);
            self.trouble = Some(if reading.is_auto { Trouble::Fault } else { Trouble::NotInAuto });
            return;
        }
        self.advance(&reading, rules);
        if self.phase == Phase::Running {
            let miss_kw = reading.kw.filter(|_| should_follow).map_or(0.0, |kw| (kw - self.commanded_kw).abs());
            // Draining slowly still catches a setpoint that something else overwrites every other second.
            let is_astray = miss_kw > rules.guard.follow_tolerance * rules.max_kw;
            self.astray_s = (self.astray_s + if is_astray { elapsed_s } else { -elapsed_s / 4.0 }).max(0.0);
            if self.astray_s > rules.guard.follow_seconds {
                self.distrust_s = 60.0 * rules.guard.lockout_minutes;
            }
            self.shortfall_kw = reading.kw.filter(|&kw| is_astray && kw < self.commanded_kw).map(|kw| kw.max(0.0));
        }
        let is_stuck = self.phase == Phase::Stopping && self.phase_s > rules.timing.stop_timeout_s;
        self.trouble = if is_stuck { Some(Trouble::FailedStop) } else { self.lockout.map(|lockout| lockout.trouble) };
    }

    fn advance(&mut self, reading: &UnitReading, rules: &Rules) {
        match (self.phase, reading.state) {
            // Found running: after a restart of the daemon, or started by something else.
            (Phase::Stopped, RunState::Running) => {
                self.commanded_kw = reading.kw.unwrap_or(0.0);
                self.enter(Phase::Running);
            }
            (Phase::Stopped, RunState::Stopping) => self.enter(Phase::Stopping),
            (Phase::Starting, RunState::Running) => self.enter(Phase::WarmingUp),
            (Phase::Starting, _) if self.phase_s > rules.timing.start_timeout_s => self.fail_start(rules),
            (Phase::WarmingUp | Phase::Running, RunState::Stopped | RunState::Stopping) => self.fail_start(rules),
            (Phase::CoolingDown | Phase::Stopping, RunState::Stopped) => self.enter(Phase::Stopped),
            (Phase::Running, RunState::Running) if self.phase_s > PROVEN_RUN_S => self.failed_starts = 0,
            _ => {}
        }
        if self.phase == Phase::WarmingUp && self.phase_s >= rules.timing.warm_up_s {
            self.enter(Phase::Running);
        }
    }

    fn fail_start(&mut self, rules: &Rules) {
        self.failed_starts += 1;
        self.lockout = Some(match self.failed_starts < rules.timing.start_attempts {
            true => Lockout { trouble: Trouble::WaitingToRetry, left_s: RETRY_PAUSE_S },
            false => Lockout { trouble: Trouble::FailedStart, left_s: 60.0 * rules.guard.lockout_minutes },
        });
        self.enter(Phase::Stopping);
    }

    /// Moves toward `wanted_kw` as far as the timers and the ramp allow.
    pub fn command(
        &mut self,
        wanted_kw: f64,
        rules: &Rules,
        elapsed_s: f64,
        is_emergency: bool,
    ) -> Option<UnitCommand> {
        if self.trouble == Some(Trouble::Unreachable) {
            return None;
        }
        let is_wanted = wanted_kw > 0.0 && self.is_usable();
        let step_kw = rules.ramp_kw_per_s * elapsed_s.max(1e-3);
        let may_unload = self.may_unload(rules, step_kw);
        match self.phase {
            Phase::Stopped if is_wanted && (is_emergency || !self.is_resting(rules)) => self.enter(Phase::Starting),
            Phase::Stopping if is_wanted && is_emergency => self.enter(Phase::Starting),
            Phase::Starting if !is_wanted && (rules.min_run_s == 0.0 || !self.is_usable()) => {
                self.enter(Phase::Stopping)
            }
            Phase::WarmingUp | Phase::Running if !is_wanted && may_unload => self.enter(Phase::CoolingDown),
            Phase::CoolingDown if is_wanted => self.enter(Phase::Running),
            _ => {}
        }
        if self.phase == Phase::CoolingDown && self.phase_s >= rules.timing.cool_down_s {
            self.enter(Phase::Stopping);
        }
        let is_loaded = self.phase == Phase::Running || self.phase == Phase::Starting && rules.timing.warm_up_s == 0.0;
        let ramped_kw = wanted_kw.clamp(self.commanded_kw - step_kw, self.commanded_kw + step_kw);
        self.commanded_kw = if is_loaded { ramped_kw.clamp(rules.min_kw, rules.max_kw) } else { 0.0 };
        Some(UnitCommand {
            run: self.is_on() || self.phase == Phase::CoolingDown,
            kw: self.commanded_kw,
            rated_kw: rules.max_kw,
            is_overrunning: self.phase == Phase::Stopping && self.is_turning,
        })
    }

    pub fn alarm(&self, name: &str) -> Option<Alarm> {
        let Some(trouble) = self.trouble else {
            let detail = "its power did not follow the setpoint, so dispatch goes on without it";
            return (self.distrust_s > 0.0).then(|| AlarmKind::NotFollowing.about(name, detail));
        };
        Some(match trouble {
            Trouble::Unreachable => AlarmKind::ReadingLost.about(name, "its state is unknown, so it is not used"),
            Trouble::NotInAuto => AlarmKind::NotInAuto.about(name, "it is not in automatic at its panel"),
            Trouble::Fault => AlarmKind::UnitFault.about(name, "it reports a fault"),
            Trouble::WaitingToRetry => {
                AlarmKind::FailedStart.about(name, "it did not start or stay running; trying again")
            }
            Trouble::FailedStart => {
                AlarmKind::FailedStart.about(name, format!("{} starts failed; it is locked out", self.failed_starts))
            }
            Trouble::FailedStop => AlarmKind::FailedStop.about(name, "it still runs after being told to stop"),
        })
    }
}
