//! Puts a backup onto a gateway. It writes only to the site file's folder and the state directory, and deletes nothing.

use super::{CHECKPOINT, FORMAT, MANIFEST, MOST_FILE_MB, Manifest, NamedFile, PHONES, RECORDS, SITE_FILE};
use crate::{
    config::DaemonSection,
    control::supervisor::Checkpoint,
    series::calendar::format_utc,
    store::{self, InstanceLock, List, Record},
};
use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Read},
    os::unix::fs::{MetadataExt, PermissionsExt, chown},
    path::{Component, Path, PathBuf},
};
use zip::ZipArchive;

/// Twelve years of records take a tenth of it.
const MOST_RECORD_BYTES: u64 = 512 << 20;

struct Backup(ZipArchive<File>);

/// One file to write.
struct Placed {
    path: PathBuf,
    bytes: Vec<u8>,
    is_secret: bool,
}

impl Placed {
    fn would_replace_another(&self) -> bool {
        self.path.exists() && fs::read(&self.path).ok().as_ref() != Some(&self.bytes)
    }

    /// A secret is open to the service's `group` alone.
    fn write(&self, group: u32) -> Result<()> {
        let (folder, name) =
            (self.path.with_file_name(""), self.path.file_name().unwrap_or_default().to_string_lossy());
        fs::create_dir_all(&folder)?;
        if self.would_replace_another() {
            let mut names = (1u32..).map(|number| folder.join(format!("{name}.replaced-{number}")));
            fs::rename(&self.path, names.find(|path| !path.exists()).unwrap_or_default())?;
        }
        let usual_mask = rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o077));
        let written = store::replace_file(&folder, &name, &self.bytes);
        rustix::process::umask(usual_mask);
        written?;
        let _ = chown(&self.path, None, Some(group));
        Ok(fs::set_permissions(&self.path, fs::Permissions::from_mode(if self.is_secret { 0o640 } else { 0o644 }))?)
    }
}

/// Also one that is cut short, so that it is not taken for a table.
pub fn is_a_backup(path: &Path) -> bool {
    const NAME_AT: usize = 30;
    let mut head = [0; NAME_AT + SITE_FILE.len()];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut head)).is_ok()
        && head.starts_with(b"PK")
        && head.ends_with(SITE_FILE.as_bytes())
}

impl Backup {
    fn bytes(&mut self, name: &str) -> Result<Vec<u8>> {
        let mut read = || {
            let (mut bytes, limit) = (Vec::new(), MOST_FILE_MB << 20);
            let length = self.0.by_name(name)?.take(limit + 1).read_to_end(&mut bytes)?;
            ensure!(length as u64 <= limit, "it is larger than the limit of {MOST_FILE_MB} MB");
            Ok(bytes)
        };
        read().with_context(|| name.to_owned())
    }

    fn json<T: DeserializeOwned>(&mut self, name: &str) -> Result<T> {
        serde_json::from_slice(&self.bytes(name)?).with_context(|| name.to_owned())
    }

    fn records(&mut self) -> Result<impl Iterator<Item = Result<Record>>> {
        let entry = self.0.by_name(RECORDS).context(RECORDS)?;
        ensure!(
            entry.size() < MOST_RECORD_BYTES,
            "{RECORDS} is larger than the limit of {} MB",
            MOST_RECORD_BYTES >> 20
        );
        let record = |line: std::io::Result<String>| anyhow::Ok(serde_json::from_str(&line?)?);
        Ok(BufReader::new(entry.take(MOST_RECORD_BYTES)).lines().map(move |line| record(line).context(RECORDS)))
    }

