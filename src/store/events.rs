//! The log of events.

use super::{
    Store,
    catalogue::Kind,
    record::{from_json, to_json},
};
use anyhow::Result;
use serde::{Deserialize, Serialize};

/// A year of some twenty starts and stops a day, and of alarms.
pub(super) const MOST_EVENTS: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Event {
    pub time_s: i64,
    pub text: String,
}

impl Store {
    /// Those that are already among the latest count once. The caller syncs.
    pub fn add_events(&self, events: &[Event]) -> Result<()> {
        let latest = self.recent_events(2 * events.len())?;
        let last = self.events.last()?.and_then(|(key, _)| Some(u64::from_be_bytes(key.as_ref().try_into().ok()?)));
        let numbers = last.map_or(0, |last| last.saturating_add(1))..u64::MAX;
        for (number, event) in numbers.zip(events.iter().filter(|event| !latest.contains(event))) {
            self.put(Kind::Events, &number.to_be_bytes(), &to_json(event)?)?;
            if let Some(expired) = number.checked_sub(MOST_EVENTS as u64) {
                self.delete(Kind::Events, &expired.to_be_bytes())?;
            }
        }
        Ok(())
    }

    /// The latest events, oldest first.
    pub fn recent_events(&self, count: usize) -> Result<Vec<Event>> {
        self.events_within(i64::MIN..i64::MAX, count)
    }

    /// The latest of those times, oldest first. A clock that was set leaves them out of order, so all may be read.
    pub fn events_within(&self, times_s: std::ops::Range<i64>, most: usize) -> Result<Vec<Event>> {
        let mut events = Vec::new();
        for bytes in self.events.iter().values().rev() {
            if events.len() == most {
                break;
            }
            events.extend(from_json::<Event>(&bytes?).ok().filter(|event| times_s.contains(&event.time_s)));
        }
        events.reverse();
        Ok(events)
    }
}
