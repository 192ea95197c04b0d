//! The site's history, a few hours to a record.

use super::{
    Damage, Store,
    catalogue::Kind,
    database::let_the_cache_notice,
    packing::{decode_rows, encode_rows},
};
use crate::{
    control::supervisor::Closed,
    plant::{Battery, Plant},
    series::{
        Sample,
        calendar::{HOUR_S, floor_to},
        resampled,
    },
};
use anyhow::Result;
use serde::{Deserialize, Serialize};

/// Keeps a record at a few KB, where sled is safe, and their number low, where it is lean.
pub const RECORD_S: i64 = 6 * HOUR_S;
/// Twelve years. Counting records rather than dates means that a wrong clock can purge nothing.
pub const MOST_RECORDS: usize = 12 * 1461;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Row {
    pub start_s: i64,
    pub length_s: u32,
    pub load_kw: f32,
    pub solar_kw: f32,
    pub wind_kw: f32,
    pub grid_price_per_kwh: Option<f32>,
    /// Present in rows that islet measured, absent in imported ones.
    pub operation: Option<Operation>,
    /// The share of the time in which the grid was there.
    #[serde(default)]
    pub grid_available: Option<f32>,
    /// What the flexible loads took, in a row that islet measured on a site that has any.
    #[serde(default)]
    pub flexible_load_kw: Option<f32>,
}

/// Mean powers, and the levels at the end. It is packed by position, so its fields cannot change within format 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Operation {
    pub diesel_kw: f32,
    pub electrolyzer_kw: f32,
    pub fuel_cell_kw: f32,
    pub grid_kw: f32,
    pub battery_kwh: f32,
    pub tank_kg: f32,
}

impl Row {
    pub fn imported(sample: &Sample, length_s: i64) -> Self {
        let [load_kw, solar_kw, wind_kw] = sample.powers_kw().map(|kw| kw as f32);
        let grid_price_per_kwh = sample.grid_price_per_kwh.map(|price| price as f32);
        Self {
            start_s: sample.start_s,
            length_s: length_s as u32,
            load_kw,
            solar_kw,
            wind_kw,
            grid_price_per_kwh,
            operation: None,
            grid_available: sample.grid_available.map(|share| share as f32),
            flexible_load_kw: None,
        }
    }

    pub fn measured(closed: &Closed, length_s: i64) -> Self {
        let (kw, levels) = (closed.delivered_kw, closed.levels);
        let values = [kw.diesel, kw.electrolyzer, kw.fuel_cell, closed.grid_kw, levels.battery_kwh, levels.tank_kg];
        Self {
            operation: Some(Operation::from(values.map(|value| value as f32))),
            flexible_load_kw: closed.has_flexible_loads.then_some(kw.flexible_load as f32),
            ..Self::imported(&closed.sample, length_s)
        }
    }

    pub fn sample(&self) -> Sample {
        let [load_kw, solar_kw, wind_kw] = [self.load_kw, self.solar_kw, self.wind_kw].map(f64::from);
        let grid_price_per_kwh = self.grid_price_per_kwh.map(f64::from);
        Sample {
            start_s: self.start_s,
            load_kw,
            solar_kw,
            wind_kw,
            grid_price_per_kwh,
            grid_available: self.grid_available.map(f64::from),
            is_curtailed: false,
        }
    }

    pub fn end_s(&self) -> i64 {
        self.start_s.saturating_add(self.length_s.into())
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.start_s < other.end_s() && other.start_s < self.end_s()
    }

    /// Whether the battery took all that it could, and nothing says how much more there was.
    fn was_curtailed_unseen(&self, before: &Self, battery: &Battery) -> bool {
        /// Chargers taper near the top, so a battery that is this full already holds the renewables back.
        const FULL_SHARE: f64 = 0.95;
        /// Renewables that reported what they could have given show a surplus beyond what the battery took.
        const UNBALANCED_SHARE: f64 = 0.1;
        let (Some(now), Some(then)) = (self.operation, before.operation) else { return false };
        let (renewable_kw, hours) = (f64::from(self.solar_kw + self.wind_kw), f64::from(self.length_s) / 3600.0);
        let surplus_kw = renewable_kw
            + f64::from(now.diesel_kw + now.fuel_cell_kw + now.grid_kw - now.electrolyzer_kw - self.load_kw)
            - self.flexible_load_kw.map_or(0.0, f64::from);
        let charge_kw = -battery.output_kw(f64::from(then.battery_kwh - now.battery_kwh), hours);
        let is_full = f64::from(now.battery_kwh) - battery.min_kwh() >= FULL_SHARE * battery.usable_kwh();
        let is_saturated = surplus_kw >= FULL_SHARE * battery.max_charge_kw;
        // A level in whole percent blurs the charge by this much.
        let doubt_kw = UNBALANCED_SHARE * renewable_kw + 0.01 * battery.capacity_kwh / hours;
        let is_hidden = (-UNBALANCED_SHARE * renewable_kw..charge_kw.max(0.0) + doubt_kw).contains(&surplus_kw);
        before.end_s() == self.start_s && (is_full || is_saturated) && is_hidden
    }

