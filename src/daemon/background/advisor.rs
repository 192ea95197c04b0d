//! Works out the outlook and the savings in the background, on a copy of the controller.

use super::learner::{lower_priority, release_memory};
use crate::{
    control::{
        appraisal::{Measured, Outlook, Period, Valuation},
        dispatch::{Agenda, Controller, Live, Memory, Policy, Tuning},
        oco::Solver,
        supervisor::Supervisor,
    },
    daemon::storage::{Job, Storage},
    planning::prices,
    plant::{Plant, physics::Levels},
    series::{
        Sample,
        calendar::{DAY_S, HOUR_S, floor_to},
    },
    store::{self, Entry, Row},
    telemetry::status::Advice,
};
use std::{
    sync::Arc,
    thread::JoinHandle,
    time::{Duration, Instant},
};
use tokio::sync::oneshot;
use tracing::warn;

const PERIODS: [(&str, i64); 3] = [("day", DAY_S), ("month", 30 * DAY_S), ("year", 365 * DAY_S)];
const EVERY_S: i64 = 6 * HOUR_S;
/// The owner of a young site is watching.
const AT_FIRST_EVERY_S: i64 = HOUR_S;
const YOUNG_DAYS: f64 = 7.0;
/// It rests this many times as long as it worked, whatever the clock does, once there is a saving to show.
const REST_FACTOR: u32 = 20;
/// What a rival sees of the time before it takes over.
const WARM_UP_S: i64 = 28 * DAY_S;
/// The outlook is set against what was measured in this time.
const LATELY_S: i64 = 28 * DAY_S;

pub struct Advisor {
    latest: Arc<Advice>,
    storage: Storage,
    work: Option<(JoinHandle<Advice>, Instant)>,
    rests_until: Instant,
    made_s: Option<i64>,
}

struct Brief {
    controller: Controller,
    /// The measured capacity as a share of the configured one, which history's levels are of.
    capacity_share: f64,
    levels: Levels,
    live: Option<Live>,
    now_s: i64,
    is_in_shadow: bool,
    hydrogen_price_per_kg: Option<f64>,
    storage: Storage,
}

impl Advisor {
    pub fn new(storage: Storage) -> Self {
        Self { latest: Arc::default(), storage, work: None, rests_until: Instant::now(), made_s: None }
    }

    /// After new knowledge, history or settings.
    pub fn reconsider(&mut self) {
        self.made_s = None;
        self.rests_until = Instant::now();
    }

    /// The advice that has been finished since the last time, if any.
    pub fn result(&mut self) -> Option<Arc<Advice>> {
        let (work, began) = self.work.take_if(|(work, _)| work.is_finished())?;
        if self.made_s.is_some() {
            self.rests_until = Instant::now() + (began.elapsed() * REST_FACTOR).min(Duration::from_secs(3600));
        }
        self.latest = Arc::new(work.join().inspect_err(|_| warn!("the outlook could not be worked out")).ok()?);
        Some(self.latest.clone())
    }

    /// Never waits.
    pub fn poll(&mut self, supervisor: &Supervisor, is_learning: bool) {
        let picture = supervisor.picture();
        let knows_levels = picture.measured.battery_soc.is_some() && picture.measured.tank_kg.is_some();
        let Some(now_s) = picture.date.trusted_s().filter(|_| knows_levels && !is_learning) else { return };
        let is_young = self.latest.periods.iter().all(|period| period.measured_days < YOUNG_DAYS);
        let every_s = if is_young { AT_FIRST_EVERY_S } else { EVERY_S };
        let is_due = self.made_s.is_none_or(|made_s| (now_s - made_s).abs() >= every_s);
        let has_a_saving = self.latest.periods.iter().any(|period| period.saving.is_some());
        if !is_due || self.work.is_some() || (has_a_saving && Instant::now() < self.rests_until) {
            return;
        }
        self.made_s = Some(now_s);
        let brief = Brief {
            controller: supervisor.controller().copy_with(Solver::Direct),
            capacity_share: supervisor.controller().plant().battery.capacity_kwh
                / supervisor.rated().battery.capacity_kwh,
            levels: picture.estimate.levels,
            live: supervisor.situation().and_then(|situation| situation.live),
            now_s: floor_to(now_s, supervisor.controller().plant().interval_s()),
            is_in_shadow: !supervisor.regime().dispatches(),
            hydrogen_price_per_kg: supervisor.decision().and_then(|decision| decision.hydrogen_price_per_kg),
            storage: self.storage.clone(),
        };
        let work = std::thread::Builder::new().name("advise".into()).spawn(move || {
            lower_priority();
            let advice = brief.advise();
            drop(brief);
            release_memory();
            advice
        });
        self.work = work.ok().map(|work| (work, Instant::now()));
    }
}

