//! Finds the table in a text file: its delimiter, its headings and its rows.

use super::{numbers::is_missing, stamp, units::Unit};
use crate::text::{quoted, read_file};
use anyhow::{Context, Result, bail};
use csv::StringRecord;
use std::path::Path;

const LIMIT_MB: u64 = 128;
const MOST_COLUMNS: usize = 1000;
const ROWS_TO_FIND_HEADINGS: usize = 100;

pub struct Table {
    pub headings: Vec<String>,
    pub delimiter: u8,
    pub notes: Vec<String>,
    /// All rows end to end, which costs far less memory than a record each.
    cells: StringRecord,
    lines: Vec<u32>,
}

impl Table {
    pub fn open(path: &Path) -> Result<Self> {
        Self::parse(read_file(path, LIMIT_MB)?).with_context(|| path.display().to_string())
    }

    pub fn parse(mut text: String) -> Result<Self> {
        text.push('\n');
        let layouts: Vec<Layout> = b"\t;|,".iter().filter_map(|&delimiter| Layout::find(&text, delimiter)).collect();
        let layout = layouts.iter().find(|layout| layout.is_rectangular).or(layouts.last());
        let layout = layout.context("found no row of column names with rows of data below it")?;
        let width = layout.headings.len();
        let mut table = Self {
            headings: layout.headings.clone(),
            delimiter: layout.delimiter,
            notes: Vec::new(),
            cells: StringRecord::new(),
            lines: Vec::new(),
        };
        let mut stray: Option<(u32, String)> = None;
        visit_rows(&text, layout.delimiter, |line, row| {
            if line < layout.first_data_line || row.get(0) == layout.first_heading.as_deref() && !is_data(row) {
                return Ok(true);
            }
            if !row.iter().any(|cell| stamp::looks_like_time(cell.trim())) && !starts_like_number(&row[0]) {
                stray.get_or_insert((line, row[0].to_owned()));
                return Ok(true);
            }
            if let Some((line, text)) = &stray {
                bail!("line {line}: {} is not a time or a number", quoted(text));
            }
            if row.iter().skip(width).any(|cell| !cell.trim().is_empty()) {
                bail!(
                    "line {line}: {} values under {width} column names; are decimal commas left unquoted?",
                    row.len()
                );
            }
            (0..width).for_each(|column| table.cells.push_field(row.get(column).unwrap_or("").trim()));
            table.lines.push(line);
            Ok(true)
        })?;
        if let Some((line, text)) = stray {
            table.notes.push(format!("line {line} ({}) and what follows is not data, and is left out", quoted(&text)));
        }
        if table.lines.is_empty() {
            bail!("found no row that holds a time or begins with a number");
        }
        Ok(table)
    }

    pub fn row_count(&self) -> usize {
        self.lines.len()
    }

    pub fn line(&self, row: usize) -> u32 {
        self.lines[row]
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        &self.cells[row * self.headings.len() + column]
    }
}

/// Visits rows that are neither empty nor comments, with their line numbers, until told to stop.
fn visit_rows(text: &str, delimiter: u8, mut visit: impl FnMut(u32, &StringRecord) -> Result<bool>) -> Result<()> {
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let mut row = StringRecord::new();
    while reader.read_record(&mut row)? {
        let line = reader.position().line() as u32 - 1;
        if row.len() > MOST_COLUMNS {
            bail!("line {line}: more than the limit of {MOST_COLUMNS} columns");
        }
        if row.as_slice().len() > 200 && row.as_slice().matches('\n').count() > 20 {
            bail!("line {}: a quotation mark is never closed", row.position().map_or(0, csv::Position::line));
        }
        let is_blank = row.iter().all(|cell| cell.trim().is_empty()) || is_comment(&row[0]);
        if !is_blank && !visit(line, &row)? {
            break;
        }
    }
    Ok(())
}

/// A spreadsheet's `#DIV/0!` or `#N/A` begins the same way, but stands for a value.
fn is_comment(first_cell: &str) -> bool {
    let is_error = !first_cell.contains(' ') && (first_cell.ends_with(['!', '?']) || first_cell == "#N/A");
    first_cell.starts_with('#') && !is_error
}

fn starts_like_number(cell: &str) -> bool {
    cell.trim().trim_start_matches(['-', '+', '.', ',', '−']).starts_with(|c: char| c.is_ascii_digit())
}

fn is_data(row: &StringRecord) -> bool {
    let filled = || row.iter().map(str::trim).filter(|cell| !is_missing(cell));
    let figures = filled().filter(|cell| starts_like_number(cell) || stamp::looks_like_time(cell)).count();
    let begins_with_time = stamp::looks_like_time(row[0].trim());
    row.len() >= 2 && (figures >= 2 || begins_with_time || figures == 1 && filled().count() == 1)
}

struct Layout {
    delimiter: u8,
    headings: Vec<String>,
    /// As written, to recognise the headings when files were pasted together.
    first_heading: Option<String>,
    first_data_line: u32,
    is_rectangular: bool,
}

impl Layout {
    fn find(text: &str, delimiter: u8) -> Option<Self> {
        let mut rows: Vec<(u32, StringRecord)> = Vec::new();
        // A fault further down is reported when the rows are read in earnest.
        let _ = visit_rows(text, delimiter, |line, row| {
            rows.push((line, row.clone()));
            Ok(rows.len() < ROWS_TO_FIND_HEADINGS)
        });
        let is_heading =
            |row: &StringRecord| !is_data(row) && row.iter().filter(|cell| !cell.trim().is_empty()).count() >= 2;
        let follows_heading =
            |index: usize| rows[index.saturating_sub(2)..index].iter().any(|(_, row)| is_heading(row));
        let run_length = |index: usize| rows[index..].iter().take(3).take_while(|(_, row)| is_data(row)).count();
        let starts = (1..rows.len())
            .filter(|&index| run_length(index) > 0 && !is_data(&rows[index - 1].1) && follows_heading(index));
        // A title may hold figures too, but it does not begin with a time or go on for three rows.
        let certainty =
            |index: usize| if stamp::looks_like_time(rows[index].1[0].trim()) { 3 } else { run_length(index) };
        let first_data = starts.min_by_key(|&index| std::cmp::Reverse(certainty(index)))?;

        let above = &rows[first_data - 1].1;
        let is_units = first_data >= 2
            && is_heading(&rows[first_data - 2].1)
            && (above.iter().any(|cell| Unit::named(cell.trim_matches([' ', '[', ']', '(', ')'])).is_some())
                || above.iter().all(|cell| is_missing(cell.trim())));
        let names = &rows[first_data - 1 - usize::from(is_units)].1;
        let headings = names.iter().enumerate().map(|(column, name)| match above.get(column).map(str::trim) {
            Some(unit) if is_units && !is_missing(unit) => format!("{} [{unit}]", name.trim()),
            _ => name.trim().to_owned(),
        });
        Some(Self {
            delimiter,
            headings: headings.collect(),
            first_heading: names.get(0).map(str::to_owned),
            first_data_line: rows[first_data].0,
            is_rectangular: names.len() == rows[first_data].1.len(),
        })
    }
}
