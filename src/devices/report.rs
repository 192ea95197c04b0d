//! What a transport hands on of one device.

use super::{
    Instructions,
    profile::{Quantity, Unusable},
};
use crate::control::supervisor::{Checkpoint, Sent, StartSignal};

/// What is known of a device.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// When `values` were read, in monotonic seconds.
    pub read_s: Option<f64>,
    /// In the profile's order, so the first of a quantity is the preferred one.
    pub values: Vec<(Quantity, f64)>,
    /// Points that gave no usable value, and why.
    pub unusable: Vec<(Quantity, String)>,
    /// Why the last attempt failed, if it did.
    pub failure: Option<String>,
    pub write_problem: Option<String>,
    pub start_signal: StartSignal,
    /// As of `read_s`.
    pub sent: Sent,
    pub reads: u64,
    pub failures: u64,
    pub writes: u64,
    /// Payloads that were too large or could not be understood.
    pub refused_payloads: u64,
    pub obeyed: Option<Obeyed>,
    pub kept: Kept,
}

/// The last instructions that a device took in full, and when.
#[derive(Clone, Copy, Debug)]
pub struct Obeyed {
    pub instructions: Instructions,
    pub at_s: f64,
}

/// What must survive a restart.
#[derive(Clone, Debug, Default)]
pub struct Kept {
    pub flash_writes: Vec<f64>,
    /// The input limit that the installer set.
    pub ceiling_kw: Option<f64>,
    /// Its request to run has been seen to read back.
    pub shows_its_request: bool,
}

impl Kept {
    pub fn from(checkpoint: Option<&Checkpoint>, device: &str) -> Self {
        let Some(checkpoint) = checkpoint else { return Self::default() };
        Self {
            flash_writes: checkpoint.flash_writes.get(device).cloned().unwrap_or_default(),
            ceiling_kw: checkpoint.ceilings_kw.get(device).copied(),
            shows_its_request: checkpoint.requests_read_back.contains(device),
        }
    }

    pub fn add_to(&self, checkpoint: &mut Checkpoint, device: &str) {
        if self.flash_writes.iter().rev().skip(1).any(|&count| count > 0.0) {
            checkpoint.flash_writes.insert(device.into(), self.flash_writes.clone());
        }
        checkpoint.ceilings_kw.extend(self.ceiling_kw.map(|kw| (device.into(), kw)));
        checkpoint.requests_read_back.extend(self.shows_its_request.then(|| device.into()));
    }
}

/// What one of a profile's points gave.
pub struct Point<'a> {
    pub quantity: Quantity,
    pub sum: Option<&'a str>,
    pub unless: Option<Quantity>,
    pub is_optional: bool,
    pub value: Result<f64, Unusable>,
}

impl Point<'_> {
    fn is_in_one_sum_with(&self, other: &Self) -> bool {
        self.sum.is_some() && self.sum == other.sum && self.quantity == other.quantity
    }
}

impl Report {
    /// Replaces the values with those of these points, which are in the profile's order.
    pub fn take(&mut self, points: &[Point]) {
        self.values.clear();
        self.unusable.clear();
        for (index, point) in points.iter().enumerate() {
            let is_superseded = self.values.iter().any(|earlier| Some(earlier.0) == point.unless);
            match &point.value {
                _ if is_superseded => {}
                Ok(_) if points[index + 1..].iter().any(|later| later.is_in_one_sum_with(point)) => {}
                Ok(_) if point.sum.is_some() => {
                    let terms = points.iter().filter(|term| term.is_in_one_sum_with(point));
                    let total: Option<f64> = terms.map(|term| term.value.clone().ok()).sum();
                    self.values.extend(total.map(|total| (point.quantity, total)));
                }
                Ok(value) => self.values.push((point.quantity, *value)),
                Err(Unusable::Missing | Unusable::Unread(_)) if point.is_optional => {}
                Err(why) => self.unusable.push((point.quantity, why.to_string())),
            }
        }
        if self.values.iter().any(|value| value.0 == Quantity::SensorFault && value.1 != 0.0) {
            self.values.clear();
            self.unusable.push((Quantity::SensorFault, "its sensor is broken or disconnected".into()));
        }
        let values = &self.values;
        self.unusable.retain(|(quantity, _)| {
            *quantity == Quantity::PhasePowerKw || !values.iter().any(|value| value.0 == *quantity)
        });
    }
}
