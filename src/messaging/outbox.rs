//! The messages that have not yet reached every service.

use crate::{
    control::supervisor::people::{Message, Priority},
    series::calendar::DAY_S,
};
use serde::{Deserialize, Serialize};

const MOST_MESSAGES: usize = 100;
const KEPT_S: i64 = 7 * DAY_S;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Waiting {
    message: Message,
    /// By the services' keys.
    owed_to: Vec<String>,
}

/// The oldest first.
#[derive(Default)]
pub struct Outbox(pub Vec<Waiting>);

impl Outbox {
    /// Returns the one that had to make room: the oldest that is not urgent, if there is one.
    pub fn add(&mut self, message: Message, services: &[&str]) -> Option<Message> {
        self.0.retain(|waiting| message.time_s.saturating_sub(waiting.message.time_s) < KEPT_S);
        self.0.push(Waiting { message, owed_to: services.iter().map(|&key| key.into()).collect() });
        let oldest = self.0.iter().position(|waiting| waiting.message.priority != Priority::Urgent).unwrap_or(0);
        (self.0.len() > MOST_MESSAGES).then(|| self.0.remove(oldest).message)
    }

    /// The oldest of those that cannot wait, and by day then the oldest of the others.
    pub fn next_for(&self, service: &str, is_night: bool) -> Option<&Message> {
        let owed = self.0.iter().filter(|waiting| waiting.owed_to.iter().any(|key| key == service));
        let can_wait = |message: &&Message| message.priority == Priority::CanWait;
        owed.map(|waiting| &waiting.message).min_by_key(can_wait).filter(|message| !(is_night && can_wait(message)))
    }

    pub fn note_delivered(&mut self, service: &str, message: &Message) {
        for waiting in self.0.iter_mut().filter(|waiting| waiting.message == *message) {
            waiting.owed_to.retain(|key| key != service);
        }
        self.0.retain(|waiting| !waiting.owed_to.is_empty());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(time_s: i64, priority: Priority) -> Message {
        Message { time_s, priority, ..Message::default() }
    }

    #[test]
    fn each_service_gets_each_message_once_and_at_night_only_what_cannot_wait() {
        let (mut outbox, [report, blackout]) = (Outbox::default(), [at(0, Priority::CanWait), at(1, Priority::Urgent)]);
        [&report, &blackout].into_iter().for_each(|message| drop(outbox.add(message.clone(), &["ntfy", "email"])));
        assert_eq!(outbox.next_for("ntfy", false), Some(&blackout));
        outbox.note_delivered("ntfy", &blackout);
        assert_eq!(outbox.next_for("ntfy", false), Some(&report));
        assert_eq!(["ntfy", "email"].map(|service| outbox.next_for(service, true)), [None, Some(&blackout)]);
    }

    #[test]
    fn a_long_outage_keeps_what_is_urgent_and_what_is_new() {
        let mut outbox = Outbox::default();
        outbox.add(at(0, Priority::Urgent), &["ntfy"]);
        (1..500).for_each(|time_s| drop(outbox.add(at(time_s, Priority::CanWait), &["ntfy"])));
        assert_eq!([0, 1, 99].map(|place| outbox.0[place].message.time_s), [0, 401, 499]);
        outbox.add(at(KEPT_S + 500, Priority::CanWait), &["ntfy"]);
        assert_eq!(outbox.0.len(), 1);
    }
}
