//! The rows of delimited text, and what each looks like.

use crate::reading::cells::{
    figures::{is_missing, split_unit, starts_like_number},
    names::{has_word, words},
    stamp,
};
use anyhow::{Result, bail};
use csv::StringRecord;
use std::io::Read;

/// A wide file has a column for each time.
const MOST_CELLS_IN_A_ROW: usize = 1_000_000;
const MOST_MB_IN_A_ROW: usize = 30;
const BUFFER_BYTES: usize = 8192;
/// A cell with more lines than this, and more than a few words, has swallowed rows.
const MOST_LINES_IN_A_CELL: usize = 20;

/// Gives the text to the parser, and ends it early once a row has grown past a limit, before that fills the memory.
struct Feed<'a> {
    rest: &'a [u8],
    delimiter: u8,
    /// Since the last row ended, give or take the parser's buffer.
    row_bytes: usize,
    row_cells: usize,
}

impl Feed<'_> {
    fn is_past_a_limit(&self) -> bool {
        self.row_cells > MOST_CELLS_IN_A_ROW + BUFFER_BYTES || self.row_bytes > MOST_MB_IN_A_ROW << 20
    }
}

impl Read for Feed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = if self.is_past_a_limit() { 0 } else { self.rest.read(buffer)? };
        self.row_bytes += count;
        self.row_cells += buffer[..count].iter().filter(|&&byte| byte == self.delimiter).count();
        Ok(count)
    }
}

/// `text` ends with a line end, which only an open quotation can take into the last cell.
fn has_an_open_quotation(row: &StringRecord, text: &str) -> bool {
    let (all, last) = (row.as_slice(), row.iter().next_back().unwrap_or(""));
    let has_taken_the_rest = last.ends_with('\n') && last.trim().contains('\n') && text.ends_with(last);
    has_taken_the_rest || all.len() > 200 && all.matches('\n').count() > MOST_LINES_IN_A_CELL
}

/// Visits rows that are not empty, with their line numbers, until told to stop.
pub fn visit_rows(text: &str, delimiter: u8, mut visit: impl FnMut(u32, &StringRecord) -> Result<bool>) -> Result<()> {
    let feed = Feed { rest: text.as_bytes(), delimiter, row_bytes: 0, row_cells: 0 };
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .buffer_capacity(BUFFER_BYTES)
        .from_reader(feed);
    let mut row = StringRecord::new();
    while reader.read_record(&mut row)? {
        let (line, first_line) = (reader.position().line() as u32 - 1, row.position().map_or(0, csv::Position::line));
        if has_an_open_quotation(&row, text) {
            bail!("line {first_line}: a quotation mark is never closed");
        }
        if row.len() > MOST_CELLS_IN_A_ROW {
            bail!("line {first_line}: more than the limit of {MOST_CELLS_IN_A_ROW} columns");
        }
        let feed = reader.get_mut();
        if feed.is_past_a_limit() {
            bail!("line {first_line}: more than the limit of {MOST_MB_IN_A_ROW} MB in one row");
        }
        (feed.row_bytes, feed.row_cells) = (0, 0);
        if row.as_slice().contains('"') {
            row = row.iter().map(unwrapped).collect();
        }
        let is_blank = row.iter().all(|cell| cell.trim().is_empty());
        if !is_blank && !visit(line, &row)? {
            break;
        }
    }
    Ok(())
}

/// Quotes that a space before them has kept, and the `="…"` that stops a spreadsheet from converting a cell.
fn unwrapped(cell: &str) -> &str {
    let inner = cell.trim().trim_start_matches('=').strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.filter(|inner| !inner.contains('"')).unwrap_or(cell)
}

/// A spreadsheet's `#DIV/0!` or `#N/A` begins the same way, but stands for a value.
pub fn is_comment(row: &StringRecord) -> bool {
    let first_cell = &row[0];
    let heads_row_numbers = first_cell == "#" && filled(row).count() > 1;
    let is_error = !first_cell.contains(' ') && (first_cell.ends_with(['!', '?']) || first_cell == "#N/A");
    first_cell.starts_with('#') && !is_error && !heads_row_numbers
}

/// A number, perhaps with its unit, and not a name such as `2nd floor`.
fn is_figure(cell: &str) -> bool {
    starts_like_number(cell) && cell.split(' ').filter(|word| word.contains(char::is_alphabetic)).count() < 2
}

/// A row above the data such as `Scale, 0.1, 0.1` or `, 0.1 kW, 10 W`.
pub fn gives_scales(row: &StringRecord) -> bool {
    let is_named = has_word(&row[0], &["scale", "scaling", "multiplier", "faktor"]) && words(&row[0]).len() <= 2;
    let values =
        || row.iter().skip(1).map(|cell| split_unit(cell.trim())).filter(|(number, _)| starts_like_number(number));
    let are_units = row[0].trim().is_empty() && values().all(|(_, unit)| unit.is_some());
    (is_named || are_units) && values().any(|(number, _)| number.trim().replace(',', ".").parse() != Ok(1.0))
}

pub fn is_heading(row: &StringRecord) -> bool {
    !is_data(row) && filled(row).count() >= 2
}

pub fn is_data(row: &StringRecord) -> bool {
    let filled = || row.iter().map(str::trim).filter(|cell| !is_missing(cell));
    let figures = filled().filter(|cell| is_figure(cell) || stamp::looks_like_time(cell)).count();
    let begins_with_time = stamp::looks_like_time(row[0].trim()) || stamp::is_yearless(row[0].trim());
    row.len() >= 2 && (figures >= 2 || begins_with_time || figures == 1 && filled().count() == 1)
}

pub fn filled(row: &StringRecord) -> impl Iterator<Item = &str> {
    row.iter().map(str::trim).filter(|cell| !cell.is_empty())
}

/// The row as running text.
pub fn as_remark(row: &StringRecord) -> String {
    filled(row).collect::<Vec<_>>().join(", ").chars().take(2000).collect()
}
