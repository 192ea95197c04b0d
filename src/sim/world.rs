//! The simulated plant: the same physics as the backtest, with machines that take time and devices that fail.

use super::{
    gusts::Gusts,
    image::Image,
    inverter::{Inverter, taper},
    machine::{Fault, Manner, SimulatedUnit},
    registers::PendingWrite,
    sensor::Sensor,
    wear::{Cuts, Wear},
};
use crate::{
    control::supervisor::RunState,
    devices::{
        Assembly, Device, Role, builtin,
        profile::{Profile, Quantity},
    },
    math::share_of,
    plant::{
        Machine, PerLoad, Plant, Setpoints, Unit, UnitId, UnitSet,
        physics::{self, Flows, Levels, Totals},
    },
    series::Sample,
};
use std::{collections::VecDeque, iter::Peekable, sync::Arc};

/// What a genset gives when nothing says how much, as a share of its rating.
const UNSTEERED_SHARE: f64 = 0.8;
const LEAK_SHARE_PER_H: f64 = 0.02;
const ROUNDING_KW: f64 = 1e-9;
/// A realistic plant is stepped at least this finely, whatever the poll.
const LONGEST_REAL_STEP_S: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Realism {
    /// The backtest's physics.
    Ideal,
    /// With gusts from this seed, ramps, a charge that tapers, a level in whole percent and a grid that can collapse.
    Real(u64),
}

/// Conditions in order of time, each lasting until the next.
pub type Weather = Box<dyn Iterator<Item = Sample> + Send>;

pub struct SimulatedDevice {
    pub device: Arc<Device>,
    /// Its own index, or that of the device that it is a part of. The rest is kept there.
    pub whole: usize,
    /// Among the world's images. A device with a generic profile has none.
    pub image: Option<usize>,
    pub has_switch: bool,
    pub has_backstop: bool,
    reads_power: bool,
    reads_limits: bool,
    pub fault: Fault,
    pub unit: SimulatedUnit,
    pub limit_percent: f64,
    pub power_kw: f64,
    pub available_kw: f64,
    pub sensor: Sensor,
    /// Writes that it has acknowledged and not yet obeyed.
    pub pending: VecDeque<PendingWrite>,
    /// When it was last written to.
    pub told_s: f64,
}

/// The writes that devices have taken, and those of them that a profile says are stored.
#[derive(Clone, Copy, Debug, Default)]
pub struct Writes {
    pub all: u64,
    pub stored: u64,
}

pub struct World {
    pub plant: Plant,
    pub devices: Vec<SimulatedDevice>,
    pub(super) images: Vec<Image>,
    pub writes: Writes,
    pub time_s: f64,
    pub levels: Levels,
    pub flows: Flows,
    pub totals: Totals,
    pub conditions: Sample,
    /// Added to the load, for sudden steps.
    pub extra_load_kw: f64,
    pub has_ended: bool,
    pub inverter: Inverter,
    pub wear: Wear,
    /// By how much the BMS shows more than the truth, as a share of the capacity.
    pub drift: f64,
    /// The load that wants power, which is what is not shed.
    pub demand_kw: f64,
    pub(super) cuts: Cuts,
    /// Absent on an ideal plant.
    gusts: Option<Gusts>,
    weather: Peekable<Weather>,
    start_s: f64,
    running: UnitSet,
    cut_out: PerLoad<bool>,
}

