//! Tables whose times run across the headings, turned into ones with a row for each time.

use crate::{
    reading::{
        cells::{figures::starts_like_number, stamp, unit::Unit},
        table::Table,
    },
    series::calendar::DAY_S,
};
use anyhow::{Result, ensure};
use csv::StringRecord;
use std::ops::Range;

/// The heading of the values of a file with a day in each row.
pub const VALUE: &str = "value";
const LEAST_TIMES: usize = 3;
const PERIODS_A_DAY: [usize; 5] = [24, 48, 96, 144, 288];
const MOST_SERIES: usize = 999;
const MOST_CELLS: usize = 60_000_000;
const MOST_REPEATED_MB: usize = 1000;

#[derive(Clone)]
pub struct Across {
    columns: Range<usize>,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A row for each series.
    Instants,
    /// A row for each day.
    TimesOfDay,
    PeriodNumbers,
}

/// The longest run of headings that have a value, each after the one before.
fn longest_run(
    headings: &StringRecord,
    value: impl Fn(&str) -> Option<i64>,
    follows: impl Fn(i64, i64) -> bool,
) -> Range<usize> {
    let (mut best, mut first, mut last) = (0..0, 0, None);
    for (column, heading) in headings.iter().enumerate() {
        let value = value(heading.trim());
        if !last.zip(value).is_some_and(|(last, value)| follows(last, value)) {
            first = column;
        }
        if value.is_some() && column + 1 - first > best.len() {
            best = first..column + 1;
        }
        last = value;
    }
    best
}

/// As in `00:15`, `00:15-00:30` or `kWh 00:15`.
fn second_of_day(heading: &str) -> Option<i64> {
    let start = heading.trim_start_matches(|c: char| !c.is_ascii_digit()).split(['-', '–', '(', '[']).next()?.trim();
    stamp::parse_range(&format!("2000-01-01 {start}")).filter(|_| start.contains(':'))?.0.second_of_day.map(i64::from)
}

/// As in `7`, `H7` or `Hour 07`.
fn period_number(heading: &str) -> Option<i64> {
    heading.trim_matches(|c: char| !c.is_ascii_digit()).parse::<u16>().ok().map(i64::from)
}

impl Across {
    pub fn of(headings: &StringRecord, next_row: &StringRecord) -> Option<Self> {
        let instants = longest_run(headings, |heading| stamp::is_spelt_time(heading).then_some(0), |_, _| true);
        let holds_values =
            |columns: &Range<usize>| !next_row.get(columns.start).is_some_and(|cell| stamp::is_spelt_time(cell.trim()));
        if instants.len() >= LEAST_TIMES
            && holds_values(&instants)
            && !headings.iter().skip(instants.end).any(starts_like_number)
        {
            return Some(Self { columns: instants, kind: Kind::Instants });
        }
        let has_date_before = |columns: &Range<usize>| {
            next_row.iter().take(columns.start).any(|cell| stamp::looks_like_time(cell.trim()))
        };
        let is_dated_itself = headings.iter().any(|heading| stamp::is_spelt_time(heading.trim()));
        let times = longest_run(headings, second_of_day, |_, _| true);
        if times.len() >= 6 && has_date_before(&times) && !is_dated_itself {
            return Some(Self { columns: times, kind: Kind::TimesOfDay });
        }
        let periods = longest_run(headings, period_number, |last, next| next == last + 1);
        let fills_a_day = PERIODS_A_DAY.iter().any(|&count| (count..=count + count / 24).contains(&periods.len()));
        let has_own_time =
            |cell: &str| stamp::parse_range(cell.trim()).is_some_and(|range| range.0.second_of_day > Some(0));
        let is_a_day = fills_a_day
            && has_date_before(&periods)
            && !is_dated_itself
            && !next_row.iter().take(periods.start).any(has_own_time);
        let names_a_channel = |heading: &str| {
            ["ch", "string", "pv", "inv", "circuit"].iter().any(|word| heading.trim().to_lowercase().starts_with(word))
        };
        (is_a_day && !names_a_channel(&headings[periods.start]))
            .then_some(Self { columns: periods, kind: Kind::PeriodNumbers })
    }

