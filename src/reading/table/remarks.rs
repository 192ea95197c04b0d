//! What a file's titles, comments and footers say about a column.

use super::Table;

/// The rest of each clause that begins by naming a column, as in `electricity in kW` or `P: PV system power (W)`.
pub fn about<'a>(table: &'a Table, name: &'a str) -> impl Iterator<Item = &'a str> {
    let clauses = table.remarks.iter().flat_map(|remark| remark.split([',', ';', '{', '}']));
    clauses.filter_map(move |clause| {
        let (before, rest) = clause.split_once(name).filter(|_| !name.is_empty())?;
        let begins_a_clause =
            before.trim_end_matches([' ', '"', '#']).chars().next_back().is_none_or(|mark| mark == ':');
        (begins_a_clause && rest.starts_with([' ', ':', '"', '=', '(', '['])).then_some(rest)
    })
}

/// What follows a title such as `Unit: kWh` or `Time zone, UTC`, which goes for the whole file.
pub fn titled<'a>(table: &'a Table, titles: &'a [&str]) -> impl Iterator<Item = &'a str> {
    table.remarks.iter().filter_map(move |remark| {
        let (title, rest) = remark.trim_start_matches(['#', ' ']).split_once([':', ',', '='])?;
        titles.contains(&title.trim().to_lowercase().as_str()).then_some(rest.trim())
    })
}
