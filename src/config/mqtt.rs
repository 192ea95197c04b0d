//! The `[mqtt]` table and the `[[broker]]` entries.

use super::{
    File,
    device::{check_name, with_port},
};
use crate::{
    devices::{Broker, profile::check_topic},
    document::{Checked, ensure, invalid, ranges},
    text::suggestion,
};
use serde::Deserialize;
use std::path::{Path, PathBuf};

const MOST_BROKERS: usize = 8;

/// The site's own broker.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MqttSection {
    address: String,
    username: Option<String>,
    password_file: Option<PathBuf>,
    tls: Option<bool>,
    ca_file: Option<PathBuf>,
    home_assistant: Option<bool>,
    id: Option<String>,
    discovery_prefix: Option<String>,
    #[serde(default)]
    allow_commands: bool,
    override_minutes: Option<f64>,
}

/// A further one, such as that in a GX.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BrokerSection {
    name: String,
    address: String,
    username: Option<String>,
    password_file: Option<PathBuf>,
    tls: Option<bool>,
    ca_file: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct HomeAssistant {
    pub broker: Broker,
    /// Tells this site's topics and entities from another's.
    pub id: String,
    pub discovery_prefix: String,
    pub allows_commands: bool,
    pub override_s: f64,
}

impl BrokerSection {
    fn build(&self, key: &str, folder: &Path) -> Checked<Broker> {
        let uses_tls = self.tls.unwrap_or(self.ca_file.is_some());
        ensure(uses_tls || self.ca_file.is_none(), format!("{key}.ca_file"), "has no use with tls = false")?;
        ensure(
            self.username.is_some() || self.password_file.is_none(),
            format!("{key}.password_file"),
            "needs a `username`",
        )?;
        Ok(Broker {
            address: with_port(&format!("{key}.address"), &self.address, if uses_tls { 8883 } else { 1883 })?,
            username: self.username.clone(),
            password_file: self.password_file.as_ref().map(|path| folder.join(path)),
            uses_tls,
            ca_file: self.ca_file.as_ref().map(|path| folder.join(path)),
        })
    }
}

impl MqttSection {
    fn broker(&self, folder: &Path) -> Checked<Broker> {
        let Self { address, username, password_file, tls, ca_file, .. } = self.clone();
        BrokerSection { name: String::new(), address, username, password_file, tls, ca_file }.build("mqtt", folder)
    }
}

/// That of the device at `key`, which may name one.
pub fn broker_of(file: &File, name: Option<&str>, key: &str, folder: &Path) -> Checked<Broker> {
    let Some(name) = name else {
        let Some(section) = &file.mqtt else {
            return invalid(format!("{key}.topic"), "needs an [mqtt] table with the broker's address, or `broker`");
        };
        return section.broker(folder);
    };
    let Some(index) = file.broker.iter().position(|section| section.name == name) else {
        let hint = suggestion(name, file.broker.iter().map(|section| section.name.as_str()));
        return invalid(format!("{key}.broker"), format!("must be the name of a [[broker]]{hint}"));
    };
    file.broker[index].build(&format!("broker.{index}"), folder)
}

pub fn check_brokers(file: &File, folder: &Path) -> Checked {
    ensure(file.broker.len() <= MOST_BROKERS, "broker", format!("has more than the limit of {MOST_BROKERS} entries"))?;
    for (index, section) in file.broker.iter().enumerate() {
        let key = format!("broker.{index}");
        check_name(&section.name, &format!("{key}.name"))?;
        ensure(
            file.broker[..index].iter().all(|other| other.name != section.name),
            format!("{key}.name"),
            "is used twice",
        )?;
        section.build(&key, folder)?;
    }
    Ok(())
}

pub fn home_assistant(file: &File, folder: &Path) -> Checked<Option<HomeAssistant>> {
    let Some(section) = &file.mqtt else { return Ok(None) };
    let (broker, is_wanted) = (section.broker(folder)?, section.home_assistant.unwrap_or(true));
    ensure(is_wanted || !section.allow_commands, "mqtt.allow_commands", "has no use with home_assistant = false")?;
    let id = section.id.clone().unwrap_or("site".into());
    let is_plain = (1..=32).contains(&id.len())
        && id.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-".contains(letter));
    ensure(is_plain, "mqtt.id", "must be 1 to 32 of the letters a to z, digits, _ and -")?;
    let discovery_prefix = section.discovery_prefix.clone().unwrap_or("homeassistant".into());
    check_topic("mqtt.discovery_prefix", &discovery_prefix)?;
    let minutes = section.override_minutes.unwrap_or(60.0);
    ranges("mqtt", &[("override_minutes", minutes, 1.0, 10_080.0)])?;
    Ok(is_wanted.then_some(HomeAssistant {
        broker,
        id,
        discovery_prefix,
        allows_commands: section.allow_commands,
        override_s: 60.0 * minutes,
    }))
}
