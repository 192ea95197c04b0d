//! The one authority for starts: from what a module shows and what is wished of it, to its run contact.
//!
//! It holds no number but counts, so `model` can visit every state. docs/safety.md has its drawing.

mod command;
#[cfg(test)]
mod model;
mod observe;
#[cfg(test)]
mod tests;

pub use command::{Barrier, Want, Wish};

use super::{
    custody::{Custody, Hold},
    permit::{Sent, Serial},
    sight::Sight,
    starter::Starter,
    timers::{Clock, Pause, Timer, Timers},
};
use crate::control::supervisor::{RunState, StartSignal};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum State {
    #[default]
    Stopped,
    Starting,
    WarmingUp,
    Running,
    CoolingDown,
    Stopping,
    /// A genset that runs although islet does not ask it to.
    Unbidden(Unbidden),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unbidden {
    StartedFromOutside,
    IgnoresTheStop,
}

/// islet's request to run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Request {
    /// islet has not had control yet. Whatever request stands becomes its own when it gets that.
    #[default]
    Inherited,
    /// The newest permit covers it.
    Permitted,
    /// The device or islet has been away, or islet has joined a run. The newest permit is offered only while it
    /// could crank nothing. A start that ends so is a failure, unless it `is_excused`.
    Uncovered {
        is_excused: bool,
    },
    Withdrawing,
    None,
}

/// Why a module cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Trouble {
    Unreachable,
    /// A person has it.
    Taken,
    HoldNotKnown,
    Interlocked,
    Fault,
    FailedStop,
    Paused(Pause),
    StarterCools,
}

/// What kind of machine it is.
#[derive(Clone, Copy, Debug)]
pub struct Kind {
    pub is_genset: bool,
    pub is_flexible: bool,
    pub has_minimum_run: bool,
    pub has_minimum_rest: bool,
    pub start_attempts: u32,
}

/// Its fields are open to `module/storing.rs`, and nothing outside `sequence` can reach them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Sequencer {
    pub state: State,
    pub request: Request,
    pub custody: Custody,
    pub starter: Starter,
    pub is_turning: bool,
    /// This run began before islet asked for it, so another signal may be holding it.
    pub was_found_running: bool,
    serial: Serial,
    /// Nothing while it is out of reach.
    seen: Option<Seen>,
}

/// What the last poll showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Seen {
    /// As believed.
    state: RunState,
    trouble: Option<Trouble>,
    /// The rest are of the newest sample.
    shows_a_fault: bool,
    needs_no_start: bool,
    request_stands: bool,
    /// The permit whose start the driver has sent, and still keeps up.
    sent_start: Option<Serial>,
}

impl Sequencer {
    /// Whether it has been told to run, and not yet to unload.
    pub fn is_on(&self) -> bool {
        matches!(self.state, State::Starting | State::WarmingUp | State::Running)
    }

    /// Whether islet wants its run contact closed.
    pub fn is_in_a_run(&self) -> bool {
        self.is_on() || self.state == State::CoolingDown
    }

    pub fn trouble(&self) -> Option<Trouble> {
        self.seen.map_or(Some(Trouble::Unreachable), |seen| seen.trouble)
    }

    pub fn reported(&self) -> Option<RunState> {
        self.seen.map(|seen| seen.state)
    }

    /// Whether a request that islet made may stand at the device.
    pub fn may_be_asking(&self) -> bool {
        !matches!(self.request, Request::Inherited | Request::None)
    }

    /// Whether it would be a person's doing if the request were gone after a brief stop of islet's.
    pub fn request_stands(&self) -> bool {
        self.is_in_a_run() && self.may_be_asking() && self.seen.is_some_and(|seen| seen.request_stands)
    }

    pub fn is_resting(&self, kind: &Kind, timers: &mut impl Timers) -> bool {
        match self.state {
            State::Stopping => kind.has_minimum_rest && !self.runs_on(timers),
            State::Stopped => kind.has_minimum_rest && !timers.has_expired(Timer::MinimumRest),
            _ => false,
        }
    }

    fn runs_on(&self, timers: &mut impl Timers) -> bool {
        self.reported() == Some(RunState::Running) && timers.has_expired(Timer::RunsOn)
    }

    /// Follows a machine that islet does not command.
    pub fn watch(&mut self, timers: &mut impl Timers) {
        self.state = if self.is_turning { State::Running } else { State::Stopped };
        (self.request, self.was_found_running) = (Request::Inherited, self.is_turning);
        self.starter.forget_failures();
        timers.restart(Clock::State);
        timers.restart(Clock::Progress);
        if let Some(seen) = &mut self.seen {
            seen.trouble.take_if(|trouble| matches!(trouble, Trouble::Paused(_) | Trouble::FailedStop));
        }
    }

    fn enter(&mut self, state: State, timers: &mut impl Timers) {
        if self.state == state {
            return;
        }
        self.state = state;
        timers.restart(Clock::State);
        timers.restart(Clock::Progress);
        if state == State::Stopped {
            self.was_found_running = false;
        }
        if !self.is_in_a_run() && self.may_be_asking() {
            self.request = Request::Withdrawing;
        }
    }

    fn uncover(&mut self, is_excused: bool) {
        (self.request, self.serial) = (Request::Uncovered { is_excused }, self.serial.next());
    }

    fn trouble_shown_by(&self, sight: Sight, timers: &mut impl Timers) -> Option<Trouble> {
        let would_need_a_start = matches!(self.state, State::Stopped | State::Stopping);
        if self.custody.is_taken() {
            Some(Trouble::Taken)
        } else if sight.state == RunState::Fault {
            Some(Trouble::Fault)
        } else if self.state == State::Stopping && timers.has_expired(Timer::StopTimeout) {
            Some(Trouble::FailedStop)
        } else if would_need_a_start && self.custody.hold == Hold::NotKnown {
            Some(Trouble::HoldNotKnown)
        } else if let Some(pause) = self.starter.pause {
            Some(Trouble::Paused(pause))
        } else if would_need_a_start && !self.starter.has_cooled(timers) {
            Some(Trouble::StarterCools)
        } else {
            None
        }
    }

    fn note_what_is_seen(&mut self, sight: Sight, newest: Sight, timers: &mut impl Timers) {
        self.seen = Some(Seen {
            state: sight.state,
            trouble: self.trouble_shown_by(sight, timers),
            shows_a_fault: newest.state == RunState::Fault,
            needs_no_start: newest.needs_no_start(),
            request_stands: newest.request == StartSignal::On,
            sent_start: (newest.sent == Sent::Start(self.serial)).then_some(self.serial),
        });
    }
}
