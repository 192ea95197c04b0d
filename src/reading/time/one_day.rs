//! A file of one day, whose rows give only the time of day.

use super::local::{Local, after_midnight, at};
use crate::{
    reading::{
        cells::stamp,
        options::{DateOrder, ReadOptions},
        table::Table,
    },
    series::calendar::{DAY_S, HOUR_S},
    text::quoted,
};
use anyhow::{Result, bail};
use jiff::civil::Date;
use std::collections::BTreeSet;

/// The dates that a text may name: two for `03-06-2024`, unless the order is given.
fn dates_in(text: &str, order: Option<DateOrder>) -> BTreeSet<Date> {
    let parts: Vec<&str> = text.split(|c: char| !c.is_alphanumeric()).flat_map(digits_apart).collect();
    let has_a_year = |three: &&[&str]| three[0].len() == 4 || three[2].len() == 4;
    let is_dotted = |three: &[&str]| text.contains(&three.join("."));
    let spelt = parts.windows(3).filter(has_a_year).map(|three| three.join(if is_dotted(three) { "." } else { "/" }));
    let run_together = parts.iter().filter(|part| [8, 12, 14].contains(&part.len())).filter_map(|part| part.get(..8));
    let stamps = spelt.chain(run_together.map(str::to_owned)).filter_map(|date| stamp::parse_range(&date));
    let orders = order.map_or(vec![DateOrder::DayFirst, DateOrder::MonthFirst], |order| vec![order]);
    let dates = stamps.flat_map(|(stamp, _)| orders.iter().filter_map(move |&order| stamp.civil(order)));
    dates.map(|civil| civil.date()).filter(|date| (1990..2200).contains(&date.year())).collect()
}

/// `LG240603` is `LG` and `240603`.
fn digits_apart(word: &str) -> impl Iterator<Item = &str> {
    let (letters, rest) = word.split_at(word.find(|c: char| c.is_ascii_digit()).unwrap_or(word.len()));
    let (digits, rest) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
    [letters, digits, rest].into_iter().filter(|part| !part.is_empty())
}

fn before_the_export_date(text: &str) -> &str {
    let words = ["exported", "printed", "created", "generated", "downloaded", "erstellt"];
    &text[..words.iter().filter_map(|word| text.to_ascii_lowercase().find(word)).min().unwrap_or(text.len())]
}

pub fn date(table: &Table, time_of_day: usize, options: &ReadOptions) -> Result<Date> {
    let titles = table.remarks.iter().map(|remark| before_the_export_date(remark));
    let in_titles: BTreeSet<Date> = titles.flat_map(|title| dates_in(title, options.date_order)).collect();
    let name = if in_titles.is_empty() { &table.file_name } else { before_the_export_date(&table.file_name) };
    let in_name = dates_in(name, options.date_order);
    let (in_both, in_either) = (&in_name & &in_titles, &in_name | &in_titles);
    let days: Vec<Date> = if in_both.is_empty() { in_either } else { in_both }.into_iter().collect();
    let place = format!("line {}: {} has no date", table.line(0), quoted(table.cell(0, time_of_day)));
    match days[..] {
        [day] => Ok(day),
        [] => bail!("{place}; put the day in the file's name, as in day-2024-01-31.csv"),
        [one, other, ..] => bail!(
            "{place}, and the file's name or title may mean {one} or {other}; leave one date, written like {one}, or for one like 03-06-2024 say --date-order"
        ),
    }
}

/// By row. A 00:00 at the day's far end is the next midnight.
fn seconds(table: &Table, column: usize) -> Vec<Option<i64>> {
    let mut seconds: Vec<_> =
        (0..table.row_count()).map(|row| stamp::second_of_day(table.cell(row, column)).map(i64::from)).collect();
    let last = seconds.len() - 1;
    for (end, neighbour) in [(last, last.saturating_sub(1)), (0, last.min(1))] {
        if seconds[end] == Some(0) && seconds[neighbour] > Some(DAY_S / 2) {
            seconds[end] = Some(DAY_S);
        }
    }
    seconds
}

/// A day that has its closing midnight and not its opening one is stamped by its rows' ends.
pub fn marks_ends(table: &Table, column: usize) -> bool {
    let seconds = seconds(table, column);
    seconds.contains(&Some(DAY_S)) && !seconds.contains(&Some(0))
}

pub fn locals(table: &Table, column: usize, day: Date) -> Result<Vec<Option<Local>>> {
    let seconds = seconds(table, column);
    let step_s = |row: usize| Some(seconds[row]? - seconds[row - 1]?);
    let direction = (1..seconds.len()).filter_map(step_s).map(i64::signum).sum::<i64>().signum();
    // The clocks go back by an hour at most.
    if let Some(row) = (1..seconds.len()).find(|&row| step_s(row).is_some_and(|step_s| step_s * direction < -HOUR_S)) {
        bail!(
            "line {}: the times begin again at {}, but the rows have no date; export a file for each day",
            table.line(row),
            quoted(table.cell(row, column))
        );
    }
    Ok(seconds.into_iter().map(|second| after_midnight(day, second?).map(at)).collect())
}
