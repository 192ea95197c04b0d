//! Puts a new database in the place of the old one, so that a power cut at any moment leaves one of them whole.

use super::{
    Store,
    catalogue::{CATALOGUE_FILE, Catalogue, Listings},
    database::{DATABASE_DIR, FRESH_BYTES_KEY},
    files::{self, files_in},
};
use anyhow::Result;
use std::{fs, path::Path};
use tracing::debug;

const UNFINISHED_DIR: &str = "store.unfinished";
/// sled keeps old copies of its records. The database is rewritten once it is this many times their size.
const MOST_BYTES_PER_LIVE_BYTE: f64 = 3.5;
/// And only once it has grown by this share since the last time, and by a few of sled's segments.
const LEAST_GROWTH: f64 = 0.25;
const LEAST_GROWTH_BYTES: f64 = 2e6;

/// What becomes of the old database.
#[derive(Clone, Copy, PartialEq)]
pub enum Old {
    Deleted,
    SetAside,
}

impl Old {
    /// The new database waits under this name once it is whole.
    fn successor_dir(self) -> &'static str {
        match self {
            Self::Deleted => "store.compacted",
            Self::SetAside => "store.rescued",
        }
    }
}

/// A new database that nothing relies on yet.
pub struct Draft<'a> {
    state_dir: &'a Path,
    pub listings: Listings,
}

impl<'a> Draft<'a> {
    pub fn make(state_dir: &'a Path, fill: impl FnOnce(&Store) -> Result<()>) -> Result<Self> {
        let folder = state_dir.join(UNFINISHED_DIR);
        let make = || {
            let _ = fs::remove_dir_all(&folder);
            let store = Store::open_at(state_dir, &folder)?;
            fill(&store)?;
            store.sync()?;
            store.database.insert(FRESH_BYTES_KEY, &bytes_on_disk(&folder).to_be_bytes())?;
            store.sync()?;
            let listings = store.listings()?;
            Catalogue::write(&folder, &listings)?;
            Ok(Self { state_dir, listings })
        };
        // It must not keep a full card full.
        make().inspect_err(|_| drop(fs::remove_dir_all(&folder)))
    }

    /// From here on, the next opening finishes the exchange.
    pub fn commit(self, old: Old) -> Result<()> {
        fs::rename(self.state_dir.join(UNFINISHED_DIR), self.state_dir.join(old.successor_dir()))?;
        Ok(files::sync_folder(self.state_dir)?)
    }
}

/// Each step may have been done already.
pub fn finish_the_exchange(state_dir: &Path) -> Result<()> {
    let _ = fs::remove_dir_all(state_dir.join(UNFINISHED_DIR));
    for old in [Old::Deleted, Old::SetAside] {
        let (successor, folder) = (state_dir.join(old.successor_dir()), state_dir.join(DATABASE_DIR));
        if !successor.exists() {
            continue;
        }
        if folder.exists() {
            match old {
                Old::Deleted => fs::remove_dir_all(&folder)?,
                Old::SetAside => drop(files::set_aside(&folder)?),
            }
        }
        if successor.join(CATALOGUE_FILE).exists() {
            fs::rename(successor.join(CATALOGUE_FILE), state_dir.join(CATALOGUE_FILE))?;
        }
        files::sync_folder(state_dir)?;
        fs::rename(&successor, &folder)?;
        files::sync_folder(state_dir)?;
    }
    Ok(())
}

fn bytes_on_disk(folder: &Path) -> u64 {
    let all = files_in(folder).chain(files_in(&folder.join("blobs")));
    all.filter_map(|path| fs::metadata(path).ok()).map(|metadata| metadata.len()).sum()
}

impl Store {
    pub fn is_swollen(&self) -> Result<bool> {
        let fresh = self.database.get(FRESH_BYTES_KEY)?.and_then(|bytes| bytes.as_ref().try_into().ok());
        let (fresh_bytes, bytes) = (fresh.map_or(0, u64::from_be_bytes) as f64, bytes_on_disk(&self.folder) as f64);
        debug!("the store takes {bytes} bytes for {} of records", self.live_bytes().unwrap_or(0));
        let has_grown = bytes - fresh_bytes > LEAST_GROWTH_BYTES.max(LEAST_GROWTH * fresh_bytes);
        Ok(has_grown && bytes > MOST_BYTES_PER_LIVE_BYTE * self.live_bytes()? as f64)
    }

    /// Of all keys and values.
    pub fn live_bytes(&self) -> Result<usize> {
        let mut bytes = 0;
        for name in self.database.tree_names() {
            Self::visit(&self.database.open_tree(name)?, |key, value| {
                bytes += key.len() + value.len();
                Ok(())
            })?;
        }
        Ok(bytes)
    }

    /// Copies it into a new database, which takes its place at the next opening. This one must then be closed.
    pub fn prepare_a_compact_copy(&self) -> Result<()> {
        let copy_tree = |name: &sled::IVec, new: &Store| {
            let tree = new.database.open_tree(name)?;
            Self::visit(&self.database.open_tree(name)?, |key, value| new.copy_in(&tree, key, value))
        };
        let fill = |new: &Store| self.database.tree_names().iter().try_for_each(|name| copy_tree(name, new));
        Draft::make(&self.state_dir, fill)?.commit(Old::Deleted)
    }
}
