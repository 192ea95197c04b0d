//! One channel's rows as powers over stretches of time.

use super::{
    channels::Channels,
    clean::{Span, Spans},
    columns::{Pick, Quantity},
    nights,
    totals::{self, Reading},
    units::{ColumnUnit, Known},
};
use crate::{
    reading::{
        cells::{
            figures::{is_missing, split_unit},
            names::has_word,
            unit::Unit,
        },
        options::ReadOptions,
        table::{Table, flaws::Flaws, numbers::Numbers},
        time::{
            instants::{Instants, RowTime},
            pace::{LONGEST_STEP_S, Pace},
        },
    },
    series::calendar::DAY_S,
    text::quoted,
};
use anyhow::{Result, bail};
use std::collections::BTreeMap;

/// No wind blows faster, in m/s.
const FASTEST_WIND: f64 = 60.0;
/// A turbine stands still more often than this; the air does not.
const CALM_SHARE: f64 = 0.15;
const POWER_WORDS: [&str; 9] =
    ["power", "production", "generation", "output", "energy", "turbine", "p", "onshore", "offshore"];

/// A file that is ready to be read.
pub struct Source<'a> {
    pub file: u32,
    pub table: &'a Table,
    pub channels: &'a Channels,
    /// By group, for those that are read.
    pub instants: BTreeMap<usize, Instants>,
    pub numbers: Numbers,
    pub times_are_ends: bool,
    pub options: &'a ReadOptions,
}

/// In kW, or for a price per kWh.
pub struct Series {
    pub spans: Spans,
    pub step_s: i64,
}

