//! The threshold rule: hysteresis on the battery's level, with cycle charging. It is also every policy's fallback.

use super::tuning::Thresholds;
use crate::{
    math::round_to,
    planning::{
        commitment::Switchboard,
        prices::{bought_per_kwh, dearness},
        values::flexible,
        weather::cuts::Cuts,
    },
    plant::{FlexibleStore, Machine, PerLoad, PerMachine, Setpoints, Unit, UnitId, UnitSet, physics::Levels},
};

/// A level is approached over at least this time.
const APPROACH_HOURS: f64 = 0.5;
/// Beyond this share of its rating the battery gets help, whatever its level.
const STRAIN_SHARE: f64 = 0.7;
/// Gensets are chosen for this much of the load, so that they charge the battery too.
const CHARGING_MARGIN: f64 = 1.1;
/// Gensets aim this far past the top of their band, so that they reach it at a good load.
const OVERSHOOT: f64 = 0.1;
/// Gensets that the load alone keeps at this share of their rating gain nothing by cycling, and stay on.
const WELL_LOADED_SHARE: f64 = 0.6;
/// The hysteresis of the stacks, in shares of the battery's usable range.
const STACK_BAND: f64 = 0.2;
/// Hydrogen that may be spent comes in this far above the diesel's level, so that it is used first.
const SPENDING_LEAD: f64 = 0.1;
/// The hysteresis of the tank's two levels.
const TANK_BAND: f64 = 0.02;
/// Stacks are most efficient at part load, so only need drives them past this share of their rating.
const GENTLE_SHARE: f64 = 0.5;

/// The hysteresis of a flexible load's store.
const STORE_BAND: f64 = 0.1;
/// A genset fills a store no further than this share, which leaves room for spare power.
const LOADING_BELOW: f64 = 0.5;
/// The grid's cheapest hours fill the battery this far. The rest is left for the renewables.
const WHEN_CHEAPEST: f64 = 0.8;
/// A cut needs this many times its load, for the battery's losses and the level at which a genset starts.
const CUT_MARGIN: f64 = 1.3;
/// Fuel is spared once rationing makes it this many times dearer.
const SCARCE_DEARNESS: f64 = 1.1;

struct Rule<'a> {
    switchboard: &'a Switchboard<'a>,
    thresholds: &'a Thresholds,
    levels: Levels,
    net_load_kw: f64,
    take_kw: f64,
}

/// `take_kw` is the most that the battery's BMS will take now.
pub fn decide(
    switchboard: &Switchboard,
    thresholds: &Thresholds,
    levels: Levels,
    net_load_kw: f64,
    take_kw: f64,
) -> Setpoints {
    let take_kw = take_kw.min(switchboard.plant.battery.max_charge_kw);
    let mut rule = Rule { switchboard, thresholds, levels, net_load_kw, take_kw };
    let mut loads_kw = PerLoad::default();
    for (load, store) in switchboard.plant.flexible_loads() {
        loads_kw[load.id] = rule.flexible_kw(load, store);
        rule.net_load_kw += loads_kw[load.id];
    }
    let mut setpoints = supply(&rule);
    switchboard.plant.flexible_loads().for_each(|(load, _)| setpoints.kw[load.id] = round_to(loads_kw[load.id], 6));
    setpoints
}

/// The level at which a grid that fails keeps the battery: enough for a usual cut, and more in the cheapest hours.
pub fn grid_level(switchboard: &Switchboard, cuts: &Cuts, net_load_kw: f64) -> f64 {
    let Some(grid) = switchboard.plant.grid.as_ref().filter(|_| cuts.are_on_record()) else { return 0.0 };
    let needed_share = CUT_MARGIN * cuts.mean_hours() * net_load_kw.max(0.0) / switchboard.plant.battery.usable_kwh();
    let is_cheapest = grid.tariff.iter().all(|period| switchboard.grid.price_per_kwh <= period.price_per_kwh);
    let wanted = if is_cheapest && grid.tariff.len() > 1 { needed_share.max(WHEN_CHEAPEST) } else { needed_share };
    wanted.min(1.0) * cuts.per_day().min(1.0)
}

