//! Time, as the sequencer knows it: clocks that it restarts, and timers on them that have expired or have not.

use super::rules::Rules;

/// Longer than any timer.
pub const LONG_AGO_S: f64 = 1e9;
const RETRY_PAUSE_S: f64 = 30.0;
/// What a starter motor needs to cool after one start.
const STARTER_COOLING_S: f64 = 15.0;
/// After the allowed attempts it needs this, and then twice as long each time, so that its battery lasts the night.
const HOT_STARTER_COOLING_S: f64 = 120.0;
const LONGEST_STARTER_COOLING_S: f64 = 900.0;
/// After this long a starter is cold, however often it was tried.
const STARTER_COLD_S: f64 = 3600.0;
/// A start is proven when the machine has fired, and has not failed in this time.
pub const PROOF_S: f64 = 300.0;
/// A panel's own warm-up may last this long.
const LONGEST_WARM_UP_S: f64 = 1800.0;
/// An engine that runs on this long after a stop is no longer taken to be winding down, and may be used again.
pub const RUNS_ON_S: f64 = 20.0;
/// A minute, as a person counts it. Less may be a device that serves zeros while it restarts.
const DELIBERATE_S: f64 = 50.0;
/// After a longer stop of islet's own, the device may have rebooted or timed out unseen.
const BRIEF_ABSENCE_S: f64 = 60.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clock {
    /// Since the sequencer entered its state.
    State,
    /// Since the machine began or ceased to turn.
    Turning,
    /// Since it was asked to run, or was last seen to get on with that.
    Progress,
    /// Since its starter may last have turned.
    Starter,
    /// Since a failure, which is followed by this pause.
    Failure(Pause),
    /// Since it was switched out of automatic.
    Switch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pause {
    BeforeRetry,
    Lockout,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timer {
    StartTimeout,
    PanelWarmUp,
    WarmUp,
    /// It has also ramped down, or else it is not worth keeping.
    MinimumRun,
    CoolDown,
    RunsOn,
    StopTimeout,
    /// It also has a start left for the day.
    MinimumRest,
    Proof,
    StarterCooling {
        unproven_starts: u32,
    },
    StarterCold,
    Pause,
    SwitchedOff,
    /// Since islet stopped, at its last restart.
    BriefAbsence,
}

/// The model check tries every answer in place of [`Timekeeper`]'s.
pub trait Timers {
    fn restart(&mut self, clock: Clock);
    fn has_expired(&mut self, timer: Timer) -> bool;
}

/// Each counts elapsed seconds, so it survives a restart and no step of the wall clock can touch it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Clocks {
    pub state_s: f64,
    pub turning_s: f64,
    pub progress_s: f64,
    pub starter_s: f64,
    pub failure_s: f64,
    pub pause_left_s: f64,
    pub switch_s: f64,
    pub absent_s: f64,
    /// Until it may be started again, within its starts a day.
    pub next_start_in_s: f64,
}

impl Default for Clocks {
    fn default() -> Self {
        Self {
            state_s: 0.0,
            turning_s: LONG_AGO_S,
            progress_s: 0.0,
            starter_s: LONG_AGO_S,
            failure_s: 0.0,
            pause_left_s: 0.0,
            switch_s: 0.0,
            absent_s: 0.0,
            next_start_in_s: 0.0,
        }
    }
}

impl Clocks {
    /// Time that a machine spends out of sight counts toward none of its timeouts.
    pub fn advance(&mut self, elapsed_s: f64, is_seen: bool) {
        for clock_s in
            [&mut self.turning_s, &mut self.starter_s, &mut self.failure_s, &mut self.switch_s, &mut self.absent_s]
        {
            *clock_s += elapsed_s;
        }
        self.pause_left_s = (self.pause_left_s - elapsed_s).max(0.0);
        if is_seen {
            self.state_s += elapsed_s;
            self.progress_s += elapsed_s;
        }
    }
}

/// How long a starter rests after so many starts, none of which is proven.
pub fn starter_cooling_s(unproven_starts: u32, start_attempts: u32) -> f64 {
    let Some(further_starts) = unproven_starts.checked_sub(start_attempts) else { return STARTER_COOLING_S };
    (HOT_STARTER_COOLING_S * f64::from(further_starts).exp2()).min(LONGEST_STARTER_COOLING_S)
}

pub struct Timekeeper<'a> {
    pub clocks: &'a mut Clocks,
    pub rules: &'a Rules<'a>,
    pub may_unload: bool,
}

impl Timers for Timekeeper<'_> {
    fn restart(&mut self, clock: Clock) {
        let clocks = &mut *self.clocks;
        match clock {
            Clock::State => clocks.state_s = 0.0,
            Clock::Turning => clocks.turning_s = 0.0,
            Clock::Progress => clocks.progress_s = 0.0,
            Clock::Starter => clocks.starter_s = 0.0,
            Clock::Switch => clocks.switch_s = 0.0,
            Clock::Failure(pause) => {
                clocks.failure_s = 0.0;
                clocks.pause_left_s = match pause {
                    Pause::BeforeRetry => RETRY_PAUSE_S,
                    Pause::Lockout => 60.0 * self.rules.guard.lockout_minutes,
                };
            }
        }
    }

    fn has_expired(&mut self, timer: Timer) -> bool {
        let (clocks, timing) = (&*self.clocks, self.rules.timing);
        match timer {
            Timer::StartTimeout => clocks.progress_s > timing.start_timeout_s,
            Timer::PanelWarmUp => clocks.state_s > timing.start_timeout_s + LONGEST_WARM_UP_S,
            Timer::WarmUp => clocks.state_s >= timing.warm_up_s,
            Timer::MinimumRun => self.may_unload,
            Timer::CoolDown => clocks.state_s >= timing.cool_down_s,
            Timer::RunsOn => clocks.state_s > RUNS_ON_S,
            Timer::StopTimeout => clocks.state_s > timing.stop_timeout_s,
            Timer::MinimumRest => clocks.turning_s >= self.rules.min_rest_s && clocks.next_start_in_s <= 0.0,
            Timer::Proof => clocks.starter_s > PROOF_S,
            Timer::StarterCooling { unproven_starts } => {
                clocks.starter_s >= starter_cooling_s(unproven_starts, timing.start_attempts)
            }
            Timer::StarterCold => clocks.starter_s >= STARTER_COLD_S,
            Timer::Pause => clocks.pause_left_s <= 0.0,
            Timer::SwitchedOff => clocks.switch_s >= DELIBERATE_S,
            Timer::BriefAbsence => clocks.absent_s > BRIEF_ABSENCE_S,
        }
    }
}