impl World {
    /// Each machine takes `start_s` to start.
    pub fn new(plant: Plant, devices: &[Device], weather: Weather, start_s: f64, realism: Realism) -> Self {
        let mut weather = weather.peekable();
        let conditions = weather.next().unwrap_or_default();
        let (images, places) = images(&plant, devices);
        let simulated = |index: usize| {
            let (assembly, mut unit) = (Assembly::around(devices, index), SimulatedUnit::default());
            let rating_kw = assembly.device.drives.and_then(|id| plant.unit(id)).map_or(0.0, Unit::module_max_kw);
            if places[index].is_some() {
                unit.setpoint_kw = rating_kw * if assembly.device.role == Role::Diesel { UNSTEERED_SHARE } else { 1.0 };
            }
            SimulatedDevice {
                device: Arc::new(devices[index].clone()),
                whole: assembly.index,
                image: places[index],
                has_switch: assembly.any(Profile::has_switch),
                has_backstop: assembly.reads(Quantity::Backstop) || assembly.reads(Quantity::Autostart),
                reads_power: assembly.reads_power(),
                reads_limits: assembly.reads(Quantity::DischargeLimitKw) || assembly.reads(Quantity::DischargeLimitA),
                fault: Fault::None,
                unit,
                limit_percent: 100.0,
                power_kw: 0.0,
                available_kw: 0.0,
                sensor: Sensor::default(),
                pending: VecDeque::new(),
                told_s: 0.0,
            }
        };
        let mut world = Self {
            devices: (0..devices.len()).map(simulated).collect(),
            images,
            writes: Writes::default(),
            time_s: conditions.start_s as f64,
            levels: Levels::initial(&plant),
            flows: Flows::default(),
            totals: Totals::default(),
            conditions,
            extra_load_kw: 0.0,
            has_ended: false,
            inverter: Inverter::default(),
            wear: Wear::default(),
            drift: 0.0,
            demand_kw: 0.0,
            cuts: Cuts::new(if let Realism::Real(seed) = realism { seed } else { 0 }),
            gusts: if let Realism::Real(seed) = realism { Some(Gusts::new(seed)) } else { None },
            weather,
            start_s,
            running: UnitSet::default(),
            cut_out: PerLoad::default(),
            plant,
        };
        world.step(1e-9);
        world
    }

    /// Call it once, before the first step.
    pub fn wear_out(&mut self, wear: Wear) {
        wear.age(&mut self.plant);
        self.levels.battery_kwh *= wear.capacity_share;
        self.wear = wear;
    }

    pub fn count(&self, role: Role) -> f64 {
        self.in_role(role).count() as f64
    }

    fn in_role(&self, role: Role) -> impl Iterator<Item = &SimulatedDevice> {
        self.devices.iter().filter(move |simulated| simulated.device.role == role && simulated.device.part_of.is_none())
    }

    /// How many battery devices share its limits.
    pub(super) fn limit_reporters(&self) -> f64 {
        self.in_role(Role::Battery).filter(|battery| battery.reads_limits).count().max(1) as f64
    }

    /// What a percentage written to a device is of.
    pub(super) fn rating_kw(&self, index: usize) -> f64 {
        let device = &self.devices[index].device;
        match device.drives {
            Some(id) if device.auxiliary.is_none() => self.manner(id).max_kw,
            _ => device.rated_kw.unwrap_or(self.plant.max_import_kw() / self.count(device.role)),
        }
    }

    /// The share of its rated power that the BMS allows.
    pub fn battery_derating(&self) -> f64 {
        if self.in_role(Role::Battery).any(|battery| battery.fault == Fault::Derated) { 0.2 } else { 1.0 }
    }

    pub fn is_realistic(&self) -> bool {
        self.gusts.is_some()
    }

    /// What the BMS says it will take.
    pub fn charge_limit_kw(&self) -> f64 {
        let battery = &self.plant.battery;
        let tapered = if self.is_realistic() { taper(battery, &self.wear, self.levels.battery_kwh) } else { 1.0 };
        battery.max_charge_kw * self.battery_derating() * tapered
    }

    pub fn advance(&mut self, seconds: f64) {
        let until_s = self.time_s + seconds;
        while self.time_s < until_s && !self.has_ended {
            while let Some(next) = self.weather.next_if(|next| next.start_s as f64 <= self.time_s) {
                self.conditions = next;
            }
            let last_end_s = self.conditions.start_s + self.plant.interval_s();
            let change_s = self.weather.peek().map_or(last_end_s, |next| next.start_s) as f64;
            let longest_s = if self.is_realistic() { LONGEST_REAL_STEP_S } else { f64::INFINITY };
            let to_s = until_s.min(change_s).min(self.time_s + longest_s);
            self.obey_late_writes();
            self.let_equipment_act();
            self.age(to_s - self.time_s);
            self.step(to_s - self.time_s);
            self.levels.take_delivery(&self.plant, self.time_s as i64, to_s as i64);
            self.time_s = to_s;
            self.has_ended = to_s >= change_s && self.weather.peek().is_none();
        }
    }