    /// Whether it could have come from a real site.
    pub fn is_sound(&self) -> bool {
        let powers_are_sound = [self.load_kw, self.solar_kw, self.wind_kw].iter().all(|kw| (0.0..1e15).contains(kw));
        let rest = self
            .operation
            .iter()
            .flat_map(Operation::values)
            .chain(self.grid_price_per_kwh)
            .chain(self.flexible_load_kw);
        powers_are_sound
            && rest.into_iter().all(f32::is_finite)
            && self.grid_available.is_none_or(|share| (0.0..=1.0).contains(&share))
            && (60..=14_400).contains(&self.length_s)
            && (0..7_300_000_000).contains(&self.start_s)
    }
}

impl Operation {
    pub fn values(&self) -> [f32; 6] {
        [self.diesel_kw, self.electrolyzer_kw, self.fuel_cell_kw, self.grid_kw, self.battery_kwh, self.tank_kg]
    }
}

impl From<[f32; 6]> for Operation {
    fn from([diesel_kw, electrolyzer_kw, fuel_cell_kw, grid_kw, battery_kwh, tank_kg]: [f32; 6]) -> Self {
        Self { diesel_kw, electrolyzer_kw, fuel_cell_kw, grid_kw, battery_kwh, tank_kg }
    }
}

/// Rows in order of time, as samples at the site's present interval.
pub fn samples(rows: &[Row], plant: &Plant) -> Vec<Sample> {
    each_sample(rows.iter().copied(), plant).collect()
}

fn each_sample(rows: impl Iterator<Item = Row> + Clone, plant: &Plant) -> impl Iterator<Item = Sample> + Clone {
    let (mut before, mut covered_s) = (None, i64::MIN);
    let stretches = rows.map(move |row| {
        let start_s = row.start_s.max(covered_s);
        let is_curtailed = before.replace(row).is_some_and(|before| row.was_curtailed_unseen(&before, &plant.battery));
        covered_s = covered_s.max(row.end_s());
        (Sample { start_s, is_curtailed, ..row.sample() }, row.end_s() - start_s)
    });
    resampled(stretches, plant.interval_s()).map(|sample| plant.priced(sample))
}

/// Years of rows in order of time, in a third of the memory.
#[derive(Default)]
pub struct PackedRows(Vec<Vec<u8>>);

impl PackedRows {
    pub fn push(&mut self, rows: &[Row]) {
        /// Few enough to unpack at a time.
        const ROWS_IN_A_PART: usize = 500;
        self.0.extend(rows.chunks(ROWS_IN_A_PART).filter_map(|rows| encode_rows(rows).ok()));
    }

    pub fn samples<'a>(&'a self, plant: &'a Plant) -> impl Iterator<Item = Sample> + Clone {
        each_sample(self.0.iter().flat_map(|part| decode_rows(part).unwrap_or_default()), plant)
    }
}

/// What a new row does to imported rows of the same time. Measured rows are never replaced.
#[derive(Clone, Copy, PartialEq)]
pub enum Merge {
    Replace,
    KeepExisting,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Merged {
    pub added: usize,
    pub replaced: usize,
    pub unchanged: usize,
    /// Left out because the stored row wins.
    pub kept: usize,
    /// Older than the twelve years that the store holds.
    pub expired: usize,
    /// Left out because neither they nor the store have a load for their time.
    pub without_load: usize,
}

impl std::ops::AddAssign for Merged {
    fn add_assign(&mut self, other: Self) {
        self.added += other.added;
        self.replaced += other.replaced;
        self.unchanged += other.unchanged;
        self.kept += other.kept;
        self.expired += other.expired;
        self.without_load += other.without_load;
    }
}

pub(super) fn record_key(time_s: i64) -> [u8; 8] {
    (floor_to(time_s.max(0), RECORD_S) as u64).to_be_bytes()
}

impl Store {
    pub(super) fn record(&self, key: &[u8]) -> Result<Vec<Row>> {
        let Some(bytes) = self.history.get(key)? else { return Ok(Vec::new()) };
        decode_rows(&bytes)
    }

