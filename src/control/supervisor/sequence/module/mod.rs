//! One module: its sequencer, the clocks behind that one's timers, and the power that it is told to give or take.

mod alarms;
mod least_load;
mod saved;
mod starts;
mod storing;
#[cfg(test)]
mod tests;

pub use saved::{SavedHold, SavedModule};

use super::{
    custody::Hold,
    following::{Expected, Following},
    permit::Contact,
    rules::Rules,
    sequencer::{Barrier, Sequencer, State, Trouble, Want, Wish},
    sight::{Sight, Sights},
    timers::{Clocks, Timekeeper},
};
use crate::control::supervisor::{Override, Remark, RunState, UnitCommand, UnitReading};
use least_load::LeastLoad;
use serde::Serialize;
use starts::Starts;

/// An engine that has cranked for this long may never start, so in a hurry another is tried beside it.
const SLOW_START_S: f64 = 45.0;

/// A module's state as people and programs are shown it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    Stopped,
    Starting,
    WarmingUp,
    Running,
    CoolingDown,
    Stopping,
}

/// What one poll has for a module.
#[derive(Clone, Copy)]
pub struct Observation {
    pub believed: Option<UnitReading>,
    /// As the device gave it.
    pub newest: Option<UnitReading>,
    pub barrier: Barrier,
    pub expected: Expected,
    /// A transfer switch keeps a genset off the bus while the grid is there.
    pub may_be_off_the_bus: bool,
}

/// The power that goes with a wish.
#[derive(Clone, Copy)]
pub enum Loading {
    /// By its ramp, once it has warmed up.
    Toward(f64),
    /// For when no one will be there to end a warm-up.
    AtOnce(f64),
}

#[derive(Clone, Debug, Default)]
pub struct ModuleControl {
    pub run_hours: f64,
    pub commanded_kw: f64,
    pub is_low_on_fuel: bool,
    /// The time left for which it is only a last resort, because it did not follow its setpoint.
    pub distrust_s: f64,
    /// For one poll: it was running, and stopped by itself.
    pub has_just_died: bool,
    pub barrier: Barrier,
    /// An operator's wish for this one module of a bank.
    pub ordered: Option<Override>,
    pub starts: Starts,
    is_out_of_service: bool,
    sequencer: Sequencer,
    clocks: Clocks,
    following: Following,
    delivered_nothing: bool,
    least_load: LeastLoad,
    ran_below_its_least_load: bool,
    remark: Option<Remark>,
    /// How long it has been turning with a fault.
    turning_in_fault_s: f64,
    /// Its starter has had all the starts that are allowed, and none came to a run.
    has_spent_its_starts: bool,
}

impl ModuleControl {
    pub fn phase(&self) -> Phase {
        match self.sequencer.state {
            State::Stopped => Phase::Stopped,
            State::Starting => Phase::Starting,
            State::WarmingUp => Phase::WarmingUp,
            State::Running | State::Unbidden(_) => Phase::Running,
            State::CoolingDown => Phase::CoolingDown,
            State::Stopping => Phase::Stopping,
        }
    }

    /// Whether it starts or runs, and has not been told to unload.
    pub fn is_on(&self) -> bool {
        self.sequencer.is_on() || self.runs_unbidden()
    }

    pub fn is_turning(&self) -> bool {
        self.sequencer.is_turning
    }

    pub fn trouble(&self) -> Option<Trouble> {
        let is_barred = self.barrier == Barrier::Tripped || self.barrier == Barrier::InDoubt && !self.is_on();
        match self.sequencer.trouble() {
            None | Some(Trouble::Paused(_) | Trouble::StarterCools) if is_barred => Some(Trouble::Interlocked),
            trouble => trouble,
        }
    }

    pub fn is_usable(&self) -> bool {
        self.trouble().is_none()
    }

    pub fn is_out_of_service(&self) -> bool {
        self.is_out_of_service
    }

    pub fn is_ordered_off(&self) -> bool {
        self.ordered.is_some_and(|ordered| ordered.kw == 0.0)
    }

    pub fn has_no_start_left(&self) -> bool {
        !self.is_on() && self.clocks.next_start_in_s > 0.0
    }

