//! Takes one module through start, warm-up, run and cool-down, by what it is seen to do.

use super::{
    custody::Custody,
    following::{Expected, Following, IDLE_SHARE},
    saved::{LONG_AGO_S, SavedLockout, SavedModule, SavedPause, SavedPhase, SavedUnbidden},
};
use crate::control::supervisor::{
    Alarm, AlarmKind, RunState, UnitCommand, UnitReading,
    settings::{GuardSettings, Timing},
    signals::Remark,
};
use serde::Serialize;

const RETRY_PAUSE_S: f64 = 30.0;
/// While the lights need it, the pause is only what a starter motor needs to cool. It doubles with each failure past
/// the allowed attempts, up to the second, so that the starter battery lasts the night.
const STARTER_COOLING_S: f64 = 15.0;
const LONGEST_NEEDED_PAUSE_S: f64 = 900.0;
/// A run this long proves the start.
const PROVEN_RUN_S: f64 = 300.0;
/// Until then a failure's alarm stands, for this long at most, so that it reaches whoever watches.
const FAILURE_SHOWS_S: f64 = 900.0;
/// A panel's own warm-up may add this much to the time allowed for a start.
const LONGEST_WARM_UP_S: f64 = 1800.0;
/// An engine that runs on this long after a stop is no longer taken to be winding down, and may be used again.
const RUNS_ON_S: f64 = 20.0;
/// An engine that has cranked for this long may never start, so in a hurry another is tried beside it.
const SLOW_START_S: f64 = 45.0;
const STILL_RUNS: &str = "it still runs after being told to stop";

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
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
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    Unreachable,
    NotInAuto,
    Fault,
    WaitingToRetry,
    FailedStart,
    FailedStop,
}

/// A trouble that outlasts its cause.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Lockout {
    trouble: Trouble,
    left_s: f64,
}

/// Why a genset runs although islet does not ask it to.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Unbidden {
    StartedFromOutside,
    IgnoresTheStop,
}

/// What is wanted of a module.
#[derive(Clone, Copy)]
pub struct Wish {
    pub kw: f64,
    pub is_emergency: bool,
    /// The battery cannot wait for a warm-up.
    pub is_urgent: bool,
    /// The sources that can be used are not enough, so a lockout gives way.
    pub is_missed: bool,
    /// The power is only to make use of a genset that runs unbidden.
    pub is_load_only: bool,
    /// An operator has stopped it.
    pub is_held_off: bool,
}

/// One module's share of its unit's ratings, and its timers.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub is_genset: bool,
    pub is_flexible: bool,
    pub min_kw: f64,
    /// As measured.
    pub max_kw: f64,
    /// What a percentage is of.
    pub rated_kw: f64,
    /// What it is asked for in place of `max_kw`.
    pub probe_kw: Option<f64>,
    pub ramp_kw_per_s: f64,
    pub min_run_s: f64,
    pub min_rest_s: f64,
    pub timing: Timing,
    pub guard: &'a GuardSettings,
}

/// Every timer counts elapsed seconds, so it survives a restart and no clock step can touch it.
#[derive(Clone, Debug, PartialEq)]
pub struct Sequencer {
    pub phase: Phase,
    pub trouble: Option<Trouble>,
    pub run_hours: f64,
    pub commanded_kw: f64,
    pub custody: Custody,
    phase_s: f64,
    /// Whether it was last seen turning, and for how long it has been so.
    is_turning: bool,
    turning_state_s: f64,
    failed_starts: u32,
    since_failure_s: f64,
    lockout: Option<Lockout>,
    pub is_low_on_fuel: bool,
    following: Following,
    /// The time left for which it is only a last resort, because it did not follow its setpoint.
    pub distrust_s: f64,
    delivered_nothing: bool,
    unbidden: Option<Unbidden>,
    /// This run began before islet was in control, so another signal may be holding it.
    was_found_running: bool,
    /// For one poll: it was running, and stopped by itself.
    pub has_just_died: bool,
    /// As last read.
    reported: Option<RunState>,
    remark: Option<Remark>,
    /// How long it has been turning with a fault.
    turning_in_fault_s: f64,
}

