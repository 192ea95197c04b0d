//! The coming day as islet expects it: its policy, run through many days that the site's recent weeks make likely.

use crate::{
    control::{
        dispatch::{Controller, Live, Situation},
        supervisor::Override,
    },
    math::round_to,
    plant::{
        PerUnit, Plant, Setpoints, UnitId, UnitSet,
        physics::{self, Levels},
    },
    series::{
        Sample,
        calendar::{DAY_S, HOUR_S, floor_to},
    },
};
use serde::Serialize;

const STEP_S: i64 = HOUR_S / 4;
const STEPS: usize = (DAY_S / STEP_S) as usize;
const FUTURES: usize = 21;
/// This many futures at each end lie outside a range.
const LEFT_OUT: usize = 1;
/// Real days have gusts and surprises that the drawn ones lack. So a window is widened by a step and by this share of
/// the time until it, and the battery's range by up to this share of its capacity. benches/expected.py measures how often both hold.
const WINDOW_MARGIN_SHARE: f64 = 0.1;
const LEVEL_MARGIN: f64 = 0.04;
/// That margin is reached after this many steps.
const LEVEL_MARGIN_STEPS: f64 = 8.0;

/// How things stand as the day begins.
pub struct Present {
    pub situation: Situation,
    pub live: Live,
    pub overrides: PerUnit<Option<Override>>,
    /// Units that are faulted, lost or in a person's hands. They are taken to stay so.
    pub out_of_use: UnitSet,
    /// As the BMS shows it, which may not be what islet believes.
    pub shown_soc: f64,
    pub genset_runs: bool,
}

/// When something will happen. Times are Unix times, and absent if they lie beyond the day.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Window {
    /// That it happens within the day.
    pub chance: f64,
    pub earliest_s: Option<i64>,
    pub likely_s: Option<i64>,
    pub latest_s: Option<i64>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Expected {
    pub from_s: i64,
    pub step_s: i64,
    /// The battery's level from 0 to 1, at the end of each step.
    pub low_soc: Vec<f64>,
    pub likely_soc: Vec<f64>,
    pub high_soc: Vec<f64>,
    /// That a genset runs in each step.
    pub genset_chance: Vec<f64>,
    /// When the last genset stops, if one runs now.
    pub stop: Option<Window>,
    /// When the next run begins.
    pub start: Window,
}

/// One future, by step.
#[derive(Default)]
struct Course {
    soc: Vec<f64>,
    genset_runs: Vec<bool>,
}

impl Course {
    fn stop(&self) -> Option<usize> {
        self.genset_runs.iter().position(|runs| !runs)
    }

    fn start(&self, runs_now: bool) -> Option<usize> {
        let from = if runs_now { self.stop()? } else { 0 };
        (from..self.genset_runs.len()).find(|&step| self.genset_runs[step])
    }
}

impl Window {
    fn of(steps: impl Iterator<Item = Option<usize>>, from_s: i64) -> Self {
        let mut after_s: Vec<i64> = steps.flatten().map(|step| step as i64 * STEP_S).collect();
        after_s.sort_unstable();
        let time_s = |rank: usize, side: i64| {
            let after_s = *after_s.get(rank)?;
            let margin_s = STEP_S + (WINDOW_MARGIN_SHARE * after_s as f64) as i64;
            Some(floor_to(from_s + after_s + side * margin_s + STEP_S / 2, STEP_S).max(from_s))
        };
        Self {
            chance: round_to(after_s.len() as f64 / FUTURES as f64, 2),
            earliest_s: time_s(LEFT_OUT, -1),
            likely_s: time_s(FUTURES / 2, 0),
            latest_s: time_s(FUTURES - 1 - LEFT_OUT, 1),
        }
    }
}

impl Present {
    /// With the margins that the daemon keeps, and without the units that it lacks now.
    fn later(&self, plant: &Plant, levels: Levels, conditions: &Sample) -> Situation {
        let situation =
            Situation { live: Some(Live::of_row(conditions, STEP_S)), ..Situation::live_in(plant, levels, conditions) };
        situation.with_margins_of(&self.live).without(self.out_of_use)
    }

    fn override_at(&self, id: UnitId, time_s: i64) -> Option<Override> {
        self.overrides[id].filter(|held| {
            !self.out_of_use.contains(id) && held.seconds_left > (time_s - self.situation.start_s) as f64
        })
    }

    fn overridden(&self, setpoints: Setpoints, time_s: i64) -> Setpoints {
        let kw = PerUnit::from_fn(|id| self.override_at(id, time_s).map_or(setpoints.kw[id], |held| held.kw));
        Setpoints { kw, ..setpoints }
    }

    fn courses(&self, mut controller: Controller) -> Vec<Course> {
        let (plant, start) = (controller.plant_as_drawn_on(), self.situation.levels);
        let now = Sample { grid_available: Some(f64::from(!self.situation.grid_is_cut)), ..self.live.steady };
        let mut possible_days = controller.possible_days(&now, FUTURES, STEP_S, STEPS);
        let mut futures: Vec<(Levels, Course)> = possible_days.iter().map(|_| (start, Course::default())).collect();
        for step in 0..STEPS {
            for (possible_day, (levels, course)) in possible_days.iter_mut().zip(&mut futures) {
                let conditions = possible_day.conditions[step];
                let decision = controller.decide_in(possible_day, &self.later(&plant, *levels, &conditions));
                let setpoints = self.overridden(decision.setpoints, conditions.start_s);
                physics::step(&plant, levels, &setpoints, &conditions, STEP_S as f64 / HOUR_S as f64);
                possible_day.memory.fleet.advance(&setpoints, STEP_S as f64 / 60.0);
                course.soc.push(self.shown_soc + (levels.battery_kwh - start.battery_kwh) / plant.battery.capacity_kwh);
                course.genset_runs.push(setpoints.diesel_kw() > 0.0);
            }
        }
        futures.into_iter().map(|(_, course)| course).collect()
    }
}

impl Expected {
    pub fn of(controller: Controller, present: &Present) -> Self {
        let (courses, from_s) = (present.courses(controller), present.situation.start_s);
        let soc = |rank: usize, side: f64| {
            let at = |step: usize| {
                let mut all: Vec<f64> = courses.iter().map(|course| course.soc[step]).collect();
                all.sort_by(f64::total_cmp);
                let margin = LEVEL_MARGIN * ((step + 1) as f64 / LEVEL_MARGIN_STEPS).min(1.0);
                round_to((all[rank] + side * margin).clamp(0.0, 1.0), 3)
            };
            (0..STEPS).map(at).collect()
        };
        let chance =
            |step: usize| courses.iter().filter(|course| course.genset_runs[step]).count() as f64 / FUTURES as f64;
        Self {
            from_s,
            step_s: STEP_S,
            low_soc: soc(LEFT_OUT, -1.0),
            likely_soc: soc(FUTURES / 2, 0.0),
            high_soc: soc(FUTURES - 1 - LEFT_OUT, 1.0),
            genset_chance: (0..STEPS).map(|step| round_to(chance(step), 2)).collect(),
            stop: present.genset_runs.then(|| Window::of(courses.iter().map(Course::stop), from_s)),
            start: Window::of(courses.iter().map(|course| course.start(present.genset_runs)), from_s),
        }
    }
}
