//! Sees the safe state through: each device is told it until it has taken it, or until the deadline.
//! A stack is then seen through its cool-down, for as long as its own time to stop allows.

use crate::{
    control::supervisor::{Alarm, AlarmKind, Leaving, Supervisor},
    devices::{Assembly, Device, Instructions, Report},
};

/// systemd waits much longer for an exit.
pub const EXIT_WITHIN_S: f64 = 10.0;
/// Longer than a gateway takes to restart. After that, whoever has control may have given commands of their own.
pub const WATCH_WITHIN_S: f64 = 900.0;
/// A device that has not taken it by then is reported.
const PATIENCE_S: f64 = 15.0;
/// At an exit, a device that still fails at this poll is given up.
const EXIT_POLLS: u32 = 4;

pub struct Handover {
    /// By device.
    is_pending: Vec<bool>,
    a_stack_cools_down: bool,
    polls: u32,
    since_s: f64,
    is_over: bool,
}

impl Handover {
    pub fn new(devices: &[Device], since_s: f64) -> Self {
        Self {
            is_pending: devices.iter().map(Device::takes_instructions).collect(),
            a_stack_cools_down: false,
            polls: 0,
            since_s,
            is_over: false,
        }
    }

    /// Where islet goes on watching, a device that has taken the safe state is told nothing more.
    pub fn tick_off(
        &mut self,
        leaving: &Leaving,
        supervisor: &mut Supervisor,
        devices: &[Device],
        writes: &mut [Option<Instructions>],
        reports: &[Report],
        exiting_for_s: Option<f64>,
    ) {
        (self.polls, self.a_stack_cools_down) = (self.polls + 1, false);
        for assembly in Assembly::all(devices) {
            let is_asleep = supervisor.picture().asleep.contains(&assembly.index);
            let is_settled = |index: usize| {
                !devices[index].takes_instructions() || self.has_taken(writes[index], &reports[index], is_asleep)
            };
            let has_taken_it = assembly.members().all(is_settled) && !supervisor.is_owed_a_command(assembly.index);
            let had_taken_it = leaving.goes_on_watching && assembly.members().all(|index| !self.is_pending[index]);
            let is_early = exiting_for_s.is_some_and(|seconds| seconds < EXIT_WITHIN_S);
            let is_cooling_down = supervisor.is_cooling_down(assembly.index, exiting_for_s.is_some(), is_early);
            self.a_stack_cools_down |= is_cooling_down;
            for index in assembly.members() {
                self.is_pending[index] = devices[index].takes_instructions() && !has_taken_it && !had_taken_it;
            }
            if leaving.goes_on_watching && (has_taken_it || had_taken_it) && !is_cooling_down {
                supervisor.let_go(assembly.index);
                assembly.members().for_each(|index| writes[index] = None);
            }
        }
    }

    fn has_taken(&self, instructions: Option<Instructions>, report: &Report, is_asleep: bool) -> bool {
        let Some(instructions) = instructions.filter(|instructions| *instructions != Instructions::default()) else {
            return true;
        };
        // An inverter that sleeps needs nothing, unless it fell asleep with a limit.
        if is_asleep {
            return report.obeyed.is_none_or(|obeyed| obeyed.instructions == instructions);
        }
        report.obeyed.is_some_and(|obeyed| obeyed.at_s >= self.since_s && obeyed.instructions == instructions)
    }

    /// Whether there is nothing more to wait for.
    pub fn ends(&mut self, leaving: &Leaving, is_exiting: bool, reports: &[Report], now_s: f64) -> bool {
        let is_hopeless = |report: &Report| report.failure.is_some() || report.write_problem.is_some();
        let gives_up = |report: &Report| is_exiting && self.polls >= EXIT_POLLS && is_hopeless(report);
        let waits = self.is_pending.iter().zip(reports).any(|(&is_pending, report)| is_pending && !gives_up(report));
        self.is_over = (!waits || now_s >= leaving.deadline_s) && !self.a_stack_cools_down;
        self.is_over
    }

    /// The names of the devices that have not taken it.
    pub fn missed<'a>(&'a self, devices: &'a [Device]) -> impl Iterator<Item = &'a str> {
        devices.iter().zip(&self.is_pending).filter(|(_, is_pending)| **is_pending).map(|(device, _)| &*device.name)
    }

    pub fn alarms(&self, devices: &[Device], now_s: f64) -> Vec<Alarm> {
        let detail = if self.is_over {
            "it never took the safe state, and islet no longer tells it; see to it by hand, then reload"
        } else {
            "it has not yet taken the safe state"
        };
        let missed = self.missed(devices).filter(|_| now_s - self.since_s > PATIENCE_S);
        missed.map(|name| AlarmKind::WriteFailed.about(name, detail)).collect()
    }
}
