//! The sled database, made durable, with every change noted in the catalogue.

use super::{
    Merge, Recent,
    catalogue::{Kind, Listing, Listings, Place, Step},
    files::files_in,
    record::{FORMAT, NewerFormat},
};
use anyhow::Result;
use std::{
    cell::{Cell, RefCell},
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::Duration,
};

pub const DATABASE_DIR: &str = "store";
pub const FRESH_BYTES_KEY: &str = "fresh_bytes";
const CACHE_BYTES: u64 = 1 << 20;
/// sled lets go of its file a moment after it is closed.
const CLOSING_PAUSE: Duration = Duration::from_millis(20);
const MOST_CLOSING_PAUSES: usize = 250;
/// sled reuses the room of old copies only once the newer ones are flushed.
const FLUSH_EVERY_BYTES: usize = 64 << 10;

pub struct Store {
    pub(super) state_dir: PathBuf,
    pub(super) folder: PathBuf,
    pub(super) database: sled::Db,
    pub(super) history: sled::Tree,
    pub(super) plans: sled::Tree,
    pub(super) events: sled::Tree,
    pub(super) imports: sled::Tree,
    pub(super) origins: sled::Tree,
    pub(super) ledger: sled::Tree,
    /// sled's own flush is not an fsync on Linux, so we keep a handle to its file.
    file: File,
    /// What the catalogue does not have yet.
    changes: RefCell<Vec<(Place, Option<Listing>)>>,
    unflushed_bytes: Cell<usize>,
}

fn await_its_closing(folder: &Path) {
    let is_open = || File::open(folder.join("db")).is_ok_and(|file| file.try_lock().is_err());
    (0..MOST_CLOSING_PAUSES).take_while(|_| is_open()).for_each(|_| std::thread::sleep(CLOSING_PAUSE));
}

impl Store {
    /// Opens the database in `folder`. The caller holds the instance lock.
    pub(super) fn open_at(state_dir: &Path, folder: &Path) -> Result<Self> {
        fs::create_dir_all(folder)?;
        await_its_closing(folder);
        // A snapshot left half written by a crash during opening would make every later opening fail.
        files_in(folder)
            .filter(|path| path.extension() == Some("generating".as_ref()))
            .try_for_each(fs::remove_file)?;
        // Without the background flusher, an idle store writes nothing.
        let database = sled::Config::new().path(folder).cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?;
        match database.get("format")?.and_then(|bytes| bytes.first().copied()) {
            Some(FORMAT) => {}
            Some(version) if version > FORMAT => return Err(NewerFormat(version).into()),
            _ => drop(database.insert("format", &[FORMAT])?),
        }
        let store = Self {
            state_dir: state_dir.to_owned(),
            folder: folder.to_owned(),
            history: database.open_tree("history")?,
            plans: database.open_tree("plans")?,
            events: database.open_tree("events")?,
            imports: database.open_tree("imports")?,
            origins: database.open_tree("origins")?,
            ledger: database.open_tree("ledger")?,
            file: File::open(folder.join("db"))?,
            database,
            changes: RefCell::default(),
            unflushed_bytes: Cell::new(0),
        };
        store.sync()?;
        // sled syncs neither its settings nor the directories.
        [&folder.join("conf"), folder, state_dir].into_iter().try_for_each(|path| File::open(path)?.sync_all())?;
        Ok(store)
    }

    /// Whether its file is no longer where the next start would look for it.
    pub fn has_been_removed(&self) -> bool {
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        fs::metadata(self.folder.join("db")).map(identity).ok() != self.file.metadata().map(identity).ok()
    }

    pub(super) fn tree(&self, kind: Kind) -> &sled::Tree {
        match kind {
            Kind::History => &self.history,
            Kind::Events => &self.events,
            Kind::Imports => &self.imports,
            Kind::Origins => &self.origins,
            Kind::Ledger => &self.ledger,
        }
    }

    pub(super) fn put(&self, kind: Kind, key: &[u8], record: &[u8]) -> Result<()> {
        self.announce(Place::of(kind, key), Some(Listing::of(kind, record)))?;
        self.copy_in(self.tree(kind), key, record)
    }

    pub(super) fn delete(&self, kind: Kind, key: &[u8]) -> Result<()> {
        self.announce(Place::of(kind, key), None)?;
        Ok(self.tree(kind).remove(key).map(drop)?)
    }

    fn announce(&self, place: Place, listing: Option<Listing>) -> Result<()> {
        // A draft gets its catalogue when it is whole.
        if !self.folder.ends_with(DATABASE_DIR) {
            return Ok(());
        }
        if self.changes.borrow().is_empty() {
            Step::Begun.append(&self.state_dir)?;
        }
        self.changes.borrow_mut().push((place, listing));
        Ok(())
    }

    pub(super) fn copy_in(&self, tree: &sled::Tree, key: &[u8], value: &[u8]) -> Result<()> {
        tree.insert(key, value)?;
        self.unflushed_bytes.set(self.unflushed_bytes.get() + value.len());
        if self.unflushed_bytes.get() >= FLUSH_EVERY_BYTES {
            self.unflushed_bytes.set(0);
            self.database.flush()?;
        }
        Ok(())
    }

    /// Returns once everything written so far would survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.database.flush()?;
        self.file.sync_all()?;
        // Large pages go to files of their own, which sled never syncs.
        let blobs = self.folder.join("blobs");
        let mut has_blobs = false;
        for blob in files_in(&blobs).filter_map(|path| File::open(path).ok()) {
            blob.sync_all()?;
            has_blobs = true;
        }
        if has_blobs {
            File::open(blobs)?.sync_all()?;
        }
        match self.changes.take() {
            changes if changes.is_empty() => Ok(()),
            changes => Step::Done(changes).append(&self.state_dir),
        }
    }

    /// Durably. What is stored twice counts once.
    pub fn add_recent(&self, recent: &Recent) -> Result<()> {
        self.merge(&recent.rows, Merge::Replace)?;
        self.add_entries(&recent.entries)?;
        self.add_events(&recent.events)?;
        if self.changes.borrow().is_empty() { Ok(()) } else { self.sync() }
    }

    /// Goes through a whole tree without keeping it in memory.
    pub(super) fn visit(tree: &sled::Tree, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        tree.iter().try_for_each(|entry| {
            let (key, value) = entry?;
            let_the_cache_notice(tree, &key)?;
            visit(&key, &value)
        })
    }

    /// What the database holds now.
    pub(super) fn listings(&self) -> Result<Listings> {
        let mut listings = Listings::new();
        for kind in Kind::ALL {
            Self::visit(self.tree(kind), |key, record| {
                listings.insert(Place::of(kind, key), Listing::of(kind, record));
                Ok(())
            })?;
        }
        Ok(listings)
    }
}

/// sled trims a part of its cache only after 64 reads of that part, so one scan would leave all history in memory.
pub(super) fn let_the_cache_notice(tree: &sled::Tree, key: &[u8]) -> Result<()> {
    const READS: usize = 8;
    for _ in 0..READS {
        tree.contains_key(key)?;
    }
    Ok(())
}
