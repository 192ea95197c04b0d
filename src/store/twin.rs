//! A value that changes often, in two files that are overwritten in turn.
//!
//! A power cut or a bad page can then spoil only one of them. Replacing a file would write several times as much.

use super::{
    files,
    record::{FORMAT, seal, unseal},
};
use anyhow::{Context, Result};
use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use serde::{Serialize, de::DeserializeOwned};
use std::{
    fs::{self, OpenOptions},
    io::{ErrorKind, Read, Write},
    path::{Path, PathBuf},
};

/// Whole pages, so that the file's length seldom changes.
const PAGE_BYTES: usize = 4096;
/// Of a file of format 1. Only an earlier release writes those, and it knows nothing of the other file.
const EARLIER_RELEASE: u64 = u64::MAX;

pub struct Twin<'a> {
    pub folder: &'a Path,
    pub name: &'static str,
}

enum Found {
    Missing,
    Damaged,
    Sound { generation: u64, json: Vec<u8> },
}

impl Found {
    fn at(path: &Path) -> Self {
        match fs::read(path) {
            Ok(bytes) => Self::decode(&bytes).unwrap_or(Self::Damaged),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Self::Missing,
            Err(_) => Self::Damaged,
        }
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let Some(([FORMAT, length @ ..], rest)) = bytes.split_first_chunk::<5>() else {
            return Some(Self::Sound { generation: EARLIER_RELEASE, json: unseal(bytes).ok()?.to_vec() });
        };
        let payload = unseal(rest.get(..u32::from_be_bytes(*length) as usize)?).ok()?;
        let (generation, packed) = payload.split_first_chunk()?;
        let mut json = Vec::new();
        DeflateDecoder::new(packed).read_to_end(&mut json).ok()?;
        Some(Self::Sound { generation: u64::from_be_bytes(*generation), json })
    }

    fn generation(&self) -> Option<u64> {
        match self {
            Self::Sound { generation, .. } => Some(*generation),
            Self::Missing | Self::Damaged => None,
        }
    }
}

fn encode(generation: u64, value: &impl Serialize) -> Result<Vec<u8>> {
    let mut packer = DeflateEncoder::new(generation.to_be_bytes().to_vec(), Compression::default());
    packer.write_all(&serde_json::to_vec(value)?)?;
    let sealed = seal(&packer.finish()?);
    let mut bytes = [&[FORMAT][..], &u32::try_from(sealed.len())?.to_be_bytes(), &sealed].concat();
    bytes.resize(bytes.len().next_multiple_of(PAGE_BYTES), 0);
    Ok(bytes)
}

impl Twin<'_> {
    fn names(&self) -> [String; 2] {
        [self.name.to_owned(), format!("{}-twin", self.name)]
    }

    fn both(&self) -> [Found; 2] {
        self.names().map(|name| Found::at(&self.folder.join(name)))
    }

    /// The newer of those that are sound.
    pub fn read<T: DeserializeOwned>(&self) -> Option<T> {
        match self.both().into_iter().max_by_key(Found::generation)? {
            Found::Sound { json, .. } => serde_json::from_slice(&json).ok(),
            Found::Missing | Found::Damaged => None,
        }
    }

    pub fn damaged_files(&self) -> Vec<PathBuf> {
        let paths = self.names().map(|name| self.folder.join(name));
        paths.into_iter().filter(|path| matches!(Found::at(path), Found::Damaged)).collect()
    }

    /// Returns once it would survive a power cut.
    pub fn write(&self, value: &impl Serialize) -> Result<()> {
        let ([first, second], [first_name, second_name]) = (self.both().map(|own| own.generation()), self.names());
        if first == Some(EARLIER_RELEASE) {
            let generation = second.unwrap_or(0).saturating_add(1);
            return files::replace(self.folder, &first_name, &encode(generation, value)?);
        }
        let bytes = encode(first.max(second).unwrap_or(0).saturating_add(1), value)?;
        let older = if first <= second { first_name } else { second_name };
        let path = self.folder.join(&older);
        match OpenOptions::new().write(true).open(&path) {
            Ok(mut file) => {
                file.write_all(&bytes).and_then(|()| file.sync_all()).with_context(|| path.display().to_string())
            }
            Err(_) => files::replace(self.folder, &older, &bytes),
        }
    }
}