impl Source<'_> {
    pub fn series(&self, pick: Pick, quantity: Quantity, notes: &mut Vec<String>) -> Result<(Series, ColumnUnit)> {
        let (table, channel, name) = (self.table, pick.channel, quoted(&pick.channel.name));
        let rows = &self.channels.groups[channel.group].rows;
        let in_cells = rows.iter().take(1000).find_map(|&row| split_unit(table.cell(row, channel.column)).1);
        let (unit, known) = match quantity {
            Quantity::Price => (Unit::of_price(&channel.name), Known::FromTheFile),
            Quantity::GridAvailable | Quantity::BatteryLevel => {
                (Unit { factor: 1.0, is_energy: false }, Known::FromTheFile)
            }
            _ => Unit::of_pick(table, pick, in_cells, quantity, self.options)?,
        };
        let are_totals = self.options.running_totals == Some(true) && (unit.is_energy || known == Known::FromTheFlag);
        if are_totals && !unit.is_energy {
            bail!("running totals are energy, so --unit must be Wh, kWh or MWh");
        }
        let is_blank = |row: usize| {
            are_totals
                || !quantity.is_power()
                || self.numbers.read(table, row, channel.column).ok().flatten().is_none_or(|value| value == 0.0)
        };
        let instants = &self.instants[&channel.group];
        notes.extend(instants.check_the_skipped(table, is_blank)?);
        let times = &instants.times;
        let values = match quantity {
            Quantity::BatteryLevel => self.levels(pick, times),
            _ => self.values(pick, unit, times, notes)?,
        };
        let is_no_share = |value: &Option<f64>| value.is_some_and(|value| !(0.0..=1.0).contains(&value));
        if let Some(place) = values.iter().position(is_no_share).filter(|_| quantity == Quantity::GridAvailable) {
            bail!(
                "line {}: {name} must be 1 while the grid was there and 0 while it was cut",
                table.line(times[place].row())
            );
        }
        if quantity.is_power() && !are_totals {
            let numbers: Vec<f64> = values.iter().flatten().copied().collect();
            self.refuse_what_is_not_power(pick, quantity, (unit, known), &numbers)?;
        }
        notes.extend(
            (known == Known::Assumed).then(|| {
                format!("column {name} names no unit and is taken as {}; if it is not, say --unit", unit.name())
            }),
        );
        let mut series = if are_totals {
            self.by_totals(&name, unit, times, &values, notes)?
        } else {
            self.by_rows(quantity, unit, times, &values, notes)?
        };
        if series.spans.is_empty() && quantity.is_power() {
            bail!("{name} holds no value; leave it out with {} none", quantity.flag());
        }
        let blanks = values.into_iter().filter(Option::is_none).count();
        let mut nights = 0;
        if quantity == Quantity::Solar {
            let mut spans = series.spans.unpacked().collect();
            nights = nights::fill(&mut spans);
            series.spans = spans.into_iter().collect();
        }
        notes
            .extend((nights > 0).then(|| format!("{name} is silent from dusk to dawn, so {nights} nights count as 0")));
        notes.extend(
            (blanks > 0 && !self.takes_blanks_as_zero(quantity))
                .then(|| format!("{name} has no value in {blanks} row(s)")),
        );
        Ok((series, ColumnUnit { quantity, column: channel.name.clone(), unit, known }))
    }

    /// As shares of the capacity. The powers can stand in for a level, so one that makes no sense is only left out.
    fn levels(&self, pick: Pick, times: &[RowTime]) -> Vec<Option<f64>> {
        let number = |time: &RowTime| {
            let cell = self.table.cell(time.row(), pick.channel.column);
            cell.trim().trim_end_matches('%').trim_end().replace(',', ".").parse::<f64>().ok()
        };
        let numbers: Vec<Option<f64>> = times.iter().map(number).collect();
        let above_one = numbers.iter().flatten().filter(|&&number| number > 1.0).count();
        let energy = Unit::in_text(&pick.channel.name).filter(|unit| unit.is_energy);
        let full = match self.options.battery_kwh.zip(energy) {
            Some((capacity_kwh, unit)) => capacity_kwh / unit.factor,
            _ if 2 * above_one > numbers.iter().flatten().count() => 100.0,
            _ => 1.0,
        };
        let share = |number: Option<f64>| Some(number? / full).filter(|share| (0.0..=1.05).contains(share));
        numbers.into_iter().map(share).collect()
    }

    /// In the channel's own `unit`, even where a row names another.
    fn values(&self, pick: Pick, unit: Unit, times: &[RowTime], notes: &mut Vec<String>) -> Result<Vec<Option<f64>>> {
        let (table, channel, mut flaws) = (self.table, pick.channel, Flaws::default());
        let is_price = unit == Unit::of_price(&channel.name) && has_word(&channel.name, &["price"]);
        let value = |time: &RowTime| {
            let value = self
                .numbers
                .read(table, time.row(), channel.column)
                .inspect_err(|error| flaws.add(|| error.to_string()))
                .ok()??;
            let beside =
                channel.unit_column.map(|column| table.cell(time.row(), column)).filter(|cell| !is_missing(cell));
            match split_unit(table.cell(time.row(), channel.column))
                .1
                .or(beside.and_then(Unit::named))
                .filter(|_| !is_price && !self.options.ignore_file_units)
            {
                Some(own) if own.is_energy != unit.is_energy => {
                    flaws.add(|| {
                        format!(
                            "line {}: it is in {}, unlike the rest; pick one kind with --where",
                            table.line(time.row()),
                            own.name()
                        )
                    });
                    None
                }
                Some(own) => Some(value * own.factor / unit.factor),
                None => Some(value),
            }
        };
        let values = times.iter().map(value).collect();
        flaws.tolerate_few(times.len(), notes)?;
        Ok(values)
    }

    fn refuse_what_is_not_power(
        &self,
        pick: Pick,
        quantity: Quantity,
        (unit, known): (Unit, Known),
        values: &[f64],
    ) -> Result<()> {
        let name = &pick.channel.name;
        let is_stated_power = known.is_from_the_file() && !unit.is_energy;
        if !is_stated_power && self.options.running_totals != Some(false) && totals::looks_like_totals(name, values) {
            bail!(
                "column {} hardly ever falls, like a meter's running total; if it is one, say --running-totals, and if not, --running-totals=no",
                quoted(name)
            );
        }
        let is_unasked_wind = quantity == Quantity::Wind
            && pick.named_as.is_none()
            && !known.is_from_the_file()
            && !has_word(name, &POWER_WORDS);
        let is_seldom_calm =
            (values.iter().filter(|&&value| value == 0.0).count() as f64) < CALM_SHARE * values.len() as f64;
        if is_unasked_wind && is_seldom_calm && values.iter().all(|value| (0.0..=FASTEST_WIND).contains(value)) {
            bail!(
                "column {} names no unit, and looks like a wind speed; say --wind none, or name it with --wind if it is a power",
                quoted(name)
            );
        }
        Ok(())
    }

    fn takes_blanks_as_zero(&self, quantity: Quantity) -> bool {
        self.options.blank_is_zero
            && (matches!(quantity, Quantity::Solar | Quantity::Wind)
                || quantity == Quantity::Load && self.options.load.len() > 1)
    }

    fn by_rows(
        &self,
        quantity: Quantity,
        unit: Unit,
        times: &[RowTime],
        values: &[Option<f64>],
        notes: &mut Vec<String>,
    ) -> Result<Series> {
        if has_a_slower_pace(values) {
            let own = times.iter().zip(values).filter(|(_, value)| value.is_some());
            let (times, values): (Vec<_>, Vec<_>) =
                own.map(|(time, &value)| (time.without_its_length(), value)).unzip();
            return self.by_rows(quantity, unit, &times, &values, notes);
        }
        let blank = self.takes_blanks_as_zero(quantity).then_some(0.0);
        let (pace, mut in_doubt) = (Pace::of(times, self.times_are_ends)?, Flaws::default());
        let mut spans = Spans::default();
        for ((time, stretch), value) in times.iter().zip(&pace.stretches).zip(values) {
            let (Some(value), line) = (value.or(blank), self.table.line(time.row())) else { continue };
            // A log of changes is silent all night.
            let length_s = stretch
                .until_next_s()
                .filter(|&until_s| value == 0.0 && until_s <= DAY_S)
                .unwrap_or(stretch.length_s());
            let per_hour = match stretch.counted_s() {
                _ if !unit.is_energy || value == 0.0 => 1.0,
                Some(counted_s) => 3600.0 / counted_s as f64,
                None => {
                    in_doubt.add(|| format!("line {line}: the step between rows changes, so its energy may cover either length; split the file there"));
                    continue;
                }
            };
            let start_s = time.start_s - if self.times_are_ends { length_s } else { 0 };
            spans.push(Span { start_s, length_s, value: value * unit.factor * per_hour, file: self.file, line });
        }
        in_doubt.tolerate_few(times.len(), notes)?;
        notes.extend(pace.notes);
        Ok(Series { spans, step_s: pace.step_s })
    }

    fn by_totals(
        &self,
        name: &str,
        unit: Unit,
        times: &[RowTime],
        values: &[Option<f64>],
        notes: &mut Vec<String>,
    ) -> Result<Series> {
        let read: Vec<(RowTime, f64)> =
            times.iter().zip(values).filter_map(|(&time, &value)| Some((time, value?))).collect();
        let step_s = Pace::of(&read.iter().map(|reading| reading.0).collect::<Vec<_>>(), false)?.step_s;
        let reading = |&(time, total): &(RowTime, f64)| Reading {
            time_s: time.start_s,
            total,
            line: self.table.line(time.row()),
        };
        let (rises, events) = totals::rises(read.iter().map(reading).collect());
        if events > 2 && 4 * events > read.len() {
            bail!(
                "{name} falls too often to be a running total; leave out --running-totals, or read that column from a command of its own"
            );
        }
        notes.extend(
            (events > 0).then(|| {
                format!("{name}: {events} reset(s), rollover(s), stall(s) or stray reading(s) are allowed for")
            }),
        );
        // Across a long gap the total is known, but not when it was used.
        let known =
            rises.into_iter().filter(|rise| rise.length_s <= if rise.energy == 0.0 { DAY_S } else { LONGEST_STEP_S });
        let span = |rise: totals::Rise| Span {
            start_s: rise.from.time_s,
            length_s: rise.length_s,
            value: rise.energy * unit.factor * 3600.0 / rise.length_s as f64,
            file: self.file,
            line: rise.from.line,
        };
        Ok(Series { spans: known.map(span).collect(), step_s })
    }
}

/// Whether a column has a value only in every second, third or later row, as an hourly one beside quarter hours has.
fn has_a_slower_pace(values: &[Option<f64>]) -> bool {
    let places: Vec<usize> = (0..values.len()).filter(|&place| values[place].is_some()).collect();
    let Some(stride) = places.windows(2).map(|pair| pair[1] - pair[0]).min().filter(|&stride| stride > 1) else {
        return false;
    };
    places.len() >= 4
        && 10 * places.windows(2).filter(|pair| pair[1] - pair[0] == stride).count() >= 9 * (places.len() - 1)
}
