//! Asks the policy what each unit should do, as often as something changes.

mod fallback;
mod trend;

use super::{
    Alarm, AlarmKind, Context, Picture,
    believe::{Grid, LEVEL_MARGIN, Rest},
};
use crate::{
    control::dispatch::{Basis, Controller, Decision, Live, Situation},
    plant::{PerUnit, Setpoints, Unit, UnitId, UnitSet},
    series::{Sample, calendar::floor_to},
};
use fallback::PLANNING_FAILED;
use trend::Trend;

/// A step is taken at least this often, since the battery's level moves on.
const LONGEST_PAUSE_S: f64 = 60.0;
/// And sooner, after this pause, if the net load has moved by the deadband.
const SHORTEST_PAUSE_S: f64 = 10.0;
/// A setpoint stays as it is unless it would move by this share of the rating.
const DEADBAND_SHARE: f64 = 0.02;
/// A setpoint that the device keeps in flash moves no more often than this.
const STORED_SETPOINT_PAUSE_S: f64 = 900.0;
/// Each step is costed as if it held this long, so a source starts about that long before the battery would run out.
const STEP_HOURS: f64 = 0.1;
const LEAST_RUN_MINUTES: f64 = 15.0;
/// A real grid does not lose only the missing kW, so a small shortage is never cheaper than a start.
const COLLAPSE_FACTOR: f64 = 3.0;
/// The reserve carries a gust of so many mean swings for the guard's reserve time.
const RESERVE_GUSTS: f64 = 2.0;
/// While power is curtailed unseen, this share of a sink's rating is taken to be there for the asking.
const PROBE_SHARE: f64 = 0.2;
/// The battery is offered this much more than its measured taper, so that it can show that it takes more.
const TAPER_MARGIN: f64 = 1.15;
/// A genset that gives nothing for this long beside the grid is not just taking up load.
const OFF_THE_BUS_S: f64 = 30.0;
/// A unit's timer starts this many polls ahead, so that one of whole intervals has run out when the last ends.
const TIMER_LEAD_POLLS: f64 = 1.5;

/// What a decision was made for. When it changes, another is due.
#[derive(Clone, Copy, PartialEq)]
struct Occasion {
    interval_start_s: i64,
    unavailable: UnitSet,
    max_import_kw: f64,
    off_the_bus: UnitSet,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Decided {
    #[default]
    Nothing,
    /// The same units run, in the same interval.
    Powers,
    Afresh,
}

#[derive(Default)]
pub struct Decider {
    pub decision: Option<Decision>,
    /// What that was decided for.
    pub situation: Option<Situation>,
    decided_for: Option<Occasion>,
    pub trend: Option<Trend>,
    since_step_s: f64,
    since_change_s: PerUnit<f64>,
    /// How long each genset has given nothing beside a grid that is there.
    idle_s: PerUnit<f64>,
    stepped_at_net_load_kw: f64,
}

impl Decider {
    pub fn reconsider(&mut self) {
        self.decided_for = None;
    }

    pub fn setpoints(&self) -> Setpoints {
        self.decision.map(|decision| decision.setpoints).unwrap_or_default()
    }

