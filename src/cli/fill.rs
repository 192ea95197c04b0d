//! Offers to replace a site file's guesses by what its devices report.

use super::output::{ask, is_at_a_terminal, print};
use crate::{config::Config, devices::nameplate::Setting, document::Document};
use anyhow::{Context, Result};
use std::{io::Write, os::unix::fs::MetadataExt, path::Path};

/// Only lines that are still marked CHECK are touched, so what a person has set stays.
pub fn offer(path: &Path, settings: &[Setting], is_agreed: bool) -> Result<()> {
    let mut document = Document::open(path)?;
    let replace = |&Setting { key, value, source }: &Setting| {
        let old = document.replace_guess(key, value, source)?;
        let change = if old.parse() == Ok(value) { ", as guessed".into() } else { format!(" in place of {old}") };
        Some(format!("  {key} = {value}{change}: {source}"))
    };
    let changes: Vec<String> = settings.iter().filter_map(replace).collect();
    if changes.is_empty() {
        return if is_agreed { print("The devices report none of the values that are marked CHECK.") } else { Ok(()) };
    }
    print(format!("The devices report values that are still marked CHECK:\n{}", changes.join("\n")))?;
    if let Err(error) = Config::from_document(&document, path.parent().unwrap_or(Path::new(""))) {
        return print(format!("They are not filled in, because they would not fit: {error:#}"));
    }
    let is_agreed =
        is_agreed || is_at_a_terminal() && ask("Write them into the file? [y/N]")?.to_lowercase().starts_with('y');
    if !is_agreed {
        return print("`islet probe --fill` writes them into the file.");
    }
    replace_file(path, &document.text).with_context(|| format!("cannot write {}", path.display()))?;
    print(format!("Wrote {}.", path.display()))
}

/// All at once, since a running daemon may read it at any time, and for the same owner.
fn replace_file(path: &Path, text: &str) -> Result<()> {
    let path = path.canonicalize()?;
    let (old, mut new) = (path.metadata()?, tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?);
    new.write_all(text.as_bytes())?;
    std::os::unix::fs::fchown(&new, Some(old.uid()), Some(old.gid()))?;
    new.as_file().set_permissions(old.permissions())?;
    new.as_file().sync_all()?;
    new.persist(&path)?;
    Ok(())
}
