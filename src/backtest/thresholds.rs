//! What a site does today: each machine starts at one level of the battery, and stops at another.

use crate::{
    plant::{
        PerUnit, Plant, Setpoints, StoreId, Unit, UnitId, UnitSet,
        physics::{self, Levels, Totals},
    },
    series::Sample,
};

/// An inverter acts at once, not at the end of an interval.
const STEP_MINUTES: u32 = 1;
const STEP_HOURS: f64 = STEP_MINUTES as f64 / 60.0;
/// Beyond this share of its rating it starts the genset at any level.
const STRAIN_SHARE: f64 = 0.8;
/// Of several gensets, it takes enough for this much of the load.
const CHARGING_MARGIN: f64 = 1.1;
/// How far the battery moves before the fuel cell, or a load on spare power, stops again.
const FUEL_CELL_BAND: f64 = 0.1;
const SURPLUS_BAND: f64 = 0.2;
/// A flexible load runs on any power below this share of its store.
const LOW_STORE_SHARE: f64 = 0.2;
/// A store must move by this share before a machine that it has stopped starts again, or the reverse.
const STORE_BAND: f64 = 0.05;

/// Shares of the battery's capacity, as its display shows them.
#[derive(Clone, Copy)]
pub struct Thresholds {
    pub start_soc: f64,
    pub stop_soc: f64,
    pub fuel_cell_soc: f64,
    /// For the electrolyzer and the flexible loads.
    pub surplus_soc: f64,
    /// The grid charges the battery to here, and keeps it there.
    pub grid_soc: f64,
}

/// The one that runs if it will do, or else the smallest that will, or else the largest few.
fn gensets_for(by_size: &[&Unit], running: UnitSet, load_kw: f64) -> UnitSet {
    let goes_on = by_size.iter().find(|genset| running.contains(genset.id) && genset.max_kw() > load_kw);
    if let Some(single) = goes_on.or(by_size.iter().find(|genset| genset.max_kw() > CHARGING_MARGIN * load_kw)) {
        return UnitSet::default().with(single.id);
    }
    let (mut chosen, mut covered_kw) = (UnitSet::default(), 0.0);
    for genset in by_size.iter().rev() {
        if covered_kw < CHARGING_MARGIN * load_kw {
            (chosen, covered_kw) = (chosen.with(genset.id), covered_kw + genset.max_kw());
        }
    }
    chosen
}

struct Site<'a> {
    plant: &'a Plant,
    thresholds: Thresholds,
    gensets_by_size: Vec<&'a Unit>,
    levels: Levels,
    running: UnitSet,
    unchanged_minutes: PerUnit<f64>,
    is_charging: bool,
}

