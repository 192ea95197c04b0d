//! From readings to one consistent picture of the plant. The powers must add up, and a level must move with its flow.

mod audit;
mod blackout;
mod date_trust;
mod estimate;
mod evidence;
mod fuel_gauge;
mod gauge;
mod grid;
mod headroom;
mod lights;
mod measured;
mod screen;
mod sleep;
mod stores;
mod strain;
mod sum;
mod tank;
mod voltage;
mod voltage_level;

pub use blackout::{Blackout, Cause};
pub use date_trust::Date;
pub use estimate::Estimate;
pub use fuel_gauge::FuelGauges;
pub use grid::Grid;
pub use headroom::{Headroom, LEVEL_MARGIN};
pub use lights::{Blackouts, Lights, Rest};
pub use measured::Measured;
pub use stores::StoreWatch;
pub use sum::{Sum, Unmetered};
pub use tank::Leak;
pub use voltage_level::VoltageLevel;

use super::{
    Alarm, AlarmKind, Context, Layout, Metered, ModuleControl, Phase, Snapshot,
    sequence::{Capability, UnitsSeen},
};
use crate::{
    control::dispatch::{Controller, Daylight},
    plant::{Battery, PerLoad, PerUnit, Plant, Setpoints, UnitId},
};
use audit::{Audit, Trust};
use date_trust::DateTrust;
use estimate::Estimator;
use gauge::Drift;
use grid::GridWatch;
use screen::Screen;
use sleep::Sleep;
use strain::{Strain, StrainWatch};
use tank::TankWatch;

/// A pack that allows no discharge this far above the minimum level has not simply run empty.
const CUT_OFF_ABOVE_MIN_SOC: f64 = 0.1;
/// Below this level no healthy battery tapers its charge.
pub const ROOMY_SOC: f64 = 0.7;
/// A battery that takes less than this share of its limit could take more.
const ROOMY_CHARGE_SHARE: f64 = 0.8;

/// What islet has itself done to the plant.
#[derive(Clone, Copy)]
pub struct Told {
    pub shed_kw: f64,
    pub grid_kw: f64,
}

/// The readings that are believed, with those that lie corrected or left out.
pub struct Vetted {
    pub snapshot: Snapshot,
    date: Date,
    asleep: Vec<usize>,
    trust: Trust,
    flexible_in_meter_kw: f64,
}

/// The plant as it is believed to be now.
#[derive(Clone, Debug, Default)]
pub struct Picture {
    pub date: Date,
    pub measured: Measured,
    /// The devices of solar inverters that sleep for the night.
    pub asleep: Vec<usize>,
    /// With the battery's level as it is believed, which may be less than it shows.
    pub estimate: Estimate,
    pub shown_soc: f64,
    pub headroom: Headroom,
    /// With the units that their stores bar taken out.
    pub units: UnitsSeen,
    /// Why the tank keeps a stack stopped.
    pub tank_bars: PerUnit<Option<&'static str>>,
    /// What the load meter shows beyond the measured load, and is put down to flexible loads.
    pub flexible_in_meter_kw: f64,
    /// The load that is off on purpose.
    pub shed_kw: f64,
    pub strain: Strain,
    pub is_dark: bool,
    pub inverter_rests: Option<Rest>,
    /// While the site is dark: the load that a source must be ready to carry, without what is shed.
    pub load_to_relight_kw: Option<f64>,
    /// While it is dark: nothing but a load that flows could show that the inverter has restarted.
    pub needs_a_trial_load: bool,
    pub grid: Grid,
    /// It is back, but has not lasted long enough to be counted on.
    pub grid_is_on_probation: bool,
    /// What the grid is counted on for. Nothing while its meter is lost.
    pub max_import_kw: f64,
    pub grid_price_per_kwh: Option<f64>,
}

impl Picture {
    /// What the commanded units and the battery must cover. Renewables cannot relight a site.
    pub fn net_load_kw(&self) -> f64 {
        self.load_to_relight_kw.unwrap_or(self.estimate.net_load_kw() - self.units.uncontrolled_supply_kw)
    }

