//! Which columns give the time.

use super::{
    clock::{Clock, END_WORDS, MOST_PARTS_OF_AN_HOUR, step_of_a_year},
    one_day, rivals,
};
use crate::{
    reading::{
        cells::{
            names::{find_named, has_word, words},
            stamp,
        },
        options::ReadOptions,
        table::Table,
    },
    text::quoted,
};
use anyhow::{Context, Result, bail};

const TIME_WORDS: [&str; 9] = ["time", "timestamp", "date", "datetime", "datum", "epoch", "start", "mtu", "zeit"];
const PERIOD_WORDS: [&str; 12] =
    ["period", "periodo", "hour", "hr", "he", "interval", "slot", "sp", "ora", "hora", "stunde", "quarter"];

#[derive(Clone, Copy)]
struct Column<'a> {
    table: &'a Table,
    index: usize,
}

fn all(table: &Table) -> impl Iterator<Item = Column<'_>> + Clone {
    (0..table.headings.len()).map(move |index| Column { table, index })
}

impl<'a> Column<'a> {
    fn heading(self) -> &'a str {
        &self.table.headings[self.index]
    }

    fn first_cells(self) -> impl Iterator<Item = &'a str> {
        (0..self.table.row_count().min(3)).map(move |row| self.table.cell(row, self.index))
    }

    fn is_spelt(self) -> bool {
        self.first_cells().any(stamp::is_spelt_time)
    }

    fn is_plainly_a_time(self) -> bool {
        has_word(self.heading(), &TIME_WORDS) || self.is_spelt()
    }

    fn holds_dates(self) -> bool {
        let leads = self.index == 0 && self.table.headings.len() > 1;
        self.first_cells().any(stamp::looks_like_time) && (leads || self.is_plainly_a_time())
    }

    /// As in `Seconds from the year 2001`. Such a count may be of UTC or of local time.
    fn counts_from_its_own_year(self) -> bool {
        let is_other_year =
            |word: &String| word.parse::<u16>().is_ok_and(|year| year != 1970 && (1600..2100).contains(&year));
        !self.is_spelt()
            && has_word(self.heading(), &["seconds", "sec", "s", "ms", "epoch"])
            && words(self.heading()).iter().any(is_other_year)
    }

    fn is_constant(self) -> bool {
        self.table.sample(self.index).all(|cell| cell == self.table.cell(0, self.index))
    }

    fn marks_ends(self) -> bool {
        has_word(self.heading(), &END_WORDS) || has_word(self.heading(), &["stop"])
    }

    fn holds_dates_alone(self) -> bool {
        let has_no_time =
            |cell: &str| stamp::parse_range(cell).is_none_or(|range| range.0.second_of_day.unwrap_or(0) == 0);
        self.table.sample(self.index).all(has_no_time)
    }

    fn holds_times_of_day(self) -> bool {
        self.first_cells().any(|cell| stamp::second_of_day(cell).is_some())
    }

    /// And not a duration, or the moment of a peak.
    fn gives_the_clock_time(self) -> bool {
        self.holds_times_of_day() && has_word(self.heading(), &["utc", "gmt", "local", "server", "device", "logger"])
    }

    fn holds_hhmm(self) -> bool {
        let mut numbers = self.table.sample(self.index).map(|cell| cell.parse::<u16>().ok());
        has_word(self.heading(), &["time", "hhmm"])
            && numbers.clone().all(|number| number.is_some_and(|number| number <= 2400 && number % 100 < 60))
            && numbers.any(|number| number >= Some(100))
    }

    fn holds_am_or_pm(self) -> bool {
        self.first_cells().all(|cell| ["am", "pm"].iter().any(|half| cell.eq_ignore_ascii_case(half)))
    }

    fn counts_periods(self) -> bool {
        has_word(self.heading(), &PERIOD_WORDS)
            && self.first_cells().all(|cell| cell.parse::<u16>().is_ok())
            && !self.is_constant()
    }

    /// The parts of an hour count on while the hour stays.
    fn counts_parts_of(self, period: Self) -> bool {
        let table = self.table;
        table.row_count() > 1
            && table.cell(0, period.index) == table.cell(1, period.index)
            && self.first_cells().take(2).eq(["1", "2"])
            && table
                .sample(self.index)
                .all(|cell| cell.parse::<u16>().is_ok_and(|number| number <= MOST_PARTS_OF_AN_HOUR))
    }

    /// The clock that this column of dates makes with the columns that complete it.
    fn clock(self) -> Clock {
        let (date, others) = (self.index, all(self.table).filter(|other| other.index != self.index));
        let am_or_pm = others.clone().find(|other| other.holds_am_or_pm()).map(|other| other.index);
        if !self.holds_dates_alone() {
            return Clock::Stamps { date, time_of_day: None, am_or_pm };
        }
        let times = others.clone().filter(|other| other.holds_times_of_day() || other.holds_hhmm());
        let time_of_day = times
            .min_by_key(|time| (time.marks_ends() != self.marks_ends(), time.index != date + 1))
            .map(|time| time.index);
        let mut counters = others.filter(|other| other.counts_periods());
        match counters.next() {
            Some(period) if time_of_day.is_none() => {
                let part = counters.find(|part| part.counts_parts_of(period)).map(|part| part.index);
                Clock::Periods { date, period: period.index, part }
            }
            _ => Clock::Stamps { date, time_of_day, am_or_pm },
        }
    }
}

