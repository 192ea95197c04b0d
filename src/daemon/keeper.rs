//! The thread that owns the store and starts the learning. The control loop only ever sends it messages.

use super::learner::{Subject, release_memory};
use crate::{
    config::{Config, HistorySection},
    control::supervisor::Checkpoint,
    planning::{Knowledge, is_due_to_relearn},
    reading::read_series,
    series::{
        Sample,
        calendar::{DAY_S, format_utc},
    },
    store::{self, Entry, Errand, Event, Merge, Provenance, Row, Store},
    telemetry::Charts,
};
use anyhow::{Context, Result, anyhow};
use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    path::PathBuf,
    sync::{
        Arc,
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    time::{Duration, Instant},
};
use tokio::sync::{mpsc, oneshot, watch};
use tracing::{debug, info, warn};

const MOST_WAITING_JOBS: usize = 1024;
const REOPEN_AFTER: Duration = Duration::from_secs(30);
/// A plan is megabytes of flash and seconds to learn again, so a day of edits writes only the first.
const PLAN_SAVE_PAUSE: Duration = Duration::from_secs(86_400);
/// While the store is down, so many intervals wait in memory: years' worth, for a few MB.
const MOST_UNSAVED_ROWS: usize = 100_000;
pub const PAGE_ROWS: usize = 5000;
pub const RECENT_EVENTS: usize = 30;

pub enum Job {
    Save(Option<(Row, Entry)>, Box<Checkpoint>),
    Event(Event),
    Retarget(Box<Subject>),
    Errand(Errand, oneshot::Sender<Result<serde_json::Value>>),
    Ledger(i64, oneshot::Sender<Result<Vec<Entry>>>),
    Export(i64, oneshot::Sender<Result<Vec<Row>>>),
    Learned(Box<Result<Knowledge>>, Provenance),
}

pub enum Notice {
    Resume(Box<Checkpoint>),
    Events(Vec<Event>),
    /// The last year of history.
    Recall(Vec<Sample>, Charts),
    Knowledge(Arc<Knowledge>),
    /// All that the store had has been sent.
    Ready,
    Learning(bool),
    /// What is wrong with the store, if anything.
    Health(Option<String>),
}

#[derive(Clone)]
pub struct Keeper {
    jobs: SyncSender<Job>,
    /// Jobs not yet done, counting the learning and the opening.
    outstanding: watch::Sender<usize>,
}

impl Keeper {
    pub fn start(config: &Config) -> Result<(Self, mpsc::UnboundedReceiver<Notice>)> {
        let ((jobs, received), (notices, noticed)) = (sync_channel(MOST_WAITING_JOBS), mpsc::unbounded_channel());
        let keeper = Self { jobs, outstanding: watch::Sender::new(1) };
        let worker = Worker {
            keeper: keeper.clone(),
            notices,
            state_dir: config.daemon.state_dir.clone(),
            seeds: config.history.clone(),
            subject: Subject::of(config),
            store: None,
            next_opening: Instant::now(),
            failure: None,
            damage: None,
            unsaved: Vec::new(),
            provenance: None,
            learned_days: 0.0,
            new_days: 0.0,
            is_learning: false,
            plan_saved: None,
        };
        std::thread::Builder::new().name("store".into()).spawn(move || worker.run(&received))?;
        Ok((keeper, noticed))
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
    keeper: Keeper,
    notices: mpsc::UnboundedSender<Notice>,
    state_dir: PathBuf,
    seeds: HistorySection,
    subject: Subject,
    store: Option<Store>,
    next_opening: Instant,
    /// Why the store is down now.
    failure: Option<String>,
    /// What was lost or could not be read. This stands until a restart, so that it is seen.
    damage: Option<String>,
    unsaved: Vec<Row>,
    provenance: Option<Provenance>,
    learned_days: f64,
    new_days: f64,
    is_learning: bool,
    plan_saved: Option<Instant>,
}

impl Worker {
    fn tell(&self, notice: Notice) {
        let _ = self.notices.send(notice);
    }

