//! From a table's time column to UTC instants and the length of each row.

use super::{
    DateOrder, ReadOptions, Table,
    columns::words,
    stamp::{self, Stamp},
};
use crate::{series::calendar::HOUR_S, text::quoted};
use anyhow::{Context, Result, bail};
use jiff::{
    civil::DateTime,
    tz::{AmbiguousOffset, Offset, TimeZone},
};
use std::collections::{BTreeMap, HashSet};

const LONGEST_STEP_S: i64 = 4 * HOUR_S;
/// So many equal steps in a row are a change of step length, not missing rows.
const STEPS_THAT_SET_A_PACE: usize = 8;

pub struct RowTime {
    pub row: usize,
    pub start_s: i64,
    /// Known where the file gives ranges.
    length_s: Option<i64>,
}

/// The instants of all rows, oldest first. Empty rows at times that a clock change skips are left out.
pub fn row_times(table: &Table, options: &ReadOptions, notes: &mut Vec<String>) -> Result<Vec<RowTime>> {
    let columns = TimeColumns::find(table)?;
    let place = |row: usize| format!("line {}: {}", table.line(row), quoted(&columns.text(table, row)));
    let mut stamps = Vec::with_capacity(table.row_count());
    for row in 0..table.row_count() {
        stamps.push(
            stamp::parse_range(&columns.text(table, row))
                .with_context(|| format!("{} is not a date and time", place(row)))?,
        );
    }
    let order = date_order(stamps.iter().map(|range| &range.0), options.date_order).map_err(|row| {
        anyhow::anyhow!("{} may have the day or the month first; say --date-order day-first or month-first", place(row))
    })?;
    let mut civil = Vec::with_capacity(stamps.len());
    for (row, (start, end)) in stamps.iter().enumerate() {
        let from = start.civil(order).filter(|time| (1970..2200).contains(&time.year()));
        let from = from.with_context(|| format!("{} is not a date from 1970 to 2199", place(row)))?;
        let length_s = end.and_then(|end| end.civil(order)).map(|to| civil_s(to) - civil_s(from));
        civil.push((row, from, length_s.filter(|&length_s| length_s > 0)));
    }
    if civil.windows(2).filter(|pair| pair[1].1 < pair[0].1).count() * 2 > civil.len() - 1 {
        civil.reverse();
    }
    let zone = match stamps.iter().position(|range| range.0.offset_s.is_none()) {
        Some(row) => local_zone(table, &columns, stamps[row].1.is_some(), options, notes)?.with_context(|| {
            format!(
                "{} has no zone; say which with --timezone, such as --timezone UTC or --timezone Europe/Oslo",
                place(row)
            )
        })?,
        None => TimeZone::UTC,
    };

    let (mut times, mut repeated) = (Vec::with_capacity(civil.len()), HashSet::new());
    for (row, local, mut length_s) in civil {
        let offset_s = match stamps[row].0.offset_s.ok_or_else(|| zone.to_ambiguous_timestamp(local).offset()) {
            Ok(offset_s) => offset_s,
            Err(AmbiguousOffset::Unambiguous { offset }) => offset.seconds(),
            Err(AmbiguousOffset::Fold { before, after }) => {
                (if repeated.insert(local) { before } else { after }).seconds()
            }
            Err(AmbiguousOffset::Gap { .. }) if columns.row_is_empty(table, row) => continue,
            Err(AmbiguousOffset::Gap { .. }) => bail!(
                "{} does not exist in this zone, whose clocks skip it; if the file keeps winter time, give an offset such as --timezone +01:00",
                place(row)
            ),
        };
        let start_s = civil_s(local) - i64::from(offset_s);
        // A range across a clock change is not as long as it reads.
        let offset_at = |time_s: i64| jiff::Timestamp::from_second(time_s).ok().map(|time| zone.to_offset(time));
        length_s.take_if(|length_s| {
            offset_at(start_s) != offset_at(start_s + *length_s)
                || stamps[row].1.is_some_and(|end| end.offset_s != stamps[row].0.offset_s)
        });
        times.push(RowTime { row, start_s, length_s });
    }
    times.sort_by_key(|time| time.start_s);
    Ok(times)
}

fn civil_s(time: DateTime) -> i64 {
    Offset::UTC.to_timestamp(time).map_or(0, |timestamp| timestamp.as_second())
}

/// The order that the dates prove, or the first row that it would matter to.
fn date_order<'a>(stamps: impl Iterator<Item = &'a Stamp>, given: Option<DateOrder>) -> Result<DateOrder, usize> {
    let mut undecided = None;
    for (row, stamp) in stamps.enumerate().filter(|(_, stamp)| stamp.order_is_open && given.is_none()) {
        match stamp.pair {
            (13.., _) => return Ok(DateOrder::DayFirst),
            (_, 13..) => return Ok(DateOrder::MonthFirst),
            (first, second) if first != second => undecided = undecided.or(Some(row)),
            _ => {}
        }
    }
    undecided.map_or(Ok(given.unwrap_or(DateOrder::DayFirst)), Err)
}

