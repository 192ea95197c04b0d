//! Which column holds which quantity.

use super::channels::{Channel, Channels};
use crate::{
    reading::{
        cells::{
            names::{
                are_parts_of_one_name, are_phases_of_one_name, closeness, closest, column_number, has_word,
                may_be_first_two_parts, phase, words,
            },
            unit::{Unit, is_foreign},
        },
        layout::{headings::is_vague, wide},
        options::ReadOptions,
        table::Table,
    },
    text::quoted,
};
use anyhow::{Result, anyhow, bail};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    Load,
    Solar,
    Wind,
    Price,
    GridAvailable,
    /// It only marks the rows in which solar was held back.
    BatteryLevel,
}

/// Words that mark a column as something other than a measured power.
const NOT_MEASURED_POWER: [&str; 24] = [
    "self",
    "direct",
    "unmet",
    "fuel",
    "forecast",
    "prognose",
    "ahead",
    "p10",
    "p90",
    "capacity",
    "factor",
    "speed",
    "dir",
    "direction",
    "gust",
    "storage",
    "pumpspeicher",
    "residual",
    "net",
    "lost",
    "irradiance",
    "radiation",
    "temperature",
    "voltage",
];

/// Words that say nothing of whose power it is.
const PLAIN_WORDS: [&str; 7] = ["energy", "power", "system", "total", "electric", "electricity", "site"];

impl Quantity {
    pub const ALL: [Self; 6] =
        [Self::Load, Self::Solar, Self::Wind, Self::Price, Self::GridAvailable, Self::BatteryLevel];

    pub const POWERS: [Self; 3] = [Self::Load, Self::Solar, Self::Wind];

    pub fn is_power(self) -> bool {
        matches!(self, Self::Load | Self::Solar | Self::Wind)
    }

    pub fn name(self) -> &'static str {
        &self.flag()[2..]
    }

    pub fn flag(self) -> &'static str {
        ["--load", "--solar", "--wind", "--price", "--grid-available", "--battery-level"][self as usize]
    }

    /// The heading islet itself writes.
    pub fn heading(self) -> &'static str {
        ["load_kw", "solar_kw", "wind_kw", "grid_price_per_kwh", "grid_available", "battery_kwh"][self as usize]
    }

    pub fn wanted(self, options: &ReadOptions) -> &[String] {
        [&options.load, &options.solar, &options.wind, &options.price, &options.grid_available, &options.battery_level]
            [self as usize]
    }

    fn keywords(self) -> &'static [&'static str] {
        match self {
            Self::Load => &["load", "consumption", "demand", "netzlast", "verbrauch"],
            Self::Solar => &["solar", "pv", "photovoltaic", "photovoltaik"],
            Self::Wind => &["wind"],
            Self::Price | Self::GridAvailable | Self::BatteryLevel => &[],
        }
    }

    /// These count only in a heading that says nothing else, and where no other fits.
    fn lesser_keywords(self) -> &'static [&'static str] {
        match self {
            Self::Load => {
                &["consumed", "use", "loads", "home", "usage", "used", "consommation", "consumo", "verbruik", "forbruk"]
            }
            Self::Solar => &["produced", "production", "yield", "ppv"],
            Self::Wind | Self::Price | Self::GridAvailable | Self::BatteryLevel => &[],
        }
    }
}

/// One file's series, to choose from.
pub struct Choice<'a> {
    pub path: &'a Path,
    pub table: &'a Table,
    pub channels: &'a Channels,
    pub options: &'a ReadOptions,
}

/// A channel to read, with the flag's value that named it, if one did.
#[derive(Clone, Copy)]
pub struct Pick<'a> {
    pub channel: &'a Channel,
    pub named_as: Option<&'a String>,
}

