//! Whether a person has taken a machine out of islet's hands. Nothing outranks that.

use super::saved::{SavedCustody, SavedMode};
use crate::control::supervisor::{Mode, RunState, StartSignal, UnitReading};

/// A minute, as a person counts it. Less may be a device that serves zeros while it restarts.
const DELIBERATE_S: f64 = 50.0;
/// After a longer stop of islet's own, the device may have rebooted or timed out unseen.
const BRIEF_ABSENCE_S: f64 = 60.0;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Custody {
    /// As last read. It stands while the device is out of reach.
    mode: Mode,
    /// Someone stopped a run. This stands until the machine is handed back.
    is_held: bool,
    /// islet has stopped in good order, and left its request to run standing.
    was_left_running: bool,
    /// How long that request has gone unseen.
    unseen_s: f64,
    /// How long it has been out of automatic, if islet saw it leave and has seen it ever since.
    switched_off_s: Option<f64>,
    /// How long it has been seen out of automatic, however it came to be so.
    out_of_auto_s: f64,
    /// The last reading, if the last poll had one.
    last: Option<UnitReading>,
    /// The device's newest sample shows this, but one sample may be a glitch and is not believed yet.
    doubted_mode: Option<Mode>,
    doubted_stop: Option<UnitReading>,
}

impl Custody {
    pub fn saved(&self) -> SavedCustody {
        let mode = match self.mode {
            Mode::Auto => SavedMode::Auto,
            Mode::Manual => SavedMode::Manual,
            Mode::AutostartOff => SavedMode::AutostartOff,
            Mode::StopPressed => SavedMode::StopPressed,
        };
        SavedCustody { mode, is_held: self.is_held, was_left_running: self.was_left_running }
    }

    pub fn resumed(saved: SavedCustody) -> Self {
        let mode = match saved.mode {
            SavedMode::Auto => Mode::Auto,
            SavedMode::Manual => Mode::Manual,
            SavedMode::AutostartOff => Mode::AutostartOff,
            SavedMode::StopPressed => Mode::StopPressed,
        };
        Self { mode, is_held: saved.is_held, was_left_running: saved.was_left_running, ..Self::default() }
    }

    pub fn is_taken(&self) -> bool {
        self.is_held || self.mode != Mode::Auto
    }

    /// For longer than a device that restarts would show it.
    pub fn is_surely_taken(&self) -> bool {
        self.is_held || self.out_of_auto_s >= DELIBERATE_S
    }

    /// A sign of a person bars a start from its first sample, before it is believed.
    pub fn may_be_taken(&self) -> bool {
        self.is_taken() || self.doubted_mode.is_some() || self.doubted_stop.is_some()
    }

    pub fn is_held(&self) -> bool {
        self.is_held
    }

    pub fn hold(&mut self) {
        self.is_held = true;
    }

    pub fn hand_back(&mut self) {
        self.is_held = false;
    }

    pub fn observe(&mut self, reading: Option<UnitReading>, is_in_a_run: bool, elapsed_s: f64) {
        let was_left_running = self.is_first_look(reading, elapsed_s);
        let was_in_auto = std::mem::replace(&mut self.last, reading).is_some_and(|last| last.is_auto());
        let Some(reading) = reading else {
            self.switched_off_s = None;
            return;
        };
        self.mode = reading.mode;
        self.out_of_auto_s = if reading.is_auto() { 0.0 } else { self.out_of_auto_s + elapsed_s };
        self.follow_the_switch(was_in_auto, elapsed_s);
        let went_unseen = was_left_running && reading.start_signal == StartSignal::Off;
        if is_in_a_run && is_stopped_by_hand(&reading, went_unseen) {
            self.is_held = true;
        }
    }

    /// Takes the sample as the device gave it, after [`Self::observe`] has had what is believed.
    pub fn heed(&mut self, newest: Option<UnitReading>, is_in_a_run: bool) {
        if self.doubted_stop.is_some_and(|stop| can_no_longer_be_refuted(&stop, newest)) {
            self.is_held = true;
        }
        self.doubted_stop = newest.filter(|newest| is_in_a_run && !self.is_held && is_stopped_by_hand(newest, false));
        self.doubted_mode = newest.map(|newest| newest.mode).filter(|&mode| mode != Mode::Auto);
    }

    /// For when no further sample will be waited for.
    pub fn believe_what_is_doubted(&mut self) {
        self.is_held |= self.doubted_stop.take().is_some();
        self.mode = self.doubted_mode.take().unwrap_or(self.mode);
    }

    /// Whether this poll may be the first to show a request that islet left standing. A device on MQTT takes some
    /// seconds to be heard.
    fn is_first_look(&mut self, reading: Option<UnitReading>, elapsed_s: f64) -> bool {
        let was_left_running = self.was_left_running;
        let is_seen = reading.is_some_and(|reading| reading.start_signal != StartSignal::Unknown);
        self.unseen_s += elapsed_s;
        if is_seen || self.unseen_s > BRIEF_ABSENCE_S {
            (self.was_left_running, self.unseen_s) = (false, 0.0);
        }
        was_left_running
    }

    /// Switching it out of automatic and back hands it back, for someone who has no terminal.
    fn follow_the_switch(&mut self, was_in_auto: bool, elapsed_s: f64) {
        if matches!(self.mode, Mode::Manual | Mode::AutostartOff) {
            self.switched_off_s = if was_in_auto { Some(0.0) } else { self.switched_off_s.map(|s| s + elapsed_s) };
            return;
        }
        let was_deliberate = self.switched_off_s.take().is_some_and(|off_s| off_s >= DELIBERATE_S);
        if was_deliberate && self.mode == Mode::Auto {
            self.hand_back();
        }
    }

    /// As islet stops.
    pub fn leave(&mut self, is_told_to_run: bool) {
        self.was_left_running = is_told_to_run && self.last.is_some_and(|last| last.start_signal == StartSignal::On);
    }

    pub fn resume(&mut self, down_s: f64) {
        self.was_left_running &= down_s <= BRIEF_ABSENCE_S;
        self.unseen_s = down_s;
    }

    /// Why islet leaves it alone, and how to hand it back. `unit` is its name in commands.
    pub fn explanation(&self, unit: &str) -> String {
        if self.is_held {
            return format!(
                "someone else stopped it, so islet will not start it, even in an emergency. When it is safe, run \
                 `islet override {} auto`, or switch it out of automatic for a minute and back",
                crate::text::shell_word(unit)
            );
        }
        if self.mode == Mode::AutostartOff {
            return "its autostart is off, as it is on new equipment, so islet will not start it. \
                    Switch autostart on when it is safe"
                .into();
        }
        "it is not in automatic at its panel, so islet will not start it. Return it to automatic when it is safe".into()
    }
}

/// A request that goes with a fault or a change of mode was cleared by the equipment, and those bar a start by themselves.
fn is_stopped_by_hand(reading: &UnitReading, went_unseen: bool) -> bool {
    if reading.mode == Mode::StopPressed {
        return true;
    }
    let is_withdrawn = reading.start_signal == StartSignal::Withdrawn || went_unseen;
    is_withdrawn && reading.is_auto() && reading.state != RunState::Fault
}

/// The device has gone silent, or islet has given up the run and so wiped the sign.
fn can_no_longer_be_refuted(stop: &UnitReading, newest: Option<UnitReading>) -> bool {
    let Some(newest) = newest else { return true };
    stop.start_signal == StartSignal::Withdrawn && newest.start_signal == StartSignal::Off
}