fn local_zone(
    table: &Table,
    columns: &TimeColumns,
    has_ranges: bool,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Option<TimeZone>> {
    if let Some(name) = &options.timezone {
        let fixed =
            stamp::parse_offset(name.trim_start_matches("UTC")).and_then(|seconds| Offset::from_seconds(seconds).ok());
        let zone = fixed.map(TimeZone::fixed).or_else(|| TimeZone::get(name).ok());
        return zone
            .map(Some)
            .with_context(|| format!("--timezone {} is not a zone such as UTC, Europe/Oslo or +01:00", quoted(name)));
    }
    let heading = &table.headings[columns.date];
    let labels = words(&format!("{heading} {}", table.cell(0, columns.date)));
    let is_labelled = |name: &str| labels.iter().any(|word| word == name);
    if (is_labelled("utc") || is_labelled("gmt")) && !heading.contains(|c: char| c.is_ascii_digit()) {
        return Ok(Some(TimeZone::UTC));
    }
    if is_labelled("cet") && has_ranges {
        notes.push(
            "CET is taken to include summer time, as ENTSO-E uses it; if it does not, say --timezone +01:00".into(),
        );
        return Ok(Some(TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3")?));
    }
    Ok(None)
}

struct TimeColumns {
    date: usize,
    /// Where the time of day stands apart from the date.
    time_of_day: Option<usize>,
}

impl TimeColumns {
    fn find(table: &Table) -> Result<Self> {
        let width = table.headings.len();
        let stamp_in =
            |column: usize| (0..table.row_count().min(3)).find_map(|row| stamp::parse_range(table.cell(row, column)));
        let has_word = |column: usize, any_of: &[&str]| {
            words(&table.headings[column]).iter().any(|word| any_of.contains(&word.as_str()))
        };
        let is_named = |column: usize| {
            has_word(column, &["time", "timestamp", "date", "datetime", "datum", "epoch", "start", "mtu"])
        };
        let is_spelt = |column: usize| table.cell(0, column).contains([':', '/']);
        let candidates = (0..width)
            .filter(|&column| stamp_in(column).is_some() && (column == 0 || is_named(column) || is_spelt(column)));
        let date = candidates
            .min_by_key(|&column| (has_word(column, &["end", "to", "bis"]), !is_named(column) && !is_spelt(column)))
            .with_context(|| {
                format!("line {}: no column holds a date and time, such as 2024-01-31T12:00:00Z", table.line(0))
            })?;
        let is_time_of_day = |&column: &usize| {
            let cell = table.cell(0, column);
            column != date && cell.contains(':') && stamp::looks_like_time(&format!("2000-01-01 {cell}"))
        };
        let lacks_time = stamp_in(date).is_some_and(|range| range.0.second_of_day.is_none());
        Ok(Self { date, time_of_day: (0..width).find(is_time_of_day).filter(|_| lacks_time) })
    }

    fn text<'a>(&self, table: &'a Table, row: usize) -> std::borrow::Cow<'a, str> {
        let date = table.cell(row, self.date);
        self.time_of_day.map_or(date.into(), |column| format!("{date} {}", table.cell(row, column)).into())
    }

    fn row_is_empty(&self, table: &Table, row: usize) -> bool {
        let cells = (0..table.headings.len()).map(|column| table.cell(row, column));
        cells
            .filter(|cell| !cell.contains(':'))
            .all(|cell| !cell.starts_with(|c: char| c.is_ascii_digit()) || cell == table.cell(row, self.date))
    }
}

/// The file's usual step, and how long each row lasts.
pub fn row_lengths(times: &[RowTime]) -> Result<(i64, Vec<i64>)> {
    let mut starts: Vec<i64> = times.iter().map(|time| time.start_s).collect();
    starts.dedup();
    let steps: Vec<i64> = starts.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let mut counts: BTreeMap<i64, usize> = BTreeMap::new();
    let stated = times.iter().filter_map(|time| time.length_s);
    steps.iter().copied().chain(stated).for_each(|step_s| *counts.entry(step_s).or_default() += 1);
    let usual = counts.into_iter().rev().max_by_key(|&(_, count)| count);
    let (usual_s, _) = usual.context("one row does not show the step length; at least two are needed")?;
    if usual_s > LONGEST_STEP_S {
        bail!("rows are {} hours apart; the limit is {} hours", usual_s / HOUR_S, LONGEST_STEP_S / HOUR_S);
    }
    let mut lengths_s = Vec::with_capacity(starts.len());
    let mut pace_s = usual_s;
    for run in steps.chunk_by(|a, b| a == b) {
        if run.len() >= STEPS_THAT_SET_A_PACE && run[0] <= LONGEST_STEP_S {
            pace_s = run[0];
        }
        lengths_s.extend(run.iter().map(|&step_s| if 2 * step_s < 3 * pace_s { step_s } else { pace_s }));
    }
    lengths_s.push(pace_s);
    let length_of = |time: &RowTime| {
        let stated = time.length_s.filter(|&length_s| length_s <= LONGEST_STEP_S);
        stated.unwrap_or_else(|| lengths_s[starts.partition_point(|&start_s| start_s < time.start_s)])
    };
    Ok((usual_s, times.iter().map(length_of).collect()))
}
