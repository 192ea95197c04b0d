//! The modules of one unit: what they can do together, and how its power is shared among them.

use super::{
    following::IDLE_SHARE,
    module::{ModuleControl, Phase},
    rules::Rules,
    sequencer::Trouble,
};
use crate::{
    control::supervisor::{Context, Module, UnitReading},
    plant::UnitId,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    pub min_kw: f64,
    pub max_kw: f64,
}

impl Range {
    pub fn clamp(&self, kw: f64) -> f64 {
        kw.clamp(self.min_kw, self.max_kw)
    }
}

/// What a unit can do now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Capability {
    /// Nothing if no module can be used.
    pub range: Option<Range>,
    /// The most it can deliver by the next poll.
    pub ready_kw: f64,
    /// The least, because its minimum run or its ramp keeps it on.
    pub must_give_kw: f64,
    /// For a genset that takes no setpoint and carries load: the rest of its rating, which more load would draw.
    pub untapped_kw: f64,
    /// A genset that runs and takes no setpoint.
    pub is_unsteered: bool,
    pub is_resting: bool,
    /// It has been told to run, and takes no load yet.
    pub is_starting: bool,
    pub is_slow_to_start: bool,
    /// Only the guard may call on it, because no usable module has followed its setpoints, or it is nearly dry.
    pub is_last_resort: bool,
    pub is_low_on_fuel: bool,
    /// A genset that something other than islet keeps running.
    pub runs_unbidden: bool,
    pub run_hours: f64,
}

impl Capability {
    pub fn is_ready(&self) -> bool {
        self.ready_kw > 0.0
    }
}

/// A running unit that gives nothing still needs a setpoint above zero, which would stop it.
const LEAST_KW: f64 = 1e-3;

pub(super) struct Group<'a> {
    context: &'a Context<'a>,
    id: UnitId,
    /// Of all modules, in the layout's order.
    controls: &'a [ModuleControl],
}

impl<'a> Group<'a> {
    pub fn new(context: &'a Context<'a>, id: UnitId, controls: &'a [ModuleControl]) -> Self {
        Self { context, id, controls }
    }

    fn members(&self) -> impl Iterator<Item = (usize, &Module, &ModuleControl)> {
        let all = self.context.layout.modules.iter().zip(self.controls).enumerate();
        all.filter(|(_, (module, _))| module.unit == self.id).map(|(index, (module, own))| (index, module, own))
    }

    fn controls(&self) -> impl Iterator<Item = &ModuleControl> {
        self.members().map(|(_, _, control)| control)
    }

    pub fn capability(&self, readings: &[Option<UnitReading>]) -> Capability {
        let (rules, poll_s) = (Rules::of(self.context, self.id), self.context.settings.poll_seconds);
        let usable = || self.controls().filter(|control| control.is_usable());
        let max_kw = usable().count() as f64 * rules.max_kw;
        let mut capability = Capability {
            range: (max_kw > 0.0).then_some(Range { min_kw: rules.min_kw, max_kw }),
            ready_kw: usable().map(|control| control.ready_kw(&rules, poll_s)).sum(),
            must_give_kw: usable().map(|control| control.least_kw(&rules, poll_s)).sum(),
            untapped_kw: 0.0,
            is_unsteered: false,
            is_resting: usable().any(|control| control.is_resting(&rules)),
            is_starting: usable().any(|control| matches!(control.phase(), Phase::Starting | Phase::WarmingUp)),
            is_slow_to_start: usable().any(ModuleControl::is_slow_to_start),
            is_last_resort: usable().all(|control| control.distrust_s > 0.0),
            is_low_on_fuel: usable().any(|control| control.is_low_on_fuel),
            runs_unbidden: usable().any(ModuleControl::runs_unbidden),
            run_hours: self.controls().map(|control| control.run_hours).sum(),
        };
        for (index, module, control) in self.members() {
            // A genset that takes no setpoint gives what its load draws from it, and no asking will change that.
            if self.id.is_genset() && !module.takes_setpoint && capability.is_ready() {
                let kw = readings[index].and_then(|reading| reading.kw).unwrap_or(control.commanded_kw).max(LEAST_KW);
                (capability.range, capability.ready_kw) = (Some(Range { min_kw: kw, max_kw: kw }), kw);
                capability.is_unsteered = true;
                if kw > IDLE_SHARE * rules.max_kw {
                    capability.untapped_kw = (rules.max_kw - kw).max(0.0);
                }
                capability.must_give_kw = if capability.must_give_kw > 0.0 { kw } else { 0.0 };
            }
        }
        capability
    }

    /// Whether a module may be running although islet cannot stop it.
    pub fn may_run_out_of_hand(&self) -> bool {
        let is_in_service = self.context.plant.unit(self.id).is_some();
        self.controls().any(|control| match control.trouble() {
            Some(Trouble::Unreachable) => is_in_service && control.phase() != Phase::Stopped,
            Some(Trouble::Taken | Trouble::FailedStop) => control.is_turning(),
            _ => false,
        })
    }

    /// Whether a module that islet can stop has not stopped yet.
    pub fn is_yet_to_stop(&self) -> bool {
        self.controls().any(|control| {
            let is_in_hand =
                !matches!(control.trouble(), Some(Trouble::Unreachable | Trouble::Taken | Trouble::FailedStop));
            is_in_hand && control.phase() != Phase::Stopped
        })
    }

    /// Shares a total evenly among the fewest modules that can carry it. Running modules stay on while they can;
    /// the next to start is the one with the fewest hours, and the next to stop the one with the most.
    pub fn stage(&self, total_kw: f64) -> Vec<(usize, f64)> {
        let mut order: Vec<(usize, &Module, &ModuleControl)> = self.members().collect();
        let rank = |control: &ModuleControl| (!control.is_usable(), control.distrust_s > 0.0, !control.is_on());
        order.sort_by(|(_, _, a), (_, _, b)| rank(a).cmp(&rank(b)).then(a.run_hours.total_cmp(&b.run_hours)));
        let count = self.count_for(total_kw);
        let share_kw = |place: usize| if place < count { total_kw / count as f64 } else { 0.0 };
        order.into_iter().enumerate().map(|(place, (index, ..))| (index, share_kw(place))).collect()
    }

    fn count_for(&self, total_kw: f64) -> usize {
        let rules = Rules::of(self.context, self.id);
        if total_kw <= 0.0 || rules.max_kw <= 0.0 {
            return 0;
        }
        let usable = || self.controls().filter(|control| control.is_usable());
        let running = usable().filter(|control| control.is_on()).count();
        let needed = (total_kw / rules.max_kw - 1e-9).ceil() as usize;
        let sustainable = ((total_kw / rules.min_kw + 1e-9) as usize).max(1);
        // Where the total falls between two module counts, a sink takes less and a source gives more.
        let count = needed.max(running.min(sustainable));
        let count = if self.id.is_sink() { count.min(sustainable) } else { count };
        count.min(usable().count())
    }
}