    pub fn unfold(&self, wide: Table) -> Result<Table> {
        let cells = wide.row_count()
            * self.columns.len()
            * if self.kind == Kind::Instants { 1 } else { self.columns.start + 2 };
        ensure!(cells <= MOST_CELLS, "with a row for each time it has more than the limit of {MOST_CELLS} cells");
        // A day's labels are repeated for each of its times.
        let label_bytes =
            |row: usize| (0..self.columns.start).map(|column| wide.cell(row, column).len()).sum::<usize>();
        let repeated_mb = ((0..wide.row_count()).map(label_bytes).sum::<usize>() * self.columns.len()) >> 20;
        ensure!(
            self.kind == Kind::Instants || repeated_mb <= MOST_REPEATED_MB,
            "with a row for each time it has more than the limit of {MOST_REPEATED_MB} MB"
        );
        if self.kind == Kind::Instants { self.transposed(wide) } else { Ok(self.day_by_day(wide)) }
    }

    /// Each row becomes a column, named by its labels.
    fn transposed(&self, wide: Table) -> Result<Table> {
        ensure!(wide.row_count() <= MOST_SERIES, "it has more than the limit of {MOST_SERIES} series");
        let name = |row: usize| {
            let labels = (0..self.columns.start).map(|column| wide.cell(row, column)).filter(|label| !label.is_empty());
            labels
                .map(|label| if Unit::named(label).is_some() { format!("[{label}]") } else { label.to_owned() })
                .collect::<Vec<_>>()
                .join(" ")
        };
        let mut table = wide.emptied(["time".to_owned()].into_iter().chain((0..wide.row_count()).map(name)).collect());
        for column in self.columns.clone() {
            let values = (0..wide.row_count()).map(|row| wide.cell(row, column));
            table.push_row(wide.line(0), [wide.headings[column].as_str()].into_iter().chain(values));
        }
        Ok(table)
    }

    fn day_by_day(&self, wide: Table) -> Table {
        let headings = &wide.headings[self.columns.clone()];
        let (when, labels) = if self.kind == Kind::PeriodNumbers {
            ("period", (1..=headings.len()).map(|number| number.to_string()).collect())
        } else {
            ("time", starts_of(headings))
        };
        let unit = Unit::in_text(&headings[0]).map_or(String::new(), |unit| format!(" [{}]", unit.name()));
        let kept = wide.headings[..self.columns.start].iter().cloned();
        let mut table = wide.emptied(kept.chain([when.to_owned(), format!("{VALUE}{unit}")]).collect());
        table.had_a_day_in_each_row = true;
        for row in 0..wide.row_count() {
            for (column, label) in self.columns.clone().zip(&labels) {
                // Only a day with a repeated hour fills the last columns.
                let is_spare =
                    self.kind == Kind::PeriodNumbers && column - self.columns.start >= headings.len() / 24 * 24;
                if !(is_spare && wide.cell(row, column).is_empty()) {
                    let own = (0..self.columns.start).map(|column| wide.cell(row, column));
                    table.push_row(wide.line(row), own.chain([label.as_str(), wide.cell(row, column)]));
                }
            }
        }
        table
    }
}

/// Times of day that end at midnight are the ends of their periods.
fn starts_of(headings: &[String]) -> Vec<String> {
    let seconds: Vec<i64> = headings.iter().filter_map(|heading| second_of_day(heading)).collect();
    let are_ends = seconds[0] > 0 && seconds[seconds.len() - 1] % DAY_S == 0;
    let start = |second: &i64| (second - if are_ends { seconds[0] } else { 0 }).rem_euclid(DAY_S);
    seconds.iter().map(start).map(|second| format!("{:02}:{:02}", second / 3600, second / 60 % 60)).collect()
}
