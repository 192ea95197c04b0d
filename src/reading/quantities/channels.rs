//! The series in a table: its columns, or in a long file each sensor's rows of them.

use crate::reading::{
    cells::{
        figures::{is_missing, starts_like_number},
        names::{has_word, words},
        stamp,
        unit::Unit,
    },
    table::Table,
    time::clock::Clock,
};
use anyhow::{Result, ensure};
use std::collections::{HashMap, HashSet};

const MOST_GROUPS: usize = 1000;
const MOST_CHANNELS: usize = 20_000;
/// Headings of columns that say whose row it is.
const NAMING_WORDS: [&str; 15] = [
    "entity",
    "sensor",
    "register",
    "field",
    "metric",
    "variable",
    "parameter",
    "topic",
    "channel",
    "tag",
    "name",
    "series",
    "signal",
    "obis",
    "statistic",
];
/// These do so too, where times repeat, although they hold numbers.
const NUMBERING_WORDS: [&str; 5] = ["id", "meter", "phase", "device", "code"];
const VALUE_WORDS: [&str; 9] = ["value", "state", "mean", "reading", "wert", "valeur", "valor", "val", "usage"];
const UNIT_WORDS: [&str; 6] = ["unit", "units", "uom", "einheit", "unité", "unidad"];
/// More rows than this share repeat a time only in a long file.
const REPEATED_SHARE: f64 = 0.2;

/// The rows of one sensor, register or region.
pub struct Group {
    pub labels: Vec<String>,
    pub rows: Vec<usize>,
}

pub struct Channel {
    /// With its group's labels where there are several groups, and its unit.
    pub name: String,
    pub column: usize,
    pub group: usize,
    pub unit_column: Option<usize>,
    /// It holds the value of a long file's row, and so answers to the names that the row carries.
    pub is_value: bool,
}

pub struct Channels {
    pub groups: Vec<Group>,
    pub all: Vec<Channel>,
    /// The columns whose text tells the groups apart.
    pub keys: Vec<usize>,
}

fn is_text(table: &Table, column: usize) -> bool {
    let filled = table.sample(column).filter(|cell| !is_missing(cell));
    let is_number = |cell: &&str| {
        starts_like_number(cell) && cell.matches('.').count() <= 1 || cell.contains(',') && starts_like_number(cell)
    };
    2 * filled.clone().filter(is_number).count() < filled.count()
}

fn is_unit_column(table: &Table, column: usize) -> bool {
    has_word(&table.headings[column], &UNIT_WORDS) && is_text(table, column)
}

fn is_value_column(heading: &str) -> bool {
    words(heading).first().is_some_and(|word| VALUE_WORDS.contains(&word.as_str()))
}

/// The first column that is headed as a value, or the only one whose heading ends so, as in `Read Value`.
fn value_column(table: &Table, columns: &[usize]) -> Option<usize> {
    let ends_so = |column: &&usize| words(&table.headings[**column]).last().is_some_and(|word| word == "value");
    let only = columns.iter().find(ends_so).filter(|_| columns.iter().filter(ends_so).count() == 1);
    columns.iter().find(|&&column| is_value_column(&table.headings[column])).or(only).copied()
}

/// A unit that all of a group's rows state in passing, as in `Import (kWh)`.
fn unit_in_labels(table: &Table, group: &Group, value: usize) -> Option<Unit> {
    (0..table.headings.len()).filter(|&column| column != value).find_map(|column| {
        let label = table.cell(group.rows[0], column);
        // A bare W or MW may be a region, except where InfluxDB keeps Home Assistant's units.
        let is_meant = label.len() > 3 || has_word(&table.headings[column], &["measurement"]);
        let is_in_all = || group.rows.iter().all(|&row| table.cell(row, column) == label);
        Unit::in_text(label).filter(|_| is_meant && !starts_like_number(label) && is_in_all())
    })
}

fn distinct_rows(table: &Table, columns: &[usize]) -> usize {
    use std::hash::{DefaultHasher, Hash, Hasher};
    let hash = |row: usize| {
        let mut hasher = DefaultHasher::new();
        columns.iter().for_each(|&column| table.cell(row, column).hash(&mut hasher));
        hasher.finish()
    };
    (0..table.row_count()).map(hash).collect::<HashSet<u64>>().len()
}

