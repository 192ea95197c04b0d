//! From a table's time column to UTC instants and the length of each row.

use super::{
    DateOrder, ReadOptions, Table, TimeMarks,
    columns::words,
    stamp::{self, Stamp},
};
use crate::text::quoted;
use anyhow::{Context, Result, bail};
use jiff::{
    civil::DateTime,
    tz::{AmbiguousOffset, Offset, TimeZone},
};
use std::collections::HashSet;

pub struct RowTime {
    pub row: usize,
    pub start_s: i64,
    /// Known where the file gives ranges.
    pub(super) length_s: Option<i64>,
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
    let leaps_a_year = |pair: &[(Stamp, Option<Stamp>)]| {
        pair[0].0.order_is_open && pair[0].0.pair == pair[1].0.pair && pair[0].0.year != pair[1].0.year
    };
    if let Some(row) = stamps.windows(2).position(leaps_a_year) {
        bail!(
            "{} is a whole year from the row above; if the year comes first, write it with four digits",
            place(row + 1)
        );
    }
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
    let fixed = |offset: &str| {
        stamp::parse_offset(offset).and_then(|seconds| Offset::from_seconds(seconds).ok()).map(TimeZone::fixed)
    };
    let heading = &table.headings[columns.date];
    let labels = words(&format!("{heading} {}", table.cell(0, columns.date)));
    let is_labelled = |name: &str| labels.iter().any(|word| word == name);
    if is_labelled("utc") || is_labelled("gmt") {
        let upper = heading.to_uppercase().replace(' ', "");
        let offset = upper.rsplit(['C', 'T']).next().unwrap_or("").trim_end_matches([')', ']']);
        if let Some(zone) =
            if heading.contains(|c: char| c.is_ascii_digit()) { fixed(offset) } else { Some(TimeZone::UTC) }
        {
            notes.extend(
                options
                    .timezone
                    .is_some()
                    .then(|| format!("{} names its own zone, so --timezone does not apply", quoted(heading))),
            );
            return Ok(Some(zone));
        }
    }
    if let Some(name) = &options.timezone {
        let zone = fixed(name.trim_start_matches("UTC")).or_else(|| TimeZone::get(name).ok());
        return zone
            .map(Some)
            .with_context(|| format!("--timezone {} is not a zone such as UTC, Europe/Oslo or +01:00", quoted(name)));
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

/// Whether the times are those at which the rows end, by the flag or failing that by their heading.
pub fn marks_ends(table: &Table, options: &ReadOptions) -> Result<bool> {
    let columns = TimeColumns::find(table)?;
    let says_end = |column: usize| {
        words(&table.headings[column]).iter().any(|word| ["end", "ending", "to", "bis"].contains(&word.as_str()))
    };
    let is_range = stamp::parse_range(table.cell(0, columns.date)).is_some_and(|range| range.1.is_some());
    let by_heading = !is_range && (says_end(columns.date) || columns.time_of_day.is_some_and(says_end));
    Ok(options.time_marks.map_or(by_heading, |marks| marks == TimeMarks::End))
}
