//! What islet keeps for the people who live with the site. It is stored with the checkpoint.

mod engine;
mod episodes;

pub use engine::Engine;
pub use episodes::{Episode, Episodes, News, Telling};

use super::Energies;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, VecDeque};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum OrderKind {
    /// Run the genset for so long, such as 2h
    RunNow,
    /// Start no genset until this time, such as 07:00, unless the lights depend on it
    QuietUntil,
    /// Have the battery full by this time
    FullBy,
    /// Expect little load until this date or time
    AwayUntil,
    /// Expect more load until this date or time
    GuestsUntil,
    /// So much fuel went into a tank that has no gauge, or it is `full`
    FuelDelivered,
    /// The `oil`, the `filters` or `all` were changed
    ServiceDone,
    /// What the engine's own hour counter shows
    EngineHours,
    /// End one of the others, such as quiet-until
    TakeBack,
}

impl OrderKind {
    pub fn key(self) -> String {
        serde_json::to_value(self).ok().and_then(|key| key.as_str().map(str::to_owned)).unwrap_or_default()
    }
}

/// An order that holds for a time. One that only records something stands for as long as it can be taken back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StandingOrder {
    pub order: OrderKind,
    pub from_s: i64,
    pub until_s: i64,
    pub by: String,
    pub text: String,
    pub genset: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Priority {
    /// People or the lights are at risk.
    Urgent,
    /// It is sent at any hour, for someone who is awake.
    Prompt,
    /// The same without a sound.
    Silent,
    /// Until the morning.
    #[default]
    CanWait,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Message {
    pub time_s: i64,
    /// One line.
    pub title: String,
    pub text: String,
    pub priority: Priority,
}

/// What a person has been asked to do with a genset that is started by hand.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Request {
    /// Otherwise to stop it.
    pub is_to_start: bool,
    pub due_s: i64,
    /// The last time, and how often.
    pub told_s: i64,
    pub times: u32,
    pub was_urgent: bool,
}

/// The running totals as they stood at the last weekly report.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reported {
    pub time_s: i64,
    pub diesel_litres: f64,
    pub diesel_kwh: f64,
    pub diesel_starts: u64,
    pub running_hours: f64,
    pub dark_s: f64,
    pub energies: Energies,
    /// Each by its kind and subject.
    pub findings: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct People {
    /// The latest of each kind, whether or not it still stands.
    pub orders: Vec<StandingOrder>,
    /// Of the latest orders, so that one which is sent again is known.
    pub order_ids: VecDeque<String>,
    /// By the genset's name.
    pub engines: BTreeMap<String, Engine>,
    pub episodes: Episodes,
    pub request: Option<Request>,
    pub reported: Option<Reported>,
}
