//! Drops load, as the last resort, and brings it back.

use super::balance::Balance;
use crate::control::supervisor::Context;
use serde::{Deserialize, Serialize};

/// Polls for a contactor to open and the meter to show it.
const SETTLING_POLLS: f64 = 3.0;
/// A slow contactor or meter is waited for this long, while the inverter can ride the overload through.
const DEAD_TIME_S: f64 = 16.0;
/// That overload, as a share of the battery's rating.
const RIDE_THROUGH_SHARE: f64 = 0.3;
/// A stage comes back only with this much room for each kW of its rating, so that it does not drop again at once.
pub const RESTORE_MARGIN: f64 = 1.1;
const ROUNDING_KW: f64 = 1e-6;

/// Load just dropped that the meter may still show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Settling {
    kw: f64,
    left_s: f64,
    /// The net load when it was dropped.
    net_load_kw: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Shedding {
    pub stages: usize,
    settling: Settling,
    room_for_s: f64,
}

impl Shedding {
    pub fn shed_kw(&self, stages_kw: &[f64]) -> f64 {
        stages_kw.iter().take(self.stages).sum()
    }

    pub(super) fn update(&mut self, context: &Context, balance: &Balance) {
        if balance.is_relighting {
            // The load of a dark site cannot be measured, so a source is given the least, and the rest returns in steps.
            let left_on = usize::from(balance.needs_a_trial_load);
            *self = Self { stages: context.layout.stages_kw.len().saturating_sub(left_on), ..Self::default() };
            return;
        }
        self.stages = self.stages.min(context.layout.stages_kw.len());
        self.settling.left_s -= context.elapsed_s;
        if self.has_settled(context, balance) {
            self.settling = Settling::default();
        }
        self.shed_what_cannot_be_carried(context, balance);
        self.restore_a_stage(context, balance);
    }

    fn has_settled(&self, context: &Context, balance: &Balance) -> bool {
        let Settling { kw, left_s, net_load_kw } = self.settling;
        let has_shown = balance.net_load_kw < net_load_kw - kw / 2.0;
        let can_wait = short_kw(balance) < RIDE_THROUGH_SHARE * context.plant.battery.max_discharge_kw;
        left_s <= 0.0 && (has_shown || !can_wait) || left_s <= -DEAD_TIME_S
    }

    fn shed_what_cannot_be_carried(&mut self, context: &Context, balance: &Balance) {
        if !balance.headroom.is_at_limit {
            return;
        }
        for stage_kw in &context.layout.stages_kw[self.stages..] {
            if short_kw(balance) <= self.settling.kw + ROUNDING_KW {
                return;
            }
            self.settling = Settling {
                kw: self.settling.kw + stage_kw,
                left_s: SETTLING_POLLS * context.settings.poll_seconds,
                net_load_kw: balance.net_load_kw,
            };
            self.stages += 1;
        }
    }

    /// One at a time, last first, once there has been room for it.
    fn restore_a_stage(&mut self, context: &Context, balance: &Balance) {
        let Some(last) = self.stages.checked_sub(1) else { return };
        // Refilling the battery's reserve does not come before the lights.
        let room_kw = balance.spare_supply_kw() + balance.untapped_kw + balance.headroom.give_kw.max(0.0);
        if room_kw < RESTORE_MARGIN * context.layout.stages_kw[last] - ROUNDING_KW {
            self.room_for_s = 0.0;
            return;
        }
        self.room_for_s += context.elapsed_s;
        if self.room_for_s >= context.settings.guard.restore_load_seconds {
            (self.stages, self.room_for_s) = (last, 0.0);
        }
    }
}

/// What the battery and the running sources together cannot carry.
fn short_kw(balance: &Balance) -> f64 {
    -balance.spare_supply_kw() - balance.untapped_kw - balance.headroom.last_resort_kw
}
