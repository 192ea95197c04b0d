//! What the plant does with a set of setpoints, and what that costs.

use super::{PerLoad, PerMachine, Plant, Setpoints, StoreId, Unit, UnitId, UnitSet};
use crate::series::Sample;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Levels {
    pub battery_kwh: f64,
    pub tank_kg: f64,
    #[serde(skip)]
    pub flexible_kwh: PerLoad<f64>,
    /// Absent where fuel is not rationed, or its level is not known.
    #[serde(skip)]
    pub fuel_litres: Option<f64>,
}

impl Levels {
    pub fn initial(plant: &Plant) -> Self {
        let mut flexible_kwh = PerLoad::default();
        for (load, store) in plant.flexible_loads() {
            flexible_kwh[load.id] = store.initial_soc * store.capacity_kwh;
        }
        Self {
            fuel_litres: plant.ration.and_then(|ration| Some(ration.initial_soc * ration.tank_litres?)),
            flexible_kwh,
            battery_kwh: plant.battery.initial_soc * plant.battery.capacity_kwh,
            tank_kg: plant.tank.initial_soc * plant.tank.capacity_kg,
        }
    }

    /// Fills the fuel tank if a delivery is due after `from_s`, and by `until_s`.
    pub fn take_delivery(&mut self, plant: &Plant, from_s: i64, until_s: i64) {
        if let Some(ration) = plant.ration.filter(|ration| ration.delivers_within(from_s, until_s)) {
            self.fuel_litres = self.fuel_litres.and(ration.tank_litres);
        }
    }

    /// The gensets that the fuel could not feed for an interval at their least load.
    pub fn dry_gensets(&self, plant: &Plant) -> UnitSet {
        let is_dry =
            |genset: &&Unit| genset.litres_per_h(genset.min_kw()) * plant.interval_hours() > self.of(StoreId::Fuel);
        plant.gensets().filter(is_dry).map(|genset| genset.id).collect()
    }

    pub fn of(&self, store: StoreId) -> f64 {
        match store {
            StoreId::Hydrogen => self.tank_kg,
            StoreId::Fuel => self.fuel_litres.unwrap_or(f64::INFINITY),
            StoreId::Flexible(load) => self.flexible_kwh[load],
        }
    }
}

/// What really flowed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Flows {
    pub delivered: Setpoints,
    /// Units that turn although they may deliver nothing, as while an engine warms up.
    pub turning: UnitSet,
    /// Stacks whose power is only their standby or their auxiliaries', which wears nothing.
    pub resting: UnitSet,
    /// Positive when discharging.
    pub battery_kw: f64,
    pub lost_load_kw: f64,
    pub spilled_kw: f64,
    pub unmet_offtake_kg_per_h: f64,
    /// What people wanted of an empty store.
    pub unmet_draw_kw: PerLoad<f64>,
}

/// The most a stack can run at for `hours` before the tank is full or empty.
pub fn tank_limit_kw(plant: &Plant, stack: UnitId, tank_kg: f64, hours: f64) -> f64 {
    let room_kg = match stack {
        UnitId::ELECTROLYZER => plant.tank.max_kg() - tank_kg + plant.tank.offtake_kg_per_h * hours,
        _ => tank_kg - plant.tank.min_kg(),
    };
    plant.unit(stack).map_or(0.0, |stack| stack.curve.most_kw_within(room_kg / hours))
}

