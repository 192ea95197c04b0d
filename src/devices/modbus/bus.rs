//! The devices on one endpoint, taking turns.
//!
//! Each poll reads those that answered last time, then writes, and only then retries those that failed. So a dead
//! device normally uses only idle time.

use super::{Transport, driver::Driver};
use crate::devices::{Instructions, Report};

pub struct Bus<T> {
    pub transport: T,
    /// Each with its index among the site's devices.
    pub drivers: Vec<(usize, Driver)>,
}

impl<T: Transport> Bus<T> {
    /// Reads every device that answered last time.
    pub async fn read(&mut self, now_s: f64) {
        for (_, driver) in self.drivers.iter_mut().filter(|(_, driver)| driver.retry_s().is_none()) {
            driver.read(&mut self.transport, now_s).await;
        }
    }

    /// `instructions` is by the site's device index; to a device with none, nothing at all is written. `late_s` tells how
    /// long ago `now_s` was, since a slow line or a stalled gateway may let a permit lapse.
    pub async fn write(&mut self, instructions: &[Option<Instructions>], now_s: f64, late_s: impl Fn() -> f64) {
        for (index, driver) in &mut self.drivers {
            let Some(instructions) = instructions.get(*index).copied().flatten() else {
                driver.stand_down();
                continue;
            };
            let has_lapsed = instructions.permit().is_some_and(|permit| permit.seconds_left(now_s) < late_s());
            driver
                .write(
                    &mut self.transport,
                    &if has_lapsed { instructions.without_a_start() } else { instructions },
                    now_s,
                )
                .await;
        }
    }

    /// Tries devices that have failed, longest due first, until one fails again. This comes last in a poll, so
    /// that a dead device costs the others nothing but idle time.
    pub async fn retry(&mut self, now_s: f64) {
        loop {
            let due = self
                .drivers
                .iter_mut()
                .filter_map(|(_, driver)| Some((driver.retry_s().filter(|&due_s| due_s <= now_s)?, driver)));
            let Some((_, driver)) = due.min_by(|a, b| a.0.total_cmp(&b.0)) else { return };
            driver.read(&mut self.transport, now_s).await;
            if driver.retry_s().is_some() {
                return;
            }
        }
    }

    pub fn reports(&self) -> impl Iterator<Item = (usize, &Report)> {
        self.drivers.iter().map(|(index, driver)| (*index, &driver.report))
    }
}
