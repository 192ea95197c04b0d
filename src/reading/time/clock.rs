//! The local date and time that a table's columns give each row.

use super::{
    local::{Local, after_midnight, at, civil_s},
    one_day,
};
use crate::{
    reading::{
        cells::{
            names::{has_word, words},
            stamp::{self, Stamp},
        },
        options::{DateOrder, ReadOptions, TimeMarks},
        table::{Table, flaws::Flaws},
    },
    series::calendar::{DAY_S, HOUR_S, HOURS_PER_YEAR},
    text::quoted,
};
use anyhow::{Context, Result, bail};
use jiff::civil::{Date, Time};
use std::{collections::HashMap, num::NonZeroU32};

pub(super) const END_WORDS: [&str; 6] = ["end", "ending", "to", "bis", "until", "till"];
pub(super) const MOST_PARTS_OF_AN_HOUR: u16 = 12;
const PERIODS_A_DAY: [i64; 5] = [24, 48, 96, 144, 288];

#[derive(Clone, Copy)]
pub enum Clock {
    /// With the time of day apart from the date, if it is.
    Stamps {
        date: usize,
        time_of_day: Option<usize>,
        am_or_pm: Option<usize>,
    },
    /// A date, and the number of a period within it.
    Periods {
        date: usize,
        period: usize,
        /// Where periods are hours, the number of a part of each.
        part: Option<usize>,
    },
    Parts {
        year: Option<usize>,
        month: usize,
        day: usize,
        hour: usize,
        minute: Option<usize>,
    },
    /// Times of day alone, on a date that the file's name or title gives.
    OneDay {
        time_of_day: usize,
        day: Date,
    },
    /// Dates such as `01/31 13:00`.
    Yearless {
        date: usize,
        year: i16,
    },
    /// The rows fill one year evenly.
    Count {
        year: i16,
    },
}

impl Clock {
    pub fn columns(&self) -> Vec<usize> {
        match *self {
            Self::Stamps { date, time_of_day, am_or_pm } => {
                [date].into_iter().chain(time_of_day).chain(am_or_pm).collect()
            }
            Self::Periods { date, period, part } => [date, period].into_iter().chain(part).collect(),
            Self::Parts { year, month, day, hour, minute } => {
                [month, day, hour].into_iter().chain(year).chain(minute).collect()
            }
            Self::Yearless { date, .. } => vec![date],
            Self::OneDay { time_of_day, .. } => vec![time_of_day],
            Self::Count { .. } => Vec::new(),
        }
    }

    /// A typical year has no summer time.
    pub fn keeps_standard_time(&self) -> bool {
        matches!(self, Self::Parts { year: None, .. } | Self::Yearless { .. } | Self::Count { .. })
    }

    /// Whether the times are those at which the rows end, by the flag or failing that by their heading.
    pub fn marks_ends(&self, table: &Table, options: &ReadOptions) -> bool {
        let by_heading = match *self {
            Self::Stamps { date, .. } => {
                let is_range = stamp::parse_range(table.cell(0, date)).is_some_and(|range| range.1.is_some());
                !is_range && self.columns().iter().any(|&column| has_word(&table.headings[column], &END_WORDS))
            }
            Self::Yearless { date, .. } => table.cell(table.row_count() - 1, date).contains(" 24:00"),
            Self::OneDay { time_of_day, .. } => {
                one_day::marks_ends(table, time_of_day) || has_word(&table.headings[time_of_day], &END_WORDS)
            }
            Self::Periods { .. } | Self::Count { .. } => return false,
            Self::Parts { .. } => false,
        };
        options.time_marks.map_or(by_heading, |marks| marks == TimeMarks::End)
    }

    pub fn with_time_of_day(self, column: usize) -> Self {
        match self {
            Self::Stamps { date, am_or_pm, .. } => Self::Stamps { date, time_of_day: Some(column), am_or_pm },
            other => other,
        }
    }