    /// Whether the battery would plainly take more, so that a source which gives less has no excuse.
    pub fn battery_has_room(&self, battery: &Battery) -> bool {
        let is_low = self.estimate.levels.battery_kwh < ROOMY_SOC * battery.capacity_kwh;
        let is_discharging = self.estimate.battery_kw > self.headroom.noise_kw;
        let could_take_more = -self.estimate.battery_kw < ROOMY_CHARGE_SHARE * self.headroom.take_kw;
        !self.is_dark && (is_discharging || is_low && could_take_more)
    }

    /// Whether the renewables are being held back by something that does not say by how much.
    pub fn is_curtailed_unseen(&self) -> bool {
        let is_reported = self.measured.curtailed_solar_kw + self.measured.curtailed_wind_kw > 0.0;
        let is_generating = self.estimate.solar_kw + self.estimate.wind_kw > 0.0;
        // A charger at its own rating says so too, but has nothing for a battery that discharges.
        let is_flagged = self.measured.is_curtailed && self.estimate.battery_kw <= self.headroom.noise_kw;
        is_generating && !is_reported && (is_flagged || self.headroom.is_full(self.estimate.battery_kw))
    }

    /// Whether sources that were `told` so much cannot deliver it, because the battery can take no more.
    pub fn bus_is_full(&self, told: &Setpoints) -> bool {
        let surplus_kw = told.supply_kw() - self.estimate.net_load_kw();
        self.headroom.is_full(self.estimate.battery_kw) && surplus_kw > self.headroom.likely_take_kw
    }
}

pub struct Believer {
    pub picture: Picture,
    pub date_trust: DateTrust,
    pub estimator: Estimator,
    pub lights: Lights,
    pub stores: PerLoad<StoreWatch>,
    pub tank: TankWatch,
    pub fuel_gauges: FuelGauges,
    pub voltage_level: VoltageLevel,
    grid: GridWatch,
    strain: StrainWatch,
    sleep: Sleep,
    screen: Screen,
    audit: Audit,
    /// Without a load meter, only the level can show that the battery's power has the wrong sign.
    battery_is_reversed: bool,
}

impl Believer {
    pub fn new(plant: &Plant, layout: &Layout) -> Self {
        let estimator = Estimator::new(plant);
        Self {
            picture: Picture { estimate: estimator.last, ..Picture::default() },
            date_trust: DateTrust::default(),
            estimator,
            lights: Lights::default(),
            stores: PerLoad::default(),
            grid: GridWatch::default(),
            strain: StrainWatch::default(),
            sleep: Sleep::new(layout),
            screen: Screen::new(layout),
            audit: Audit::default(),
            tank: TankWatch::default(),
            fuel_gauges: FuelGauges::default(),
            voltage_level: VoltageLevel::default(),
            battery_is_reversed: false,
        }
    }

    pub(super) fn vet(
        &mut self,
        context: &Context,
        read: &Snapshot,
        controls: &[ModuleControl],
        controller: &Controller,
    ) -> Vetted {
        let (mut snapshot, date) = (read.clone(), self.date_trust.judge(context.now));
        if self.battery_is_reversed {
            let meters = context.layout.meters.iter().zip(&mut snapshot.meters);
            for (_, reading) in meters.filter(|(meter, _)| meter.kind == Metered::Battery) {
                reading.kw = reading.kw.map(|kw| -kw);
            }
        }
        let flexible_in_meter_kw = stores::take_out_of_the_load_meter(context, &mut snapshot, controls);
        let is_stopped = |index: usize| controls[index].phase() == Phase::Stopped;
        let sum_of = |snapshot: &Snapshot| {
            Some(
                Sum::of(context.plant, context.layout, snapshot, is_stopped)?
                    .allowing_for(context.corrections.unmetered),
            )
        };
        let daylight = || date.time_s().map_or(Daylight::Unsure, |time_s| controller.daylight(time_s));
        let asleep = self.sleep.update(context, &mut snapshot, daylight, sum_of);
        sum::uncover_a_charge(context.layout, &mut snapshot, sum_of);
        let powers_agree = sum_of(&snapshot).is_some_and(|sum| sum.is_whole && sum.closes());
        self.screen.apply(context, &mut snapshot, controls, powers_agree);
        self.fuel_gauges.correct(context, &mut snapshot, controls);
        self.watch_the_stores(context, &snapshot, controls);
        let trust = self.audit.update(context, sum_of(&snapshot).as_ref(), &mut snapshot, &self.picture, controls);
        Vetted { snapshot, date, asleep, trust, flexible_in_meter_kw }
    }

