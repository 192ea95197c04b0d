//! Keeps the battery within its limits between dispatch steps. Every command passes through here.

use super::{Settings, Snapshot, estimate::Estimate, units::Capability};
use crate::plant::{Machine, PerMachine, Plant, Setpoints};

/// Kept above the battery's minimum, because levels are often reported in whole percent.
const LEVEL_MARGIN: f64 = 0.01;
/// The battery must be able to go on for this long, or two polls, or load is shed.
const LAST_RESORT_S: f64 = 20.0;

/// What the battery can do now, within its ratings and its BMS's limits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Headroom {
    /// With the reserve kept. Negative when the reserve needs refilling.
    pub give_kw: f64,
    /// With nothing kept.
    pub last_resort_kw: f64,
    pub take_kw: f64,
    /// False when the battery is measured to have power in hand, whatever the other meters say.
    pub is_at_limit: bool,
}

impl Headroom {
    pub fn of(plant: &Plant, settings: &Settings, snapshot: &Snapshot, estimate: &Estimate) -> Self {
        let (battery, stored_kwh) = (&plant.battery, estimate.levels.battery_kwh);
        let discharge_kw = estimate.discharge_limit_kw.unwrap_or(f64::INFINITY).clamp(0.0, battery.max_discharge_kw);
        let charge_kw = estimate.charge_limit_kw.unwrap_or(f64::INFINITY).clamp(0.0, battery.max_charge_kw);
        let soon_h = LAST_RESORT_S.max(2.0 * settings.poll_seconds) / 3600.0;
        let reserve_h = (settings.guard.reserve_seconds / 3600.0).max(soon_h);
        let take_kw = charge_kw.min(battery.can_take_kw(stored_kwh, soon_h));
        let spare_kwh = stored_kwh - battery.min_kwh() - LEVEL_MARGIN * battery.capacity_kwh;
        let give_kw =
            battery.output_kw(spare_kwh, reserve_h).clamp(-take_kw, (1.0 - settings.guard.power_margin) * discharge_kw);
        // A level that is only reckoned is no ground for turning lights off.
        let last_resort_kw = if snapshot.battery_soc.is_some() {
            discharge_kw.min(battery.can_give_kw(stored_kwh, soon_h))
        } else {
            discharge_kw
        };
        let is_at_limit =
            snapshot.battery_kw.is_none_or(|kw| kw >= 0.95 * last_resort_kw - 1e-3 * battery.max_discharge_kw);
        Self { give_kw: if estimate.battery_is_lost { 0.0 } else { give_kw }, last_resort_kw, take_kw, is_at_limit }
    }
}

pub struct Balance {
    /// What the commanded units and the battery must cover.
    pub net_load_kw: f64,
    /// What curtailed renewables may give once their limit is lifted, which comes before any other remedy.
    pub releasable_kw: f64,
    /// The room that shed load needs to come back.
    pub shed_kw: f64,
    pub headroom: Headroom,
    pub machines: PerMachine<Capability>,
    pub max_import_kw: f64,
    pub must_run_diesel: bool,
}

impl Balance {
    /// What the running sources could deliver by the next poll, beyond the net load.
    pub fn spare_supply_kw(&self) -> f64 {
        self.machines.diesel.ready_kw + self.machines.fuel_cell.ready_kw + self.max_import_kw + self.releasable_kw
            - self.net_load_kw
    }
}

pub struct Guarded {
    pub setpoints: Setpoints,
    /// The diesel is to start although it has not rested.
    pub is_emergency: bool,
    /// Why a machine is not at the power that was asked.
    pub notes: PerMachine<Option<&'static str>>,
}