    pub fn note(&self) -> Option<String> {
        let Self::OneDay { day, .. } = self else { return None };
        Some(format!("the rows give no date, so it is taken as {day} from the file's name or title"))
    }

    pub fn place(&self, table: &Table, row: usize) -> String {
        let cells: Vec<&str> = self.columns().into_iter().map(|column| table.cell(row, column)).collect();
        format!("line {}: {}", table.line(row), quoted(&cells.join(" ")))
    }

    /// By row; nothing for one that has a flaw.
    pub fn locals(&self, table: &Table, options: &ReadOptions, flaws: &mut Flaws) -> Result<Vec<Option<Local>>> {
        let mut locals = match *self {
            Self::Count { year } => return counted(table, year),
            Self::Parts { .. } => self.by_parts(table, options.year),
            Self::Periods { period, part, .. } => by_periods(table, period, part, self.by_stamps(table, options)?)?,
            Self::OneDay { time_of_day, day } => one_day::locals(table, time_of_day, day)?,
            Self::Stamps { time_of_day: Some(_), .. } => with_closing_midnights(self.by_stamps(table, options)?),
            Self::Stamps { .. } | Self::Yearless { .. } => self.by_stamps(table, options)?,
        };
        for (row, local) in locals.iter_mut().enumerate() {
            local.take_if(|local| !(1970..2200).contains(&local.civil.year()));
            if local.is_none() {
                flaws.add(|| format!("{} is not a date and time from 1970 to 2199", self.place(table, row)));
            }
        }
        if let Some(year) = options.year.filter(|_| !self.keeps_standard_time()) {
            move_to_year(&mut locals, year)?;
        }
        Ok(locals)
    }

    fn stamps(&self, table: &Table, row: usize) -> Option<(Stamp, Option<Stamp>)> {
        match *self {
            Self::Stamps { date, time_of_day: None, am_or_pm: Some(half) } => {
                stamp::parse_range(&format!("{} {}", table.cell(row, date), table.cell(row, half)))
            }
            Self::Stamps { date, time_of_day: Some(time), am_or_pm } => {
                let day = table.cell(row, date).trim_end_matches(" 00:00:00").trim_end_matches(" 00:00");
                let (time, half) = (table.cell(row, time), am_or_pm.map_or("", |half| table.cell(row, half)));
                // A spreadsheet drops the zeros of 0015.
                let width = if time.parse::<u16>().is_ok() { 4 } else { 0 };
                stamp::parse_range(&format!("{day} {time:0>width$}{half}"))
            }
            Self::Yearless { date, year } => stamp::parse_range(&stamp::with_year(table.cell(row, date), year)?),
            _ => stamp::parse_range(table.cell(row, *self.columns().first()?)),
        }
    }

    fn by_stamps(&self, table: &Table, options: &ReadOptions) -> Result<Vec<Option<Local>>> {
        let stamps: Vec<_> = (0..table.row_count()).map(|row| self.stamps(table, row)).collect();
        let starts = || stamps.iter().enumerate().filter_map(|(row, range)| Some((row, range.as_ref()?.0)));
        let given = options.date_order.or_else(|| order_in_heading(&table.headings[self.columns()[0]]));
        let order = given.map_or_else(|| proven_order(starts()), Ok).map_err(|row| {
            anyhow::anyhow!(
                "{} may have the day or the month first; say --date-order day-first or month-first",
                self.place(table, row)
            )
        })?;
        let leaps_a_year = |((_, a), (_, b)): &((usize, Stamp), (usize, Stamp))| {
            a.order_is_open && a.pair == b.pair && a.year != b.year
        };
        let (leaps, days) = (
            starts().zip(starts().skip(1)).filter(leaps_a_year),
            starts().zip(starts().skip(1)).filter(|((_, a), (_, b))| a.pair != b.pair),
        );
        if let Some((_, (row, _))) = leaps.clone().next().filter(|_| leaps.count() > days.count()) {
            bail!(
                "{} is a whole year from the row above; if the year comes first, write it with four digits",
                self.place(table, row)
            );
        }
        let local = |range: Option<(Stamp, Option<Stamp>)>| {
            let (start, end) = range?;
            let civil = start.civil(order)?;
            let end = end.filter(|end| end.offset_s == start.offset_s).and_then(|end| end.civil(order));
            let length_s = end.and_then(|to| NonZeroU32::new(u32::try_from(civil_s(to) - civil_s(civil)).ok()?));
            Some(Local { offset_s: start.offset_s, length_s, ..at(civil) })
        };
        // This reuses the stamps' memory.
        let mut locals: Vec<_> = stamps.into_iter().map(local).collect();
        locals.shrink_to_fit();
        Ok(locals)
    }