    pub(super) fn update(
        &mut self,
        context: &Context,
        vetted: Vetted,
        mut units: UnitsSeen,
        told: Told,
        controller: &Controller,
        alarms: &mut Vec<Alarm>,
    ) {
        let Vetted { snapshot, date, asleep, trust, flexible_in_meter_kw } = vetted;
        let mut measured = Measured::of(&context.plant.battery, context.layout, &snapshot);
        if !context.layout.reads_the_battery_level() {
            let volts = snapshot.batteries.iter().find_map(|reading| reading.volts);
            let output_kw = measured.battery_kw.unwrap_or(self.picture.estimate.battery_kw);
            measured.battery_soc =
                self.voltage_level.update(&context.plant.battery, volts, output_kw, context.elapsed_s);
            // A level that is counted from the flow cannot be checked against it.
            self.estimator.battery_gauge.interrupt();
        }
        if measured.absent_packs != self.picture.measured.absent_packs {
            self.estimator.battery_gauge.interrupt();
        }
        units.delivered.grid_kw = measured.grid_kw.unwrap_or(0.0).max(0.0);
        units.delivered_is_known &= measured.grid_kw.is_some();
        let mut estimate = self.estimator.update(context, &measured, &units, trust, alarms);
        let capacity_kwh = context.plant.battery.capacity_kwh;
        let shown_soc = estimate.levels.battery_kwh / capacity_kwh;
        estimate.levels.battery_kwh =
            (estimate.levels.battery_kwh - context.corrections.level_error_soc * capacity_kwh).max(0.0);
        if !context.layout.has_load_meter() {
            let opposed = self.estimator.battery_gauge.drift.take_if(|drift| *drift == Drift::Opposed);
            self.battery_is_reversed ^= opposed.is_some();
        }
        let tank_bars = self.tank.update(context, &measured, &estimate, &units, alarms);
        for stack in UnitId::STACKS {
            if tank_bars[stack].is_some() {
                units.capabilities[stack] = Capability::default();
            }
        }
        for (load, store) in context.plant.flexible_loads() {
            let watch = &self.stores[load.id];
            estimate.levels.flexible_kwh[load.id] = watch.level_kwh(store);
            if watch.bar().is_some() {
                units.capabilities[load.id] = Capability::default();
            }
            alarms.extend(watch.alarm(load, store));
        }
        let strain = self.strain.update(context, &snapshot.warnings, estimate.battery_kw);
        let mut headroom = Headroom::of(context, &measured, &estimate, &strain);
        headroom.is_at_limit &= !trust.suspects_the_battery;
        self.picture = Picture {
            date,
            headroom,
            estimate,
            shown_soc,
            units,
            tank_bars,
            flexible_in_meter_kw,
            shed_kw: told.shed_kw,
            strain,
            is_dark: false,
            inverter_rests: None,
            load_to_relight_kw: None,
            needs_a_trial_load: false,
            grid: Grid::There,
            grid_is_on_probation: false,
            max_import_kw: 0.0,
            grid_price_per_kwh: measured.grid_price_per_kwh.or_else(|| context.plant.tariff_at(date.time_s()?)),
            measured,
            asleep,
        };
        self.judge_the_lights(context, &snapshot, controller);
        self.judge_the_grid(context, &snapshot, told.grid_kw);
        self.raise_alarms(context, &snapshot, alarms);
    }

