//! From rows' local times to UTC instants.

use super::{
    clock::Clock,
    columns::find_clock,
    local::{Local, civil_s},
    zone,
};
use crate::{
    reading::{
        options::ReadOptions,
        table::{Table, flaws::Flaws},
    },
    series::calendar::{DAY_S, HOUR_S, standard_offset},
};
use anyhow::{Context, Result, bail};
use jiff::tz::{AmbiguousOffset, TimeZone};
use std::{collections::HashSet, num::NonZeroU32};

/// So few rows, this far from all the others, have a mistyped date.
const MOST_STRAY_ROWS: usize = 12;
const STRAY_AFTER_S: i64 = 60 * DAY_S;
/// Hourly rows that are all stamped up to this long after the hour are that hour's.
const LATE_STAMP_S: i64 = HOUR_S / 4;

#[derive(Clone, Copy)]
pub struct RowTime {
    row: u32,
    pub start_s: i64,
    length_s: Option<NonZeroU32>,
}

impl RowTime {
    pub fn row(&self) -> usize {
        self.row as usize
    }

    /// Known where the file gives ranges.
    pub(in crate::reading) fn length_s(&self) -> Option<i64> {
        self.length_s.map(|length_s| length_s.get().into())
    }

    pub(in crate::reading) fn without_its_length(self) -> Self {
        Self { length_s: None, ..self }
    }
}

/// The times of some rows.
pub struct Instants {
    /// Oldest first.
    pub times: Vec<RowTime>,
    /// The rows in an hour that the clocks skip.
    skipped: Vec<usize>,
    clock: Clock,
}

impl Instants {
    /// A row in a skipped hour is left out only if it `is_blank`. Returns the note on those.
    pub fn check_the_skipped(&self, table: &Table, is_blank: impl Fn(usize) -> bool) -> Result<Option<String>> {
        if let Some(&row) = self.skipped.iter().find(|&&row| !is_blank(row)) {
            bail!(
                "{} holds a value, but this zone's clocks skip that time; if the file keeps winter time, give an offset such as --timezone +01:00",
                self.clock.place(table, row)
            );
        }
        let count = self.skipped.len();
        Ok((count > 0).then(|| format!("{count} empty or zero row(s) in an hour that the clocks skip are left out")))
    }
}

pub struct Timeline<'a> {
    table: &'a Table,
    clock: Clock,
    locals: Vec<Option<Local>>,
    zone: TimeZone,
}

/// The instants of all rows, oldest first, refusing any that has none.
pub fn row_times(table: &Table, options: &ReadOptions) -> Result<Vec<RowTime>> {
    let mut flaws = Flaws::default();
    let timeline = Timeline::new(table, find_clock(table, options)?, options, &mut flaws, &mut Vec::new())?;
    flaws.refuse_any()?;
    let instants = timeline.instants(0..table.row_count());
    instants.check_the_skipped(table, |_| false)?;
    Ok(instants.times)
}

impl<'a> Timeline<'a> {
    pub fn new(
        table: &'a Table,
        clock: Clock,
        options: &ReadOptions,
        flaws: &mut Flaws,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let mut locals = clock.locals(table, options, flaws)?;
        zone::take_offsets(table, &mut locals, options)?;
        notes.extend(clock.note());
        let mut zone = TimeZone::UTC;
        let unzoned = locals
            .iter()
            .enumerate()
            .find_map(|(row, local)| Some((row, local.filter(|local| local.offset_s.is_none())?)));
        if let Some((row, local)) = unzoned {
            zone = zone::of_file(table, &clock.columns(), local.length_s.is_some(), options, notes)?.with_context(
                || {
                    format!(
                        "{} has no zone; say which with --timezone, such as --timezone UTC or --timezone Europe/Oslo",
                        clock.place(table, row)
                    )
                },
            )?;
            if clock.keeps_standard_time() || options.year.is_some() {
                zone = TimeZone::fixed(standard_offset(&zone, local.civil.year()));
            }
            notes.extend(settle_late_stamps(&mut locals));
        }
        Ok(Self { table, clock, locals, zone })
    }

