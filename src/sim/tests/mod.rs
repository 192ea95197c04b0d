//! The real drivers, snapshot and supervisor against the simulated plant, with only the sockets left out.

mod darkness;
mod duties;
mod faults;
mod flexible;
mod gensets;
mod guard;
mod lies;
mod obedience;
mod people;
mod plc;
mod ration;
mod sites;
mod soak;
mod weak_grid;
mod worn;

use super::{Realism, Wear, World, machine::Fault};
use crate::{
    backtest::replay::prepare,
    config::Config,
    control::{
        dispatch::Controller,
        oco::Solver,
        supervisor::{Alarm, AlarmKind, Closed, Now, Override, Recurrence, Supervisor},
    },
    devices::{
        Device, Report,
        modbus::{Failure, Target, Transport, bus::Bus, driver::Driver, mock::driver},
        profile::Table,
        site::{self, Readings},
    },
    plant::{Machine, UnitId},
    series::Sample,
    testing::{self, SITE, START_S},
};
use std::task::{Context, Poll, Waker};

const LOAD: usize = 0;
const SOLAR: usize = 1;
const WIND: usize = 2;
const BATTERY: usize = 3;
const TANK: usize = 4;
const DIESEL: usize = 5;
const FUEL_CELL: usize = 6;
const ELECTROLYZERS: [usize; 2] = [7, 8];
/// On a site that has one.
const GRID: usize = 12;
const START_DELAY_S: f64 = 20.0;

/// Unit numbers are indices into the world's devices.
impl Transport for World {
    async fn read(&mut self, target: Target, table: Table, address: u16, count: u16) -> Result<Vec<u16>, Failure> {
        Ok(World::read(self, target.unit.into(), table, address, count).ok_or(Failure::Lost("silent".into()))??)
    }

    async fn write(&mut self, target: Target, table: Table, address: u16, words: &[u16]) -> Result<(), Failure> {
        Ok(World::write(self, target.unit.into(), table, address, words).ok_or(Failure::Lost("silent".into()))??)
    }
}

fn at_once<T>(work: impl Future<Output = T>) -> T {
    match std::pin::pin!(work).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("the simulated world never waits"),
    }
}

fn steady_weather(load_kw: f64, wind_kw: f64) -> Vec<Sample> {
    (0..96 * 5).map(|row| testing::sample(START_S + 900 * row, load_kw, wind_kw)).collect()
}

struct Rig {
    config: Config,
    bus: Bus<World>,
    supervisor: Supervisor,
    /// It drives in place of the supervisor.
    plc: Option<plc::Plc>,
    reports: Vec<Report>,
    alarms: Vec<Alarm>,
    recurrence: Recurrence,
    recurring: Vec<Alarm>,
    closed: Vec<Closed>,
    second: f64,
    clock_error_s: f64,
}

impl Rig {
    /// `extra` continues the site's `[diesel]` section.
    fn site_text(extra: &str) -> String {
        let roles = [
            "load",
            "solar",
            "wind",
            "battery",
            "tank",
            "diesel",
            "fuel_cell",
            "electrolyzer",
            "electrolyzer",
            "load_shed",
            "load_shed",
            "load_shed",
        ];
        let entry = |(unit, role): (usize, &&str)| {
            let rating = [("solar", 90), ("wind", 100), ("load_shed", 20)]
                .iter()
                .find(|rated| rated.0 == *role)
                .map_or(String::new(), |rated| format!("rated_kw = {}", rated.1));
            format!("[[device]]\nname = '{role} {unit}'\nrole = '{role}'\ntcp = 'localhost'\nunit = {unit}\n{rating}\n")
        };
        let grid = extra.contains("[grid]").then_some(&"grid");
        format!("{SITE}{extra}\n{}", roles.iter().chain(grid).enumerate().map(entry).collect::<String>())
    }

    fn of_site(text: &str, history: &[Sample], weather: Vec<Sample>, realism: Realism) -> Self {
        let config = testing::config(text).unwrap();
        let mut controller = Controller::new(config.plant.clone(), config.tuning.clone(), Solver::Clarabel);
        prepare(&mut controller, history);
        let world =
            World::new(config.plant.clone(), &config.devices, Box::new(weather.into_iter()), START_DELAY_S, realism);
        let by_index = |(unit, device): (u8, &Device)| driver(Device { unit, ..device.clone() });
        Self {
            bus: Bus { transport: world, drivers: (0..).zip(&config.devices).map(by_index).enumerate().collect() },
            supervisor: Supervisor::new(controller, site::layout(&config.devices), config.supervisor.clone()),
            config,
            plc: None,
            reports: Vec::new(),
            alarms: Vec::new(),
            recurrence: Recurrence::default(),
            recurring: Vec::new(),
            closed: Vec::new(),
            second: 0.0,
            clock_error_s: 0.0,
        }
    }

