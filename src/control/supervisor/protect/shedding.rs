//! What is left when the machines cannot restore the balance: shedding load, and curtailing renewables.

use super::{Settings, guard::Balance};
use serde::{Deserialize, Serialize};

/// Polls for a contactor to open and the meter to show it.
const SETTLING_POLLS: f64 = 3.0;

pub const RESTORE_MARGIN: f64 = 1.1;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Shedding {
    pub stages: usize,
    /// Load just dropped that the meter may still show, and the seconds left of that doubt.
    settling: (f64, f64),
    room_for_s: f64,
}

impl Shedding {
    pub fn shed_kw(&self, stages_kw: &[f64]) -> f64 {
        stages_kw.iter().take(self.stages).sum()
    }

    /// Sheds at once what cannot be carried. Restores one stage at a time, last first, once there has been room for it.
    pub fn update(&mut self, stages_kw: &[f64], balance: &Balance, settings: &Settings, elapsed_s: f64) {
        self.stages = self.stages.min(stages_kw.len());
        self.settling =
            if self.settling.1 > elapsed_s { (self.settling.0, self.settling.1 - elapsed_s) } else { (0.0, 0.0) };
        let spare_kw = balance.spare_supply_kw();
        while self.stages < stages_kw.len()
            && balance.headroom.is_at_limit
            && spare_kw + balance.headroom.last_resort_kw + self.settling.0 < -1e-6
        {
            self.settling = (self.settling.0 + stages_kw[self.stages], SETTLING_POLLS * settings.poll_seconds);
            self.stages += 1;
        }
        let Some(last) = self.stages.checked_sub(1) else { return };
        let has_room = spare_kw + balance.headroom.give_kw >= RESTORE_MARGIN * stages_kw[last] - 1e-6;
        self.room_for_s = if has_room { self.room_for_s + elapsed_s } else { 0.0 };
        if has_room && self.room_for_s >= settings.guard.restore_load_seconds {
            (self.stages, self.room_for_s) = (last, 0.0);
        }
    }
}

/// The next limit on the renewables, as a share of their rating, given the power that has nowhere to go.
/// `excess_kw` is negative when there is room. How a limit divides among them is unknown, so it is found by feedback.
pub fn renewable_limit(limit: f64, busiest_share: f64, excess_kw: f64, curtailable_kw: f64) -> f64 {
    if curtailable_kw <= 0.0 {
        return 1.0;
    }

    let binding = if excess_kw > 0.0 { limit.min(busiest_share) } else { limit };
    (binding - excess_kw / curtailable_kw).clamp(0.0, 1.0)
}
