//! What control needs at a restart. It lies beside the database, and is read and written even while that is down.

use super::{Entry, Event, Row, database::DATABASE_DIR, twin::Twin};
use crate::control::supervisor::{Checkpoint, Holds, Stored};
use anyhow::Result;
use serde::{Deserialize, Serialize};
use std::{fs, io::ErrorKind, path::Path};

const CHECKPOINT: &str = "checkpoint";
const HOLDS: &str = "holds";
/// How the folders begin that hold what a restore has replaced.
pub(super) const REPLACED: &str = "replaced-";

/// What has not yet gone into the database.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Recent {
    pub rows: Vec<Row>,
    pub entries: Vec<Entry>,
    pub events: Vec<Event>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Saved {
    /// Format 1 counted its saves, here and in the database. More here show that the database has lost some.
    #[serde(default, skip_serializing)]
    pub generation: Option<u64>,
    pub checkpoint: Checkpoint,
    #[serde(default)]
    pub recent: Recent,
}

pub(super) fn twins(state_dir: &Path) -> [Twin<'_>; 2] {
    [CHECKPOINT, HOLDS].map(|name| Twin { folder: state_dir, name })
}

pub(super) fn saved(state_dir: &Path) -> Option<Saved> {
    Twin { folder: state_dir, name: CHECKPOINT }.read()
}

pub fn recent(state_dir: &Path) -> Recent {
    saved(state_dir).map(|saved| saved.recent).unwrap_or_default()
}

pub fn write_checkpoint(state_dir: &Path, checkpoint: Checkpoint, recent: Recent) -> Result<()> {
    Twin { folder: state_dir, name: CHECKPOINT }.write(&Saved { generation: None, checkpoint, recent })
}

pub fn write_holds(state_dir: &Path, holds: &Holds) -> Result<()> {
    Twin { folder: state_dir, name: HOLDS }.write(holds)
}

/// Once the store has been opened. Nothing if there has been a run, and all record of it is lost.
pub fn stored(state_dir: &Path) -> Option<Stored> {
    in_files(state_dir).or_else(|| shows_no_earlier_run(state_dir).then(never_run))
}

/// Before it is opened. Nothing if only a database of format 1 could say whether someone has stopped a machine.
pub fn stored_without_the_database(state_dir: &Path) -> Option<Stored> {
    if state_dir.join(DATABASE_DIR).exists() { in_files(state_dir) } else { stored(state_dir) }
}

fn in_files(state_dir: &Path) -> Option<Stored> {
    let checkpoint = saved(state_dir).map(|saved| saved.checkpoint);
    let holds: Option<Holds> = Twin { folder: state_dir, name: HOLDS }.read();
    (checkpoint.is_some() || holds.is_some()).then_some(Stored { checkpoint, holds })
}

fn never_run() -> Stored {
    Stored { checkpoint: None, holds: Some(Holds::default()) }
}

/// Whether the folder is not there, or holds neither those files nor anything that was set aside.
fn shows_no_earlier_run(state_dir: &Path) -> bool {
    let is_a_trace = |name: &str| {
        let is_whole = !name.ends_with(".new");
        is_whole
            && (name.starts_with(CHECKPOINT)
                || name.starts_with(HOLDS)
                || name.starts_with(REPLACED)
                || name.contains(".damaged-"))
    };
    let is_no_trace = |entry: std::io::Result<fs::DirEntry>| {
        entry.is_ok_and(|entry| !is_a_trace(&entry.file_name().to_string_lossy()))
    };
    match fs::read_dir(state_dir) {
        Ok(mut entries) => entries.all(is_no_trace),
        Err(error) => matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory),
    }
}