pub fn find_clock(table: &Table, options: &ReadOptions) -> Result<Clock> {
    if let Some(name) = &options.time {
        return flagged(table, name, options);
    }
    let needs_year = || format!("line {}: the rows give no year; say which with --year", table.line(0));
    if let Some(clock) = with_stamps(table, options)?.or_else(|| with_parts(table)) {
        if matches!(clock, Clock::Parts { year: None, .. }) && options.year.is_none() {
            bail!(needs_year());
        }
        return Ok(clock);
    }
    if stamp::is_yearless(table.cell(0, 0)) {
        return Ok(Clock::Yearless { date: 0, year: options.year.with_context(needs_year)? });
    }
    let fills_a_year = step_of_a_year(table.row_count()).is_some();
    if let Some(times) = all(table)
        .filter(|column| column.holds_times_of_day() && !fills_a_year)
        .min_by_key(|column| (column.marks_ends(), has_word(column.heading(), &["utc", "gmt"])))
    {
        return Ok(Clock::OneDay { time_of_day: times.index, day: one_day::date(table, times.index, options)? });
    }
    if let Some(count) = all(table).find(|column| column.counts_from_its_own_year()) {
        bail!(
            "column {} does not count from 1970, and may be in any zone; export the date and time as well",
            quoted(count.heading())
        );
    }
    match (options.year, fills_a_year) {
        (Some(year), true) => Ok(Clock::Count { year }),
        (None, true) => bail!("no column holds a time, but the rows would fill a year; say which with --year"),
        (Some(_), false) => {
            bail!("no column holds a time, and {} rows do not fill a year as 8760 or 35040 do", table.row_count())
        }
        (None, false) => bail!(
            "line {}: no column holds a date and time, such as 2024-01-31T12:00:00Z; in 24-01-31 the year needs four digits",
            table.line(0)
        ),
    }
}

fn flagged(table: &Table, name: &str, options: &ReadOptions) -> Result<Clock> {
    let [index] = find_named(&table.headings, name)[..] else {
        bail!("--time {} must match one column; give it as #N", quoted(name));
    };
    let column = Column { table, index };
    if !column.holds_times_of_day() {
        return Ok(column.clock());
    }
    let dates = all(table).filter(|other| other.holds_dates() && other.holds_dates_alone());
    match dates.min_by_key(|date| (date.index > index, date.index.abs_diff(index))) {
        Some(date) => Ok(date.clock().with_time_of_day(index)),
        None => Ok(Clock::OneDay { time_of_day: index, day: one_day::date(table, index, options)? }),
    }
}

fn with_stamps(table: &Table, options: &ReadOptions) -> Result<Option<Clock>> {
    let dates: Vec<Column> =
        all(table).filter(|column| column.holds_dates() && !column.counts_from_its_own_year()).collect();
    // One date on every row is that of the export, unless it is the "from" of a file of one day.
    let has_until_dates = dates.iter().any(|column| column.marks_ends() && column.holds_dates_alone());
    let is_beside_the_point = |column: Column| column.is_constant() && !(has_until_dates && column.holds_dates_alone());
    let rank = |column: &&Column| (is_beside_the_point(**column), column.marks_ends(), !column.is_plainly_a_time());
    let Some(best) = dates.iter().min_by_key(rank) else { return Ok(None) };
    let is_rival =
        |other: &&Column| other.index != best.index && !other.is_constant() && other.marks_ends() == best.marks_ends();
    let (clock, mut others) =
        (best.clock(), dates.iter().filter(is_rival).map(|other| other.clock()).collect::<Vec<_>>());
    if let Clock::Stamps { time_of_day: Some(index), .. } = clock
        && dates.len() == 1
    {
        let own = Column { table, index };
        let is_rival = |other: &Column| {
            other.index != index && other.gives_the_clock_time() && other.marks_ends() == own.marks_ends()
        };
        others.extend(all(table).filter(is_rival).map(|other| clock.with_time_of_day(other.index)));
    }
    others
        .into_iter()
        .take(rivals::MOST_COMPARED)
        .try_fold(clock, |clock, other| rivals::settle(table, clock, other, options))
        .map(Some)
}

fn with_parts(table: &Table) -> Option<Clock> {
    let named = |names: &[&str]| {
        table
            .headings
            .iter()
            .position(|heading| words(heading).first().is_some_and(|word| names.contains(&word.as_str())))
    };
    Some(Clock::Parts {
        year: named(&["year", "yr", "jahr"]),
        month: named(&["month", "mo", "monat"])?,
        day: named(&["day", "dy", "tag"])?,
        hour: named(&["hour", "hr", "stunde"])?,
        minute: named(&["minute"]).or(table.headings.iter().position(|heading| words(heading) == ["min"])),
    })
}
