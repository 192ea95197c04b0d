//! The simulated plant: the same physics as the backtest, with machines that take time and devices that fail.

use super::machine::{Fault, SimulatedUnit};
use crate::{
    control::supervisor::RunState,
    math::share_of,
    modbus::{Device, Role},
    plant::{
        Plant, Setpoints, Unit, UnitId, UnitSet,
        physics::{self, Flows, Levels, Totals},
    },
    series::Sample,
};
use std::iter::Peekable;

/// Conditions in order of time, each lasting until the next.
pub type Weather = Box<dyn Iterator<Item = Sample> + Send>;

pub struct SimulatedDevice {
    pub device: Device,
    pub fault: Fault,
    pub unit: SimulatedUnit,
    pub limit_percent: f64,
    pub power_kw: f64,
    pub available_kw: f64,
}

pub struct World {
    pub plant: Plant,
    pub devices: Vec<SimulatedDevice>,
    pub time_s: f64,
    pub levels: Levels,
    pub flows: Flows,
    pub totals: Totals,
    pub conditions: Sample,
    /// Added to the load, for sudden steps.
    pub extra_load_kw: f64,
    pub has_ended: bool,
    weather: Peekable<Weather>,
    start_s: f64,
    running: UnitSet,
}

impl World {
    /// Each machine takes `start_s` to start.
    pub fn new(plant: Plant, devices: &[Device], weather: Weather, start_s: f64) -> Self {
        let mut weather = weather.peekable();
        let conditions = weather.next().unwrap_or_default();
        let simulated = |device: &Device| SimulatedDevice {
            device: device.clone(),
            fault: Fault::None,
            unit: SimulatedUnit::default(),
            limit_percent: 100.0,
            power_kw: 0.0,
            available_kw: 0.0,
        };
        let mut world = Self {
            devices: devices.iter().map(simulated).collect(),
            time_s: conditions.start_s as f64,
            levels: Levels::initial(&plant),
            flows: Flows::default(),
            totals: Totals::default(),
            conditions,
            extra_load_kw: 0.0,
            has_ended: false,
            weather,
            start_s,
            running: UnitSet::default(),
            plant,
        };
        world.step(1e-9);
        world
    }

    pub fn count(&self, role: Role) -> f64 {
        self.in_role(role).count() as f64
    }

    fn in_role(&self, role: Role) -> impl Iterator<Item = &SimulatedDevice> {
        self.devices.iter().filter(move |simulated| simulated.device.role == role)
    }

    /// The share of its rated power that the BMS allows.
    pub fn battery_derating(&self) -> f64 {
        if self.in_role(Role::Battery).any(|battery| battery.fault == Fault::Derated) { 0.2 } else { 1.0 }
    }

    pub fn advance(&mut self, seconds: f64) {
        let until_s = self.time_s + seconds;
        while self.time_s < until_s && !self.has_ended {
            while let Some(next) = self.weather.next_if(|next| next.start_s as f64 <= self.time_s) {
                self.conditions = next;
            }
            let last_end_s = self.conditions.start_s + self.plant.interval_s();
            let change_s = self.weather.peek().map_or(last_end_s, |next| next.start_s) as f64;
            let to_s = until_s.min(change_s);
            self.step(to_s - self.time_s);
            self.time_s = to_s;
            self.has_ended = to_s >= change_s && self.weather.peek().is_none();
        }
    }

    fn step(&mut self, seconds: f64) {
        let mut plant = self.plant.clone();
        plant.battery.max_charge_kw *= self.battery_derating();
        plant.battery.max_discharge_kw *= self.battery_derating();
        let counts = Role::ALL.map(|role| self.count(role));
        let demand_kw = (self.conditions.load_kw + self.extra_load_kw).max(0.0);
        let (mut asked, mut running, mut shed_kw) = (Setpoints::default(), UnitSet::default(), 0.0);
        let mut offered = Sample { solar_kw: 0.0, wind_kw: 0.0, ..self.conditions };

        for simulated in &mut self.devices {
            let (role, rated_kw) = (simulated.device.role, simulated.device.rated_kw);
            let count = counts[role as usize];
            match (role, simulated.device.drives) {
                (_, Some(id)) => {
                    let modules = if id.is_genset() { 1.0 } else { count };
                    let max_kw = plant.unit(id).map_or(0.0, Unit::max_kw) / modules;
                    simulated.power_kw = simulated.unit.advance(simulated.fault, self.start_s, max_kw, seconds);
                    asked.kw[id] += simulated.power_kw;
                    if simulated.unit.state == RunState::Running {
                        running = running.with(id);
                    }
                }
                (Role::Solar | Role::Wind, _) => {
                    let (weather_kw, offered_kw) = if role == Role::Solar {
                        (self.conditions.solar_kw, &mut offered.solar_kw)
                    } else {
                        (self.conditions.wind_kw, &mut offered.wind_kw)
                    };
                    simulated.available_kw = weather_kw / count;
                    simulated.power_kw = simulated
                        .available_kw
                        .min(rated_kw.map_or(f64::INFINITY, |kw| kw * simulated.limit_percent / 100.0));
                    *offered_kw += simulated.power_kw;
                }
                (Role::Grid, _) => {
                    simulated.power_kw = simulated.unit.setpoint_kw.clamp(0.0, plant.max_import_kw() / count);
                    asked.grid_kw += simulated.power_kw;
                }
                (Role::LoadShed, _) if simulated.unit.run => shed_kw += rated_kw.unwrap_or(0.0),
                _ => {}
            }
        }
        offered.load_kw = (demand_kw - shed_kw).max(0.0);
        self.flows = physics::step(&plant, &mut self.levels, &asked, &offered, seconds / 3600.0);
        let billed = Flows {
            turning: running,
            lost_load_kw: self.flows.lost_load_kw + demand_kw - offered.load_kw,
            ..self.flows
        };
        self.totals.add(&plant, &billed, offered.grid_price_per_kwh, seconds / 3600.0);
        self.totals.add_starts(&plant, running.less(std::mem::replace(&mut self.running, running)));

        let delivered_share = |id: UnitId| share_of(self.flows.delivered.kw[id], asked.kw[id]);
        let renewable_share = (1.0 - share_of(self.flows.spilled_kw, offered.renewable_kw())).max(0.0);
        for simulated in &mut self.devices {
            let role = simulated.device.role;
            simulated.power_kw = match role {
                Role::Load => offered.load_kw / counts[role as usize],
                Role::Battery => self.flows.battery_kw / counts[role as usize],
                Role::Solar | Role::Wind => simulated.power_kw * renewable_share,
                _ => simulated.power_kw * simulated.device.drives.map_or(1.0, delivered_share),
            };
        }
    }
}
