//! One relay or request to run: when it is told, whether it has obeyed, and whether someone else has turned it off.

use crate::control::supervisor::{Allows, Contact, Permit, Sent, StartSignal};

/// A command that has not shown by then is reported. A stop is sent again, and a start needs a new permit.
const SHOWS_WITHIN_S: f64 = 10.0;
/// A timer is set again after this share of it, so that it outlasts a restart of the gateway.
const RENEWAL_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    TurnOn,
    TurnOff,
    RenewTheTimer,
}

/// A command that the device has not shown yet.
#[derive(Clone, Copy, Debug)]
struct Unconfirmed {
    is_on: bool,
    first_sent_s: f64,
    last_sent_s: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Switch {
    /// A stage of load is put back as islet wants it. A machine that someone has stopped is not.
    starts_a_machine: bool,
    lasts_s: Option<f64>,
    position: Option<bool>,
    pub heard_s: Option<f64>,
    wanted: Option<bool>,
    /// A machine's, with the poll's time less this switch's own, by which its permit lapses.
    contact: Option<Contact>,
    poll_offset_s: f64,
    pub sent: Sent,
    /// The last start never showed. This stands until one does.
    has_ignored_a_start: bool,
    unconfirmed: Option<Unconfirmed>,
    timer_set_s: Option<f64>,
    /// It has been on at islet's asking, and the device has been in contact ever since.
    has_stood: bool,
    /// It then went off. This stands until islet gives up the run.
    is_withdrawn: bool,
}

impl Switch {
    pub fn new(starts_a_machine: bool, lasts_s: Option<f64>) -> Self {
        Self { starts_a_machine, lasts_s, ..Self::default() }
    }

    pub fn hear(&mut self, is_on: bool, now_s: f64) {
        (self.position, self.heard_s) = (Some(is_on), Some(now_s));
        self.unconfirmed.take_if(|command| command.is_on == is_on);
        self.has_ignored_a_start &= !is_on;
        if !is_on {
            self.hear_it_off(now_s);
        }
        self.take_stock(now_s);
    }

    fn hear_it_off(&mut self, now_s: f64) {
        if !self.has_stood {
            return;
        }
        let has_run_out =
            self.timer_set_s.take().zip(self.lasts_s).is_some_and(|(set_s, lasts_s)| now_s - set_s >= lasts_s);
        if has_run_out {
            self.sent.lose();
        } else {
            self.is_withdrawn = true;
        }
    }

    /// The device may have restarted, and then its relay fell off by itself.
    pub fn lose_contact(&mut self) {
        (self.position, self.unconfirmed, self.timer_set_s, self.has_stood) = (None, None, None, false);
        self.sent.lose();
    }

    /// For a stage of load.
    pub fn want(&mut self, wanted: Option<bool>) {
        self.wanted = wanted;
    }

    /// For a machine. `poll_s` is the time that a permit goes by.
    pub fn obey(&mut self, contact: Option<Contact>, now_s: f64, poll_s: f64) {
        (self.contact, self.poll_offset_s) = (contact, poll_s - now_s);
        self.wanted = contact.filter(|&contact| contact != Contact::Untouched).map(Contact::is_closed);
        self.is_withdrawn &= self.wanted != Some(false);
        self.take_stock(now_s);
    }

    /// Something else may command the machine now.
    pub fn stand_down(&mut self) {
        (self.contact, self.wanted, self.sent, self.has_stood) = (None, None, Sent::Nothing, false);
    }

    /// Brings `sent` up to date with what has been heard.
    pub fn take_stock(&mut self, now_s: f64) {
        let is_overdue = self.unconfirmed.is_some_and(|command| command.is_on && !self.has_just_sent(true, now_s));
        if self.starts_a_machine && is_overdue {
            self.has_ignored_a_start = true;
            self.sent.lose();
        }
        let is_on = self.position == Some(true) && !self.has_just_sent(false, now_s);
        match self.contact {
            Some(Contact::Open(serial)) if !self.may_be_on() => self.sent = Sent::Stop(serial),
            Some(Contact::Closed(permit)) if is_on && self.allowed_by(permit, now_s) == Allows::Closing => {
                self.sent.spend(permit)
            }
            _ => {}
        }
        self.has_stood = is_on && matches!(self.sent, Sent::Start(_)) && self.wanted != Some(false);
    }

