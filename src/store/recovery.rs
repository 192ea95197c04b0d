//! Opens the store whatever state a power cut or a failing card has left it in. Nothing damaged is deleted.

use super::{
    Merge, Store,
    database::{CHECKPOINT_FILE, DATABASE_DIR, HOLDS_FILE, NewerFormat, Saved, replace_file},
    record::{from_json, to_json},
};
use crate::control::supervisor::{Checkpoint, Holds, Stored};
use anyhow::{Context, Result, anyhow};
use std::{
    fs::{self, File},
    io::{ErrorKind, Read},
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
};

pub struct Opened {
    pub store: Store,
    pub checkpoint: Option<Checkpoint>,
    /// What was found damaged, and where it is now.
    pub damage: Option<String>,
}

fn saved_file(state_dir: &Path) -> Option<Saved> {
    from_json(&fs::read(state_dir.join(CHECKPOINT_FILE)).ok()?).ok()
}

fn holds_file(state_dir: &Path) -> Option<Holds> {
    from_json(&fs::read(state_dir.join(HOLDS_FILE)).ok()?).ok()
}

/// What needs no database. Nothing if only the database could say whether someone has stopped a machine.
pub fn read_files(state_dir: &Path) -> Option<Stored> {
    let (checkpoint, holds) = (saved_file(state_dir).map(|saved| saved.checkpoint), holds_file(state_dir));
    if checkpoint.is_some() || holds.is_some() {
        return Some(Stored { checkpoint, holds });
    }
    (shows_no_earlier_run(state_dir) && !state_dir.join(DATABASE_DIR).exists()).then(never_run)
}

fn never_run() -> Stored {
    Stored { checkpoint: None, holds: Some(Holds::default()) }
}

/// Whether the folder is not there, or holds neither of the two files nor anything that was set aside.
fn shows_no_earlier_run(state_dir: &Path) -> bool {
    let is_a_trace = |name: &str| [CHECKPOINT_FILE, HOLDS_FILE].contains(&name) || name.contains(".damaged-");
    let is_no_trace = |entry: std::io::Result<fs::DirEntry>| {
        entry.is_ok_and(|entry| !is_a_trace(&entry.file_name().to_string_lossy()))
    };
    match fs::read_dir(state_dir) {
        Ok(mut entries) => entries.all(is_no_trace),
        Err(error) => matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory),
    }
}

impl Opened {
    /// Nothing if there has been a run, and all record of it is lost.
    pub fn stored(&self, state_dir: &Path) -> Option<Stored> {
        let (checkpoint, holds) = (self.checkpoint.clone(), holds_file(state_dir));
        if checkpoint.is_some() || holds.is_some() {
            return Some(Stored { checkpoint, holds });
        }
        (shows_no_earlier_run(state_dir) && self.store.damaged_records.get() == 0).then(never_run)
    }
}

pub fn write_holds_file(state_dir: &Path, holds: &Holds) -> Result<()> {
    replace_file(state_dir, HOLDS_FILE, &to_json(holds)?)
}

/// Keeps the machines' state current while the database is down.
pub fn write_checkpoint_file(state_dir: &Path, checkpoint: &Checkpoint) -> Result<()> {
    let (generation, database_bytes) =
        saved_file(state_dir).map_or((0, 0), |saved| (saved.generation, saved.database_bytes));
    replace_file(
        state_dir,
        CHECKPOINT_FILE,
        &to_json(&Saved { generation, database_bytes, checkpoint: checkpoint.clone() })?,
    )
}

/// The caller holds the instance lock. An error means that the store cannot be used now and was left as it is.
pub fn open(state_dir: &Path) -> Result<Opened> {
    let (folder, in_file) = (state_dir.join(DATABASE_DIR), saved_file(state_dir));
    let mut damage = None;
    for (name, is_read) in [(HOLDS_FILE, holds_file(state_dir).is_some()), (CHECKPOINT_FILE, in_file.is_some())] {
        if !is_read && state_dir.join(name).is_file() {
            damage =
                Some(format!("the {name} file was damaged and is now {}", set_aside(&state_dir.join(name))?.display()));
        }
    }
    // sled opens a truncated or zeroed file without complaint, and overwrites what it could not use.
    let copy = looks_cut_short(&folder, in_file.as_ref())
        .then(|| copy_aside_once(&folder, in_file.as_ref().map_or(0, |saved| saved.generation)))
        .transpose()?;
    let mut is_replaced = false;
    let (store, in_database) = match open_and_scan(state_dir, &folder) {
        Ok(opened) => opened,
        Err(error) if is_damage(&error) => {
            let moved = set_aside(&folder)?;
            let place = copy.clone().unwrap_or(moved);
            is_replaced = true;
            let store = Store::open_at(state_dir, &folder)?;
            let rescued = rescue(state_dir, &place, &store).unwrap_or(0);
            damage = Some(format!(
                "the store was damaged ({error:#}) and is now {}; {rescued} intervals were rescued",
                place.display()
            ));
            (store, None)
        }
        Err(error) => return Err(error).context(folder.display().to_string()),
    };
    let generations = [&in_file, &in_database].map(|saved| saved.as_ref().map_or(0, |saved| saved.generation));
    if generations[0] > generations[1] && !is_replaced {
        let kept = copy.as_ref().map_or(String::new(), |copy| format!("; it is kept as found in {}", copy.display()));
        damage = Some(format!("the store has lost its latest {} saves{kept}", generations[0] - generations[1]));
    } else if let Some(copy) = copy.filter(|_| !is_replaced) {
        fs::remove_dir_all(copy)?;
    }
    store.generation.set(generations[0].max(generations[1]));
    let checkpoint =
        [in_database, in_file].into_iter().flatten().max_by_key(|saved| saved.generation).map(|saved| saved.checkpoint);
    Ok(Opened { store, checkpoint, damage })
}