#[derive(Clone, Debug, Default)]
pub struct Guard {
    /// A machine that the guard switched: on or off, the seconds left of that, and why.
    holds: PerMachine<Option<(bool, f64, &'static str)>>,
}

const SHORT: &str = "the battery is near its limit";
const OVER: &str = "the battery can take no more";

impl Guard {
    pub fn apply(&mut self, asked: &Setpoints, balance: &Balance, settings: &Settings, elapsed_s: f64) -> Guarded {
        let mut result = Guarded { setpoints: *asked, is_emergency: false, notes: PerMachine::default() };
        result.setpoints.grid_kw = asked.grid_kw.clamp(0.0, balance.max_import_kw);
        for machine in Machine::ALL {
            let hold = &mut self.holds[machine];
            *hold = hold.map(|(on, left_s, why)| (on, left_s - elapsed_s, why)).filter(|hold| hold.1 > 0.0);
            let is_on = hold.map_or(asked.kw[machine] > 0.0, |hold| hold.0);
            let range_kw =
                balance.machines[machine].range_kw.filter(|_| is_on && !balance.machines[machine].is_resting);
            result.setpoints.kw[machine] =
                range_kw.map_or(0.0, |(min_kw, max_kw)| asked.kw[machine].clamp(min_kw, max_kw));
            result.notes[machine] = hold.filter(|_| is_on != (asked.kw[machine] > 0.0)).map(|hold| hold.2);
        }
        if result.setpoints.kw.fuel_cell > 0.0 || balance.must_run_diesel {
            result.setpoints.kw.electrolyzer = 0.0;
        }
        if let Some((min_kw, _)) =
            balance.machines.diesel.range_kw.filter(|_| balance.must_run_diesel && !balance.machines.diesel.is_resting)
        {
            result.setpoints.kw.diesel = result.setpoints.kw.diesel.max(min_kw);
            result.notes.diesel = Some("the battery's level is unknown");
        }

        let before = result.setpoints;
        let was_short = cover_shortage(&mut result, balance, settings);
        absorb_surplus(&mut result, balance, !was_short && !balance.must_run_diesel);
        for machine in Machine::ALL.into_iter().filter(|&machine| result.setpoints.kw[machine] != before.kw[machine]) {
            let (is_on, why) = (result.setpoints.kw[machine] > 0.0, if was_short { SHORT } else { OVER });
            result.notes[machine] = Some(why);
            if is_on != (asked.kw[machine] > 0.0) || is_on != (before.kw[machine] > 0.0) {
                self.holds[machine] = Some((is_on, settings.guard.hold_seconds, why));
            }
        }
        result
    }
}

/// Sheds the electrolyzer, raises what already runs, then the fuel cell, then starts the diesel.
fn cover_shortage(result: &mut Guarded, balance: &Balance, settings: &Settings) -> bool {
    let (setpoints, machines) = (&mut result.setpoints, &balance.machines);
    // A source that is still starting is counted on only while the battery has the power and half its reserve left.
    let is_urgent = balance.shed_kw > 0.0
        || balance.spare_supply_kw() + balance.headroom.last_resort_kw.min(2.0 * balance.headroom.give_kw.max(0.0))
            < 0.0;
    let needed_kw = balance.net_load_kw - balance.releasable_kw + balance.shed_kw - balance.headroom.give_kw;
    let short_kw = |setpoints: &Setpoints, counts_on_starts: bool| {
        let late_kw = |machine: Machine| {
            if counts_on_starts && machines[machine].ready_kw == 0.0 {
                0.0
            } else {
                (setpoints.kw[machine] - machines[machine].ready_kw).max(0.0)
            }
        };
        needed_kw - setpoints.supply_kw() + late_kw(Machine::Diesel) + late_kw(Machine::FuelCell)
    };
    if short_kw(setpoints, false) <= 1e-9 {
        return false;
    }
    let left_kw = setpoints.kw.electrolyzer - short_kw(setpoints, false);
    setpoints.kw.electrolyzer =
        if machines.electrolyzer.range_kw.is_some_and(|(min_kw, _)| left_kw >= min_kw) { left_kw } else { 0.0 };
    setpoints.grid_kw = (setpoints.grid_kw + short_kw(setpoints, false).max(0.0)).min(balance.max_import_kw);

    let raise = |setpoints: &mut Setpoints, machine: Machine, counts_on_starts: bool| {
        let short_kw = short_kw(setpoints, counts_on_starts);
        if let Some((min_kw, max_kw)) = machines[machine].range_kw.filter(|_| short_kw > 1e-9) {
            setpoints.kw[machine] = (setpoints.kw[machine] + short_kw).clamp(min_kw, max_kw);
        }
    };
    for machine in [Machine::Diesel, Machine::FuelCell].into_iter().filter(|&machine| machines[machine].ready_kw > 0.0)
    {
        raise(setpoints, machine, false);
    }
    raise(setpoints, Machine::FuelCell, !is_urgent);
    if !machines.diesel.is_resting || settings.guard.emergency_start {
        raise(setpoints, Machine::Diesel, !is_urgent);
        result.is_emergency = machines.diesel.is_resting && setpoints.kw.diesel > 0.0;
    }
    true
}

/// Lowers the sources and raises a running electrolyzer. What is left over is for the renewables to curtail.
fn absorb_surplus(result: &mut Guarded, balance: &Balance, may_stop: bool) {
    let setpoints = &mut result.setpoints;
    let over_kw =
        |setpoints: &Setpoints| (setpoints.supply_kw() - balance.net_load_kw - balance.headroom.take_kw).max(0.0);
    setpoints.grid_kw = (setpoints.grid_kw - over_kw(setpoints)).max(0.0);
    for machine in [Machine::FuelCell, Machine::Diesel, Machine::Electrolyzer] {
        if let Some((min_kw, max_kw)) = balance.machines[machine].range_kw.filter(|_| setpoints.kw[machine] > 0.0) {
            setpoints.kw[machine] =
                (setpoints.kw[machine] - machine.supply_sign() * over_kw(setpoints)).clamp(min_kw, max_kw);
        }
    }
    for machine in [Machine::FuelCell, Machine::Diesel] {
        let is_dispensable = balance.net_load_kw + balance.shed_kw - setpoints.supply_kw() + setpoints.kw[machine]
            <= balance.headroom.give_kw;
        if may_stop && is_dispensable && over_kw(setpoints) > 1e-9 {
            setpoints.kw[machine] = 0.0;
        }
    }
}
