//! Asks a person to start and stop a genset that islet cannot.

use super::message;
use crate::{
    control::{
        appraisal::by_hand::{BatteryCourses, LEAD_S, NOTICE_S, Run},
        supervisor::{
            Regime,
            people::{Message, Priority, Request},
        },
    },
    core::Core,
    plant::Plant,
    series::calendar::{HOUR_S, floor_to, local},
};

const THINKS_EVERY_S: f64 = 300.0;
/// A request that is due is repeated after this, until it has been told so often. Then only by day, and seldom.
const REMINDS_AFTER_S: i64 = 1800;
const MOST_TIMES: u32 = 4;
const SELDOM_S: i64 = 3 * HOUR_S;
/// A request is taken back only if the next run is this far off, so that it does not come and go.
const WITHDRAWN_BEYOND_S: i64 = 8 * HOUR_S;
/// This near to the night, a run ends as soon as the battery lasts until someone can start it again.
const BEDTIME_S: i64 = 1800;

#[derive(Default)]
pub struct Advising {
    thought_s: Option<f64>,
    runs_since_s: Option<i64>,
    /// For the page.
    pub advice: String,
}

/// What the courses come to.
enum Need {
    Nothing { next: Option<Run> },
    Start { run: Run, is_urgent: bool },
    KeepRunning { length_s: i64 },
    Stop,
}

fn clock(plant: &Plant, time_s: i64) -> String {
    local(floor_to(time_s, 900), &plant.zone).strftime("%H:%M").to_string()
}

fn about(length_s: i64) -> String {
    match length_s {
        ..3600 => format!("about {} minutes", length_s / 60),
        3600..4500 => "about an hour".into(),
        _ => format!("about {} hours", (length_s as f64 / 1800.0).round() / 2.0),
    }
}

impl Need {
    fn in_words(&self, plant: &Plant, now_s: i64) -> String {
        match *self {
            Self::Nothing { next: None } => "no run is needed in the coming day".into(),
            Self::Nothing { next: Some(run) } => {
                format!("a run may be needed at about {}", clock(plant, run.start_by_s))
            }
            Self::Start { run, .. } if floor_to(run.start_by_s, 900) <= now_s => {
                format!("start the genset now, for {}", about(run.length_s))
            }
            Self::Start { run, .. } => {
                format!("start the genset before {}, for {}", clock(plant, run.start_by_s), about(run.length_s))
            }
            Self::KeepRunning { length_s } => format!("let it run for {} more", about(length_s)),
            Self::Stop => "stop the genset now".into(),
        }
    }
}

impl Core {
    pub(super) fn advise(&mut self) -> Option<Message> {
        if self.supervisor.regime() != Regime::Advising {
            return None;
        }
        let (now_s, runs) = (self.now.wall_s as i64, self.supervisor.picture().units.turning.iter().next().is_some());
        if runs != self.advising.runs_since_s.is_some() {
            (self.advising.runs_since_s, self.advising.thought_s) = (runs.then_some(now_s), None);
        }
        if self.advising.thought_s.is_some_and(|thought_s| self.now.monotonic_s - thought_s < THINKS_EVERY_S) {
            return None;
        }
        let Some(mut need) = self.need(now_s) else {
            self.advising.advice = "islet cannot advise until it knows the load and the battery's level".into();
            return None;
        };
        self.advising.thought_s = Some(self.now.monotonic_s);
        self.people.request.take_if(|request| request.is_to_start == runs);
        // The time that someone was given does not move back.
        if let (Need::Start { run, .. }, Some(request)) = (&mut need, self.people.request) {
            run.start_by_s = run.start_by_s.min(request.due_s);
        }
        self.advising.advice = need.in_words(&self.config.plant, now_s);
        let (title, why, priority) = self.ask_for(&need, now_s)?;
        self.journal.record_sparingly(self.now, format!("advice: {title}"));
        let lines: Vec<String> = [why.into()].into_iter().chain(self.levels_in_words()).collect();
        Some(message(&self.config.plant, now_s, &title, lines.join("\n"), priority))
    }

