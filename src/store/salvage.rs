//! Finds sealed records in the database's files without sled. Each carries its checksum, so it needs no index.

use super::{
    Entry, Event, Row,
    catalogue::{Digest, Listings, Place, digest},
    files::files_in,
    history::record_key,
    packing::{decode_entries, decode_rows, encode_entries, encode_rows},
    record::{RECORD_VERSION, from_json, unseal},
};
use std::{
    collections::{BTreeMap, HashMap},
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::Path,
};

/// sled's segment. No record crosses from one into the next.
const SEGMENT_BYTES: usize = 512 << 10;
const PAGE_BYTES: usize = 4096;
/// A seal and one byte.
const SHORTEST_RECORD_BYTES: usize = 6;

#[derive(Default)]
pub struct Salvage {
    /// Those that the catalogue lists, once they are found.
    listed: HashMap<Digest, Option<Vec<u8>>>,
    /// Of the other copies of each block, the fullest.
    pub blocks: BTreeMap<[u8; 8], Block>,
    pub ledger: BTreeMap<[u8; 8], Vec<u8>>,
    /// With their places among those found.
    events: HashMap<Event, usize>,
}

pub struct Block {
    measured_rows: usize,
    rows: usize,
    pub record: Vec<u8>,
}

/// sled writes a value after its length, in one to three bytes. These are the lengths that `before` may end with.
fn lengths_ending(before: &[u8]) -> impl Iterator<Item = usize> + use<> {
    let in_one = match *before {
        [.., only @ 0..=240] => Some(usize::from(only)),
        _ => None,
    };
    let in_two = match *before {
        [.., high @ 241..=248, low] => Some(240 + 256 * usize::from(high - 241) + usize::from(low)),
        _ => None,
    };
    let in_three = match *before {
        [.., 249, high, low] => Some(2288 + 256 * usize::from(high) + usize::from(low)),
        _ => None,
    };
    [in_three, in_two, in_one].into_iter().flatten().filter(|&length| length >= SHORTEST_RECORD_BYTES)
}

fn record_at(bytes: &[u8], at: usize) -> Option<&[u8]> {
    if bytes[at] != RECORD_VERSION {
        return None;
    }
    lengths_ending(&bytes[..at]).filter_map(|length| bytes.get(at..at + length)).find(|record| unseal(record).is_ok())
}

/// The block that all of these times lie in.
fn one_block(mut times_s: impl Iterator<Item = i64>) -> Option<[u8; 8]> {
    let key = record_key(times_s.next()?);
    times_s.all(|time_s| record_key(time_s) == key).then_some(key)
}

impl Salvage {
    pub fn of(folder: &Path, listings: &Listings) -> io::Result<Self> {
        let listed = listings.values().map(|listing| (listing.digest, None)).collect();
        let mut salvage = Self { listed, ..Self::default() };
        match File::open(folder.join("db")) {
            Ok(file) => salvage.search_the_log(&file)?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(error),
        }
        for blob in files_in(&folder.join("blobs")) {
            salvage.search(&fs::read(blob).unwrap_or_default());
        }
        Ok(salvage)
    }

    fn search_the_log(&mut self, file: &File) -> io::Result<()> {
        let mut segment = vec![0; SEGMENT_BYTES];
        for offset in (0..file.metadata()?.len()).step_by(SEGMENT_BYTES) {
            segment.fill(0);
            // Page by page, so that one which the card cannot read costs no more than itself.
            for (page, bytes) in (0..).zip(segment.chunks_mut(PAGE_BYTES)) {
                let _ = file.read_exact_at(bytes, offset + page * PAGE_BYTES as u64);
            }
            self.search(&segment);
        }
        Ok(())
    }

    fn search(&mut self, bytes: &[u8]) {
        let mut at = 0;
        while at < bytes.len() {
            let record = record_at(bytes, at);
            record.into_iter().for_each(|record| self.take(record));
            at += record.map_or(1, <[u8]>::len);
        }
    }

    fn take(&mut self, record: &[u8]) {
        if let Some(found) = self.listed.get_mut(&digest(record)) {
            found.get_or_insert_with(|| record.to_vec());
        } else if let Ok(event) = from_json::<Event>(record) {
            let place = self.events.len();
            self.events.entry(event).or_insert(place);
        } else if self.take_as_history(record).is_none() {
            self.take_as_ledger(record);
        }
    }

    /// Packed records carry no type, so one counts as what packs to the same bytes.
    fn take_as_history(&mut self, record: &[u8]) -> Option<()> {
        let rows: Vec<Row> =
            decode_rows(record).ok().filter(|rows| encode_rows(rows).is_ok_and(|own| own == record))?;
        let key = one_block(rows.iter().map(|row| row.start_s))?;
        let measured_rows = rows.iter().filter(|row| row.operation.is_some()).count();
        if self.blocks.get(&key).is_none_or(|old| (old.measured_rows, old.rows) <= (measured_rows, rows.len())) {
            self.blocks.insert(key, Block { measured_rows, rows: rows.len(), record: record.to_vec() });
        }
        Some(())
    }

    fn take_as_ledger(&mut self, record: &[u8]) -> Option<()> {
        let entries: Vec<Entry> =
            decode_entries(record).ok().filter(|own| encode_entries(own).is_ok_and(|own| own == record))?;
        let longest = self.ledger.entry(one_block(entries.iter().map(|entry| entry.start_s))?).or_default();
        if record.len() > longest.len() {
            *longest = record.to_vec();
        }
        Some(())
    }

    pub fn measured_blocks(&self) -> impl Iterator<Item = &[u8; 8]> {
        self.blocks.iter().filter(|(_, block)| block.measured_rows > 0).map(|(key, _)| key)
    }

    pub fn has_all_that_is_listed(&self) -> bool {
        self.listed.values().all(Option::is_some)
    }

    /// Those that were found.
    pub fn listed<'a>(&'a self, listings: &'a Listings) -> impl Iterator<Item = (Place, &'a [u8])> {
        listings.iter().filter_map(|(&place, listing)| Some((place, self.listed.get(&listing.digest)?.as_deref()?)))
    }

    /// Those that are not listed, oldest first.
    pub fn other_events(&self) -> Vec<Event> {
        let mut events: Vec<(&Event, &usize)> = self.events.iter().collect();
        events.sort_by_key(|&(event, &place)| (event.time_s, place));
        events.into_iter().map(|(event, _)| event.clone()).collect()
    }
}
