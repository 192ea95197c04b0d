//! Quiet hours, exercise runs and full charges: when each is done, and what it allows the units meanwhile.
//!
//! A routine is booked in the day before it falls due, at the hour that suits it best. The lookahead knows the booking,
//! and ordinary running that does the job cancels it.

use super::Limit;
use crate::{
    planning::{
        commitment::{Allowed, Switchboard, lookahead::Obligations},
        weather::{coming_weather::ComingWeather, notices::Notices},
    },
    plant::{Machine, PerUnit, Plant, Unit, UnitId, duties::Routine},
    series::calendar::{DAY_S, HOUR_S},
};
use serde::{Deserialize, Serialize};

/// The hours that can be booked lie this far apart, and quiet hours are looked for at this step.
const SLOT_S: i64 = HOUR_S / 4;
/// A routine that is not done this long after its booked time is booked anew.
const PATIENCE_S: i64 = 12 * HOUR_S;
/// The battery's level follows the surplus of about this long.
const RECENT_S: i64 = 6 * HOUR_S;
/// A booking leaves this much before quiet hours, since the last of a charge is slow.
const OVERRUN_S: i64 = 2 * HOUR_S;
/// A BMS reports whole percent, and may never show the last.
const FULL_SOC: f64 = 0.985;
/// A battery that gets this near the top and no further has had what it can take. Its gauge may have drifted.
const NEARLY_FULL_SOC: f64 = 0.96;
/// A charge whose level has risen by less than this has stalled.
const RISE_SOC: f64 = 0.005;
/// An exercise loads the engine to this share of its rating, so that it gets hot.
const EXERCISE_LOAD_SHARE: f64 = 0.6;
/// A start is too late if the warm-up and the cool-down, on top of the minimum run, would reach into quiet hours.
const START_AND_STOP_S: i64 = 180;
/// A charge at less than this share of the battery's rating gets nowhere.
const LEAST_CHARGE_SHARE: f64 = 0.1;
/// The last of a charge takes this much longer than at full power.
const TAPER_S: i64 = HOUR_S;

/// One routine's progress, in Unix seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Task {
    /// When it was last done, or first configured.
    pub done_s: Option<i64>,
    pub booked_s: Option<i64>,
    /// After a failure it is not booked again before this.
    retry_s: i64,
    /// A genset has run for it.
    has_begun: bool,
    full_since_s: Option<i64>,
    /// The highest level of this charge, and since when.
    top_soc: f64,
    top_since_s: Option<i64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Agenda {
    pub full_charge: Task,
    pub exercises: PerUnit<Task>,
    /// When the cut or storm begins that the battery is being filled for.
    pub filling_for_s: Option<i64>,
}

/// The step that is being decided.
#[derive(Clone, Copy)]
pub struct Moment {
    pub time_s: i64,
    pub soc: f64,
    /// The battery refuses more.
    pub has_stalled: bool,
    /// It still takes real power, whatever its level shows.
    pub is_charging: bool,
    pub net_load_kw: f64,
    /// What the battery can give and take before the guard has to act.
    pub give_kw: f64,
    pub take_kw: f64,
}

impl Moment {
    fn is_full(&self) -> bool {
        self.soc >= FULL_SOC || self.has_stalled
    }
}

impl Task {
    /// Makes it fall due within a day.
    pub fn bring_forward(&mut self, routine: Routine, time_s: i64) {
        let done_s = time_s + DAY_S - routine.every_s;
        self.done_s = Some(self.done_s.map_or(done_s, |really_s| really_s.min(done_s)));
    }

    fn done_at(time_s: i64) -> Self {
        Self { done_s: Some(time_s), ..Self::default() }
    }

    /// A try that has burnt fuel in vain is not repeated for a whole period.
    fn put_off(&mut self, routine: Routine, time_s: i64) {
        let pause_s = if self.has_begun { routine.every_s - DAY_S } else { PATIENCE_S };
        *self = Self { done_s: self.done_s, retry_s: time_s + pause_s, ..Self::default() };
    }

