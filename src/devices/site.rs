//! From devices to the plant and back: readings become one snapshot, and commands become each device's instructions.

use super::{
    Assembly, Device, Instructions, Report, Role, bank_meter,
    profile::{Profile, Quantity, Source},
    view::{Member, View},
};
use crate::{
    control::supervisor::{
        Alarm, AlarmKind, BatteryDevice, Commands, Fuel, Interlock, Layout, Meter, Metered, Module, Snapshot, Vessel,
        VesselReading, Warnings,
    },
    plant::Plant,
};

/// A power this many times the plant's size is a decoding mistake.
const IMPLAUSIBLE_POWER: f64 = 100.0;

fn metered(assembly: Assembly) -> Option<Metered> {
    match assembly.device.role {
        Role::Load => Some(Metered::Load),
        Role::Solar => Some(Metered::Solar),
        Role::Wind => Some(Metered::Wind),
        Role::Grid => Some(Metered::Grid),
        Role::Battery if assembly.reads_power() => Some(Metered::Battery),
        _ => None,
    }
}

/// Devices with a size are packs in parallel. Without sizes, those that report both level and power are equal ones.
fn pack_size(assembly: Assembly, devices: &[Device]) -> Option<f64> {
    if devices.iter().any(|device| device.capacity_kwh.is_some()) {
        return assembly.device.capacity_kwh;
    }
    let is_pack =
        |assembly: &Assembly| metered(*assembly) == Some(Metered::Battery) && assembly.reads(Quantity::SocPercent);
    (is_pack(&assembly) && Assembly::all(devices).filter(is_pack).count() > 1).then_some(1.0)
}

pub fn layout(devices: &[Device]) -> Layout {
    let mut layout = Layout { names: devices.iter().map(|device| device.name.clone()).collect(), ..Layout::default() };
    let all_packs_size: f64 = Assembly::all(devices).filter_map(|assembly| pack_size(assembly, devices)).sum();
    for assembly in Assembly::all(devices) {
        let Assembly { index, device, .. } = assembly;
        layout.meters.extend(metered(assembly).map(|kind| Meter {
            device: index,
            kind,
            rated_kw: device.rated_kw,
            takes_limit: assembly.takes_limit(),
            may_hide_a_charge: kind == Metered::Battery && assembly.any(|profile| profile.may_hide_a_charge),
            takes_setpoint: assembly.takes_setpoint(),
        }));
        layout.modules.extend(device.drives.map(|unit| Module {
            name: device.name.clone(),
            device: index,
            unit,
            takes_setpoint: assembly.takes_setpoint(),
            setpoint_is_ceiling: assembly.any(|profile| profile.writes(&[Source::CeilingKw])),
            stores_setpoint: assembly.any(Profile::stores_setpoint),
            needs_a_heartbeat: assembly.any(|profile| profile.writes(&[Source::Heartbeat])),
            auxiliary: device.auxiliary,
        }));
        layout.interlocks.extend(device.interlock.as_ref().map(|keys| Interlock {
            name: device.name.clone(),
            latches: keys.latches,
            bars: keys.bars.clone(),
        }));
        let reads = |quantity: Quantity| assembly.reads(quantity);
        match device.role {
            Role::Battery => layout.batteries.push(BatteryDevice {
                device: index,
                pack_share: pack_size(assembly, devices).map(|size| size / all_packs_size),
                reads_level: reads(Quantity::SocPercent),
                reads_charge_limit: reads(Quantity::ChargeLimitKw) || reads(Quantity::ChargeLimitA),
                reads_discharge_limit: reads(Quantity::DischargeLimitKw) || reads(Quantity::DischargeLimitA),
            }),
            Role::Tank => layout.tanks.push(Vessel {
                device: index,
                limits: device.vessel_limits,
                lacks_a_thermometer: !reads(Quantity::HydrogenKg) && !reads(Quantity::TemperatureC),
            }),
            Role::LoadShed => layout.stages_kw.extend(device.rated_kw),
            _ => {}
        }
    }
    layout
}

/// The site's devices at one moment.
pub struct Readings<'a> {
    pub plant: &'a Plant,
    pub devices: &'a [Device],
    pub reports: &'a [Report],
    /// Readings from before this monotonic time have expired.
    pub oldest_s: f64,
}

impl<'a> Readings<'a> {
    pub fn is_fresh(&self, index: usize) -> bool {
        self.reports[index].read_s.is_some_and(|read_s| read_s >= self.oldest_s)
    }

