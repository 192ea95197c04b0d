//! The safe state after a return to shadow mode. Each device is told it until it has taken it, and then nothing more.

use crate::{
    control::supervisor::{Alarm, AlarmKind, Commands},
    devices::{Device, Orders, Report},
};

/// A device that has not taken it by then is reported.
const PATIENCE_S: f64 = 15.0;

pub struct HandBack {
    pub safe_state: Commands,
    /// By device.
    is_pending: Vec<bool>,
    since_s: f64,
}

impl HandBack {
    /// `orders` are the safe state's, by device.
    pub fn new(safe_state: Commands, orders: &[Option<Orders>], now_s: f64) -> Self {
        Self {
            safe_state,
            is_pending: orders.iter().map(|orders| saying_anything(*orders).is_some()).collect(),
            since_s: now_s,
        }
    }

    /// Those of the `orders` that are still to be taken.
    pub fn pending(&self, orders: &[Option<Orders>]) -> Vec<Option<Orders>> {
        let if_pending =
            |(&orders, &is_pending): (&Option<Orders>, &bool)| saying_anything(orders).filter(|_| is_pending);
        orders.iter().zip(&self.is_pending).map(if_pending).collect()
    }

    pub fn tick_off(&mut self, orders: &[Option<Orders>], reports: &[Report]) {
        for ((is_pending, &orders), report) in self.is_pending.iter_mut().zip(orders).zip(reports) {
            if report
                .obeyed
                .is_some_and(|obeyed| obeyed.at_s > self.since_s && Some(obeyed.orders) == saying_anything(orders))
            {
                *is_pending = false;
            }
        }
    }

    pub fn is_done(&self) -> bool {
        !self.is_pending.contains(&true)
    }

    pub fn alarms(&self, devices: &[Device], now_s: f64) -> Vec<Alarm> {
        let waiting =
            devices.iter().zip(&self.is_pending).filter(|(device, is_pending)| **is_pending && device.takes_orders());
        let alarm = |device: &Device| AlarmKind::WriteFailed.about(&device.name, "it has not yet taken the safe state");
        waiting.filter(|_| now_s - self.since_s > PATIENCE_S).map(|(device, _)| alarm(device)).collect()
    }
}

fn saying_anything(orders: Option<Orders>) -> Option<Orders> {
    orders.filter(|orders| *orders != Orders::default())
}