    fn need(&self, now_s: i64) -> Option<Need> {
        let (controller, picture) = (self.supervisor.controller(), self.supervisor.picture());
        let live = self.supervisor.situation()?.live.filter(|_| picture.measured.battery_soc.is_some())?;
        let courses = BatteryCourses::of(controller, &live.steady, picture.estimate.levels.battery_kwh);
        let (plant, night) = (controller.plant(), &self.config.messages.night);
        let is_awake = |time_s: i64| {
            let is_asleep = night.passed_s(&plant.zone, time_s).is_some()
                || plant.duties.quiet_for_s(&plant.zone, time_s).is_some();
            !is_asleep || picture.date.time_s().is_none()
        };
        let next = courses.next_run(is_awake);
        if let Some(since_s) = self.advising.runs_since_s {
            let has_run_enough =
                plant.gensets().all(|genset| (now_s - since_s) as f64 >= 60.0 * genset.min_run_minutes);
            let lasts_the_night = next.is_none_or(|run| run.start_by_s > now_s + NOTICE_S);
            let may_stop = courses.has_enough() || !is_awake(now_s + BEDTIME_S) && lasts_the_night;
            let length_s = courses.run_at_once().length_s;
            return Some(if has_run_enough && may_stop { Need::Stop } else { Need::KeepRunning { length_s } });
        }
        let is_urgent = courses.empty_s().is_some_and(|empty_s| empty_s <= now_s + LEAD_S);
        let within_s = if self.people.request.is_some() { WITHDRAWN_BEYOND_S } else { NOTICE_S };
        Some(match next.filter(|run| run.start_by_s <= now_s + within_s) {
            Some(run) => Need::Start { run, is_urgent },
            None => Need::Nothing { next },
        })
    }

    /// The title, the reason and the priority of a message, if one is due.
    fn ask_for(&mut self, need: &Need, now_s: i64) -> Option<(String, &'static str, Priority)> {
        let (is_to_start, due_s, is_urgent) = match *need {
            Need::KeepRunning { .. } => return None,
            Need::Nothing { .. } | Need::Start { is_urgent: false, .. } if self.is_night() => return None,
            Need::Nothing { .. } => {
                self.people.request.take()?;
                return Some((
                    "no need to start the genset after all".into(),
                    "The battery should last.",
                    Priority::Prompt,
                ));
            }
            Need::Start { run, is_urgent } => (true, run.start_by_s, is_urgent),
            Need::Stop => (false, now_s, false),
        };
        let earlier = self.people.request;
        if earlier.is_some_and(|earlier| !is_worth_repeating(&earlier, due_s, is_urgent, self.is_night(), now_s)) {
            return None;
        }
        let (times, was_urgent) = earlier.map_or((0, false), |earlier| (earlier.times, earlier.was_urgent));
        self.people.request =
            Some(Request { is_to_start, due_s, told_s: now_s, times: times + 1, was_urgent: was_urgent || is_urgent });
        let (why, priority) = match (is_to_start, is_urgent) {
            (true, true) => ("The battery may be empty within the hour.", Priority::Urgent),
            (true, false) => ("The battery may not last otherwise. islet will say when to stop.", Priority::Prompt),
            (false, _) => ("The battery has enough for now.", Priority::Prompt),
        };
        Some((self.advising.advice.clone(), why, priority))
    }
}

fn is_worth_repeating(earlier: &Request, due_s: i64, is_urgent: bool, is_night: bool, now_s: i64) -> bool {
    if is_urgent && !earlier.was_urgent {
        return true;
    }
    if earlier.times < MOST_TIMES {
        return now_s >= due_s && now_s >= earlier.told_s + REMINDS_AFTER_S;
    }
    !is_night && now_s >= earlier.told_s + SELDOM_S
}
