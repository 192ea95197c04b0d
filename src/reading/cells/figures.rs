//! Cells that hold a number, or stand for none.

use super::unit::Unit;

pub fn is_missing(cell: &str) -> bool {
    let markers =
        ["", "-", "--", "–", "n/a", "#n/a", "na", "n/e", "nan", "null", "none", "\\n", "unavailable", "unknown"];
    !cell.starts_with(|c: char| c.is_ascii_digit()) && markers.iter().any(|marker| cell.eq_ignore_ascii_case(marker))
}

/// A cell such as `1.2 kW`, as its number and its unit.
pub fn split_unit(cell: &str) -> (&str, Option<Unit>) {
    let number = cell.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    match (number.len() < cell.len()).then(|| Unit::named(&cell[number.len()..])).flatten() {
        Some(unit) => (number.trim_end(), Some(unit)),
        None => (cell, None),
    }
}

pub fn starts_like_number(cell: &str) -> bool {
    cell.trim().trim_start_matches(['-', '+', '.', ',', '−']).starts_with(|c: char| c.is_ascii_digit())
}
