//! Where the devices of a new configuration are, and their `[[device]]` tables.

use super::{
    Outline, Site,
    devices::{Entry, Place},
};
use crate::text::quoted;
use anyhow::{Result, ensure};
use std::fmt::Write;
use toml::Value;

/// The first of the loopback ports that stand in for real addresses.
const FIRST_PORT: usize = 5020;

const MQTT_LOGIN: &str = "# username = \"islet\"\n# password_file = \"/etc/islet/mqtt.password\"\n";
const NO_MQTT: &str = "
# To appear in Home Assistant, name its broker.
# [mqtt]
# address = \"homeassistant.local\"
";

/// A name that stays with its adapter, whatever the order in which adapters are found.
pub fn serial_port() -> String {
    let plugged_in = std::fs::read_dir("/dev/serial/by-id").into_iter().flatten().flatten();
    plugged_in.map(|port| port.path().display().to_string()).min().unwrap_or("/dev/serial/by-id/usb-...".into())
}

/// The first device at each place.
pub fn first_at_each_place(entries: &[Entry]) -> Vec<&Entry> {
    let mut firsts: Vec<&Entry> = Vec::new();
    for entry in entries {
        if firsts.iter().all(|first| first.place != entry.place) {
            firsts.push(entry);
        }
    }
    firsts
}

/// What `--address` gave for a device at this place.
pub fn given<'a>(outline: &'a Outline, entries: &[Entry], place: &Place) -> Option<&'a str> {
    let is_there = |name: &str| entries.iter().any(|entry| entry.name == name && entry.place == *place);
    outline
        .address
        .iter()
        .filter_map(|choice| choice.split_once('='))
        .find(|(name, _)| is_there(name))
        .map(|given| given.1)
}

fn check_names(outline: &Outline, entries: &[Entry]) -> Result<()> {
    let names: Vec<&str> = entries.iter().map(|entry| entry.name.as_str()).collect();
    for choice in &outline.address {
        ensure!(
            choice.split_once('=').is_some_and(|(name, _)| names.contains(&name)),
            "--address {} must be DEVICE=ADDRESS with one of this site's devices: {}",
            quoted(choice),
            names.join(", ")
        );
    }
    Ok(())
}

/// Whether its maker ships it with this unit number, and installers leave that as it is.
fn has_a_known_unit(outline: &Outline, entry: &Entry) -> bool {
    let is_the_sites_own =
        outline.site.is_some_and(|site| site != Site::Village) && !outline.names_a_profile_for(entry.role);
    is_the_sites_own && !entry.profile.starts_with("victron-gx-") && entry.name != "fuel gauge"
}

fn address_lines(outline: &Outline, entries: &[Entry], entry: &Entry) -> Vec<String> {
    let stand_in =
        FIRST_PORT + first_at_each_place(entries).iter().take_while(|first| first.place != entry.place).count();
    let unit = format!("unit = {}{}", entry.unit, if has_a_known_unit(outline, entry) { "" } else { " # CHECK" });
    let unknown = |remark: &str| format!("tcp = \"127.0.0.1:{stand_in}\" # CHECK{remark}");
    match (given(outline, entries, &entry.place), &entry.place) {
        (Some(topic), Place::Broker { .. }) => vec![format!("topic = {}", Value::from(topic))],
        (None, Place::Broker { topic, about }) => vec![format!("topic = \"{topic}\" # CHECK: {about}")],
        (Some(port), _) if port.starts_with('/') => {
            vec![format!("rtu = {}", Value::from(port)), "baud = 9600".into(), unit]
        }
        (Some(host), _) => vec![format!("tcp = {}", Value::from(host)), unit],
        (None, Place::Network(what)) if what.is_empty() => vec![unknown(""), unit],
        (None, Place::Network(what)) => vec![unknown(&format!(": {what}")), unit],
        (None, Place::Serial) => vec![unknown(&format!(": on RS-485, {}", on_a_line())), unit],
    }
}

fn on_a_line() -> String {
    format!("rtu = {} and baud = 9600", Value::from(serial_port()))
}

pub fn write(outline: &Outline, entries: &[Entry]) -> Result<String> {
    check_names(outline, entries)?;
    let is_on_mqtt = |entry: &Entry| matches!(entry.place, Place::Broker { .. });
    let mut text = match &outline.broker {
        Some(broker) => format!("\n[mqtt]\naddress = {}\n{MQTT_LOGIN}", Value::from(broker.as_str())),
        None if entries.iter().any(is_on_mqtt) => {
            format!("\n[mqtt]\naddress = \"127.0.0.1:1883\" # CHECK: the broker\n{MQTT_LOGIN}")
        }
        None => NO_MQTT.to_owned(),
    };
    if entries.iter().any(|entry| !is_on_mqtt(entry) && given(outline, entries, &entry.place).is_none()) {
        text += "\n# Addresses on 127.0.0.1 are where `islet simulate` stands in for the equipment. Put in the real ones.\n";
        writeln!(text, "# For a serial line, replace `tcp` with {}.", on_a_line())?;
        text += "# Take the port from /dev/serial/by-id: a name like /dev/ttyUSB0 can change at the next start.\n";
    }
    for entry in entries {
        let role = format!("role = \"{}\"", entry.role.key());
        let mut lines = vec![
            "[[device]]".to_owned(),
            format!("name = \"{}\"", entry.name),
            entry.part_of.as_ref().map_or(role, |whole| format!("part_of = \"{whole}\"")),
            format!("profile = {}", Value::from(entry.profile.as_str())),
        ];
        lines.extend(address_lines(outline, entries, entry));
        lines.extend(entry.lines.iter().cloned());
        text.push('\n');
        entry.note.lines().try_for_each(|line| writeln!(text, "# {line}"))?;
        for line in lines {
            // What is not in use needs no checking yet.
            let line =
                if entry.is_optional { format!("#{}", line.split(" # CHECK").next().unwrap_or("")) } else { line };
            writeln!(text, "{line}")?;
        }
    }
    Ok(text)
}
