//! Whether a person has taken a machine out of islet's hands. Nothing outranks that.

use super::{
    sight::{Sight, Sights},
    timers::{Clock, Timer, Timers},
};
use crate::control::supervisor::{Mode, RunState, StartSignal};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Hold {
    #[default]
    Free,
    /// Someone stopped a run. This stands until the machine is handed back.
    Held,
    /// The same, while that run still winds down. If it ends for lack of fuel, it was the equipment that stopped it.
    HeldUnlessDry,
    /// What was stored is lost. No start is made until the machine is handed back, but a run may go on.
    NotKnown,
}

/// A sign of a person in the newest sample, which is not believed yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Doubt {
    OutOfAutomatic,
    StopPressed,
    RequestWithdrawn,
}

/// The switch that takes a machine out of automatic, as far as islet has seen it without a break.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Switch {
    #[default]
    NotSeenInAutomatic,
    InAutomatic,
    SeenToLeave,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Custody {
    pub hold: Hold,
    /// As last read. It stands while the device is out of reach.
    pub mode: Mode,
    /// islet stopped in good order with its request standing, and has not seen that request since.
    pub was_left_running: bool,
    switch: Switch,
    doubt: Option<Doubt>,
}

impl Custody {
    pub fn resumed(hold: Hold, mode: Mode, was_left_running: bool) -> Self {
        Self { hold, mode, was_left_running, ..Self::default() }
    }

    pub fn is_held(&self) -> bool {
        matches!(self.hold, Hold::Held | Hold::HeldUnlessDry)
    }

    pub fn is_taken(&self) -> bool {
        self.is_held() || self.mode != Mode::Auto
    }

    pub fn is_in_doubt(&self) -> bool {
        self.doubt.is_some()
    }

    /// What a restart must find. No later sample could refute a stop then, so one that is doubted counts.
    pub fn lasting_hold(&self) -> Hold {
        let may_be_stopped = matches!(self.doubt, Some(Doubt::StopPressed | Doubt::RequestWithdrawn));
        if self.is_held() || may_be_stopped { Hold::Held } else { self.hold }
    }

    /// With nothing left that a later reading could turn into a hold.
    #[cfg(test)]
    pub fn settled(self) -> Self {
        Self { was_left_running: false, doubt: self.doubt.filter(|&doubt| doubt == Doubt::OutOfAutomatic), ..self }
    }

    pub fn hand_back(&mut self) {
        self.hold = Hold::Free;
    }

    pub fn observe(&mut self, sights: Sights, is_in_a_run: bool, timers: &mut impl Timers) {
        if self.was_left_running && timers.has_expired(Timer::BriefAbsence) {
            self.was_left_running = false;
        }
        self.follow_the_wind_down(sights.believed);
        self.follow_the_switch(sights.believed, timers);
        if let Some(sight) = sights.believed {
            self.mode = sight.mode;
            self.notice_a_stop(sight, is_in_a_run);
        }
        self.heed(sights.newest, is_in_a_run);
    }

    fn notice_a_stop(&mut self, sight: Sight, is_in_a_run: bool) {
        let went_unseen = self.was_left_running && sight.request == StartSignal::Off;
        if sight.request != StartSignal::Unknown {
            self.was_left_running = false;
        }
        let sight = if went_unseen { Sight { request: StartSignal::Withdrawn, ..sight } } else { sight };
        if !is_in_a_run || !is_stopped_by_hand(sight) {
            return;
        }
        let may_be_for_fuel = matches!(self.hold, Hold::Free | Hold::HeldUnlessDry) && is_winding_down(sight);
        self.hold = if may_be_for_fuel { Hold::HeldUnlessDry } else { Hold::Held };
    }

    /// A Victron GX drops the request when its tank is low, and says why only after the cool-down.
    fn follow_the_wind_down(&mut self, sight: Option<Sight>) {
        if self.hold != Hold::HeldUnlessDry {
            return;
        }
        self.hold = match sight {
            Some(sight) if sight.is_out_of_fuel() => Hold::Free,
            Some(sight) if is_winding_down(sight) => Hold::HeldUnlessDry,
            _ => Hold::Held,
        };
    }

    /// Switching it out of automatic and back hands it back, for someone who has no terminal.
    fn follow_the_switch(&mut self, sight: Option<Sight>, timers: &mut impl Timers) {
        self.switch = match (self.switch, sight.map(|sight| sight.mode)) {
            (Switch::SeenToLeave, Some(Mode::Auto)) => {
                if self.hold != Hold::Free && timers.has_expired(Timer::SwitchedOff) {
                    self.hand_back();
                }
                Switch::InAutomatic
            }
            (_, Some(Mode::Auto)) => Switch::InAutomatic,
            (Switch::InAutomatic, Some(Mode::Manual | Mode::AutostartOff)) => {
                timers.restart(Clock::Switch);
                Switch::SeenToLeave
            }
            (switch, Some(Mode::Manual | Mode::AutostartOff)) => switch,
            (_, Some(Mode::StopPressed) | None) => Switch::NotSeenInAutomatic,
        };
    }

    fn heed(&mut self, newest: Option<Sight>, is_in_a_run: bool) {
        if self.can_no_longer_be_refuted(newest) {
            self.hold = Hold::Held;
        }
        self.doubt = match newest {
            _ if self.is_held() => None,
            Some(sight) if is_in_a_run && sight.mode == Mode::StopPressed => Some(Doubt::StopPressed),
            Some(sight) if is_in_a_run && is_stopped_by_hand(sight) => Some(Doubt::RequestWithdrawn),
            Some(sight) if sight.mode != Mode::Auto => Some(Doubt::OutOfAutomatic),
            _ => None,
        };
    }

    /// The device has gone silent, or islet has given up the run and so wiped the sign.
    fn can_no_longer_be_refuted(&self, newest: Option<Sight>) -> bool {
        match (self.doubt, newest) {
            (Some(Doubt::StopPressed | Doubt::RequestWithdrawn), None) => true,
            (Some(Doubt::RequestWithdrawn), Some(sight)) => sight.request == StartSignal::Off,
            _ => false,
        }
    }
}

/// A request that goes with a fault or a change of mode was cleared by the equipment, and those bar a start by themselves.
fn is_stopped_by_hand(sight: Sight) -> bool {
    let is_withdrawn = sight.request == StartSignal::Withdrawn && sight.mode == Mode::Auto;
    sight.mode == Mode::StopPressed || is_withdrawn && sight.state != RunState::Fault
}

fn is_winding_down(sight: Sight) -> bool {
    let has_ended = matches!(sight.state, RunState::Stopped | RunState::Fault | RunState::Unknown | RunState::Standby);
    sight.mode == Mode::Auto && !has_ended
}
