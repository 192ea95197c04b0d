//! A device's registers or topics, as data.

pub mod codec;
mod fitting;
mod quantity;
mod read;
mod topics;
mod write;

pub use codec::Table;
pub use fitting::Fitting;
pub use quantity::Quantity;
pub use read::{Read, Unusable, power_of_ten};
pub use topics::{Ask, Code, Publication, Subscription, check_topic};
pub use write::{Source, Step, Write, WriteClass};

use super::Role;
use crate::document::{Checked, Document, ensure, ranges};
use anyhow::Result;
use codec::{Kind, WordOrder};
use serde::Deserialize;
use std::collections::BTreeMap;

const MOST_POINTS: usize = 64;
const MOST_CHANNELS: u16 = 64;
const SETPOINTS: [Source; 3] = [Source::PowerKw, Source::PowerPercent, Source::CeilingKw];

/// What a device has for one of its roles.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Points {
    read: Vec<Read>,
    write: Vec<Write>,
    start: Vec<Step>,
    stop: Vec<Step>,
    subscribe: Vec<Subscription>,
    publish: Vec<Publication>,
    ask: Vec<Ask>,
}

/// A number that differs from site to site.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Parameter {
    about: String,
    default: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    #[serde(default)]
    pub description: String,
    /// What the map rests on.
    #[serde(default)]
    pub verified: String,
    pub roles: Vec<Role>,
    #[serde(default)]
    pub word_order: WordOrder,
    #[serde(default = "protocol_limit")]
    pub max_read_registers: u16,
    /// How many unused registers one read may span.
    #[serde(default)]
    pub max_read_gap: u16,
    #[serde(default)]
    pub single_register_writes: bool,
    /// The silence that it needs between a reply and the next request.
    #[serde(default)]
    pub gap_ms: u32,
    /// Its battery's power sometimes has the sign of a discharge during a charge.
    #[serde(default)]
    pub may_hide_a_charge: bool,
    /// How many like channels it has, at consecutive addresses.
    #[serde(default)]
    pub channels: u16,
    #[serde(default)]
    parameters: BTreeMap<String, Parameter>,
    /// Points that only one role has. Fitting the profile to a device adds that role's to the others.
    #[serde(default)]
    role: BTreeMap<Role, Points>,
    #[serde(default)]
    pub read: Vec<Read>,
    #[serde(default)]
    pub write: Vec<Write>,
    #[serde(default)]
    pub start: Vec<Step>,
    #[serde(default)]
    pub stop: Vec<Step>,
    /// Clears a fault, when a person asks for that.
    #[serde(default)]
    pub reset: Vec<Step>,
    /// What the maker's codes of faults and warnings mean. A key is decimal, or hexadecimal after `0x`.
    #[serde(default)]
    codes: BTreeMap<String, String>,
    #[serde(default)]
    pub subscribe: Vec<Subscription>,
    #[serde(default)]
    pub publish: Vec<Publication>,
    #[serde(default)]
    pub ask: Vec<Ask>,
    /// A message counts for this long.
    #[serde(default = "default_fresh_seconds")]
    pub fresh_seconds: f64,
    /// For a device that sends values only when they change: topics that show that it lives.
    #[serde(default)]
    pub heartbeat: Vec<String>,
    /// The topic of its last will.
    pub online: Option<String>,
}

fn parse_code(text: &str) -> Option<u32> {
    text.strip_prefix("0x").map_or(text.parse(), |digits| u32::from_str_radix(digits, 16)).ok()
}

fn one() -> f64 {
    1.0
}

fn default_fresh_seconds() -> f64 {
    20.0
}

fn protocol_limit() -> u16 {
    125
}

/// What reads and writes have in common.
fn check_register(
    key: &str,
    table: Table,
    address: u16,
    kind: Kind,
    scale: f64,
    offset: f64,
    range: Option<[f64; 2]>,
) -> Checked {
    ensure(address.checked_add(kind.words() - 1).is_some(), format!("{key}.address"), "runs past the last register")?;
    ensure(
        !table.holds_bits() || kind == Kind::U16,
        format!("{key}.type"),
        "has no use for a coil or a discrete input",
    )?;
    ensure(scale.is_normal(), format!("{key}.scale"), "must be a number other than 0")?;
    ensure(offset.is_finite(), format!("{key}.offset"), "must be a number")?;
    ensure(range.is_none_or(|[least, most]| least <= most), format!("{key}.range"), "must be [least, most]")
}

