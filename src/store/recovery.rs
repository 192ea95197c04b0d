//! Opens the store whatever state a power cut or a failing card has left it in. Nothing damaged is deleted.

use super::{
    Damage, Merge, Store,
    catalogue::{CATALOGUE_FILE, Catalogue, Kind, Listings, Place},
    database::DATABASE_DIR,
    events::MOST_EVENTS,
    files,
    packing::decode_rows,
    record::{NewerFormat, from_json, unseal},
    rewrite::{Draft, Old, finish_the_exchange},
    salvage::Salvage,
    state::{self, Saved},
};
use anyhow::{Context, Result, anyhow, ensure};
use std::{
    io::ErrorKind,
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
};
use tracing::warn;

/// Format 1 kept a second copy of the checkpoint under this key.
const CHECKPOINT_KEY: &str = "checkpoint";

/// The caller holds the instance lock. An error means that the store cannot be used now.
/// What was found damaged is then [on record](Damage::on_record).
pub fn open(state_dir: &Path) -> Result<Store> {
    let open = || -> Result<Store> {
        finish_the_exchange(state_dir)?;
        let catalogue = Catalogue::read(state_dir)?;
        set_damaged_files_aside(state_dir)?;
        let mut store = open_or_rescue(state_dir, catalogue)?;
        move_the_checkpoint_out(&store)?;
        store.add_recent(&state::recent(state_dir))?;
        if store.is_swollen()? {
            store = store.compacted()?;
        }
        Ok(store)
    };
    unwinding(open).with_context(|| state_dir.join(DATABASE_DIR).display().to_string())
}

/// Whether there is a store, or has been one.
pub fn is_in(state_dir: &Path) -> Result<bool> {
    Ok(state_dir.join(DATABASE_DIR).try_exists()? || state_dir.join(CATALOGUE_FILE).try_exists()?)
}

impl Store {
    /// Stays as it is if there is no room for a copy.
    pub fn compacted(self) -> Result<Self> {
        if let Err(error) = self.prepare_a_compact_copy() {
            warn!("the store could not be made smaller: {error:#}");
            return Ok(self);
        }
        self.exchanged()
    }

    /// After its folder was removed, sled can still read the file that it has open.
    pub fn made_again(self) -> Result<Self> {
        self.prepare_a_compact_copy()?;
        let cause = format!("{} was removed while islet ran, and has been made again", self.folder.display());
        Damage::because(cause).record(&self.state_dir)?;
        self.exchanged()
    }

    fn exchanged(self) -> Result<Self> {
        let (state_dir, folder) = (self.state_dir.clone(), self.folder.clone());
        drop(self);
        finish_the_exchange(&state_dir)?;
        Self::open_at(&state_dir, &folder)
    }
}

fn set_damaged_files_aside(state_dir: &Path) -> Result<()> {
    for path in state::twins(state_dir).iter().flat_map(|twin| twin.damaged_files()) {
        let cause = format!("{} was damaged, and is now {}", path.display(), files::place_aside(&path).display());
        Damage::because(cause).record(state_dir)?;
        files::set_aside(&path)?;
    }
    Ok(())
}

fn open_or_rescue(state_dir: &Path, catalogue: Option<Catalogue>) -> Result<Store> {
    let folder = state_dir.join(DATABASE_DIR);
    // First of all, because sled overwrites what it cannot use.
    let salvage = Salvage::of(&folder, catalogue.as_ref().map_or(&Listings::new(), |own| &own.listings))?;
    match unwinding(|| open_if_sound(state_dir, &folder, catalogue.as_ref(), &salvage)) {
        Err(error) if is_damage(&error) => {
            rescue(state_dir, catalogue.as_ref(), &salvage, &error)?;
            Store::open_at(state_dir, &folder)
        }
        opened => opened,
    }
}

fn open_if_sound(state_dir: &Path, folder: &Path, catalogue: Option<&Catalogue>, salvage: &Salvage) -> Result<Store> {
    let settled = catalogue.filter(|catalogue| catalogue.is_settled);
    ensure!(settled.is_none() || salvage.has_all_that_is_listed(), "records are missing from its file");
    let store = Store::open_at(state_dir, folder)?;
    let listings = store.listings()?;
    Store::visit(&store.plans, |_, _| Ok(()))?;
    match settled {
        Some(catalogue) => ensure!(catalogue.listings == listings, "it does not give back what was stored"),
        None => check_without_a_catalogue(&store, &listings, salvage)?,
    }
    if settled.is_none_or(|catalogue| catalogue.is_swollen) {
        Catalogue::write(state_dir, &listings)?;
    }
    Ok(store)
}