    /// Since it began to run on load; nothing while it does not.
    pub fn running_s(&self) -> Option<f64> {
        (self.phase() == Phase::Running).then_some(self.clocks.state_s)
    }

    pub fn is_in_its_minimum_run(&self, rules: &Rules) -> bool {
        self.is_on() && rules.min_run_s > 0.0 && (!self.is_turning() || self.clocks.turning_s < rules.min_run_s)
    }

    /// It has been told to stop, and has not yet, nor failed to.
    pub fn is_on_its_way_to_a_stop(&self) -> bool {
        self.phase() == Phase::Stopping && !matches!(self.trouble(), Some(Trouble::FailedStop | Trouble::Unreachable))
    }

    pub fn says_that_it_is_stopping(&self) -> bool {
        self.sequencer.reported() == Some(RunState::Stopping)
    }

    pub fn runs_unbidden(&self) -> bool {
        matches!(self.sequencer.state, State::Unbidden(_))
    }

    pub fn may_be_asking(&self) -> bool {
        self.sequencer.may_be_asking()
    }

    pub fn hold(&self) -> Hold {
        self.sequencer.custody.lasting_hold()
    }

    pub fn is_held(&self) -> bool {
        self.sequencer.custody.is_held()
    }

    pub fn is_taken(&self) -> bool {
        self.sequencer.custody.is_taken()
    }

    pub fn is_resting(&self, rules: &Rules) -> bool {
        let clocks = &mut self.clocks.clone();
        self.sequencer.is_resting(&rules.kind(), &mut Timekeeper { clocks, rules, may_unload: false })
    }

    pub fn is_slow_to_start(&self) -> bool {
        self.sequencer.state == State::Starting && self.clocks.state_s > SLOW_START_S
    }

    /// The most it can deliver by the next poll.
    pub fn ready_kw(&self, rules: &Rules, poll_s: f64) -> f64 {
        let is_ready = self.is_usable() && matches!(self.phase(), Phase::Running | Phase::CoolingDown);
        let ramped_kw = (self.commanded_kw + rules.ramp_kw_per_s * poll_s).clamp(rules.min_kw, rules.max_kw);
        let is_idle = matches!(self.sequencer.reported(), Some(RunState::Standby | RunState::Starting));
        if is_ready && !is_idle { self.following.proven_kw().unwrap_or(ramped_kw) } else { 0.0 }
    }

    /// The least that it delivers by the next poll if it is asked to stop now.
    pub fn least_kw(&self, rules: &Rules, poll_s: f64) -> f64 {
        let step_kw = rules.ramp_kw_per_s * poll_s;
        let must_go_on = self.sequencer.state == State::Running && self.is_usable() && !self.may_unload(rules, step_kw);
        if must_go_on { (self.commanded_kw - step_kw).max(rules.min_kw) } else { 0.0 }
    }

    fn may_unload(&self, rules: &Rules, step_kw: f64) -> bool {
        let has_run_enough = self.clocks.turning_s >= rules.min_run_s;
        let is_ramped_down = self.commanded_kw <= rules.min_kw + step_kw;
        self.distrust_s > 0.0 || rules.is_electrolyzer || has_run_enough && is_ramped_down
    }

    pub fn hand_back(&mut self) {
        self.sequencer.custody.hand_back();
    }

    /// An operator is attending to it. Its starter must still cool.
    pub fn forget_failures(&mut self) {
        self.sequencer.starter.forget_failures();
        self.distrust_s = 0.0;
    }

    /// Follows a module that islet does not command.
    pub fn watch(&mut self, rules: &Rules) {
        self.sequencer.watch(&mut Timekeeper { clocks: &mut self.clocks, rules, may_unload: false });
        (self.distrust_s, self.following) = (0.0, Following::default());
    }