    fn steady(extra: &str, load_kw: f64, wind_kw: f64) -> Self {
        Self::of_site(&Self::site_text(extra), &[], steady_weather(load_kw, wind_kw), Realism::Ideal)
    }

    fn world(&mut self) -> &mut World {
        &mut self.bus.transport
    }

    fn fault(&mut self, device: usize, fault: Fault) {
        self.world().devices[device].fault = fault;
    }

    fn hold(&mut self, machine: Machine, kw: f64, seconds_left: f64) {
        self.supervisor.set_override(machine.first_unit(), Some(Override { kw, seconds_left }));
    }

    fn kw(&self, device: usize) -> f64 {
        self.bus.transport.devices[device].power_kw
    }

    fn is_told_to_run(&self, device: usize) -> bool {
        self.bus.transport.devices[device].unit.run
    }

    fn has_alarm(&self, kind: AlarmKind) -> bool {
        self.alarms.iter().any(|alarm| alarm.kind == kind)
    }

    /// The alarms about equipment, as "kind subject: detail".
    fn complaints(&self) -> Vec<String> {
        let alarms = self.alarms.iter().filter(|alarm| alarm.kind != AlarmKind::Fallback);
        alarms.map(|alarm| format!("{} {}: {}", alarm.kind.key(), alarm.subject, alarm.detail)).collect()
    }

    fn complains(&self, start: &str, remedy: &str) -> bool {
        self.complaints().iter().any(|complaint| complaint.starts_with(start) && complaint.contains(remedy))
    }

    /// As of the last poll.
    fn readings_now(&self) -> Readings<'_> {
        Readings { plant: &self.config.plant, devices: &self.config.devices, reports: &self.reports, oldest_s: 0.0 }
    }

    /// One poll, and the time until the next.
    fn poll(&mut self) {
        at_once(self.bus.read(self.second));
        self.reports = self.bus.reports().map(|(_, report)| report.clone()).collect();
        let Config { plant, devices, .. } = &self.config;
        let readings =
            Readings { plant, devices, reports: &self.reports, oldest_s: self.second - self.config.reading_expiry_s() };
        let now = Now { monotonic_s: self.second, wall_s: self.bus.transport.time_s + self.clock_error_s };
        if let Some(plc) = &mut self.plc {
            self.supervisor.commands = plc.poll(plant, &readings.snapshot(), self.second);
        } else {
            self.closed.extend(self.supervisor.poll(now, &readings.snapshot()).closed);
            self.alarms = [readings.alarms(&self.supervisor.picture().asleep), self.supervisor.alarms.clone()].concat();
            self.recurring = self.recurrence.update(self.alarms.iter().chain(&self.supervisor.hiccups()), self.second);
        }
        if !self.supervisor.settings.shadow {
            at_once(self.bus.write(&site::orders(plant, devices, &self.supervisor.commands), self.second));
        }
        at_once(self.bus.retry(self.second));
        self.bus.transport.advance(self.config.daemon.poll_seconds);
        self.second += self.config.daemon.poll_seconds;
    }

    fn run(&mut self, seconds: usize) {
        (0..seconds).for_each(|_| self.poll());
    }

    /// The number of polls until something holds.
    #[track_caller]
    fn until(&mut self, most_s: usize, holds: impl Fn(&Self) -> bool) -> usize {
        let polls = (1..=most_s).find(|_| {
            self.poll();
            holds(self)
        });
        polls.unwrap_or_else(|| panic!("not within {most_s} s: {:?} {:?}", self.supervisor.commands, self.alarms))
    }

    /// As after a kill: only the checkpoint is left.
    fn restart(&mut self) {
        let saved = serde_json::to_string(&self.supervisor.checkpoint()).unwrap();
        let mut controller = self.supervisor.controller.clone();
        controller.retune(self.supervisor.rated().clone(), controller.tuning().clone());
        for (_, own) in &mut self.bus.drivers {
            let reads = own.report.reads;
            *own = Driver::new(own.device.clone(), own.report.kept.clone());
            own.report.reads = reads;
        }
        self.supervisor =
            Supervisor::new(controller, site::layout(&self.config.devices), self.config.supervisor.clone());
        self.supervisor.resume(serde_json::from_str(&saved).unwrap(), self.bus.transport.time_s + self.clock_error_s);
    }
}
