//! One plant under islet's own controller, which begins with no history and never sees the future.

use super::{
    Question, Usage,
    screen::{fuel_cost_per_h, spent_hydrogen_cost},
};
use crate::{
    backtest::replay::{Sight, prepare, replay},
    control::{dispatch::Controller, oco::Solver},
    math::share_of,
    plant::{
        Plant, UnitSet,
        parts::{Part, Sizes},
        physics::{Interval, Levels, Run, Totals},
    },
    series::{Sample, calendar::HOURS_PER_YEAR},
};

impl Question<'_> {
    pub(super) fn weather_for(&self, sizes: &Sizes) -> Vec<Sample> {
        let (factors, standby_kw) = (self.plant.factors(sizes), self.resized(sizes).standby_kw());
        let scaled = |own: &Sample| Sample {
            load_kw: own.load_kw + standby_kw,
            solar_kw: factors[Part::Solar] * own.solar_kw,
            wind_kw: factors[Part::Wind] * own.wind_kw,
            ..*own
        };
        self.history.iter().map(scaled).collect()
    }

    /// The controller is told what an hour costs in upkeep and in the machine's life, so that it spares them.
    pub(super) fn run(&self, sizes: &Sizes) -> Run {
        let mut plant = self.resized(sizes);
        for unit in &mut plant.units {
            if let Some(offer) = Part::of(unit.id.machine()).and_then(|part| self.prices.offers[part].as_ref()) {
                let wear = offer.life_hours.map_or(0.0, |hours| offer.price / hours);
                unit.cost_per_hour += unit.curve.max_kw() * (offer.upkeep_per_hour + wear);
            }
        }
        let mut controller = Controller::new(plant, self.tuning.clone(), Solver::Direct);
        prepare(&mut controller, &[]);
        replay(controller, Some(&[]), &self.weather_for(sizes), Sight::Guarded, || ()).run
    }

    /// That of the mean year, and then of each whole year if there are several.
    pub(super) fn usages(&self, sizes: &Sizes) -> Vec<Usage> {
        let (plant, run) = (self.resized(sizes), self.run(sizes));
        let rows_a_year = (HOURS_PER_YEAR as f64 / plant.interval_hours()) as usize;
        let mut all = vec![usage_in(&plant, self.history, &run.intervals, Levels::initial(&plant))];
        if run.intervals.len() >= 2 * rows_a_year {
            let mut before = Levels::initial(&plant);
            for (samples, intervals) in
                self.history.chunks_exact(rows_a_year).zip(run.intervals.chunks_exact(rows_a_year))
            {
                all.push(usage_in(&plant, samples, intervals, before));
                before = intervals[rows_a_year - 1].levels;
            }
        }
        all
    }
}

/// At the site file's own running costs.
fn usage_in(plant: &Plant, samples: &[Sample], intervals: &[Interval], before: Levels) -> Usage {
    let (hours, sizes) = (plant.interval_hours(), plant.sizes());
    let (mut usage, mut totals, mut running) = (Usage::default(), Totals::default(), UnitSet::default());
    for (sample, Interval { setpoints, flows, .. }) in samples.iter().zip(intervals) {
        totals.add_starts(plant, setpoints.running().less(running));
        totals.add(plant, flows, sample.grid_price_per_kwh, hours);
        running = setpoints.running();
        usage.load_kwh += hours * sample.load_kw;
        usage.battery_cycles += hours * flows.battery_kw.abs() / (2.0 * plant.battery.capacity_kwh);
        for unit in plant.units_in(flows.delivered.running()) {
            let Some(part) = Part::of(unit.id.machine()) else { continue };
            usage.hours[part] += hours * unit.curve.max_kw() / sizes[part];
            if unit.id.is_genset() {
                usage.fuel_cost += hours * fuel_cost_per_h(unit, flows.delivered.kw[unit.id]);
            }
        }
    }
    (usage.other_cost, usage.litres) = (totals.paid() - usage.fuel_cost, totals.diesel_litres);
    usage.lost_kwh = totals.lost_load_kwh;
    add_the_refill(&mut usage, plant, intervals, before);
    usage.times(HOURS_PER_YEAR as f64 / (samples.len() as f64 * hours))
}

/// Stores that end emptier than they began count as filled again by the genset at full power. Otherwise their first
/// filling would be a gift, and on a short log one that comes many times a year.
fn add_the_refill(usage: &mut Usage, plant: &Plant, intervals: &[Interval], before: Levels) {
    let Some(after) = intervals.last().map(|last| last.levels) else { return };
    let hydrogen_cost = spent_hydrogen_cost(plant, before.tank_kg - after.tank_kg);
    let Some(genset) = plant.gensets().next().filter(|_| plant.grid.is_none()) else {
        usage.fuel_cost += hydrogen_cost;
        return;
    };
    let (full_kw, hours) = (genset.curve.max_kw(), plant.interval_hours());
    // A battery that ends fuller is credited only with what the genset has just given, since sun earns nothing.
    let last_day = &intervals[intervals.len().saturating_sub((24.0 / hours) as usize)..];
    let just_given_kwh = hours * last_day.iter().map(|own| own.flows.delivered.diesel_kw()).sum::<f64>();
    let drawn_kwh =
        ((before.battery_kwh - after.battery_kwh) * plant.battery.discharge_efficiency).max(-just_given_kwh);
    let cost_per_h = fuel_cost_per_h(genset, full_kw);
    let refill_hours = drawn_kwh / full_kw + share_of(hydrogen_cost, cost_per_h);
    usage.fuel_cost += refill_hours * cost_per_h;
    usage.litres += refill_hours * genset.litres_per_h(full_kw);
    usage.hours[Part::Genset] += refill_hours * full_kw / plant.sizes()[Part::Genset];
}
