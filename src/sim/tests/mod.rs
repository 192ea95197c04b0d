//! The real drivers and the real core against the simulated plant, with only the sockets and the disk left out.

mod by_hand;
mod darkness;
mod duties;
mod faults;
mod flexible;
mod gensets;
mod guard;
mod gx;
mod hydrogen;
mod interlocks;
mod lies;
mod obedience;
mod ordinary;
mod owner;
mod people;
mod plc;
mod ration;
mod reasons;
mod sites;
mod soak;
mod starts;
mod telling;
mod weak_grid;
mod worn;

use super::{Realism, Wear, World, machine::Fault};
use crate::{
    backtest::replay::prepare,
    config::Config,
    control::{
        dispatch::{Controller, DayToPlan},
        oco::Solver,
        supervisor::{
            Alarm, AlarmKind, Checkpoint, Commands, Holds, Now, Snapshot, Stored, Supervisor, people::Message,
        },
    },
    core::{Arrival, Core, Effects, Input, Order, Sender, Setting},
    devices::{
        Device, Kept, Report,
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

/// All that outlasts the daemon.
struct Disk {
    /// As it is stored, in JSON.
    checkpoint: Option<String>,
    holds: Option<String>,
    history: Vec<Sample>,
}

impl Disk {
    fn new() -> Self {
        Self { checkpoint: None, holds: serde_json::to_string(&Holds::default()).ok(), history: Vec::new() }
    }

    fn stored(&self) -> Option<Arrival> {
        let checkpoint = self.checkpoint();
        let holds = self.holds.as_ref().map(|json| serde_json::from_str(json).unwrap());
        (checkpoint.is_some() || holds.is_some()).then(|| Arrival::Stored(Box::new(Stored { checkpoint, holds })))
    }

    fn checkpoint(&self) -> Option<Checkpoint> {
        self.checkpoint.as_ref().map(|json| serde_json::from_str(json).unwrap())
    }
}

struct Rig {
    config: Config,
    bus: Bus<World>,
    core: Core,
    disk: Disk,
    /// For the next poll.
    arrivals: Vec<Arrival>,
    /// What the core wants done in the background.
    work: Option<DayToPlan>,
    /// It drives in place of the core.
    plc: Option<plc::Plc>,
    reports: Vec<Report>,
    commands: Commands,
    alarms: Vec<Alarm>,
    recurring: Vec<Alarm>,
    /// The intervals that have been recorded.
    closed: Vec<Sample>,
    events: Vec<String>,
    told: Vec<Message>,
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
            core: Core::new(config.clone(), controller),
            disk: Disk { history: history.to_vec(), ..Disk::new() },
            arrivals: Disk::new().stored().into_iter().collect(),
            work: None,
            config,
            plc: None,
            reports: Vec::new(),
            alarms: Vec::new(),
            commands: Commands::default(),
            events: Vec::new(),
            told: Vec::new(),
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

    fn supervisor(&self) -> &Supervisor {
        self.core.supervisor()
    }

    /// As `islet override` does.
    fn order(&mut self, id: UnitId, setting: Setting, seconds: f64) {
        let machine = self.config.plant.unit(id).unwrap().name.clone();
        self.arrivals
            .push(Arrival::Order { order: Order::Override { machine, setting, seconds }, by: Sender::Gateway(0) });
    }

    fn order_kw(&mut self, machine: Machine, kw: f64, seconds: f64) {
        let Some(unit) = self.config.plant.unit(machine.first_unit()) else { return };
        let kw = if kw > 0.0 { kw.clamp(unit.min_kw(), unit.max_kw()) } else { 0.0 };
        self.order(unit.id, Setting::Kw(kw), seconds);
    }

    fn hand_back(&mut self, id: UnitId) {
        self.order(id, Setting::Auto, 1.0);
    }

    /// As `islet reset` does.
    fn reset(&mut self, device: &str) -> anyhow::Result<String> {
        self.answer_to(Order::Reset { device: device.into() }, Sender::Gateway(0))
    }

    fn answer_to(&mut self, order: Order, by: Sender) -> anyhow::Result<String> {
        let arrivals = vec![Arrival::Order { order, by }];
        let mut effects = self.core.step(Input { now: self.now(), reports: &self.reports, arrivals });
        let answer = effects.answers.remove(0);
        self.carry_out(effects);
        answer
    }

    /// Edits the site file, and saves it.
    fn reload(&mut self, edit: impl FnOnce(&mut Config)) {
        edit(&mut self.config);
        self.arrivals.push(Arrival::Config(Ok(Box::new(self.config.clone()))));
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

    fn now(&self) -> Now {
        Now { monotonic_s: self.second, wall_s: self.bus.transport.time_s + self.clock_error_s }
    }

    /// One poll, and the time until the next.
    fn poll(&mut self) {
        self.poll_at_once();
        self.bus.transport.advance(self.config.daemon.poll_seconds);
        self.second += self.config.daemon.poll_seconds;
    }

    /// Whether it was the last.
    fn poll_at_once(&mut self) -> bool {
        at_once(self.bus.read(self.second));
        self.reports = self.bus.reports().map(|(_, report)| report.clone()).collect();
        let (Config { plant, devices, .. }, arrivals) = (&self.config, std::mem::take(&mut self.arrivals));
        let mut is_the_last = false;
        if let Some(plc) = &mut self.plc {
            let oldest_s = self.second - self.config.reading_expiry_s();
            let readings = Readings { plant, devices, reports: &self.reports, oldest_s };
            self.commands = plc.poll(plant, &readings.snapshot(), self.second);
            at_once(self.bus.write(&site::instructions(plant, devices, &self.commands), self.second, || 0.0));
        } else {
            let effects = self.core.step(Input { now: self.now(), reports: &self.reports, arrivals });
            is_the_last = effects.is_the_last;
            self.carry_out(effects);
        }
        at_once(self.bus.retry(self.second));
        is_the_last
    }

    fn carry_out(&mut self, effects: Effects) {
        self.disk.holds = effects.holds.map(|holds| serde_json::to_string(&holds).unwrap()).or(self.disk.holds.take());
        at_once(self.bus.write(&effects.writes, self.second, || 0.0));
        effects.answers.into_iter().for_each(|answer| drop(answer.unwrap()));
        if let Some(save) = effects.save {
            self.closed.extend(save.interval.map(|(row, _)| row.sample()));
            self.disk.checkpoint = Some(serde_json::to_string(&save.checkpoint).unwrap());
        }
        self.work = effects.work.or(self.work.take());
        self.events.extend(effects.events.into_iter().map(|event| event.text));
        self.told.extend(effects.to_people);
        self.commands.clone_from(self.core.supervisor().commands());
        let is_recurring = |alarm: &Alarm| alarm.kind == AlarmKind::RecurringFault;
        (self.recurring, self.alarms) = self.core.alarms().iter().cloned().partition(is_recurring);
    }

    /// Shows the supervisor the same readings for some seconds, and carries out nothing.
    fn show(&mut self, seconds: usize, change: impl FnOnce(&mut Snapshot)) {
        let mut snapshot = self.readings_now().snapshot();
        change(&mut snapshot);
        for _ in 0..seconds {
            self.second += 1.0;
            snapshot.reads.fill(self.second as u64 + 1);
            let now = Now { monotonic_s: self.second, wall_s: START_S as f64 + self.second };
            self.core.supervisor_mut().poll(now, &snapshot);
        }
        (self.commands, self.alarms) = (self.supervisor().commands().clone(), self.supervisor().alarms().to_vec());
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
        polls.unwrap_or_else(|| panic!("not within {most_s} s: {:?} {:?}", self.commands, self.alarms))
    }

    /// As on SIGTERM.
    fn stop(&mut self) {
        self.arrivals.push(Arrival::Stop);
        while !self.poll_at_once() {
            self.bus.drivers.iter_mut().for_each(|(_, driver)| driver.hurry());
            self.second += 0.1;
        }
    }

    /// Nothing is left but what was last stored: the checkpoint, the holds, history, and what was learned from it.
    fn restart(&mut self) {
        let checkpoint = self.disk.checkpoint();
        for (_, own) in &mut self.bus.drivers {
            let reads = own.report.reads;
            *own = Driver::new(own.device.clone(), Kept::from(checkpoint.as_ref(), &own.device.name));
            own.report.reads = reads;
        }
        self.arrivals = vec![
            Arrival::Knowledge(self.supervisor().controller().shared_knowledge()),
            Arrival::History([&self.disk.history[..], &self.closed].concat(), Default::default()),
        ];
        self.arrivals.extend(self.disk.stored());
        let controller = Controller::new(self.config.plant.clone(), self.config.tuning.clone(), Solver::Clarabel);
        self.core = Core::new(self.config.clone(), controller);
    }
}
