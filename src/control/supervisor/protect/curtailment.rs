//! Limits the renewables when their power has nowhere to go.

use super::balance::Balance;
use crate::{
    control::supervisor::{Context, Picture},
    plant::{Setpoints, UnitId},
};

/// The guard may fill the battery's limit exactly with fuel, and rounding in that is no reason to curtail.
const SLACK_SHARE: f64 = 1e-3;

/// The next limit, as a share of their rating. How a limit divides among them is unknown, so it is found by feedback.
pub(super) fn next_limit(context: &Context, picture: &Picture, balance: &Balance, told: &Setpoints, limit: f64) -> f64 {
    let (curtailable_kw, battery_kw) = (context.layout.curtailable_kw, balance.battery_kw(told));
    let is_short = battery_kw > balance.headroom.give_kw.max(0.0);
    if curtailable_kw <= 0.0 || is_short {
        return 1.0;
    }
    // The sources have been lowered already, but an electrolyzer absorbs nothing until it really draws.
    let told_draw_kw = told.electrolyzer_kw().min(balance.units[UnitId::ELECTROLYZER].ready_kw);
    let undrawn_kw = (told_draw_kw - picture.units.delivered.electrolyzer_kw()).max(0.0);
    let slack_kw = SLACK_SHARE * (told.supply_kw() + told.electrolyzer_kw());
    let excess_kw = undrawn_kw - battery_kw - balance.headroom.take_kw - slack_kw;
    let binding = if excess_kw > 0.0 { limit.min(picture.busiest_renewable_share) } else { limit };
    (binding - excess_kw / curtailable_kw).clamp(0.0, 1.0)
}
