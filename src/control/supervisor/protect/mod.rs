//! From what the policy asks to what is safe: the banks' wear, overrides, handovers, the guard, shedding and
//! curtailment, in that order.

mod balance;
mod banks;
mod curtailment;
mod guard;
mod overrides;
mod shedding;
mod shortage;
mod surplus;

pub use overrides::{Override, Overrides};
pub use shedding::Shedding;

use super::{Alarm, AlarmKind, Context, Picture};
use crate::{
    control::dispatch::Decision,
    plant::{PerUnit, Setpoints, UnitId, UnitSet},
};
use balance::Balance;
use banks::Banks;
use curtailment::Curtailment;
use guard::Guard;
use shortage::Shortage;

/// An engine is efficient and healthy at this share of its rating.
const GOOD_LOAD_SHARE: f64 = 0.8;

/// What the plant is to do, with every limit respected.
#[derive(Clone, Debug)]
pub struct Protected {
    pub setpoints: Setpoints,
    /// Gensets that are to start although they have not rested.
    pub emergency_starts: UnitSet,
    pub shortage: Shortage,
    /// The grid's setpoint, which is more than it is counted on for while it is weak or gone.
    pub grid_ask_kw: f64,
    /// Gensets that have a setpoint only because something else keeps them running.
    pub load_only: UnitSet,
    /// Units that an operator has stopped.
    pub ordered_off: UnitSet,
    /// Stacks that must stop at once, as for a tank that is empty.
    pub cut_off: UnitSet,
    /// Why a unit is not at the power that was asked.
    pub notes: PerUnit<Option<&'static str>>,
    /// What is left for the battery. Positive to discharge.
    pub battery_kw: f64,
    pub renewable_limit: f64,
    pub shed_stages: usize,
}

impl Default for Protected {
    fn default() -> Self {
        Self {
            setpoints: Setpoints::default(),
            emergency_starts: UnitSet::default(),
            shortage: Shortage::default(),
            grid_ask_kw: 0.0,
            load_only: UnitSet::default(),
            ordered_off: UnitSet::default(),
            cut_off: UnitSet::default(),
            notes: PerUnit::default(),
            battery_kw: 0.0,
            renewable_limit: 1.0,
            shed_stages: 0,
        }
    }
}

impl Protected {
    /// The setpoints of the units that islet itself asks to run.
    pub fn bidden(&self) -> Setpoints {
        let mut setpoints = self.setpoints;
        self.load_only.iter().for_each(|id| setpoints.kw[id] = 0.0);
        setpoints
    }
}

#[derive(Default)]
pub struct Protector {
    pub last: Protected,
    pub overrides: Overrides,
    pub guard: Guard,
    pub shedding: Shedding,
    banks: Banks,
    curtailment: Curtailment,
    /// Gensets that still run from an emergency start.
    emergency_runs: UnitSet,
}

impl Protector {
    /// The load that is really off.
    pub(super) fn shed_kw(&self, context: &Context) -> f64 {
        if !context.regime.dispatches() { 0.0 } else { self.shedding.shed_kw(&context.layout.stages_kw) }
    }

