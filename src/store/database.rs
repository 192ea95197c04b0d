//! The sled database, made durable, with the checkpoint and the event log.

use super::record::{FORMAT_VERSION, from_json, to_json};
use crate::control::supervisor::Checkpoint;
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use std::{
    cell::Cell,
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

pub const DATABASE_DIR: &str = "store";
pub const CHECKPOINT_FILE: &str = "checkpoint";
pub const HOLDS_FILE: &str = "holds";
const CACHE_BYTES: u64 = 1 << 20;
/// A year of some twenty starts and stops a day, and of alarms.
const MOST_EVENTS: u64 = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub time_s: i64,
    pub text: String,
}

/// A checkpoint as stored, both in sled and in a file of its own.
#[derive(Serialize, Deserialize)]
pub struct Saved {
    /// Counts saves. A file ahead of the database shows that the database has lost something.
    pub generation: u64,
    pub database_bytes: u64,
    pub checkpoint: Checkpoint,
}

#[derive(Debug)]
pub struct NewerFormat(pub u8);

impl std::fmt::Display for NewerFormat {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "the store has format {}, from a newer islet; it is left untouched", self.0)
    }
}

impl std::error::Error for NewerFormat {}

pub struct Store {
    state_dir: PathBuf,
    pub(super) database: sled::Db,
    pub(super) history: sled::Tree,
    pub(super) plans: sled::Tree,
    pub(super) events: sled::Tree,
    pub(super) imports: sled::Tree,
    pub(super) origins: sled::Tree,
    pub(super) ledger: sled::Tree,
    /// sled's own flush is not an fsync on Linux, so we keep a handle to its file.
    file: File,
    pub(super) generation: Cell<u64>,
    /// Records that failed their checksum and were set aside since opening.
    pub damaged_records: Cell<usize>,
}

impl Store {
    /// Opens the database in `folder`. The caller holds the instance lock.
    pub(super) fn open_at(state_dir: &Path, folder: &Path) -> Result<Self> {
        fs::create_dir_all(folder)?;
        // A snapshot left half written by a crash during opening would make every later opening fail.
        for entry in
            fs::read_dir(folder)?.flatten().filter(|entry| entry.file_name().to_string_lossy().ends_with(".generating"))
        {
            fs::remove_file(entry.path())?;
        }
        // Without the background flusher, an idle store writes nothing.
        let database = sled::Config::new().path(folder).cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?;
        match database.get("format")?.and_then(|bytes| bytes.first().copied()) {
            Some(version) if version > FORMAT_VERSION => return Err(NewerFormat(version).into()),
            Some(_) => {}
            None => drop(database.insert("format", &[FORMAT_VERSION])?),
        }
        let store = Self {
            state_dir: state_dir.to_owned(),
            history: database.open_tree("history")?,
            plans: database.open_tree("plans")?,
            events: database.open_tree("events")?,
            imports: database.open_tree("imports")?,
            origins: database.open_tree("origins")?,
            ledger: database.open_tree("ledger")?,
            file: File::open(folder.join("db"))?,
            database,
            generation: Cell::new(0),
            damaged_records: Cell::new(0),
        };
        store.sync()?;
        // sled syncs neither its settings nor the directories.
        [&folder.join("conf"), folder, state_dir].into_iter().try_for_each(|path| File::open(path)?.sync_all())?;
        Ok(store)
    }

    /// Returns once everything written so far would survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.database.flush()?;
        self.file.sync_all()?;
        // Large pages go to files of their own, which sled never syncs.
        let blobs = self.state_dir.join(DATABASE_DIR).join("blobs");
        let mut has_blobs = false;
        for blob in
            fs::read_dir(&blobs).into_iter().flatten().flatten().filter_map(|entry| File::open(entry.path()).ok())
        {
            blob.sync_all()?;
            has_blobs = true;
        }
        if has_blobs {
            File::open(blobs)?.sync_all()?;
        }
        Ok(())
    }

    /// Decodes a record. One that is damaged is moved to a tree of its own, and counts as absent.
    pub(super) fn decoded<T>(
        &self,
        tree: &sled::Tree,
        key: &[u8],
        bytes: &[u8],
        decode: fn(&[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        let value = decode(bytes).ok();
        if value.is_none() {
            let place = [&tree.name(), key, &crc32fast::hash(bytes).to_be_bytes()].concat();
            self.database.open_tree("damaged")?.insert(place, bytes)?;
            tree.remove(key)?;
            self.damaged_records.set(self.damaged_records.get() + 1);
        }
        Ok(value)
    }

    pub(super) fn saved(&self) -> Result<Option<Saved>> {
        let Some(bytes) = self.database.get("checkpoint")? else { return Ok(None) };
        self.decoded(&self.database, b"checkpoint", &bytes, from_json)
    }

    /// Makes everything durable, then keeps a second copy outside sled, which has no repair tool.
    pub fn save_checkpoint(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.generation.set(self.generation.get() + 1);
        let saved = to_json(&Saved {
            generation: self.generation.get(),
            database_bytes: self.file.metadata()?.len(),
            checkpoint: checkpoint.clone(),
        })?;
        self.database.insert("checkpoint", saved.as_slice())?;
        self.sync()?;
        replace_file(&self.state_dir, CHECKPOINT_FILE, &saved)
    }

    pub fn add_event(&self, event: &Event) -> Result<()> {
        let last = self.events.last()?.and_then(|(key, _)| Some(u64::from_be_bytes(key.as_ref().try_into().ok()?)));
        let number = last.map_or(0, |last| last.saturating_add(1));
        self.events.insert(number.to_be_bytes(), to_json(event)?)?;
        if let Some(expired) = number.checked_sub(MOST_EVENTS) {
            self.events.remove(expired.to_be_bytes())?;
        }
        Ok(())
    }

    /// The latest events, oldest first.
    pub fn recent_events(&self, count: usize) -> Result<Vec<Event>> {
        self.events_within(i64::MIN..i64::MAX, count)
    }

    /// The latest of those times, oldest first. A clock that was set leaves them out of order, so all may be read.
    pub fn events_within(&self, times_s: std::ops::Range<i64>, most: usize) -> Result<Vec<Event>> {
        let mut events = Vec::new();
        for entry in self.events.iter().rev() {
            if events.len() == most {
                break;
            }
            let (key, bytes) = entry?;
            let event: Option<Event> = self.decoded(&self.events, &key, &bytes, from_json)?;
            events.extend(event.filter(|event| times_s.contains(&event.time_s)));
        }
        events.reverse();
        Ok(events)
    }
}

pub fn replace_file(state_dir: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    let (path, temporary) = (state_dir.join(name), state_dir.join(name).with_extension("new"));
    let replace = || -> std::io::Result<()> {
        let _ = fs::remove_file(&temporary);
        let mut file = File::create(&temporary)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&temporary, &path)?;
        File::open(state_dir)?.sync_all()
    };
    replace().with_context(|| path.display().to_string())
}