/// Holds the setpoints for `hours`. The battery forms the grid: it takes up what the others leave.
pub fn step(plant: &Plant, levels: &mut Levels, asked: &Setpoints, sample: &Sample, hours: f64) -> Flows {
    let battery = &plant.battery;
    let mut delivered = *asked;
    if sample.grid_share() < 1.0 {
        delivered.grid_kw = asked.grid_kw.min(plant.import_kw_in(sample));
    }
    for stack in UnitId::STACKS {
        delivered.kw[stack] = asked.kw[stack].min(tank_limit_kw(plant, stack, levels.tank_kg, hours));
    }
    if plant.charger.is_some() {
        keep_to_the_charger(plant, levels.battery_kwh, &mut delivered, sample, hours);
    }
    if let Some(litres) = &mut levels.fuel_litres {
        burn(plant, litres, &mut delivered, hours);
    }
    levels.battery_kwh *= battery.kept_after(hours);
    let can_give_kw = battery.can_give_kw(levels.battery_kwh, hours);
    let unmet_draw_kw = fill_stores(plant, levels, &mut delivered, can_give_kw - sample.net_load_kw(), hours);
    if sample.renewable_kw() + delivered.supply_kw() + can_give_kw < 0.0 {
        delivered.kw[UnitId::ELECTROLYZER] = 0.0;
    }
    let short_kw = sample.net_load_kw() - delivered.supply_kw();
    let battery_kw = short_kw.clamp(-battery.can_take_kw(levels.battery_kwh, hours), can_give_kw);
    levels.battery_kwh -= battery.drawn_kwh(battery_kw, hours);

    levels.tank_kg += hours * net_kg_per_h(plant, &delivered);
    let offtake_kg_per_h = plant.tank.offtake_kg_per_h.min((levels.tank_kg - plant.tank.min_kg()).max(0.0) / hours);
    levels.tank_kg -= hours * offtake_kg_per_h;
    Flows {
        delivered,
        turning: UnitSet::default(),
        resting: UnitSet::default(),
        battery_kw,
        lost_load_kw: (short_kw - battery_kw).max(0.0),
        spilled_kw: (battery_kw - short_kw).max(0.0),
        unmet_offtake_kg_per_h: plant.tank.offtake_kg_per_h - offtake_kg_per_h,
        unmet_draw_kw,
    }
}

/// The gensets give the load and what the charger takes, whatever the renewables could give.
fn keep_to_the_charger(plant: &Plant, stored_kwh: f64, delivered: &mut Setpoints, sample: &Sample, hours: f64) {
    /// One that gives nothing still turns.
    const LEAST_SHARE: f64 = 1e-6;
    let charger_kw = plant.charger_limit_kw(stored_kwh, sample.load_kw, 0.0);
    let over_kw = delivered.supply_kw() - sample.load_kw - plant.battery.can_take_kw(stored_kwh, hours).min(charger_kw);
    let share = (1.0 - crate::math::share_of(over_kw, delivered.diesel_kw())).clamp(LEAST_SHARE, 1.0);
    delivered.running().gensets().iter().for_each(|id| delivered.kw[id] *= share);
}

/// A genset gives no more than the fuel that is left allows.
fn burn(plant: &Plant, litres: &mut f64, delivered: &mut Setpoints, hours: f64) {
    for genset in plant.units_in(delivered.running().gensets()) {
        let kw = &mut delivered.kw[genset.id];
        if hours * genset.litres_per_h(*kw) > *litres {
            *kw = genset.curve.most_kw_within(*litres / hours);
        }
        if *kw > 0.0 {
            *litres = (*litres - hours * genset.litres_per_h(*kw)).max(0.0);
        }
    }
}

/// A flexible load takes no more than its store has room for, and gives way before any other load is lost.
/// `spare_kw` is what the battery could give beyond the net load. Returns the draw that is not met.
fn fill_stores(
    plant: &Plant,
    levels: &mut Levels,
    delivered: &mut Setpoints,
    spare_kw: f64,
    hours: f64,
) -> PerLoad<f64> {
    let mut unmet_kw = PerLoad::default();
    for (load, store) in plant.flexible_loads() {
        let (level_kwh, draw_kw) = (&mut levels.flexible_kwh[load.id], store.draw.mean_kw());
        let short_kw = (-spare_kw - delivered.supply_kw()).max(0.0);
        let room_kw = (store.capacity_kwh - *level_kwh) / hours + draw_kw;
        delivered.kw[load.id] = (delivered.kw[load.id] - short_kw).min(room_kw).max(0.0);
        *level_kwh += hours * (delivered.kw[load.id] - draw_kw);
        unmet_kw[load.id] = (-*level_kwh / hours).max(0.0);
        *level_kwh = level_kwh.max(0.0);
    }
    unmet_kw
}