impl Brief {
    fn advise(&self) -> Advice {
        let recorded = |from_s: i64, until_s: i64| store::samples(&self.rows(from_s, until_s), self.controller.plant());
        let mut outlook = Outlook::of(&self.controller, self.levels, self.live, self.now_s, recorded);
        let (intervals, history) = self.last_year();
        let lately = since(&intervals, self.now_s - LATELY_S);
        if let (Some(outlook), Some(first)) = (&mut outlook, lately.first()) {
            outlook.add_what_the_model_misses(self.as_it_stood(&history, first.sample.start_s), self.live, lately);
        }
        let period = |span: (&'static str, i64)| self.period(span, &intervals, &history);
        let periods = PERIODS.into_iter().filter_map(period).collect();
        Advice { outlook, periods, week: period(("week", 7 * DAY_S)), is_for_shadow: self.is_in_shadow }
    }

    /// Nothing while the store is down.
    fn ask<T>(&self, job: impl FnOnce(oneshot::Sender<anyhow::Result<Vec<T>>>) -> Job) -> Vec<T> {
        let (reply, replied) = oneshot::channel();
        self.storage.send(job(reply));
        replied.blocking_recv().ok().and_then(Result::ok).unwrap_or_default()
    }

    fn rows(&self, mut from_s: i64, until_s: i64) -> Vec<Row> {
        let mut rows = Vec::new();
        while from_s < until_s
            && let page @ [.., last] = &self.ask(|reply| Job::Export(from_s, reply))[..]
        {
            rows.extend(page.iter().filter(|row| row.start_s < until_s));
            from_s = last.start_s + 1;
        }
        for operation in rows.iter_mut().filter_map(|row: &mut Row| row.operation.as_mut()) {
            operation.battery_kwh *= self.capacity_share as f32;
        }
        rows
    }

    /// What was measured in it, and the history from some weeks before that on.
    fn last_year(&self) -> (Vec<Measured>, Vec<Sample>) {
        let (plant, year_ago_s) = (self.controller.plant(), self.now_s - PERIODS[2].1);
        let entries = self.ask(|reply| Job::Ledger(year_ago_s, reply));
        let rows = self.rows(entries.first().map_or(self.now_s, |first| first.start_s - WARM_UP_S), self.now_s);
        (measured(plant, &rows, &entries), store::samples(&rows, plant))
    }

    fn period(
        &self,
        (name, length_s): (&'static str, i64),
        intervals: &[Measured],
        history: &[Sample],
    ) -> Option<Period> {
        let (plant, rival) = (self.controller.plant(), |from_s: i64| self.rival(history, from_s));
        let worth = Valuation {
            per_battery_kwh: plant.usual_cost_per_kwh() * plant.battery.discharge_efficiency,
            per_hydrogen_kg: self.hydrogen_price_per_kg.unwrap_or_else(|| prices::saving_per_kg(plant)),
        };
        let own = since(intervals, self.now_s - length_s);
        (!own.is_empty()).then(|| Period::of(name, own, self.is_in_shadow, worth, &rival))
    }

    fn rival(&self, history: &[Sample], from_s: i64) -> Controller {
        let mut rival = self.as_it_stood(history, from_s);
        if !self.is_in_shadow {
            rival.retune(rival.plant().clone(), Tuning { policy: Policy::Rule, ..rival.tuning().clone() });
        }
        rival
    }

    fn as_it_stood(&self, history: &[Sample], time_s: i64) -> Controller {
        let mut controller = self.controller.clone();
        controller.memory = Memory { agenda: Agenda::default(), fleet: Default::default(), ..controller.memory };
        let place = |time_s: i64| history.partition_point(|sample| sample.start_s < time_s);
        controller.recall(&history[place(time_s - WARM_UP_S)..place(time_s)]);
        controller
    }
}

fn since(intervals: &[Measured], from_s: i64) -> &[Measured] {
    &intervals[intervals.partition_point(|interval| interval.sample.start_s < from_s)..]
}

fn measured(plant: &Plant, rows: &[Row], entries: &[Entry]) -> Vec<Measured> {
    let interval = |entry: &Entry| {
        let row = &rows[rows.binary_search_by_key(&entry.start_s, |row| row.start_s).ok()?];
        let operation = row.operation?;
        Some(Measured {
            sample: plant.priced(row.sample()),
            length_s: row.length_s.into(),
            diesel_kw: operation.diesel_kw.into(),
            bought_kw: (operation.diesel_kw + operation.grid_kw).into(),
            stacks_kw: (operation.fuel_cell_kw - operation.electrolyzer_kw).into(),
            flexible_kw: row.flexible_load_kw.map_or(0.0, f64::from),
            levels: Levels {
                battery_kwh: operation.battery_kwh.into(),
                tank_kg: operation.tank_kg.into(),
                fuel_litres: None,
                ..Levels::initial(plant)
            },
            spent: entry.spent,
            setbacks: entry.setbacks,
            was_in_shadow: entry.was_in_shadow,
        })
    };
    entries.iter().filter_map(interval).collect()
}