impl Site<'_> {
    fn soc(&self) -> f64 {
        self.levels.battery_kwh / self.plant.battery.capacity_kwh
    }

    fn if_it_runs(&self, id: UnitId, band: f64) -> f64 {
        if self.running.contains(id) { band } else { 0.0 }
    }

    fn fill(&self, id: StoreId) -> f64 {
        let store = self.plant.stores().into_iter().find(|store| store.id == id);
        store.map_or(0.0, |store| (self.levels.of(id) - store.min) / store.usable())
    }

    fn has_room(&self, load: &Unit) -> bool {
        self.fill(load.store()) < 0.999 - STORE_BAND + self.if_it_runs(load.id, STORE_BAND)
    }

    /// What is wished, unless the unit's least run or rest forbids the change.
    fn within_its_timers(&self, unit: &Unit, is_wished: bool) -> bool {
        let runs = self.running.contains(unit.id);
        let least_minutes = if runs { unit.min_run_minutes } else { unit.min_rest_minutes };
        if self.unchanged_minutes[unit.id] >= least_minutes { is_wished } else { runs }
    }

    fn has_a_surplus_for(&self, id: UnitId) -> bool {
        self.soc() >= self.thresholds.surplus_soc - self.if_it_runs(id, SURPLUS_BAND)
    }

    fn flexible_kw(&self, load: &Unit) -> f64 {
        let is_low = self.fill(load.store()) < LOW_STORE_SHARE + self.if_it_runs(load.id, STORE_BAND);
        let is_wished = self.has_room(load) && (is_low || self.has_a_surplus_for(load.id));
        if self.within_its_timers(load, is_wished) { load.max_kw() } else { 0.0 }
    }

    /// It takes less as the battery falls.
    fn electrolyzer_kw(&self, stack: &Unit, load_kw: f64) -> f64 {
        if !self.within_its_timers(stack, self.has_room(stack) && self.has_a_surplus_for(stack.id)) {
            return 0.0;
        }
        let share = 1.0 - (self.thresholds.surplus_soc - self.soc()) / SURPLUS_BAND;
        let most_kw = STRAIN_SHARE * self.plant.battery.max_discharge_kw - load_kw;
        (share * stack.max_kw()).min(most_kw).clamp(stack.min_kw(), stack.max_kw())
    }

    /// It follows the load.
    fn fuel_cell_kw(&self, stack: &Unit, load_kw: f64) -> f64 {
        let has_gas = self.fill(StoreId::Hydrogen) > 0.001 + STORE_BAND - self.if_it_runs(stack.id, STORE_BAND);
        let is_low = self.soc() <= self.thresholds.fuel_cell_soc + self.if_it_runs(stack.id, FUEL_CELL_BAND);
        if self.within_its_timers(stack, has_gas && is_low) {
            load_kw.clamp(stack.min_kw(), stack.max_kw())
        } else {
            0.0
        }
    }

    fn grid_kw(&self, sample: &Sample, load_kw: f64) -> f64 {
        let battery = &self.plant.battery;
        let lacking_kw = (self.thresholds.grid_soc - self.soc()) * battery.capacity_kwh / STEP_HOURS;
        let charge_kw = lacking_kw.clamp(-battery.max_discharge_kw, battery.max_charge_kw);
        (load_kw + charge_kw).clamp(0.0, self.plant.import_kw_in(sample))
    }

    /// Each runs as hard as the battery allows.
    fn run_the_gensets(&mut self, setpoints: &mut Setpoints, load_kw: f64, has_the_grid: bool) {
        let (battery, Thresholds { start_soc, stop_soc, .. }) = (&self.plant.battery, self.thresholds);
        let is_strained = load_kw > STRAIN_SHARE * battery.max_discharge_kw;
        let is_low = self.soc() <= start_soc || self.is_charging && self.soc() < stop_soc - 1e-6;
        self.is_charging = !has_the_grid && (is_strained || is_low);
        let wished = gensets_for(&self.gensets_by_size, self.running, load_kw);
        let is_about_to_fail = load_kw > battery.can_give_kw(self.levels.battery_kwh, STEP_HOURS);
        let mut room_kw = load_kw + battery.can_take_kw(self.levels.battery_kwh, STEP_HOURS);
        for genset in self.gensets_by_size.iter().rev() {
            let is_wished = self.is_charging && wished.contains(genset.id);
            if is_wished && is_about_to_fail || self.within_its_timers(genset, is_wished) {
                setpoints.kw[genset.id] = room_kw.clamp(genset.min_kw(), genset.max_kw());
                room_kw -= setpoints.kw[genset.id];
            }
        }
    }

    fn decide(&mut self, sample: &Sample) -> Setpoints {
        let (plant, mut setpoints) = (self.plant, Setpoints::default());
        let lacking_kw = |setpoints: &Setpoints| sample.net_load_kw() - setpoints.supply_kw();
        for (load, _) in plant.flexible_loads() {
            setpoints.kw[load.id] = self.flexible_kw(load);
        }
        let has_the_grid = plant.import_kw_in(sample) > lacking_kw(&setpoints).max(0.0);
        setpoints.grid_kw = self.grid_kw(sample, lacking_kw(&setpoints));
        let load_kw = lacking_kw(&setpoints);
        self.run_the_gensets(&mut setpoints, load_kw, has_the_grid);
        if let Some(stack) = plant.fuel_cell() {
            setpoints.kw[stack.id] = self.fuel_cell_kw(stack, lacking_kw(&setpoints));
        }
        let is_short = self.is_charging || setpoints.kw[UnitId::FUEL_CELL] > 0.0;
        if let Some(stack) = plant.electrolyzer().filter(|_| !is_short) {
            setpoints.kw[stack.id] = self.electrolyzer_kw(stack, load_kw);
        }
        setpoints
    }

    fn pass_a_step(&mut self, running: UnitSet) {
        for unit in &self.plant.units {
            let is_unchanged = running.contains(unit.id) == self.running.contains(unit.id);
            let earlier_minutes = if is_unchanged { self.unchanged_minutes[unit.id] } else { 0.0 };
            self.unchanged_minutes[unit.id] = earlier_minutes + f64::from(STEP_MINUTES);
        }
        self.running = running;
    }
}

