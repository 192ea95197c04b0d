//! The thread that owns the store and starts the learning. The control loop only ever sends it messages.

mod holds;
mod saving;

pub use holds::HoldsWriter;

use super::background::learner::{Subject, release_memory};
use crate::{
    config::{Config, HistorySection},
    core::{Arrival, RECENT_EVENTS, Save},
    planning::{Knowledge, is_due_to_relearn},
    reading::{Purpose, read_series},
    series::calendar::{DAY_S, format_utc},
    store::{self, Entry, Errand, Event, Merge, PackedRows, Provenance, Row, Store},
    telemetry::{
        Charts,
        past::{self, Records},
    },
};
use anyhow::Result;
use saving::Saving;
use std::{
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    path::PathBuf,
    sync::{
        Arc,
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    time::{Duration, Instant},
};
use tokio::sync::{mpsc, oneshot, watch};
use tracing::{debug, info};

const MOST_WAITING_JOBS: usize = 1024;
/// A plan is megabytes of flash and seconds to learn again, so a day of edits writes only the first.
const PLAN_SAVE_PAUSE: Duration = Duration::from_secs(86_400);
/// Learning that fails is tried again after an hour's more history, and then after twice as much each time, up to a day's.
const FIRST_RETRY_DAYS: f64 = 1.0 / 24.0;
const LONGEST_RETRY_DAYS: f64 = 1.0;
pub const PAGE_ROWS: usize = 5000;

pub enum Job {
    Save(Save),
    Event(Event),
    /// The date has become known, or has changed by more than a day.
    DateIs(i64),
    Retarget(Box<Subject>),
    Errand(Errand, oneshot::Sender<Result<serde_json::Value>>),
    Ledger(i64, oneshot::Sender<Result<Vec<Entry>>>),
    Export(i64, oneshot::Sender<Result<Vec<Row>>>),
    Records(Range<i64>, oneshot::Sender<Result<Records>>),
    Learned(Box<Result<Knowledge>>, Provenance),
}

#[derive(Clone)]
pub struct Storage {
    jobs: SyncSender<Job>,
    /// Jobs not yet done, counting the learning and the opening.
    outstanding: watch::Sender<usize>,
}

/// What the thread has to say.
pub struct News {
    pub arrivals: mpsc::UnboundedReceiver<Arrival>,
    /// Resolves once all that the store had has been sent.
    pub opened: oneshot::Receiver<()>,
}

impl Storage {
    pub fn start(config: &Config) -> Result<(Self, News)> {
        let ((jobs, received), (news, arrivals)) = (sync_channel(MOST_WAITING_JOBS), mpsc::unbounded_channel());
        let storage = Self { jobs, outstanding: watch::Sender::new(1) };
        let worker = Worker {
            storage: storage.clone(),
            news,
            state_dir: config.daemon.state_dir.clone(),
            seeds: config.history.clone(),
            subject: Subject::of(config),
            saving: Saving::new(config.daemon.state_dir.clone()),
            mishap: None,
            now_s: None,
            retry_days: None,
            provenance: None,
            learned_days: 0.0,
            new_days: 0.0,
            is_learning: false,
            plan_saved: None,
        };
        let (has_opened, opened) = oneshot::channel();
        std::thread::Builder::new().name("store".into()).spawn(move || worker.run(&received, has_opened))?;
        Ok((storage, News { arrivals, opened }))
    }

    /// Never waits. False if the thread is so far behind that the job was dropped.
    pub fn send(&self, job: Job) -> bool {
        self.outstanding.send_modify(|count| *count += 1);
        self.jobs.try_send(job).inspect_err(|_| self.finish_one()).is_ok()
    }

    fn finish_one(&self) {
        self.outstanding.send_modify(|count| *count -= 1);
    }

    pub fn backlog(&self) -> usize {
        *self.outstanding.borrow()
    }

    /// Resolves when no more than `count` jobs are left.
    pub async fn drained_to(&self, count: usize) {
        let _ = self.outstanding.subscribe().wait_for(|&left| left <= count).await;
    }
}

struct Worker {
    storage: Storage,
    news: mpsc::UnboundedSender<Arrival>,
    state_dir: PathBuf,
    seeds: HistorySection,
    subject: Subject,
    saving: Saving,
    /// What went wrong outside the store. This stands until a restart, so that it is seen.
    mishap: Option<String>,
    /// By a clock that is trusted.
    now_s: Option<i64>,
    /// After a failure: how much new history the next try to learn waits for.
    retry_days: Option<f64>,
    provenance: Option<Provenance>,
    learned_days: f64,
    new_days: f64,
    is_learning: bool,
    plan_saved: Option<Instant>,
}

impl Worker {
    fn tell(&self, arrival: Arrival) {
        let _ = self.news.send(arrival);
    }

    fn run(mut self, jobs: &Receiver<Job>, opened: oneshot::Sender<()>) {
        self.survive(Self::begin);
        let _ = opened.send(());
        loop {
            self.survive(Self::learn_if_due);
            self.tell(Arrival::StoreTrouble(self.trouble()));
            self.storage.finish_one();
            let Ok(job) = jobs.recv() else { return };
            self.survive(Self::reopen_if_due);
            self.survive(|worker| worker.handle(job));
        }
    }

    /// One job's panic must not end all saving.
    fn survive(&mut self, work: impl FnOnce(&mut Self)) {
        if catch_unwind(AssertUnwindSafe(|| work(self))).is_err() {
            self.mishap = Some("one of its jobs failed, and the log says where; please report it".into());
        }
    }

    fn trouble(&self) -> Option<String> {
        let damage = self.saving.damage().map(|damage| {
            format!("{}. `islet acknowledge` ends this alarm", damage.in_words(&self.subject.plant.zone))
        });
        let all: Vec<String> = [damage, self.saving.failure(), self.mishap.clone()].into_iter().flatten().collect();
        (!all.is_empty()).then(|| all.join(". "))
    }

    fn reopen_if_due(&mut self) {
        if self.saving.open_if_due() {
            self.recall();
            self.provenance = None;
            release_memory();
        }
    }

    fn begin(&mut self) {
        // The files come first because they are quick, and holds and timers must be back before the first command.
        let early = store::stored_without_the_database(&self.state_dir);
        early.into_iter().for_each(|stored| self.tell(Arrival::Stored(Box::new(stored))));
        if self.saving.open_if_due() {
            store::stored(&self.state_dir).into_iter().for_each(|stored| self.tell(Arrival::Stored(Box::new(stored))));
        }
        release_memory();
        if let Ok(events) = self.saving.with_store(|store| store.recent_events(RECENT_EVENTS)) {
            self.tell(Arrival::Events(events));
        }
        if let Err(error) = self.seed() {
            self.mishap = Some(format!("the history files were not read: {error:#}"));
        }
        if let Ok(Some((knowledge, provenance))) = self.saving.with_store(Store::plan) {
            (self.learned_days, self.provenance) = (knowledge.history_days, Some(provenance));
            let newer = self.rows(provenance.until_s);
            self.new_days = newer.iter().map(|row| f64::from(row.length_s)).sum::<f64>() / DAY_S as f64;
            info!("resuming with what was learned from {:.0} days of history", knowledge.history_days);
            self.tell(Arrival::Knowledge(Arc::new(knowledge)));
        }
        self.recall();
        release_memory();
    }

    fn seed(&mut self) -> Result<()> {
        if self.seeds.files.is_empty() {
            return Ok(());
        }
        let plant = &self.subject.plant;
        let cleaned = read_series(&self.seeds.files, &self.seeds.format.at_site(&plant.site))?;
        cleaned.notes.iter().for_each(|note| info!("history: {note}"));
        let rows: Vec<Row> = cleaned
            .for_site(plant, Purpose::Seed)?
            .0
            .iter()
            .map(|sample| Row::imported(sample, plant.interval_s()))
            .collect();
        match self.saving.with_store(|store| store.import(&rows, Merge::KeepExisting)) {
            Ok(merged) if merged.added > merged.expired => {
                info!("history: {} intervals added from the configured files", merged.added)
            }
            Ok(_) => {}
            Err(_) => self.saving.keep_in_memory(rows),
        }
        Ok(())
    }

    /// What the store has from `from_s` on, and what is waiting to go into it, a page at a time.
    fn visit_rows(&mut self, mut from_s: i64, mut visit: impl FnMut(&[Row])) {
        // What was measured under a clock that ran ahead stays in the store, but is neither shown nor learned.
        let horizon_s = self.horizon_s();
        let mut visit = |mut rows: Vec<Row>| {
            rows.retain(|row| row.operation.is_none() || row.start_s < horizon_s);
            visit(&rows);
        };
        while let Ok(page) = self.saving.with_store(|store| store.rows(from_s, PAGE_ROWS)) {
            let Some(last) = page.last() else { return };
            from_s = last.start_s + 1;
            visit(page);
        }
        let mut waiting: Vec<Row> =
            self.saving.waiting_rows().iter().filter(|row| row.start_s >= from_s).copied().collect();
        waiting.sort_by_key(|row| row.start_s);
        visit(waiting);
    }

    fn rows(&mut self, from_s: i64) -> Vec<Row> {
        let mut all = Vec::new();
        self.visit_rows(from_s, |rows| all.extend_from_slice(rows));
        all
    }

    fn horizon_s(&self) -> i64 {
        self.now_s.map_or(i64::MAX, |now_s| now_s + DAY_S)
    }

    fn newest_s(&mut self) -> i64 {
        self.saving
            .with_store(Store::newest_s)
            .ok()
            .flatten()
            .max(self.saving.waiting_rows().last().map(Row::end_s))
            .unwrap_or(0)
    }

    fn note_the_date(&mut self, now_s: i64) {
        let old_horizon_s = self.horizon_s();
        self.now_s = Some(now_s);
        if self.newest_s() < old_horizon_s.min(self.horizon_s()) {
            return;
        }
        self.recall();
        let knew_the_future = self.provenance.is_some_and(|provenance| provenance.until_s > now_s + DAY_S);
        if knew_the_future || self.horizon_s() > old_horizon_s {
            self.provenance = None;
        }
    }

    fn recall(&mut self) {
        let newest_s = self.newest_s().min(self.horizon_s());
        let rows = self.rows(newest_s - 366 * DAY_S);
        let mut charts = Charts::default();
        rows.iter().for_each(|row| charts.add(row));
        self.tell(Arrival::History(store::samples(&rows, &self.subject.plant), charts));
    }

    fn handle(&mut self, job: Job) {
        match job {
            Job::Save(save) => self.save(save),
            Job::Event(event) => self.saving.add_event(event),
            Job::DateIs(now_s) => self.note_the_date(now_s),
            Job::Retarget(subject) => self.subject = *subject,
            Job::Export(from_s, reply) => {
                drop(reply.send(self.saving.with_store(|store| store.rows(from_s, PAGE_ROWS))))
            }
            Job::Records(times_s, reply) => {
                let _ = reply.send(self.saving.with_store(|store| records(store, &times_s)));
                release_memory();
            }
            Job::Ledger(from_s, reply) => drop(reply.send(self.saving.with_store(|store| store.entries(from_s)))),
            Job::Errand(errand, reply) => {
                let _ = reply.send(self.saving.with_store(|store| store.run(&errand)));
                if errand.ends_a_change() && self.saving.with_store(Store::plan_is_outdated).unwrap_or(false) {
                    self.provenance = None;
                    self.recall();
                }
                release_memory();
            }
            Job::Learned(result, provenance) => {
                self.is_learning = false;
                match *result {
                    Ok(knowledge) => {
                        // An import that came meanwhile has cleared the provenance, and the plan is already behind.
                        let is_outdated = self.provenance.is_none();
                        if self.plan_saved.is_none_or(|saved| saved.elapsed() >= PLAN_SAVE_PAUSE) {
                            let _ = self.saving.with_store(|store| {
                                store.save_plan(&knowledge, Provenance { is_outdated, ..provenance })
                            });
                            self.plan_saved = knowledge.battery.is_some().then(Instant::now);
                        }
                        self.retry_days = None;
                        self.tell(Arrival::LearningFailure(None));
                        self.tell(Arrival::Knowledge(Arc::new(knowledge)));
                    }
                    Err(error) => self.note_failed_learning(&error),
                }
                self.tell(Arrival::Learning(false));
                release_memory();
            }
        }
    }

    fn save(&mut self, Save { interval, checkpoint }: Save) {
        self.now_s = checkpoint.saved_s.or(self.now_s);
        let is_saved = self.saving.save(interval, *checkpoint);
        let Some((row, _)) = interval else { return };
        self.new_days += f64::from(row.length_s) / DAY_S as f64;
        if is_saved {
            debug!("stored the interval from {}", format_utc(row.start_s));
        }
        if self.saving.tidy_if_due(row.end_s()) {
            release_memory();
        }
    }

    fn note_failed_learning(&mut self, error: &anyhow::Error) {
        self.retry_days = Some(self.retry_days.map_or(FIRST_RETRY_DAYS, |days| (2.0 * days).min(LONGEST_RETRY_DAYS)));
        let why = format!("{error:#}; what was known before stays in use, and it is tried again");
        self.tell(Arrival::LearningFailure(Some(why)));
    }

    fn learn_if_due(&mut self) {
        let fingerprint = self.subject.fingerprint();
        let is_current =
            self.provenance.is_some_and(|provenance| provenance.fingerprint == fingerprint && !provenance.is_outdated);
        let is_due = is_due_to_relearn(self.learned_days, self.new_days)
            || self.retry_days.is_some_and(|days| self.new_days >= days);
        if self.is_learning || is_current && !is_due {
            return;
        }
        let (mut history, mut until_s) = (PackedRows::default(), 0);
        self.visit_rows(0, |rows| {
            history.push(rows);
            until_s = rows.last().map_or(until_s, Row::end_s);
        });
        let (subject, storage) = (self.subject.clone(), self.storage.clone());
        let provenance = Provenance { fingerprint, until_s, is_outdated: false };
        (self.provenance, self.new_days) = (Some(provenance), 0.0);
        let days = history.samples(&subject.plant).count() as f64 * subject.plant.interval_hours() / 24.0;
        // With the store down, the little that is in memory must not replace what was learned from all of it.
        if !self.saving.is_open() && days < self.learned_days {
            return;
        }
        self.learned_days = days;
        self.storage.outstanding.send_modify(|count| *count += 1);
        let learning = std::thread::Builder::new().name("learn".into()).spawn(move || {
            let began = Instant::now();
            let result = subject.learn(history);
            info!("learned from {days:.0} days of history in {:.1} s", began.elapsed().as_secs_f64());
            let _ = storage.jobs.send(Job::Learned(Box::new(result), provenance));
        });
        self.is_learning = learning.is_ok();
        if let Err(error) = learning {
            self.storage.finish_one();
            self.note_failed_learning(&error.into());
        }
        self.tell(Arrival::Learning(self.is_learning));
    }
}

fn records(store: &Store, times_s: &Range<i64>) -> Result<Records> {
    let mut entries = store.entries(times_s.start)?;
    entries.retain(|entry| times_s.contains(&entry.start_s));
    Ok(Records {
        rows: store.rows_within(times_s)?,
        entries,
        events: store.events_within(times_s.clone(), past::MOST_EVENTS)?,
    })
}

#[cfg(test)]
mod tests;
