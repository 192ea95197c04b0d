//! Reads series as spreadsheets, loggers and publishers save them.
//!
//! What a file marks is detected. What stays ambiguous is an error that names the flag, or a note in the report.
//!
//! Each stage imports only those before it:
//!
//! ```text
//! options → cells → bytes → table → layout → time → quantities
//! ```

mod bytes;
mod cells;
mod layout;
mod options;
mod quantities;
mod table;
#[cfg(test)]
mod tests;
mod time;

pub use options::{DecimalMark, ReadOptions};
pub use quantities::{clean::Cleaned, columns::Quantity, fit::Purpose, summary};
pub use table::{Table, numbers::Numbers};
pub use time::instants::row_times;

use crate::text::quoted;
use anyhow::{Context, Result, bail};
use cells::names;
use quantities::{
    channels::{Channel, Channels},
    clean::Doubts,
    columns::{Choice, Pick},
    join::{MOST_ROWS, Term, TermKey, join},
    spans::Source,
    units::{ColumnUnit, Known, settle_the_flag},
};
use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};
use table::flaws::Flaws;
use time::{columns::find_clock, instants::Timeline};

/// Reads files that together hold one site's series: one per year, one per quantity, one per phase, or all in one.
pub fn read_series(paths: &[PathBuf], options: &ReadOptions) -> Result<Cleaned> {
    let mut found = Found::default();
    for (file, path) in paths.iter().enumerate() {
        let read =
            Table::open_with_flaws(path).and_then(|(table, flaws)| found.add_file(file, paths, table, flaws, options));
        read.with_context(|| path.display().to_string())?;
    }
    let names = paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(", ");
    found.finish(paths, options).with_context(|| names)
}

#[derive(Default)]
struct Found {
    /// By quantity.
    terms: [Vec<Term>; 6],
    step_s: Option<i64>,
    notes: Vec<String>,
    /// The values of flags that some file had a use for.
    matched: Vec<String>,
    names: Vec<String>,
    units: Vec<ColumnUnit>,
}

impl Found {
    fn add_file(
        &mut self,
        file: usize,
        paths: &[PathBuf],
        mut table: Table,
        mut flaws: Flaws,
        options: &ReadOptions,
    ) -> Result<()> {
        let row_count = table.row_count();
        self.matched.extend(table.filter(&options.filters)?.into_iter().cloned());
        let (table, mut notes) = (&table, table.notes.clone());
        let clock = find_clock(table, options)?;
        let channels = Channels::of(table, &clock)?;
        let choice = Choice { path: &paths[file], table, channels: &channels, options };
        let picks = self.pick(&choice, paths)?;
        notes.extend(choice.unused_note(&picks.concat()));

        let groups: BTreeSet<usize> = picks.iter().flatten().map(|pick| pick.channel.group).collect();
        if let Some(&row) = groups.iter().find_map(|&group| channels.groups[group].rows.get(MOST_ROWS)) {
            bail!("line {}: more than the limit of {MOST_ROWS} rows of one series", table.line(row));
        }
        let measures = &picks[..Quantity::BatteryLevel as usize];
        let columns: Vec<usize> = measures.iter().flatten().map(|pick| pick.channel.column).collect();
        let numbers = Numbers::detect(table, &columns, options.decimal)?;
        let timeline = Timeline::new(table, clock, options, &mut flaws, &mut notes)?;
        flaws.tolerate_few(row_count, &mut notes)?;
        let times_are_ends = clock.marks_ends(table, options);
        if times_are_ends {
            notes.push("times are taken as the ends of their rows; if they are not, say --time-marks start".into());
        }
        let mut instants = BTreeMap::new();
        for group in groups {
            let mut own = timeline.instants(channels.groups[group].rows.iter().copied());
            timeline.drop_strays(&mut own.times, &mut notes);
            instants.insert(group, own);
        }
        drop(timeline);
        let source =
            Source { file: file as u32, table, channels: &channels, instants, numbers, times_are_ends, options };
        for (quantity, picks) in Quantity::ALL.into_iter().zip(picks).filter(|(_, picks)| !picks.is_empty()) {
            for (place, &pick) in picks.iter().enumerate() {
                let (series, unit) = source.series(pick, quantity, &mut notes)?;
                self.units.push(unit);
                self.step_s = Some(self.step_s.map_or(series.step_s, |finest_s| finest_s.min(series.step_s)));
                let phase = names::phase(&pick.channel.name);
                let is_alike =
                    |other: &&Pick| other.named_as == pick.named_as && names::phase(&other.channel.name) == phase;
                let key = TermKey {
                    named_as: pick.named_as.cloned(),
                    place: picks[..place].iter().filter(is_alike).count(),
                    phase,
                };
                Term::add(&mut self.terms[quantity as usize], key, series.spans);
            }
            let names = picks.iter().map(|pick| quoted(&pick.channel.name)).collect::<Vec<_>>().join(" + ");
            notes.extend(
                (names != quoted(quantity.heading())).then(|| format!("{} is read from {names}", quantity.name())),
            );
        }
        for note in notes.into_iter().map(|note| format!("{}: {note}", paths[file].display())) {
            self.notes.extend((!self.notes.contains(&note)).then_some(note));
        }
        Ok(())
    }

