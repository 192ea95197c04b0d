//! What to believe where two columns each give the time.

use super::{
    clock::Clock,
    local::{Local, civil_s},
    zone,
};
use crate::{
    reading::{
        cells::stamp,
        options::ReadOptions,
        table::{Table, flaws::Flaws},
    },
    series::calendar::HOUR_S,
    text::{duration, quoted},
};
use anyhow::{Result, bail};
use jiff::tz::TimeZone;
use std::collections::HashSet;

pub const MOST_COMPARED: usize = 4;
const ROWS_COMPARED: usize = 1000;
/// A logger may receive a row a little after it was measured. No two zones are closer than this.
const SLACK_S: i64 = HOUR_S / 2;
/// No zone is further from UTC.
const WIDEST_ZONE_S: i64 = 14 * HOUR_S;
/// Two columns disagree if they do on more than this share of the rows, as they would through a summer.
const DISAGREEING_SHARE: f64 = 0.2;

struct Witness {
    column: usize,
    locals: Vec<Option<Local>>,
    /// A bare number, which does not show what it counts from.
    is_a_count: bool,
    own_zone: Option<TimeZone>,
}

impl Witness {
    /// Nothing for a column that cannot be read alone.
    fn of(table: &Table, clock: Clock, options: &ReadOptions) -> Option<Self> {
        let Clock::Stamps { date, time_of_day, .. } = clock else { return None };
        let options = ReadOptions { year: None, ..options.clone() };
        let locals = clock.locals(table, &options, &mut Flaws::default()).ok()?;
        let is_a_count = !stamp::is_spelt_time(table.cell(0, date));
        Some(Self {
            column: time_of_day.unwrap_or(date),
            locals,
            is_a_count,
            own_zone: zone::stated(table, &clock.columns(), &options),
        })
    }

    fn is_zoned(&self) -> bool {
        self.own_zone.is_some() || self.locals.iter().flatten().next().is_some_and(|local| local.offset_s.is_some())
    }

    fn is_sure_of_its_zone(&self) -> bool {
        self.is_zoned() && !self.is_a_count
    }

    fn instant_s(&self, row: usize, presumed: Option<&TimeZone>) -> Option<i64> {
        let local = self.locals[row]?;
        match (local.offset_s, self.own_zone.as_ref().or(presumed)) {
            (None, Some(zone)) => zone.to_timestamp(local.civil).ok().map(|time| time.as_second()),
            (offset_s, _) => Some(civil_s(local.civil) - i64::from(offset_s.unwrap_or(0))),
        }
    }

    /// Fewer than the rows where it gives only the day, or when a batch was sent.
    fn distinct_times(&self) -> usize {
        self.locals.iter().take(ROWS_COMPARED).flatten().map(|local| local.civil).collect::<HashSet<_>>().len()
    }
}

/// The clock to go by, which is `chosen` unless the other shows it wrong.
pub fn settle(table: &Table, chosen: Clock, other: Clock, options: &ReadOptions) -> Result<Clock> {
    let (Some(mut first), Some(mut second)) = (Witness::of(table, chosen, options), Witness::of(table, other, options))
    else {
        return Ok(chosen);
    };
    if 2 * second.distinct_times() <= first.distinct_times() {
        return Ok(chosen);
    }
    if 2 * first.distinct_times() <= second.distinct_times() {
        return Ok(other);
    }
    let presumed = zone::presumed(options)?;
    let share_a_date = chosen.columns()[0] == other.columns()[0];
    if share_a_date {
        // Whichever zones they are in, the date can be that of only one.
        (first.own_zone, second.own_zone) = (None, None);
    }
    let may_differ_by_a_zone =
        first.is_zoned() != second.is_zoned() && (presumed.is_none() || first.is_sure_of_its_zone());
    let allowed_s = if may_differ_by_a_zone { WIDEST_ZONE_S + SLACK_S } else { SLACK_S };
    let rows = (0..table.row_count()).step_by(table.row_count().div_ceil(ROWS_COMPARED));
    let apart = |row: usize| {
        let (one, two) = (first.instant_s(row, presumed.as_ref())?, second.instant_s(row, presumed.as_ref())?);
        Some((row, (two - one).abs()))
    };
    let disagreements: Vec<(usize, i64)> =
        rows.clone().filter_map(apart).filter(|(_, apart_s)| *apart_s >= allowed_s).collect();
    if disagreements.len() as f64 <= DISAGREEING_SHARE * rows.count() as f64 || gives_the_ends(&first, &second) {
        let only_the_other_is_placed = presumed.is_none() && !first.is_zoned() && second.is_sure_of_its_zone();
        return Ok(if only_the_other_is_placed { other } else { chosen });
    }
    let (row, apart_s) = disagreements[0];
    if first.is_a_count != second.is_a_count && apart_s > 2 * WIDEST_ZONE_S {
        return Ok(if first.is_a_count { other } else { chosen });
    }
    bail!(
        "line {}: the times in {} and {} are {} apart; check --timezone, or say which is right with --time",
        table.line(row),
        quoted(&table.headings[first.column]),
        quoted(&table.headings[second.column]),
        duration(apart_s as f64)
    )
}

/// Each row's second time is written as the next row's first, whatever the headings call them.
fn gives_the_ends(first: &Witness, second: &Witness) -> bool {
    let civil = |local: &Option<Local>| local.map(|local| (local.civil, local.offset_s));
    let is_alike = first.is_a_count == second.is_a_count && first.own_zone == second.own_zone;
    is_alike && first.locals.get(1).map(civil) == second.locals.first().map(civil)
}
