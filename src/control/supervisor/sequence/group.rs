//! The modules of one unit: what they can do together, and how its power is shared among them.

use super::{
    module::{ModuleControl, Phase},
    rules::Rules,
    sequencer::Trouble,
    staging::{Candidate, stage},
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
    /// That of the modules which are on, if any is.
    pub running: Option<Range>,
    /// The least of those that are still in their minimum run.
    pub minimum_run_kw: f64,
    /// What operators have asked of single modules.
    pub ordered_kw: f64,
    /// The most it can deliver by the next poll.
    pub ready_kw: f64,
    /// The least, because its minimum run or its ramp keeps it on.
    pub must_give_kw: f64,
    /// For a genset that takes no setpoint and carries load: the rest of its rating, which more load would draw.
    pub untapped_kw: f64,
    /// A genset that takes no setpoint.
    pub is_unsteered: bool,
    pub is_resting: bool,
    /// It has been told to run, and takes no load yet.
    pub is_starting: bool,
    pub is_slow_to_start: bool,
    /// Only the guard may call on it, because no usable module has followed its setpoints or has a start left, or it is
    /// nearly dry.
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
    rules: Rules<'a>,
    /// Of all modules, in the layout's order.
    controls: &'a [ModuleControl],
}

impl<'a> Group<'a> {
    pub fn new(context: &'a Context<'a>, id: UnitId, controls: &'a [ModuleControl]) -> Self {
        Self { context, id, rules: Rules::of(context, id), controls }
    }

    /// Without its auxiliaries.
    pub fn members(&self) -> impl Iterator<Item = (usize, &Module, &ModuleControl)> {
        let all = self.context.layout.modules.iter().zip(self.controls).enumerate();
        let own = all.filter(|(_, (module, _))| module.unit == self.id && module.auxiliary.is_none());
        own.map(|(index, (module, control))| (index, module, control))
    }

    fn controls(&self) -> impl Iterator<Item = &ModuleControl> {
        self.members().map(|(_, _, control)| control)
    }

    /// Nothing is gained by an electrolyzer that does not follow.
    pub fn may_use(&self, control: &ModuleControl) -> bool {
        let is_no_use = self.rules.is_electrolyzer && control.distrust_s > 0.0;
        control.is_usable() && !control.is_out_of_service() && !control.is_ordered_off() && !is_no_use
    }

    fn auxiliary_kw(&self) -> f64 {
        self.context.plant.unit(self.id).map_or(0.0, |unit| unit.bank.auxiliary_kw)
    }

    /// With the auxiliaries, unless it is nothing.
    fn whole_kw(&self, modules_kw: f64) -> f64 {
        if modules_kw > 0.0 { modules_kw + self.auxiliary_kw() } else { 0.0 }
    }

    pub fn capability(&self, readings: &[Option<UnitReading>]) -> Capability {
        let (rules, poll_s) = (self.rules, self.context.settings.poll_seconds);
        let usable = || self.controls().filter(|control| self.may_use(control));
        let count = |holds: &dyn Fn(&ModuleControl) -> bool| usable().filter(|control| holds(control)).count() as f64;
        let (all, on, resting) = (count(&|_| true), count(&ModuleControl::is_on), count(&|own| own.is_resting(&rules)));
        // Where all rest, the guard may still call on all.
        let max_kw = self.whole_kw(if resting < all { all - resting } else { all } * rules.max_kw);
        let ordered_kw = usable().filter_map(|control| control.ordered).map(|ordered| ordered.kw).sum();
        let mut capability = Capability {
            range: (max_kw > 0.0).then_some(Range { min_kw: self.whole_kw(rules.min_kw), max_kw }),
            running: (on > 0.0)
                .then(|| Range { min_kw: self.whole_kw(on * rules.min_kw), max_kw: self.whole_kw(on * rules.max_kw) }),
            minimum_run_kw: self.whole_kw(count(&|own| own.is_in_its_minimum_run(&rules)) * rules.min_kw),
            ordered_kw: self.whole_kw(ordered_kw),
            ready_kw: self.whole_kw(usable().map(|control| control.ready_kw(&rules, poll_s)).sum()),
            must_give_kw: usable().map(|control| control.least_kw(&rules, poll_s)).sum(),
            untapped_kw: 0.0,
            is_unsteered: false,
            is_resting: all > 0.0 && resting == all,
            is_starting: usable().any(|control| matches!(control.phase(), Phase::Starting | Phase::WarmingUp)),
            is_slow_to_start: usable().any(ModuleControl::is_slow_to_start),
            is_last_resort: usable().all(|control| control.distrust_s > 0.0 || control.has_no_start_left()),
            is_low_on_fuel: usable().any(|control| control.is_low_on_fuel),
            runs_unbidden: usable().any(ModuleControl::runs_unbidden),
            run_hours: self.controls().map(|control| control.run_hours).sum(),
        };
        for (index, module, control) in self.members() {
            // A genset that takes no setpoint gives what its load draws from it, and no asking will change that.
            let is_fixed = self.context.plant.unit(self.id).is_some_and(|unit| unit.fixed_kw.is_some());
            capability.is_unsteered = self.id.is_genset() && (is_fixed || !module.takes_setpoint);
            if capability.is_unsteered && capability.is_ready() {
                let kw = readings[index].and_then(|reading| reading.kw).unwrap_or(control.commanded_kw).max(LEAST_KW);
                (capability.range, capability.ready_kw) = (Some(Range { min_kw: kw, max_kw: kw }), kw);
                if kw > rules.idle_kw {
                    capability.untapped_kw = (rules.max_kw - kw).max(0.0);
                }
                capability.must_give_kw = if capability.must_give_kw > 0.0 { kw } else { 0.0 };
            }
        }
        capability
    }

    /// Whether a module may be running although islet cannot stop it.
    pub fn may_run_out_of_hand(&self) -> bool {
        self.controls().any(|control| match control.trouble() {
            Some(Trouble::Unreachable) => !control.is_out_of_service() && control.phase() != Phase::Stopped,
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

    /// Each module's power, by its index. One that rests is used only in an emergency.
    pub fn stage(&self, total_kw: f64, is_emergency: bool) -> Vec<(usize, f64)> {
        let rules = &self.rules;
        let may_run = |control: &ModuleControl| self.may_use(control) && (is_emergency || !control.is_resting(rules));
        let candidate = |(index, module, control): (usize, &Module, &ModuleControl)| Candidate {
            index,
            may_run: may_run(control),
            ordered_kw: control.ordered.map(|ordered| ordered.kw),
            is_distrusted: control.distrust_s > 0.0,
            is_on: control.is_on(),
            is_in_its_minimum_run: control.is_in_its_minimum_run(rules),
            starts_today: control.starts.in_the_last_day(),
            run_hours: control.run_hours,
            stored_kw: module.stores_setpoint.then_some(control.commanded_kw),
        };
        let range = Range { min_kw: rules.min_kw, max_kw: rules.max_kw };
        stage(self.members().map(candidate).collect(), total_kw - self.auxiliary_kw(), range, self.id.is_sink())
    }
}
