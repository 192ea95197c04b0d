//! A simulated genset or stack module, and what can go wrong with a device.

use crate::control::supervisor::RunState;

/// Set through a register of each simulated device; the numbers are documented.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Fault {
    #[default]
    None,
    Silent,
    NotAvailable,
    FailsToStart,
    StoppedAtPanel,
    Tripped,
    IgnoresSetpoint,
    SlowToStop,
    /// The BMS allows a fifth of the battery's rated power.
    Derated,
    /// It keeps answering with the values of the moment.
    Frozen,
    /// Its power has the wrong sign.
    Reversed,
    /// Its power reads ten times too much.
    Scaled,
    /// Its next answer is absurd, and then the fault has gone.
    Glitch,
    /// It obeys each write 15 s late.
    Late,
    /// Its own backup signal runs it.
    StartsItself,
    /// A request to run is still obeyed.
    AutostartOff,
    /// A stack stands by, as at full outlet pressure.
    StandsBy,
    /// A tank loses a fiftieth of its capacity an hour.
    Leaks,
    /// Where its profile reads a warning.
    Warns,
}

impl Fault {
    pub const ALL: [Self; 19] = [
        Self::None,
        Self::Silent,
        Self::NotAvailable,
        Self::FailsToStart,
        Self::StoppedAtPanel,
        Self::Tripped,
        Self::IgnoresSetpoint,
        Self::SlowToStop,
        Self::Derated,
        Self::Frozen,
        Self::Reversed,
        Self::Scaled,
        Self::Glitch,
        Self::Late,
        Self::StartsItself,
        Self::AutostartOff,
        Self::StandsBy,
        Self::Leaks,
        Self::Warns,
    ];
}

const SLOW_STOP_S: f64 = 180.0;

#[derive(Clone, Debug)]
pub struct SimulatedUnit {
    pub run: bool,
    pub runs_until_s: Option<f64>,
    pub is_run_by_backstop: bool,
    pub setpoint_kw: f64,
    pub state: RunState,
    pub run_hours: f64,
    state_s: f64,
    kw: f64,
}

/// How a module responds.
#[derive(Clone, Copy)]
pub struct Manner {
    pub start_s: f64,
    pub max_kw: f64,
    /// What it can truly give.
    pub most_kw: f64,
    pub ramp_kw_per_s: f64,
    /// What it gives whatever its setpoint.
    pub fixed_kw: Option<f64>,
}

impl Default for SimulatedUnit {
    fn default() -> Self {
        Self {
            run: false,
            runs_until_s: None,
            is_run_by_backstop: false,
            setpoint_kw: 0.0,
            state: RunState::Stopped,
            run_hours: 0.0,
            state_s: 0.0,
            kw: 0.0,
        }
    }
}

impl SimulatedUnit {
    /// Moves on by `seconds`, and returns the power it tries for in that time.
    pub fn advance(&mut self, fault: Fault, manner: Manner, seconds: f64) -> f64 {
        let Manner { start_s, most_kw, ramp_kw_per_s, fixed_kw, .. } = manner;
        let waited_s = if matches!(self.state, RunState::Starting | RunState::Stopping) { self.state_s } else { 0.0 };
        let is_turning = matches!(self.state, RunState::Running | RunState::Stopping | RunState::Standby);
        let next = match (fault, self.run || self.is_run_by_backstop || fault == Fault::StartsItself) {
            (Fault::Tripped, _) => RunState::Fault,
            (Fault::StoppedAtPanel, _) => RunState::Stopped,
            (Fault::StandsBy, true) if is_turning => RunState::Standby,
            (_, true) if is_turning || waited_s >= start_s && fault != Fault::FailsToStart => RunState::Running,
            (_, true) => RunState::Starting,
            (Fault::SlowToStop, false) if is_turning && waited_s < SLOW_STOP_S => RunState::Stopping,
            (_, false) => RunState::Stopped,
        };
        self.state_s = seconds + if next == self.state { self.state_s } else { 0.0 };
        self.state = next;
        if next != RunState::Running {
            self.kw = 0.0;
            return 0.0;
        }
        self.run_hours += seconds / 3600.0;
        let (wanted_kw, step_kw) = (fixed_kw.unwrap_or(self.setpoint_kw).clamp(0.0, most_kw), ramp_kw_per_s * seconds);
        self.kw = wanted_kw.clamp(self.kw - step_kw, self.kw + step_kw);
        self.kw * if fault == Fault::IgnoresSetpoint { 0.1 } else { 1.0 }
    }

    /// Its own under-frequency relay stops it.
    pub fn trip(&mut self) {
        (self.state, self.state_s, self.kw) = (RunState::Stopped, 0.0, 0.0);
    }
}
