//! One measured figure, with its evidence and its age.

use serde::{Deserialize, Serialize};

/// The value follows the evidence only in steps of this share, so that planning is not redone for noise.
const STEP_SHARE: f64 = 0.02;
/// What no evidence has borne out for a month is forgotten, unless it cost a blackout to learn.
const FORGOTTEN_S: f64 = 30.0 * 86_400.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Figure {
    value: Option<f64>,
    mean: f64,
    /// How many observations it rests on.
    pub evidence: u32,
    /// Since the latest of them.
    pub age_s: f64,
    pub is_lasting: bool,
}

impl Figure {
    pub fn value(&self) -> Option<f64> {
        self.value
    }

    /// Without the steps.
    pub fn mean(&self) -> Option<f64> {
        self.value.map(|_| self.mean)
    }

    /// The first observation counts in full, and a later one by its weight.
    pub fn blend(&mut self, observed: f64, weight: f64) {
        self.mean = self.mean().map_or(observed, |mean| mean + weight * (observed - mean));
        if self.value.is_none_or(|value| (self.mean - value).abs() > STEP_SHARE * value.abs()) {
            self.value = Some(self.mean);
        }
        (self.evidence, self.age_s) = (self.evidence.saturating_add(1), 0.0);
    }

    pub fn set(&mut self, observed: f64) {
        self.blend(observed, 1.0);
    }

    pub fn grow_older(&mut self, elapsed_s: f64) {
        self.age_s += elapsed_s;
        if self.age_s > FORGOTTEN_S && !self.is_lasting {
            *self = Self::default();
        }
    }
}