/// Hydrogen made less hydrogen used by the stacks.
pub fn net_kg_per_h(plant: &Plant, power: &Setpoints) -> f64 {
    plant.kg_per_h(UnitId::ELECTROLYZER, power.electrolyzer_kw())
        - plant.kg_per_h(UnitId::FUEL_CELL, power.fuel_cell_kw())
}

/// Running sums of energy, starts and cost.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Totals {
    pub cost: f64,
    /// The part of that which prices lost load and unmet draws. It steers the policy, and no one pays it.
    pub unserved_cost: f64,
    pub diesel_kwh: f64,
    pub electrolyzer_kwh: f64,
    pub fuel_cell_kwh: f64,
    pub grid_kwh: f64,
    pub battery_discharge_kwh: f64,
    pub lost_load_kwh: f64,
    pub spilled_kwh: f64,
    pub unmet_offtake_kg: f64,
    pub flexible_load_kwh: f64,
    pub unmet_draw_kwh: f64,
    pub starts: PerMachine<u64>,
    /// Of the gensets that have a fuel curve.
    pub diesel_litres: f64,
    /// By name.
    pub gensets: BTreeMap<String, GensetTotals>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct GensetTotals {
    pub kwh: f64,
    pub litres: f64,
    pub hours: f64,
    pub starts: u64,
}

impl Totals {
    /// For fuel, grid power, starts and wear.
    pub fn paid(&self) -> f64 {
        self.cost - self.unserved_cost
    }

    pub fn add(&mut self, plant: &Plant, flows: &Flows, quoted_price_per_kwh: Option<f64>, hours: f64) {
        let (kw, discharge_kw) = (flows.delivered.by_machine(), flows.battery_kw.max(0.0));
        self.diesel_kwh += hours * kw.diesel;
        self.electrolyzer_kwh += hours * kw.electrolyzer;
        self.fuel_cell_kwh += hours * kw.fuel_cell;
        self.flexible_load_kwh += hours * kw.flexible_load;
        self.grid_kwh += hours * flows.delivered.grid_kw;
        self.battery_discharge_kwh += hours * discharge_kw;
        self.lost_load_kwh += hours * flows.lost_load_kw;
        self.spilled_kwh += hours * flows.spilled_kw;
        self.unmet_offtake_kg += hours * flows.unmet_offtake_kg_per_h;
        let mut unserved_per_h = flows.lost_load_kw * plant.site.lost_load_cost_per_kwh
            + flows.unmet_offtake_kg_per_h * plant.tank.unmet_offtake_cost_per_kg;
        for (load, store) in plant.flexible_loads() {
            self.unmet_draw_kwh += hours * flows.unmet_draw_kw[load.id];
            unserved_per_h += flows.unmet_draw_kw[load.id] * store.unmet_cost_per_kwh;
        }
        self.unserved_cost += hours * unserved_per_h;
        self.cost += hours
            * (flows.delivered.grid_kw * plant.grid_price_per_kwh(quoted_price_per_kwh)
                + discharge_kw * plant.battery.discharge_cost_per_kwh
                + unserved_per_h);
        for unit in &plant.units {
            let kw = flows.delivered.kw[unit.id];
            if kw <= 0.0 && !flows.turning.contains(unit.id) || flows.resting.contains(unit.id) {
                continue;
            }
            self.cost += hours * unit.running_cost_per_h(kw);
            if unit.id.is_genset() {
                let litres = hours * unit.litres_per_h(kw);
                self.diesel_litres += litres;
                let own = self.gensets.entry(unit.name.clone()).or_default();
                own.kwh += hours * kw;
                own.litres += litres;
                own.hours += hours;
            }
        }
    }

    pub fn add_starts(&mut self, plant: &Plant, started: UnitSet) {
        for unit in plant.units_in(started) {
            self.starts[unit.id.machine()] += 1;
            self.cost += unit.start_cost;
            if unit.id.is_genset() {
                self.gensets.entry(unit.name.clone()).or_default().starts += 1;
            }
        }
    }
}

