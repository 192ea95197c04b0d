//! Asks for what the flags left out and no one could guess. An empty answer keeps the guess.

use super::{
    Outline, Site, addresses,
    devices::{self, Place},
};
use crate::plant::{FuelKind, FuelUnit};
use anyhow::Result;
use clap::ValueEnum;
use jiff::tz::TimeZone;
use std::path::Path;

/// Puts a question and returns the answer, trimmed.
pub type Ask<'a> = &'a mut dyn FnMut(&str) -> Result<String>;

/// A rating beyond this was typed in watts.
const MOST_KW_PER_KWH: f64 = 30.0;

struct Interview<'a> {
    ask: Ask<'a>,
}

fn amount(text: &str) -> Result<f64, String> {
    let lower = text.to_lowercase();
    let number = ["kwh", "kwp", "kw", "litres", "gallons", "gal", "kg", "pounds", "l", "v"]
        .iter()
        .find_map(|unit| lower.strip_suffix(unit))
        .unwrap_or(&lower);
    let amount = number.trim().parse::<f64>().ok().filter(|amount| (0.0..1e9).contains(amount));
    amount.ok_or_else(|| "Write a plain number, such as 12.5.".into())
}

fn size(text: &str) -> Result<f64, String> {
    amount(text).and_then(|size| if size > 0.0 { Ok(size) } else { Err("It must be more than 0.".into()) })
}

fn names<T: ValueEnum>() -> String {
    let all = T::value_variants().iter().filter_map(T::to_possible_value);
    all.map(|kind| kind.get_name().to_owned()).collect::<Vec<_>>().join(", ")
}

fn one_of<T: ValueEnum>(text: &str) -> Result<T, String> {
    T::from_str(&text.replace(' ', "-"), true).map_err(|_| "That is not one of them.".into())
}

fn short_text(most: usize) -> impl Fn(&str) -> Result<String, String> {
    move |text| {
        let is_plain = text.chars().count() <= most && !text.contains(char::is_control);
        if is_plain { Ok(text.into()) } else { Err(format!("Write at most {most} plain characters.")) }
    }
}

/// A host, a serial port or a topic.
fn address(text: &str) -> Result<String, String> {
    let host = text.split(':').next().unwrap_or(text);
    let is_a_bad_number =
        host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') && host.parse::<std::net::Ipv4Addr>().is_err();
    // A VRM portal id is twelve hexadecimal digits.
    if text.contains(' ') || text.contains("://") || is_a_bad_number && text.len() != 12 {
        return Err("Write it like 192.168.1.20 or gx.local, or press Enter.".into());
    }
    short_text(255)(text)
}