impl Profile {
    pub fn from_document(document: &Document) -> Result<Self> {
        let profile: Self = document.parse()?;
        profile.check().map_err(|fault| document.locate(fault))?;
        Ok(profile)
    }

    fn check(&self) -> Checked {
        ranges(
            "",
            &[
                ("max_read_registers", self.max_read_registers.into(), 1.0, 125.0),
                ("max_read_gap", self.max_read_gap.into(), 0.0, 124.0),
                ("gap_ms", self.gap_ms.into(), 0.0, 2000.0),
                ("fresh_seconds", self.fresh_seconds, 2.0, 900.0),
            ],
        )?;
        ensure(self.channels <= MOST_CHANNELS, "channels", format!("must be at most {MOST_CHANNELS}"))?;
        ensure(
            self.heartbeat.len() <= MOST_POINTS,
            "heartbeat",
            format!("has more than the limit of {MOST_POINTS} entries"),
        )?;
        self.heartbeat.iter().try_for_each(|topic| check_topic("heartbeat", topic))?;
        self.online.iter().try_for_each(|topic| check_topic("online", topic))?;
        self.check_codes()?;
        Step::check_all(&self.reset, "reset")?;
        ensure(
            self.reset.is_empty() || self.channels == 0 && !self.is_mqtt(),
            "reset",
            "cannot go with `channels` or MQTT",
        )?;
        let Self { read, write, start, stop, subscribe, publish, ask, .. } = self.clone();
        self.check_points("", &Points { read, write, start, stop, subscribe, publish, ask })?;
        for (role, points) in &self.role {
            let key = format!("role.{}", role.key());
            ensure(self.roles.contains(role), &key, "is not in `roles`")?;
            self.check_points(&format!("{key}."), points)?;
        }
        let has_own_reads =
            |role: &Role| self.role.get(role).is_some_and(|points| points.read.len() + points.subscribe.len() > 0);
        let is_read =
            self.quantities().next().is_some() || !self.role.is_empty() && self.roles.iter().all(has_own_reads);
        ensure(is_read, "read", "needs a point for each role, to show that the device is there")
    }

    fn check_codes(&self) -> Checked {
        for (code, meaning) in &self.codes {
            let key = format!("codes.{code}");
            ensure(parse_code(code).is_some(), &key, "must be a number, such as 17 or 0x148A")?;
            let is_plain = meaning.chars().count() <= 200 && !meaning.contains(char::is_control);
            ensure(is_plain, key, "must be at most 200 characters on one line")?;
        }
        Ok(())
    }

    /// Each with its meaning.
    pub fn codes(&self) -> impl Iterator<Item = (u32, &str)> {
        self.codes.iter().filter_map(|(code, meaning)| Some((parse_code(code)?, meaning.as_str())))
    }

    fn check_points(&self, prefix: &str, points: &Points) -> Checked {
        for (key, count) in [
            ("read", points.read.len()),
            ("write", points.write.len()),
            ("subscribe", points.subscribe.len()),
            ("publish", points.publish.len()),
            ("ask", points.ask.len()),
        ] {
            let cause = format!("has more than the limit of {MOST_POINTS} entries");
            ensure(count <= MOST_POINTS, format!("{prefix}{key}"), cause)?;
        }
        for (index, read) in points.read.iter().enumerate() {
            let key = format!("{prefix}read.{index}");
            read.check(&key, self.max_read_registers)?;
            self.check_fitting(&key, &read.times, read.span().1)?;
        }
        for (index, write) in points.write.iter().enumerate() {
            let key = format!("{prefix}write.{index}");
            write.check(&key)?;
            self.check_fitting(&key, &write.times, write.address + (write.kind.words() - 1))?;
        }
        self.check_topics(prefix, points)?;
        ensure(points.start.is_empty() == points.stop.is_empty(), format!("{prefix}start"), "and `stop` go together")?;
        ensure(points.start.is_empty() || self.channels == 0, format!("{prefix}start"), "cannot go with `channels`")?;
        Step::check_all(&points.start, &format!("{prefix}start"))?;
        Step::check_all(&points.stop, &format!("{prefix}stop"))
    }