    fn run(mut self, jobs: &Receiver<Job>) {
        self.begin();
        loop {
            self.learn_if_due();
            self.tell(Notice::Health(self.failure.clone().or(self.damage.clone())));
            self.keeper.finish_one();
            let Ok(job) = jobs.recv() else { return };
            if self.store.is_none() && Instant::now() >= self.next_opening {
                self.open();
                if self.store.is_some() {
                    self.recall();
                    self.provenance = None;
                }
            }
            self.handle(job);
        }
    }

    fn begin(&mut self) {
        // The file comes first because it is quick, and machine timers must be back before the first command.
        let from_file = store::read_checkpoint_file(&self.state_dir);
        from_file.iter().for_each(|checkpoint| self.tell(Notice::Resume(Box::new(checkpoint.clone()))));
        if let Some(checkpoint) = self.open().filter(|checkpoint| Some(checkpoint) != from_file.as_ref()) {
            self.tell(Notice::Resume(Box::new(checkpoint)));
        }
        if let Ok(events) = self.with_store(|store| store.recent_events(RECENT_EVENTS)) {
            self.tell(Notice::Events(events));
        }
        if let Err(error) = self.seed() {
            self.damage = Some(format!("the history files were not read: {error:#}"));
        }
        if let Ok(Some((knowledge, provenance))) = self.with_store(Store::plan) {
            (self.learned_days, self.provenance) = (knowledge.history_days, Some(provenance));
            let newer = self.rows(provenance.until_s);
            self.new_days = newer.iter().map(|row| f64::from(row.length_s)).sum::<f64>() / DAY_S as f64;
            info!("resuming with what was learned from {:.0} days of history", knowledge.history_days);
            self.tell(Notice::Knowledge(Arc::new(knowledge)));
        }
        self.recall();
        self.tell(Notice::Ready);
        release_memory();
    }

    fn open(&mut self) -> Option<Checkpoint> {
        self.next_opening = Instant::now() + REOPEN_AFTER;
        let opened =
            store::open(&self.state_dir).inspect_err(|error| self.failure = Some(format!("{error:#}"))).ok()?;
        (self.store, self.failure) = (Some(opened.store), None);
        self.damage = opened.damage.or(self.damage.take());
        opened.checkpoint
    }

    /// After any failure sled is not to be trusted, so it is closed and opened again later.
    fn with_store<T>(&mut self, action: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        let store = self
            .store
            .as_ref()
            .with_context(|| format!("the store is not available: {}", self.failure.as_deref().unwrap_or("")))?;
        let result = catch_unwind(AssertUnwindSafe(|| action(store))).unwrap_or_else(|_| Err(anyhow!("sled panicked")));
        if store.damaged_records.get() > 0 {
            self.damage = Some(format!("{} damaged records were set aside", store.damaged_records.get()));
        }
        if let Err(error) = &result {
            (self.store, self.failure) = (None, Some(format!("{}: {error:#}", self.state_dir.display())));
            self.next_opening = Instant::now() + REOPEN_AFTER;
        }
        result
    }

    fn seed(&mut self) -> Result<()> {
        if self.seeds.files.is_empty() {
            return Ok(());
        }
        let (cleaned, plant) = (read_series(&self.seeds.files, &self.seeds.format)?, &self.subject.plant);
        cleaned.notes.iter().for_each(|note| info!("history: {note}"));
        let rows: Vec<Row> = cleaned
            .for_site(plant.interval_s(), plant.largest_rating_kw())?
            .0
            .iter()
            .map(|sample| Row::imported(sample, plant.interval_s()))
            .collect();
        match self.with_store(|store| store.import(&rows, Merge::KeepExisting)) {
            Ok(merged) if merged.added > merged.expired => {
                info!("history: {} intervals added from the configured files", merged.added)
            }
            Ok(_) => {}
            Err(_) => self.unsaved = rows[rows.len().saturating_sub(MOST_UNSAVED_ROWS)..].to_vec(),
        }
        Ok(())
    }

    /// What the store has from `from_s` on, and what is waiting to go into it.
    fn rows(&mut self, from_s: i64) -> Vec<Row> {
        let mut rows = self.with_store(|store| store.rows(from_s, usize::MAX)).unwrap_or_default();
        if !self.unsaved.is_empty() {
            rows.extend(self.unsaved.iter().filter(|row| row.start_s >= from_s));
            rows.sort_by_key(|row| row.start_s);
        }
        rows
    }

