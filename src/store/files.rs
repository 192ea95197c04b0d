//! Files that survive a power cut.

use anyhow::{Context, Result};
use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::{MetadataExt, fchown},
    path::{Path, PathBuf},
};

pub fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

/// A power cut leaves either the old file or the new one.
pub fn replace(folder: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    let (path, temporary) = (folder.join(name), folder.join(name).with_extension("new"));
    let replace = || -> io::Result<()> {
        let _ = fs::remove_file(&temporary);
        let mut file = File::create(&temporary)?;
        // What root writes must stay open to the service.
        let owner = fs::metadata(folder)?;
        let _ = fchown(&file, Some(owner.uid()), Some(owner.gid()));
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&temporary, &path)?;
        sync_folder(folder)
    };
    replace().with_context(|| path.display().to_string())
}

/// The name that something damaged is kept under.
pub fn place_aside(path: &Path) -> PathBuf {
    let mut names = (1u32..).map(|number| path.with_extension(format!("damaged-{number}")));
    names.find(|name| !name.exists()).unwrap_or_default()
}

pub fn set_aside(path: &Path) -> Result<PathBuf> {
    let place = place_aside(path);
    fs::rename(path, &place).with_context(|| format!("cannot set {} aside", path.display()))?;
    Ok(place)
}

/// Those directly in it.
pub fn files_in(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).filter(|path| path.is_file())
}