    pub fn observe(&mut self, observation: Observation, rules: &Rules, elapsed_s: f64) {
        let before = self.sequencer;
        self.barrier = observation.barrier;
        self.clocks.advance(elapsed_s, observation.believed.is_some());
        self.is_out_of_service = !rules.is_in_service;
        self.age(rules, elapsed_s);
        let sights = self.sights(&observation, rules);
        let timers = &mut Timekeeper { clocks: &mut self.clocks, rules, may_unload: false };
        self.sequencer.observe(sights, &rules.kind(), timers);
        let starter = self.sequencer.starter;
        self.has_just_died = before.state == State::Running && starter.failed_starts > before.starter.failed_starts;
        self.has_spent_its_starts = starter.unproven_starts >= rules.timing.start_attempts && !starter.has_fired;
        let (Some(reading), Some(sight)) = (observation.believed, sights.believed) else { return };
        if self.sequencer.state != before.state {
            (self.following, self.least_load) = Default::default();
        }
        let was_at_rest = before.state == State::Stopped && !before.is_turning && before.reported().is_some();
        if was_at_rest && self.is_turning() {
            self.starts.add(rules.starts_per_day.is_some());
        }
        if before.state == State::Stopped && self.is_on() {
            self.commanded_kw = reading.kw.unwrap_or(0.0);
        }
        self.remark = reading.remark;
        self.is_low_on_fuel = reading.fuel.is_some_and(|fuel| fuel.is_low(self.is_low_on_fuel));
        let turns_in_fault = rules.is_genset && sight.turns_in_fault();
        self.turning_in_fault_s = if turns_in_fault { self.turning_in_fault_s + elapsed_s } else { 0.0 };
        let turned_hours = if self.is_turning() { elapsed_s / 3600.0 } else { 0.0 };
        self.run_hours = reading.run_hours.unwrap_or(self.run_hours + turned_hours);
        if self.phase() == Phase::Running {
            self.check_following(&reading, rules, elapsed_s, observation.expected);
        }
    }

    fn age(&mut self, rules: &Rules, elapsed_s: f64) {
        self.distrust_s = (self.distrust_s - elapsed_s).max(0.0);
        self.ordered = self.ordered.and_then(|ordered| ordered.after(elapsed_s));
        self.starts.age(elapsed_s);
        self.clocks.next_start_in_s = self.starts.next_in_s(rules.starts_per_day);
    }

    fn sights(&self, observation: &Observation, rules: &Rules) -> Sights {
        let is_excused = observation.may_be_off_the_bus && self.phase() == Phase::Running;
        let sight = |reading: UnitReading| match Sight::of(reading, rules.idle_kw) {
            sight if is_excused && sight.state == RunState::Starting => Sight { state: RunState::Running, ..sight },
            sight => sight,
        };
        Sights { believed: observation.believed.map(sight), newest: observation.newest.map(sight) }
    }

    fn check_following(&mut self, reading: &UnitReading, rules: &Rules, elapsed_s: f64, expected: Expected) {
        let is_excused = rules.is_flexible || matches!(reading.state, RunState::Standby | RunState::WarmingUp);
        let expected = if is_excused { Expected::Nothing } else { expected };
        // It may be written more than it is meant to take, and anything between the two is obedience.
        let told_kw = reading.kw.unwrap_or(0.0).min(self.written_kw(rules)).max(self.commanded_kw);
        self.following.observe(reading.kw, told_kw, expected, rules, elapsed_s);
        // A stack may report that it runs well before it passes current.
        let may_be_starting = !rules.is_genset && self.clocks.state_s < rules.timing.start_timeout_s;
        // A panel that loads its genset by itself may keep it off load for a while, and not say so.
        let may_be_warming_up = expected == Expected::SomePower
            && !self.following.has_delivered
            && self.clocks.state_s < rules.timing.start_timeout_s + rules.guard.follow_seconds;
        if let Some(kw) = reading.kw.filter(|_| rules.is_electrolyzer && expected == Expected::Setpoint) {
            self.least_load.observe(kw, self.written_kw(rules), rules, elapsed_s);
        }
        let has_failed = self.following.has_failed(rules) || self.least_load.is_out_of_reach;
        if has_failed && !may_be_starting && !may_be_warming_up {
            self.ran_below_its_least_load = self.least_load.is_out_of_reach;
            self.distrust_s = 60.0 * rules.guard.lockout_minutes;
            self.delivered_nothing = reading.kw.is_some_and(|kw| kw < rules.idle_kw);
        }
    }

