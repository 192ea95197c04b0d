//! How far the plant is in islet's hands.

use crate::plant::{Setpoints, UnitId};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Regime {
    /// Shadow mode: islet decides as usual, and tells no device anything.
    Watching,
    InControl,
    /// The safe state is wished, until every device has taken it or the deadline has come.
    Leaving(Leaving),
    /// The start test has one genset, and nothing else.
    Proving {
        genset: UnitId,
        step: TestStep,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Leaving {
    /// Otherwise islet is about to exit.
    pub goes_on_watching: bool,
    pub since_s: f64,
    pub deadline_s: f64,
    /// What stood when islet began to leave.
    pub setpoints: Setpoints,
    pub shed_stages: usize,
    pub grid_kw: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TestStep {
    Look,
    Run { kw: f64 },
    Stop,
    Abort,
}

impl Regime {
    /// Whether the policy's and the guard's decisions are carried out, or were until this exit began.
    pub fn dispatches(self) -> bool {
        matches!(self, Self::InControl | Self::Leaving(Leaving { goes_on_watching: false, .. }))
    }
}
