//! The guard's remedies when the battery cannot cover what the units leave, in the order in which they are tried.

use super::balance::{Balance, NEGLIGIBLE_KW, sinks, sources};
use crate::{
    control::supervisor::sequence::Range,
    plant::{Setpoints, UnitId, UnitSet},
};

#[derive(Clone, Copy, Debug, Default)]
pub struct Shortage {
    pub exists: bool,
    /// The battery cannot wait for a source to start and warm up.
    pub is_urgent: bool,
    /// It remains although every source that can be used is asked for all that it has.
    pub is_uncovered: bool,
}

pub fn cover(setpoints: &mut Setpoints, balance: &Balance, may_cut_rest: bool) -> Shortage {
    if short_kw(setpoints, balance, UnitSet::default()) <= NEGLIGIBLE_KW {
        return Shortage::default();
    }
    // The flexible loads go first, from the last in the site file, and then the electrolyzer.
    for id in sinks().rev() {
        lower_a_sink(setpoints, balance, id);
    }
    raise_the_import(setpoints, balance);
    for id in sources().filter(|&id| balance.units[id].is_ready()) {
        raise(setpoints, balance, id, UnitSet::default());
    }
    let is_urgent = is_urgent(balance);
    let awaited = UnitSet::of(|id| !is_urgent && !balance.units[id].is_ready());
    raise(setpoints, balance, UnitId::FUEL_CELL, awaited);
    start_gensets(setpoints, balance, is_urgent, may_cut_rest);
    let is_uncovered = short_kw(setpoints, balance, UnitSet::of(|_| true)) > NEGLIGIBLE_KW;
    Shortage { exists: true, is_urgent, is_uncovered }
}

/// What is missing by the next poll. The `awaited` units count for their setpoint although they are still starting.
fn short_kw(setpoints: &Setpoints, balance: &Balance, awaited: UnitSet) -> f64 {
    let needed_kw = balance.net_load_kw - balance.releasable_kw + balance.shed_kw - balance.headroom.give_kw;
    let late_kw = |id: UnitId| (setpoints.kw[id] - balance.units[id].ready_kw).max(0.0);
    needed_kw - setpoints.supply_kw() + sources().filter(|&id| !awaited.contains(id)).map(late_kw).sum::<f64>()
}

/// A start can be waited for only while the battery has the power, and half of its reserve left.
fn is_urgent(balance: &Balance) -> bool {
    let on_half_the_reserve_kw = balance.headroom.last_resort_kw.min(2.0 * balance.headroom.give_kw.max(0.0));
    balance.shed_kw > 0.0 || balance.spare_supply_kw() + on_half_the_reserve_kw < 0.0
}

fn lower_a_sink(setpoints: &mut Setpoints, balance: &Balance, id: UnitId) {
    if setpoints.kw[id] == 0.0 {
        return;
    }
    let short_kw = short_kw(setpoints, balance, UnitSet::default());
    if short_kw > NEGLIGIBLE_KW {
        let left_kw = setpoints.kw[id] - short_kw;
        let can_run_on_that = balance.units[id].range.is_some_and(|range| left_kw >= range.min_kw);
        setpoints.kw[id] = if can_run_on_that { left_kw } else { 0.0 };
    }
}

fn raise_the_import(setpoints: &mut Setpoints, balance: &Balance) {
    let short_kw = short_kw(setpoints, balance, UnitSet::default()).max(0.0);
    setpoints.grid_kw = (setpoints.grid_kw + short_kw).min(balance.max_import_kw);
}

/// Raises a source by what is missing, starting it if it is off.
fn raise(setpoints: &mut Setpoints, balance: &Balance, id: UnitId, awaited: UnitSet) {
    let short_kw = short_kw(setpoints, balance, awaited);
    if let Some(range) = balance.units[id].range
        && short_kw > NEGLIGIBLE_KW
    {
        setpoints.kw[id] = range.clamp(setpoints.kw[id] + short_kw);
    }
}

/// A genset that is already starting is awaited even in a hurry, since no other would be quicker, unless it is slow.
fn start_gensets(setpoints: &mut Setpoints, balance: &Balance, is_urgent: bool, may_cut_rest: bool) {
    let awaited = UnitSet::of(|id| {
        let is_worth_waiting_for = !is_urgent || id.is_genset() && !balance.units[id].is_slow_to_start;
        !balance.units[id].is_ready() && is_worth_waiting_for
    });
    let is_starting = |id: UnitId| setpoints.kw[id] > 0.0 || balance.units[id].is_starting;
    for id in UnitSet::of(|id| id.is_genset() && !balance.units[id].is_ready() && is_starting(id)).iter() {
        raise(setpoints, balance, id, awaited);
    }
    loop {
        let short_kw = short_kw(setpoints, balance, awaited);
        if short_kw <= NEGLIGIBLE_KW {
            return;
        }
        let Some((id, range)) = next_genset(setpoints, balance, short_kw, may_cut_rest) else { return };
        setpoints.kw[id] = range.clamp(short_kw);
    }
}

/// The idle genset to start for `kw`: a sound and rested one if there is any, and of those the smallest that is
/// enough, or else the largest.
pub fn next_genset(setpoints: &Setpoints, balance: &Balance, kw: f64, may_cut_rest: bool) -> Option<(UnitId, Range)> {
    #[derive(PartialEq, PartialOrd)]
    struct Drawbacks {
        is_last_resort: bool,
        is_resting: bool,
        uncovered_kw: f64,
        rating_kw: f64,
        run_hours: f64,
    }
    let mut best: Option<(UnitId, Range, Drawbacks)> = None;
    for id in UnitId::all().filter(|&id| id.is_genset() && setpoints.kw[id] == 0.0) {
        let unit = &balance.units[id];
        let Some(range) = unit.range else { continue };
        if unit.is_resting && !may_cut_rest {
            continue;
        }
        let drawbacks = Drawbacks {
            is_last_resort: unit.is_last_resort,
            is_resting: unit.is_resting,
            uncovered_kw: (kw - range.max_kw).max(0.0),
            rating_kw: range.max_kw,
            run_hours: unit.run_hours,
        };
        if best.as_ref().is_none_or(|(_, _, least)| drawbacks < *least) {
            best = Some((id, range, drawbacks));
        }
    }
    best.map(|(id, range, _)| (id, range))
}