    /// `rows` are in order of time. The caller syncs.
    pub fn merge(&self, rows: &[Row], merge: Merge) -> Result<Merged> {
        let mut result = Merged::default();
        for new_rows in rows.chunk_by(|a, b| record_key(a.start_s) == record_key(b.start_s)) {
            let key = record_key(new_rows[0].start_s);
            let (mut record, changes) = (self.record(&key)?, result.added + result.replaced);
            for new in new_rows.iter().filter(|row| row.is_sound()) {
                let overlaps = |old: &Row| old.overlaps(new);
                if record.contains(new) {
                    result.unchanged += 1;
                } else if record
                    .iter()
                    .any(|old| overlaps(old) && (old.operation.is_some() || merge == Merge::KeepExisting))
                {
                    result.kept += 1;
                } else {
                    *(if record.iter().any(overlaps) { &mut result.replaced } else { &mut result.added }) += 1;
                    record.retain(|old| !overlaps(old));
                    record.insert(record.partition_point(|old| old.start_s < new.start_s), *new);
                }
            }
            if result.added + result.replaced > changes {
                self.put(Kind::History, &key, &encode_rows(&record)?)?;
            }
        }
        Ok(result)
    }

    /// Merges rows from outside, durably, and marks the plan as outdated if they change anything.
    pub fn import(&self, rows: &[Row], merge: Merge) -> Result<Merged> {
        let records = rows.chunk_by(|a, b| record_key(a.start_s) == record_key(b.start_s));
        let held: usize = records.rev().skip(MOST_RECORDS).map(<[Row]>::len).sum();
        let mut merged = self.merge(&rows[held..], merge)?;
        if merged.added + merged.replaced > 0 {
            merged.expired = self.prune()?;
            self.mark_plan_outdated()?;
            self.sync()?;
            self.note_what_is_restored()?;
        }
        Ok(Merged { expired: merged.expired + held, ..merged })
    }

    fn note_what_is_restored(&self) -> Result<()> {
        let Some(mut damage) = Damage::on_record(&self.state_dir) else { return Ok(()) };
        damage
            .short_blocks
            .retain(|&start_s, had| self.record(&record_key(start_s)).map_or(0, |rows| rows.len()) < *had);
        damage.replace_the_record(&self.state_dir)
    }

    /// The start of the newest record.
    pub fn newest_s(&self) -> Result<Option<i64>> {
        Ok(self.history.last()?.and_then(|(key, _)| Some(i64::from_be_bytes(key.as_ref().try_into().ok()?))))
    }

    /// Drops the oldest records past the limit, and returns how many rows went.
    pub fn prune(&self) -> Result<usize> {
        let oldest = self.history.first()?.map(|(key, _)| key);
        let limit_s = self.newest_s()?.unwrap_or(0) - MOST_RECORDS as i64 * RECORD_S;
        if oldest.is_none_or(|oldest| oldest.as_ref() > &record_key(limit_s)[..]) {
            return Ok(0);
        }
        let keys: Vec<sled::IVec> = self.history.iter().keys().collect::<Result<_, _>>()?;
        keys.iter().try_for_each(|key| let_the_cache_notice(&self.history, key))?;
        let mut dropped = 0;
        for key in &keys[..keys.len().saturating_sub(MOST_RECORDS)] {
            dropped += self.record(key)?.len();
            self.delete(Kind::Origins, key)?;
            self.delete(Kind::History, key)?;
        }
        Ok(dropped)
    }

    /// Rows that begin at or after `from_s`, in order. It stops at the first record that takes it past `most`.
    pub fn rows(&self, from_s: i64, most: usize) -> Result<Vec<Row>> {
        self.rows_until(from_s, |rows| rows.len() >= most)
    }

    pub fn rows_within(&self, times_s: &std::ops::Range<i64>) -> Result<Vec<Row>> {
        let mut rows =
            self.rows_until(times_s.start, |rows| rows.last().is_some_and(|row| row.start_s >= times_s.end))?;
        rows.retain(|row| row.start_s < times_s.end);
        Ok(rows)
    }

    fn rows_until(&self, from_s: i64, are_enough: impl Fn(&[Row]) -> bool) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for entry in self.history.range(record_key(from_s)..) {
            let (key, bytes) = entry?;
            rows.extend(decode_rows(&bytes)?.into_iter().filter(|row| row.start_s >= from_s));
            let_the_cache_notice(&self.history, &key)?;
            if are_enough(&rows) {
                break;
            }
        }
        Ok(rows)
    }
}
