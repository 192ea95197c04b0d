//! One heading for each column, from the rows above the data.
//!
//! One row holds the names. A name that says too little takes the names above it, a name spans the empty cells to its
//! right, and a row of units or phases may stand anywhere.

use super::rows::{filled, is_data, is_heading};
use crate::reading::{
    cells::{
        figures::{is_missing, starts_like_number},
        names::{has_word, phase, words},
        unit::Unit,
    },
    table::MOST_COLUMNS,
};
use csv::StringRecord;
use std::collections::BTreeSet;

const TYPE_WORDS: [&str; 9] = ["avg", "smp", "tot", "min", "max", "std", "wvc", "counter", "analog"];
/// Words that do not say whose power it is.
const VAGUE_WORDS: [&str; 10] = ["all", "phase", "total", "sum", "power", "energy", "active", "avg", "min", "max"];
/// As in `kWh/h`.
const LONGEST_UNIT: usize = 5;
/// A name is copied to each column that it spans.
const LONGEST_NAME: usize = 300;

pub struct Headings<'a> {
    names: &'a StringRecord,
    units: Option<&'a StringRecord>,
    /// Nearest first.
    over: Vec<&'a StringRecord>,
    /// Between the names and the data, but for the units.
    under: Vec<&'a StringRecord>,
    first_data: &'a StringRecord,
}

fn cell(row: &StringRecord, column: usize) -> &str {
    let text = row.get(column).unwrap_or("").trim();
    &text[..text.floor_char_boundary(LONGEST_NAME)]
}

/// Up to its last cell that holds anything.
fn filled_width(row: &StringRecord) -> usize {
    (0..row.len()).rfind(|&column| !cell(row, column).is_empty()).map_or(0, |column| column + 1)
}

fn unbracketed(text: &str) -> &str {
    text.trim_matches([' ', '[', ']', '(', ')'])
}

fn distinct_names(row: &StringRecord) -> usize {
    filled(row).filter(|cell| !starts_like_number(cell)).collect::<BTreeSet<_>>().len()
}

/// A logger's row that says how each column is taken.
fn gives_types(row: &StringRecord) -> bool {
    filled(row).all(|cell| TYPE_WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word)))
}

/// The W of the phases U, V and W is none.
fn names_a_unit(row: &StringRecord) -> bool {
    !filled(row).take(3).eq(["U", "V", "W"]) && row.iter().any(|cell| Unit::named(unbracketed(cell)).is_some())
}

fn gives_units(row: &StringRecord) -> bool {
    let is_short = |cell: &str| unbracketed(cell).chars().count() <= LONGEST_UNIT && !starts_like_number(cell);
    names_a_unit(row) && row.iter().skip(1).all(is_short)
}

/// Empty, a code such as `I3101` or `L1`, or only words such as `Total power`.
pub fn is_vague(name: &str) -> bool {
    let says_nothing = |word: &String| {
        let is_code = word.len() == 1
            || word.contains(|c: char| c.is_ascii_digit()) && word.matches(char::is_alphabetic).count() <= 2;
        is_code && !word.starts_with("pv") || VAGUE_WORDS.contains(&word.as_str()) || Unit::named(word).is_some()
    };
    words(name).iter().all(says_nothing)
}

/// Whether the name above gives a unit or a zone that this one lacks.
fn adds_to(name: &str, above: &str) -> bool {
    let is_short = words(above).len() <= 4 && !above.contains(|c: char| c.is_ascii_digit());
    is_short && (Unit::in_text(above).is_some() && Unit::in_text(name).is_none() || has_word(above, &["utc", "gmt"]))
}

/// As in `Site, North`, which says nothing of the column that it happens to stand over.
fn is_title(row: &StringRecord, names: &StringRecord) -> bool {
    let last_filled = filled_width(row).saturating_sub(1);
    let has_own_key = ![cell(row, 0), cell(names, 0)].contains(&"") && cell(row, 0) != cell(names, 0);
    last_filled == 0 || last_filled == 1 && has_own_key || 2 * row.len() <= names.len() || is_data(row)
}

/// The column whose name in this row covers `column`. The times' name covers no other.
fn origin(row: &StringRecord, column: usize) -> usize {
    (1..=column).rfind(|&left| !cell(row, left).is_empty()).unwrap_or(column)
}

