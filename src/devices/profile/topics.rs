//! What a profile hears and says over MQTT.

use super::{Quantity, Source, one};
use crate::{
    control::supervisor::RunState,
    document::{Checked, ensure, ranges},
};
use serde::Deserialize;
use std::collections::BTreeMap;

pub const MOST_TOPIC_BYTES: usize = 256;
const MOST_PAYLOAD_BYTES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(untagged, expecting = "expected a number or a word")]
pub enum Code {
    Number(f64),
    Word(String),
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Subscription {
    pub quantity: Quantity,
    pub topic: String,
    /// Where the value is in a JSON payload, as keys with dots between them.
    pub json: Option<String>,
    #[serde(default = "one")]
    pub scale: f64,
    #[serde(default)]
    pub offset: f64,
    pub sum: Option<String>,
    /// As for a register.
    pub only_with: Option<String>,
    pub only_without: Option<String>,
    /// What a JSON null stands for, if anything.
    pub null_as: Option<f64>,
    #[serde(default)]
    pub states: BTreeMap<RunState, Vec<Code>>,
    pub true_for: Option<Vec<Code>>,
    pub false_for: Option<Vec<Code>>,
    #[serde(default)]
    pub optional: bool,
}

/// A command. It is never retained.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Publication {
    pub value: Source,
    pub topic: String,
    /// The payloads of a switch.
    pub on: Option<String>,
    pub off: Option<String>,
    /// `on` starts a timer of this length, so it is repeated while the switch is on.
    pub lasts_seconds: Option<f64>,
    /// That of a setpoint, which goes in place of `{value}`.
    pub payload: Option<String>,
    /// What one count of the setpoint is worth.
    #[serde(default = "one")]
    pub scale: f64,
}

/// A message that changes nothing, and makes the device send its readings.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ask {
    pub topic: String,
    #[serde(default)]
    pub payload: String,
    /// In its place at the first time on each connection.
    pub first_payload: Option<String>,
    #[serde(default = "default_every_seconds")]
    pub every_seconds: f64,
}

fn default_every_seconds() -> f64 {
    5.0
}

/// A broker hangs up on a client that publishes to a wildcard.
pub fn check_topic(key: &str, topic: &str) -> Checked {
    let is_plain = !topic.contains(['+', '#']) && !topic.contains(char::is_control) && !topic.starts_with('$');
    let cause = format!("must be a topic of 1 to {MOST_TOPIC_BYTES} bytes, with no +, # or leading $");
    ensure(is_plain && (1..=MOST_TOPIC_BYTES).contains(&topic.len()), key, cause)
}

fn check_payloads(key: &str, payloads: &[Option<&String>]) -> Checked {
    let is_short = payloads.iter().flatten().all(|payload| payload.len() <= MOST_PAYLOAD_BYTES);
    ensure(is_short, key, format!("has a payload past the limit of {MOST_PAYLOAD_BYTES} bytes"))
}

impl Subscription {
    pub fn is_a_switch(&self) -> bool {
        matches!(self.quantity, Quantity::Run | Quantity::Shed)
    }

    pub(super) fn check(&self, key: &str) -> Checked {
        check_topic(&format!("{key}.topic"), &self.topic)?;
        ensure(self.scale.is_normal(), format!("{key}.scale"), "must be a number other than 0")?;
        let is_state = self.quantity == Quantity::State;
        ensure(
            is_state != self.states.is_empty(),
            format!("{key}.states"),
            "is needed for a state, and only for that",
        )?;
        let is_coded = is_state || self.quantity.is_flag();
        ensure(self.sum.is_none() || !is_coded, format!("{key}.sum"), "has no use for a state or a flag")?;
        ensure(self.null_as.is_none() || !is_coded, format!("{key}.null_as"), "has no use for a state or a flag")?;
        ranges(key, &[("offset", self.offset, -1e9, 1e9), ("null_as", self.null_as.unwrap_or(0.0), -1e9, 1e9)])
    }
}

impl Publication {
    pub fn is_a_switch(&self) -> bool {
        matches!(self.value, Source::Run | Source::Shed)
    }

    pub(super) fn check(&self, key: &str) -> Checked {
        check_topic(&format!("{key}.topic"), &self.topic)?;
        check_payloads(key, &[self.on.as_ref(), self.off.as_ref(), self.payload.as_ref()])?;
        let is_possible = !matches!(self.value, Source::CeilingKw | Source::Heartbeat);
        ensure(is_possible, format!("{key}.value"), "cannot be sent over MQTT")?;
        ensure(self.scale.is_normal(), format!("{key}.scale"), "must be a number other than 0")?;
        let has_positions = self.on.is_some() || self.off.is_some() || self.lasts_seconds.is_some();
        if self.is_a_switch() {
            ensure(self.on.is_some() && self.payload.is_none(), key, "needs `on`, and no `payload`")?;
        } else {
            let has_a_place = self.payload.as_ref().is_some_and(|payload| payload.contains("{value}"));
            ensure(has_a_place && !has_positions, key, "needs a `payload` with {value} in it, and no `on` or `off`")?;
        }
        ranges(key, &[("lasts_seconds", self.lasts_seconds.unwrap_or(600.0), 10.0, 86_400.0)])
    }
}

impl Ask {
    pub(super) fn check(&self, key: &str) -> Checked {
        check_topic(&format!("{key}.topic"), &self.topic)?;
        check_payloads(key, &[Some(&self.payload), self.first_payload.as_ref()])?;
        ranges(key, &[("every_seconds", self.every_seconds, 1.0, 3600.0)])
    }
}
