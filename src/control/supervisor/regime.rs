//! How far the plant is in islet's hands.

use super::{
    Commands, Context, Module, Supervisor,
    protect::Protector,
    sequence::{Loading, Modules, PlainWish, Want},
};
use crate::{
    control::dispatch::Agenda,
    plant::{Setpoints, UnitId},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Regime {
    /// Shadow mode: islet decides as usual, and tells no device anything.
    Watching,
    /// The same, on a site whose genset is started by hand. islet tells a person when.
    Advising,
    InControl,
    /// The safe state is wished, until every device has taken it or the deadline has come.
    Leaving(Leaving),
    /// The start test has one genset or module, by its device, and nothing else but its auxiliaries.
    Proving {
        device: usize,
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
    pub fn only_watches(self) -> bool {
        matches!(self, Self::Watching | Self::Advising)
    }

    /// Whether the policy's and the guard's decisions are carried out, or were until this exit began.
    pub fn dispatches(self) -> bool {
        matches!(self, Self::InControl | Self::Leaving(Leaving { goes_on_watching: false, .. }))
    }
}

impl Supervisor {
    pub fn regime(&self) -> Regime {
        self.regime
    }

    /// What was only shown in shadow mode, such as an override, is not carried into control or back.
    pub fn enter(&mut self, regime: Regime) {
        if regime.dispatches() != self.regime.dispatches() {
            let interventions = self.guard_interventions();
            self.protector = Protector::default();
            self.protector.guard.interventions = interventions;
            self.modules.controls.iter_mut().for_each(|control| control.ordered = None);
            // The policy's timers and duties were those of machines that never ran.
            self.controller.memory.fleet = self.fleet_as_seen();
            self.controller.memory.agenda = Agenda::default();
            self.decider.decision = None;
            self.reconsider();
        }
        if !matches!(regime, Regime::Leaving(_)) {
            self.modules.take_back();
        }
        self.regime = regime;
    }

    pub fn begin_to_leave(&mut self, goes_on_watching: bool, since_s: f64, deadline_s: f64) {
        let Commands { shed_stages, grid_kw, .. } = self.commands;
        let setpoints = self.protected().setpoints;
        self.enter(Regime::Leaving(Leaving { goes_on_watching, since_s, deadline_s, setpoints, shed_stages, grid_kw }));
    }

    /// Whether the safe state wants more of this device's module than it could be told at the last poll.
    pub fn is_owed_a_command(&self, device: usize) -> bool {
        self.layout
            .modules
            .iter()
            .zip(&self.is_owed_a_command)
            .any(|(module, &is_owed)| module.device == device && is_owed)
    }

    /// Whether this device's stack is still on its way to a stop, and must not be left alone yet. At an exit that is only
    /// so for one that needs a heartbeat, and after a while only as long as it says that it is stopping.
    pub fn is_cooling_down(&self, device: usize, is_exiting: bool, is_early: bool) -> bool {
        let mut own = self.modules().filter(|(module, _)| module.device == device && module.unit.is_stack());
        own.any(|(module, control)| {
            let is_worth_the_wait = module.needs_a_heartbeat && (is_early || control.says_that_it_is_stopping());
            control.is_on_its_way_to_a_stop() && (!is_exiting || is_worth_the_wait)
        })
    }

    /// This device has taken the safe state, so its module is only watched from now on.
    pub fn let_go(&mut self, device: usize) {
        if let Some(index) = self.layout.modules.iter().position(|module| module.device == device) {
            self.modules.let_go(index);
        }
    }
}

/// By module.
pub(super) fn proving_wishes(
    context: &Context,
    modules: &Modules,
    device: usize,
    step: TestStep,
) -> Vec<Option<PlainWish>> {
    let all = &context.layout.modules;
    let tried = all.iter().find(|module| module.device == device).map(|module| module.unit);
    let may_start = tried != Some(UnitId::ELECTROLYZER) || modules.auxiliaries_have_led(context);
    let wish = |module: &Module| {
        let is_its_auxiliary = module.auxiliary.is_some() && Some(module.unit) == tried;
        let (want, kw) = match step {
            _ if module.device != device && !is_its_auxiliary => return None,
            TestStep::Look => return None,
            TestStep::Run { kw } if may_start || is_its_auxiliary => (Want::Run, kw),
            TestStep::Run { .. } | TestStep::Stop => (Want::Stop, 0.0),
            TestStep::Abort => (Want::StopAtOnce, 0.0),
        };
        Some(PlainWish { want, loading: Loading::Toward(kw) })
    };
    all.iter().map(wish).collect()
}
