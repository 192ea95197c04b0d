//! Imports: which one each stored value came from, so that it can be taken out again.

use super::{
    Damage, Merge, Merged, Row, Store,
    catalogue::{Kind, Place},
    history::record_key,
    origins::{Origins, Quantities},
    packing::encode_rows,
    record::{from_json, from_packed, to_json, to_packed},
};
use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;

const MOST_SOURCE_CHARS: usize = 300;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Import {
    pub time_s: i64,
    /// The names of its files.
    pub source: String,
    pub quantities: Quantities,
}

/// An import, and what the store still has of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredImport {
    pub number: u32,
    pub import: Import,
    pub rows: usize,
    pub from_s: i64,
    pub until_s: i64,
}

/// Imported rows that begin within a time, of one import or of any.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Removal {
    pub import: Option<u32>,
    pub from_s: i64,
    pub until_s: i64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Removed {
    pub rows: usize,
    /// Rows that stay, with another import's load, and lose only this one's quantities.
    pub cleared: usize,
    /// Rows that stay whole, because another import gave the same.
    pub shared: usize,
    pub measured: usize,
}

/// What a command asks of the store, through the daemon or directly.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Errand {
    /// Answered by its number.
    BeginImport(Import),
    /// Answered by [`Merged`].
    ImportRows { number: u32, rows: Vec<Row>, is_last: bool },
    /// Answered by [`StoredImport`]s.
    ListImports,
    /// Answered by [`Removed`].
    Remove(Removal),
    /// Answered by the [`Damage`] that is on record, if any.
    ShowDamage,
    /// Likewise, and takes it off the record.
    AcknowledgeDamage,
    /// Answered by some [`super::Record`]s.
    RecordsAfter(Option<Place>),
}

impl Errand {
    pub fn check(&self) -> Result<()> {
        let Self::ImportRows { rows, .. } = self else { return Ok(()) };
        let is_sound = rows.is_sorted_by_key(|row| row.start_s) && rows.iter().all(Row::is_sound);
        ensure!(is_sound, "the rows are out of order or out of range");
        Ok(())
    }

    /// Whether the history is whole again after it, and may have changed.
    pub fn ends_a_change(&self) -> bool {
        matches!(self, Self::ImportRows { is_last: true, .. } | Self::Remove(_))
    }
}

impl Store {
    pub fn run(&self, errand: &Errand) -> Result<Value> {
        Ok(match errand {
            Errand::BeginImport(import) => self.begin_import(import)?.into(),
            Errand::ImportRows { number, rows, .. } => serde_json::to_value(self.import_rows(*number, rows)?)?,
            Errand::ListImports => serde_json::to_value(self.stored_imports()?)?,
            Errand::Remove(removal) => serde_json::to_value(self.remove(removal)?)?,
            Errand::ShowDamage => serde_json::to_value(Damage::on_record(&self.state_dir))?,
            Errand::RecordsAfter(last) => serde_json::to_value(self.records_after(*last)?)?,
            Errand::AcknowledgeDamage => serde_json::to_value(Damage::acknowledge(&self.state_dir)?)?,
        })
    }

    fn begin_import(&self, import: &Import) -> Result<u32> {
        let last = self.imports.last()?.and_then(|(key, _)| Some(u32::from_be_bytes(key.as_ref().try_into().ok()?)));
        let number = last.unwrap_or(0).checked_add(1).context("there are too many imports")?;
        let source = import.source.chars().take(MOST_SOURCE_CHARS).collect();
        self.put(Kind::Imports, &number.to_be_bytes(), &to_json(&Import { source, ..*import })?)?;
        self.sync()?;
        Ok(number)
    }

    fn import_numbered(&self, number: u32) -> Result<Option<Import>> {
        Ok(self.imports.get(number.to_be_bytes())?.and_then(|bytes| from_json(&bytes).ok()))
    }

    fn origins_in(&self, key: &[u8]) -> Result<Origins> {
        Ok(self.origins.get(key)?.and_then(|bytes| from_packed(&bytes).ok()).unwrap_or_default())
    }

    fn save_origins(&self, key: &[u8], origins: &Origins) -> Result<()> {
        if origins.is_empty() {
            self.delete(Kind::Origins, key)
        } else {
            self.put(Kind::Origins, key, &to_packed(origins)?)
        }
    }