impl Default for Sequencer {
    fn default() -> Self {
        Self {
            phase: Phase::Stopped,
            trouble: Some(Trouble::Unreachable),
            run_hours: 0.0,
            commanded_kw: 0.0,
            custody: Custody::default(),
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
            has_just_died: false,
            reported: None,
            remark: None,
            turning_in_fault_s: 0.0,
        }
    }
}

impl Sequencer {
    fn enter(&mut self, phase: Phase) {
        if self.phase != phase {
            (self.phase, self.phase_s, self.following, self.unbidden) = (phase, 0.0, Following::default(), None);
        }
        self.was_found_running &= phase != Phase::Stopped;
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

    pub fn is_seen(&self) -> bool {
        self.trouble != Some(Trouble::Unreachable)
    }

    pub fn runs_unbidden(&self) -> bool {
        self.unbidden.is_some()
    }

    fn runs_on(&self) -> bool {
        self.phase == Phase::Stopping && self.reported == Some(RunState::Running) && self.phase_s > RUNS_ON_S
    }

    pub fn is_resting(&self, rules: &Rules) -> bool {
        rules.min_rest_s > 0.0
            && (self.phase == Phase::Stopping && !self.runs_on()
                || self.phase == Phase::Stopped && self.turning_state_s < rules.min_rest_s)
    }

    /// The most it can deliver by the next poll.
    pub fn ready_kw(&self, rules: &Rules, poll_s: f64) -> f64 {
        let is_ready = self.is_usable() && matches!(self.phase, Phase::Running | Phase::CoolingDown);
        let ramped_kw = (self.commanded_kw + rules.ramp_kw_per_s * poll_s).clamp(rules.min_kw, rules.max_kw);
        let is_idle = self.reported == Some(RunState::Standby);
        if is_ready && !is_idle { self.following.proven_kw().unwrap_or(ramped_kw) } else { 0.0 }
    }

    /// The least that it delivers by the next poll if it is asked to stop now.
    pub fn held_kw(&self, rules: &Rules, poll_s: f64) -> f64 {
        let step_kw = rules.ramp_kw_per_s * poll_s;
        let is_held = self.phase == Phase::Running && !self.runs_unbidden() && !self.may_unload(rules, step_kw);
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
        self.unbidden = None;
        self.was_found_running = self.is_turning;
        self.trouble.take_if(|trouble| !matches!(trouble, Trouble::Unreachable | Trouble::NotInAuto | Trouble::Fault));
        (self.phase, self.phase_s) = (if self.is_turning { Phase::Running } else { Phase::Stopped }, 0.0);
    }

    pub fn observe(&mut self, reading: Option<UnitReading>, rules: &Rules, elapsed_s: f64, expected: Expected) {
        self.turning_state_s += elapsed_s;
        self.since_failure_s += elapsed_s;
        self.has_just_died = false;
        self.distrust_s = (self.distrust_s - elapsed_s).max(0.0);
        self.lockout = self.lockout.map(|lockout| Lockout { left_s: lockout.left_s - elapsed_s, ..lockout });
        self.lockout.take_if(|lockout| lockout.left_s <= 0.0);
        self.custody.observe(reading, self.phase != Phase::Stopped, elapsed_s);
        let Some(reading) = reading else {
            self.trouble = Some(Trouble::Unreachable);
            return;
        };
        let reading = UnitReading { state: self.allowing_for_a_thermostat(&reading, rules), ..reading };
        self.reported = Some(reading.state);
        self.remark = reading.remark;
        self.is_low_on_fuel = reading.fuel.is_some_and(|fuel| fuel.is_low(self.is_low_on_fuel));
        let reading = UnitReading { state: self.plain_state(&reading, rules), ..reading };
        let was_unseen = !self.is_seen();
        if was_unseen {
            // What happened unseen is no failure of the unit's, and a command may not have reached it.
            if matches!(self.phase, Phase::Starting | Phase::Stopping) {
                self.phase_s = 0.0;
            }
            if reading.state == RunState::Stopped {
                self.enter(Phase::Stopped);
            }
        }
        self.phase_s += elapsed_s;
        let turns_in_fault = turns_in_fault(&reading, rules);
        self.turning_in_fault_s = if turns_in_fault { self.turning_in_fault_s + elapsed_s } else { 0.0 };
        let is_turning =
            turns_in_fault || matches!(reading.state, RunState::WarmingUp | RunState::Running | RunState::Stopping);
        if is_turning != self.is_turning {
            (self.is_turning, self.turning_state_s) = (is_turning, 0.0);
        }
        self.run_hours =
            reading.run_hours.unwrap_or(self.run_hours + if is_turning { elapsed_s / 3600.0 } else { 0.0 });

        let is_taken = self.custody.is_taken();
        if is_taken || reading.state == RunState::Fault {
            if is_taken {
                // Someone is at the panel, so turning the key there also clears our lockout.
                self.reset();
            } else if self.is_on() && !self.runs_unbidden() {
                // Some faults clear as soon as the start is withdrawn, and must not be cranked through for ever.
                self.fail_start(rules);
            }
            self.enter(Phase::Stopped);
            self.trouble = Some(if is_taken { Trouble::NotInAuto } else { Trouble::Fault });
            return;
        }
        self.advance(&reading, rules, was_unseen);
        if self.phase == Phase::Running {
            self.check_following(&reading, rules, elapsed_s, expected);
        }
        let is_stuck = self.phase == Phase::Stopping && self.phase_s > rules.timing.stop_timeout_s;
        self.trouble = if is_stuck { Some(Trouble::FailedStop) } else { self.lockout.map(|lockout| lockout.trouble) };
    }

    /// A flexible load's own thermostat or float switch may stop it at any time, and that is no failure.
    fn allowing_for_a_thermostat(&self, reading: &UnitReading, rules: &Rules) -> RunState {
        let takes_nothing = reading.kw.is_none_or(|kw| kw <= IDLE_SHARE * rules.max_kw);
        let looks_stopped = matches!(reading.state, RunState::Stopped | RunState::Stopping | RunState::Unknown);
        if rules.is_flexible && self.is_on() && takes_nothing && looks_stopped {
            RunState::Standby
        } else {
            reading.state
        }
    }

    /// A state that says nothing of running is replaced by what the power shows, or else by what was last commanded.
    fn plain_state(&self, reading: &UnitReading, rules: &Rules) -> RunState {
        let has_power = reading.kw.map(|kw| kw > IDLE_SHARE * rules.max_kw);
        match (reading.state, self.phase) {
            (RunState::Standby, Phase::Stopped | Phase::Stopping) => RunState::Stopped,
            (RunState::Standby, _) => RunState::Running,
            (RunState::Unknown, _) if has_power == Some(true) => RunState::Running,
            (RunState::Unknown, Phase::Stopped) => RunState::Stopped,
            (RunState::Unknown, _) if has_power == Some(false) && self.runs_unbidden() => RunState::Stopped,
            (RunState::Unknown, Phase::Stopping) if has_power == Some(false) => RunState::Stopped,
            (RunState::Unknown, Phase::Stopping) => RunState::Stopping,
            (RunState::Unknown, Phase::Starting) => RunState::Starting,
            (RunState::Unknown, _) => RunState::Running,
            (state, _) => state,
        }
    }

    fn check_following(&mut self, reading: &UnitReading, rules: &Rules, elapsed_s: f64, expected: Expected) {
        let is_excused = rules.is_flexible || matches!(self.reported, Some(RunState::Standby | RunState::WarmingUp));
        let expected = if is_excused { Expected::Nothing } else { expected };
        self.following.observe(reading.kw, self.commanded_kw, expected, rules, elapsed_s);
        // A stack may report that it runs well before it passes current.
        let may_be_starting = !rules.is_genset && self.phase_s < rules.timing.start_timeout_s;
        // A panel that loads its genset by itself may keep it off load for a while, and not say so.
        let may_be_warming_up = expected == Expected::SomePower
            && !self.following.has_delivered
            && self.phase_s < rules.timing.start_timeout_s + rules.guard.follow_seconds;
        if self.following.has_failed(rules) && !may_be_starting && !may_be_warming_up {
            self.distrust_s = 60.0 * rules.guard.lockout_minutes;
            self.delivered_nothing = reading.kw.is_some_and(|kw| kw < IDLE_SHARE * rules.max_kw);
        }
    }

    fn advance(&mut self, reading: &UnitReading, rules: &Rules, was_unseen: bool) {
        match (self.phase, reading.state) {
            // Found running: after a restart of the daemon, or started by something else.
            (Phase::Stopped, RunState::Running) => {
                self.commanded_kw = reading.kw.unwrap_or(0.0);
                self.enter(Phase::Running);
                self.was_found_running = was_unseen;
                self.unbidden = (rules.is_genset && !was_unseen).then_some(Unbidden::StartedFromOutside);
            }
            (Phase::Stopping, RunState::Running) if rules.is_genset && reading.remark == Some(Remark::OwnStart) => {
                self.enter(Phase::Running);
                self.unbidden = Some(Unbidden::StartedFromOutside);
            }
            (Phase::Stopping, RunState::Running) if rules.is_genset && self.phase_s > rules.timing.stop_timeout_s => {
                self.enter(Phase::Running);
                self.unbidden =
                    Some(if self.was_found_running { Unbidden::StartedFromOutside } else { Unbidden::IgnoresTheStop });
            }
            (Phase::Running, RunState::Stopped | RunState::Stopping) if self.runs_unbidden() => {
                self.enter(Phase::Stopping)
            }
            (Phase::Starting, RunState::WarmingUp)
                if self.phase_s < rules.timing.start_timeout_s + LONGEST_WARM_UP_S => {}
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
        self.since_failure_s = 0.0;
        self.has_just_died = self.phase == Phase::Running;
        self.lockout = Some(match self.failed_starts < rules.timing.start_attempts {
            true => Lockout { trouble: Trouble::WaitingToRetry, left_s: RETRY_PAUSE_S },
            false => Lockout { trouble: Trouble::FailedStart, left_s: 60.0 * rules.guard.lockout_minutes },
        });
        self.enter(Phase::Stopping);
    }

    fn cut_the_pause_short(&mut self, rules: &Rules) {
        let doublings = (self.failed_starts + 1).saturating_sub(rules.timing.start_attempts).min(16);
        let pause_s = (STARTER_COOLING_S * f64::from(1 << doublings)).min(LONGEST_NEEDED_PAUSE_S);
        if self.since_failure_s >= pause_s {
            self.lockout = None;
        }
    }

    /// Moves toward the wish as far as the timers and the ramp allow.
    pub fn command(&mut self, wish: Wish, rules: &Rules, elapsed_s: f64) -> Option<UnitCommand> {
        let stop = UnitCommand { run: false, kw: 0.0, rated_kw: rules.rated_kw, is_overrunning: true };
        if !self.is_seen() {
            return wish.is_held_off.then_some(stop);
        }
        if wish.is_missed && rules.guard.emergency_start {
            self.cut_the_pause_short(rules);
        }
        let Wish { kw: wanted_kw, is_emergency, .. } = wish;
        let is_wanted = wanted_kw > 0.0 && self.is_usable();
        if self.runs_unbidden() && (wish.is_load_only || !is_wanted) {
            // With no request to run, it stops as soon as whatever started it lets go.
            self.commanded_kw = if is_wanted { self.ramped_kw(wanted_kw, rules, elapsed_s) } else { 0.0 };
            return Some(UnitCommand { kw: self.commanded_kw, ..stop });
        }
        self.unbidden = None;
        let step_kw = rules.ramp_kw_per_s * elapsed_s.max(1e-3);
        let may_unload = self.may_unload(rules, step_kw);
        let may_start = is_wanted && !self.custody.may_be_taken();
        match self.phase {
            Phase::Stopped if may_start && (is_emergency || !self.is_resting(rules)) => self.enter(Phase::Starting),
            Phase::Stopping if may_start && (is_emergency || self.runs_on()) => self.enter(Phase::Starting),
            Phase::Starting if !is_wanted && (rules.min_run_s == 0.0 || !self.is_usable()) => {
                self.enter(Phase::Stopping)
            }
            Phase::WarmingUp | Phase::Running if !is_wanted && may_unload => self.enter(Phase::CoolingDown),
            Phase::WarmingUp if is_wanted && wish.is_urgent => self.enter(Phase::Running),
            Phase::CoolingDown if is_wanted => self.enter(Phase::Running),
            _ => {}
        }
        if self.phase == Phase::CoolingDown && self.phase_s >= rules.timing.cool_down_s {
            self.enter(Phase::Stopping);
        }
        // Where the state says nothing, only power can show that it has started.
        let is_tried = self.reported == Some(RunState::Unknown) && self.phase_s >= rules.timing.warm_up_s;
        let is_loaded = self.phase == Phase::Running
            || self.phase == Phase::Starting && (rules.timing.warm_up_s == 0.0 || is_tried);
        self.commanded_kw = if is_loaded { self.ramped_kw(wanted_kw, rules, elapsed_s) } else { 0.0 };
        let run = self.is_on() || self.phase == Phase::CoolingDown;
        let may_be_on = matches!(self.reported, Some(RunState::Standby | RunState::Unknown));
        Some(UnitCommand {
            run,
            kw: self.written_kw(rules),
            rated_kw: rules.rated_kw,
            is_overrunning: self.phase == Phase::Stopping && self.is_turning || !run && may_be_on,
        })
    }

    fn written_kw(&self, rules: &Rules) -> f64 {
        /// A probe goes this far up the unit's ramp.
        const PROBE_S: f64 = 60.0;
        match rules.probe_kw {
            Some(kw) if self.commanded_kw >= rules.max_kw => kw.min(self.commanded_kw + rules.ramp_kw_per_s * PROBE_S),
            _ => self.commanded_kw,
        }
    }

    fn ramped_kw(&self, wanted_kw: f64, rules: &Rules, elapsed_s: f64) -> f64 {
        let step_kw = rules.ramp_kw_per_s * elapsed_s.max(1e-3);
        wanted_kw.clamp(self.commanded_kw - step_kw, self.commanded_kw + step_kw).clamp(rules.min_kw, rules.max_kw)
    }

    pub fn hiccup(&self, name: &str) -> Option<Alarm> {
        let detail = "it drops off load while it runs; check its governor, its voltage and the inverter's input limits";
        self.following.has_dropped_off_load().then(|| AlarmKind::NotFollowing.about(name, detail))
    }

    fn fault_in_words(&self) -> &'static str {
        if self.turning_in_fault_s > RUNS_ON_S {
            "it reports a fault or a warning and still runs, and islet cannot stop it; read its panel, and stop it there"
        } else if self.remark == Some(Remark::OutOfFuel) {
            "it is stopped for lack of fuel; fill its tank"
        } else {
            "it reports a fault"
        }
    }

    /// `name` is the device's, and `unit` the name that commands take.
    pub fn alarm(&self, name: &str, unit: &str) -> Option<Alarm> {
        let Some(trouble) = self.trouble else {
            if let Some(unbidden) = self.unbidden {
                return Some(match unbidden {
                    Unbidden::StartedFromOutside => AlarmKind::OutsideStart
                        .about(name, "something else started it; it is loaded while the battery can take it"),
                    Unbidden::IgnoresTheStop => AlarmKind::FailedStop.about(name, STILL_RUNS),
                });
            }
            if self.failed_starts > 0 && self.since_failure_s < FAILURE_SHOWS_S {
                return Some(AlarmKind::FailedStart.about(name, "its last start failed, or it stopped by itself"));
            }
            let detail = if self.delivered_nothing {
                "it ran and delivered nothing, so dispatch goes on without it; check its breaker"
            } else {
                "its power did not follow the setpoint, so dispatch goes on without it"
            };
            return (self.distrust_s > 0.0).then(|| AlarmKind::NotFollowing.about(name, detail));
        };
        Some(match trouble {
            Trouble::Unreachable => AlarmKind::ReadingLost.about(name, "its state is unknown, so it is not used"),
            Trouble::NotInAuto => AlarmKind::NotInAuto.about(name, self.custody.explanation(unit)),
            Trouble::Fault => AlarmKind::UnitFault.about(name, self.fault_in_words()),
            Trouble::WaitingToRetry => {
                AlarmKind::FailedStart.about(name, "it did not start or stay running; trying again")
            }
            Trouble::FailedStart => {
                AlarmKind::FailedStart.about(name, format!("{} starts failed; it is locked out", self.failed_starts))
            }
            Trouble::FailedStop => AlarmKind::FailedStop.about(name, STILL_RUNS),
        })
    }
}

impl Sequencer {
    pub fn saved(&self) -> SavedModule {
        SavedModule {
            phase: match self.phase {
                Phase::Stopped => SavedPhase::Stopped,
                Phase::Starting => SavedPhase::Starting,
                Phase::WarmingUp => SavedPhase::WarmingUp,
                Phase::Running => SavedPhase::Running,
                Phase::CoolingDown => SavedPhase::CoolingDown,
                Phase::Stopping => SavedPhase::Stopping,
            },
            custody: self.custody.saved(),
            lockout: self.lockout.map(|Lockout { trouble, left_s }| SavedLockout {
                trouble: if trouble == Trouble::FailedStart {
                    SavedPause::FailedStart
                } else {
                    SavedPause::WaitingToRetry
                },
                left_s,
            }),
            unbidden: self.unbidden.map(|unbidden| match unbidden {
                Unbidden::StartedFromOutside => SavedUnbidden::StartedFromOutside,
                Unbidden::IgnoresTheStop => SavedUnbidden::IgnoresTheStop,
            }),
            following: self.following.clone(),
            run_hours: self.run_hours,
            commanded_kw: self.commanded_kw,
            phase_s: self.phase_s,
            is_turning: self.is_turning,
            turning_state_s: self.turning_state_s,
            failed_starts: self.failed_starts,
            since_failure_s: self.since_failure_s,
            is_low_on_fuel: self.is_low_on_fuel,
            distrust_s: self.distrust_s,
            delivered_nothing: self.delivered_nothing,
            was_found_running: self.was_found_running,
        }
    }

