//! From devices to the plant and back: readings become one snapshot, and commands become each device's orders.

pub use super::writer::Orders;
use super::{Device, Role, driver::Report, profile::Quantity};
use crate::{
    control::supervisor::{
        Alarm, AlarmKind, BatteryDevice, BatteryReading, Commands, Layout, Meter, MeterReading, Metered, Module,
        RunState, Snapshot, UnitReading,
    },
    plant::{Plant, gas},
};

const RUNNING_RPM: f64 = 100.0;
/// Taken for a tank that has no thermometer.
const ASSUMED_TANK_C: f64 = 15.0;
/// A power this many times the plant's size is a decoding mistake.
const IMPLAUSIBLE_POWER: f64 = 100.0;

fn takes_limit(device: &Device) -> bool {
    matches!(device.role, Role::Solar | Role::Wind) && device.rated_kw.is_some() && device.profile.takes_limit()
}

fn metered(device: &Device) -> Option<Metered> {
    match device.role {
        Role::Load => Some(Metered::Load),
        Role::Solar => Some(Metered::Solar),
        Role::Wind => Some(Metered::Wind),
        Role::Grid => Some(Metered::Grid),
        Role::Battery if device.profile.reads_power() => Some(Metered::Battery),
        _ => None,
    }
}

/// Devices with a size are packs in parallel. Without sizes, those that report both level and power are equal ones.
fn pack_size(device: &Device, devices: &[Device]) -> Option<f64> {
    if devices.iter().any(|device| device.capacity_kwh.is_some()) {
        return device.capacity_kwh;
    }
    let is_pack =
        |device: &Device| metered(device) == Some(Metered::Battery) && device.profile.reads(Quantity::SocPercent);
    (is_pack(device) && devices.iter().filter(|device| is_pack(device)).count() > 1).then_some(1.0)
}

pub fn layout(devices: &[Device]) -> Layout {
    let mut layout = Layout::default();
    let all_packs_size: f64 = devices.iter().filter_map(|device| pack_size(device, devices)).sum();
    for (index, device) in devices.iter().enumerate() {
        let profile = &device.profile;
        layout.names.push(device.name.clone());
        layout.meters.extend(metered(device).map(|kind| Meter {
            device: index,
            kind,
            rated_kw: device.rated_kw,
            takes_limit: takes_limit(device),
        }));
        layout.modules.extend(device.drives.map(|unit| Module {
            name: device.name.clone(),
            device: index,
            unit,
            takes_setpoint: profile.takes_setpoint(),
            stores_setpoint: profile.stores_setpoint(),
        }));
        match device.role {
            Role::Battery => layout.batteries.push(BatteryDevice {
                device: index,
                pack_share: pack_size(device, devices).map(|size| size / all_packs_size),
                reads_level: profile.reads(Quantity::SocPercent),
                reads_charge_limit: profile.reads(Quantity::ChargeLimitKw) || profile.reads(Quantity::ChargeLimitA),
                reads_discharge_limit: profile.reads(Quantity::DischargeLimitKw)
                    || profile.reads(Quantity::DischargeLimitA),
            }),
            Role::Tank => layout.tanks.push(index),
            Role::LoadShed => layout.stages_kw.extend(device.rated_kw),
            _ => {}
        }
    }
    layout
}

/// One device's values, none if they have expired.
#[derive(Clone, Copy)]
pub struct View<'a> {
    device: &'a Device,
    values: &'a [(Quantity, f64)],
    is_fresh: bool,
    most_kw: f64,
}

/// The site's devices at one moment.
pub struct Readings<'a> {
    pub plant: &'a Plant,
    pub devices: &'a [Device],
    pub reports: &'a [Report],
    /// Readings from before this monotonic time have expired.
    pub oldest_s: f64,
}