    /// Quantities that the import lacks stay as they are stored. Without the load, it adds no row of its own.
    fn import_rows(&self, number: u32, rows: &[Row]) -> Result<Merged> {
        let quantities = self.import_numbered(number)?.map_or([true; 4], |import| import.quantities);
        let (mut whole_rows, mut without_load) = (Vec::with_capacity(rows.len()), 0);
        for new_rows in rows.chunk_by(|a, b| record_key(a.start_s) == record_key(b.start_s)) {
            let key = record_key(new_rows[0].start_s);
            let (stored, old_origins) = (self.record(&key)?, self.origins_in(&key)?);
            let mut origins = old_origins.clone();
            for new in new_rows {
                let under: Vec<&Row> = stored.iter().filter(|old| old.overlaps(new)).collect();
                if under.is_empty() && !quantities[0] {
                    without_load += 1;
                    continue;
                }
                let whole = completed(new, quantities, &under);
                if new.operation.is_none() && under.iter().all(|old| old.operation.is_none()) {
                    origins.record(&old_origins, under.first().copied(), &whole, number, quantities);
                }
                whole_rows.push(whole);
            }
            self.save_origins(&key, &origins)?;
        }
        let merged = self.import(&whole_rows, Merge::Replace)?;
        self.sync()?;
        Ok(Merged { without_load, ..merged })
    }

    fn stored_imports(&self) -> Result<Vec<StoredImport>> {
        let mut held: BTreeMap<u32, Vec<(i64, i64)>> = BTreeMap::new();
        for key in self.origins.iter().keys() {
            let key = key?;
            let origins = self.origins_in(&key)?;
            for row in self.record(&key)?.iter().filter(|row| row.operation.is_none()) {
                for number in origins.imports_of(row) {
                    held.entry(number).or_default().push((row.start_s, row.end_s()));
                }
            }
        }
        let mut stored = Vec::new();
        for (number, times) in held {
            let (rows, from_s, until_s) = (times.len(), times[0].0, times[times.len() - 1].1);
            stored.extend(self.import_numbered(number)?.map(|import| StoredImport {
                number,
                import,
                rows,
                from_s,
                until_s,
            }));
        }
        Ok(stored)
    }

    /// Measured rows always stay.
    fn remove(&self, removal: &Removal) -> Result<Removed> {
        let mut removed = Removed::default();
        let keys = self.history.range(record_key(removal.from_s)..).keys().collect::<Result<Vec<_>, _>>()?;
        for key in keys.iter().take_while(|key| key.as_ref() <= &record_key(removal.until_s)[..]) {
            let (before, mut origins, mut after) = (self.record(key)?, self.origins_in(key)?, Vec::new());
            let old_origins = origins.clone();
            for row in before.iter().copied() {
                if !(removal.from_s..removal.until_s).contains(&row.start_s) {
                    after.push(row);
                } else if row.operation.is_some() {
                    removed.measured += usize::from(removal.import.is_none());
                    after.push(row);
                } else {
                    match removal.import.map_or(Some([true; 4]), |number| origins.withdraw(&row, number)) {
                        Some([true, ..]) => removed.rows += 1,
                        Some([false, false, false, false]) => {
                            removed.shared += 1;
                            after.push(row);
                        }
                        Some(goes) => {
                            removed.cleared += 1;
                            after.push(completed(&row, goes.map(|goes| !goes), &[]));
                        }
                        None => after.push(row),
                    }
                }
            }
            origins.keep_those_of(&after);
            if after != before || origins != old_origins {
                if after.is_empty() {
                    self.delete(Kind::History, key)?
                } else {
                    self.put(Kind::History, key, &encode_rows(&after)?)?
                };
                self.save_origins(key, &origins)?;
            }
        }
        if removed.rows + removed.cleared > 0 {
            self.mark_plan_outdated()?;
        }
        self.sync()?;
        Ok(removed)
    }
}

/// The row with each quantity that it does not `hold` taken from the stored rows `under` it, or else as none.
fn completed(row: &Row, holds: Quantities, under: &[&Row]) -> Row {
    let mean = |kw: fn(&Row) -> f32| under.iter().fold(0.0, |sum, old| sum + kw(old)) / under.len().max(1) as f32;
    let own_or_stored = |place: usize, kw: fn(&Row) -> f32| if holds[place] { kw(row) } else { mean(kw) };
    let stored_price = || under.iter().find_map(|old| old.grid_price_per_kwh);
    Row {
        load_kw: own_or_stored(0, |row| row.load_kw),
        solar_kw: own_or_stored(1, |row| row.solar_kw),
        wind_kw: own_or_stored(2, |row| row.wind_kw),
        grid_price_per_kwh: if holds[3] { row.grid_price_per_kwh } else { stored_price() },
        grid_available: row.grid_available.or_else(|| under.iter().find_map(|old| old.grid_available)),
        ..*row
    }
}
