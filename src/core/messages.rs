//! All that goes into a step of the core, and all that comes out.

use super::{Order, Sender};
use crate::{
    config::Config,
    control::{
        dispatch::{DayToPlan, PlannedDay},
        supervisor::{Checkpoint, Decided, Holds, Now, Stored, people::Message},
    },
    devices::{Instructions, Report},
    planning::Knowledge,
    series::Sample,
    store::{Entry, Event, Row},
    telemetry::{Charts, status::Advice},
};
use anyhow::Result;
use std::sync::Arc;

pub struct Input<'a> {
    pub now: Now,
    /// By device: what it showed, and what it has been sent.
    pub reports: &'a [Report],
    pub arrivals: Vec<Arrival>,
}

/// What has come since the last step.
pub enum Arrival {
    /// After the first step, only its holds are heeded.
    Stored(Box<Stored>),
    /// islet is to exit.
    Stop,
    Events(Vec<Event>),
    /// The last year of it.
    History(Vec<Sample>, Charts),
    Knowledge(Arc<Knowledge>),
    /// The outlook and the savings.
    Advice(Arc<Advice>),
    Learning(bool),
    /// Why the latest learning failed, if it did.
    LearningFailure(Option<String>),
    /// What is wrong with the store, if anything.
    StoreTrouble(Option<String>),
    /// Why messages have long failed to leave, if they have.
    MessageTrouble(Option<String>),
    /// Nothing if the work failed.
    ComingDay(Option<Box<PlannedDay>>),
    Config(Result<Box<Config>>),
    Order {
        order: Order,
        by: Sender,
    },
}

#[derive(Default)]
pub struct Effects {
    /// To be stored before the writes go out, so that no crash can forget a start.
    pub holds: Option<Holds>,
    /// By device. One that has none is left alone.
    pub writes: Vec<Option<Instructions>>,
    pub save: Option<Save>,
    pub events: Vec<Event>,
    pub to_people: Vec<Message>,
    /// One for each order that arrived, in turn.
    pub answers: Vec<Result<String>>,
    /// To be worked out in the background, and returned as [`Arrival::ComingDay`].
    pub work: Option<DayToPlan>,
    /// The date has become known, or has changed by more than a day.
    pub new_date_s: Option<i64>,
    pub has_new_config: bool,
    pub has_new_knowledge: bool,
    pub decided: Decided,
    /// What the start test has to say, and its verdict.
    pub messages: Vec<String>,
    pub verdict: Option<Result<()>>,
    /// islet may exit.
    pub is_the_last: bool,
}

pub struct Save {
    /// The interval that has just ended, if one has.
    pub interval: Option<(Row, Entry)>,
    pub checkpoint: Box<Checkpoint>,
}
