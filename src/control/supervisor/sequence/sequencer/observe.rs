//! The changes of state that a reading causes. None of them closes a contact.

use super::{Kind, Request, Sequencer, State, Unbidden};
use crate::control::supervisor::{
    Remark, RunState, StartSignal,
    sequence::{
        permit::Sent,
        sight::{Sight, Sights},
        timers::{Clock, Timer, Timers},
    },
};

impl Sequencer {
    pub fn observe(&mut self, sights: Sights, kind: &Kind, timers: &mut impl Timers) {
        self.custody.observe(sights, self.state != State::Stopped, timers);
        self.starter.let_time_pass(self.state == State::Starting, timers);
        let (Some(sight), Some(newest)) = (sights.believed, sights.newest) else {
            self.seen = None;
            return;
        };
        self.follow_the_request(newest);
        let motion = self.motion(sight, kind);
        self.follow_the_turning(sight, motion, kind, timers);
        if self.custody.is_taken() {
            self.give_way_to_a_person(timers);
        } else if motion == RunState::Fault {
            self.give_way_to_a_fault(sight, kind, timers);
        } else if self.has_lost_its_run(sight, newest) {
            self.end_a_lost_run(kind, timers);
        } else {
            self.take_over_what_is_inherited(motion, timers);
            self.advance(newest, motion, kind, timers);
        }
        self.note_what_is_seen(sight, newest, timers);
    }

    /// By what the driver says that it has sent.
    fn follow_the_request(&mut self, newest: Sight) {
        let is_stopped = newest.sent == Sent::Stop(self.serial);
        if self.is_in_a_run() && self.may_be_asking() {
            if is_stopped || newest.sent == Sent::Lost(self.serial) {
                self.uncover(is_stopped);
            } else if newest.sent == Sent::Start(self.serial) {
                self.request = Request::Permitted;
            } else if self.request == Request::Permitted && self.state != State::Starting {
                // It ran before the start went out.
                self.request = Request::Uncovered { is_excused: true };
            }
        }
        // Where the request does not read back, only a machine that stops shows that it has gone.
        let has_gone = newest.request == StartSignal::Off || newest.request == StartSignal::Unknown && !self.is_turning;
        if self.request == Request::Withdrawing && is_stopped && has_gone {
            self.request = Request::None;
        }
    }

    /// Its state, or where that says nothing of running, what its power shows or else what it was last told.
    fn motion(&self, sight: Sight, kind: &Kind) -> RunState {
        let looks_stopped = matches!(sight.state, RunState::Stopped | RunState::Stopping | RunState::Unknown);
        // A flexible load's own thermostat or float switch may stop it at any time, and that is no failure.
        let is_switched_on = self.is_on() && (self.state != State::Starting || sight.sent == Sent::Start(self.serial));
        if kind.is_flexible && is_switched_on && looks_stopped && sight.has_power != Some(true) {
            return RunState::Running;
        }
        match (sight.state, self.state) {
            (RunState::Standby, State::Stopped | State::Stopping) => RunState::Stopped,
            (RunState::Standby, _) => RunState::Running,
            (RunState::Unknown, _) if sight.has_power == Some(true) => RunState::Running,
            (RunState::Unknown, State::Stopped) => RunState::Stopped,
            (RunState::Unknown, _) if self.request == Request::Inherited => RunState::Stopped,
            (RunState::Unknown, State::Stopping | State::Unbidden(_)) if sight.has_power == Some(false) => {
                RunState::Stopped
            }
            (RunState::Unknown, State::Stopping) => RunState::Stopping,
            (RunState::Unknown, State::Starting) => RunState::Starting,
            (RunState::Unknown, _) => RunState::Running,
            (state, _) => state,
        }
    }

    fn follow_the_turning(&mut self, sight: Sight, motion: RunState, kind: &Kind, timers: &mut impl Timers) {
        let is_turning = match motion {
            RunState::WarmingUp | RunState::Running | RunState::Stopping => true,
            // An engine that has warmed up shows this until the inverter has accepted it.
            RunState::Starting => self.is_turning,
            _ => kind.is_genset && sight.turns_in_fault(),
        };
        if is_turning == self.is_turning {
            return;
        }
        self.is_turning = is_turning;
        timers.restart(Clock::Turning);
        if matches!(motion, RunState::WarmingUp | RunState::Running) {
            self.starter.note_that_it_fired(timers);
        }
    }

    fn give_way_to_a_person(&mut self, timers: &mut impl Timers) {
        // Someone is at the panel, so turning the key there also clears a lockout.
        self.starter.forget_failures();
        self.enter(State::Stopped, timers);
        if self.request == Request::Inherited {
            self.request = if self.is_turning { Request::None } else { Request::Withdrawing };
        }
    }

    fn give_way_to_a_fault(&mut self, sight: Sight, kind: &Kind, timers: &mut impl Timers) {
        if self.is_on() && sight.is_out_of_fuel() {
            self.starter.has_fired = false;
        } else if self.is_on() {
            // Some faults clear as soon as the start is withdrawn, and must not be cranked through for ever.
            self.starter.count_a_failure(kind.start_attempts, timers);
        }
        self.enter(State::Stopped, timers);
        if self.request == Request::Inherited {
            self.request = Request::Withdrawing;
        }
    }