    fn age(&mut self, seconds: f64) {
        const RESETS_ABOVE: f64 = 0.995;
        let is_full = self.levels.battery_kwh > RESETS_ABOVE * self.plant.battery.capacity_kwh;
        self.drift = if is_full { 0.0 } else { self.drift + self.wear.drift_per_day * seconds / 86_400.0 };
        if self.in_role(Role::Tank).any(|vessel| vessel.fault == Fault::Leaks) {
            let lost_kg = LEAK_SHARE_PER_H * self.plant.tank.capacity_kg * seconds / 3600.0;
            self.levels.tank_kg = (self.levels.tank_kg - lost_kg).max(0.0);
        }
        self.cuts.advance(self.wear.grid_cuts_per_day, seconds);
    }

    /// What a grid's device can give now.
    pub fn grid_kw_of(&self, simulated: &SimulatedDevice) -> f64 {
        let share = match simulated.fault {
            _ if self.cuts.is_cut || self.conditions.grid_share() < 0.5 => 0.0,
            Fault::Tripped => 0.0,
            Fault::IgnoresSetpoint => 0.1,
            _ => 1.0,
        };
        share * self.plant.max_import_kw() / self.count(Role::Grid)
    }

    /// What the grid, and each genset that is on the bus, would give to hold it up.
    pub fn firm_kw(&self) -> Setpoints {
        let grid_kw = self.in_role(Role::Grid).map(|grid| self.grid_kw_of(grid)).sum();
        let mut firm = Setpoints { grid_kw, ..Setpoints::default() };
        for genset in self.in_role(Role::Diesel).filter(|genset| genset.fault != Fault::IgnoresSetpoint) {
            let Some(id) = genset.device.drives else { continue };
            let Manner { most_kw, fixed_kw, .. } = self.manner(id);
            if genset.unit.state == RunState::Running && fixed_kw.unwrap_or(genset.unit.setpoint_kw) > 0.0 {
                firm.kw[id] = most_kw;
            }
        }
        firm
    }

    fn manner(&self, id: UnitId) -> Manner {
        let max_kw = self.plant.unit(id).map_or(0.0, Unit::module_max_kw);
        let full_ramp_s = match id.machine() {
            Machine::Diesel | Machine::FlexibleLoad => 10.0,
            Machine::Electrolyzer => 20.0,
            Machine::FuelCell => 30.0,
        };
        Manner {
            start_s: self.start_s + self.wear.slow_start_s,
            max_kw,
            most_kw: max_kw * if id.is_genset() { self.wear.genset_share } else { 1.0 },
            ramp_kw_per_s: if self.is_realistic() { max_kw / full_ramp_s } else { f64::INFINITY },
            fixed_kw: self.plant.unit(id).and_then(|unit| unit.fixed_kw),
        }
    }