    fn by_parts(&self, table: &Table, given_year: Option<i16>) -> Vec<Option<Local>> {
        let Self::Parts { year, month, day, hour, minute } = *self else { return Vec::new() };
        let number = |row: usize, column: usize| table.cell(row, column).trim_end_matches(".0").parse::<i16>().ok();
        let hours = || (0..table.row_count()).filter_map(|row| number(row, hour));
        let first_hour = i16::from(hours().any(|hour| hour == 24) && hours().all(|hour| hour != 0));
        let local = |row: usize| {
            let year = year.map_or(given_year, |column| number(row, column))?;
            let date =
                Date::new(year, number(row, month)?.try_into().ok()?, number(row, day)?.try_into().ok()?).ok()?;
            let minutes =
                minute.map_or(Some(0), |column| number(row, column)).filter(|minutes| (0..=60).contains(minutes))?;
            let hours = number(row, hour)?.checked_sub(first_hour).filter(|hours| (0..24).contains(hours))?;
            after_midnight(date, HOUR_S * i64::from(hours) + 60 * i64::from(minutes % 60)).map(at)
        };
        (0..table.row_count()).map(local).collect()
    }
}

/// A 00:00 that is the last row of its date, after that date's evening, is the midnight that ends it.
fn with_closing_midnights(mut locals: Vec<Option<Local>>) -> Vec<Option<Local>> {
    const EVENING_HOUR: i8 = 20;
    for row in 1..locals.len() {
        let (Some(before), Some(own)) = (locals[row - 1], locals[row]) else { continue };
        let date = own.civil.date();
        let is_last = locals.get(row + 1).copied().flatten().is_none_or(|next| next.civil.date() != date);
        let follows_the_evening = before.civil.date() == date && before.civil.hour() >= EVENING_HOUR;
        if own.civil.time() == Time::midnight() && follows_the_evening && is_last {
            locals[row] = after_midnight(date, DAY_S).map(|civil| Local { civil, ..own });
        }
    }
    locals
}

/// As in `DD.MM.YYYY hh:mm`.
fn order_in_heading(heading: &str) -> Option<DateOrder> {
    let words = words(heading);
    let [day, month] = ["dd", "mm"].map(|part| words.iter().position(|word| word == part));
    Some(if day? < month? { DateOrder::DayFirst } else { DateOrder::MonthFirst })
}

/// The order that most dates prove, or the first row that it would matter to.
fn proven_order(stamps: impl Iterator<Item = (usize, Stamp)>) -> Result<DateOrder, usize> {
    let (mut day_first_votes, mut undecided) = (0i64, None);
    for (row, stamp) in stamps.filter(|(_, stamp)| stamp.order_is_open) {
        day_first_votes += i64::from(stamp.pair.0 > 12) - i64::from(stamp.pair.1 > 12);
        undecided = undecided.or((stamp.pair.0 != stamp.pair.1).then_some(row));
    }
    match day_first_votes {
        1.. => Ok(DateOrder::DayFirst),
        0 => undecided.map_or(Ok(DateOrder::DayFirst), Err),
        _ => Ok(DateOrder::MonthFirst),
    }
}