pub fn run(plant: &Plant, thresholds: Thresholds, actual: &[Sample]) -> (Totals, Levels) {
    let mut gensets_by_size: Vec<&Unit> = plant.gensets().collect();
    gensets_by_size.sort_by(|a, b| a.max_kw().total_cmp(&b.max_kw()));
    let mut site = Site {
        plant,
        thresholds,
        gensets_by_size,
        levels: Levels::initial(plant),
        running: UnitSet::default(),
        unchanged_minutes: PerUnit::from_fn(|_| f64::INFINITY),
        is_charging: false,
    };
    let (mut totals, steps_a_row) = (Totals::default(), (plant.site.interval_minutes / STEP_MINUTES) as usize);
    for sample in actual.iter().flat_map(|sample| std::iter::repeat_n(sample, steps_a_row)) {
        let setpoints = site.decide(sample);
        totals.add_starts(plant, setpoints.running().less(site.running));
        site.pass_a_step(setpoints.running());
        let flows = physics::step(plant, &mut site.levels, &setpoints, sample, STEP_HOURS);
        totals.add(plant, &flows, sample.grid_price_per_kwh, STEP_HOURS);
    }
    (totals, site.levels)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    const SITE: &str = "[battery]\ncapacity_kwh = 100\nmax_charge_kw = 50\nmax_discharge_kw = 50\ninitial_soc = 0.8\n\
        charge_efficiency = 1\ndischarge_efficiency = 1\n[diesel]\nmax_kw = 35\ncost_per_kwh = 1\n";
    const STACKS: &str = "[tank]\ncapacity_kg = 1000\n[electrolyzer]\ncurve = [[5, 0.1], [20, 0.4]]\n\
        [fuel_cell]\ncurve = [[2, 0.1], [20, 1.0]]\n";

    /// Seventy hours with a load of 10 kW.
    fn totals(more: &str, solar_kw: f64) -> Totals {
        let actual: Vec<Sample> = (0..4 * 70).map(|row| testing::sample(900 * row, 10.0, solar_kw)).collect();
        let thresholds =
            Thresholds { start_soc: 0.3, stop_soc: 0.8, fuel_cell_soc: 0.4, surplus_soc: 0.9, grid_soc: 0.6 };
        run(&testing::config(&format!("{SITE}{more}")).unwrap().plant, thresholds, &actual).0
    }

    #[test]
    fn a_steady_load_cycles_the_battery_between_the_two_levels() {
        let totals = totals("", 0.0);
        // Five hours down and two up, ten times.
        assert_eq!((totals.starts.diesel, totals.gensets["diesel"].hours.round()), (10, 20.0));
        assert_eq!(totals.lost_load_kwh, 0.0);
    }

    #[test]
    fn a_grid_or_a_fuel_cell_takes_the_load_from_its_own_level_on() {
        let (grid, stacks) = (totals("[grid]\nmax_import_kw = 30\nprice_per_kwh = 0.2\n", 0.0), totals(STACKS, 0.0));
        assert_eq!((grid.grid_kwh.round(), grid.starts.diesel), (680.0, 0));
        assert_eq!((stacks.fuel_cell_kwh.round(), stacks.starts.diesel), (660.0, 0));
    }

    #[test]
    fn spare_sun_goes_to_the_electrolyzer_or_a_flexible_load() {
        let pump =
            "[[flexible_load]]\nname = 'pump'\nmax_kw = 5\nstore_kwh = 40\nkwh_per_day = 24\nunmet_cost_per_kwh = 2\n";
        let (stacks, pumped) = (totals(STACKS, 20.0), totals(pump, 20.0));
        assert_eq!((stacks.electrolyzer_kwh.round(), stacks.starts.electrolyzer), (700.0, 1));
        assert!((87.0..=90.0).contains(&pumped.flexible_load_kwh) && pumped.unmet_draw_kwh == 0.0, "{pumped:?}");
    }
}
