//! One reading of a module, with its numbers reduced to what the sequencer needs.

use super::permit::Sent;
use crate::control::supervisor::{Mode, Remark, RunState, StartSignal, UnitReading};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sight {
    pub state: RunState,
    pub mode: Mode,
    pub request: StartSignal,
    pub remark: Option<Remark>,
    /// Nothing if its power is not measured.
    pub has_power: Option<bool>,
    pub sent: Sent,
}

/// One sample that jumps is not believed, but it is enough to bar a start.
#[derive(Clone, Copy, Debug)]
pub struct Sights {
    pub believed: Option<Sight>,
    pub newest: Option<Sight>,
}

impl Sight {
    pub fn of(reading: UnitReading, idle_kw: f64) -> Self {
        Self {
            state: reading.state,
            mode: reading.mode,
            request: reading.start_signal,
            remark: reading.remark,
            has_power: reading.kw.map(|kw| kw > idle_kw),
            sent: reading.sent,
        }
    }

    /// Whether asking it to run could crank nothing, because it is asked or it turns already.
    pub fn needs_no_start(&self) -> bool {
        let is_idling = self.state == RunState::Standby && self.request != StartSignal::Off;
        let turns = matches!(self.state, RunState::Running | RunState::WarmingUp) || self.has_power == Some(true);
        self.request == StartSignal::On || turns || is_idling
    }

    pub fn turns_in_fault(&self) -> bool {
        self.state == RunState::Fault && (self.has_power == Some(true) || self.remark == Some(Remark::TurnsInFault))
    }

    pub fn is_out_of_fuel(&self) -> bool {
        self.remark == Some(Remark::OutOfFuel)
    }
}