/// One interval of a run.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub setpoints: Setpoints,
    pub flows: Flows,
    /// At the end of the interval.
    pub levels: Levels,
}

/// A plant stepped through a series, with its bill.
#[derive(Clone, Debug)]
pub struct Run {
    pub levels: Levels,
    pub totals: Totals,
    pub intervals: Vec<Interval>,
    until_s: Option<i64>,
}

impl Run {
    pub fn new(plant: &Plant) -> Self {
        Self { levels: Levels::initial(plant), totals: Totals::default(), intervals: Vec::new(), until_s: None }
    }

    /// Runs one interval, with `shed_kw` of its load dropped on purpose.
    pub fn advance(&mut self, plant: &Plant, setpoints: Setpoints, sample: &Sample, shed_kw: f64) -> Flows {
        let served = Sample { load_kw: sample.load_kw - shed_kw, ..*sample };
        let mut flows = step(plant, &mut self.levels, &setpoints, &served, plant.interval_hours());
        flows.lost_load_kw += shed_kw;
        let until_s = sample.start_s + plant.interval_s();
        self.levels.take_delivery(plant, self.until_s.replace(until_s).unwrap_or(sample.start_s), until_s);
        let before = self.intervals.last().map(|interval| interval.setpoints).unwrap_or_default();
        self.totals.add_starts(plant, setpoints.running().less(before.running()));
        self.totals.add(plant, &flows, sample.grid_price_per_kwh, plant.interval_hours());
        self.intervals.push(Interval { setpoints, flows, levels: self.levels });
        flows
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{plant, sample};

    #[test]
    fn the_battery_takes_up_the_difference_and_the_rest_is_lost() {
        let mut plant = plant();
        plant.battery.self_discharge_per_month = 0.0;
        plant.battery.min_soc = 0.0;
        let mut levels = Levels { battery_kwh: 5.0, ..Levels::default() };
        let mut asked = Setpoints::default();
        (asked.kw[UnitId::genset(0)], asked.kw[UnitId::FUEL_CELL]) = (30.0, 20.0);
        let flows = step(&plant, &mut levels, &asked, &sample(0, 70.0, 10.0), 0.25);
        let battery_kw = 20.0 * plant.battery.discharge_efficiency;
        assert_eq!(flows.delivered.fuel_cell_kw(), 0.0, "the tank is empty");
        assert!((flows.battery_kw - battery_kw).abs() < 1e-9 && levels.battery_kwh.abs() < 1e-9);
        assert!((flows.lost_load_kw - (30.0 - battery_kw)).abs() < 1e-9);
    }

    #[test]
    fn an_engine_burns_fuel_whenever_it_turns() {
        let (plant, mut totals) = (crate::testing::village(), Totals::default());
        let mut flows = Flows { turning: UnitSet::default().with(UnitId::genset(0)), ..Flows::default() };
        flows.delivered.kw[UnitId::genset(1)] = 30.0;
        totals.add(&plant, &flows, None, 2.0);
        assert_eq!([totals.gensets["small"].litres, totals.gensets["east"].litres], [2.0 * 1.5, 2.0 * 10.5]);
        assert!((totals.cost - 24.0 * 1.25 - 2.0 * (0.4 + 0.8)).abs() < 1e-9 && totals.diesel_litres == 24.0);
    }

    #[test]
    fn offtake_that_an_empty_tank_cannot_meet_is_charged() {
        let mut plant = plant();
        (plant.tank.offtake_kg_per_h, plant.tank.unmet_offtake_cost_per_kg) = (2.0, 30.0);
        let mut run = Run::new(&plant);
        run.levels.tank_kg = plant.tank.min_kg() + 0.2;
        run.advance(&plant, Setpoints::default(), &sample(0, 0.0, 0.0), 0.0);
        assert!((run.totals.unmet_offtake_kg - 0.3).abs() < 1e-9 && (run.totals.cost - 9.0).abs() < 1e-9);
    }
}