fn supply(rule: &Rule) -> Setpoints {
    let Rule { switchboard, thresholds, net_load_kw, .. } = *rule;
    let (spent_kw, made_kw) = (rule.spent_kw(), rule.made_from_fuel_kw());
    let to_buy_kw = (rule.supply_for(thresholds.diesel_below_battery) + made_kw - spent_kw).max(0.0);
    let plant = switchboard.plant;
    let grid_is_cheaper = switchboard.grid.price_per_kwh <= plant.cost_per_kwh(Machine::Diesel);
    let left_kw = to_buy_kw - if grid_is_cheaper { switchboard.grid.most_kw } else { 0.0 };

    let gensets = rule.gensets(left_kw, net_load_kw + made_kw - spent_kw);
    let (least_kw, most_kw) = switchboard.range_kw(gensets);
    let diesel_kw = (rule.supply_for(rule.charging_aim(gensets)) + made_kw - spent_kw).clamp(least_kw, most_kw);
    let is_kept_up = grid_is_cheaper && thresholds.grid_below_battery > thresholds.diesel_below_battery;
    let to_keep_up_kw = if is_kept_up { rule.supply_for(thresholds.grid_below_battery) } else { 0.0 };
    let grid_kw = (to_buy_kw.max(to_keep_up_kw) - diesel_kw).clamp(switchboard.grid.least_kw, switchboard.grid.most_kw);
    let bought_kw = diesel_kw + grid_kw;
    let fuel_cell_kw = rule.last_resort_kw(bought_kw).max(spent_kw);
    let electrolyzer_kw = if fuel_cell_kw > 0.0 { 0.0 } else { rule.electrolyzer_kw(bought_kw, made_kw) };
    let wanted_kw =
        PerMachine { diesel: diesel_kw, electrolyzer: electrolyzer_kw, fuel_cell: fuel_cell_kw, flexible_load: 0.0 };
    switchboard.nearest_with(gensets, wanted_kw, grid_kw)
}