impl<'a> Choice<'a> {
    /// The channels to add up for a quantity. `all_paths` are those of the whole command.
    pub fn of(&self, quantity: Quantity, all_paths: &[PathBuf]) -> Result<Vec<Pick<'a>>> {
        let wanted = quantity.wanted(self.options);
        if wanted.is_empty() {
            let found = if quantity == Quantity::BatteryLevel {
                self.the_one_level()
            } else {
                self.recognise(quantity, all_paths)?
            };
            return Ok(found.into_iter().map(|channel| Pick { channel, named_as: None }).collect());
        }
        let mut picks: Vec<Pick> = Vec::new();
        for name in wanted.iter().filter(|name| *name != "none") {
            let found = powers_among(self.named(name, all_paths));
            if phase(name).is_none() && column_number(name).is_none() {
                self.refuse_a_phase_left_over(&found, quantity)?;
            }
            if found.len() > 1 && !(quantity.is_power() && add_up(&found)) {
                return Err(self.ambiguous(&found, quantity));
            }
            for channel in found {
                if picks.iter().any(|pick| std::ptr::eq(pick.channel, channel)) {
                    bail!("{} names {} twice", quantity.flag(), quoted(&channel.name));
                }
                picks.push(Pick { channel, named_as: Some(name) });
            }
        }
        Ok(picks)
    }

    /// The powers can stand in for it, so a doubt is no error.
    fn the_one_level(&self) -> Vec<&'a Channel> {
        let is_a_level = |channel: &&Channel| {
            let text = words(&channel.name).join(" ");
            channel.name == Quantity::BatteryLevel.heading()
                || has_word(&text, &["soc"])
                || text.contains("state of charge")
        };
        let found: Vec<&Channel> = self.channels.all.iter().filter(is_a_level).collect();
        if self.options.battery_kwh.is_some() && found.len() == 1 { found } else { Vec::new() }
    }

    fn named(&self, name: &str, all_paths: &[PathBuf]) -> Vec<&'a Channel> {
        let names = |path: &Path, file: &str| {
            !file.is_empty() && (path.ends_with(file) || path.file_stem().is_some_and(|stem| stem == file))
        };
        let in_file = name
            .match_indices(':')
            .map(|(at, _)| (&name[..at], &name[at + 1..]))
            .find(|(file, _)| all_paths.iter().any(|path| names(path, file)));
        if in_file.is_some_and(|(file, _)| !names(self.path, file)) {
            return Vec::new();
        }
        let (name, all) = (in_file.map_or(name, |(_, column)| column), &self.channels.all);
        if let Some(column) = column_number(name) {
            let is_meant = |channel: &&Channel| {
                if self.table.had_a_day_in_each_row { channel.is_value } else { channel.column == column }
            };
            return all.iter().filter(is_meant).collect();
        }
        let fit = |channel: &Channel| {
            let labels = self.channels.groups[channel.group].labels.iter().filter(|_| channel.is_value);
            let by_label = labels.filter_map(|label| closeness(label, name));
            let by_name = closeness(&channel.name, name)
                .filter(|_| channel.is_value || self.channels.groups.len() == 1 || name.contains(' '));
            by_label.chain(by_name).chain(closeness(&self.table.headings[channel.column], name)).min()
        };
        closest(all.iter().map(fit)).into_iter().map(|place| &all[place]).collect()
    }

    fn recognise(&self, quantity: Quantity, all_paths: &[PathBuf]) -> Result<Vec<&'a Channel>> {
        let flagged = Quantity::ALL.iter().flat_map(|other| other.wanted(self.options));
        let taken: Vec<&Channel> = flagged.clone().flat_map(|name| self.named(name, all_paths)).collect();
        let is_free = |channel: &&Channel| !taken.iter().any(|other| std::ptr::eq(*other, *channel));
        let text = |channel: &Channel| {
            let labels =
                if channel.is_value { self.channels.groups[channel.group].labels.join(" ") } else { String::new() };
            format!("{labels} {}", self.table.headings[channel.column])
        };
        // PV2 is PV too.
        let has = |text: &str, any_of: &[&str]| {
            words(text).iter().any(|word| {
                any_of.contains(&word.as_str()) || any_of.contains(&word.trim_end_matches(|c: char| c.is_ascii_digit()))
            })
        };
        let is_only = |text: &str, any_of: &[&str]| {
            let is_plain = |word: &String| {
                any_of.contains(&word.as_str()) || PLAIN_WORDS.contains(&word.as_str()) || Unit::named(word).is_some()
            };
            has(text, any_of) && words(text).iter().all(is_plain)
        };
        let is_lesser = |text: &str| is_only(text, quantity.lesser_keywords());
        let is_a_bare_day = self.table.had_a_day_in_each_row && flagged.clone().next().is_none();
        let tiers: [&dyn Fn(&Channel) -> bool; 4] = [
            &|channel| words(&text(channel)).concat() == words(quantity.heading()).concat(),
            &|channel| has(&text(channel), quantity.keywords()) && !has(&text(channel), &NOT_MEASURED_POWER),
            &|channel| {
                is_lesser(&text(channel))
                    || self.channels.groups.len() == 1 && is_lesser(&self.table.headings[channel.column])
            },
            &|channel| quantity == Quantity::Load && is_a_bare_day && has(&text(channel), &[wide::VALUE]),
        ];
        let matching = |fits: &&dyn Fn(&Channel) -> bool| {
            self.channels.all.iter().filter(|channel| fits(channel)).collect::<Vec<_>>()
        };
        let mut found = tiers.iter().map(matching).find(|found| !found.is_empty()).unwrap_or_default();
        found.retain(is_free);
        let found = powers_among(found);
        self.refuse_a_phase_left_over(&found, quantity)?;
        let one_is = |word: &str| found.iter().any(|channel| has(&text(channel), &[word]));
        if found.len() <= 1 || add_up(&found) || found.len() == 2 && one_is("onshore") && one_is("offshore") {
            return Ok(found);
        }
        Err(self.ambiguous(&found, quantity))
    }

    /// As in `Load L1, L2, L3`, where only the first has the name.
    fn refuse_a_phase_left_over(&self, found: &[&Channel], quantity: Quantity) -> Result<()> {
        let phases: Vec<usize> = found.iter().filter_map(|channel| phase(&channel.name)).collect();
        for channel in found {
            let is_left_over = |heading: &str| {
                if phase(&channel.name).is_some() {
                    is_vague(heading) && phase(heading).is_some_and(|own| !phases.contains(&own))
                } else {
                    found.len() == 1 && may_be_first_two_parts(&channel.name, heading)
                }
            };
            let mut beside = [channel.column.saturating_sub(1), channel.column + 1]
                .into_iter()
                .filter(|&column| column != channel.column);
            if let Some(column) =
                beside.find(|&column| self.table.headings.get(column).is_some_and(|heading| is_left_over(heading)))
            {
                bail!(
                    "{} may be one phase of the {}, with {} beside it; name each phase with {}, as #{} and #{}",
                    quoted(&channel.name),
                    quantity.name(),
                    quoted(&self.table.headings[column]),
                    quantity.flag(),
                    channel.column + 1,
                    column + 1
                );
            }
        }
        Ok(())
    }

    fn ambiguous(&self, found: &[&Channel], quantity: Quantity) -> anyhow::Error {
        let name = |channel: &&Channel| match found.iter().filter(|other| other.name == channel.name).count() {
            1 => quoted(&channel.name),
            _ => format!("{} (#{})", quoted(&channel.name), channel.column + 1),
        };
        let names: Vec<String> = found.iter().take(10).map(name).collect();
        let by_rows =
            self.channels.keys.first().filter(|_| found.iter().any(|other| other.group != found[0].group)).map(
                |&key| {
                    let filter = format!(
                        "{}={}",
                        self.table.headings[key],
                        self.table.cell(self.channels.groups[found[0].group].rows[0], key)
                    );
                    format!(", or rows with --where {}", quoted(&filter))
                },
            );
        let (quantity, flag, by_rows) = (quantity.name(), quantity.flag(), by_rows.unwrap_or_default());
        anyhow!(
            "{quantity} could be {}; pick one with {flag}{by_rows}, or repeat {flag} to add them up",
            names.join(" or ")
        )
    }

    /// Names the series of power, energy or price that are not read, in case one should have been.
    pub fn unused_note(&self, picks: &[Pick]) -> Option<String> {
        let has_a_unit = |channel: &Channel| {
            Unit::in_text(&channel.name).is_some() || channel.is_value && self.options.unit.is_some()
        };
        let matters = |channel: &&Channel| has_word(&channel.name, &["price"]) || has_a_unit(channel);
        let is_unused = |channel: &&Channel| !picks.iter().any(|pick| std::ptr::eq(pick.channel, *channel));
        let unused: Vec<String> =
            self.channels.all.iter().filter(matters).filter(is_unused).map(|channel| quoted(&channel.name)).collect();
        let more = if unused.len() > 4 { format!(" and {} more", unused.len() - 4) } else { String::new() };
        (!unused.is_empty()).then(|| format!("not read: {}{more}", unused[..unused.len().min(4)].join(", ")))
    }
}