/// For a store of format 1, or one whose last change was cut off.
fn check_without_a_catalogue(store: &Store, listings: &Listings, salvage: &Salvage) -> Result<()> {
    Store::visit(&store.history, |_, record| unseal(record).map(drop))?;
    let in_file = state::saved(&store.state_dir).and_then(|saved| saved.generation).unwrap_or(0);
    let in_database = checkpoint_in(store)?.and_then(|saved| saved.generation).unwrap_or(0);
    ensure!(in_database >= in_file, "it has lost its latest {} saves", in_file.saturating_sub(in_database));
    // Measured rows are never removed, except the oldest.
    let blocks: Vec<&Place> = listings.keys().filter(|place| place.kind == Kind::History).collect();
    let is_a_hole = |key: &[u8; 8]| {
        blocks.binary_search(&&Place::of(Kind::History, key)).is_err_and(|before| before > 0 && before < blocks.len())
    };
    let has_a_hole = salvage.measured_blocks().any(is_a_hole);
    ensure!(!has_a_hole, "it does not give back what was measured");
    Ok(())
}

fn checkpoint_in(store: &Store) -> Result<Option<Saved>> {
    Ok(store.database.get(CHECKPOINT_KEY)?.and_then(|bytes| from_json(&bytes).ok()))
}

/// From format 1, where either copy may be the newer.
fn move_the_checkpoint_out(store: &Store) -> Result<()> {
    let (in_database, in_file) = (checkpoint_in(store)?, state::saved(&store.state_dir));
    if in_database.is_none() && in_file.as_ref().is_none_or(|saved| saved.generation.is_none()) {
        return Ok(());
    }
    // One without a count is of format 2, and so the newest.
    let age = |saved: &Saved| saved.generation.unwrap_or(u64::MAX);
    let newest = [in_database, in_file].into_iter().flatten().max_by_key(age).unwrap_or_default();
    state::write_checkpoint(&store.state_dir, newest.checkpoint, newest.recent)?;
    store.database.remove(CHECKPOINT_KEY)?;
    store.sync()
}

/// sled may panic on bytes that it did not write.
fn unwinding<T>(action: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(action)).unwrap_or_else(|_| Err(anyhow!("sled could not make sense of it")))
}

/// A full or read-only disk is not damage: the data is sound, and must stay where it is.
fn is_damage(error: &anyhow::Error) -> bool {
    let io = match error.downcast_ref::<sled::Error>() {
        Some(sled::Error::Io(io)) => Some(io),
        _ => error.downcast_ref::<std::io::Error>(),
    };
    let cannot_be_read = |io: &std::io::Error| {
        matches!(io.kind(), ErrorKind::UnexpectedEof | ErrorKind::InvalidData) || io.raw_os_error() == Some(libc::EIO)
    };
    io.is_none_or(cannot_be_read) && !error.is::<NewerFormat>()
}

fn rescue(state_dir: &Path, catalogue: Option<&Catalogue>, salvage: &Salvage, why: &anyhow::Error) -> Result<()> {
    let draft = Draft::make(state_dir, |store| fill(store, catalogue, salvage))?;
    let folder = state_dir.join(DATABASE_DIR);
    let mut damage = Damage::because(if folder.exists() {
        format!("the store was damaged ({why:#}), and is kept as {}", files::place_aside(&folder).display())
    } else {
        format!("{} was removed", folder.display())
    });
    damage.is_loss_unknown = catalogue.is_none_or(|catalogue| !catalogue.is_settled);
    for (place, listing) in catalogue.iter().flat_map(|catalogue| &catalogue.listings) {
        if draft.listings.get(place).map_or(0, |rescued| rescued.rows) < listing.rows {
            damage.short_blocks.insert(place.number as i64, listing.rows);
        }
    }
    damage.record(state_dir)?;
    draft.commit(Old::SetAside)?;
    finish_the_exchange(state_dir)
}

fn fill(store: &Store, catalogue: Option<&Catalogue>, salvage: &Salvage) -> Result<()> {
    for (place, record) in catalogue.iter().flat_map(|catalogue| salvage.listed(&catalogue.listings)) {
        store.put(place.kind, &place.key(), record)?;
    }
    // What was measured never changes, so any copy is right. An unlisted import may have been replaced or forgotten.
    for block in salvage.blocks.values() {
        let mut rows = decode_rows(&block.record)?;
        rows.retain(|row| row.operation.is_some() || catalogue.is_none());
        store.merge(&rows, Merge::Replace)?;
    }
    for (key, record) in &salvage.ledger {
        if store.ledger.get(key)?.is_none_or(|listed| listed.len() < record.len()) {
            store.put(Kind::Ledger, key, record)?;
        }
    }
    if catalogue.is_none() {
        let events = salvage.other_events();
        store.add_events(&events[events.len().saturating_sub(MOST_EVENTS)..])?;
    }
    Ok(())
}