    fn is_on(&self, time_s: i64) -> bool {
        self.booked_s.is_some_and(|booked_s| booked_s <= time_s)
    }

    /// Starts its count, lets an old booking lapse, and says whether it needs one.
    fn needs_booking(&mut self, routine: Routine, time_s: i64) -> bool {
        if self.done_s.is_none_or(|done_s| done_s > time_s) || self.retry_s > time_s + routine.every_s {
            *self = Self::done_at(time_s);
        }
        if self.booked_s.is_some_and(|booked_s| !(-PATIENCE_S..=DAY_S).contains(&(booked_s - time_s))) {
            self.put_off(routine, time_s);
        }
        let is_near = self.done_s.is_some_and(|done_s| time_s >= done_s + routine.every_s - DAY_S);
        is_near && self.booked_s.is_none() && time_s >= self.retry_s
    }
}

impl Agenda {
    /// Ticks off what has been done and books what falls due. `whole` is the plant with every unit in service.
    pub fn update(
        &mut self,
        whole: &Plant,
        switchboard: &Switchboard,
        moment: &Moment,
        coming_weather: impl Fn() -> Option<ComingWeather>,
    ) {
        let (duties, time_s) = (&whole.duties, moment.time_s);
        let book = |routine: Routine, sign: f64| best_time_s(whole, &coming_weather()?, time_s, routine.lasts_s, sign);
        if let Some(routine) = duties.full_charge {
            self.note_charge(routine, switchboard, moment);
            if self.full_charge.needs_booking(routine, time_s) {
                self.full_charge.booked_s = book(routine, 1.0);
            }
        } else {
            self.full_charge = Task::default();
        }
        let Some(routine) = duties.exercise else {
            self.exercises = PerUnit::default();
            return;
        };
        for source in whole.sources() {
            self.note_exercise(routine, source.id, switchboard, time_s);
            if self.exercises[source.id].needs_booking(routine, time_s) {
                self.exercises[source.id].booked_s = book(routine, -1.0);
            }
        }
    }

    fn note_charge(&mut self, routine: Routine, switchboard: &Switchboard, moment: &Moment) {
        let (task, time_s) = (&mut self.full_charge, moment.time_s);
        task.full_since_s = moment.is_full().then(|| task.full_since_s.unwrap_or(time_s));
        if !task.has_begun || moment.is_charging || moment.soc > task.top_soc + RISE_SOC {
            (task.top_soc, task.top_since_s) = (moment.soc, Some(time_s));
        }
        let has_stalled = task.top_since_s.is_some_and(|since_s| time_s - since_s >= routine.lasts_s.max(HOUR_S));
        let a_genset_runs = !switchboard.fleet.running().gensets().is_empty();
        let is_cut_short = task.has_begun && !a_genset_runs;
        let was_held_full = task.full_since_s.is_some_and(|since_s| time_s - since_s >= routine.lasts_s);
        if was_held_full || has_stalled || is_cut_short && moment.soc >= NEARLY_FULL_SOC {
            *task = Task { full_since_s: task.full_since_s, ..Task::done_at(time_s) };
        } else if is_cut_short || task.is_on(time_s) && switchboard.plant.is_quiet_at(time_s) {
            task.put_off(routine, time_s);
        } else {
            task.has_begun = task.is_on(time_s) && a_genset_runs;
        }
    }

    /// A run that the guard ended early counts, since another try would end the same way. One that failed does not.
    fn note_exercise(&mut self, routine: Routine, id: UnitId, switchboard: &Switchboard, time_s: i64) {
        let (task, state) = (&mut self.exercises[id], switchboard.fleet[id]);
        let is_running = state.kw > 0.0;
        if switchboard.plant.unit(id).is_none() {
            task.has_begun = false;
        } else if is_running && 60.0 * state.minutes_in_state >= routine.lasts_s as f64 || task.has_begun && !is_running
        {
            *task = Task::done_at(time_s);
        } else {
            task.has_begun = task.booked_s.is_some() && is_running;
        }
    }