    /// `ordered_off` are the units that an operator has stopped.
    pub(super) fn update(
        &mut self,
        context: &Context,
        picture: &Picture,
        ordered_off: UnitSet,
        controller: &mut Controller,
        alarms: &mut Vec<Alarm>,
    ) -> Decided {
        let trend = self.trend.get_or_insert_with(|| Trend::new(picture));
        trend.update(picture, context.elapsed_s);
        let (trend, time_s) = (*trend, picture.date.time_s().unwrap_or(context.now.monotonic_s as i64));
        self.since_step_s += context.elapsed_s;
        UnitId::all().for_each(|id| self.since_change_s[id] += context.elapsed_s);

        let occasion = Occasion {
            interval_start_s: floor_to(time_s, context.plant.interval_s()),
            unavailable: unavailable(context, picture, ordered_off),
            max_import_kw: picture.max_import_kw,
            off_the_bus: self.gensets_off_the_bus(context, picture),
        };
        let is_new_occasion = self.decided_for.replace(occasion) != Some(occasion);
        let mut decided = Decided::Nothing;
        if is_new_occasion || controller.steps_live() && self.is_step_due(context, &trend) {
            take_timers_from_the_units(context, picture, controller);
            let situation = Situation {
                start_s: time_s,
                date_is_trusted: picture.date.time_s().is_some(),
                levels: picture.estimate.levels,
                live: Some(Live { off_the_bus: occasion.off_the_bus, ..live(context, picture, &trend, time_s) }),
                unavailable: occasion.unavailable,
                max_import_kw: occasion.max_import_kw,
                grid_is_cut: picture.grid == Grid::Gone,
            };
            self.situation = Some(situation);
            (self.since_step_s, self.stepped_at_net_load_kw) = (0.0, trend.quick_net_load_kw);
            match fallback::decide(controller, &situation) {
                Some(decision) if decision.is_provisional && self.decision.is_some() => {}
                Some(decision) => decided = self.take(context, decision, controller.steps_live(), is_new_occasion),
                None => self.decision = None,
            }
        }
        if self.decision.is_none() {
            alarms
                .push(AlarmKind::Fallback.about("dispatch", format!("only the guard acts, because {PLANNING_FAILED}")));
        }
        if let Some(Decision { basis: Basis::Fallback(why), .. }) = self.decision {
            alarms.push(AlarmKind::Fallback.about("dispatch", format!("the rule decides, because {why}")));
        }
        decided
    }

    fn gensets_off_the_bus(&mut self, context: &Context, picture: &Picture) -> UnitSet {
        let has_grid = context.plant.grid.is_some() && picture.grid == Grid::There && context.regime.dispatches();
        for id in context.plant.gensets().map(|genset| genset.id) {
            let gives_nothing = picture.units.delivered.kw[id] <= picture.headroom.noise_kw;
            let is_idle = has_grid && gives_nothing && picture.units.capabilities[id].is_ready();
            self.idle_s[id] = if is_idle { self.idle_s[id] + context.elapsed_s } else { 0.0 };
        }
        UnitSet::of(|id| self.idle_s[id] >= OFF_THE_BUS_S)
    }

    fn take(&mut self, context: &Context, mut decision: Decision, steps_live: bool, is_new_occasion: bool) -> Decided {
        let has_switched = decision.setpoints.running() != self.setpoints().running();
        if steps_live && !has_switched && self.decision.is_some_and(|last| !last.is_provisional) {
            self.keep_within_deadbands(context, &mut decision.setpoints);
        }
        for id in UnitSet::of(|id| decision.setpoints.kw[id] != self.setpoints().kw[id]).iter() {
            self.since_change_s[id] = 0.0;
        }
        self.decision = Some(decision);
        if decision.is_provisional {
            Decided::Nothing
        } else if is_new_occasion || has_switched {
            Decided::Afresh
        } else {
            Decided::Powers
        }
    }

    fn is_step_due(&self, context: &Context, trend: &Trend) -> bool {
        let moved_kw = (trend.quick_net_load_kw - self.stepped_at_net_load_kw).abs();
        let has_moved = moved_kw > DEADBAND_SHARE * context.plant.scale_kw();
        self.since_step_s >= if has_moved { SHORTEST_PAUSE_S } else { LONGEST_PAUSE_S }
    }