    /// Moves toward the wish as far as the timers and the ramp allow. A permit is good until `lapses_s`.
    pub fn command(
        &mut self,
        wish: Wish,
        loading: Loading,
        rules: &Rules,
        elapsed_s: f64,
        lapses_s: f64,
    ) -> Option<UnitCommand> {
        let (phase, step_kw) = (self.phase(), rules.ramp_kw_per_s * elapsed_s.max(1e-3));
        let may_unload = self.may_unload(rules, step_kw);
        let timers = &mut Timekeeper { clocks: &mut self.clocks, rules, may_unload };
        let contact = self.sequencer.command(wish, &rules.kind(), timers, lapses_s);
        if self.phase() != phase {
            (self.following, self.least_load) = Default::default();
            if self.phase() == Phase::Starting {
                self.starts.add(rules.starts_per_day.is_some());
            }
        }
        let contact = contact?;
        if self.sequencer.reported().is_none() {
            return Some(UnitCommand {
                contact,
                kw: 0.0,
                rated_kw: rules.rated_kw,
                is_overrunning: true,
                is_on_load: false,
            });
        }
        self.commanded_kw = self.next_kw(wish.want, loading, rules, step_kw);
        let is_overrunning = matches!(contact, Contact::Open(_)) && self.may_still_run(rules);
        let is_on_load = contact.is_closed() && self.phase() == Phase::Running;
        Some(UnitCommand { contact, kw: self.written_kw(rules), rated_kw: rules.rated_kw, is_overrunning, is_on_load })
    }

    /// What it would be told, for a module that is only watched.
    pub fn suppose(&mut self, kw: f64, rules: &Rules) {
        self.commanded_kw = if self.is_turning() && kw > 0.0 { kw.clamp(rules.min_kw, rules.max_kw) } else { 0.0 };
    }

    fn may_still_run(&self, rules: &Rules) -> bool {
        let is_told_in_vain = self.sequencer.state != State::Stopped && self.is_turning();
        let says_nothing = matches!(self.sequencer.reported(), Some(RunState::Standby | RunState::Unknown));
        is_told_in_vain || says_nothing && !(rules.is_genset && self.is_taken())
    }

    fn next_kw(&self, want: Want, loading: Loading, rules: &Rules, step_kw: f64) -> f64 {
        let (Loading::Toward(wanted_kw) | Loading::AtOnce(wanted_kw)) = loading;
        let is_let_idle = self.runs_unbidden() && (wanted_kw <= 0.0 || !self.is_usable() || want == Want::StopAtOnce);
        if !self.is_on() || is_let_idle {
            return 0.0;
        }
        let kw = match loading {
            Loading::AtOnce(kw) => kw,
            Loading::Toward(_) if !self.takes_load(rules) => return 0.0,
            Loading::Toward(kw) => kw.clamp(self.commanded_kw - step_kw, self.commanded_kw + step_kw),
        };
        kw.clamp(rules.min_kw, rules.max_kw)
    }

    fn takes_load(&self, rules: &Rules) -> bool {
        // Where the state says nothing, only power can show that it has started.
        let is_tried =
            self.sequencer.reported() == Some(RunState::Unknown) && self.clocks.state_s >= rules.timing.warm_up_s;
        self.phase() == Phase::Running || self.phase() == Phase::Starting && (rules.timing.warm_up_s == 0.0 || is_tried)
    }

    fn written_kw(&self, rules: &Rules) -> f64 {
        /// A probe goes this far up the unit's ramp.
        const PROBE_S: f64 = 60.0;
        /// A bank's total, shared among its modules, comes out a hair below their rating.
        const ROUNDING_KW: f64 = 1e-6;
        let is_flat_out = self.commanded_kw + ROUNDING_KW >= rules.max_kw;
        match rules.probe_kw {
            Some(kw) if is_flat_out => kw.min(self.commanded_kw + rules.ramp_kw_per_s * PROBE_S),
            _ if self.commanded_kw > 0.0 => self.commanded_kw.max(self.least_load.floor_kw),
            _ => 0.0,
        }
    }
}
