//! The changes of state that a wish causes, and the one place where a permit is made.

use super::{Kind, Request, Seen, Sequencer, State, Trouble};
use crate::control::supervisor::sequence::{
    permit::{Contact, Permit},
    timers::{Timer, Timers},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Want {
    Run,
    /// A run goes on, and none begins.
    Keep,
    /// After its minimum run and its cool-down.
    Stop,
    StopAtOnce,
}

/// What the interlocks of a machine allow. Of several, the last in this order counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Barrier {
    #[default]
    Clear,
    /// A run goes on, and none begins.
    InDoubt,
    Tripped,
}

#[derive(Clone, Copy, Debug)]
pub struct Wish {
    pub want: Want,
    /// Nothing in the wish outranks it.
    pub barrier: Barrier,
    pub is_in_service: bool,
    /// Its minimum rest gives way.
    pub is_emergency: bool,
    /// Its warm-up gives way.
    pub is_urgent: bool,
    /// The sources that can be used are not enough, so the pause after a failure gives way.
    pub is_missed: bool,
    /// An operator has stopped it, whoever started it.
    pub is_ordered_off: bool,
}

impl Wish {
    fn within_its_barrier(self) -> Self {
        match self.barrier {
            Barrier::Tripped => Self { want: Want::StopAtOnce, ..self },
            Barrier::InDoubt if self.want == Want::Run => Self { want: Want::Keep, ..self },
            Barrier::InDoubt | Barrier::Clear => self,
        }
    }
}

impl Sequencer {
    /// Nothing is written to a module that gets no contact. A permit is good until `lapses_s`.
    pub fn command(&mut self, wish: Wish, kind: &Kind, timers: &mut impl Timers, lapses_s: f64) -> Option<Contact> {
        let wish = wish.within_its_barrier();
        if wish.want == Want::StopAtOnce && self.is_in_a_run() {
            self.enter(State::Stopping, timers);
        }
        let Some(seen) = self.seen else {
            // A stop goes out even to a device that is silent, since it may still hear.
            let is_owed = self.request == Request::Withdrawing
                || self.request == Request::Inherited && wish.want == Want::StopAtOnce;
            return (is_owed || wish.is_ordered_off).then_some(Contact::Open(self.serial));
        };
        if wish.is_missed && self.starter.pause.is_some() && self.starter.has_cooled(timers) {
            self.starter.pause = None;
        }
        let is_barred = seen.trouble.is_some() || !wish.is_in_service;
        if wish.want == Want::Run && !is_barred {
            self.work_toward_a_run(wish, seen, kind, timers);
        } else if wish.want != Want::Keep || is_barred || self.is_a_start_that_is_not_sent(seen) {
            self.work_toward_a_stop(is_barred, seen, kind, timers);
        }
        if self.state == State::CoolingDown && timers.has_expired(Timer::CoolDown) {
            self.enter(State::Stopping, timers);
        }
        if self.is_in_a_run() && is_barred && !self.start_is_sent(seen) {
            self.enter(State::Stopping, timers);
        }
        if self.is_in_a_run() {
            return self.may_be_closed(wish, seen).then(|| Contact::Closed(Permit::new(self.serial, lapses_s)));
        }
        Some(if self.must_be_opened(wish, seen, kind) { Contact::Open(self.serial) } else { Contact::Untouched })
    }

    /// One sample of a person or a fault is enough to close no contact.
    fn is_in_doubt(&self, seen: Seen) -> bool {
        self.custody.is_in_doubt() || seen.shows_a_fault
    }

    fn start_is_sent(&self, seen: Seen) -> bool {
        seen.sent_start == Some(self.serial)
    }

    fn is_a_start_that_is_not_sent(&self, seen: Seen) -> bool {
        self.state == State::Starting && self.request == Request::Permitted && !self.start_is_sent(seen)
    }

    fn work_toward_a_run(&mut self, wish: Wish, seen: Seen, kind: &Kind, timers: &mut impl Timers) {
        match self.state {
            State::Stopped | State::Stopping if self.is_in_doubt(seen) => {}
            State::Stopped if wish.is_emergency || !self.is_resting(kind, timers) => self.start(timers),
            State::Stopping if wish.is_emergency || self.runs_on(timers) => self.start(timers),
            State::WarmingUp if wish.is_urgent => self.enter(State::Running, timers),
            State::CoolingDown => self.enter(State::Running, timers),
            // islet joins the run, so that it does not end while it is needed.
            State::Unbidden(_) => {
                self.enter(State::Running, timers);
                self.uncover(true);
            }
            _ => {}
        }
    }

    fn work_toward_a_stop(&mut self, is_barred: bool, seen: Seen, kind: &Kind, timers: &mut impl Timers) {
        match self.state {
            State::Starting if is_barred || !kind.has_minimum_run || self.is_a_start_that_is_not_sent(seen) => {
                self.enter(State::Stopping, timers)
            }
            State::WarmingUp | State::Running if is_barred || timers.has_expired(Timer::MinimumRun) => {
                self.enter(State::CoolingDown, timers)
            }
            _ => {}
        }
    }

    /// Only this leads to a permit that may crank a machine.
    fn start(&mut self, timers: &mut impl Timers) {
        self.starter.count_a_start(self.is_turning, timers);
        self.enter(State::Starting, timers);
        (self.request, self.serial) = (Request::Permitted, self.serial.next());
    }

    fn may_be_closed(&self, wish: Wish, seen: Seen) -> bool {
        if self.is_in_doubt(seen) {
            return false;
        }
        let is_a_counted_start = self.state == State::Starting && self.request == Request::Permitted;
        self.start_is_sent(seen) || seen.needs_no_start || is_a_counted_start && wish.want == Want::Run
    }

    /// A genset may be someone else's to run. A stack or a load that is in automatic is islet's alone.
    fn must_be_opened(&self, wish: Wish, seen: Seen, kind: &Kind) -> bool {
        let is_taken = seen.trouble == Some(Trouble::Taken);
        self.request == Request::Withdrawing || !is_taken && (wish.is_ordered_off || !kind.is_genset)
    }
}