    /// Moves each device on, and returns what the units try for and what is left of `weather` after limits and shedding.
    fn move_devices(&mut self, weather: &Sample, seconds: f64) -> (Setpoints, Sample) {
        let (mut asked, mut offered) = (Setpoints::default(), Sample { solar_kw: 0.0, wind_kw: 0.0, ..*weather });
        for index in 0..self.devices.len() {
            let Device { role, rated_kw, drives, .. } = *self.devices[index].device;
            if self.devices[index].whole != index {
                continue;
            }
            let (count, manner) = (self.count(role), drives.map(|id| self.manner(id)));
            let grid_kw = if role == Role::Grid { self.grid_kw_of(&self.devices[index]) } else { 0.0 };
            let simulated = &mut self.devices[index];
            match (role, drives.zip(manner)) {
                (Role::Auxiliary, Some((_, manner))) => {
                    let kw = rated_kw.unwrap_or(0.0);
                    let manner = Manner { most_kw: kw, fixed_kw: Some(kw), ramp_kw_per_s: f64::INFINITY, ..manner };
                    simulated.power_kw = simulated.unit.advance(simulated.fault, manner, seconds);
                }
                (_, Some((id, manner))) => {
                    simulated.power_kw = simulated.unit.advance(simulated.fault, manner, seconds);
                    asked.kw[id] += simulated.power_kw;
                }
                (Role::Solar | Role::Wind, _) => {
                    let (weather_kw, offered_kw) = if role == Role::Solar {
                        (weather.solar_kw, &mut offered.solar_kw)
                    } else {
                        (weather.wind_kw, &mut offered.wind_kw)
                    };
                    simulated.available_kw = weather_kw / count;
                    let limit_kw = rated_kw.map_or(f64::INFINITY, |kw| kw * simulated.limit_percent / 100.0);
                    simulated.power_kw = simulated.available_kw.min(limit_kw);
                    *offered_kw += simulated.power_kw;
                }
                (Role::Grid, _) => {
                    simulated.power_kw = simulated.unit.setpoint_kw.clamp(0.0, grid_kw);
                    asked.grid_kw += simulated.power_kw;
                }
                (Role::LoadShed, _) if simulated.unit.run => {
                    offered.load_kw = (offered.load_kw - rated_kw.unwrap_or(0.0)).max(0.0)
                }
                _ => {}
            }
        }
        (asked, offered)
    }

    fn hand_over_the_load(&self, asked: &mut Setpoints, load_kw: f64) {
        for genset in self.plant.units_in(asked.running().gensets()) {
            let most_kw = self.wear.genset_share * genset.curve.max_kw();
            asked.kw[genset.id] = if load_kw <= most_kw { asked.kw[genset.id].max(load_kw) } else { 0.0 };
        }
    }

    /// A load stops itself at a full store, and goes on when that has fallen a little.
    fn let_thermostats_act(&mut self, tried: &mut Setpoints) {
        const STOPS_AT_SHARE: f64 = 0.999;
        const GOES_ON_AT_SHARE: f64 = 0.98;
        for (load, store) in self.plant.flexible_loads() {
            let is_cut_out = &mut self.cut_out[load.id];
            let limit_share = if *is_cut_out { GOES_ON_AT_SHARE } else { STOPS_AT_SHARE };
            *is_cut_out = self.levels.flexible_kwh[load.id] >= limit_share * store.capacity_kwh;
            if *is_cut_out {
                tried.kw[load.id] = 0.0;
            }
        }
    }

    /// Nothing for a device that is no flexible load, or whose store has no gauge.
    pub(super) fn store_percent(&self, simulated: &SimulatedDevice) -> Option<f64> {
        let load = self.plant.unit(simulated.device.drives?).filter(|_| self.wear.shows_stores)?;
        let capacity_kwh = load.fills?.capacity_kwh;
        Some(100.0 * self.levels.flexible_kwh[load.id] / capacity_kwh)
    }

    /// Past the inverter's limits the sinks trip and the sources take up what they can. If that is not enough,
    /// all load is lost.
    fn carry_or_collapse(&mut self, plant: &Plant, asked: &mut Setpoints, offered: &mut Sample, seconds: f64) {
        let firm = self.firm_kw();
        let source_can_carry = firm.supply_kw() > 0.0 && firm.supply_kw() >= offered.load_kw;
        self.inverter.wait_in_the_dark(&plant.battery, self.levels.battery_kwh, source_can_carry, seconds);
        if self.inverter.is_dark() {
            offered.load_kw = 0.0;
            drop_the_sinks(asked);
            return;
        }
        let short_kw = offered.net_load_kw() - asked.supply_kw();
        if !self.inverter.gives_way(&plant.battery, self.levels.battery_kwh, short_kw, seconds) {
            return;
        }
        drop_the_sinks(asked);
        let sinks = self.devices.iter_mut().filter(|simulated| simulated.device.drives.is_some_and(UnitId::is_sink));
        sinks.for_each(|simulated| simulated.unit.trip());
        take_up(asked, &firm, offered.net_load_kw());
        let short_kw = offered.net_load_kw() - asked.supply_kw() - ROUNDING_KW;
        if self.inverter.gives_way(&plant.battery, self.levels.battery_kwh, short_kw, 1e-9) {
            self.inverter.collapse();
            offered.load_kw = 0.0;
        }
    }