    /// Whatever the policy, the charge for an announced cut or storm begins while it can still be finished.
    pub fn heed(&mut self, notices: &Notices, switchboard: &Switchboard, moment: &Moment) {
        let (battery, next_s) = (&switchboard.plant.battery, notices.next_s(moment.time_s));
        let spare_kw = switchboard.grid.most_kw.max(switchboard.plant.max_kw(Machine::Diesel)) - moment.net_load_kw;
        let charge_kw = spare_kw.clamp(LEAST_CHARGE_SHARE * battery.max_charge_kw, battery.max_charge_kw);
        let missing_kwh = (battery.max_soc - moment.soc).max(0.0) * battery.capacity_kwh / battery.charge_efficiency;
        let needed_s = (HOUR_S as f64 * missing_kwh / charge_kw) as i64 + TAPER_S;
        self.filling_for_s =
            next_s.filter(|&from_s| self.filling_for_s == next_s || from_s - moment.time_s <= needed_s);
    }

    /// What the lookahead must plan around.
    pub fn obligations(&self, plant: &Plant, notices: Notices) -> Obligations {
        let exercise_s = plant.gensets().filter_map(|genset| self.exercises[genset.id].booked_s).min();
        // Where only a genset can fill the battery, running it ahead of its time would just shut out the sun.
        let has_a_choice = plant.unit(UnitId::ELECTROLYZER).is_some() || plant.max_import_kw() > 0.0;
        let is_worth_planning = has_a_choice || plant.duties.are_ever_quiet();
        Obligations { full_at_s: self.full_charge.booked_s.filter(|_| is_worth_planning), exercise_s, notices }
    }

    /// Narrows what each unit may be told, and says for which duty.
    pub fn constrain(&self, switchboard: &mut Switchboard, moment: &Moment) -> PerUnit<Option<Limit>> {
        let mut limits = PerUnit::default();
        keep_quiet(switchboard, moment, &mut limits);
        if self.filling_for_s.is_some() {
            finish_the_charge(switchboard, moment, Limit::Announced, &mut limits);
        }
        if switchboard.plant.is_quiet_at(moment.time_s) {
            switchboard.genset_surcharge_per_h = Obligations::noise_cost_per_h(switchboard.plant);
            return limits;
        }
        self.exercise(switchboard, moment, &mut limits);
        if self.full_charge.is_on(moment.time_s) {
            finish_the_charge(switchboard, moment, Limit::FullCharge, &mut limits);
        }
        limits
    }

    /// One source at a time. One that is booked and runs anyway is kept on for long enough.
    fn exercise(&self, switchboard: &mut Switchboard, moment: &Moment, limits: &mut PerUnit<Option<Limit>>) {
        let (plant, room_kw) = (switchboard.plant, moment.net_load_kw + moment.take_kw);
        let can_run = |source: &&Unit| {
            let waits_for_the_electrolyzer = source.id.is_stack() && switchboard.fleet[UnitId::ELECTROLYZER].kw > 0.0;
            let has_room = switchboard.allowed[source.id].range_kw.is_some_and(|(least_kw, _)| least_kw <= room_kw);
            has_room && !waits_for_the_electrolyzer
        };
        let begun = plant.sources().find(|source| self.exercises[source.id].has_begun);
        let due = || plant.sources().filter(can_run).find(|source| self.exercises[source.id].is_on(moment.time_s));
        let Some(source) = begun.or_else(due) else { return };
        switchboard.allowed[source.id].keep_on_at((EXERCISE_LOAD_SHARE * source.max_kw()).min(room_kw));
        limits[source.id] = Some(Limit::Exercise);
        if source.id.is_stack() {
            switchboard.allowed[UnitId::ELECTROLYZER] = Allowed::ONLY_OFF;
        }
    }
}

