//! From devices to the plant and back: readings become one snapshot, and commands become each device's orders.

pub use super::writer::Orders;
use super::{Device, Role, driver::Report, profile::Quantity};
use crate::{
    control::supervisor::{Alarm, AlarmKind, Commands, Layout, Module, RunState, Snapshot, UnitReading},
    math::share_of,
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

pub fn layout(devices: &[Device]) -> Layout {
    let module = |device: &Device| {
        let takes_setpoint = device.profile.takes_setpoint();
        Some(Module {
            name: device.name.clone(),
            unit: device.drives?,
            takes_setpoint,
            stores_setpoint: device.profile.stores_setpoint(),
        })
    };
    Layout {
        modules: devices.iter().filter_map(module).collect(),
        stages_kw: devices
            .iter()
            .filter(|device| device.role == Role::LoadShed)
            .filter_map(|device| device.rated_kw)
            .collect(),
        curtailable_kw: devices.iter().filter(|device| takes_limit(device)).filter_map(|device| device.rated_kw).sum(),
        has_load_meter: devices.iter().any(|device| device.role == Role::Load),
    }
}

/// One device's values, none if they have expired.
#[derive(Clone, Copy)]
pub struct View<'a> {
    device: &'a Device,
    values: &'a [(Quantity, f64)],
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

    fn unit(&self) -> Option<UnitReading> {
        if self.values.is_empty() {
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
            most_kw: IMPLAUSIBLE_POWER * self.plant.largest_rating_kw(),
        }
    }

    fn in_role(&self, role: Role) -> impl Iterator<Item = View<'a>> {
        (0..self.devices.len()).filter(move |&index| self.devices[index].role == role).map(|index| self.view(index))
    }

    /// Devices in one role add up, and the sum is unknown if any of them is.
    pub fn snapshot(&self) -> Snapshot {
        let total_kw = |role: Role| self.in_role(role).try_fold(0.0, |sum, view| Some(sum + view.power_kw()?));
        let curtailed_kw = |role: Role| {
            self.in_role(role)
                .filter_map(|view| {
                    Some((view.get(Quantity::AvailableKw)?.min(view.most_kw) - view.power_kw()?).max(0.0))
                })
                .sum()
        };
        let limited = self.in_role(Role::Solar).chain(self.in_role(Role::Wind)).filter(|view| takes_limit(view.device));
        // A BMS and an inverter may each report part of one battery, so only those with a point count for it.
        let batteries = |any_of: &'static [Quantity]| {
            self.in_role(Role::Battery)
                .filter(move |view| any_of.iter().any(|&quantity| view.device.profile.reads(quantity)))
        };
        let socs: Option<Vec<f64>> =
            batteries(&[Quantity::SocPercent]).map(|view| view.get(Quantity::SocPercent)).collect();
        let limit_kw = |ways: &'static [Quantity]| {
            batteries(ways).map(|view| view.limit_kw(ways[0], ways[1])).reduce(|a, b| Some(a? + b?)).flatten()
        };
        let metered = self.in_role(Role::Battery).filter(|view| view.device.profile.reads_power());
        let vessel_kg = self.plant.tank.capacity_kg / self.in_role(Role::Tank).count() as f64;
        Snapshot {
            load_kw: total_kw(Role::Load).filter(|_| self.in_role(Role::Load).next().is_some()),
            solar_kw: total_kw(Role::Solar),
            wind_kw: total_kw(Role::Wind),
            curtailed_solar_kw: curtailed_kw(Role::Solar),
            curtailed_wind_kw: curtailed_kw(Role::Wind),
            busiest_renewable_share: limited
                .filter_map(|view| Some(share_of(view.power_kw()?, view.device.rated_kw?)))
                .fold(0.0, f64::max),
            battery_kw: metered.map(|view| view.power_kw()).reduce(|a, b| Some(a? + b?)).flatten(),
            battery_soc: socs.map(|socs| (share_of(socs.iter().sum(), socs.len() as f64) / 100.0).min(1.0)),
            charge_limit_kw: limit_kw(&[Quantity::ChargeLimitKw, Quantity::ChargeLimitA]),
            discharge_limit_kw: limit_kw(&[Quantity::DischargeLimitKw, Quantity::DischargeLimitA]),
            tank_kg: self
                .in_role(Role::Tank)
                .map(|view| view.tank_kg(vessel_kg))
                .sum::<Option<f64>>()
                .filter(|&kg| kg <= 2.0 * self.plant.tank.capacity_kg),
            grid_kw: total_kw(Role::Grid),
            grid_price_per_kwh: self.in_role(Role::Grid).find_map(|view| view.get(Quantity::PricePerKwh)),
            modules: (0..self.devices.len())
                .filter(|&index| self.devices[index].role.machine().is_some())
                .map(|index| self.view(index).unit())
                .collect(),
        }
    }

    pub fn alarms(&self) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        for (index, (device, report)) in self.devices.iter().zip(self.reports).enumerate() {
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
            alarms.extend(report.write_problem.as_deref().map(|why| AlarmKind::WriteFailed.about(&device.name, why)));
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