impl View<'_> {
    fn get(&self, quantity: Quantity) -> Option<f64> {
        self.values.iter().find(|value| value.0 == quantity).map(|value| value.1)
    }

    fn state(&self) -> Option<RunState> {
        RunState::ALL.get(self.get(Quantity::State)? as usize).copied()
    }

    fn reported_kw(&self) -> Option<f64> {
        let phases = || self.values.iter().filter(|value| value.0 == Quantity::PhasePowerKw).map(|value| value.1);
        let expected = self.device.profile.read.iter().filter(|read| read.quantity == Quantity::PhasePowerKw).count();
        let by_phase = || (expected > 0 && phases().count() == expected).then(|| phases().sum());
        let by_current = || Some(self.get(Quantity::VoltageV)? * self.get(Quantity::CurrentA)? / 1000.0);
        let kw = self.get(Quantity::PowerKw).or_else(by_phase).or_else(by_current);
        kw.map(|kw| if self.device.invert_power { -kw } else { kw })
    }

    /// A device whose state says it is stopped delivers nothing, whatever its power register holds.
    pub fn power_kw(&self) -> Option<f64> {
        self.reported_kw()
            .filter(|kw| kw.abs() <= self.most_kw)
            .or((self.state() == Some(RunState::Stopped)).then_some(0.0))
    }

    fn limit_kw(&self, in_kw: Quantity, in_amperes: Quantity) -> Option<f64> {
        let by_current =
            self.get(in_amperes).zip(self.get(Quantity::VoltageV)).map(|(amperes, volts)| amperes * volts / 1000.0);
        [self.get(in_kw), by_current].into_iter().flatten().reduce(f64::min)
    }

    fn meter(&self) -> MeterReading {
        MeterReading {
            kw: self.power_kw(),
            available_kw: self.get(Quantity::AvailableKw).map(|kw| kw.min(self.most_kw)),
            is_answering: self.is_fresh,
        }
    }

    fn battery(&self) -> BatteryReading {
        BatteryReading {
            soc: self.get(Quantity::SocPercent).map(|percent| (percent / 100.0).min(1.0)),
            charge_limit_kw: self.limit_kw(Quantity::ChargeLimitKw, Quantity::ChargeLimitA),
            discharge_limit_kw: self.limit_kw(Quantity::DischargeLimitKw, Quantity::DischargeLimitA),
        }
    }

    fn unit(&self) -> Option<UnitReading> {
        if !self.is_fresh {
            return None;
        }
        let running_if = |is_running: bool| if is_running { RunState::Running } else { RunState::Stopped };
        let by_rpm = self.get(Quantity::Rpm).map(|rpm| running_if(rpm > RUNNING_RPM));
        let has_fault = self.values.iter().any(|&(quantity, value)| quantity == Quantity::Fault && value != 0.0);
        let state = if has_fault { RunState::Fault } else { self.state().or(by_rpm).unwrap_or(RunState::Unknown) };
        // A mode that cannot be read may be manual.
        let is_auto = if self.device.profile.reads(Quantity::Auto) { self.get(Quantity::Auto)? != 0.0 } else { true };
        Some(UnitReading { state, is_auto, kw: self.power_kw(), run_hours: self.get(Quantity::RunHours) })
    }

    pub fn tank_kg(&self, capacity_kg: f64) -> Option<f64> {
        let by_pressure = || {
            let celsius = if self.device.profile.reads(Quantity::TemperatureC) {
                self.get(Quantity::TemperatureC)?
            } else {
                ASSUMED_TANK_C
            };
            Some(gas::hydrogen_kg(self.get(Quantity::PressureBar)?, celsius, self.device.volume_m3?))
        };
        self.get(Quantity::HydrogenKg)
            .or_else(by_pressure)
            .or(self.get(Quantity::LevelPercent).map(|percent| percent / 100.0 * capacity_kg))
    }
}

impl<'a> Readings<'a> {
    pub fn is_fresh(&self, index: usize) -> bool {
        self.reports[index].read_s.is_some_and(|read_s| read_s >= self.oldest_s)
    }

