//! What a person is told of a module's trouble.

use super::ModuleControl;
use crate::{
    control::supervisor::{
        Alarm, AlarmKind, Mode, Remark,
        sequence::{
            custody::Hold,
            sequencer::{State, Trouble, Unbidden},
            timers::{Pause, RUNS_ON_S},
        },
    },
    text::shell_word,
};

/// Until a run proves the machine, a failure's alarm stands for this long, so that it reaches whoever watches.
const FAILURE_SHOWS_S: f64 = 900.0;
const STILL_RUNS: &str = "it still runs after being told to stop";

impl ModuleControl {
    pub fn hiccup(&self, name: &str) -> Option<Alarm> {
        let detail = "it drops off load while it runs; check its governor, its voltage and the inverter's input limits";
        self.following.has_dropped_off_load().then(|| AlarmKind::NotFollowing.about(name, detail))
    }

    /// `name` is the device's, and `unit` the name that commands take.
    pub fn alarm(&self, name: &str, unit: &str) -> Option<Alarm> {
        let (kind, detail) = match self.sequencer.trouble() {
            Some(Trouble::Unreachable) => (AlarmKind::ReadingLost, "its state is unknown, so it is not used".into()),
            Some(Trouble::Taken) => (AlarmKind::NotInAuto, self.custody_in_words(unit)),
            Some(Trouble::Fault) => (AlarmKind::UnitFault, self.fault_in_words().into()),
            Some(Trouble::FailedStop) => (AlarmKind::FailedStop, STILL_RUNS.into()),
            _ if self.sequencer.custody.hold == Hold::NotKnown => (AlarmKind::NotInAuto, self.custody_in_words(unit)),
            Some(Trouble::Paused(Pause::BeforeRetry)) => {
                (AlarmKind::FailedStart, "it did not start or stay running; trying again".into())
            }
            Some(Trouble::Paused(Pause::Lockout)) => {
                let count = self.sequencer.starter.failed_starts;
                (AlarmKind::FailedStart, format!("{count} starts failed; it is locked out"))
            }
            Some(Trouble::StarterCools) if self.has_spent_its_starts => {
                let count = self.sequencer.starter.unproven_starts;
                (AlarmKind::FailedStart, format!("{count} starts came to no run; its starter cools before the next"))
            }
            Some(Trouble::StarterCools | Trouble::HoldNotKnown | Trouble::Interlocked) | None => {
                return self.alarm_while_usable(name);
            }
        };
        Some(kind.about(name, detail))
    }

    fn alarm_while_usable(&self, name: &str) -> Option<Alarm> {
        let has_just_failed = self.sequencer.starter.failed_starts > 0 && self.clocks.failure_s < FAILURE_SHOWS_S;
        let (kind, detail) = match self.sequencer.state {
            State::Unbidden(Unbidden::StartedFromOutside) => {
                (AlarmKind::OutsideStart, "something else started it; it is loaded while the battery can take it")
            }
            State::Unbidden(Unbidden::IgnoresTheStop) => (AlarmKind::FailedStop, STILL_RUNS),
            _ if has_just_failed => (AlarmKind::FailedStart, "its last start failed, or it stopped by itself"),
            _ if self.distrust_s == 0.0 => return None,
            _ if self.ran_below_its_least_load => {
                (AlarmKind::NotFollowing, "it stayed below its least load, so islet has stopped it; have it checked")
            }
            _ if self.delivered_nothing => (
                AlarmKind::NotFollowing,
                "it ran and delivered nothing, so dispatch goes on without it; check its breaker",
            ),
            _ => (AlarmKind::NotFollowing, "its power did not follow the setpoint, so dispatch goes on without it"),
        };
        Some(kind.about(name, detail))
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

    /// Why islet leaves it alone, and how to hand it back.
    fn custody_in_words(&self, unit: &str) -> String {
        let custody = &self.sequencer.custody;
        let why = match (custody.hold, custody.mode) {
            (Hold::Held | Hold::HeldUnlessDry, _) => "someone else stopped it",
            (Hold::NotKnown, _) => "the record of whether someone stopped it is lost",
            (Hold::Free, Mode::AutostartOff) => {
                return "its autostart is off, as it is on new equipment, so islet will not start it. \
                        Switch autostart on when it is safe"
                    .into();
            }
            (Hold::Free, _) => {
                return "it is not in automatic at its panel, so islet will not start it. \
                        Return it to automatic when it is safe"
                    .into();
            }
        };
        format!(
            "{why}, so islet will not start it, even in an emergency. When it is safe, run `islet override {} auto`, \
             or switch it out of automatic for a minute and back",
            shell_word(unit)
        )
    }
}
