//! Notices that someone else has withdrawn islet's request to run, so that no keep-alive renews it.

use crate::control::supervisor::StartSignal;

/// A request that was acknowledged shows within this time, even on a device that obeys late.
const SHOWS_WITHIN_S: f64 = 20.0;
/// A device that hangs up again within this time does so out of habit, which says nothing of a restart.
const HABIT_S: f64 = 120.0;
/// A timed run ends this near to its time, if asking again did not prolong it.
const ENDS_WITHIN_S: f64 = 60.0;

#[derive(Clone, Debug, Default)]
pub struct StartWatch {
    /// When the device acknowledged the present request.
    asked_s: Option<f64>,
    /// The present request has been read back.
    has_stood: bool,
    /// A stop has not shown yet, so a request that reads back may be the one before it.
    awaits_a_stop: bool,
    /// The register is known to show what is written to it.
    pub is_mirrored: bool,
    /// The device answered the last read, but not for this register.
    was_unreadable: bool,
    /// The link's count at the last read, and when it last rose.
    hang_ups: u64,
    hung_up_s: Option<f64>,
    /// Where a request is for a run that ends by itself.
    lasts_s: Option<f64>,
    pub signal: StartSignal,
}

impl StartWatch {
    /// An optional point may be anything on a given device, so it counts only once it has shown a request.
    pub fn new(is_mirrored: bool, lasts_s: Option<f64>) -> Self {
        Self { is_mirrored, lasts_s, ..Self::default() }
    }

    pub fn read(&mut self, is_on: Option<bool>, hang_ups: u64, now_s: f64) {
        let may_have_restarted = self.has_just_hung_up(hang_ups, now_s);
        if is_on != Some(true) && (may_have_restarted || self.is_at_its_end(now_s)) {
            self.forget_the_request();
        }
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
        // How soon a timed run shows is not known.
        let is_missed = is_overdue && self.lasts_s.is_none();
        self.signal = if self.has_stood || is_missed { StartSignal::Withdrawn } else { StartSignal::Off };
    }

    fn has_just_hung_up(&mut self, hang_ups: u64, now_s: f64) -> bool {
        if std::mem::replace(&mut self.hang_ups, hang_ups) == hang_ups {
            return false;
        }
        self.hung_up_s.replace(now_s).is_none_or(|before_s| now_s - before_s >= HABIT_S)
    }

    fn is_at_its_end(&self, now_s: f64) -> bool {
        let (Some(asked_s), Some(lasts_s)) = (self.asked_s, self.lasts_s) else { return false };
        (now_s - asked_s - lasts_s).abs() <= ENDS_WITHIN_S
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

#[cfg(test)]
mod tests {
    use super::*;

    /// A request that stands until `gone_s`, read once a second over a link with so many hang-ups.
    fn signal_when_it_goes(lasts_s: Option<f64>, gone_s: u64, hang_ups: impl Fn(u64) -> u64) -> StartSignal {
        let mut watch = StartWatch::new(true, lasts_s);
        watch.note_start(0.0);
        (1..=gone_s).for_each(|second| watch.read(Some(second < gone_s), hang_ups(second), second as f64));
        watch.signal
    }

    #[test]
    fn only_a_rare_hang_up_at_that_moment_excuses_a_request_that_has_gone() {
        assert_eq!(signal_when_it_goes(None, 600, |second| second / 600), StartSignal::Off);
        for every_s in [1, 60, 599, 601] {
            assert_eq!(signal_when_it_goes(None, 600, |second| second / every_s), StartSignal::Withdrawn, "{every_s}");
        }
    }

    #[test]
    fn a_timed_run_that_ends_on_time_was_not_stopped_by_hand() {
        let signals = [1800, 3600, 5400].map(|gone_s| signal_when_it_goes(Some(3600.0), gone_s, |_| 0));
        assert_eq!(signals, [StartSignal::Withdrawn, StartSignal::Off, StartSignal::Withdrawn]);
    }
}
