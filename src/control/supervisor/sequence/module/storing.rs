//! From a module to its stored form and back.

use super::{
    ModuleControl, Phase,
    saved::{
        SavedCustody, SavedHold, SavedLockout, SavedMode, SavedModule, SavedPause, SavedPhase, SavedRequest,
        SavedUnbidden,
    },
};
use crate::control::supervisor::{
    Mode,
    sequence::{
        custody::{Custody, Hold},
        sequencer::{Request, Sequencer, State, Unbidden},
        starter::Starter,
        timers::{Clocks, Pause},
    },
};

impl ModuleControl {
    /// `is_leaving` if islet stops in good order.
    pub fn saved(&self, is_leaving: bool) -> SavedModule {
        let (sequencer, clocks) = (&self.sequencer, &self.clocks);
        let pause = sequencer.starter.pause.map(|pause| match pause {
            Pause::BeforeRetry => SavedPause::WaitingToRetry,
            Pause::Lockout => SavedPause::FailedStart,
        });
        SavedModule {
            phase: match self.phase() {
                Phase::Stopped => SavedPhase::Stopped,
                Phase::Starting => SavedPhase::Starting,
                Phase::WarmingUp => SavedPhase::WarmingUp,
                Phase::Running => SavedPhase::Running,
                Phase::CoolingDown => SavedPhase::CoolingDown,
                Phase::Stopping => SavedPhase::Stopping,
            },
            unbidden: match sequencer.state {
                State::Unbidden(Unbidden::StartedFromOutside) => Some(SavedUnbidden::StartedFromOutside),
                State::Unbidden(Unbidden::IgnoresTheStop) => Some(SavedUnbidden::IgnoresTheStop),
                _ => None,
            },
            request: Some(match sequencer.request {
                Request::Inherited => SavedRequest::Inherited,
                Request::None => SavedRequest::None,
                _ if is_leaving => SavedRequest::LeftInOrder,
                _ => SavedRequest::Made,
            }),
            custody: SavedCustody {
                mode: match sequencer.custody.mode {
                    Mode::Auto => SavedMode::Auto,
                    Mode::Manual => SavedMode::Manual,
                    Mode::AutostartOff => SavedMode::AutostartOff,
                    Mode::StopPressed => SavedMode::StopPressed,
                },
                is_held: self.hold() == Hold::Held,
                is_not_known: self.hold() == Hold::NotKnown,
                was_left_running: is_leaving && sequencer.request_stands(),
            },
            is_turning: sequencer.is_turning,
            was_found_running: sequencer.was_found_running,
            unproven_starts: sequencer.starter.unproven_starts,
            has_fired: sequencer.starter.has_fired,
            failed_starts: sequencer.starter.failed_starts,
            lockout: pause.map(|trouble| SavedLockout { trouble, left_s: clocks.pause_left_s }),
            phase_s: clocks.state_s,
            turning_state_s: clocks.turning_s,
            since_start_s: clocks.starter_s,
            since_failure_s: clocks.failure_s,
            starts: self.starts.clone(),
            ordered: self.ordered,
            run_hours: self.run_hours,
            commanded_kw: self.commanded_kw,
            is_low_on_fuel: self.is_low_on_fuel,
            following: self.following.clone(),
            distrust_s: self.distrust_s,
            delivered_nothing: self.delivered_nothing,
        }
    }

    pub fn saved_hold(&self) -> SavedHold {
        SavedHold {
            is_held: self.hold() == Hold::Held,
            is_not_known: self.hold() == Hold::NotKnown,
            is_asked_to_run: self.sequencer.is_in_a_run() && self.may_be_asking(),
            may_be_asking: self.may_be_asking(),
            unproven_starts: self.sequencer.starter.unproven_starts,
            has_fired: self.sequencer.starter.has_fired,
            since_start_s: self.clocks.starter_s,
        }
    }

    /// Nothing that was stored has been found.
    pub fn doubt_the_hold(&mut self) {
        self.sequencer.custody.hold = Hold::NotKnown;
    }

