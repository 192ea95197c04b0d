//! The devices on one broker.
//!
//! A command that waited in a stalled broker would arrive late. So the broker is first asked for an answer, and
//! commands are worked out and sent only at a prompt one.

use super::{
    driver::Driver,
    link::{Event, Link, Sender},
};
use crate::devices::{Broker, Device, Instructions, Report, profile::Ask};
use std::{collections::BTreeSet, sync::Arc, time::Duration};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval};

/// Instructions that could not go out by then are dropped. The next poll brings new ones.
const PROMPT_S: f64 = 2.0;
const TICK: Duration = Duration::from_millis(200);

struct Asking {
    ask: Ask,
    last_s: Option<f64>,
}

/// Instructions that wait for the broker's answer.
#[derive(Clone, Copy)]
struct Exchange {
    began_s: f64,
    is_answered: bool,
}

pub struct Bus {
    link: Link,
    /// Or why there is no connection.
    sender: Result<Sender, String>,
    /// Each with its index among the site's devices.
    pub drivers: Vec<(usize, Driver)>,
    askings: Vec<Asking>,
    exchange: Option<Exchange>,
    unanswered: u32,
    has_failed: bool,
    /// The last instructions were not sent, because the broker was too slow to answer.
    is_slow: bool,
    ticks: Interval,
    began: Instant,
}

impl Bus {
    pub fn open(broker: Broker, devices: Vec<(usize, Device)>) -> Self {
        let drivers: Vec<(usize, Driver)> =
            devices.into_iter().map(|(index, device)| (index, Driver::new(Arc::new(device)))).collect();
        let topics: BTreeSet<String> = drivers.iter().flat_map(|(_, driver)| driver.topics().cloned()).collect();
        let mut askings: Vec<Asking> = Vec::new();
        for ask in drivers.iter().flat_map(|(_, driver)| &driver.device.profile.ask) {
            if askings.iter().all(|other| other.ask != *ask) {
                askings.push(Asking { ask: ask.clone(), last_s: None });
            }
        }
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        Self {
            sender: Err(format!("the broker at {} has not answered yet", broker.address)),
            link: Link::open(broker, topics.into_iter().collect(), None),
            drivers,
            askings,
            exchange: None,
            unanswered: 0,
            has_failed: false,
            is_slow: false,
            ticks,
            began: Instant::now(),
        }
    }

