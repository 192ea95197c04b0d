//! How a record of history or of the ledger is laid out.
//!
//! The rows come first, as the first release wrote them. If any has one of the later fields, those follow.

use super::{
    Entry, Operation, Row,
    record::{seal, unseal},
};
use crate::control::appraisal::{Setbacks, Spent};
use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// Packed by position, as is [`Later`], so neither can change within format 1.
#[derive(Serialize, Deserialize)]
struct First {
    start_s: i64,
    length_s: u32,
    load_kw: f32,
    solar_kw: f32,
    wind_kw: f32,
    grid_price_per_kwh: Option<f32>,
    operation: Option<Operation>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Later {
    grid_available: Option<f32>,
    flexible_load_kw: Option<f32>,
}

fn split(row: &Row) -> (First, Later) {
    let Row {
        start_s,
        length_s,
        load_kw,
        solar_kw,
        wind_kw,
        grid_price_per_kwh,
        operation,
        grid_available,
        flexible_load_kw,
    } = *row;
    (
        First { start_s, length_s, load_kw, solar_kw, wind_kw, grid_price_per_kwh, operation },
        Later { grid_available, flexible_load_kw },
    )
}

fn joined((first, later): (First, Later)) -> Row {
    let First { start_s, length_s, load_kw, solar_kw, wind_kw, grid_price_per_kwh, operation } = first;
    let Later { grid_available, flexible_load_kw } = later;
    Row {
        start_s,
        length_s,
        load_kw,
        solar_kw,
        wind_kw,
        grid_price_per_kwh,
        operation,
        grid_available,
        flexible_load_kw,
    }
}

fn encode<A: Serialize, B: Serialize + Default + PartialEq>(items: impl Iterator<Item = (A, B)>) -> Result<Vec<u8>> {
    let (first, later): (Vec<A>, Vec<B>) = items.unzip();
    let mut bytes = postcard::to_stdvec(&first)?;
    if later.iter().any(|fields| *fields != B::default()) {
        bytes.extend(postcard::to_stdvec(&later)?);
    }
    Ok(seal(&bytes))
}

fn decode<A: DeserializeOwned, B: DeserializeOwned + Default + Clone>(
    bytes: &[u8],
) -> Result<impl Iterator<Item = (A, B)>> {
    let (first, rest): (Vec<A>, &[u8]) = postcard::take_from_bytes(unseal(bytes)?)?;
    let later: Vec<B> = if rest.is_empty() { vec![B::default(); first.len()] } else { postcard::from_bytes(rest)? };
    ensure!(later.len() == first.len(), "a record's two parts differ in length");
    Ok(first.into_iter().zip(later))
}

pub(super) fn encode_rows(rows: &[Row]) -> Result<Vec<u8>> {
    encode(rows.iter().map(split))
}

pub(super) fn decode_rows(bytes: &[u8]) -> Result<Vec<Row>> {
    let rows: Vec<Row> = decode(bytes)?.map(joined).collect();
    ensure!(rows.iter().all(Row::is_sound), "a row is out of range");
    Ok(rows)
}

/// Packed by position, as are [`Spent`] and [`Setbacks`], so none of them can change.
#[derive(Serialize, Deserialize)]
struct FirstEntry {
    start_s: i64,
    spent: Spent,
    was_in_shadow: bool,
}

pub(super) fn encode_entries(entries: &[Entry]) -> Result<Vec<u8>> {
    let split =
        |&Entry { start_s, spent, was_in_shadow, setbacks }| (FirstEntry { start_s, spent, was_in_shadow }, setbacks);
    encode(entries.iter().map(split))
}

pub(super) fn decode_entries(bytes: &[u8]) -> Result<Vec<Entry>> {
    let joined = |(FirstEntry { start_s, spent, was_in_shadow }, setbacks): (FirstEntry, Setbacks)| Entry {
        start_s,
        spent,
        was_in_shadow,
        setbacks,
    };
    Ok(decode(bytes)?.map(joined).collect())
}
