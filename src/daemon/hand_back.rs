//! The safe state after a return to shadow mode. Each device is told it until it has taken it, and then nothing more.

use crate::{
    control::supervisor::{Alarm, AlarmKind},
    devices::{Device, Orders, Report},
};

/// A device that has not taken it by then is reported.
const PATIENCE_S: f64 = 15.0;

#[derive(Default)]
pub struct HandBack {
    /// By device.
    pub pending: Vec<Option<Orders>>,
    since_s: f64,
}

impl HandBack {
    pub fn new(safe_state: Vec<Option<Orders>>, now_s: f64) -> Self {
        let pending = safe_state.into_iter().map(|orders| orders.filter(|orders| *orders != Orders::default()));
        Self { pending: pending.collect(), since_s: now_s }
    }

    pub fn tick_off(&mut self, reports: &[Report]) {
        for (orders, report) in self.pending.iter_mut().zip(reports) {
            orders.take_if(|_| report.obeyed_s.is_some_and(|obeyed_s| obeyed_s >= self.since_s));
        }
    }

    pub fn is_done(&self) -> bool {
        self.pending.iter().all(Option::is_none)
    }

    pub fn alarms(&self, devices: &[Device], now_s: f64) -> Vec<Alarm> {
        let waiting =
            devices.iter().zip(&self.pending).filter(|(device, orders)| orders.is_some() && device.takes_orders());
        let alarm = |device: &Device| AlarmKind::WriteFailed.about(&device.name, "it has not yet taken the safe state");
        waiting.filter(|_| now_s - self.since_s > PATIENCE_S).map(|(device, _)| alarm(device)).collect()
    }
}
