//! A list of every record in the database, kept outside it.
//!
//! sled opens a damaged file without complaint, and may then lack records or give older ones. The catalogue shows
//! that, tells a rescue which of the copies in the file is the right one, and says what was lost.

use super::{
    files,
    packing::decode_rows,
    record::{FORMAT, NewerFormat, from_packed, to_packed},
};
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    fs::{self, OpenOptions},
    io::Write,
    path::Path,
};

pub const CATALOGUE_FILE: &str = "catalogue";
static DIGEST: crc::Crc<u64> = crc::Crc::<u64>::new(&crc::CRC_64_XZ);

/// The trees whose records cannot be made again. They are packed by position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Kind {
    History,
    Events,
    Imports,
    Origins,
    Ledger,
}

impl Kind {
    pub const ALL: [Self; 5] = [Self::History, Self::Events, Self::Imports, Self::Origins, Self::Ledger];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    pub kind: Kind,
    pub number: u64,
}

impl Place {
    pub fn of(kind: Kind, key: &[u8]) -> Self {
        Self { kind, number: key.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)) }
    }

    pub fn key(self) -> Vec<u8> {
        let width = if self.kind == Kind::Imports { 4 } else { 8 };
        self.number.to_be_bytes()[8 - width..].to_vec()
    }
}

pub type Digest = [u8; 8];

pub fn digest(record: &[u8]) -> Digest {
    DIGEST.checksum(record).to_be_bytes()
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    pub digest: Digest,
    /// Of history.
    pub rows: usize,
}

impl Listing {
    pub fn of(kind: Kind, record: &[u8]) -> Self {
        let rows = if kind == Kind::History { decode_rows(record).map_or(0, |rows| rows.len()) } else { 0 };
        Self { digest: digest(record), rows }
    }
}

pub type Listings = BTreeMap<Place, Listing>;

/// The file is a row of these, each after its length.
#[derive(Serialize, Deserialize)]
pub enum Step {
    /// Comes first, in this and every later format.
    Format(u8),
    /// The database is about to change.
    Begun,
    /// It has, durably. No listing means that the record was removed.
    Done(Vec<(Place, Option<Listing>)>),
}

impl Step {
    fn framed(&self) -> Result<Vec<u8>> {
        let sealed = to_packed(self)?;
        Ok([&u32::try_from(sealed.len())?.to_be_bytes()[..], &sealed].concat())
    }

    fn first_in(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (length, rest) = bytes.split_first_chunk()?;
        let (sealed, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        Some((from_packed(sealed).ok()?, rest))
    }

    pub fn append(&self, folder: &Path) -> Result<()> {
        let (path, bytes) = (folder.join(CATALOGUE_FILE), self.framed()?);
        let append = || {
            let mut file = OpenOptions::new().append(true).open(&path)?;
            file.write_all(&bytes)?;
            file.sync_all()
        };
        append().with_context(|| path.display().to_string())
    }
}

pub struct Catalogue {
    pub listings: Listings,
    /// False if a change was cut off, or the file is damaged. The database may then rightly differ.
    pub is_settled: bool,
    /// Whether most of the file is out of date.
    pub is_swollen: bool,
}

impl Catalogue {
    /// Nothing if there is none, or its beginning cannot be read.
    pub fn read(folder: &Path) -> Result<Option<Self>, NewerFormat> {
        let bytes = fs::read(folder.join(CATALOGUE_FILE)).unwrap_or_default();
        let (mut listings, mut is_settled, mut changes, mut rest) = (None, false, 0, &bytes[..]);
        while let Some((step, later)) = Step::first_in(rest) {
            (rest, is_settled) = (later, matches!(step, Step::Done(_)));
            match step {
                Step::Format(format) if format > FORMAT => return Err(NewerFormat(format)),
                Step::Format(_) | Step::Begun => {}
                Step::Done(changed) => {
                    changes += changed.len();
                    apply(changed, listings.get_or_insert_default());
                }
            }
        }
        let is_settled = is_settled && rest.is_empty();
        Ok(listings.map(|listings| Self { is_swollen: changes > 2 * listings.len(), listings, is_settled }))
    }

    pub fn write(folder: &Path, listings: &Listings) -> Result<()> {
        let all = Step::Done(listings.iter().map(|(&place, &listing)| (place, Some(listing))).collect());
        files::replace(folder, CATALOGUE_FILE, &[Step::Format(FORMAT).framed()?, all.framed()?].concat())
    }
}

fn apply(changes: Vec<(Place, Option<Listing>)>, listings: &mut Listings) {
    for (place, listing) in changes {
        match listing {
            Some(listing) => listings.insert(place, listing),
            None => listings.remove(&place),
        };
    }
}
