//! Numbers with either decimal mark and with thousands marks.

use super::Table;
use crate::{
    reading::{
        cells::figures::{is_missing, split_unit, starts_like_number},
        options::DecimalMark,
    },
    text::quoted,
};
use anyhow::{Context, Result, bail};

const LARGEST: f64 = 1e15;
const LEAST_TO_SHOW_A_HABIT: usize = 24;
const GROUPING_SPACES: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

/// One file's way of writing numbers.
pub struct Numbers {
    decimal: char,
    thousands: char,
}

impl Numbers {
    pub fn detect(table: &Table, columns: &[usize], given: Option<DecimalMark>) -> Result<Self> {
        let cells = || {
            (0..table.row_count())
                .flat_map(|row| columns.iter().map(move |&column| (row, split_unit(table.cell(row, column)).0)))
                .filter(|(_, cell)| starts_like_number(cell))
        };
        // Where commas mark thousands, they seldom also need semicolons between them, and some numbers have none.
        let by_delimiter = || {
            let all_have_one = cells().all(|(_, cell)| cell.contains(',') && !cell.contains('.'));
            (table.delimiter == b';' && all_have_one && cells().count() >= LEAST_TO_SHOW_A_HABIT)
                .then_some(DecimalMark::Comma)
        };
        let mark = match given.or_else(|| cells().find_map(|(_, cell)| proven_mark(cell))).or_else(by_delimiter) {
            Some(mark) => mark,
            None => match cells().find(|(_, cell)| cell.contains(',') || cell.contains('.') && table.delimiter != b',')
            {
                Some((row, cell)) => bail!(
                    "line {}: {} may have decimals or a thousands mark; say --decimal point or --decimal comma",
                    table.line(row),
                    quoted(cell)
                ),
                None => DecimalMark::Point,
            },
        };
        Ok(match mark {
            DecimalMark::Point => Self { decimal: '.', thousands: ',' },
            DecimalMark::Comma => Self { decimal: ',', thousands: '.' },
        })
    }

    /// A cell's value, or nothing if it is marked as missing.
    pub fn read(&self, table: &Table, row: usize, column: usize) -> Result<Option<f64>> {
        let cell = table.cell(row, column);
        if is_missing(cell) {
            return Ok(None);
        }
        self.parse(split_unit(cell).0).filter(|value| value.abs() < LARGEST).map(Some).with_context(|| {
            let (line, heading) = (table.line(row), quoted(&table.headings[column]));
            format!(
                "line {line}, column {heading}: {} is not a number with `{}` as its decimal mark",
                quoted(cell),
                self.decimal
            )
        })
    }

    fn parse(&self, cell: &str) -> Option<f64> {
        if self.decimal == '.'
            && let Ok(value) = cell.parse()
        {
            return Some(value);
        }
        let cell = cell.replace('−', "-");
        let (whole, fraction) = cell.split_once(self.decimal).unwrap_or((&cell, ""));
        let groups: Vec<&str> = whole.split(|c| c == self.thousands || GROUPING_SPACES.contains(&c)).collect();
        let is_grouped_in_threes = groups[1..].iter().all(|group| group.len() == 3) && could_lead_thousands(groups[0]);
        let point = if fraction.is_empty() { "" } else { "." };
        (groups.len() == 1 || is_grouped_in_threes)
            .then(|| format!("{}{point}{fraction}", groups.concat()).parse().ok())?
    }
}

fn could_lead_thousands(digits: &str) -> bool {
    let digits = digits.trim_start_matches(['-', '+', '−']);
    (1..=3).contains(&digits.len()) && !digits.starts_with('0')
}

/// The decimal mark, if this cell can be read only one way.
fn proven_mark(cell: &str) -> Option<DecimalMark> {
    let position = cell.rfind(['.', ','])?;
    let (before, last, after) = (&cell[..position], char::from(cell.as_bytes()[position]), &cell[position + 1..]);
    let (same, other) = match last {
        '.' => (DecimalMark::Point, DecimalMark::Comma),
        _ => (DecimalMark::Comma, DecimalMark::Point),
    };
    if before.contains(last) {
        Some(other)
    } else {
        (after.len() != 3 || !could_lead_thousands(before)).then_some(same)
    }
}
