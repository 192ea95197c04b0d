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
    /// The start or stop of a machine other than a genset. There can be many, and they must not hide the rest.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_routine: bool,
}

/// Of `newest_first`, the latest `most`, and besides them a third as many routine ones. Oldest first.
pub fn latest_events(newest_first: impl Iterator<Item = Event>, most: usize) -> Vec<Event> {
    let (mut events, mut room, mut routine_room) = (Vec::new(), most, most / 3);
    for event in newest_first {
        if room == 0 {
            break;
        }
        let own_room = if event.is_routine { &mut routine_room } else { &mut room };
        if *own_room > 0 {
            *own_room -= 1;
            events.push(event);
        }
    }
    events.reverse();
    events
}

impl Store {
    /// Those that are already among the latest count once. The caller syncs.
    pub fn add_events(&self, events: &[Event]) -> Result<()> {
        let latest: Vec<Event> = self.newest_first().take(2 * events.len()).collect();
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
        Ok(latest_events(self.newest_first().filter(|event| times_s.contains(&event.time_s)), most))
    }

    fn newest_first(&self) -> impl Iterator<Item = Event> {
        self.events.iter().values().rev().map_while(Result::ok).filter_map(|bytes| from_json(&bytes).ok())
    }
}