/// The columns that name a row's series: by their heading, or because they tell apart rows of one time.
fn naming_columns(table: &Table, clock: &Clock) -> Vec<usize> {
    let mut known = clock.columns();
    let holds_times = |column: usize| stamp::is_spelt_time(table.cell(0, column));
    let others: Vec<usize> = (0..table.headings.len())
        .filter(|column| !known.contains(column) && !holds_times(*column) && !is_value_column(&table.headings[*column]))
        .collect();
    let is_plain_name = |column: usize| words(&table.headings[column]).len() == 1 || is_text(table, column);
    let mut naming: Vec<usize> = others
        .iter()
        .copied()
        .filter(|&column| has_word(&table.headings[column], &NAMING_WORDS) && is_plain_name(column))
        .collect();
    let may_name = |column: &usize| {
        is_text(table, *column)
            || has_word(&table.headings[*column], &NUMBERING_WORDS) && words(&table.headings[*column]).len() <= 2
    };
    let candidates: Vec<usize> =
        others.into_iter().filter(|column| !naming.contains(column)).filter(may_name).take(20).collect();
    if known.is_empty() || candidates.is_empty() {
        return naming;
    }
    known.extend(&naming);
    let (mut distinct, rows) = (distinct_rows(table, &known), table.row_count() as f64);
    for column in candidates {
        if rows - distinct as f64 <= REPEATED_SHARE * rows {
            break;
        }
        let with_it = distinct_rows(table, &[&known[..], &[column]].concat());
        if (with_it - distinct) as f64 > REPEATED_SHARE * rows / 2.0 && distinct_rows(table, &[column]) <= MOST_GROUPS {
            distinct = with_it;
            known.push(column);
            naming.push(column);
        }
    }
    naming
}

fn groups(table: &Table, naming: &[usize]) -> Result<Vec<Group>> {
    let (mut groups, mut places, mut labels) = (Vec::<Group>::new(), HashMap::<Vec<&str>, usize>::new(), Vec::new());
    for row in 0..table.row_count() {
        labels.clear();
        labels.extend(naming.iter().map(|&column| table.cell(row, column)));
        let place = places.get(&labels).copied().unwrap_or(groups.len());
        if place == groups.len() {
            ensure!(
                place < MOST_GROUPS,
                "line {}: the rows name more than the limit of {MOST_GROUPS} series; pick some with --where",
                table.line(row)
            );
            places.insert(labels.clone(), place);
            groups.push(Group { labels: labels.iter().map(|&label| label.to_owned()).collect(), rows: Vec::new() });
        }
        groups[place].rows.push(row);
    }
    Ok(groups)
}

impl Channels {
    pub fn of(table: &Table, clock: &Clock) -> Result<Self> {
        let (naming, width) = (naming_columns(table, clock), table.headings.len());
        let groups = groups(table, &naming)?;
        let units: Vec<usize> = (0..width).filter(|&column| is_unit_column(table, column)).collect();
        let taken = [clock.columns(), naming.clone(), units.clone()].concat();
        let columns: Vec<usize> = (0..width).filter(|column| !taken.contains(column)).collect();
        let numeric: Vec<usize> = columns
            .iter()
            .copied()
            .filter(|&column| !is_text(table, column) && !stamp::is_spelt_time(table.cell(0, column)))
            .collect();
        let value = value_column(table, &columns).or(numeric.first().copied().filter(|_| numeric.len() == 1));
        ensure!(
            groups.len() * columns.len() <= MOST_CHANNELS,
            "it has more than the limit of {MOST_CHANNELS} series; pick some with --where"
        );

        let mut all = Vec::new();
        for (place, group) in groups.iter().enumerate() {
            for &column in &columns {
                let is_value = value.map_or(numeric.contains(&column), |value| value == column);
                let beside = units.iter().find(|&&unit| unit == column + 1);
                let unit_column = beside.or(units.first().filter(|_| units.len() == 1 && is_value)).copied();
                let unit = unit_column.and_then(|unit| {
                    group.rows.iter().map(|&row| table.cell(row, unit)).find(|cell| !is_missing(cell))
                });
                let labels = if groups.len() > 1 { group.labels.join(" ") } else { String::new() };
                let mut name = format!(
                    "{labels} {}{}",
                    table.headings[column],
                    unit.map_or(String::new(), |unit| format!(" [{unit}]"))
                );
                if value == Some(column) && unit.is_none() && Unit::in_text(&name).is_none() {
                    name.extend(unit_in_labels(table, group, column).map(|unit| format!(" [{}]", unit.name())));
                }
                all.push(Channel { name: name.trim().to_owned(), column, group: place, unit_column, is_value });
            }
        }
        let varies =
            |&(place, _): &(usize, &usize)| groups.iter().any(|group| group.labels[place] != groups[0].labels[place]);
        let keys = naming.iter().enumerate().filter(varies).map(|(_, &column)| column).collect();
        Ok(Self { groups, all, keys })
    }
}
