//! Units of power and energy, and their conversion to kW.

use super::names::{has_word, words};

const PREFIXES: [(&str, &str, f64); 4] = [("", "", 1e-3), ("k", "kilo", 1.0), ("m", "mega", 1e3), ("g", "giga", 1e6)];
const JOULES_PER_KWH: f64 = 3.6e6;
const CENT_WORDS: [&str; 9] = ["c", "ct", "cent", "cents", "p", "pence", "øre", "öre", "ore"];

#[derive(Clone, Copy, PartialEq)]
pub struct Unit {
    /// To kW, or to kWh.
    pub factor: f64,
    pub is_energy: bool,
}

impl Unit {
    /// As in `kWh`, `watts` or `Kilowattstunden`.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.to_lowercase();
        let without_hours = ["hours", "hour", "stunden", "h"].iter().find_map(|hours| name.strip_suffix(hours));
        let power = without_hours.unwrap_or(&name).trim_end_matches([' ', '-']);
        let is_meant = |(short, long, _): &(&str, &str, f64)| {
            power.strip_suffix('w') == Some(short) || power.trim_end_matches('s').strip_suffix("watt") == Some(long)
        };
        Some(Self { factor: PREFIXES.into_iter().find(is_meant)?.2, is_energy: without_hours.is_some() })
    }

    /// The last that a heading or a sentence names.
    pub fn in_text(text: &str) -> Option<Self> {
        let words = words(text);
        let place = words.iter().rposition(|word| Self::named(word).is_some())?;
        // As in `K W` or `kilo watt`.
        let with_prefix = place.checked_sub(1).and_then(|before| Self::named(&words[before..=place].concat()));
        let unit = with_prefix.or(Self::named(&words[place]))?;
        let is_hours = |word: &String| {
            word.starts_with("hour") && words[place].ends_with("watt") || word == "h" && !text.contains('/')
        };
        let hours_follow = words.get(place + 1).is_some_and(is_hours);
        let is_per_hour = text.to_lowercase().replace(' ', "").contains("wh/h");
        Some(Self { is_energy: (unit.is_energy || hours_follow) && !is_per_hour, ..unit })
    }

    /// Only in brackets, as simulation programs write them.
    pub fn in_joules(heading: &str) -> Option<Self> {
        let is_named =
            |(symbol, _): &(&str, f64)| heading.split(['[', ']', '(', ')']).skip(1).any(|part| part == *symbol);
        let (_, joules) = [("J", 1.0), ("kJ", 1e3), ("MJ", 1e6), ("GJ", 1e9)].into_iter().find(is_named)?;
        Some(Self { factor: joules / JOULES_PER_KWH, is_energy: true })
    }

    pub fn name(self) -> String {
        let prefix = ["", "k", "M", "G"].into_iter().zip(PREFIXES).find(|(_, prefix)| prefix.2 == self.factor);
        format!("{}W{}", prefix.map_or("", |(prefix, _)| prefix), if self.is_energy { "h" } else { "" })
    }

    pub fn of_price(heading: &str) -> Self {
        let cents = if has_word(heading, &CENT_WORDS) { 0.01 } else { 1.0 };
        Self { factor: cents / Self::in_text(heading).map_or(1.0, |unit| unit.factor), is_energy: false }
    }
}

/// In a unit that is not one of power or energy.
pub fn is_foreign(text: &str) -> bool {
    let bracketed = text
        .rsplit_once(['(', '['])
        .map_or("", |(_, rest)| rest.split([')', ']']).next().unwrap_or(rest))
        .to_lowercase();
    // Beside a unit of power, (A) is a phase.
    let has_other_unit = ["a", "v", "vac", "vdc", "aac", "adc", "kv", "hz", "l", "l/h", "amps", "volts"]
        .contains(&bracketed.as_str())
        || has_word(text, &["ms"]);
    has_other_unit && Unit::in_text(text).is_none()
        || ["%", "m/s", "km/h", "°"].iter().any(|sign| text.contains(sign))
        || has_word(text, &["kva", "va", "kvar", "kvarh", "m2", "m²", "pu", "mph", "knots"])
}