    fn recall(&mut self) {
        let newest_s =
            self.with_store(Store::newest_s).ok().flatten().max(self.unsaved.last().map(Row::end_s)).unwrap_or(0);
        let rows = self.rows(newest_s - 366 * DAY_S);
        let mut charts = Charts::default();
        rows.iter().for_each(|row| charts.add(row));
        self.tell(Notice::Recall(store::samples(&rows, &self.subject.plant), charts));
    }

    fn handle(&mut self, job: Job) {
        match job {
            Job::Save(closed, checkpoint) => self.save(closed, &checkpoint),
            Job::Event(event) => drop(self.with_store(|store| store.add_event(&event))),
            Job::Retarget(subject) => self.subject = *subject,
            Job::Export(from_s, reply) => drop(reply.send(self.with_store(|store| store.rows(from_s, PAGE_ROWS)))),
            Job::Ledger(from_s, reply) => drop(reply.send(self.with_store(|store| store.entries(from_s)))),
            Job::Errand(errand, reply) => {
                let _ = reply.send(self.with_store(|store| store.run(&errand)));
                if errand.ends_a_change() && self.with_store(Store::plan_is_outdated).unwrap_or(false) {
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
                            let _ = self.with_store(|store| {
                                store.save_plan(&knowledge, Provenance { is_outdated, ..provenance })
                            });
                            self.plan_saved = knowledge.battery.is_some().then(Instant::now);
                        }
                        self.tell(Notice::Knowledge(Arc::new(knowledge)));
                    }
                    Err(error) => warn!("learning failed, and what was known before stays in use: {error:#}"),
                }
                self.tell(Notice::Learning(false));
                release_memory();
            }
        }
    }

    fn save(&mut self, closed: Option<(Row, Entry)>, checkpoint: &Checkpoint) {
        let (row, entry) = closed.unzip();
        self.new_days += row.map_or(0.0, |row| f64::from(row.length_s) / DAY_S as f64);
        let mut unsaved = std::mem::take(&mut self.unsaved);
        unsaved.extend(row);
        let saved = self.with_store(|store| {
            store.merge(&unsaved, Merge::Replace)?;
            entry.map(|entry| store.add_entry(entry)).transpose()?;
            if row.is_some_and(|row| row.start_s % DAY_S == 0) {
                store.prune()?;
                release_memory();
            }
            store.save_checkpoint(checkpoint)
        });
        match saved {
            Ok(()) => row.into_iter().for_each(|row| debug!("stored the interval from {}", format_utc(row.start_s))),
            Err(_) => {
                self.unsaved = unsaved.split_off(unsaved.len().saturating_sub(MOST_UNSAVED_ROWS));
                let _ = store::write_checkpoint_file(&self.state_dir, checkpoint);
            }
        }
    }

    fn learn_if_due(&mut self) {
        let fingerprint = self.subject.fingerprint();
        let is_current =
            self.provenance.is_some_and(|provenance| provenance.fingerprint == fingerprint && !provenance.is_outdated);
        if self.is_learning || is_current && !is_due_to_relearn(self.learned_days, self.new_days) {
            return;
        }
        let (rows, subject, keeper) = (self.rows(0), self.subject.clone(), self.keeper.clone());
        let provenance = Provenance { fingerprint, until_s: rows.last().map_or(0, Row::end_s), is_outdated: false };
        let history = store::samples(&rows, &subject.plant);
        let days = history.len() as f64 * subject.plant.interval_hours() / 24.0;
        (self.provenance, self.new_days) = (Some(provenance), 0.0);
        // With the store down, the little that is in memory must not replace what was learned from all of it.
        if self.store.is_none() && days < self.learned_days {
            return;
        }
        self.learned_days = days;
        self.keeper.outstanding.send_modify(|count| *count += 1);
        let learning = std::thread::Builder::new().name("learn".into()).spawn(move || {
            let began = Instant::now();
            let result = subject.learn(history);
            info!("learned from {days:.0} days of history in {:.1} s", began.elapsed().as_secs_f64());
            let _ = keeper.jobs.send(Job::Learned(Box::new(result), provenance));
        });
        self.is_learning = learning.inspect_err(|_| self.keeper.finish_one()).is_ok();
        self.tell(Notice::Learning(self.is_learning));
    }
}
