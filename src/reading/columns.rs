//! Which column holds which quantity.

use super::ReadOptions;
use crate::text::quoted;
use anyhow::{Result, bail};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    Load,
    Solar,
    Wind,
    Price,
}

/// Words that mark a column as something other than a measured power.
const NOT_MEASURED_POWER: [&str; 21] = [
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

impl Quantity {
    pub const ALL: [Self; 4] = [Self::Load, Self::Solar, Self::Wind, Self::Price];

    pub fn name(self) -> &'static str {
        &self.flag()[2..]
    }

    pub fn flag(self) -> &'static str {
        ["--load", "--solar", "--wind", "--price"][self as usize]
    }

    /// The heading islet itself writes.
    pub fn heading(self) -> &'static str {
        ["load_kw", "solar_kw", "wind_kw", "grid_price_per_kwh"][self as usize]
    }

    pub fn wanted(self, options: &ReadOptions) -> &[String] {
        [&options.load, &options.solar, &options.wind, &options.price][self as usize]
    }

    fn keywords(self) -> &'static [&'static str] {
        match self {
            Self::Load => &["load", "consumption", "demand", "netzlast", "verbrauch"],
            Self::Solar => &["solar", "pv", "photovoltaic", "photovoltaik"],
            Self::Wind => &["wind"],
            Self::Price => &[],
        }
    }
}

/// The lower-case words of a heading, however they are joined.
pub fn words(heading: &str) -> Vec<String> {
    let mut spaced = heading.to_owned();
    // Units keep their capitals inside a word, so they are set apart before camel case is split.
    for unit in ["kWh", "kW", "KWh", "KW", "Kwh", "Kw", "MWh", "MW", "kVA"] {
        spaced = spaced.replace(unit, &format!(" {} ", unit.to_lowercase()));
    }
    let mut text = String::new();
    let mut follows_lower_case = false;
    for letter in spaced.chars() {
        if follows_lower_case && letter.is_uppercase() {
            text.push(' ');
        }
        follows_lower_case = letter.is_lowercase();
        text.extend(letter.to_lowercase());
    }
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// The columns to add up for a quantity. Names from flags that match are added to `matched`.
pub fn choose(
    headings: &[String],
    quantity: Quantity,
    options: &ReadOptions,
    matched: &mut Vec<String>,
) -> Result<Vec<usize>> {
    let wanted = quantity.wanted(options);
    if wanted.is_empty() {
        return recognise(headings, quantity, options);
    }
    let mut columns = Vec::new();
    for name in wanted.iter().filter(|name| *name != "none") {
        let found = find_named(headings, name);
        if found.len() > 1 {
            return refuse_ambiguous(headings, &found, quantity);
        }
        matched.extend(found.first().map(|_| name.clone()));
        columns.extend(found);
    }
    Ok(columns)
}

/// Names the columns of power, energy or price that are not read, in case one should have been.
pub fn unused_note(headings: &[String], chosen: &[usize]) -> Option<String> {
    let matters =
        |heading: &str| words(heading).iter().any(|word| word == "price" || super::Unit::named(word).is_some());
    let unused: Vec<String> = columns_where(headings, matters)
        .into_iter()
        .filter(|column| !chosen.contains(column))
        .map(|column| quoted(&headings[column]))
        .collect();
    let more = if unused.len() > 4 { format!(" and {} more", unused.len() - 4) } else { String::new() };
    (!unused.is_empty()).then(|| format!("not read: {}{more}", unused[..unused.len().min(4)].join(", ")))
}

fn columns_where(headings: &[String], test: impl Fn(&str) -> bool) -> Vec<usize> {
    (0..headings.len()).filter(|&column| test(&headings[column])).collect()
}

/// A whole name beats a name without its unit, which beats a part.
fn find_named(headings: &[String], name: &str) -> Vec<usize> {
    let plain = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase();
    let name = plain(name);
    let tiers = [
        columns_where(headings, |heading| plain(heading) == name),
        columns_where(headings, |heading| plain(heading.split(['[', '(']).next().unwrap_or("")) == name),
        columns_where(headings, |heading| plain(heading).contains(&name)),
    ];
    tiers.into_iter().find(|columns| !columns.is_empty()).unwrap_or_default()
}

fn recognise(headings: &[String], quantity: Quantity, options: &ReadOptions) -> Result<Vec<usize>> {
    // PV2 is PV too.
    let is_among = |word: &str, any_of: &[&str]| {
        any_of.contains(&word) || any_of.contains(&word.trim_end_matches(|c: char| c.is_ascii_digit()))
    };
    let has = |heading: &str, any_of: &[&str]| words(heading).iter().any(|word| is_among(word, any_of));
    let mut found = columns_where(headings, |heading| words(heading).concat() == words(quantity.heading()).concat());
    if found.is_empty() {
        found =
            columns_where(headings, |heading| has(heading, quantity.keywords()) && !has(heading, &NOT_MEASURED_POWER));
    }
    let named_by_flags =
        Quantity::ALL.iter().flat_map(|other| other.wanted(options)).flat_map(|name| find_named(headings, name));
    let taken: Vec<usize> = named_by_flags.collect();
    found.retain(|column| !taken.contains(column));
    let one_is = |word: &str| found.iter().any(|&column| has(&headings[column], &[word]));
    if found.len() <= 1 || found.len() == 2 && one_is("onshore") && one_is("offshore") {
        return Ok(found);
    }
    refuse_ambiguous(headings, &found, quantity)
}

fn refuse_ambiguous(headings: &[String], found: &[usize], quantity: Quantity) -> Result<Vec<usize>> {
    let names: Vec<String> = found.iter().take(10).map(|&column| quoted(&headings[column])).collect();
    bail!(
        "{} could be {}; pick one with {}, or repeat the flag to add them up",
        quantity.name(),
        names.join(" or "),
        quantity.flag()
    )
}