impl<'a> Headings<'a> {
    /// `above` runs upward from the data, and is not empty.
    pub fn of(above: &[&'a StringRecord], first_data: &'a StringRecord) -> Self {
        let untyped: Vec<&StringRecord> = above.iter().copied().filter(|row| !gives_types(row)).collect();
        let rows = if untyped.first().is_some_and(|row| row.len() == above[0].len()) { &untyped[..] } else { above };
        let ends_with_units = rows.get(1).is_some_and(|row| is_heading(row))
            && (names_a_unit(rows[0]) || rows[0].iter().all(|cell| is_missing(cell.trim())));
        let mut place = usize::from(ends_with_units);
        // A row that says the same of every column, such as their type, is not their names.
        if 2 * distinct_names(rows[place]) <= filled(rows[place]).count() {
            let wide = rows.iter().enumerate().skip(place).take_while(|(_, row)| row.len() == rows[0].len());
            place = wide.min_by_key(|(_, row)| std::cmp::Reverse(distinct_names(row))).map_or(place, |found| found.0);
        }
        let names = rows[place];
        let mut under: Vec<_> = above.iter().copied().take_while(|row| !std::ptr::eq(*row, names)).collect();
        let mut over: Vec<_> =
            above[under.len() + 1..].iter().copied().take_while(|row| !is_title(row, names)).collect();
        let elsewhere = under.iter().chain(&over).copied().find(|row| gives_units(row));
        let units = if ends_with_units { Some(rows[0]) } else { elsewhere };
        for rows in [&mut under, &mut over] {
            rows.retain(|row| !units.is_some_and(|units| std::ptr::eq(units, *row)));
        }
        Self { names, units, over, under, first_data }
    }

    /// A workbook leaves out the empty cells that the last name spans.
    fn width(&self) -> usize {
        self.under.iter().copied().chain(self.units).map(filled_width).fold(self.names.len(), usize::max)
    }

    pub fn is_as_wide_as_the_data(&self) -> bool {
        self.width() == self.first_data.len()
    }

    pub fn by_column(&self) -> Vec<String> {
        if self.width() > MOST_COLUMNS {
            return vec![String::new(); self.width()];
        }
        let mut sources: Vec<usize> = (0..self.width()).map(|column| self.named_by(column)).collect();
        let mut headings: Vec<String> = sources.iter().map(|&source| cell(self.names, source).to_owned()).collect();
        for (column, heading) in headings.iter_mut().enumerate() {
            let is_shared = sources.iter().filter(|&&source| source == sources[column]).count() > 1;
            for label in self.under.iter().rev().map(|row| cell(row, column)) {
                if is_shared || phase(label).is_some() {
                    *heading = format!("{heading} {label}").trim().to_owned();
                }
            }
        }
        for row in &self.over {
            let so_far = headings.clone();
            // The row that names the times is surely one of headings.
            let heads_the_times = so_far[0].is_empty() && !cell(row, 0).is_empty();
            for (column, name) in so_far.iter().enumerate() {
                let source = origin(row, column);
                let is_padding = name.is_empty() && source != column && cell(self.first_data, column).is_empty();
                if is_padding {
                    continue;
                }
                let is_repeated = so_far.iter().filter(|other| *other == name).count() > 1;
                if is_vague(name) || is_repeated || heads_the_times || adds_to(name, cell(row, source)) {
                    headings[column] = format!("{} {name}", cell(row, source)).trim().to_owned();
                    sources[column] = sources[column].min(source);
                }
            }
        }
        let with_unit = |(column, name): (usize, String)| match self.unit(column, sources[column]) {
            Some(unit) => format!("{name} [{unit}]"),
            None => name,
        };
        headings.into_iter().enumerate().map(with_unit).collect()
    }

    /// The column that holds this one's name. A lone nameless column with no label may be anything.
    fn named_by(&self, column: usize) -> usize {
        let source = origin(self.names, column);
        let has_label = self.under.iter().copied().chain(self.units).any(|row| !cell(row, column).is_empty());
        let is_nameless_figure =
            |at: usize| cell(self.names, at).is_empty() && starts_like_number(cell(self.first_data, at));
        let is_one_of_three = column <= source + 2 && is_nameless_figure(source + 1) && is_nameless_figure(source + 2);
        let is_named_above =
            self.over.iter().any(|row| !cell(row, column).is_empty() && cell(row, column) != cell(row, source));
        if (has_label || is_one_of_three) && !is_named_above { source } else { column }
    }

    fn unit(&self, column: usize, source: usize) -> Option<&str> {
        let units = self.units?;
        let is_one_for_all = units.iter().skip(1).filter(|unit| !unit.trim().is_empty()).count() == 1;
        let source = if is_one_for_all { origin(units, column) } else { source };
        let unit = if cell(units, column).is_empty() { cell(units, source) } else { cell(units, column) };
        (!is_missing(unit)).then(|| unit.trim_matches(['[', ']']))
    }
}
