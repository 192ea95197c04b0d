//! What a kWh in a flexible load's store is worth.
//!
//! A kWh that is added now saves a bought one if the store next runs down to its reserve, and nothing if it next
//! overflows. So the price falls from that of bought power to almost nothing as the store rises above the reserve.

use crate::{
    math::{interpolate, lerp},
    plant::{FlexibleStore, Plant},
};

/// The reserve is the mean draw of so long, which covers a busy hour and a source that is slow to start.
const RESERVE_HOURS: f64 = 4.0;
const LEAST_RESERVE_SHARE: f64 = 0.08;
const MOST_RESERVE_SHARE: f64 = 0.5;
/// At the reserve it is worth this many times bought power, which pays for the battery's losses and a start.
const AT_RESERVE: f64 = 1.1;
/// When full it is still worth the wear of a cycle through the battery.
const WHEN_FULL: f64 = 0.15;
/// Power that the battery would have used is lost to it, so the price falls fastest just above the reserve.
const STEEPNESS: f64 = 2.0;
/// Whatever an empty store costs, it is worth less than the lights.
const MOST_OF_LOST_LOAD: f64 = 0.6;

/// The level below which the load runs on any power.
pub fn reserve_kwh(store: &FlexibleStore) -> f64 {
    let needed_kwh = RESERVE_HOURS * store.draw.mean_kw() + store.draw.surge_kwh;
    needed_kwh.clamp(LEAST_RESERVE_SHARE * store.capacity_kwh, MOST_RESERVE_SHARE * store.capacity_kwh)
}

/// The most that is ever paid to fill it.
pub fn ceiling_per_kwh(plant: &Plant, store: &FlexibleStore) -> f64 {
    store.unmet_cost_per_kwh.min(MOST_OF_LOST_LOAD * plant.site.lost_load_cost_per_kwh)
}

pub fn price_per_kwh(plant: &Plant, store: &FlexibleStore, level_kwh: f64, bought_per_kwh: f64) -> f64 {
    let (reserve_kwh, ceiling) = (reserve_kwh(store), ceiling_per_kwh(plant, store));
    let at_reserve = (AT_RESERVE * bought_per_kwh).min(ceiling);
    if level_kwh < reserve_kwh {
        return interpolate(&[reserve_kwh / 2.0, reserve_kwh], &[ceiling, at_reserve], level_kwh);
    }
    let room_share = ((store.capacity_kwh - level_kwh) / (store.capacity_kwh - reserve_kwh)).max(0.0);
    lerp((WHEN_FULL * bought_per_kwh).min(at_reserve), at_reserve, room_share.powf(STEEPNESS))
}
