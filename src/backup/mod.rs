//! A whole site in one zip file. store/format.md has the format.

mod restoring;
mod saving;

pub use restoring::{is_a_backup, restore};
pub use saving::{Secrets, save};

use serde::{Deserialize, Serialize};
use std::path::PathBuf;

const FORMAT: u32 = 1;
const MANIFEST: &str = "backup.json";
const SITE_FILE: &str = "islet.toml";
const CHECKPOINT: &str = "checkpoint.json";
const PHONES: &str = "phones.json";
const RECORDS: &str = "records.jsonl";
/// Of each file that the site file names.
const MOST_FILE_MB: u64 = 256;

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    made_s: i64,
    files: Vec<NamedFile>,
    /// What could not be read, in words.
    #[serde(default)]
    gaps: Vec<String>,
}

/// One that the site file names.
#[derive(Serialize, Deserialize)]
struct NamedFile {
    /// From the site file's folder, if it lies within that.
    path: PathBuf,
    /// As the site file has it, if that is a whole path.
    #[serde(default)]
    named_as: Option<PathBuf>,
    is_secret: bool,
    /// Its name in the zip file. Nothing if it was left out.
    entry: Option<String>,
}
