//! An Excel workbook as comma-separated text, a line for each row.

use super::LIMIT_MB;
use crate::{reading::cells::figures::starts_like_number, text::quoted};
use anyhow::{Context, Result, anyhow, ensure};
use calamine::{Data, ExcelDateTime, Reader, Xls, Xlsx};
use std::{
    io::{Cursor, Read},
    panic::{AssertUnwindSafe, catch_unwind},
};

/// The XML of a sheet is several times its text.
const UNPACKED_LIMIT_MB: u64 = 256;

const ROWS_TO_FIND_HEADINGS: usize = 20;

pub fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0")
}

struct Sheet {
    name: String,
    text: String,
    /// Where the next cell would go.
    row: u32,
    column: u32,
}

impl Sheet {
    fn new(name: String) -> Self {
        Self { name, text: String::new(), row: 0, column: 0 }
    }

    /// Cells come row by row. `others_bytes` is the text of the earlier sheets.
    fn add(&mut self, (row, column): (u32, u32), value: &Data, others_bytes: usize) -> Result<()> {
        let text = cell_text(value);
        if text.is_empty() || (row, column) < (self.row, self.column) {
            return Ok(());
        }
        let new_lines = (row - self.row) as usize;
        let commas = (column - if new_lines > 0 { 0 } else { self.column }) as usize;
        let bytes = others_bytes + self.text.len() + new_lines + commas + text.len();
        ensure!(bytes as u64 <= LIMIT_MB << 20, "its cells hold more than the limit of {LIMIT_MB} MB");
        self.text.extend(std::iter::repeat_n('\n', new_lines).chain(std::iter::repeat_n(',', commas)));
        self.text += &text;
        (self.row, self.column) = (row, column);
        Ok(())
    }
}

fn cell_text(value: &Data) -> String {
    match value {
        Data::DateTime(time) => time_text(time).unwrap_or_default(),
        Data::String(text) => format!("\"{}\"", text.replace('"', "\"\"").replace(char::is_control, " ")),
        other => other.to_string(),
    }
}

/// To the nearest second, since a sheet's times are fractions of a day.
fn time_text(time: &ExcelDateTime) -> Option<String> {
    if time.as_f64() <= 1.0 {
        let seconds = (time.as_f64() * 86_400.0).round() as u32;
        return Some(format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60));
    }
    let (year, month, day, hour, minute, second, millisecond) = time.to_ymd_hms_milli();
    let date = jiff::civil::Date::new(year as i16, month as i8, day as i8).ok()?;
    let seconds = 3600 * i64::from(hour) + 60 * i64::from(minute) + i64::from(second) + i64::from(millisecond >= 500);
    let rounded = date.at(0, 0, 0, 0).checked_add(jiff::SignedDuration::from_secs(seconds)).ok()?;
    Some(if seconds == 0 { date.to_string() } else { rounded.to_string() })
}

/// Unpacks everything once, because the sizes that an archive states may be false.
fn check_unpacked_size(bytes: &[u8]) -> Result<()> {
    let (mut archive, mut left) = (zip::ZipArchive::new(Cursor::new(bytes))?, UNPACKED_LIMIT_MB << 20);
    ensure!(
        archive.index_for_name("xl/workbook.xml").is_some(),
        "this archive is no .xlsx workbook; unpack it, or save it as CSV"
    );
    for index in 0..archive.len() {
        let unpacked = std::io::copy(&mut archive.by_index(index)?.take(left + 1), &mut std::io::sink())?;
        left = left
            .checked_sub(unpacked)
            .with_context(|| format!("it unpacks to more than the limit of {UNPACKED_LIMIT_MB} MB"))?;
    }
    Ok(())
}

fn sheets(bytes: &[u8]) -> Result<Vec<Sheet>> {
    let mut sheets: Vec<Sheet> = Vec::new();
    let size = |sheets: &[Sheet]| sheets.iter().map(|sheet| sheet.text.len()).sum::<usize>();
    if bytes.starts_with(b"PK") {
        check_unpacked_size(bytes)?;
        let mut book = Xlsx::new(Cursor::new(bytes))?;
        for name in book.sheet_names() {
            // A chart has no cells.
            let Ok(mut cells) = book.worksheet_cells_reader(&name) else { continue };
            let (mut sheet, others_bytes) = (Sheet::new(name), size(&sheets));
            while let Some(cell) = cells.next_cell()? {
                sheet.add(cell.get_position(), &cell.get_value().clone().into(), others_bytes)?;
            }
            sheets.push(sheet);
        }
    } else {
        for (name, range) in Xls::new(Cursor::new(bytes))?.worksheets() {
            let (mut sheet, others_bytes, (top, left)) =
                (Sheet::new(name), size(&sheets), range.start().unwrap_or_default());
            for (row, column, value) in range.used_cells() {
                sheet.add((top + row as u32, left + column as u32), value, others_bytes)?;
            }
            sheets.push(sheet);
        }
    }
    Ok(sheets)
}

/// The widest row near the top that holds no figure, or else the first. Titles above it may differ between sheets.
fn heading_row(sheet: &Sheet) -> Option<String> {
    let top = || sheet.text.trim_start().lines().take(ROWS_TO_FIND_HEADINGS);
    let has_no_figure = |line: &&str| !line.split(',').any(|cell| starts_like_number(cell.trim_matches('"')));
    let names = top().filter(has_no_figure).filter(|line| line.contains(','));
    names.max_by_key(|line| line.matches(',').count()).or(top().next()).map(str::to_owned)
}

/// The largest sheet, and any with the same headings, as when each month has its own.
pub fn text(bytes: &[u8], notes: &mut Vec<String>) -> Result<String> {
    let read = catch_unwind(AssertUnwindSafe(|| sheets(bytes))).unwrap_or_else(|_| Err(anyhow!("it is damaged")));
    let mut sheets = read.context("cannot read the workbook")?;

    let (count, heading) = (sheets.len(), sheets.iter().max_by_key(|sheet| sheet.text.len()).and_then(heading_row));
    sheets.retain(|sheet| heading_row(sheet) == heading);
    let names: Vec<String> = sheets.iter().take(12).map(|sheet| quoted(&sheet.name)).collect();
    notes.extend((count > 1).then(|| format!("{} of {count} sheets are read: {}", sheets.len(), names.join(", "))));
    Ok(sheets.into_iter().map(|sheet| sheet.text).reduce(|all, next| all + "\n" + &next).unwrap_or_default())
}