    pub(super) fn update(
        &mut self,
        context: &Context,
        picture: &Picture,
        decision: Option<&Decision>,
        alarms: &mut Vec<Alarm>,
    ) -> &Protected {
        let mut asked = decision.map(|decision| decision.setpoints).unwrap_or_default();
        let balance = Balance::of(picture, self.last.renewable_limit);
        let in_a_minimum_run = self.banks.steady(context, &balance.units, &mut asked);
        self.overrides.apply(&mut asked, &balance.units);
        let load_only = self.load_unbidden_gensets(&balance, &mut asked);
        let handing_over = self.keep_outgoing_sources(context, &balance, &mut asked);
        let mut guarded = self.guard.apply(context, &asked, &balance);
        for id in handing_over.iter() {
            guarded.notes[id].get_or_insert("it hands over to a genset that is still starting");
        }
        for id in in_a_minimum_run.iter().filter(|&id| guarded.setpoints.kw[id] > 0.0 && self.overrides.0[id].is_none())
        {
            guarded.notes[id].get_or_insert("it is finishing its minimum run");
        }
        for id in load_only.iter() {
            guarded.notes[id].get_or_insert("something else keeps it running");
        }
        self.shedding.update(context, &balance);
        let battery_kw = balance.battery_kw(&guarded.setpoints);
        self.last = Protected {
            renewable_limit: self.curtailment.update(
                context,
                picture,
                &balance,
                &guarded.setpoints,
                self.last.renewable_limit,
            ),
            battery_kw: battery_kw.clamp(-balance.headroom.take_kw, balance.headroom.last_resort_kw),
            shed_stages: self.shedding.stages,
            setpoints: guarded.setpoints,
            emergency_starts: guarded.emergency_starts,
            shortage: guarded.shortage,
            grid_ask_kw: grid_ask_kw(context, picture, guarded.setpoints.grid_kw, battery_kw),
            load_only,
            ordered_off: self.overrides.ordered_off(),
            cut_off: UnitSet::of(|id| id.is_stack() && balance.units[id].range.is_none()),
            notes: guarded.notes,
        };
        self.raise_alarms(context, picture, alarms);
        &self.last
    }

    /// A backup start on a low battery ends only when the battery has been charged, so idling would never end it.
    fn load_unbidden_gensets(&self, balance: &Balance, asked: &mut Setpoints) -> UnitSet {
        let unasked = UnitSet::of(|id| balance.units[id].runs_unbidden && asked.kw[id] == 0.0);
        for id in unasked.less(self.overrides.ordered_off()).iter() {
            asked.kw[id] = balance.units[id].range.map_or(0.0, |range| range.clamp(GOOD_LOAD_SHARE * range.max_kw));
        }
        unasked
    }

    /// Make before break: a source that is asked to stop carries on until the genset that replaces it takes load.
    fn keep_outgoing_sources(&self, context: &Context, balance: &Balance, asked: &mut Setpoints) -> UnitSet {
        let is_incoming = |id: UnitId| balance.units[id].range.is_some() && !balance.units[id].is_ready();
        if !context.regime.dispatches() || !asked.running().gensets().iter().any(is_incoming) {
            return UnitSet::default();
        }
        let stopping = self.last.setpoints.running().less(asked.running()).less(self.overrides.ordered_off());
        let outgoing = stopping.iter().filter(|&id| id.is_source() && balance.units[id].is_ready());
        outgoing.inspect(|&id| asked.kw[id] = self.last.setpoints.kw[id]).collect()
    }

    fn raise_alarms(&mut self, context: &Context, picture: &Picture, alarms: &mut Vec<Alarm>) {
        let Protected { setpoints, emergency_starts, .. } = self.last;
        self.emergency_runs = UnitSet::of(|id| {
            emergency_starts.contains(id) || self.emergency_runs.contains(id) && setpoints.kw[id] > 0.0
        });
        if !context.regime.dispatches() {
            return;
        }
        alarms.extend(self.curtailment.alarm(context, picture));
        if self.shed_kw(context) > 0.0 {
            let detail = format!("{} of {} stages are off", self.shedding.stages, context.layout.stages_kw.len());
            alarms.push(AlarmKind::LoadShed.about("load", detail));
        }
        for genset in context.plant.units_in(self.emergency_runs) {
            let detail = "started within its rest time, because nothing else could carry the load";
            alarms.push(AlarmKind::EmergencyStart.about(&genset.name, detail));
        }
    }
}

/// A dark site asks the grid for its whole load, in case it can relight it first. One on probation is asked for all
/// that the battery can take, while it lasts.
fn grid_ask_kw(context: &Context, picture: &Picture, counted_kw: f64, battery_kw: f64) -> f64 {
    let rated_kw = context.plant.max_import_kw();
    let usable_kw = if picture.grid_is_on_probation { battery_kw + picture.headroom.take_kw } else { 0.0 };
    picture
        .grid
        .ask_kw(counted_kw, rated_kw)
        .max(picture.load_to_relight_kw.unwrap_or(0.0))
        .max(usable_kw)
        .min(rated_kw)
}
