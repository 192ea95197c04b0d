//! What each measured interval cost, kept beside the history for a little over a year.

use super::{
    Store,
    catalogue::Kind,
    history::record_key,
    packing::{decode_entries, encode_entries},
};
use crate::control::appraisal::{Setbacks, Spent};
use anyhow::Result;
use serde::{Deserialize, Serialize};

const KEPT_RECORDS: usize = 4 * 400;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub start_s: i64,
    pub spent: Spent,
    pub was_in_shadow: bool,
    pub setbacks: Setbacks,
}

impl Store {
    /// Those whose time already has one are left out. The caller syncs.
    pub fn add_entries(&self, new: &[Entry]) -> Result<()> {
        for block in new.chunk_by(|a, b| record_key(a.start_s) == record_key(b.start_s)) {
            let key = record_key(block[0].start_s);
            let mut entries: Vec<Entry> =
                self.ledger.get(key)?.and_then(|bytes| decode_entries(&bytes).ok()).unwrap_or_default();
            let stored = entries.len();
            for entry in block {
                if let Err(place) = entries.binary_search_by_key(&entry.start_s, |old| old.start_s) {
                    entries.insert(place, *entry);
                }
            }
            if entries.len() > stored {
                self.put(Kind::Ledger, &key, &encode_entries(&entries)?)?;
            }
        }
        Ok(())
    }

    /// Drops the oldest entries and the oldest history, past their limits.
    pub fn drop_the_oldest(&self) -> Result<()> {
        let keys: Vec<sled::IVec> = self.ledger.iter().keys().collect::<Result<_, _>>()?;
        keys.iter().rev().skip(KEPT_RECORDS).try_for_each(|key| self.delete(Kind::Ledger, key))?;
        self.prune()?;
        self.sync()
    }

    /// In order of time.
    pub fn entries(&self, from_s: i64) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for bytes in self.ledger.range(record_key(from_s)..).values() {
            entries.extend(decode_entries(&bytes?).unwrap_or_default());
        }
        Ok(entries)
    }
}
