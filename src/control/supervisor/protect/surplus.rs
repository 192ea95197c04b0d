//! The guard's remedies when the battery cannot take what the units leave. What remains is curtailed.

use super::balance::{Balance, NEGLIGIBLE_KW, sinks};
use crate::plant::{Setpoints, UnitId};

/// Of a genset's rating: what meters and a level in whole percent make it seem to give too much.
const BACKING_OFF_SHARE: f64 = 0.15;

fn over_kw(setpoints: &Setpoints, balance: &Balance) -> f64 {
    (setpoints.supply_kw() - balance.net_load_kw - balance.headroom.take_kw).max(0.0)
}

/// The fuel cell gives way before the gensets, which need load to stay healthy.
fn sources_in_order() -> impl Iterator<Item = UnitId> {
    [UnitId::FUEL_CELL].into_iter().chain(UnitId::all().filter(|id| id.is_genset()))
}

/// Lowers the import and the sources, then raises the sinks that run.
pub fn absorb(setpoints: &mut Setpoints, balance: &Balance) {
    setpoints.grid_kw = (setpoints.grid_kw - over_kw(setpoints, balance)).max(0.0);
    for id in sources_in_order().chain(sinks()) {
        if let Some(range) = balance.units[id].range
            && setpoints.kw[id] > 0.0
        {
            setpoints.kw[id] = range.clamp(setpoints.kw[id] - id.machine().supply_sign() * over_kw(setpoints, balance));
        }
    }
}

/// A genset that takes no setpoint gives only what is drawn from it, which is not known until it carries load. One
/// that does not back off as the battery fills soon passes this.
fn tolerated_kw(setpoints: &Setpoints, balance: &Balance, id: UnitId) -> f64 {
    let unit = &balance.units[id];
    if !unit.is_unsteered {
        NEGLIGIBLE_KW
    } else if unit.is_ready() {
        BACKING_OFF_SHARE * (setpoints.kw[id] + unit.untapped_kw)
    } else {
        f64::INFINITY
    }
}

/// Stops a source whose minimum load is too much, if the rest can do without it.
pub fn stop_needless_sources(setpoints: &mut Setpoints, balance: &Balance) {
    for id in sources_in_order() {
        let battery_without_it_kw = balance.net_load_kw + balance.shed_kw - setpoints.supply_kw() + setpoints.kw[id];
        if over_kw(setpoints, balance) > tolerated_kw(setpoints, balance, id)
            && battery_without_it_kw <= balance.headroom.give_kw
        {
            setpoints.kw[id] = 0.0;
        }
    }
}