/// A name may also stand over volts or a percentage, over extremes beside the mean, or over phases beside their total.
fn powers_among(mut found: Vec<&Channel>) -> Vec<&Channel> {
    if found.iter().any(|channel| Unit::in_text(&channel.name).is_some() && !is_foreign(&channel.name)) {
        found.retain(|channel| !is_foreign(&channel.name));
    }
    let is_a_mean = |channel: &&Channel| has_word(&channel.name, &["avg", "average", "mean"]);
    if found.iter().any(is_a_mean) {
        found.retain(|channel| is_a_mean(channel) || !has_word(&channel.name, &["min", "max", "minimum", "maximum"]));
    }
    let is_a_total = |channel: &&Channel| has_word(&channel.name, &["total", "sum"]) && phase(&channel.name).is_none();
    let (totals, parts): (Vec<&Channel>, Vec<&Channel>) = found.iter().copied().partition(is_a_total);
    let are_its_parts = parts.iter().all(|channel| phase(&channel.name).is_some()) || add_up(&parts);
    if matches!(totals[..], [total] if are_its_parts && says_no_more_than(total, &parts)) { totals } else { found }
}

/// `Total PV export` is no total of `PV1` and `PV2`.
fn says_no_more_than(total: &Channel, parts: &[&Channel]) -> bool {
    words(&total.name).iter().all(|word| {
        let names_a_quantity = Quantity::ALL.iter().any(|quantity| quantity.keywords().contains(&word.as_str()));
        let is_in_the_parts = parts.iter().all(|part| has_word(&part.name, &[word]));
        is_vague(word) || PLAIN_WORDS.contains(&word.as_str()) || names_a_quantity || is_in_the_parts
    })
}

fn add_up(found: &[&Channel]) -> bool {
    let names: Vec<&str> = found.iter().map(|channel| channel.name.as_str()).collect();
    are_phases_of_one_name(&names) || are_parts_of_one_name(&names)
}