/// The start, within a day and outside quiet hours, of a routine that ends after the best hours for the battery, or
/// with a `sign` of -1 after the worst.
fn best_time_s(plant: &Plant, coming_weather: &ComingWeather, from_s: i64, lasts_s: i64, sign: f64) -> Option<i64> {
    let (mut recent_surplus_kw, mut best) = (0.0, None::<(i64, f64)>);
    for start_s in (from_s - DAY_S..from_s + DAY_S).step_by(SLOT_S as usize) {
        let surplus_kw = -coming_weather.load_less_sun_kw(start_s + lasts_s);
        recent_surplus_kw += (surplus_kw - recent_surplus_kw) * SLOT_S as f64 / RECENT_S as f64;
        let is_better = best.is_none_or(|(_, most_kw)| sign * recent_surplus_kw > most_kw);
        if start_s >= from_s && is_better && !is_quiet_within(plant, start_s, lasts_s + OVERRUN_S) {
            best = Some((start_s, sign * recent_surplus_kw));
        }
    }
    best.map(|(start_s, _)| start_s).or(Some(from_s).filter(|_| !plant.is_quiet_at(from_s)))
}

fn is_quiet_within(plant: &Plant, from_s: i64, length_s: i64) -> bool {
    (from_s..from_s + length_s)
        .step_by(SLOT_S as usize)
        .chain([from_s + length_s])
        .any(|time_s| plant.is_quiet_at(time_s))
}

/// No genset runs into quiet hours, unless the battery and the other sources cannot carry the load, which is when the
/// guard acts. One that had to start within them is then the policy's, so that it does its work in one run.
fn keep_quiet(switchboard: &mut Switchboard, moment: &Moment, limits: &mut PerUnit<Option<Limit>>) {
    let plant = switchboard.plant;
    let other_kw = moment.give_kw + switchboard.allowed[UnitId::FUEL_CELL].most_kw() + plant.max_import_kw();
    if !plant.duties.are_ever_quiet() || moment.net_load_kw > other_kw {
        return;
    }
    for genset in plant.gensets() {
        let state = switchboard.fleet[genset.id];
        let is_barred = if state.kw > 0.0 {
            let quiet_for_s = plant.duties.quiet_for_s(&plant.zone, moment.time_s + START_AND_STOP_S);
            let ran_before = |quiet_s: i64| 60.0 * state.minutes_in_state > quiet_s as f64;
            quiet_for_s.is_some_and(ran_before) && switchboard.allowed[genset.id].may_be_off
        } else {
            is_quiet_within(plant, moment.time_s, (60.0 * genset.min_run_minutes) as i64 + START_AND_STOP_S)
        };
        if is_barred {
            (switchboard.allowed[genset.id], limits[genset.id]) = (Allowed::ONLY_OFF, Some(Limit::QuietHours));
        }
    }
}

/// The battery gets all that it will take, from the grid before any genset, and stays full.
fn finish_the_charge(switchboard: &mut Switchboard, moment: &Moment, why: Limit, limits: &mut PerUnit<Option<Limit>>) {
    let wanted_kw = moment.net_load_kw + moment.take_kw;
    if switchboard.allowed[UnitId::ELECTROLYZER].may_be_off
        && wanted_kw > -switchboard.plant.max_kw(Machine::Electrolyzer)
    {
        (switchboard.allowed[UnitId::ELECTROLYZER], limits[UnitId::ELECTROLYZER]) = (Allowed::ONLY_OFF, Some(why));
    }
    switchboard.grid.least_kw = wanted_kw.clamp(0.0, switchboard.grid.most_kw);
    let (wanted_kw, running) = (wanted_kw - switchboard.grid.least_kw, switchboard.fleet.running().gensets());
    let needs_a_start =
        !moment.is_full() && moment.net_load_kw - switchboard.grid.most_kw > -LEAST_CHARGE_SHARE * moment.take_kw;
    let gensets = if running.is_empty() && needs_a_start { switchboard.gensets_for(wanted_kw) } else { running };
    let (_, most_kw) = switchboard.range_kw(gensets);
    for id in gensets.iter().filter(|_| wanted_kw > 0.0 && most_kw > 0.0) {
        let share_kw = wanted_kw * switchboard.allowed[id].most_kw() / most_kw;
        switchboard.allowed[id].keep_on_at(share_kw);
        limits[id] = Some(why);
    }
}
