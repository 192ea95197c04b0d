//! Works out the coming day for the owner, in the background. No decision depends on it.

use super::learner::{lower_priority, release_memory};
use crate::{
    control::{
        appraisal::{Expected, Present},
        oco::Solver,
        supervisor::{Regime, Supervisor},
    },
    plant::{PerUnit, UnitSet},
    series::calendar::HOUR_S,
};
use std::{
    sync::Arc,
    thread::JoinHandle,
    time::{Duration, Instant},
};
use tracing::warn;

/// One that is older is not shown.
const LIFE_S: i64 = 3 * HOUR_S;
/// It rests this many times as long as it worked, whatever the clock does.
const REST_FACTOR: u32 = 10;
/// With less, the site's day is not known.
const LEAST_HISTORY_HOURS: usize = 24;

pub struct DayPreview {
    latest: Option<Arc<Expected>>,
    work: Option<JoinHandle<(Expected, Duration)>>,
    rests_until: Instant,
    is_due: bool,
    made_with_a_genset: bool,
}

fn present(supervisor: &Supervisor) -> Option<Present> {
    let (controller, picture) = (supervisor.controller(), supervisor.picture());
    if supervisor.regime() == Regime::Advising {
        return None;
    }
    let is_known = picture.measured.battery_soc.is_some() && controller.observed_hours() >= LEAST_HISTORY_HOURS;
    let situation =
        *supervisor.situation().filter(|situation| is_known && situation.date_is_trusted && controller.steps_live())?;
    Some(Present {
        situation,
        live: situation.live?,
        overrides: PerUnit::from_fn(|id| supervisor.override_of(id)),
        out_of_use: UnitSet::of(|id| supervisor.is_out_of_use(id)),
        shown_soc: picture.shown_soc,
        genset_runs: supervisor.asks_for_a_genset(),
    })
}

impl DayPreview {
    pub fn new() -> Self {
        Self { latest: None, work: None, rests_until: Instant::now(), is_due: false, made_with_a_genset: false }
    }

    /// Never waits.
    pub fn poll(&mut self, supervisor: &Supervisor, has_decided_afresh: bool) {
        match self.work.take_if(|work| work.is_finished()).map(JoinHandle::join) {
            Some(Ok((expected, took))) => {
                (self.latest, self.rests_until) = (Some(Arc::new(expected)), Instant::now() + took * REST_FACTOR);
            }
            Some(Err(_)) => warn!("the coming day could not be drawn"),
            None => {}
        }
        self.is_due |= has_decided_afresh || self.made_with_a_genset != supervisor.asks_for_a_genset();
        if !self.is_due || self.work.is_some() || Instant::now() < self.rests_until {
            return;
        }
        let Some(present) = present(supervisor) else { return };
        (self.is_due, self.made_with_a_genset) = (false, present.genset_runs);
        let controller = supervisor.controller().copy_with(Solver::Direct);
        let work = std::thread::Builder::new().name("expect".into()).spawn(move || {
            lower_priority();
            let began = Instant::now();
            let expected = Expected::of(controller, &present);
            release_memory();
            (expected, began.elapsed())
        });
        self.work = work.ok();
    }

    pub fn current(&self, now_s: i64) -> Option<&Arc<Expected>> {
        self.latest.as_ref().filter(|expected| (0..LIFE_S).contains(&(now_s - expected.from_s)))
    }
}