/// The step, and whether the rows include a leap day.
pub(super) fn step_of_a_year(rows: usize) -> Option<(i64, bool)> {
    let per_hour = |hours: usize| [1, 2, 4, 6, 12, 60].into_iter().find(|per_hour| per_hour * hours == rows);
    let step = |hours: usize| Some((HOUR_S / per_hour(hours)? as i64, hours > HOURS_PER_YEAR));
    step(HOURS_PER_YEAR).or(step(HOURS_PER_YEAR + 24))
}

/// A leap day that the rows have and the year lacks is left out, and one that they lack is a gap.
fn counted(table: &Table, year: i16) -> Result<Vec<Option<Local>>> {
    let (step_s, has_leap_day) = step_of_a_year(table.row_count()).context("the rows do not fill a year")?;
    let new_year = Date::new(if has_leap_day { 2000 } else { 2001 }, 1, 1)?;
    let local = |row: usize| after_midnight(new_year, step_s * row as i64)?.with().year(year).build().ok().map(at);
    Ok((0..table.row_count()).map(local).collect())
}

/// A typical year is put together from months of several years.
fn move_to_year(locals: &mut [Option<Local>], year: i16) -> Result<()> {
    let mut years = HashMap::new();
    for local in locals {
        let Some(old) = *local else { continue };
        if *years.entry((old.civil.month(), old.civil.day(), old.civil.time())).or_insert(old.civil.year())
            != old.civil.year()
        {
            bail!("the rows cover more than one year, so --year cannot apply; leave it out");
        }
        *local = old.civil.with().year(year).build().ok().map(|civil| Local { civil, ..old });
    }
    Ok(())
}

/// A day with the usual number of periods goes by the clock. Any other has a clock change, and counts on from midnight.
fn by_periods(
    table: &Table,
    column: usize,
    part: Option<usize>,
    dates: Vec<Option<Local>>,
) -> Result<Vec<Option<Local>>> {
    let read = |row: usize, column: usize| table.cell(row, column).parse::<u16>().ok().map(i64::from);
    let first = (0..table.row_count()).filter_map(|row| read(row, column)).min().unwrap_or(1).min(1);
    let part_in = |row: usize| {
        part.map_or(Some(1), |part| read(row, part)).filter(|part| (1..=MOST_PARTS_OF_AN_HOUR.into()).contains(part))
    };
    let parts = (0..table.row_count()).filter_map(part_in).max().unwrap_or(1);
    let number = |row: usize| Some(first + (read(row, column)? - first) * parts + part_in(row)? - 1);
    let mut counts: HashMap<Date, i64> = HashMap::new();
    for (row, date) in dates.iter().enumerate() {
        let Some((date, number)) = date.zip(number(row)) else { continue };
        let count = counts.entry(date.civil.date()).or_default();
        *count = (*count).max(number + 1 - first);
    }
    let mut all: Vec<i64> = counts.values().copied().collect();
    all.sort_unstable();
    let usual =
        all.get(all.len() / 2).and_then(|&count| PERIODS_A_DAY.into_iter().find(|usual| count <= usual + usual / 24));
    let usual = usual
        .with_context(|| format!("column {} does not count the periods of a day", quoted(&table.headings[column])))?;
    let local = |(row, date): (usize, Option<Local>)| {
        let (midnight, since_s) = (date?, (number(row)? - first) * DAY_S / usual);
        match counts[&midnight.civil.date()] {
            _ if since_s >= DAY_S + HOUR_S => None,
            count if count == usual => {
                Some(Local { civil: after_midnight(midnight.civil.date(), since_s)?, ..midnight })
            }
            _ => Some(Local { elapsed_s: since_s as i32, ..midnight }),
        }
    };
    Ok(dates.into_iter().enumerate().map(local).collect())
}