    /// It stands still after the device or islet has been away.
    fn has_lost_its_run(&self, sight: Sight, newest: Sight) -> bool {
        if !self.is_in_a_run() || sight.state == RunState::Starting {
            return false;
        }
        let was_unseen = self.seen.is_none();
        let start_is_awaited = self.state == State::Starting && newest.request == StartSignal::On;
        if was_unseen && sight.state == RunState::Stopped && !start_is_awaited {
            return true;
        }
        // Many panels show nothing while they preheat. Unless the request reads back, only the start's timeout can tell.
        let may_be_starting = self.state == State::Starting && newest.request == StartSignal::Unknown;
        let is_uncovered = matches!(self.request, Request::Uncovered { .. });
        is_uncovered && !sight.needs_no_start() && !newest.needs_no_start() && !may_be_starting
    }

    /// What happens unseen to a running machine is no failure of its own. But a panel that goes away as it cranks, or
    /// a gateway that does, has failed to start it.
    fn end_a_lost_run(&mut self, kind: &Kind, timers: &mut impl Timers) {
        if self.state == State::Starting && self.request == (Request::Uncovered { is_excused: false }) {
            self.starter.count_a_failure(kind.start_attempts, timers);
        }
        if self.request == Request::Inherited {
            self.request = Request::Withdrawing;
        }
        if self.is_turning {
            self.is_turning = false;
            timers.restart(Clock::Turning);
        }
        self.starter.has_fired = false;
        self.enter(State::Stopped, timers);
    }

    fn take_over_what_is_inherited(&mut self, motion: RunState, timers: &mut impl Timers) {
        if self.request != Request::Inherited {
            return;
        }
        if matches!(motion, RunState::Running | RunState::WarmingUp) {
            self.take_over(timers);
        } else {
            self.request = Request::Withdrawing;
            self.enter(if self.is_turning { State::Stopping } else { State::Stopped }, timers);
        }
    }

    fn take_over(&mut self, timers: &mut impl Timers) {
        self.enter(State::Running, timers);
        self.uncover(true);
        self.was_found_running = true;
    }

    fn advance(&mut self, newest: Sight, motion: RunState, kind: &Kind, timers: &mut impl Timers) {
        if self.seen.is_none() && matches!(self.state, State::Starting | State::Stopping) {
            // A command may only now have reached it.
            timers.restart(Clock::State);
            timers.restart(Clock::Progress);
        }
        match self.state {
            State::Stopped => self.advance_while_stopped(motion, kind, timers),
            State::Starting => self.advance_a_start(motion, kind, timers),
            State::WarmingUp | State::Running => self.advance_a_run(motion, kind, timers),
            State::CoolingDown if motion == RunState::Stopped => self.enter(State::Stopped, timers),
            State::CoolingDown => {}
            State::Stopping => self.advance_a_stop(newest, motion, kind, timers),
            State::Unbidden(_) if motion == RunState::Stopped => self.enter(State::Stopped, timers),
            State::Unbidden(_) if motion == RunState::Stopping => self.enter(State::Stopping, timers),
            State::Unbidden(_) => {}
        }
        if self.state == State::WarmingUp && timers.has_expired(Timer::WarmUp) {
            self.enter(State::Running, timers);
        }
    }

    fn advance_while_stopped(&mut self, motion: RunState, kind: &Kind, timers: &mut impl Timers) {
        match motion {
            RunState::Running if kind.is_genset => self.leave_to_whatever_started_it(timers),
            RunState::Running => self.take_over(timers),
            RunState::Stopping => self.enter(State::Stopping, timers),
            _ => {}
        }
    }

    fn leave_to_whatever_started_it(&mut self, timers: &mut impl Timers) {
        self.enter(State::Unbidden(Unbidden::StartedFromOutside), timers);
        self.was_found_running = true;
    }

    fn advance_a_start(&mut self, motion: RunState, kind: &Kind, timers: &mut impl Timers) {
        let has_given_up = motion == RunState::Stopped && self.reported() == Some(RunState::Starting);
        if motion == RunState::Running {
            self.enter(State::WarmingUp, timers);
        } else if motion == RunState::WarmingUp && !timers.has_expired(Timer::PanelWarmUp) {
            timers.restart(Clock::Progress);
        } else if motion == RunState::Stopping && !timers.has_expired(Timer::StopTimeout) {
            // It sees the last stop through before it begins.
            timers.restart(Clock::Progress);
        } else if has_given_up || timers.has_expired(Timer::StartTimeout) {
            self.fail(kind, timers);
        }
    }

    fn advance_a_run(&mut self, motion: RunState, kind: &Kind, timers: &mut impl Timers) {
        match motion {
            RunState::Stopped | RunState::Stopping => self.fail(kind, timers),
            // Some equipment shows only what it commands, so an engine that has died looks like one that starts.
            RunState::Starting if timers.has_expired(Timer::StartTimeout) => self.fail(kind, timers),
            RunState::Starting => {}
            _ => timers.restart(Clock::Progress),
        }
    }

    fn advance_a_stop(&mut self, newest: Sight, motion: RunState, kind: &Kind, timers: &mut impl Timers) {
        if motion == RunState::Stopped {
            return self.enter(State::Stopped, timers);
        }
        if motion != RunState::Running || !kind.is_genset {
            return;
        }
        let is_asked_by_another = self.request == Request::None && newest.request == StartSignal::On;
        if is_asked_by_another || newest.remark == Some(Remark::OwnStart) {
            self.leave_to_whatever_started_it(timers);
        } else if timers.has_expired(Timer::StopTimeout) {
            let why = if self.was_found_running { Unbidden::StartedFromOutside } else { Unbidden::IgnoresTheStop };
            self.enter(State::Unbidden(why), timers);
        }
    }

    fn fail(&mut self, kind: &Kind, timers: &mut impl Timers) {
        self.starter.count_a_failure(kind.start_attempts, timers);
        self.enter(State::Stopping, timers);
    }
}