    pub fn view(&self, index: usize) -> View<'a> {
        View {
            device: &self.devices[index],
            values: if self.is_fresh(index) { &self.reports[index].values } else { &[] },
            is_fresh: self.is_fresh(index),
            most_kw: IMPLAUSIBLE_POWER * self.plant.largest_rating_kw(),
        }
    }

    fn in_role(&self, role: Role) -> impl Iterator<Item = View<'a>> {
        (0..self.devices.len()).filter(move |&index| self.devices[index].role == role).map(|index| self.view(index))
    }

    pub fn snapshot(&self) -> Snapshot {
        let views = || (0..self.devices.len()).map(|index| self.view(index));
        let vessel_kg = self.plant.tank.capacity_kg / self.in_role(Role::Tank).count() as f64;
        let tank_kg: Option<f64> = self.in_role(Role::Tank).map(|view| view.tank_kg(vessel_kg)).sum();
        Snapshot {
            meters: views().filter(|view| metered(view.device).is_some()).map(|view| view.meter()).collect(),
            batteries: self.in_role(Role::Battery).map(|view| view.battery()).collect(),
            modules: views().filter(|view| view.device.drives.is_some()).map(|view| view.unit()).collect(),
            tank_kg: tank_kg.filter(|&kg| kg <= 2.0 * self.plant.tank.capacity_kg),
            grid_price_per_kwh: self.in_role(Role::Grid).find_map(|view| view.get(Quantity::PricePerKwh)),
            reads: (0..self.devices.len())
                .map(|index| if self.is_fresh(index) { self.reports[index].reads } else { 0 })
                .collect(),
        }
    }

    /// The devices that are `asleep` raise none.
    pub fn alarms(&self, asleep: &[usize]) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        for (index, (device, report)) in self.devices.iter().zip(self.reports).enumerate() {
            if asleep.contains(&index) {
                continue;
            }
            let view = self.view(index);
            if !self.is_fresh(index) {
                alarms.push(
                    AlarmKind::DeviceLost.about(&device.name, report.failure.as_deref().unwrap_or("no recent reading")),
                );
                continue;
            }
            let is_explained = |quantity: Quantity| quantity == Quantity::PowerKw && view.power_kw().is_some();
            let mut faults: Vec<String> = report
                .unusable
                .iter()
                .filter(|point| !is_explained(point.0))
                .map(|(quantity, why)| format!("{}: {why}", quantity.key()))
                .collect();
            faults.extend(
                view.reported_kw()
                    .filter(|kw| kw.abs() > view.most_kw)
                    .map(|kw| format!("{kw:.0} kW is far beyond this plant; check the word order and the scale")),
            );
            if !faults.is_empty() {
                alarms.push(AlarmKind::BadReading.about(&device.name, faults.join("; ")));
            }
            // An inverter may switch off for the night between a read and a write.
            let may_be_falling_asleep = device.role == Role::Solar && report.failure.is_some();
            let write_problem = report.write_problem.as_deref().filter(|_| !may_be_falling_asleep);
            alarms.extend(write_problem.map(|why| AlarmKind::WriteFailed.about(&device.name, why)));
        }
        alarms
    }
}

/// Each device's part of the commands.
pub fn orders(plant: &Plant, devices: &[Device], commands: &Commands) -> Vec<Orders> {
    let sharing = |role: Role| {
        devices.iter().filter(|device| device.role == role && device.profile.takes_setpoint()).count().max(1) as f64
    };
    let shared = |role: Role, kw: f64, rated_kw: f64| Orders {
        power_kw: Some(kw / sharing(role)),
        rated_kw: rated_kw / sharing(role),
        ..Orders::default()
    };
    let (mut units, mut stages) = (commands.modules.iter(), 0..);
    let orders_for = |device: &Device| match device.role {
        Role::Diesel | Role::Electrolyzer | Role::FuelCell => {
            let command = units.next().copied().flatten();
            Orders {
                run: command.map(|command| command.run),
                repeat_stop: command.is_some_and(|command| command.is_overrunning),
                power_kw: command.map(|command| command.kw),
                rated_kw: command.map_or(0.0, |command| command.rated_kw),
                ..Orders::default()
            }
        }
        Role::Battery => shared(Role::Battery, commands.battery_kw, plant.battery.max_discharge_kw),
        Role::Grid => shared(Role::Grid, commands.grid_kw, plant.max_import_kw()),
        Role::Solar | Role::Wind if takes_limit(device) => Orders {
            limit_share: Some(commands.renewable_limit),
            rated_kw: device.rated_kw.unwrap_or(0.0),
            ..Orders::default()
        },
        Role::LoadShed => Orders { shed: stages.next().map(|stage| stage < commands.shed_stages), ..Orders::default() },
        Role::Solar | Role::Wind | Role::Load | Role::Tank => Orders::default(),
    };
    devices.iter().map(orders_for).collect()
}