    fn step(&mut self, seconds: f64) {
        let mut plant = self.plant.clone();
        plant.battery.max_charge_kw = self.charge_limit_kw();
        plant.battery.max_discharge_kw *= self.battery_derating();
        // The grid's devices give what they can, so the physics need not know of cuts.
        let mean = Sample { grid_available: None, ..self.conditions };
        let mut weather = plant.priced(self.gusts.as_mut().map_or(mean, |gusts| gusts.around(&mean, seconds)));
        weather.load_kw = (weather.load_kw + self.extra_load_kw).max(0.0);
        let (mut tried, mut offered) = self.move_devices(&weather, seconds);
        let unmetered_kw = self.wear.idle_kw + self.around_the_stacks_kw();
        // The auxiliaries are among that, so they are taken out of the curve.
        for stack in &mut plant.units {
            stack.curve = stack.curve.with_more_power(-stack.bank.auxiliary_kw);
        }
        self.let_thermostats_act(&mut tried);
        let mut asked = tried;
        (self.demand_kw, weather.load_kw) = (offered.load_kw, weather.load_kw + unmetered_kw);
        offered.load_kw += unmetered_kw;
        if self.wear.never_helps {
            self.hand_over_the_load(&mut asked, offered.load_kw);
        }
        if self.is_realistic() {
            Inverter::stretch(&mut plant.battery, &self.wear);
            self.carry_or_collapse(&plant, &mut asked, &mut offered, seconds);
            back_off(
                &mut asked,
                offered.load_kw + plant.battery.can_take_kw(self.levels.battery_kwh, seconds / 3600.0),
            );
        }
        self.flows = physics::step(&plant, &mut self.levels, &asked, &offered, seconds / 3600.0);
        let is_turning = |own: &&SimulatedDevice| own.unit.state == RunState::Running && own.device.auxiliary.is_none();
        let turning = self.devices.iter().filter(is_turning);
        let turning: UnitSet = turning.filter_map(|simulated| simulated.device.drives).collect();
        let lost_load_kw = self.flows.lost_load_kw + weather.load_kw - offered.load_kw;
        self.totals.add(
            &plant,
            &Flows { turning, lost_load_kw, ..self.flows },
            offered.grid_price_per_kwh,
            seconds / 3600.0,
        );
        self.totals.add_starts(&plant, turning.less(std::mem::replace(&mut self.running, turning)));
        self.set_meters(&tried, &Sample { load_kw: offered.load_kw - unmetered_kw, ..offered });
        self.set_the_banks_meters();
    }

    /// What an electrolyzer's module draws while it is not at work.
    fn standby_kw(&self, simulated: &SimulatedDevice) -> f64 {
        let is_resting = simulated.device.role == Role::Electrolyzer && simulated.unit.state != RunState::Running;
        let bank = self.plant.electrolyzer().filter(|_| is_resting && simulated.device.part_of.is_none());
        bank.map_or(0.0, |unit| unit.bank.standby_kw / unit.bank.modules as f64)
    }

    /// The auxiliaries' power and the standby power.
    fn around_the_stacks_kw(&self) -> f64 {
        let standby_kw: f64 = self.devices.iter().map(|simulated| self.standby_kw(simulated)).sum();
        standby_kw + self.in_role(Role::Auxiliary).map(|simulated| simulated.power_kw).sum::<f64>()
    }

