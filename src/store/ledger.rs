//! What each measured interval cost, kept beside the history for a little over a year.

use super::{
    Store,
    history::record_key,
    record::{from_packed, to_packed},
};
use crate::{control::appraisal::Spent, series::calendar::DAY_S};
use anyhow::Result;
use serde::{Deserialize, Serialize};

const KEPT_RECORDS: usize = 4 * 400;

/// Packed by position, so its fields and those of [`Spent`] cannot change.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub start_s: i64,
    pub spent: Spent,
    pub was_in_shadow: bool,
}

impl Store {
    /// The caller syncs.
    pub fn add_entry(&self, entry: Entry) -> Result<()> {
        let key = record_key(entry.start_s);
        let mut entries: Vec<Entry> =
            self.ledger.get(key)?.and_then(|bytes| from_packed(&bytes).ok()).unwrap_or_default();
        if entries.iter().all(|old| old.start_s != entry.start_s) {
            entries.insert(entries.partition_point(|old| old.start_s < entry.start_s), entry);
            self.ledger.insert(key, to_packed(&entries)?)?;
        }
        if entry.start_s % DAY_S == 0 {
            let keys: Vec<sled::IVec> = self.ledger.iter().keys().collect::<Result<_, _>>()?;
            keys.iter().rev().skip(KEPT_RECORDS).try_for_each(|key| self.ledger.remove(key).map(drop))?;
        }
        Ok(())
    }

    /// In order of time.
    pub fn entries(&self, from_s: i64) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for bytes in self.ledger.range(record_key(from_s)..).values() {
            entries.extend(from_packed::<Vec<Entry>>(&bytes?).unwrap_or_default());
        }
        Ok(entries)
    }
}
