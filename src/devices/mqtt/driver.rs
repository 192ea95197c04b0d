//! What has been heard of one device, and what it is to be told. Nothing here waits or reads a clock.

use super::{
    link::{Message, Payload},
    payload::{self, Malformed},
    switch::{Action, Switch},
};
use crate::{
    control::supervisor::Sent,
    devices::{
        Device, Instructions, Obeyed, Report,
        profile::{Publication, Quantity, Source, Unusable},
        report::Point,
    },
    math::round_to,
    text::quoted,
};
use std::sync::Arc;

/// A setpoint is sent again this often, for a device that lets it lapse or has restarted.
const REFRESH_S: f64 = 5.0;
/// A start goes out only this soon after hearing the switch, so that it does not wait in a broken link. So does a
/// renewal, which on some relays would undo a person's stop.
const JUST_HEARD_S: f64 = 1.0;

/// A point's latest message.
#[derive(Clone)]
pub struct Heard {
    at_s: f64,
    pub value: Result<f64, Unusable>,
}

#[derive(Debug, PartialEq)]
pub struct Command {
    pub topic: String,
    pub payload: String,
}

#[derive(Clone, Copy)]
struct SentAmount {
    amount: f64,
    at_s: f64,
}

pub struct Driver {
    pub device: Arc<Device>,
    pub report: Report,
    /// By the profile's subscriptions, so a flood takes no room.
    pub heard: Vec<Option<Heard>>,
    /// By its publications.
    sent: Vec<Option<SentAmount>>,
    switch: Switch,
    instructions: Option<Instructions>,
    last_message_s: Option<f64>,
    has_news: bool,
    has_retained_values: bool,
    says_offline: bool,
}

impl Driver {
    pub fn new(device: Arc<Device>) -> Self {
        let profile = &device.profile;
        let lasts_s = profile.publish.iter().filter_map(|command| command.lasts_seconds).reduce(f64::min);
        Self {
            report: Report::default(),
            heard: vec![None; profile.subscribe.len()],
            sent: vec![None; profile.publish.len()],
            switch: Switch::new(profile.writes(&[Source::Run]), lasts_s),
            instructions: None,
            last_message_s: None,
            has_news: false,
            has_retained_values: false,
            says_offline: false,
            device,
        }
    }

    pub fn topics(&self) -> impl Iterator<Item = &String> {
        let profile = &self.device.profile;
        profile.subscribe.iter().map(|point| &point.topic).chain(&profile.heartbeat).chain(&profile.online)
    }

    /// A change may have been missed, so nothing that was heard still counts.
    pub fn lose_contact(&mut self) {
        self.heard.fill(None);
        self.sent.fill(None);
        self.switch.lose_contact();
        self.last_message_s = None;
    }

    fn expire(&mut self, now_s: f64) {
        let profile = &self.device.profile;
        let (oldest_s, sends_only_changes) = (now_s - profile.fresh_seconds, !profile.heartbeat.is_empty());
        if self.last_message_s.is_some_and(|at_s| at_s < oldest_s) {
            self.lose_contact();
        }
        if sends_only_changes {
            return;
        }
        for heard in &mut self.heard {
            heard.take_if(|heard| heard.at_s < oldest_s);
        }
        if self.switch.heard_s.take_if(|at_s| *at_s < oldest_s).is_some() {
            self.switch.lose_contact();
        }
    }

    pub fn hear(&mut self, message: &Message, now_s: f64) {
        if !self.topics().any(|topic| *topic == message.topic) {
            return;
        }
        if self.device.profile.online.as_ref() == Some(&message.topic) {
            self.hear_its_will(message, now_s);
        } else if message.is_retained {
            self.has_retained_values = true;
        } else {
            self.expire(now_s);
            (self.last_message_s, self.has_news, self.says_offline) = (Some(now_s), true, false);
            self.hear_values(message, now_s);
        }
    }

    /// Either it has gone, or it has just come back.
    fn hear_its_will(&mut self, message: &Message, now_s: f64) {
        let Payload::Bytes(bytes) = &message.payload else { return };
        let Some(is_online) = payload::is_online(bytes) else { return };
        self.says_offline = !is_online;
        if message.is_retained {
            return;
        }
        if is_online {
            self.switch.hear_that_it_is_back(now_s);
        }
        self.lose_contact();
    }