    fn member(&self, index: usize) -> Member<'a> {
        let is_fresh = self.is_fresh(index);
        Member {
            device: &self.devices[index],
            values: if is_fresh { &self.reports[index].values } else { &[] },
            is_fresh,
            start_signal: self.reports[index].start_signal,
            sent: self.reports[index].sent,
        }
    }

    fn most_kw(&self) -> f64 {
        IMPLAUSIBLE_POWER * self.plant.largest_rating_kw()
    }

    fn view(&self, assembly: Assembly) -> View<'a> {
        View { members: assembly.members().map(|index| self.member(index)).collect(), most_kw: self.most_kw() }
    }

    pub fn snapshot(&self) -> Snapshot {
        let mut snapshot = Snapshot { reads: vec![0; self.devices.len()], ..Snapshot::default() };
        let vessel_kg = self.plant.tank.capacity_kg / Assembly::in_role(self.devices, Role::Tank).count() as f64;
        let mut tank_kg = Some(0.0);
        for assembly in Assembly::all(self.devices) {
            let view = self.view(assembly);
            snapshot.meters.extend(metered(assembly).map(|_| view.meter()));
            snapshot.modules.extend(assembly.device.drives.map(|_| view.unit()));
            match assembly.device.role {
                Role::Load => view.add_ac(&mut snapshot.site_ac),
                Role::Battery => {
                    snapshot.batteries.push(view.battery());
                    view.add_ac(&mut snapshot.site_ac);
                    add_warnings(&view, &mut snapshot.warnings);
                }
                Role::Tank => {
                    tank_kg = tank_kg.zip(view.tank_kg(vessel_kg)).map(|(sum_kg, kg)| sum_kg + kg);
                    let (bar, celsius) = (view.get(Quantity::PressureBar), view.get(Quantity::TemperatureC));
                    snapshot.vessels.push(VesselReading { bar, celsius });
                }
                Role::Interlock => snapshot.tripped.push(view.has_tripped()),
                Role::Grid => {
                    view.add_ac(&mut snapshot.grid_ac);
                    snapshot.grid_price_per_kwh = snapshot.grid_price_per_kwh.or(view.get(Quantity::PricePerKwh))
                }
                _ => {}
            }
            let fresh = assembly.members().filter(|&index| self.is_fresh(index));
            snapshot.reads[assembly.index] = fresh.map(|index| self.reports[index].reads).max().unwrap_or(0);
        }
        for meter in Assembly::in_role(self.devices, Role::BankMeter) {
            if let Some(bank_kw) = self.view(meter).power_kw() {
                let modules = Assembly::all(self.devices).map(|own| own.device).filter(|own| own.drives.is_some());
                let of_the_bank =
                    modules.zip(&mut snapshot.modules).filter(|(own, _)| own.drives == meter.device.measures);
                bank_meter::share_out(bank_kw, of_the_bank.map(|(own, reading)| (own.auxiliary, reading)).collect());
            }
        }
        snapshot.fuel_litres = self.fuel().map(|fuel| fuel.litres);
        snapshot.warnings.phase_loads_kw = self.phase_loads_kw().unwrap_or_default();
        Snapshot { tank_kg: tank_kg.filter(|&kg| kg <= 2.0 * self.plant.tank.capacity_kg), ..snapshot }
    }

    fn phase_loads_kw(&self) -> Option<Vec<f64>> {
        let mut meters = Assembly::in_role(self.devices, Role::Load).map(|meter| self.view(meter).phase_powers_kw());
        let first = meters.next()??;
        meters.try_fold(first, |sums, phases| {
            let phases = phases.filter(|phases| phases.len() == sums.len())?;
            Some(sums.iter().zip(phases).map(|(sum_kw, kw)| sum_kw + kw).collect())
        })
    }

    /// Each fuel tank that has a size, by the name of its genset's device, with its level if that is read.
    pub fn fuel_tanks(&self) -> impl Iterator<Item = (&'a str, Option<Fuel>)> {
        let gauges = (0..self.devices.len()).filter(|&index| self.devices[index].fuel_tank_litres.is_some());
        gauges.map(|index| (Assembly::around(self.devices, index).device.name.as_str(), self.member(index).fuel()))
    }

    /// The name of a genset whose gauge answers, but with no level.
    pub fn unread_gauge(&self) -> Option<&'a str> {
        let has_no_level = |&index: &usize| {
            self.devices[index].fuel_tank_litres.is_some()
                && self.is_fresh(index)
                && self.member(index).fuel().is_none()
        };
        (0..self.devices.len())
            .find(has_no_level)
            .map(|index| Assembly::around(self.devices, index).device.name.as_str())
    }

    /// All of those tanks together, if each of them is read.
    pub fn fuel(&self) -> Option<Fuel> {
        let mut all = Fuel { litres: 0.0, capacity_litres: 0.0 };
        for (_, fuel) in self.fuel_tanks() {
            all.litres += fuel?.litres;
            all.capacity_litres += fuel?.capacity_litres;
        }
        (all.capacity_litres > 0.0).then_some(all)
    }

    /// The maker's code for the fault of the device of this name, with its meaning.
    pub fn fault_code(&self, name: &str) -> Option<String> {
        let assembly = Assembly::all(self.devices).find(|assembly| assembly.device.name == name)?;
        assembly.members().find_map(|index| self.member(index).code_in_words(Quantity::FaultCode))
    }

    /// The devices that are `excused` raise none.
    pub fn alarms(&self, excused: &[usize]) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        for (index, (device, report)) in self.devices.iter().zip(self.reports).enumerate() {
            let assembly = Assembly::around(self.devices, index);
            if excused.contains(&assembly.index) {
                continue;
            }
            if !self.is_fresh(index) {
                alarms.push(
                    AlarmKind::DeviceLost.about(&device.name, report.failure.as_deref().unwrap_or("no recent reading")),
                );
                continue;
            }
            let is_explained =
                |quantity: Quantity| quantity == Quantity::PowerKw && self.view(assembly).power_kw().is_some();
            let mut faults: Vec<String> = report
                .unusable
                .iter()
                .filter(|point| !is_explained(point.0))
                .map(|(quantity, why)| format!("{}: {why}", quantity.key()))
                .collect();
            faults.extend(
                self.member(index)
                    .reported_kw()
                    .filter(|kw| kw.abs() > self.most_kw())
                    .map(|kw| format!("{kw:.0} kW is far beyond this plant; check the word order and the scale")),
            );
            if !faults.is_empty() {
                alarms.push(AlarmKind::BadReading.about(&device.name, faults.join("; ")));
            }
            alarms.extend(self.member(index).warning().map(|what| AlarmKind::UnitWarning.about(&device.name, what)));
            // An inverter may switch off for the night between a read and a write.
            let may_be_falling_asleep = device.role == Role::Solar && report.failure.is_some();
            let write_problem = report.write_problem.as_deref().filter(|_| !may_be_falling_asleep);
            alarms.extend(write_problem.map(|why| AlarmKind::WriteFailed.about(&device.name, why)));
        }
        alarms
    }
}

