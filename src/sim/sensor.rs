//! How a device's registers depart from the truth.

use super::machine::Fault;
use crate::devices::profile::Quantity;
use std::collections::{BTreeMap, VecDeque};

/// By default it is exact.
#[derive(Clone, Debug, Default)]
pub struct Sensor {
    /// As a share of the power.
    pub gain_error: f64,
    pub offset_kw: f64,
    /// How many reads its answer is behind.
    pub lag_reads: usize,
    /// What a BMS's count has drifted by, in percent. Setting it back is a recalibration.
    pub level_error_percent: f64,
    recent: VecDeque<Vec<u16>>,
    frozen: Option<Vec<u16>>,
    frozen_points: BTreeMap<Quantity, Option<f64>>,
    glitches: u32,
}

impl Sensor {
    pub fn power_kw(&self, true_kw: f64, fault: Fault) -> f64 {
        let factor = match fault {
            Fault::Reversed => -1.0,
            Fault::Scaled => 10.0,
            _ => 1.0,
        };
        factor * (true_kw * (1.0 + self.gain_error) + self.offset_kw)
    }

    /// What one point of a profile shows.
    pub fn point(&mut self, quantity: Quantity, present: Option<f64>, fault: Fault) -> Option<f64> {
        if fault != Fault::Frozen {
            self.frozen_points.clear();
        }
        let is_number = !quantity.is_flag() && quantity != Quantity::State;
        match fault {
            Fault::Frozen => *self.frozen_points.entry(quantity).or_insert(present),
            Fault::NotAvailable if is_number => None,
            Fault::Glitch if is_number => Some(0.0),
            _ => present,
        }
    }

    pub fn answer(&mut self, present: Vec<u16>, fault: &mut Fault) -> Vec<u16> {
        self.recent.push_front(present.clone());
        self.recent.truncate(self.lag_reads + 1);
        self.frozen.take_if(|_| *fault != Fault::Frozen);
        match *fault {
            Fault::Frozen => self.frozen.get_or_insert(present).clone(),
            Fault::Glitch => {
                (*fault, self.glitches) = (Fault::None, self.glitches + 1);
                // As floats: zero, 655 and not a number.
                vec![[0, 0x4423, 0xFFFF][self.glitches as usize % 3]; present.len()]
            }
            _ => self.recent.back().cloned().unwrap_or(present),
        }
    }
}