    fn place(&mut self, file: &NamedFile, folder: &Path, notes: &mut Vec<String>) -> Result<Option<Placed>> {
        let wanted = file.named_as.clone().unwrap_or(folder.join(&file.path));
        let Some(entry) = &file.entry else {
            notes.extend((!wanted.exists()).then(|| format!("The backup does not hold {:?}; make it again.", wanted)));
            return Ok(None);
        };
        let is_within = file.path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
        let path = if is_within {
            folder.join(&file.path)
        } else {
            folder.join(format!("restored-{}", entry.replace('/', "-")))
        };
        notes.extend(
            (path != wanted).then(|| format!("Move {path:?} to {wanted:?}, where the site file looks for it.")),
        );
        Ok(Some(Placed { path, bytes: self.bytes(entry)?, is_secret: file.is_secret }))
    }
}

/// As the site file in the backup has it.
fn state_dir_of(site: &Placed) -> Result<PathBuf> {
    let draft = tempfile::NamedTempFile::new_in(site.path.with_file_name(""))?;
    fs::write(draft.path(), &site.bytes)?;
    Ok(DaemonSection::load_alone(draft.path()).context(SITE_FILE)?.state_dir)
}

/// Returns what was done, and what is left for a person to do.
pub fn restore(path: &Path, config_path: &Path, may_replace: bool) -> Result<Vec<String>> {
    let mut backup = Backup(ZipArchive::new(File::open(path)?).context("it is damaged or cut short")?);
    let manifest: Manifest = backup.json(MANIFEST)?;
    ensure!(manifest.format <= FORMAT, "it has format {}, from a newer islet", manifest.format);
    let config_path = std::path::absolute(config_path)?;
    let folder = config_path.with_file_name("");
    let mut notes: Vec<String> = manifest.gaps.iter().map(|gap| format!("When it was made: {gap:?}.")).collect();
    let mut files = vec![Placed { path: config_path.clone(), bytes: backup.bytes(SITE_FILE)?, is_secret: false }];
    for file in &manifest.files {
        files.extend(backup.place(file, &folder, &mut notes)?);
    }
    let checkpoint = backup.json::<Option<Checkpoint>>(CHECKPOINT)?.map(Checkpoint::restored);
    let has_phones = backup.0.index_for_name(PHONES).is_some();
    let phones: Vec<Value> = if has_phones { backup.json(PHONES)? } else { Vec::new() };
    backup.records()?.try_for_each(|record| record.map(drop))?;

    fs::create_dir_all(&folder).with_context(|| folder.display().to_string())?;
    let state_dir = state_dir_of(&files[0])?;
    let _lock = InstanceLock::acquire(&state_dir, &config_path).context("stop islet first")?;
    let in_the_way = files.iter().find(|file| file.would_replace_another()).map(|file| &file.path);
    if let Some(path) = in_the_way.or(store::is_in(&state_dir)?.then_some(&state_dir)) {
        ensure!(may_replace, "{} is in the way; with --replace it is set aside", path.display());
    }
    let group = fs::metadata(&state_dir)?.gid();
    files.iter().try_for_each(|file| file.write(group).with_context(|| file.path.display().to_string()))?;
    store::become_owner_of(&state_dir)?;
    if checkpoint.as_ref().is_none_or(|own| !own.units.is_empty()) {
        notes.push("islet will start no machine until it is handed back, as with `islet override diesel auto`, since someone may be working on it by now.".into());
    }
    notes.extend(
        checkpoint
            .as_ref()
            .is_none_or(|own| !own.latches.is_empty())
            .then(|| "Each interlock that latches needs `islet reset`.".into()),
    );
    let aside = store::replace_all(&state_dir, checkpoint, backup.records()?)?;
    List::PHONES.write(&state_dir, &phones)?;
    notes.extend(aside.map(|aside| format!("What was stored here is now in {}.", aside.display())));
    notes.push(match phones.len() {
        0 => "No phone is paired.".into(),
        count => format!("{count} phone(s) are paired as they were then; revoke any that has gone since."),
    });
    notes.insert(
        0,
        format!("Restored the backup of {}, with its state in {}.", format_utc(manifest.made_s), state_dir.display()),
    );
    Ok(notes)
}
