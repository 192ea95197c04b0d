//! A file's headings and rows.

pub mod flaws;
pub mod numbers;
pub mod remarks;

use super::{
    bytes::source,
    layout::{
        Layout,
        rows::{as_remark, gives_scales, is_comment, is_data, starts_like_number, visit_rows},
    },
    names::find_named,
    quantities::units::Unit,
    time::stamp,
};
use crate::text::quoted;
use anyhow::{Context, Result, bail, ensure};
use csv::StringRecord;
use flaws::Flaws;
use std::path::Path;

pub(in crate::reading) const MOST_COLUMNS: usize = 1000;
const MOST_REMARKS: usize = 200;
/// Short rows are filled out, so a small file could otherwise make a vast table.
const MOST_CELLS: usize = 70_000_000;

pub struct Table {
    pub headings: Vec<String>,
    pub(in crate::reading) delimiter: u8,
    pub(in crate::reading) file_name: String,
    pub(in crate::reading) notes: Vec<String>,
    /// Titles, comments and footers, which may name a unit or a zone.
    pub(in crate::reading) remarks: Vec<String>,
    pub(in crate::reading) had_a_day_in_each_row: bool,
    /// All rows end to end, which costs far less memory than a record each.
    cells: StringRecord,
    lines: Vec<u32>,
}

impl Table {
    /// Refuses any row that is not sound.
    pub fn open(path: &Path) -> Result<Self> {
        let read = || -> Result<Self> {
            let (table, flaws) = Self::open_with_flaws(path)?;
            flaws.refuse_any().map(|()| table)
        };
        read().with_context(|| path.display().to_string())
    }

    pub(in crate::reading) fn open_with_flaws(path: &Path) -> Result<(Self, Flaws)> {
        let mut notes = Vec::new();
        let (mut table, flaws) = Self::parse(source::text(path, &mut notes)?)?;
        table.notes.append(&mut notes);
        table.file_name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Ok((table, flaws))
    }

    pub(in crate::reading) fn parse(mut text: String) -> Result<(Self, Flaws)> {
        text.push('\n');
        let layout = Layout::of(&text).context("found no row of column names with rows of data below it")?;
        let width = layout.headings.len();
        ensure!(
            width <= MOST_COLUMNS || layout.across.is_some(),
            "it has more than the limit of {MOST_COLUMNS} columns"
        );
        let mut table = Self {
            headings: layout.headings.clone(),
            delimiter: layout.delimiter,
            file_name: String::new(),
            notes: Vec::new(),
            remarks: Vec::new(),
            had_a_day_in_each_row: false,
            cells: StringRecord::new(),
            lines: Vec::new(),
        };
        let (mut flaws, mut strays) = (Flaws::default(), Vec::<(u32, String)>::new());
        let mut title_above = StringRecord::new();
        visit_rows(&text, layout.delimiter, |line, row| {
            ensure!(
                !table.lines.is_empty() || !gives_scales(row),
                "line {line} gives factors for the values; apply them and remove that row"
            );
            let is_heading_again = || layout.heading_starts.iter().any(|start| *start == row[0]) && !is_data(row);
            let is_title = line < layout.first_data_line || is_comment(row) || is_heading_again();
            let has_figures = || {
                starts_like_number(&row[0])
                    || row.iter().any(|cell| stamp::looks_like_time(cell.trim()))
                    || stamp::is_yearless(row[0].trim())
            };
            let is_stray = || if layout.across.is_some() { !is_data(row) } else { width > 1 && !has_figures() };
            if is_title || is_stray() {
                strays.extend((!is_title).then(|| (line, quoted(&row[0]))));
                table.add_remarks(&title_above, row);
                title_above.clone_from(row);
                return Ok(true);
            }
            for (line, text) in strays.drain(..) {
                flaws.add(|| format!("line {line}: {text} is not a time or a number"));
            }
            ensure!(table.cells.len() + width <= MOST_CELLS, "line {line}: more than the limit of {MOST_CELLS} cells");
            if row.iter().skip(width).any(|cell| !cell.trim().is_empty()) {
                flaws.add(|| {
                    format!(
                        "line {line}: {} values under {width} column names; are decimal commas left unquoted?",
                        row.len()
                    )
                });
            } else {
                table.push_row(line, (0..width).map(|column| row.get(column).unwrap_or("").trim()));
            }
            Ok(true)
        })?;
        if let Some((line, text)) = strays.first() {
            table.notes.push(format!("line {line} ({text}) and what follows is not data, and is left out"));
        }
        if table.lines.is_empty() {
            flaws.refuse_any()?;
            bail!("found no row that holds a time or begins with a number");
        }
        Ok((if let Some(across) = &layout.across { across.unfold(table)? } else { table }, flaws))
    }

    /// Two title rows of one width may be keys above their values, of which only the unit is sought.
    fn add_remarks(&mut self, above: &StringRecord, row: &StringRecord) {
        if self.remarks.len() >= MOST_REMARKS {
            return;
        }
        let pairs = above.iter().zip(row).filter(|_| row.len() > 2 && row.len() == above.len());
        let pairs = pairs.filter(|(_, value)| Unit::named(value.trim()).is_some());
        let remarks = [as_remark(row)].into_iter().chain(pairs.map(|(key, value)| format!("{key}: {value}")));
        self.remarks.extend(remarks.take(MOST_REMARKS - self.remarks.len()));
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
            cells: StringRecord::new(),
            lines: Vec::new(),
            ..*self
        }
    }

    pub(in crate::reading) fn push_row<'a>(&mut self, line: u32, cells: impl Iterator<Item = &'a str>) {
        self.cells.extend(cells);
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
        &self.cells[row * self.headings.len() + column]
    }
}
