//! Notices that someone else has withdrawn islet's request to run, so that no keep-alive renews it.

use crate::control::supervisor::StartSignal;

/// A request that was acknowledged shows within this time, even on a device that obeys late.
const SHOWS_WITHIN_S: f64 = 20.0;

#[derive(Clone, Debug, Default)]
pub struct StartWatch {
    /// When the device acknowledged the present request.
    asked_s: Option<f64>,
    /// The present request has been read back.
    has_stood: bool,
    /// A stop has not shown yet, so a request that reads back may be the one before it.
    awaits_a_stop: bool,
    /// The register is known to show what is written to it.
    is_mirrored: bool,
    /// The device answered the last read, but not for this register.
    was_unreadable: bool,
    pub signal: StartSignal,
}

impl StartWatch {
    /// An optional point may be anything on a given device, so it counts only once it has shown a request.
    pub fn new(is_optional: bool) -> Self {
        Self { is_mirrored: !is_optional, ..Self::default() }
    }

    pub fn read(&mut self, is_on: Option<bool>, now_s: f64) {
        // The service behind a gateway's register may restart by itself.
        if std::mem::replace(&mut self.was_unreadable, is_on.is_none()) && is_on.is_none() {
            self.forget_the_request();
        }
        let is_overdue = self.asked_s.is_some_and(|asked_s| now_s - asked_s >= SHOWS_WITHIN_S);
        self.awaits_a_stop &= is_on != Some(false) && !is_overdue;
        if is_on == Some(true) {
            self.signal = StartSignal::On;
            self.has_stood = self.asked_s.is_some() && !self.awaits_a_stop;
            self.is_mirrored |= self.has_stood;
            return;
        }
        if self.signal == StartSignal::Withdrawn {
            return;
        }
        if is_on.is_none() || !self.is_mirrored {
            self.signal = StartSignal::Unknown;
            return;
        }
        self.signal = if self.has_stood || is_overdue { StartSignal::Withdrawn } else { StartSignal::Off };
    }

    /// A request that was made and is not there must not be made again.
    pub fn forbids_a_start(&self) -> bool {
        self.signal == StartSignal::Withdrawn || self.signal == StartSignal::Off && self.asked_s.is_some()
    }

    /// Whether a request is missing through no one's doing.
    pub fn has_lapsed(&self) -> bool {
        self.signal == StartSignal::Off && self.asked_s.is_none()
    }

    pub fn note_start(&mut self, now_s: f64) {
        self.asked_s.get_or_insert(now_s);
    }

    pub fn note_stop(&mut self) {
        self.awaits_a_stop |= self.asked_s.is_some();
        self.forget_the_request();
        if self.signal == StartSignal::Withdrawn {
            self.signal = StartSignal::Off;
        }
    }

    /// A device that was out of reach may have rebooted, and then it lost the request by itself.
    pub fn forget_the_request(&mut self) {
        (self.asked_s, self.has_stood) = (None, false);
    }
}