    fn allowed_by(&self, permit: Permit, now_s: f64) -> Allows {
        self.sent.allowed_by(permit, now_s + self.poll_offset_s)
    }

    fn allows(&self, now_s: f64) -> Allows {
        match self.contact {
            _ if !self.starts_a_machine => Allows::Closing,
            Some(Contact::Closed(permit)) => self.allowed_by(permit, now_s),
            _ => Allows::Nothing,
        }
    }

    fn may_be_on(&self) -> bool {
        self.position != Some(false) || self.unconfirmed.is_some_and(|command| command.is_on)
    }

    fn has_just_sent(&self, is_on: bool, now_s: f64) -> bool {
        self.unconfirmed.is_some_and(|command| command.is_on == is_on && now_s - command.last_sent_s < SHOWS_WITHIN_S)
    }

    pub fn due(&self, now_s: f64) -> Option<Action> {
        if self.wanted? { self.due_to_be_on(now_s) } else { self.due_to_be_off(now_s) }
    }

    /// A stop goes out even to a device that is silent, since it may still hear.
    fn due_to_be_off(&self, now_s: f64) -> Option<Action> {
        (self.may_be_on() && !self.has_just_sent(false, now_s)).then_some(Action::TurnOff)
    }

    fn due_to_be_on(&self, now_s: f64) -> Option<Action> {
        let allows = self.allows(now_s);
        if self.is_withdrawn
            || allows == Allows::Nothing
            || self.has_just_sent(true, now_s)
            || self.has_just_sent(false, now_s)
        {
            return None;
        }
        if !self.position? {
            return (allows == Allows::Closing).then_some(Action::TurnOn);
        }
        let renewal_s = RENEWAL_SHARE * self.lasts_s?;
        self.timer_set_s.is_none_or(|set_s| now_s - set_s >= renewal_s).then_some(Action::RenewTheTimer)
    }

    pub fn note_sent(&mut self, action: Action, now_s: f64) {
        let is_on = action != Action::TurnOff;
        self.timer_set_s = is_on.then_some(now_s);
        if let (Action::TurnOn, Some(Contact::Closed(permit))) = (action, self.contact) {
            self.sent.spend(permit);
        }
        if action != Action::RenewTheTimer {
            let first_sent_s =
                self.unconfirmed.filter(|earlier| earlier.is_on == is_on).map_or(now_s, |earlier| earlier.first_sent_s);
            self.unconfirmed = Some(Unconfirmed { is_on, first_sent_s, last_sent_s: now_s });
        }
    }

    pub fn is_as_wanted(&self) -> bool {
        self.wanted.is_none() || self.is_withdrawn || self.position == self.wanted && self.unconfirmed.is_none()
    }

    pub fn problem(&self, now_s: f64) -> Option<String> {
        let is_overdue = |command: &Unconfirmed| {
            self.wanted == Some(command.is_on) && now_s - command.first_sent_s >= SHOWS_WITHIN_S
        };
        let position =
            if self.has_ignored_a_start || self.unconfirmed.filter(is_overdue)?.is_on { "on" } else { "off" };
        Some(format!(
            "it has not switched {position}; check that it takes commands over MQTT, and that the broker lets islet publish"
        ))
    }

    pub fn signal(&self) -> StartSignal {
        match self.position {
            _ if self.is_withdrawn => StartSignal::Withdrawn,
            Some(true) => StartSignal::On,
            Some(false) => StartSignal::Off,
            None => StartSignal::Unknown,
        }
    }
}