    /// It has been found after all.
    pub fn learn_the_hold(&mut self, saved: &SavedModule) {
        if self.sequencer.custody.hold == Hold::NotKnown {
            self.sequencer.custody.hold = custody_of(saved.custody).hold;
        }
    }

    /// `absent_s` is how long islet has been away.
    pub fn resumed(saved: SavedModule, absent_s: f64) -> Self {
        Self {
            sequencer: sequencer_of(&saved),
            clocks: Clocks {
                state_s: saved.phase_s,
                turning_s: saved.turning_state_s,
                starter_s: saved.since_start_s,
                failure_s: saved.since_failure_s,
                pause_left_s: saved.lockout.map_or(0.0, |lockout| lockout.left_s),
                absent_s,
                ..Clocks::default()
            },
            starts: saved.starts,
            ordered: saved.ordered,
            run_hours: saved.run_hours,
            commanded_kw: saved.commanded_kw,
            is_low_on_fuel: saved.is_low_on_fuel,
            following: saved.following,
            distrust_s: saved.distrust_s,
            delivered_nothing: saved.delivered_nothing,
            ..Self::default()
        }
    }
}

#[cfg(test)]
impl ModuleControl {
    pub(in crate::control::supervisor::sequence) fn around(sequencer: Sequencer) -> Self {
        Self { sequencer, ..Self::default() }
    }

    pub(in crate::control::supervisor::sequence) fn sequencer(&self) -> Sequencer {
        self.sequencer
    }
}

fn sequencer_of(saved: &SavedModule) -> Sequencer {
    let mut sequencer = Sequencer::default();
    sequencer.state = match (saved.phase, saved.unbidden) {
        (_, Some(SavedUnbidden::StartedFromOutside)) => State::Unbidden(Unbidden::StartedFromOutside),
        (_, Some(SavedUnbidden::IgnoresTheStop)) => State::Unbidden(Unbidden::IgnoresTheStop),
        (SavedPhase::Stopped, None) => State::Stopped,
        (SavedPhase::Starting, None) => State::Starting,
        (SavedPhase::WarmingUp, None) => State::WarmingUp,
        (SavedPhase::Running, None) => State::Running,
        (SavedPhase::CoolingDown, None) => State::CoolingDown,
        (SavedPhase::Stopping, None) => State::Stopping,
    };
    sequencer.request = match saved.request.unwrap_or_else(|| request_of_an_earlier_release(saved)) {
        SavedRequest::Inherited => Request::Inherited,
        SavedRequest::None => Request::None,
        _ if !sequencer.is_in_a_run() => Request::Withdrawing,
        SavedRequest::LeftInOrder => Request::Uncovered { is_excused: true },
        SavedRequest::Made => Request::Uncovered { is_excused: false },
    };
    sequencer.custody = custody_of(saved.custody);
    sequencer.starter = Starter {
        unproven_starts: saved.unproven_starts,
        has_fired: saved.has_fired,
        failed_starts: saved.failed_starts,
        pause: saved.lockout.map(|lockout| match lockout.trouble {
            SavedPause::WaitingToRetry => Pause::BeforeRetry,
            SavedPause::FailedStart => Pause::Lockout,
        }),
    };
    (sequencer.is_turning, sequencer.was_found_running) = (saved.is_turning, saved.was_found_running);
    sequencer
}

fn request_of_an_earlier_release(saved: &SavedModule) -> SavedRequest {
    if saved.phase == SavedPhase::Stopped { SavedRequest::Inherited } else { SavedRequest::LeftInOrder }
}

fn custody_of(saved: SavedCustody) -> Custody {
    let hold = if saved.is_held {
        Hold::Held
    } else if saved.is_not_known {
        Hold::NotKnown
    } else {
        Hold::Free
    };
    let mode = match saved.mode {
        SavedMode::Auto => Mode::Auto,
        SavedMode::Manual => Mode::Manual,
        SavedMode::AutostartOff => Mode::AutostartOff,
        SavedMode::StopPressed => Mode::StopPressed,
    };
    Custody::resumed(hold, mode, saved.was_left_running)
}
