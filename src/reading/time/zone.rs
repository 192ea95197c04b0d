//! The zone of times that carry no offset.

use super::local::Local;
use crate::{
    reading::{
        cells::{
            names::{has_word, words},
            stamp,
        },
        options::ReadOptions,
        table::{Table, remarks},
    },
    series::calendar::standard_offset,
    text::quoted,
};
use anyhow::{Context, Result, bail};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

fn fixed(offset: &str) -> Option<TimeZone> {
    stamp::parse_offset(offset).and_then(|seconds| Offset::from_seconds(seconds).ok()).map(TimeZone::fixed)
}

pub fn given(options: &ReadOptions) -> Result<Option<TimeZone>> {
    let Some(name) = &options.timezone else { return Ok(None) };
    let zone = fixed(name.trim_start_matches("UTC")).or_else(|| TimeZone::get(name).ok());
    zone.map(Some)
        .with_context(|| format!("--timezone {} is not a zone such as UTC, Europe/Oslo or +01:00", quoted(name)))
}

/// As in `Time (UTC+1)` or `Africa/Nairobi (+03:00)`.
fn named_in(text: &str) -> Option<TimeZone> {
    let mut tokens = text.split([' ', '(', ')', '[', ']', '"', ',']).filter(|token| token.contains('/'));
    if let Some(zone) = tokens.find_map(|token| TimeZone::get(token).ok()) {
        return Some(zone);
    }
    if !has_word(text, &["utc", "gmt"]) {
        return None;
    }
    let upper = text.to_uppercase().replace(' ', "");
    let after = upper.rsplit_once("UTC").or(upper.rsplit_once("GMT"))?.1;
    let offset = after.split([')', ']', '"']).next()?;
    if offset.starts_with(['+', '-']) { fixed(offset) } else { Some(TimeZone::UTC) }
}

/// By the flag, or else the site's.
pub fn presumed(options: &ReadOptions) -> Result<Option<TimeZone>> {
    Ok(given(options)?.or_else(|| TimeZone::get(options.site_timezone.as_ref()?).ok()))
}

fn own_column(table: &Table, options: &ReadOptions) -> Option<usize> {
    let is_one = |&column: &usize| {
        let name = words(&table.headings[column]).concat();
        // A bare `Zone` may as well be a market's.
        ["timezone", "tz", "zeitzone"].contains(&name.as_str())
            || name.starts_with("utcoffset")
            || name == "zone" && looks_like_a_zone(table.cell(0, column))
    };
    (0..table.headings.len()).find(is_one).filter(|_| !options.ignore_zone_column)
}

fn is_an_abbreviation(cell: &str) -> bool {
    (3..=4).contains(&cell.len()) && cell.bytes().all(|byte| byte.is_ascii_uppercase())
}

fn looks_like_a_zone(cell: &str) -> bool {
    named_in(cell).is_some() || is_an_abbreviation(cell) && cell.ends_with('T') && !["EAST", "WEST"].contains(&cell)
}

/// As in `UTC+01:00`, or a bare number of hours or minutes.
fn offset_s(cell: &str) -> Option<i32> {
    let offset = match cell.strip_prefix("UTC").or(cell.strip_prefix("GMT")) {
        Some("" | "Z") => return Some(0),
        offset => offset.unwrap_or(cell).trim(),
    };
    let hours = offset.parse::<f64>().ok().map(|number| if number.abs() > 14.0 { number / 60.0 } else { number });
    let bare_s =
        hours.filter(|hours| hours.abs() <= 14.0 && (4.0 * hours).fract() == 0.0).map(|hours| (3600.0 * hours) as i32);
    stamp::parse_offset(offset).or(bare_s)
}

/// Such as CET or CEST for Berlin.
fn is_called(zone: &TimeZone, abbreviation: &str, year: i16) -> bool {
    let in_month = |month: i8| zone.to_timestamp(jiff::civil::date(year, month, 15).at(12, 0, 0, 0)).ok();
    [1, 7]
        .into_iter()
        .filter_map(in_month)
        .any(|time| zone.to_offset_info(time).abbreviation().eq_ignore_ascii_case(abbreviation))
}

