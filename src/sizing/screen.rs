//! The fast model. It follows the load: the battery first, then hydrogen, then a grid, and the genset for what is missing.

use super::{Question, Usage};
use crate::{
    math::share_of,
    planning::prices,
    plant::{
        Machine, Plant, Unit,
        parts::{Part, Sizes},
    },
    series::calendar::HOURS_PER_YEAR,
};

/// How the genset's energy is paid for. islet lies between the two.
#[derive(Clone, Copy, PartialEq)]
pub enum Loading {
    /// It turns in every interval that needs it.
    FollowsTheLoad,
    /// The same energy comes from runs at its rating.
    InFullRuns,
}

/// A kind of machine as one, whose flow is a line between no load and its rating.
#[derive(Default)]
struct Lumped {
    max_kw: f64,
    kwh: f64,
    hours: f64,
}

impl Lumped {
    fn of(plant: &Plant, machine: Machine) -> Self {
        Self { max_kw: plant.max_kw(machine), ..Self::default() }
    }

    /// Returns the part of this that it takes on.
    fn run(&mut self, wanted_kw: f64, hours: f64) -> f64 {
        let kw = wanted_kw.min(self.max_kw);
        if kw > 1e-9 {
            (self.kwh, self.hours) = (self.kwh + kw * hours, self.hours + hours);
        }
        kw
    }

    fn total<'a>(&self, units: impl Iterator<Item = &'a Unit>, per_hour: impl Fn(&Unit, f64) -> f64) -> f64 {
        let rated_hours = share_of(self.kwh, self.max_kw);
        units.fold(0.0, |sum, unit| {
            sum + per_hour(unit, unit.max_kw()) * rated_hours + per_hour(unit, 0.0) * (self.hours - rated_hours)
        })
    }
}

/// For fuel alone.
pub(super) fn fuel_cost_per_h(genset: &Unit, kw: f64) -> f64 {
    genset.fuel_cost_per_litre.map_or(genset.cost_per_kwh * kw, |price| price * genset.litres_per_h(kw))
}

impl Question<'_> {
    pub(super) fn screened(&self, sizes: &Sizes, loading: Loading) -> Usage {
        let (plant, factors) = (self.resized(sizes), self.plant.factors(sizes));
        let (battery, tank, hours) = (&plant.battery, &plant.tank, plant.interval_hours());
        let [mut genset, mut electrolyzer, mut fuel_cell] =
            [Machine::Diesel, Machine::Electrolyzer, Machine::FuelCell].map(|machine| Lumped::of(&plant, machine));
        let kg_per_kwh =
            |stack: Option<&Unit>| stack.map_or(1.0, |own| own.curve.kg_per_h(own.max_kw()) / own.max_kw());
        let (made_kg, used_kg) = (kg_per_kwh(plant.electrolyzer()) * hours, kg_per_kwh(plant.fuel_cell()) * hours);
        let steady_kw = plant.standby_kw() + plant.flexible_loads().map(|(_, store)| store.draw.mean_kw()).sum::<f64>();
        let (first_kg, kept) = (tank.initial_soc * tank.capacity_kg, battery.kept_after(hours));
        let (mut stored_kwh, mut tank_kg) = (battery.initial_soc * battery.capacity_kwh, first_kg);
        // Per kW of an interval. Division is what this loop would otherwise spend its time on.
        let (gained_kwh, drawn_kwh) = (battery.charge_efficiency * hours, hours / battery.discharge_efficiency);
        let (kw_per_room, kw_per_charge) = (1.0 / gained_kwh, 1.0 / drawn_kwh);
        let (mut usage, mut in_kw, mut out_kw) = (Usage::default(), 0.0, 0.0);
        for sample in self.history {
            let net_kw = sample.load_kw + steady_kw
                - factors[Part::Solar] * sample.solar_kw
                - factors[Part::Wind] * sample.wind_kw;
            (usage.load_kwh, stored_kwh) = (usage.load_kwh + sample.load_kw * hours, stored_kwh * kept);
            if net_kw <= 0.0 {
                let kw = (-net_kw).min(battery.max_charge_kw).min((battery.max_kwh() - stored_kwh) * kw_per_room);
                (stored_kwh, in_kw) = (stored_kwh + kw * gained_kwh, in_kw + kw);
                if electrolyzer.max_kw > 0.0 {
                    tank_kg +=
                        made_kg * electrolyzer.run((-net_kw - kw).min((tank.max_kg() - tank_kg) / made_kg), hours);
                }
                continue;
            }
            let kw =
                net_kw.min(battery.max_discharge_kw).min((stored_kwh - battery.min_kwh()).max(0.0) * kw_per_charge);
            (stored_kwh, out_kw) = (stored_kwh - kw * drawn_kwh, out_kw + kw);
            let mut short_kw = net_kw - kw;
            if fuel_cell.max_kw > 0.0 {
                let kw = fuel_cell.run(short_kw.min((tank_kg - tank.min_kg()).max(0.0) / used_kg), hours);
                (tank_kg, short_kw) = (tank_kg - kw * used_kg, short_kw - kw);
            }
            if plant.grid.is_some() {
                let kw = short_kw.min(plant.import_kw_in(sample));
                usage.other_cost += kw * hours * plant.grid_price_per_kwh(sample.grid_price_per_kwh);
                short_kw -= kw;
            }
            usage.lost_kwh += hours * (short_kw - genset.run(short_kw, hours));
        }
        if loading == Loading::InFullRuns {
            genset.hours = share_of(genset.kwh, genset.max_kw);
        }
        usage.litres = genset.total(plant.gensets(), Unit::litres_per_h);
        usage.fuel_cost = genset.total(plant.gensets(), fuel_cost_per_h);
        usage.other_cost += out_kw * hours * battery.discharge_cost_per_kwh - usage.fuel_cost;
        for (machine, own) in
            [(Machine::Diesel, genset), (Machine::Electrolyzer, electrolyzer), (Machine::FuelCell, fuel_cell)]
        {
            usage.other_cost += own.total(plant.units_of(machine), Unit::running_cost_per_h);
            Part::of(machine).into_iter().for_each(|part| usage.hours[part] = own.hours);
        }
        usage.fuel_cost += spent_hydrogen_cost(&plant, first_kg - tank_kg);
        usage.battery_cycles = (in_kw + out_kw) * hours / (2.0 * battery.capacity_kwh);
        usage.times(HOURS_PER_YEAR as f64 / (self.history.len() as f64 * hours))
    }
}

/// A tank that ends emptier than it began has stood in for fuel. What is left over earns nothing, as it would each year.
pub(super) fn spent_hydrogen_cost(plant: &Plant, kg: f64) -> f64 {
    if kg > 0.0 { kg * prices::saving_per_kg(plant) } else { 0.0 }
}

impl Usage {
    pub(super) fn times(self, factor: f64) -> Self {
        Self {
            fuel_cost: factor * self.fuel_cost,
            other_cost: factor * self.other_cost,
            litres: factor * self.litres,
            hours: Sizes::from_fn(|part| factor * self.hours[part]),
            battery_cycles: factor * self.battery_cycles,
            load_kwh: factor * self.load_kwh,
            lost_kwh: factor * self.lost_kwh,
        }
    }
}
