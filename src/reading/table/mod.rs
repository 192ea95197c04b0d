//! A file's headings and rows.

pub mod flaws;
pub mod numbers;
pub mod remarks;

use super::cells::names::find_named;
use crate::text::quoted;
use anyhow::{Context, Result, bail, ensure};

pub(in crate::reading) const MOST_COLUMNS: usize = 1000;

pub struct Table {
    pub headings: Vec<String>,
    pub(in crate::reading) delimiter: u8,
    pub(in crate::reading) file_name: String,
    pub(in crate::reading) notes: Vec<String>,
    /// Titles, comments and footers, which may name a unit or a zone.
    pub(in crate::reading) remarks: Vec<String>,
    pub(in crate::reading) had_a_day_in_each_row: bool,
    /// All rows end to end, which costs far less memory than a record each.
    text: String,
    cell_ends: Vec<u32>,
    lines: Vec<u32>,
}

impl Table {
    pub(in crate::reading) fn new(headings: Vec<String>, delimiter: u8) -> Self {
        Self {
            headings,
            delimiter,
            file_name: String::new(),
            notes: Vec::new(),
            remarks: Vec::new(),
            had_a_day_in_each_row: false,
            text: String::new(),
            cell_ends: Vec::new(),
            lines: Vec::new(),
        }
    }

    /// Keeps the rows that match each column's `COLUMN=TEXT`, any of them where one column has several.
    /// Returns the filters whose column it has.
    pub(in crate::reading) fn filter<'a>(&mut self, filters: &'a [String]) -> Result<Vec<&'a String>> {
        let mut wanted: Vec<(usize, &str, &String)> = Vec::new();
        for filter in filters {
            let (name, text) =
                filter.split_once('=').with_context(|| format!("--where {} must be COLUMN=TEXT", quoted(filter)))?;
            let columns = find_named(&self.headings, name.trim());
            ensure!(columns.len() <= 1, "--where {}: several columns match; give it as #N", quoted(filter));
            wanted.extend(columns.first().map(|&column| (column, text.trim(), filter)));
        }
        let Some(&(first_column, ..)) = wanted.first() else { return Ok(Vec::new()) };
        let mut kept = self.emptied(self.headings.clone());
        for row in 0..self.row_count() {
            let matches = |column: usize| {
                wanted.iter().any(|&(own, text, _)| own == column && self.cell(row, column).eq_ignore_ascii_case(text))
            };
            if wanted.iter().all(|&(column, ..)| matches(column)) {
                kept.push_row(self.line(row), (0..self.headings.len()).map(|column| self.cell(row, column)));
            }
        }
        if kept.lines.is_empty() {
            let mut texts: Vec<String> = self.sample(first_column).map(quoted).collect();
            texts.sort();
            texts.dedup();
            texts.truncate(12);
            bail!("no row matches --where; {} holds {}", quoted(&self.headings[first_column]), texts.join(", "));
        }
        *self = kept;
        Ok(wanted.into_iter().map(|(_, _, filter)| filter).collect())
    }

    /// The same file with other headings and no rows yet.
    pub(in crate::reading) fn emptied(&self, headings: Vec<String>) -> Self {
        let (notes, remarks) = (self.notes.clone(), self.remarks.clone());
        Self {
            headings,
            notes,
            remarks,
            file_name: self.file_name.clone(),
            text: String::new(),
            cell_ends: Vec::new(),
            lines: Vec::new(),
            ..*self
        }
    }

    pub(in crate::reading) fn push_row<'a>(&mut self, line: u32, cells: impl Iterator<Item = &'a str>) {
        for cell in cells {
            self.text += cell;
            self.cell_ends.push(self.text.len() as u32);
        }
        self.lines.push(line);
    }

    /// Some hundred cells of a column, from all over it.
    pub(in crate::reading) fn sample(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        // An odd stride does not fall into step with rows that alternate.
        let spread = (0..self.row_count()).step_by((self.row_count() / 100) | 1);
        (0..self.row_count().min(100)).chain(spread).map(move |row| self.cell(row, column))
    }

    pub fn row_count(&self) -> usize {
        self.lines.len()
    }

    pub fn line(&self, row: usize) -> u32 {
        self.lines[row]
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        let place = row * self.headings.len() + column;
        let start = place.checked_sub(1).map_or(0, |before| self.cell_ends[before]);
        &self.text[start as usize..self.cell_ends[place] as usize]
    }
}