/// Gives each row the offset that a column of zones states for it.
pub fn take_offsets(table: &Table, locals: &mut [Option<Local>], options: &ReadOptions) -> Result<()> {
    let Some(column) = own_column(table, options) else { return Ok(()) };
    let zone = presumed(options)?;
    for (row, local) in locals.iter_mut().enumerate().filter_map(|(row, local)| Some((row, local.as_mut()?))) {
        let stated = table.cell(row, column);
        if local.offset_s.is_some() {
            continue;
        }
        local.offset_s = offset_s(stated);

        if local.offset_s.is_none()
            && is_an_abbreviation(stated)
            && !zone.as_ref().is_some_and(|zone| is_called(zone, stated, local.civil.year()))
        {
            bail!(
                "line {}: column {} says {}; say which zone that is with --timezone, such as Europe/Oslo, or say --ignore-zone-column",
                table.line(row),
                quoted(&table.headings[column]),
                quoted(stated)
            );
        }
        if zone.as_ref().is_some_and(|zone| claims_winter_in_summer(zone, local)) {
            bail!(
                "line {}: column {} says {}, but the site's clocks were on summer time. Some loggers, such as Solarman's, \
                 write that all year while their times follow the clocks: then say --ignore-zone-column. \
                 If the times keep winter time, say --timezone {}",
                table.line(row),
                quoted(&table.headings[column]),
                quoted(stated),
                stated.replace(' ', "")
            );
        }
    }
    Ok(())
}

fn claims_winter_in_summer(zone: &TimeZone, local: &Local) -> bool {
    let AmbiguousOffset::Unambiguous { offset } = zone.to_ambiguous_timestamp(local.civil).offset() else {
        return false;
    };
    local.offset_s != Some(offset.seconds())
        && local.offset_s == Some(standard_offset(zone, local.civil.year()).seconds())
}

/// What the file itself says of the times in these columns.
pub fn stated(table: &Table, columns: &[usize], options: &ReadOptions) -> Option<TimeZone> {
    let column = columns.first().copied();
    let (heading, label) = (column.map_or("", |column| &table.headings[column]), label(table, column));
    let by_cell =
        || has_word(&label, &["utc", "gmt"]).then_some(TimeZone::UTC).filter(|_| !has_word(heading, &["utc", "gmt"]));
    let mut remarks = remarks::about(table, heading)
        .chain(remarks::titled(table, &["time zone", "timezone", "zeitzone", "times", "timestamps"]))
        .chain(own_column(table, options).map(|column| table.cell(0, column)));
    columns
        .iter()
        .find_map(|&column| named_in(&table.headings[column]))
        .or_else(by_cell)
        .or_else(|| remarks.find_map(named_in))
}

fn label(table: &Table, column: Option<usize>) -> String {
    column.map_or(String::new(), |column| format!("{} {}", table.headings[column], table.cell(0, column)))
}

/// The file's own word wins over the flag, and the flag over the site's zone.
pub fn of_file(
    table: &Table,
    columns: &[usize],
    has_ranges: bool,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Option<TimeZone>> {
    let flagged = given(options)?;
    if let Some(zone) = stated(table, columns, options) {
        notes.extend(
            flagged
                .filter(|flagged| *flagged != zone)
                .map(|_| "the file names its own zone, so --timezone does not apply".to_owned()),
        );
        return Ok(Some(zone));
    }
    if flagged.is_none() && has_word(&label(table, columns.first().copied()), &["cet"]) && has_ranges {
        notes.push(
            "CET is taken to include summer time, as ENTSO-E uses it; if it does not, say --timezone +01:00".into(),
        );
        return Ok(Some(TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3")?));
    }
    if let Some(name) = options.site_timezone.as_ref().filter(|_| flagged.is_none()) {
        notes.push(format!("times are taken as the site's, in {name}; if they are not, say --timezone"));
    }
    presumed(options)
}
