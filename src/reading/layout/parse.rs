//! From a file to its table.

use super::{
    Layout,
    rows::{as_remark, filled, gives_scales, is_comment, is_data, visit_rows},
};
use crate::{
    reading::{
        bytes::source,
        cells::{figures::starts_like_number, stamp, unit::Unit},
        table::{MOST_COLUMNS, Table, flaws::Flaws},
    },
    text::quoted,
};
use anyhow::{Context, Result, bail, ensure};
use csv::StringRecord;
use std::path::Path;

const MOST_REMARKS: usize = 200;
/// Short rows are filled out, so a small file could otherwise make a vast table.
const MOST_CELLS: usize = 70_000_000;
/// Of all series together, in a long file.
const MOST_ROWS: usize = 10_000_000;

/// Rows that are not data. They are a footer, unless more data follows.
#[derive(Default)]
struct Strays {
    count: usize,
    /// Its line and its first cell.
    first: Option<(u32, String)>,
}

fn why_it_is_too_wide(row: &StringRecord, width: usize, delimiter: u8) -> String {
    let last = filled(row).last().unwrap_or("");
    let may_be_decimals = delimiter == b',' && last.bytes().all(|byte| byte.is_ascii_digit());
    let cause = if may_be_decimals {
        "are decimal commas left unquoted, or is a heading missing?".into()
    } else {
        format!("{} has no heading, so add one for its column", quoted(last))
    };
    format!("{} values under {width} column names; {cause}", row.len())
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
        let layout = Layout::of(&text)?;
        let width = layout.headings.len();
        ensure!(
            width <= MOST_COLUMNS || layout.across.is_some(),
            "it has more than the limit of {MOST_COLUMNS} columns"
        );
        let mut table = Self::new(layout.headings.clone(), layout.delimiter);
        let (mut flaws, mut strays) = (Flaws::default(), Strays::default());
        let mut title_above = StringRecord::new();
        visit_rows(&text, layout.delimiter, |line, row| {
            ensure!(
                table.row_count() > 0 || !gives_scales(row),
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
                if !is_title {
                    strays.count += 1;
                    strays.first.get_or_insert_with(|| (line, quoted(&row[0])));
                }
                table.add_remarks(&title_above, row);
                title_above.clone_from(row);
                return Ok(true);
            }
            if let Strays { count, first: Some((line, text)) } = std::mem::take(&mut strays) {
                (0..count).for_each(|_| flaws.add(|| format!("line {line}: {text} is not a time or a number")));
            }
            ensure!(table.row_count() < MOST_ROWS, "line {line}: more than the limit of {MOST_ROWS} rows in a file");
            ensure!(
                (table.row_count() + 1) * width <= MOST_CELLS,
                "line {line}: more than the limit of {MOST_CELLS} cells"
            );
            if row.iter().skip(width).any(|cell| !cell.trim().is_empty()) {
                flaws.add(|| format!("line {line}: {}", why_it_is_too_wide(row, width, layout.delimiter)));
            } else {
                table.push_row(line, (0..width).map(|column| row.get(column).unwrap_or("").trim()));
            }
            Ok(true)
        })?;
        if let Some((line, text)) = strays.first {
            table.notes.push(format!("line {line} ({text}) and what follows is not data, and is left out"));
        }
        if table.row_count() == 0 {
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
}