/// sled may panic on bytes that it did not write.
fn unwinding<T>(action: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(action)).unwrap_or_else(|_| Err(anyhow!("sled could not make sense of it")))
}

fn open_and_scan(state_dir: &Path, folder: &Path) -> Result<(Store, Option<Saved>)> {
    unwinding(|| {
        let store = Store::open_at(state_dir, folder)?;
        [&store.history, &store.plans, &store.events, &store.imports, &store.origins, &store.ledger]
            .into_iter()
            .flat_map(sled::Tree::iter)
            .try_for_each(|entry| entry.map(drop))?;
        let saved = store.saved()?;
        Ok((store, saved))
    })
}

/// A full or read-only disk is not damage: the data is sound, and must stay where it is.
fn is_damage(error: &anyhow::Error) -> bool {
    let io = match error.downcast_ref::<sled::Error>() {
        Some(sled::Error::Io(io)) => Some(io),
        _ => error.downcast_ref::<std::io::Error>(),
    };
    io.is_none_or(|io| matches!(io.kind(), ErrorKind::UnexpectedEof | ErrorKind::InvalidData))
        && !error.is::<NewerFormat>()
}

fn looks_cut_short(folder: &Path, saved: Option<&Saved>) -> bool {
    let (Some(saved), Ok(mut file)) = (saved, File::open(folder.join("db"))) else { return false };
    let mut head = [0; 64];
    file.metadata().is_ok_and(|metadata| metadata.len() < saved.database_bytes)
        || file.read_exact(&mut head).is_err()
        || head == [0; 64]
}

fn damaged_names(path: &Path) -> impl Iterator<Item = PathBuf> {
    (1..).map(|number: u32| path.with_extension(format!("damaged-{number}")))
}

fn free_name(path: &Path) -> PathBuf {
    damaged_names(path).find(|name| !name.exists()).unwrap_or_default()
}

fn set_aside(path: &Path) -> Result<PathBuf> {
    let place = free_name(path);
    fs::rename(path, &place).with_context(|| format!("cannot set {} aside", path.display()))?;
    Ok(place)
}

/// Opening may fail again and again for another reason, and must not fill the card with copies.
fn copy_aside_once(folder: &Path, generation: u64) -> Result<PathBuf> {
    let mark = format!("as-of-save-{generation}");
    let mut copies = damaged_names(folder).take_while(|name| name.exists());
    if let Some(copy) = copies.find(|copy| copy.join(&mark).exists()) {
        return Ok(copy);
    }
    let copy = copy_aside(folder)?;
    File::create(copy.join(mark))?;
    Ok(copy)
}

fn copy_aside(folder: &Path) -> Result<PathBuf> {
    fn copy_folder(from: &Path, to: &Path) -> std::io::Result<()> {
        fs::create_dir(to)?;
        fs::read_dir(from)?.try_for_each(|entry| {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                copy_folder(&entry.path(), &to.join(entry.file_name()))
            } else {
                fs::copy(entry.path(), to.join(entry.file_name())).map(drop)
            }
        })
    }
    let place = free_name(folder);
    if let Err(error) = copy_folder(folder, &place) {
        let _ = fs::remove_dir_all(&place);
        return Err(error).with_context(|| format!("cannot copy {} aside", folder.display()));
    }
    Ok(place)
}

/// Copies what history can still be read. It works on a copy without snapshots, which makes sled replay its log.
fn rescue(state_dir: &Path, damaged: &Path, store: &Store) -> Result<usize> {
    let scratch = copy_aside(damaged)?;
    let mut rescued = 0;
    let _ = unwinding(|| {
        for entry in fs::read_dir(&scratch)?
            .flatten()
            .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()) && entry.file_name() != "db")
        {
            fs::remove_file(entry.path())?;
        }
        let (old, mut from_s) = (Store::open_at(state_dir, &scratch)?, 0);
        while let rows @ [.., last] = old.rows(from_s, 100)?.as_slice() {
            rescued += store.merge(rows, Merge::KeepExisting)?.added;
            from_s = last.start_s + 1;
        }
        Ok(())
    });
    fs::remove_dir_all(scratch)?;
    store.sync()?;
    Ok(rescued)
}