    fn set_the_banks_meters(&mut self) {
        for index in 0..self.devices.len() {
            self.devices[index].power_kw += self.standby_kw(&self.devices[index]);
        }
        for index in 0..self.devices.len() {
            let Some(stack) = self.devices[index].device.measures else { continue };
            let behind = self.devices.iter().filter(|simulated| simulated.device.drives == Some(stack));
            self.devices[index].power_kw = behind.map(|simulated| simulated.power_kw).sum();
        }
    }

    fn set_meters(&mut self, tried: &Setpoints, offered: &Sample) {
        let delivered_share = |id: UnitId| share_of(self.flows.delivered.kw[id], tried.kw[id]);
        let renewable_share = (1.0 - share_of(self.flows.spilled_kw, offered.renewable_kw())).max(0.0);
        let grids = self.count(Role::Grid);
        let in_the_meter = self.plant.flexible_loads().filter(|(_, store)| store.in_load_meter);
        let in_the_meter_kw: f64 = in_the_meter.map(|(load, _)| self.flows.delivered.kw[load.id]).sum();
        let (loads, batteries) = (
            self.count(Role::Load),
            self.in_role(Role::Battery).filter(|battery| battery.reads_power).count().max(1) as f64,
        );
        for simulated in &mut self.devices {
            simulated.power_kw = match simulated.device.role {
                Role::Load => (offered.load_kw.max(0.0) + in_the_meter_kw) / loads,
                Role::Grid => self.flows.delivered.grid_kw / grids,
                Role::Diesel => simulated.device.drives.map_or(0.0, |id| self.flows.delivered.kw[id]),
                Role::Battery => self.flows.battery_kw / batteries,
                Role::Solar | Role::Wind => simulated.power_kw * renewable_share,
                Role::Auxiliary => simulated.power_kw,
                _ => simulated.power_kw * simulated.device.drives.map_or(1.0, delivered_share),
            };
        }
    }
}

/// An image for each unit that is more than one generic map, and each device's place among them.
fn images(plant: &Plant, devices: &[Device]) -> (Vec<Image>, Vec<Option<usize>>) {
    let (mut images, mut places) = (Vec::new(), vec![None; devices.len()]);
    for (first, device) in devices.iter().enumerate() {
        let sharing: Vec<usize> =
            (0..devices.len()).filter(|&other| devices[other].is_on_the_unit_of(device)).collect();
        let is_plain = builtin::is_generic(&device.profile) && !device.invert_power && device.part_of.is_none();
        if sharing[0] == first && !(sharing.len() == 1 && is_plain) {
            sharing.iter().for_each(|&index| places[index] = Some(images.len()));
            images.push(Image::new(devices, sharing, 2.0 * plant.largest_rating_kw()));
        }
    }
    (images, places)
}

fn drop_the_sinks(asked: &mut Setpoints) {
    UnitId::all().filter(|id| id.is_sink()).for_each(|id| asked.kw[id] = 0.0);
}

/// Raises the sources toward what they can give, until the battery carries nothing.
fn take_up(asked: &mut Setpoints, firm: &Setpoints, net_load_kw: f64) {
    asked.grid_kw += (net_load_kw - asked.supply_kw()).min(firm.grid_kw - asked.grid_kw).max(0.0);
    for id in firm.running().iter() {
        asked.kw[id] += (net_load_kw - asked.supply_kw()).min(firm.kw[id] - asked.kw[id]).max(0.0);
    }
}

/// Once the renewables are wholly curtailed, the sources give no more than the bus can take.
fn back_off(asked: &mut Setpoints, room_kw: f64) {
    asked.grid_kw = (asked.grid_kw - (asked.supply_kw() - room_kw).max(0.0)).max(0.0);
    for id in UnitId::all().filter(|&id| id.is_source()) {
        asked.kw[id] = (asked.kw[id] - (asked.supply_kw() - room_kw).max(0.0)).max(0.0);
    }
}
