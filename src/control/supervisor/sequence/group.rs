//! The modules of one unit: what they can do together, and how its power is shared among them.

use super::{
    following::IDLE_SHARE,
    sequencer::{Phase, Rules, Sequencer, Trouble},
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
    pub held_kw: f64,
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

/// The curve's first point is one module's minimum load; its last is all modules at their rating.
pub(super) fn rules<'a>(context: &Context<'a>, id: UnitId) -> Rules<'a> {
    let unit = context.plant.unit(id);
    let count = context.layout.modules.iter().filter(|module| module.unit == id).count().max(1);
    let max_kw = unit.map_or(0.0, |unit| unit.max_kw() / count as f64);
    Rules {
        is_genset: id.is_genset(),
        is_flexible: id.is_flexible(),
        min_kw: unit.map_or(0.0, |unit| unit.min_kw().min(max_kw)),
        max_kw,
        rated_kw: context.rated.unit(id).map_or(0.0, |unit| unit.max_kw() / count as f64),
        probe_kw: context.corrections.probe_kw[id].map(|kw| kw / count as f64),
        ramp_kw_per_s: unit.and_then(|unit| unit.ramp_kw_per_minute).map_or(f64::INFINITY, |ramp| ramp / 60.0),
        // The policy keeps a flexible load on for its minimum run, but the guard may drop it at once.
        min_run_s: unit.filter(|_| !id.is_flexible()).map_or(0.0, |unit| 60.0 * unit.min_run_minutes),
        min_rest_s: unit.map_or(0.0, |unit| 60.0 * unit.min_rest_minutes),
        timing: context.settings.timing[id],
        guard: &context.settings.guard,
    }
}

pub(super) struct Group<'a> {
    context: &'a Context<'a>,
    id: UnitId,
    /// Of all modules, in the layout's order.
    sequencers: &'a [Sequencer],
}

impl<'a> Group<'a> {
    pub fn new(context: &'a Context<'a>, id: UnitId, sequencers: &'a [Sequencer]) -> Self {
        Self { context, id, sequencers }
    }

    fn members(&self) -> impl Iterator<Item = (usize, &Module, &Sequencer)> {
        let all = self.context.layout.modules.iter().zip(self.sequencers).enumerate();
        all.filter(|(_, (module, _))| module.unit == self.id).map(|(index, (module, own))| (index, module, own))
    }

    fn sequencers(&self) -> impl Iterator<Item = &Sequencer> {
        self.members().map(|(_, _, sequencer)| sequencer)
    }

    pub fn capability(&self, readings: &[Option<UnitReading>]) -> Capability {
        let (rules, poll_s) = (rules(self.context, self.id), self.context.settings.poll_seconds);
        let usable = || self.sequencers().filter(|sequencer| sequencer.is_usable());
        let max_kw = usable().count() as f64 * rules.max_kw;
        let mut capability = Capability {
            range: (max_kw > 0.0).then_some(Range { min_kw: rules.min_kw, max_kw }),
            ready_kw: usable().map(|sequencer| sequencer.ready_kw(&rules, poll_s)).sum(),
            held_kw: usable().map(|sequencer| sequencer.held_kw(&rules, poll_s)).sum(),
            untapped_kw: 0.0,
            is_unsteered: false,
            is_resting: usable().any(|sequencer| sequencer.is_resting(&rules)),
            is_starting: usable().any(|sequencer| matches!(sequencer.phase, Phase::Starting | Phase::WarmingUp)),
            is_slow_to_start: usable().any(Sequencer::is_slow_to_start),
            is_last_resort: usable().all(|sequencer| sequencer.distrust_s > 0.0),
            is_low_on_fuel: usable().any(|sequencer| sequencer.is_low_on_fuel),
            runs_unbidden: usable().any(Sequencer::runs_unbidden),
            run_hours: self.sequencers().map(|sequencer| sequencer.run_hours).sum(),
        };
        for (index, module, sequencer) in self.members() {
            // A genset that takes no setpoint gives what its load draws from it, and no asking will change that.
            if self.id.is_genset() && !module.takes_setpoint && capability.is_ready() {
                let kw = readings[index].and_then(|reading| reading.kw).unwrap_or(sequencer.commanded_kw).max(LEAST_KW);
                (capability.range, capability.ready_kw) = (Some(Range { min_kw: kw, max_kw: kw }), kw);
                capability.is_unsteered = true;
                if kw > IDLE_SHARE * rules.max_kw {
                    capability.untapped_kw = (rules.max_kw - kw).max(0.0);
                }
                capability.held_kw = if capability.held_kw > 0.0 { kw } else { 0.0 };
            }
        }
        capability
    }

    /// Whether a module may be running although islet cannot stop it.
    pub fn may_run_out_of_hand(&self) -> bool {
        let is_in_service = self.context.plant.unit(self.id).is_some();
        self.sequencers().any(|sequencer| match sequencer.trouble {
            Some(Trouble::Unreachable) => is_in_service && sequencer.phase != Phase::Stopped,
            Some(Trouble::NotInAuto | Trouble::FailedStop) => sequencer.is_turning(),
            _ => false,
        })
    }

    /// Whether a module that islet can stop has not stopped yet.
    pub fn is_yet_to_stop(&self) -> bool {
        self.sequencers().any(|sequencer| {
            let is_in_hand =
                !matches!(sequencer.trouble, Some(Trouble::Unreachable | Trouble::NotInAuto | Trouble::FailedStop));
            is_in_hand && sequencer.phase != Phase::Stopped
        })
    }

    /// Shares a total evenly among the fewest modules that can carry it. Running modules stay on while they can;
    /// the next to start is the one with the fewest hours, and the next to stop the one with the most.
    pub fn stage(&self, total_kw: f64) -> Vec<(usize, f64)> {
        let mut order: Vec<(usize, &Module, &Sequencer)> = self.members().collect();
        let rank = |sequencer: &Sequencer| (!sequencer.is_usable(), sequencer.distrust_s > 0.0, !sequencer.is_on());
        order.sort_by(|(_, _, a), (_, _, b)| rank(a).cmp(&rank(b)).then(a.run_hours.total_cmp(&b.run_hours)));
        let count = self.count_for(total_kw);
        let share_kw = |place: usize| if place < count { total_kw / count as f64 } else { 0.0 };
        order.into_iter().enumerate().map(|(place, (index, ..))| (index, share_kw(place))).collect()
    }

    fn count_for(&self, total_kw: f64) -> usize {
        let rules = rules(self.context, self.id);
        if total_kw <= 0.0 || rules.max_kw <= 0.0 {
            return 0;
        }
        let usable = || self.sequencers().filter(|sequencer| sequencer.is_usable());
        let running = usable().filter(|sequencer| sequencer.is_on()).count();
        let needed = (total_kw / rules.max_kw - 1e-9).ceil() as usize;
        let sustainable = ((total_kw / rules.min_kw + 1e-9) as usize).max(1);
        // Where the total falls between two module counts, a sink takes less and a source gives more.
        let count = needed.max(running.min(sustainable));
        let count = if self.id.is_sink() { count.min(sustainable) } else { count };
        count.min(usable().count())
    }
}
