//! One relay or request to run: when it is told, whether it has obeyed, and whether someone else has turned it off.

use crate::control::supervisor::{Allows, Contact, Permit, Sent, StartSignal};

/// A command that has not shown by then is reported. A stop is sent again, and a start needs a new permit.
const SHOWS_WITHIN_S: f64 = 10.0;
/// A timer is set again after this share of it, so that it outlasts a restart of the gateway.
const RENEWAL_SHARE: f64 = 0.1;
/// A Victron GX whose own condition has run the engine takes the time since islet's last run off a new timer. So the
/// first renewal comes this soon, and a request that falls sooner than the second was never given its time.
const FIRST_RENEWAL_S: f64 = 3.0;
const FALLS_AT_ONCE_S: f64 = 5.0;
/// A node that has restarted may say that its relay is off this long before it says that it is back.
const BACK_ONLINE_WITHIN_S: f64 = 2.0;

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

/// It went off under islet's run.
#[derive(Clone, Copy, Debug)]
struct Withdrawal {
    at_s: f64,
    is_reported: bool,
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
    /// This stands until islet has seen it, and gives up the run.
    withdrawal: Option<Withdrawal>,
    /// Its timer has not been renewed since it was turned on.
    is_newly_started: bool,
    /// Until then a start that falls is put down to the equipment's own run. That is done once in a run.
    excused_until_s: Option<f64>,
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
        if has_run_out || self.excused_until_s.is_some_and(|until_s| now_s <= until_s) {
            self.sent.lose();
        } else {
            self.withdrawal = Some(Withdrawal { at_s: now_s, is_reported: false });
        }
    }

    /// Whether word that the device has restarted could still explain why it went off.
    pub fn may_have_restarted(&self, now_s: f64) -> bool {
        self.withdrawal.is_some_and(|withdrawal| now_s - withdrawal.at_s < BACK_ONLINE_WITHIN_S)
    }

    pub fn hear_that_it_is_back(&mut self, now_s: f64) {
        if self.may_have_restarted(now_s) {
            self.withdrawal = None;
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
        if self.wanted == Some(false) {
            self.withdrawal.take_if(|withdrawal| withdrawal.is_reported);
            self.excused_until_s = None;
        }
        self.take_stock(now_s);
    }

    /// Something else may command the machine now.
    pub fn stand_down(&mut self) {
        (self.contact, self.wanted, self.sent, self.has_stood) = (None, None, Sent::Nothing, false);
        self.withdrawal.take_if(|withdrawal| withdrawal.is_reported);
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
        if self.withdrawal.is_some()
            || allows == Allows::Nothing
            || self.has_just_sent(true, now_s)
            || self.has_just_sent(false, now_s)
        {
            return None;
        }
        if !self.position? {
            return (allows == Allows::Closing).then_some(Action::TurnOn);
        }
        let usual_s = RENEWAL_SHARE * self.lasts_s?;
        let renewal_s = if self.is_newly_started { usual_s.min(FIRST_RENEWAL_S) } else { usual_s };
        self.timer_set_s.is_none_or(|set_s| now_s - set_s >= renewal_s).then_some(Action::RenewTheTimer)
    }

    /// `runs_by_itself` if the equipment says that a reason of its own keeps the machine running.
    pub fn note_sent(&mut self, action: Action, runs_by_itself: bool, now_s: f64) {
        self.is_newly_started = action == Action::TurnOn && self.starts_a_machine;
        if action == Action::TurnOn {
            let is_the_first = self.excused_until_s.is_none();
            self.excused_until_s =
                Some(if runs_by_itself && is_the_first { now_s + FALLS_AT_ONCE_S } else { f64::NEG_INFINITY });
        }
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
        self.wanted.is_none() || self.withdrawal.is_some() || self.position == self.wanted && self.unconfirmed.is_none()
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

    pub fn signal_to_report(&mut self) -> StartSignal {
        if let Some(withdrawal) = &mut self.withdrawal {
            withdrawal.is_reported = true;
            return StartSignal::Withdrawn;
        }
        match self.position {
            Some(true) => StartSignal::On,
            Some(false) => StartSignal::Off,
            None => StartSignal::Unknown,
        }
    }
}
