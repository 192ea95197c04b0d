//! What has been learned, kept so that a restart need not learn it again.

use super::{
    Store,
    record::{from_json, from_packed, to_json, to_packed},
};
use crate::planning::Knowledge;
use anyhow::Result;
use serde::{Deserialize, Serialize};

const PART_BYTES: usize = 3000;

/// What a plan was made from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Provenance {
    /// Of the ratings and the learning settings.
    pub fingerprint: u32,
    /// The end of the newest row learned from.
    pub until_s: i64,
    /// History has been imported since.
    pub is_outdated: bool,
}

impl Store {
    /// A crash midway leaves parts that fail their checksum, and the plan is then learned again.
    pub fn save_plan(&self, knowledge: &Knowledge, provenance: Provenance) -> Result<()> {
        self.database.remove("plan")?;
        let bytes = to_packed(knowledge)?;
        for (part, bytes) in (0u32..).zip(bytes.chunks(PART_BYTES)) {
            self.plans.insert(part.to_be_bytes(), bytes)?;
        }
        for key in self.plans.range((bytes.len().div_ceil(PART_BYTES) as u32).to_be_bytes()..).keys() {
            self.plans.remove(key?)?;
        }
        self.database.insert("plan", to_json(&provenance)?)?;
        self.sync()
    }

    fn provenance(&self) -> Result<Option<Provenance>> {
        Ok(self.database.get("plan")?.and_then(|bytes| from_json(&bytes).ok()))
    }

    pub fn plan(&self) -> Result<Option<(Knowledge, Provenance)>> {
        let Some(provenance) = self.provenance()? else { return Ok(None) };
        let mut bytes = Vec::new();
        for part in self.plans.iter().values() {
            bytes.extend_from_slice(&part?);
        }
        Ok(from_packed(&bytes).ok().filter(Knowledge::is_whole).map(|knowledge| (knowledge, provenance)))
    }

    pub fn plan_is_outdated(&self) -> Result<bool> {
        Ok(self.provenance()?.is_none_or(|provenance| provenance.is_outdated))
    }

    pub(super) fn mark_plan_outdated(&self) -> Result<()> {
        if let Some(provenance) = self.provenance()? {
            self.database.insert("plan", to_json(&Provenance { is_outdated: true, ..provenance })?)?;
        }
        Ok(())
    }
}
