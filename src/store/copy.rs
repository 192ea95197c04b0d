//! All that cannot be made again, taken out of one state directory and put into another.

use super::{
    Recent, Store,
    catalogue::{Kind, Place},
    database::let_the_cache_notice,
    files,
    record::unseal,
    rewrite::{Draft, Old, finish_the_exchange},
    state,
};
use crate::{
    control::supervisor::{Checkpoint, Holds},
    text::{from_hex, hex},
};
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use std::{
    fs,
    path::{Path, PathBuf},
};

const PAGE_RECORDS: usize = 200;

/// As it is stored, with its own version and checksum.
#[derive(Serialize, Deserialize)]
pub struct Record {
    pub place: Place,
    /// In hexadecimal.
    sealed: String,
}

impl Record {
    fn bytes(&self) -> Result<Vec<u8>> {
        let bytes = from_hex(&self.sealed).context("a record is not hexadecimal")?;
        unseal(&bytes)?;
        Ok(bytes)
    }
}

impl Store {
    /// The next few after this place. None are left once it is empty.
    pub(super) fn records_after(&self, last: Option<Place>) -> Result<Vec<Record>> {
        let mut page = Vec::new();
        for kind in Kind::ALL.into_iter().filter(|&kind| last.is_none_or(|last| kind >= last.kind)) {
            let from = last.filter(|last| last.kind == kind).map_or(Vec::new(), |last| [last.key(), vec![0]].concat());
            for entry in self.tree(kind).range(from..).take(PAGE_RECORDS - page.len()) {
                let (key, value) = entry?;
                let_the_cache_notice(self.tree(kind), &key)?;
                page.push(Record { place: Place::of(kind, &key), sealed: hex(&value) });
            }
        }
        Ok(page)
    }
}

/// The caller holds the instance lock. Nothing changes until every record has been read.
/// Returns the folder that now holds what was there, if anything was.
pub fn replace_all(
    state_dir: &Path,
    checkpoint: Option<Checkpoint>,
    mut records: impl Iterator<Item = Result<Record>>,
) -> Result<Option<PathBuf>> {
    finish_the_exchange(state_dir)?;
    let old: Vec<PathBuf> = fs::read_dir(state_dir)?.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
    let put = |store: &Store, record: Record| store.put(record.place.kind, &record.place.key(), &record.bytes()?);
    let draft = Draft::make(state_dir, |store| records.try_for_each(|record| put(store, record?)))?;
    let aside = set_aside(state_dir, &old)?;
    // With neither file, the folder that is set aside shows that it is not known who holds a machine.
    if let Some(checkpoint) = checkpoint {
        let holds = Holds { latches: checkpoint.latches.clone(), ..Holds::default() };
        state::write_holds(state_dir, &holds)?;
        state::write_checkpoint(
            state_dir,
            Checkpoint { holds_revision: Some(holds.revision), ..checkpoint },
            Recent::default(),
        )?;
    }
    draft.commit(Old::SetAside)?;
    finish_the_exchange(state_dir)?;
    Ok(aside)
}

fn set_aside(state_dir: &Path, old: &[PathBuf]) -> Result<Option<PathBuf>> {
    let is_kept_already =
        |path: &&PathBuf| path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(state::REPLACED));
    let old: Vec<&PathBuf> = old.iter().filter(|path| !is_kept_already(path)).collect();
    let mut names = (1u32..).map(|number| state_dir.join(format!("{}{number}", state::REPLACED)));
    let aside = names.find(|path| !path.exists()).unwrap_or_default();
    fs::create_dir(&aside)?;
    for path in &old {
        fs::rename(path, aside.join(path.file_name().unwrap_or_default()))?;
    }
    files::sync_folder(&aside)?;
    Ok((!old.is_empty()).then_some(aside))
}
