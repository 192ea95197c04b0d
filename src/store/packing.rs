//! How a record of history is laid out.
//!
//! The rows come first, as the first release wrote them. If any has one of the later fields, those follow.

use super::{
    Operation, Row,
    record::{seal, unseal},
};
use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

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

pub(super) fn encode_rows(rows: &[Row]) -> Result<Vec<u8>> {
    let (first, later): (Vec<First>, Vec<Later>) = rows.iter().map(split).unzip();
    let mut bytes = postcard::to_stdvec(&first)?;
    if later.iter().any(|fields| *fields != Later::default()) {
        bytes.extend(postcard::to_stdvec(&later)?);
    }
    Ok(seal(&bytes))
}

pub(super) fn decode_rows(bytes: &[u8]) -> Result<Vec<Row>> {
    let (first, rest): (Vec<First>, &[u8]) = postcard::take_from_bytes(unseal(bytes)?)?;
    let later: Vec<Later> =
        if rest.is_empty() { vec![Later::default(); first.len()] } else { postcard::from_bytes(rest)? };
    ensure!(later.len() == first.len(), "a record's two parts differ in length");
    let rows: Vec<Row> = first.into_iter().zip(later).map(joined).collect();
    ensure!(rows.iter().all(Row::is_sound), "a row is out of range");
    Ok(rows)
}