    /// For rows in the file's order.
    pub fn instants(&self, rows: impl Iterator<Item = usize>) -> Instants {
        let mut rows: Vec<usize> = rows.filter(|&row| self.locals[row].is_some()).collect();
        let civil = |row: usize| self.locals[row].map(|local| local.civil);
        if 2 * rows.windows(2).filter(|pair| civil(pair[1]) < civil(pair[0])).count() >= rows.len() {
            rows.reverse();
        }
        let (mut times, mut skipped) = (Vec::with_capacity(rows.len()), Vec::new());
        let (mut repeated, mut latest_in_fold, mut has_gone_back) = (HashSet::new(), None, false);
        for (row, local) in rows.into_iter().filter_map(|row| Some((row, self.locals[row]?))) {
            let Local { civil, offset_s, elapsed_s, mut length_s } = local;
            let offset_s = match offset_s.ok_or_else(|| self.zone.to_ambiguous_timestamp(civil).offset()) {
                Ok(offset_s) => offset_s,
                Err(AmbiguousOffset::Unambiguous { offset }) => {
                    (latest_in_fold, has_gone_back) = (None, false);
                    offset.seconds()
                }
                Err(AmbiguousOffset::Fold { before, after }) => {
                    // Irregular times do not repeat, but they do step back.
                    has_gone_back |= latest_in_fold.replace(civil).is_some_and(|latest| civil < latest);
                    (if repeated.insert(civil) && !has_gone_back { before } else { after }).seconds()
                }
                // A count of periods starts from the day's first moment, even where the clocks skip midnight.
                Err(AmbiguousOffset::Gap { before, .. })
                    if matches!(self.clock, Clock::Periods { .. }) && civil.hour() == 0 =>
                {
                    before.seconds()
                }
                Err(AmbiguousOffset::Gap { .. }) => {
                    skipped.push(row);
                    continue;
                }
            };
            let start_s = civil_s(civil) - i64::from(offset_s) + i64::from(elapsed_s);
            // A range across a clock change is not as long as it reads.
            let offset_at =
                |time_s: i64| jiff::Timestamp::from_second(time_s).ok().map(|time| self.zone.to_offset(time));
            length_s.take_if(|length_s| offset_at(start_s) != offset_at(start_s + i64::from(length_s.get())));
            times.push(RowTime { row: row as u32, start_s, length_s });
        }
        times.sort_by_key(|time| time.start_s);
        Instants { times, skipped, clock: self.clock }
    }

    /// `times` are in order.
    pub fn drop_strays(&self, times: &mut Vec<RowTime>, notes: &mut Vec<String>) {
        let most = MOST_STRAY_ROWS.min(times.len() / 20);
        let is_gap = |index: &usize| times[*index].start_s - times[index - 1].start_s > STRAY_AFTER_S;
        let (first, end) = (
            (1..=most).rfind(is_gap).unwrap_or(0),
            (times.len() - most..times.len()).find(is_gap).unwrap_or(times.len()),
        );
        if let Some(stray) = times[..first].iter().chain(&times[end..]).next() {
            let count = first + times.len() - end;
            notes.push(format!(
                "{count} row(s) dated far from all others are left out; the first: {}",
                self.clock.place(self.table, stray.row())
            ));
            times.truncate(end);
            times.drain(..first);
        }
    }
}

fn settle_late_stamps(locals: &mut [Option<Local>]) -> Option<String> {
    let late_s = |local: &Local| civil_s(local.civil).rem_euclid(HOUR_S);
    let first_s = locals.iter().flatten().next().map(late_s).filter(|late_s| (1..=LATE_STAMP_S).contains(late_s))?;
    if !locals.iter().flatten().all(|local| late_s(local) == first_s && local.offset_s.is_none()) {
        return None;
    }
    for local in locals.iter_mut().flatten() {
        local.civil = local.civil.saturating_sub(jiff::SignedDuration::from_secs(first_s));
    }
    Some(format!("each row is stamped {} min past the hour, and is taken as that hour's", first_s / 60))
}