    fn hear_values(&mut self, message: &Message, now_s: f64) {
        let mut is_refused = false;
        let points = self.device.profile.subscribe.iter().zip(&mut self.heard);
        for (point, heard) in points.filter(|(point, _)| point.topic == message.topic) {
            let decoded = match &message.payload {
                Payload::Bytes(bytes) => payload::decode(point, bytes),
                Payload::TooLarge => Err(Malformed(Payload::TOO_LARGE.into())),
            };
            is_refused |= decoded.is_err();
            match &decoded {
                Ok(Ok(position)) if point.is_a_switch() => self.switch.hear(*position != 0.0, now_s),
                // The service behind it has gone, and may come back with the request lost.
                Ok(Err(_)) if point.is_a_switch() && !point.optional => self.switch.lose_contact(),
                _ => {}
            }
            *heard =
                Some(Heard { at_s: now_s, value: decoded.unwrap_or_else(|Malformed(why)| Err(Unusable::Unread(why))) });
        }
        // Where several topics tell of the switch, the newest counts.
        if self.switch.heard_s == Some(now_s) {
            let points = self.device.profile.subscribe.iter().zip(&mut self.heard);
            for (_, heard) in points.filter(|(point, _)| point.is_a_switch()) {
                heard.take_if(|heard| heard.at_s < now_s);
            }
        }
        self.report.refused_payloads += u64::from(is_refused);
    }

    fn silence_in_words(&self) -> String {
        let profile = &self.device.profile;
        let topic = quoted(profile.subscribe.first().map_or("", |point| &point.topic));
        if self.says_offline {
            "the broker says that it is offline".into()
        } else if self.has_retained_values {
            format!("nothing new on {topic}; a retained value may be of any age, so it is not used")
        } else {
            format!("nothing on {topic} for {} s; check its topic", profile.fresh_seconds)
        }
    }

    /// `poll_s` is the poll's own time, which a simulator's clock may drive.
    pub fn update_the_report(&mut self, broker_trouble: Option<&str>, now_s: f64, poll_s: f64) {
        // Until it is known whether a person or a restart switched it off, the last report stands.
        if self.device.profile.online.is_some() && self.switch.may_have_restarted(now_s) {
            self.report.read_s = self.report.read_s.and(Some(poll_s));
            return;
        }
        self.expire(now_s);
        self.switch.take_stock(now_s);
        self.report.start_signal = self.switch.signal_to_report();
        if self.heard.iter().all(Option::is_none) {
            let why = broker_trouble.map_or_else(|| self.silence_in_words(), str::to_owned);
            (self.report.failure, self.report.write_problem) = (Some(why), None);
            self.report.failures += 1;
            return;
        }
        // Only beside fresh values, or a lost permit would be replaced on the word of old ones.
        self.report.sent = self.switch.sent;
        if !self.device.profile.has_switch() && self.has_sent_its_amounts() {
            self.report.sent =
                self.instructions.and_then(|instructions| instructions.contact).map_or(Sent::Nothing, Sent::after);
        }
        let unheard = |topic: &str| Err(Unusable::Unread(format!("nothing recent on {}", quoted(topic))));
        let points = self.device.profile.subscribe.iter().zip(&self.heard).map(|(point, heard)| Point {
            quantity: point.quantity,
            sum: point.sum.as_deref(),
            unless: None,
            is_optional: point.optional,
            value: heard.as_ref().map_or_else(|| unheard(&point.topic), |heard| heard.value.clone()),
        });
        self.report.take(&points.collect::<Vec<Point>>());
        self.report.reads += u64::from(std::mem::take(&mut self.has_news));
        (self.report.read_s, self.report.failure) = (Some(poll_s), None);
        self.report.write_problem = self.switch.problem(now_s);
        if let Some(instructions) = self.instructions
            && self.switch.is_as_wanted()
            && self.has_sent_its_amounts()
        {
            self.report.obeyed = Some(Obeyed { instructions, at_s: poll_s });
        }
    }

