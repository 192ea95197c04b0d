//! Operators' setpoints in place of the policy's.

use crate::{
    control::supervisor::sequence::Capability,
    plant::{PerUnit, Setpoints, UnitId, UnitSet},
};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Override {
    pub kw: f64,
    pub seconds_left: f64,
}

impl Override {
    /// Nothing once it has ended.
    pub fn after(self, elapsed_s: f64) -> Option<Self> {
        Some(Self { seconds_left: self.seconds_left - elapsed_s, ..self }).filter(|later| later.seconds_left > 0.0)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Overrides(pub PerUnit<Option<Override>>);

impl Overrides {
    pub fn age(&mut self, elapsed_s: f64) {
        for id in UnitId::all() {
            self.0[id] = self.0[id].and_then(|ordered| ordered.after(elapsed_s));
        }
    }

    pub fn ordered_off(&self) -> UnitSet {
        UnitSet::of(|id| self.0[id].is_some_and(|ordered| ordered.kw == 0.0))
    }

    /// An override of a whole stack comes before those of its modules.
    pub fn apply(&self, asked: &mut Setpoints, units: &PerUnit<Capability>) {
        for stack in UnitId::STACKS {
            asked.kw[stack] = asked.kw[stack].max(units[stack].ordered_kw);
        }
        // The stacks never run together, and an operator's wish comes before the policy's.
        if self.0[UnitId::ELECTROLYZER].map_or(units[UnitId::ELECTROLYZER].ordered_kw, |ordered| ordered.kw) > 0.0 {
            asked.kw[UnitId::FUEL_CELL] = 0.0;
        }
        for id in UnitId::all() {
            if let Some(ordered) = self.0[id] {
                asked.kw[id] = ordered.kw;
            }
        }
    }
}