    /// By quantity.
    fn pick<'a>(&mut self, choice: &Choice<'a>, paths: &[PathBuf]) -> Result<Vec<Vec<Pick<'a>>>> {
        let picks = Quantity::ALL.into_iter().map(|quantity| choice.of(quantity, paths)).collect::<Result<Vec<_>>>()?;
        let is_listed = |channel: &&Channel| channel.is_value || choice.channels.groups.len() == 1;
        let names: Vec<String> =
            choice.channels.all.iter().filter(is_listed).take(40).map(|channel| quoted(&channel.name)).collect();
        let all = picks.concat();
        if all.is_empty() {
            let flags = Quantity::ALL.into_iter().flat_map(|quantity| {
                quantity.wanted(choice.options).iter().map(move |name| format!("{} {}", quantity.flag(), quoted(name)))
            });
            match flags.collect::<Vec<_>>().join(" or ") {
                flags if flags.is_empty() => bail!(
                    "no column holds load, solar or wind; name one with --load, --solar or --wind. There are: {}",
                    names.join(", ")
                ),
                flags => bail!("no column matches {flags}; there are: {}", names.join(", ")),
            }
        }
        let is_read_twice = |pick: &&Pick| {
            pick.named_as.is_none() && all.iter().filter(|other| std::ptr::eq(other.channel, pick.channel)).count() > 1
        };
        if let Some(twice) = all.iter().find(is_read_twice) {
            bail!(
                "column {} would be read twice; settle it with --load, --solar and --wind",
                quoted(&twice.channel.name)
            );
        }
        self.matched.extend(all.iter().filter_map(|pick| pick.named_as.cloned()));
        self.names.extend(names);
        Ok(picks)
    }

    fn finish(mut self, paths: &[PathBuf], options: &ReadOptions) -> Result<Cleaned> {
        let by_flag = Quantity::ALL.map(|quantity| (quantity.flag(), quantity.wanted(options)));
        for (flag, values) in by_flag.into_iter().chain([("--where", &options.filters[..])]) {
            if let Some(value) = values.iter().find(|value| !self.matched.contains(value) && *value != "none") {
                bail!("no column matches {flag} {}; there are: {}", quoted(value), self.names.join(", "));
            }
        }
        settle_the_flag(&self.units, &mut self.notes)?;
        let is_assumed =
            |quantity| self.units.iter().any(|own| own.quantity == quantity && own.known == Known::Assumed);
        let doubts = Doubts {
            has_no_unit: Quantity::POWERS.map(is_assumed),
            is_unmentioned: Quantity::POWERS.map(|quantity| quantity.wanted(options).is_empty()),
            columns: self.names,
        };
        Ok(Cleaned { doubts, ..join(self.terms, self.step_s, paths, self.notes)? })
    }
}
