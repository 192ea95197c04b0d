//! Short lists that each have a file of their own, and do not depend on the database.

use super::{files, record};
use anyhow::{Context, Result};
use serde::{Serialize, de::DeserializeOwned};
use std::{fs, io::ErrorKind, path::Path};

/// By its file's name.
pub struct List(&'static str);

impl List {
    pub const PHONES: Self = Self("phones");
    pub const OUTBOX: Self = Self("outbox");

    pub fn read<T: DeserializeOwned>(&self, state_dir: &Path) -> Result<Vec<T>> {
        let path = state_dir.join(self.0);
        let read = || match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            bytes => record::from_json(&bytes?),
        };
        read().with_context(|| path.display().to_string())
    }

    pub fn write<T: Serialize>(&self, state_dir: &Path, items: &[T]) -> Result<()> {
        files::replace(state_dir, self.0, &record::to_json(&items)?)
    }
}
