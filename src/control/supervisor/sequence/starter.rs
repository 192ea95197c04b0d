//! Counts a machine's starts and failures, and says when it may be cranked again.
//!
//! The pause after a failure gives way to an operator and to the lights. The starter's cooling gives way to nothing.

use super::timers::{Clock, Pause, Timer, Timers};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Starter {
    /// Starts since the last one that was proven. Only time gives them back.
    pub unproven_starts: u32,
    /// It has turned since its last start, and has not failed since.
    pub has_fired: bool,
    pub failed_starts: u32,
    pub pause: Option<Pause>,
}

impl Starter {
    pub fn count_a_start(&mut self, is_turning: bool, timers: &mut impl Timers) {
        self.unproven_starts = self.unproven_starts.saturating_add(1);
        self.has_fired = is_turning;
        timers.restart(Clock::Starter);
    }

    pub fn note_that_it_fired(&mut self, timers: &mut impl Timers) {
        self.has_fired = true;
        timers.restart(Clock::Starter);
    }

    pub fn count_a_failure(&mut self, start_attempts: u32, timers: &mut impl Timers) {
        self.failed_starts = self.failed_starts.saturating_add(1);
        let pause = if self.failed_starts < start_attempts { Pause::BeforeRetry } else { Pause::Lockout };
        (self.pause, self.has_fired) = (Some(pause), false);
        timers.restart(Clock::Failure(pause));
        timers.restart(Clock::Starter);
    }

    /// Someone has seen to the machine, or says so.
    pub fn forget_failures(&mut self) {
        (self.failed_starts, self.pause) = (0, None);
    }

    /// A start that `is_under_way` is not proven, however long it has taken.
    pub fn let_time_pass(&mut self, is_under_way: bool, timers: &mut impl Timers) {
        if self.pause.is_some() && timers.has_expired(Timer::Pause) {
            self.pause = None;
        }
        if is_under_way {
            return;
        }
        if self.has_fired && timers.has_expired(Timer::Proof) {
            *self = Self::default();
        }
        if self.unproven_starts != 0 && timers.has_expired(Timer::StarterCold) {
            self.unproven_starts = 0;
        }
    }

    pub fn has_cooled(&self, timers: &mut impl Timers) -> bool {
        let is_cold = self.unproven_starts == 0 && self.pause.is_none();
        is_cold || timers.has_expired(Timer::StarterCooling { unproven_starts: self.unproven_starts })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::supervisor::sequence::{
        rules::Rules,
        timers::{Clocks, Timekeeper},
    };
    use std::collections::HashMap;

    const STEP_S: u32 = 5;

    /// Over every way that starts, runs, failures and overrides can follow each other, on the real clocks.
    fn most_starts(within_s: u32, can_fire: bool) -> u32 {
        let guard = Default::default();
        let rules = &Rules::for_a_test(&guard);
        let mut most_by_state = HashMap::from([((Starter::default(), 3600), 0)]);
        for _ in 0..within_s / STEP_S {
            for ((before, since_s), count) in std::mem::take(&mut most_by_state) {
                for event in ["nothing", "start", "fire", "fail"] {
                    let clocks = &mut Clocks { starter_s: f64::from(since_s + STEP_S), ..Clocks::default() };
                    let (mut starter, timers) = (before, &mut Timekeeper { clocks, rules, may_unload: false });
                    starter.let_time_pass(false, timers);
                    match event {
                        "start" if starter.has_cooled(timers) => starter.count_a_start(false, timers),
                        "fire" if can_fire => starter.note_that_it_fired(timers),
                        "fail" => starter.count_a_failure(3, timers),
                        "nothing" => {}
                        _ => continue,
                    }
                    starter.forget_failures();
                    let most = most_by_state.entry((starter, clocks.starter_s.min(3600.0) as u32)).or_insert(0);
                    *most = (count + u32::from(event == "start")).max(*most);
                }
            }
        }
        most_by_state.into_values().max().unwrap()
    }

    #[test]
    fn no_sequence_of_events_gives_more_starts_than_the_manual_says() {
        assert_eq!([most_starts(1800, false), most_starts(3600, false), most_starts(3600, true)], [7, 9, 34]);
    }
}
