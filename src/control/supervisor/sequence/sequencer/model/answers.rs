//! Timers that may have expired or not, and a way to try every combination that the sequencer asks about.

use crate::control::supervisor::sequence::timers::{Clock, Timer, Timers};

/// One poll's answers, as a bit for each timer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Answers {
    known: u16,
    expired: u16,
    /// Those that were answered with yes, even if their clock has been restarted since.
    ever_expired: u16,
    pub has_restarted_the_starter: bool,
    /// The answers to timers that are not known yet, lowest bit first, and how many have been used.
    script: u32,
    used: u32,
}

fn bit(timer: Timer) -> u16 {
    1 << match timer {
        Timer::StartTimeout => 0,
        Timer::PanelWarmUp => 1,
        Timer::WarmUp => 2,
        Timer::MinimumRun => 3,
        Timer::CoolDown => 4,
        Timer::RunsOn => 5,
        Timer::StopTimeout => 6,
        Timer::MinimumRest => 7,
        Timer::Proof => 8,
        Timer::StarterCooling { .. } => 9,
        Timer::StarterCold => 10,
        Timer::Pause => 11,
        Timer::SwitchedOff => 12,
        Timer::BriefAbsence => 13,
    }
}

pub const COOLING: Timer = Timer::StarterCooling { unproven_starts: 0 };

fn bits(timers: &[Timer]) -> u16 {
    timers.iter().map(|&timer| bit(timer)).sum()
}

impl Answers {
    /// Every wait is over. A start times out only if it `is_stuck`, and a healthy machine misses no other deadline.
    pub fn in_due_course(is_stuck: bool) -> Self {
        let start_timeout = if is_stuck { 0 } else { bit(Timer::StartTimeout) };
        let deadlines = start_timeout | bits(&[Timer::PanelWarmUp, Timer::StopTimeout, Timer::SwitchedOff]);
        Self { known: u16::MAX, expired: !deadlines, ..Self::default() }
    }

    pub fn had_expired(&self, timer: Timer) -> bool {
        self.ever_expired & bit(timer) != 0
    }

    /// Calls `attempt` once for each way to answer what it asks.
    pub fn try_all(self, mut attempt: impl FnMut(&mut Self)) {
        let mut scripts = vec![(0, 0)];
        while let Some((script, length)) = scripts.pop() {
            let mut answers = Self { script, used: 0, ..self };
            attempt(&mut answers);
            scripts.extend((length..answers.used).map(|place| (script | 1 << place, place + 1)));
        }
    }
}

impl Timers for Answers {
    fn restart(&mut self, clock: Clock) {
        // A site may set those of the second list to zero.
        let (running, may_be_zero) = match clock {
            Clock::State => (
                bits(&[Timer::PanelWarmUp, Timer::RunsOn, Timer::StopTimeout]),
                bits(&[Timer::WarmUp, Timer::CoolDown]),
            ),
            Clock::Turning => (bit(Timer::MinimumRest), bit(Timer::MinimumRun)),
            Clock::Progress => (bit(Timer::StartTimeout), 0),
            Clock::Starter => (bits(&[Timer::Proof, COOLING, Timer::StarterCold]), 0),
            Clock::Failure(_) => (bit(Timer::Pause), 0),
            Clock::Switch => (bit(Timer::SwitchedOff), 0),
        };
        self.known = (self.known | running) & !may_be_zero;
        self.expired &= !(running | may_be_zero);
        self.has_restarted_the_starter |= clock == Clock::Starter;
    }

    fn has_expired(&mut self, timer: Timer) -> bool {
        let bit = bit(timer);
        if self.known & bit == 0 {
            self.known |= bit;
            self.expired |= if self.script >> self.used & 1 == 1 { bit } else { 0 };
            self.used += 1;
        }
        self.ever_expired |= self.expired & bit;
        self.expired & bit != 0
    }
}