    /// To a device with none, nothing but its asks is published.
    pub fn take_instructions(&mut self, instructions: Option<Instructions>, now_s: f64, poll_s: f64) {
        let has_lapsed =
            |instructions: &Instructions| instructions.permit().is_some_and(|permit| permit.seconds_left(poll_s) < 0.0);
        self.instructions = instructions
            .map(|instructions| if has_lapsed(&instructions) { instructions.without_a_start() } else { instructions });
        let has_a_switch = self.device.profile.publish.iter().any(Publication::is_a_switch);
        match self.instructions.filter(|_| has_a_switch) {
            Some(instructions) if self.device.role.machine().is_some() => {
                self.switch.obey(instructions.contact, now_s, poll_s)
            }
            Some(instructions) => self.switch.want(instructions.shed),
            None => self.switch.stand_down(),
        }
    }

    /// Each with its publication's index.
    fn instructed_amounts(&self) -> impl Iterator<Item = (usize, f64)> {
        self.device.profile.publish.iter().enumerate().filter_map(|(index, command)| {
            let amount = round_to(self.instructions?.amount(command.value, &self.device)? / command.scale, 3);
            let may_be_sent = amount == 0.0 || amount.is_finite() && self.last_message_s.is_some();
            may_be_sent.then_some((index, amount))
        })
    }

    fn has_sent_its_amounts(&self) -> bool {
        self.instructed_amounts().all(|(index, amount)| self.sent[index].is_some_and(|sent| sent.amount == amount))
    }

    fn due_amounts(&self, now_s: f64) -> impl Iterator<Item = (usize, f64)> {
        self.instructed_amounts().filter(move |&(index, amount)| {
            self.sent[index].is_none_or(|sent| sent.amount != amount || now_s - sent.at_s >= REFRESH_S)
        })
    }

    pub fn has_commands(&self, now_s: f64) -> bool {
        self.switch.due(now_s).is_some() || self.due_amounts(now_s).next().is_some()
    }

    fn is_to_start_or_renew(&self, now_s: f64) -> bool {
        match self.switch.due(now_s) {
            Some(Action::TurnOn) => self.device.role.machine().is_some(),
            Some(Action::RenewTheTimer) => true,
            Some(Action::TurnOff) | None => false,
        }
    }

    pub fn must_hear_its_switch(&self, now_s: f64) -> bool {
        let is_just_heard = self.switch.heard_s.is_some_and(|heard_s| now_s - heard_s <= JUST_HEARD_S);
        self.is_to_start_or_renew(now_s) && !is_just_heard
    }

    /// For a device that cannot be asked, and speaks between two polls. Only a permit's life bounds that wait.
    pub fn has_a_start_ready(&self, now_s: f64) -> bool {
        self.device.role.machine().is_some() && self.is_to_start_or_renew(now_s) && !self.must_hear_its_switch(now_s)
    }

    pub fn is_to_stop(&self, now_s: f64) -> bool {
        self.device.role.machine().is_some() && self.switch.due(now_s) == Some(Action::TurnOff)
    }

    pub fn is_switching(&self, now_s: f64) -> bool {
        self.switch.due(now_s).is_some()
    }

    /// What must be published now, in the profile's order. It is taken as sent.
    pub fn commands(&mut self, now_s: f64) -> Vec<Command> {
        self.expire(now_s);
        let action = self.switch.due(now_s).filter(|_| !self.must_hear_its_switch(now_s));
        let amounts: Vec<(usize, f64)> = self.due_amounts(now_s).collect();
        let mut commands = Vec::new();
        for (index, command) in self.device.profile.publish.iter().enumerate() {
            let mut payload = match action {
                Some(Action::TurnOn) => command.on.clone(),
                Some(Action::TurnOff) => command.off.clone(),
                Some(Action::RenewTheTimer) if command.lasts_seconds.is_some() => command.on.clone(),
                Some(Action::RenewTheTimer) | None => None,
            };
            if let Some(&(_, amount)) = amounts.iter().find(|due| due.0 == index) {
                payload = command.payload.as_ref().map(|text| text.replace("{value}", &amount.to_string()));
                self.sent[index] = Some(SentAmount { amount, at_s: now_s });
            }
            commands.extend(payload.map(|payload| Command { topic: command.topic.clone(), payload }));
        }
        if let Some(action) = action {
            let runs_by_itself = self.report.values.contains(&(Quantity::OwnStart, 1.0));
            self.switch.note_sent(action, runs_by_itself, now_s);
        }
        self.report.writes += commands.len() as u64;
        commands
    }
}