impl Rule<'_> {
    fn runs(&self, id: UnitId) -> bool {
        self.switchboard.fleet[id].kw > 0.0
    }

    fn fuel_is_scarce(&self) -> bool {
        dearness(self.switchboard.plant, self.switchboard.prices.fuel_per_litre) > SCARCE_DEARNESS
    }

    fn battery_fill(&self) -> f64 {
        let battery = &self.switchboard.plant.battery;
        (self.levels.battery_kwh - battery.min_kwh()) / battery.usable_kwh()
    }

    /// The supply that meets the net load and brings the battery to a level, keeping some of its power in hand.
    fn supply_for(&self, fill: f64) -> f64 {
        let battery = &self.switchboard.plant.battery;
        let above_kwh = (self.battery_fill() - fill.min(1.0)) * battery.usable_kwh();
        let output_kw = battery.output_kw(above_kwh, self.switchboard.hours.max(APPROACH_HOURS));
        self.net_load_kw - output_kw.clamp(-self.take_kw, STRAIN_SHARE * battery.max_discharge_kw)
    }

    /// A flexible load runs when its store is low, on spare power, and on what a running genset has left.
    fn flexible_kw(&self, load: &Unit, store: &FlexibleStore) -> f64 {
        let (switchboard, is_on) = (self.switchboard, self.runs(load.id));
        let (allowed, band) = (switchboard.allowed[load.id], if is_on { STORE_BAND } else { 0.0 });
        let is_below = |kwh: f64| self.levels.flexible_kwh[load.id] < kwh + band * store.capacity_kwh;
        let is_worth_buying_for = bought_per_kwh(switchboard.plant, switchboard.prices.fuel_per_litre)
            < flexible::ceiling_per_kwh(switchboard.plant, store);
        let battery_level = self.thresholds.electrolyzer_above_battery - if is_on { STACK_BAND } else { 0.0 };
        let (_, gensets_kw) = switchboard.range_kw(switchboard.fleet.running().gensets());
        let unused_kw = gensets_kw - self.net_load_kw - self.take_kw;
        let wanted_kw = if is_below(flexible::reserve_kwh(store)) && is_worth_buying_for {
            load.max_kw()
        } else if self.battery_fill() > battery_level && self.net_load_kw < 0.0 {
            (-self.supply_for(battery_level)).max(load.min_kw())
        } else if gensets_kw > 0.0 && is_below(LOADING_BELOW * store.capacity_kwh) && is_worth_buying_for {
            unused_kw
        } else {
            0.0
        };
        allowed.nearest_kw(wanted_kw)
    }

    /// A running stack stays at its minimum load while `stays_on`.
    fn stack_kw(&self, stack: UnitId, wanted_kw: f64, stays_on: bool) -> f64 {
        let allowed = self.switchboard.allowed[stack];
        allowed.nearest_kw(if stays_on && self.runs(stack) { wanted_kw.max(allowed.least_kw()) } else { wanted_kw })
    }

    /// Whether the tank is past a level, with hysteresis in favour of the stack that is running.
    fn tank_is_above(&self, fill: f64) -> bool {
        let band = if self.runs(UnitId::FUEL_CELL) { 0.0 } else { TANK_BAND };
        self.switchboard.plant.tank.fill(self.levels.tank_kg) > fill + band
    }

    /// Hydrogen that is plentiful carries the load before fuel does.
    fn spent_kw(&self) -> f64 {
        if !self.tank_is_above(if self.fuel_is_scarce() { 0.0 } else { self.thresholds.spend_hydrogen_above_tank }) {
            return 0.0;
        }
        let level = self.thresholds.diesel_below_battery + SPENDING_LEAD;
        let stays_on = self.net_load_kw > 0.0 && self.battery_fill() < level + self.thresholds.diesel_band + STACK_BAND;
        let gentle_kw = self.net_load_kw.min(GENTLE_SHARE * self.switchboard.plant.max_kw(Machine::FuelCell));
        let is_beside_gensets = self.runs(UnitId::FUEL_CELL) && !self.switchboard.fleet.running().gensets().is_empty();
        self.stack_kw(UnitId::FUEL_CELL, if is_beside_gensets { gentle_kw } else { self.supply_for(level) }, stays_on)
    }

    /// What the fuel cell must give because nothing else holds the battery up.
    fn last_resort_kw(&self, bought_kw: f64) -> f64 {
        let level = self.thresholds.fuel_cell_below_battery;
        let stays_on = self.net_load_kw > bought_kw && self.battery_fill() < level + STACK_BAND;
        self.stack_kw(UnitId::FUEL_CELL, self.supply_for(level) - bought_kw, stays_on)
    }

    /// Only a site whose lights depend on hydrogen makes any from fuel.
    fn made_from_fuel_kw(&self) -> f64 {
        let (plant, level) = (self.switchboard.plant, self.thresholds.make_hydrogen_below_tank);
        let band = if self.runs(UnitId::ELECTROLYZER) { 0.0 } else { TANK_BAND };
        if plant.tank.fill(self.levels.tank_kg) >= level - band || self.fuel_is_scarce() {
            return 0.0;
        }
        self.switchboard.allowed[UnitId::ELECTROLYZER].nearest_kw(GENTLE_SHARE * plant.max_kw(Machine::Electrolyzer))
    }

    fn top_of_band(&self) -> f64 {
        self.thresholds.diesel_below_battery + self.thresholds.diesel_band
    }

    /// An engine with no cost of its own to turn gains nothing by charging the battery, and only holds the level.
    fn charging_aim(&self, gensets: UnitSet) -> f64 {
        let gains = self.switchboard.plant.units_in(gensets).any(Unit::costs_at_no_load);
        if gains { self.top_of_band() + OVERSHOOT } else { self.thresholds.diesel_below_battery }
    }

    /// Once started, gensets run until the battery has climbed through the band, or the renewables carry the load.
    fn gensets(&self, short_kw: f64, load_kw: f64) -> UnitSet {
        let switchboard = self.switchboard;
        let running = switchboard.lineups.lineup_of(switchboard.fleet.running());
        let present = switchboard.lineups.fill(running, switchboard.fleet, &switchboard.allowed);
        let (least_kw, most_kw) = switchboard.range_kw(present);
        let has_room = least_kw <= self.supply_for(1.0) + load_kw - self.net_load_kw;
        let is_charging = self.net_load_kw > 0.0 && self.battery_fill() < self.top_of_band();
        let goes_on = !present.is_empty() && has_room && (is_charging || load_kw >= WELL_LOADED_SHARE * most_kw);
        if goes_on && most_kw >= short_kw {
            present
        } else if short_kw > 0.0 {
            switchboard.gensets_for(CHARGING_MARGIN * load_kw.max(short_kw))
        } else {
            switchboard.genset_options()[0]
        }
    }

    /// Spare renewable power, which the battery's level shows even where it is being curtailed unseen.
    fn electrolyzer_kw(&self, bought_kw: f64, made_kw: f64) -> f64 {
        let level = self.thresholds.electrolyzer_above_battery;
        if bought_kw > 0.0 && made_kw > 0.0 {
            return made_kw.min(bought_kw - self.supply_for(self.thresholds.diesel_below_battery)).max(0.0);
        }
        if bought_kw > 0.0 && self.net_load_kw > 0.0 {
            return 0.0;
        }
        let stays_on = self.net_load_kw < 0.0 && self.battery_fill() > level - STACK_BAND;
        let is_spare = self.runs(UnitId::ELECTROLYZER)
            || self.net_load_kw < -self.switchboard.allowed[UnitId::ELECTROLYZER].least_kw();
        self.stack_kw(UnitId::ELECTROLYZER, if is_spare { -self.supply_for(level) } else { 0.0 }, stays_on)
    }
}