fn add_warnings(battery: &View, warnings: &mut Warnings) {
    let cells = [warnings.lowest_cell_volts, battery.get(Quantity::LowestCellV)];
    warnings.lowest_cell_volts = cells.into_iter().flatten().reduce(f64::min);
    warnings.low_battery |= battery.is_flagged(Quantity::LowBatteryWarning);
    warnings.overload |= battery.is_flagged(Quantity::OverloadWarning);
}

/// Each device's part of the commands.
pub fn instructions(plant: &Plant, devices: &[Device], commands: &Commands) -> Vec<Option<Instructions>> {
    let sharing = |role: Role| {
        Assembly::in_role(devices, role).filter(|assembly| assembly.takes_setpoint()).count().max(1) as f64
    };
    let shared = |role: Role, kw: f64, rated_kw: f64| Instructions {
        power_kw: Some(kw / sharing(role)),
        rated_kw: rated_kw / sharing(role),
        ..Instructions::default()
    };
    let (mut units, mut stages) = (commands.modules.iter(), 0..);
    let mut instructions_for = |assembly: Assembly| match assembly.device.role {
        Role::Diesel | Role::Electrolyzer | Role::FuelCell | Role::FlexibleLoad | Role::Auxiliary => {
            let command = units.next().copied().flatten();
            Instructions {
                contact: command.map(|command| command.contact),
                repeat_stop: command.is_some_and(|command| command.is_overrunning),
                is_on_load: command.is_some_and(|command| command.is_on_load),
                power_kw: command.map(|command| command.kw),
                rated_kw: command.map_or(0.0, |command| command.rated_kw),
                ..Instructions::default()
            }
        }
        Role::Battery => shared(Role::Battery, commands.battery_kw, plant.battery.max_discharge_kw),
        Role::Grid => shared(Role::Grid, commands.grid_kw, plant.max_import_kw()),
        Role::Solar | Role::Wind if assembly.takes_limit() => Instructions {
            limit_share: Some(commands.renewable_limit),
            rated_kw: assembly.device.rated_kw.unwrap_or(0.0),
            ..Instructions::default()
        },
        Role::LoadShed => {
            Instructions { shed: stages.next().map(|stage| stage < commands.shed_stages), ..Instructions::default() }
        }
        Role::Solar | Role::Wind | Role::Load | Role::Tank | Role::Interlock | Role::BankMeter => {
            Instructions::default()
        }
    };
    let mut instructions = vec![None; devices.len()];
    for assembly in Assembly::all(devices) {
        let shared = instructions_for(assembly);
        assembly.members().for_each(|index| instructions[index] = Some(shared));
    }
    instructions
}