    fn keep_within_deadbands(&self, context: &Context, wanted: &mut Setpoints) {
        let before = self.setpoints();
        for unit in context.plant.units_in(before.running()) {
            let (id, wanted_kw) = (unit.id, wanted.kw[unit.id]);
            let is_slight = (wanted_kw - before.kw[id]).abs() < DEADBAND_SHARE * unit.max_kw();
            let is_at_an_end = wanted_kw == unit.min_kw() || wanted_kw == unit.max_kw();
            let is_stored = context.layout.modules.iter().any(|module| module.unit == id && module.stores_setpoint);
            if is_slight && !is_at_an_end || is_stored && self.since_change_s[id] < STORED_SETPOINT_PAUSE_S {
                wanted.kw[id] = before.kw[id];
            }
        }
    }
}

fn unavailable(context: &Context, picture: &Picture, ordered_off: UnitSet) -> UnitSet {
    let is_unavailable = |id: &UnitId| {
        let capability = &picture.units.capabilities[*id];
        let could_feed_nothing = picture.inverter_rests == Some(Rest::SwitchedOff);
        could_feed_nothing || capability.range.is_none() || capability.is_last_resort || ordered_off.contains(*id)
    };
    context.plant.units.iter().map(|unit| unit.id).filter(is_unavailable).collect()
}

fn live(context: &Context, picture: &Picture, trend: &Trend, time_s: i64) -> Live {
    let (plant, hours) = (context.plant, STEP_HOURS.min(context.plant.interval_hours()));
    let reserve_h = context.corrections.reserve_s / 3600.0;
    // The step's own length covers the steady load, unless the guard wants it covered for longer.
    let steady_kwh = trend.steady.net_load_kw().max(0.0) * (reserve_h - hours / 2.0).max(0.0);
    let margin_kwh = LEVEL_MARGIN * plant.battery.capacity_kwh;
    let hidden_kw = if picture.is_curtailed_unseen() { probe_kw(context, picture) } else { 0.0 };
    let mut steady = Sample { start_s: time_s, ..trend.steady };
    *(if steady.solar_kw > steady.wind_kw { &mut steady.solar_kw } else { &mut steady.wind_kw }) += hidden_kw;
    Live {
        steady,
        net_load_kw: trend.quick_net_load_kw - hidden_kw,
        gust_kw: trend.gust_kw,
        hours,
        give_kw: picture.headroom.give_kw.max(0.0),
        take_kw: picture.headroom.take_kw.min(TAPER_MARGIN * picture.headroom.likely_take_kw),
        charge_has_stalled: context.corrections.charge_has_stalled,
        charge_goes_on: context.corrections.charge_goes_on,
        reserve_kwh: margin_kwh + steady_kwh + RESERVE_GUSTS * trend.gust_kw * reserve_h,
        least_run_minutes: LEAST_RUN_MINUTES,
        collapse_factor: COLLAPSE_FACTOR,
        off_the_bus: UnitSet::default(),
    }
}

/// How much more is being curtailed cannot be measured, only found by drawing more until the battery feels it.
fn probe_kw(context: &Context, picture: &Picture) -> f64 {
    let step_kw = |sink: &Unit| {
        let taken_kw = picture.units.delivered.kw[sink.id];
        let to_start_kw = if taken_kw > 0.0 { 0.0 } else { sink.min_kw() };
        let step_kw = PROBE_SHARE * sink.max_kw() + to_start_kw;
        if sink.id.is_flexible() { step_kw.min(sink.max_kw() - taken_kw) } else { step_kw }
    };
    let can_run = |unit: &&Unit| unit.id.is_sink() && picture.units.capabilities[unit.id].range.is_some();
    context.plant.units.iter().filter(can_run).map(step_kw).fold(0.0, f64::max)
}

/// The policy must not ask for a genset that is still resting, and evens out hours by the units' own counters.
fn take_timers_from_the_units(context: &Context, picture: &Picture, controller: &mut Controller) {
    for unit in &context.plant.units {
        let (state, seen) = (&mut controller.memory.fleet[unit.id], &picture.units.capabilities[unit.id]);
        state.run_hours = seen.run_hours;
        if seen.is_resting && state.kw == 0.0 {
            state.minutes_in_state = state.minutes_in_state.min(0.99 * unit.min_rest_minutes);
        }
    }
}

/// The policy's timers run from when a unit was asked for; the sequencer adds the waits of the real one.
pub(super) fn count_time(context: &Context, asked: &Setpoints, controller: &mut Controller) {
    let fleet = &mut controller.memory.fleet;
    fleet.advance(asked, 0.0);
    for id in UnitId::all() {
        let minutes = &mut fleet[id].minutes_in_state;
        let has_just_switched = *minutes == 0.0;
        let seconds =
            if has_just_switched { TIMER_LEAD_POLLS * context.settings.poll_seconds } else { context.elapsed_s };
        *minutes += seconds / 60.0;
    }
}
