//! Operators' setpoints in place of the policy's.

use crate::plant::{PerUnit, Setpoints, UnitId, UnitSet};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Override {
    pub kw: f64,
    pub seconds_left: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Overrides(pub PerUnit<Option<Override>>);

impl Overrides {
    pub fn age(&mut self, elapsed_s: f64) {
        for id in UnitId::all() {
            if let Some(ordered) = &mut self.0[id] {
                ordered.seconds_left -= elapsed_s;
                if ordered.seconds_left <= 0.0 {
                    self.0[id] = None;
                }
            }
        }
    }

    pub fn ordered_off(&self) -> UnitSet {
        UnitSet::of(|id| self.0[id].is_some_and(|ordered| ordered.kw == 0.0))
    }

    pub fn apply(&self, asked: &mut Setpoints) {
        // The stacks never run together, and an operator's wish comes before the policy's.
        if self.0[UnitId::ELECTROLYZER].is_some_and(|ordered| ordered.kw > 0.0) {
            asked.kw[UnitId::FUEL_CELL] = 0.0;
        }
        for id in UnitId::all() {
            if let Some(ordered) = self.0[id] {
                asked.kw[id] = ordered.kw;
            }
        }
    }
}