    fn check_topics(&self, prefix: &str, points: &Points) -> Checked {
        let has_registers = points.read.len() + points.write.len() + points.start.len() > 0;
        let has_messages = points.publish.len() + points.ask.len() > 0;
        let is_mixed = if self.is_mqtt() { has_registers } else { has_messages };
        ensure(
            !is_mixed,
            format!("{prefix}subscribe"),
            "and `publish` are for MQTT, and `read` and `write` for Modbus; a profile has one pair",
        )?;
        let key = |list: &str, index: usize| format!("{prefix}{list}.{index}");
        (0..).zip(&points.subscribe).try_for_each(|(index, point)| point.check(&key("subscribe", index)))?;
        (0..).zip(&points.ask).try_for_each(|(index, ask)| ask.check(&key("ask", index)))?;
        (0..).zip(&points.publish).try_for_each(|(index, command)| command.check(&key("publish", index)))?;
        if points.publish.iter().any(Publication::is_a_switch) {
            let key = format!("{prefix}publish");
            ensure(points.publish.iter().any(|command| command.off.is_some()), &key, "has no `off`")?;
            let is_confirmed = points.subscribe.iter().chain(&self.subscribe).any(Subscription::is_a_switch);
            ensure(is_confirmed, key, "needs a subscription to `run`, which confirms the command")?;
        }
        Ok(())
    }

    pub fn is_mqtt(&self) -> bool {
        !self.subscribe.is_empty() || self.role.values().any(|points| !points.subscribe.is_empty())
    }

    /// That of each point.
    pub fn quantities(&self) -> impl Iterator<Item = Quantity> {
        self.read.iter().map(|read| read.quantity).chain(self.subscribe.iter().map(|point| point.quantity))
    }

    pub fn stop_reading(&mut self, unwanted: &[Quantity]) {
        self.read.retain(|read| !unwanted.contains(&read.quantity));
        self.subscribe.retain(|point| !unwanted.contains(&point.quantity));
    }

    fn check_fitting(&self, key: &str, times: &[String], last_address: u16) -> Checked {
        let is_declared = times.iter().all(|name| self.parameters.contains_key(name));
        ensure(is_declared, format!("{key}.times"), "must name only what `parameters` lists")?;
        let has_room = last_address.checked_add(self.channels).is_some();
        ensure(has_room, format!("{key}.address"), "runs past the last register")
    }

    pub fn reads(&self, quantity: Quantity) -> bool {
        self.quantities().any(|own| own == quantity)
    }

    /// Before it is fitted to a device.
    pub fn reads_as(&self, role: Role, quantity: Quantity) -> bool {
        let in_the_role = |points: &Points| {
            let of_reads = points.read.iter().map(|read| read.quantity);
            of_reads.chain(points.subscribe.iter().map(|point| point.quantity)).any(|own| own == quantity)
        };
        self.reads(quantity) || self.role.get(&role).is_some_and(in_the_role)
    }

    pub fn writes(&self, any_of: &[Source]) -> bool {
        let written = self.write.iter().filter_map(|write| write.value);
        written.chain(self.publish.iter().map(|command| command.value)).any(|source| any_of.contains(&source))
    }

    pub fn takes_setpoint(&self) -> bool {
        self.writes(&SETPOINTS)
    }

    pub fn has_switch(&self) -> bool {
        self.writes(&[Source::Run]) || !self.start.is_empty()
    }

    /// Without a switch, a setpoint of zero stops a machine.
    pub fn can_start(&self) -> bool {
        self.has_switch() || self.writes(&[Source::PowerKw, Source::PowerPercent])
    }

    pub fn stores_setpoint(&self) -> bool {
        let is_setpoint = |write: &Write| write.value.is_some_and(|source| SETPOINTS.contains(&source));
        self.write.iter().any(|write| is_setpoint(write) && write.class == WriteClass::Flash)
    }

    pub fn takes_limit(&self) -> bool {
        self.writes(&[Source::LimitKw, Source::LimitPercent])
    }

    pub fn reads_power(&self) -> bool {
        self.reads(Quantity::PowerKw)
            || self.reads(Quantity::PhasePowerKw)
            || self.reads(Quantity::VoltageV) && self.reads(Quantity::CurrentA)
    }

    pub fn doubts(&self) -> impl Iterator<Item = &str> {
        self.write.iter().filter_map(|write| write.unconfirmed.as_deref())
    }

    /// Whether a run that islet asks for ends by itself.
    pub fn start_lapses(&self) -> bool {
        self.write.iter().any(|write| write.lasts_seconds.is_some())
            || self.publish.iter().any(|command| command.lasts_seconds.is_some())
    }

    pub fn is_sunspec(&self) -> bool {
        self.read.iter().any(|read| !read.models.is_empty()) || self.write.iter().any(|write| !write.models.is_empty())
    }
}