impl Interview<'_> {
    /// Asks until the answer can be read, unless a flag has given it.
    fn fill<T>(
        &mut self,
        value: &mut Option<T>,
        question: &str,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<()> {
        let mut hint = String::new();
        while value.is_none() {
            let answer = (self.ask)(&format!("{hint}{question}"))?;
            if answer.is_empty() {
                break;
            }
            *value = read(&answer).inspect_err(|why| hint = format!("{why}\n")).ok();
        }
        Ok(())
    }

    fn insist(
        &mut self,
        is_needed: bool,
        value: &mut Option<f64>,
        question: &str,
        read: impl Fn(&str) -> Result<f64, String>,
    ) -> Result<()> {
        self.fill(value, question, &read)?;
        while is_needed && value.is_none() {
            self.fill(value, &format!("This cannot be guessed; Ctrl-C leaves. {question}"), &read)?;
        }
        Ok(())
    }

    fn site(&mut self, outline: &mut Outline) -> Result<()> {
        if outline.lacks_its_battery() {
            self.fill(
                &mut outline.site,
                &format!("Which equipment: {}? Enter for any other.", names::<Site>()),
                one_of,
            )?;
        }
        self.fill(&mut outline.name, "What is the site called?", short_text(64))?;
        let zone = |text: &str| {
            let name = TimeZone::get(text).ok().and_then(|zone| zone.iana_name().map(str::to_owned));
            name.ok_or_else(|| {
                "That is no known zone. Write a continent and a large city, as in the example.".to_owned()
            })
        };
        self.fill(&mut outline.timezone, "Its time zone, such as Africa/Nairobi? Enter for UTC.", zone)
    }

    fn ratings(&mut self, outline: &mut Outline) -> Result<()> {
        let is_needed = outline.site.is_none();
        self.insist(is_needed, &mut outline.battery_kwh, "How many kWh does the battery hold?", size)?;
        self.fill(&mut outline.battery_chemistry, "Is it lead-acid or lithium? Enter for lithium with a BMS.", one_of)?;
        if outline.battery_chemistry.is_some() {
            let question = "If no BMS or shunt tells its level, what is its voltage, such as 48? Enter if one does.";
            self.fill(&mut outline.battery_volts, question, size)?;
        }
        let most_kw = outline.battery_kwh.map_or(f64::INFINITY, |kwh| MOST_KW_PER_KWH * kwh);
        let in_kw = |kw: f64| {
            if kw <= most_kw { Ok(kw) } else { Err("That is far beyond the battery. Give kW, not W.".to_owned()) }
        };
        self.insist(is_needed, &mut outline.battery_kw, "How many kW can its inverter give?", |text| {
            size(text).and_then(in_kw)
        })?;
        self.fill(&mut outline.peak_load_kw, "How many kW is the highest load?", |text| size(text).and_then(in_kw))?;
        self.fill(&mut outline.solar_kw, "How many kW of solar are there? 0 for none.", |text| {
            amount(text).and_then(in_kw)
        })?;
        if outline.site == Some(Site::Village) {
            self.fill(&mut outline.tank_kg, "How many kg of hydrogen does its tank hold? 0 for no hydrogen.", amount)?;
        }
        let mut gensets_kw = Some(outline.diesel_kw.clone()).filter(|all| !all.is_empty());
        let most = if outline.site.is_some_and(Site::is_hybrid) { 1 } else { usize::MAX };
        let ratings = |text: &str| match text
            .split_whitespace()
            .filter(|word| !word.eq_ignore_ascii_case("kw"))
            .map(|word| amount(word).and_then(in_kw))
            .collect::<Result<Vec<f64>, String>>()?
        {
            all if all.len() > most => Err("This kind of inverter starts one genset.".into()),
            all => Ok(all),
        };
        self.fill(&mut gensets_kw, "How many kW is the genset? 0 for none; for several, as in 60 90.", ratings)?;
        outline.diesel_kw = gensets_kw.unwrap_or_default();
        Ok(())
    }

    fn fuel(&mut self, outline: &mut Outline) -> Result<()> {
        if outline.completed()?.diesel_kw.is_empty() {
            return Ok(());
        }
        if matches!(outline.site, Some(Site::Growatt | Site::SolarAssistant)) {
            let question = "Is the genset on the inverter's ac-input, or on a generator-port of its own?";
            self.fill(&mut outline.genset_input, question, one_of)?;
        }
        let fuel = &mut outline.fuel;
        self.fill(&mut fuel.kind, &format!("What does it burn: {}? Enter for diesel.", names::<FuelKind>()), one_of)?;
        self.fill(&mut fuel.unit, &format!("How is that sold: {}? Enter for litres.", names::<FuelUnit>()), one_of)?;
        let unit = fuel.unit_name();
        if fuel.tank_litres.is_none() {
            self.fill(&mut fuel.tank_size, &format!("How many {unit} does the fuel tank hold?"), size)?;
        }
        self.fill(&mut outline.currency, "Which sign stands before prices? Enter for $.", short_text(8))?;
        if fuel.cost_per_litre.is_none() {
            let question = format!("What does a {} of fuel cost, delivered?", unit.trim_end_matches('s'));
            self.fill(&mut fuel.price, &question, size)?;
        }
        Ok(())
    }

    fn addresses(&mut self, outline: &mut Outline, folder: &Path) -> Result<()> {
        let entries = devices::entries(&outline.completed()?, folder)?;
        if entries.iter().any(|entry| matches!(entry.place, Place::Broker { .. })) {
            self.fill(&mut outline.broker, "At which address is the MQTT broker?", address)?;
        }
        for entry in addresses::first_at_each_place(&entries) {
            let question = match &entry.place {
                Place::Network(what) if what.is_empty() => {
                    "At which address, or on which serial port, are the devices?".into()
                }
                Place::Network(what) => format!("At which address is {what}?"),
                Place::Serial => {
                    format!("On which serial port is the RS-485 line, such as {}?", addresses::serial_port())
                }
                Place::Broker { about, .. } => format!("For {}, what is {about}?", entry.profile),
            };
            if addresses::given(outline, &entries, &entry.place).is_none() {
                let mut answer = None;
                self.fill(&mut answer, &question, address)?;
                outline.address.extend(answer.map(|address| format!("{}={address}", entry.name)));
            }
        }
        Ok(())
    }
}

pub fn complete(outline: &mut Outline, folder: &Path, ask: Ask) -> Result<()> {
    let mut interview = Interview { ask };
    interview.site(outline)?;
    interview.ratings(outline)?;
    interview.fuel(outline)?;
    interview.addresses(outline, folder)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{config::Config, document::Document};

    #[test]
    fn a_lead_acid_cabin_on_propane_is_written_in_its_own_terms() {
        let answers = "growatt|||20|lead acid|48 V|5|3|4|8|generator port|propane|gallons|US gallons|250||3.2||";
        let (mut answers, mut outline) = (answers.split('|'), Outline::default());
        complete(&mut outline, "".as_ref(), &mut |_| Ok(answers.next().unwrap().into())).unwrap();
        let text = outline.write("".as_ref()).unwrap();
        for line in [
            "min_soc = 0.5",
            "\nfull_charge_every_days = 7",
            "ignore_level",
            "generator_port = 1",
            "fuel_price = 3.2",
            "fuel_tank_size = 250",
        ] {
            assert!(text.contains(line) && !text.contains("litre"), "{line}: {text}");
        }
    }

    #[test]
    fn the_answers_leave_few_guesses_and_a_bad_one_is_asked_again() {
        let answers =
            "Victron|Lake \"house\"|Nairobi|africa/nairobi|30||ten|10000|10 kW|4|12|8 8|8|||200|KSh|180|0|192.168.1.20";
        let (mut answers, mut outline) = (answers.split('|'), Outline::default());
        complete(&mut outline, "".as_ref(), &mut |_| Ok(answers.next().unwrap().into())).unwrap();
        assert_eq!(answers.next(), None);

        let text = outline.write("".as_ref()).unwrap();
        let site = Config::from_document(&Document::new("new", text.as_str()), "".as_ref()).unwrap().plant.site;
        assert_eq!((site.name.as_deref(), site.timezone.as_deref()), (Some("Lake \"house\""), Some("Africa/Nairobi")));
        assert_eq!((site.fuel_tank_litres, site.lost_load_cost_per_kwh), (Some(200.0), 600.0));
        assert!(!text.contains("127.0.0.1:5020") && text.matches("# CHECK").count() <= 6, "{text}");
    }
}