    fn watch_the_stores(&mut self, context: &Context, snapshot: &Snapshot, controls: &[ModuleControl]) {
        for (load, store) in context.plant.flexible_loads() {
            if let Some(seen) = stores::seen(context, snapshot, controls, load, self.picture.is_dark) {
                self.stores[load.id].update(load, store, seen);
            }
        }
    }

    /// A battery that has let the lights go out is counted on for nothing until they are back.
    fn judge_the_lights(&mut self, context: &Context, snapshot: &Snapshot, controller: &Controller) {
        let picture = &mut self.picture;
        self.lights.update(context, picture, &snapshot.site_ac, || controller.base_load_kw());
        picture.is_dark = self.lights.blackouts.present.is_some();
        picture.inverter_rests = self.lights.rest;
        picture.needs_a_trial_load = self.lights.need_a_load_to_show();
        picture.estimate.powers_are_known &= !self.lights.are_in_doubt();
        if let Some(demand_kw) = self.lights.demand_to_relight_kw(context.plant) {
            picture.load_to_relight_kw = Some((demand_kw - picture.shed_kw).max(0.0));
            picture.headroom = Headroom { give_kw: 0.0, last_resort_kw: 0.0, is_at_limit: true, ..picture.headroom };
        }
    }

    /// A grid that has let the lights go out is counted on no more than the battery.
    fn judge_the_grid(&mut self, context: &Context, snapshot: &Snapshot, asked_kw: f64) {
        let picture = &mut self.picture;
        picture.grid = self.grid.update(context, picture, &snapshot.grid_ac, asked_kw);
        picture.grid_is_on_probation = self.grid.is_on_probation();
        if picture.measured.grid_kw.is_some() && picture.load_to_relight_kw.is_none() {
            picture.max_import_kw = picture.grid.most_kw(context.plant.max_import_kw());
        }
    }

    fn raise_alarms(&self, context: &Context, snapshot: &Snapshot, alarms: &mut Vec<Alarm>) {
        let layout = context.layout;
        alarms.extend(self.picture.date.alarm());
        alarms.extend(self.lights.alarms());
        alarms.extend(self.fuel_gauges.alarms());
        alarms.extend(self.picture.strain.alarms());
        alarms.extend(self.picture.grid.alarm());
        let mut bad_readings = Vec::from_iter(self.audit.alarm(context));
        let mut complain = |device: Option<usize>, detail: Option<&str>| {
            let Some((name, detail)) = device.map(|device| &layout.names[device]).zip(detail) else { return };
            if bad_readings.iter().all(|alarm| alarm.subject != *name) {
                bad_readings.push(AlarmKind::BadReading.about(name, detail));
            }
        };
        let reversed = "its power runs against its level; change invert_power. Control goes by the other sign";
        let battery_meter = layout.meters.iter().find(|meter| meter.kind == Metered::Battery);
        complain(battery_meter.map(|meter| meter.device), self.battery_is_reversed.then_some(reversed));
        let battery_gauge = layout.batteries.iter().find(|battery| battery.reads_level);
        complain(battery_gauge.map(|battery| battery.device), self.estimator.battery_gauge.complaint());
        let implausible = "its voltage is far from battery.nominal_volts; correct that key, or the profile's scale";
        let battery = layout.batteries.first().map(|battery| battery.device);
        complain(battery, self.voltage_level.is_implausible.then_some(implausible));
        complain(layout.tanks.first().map(|vessel| vessel.device), self.estimator.tank_gauge.complaint());
        alarms.append(&mut bad_readings);

        for (pack, reading) in layout.batteries.iter().zip(&snapshot.batteries) {
            let has_charge = reading.soc.is_some_and(|soc| soc > context.plant.battery.min_soc + CUT_OFF_ABOVE_MIN_SOC);
            if has_charge && self.picture.measured.absent_packs.contains(&pack.device) {
                let detail = "its BMS allows no discharge, so it counts as empty";
                alarms.push(AlarmKind::UnitFault.about(&layout.names[pack.device], detail));
            }
        }
    }
}
