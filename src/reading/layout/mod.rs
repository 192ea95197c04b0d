//! Where the data begins in a text file, with which delimiter, and under which headings.

pub mod headings;
mod parse;
pub mod rows;
pub mod wide;

use super::cells::{figures::starts_like_number, stamp};
use anyhow::{Context, Result};
use csv::StringRecord;
use headings::Headings;
use rows::{filled, is_comment, is_data, is_heading, visit_rows};
use wide::Across;

const ROWS_TO_FIND_HEADINGS: usize = 100;
/// The names may stand this many rows above the data, with units and other labels between.
const MOST_HEADING_ROWS: usize = 6;

pub struct Layout {
    pub delimiter: u8,
    pub headings: Vec<String>,
    /// The first cell of each heading row, to recognise them again when files were pasted together.
    pub heading_starts: Vec<String>,
    pub first_data_line: u32,
    /// Where times run across the headings.
    pub across: Option<Across>,
    fit: Fit,
}

/// How well a delimiter explains the file, worst first.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
enum Fit {
    OneColumn,
    NoHeadings,
    Ragged,
    Rectangular,
}

type Rows = [(u32, StringRecord)];

impl Layout {
    pub fn of(text: &str) -> Result<Self> {
        let (mut layouts, mut fault) = (Vec::new(), None);
        for &delimiter in b"\t;|," {
            let (rows, own_fault) = first_rows(text, delimiter);
            layouts.extend(Self::find(&rows, delimiter));
            fault = own_fault.or(fault);
        }
        let best = layouts.iter().map(|layout| layout.fit).max();
        // Where there is a layout, a fault further down is reported when the rows are read in earnest.
        if let Some(fault) = fault.filter(|_| best <= Some(Fit::OneColumn)) {
            return Err(fault);
        }
        let mut fitting = layouts.into_iter().filter(|layout| Some(layout.fit) == best);
        // A comma may be a decimal mark, so it comes last, unless nothing fits well.
        let layout = if best == Some(Fit::Ragged) { fitting.next_back() } else { fitting.next() };
        layout.context("found no row of column names with rows of data below it")
    }

    fn find(rows: &Rows, delimiter: u8) -> Option<Self> {
        Self::with_times_across(rows, delimiter)
            .or_else(|| Self::under_headings(rows, delimiter))
            .or_else(|| Self::without_headings(rows, delimiter))
    }

    fn new(delimiter: u8, headings: Vec<String>, first_data_line: u32, fit: Fit) -> Self {
        Self { delimiter, headings, heading_starts: Vec::new(), first_data_line, across: None, fit }
    }

    fn with_times_across(rows: &Rows, delimiter: u8) -> Option<Self> {
        let before_data =
            rows.windows(2).take_while(|pair| !stamp::is_spelt_time(pair[0].1[0].trim()) || pair[0].1.len() > 3);
        before_data.into_iter().find_map(|pair| {
            let across = Across::of(&pair[0].1, &pair[1].1)?;
            let headings = pair[0].1.iter().map(|heading| heading.trim().to_owned()).collect();
            Some(Self { across: Some(across), ..Self::new(delimiter, headings, pair[1].0, Fit::Rectangular) })
        })
    }

    fn under_headings(rows: &Rows, delimiter: u8) -> Option<Self> {
        let follows_heading =
            |index: usize| rows[index.saturating_sub(2)..index].iter().any(|(_, row)| is_heading(row));
        let run_length = |index: usize| rows[index..].iter().take(3).take_while(|(_, row)| is_data(row)).count();
        let starts = (1..rows.len())
            .filter(|&index| run_length(index) > 0 && !is_data(&rows[index - 1].1) && follows_heading(index));
        // A title may hold figures too, but it does not begin with a time or go on for three rows.
        let certainty =
            |index: usize| if stamp::looks_like_time(rows[index].1[0].trim()) { 3 } else { run_length(index) };
        let mut first_data = starts.min_by_key(|&index| std::cmp::Reverse(certainty(index)))?;
        if rows.get(first_data + 1).is_some_and(|(_, next)| numbers_the_columns(&rows[first_data].1, next)) {
            first_data += 1;
        }
        let above: Vec<&StringRecord> =
            rows[..first_data].iter().rev().take(MOST_HEADING_ROWS).map(|(_, row)| row).collect();
        let block = Headings::of(&above, &rows[first_data].1);
        let fit = if block.is_as_wide_as_the_data() { Fit::Rectangular } else { Fit::Ragged };
        let heading_starts = above.iter().map(|row| row[0].to_owned()).collect();
        Some(Self { heading_starts, ..Self::new(delimiter, block.by_column(), rows[first_data].0, fit) })
    }

    /// Times and values with no names, or one column of numbers with at most a name.
    fn without_headings(rows: &Rows, delimiter: u8) -> Option<Self> {
        let first = rows.iter().position(|(_, row)| starts_like_number(&row[0]))?;
        let (line, row) = &rows[first];
        if row.len() > 1 && stamp::looks_like_time(row[0].trim()) {
            return Some(Self::new(
                delimiter,
                (1..=row.len()).map(|number| format!("#{number}")).collect(),
                *line,
                Fit::NoHeadings,
            ));
        }
        let is_one_column = rows[first..].iter().all(|(_, row)| filled(row).count() == 1 && !row[0].contains(':'));
        let name = first.checked_sub(1).map_or("#1", |above| rows[above].1[0].trim());
        is_one_column.then(|| Self::new(delimiter, vec![name.to_owned()], *line, Fit::OneColumn))
    }
}

/// With what stopped the reading, if anything did.
fn first_rows(text: &str, delimiter: u8) -> (Vec<(u32, StringRecord)>, Option<anyhow::Error>) {
    let (mut rows, mut cells) = (Vec::new(), 0);
    let read = visit_rows(text, delimiter, |line, row| {
        rows.extend((!is_comment(row)).then(|| (line, row.clone())));
        cells += row.len();
        Ok(rows.len() < ROWS_TO_FIND_HEADINGS && (cells < 1_000_000 || rows.len() < 3))
    });
    (rows, read.err())
}

/// Columns numbered under a name that spans them, as in `,1,2,3`, look like data but have no time.
fn numbers_the_columns(row: &StringRecord, next: &StringRecord) -> bool {
    row[0].trim().is_empty()
        && stamp::is_spelt_time(next[0].trim())
        && filled(row).all(|cell| cell.parse::<u8>().is_ok() || !starts_like_number(cell))
}