    pub fn now_s(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    /// Does the next piece of work. It loses nothing if it is cancelled.
    pub async fn work(&mut self) {
        tokio::select! {
            event = self.link.next() => self.take(event),
            _ = self.ticks.tick() => self.ask_what_is_due(),
        }
        self.send_commands_if_safe();
    }

    fn take(&mut self, event: Event) {
        let now_s = self.now_s();
        match event {
            Event::Message(message) => {
                self.drivers.iter_mut().for_each(|(_, driver)| driver.hear(&message, now_s));
                if !self.is_slow && self.drivers.iter().any(|(_, driver)| driver.has_a_start_ready(now_s)) {
                    self.begin_an_exchange(now_s);
                }
            }
            Event::Answered => {
                self.unanswered = self.unanswered.saturating_sub(1);
                self.exchange =
                    self.exchange.map(|exchange| Exchange { is_answered: self.unanswered == 0, ..exchange });
            }
            Event::Connected(sender) => {
                self.sender = Ok(sender);
                self.ask_what_is_due();
            }
            Event::Lost(why) => {
                (self.sender, self.exchange, self.unanswered, self.has_failed) = (Err(why), None, 0, true);
                self.askings.iter_mut().for_each(|asking| asking.last_s = None);
                self.drivers.iter_mut().for_each(|(_, driver)| driver.lose_contact());
            }
        }
    }

    fn ask_what_is_due(&mut self) {
        let (Ok(sender), now_s) = (&self.sender, self.now_s()) else { return };
        for Asking { ask, last_s } in &mut self.askings {
            if last_s.is_none_or(|last_s| now_s - last_s >= ask.every_seconds) {
                let is_first = last_s.replace(now_s).is_none();
                sender.publish(&ask.topic, ask.first_payload.as_ref().filter(|_| is_first).unwrap_or(&ask.payload));
            }
        }
    }

    /// `instructions` is by the site's device index, and `poll_s` is the time that their permits go by.
    pub fn take_instructions(&mut self, instructions: &[Option<Instructions>], poll_s: f64) {
        let now_s = self.now_s();
        for (index, driver) in &mut self.drivers {
            driver.take_instructions(instructions.get(*index).copied().flatten(), now_s, poll_s);
        }
        self.begin_an_exchange(now_s);
    }

    fn begin_an_exchange(&mut self, now_s: f64) {
        let Ok(sender) = &self.sender else { return };
        if self.exchange.is_some() || !self.drivers.iter().any(|(_, driver)| driver.has_commands(now_s)) {
            return;
        }
        for (_, driver) in self.drivers.iter().filter(|(_, driver)| driver.must_hear_its_switch(now_s)) {
            ask_now(sender, driver);
        }
        sender.ask_for_an_answer();
        self.unanswered += 1;
        self.exchange = Some(Exchange { began_s: now_s, is_answered: false });
    }

    fn send_commands_if_safe(&mut self) {
        let now_s = self.now_s();
        if let Some(expired) = self.exchange.take_if(|exchange| now_s - exchange.began_s > PROMPT_S) {
            self.is_slow = !expired.is_answered;
            self.send_stops(now_s);
        }
        let (Ok(sender), Some(Exchange { is_answered: true, .. })) = (&self.sender, self.exchange) else { return };
        self.is_slow = false;
        for (_, driver) in &mut self.drivers {
            let was_switching = driver.is_switching(now_s);
            driver.commands(now_s).iter().for_each(|command| sender.publish(&command.topic, &command.payload));
            // Some relays tell of a change only when they are asked.
            if was_switching && !driver.is_switching(now_s) {
                ask_now(sender, driver);
            }
        }
        if !self.drivers.iter().any(|(_, driver)| driver.must_hear_its_switch(now_s)) {
            self.exchange = None;
        }
    }

    /// A stop that comes late is better than none.
    fn send_stops(&mut self, now_s: f64) {
        let Ok(sender) = &self.sender else { return };
        for (_, driver) in self.drivers.iter_mut().filter(|(_, driver)| driver.is_to_stop(now_s)) {
            driver.commands(now_s).iter().for_each(|command| sender.publish(&command.topic, &command.payload));
        }
    }

    /// Whether a connection has ever been refused or lost.
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub fn is_sending(&self) -> bool {
        self.exchange.is_some()
    }

    /// Whether each point that a device must have is heard.
    pub fn has_heard_all(&self) -> bool {
        self.drivers.iter().all(|(_, driver)| {
            let mut points = driver.device.profile.subscribe.iter().zip(&driver.heard);
            driver.heard.iter().any(Option::is_some) && points.all(|(point, heard)| point.optional || heard.is_some())
        })
    }

    pub fn reports(&mut self, poll_s: f64) -> Vec<(usize, Report)> {
        let (now_s, trouble) = (self.now_s(), self.sender.as_ref().err().map(String::as_str));
        let report = |(index, driver): &mut (usize, Driver)| {
            driver.update_the_report(trouble, now_s, poll_s);
            if self.is_slow && driver.has_commands(now_s) {
                driver.report.write_problem =
                    Some(format!("the broker takes more than {PROMPT_S} s to answer, so only stops are sent"));
            }
            (*index, driver.report.clone())
        };
        self.drivers.iter_mut().map(report).collect()
    }
}

fn ask_now(sender: &Sender, driver: &Driver) {
    driver.device.profile.ask.iter().for_each(|ask| sender.publish(&ask.topic, &ask.payload));
}
