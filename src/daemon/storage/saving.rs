//! The open store, and what waits to go into it.
//!
//! Rows, costs and events are saved with the checkpoint, and move into the database a block at a time: sled writes
//! several times the size of whatever changes.

use crate::{
    control::supervisor::Checkpoint,
    series::calendar::DAY_S,
    store::{self, Damage, Entry, Event, RECORD_S, Recent, Row, Store},
};
use anyhow::{Context, Result, anyhow};
use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    path::PathBuf,
    time::{Duration, Instant},
};

const REOPEN_AFTER: Duration = Duration::from_secs(30);
/// More than these move into the database without waiting for the block's end.
const ROWS_IN_A_BATCH: usize = 24;
const EVENTS_IN_A_BATCH: usize = 50;
/// While the database is down, the checkpoint takes the latest of each kind: ten days' worth of rows.
const MOST_IN_THE_CHECKPOINT: usize = 1000;
/// And memory takes years' worth of rows, for a few MB, and months' worth of events.
const MOST_INTERVALS: usize = 100_000;
const MOST_EVENTS: usize = 2000;

pub struct Saving {
    state_dir: PathBuf,
    store: Option<Store>,
    next_opening: Instant,
    /// Why the store is down now.
    failure: Option<String>,
    /// Why the latest checkpoint was not written.
    checkpoint_failure: Option<String>,
    waiting: Recent,
    /// The day of the last housekeeping, counted from 1970.
    tidied_day: Option<i64>,
}

fn keep_latest<T>(items: &mut Vec<T>, most: usize) {
    items.drain(..items.len().saturating_sub(most));
}

fn latest<T: Clone>(items: &[T]) -> Vec<T> {
    items[items.len().saturating_sub(MOST_IN_THE_CHECKPOINT)..].to_vec()
}

impl Saving {
    pub fn new(state_dir: PathBuf) -> Self {
        Self {
            waiting: store::recent(&state_dir),
            state_dir,
            store: None,
            next_opening: Instant::now(),
            failure: None,
            checkpoint_failure: None,
            tidied_day: None,
        }
    }

    pub fn is_open(&self) -> bool {
        self.store.is_some()
    }

    pub fn failure(&self) -> Option<String> {
        self.failure.clone().or(self.checkpoint_failure.clone())
    }

    pub fn damage(&self) -> Option<Damage> {
        Damage::on_record(&self.state_dir)
    }

    /// Whether it was closed, and is now open.
    pub fn open_if_due(&mut self) -> bool {
        if self.store.as_ref().is_some_and(Store::has_been_removed) {
            self.replace_the_store(Store::made_again);
        }
        if self.is_open() || Instant::now() < self.next_opening {
            return false;
        }
        self.next_opening = Instant::now() + REOPEN_AFTER;
        match store::open(&self.state_dir) {
            Ok(store) => (self.store, self.failure) = (Some(store), None),
            Err(error) => self.failure = Some(format!("{error:#}")),
        }
        self.is_open()
    }

    fn replace_the_store(&mut self, replace: fn(Store) -> Result<Store>) {
        let Some(store) = self.store.take() else { return };
        self.store = self.guarded(|| replace(store)).ok();
    }

    /// After any failure sled is not to be trusted, so it is opened again later.
    fn guarded<T>(&mut self, action: impl FnOnce() -> Result<T>) -> Result<T> {
        let result = catch_unwind(AssertUnwindSafe(action)).unwrap_or_else(|_| Err(anyhow!("sled panicked")));
        if let Err(error) = &result {
            self.failure = Some(format!("{}: {error:#}", self.state_dir.display()));
            self.next_opening = Instant::now() + REOPEN_AFTER;
        }
        result
    }

    /// The action sees all that was waiting.
    pub fn with_store<T>(&mut self, action: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        let why = || format!("the store is not available: {}", self.failure.as_deref().unwrap_or(""));
        let (store, waiting) = (self.store.take().with_context(why)?, std::mem::take(&mut self.waiting));
        self.guarded(|| store.add_recent(&waiting)).inspect_err(|_| self.waiting = waiting)?;
        let result = self.guarded(|| action(&store))?;
        self.store = Some(store);
        Ok(result)
    }

    /// After a failed [`Self::with_store`], those that the database may lack.
    pub fn waiting_rows(&self) -> &[Row] {
        &self.waiting.rows
    }

    /// History that the database could not take.
    pub fn keep_in_memory(&mut self, mut rows: Vec<Row>) {
        rows.append(&mut self.waiting.rows);
        keep_latest(&mut rows, MOST_INTERVALS);
        self.waiting.rows = rows;
    }

    pub fn add_event(&mut self, event: Event) {
        self.waiting.events.push(event);
        keep_latest(&mut self.waiting.events, MOST_EVENTS);
    }

    /// Whether it is now on the disk.
    pub fn save(&mut self, interval: Option<(Row, Entry)>, checkpoint: Checkpoint) -> bool {
        let (row, entry) = interval.unzip();
        self.waiting.rows.extend(row);
        self.waiting.entries.extend(entry);
        keep_latest(&mut self.waiting.rows, MOST_INTERVALS);
        keep_latest(&mut self.waiting.entries, MOST_INTERVALS);
        let Recent { rows, entries, events } = &self.waiting;
        let is_a_batch = rows.len() >= ROWS_IN_A_BATCH || events.len() >= EVENTS_IN_A_BATCH;
        let mut recent = Recent { rows: latest(rows), entries: latest(entries), events: latest(events) };
        recent.rows.retain(|row| row.operation.is_some());
        let written = store::write_checkpoint(&self.state_dir, checkpoint, recent);
        self.checkpoint_failure = written.err().map(|error| format!("{error:#}"));
        if is_a_batch || self.checkpoint_failure.is_some() || row.is_some_and(|row| row.end_s() % RECORD_S == 0) {
            let _ = self.with_store(|_| Ok(()));
        }
        self.checkpoint_failure.is_none() || self.waiting.rows.is_empty()
    }

    /// Once a day. Whether it did any.
    pub fn tidy_if_due(&mut self, time_s: i64) -> bool {
        let day = time_s.div_euclid(DAY_S);
        if self.tidied_day.replace(day).is_none_or(|tidied| tidied == day) {
            return false;
        }
        if self.with_store(|store| store.drop_the_oldest().and_then(|()| store.is_swollen())).unwrap_or(false) {
            self.replace_the_store(Store::compacted);
        }
        true
    }
}