    /// Whatever it did meanwhile went unseen.
    pub fn resumed(saved: SavedModule) -> Self {
        Self {
            phase: match saved.phase {
                SavedPhase::Stopped => Phase::Stopped,
                SavedPhase::Starting => Phase::Starting,
                SavedPhase::WarmingUp => Phase::WarmingUp,
                SavedPhase::Running => Phase::Running,
                SavedPhase::CoolingDown => Phase::CoolingDown,
                SavedPhase::Stopping => Phase::Stopping,
            },
            custody: Custody::resumed(saved.custody),
            lockout: saved.lockout.map(|SavedLockout { trouble, left_s }| Lockout {
                trouble: match trouble {
                    SavedPause::WaitingToRetry => Trouble::WaitingToRetry,
                    SavedPause::FailedStart => Trouble::FailedStart,
                },
                left_s,
            }),
            unbidden: saved.unbidden.map(|unbidden| match unbidden {
                SavedUnbidden::StartedFromOutside => Unbidden::StartedFromOutside,
                SavedUnbidden::IgnoresTheStop => Unbidden::IgnoresTheStop,
            }),
            following: saved.following,
            run_hours: saved.run_hours,
            commanded_kw: saved.commanded_kw,
            phase_s: saved.phase_s,
            is_turning: saved.is_turning,
            turning_state_s: saved.turning_state_s,
            failed_starts: saved.failed_starts,
            since_failure_s: saved.since_failure_s,
            is_low_on_fuel: saved.is_low_on_fuel,
            distrust_s: saved.distrust_s,
            delivered_nothing: saved.delivered_nothing,
            was_found_running: saved.was_found_running,
            ..Self::default()
        }
    }
}

fn turns_in_fault(reading: &UnitReading, rules: &Rules) -> bool {
    let has_power = reading.kw.is_some_and(|kw| kw > IDLE_SHARE * rules.max_kw);
    rules.is_genset && reading.state == RunState::Fault && (has_power || reading.remark == Some(Remark::TurnsInFault))
}

#[cfg(test)]
mod tests;
