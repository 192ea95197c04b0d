//! When a person must start the genset, and for how long, on a site where islet cannot.

use crate::{
    control::dispatch::Controller,
    plant::Plant,
    series::{Sample, calendar::HOUR_S},
};

const POSSIBLE_DAYS: usize = 21;
/// A person cannot be called at a moment's notice, so islet goes by the third worst of them.
const WORSE_DAYS: usize = 2;
const STEP_S: i64 = 900;
const STEP_HOURS: f64 = 0.25;
const DAY_STEPS: usize = 96;
/// From being asked to having started it: as a rule, and at the least, as after waking.
pub const NOTICE_S: i64 = 9000;
const LEAST_NOTICE_S: i64 = HOUR_S;
/// How late they may then be without harm.
pub const LEAD_S: i64 = HOUR_S;
/// Of the usable charge. Above it a genset only tops up, at a poor load.
const FULLEST_SHARE: f64 = 0.9;

/// The battery's possible courses over two days without the genset.
pub struct BatteryCourses<'a> {
    plant: &'a Plant,
    now_s: i64,
    /// Above the floor.
    stored_kwh: f64,
    /// By possible day and step: what is drawn from the battery, or below zero what it may gain.
    drawn_kwh: Vec<Vec<f64>>,
    /// What an hour's run adds.
    gain_kwh: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Run {
    pub start_by_s: i64,
    pub length_s: i64,
}

fn cautious(mut needs: Vec<f64>) -> f64 {
    needs.sort_by(|a, b| b.total_cmp(a));
    needs[WORSE_DAYS]
}

impl<'a> BatteryCourses<'a> {
    pub fn of(controller: &'a Controller, now: &Sample, battery_kwh: f64) -> Self {
        let (plant, battery) = (controller.plant(), &controller.plant().battery);
        let drawn_kwh =
            |sample: &Sample| battery.drawn_kwh(sample.net_load_kw().max(-battery.max_charge_kw), STEP_HOURS);
        let days = controller.possible_days(now, POSSIBLE_DAYS, STEP_S, 2 * DAY_STEPS);
        let genset_kw: f64 = plant.gensets().map(|genset| genset.max_kw()).sum();
        Self {
            plant,
            now_s: now.start_s,
            stored_kwh: battery_kwh - battery.min_kwh(),
            drawn_kwh: days.iter().map(|day| day.conditions.iter().map(drawn_kwh).collect()).collect(),
            gain_kwh: genset_kw.min(battery.max_charge_kw + now.load_kw) * battery.charge_efficiency,
        }
    }

    /// What is above the floor after each step.
    fn course(&self, drawn_kwh: &[f64]) -> impl Iterator<Item = f64> {
        drawn_kwh.iter().scan(self.stored_kwh, |kwh, drawn| {
            *kwh = (*kwh - drawn).min(self.plant.battery.usable_kwh());
            Some(*kwh)
        })
    }

    /// Within the coming day.
    pub fn empty_s(&self) -> Option<i64> {
        let steps_left = |day: &Vec<f64>| self.course(day).position(|kwh| kwh < 0.0).unwrap_or(usize::MAX);
        let mut steps: Vec<usize> = self.drawn_kwh.iter().map(steps_left).collect();
        steps.sort_unstable();
        (steps[WORSE_DAYS] < DAY_STEPS).then(|| self.now_s + steps[WORSE_DAYS] as i64 * STEP_S)
    }

    /// What must be added at this step, so that the battery lasts a day from then, as far as there is room.
    fn lacking_kwh(&self, step: usize) -> f64 {
        let of_day = |day: &Vec<f64>| {
            let stored_kwh = self.course(day).take(step).last().unwrap_or(self.stored_kwh);
            let needed_kwh =
                day[step..step + DAY_STEPS].iter().rev().fold(0.0, |later, drawn| f64::max(0.0, later + drawn));
            needed_kwh.min(FULLEST_SHARE * self.plant.battery.usable_kwh()) - stored_kwh
        };
        cautious(self.drawn_kwh.iter().map(of_day).collect())
    }

    pub fn has_enough(&self) -> bool {
        self.lacking_kwh(0) <= 0.0
    }

    fn shortest_run_hours(&self) -> f64 {
        self.plant.gensets().map(|genset| genset.min_run_minutes / 60.0).fold(STEP_HOURS, f64::max)
    }

    /// No one is sent out for less than the shortest run would add.
    fn is_worth_a_run(&self, step: usize) -> bool {
        self.lacking_kwh(step) >= self.shortest_run_hours() * self.gain_kwh
    }

    fn run_at(&self, step: usize) -> Run {
        let hours = (self.lacking_kwh(step) / self.gain_kwh).min(24.0).max(self.shortest_run_hours());
        Run { start_by_s: self.now_s + step as i64 * STEP_S, length_s: (hours / STEP_HOURS).ceil() as i64 * STEP_S }
    }

    pub fn run_at_once(&self) -> Run {
        self.run_at(0)
    }

    /// The latest for which someone is awake from the notice to the stop. If none is left, it begins at once, or with a
    /// battery too full for that, when it must.
    pub fn next_run(&self, is_awake: impl Fn(i64) -> bool) -> Option<Run> {
        let last_step = usize::try_from((self.empty_s()? - LEAD_S - self.now_s) / STEP_S).unwrap_or(0);
        let suits = |&step: &usize| {
            let Run { start_by_s, length_s } = self.run_at(step);
            (start_by_s - LEAST_NOTICE_S..=start_by_s + length_s).step_by(STEP_S as usize).all(&is_awake)
        };
        let step = match (0..=last_step).rev().find(suits) {
            Some(step) if step == last_step || self.is_worth_a_run(step) => step,
            None if self.is_worth_a_run(0) => 0,
            _ => last_step,
        };
        Some(self.run_at(step))
    }
}
