//! What waits in memory while the store is down.

use crate::store::{Entry, Event, Merge, Row, Store};
use anyhow::Result;

/// Years' worth, for a few MB.
const MOST_INTERVALS: usize = 100_000;
/// Months' worth.
const MOST_EVENTS: usize = 2000;

#[derive(Default)]
pub struct Unsaved {
    pub rows: Vec<Row>,
    pub entries: Vec<Entry>,
    pub events: Vec<Event>,
}

fn keep_latest<T>(items: &mut Vec<T>, most: usize) {
    items.drain(..items.len().saturating_sub(most));
}

impl Unsaved {
    pub fn trim(&mut self) {
        keep_latest(&mut self.rows, MOST_INTERVALS);
        keep_latest(&mut self.entries, MOST_INTERVALS);
        keep_latest(&mut self.events, MOST_EVENTS);
    }

    /// The caller syncs. Rows and entries that are written twice count once.
    pub fn write_to(&self, store: &Store) -> Result<()> {
        store.merge(&self.rows, Merge::Replace)?;
        self.entries.iter().try_for_each(|&entry| store.add_entry(entry))?;
        self.events.iter().try_for_each(|event| store.add_event(event))
    }
}
