//! Writes a backup, while the daemon runs or not.

use super::{CHECKPOINT, FORMAT, MANIFEST, MOST_FILE_MB, Manifest, NamedFile, PHONES, RECORDS, SITE_FILE};
use crate::{
    config::DaemonSection,
    document::Document,
    store::{self, Errand, List, Record},
    text::read_bytes,
};
use anyhow::{Context, Result};
use serde_json::Value;
use std::{
    io::{Seek, Write},
    path::{Path, PathBuf},
};
use zip::{ZipWriter, write::SimpleFileOptions};

/// Passwords, tokens, private addresses, and which phones are paired.
#[derive(Clone, Copy, PartialEq)]
pub enum Secrets {
    Included,
    LeftOut,
}

/// Each with whether it is a secret. Any key that ends in `_file` names one, so that a new kind is never missed.
fn named_files(key: &str, value: &toml::Value) -> Vec<(PathBuf, bool)> {
    match value {
        toml::Value::Table(table) => table.iter().flat_map(|(key, value)| named_files(key, value)).collect(),
        toml::Value::Array(items) => items.iter().flat_map(|value| named_files(key, value)).collect(),
        toml::Value::String(path) if key.ends_with("_file") => vec![(path.into(), key != "ca_file")],
        toml::Value::String(path) if key == "files" || key == "profile" && path.to_lowercase().ends_with(".toml") => {
            vec![(path.into(), false)]
        }
        _ => Vec::new(),
    }
}

/// `ask` reaches the store. A failing card is no reason to save nothing, so it returns what could not be read.
pub fn save(
    config_path: &Path,
    secrets: Secrets,
    ask: impl Fn(Errand) -> Result<Value>,
    output: impl Write + Seek,
) -> Result<Vec<String>> {
    let (mut zip, mut gaps) = (ZipWriter::new(output), Vec::new());
    let mut add = |name: &str, bytes: &[u8]| -> Result<()> {
        zip.start_file(name, SimpleFileOptions::default())?;
        Ok(zip.write_all(bytes)?)
    };
    add(SITE_FILE, &read_bytes(config_path, MOST_FILE_MB).with_context(|| config_path.display().to_string())?)?;
    let site: toml::Table = Document::open(config_path)?.parse().context("mend the site file first")?;
    let folder = std::path::absolute(config_path)?.with_file_name("");
    let (mut named, mut files) = (named_files("", &site.into()), Vec::new());
    // A file that is named twice is a secret if it is one anywhere.
    named.sort_by_key(|(path, is_secret)| (path.clone(), !is_secret));
    named.dedup_by(|a, b| a.0 == b.0);
    for (number, (path, is_secret)) in named.into_iter().enumerate() {
        let named_as = path.is_absolute().then(|| path.clone());
        let (path, mut entry) = (folder.join(path), None);
        if !is_secret || secrets == Secrets::Included {
            match read_bytes(&path, MOST_FILE_MB) {
                Ok(bytes) => add(entry.insert(format!("files/{number}")), &bytes)?,
                Err(error) => gaps.push(format!("{} is left out: {error:#}", path.display())),
            }
        }
        files.push(NamedFile { path: path.strip_prefix(&folder).unwrap_or(&path).into(), named_as, is_secret, entry });
    }
    let state_dir = DaemonSection::load_alone(config_path)?.state_dir;
    if secrets == Secrets::Included {
        let phones = List::PHONES
            .read::<Value>(&state_dir)
            .inspect_err(|error| gaps.push(format!("the phones are left out: {error:#}")));
        add(PHONES, &serde_json::to_vec(&phones.unwrap_or_default())?)?;
    }
    let stored = store::stored(&state_dir);
    gaps.extend(stored.is_none().then(|| "the checkpoint, with the hours and totals, could not be read".into()));
    add(CHECKPOINT, &serde_json::to_vec(&stored.and_then(|stored| stored.checkpoint))?)?;

    add(RECORDS, &[])?;
    let mut last = None;
    loop {
        let page =
            ask(Errand::RecordsAfter(last)).inspect_err(|error| gaps.push(format!("history is missing: {error:#}")));
        let page: Vec<Record> = page.map_or(Ok(Vec::new()), serde_json::from_value)?;
        for record in &page {
            zip.write_all((serde_json::to_string(record)? + "\n").as_bytes())?;
        }
        let Some(final_record) = page.last() else { break };
        last = Some(final_record.place);
    }
    let manifest = Manifest { format: FORMAT, made_s: jiff::Timestamp::now().as_second(), files, gaps };
    zip.start_file(MANIFEST, SimpleFileOptions::default())?;
    serde_json::to_writer_pretty(&mut zip, &manifest)?;
    zip.finish()?;
    Ok(manifest.gaps)
}
