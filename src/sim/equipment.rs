//! Devices with any profile: what their points show of the plant, and what their writes do to it.

use super::{
    World,
    image::{Image, is_stored, order_of, share_of_sum, shown_state},
    inverter::lowest_cell_volts,
    lead_acid,
    machine::Fault,
    registers::{Instruction, MAINS_VOLTS, TANK_C, interlock_value},
};
use crate::{
    control::supervisor::RunState,
    devices::{
        Role,
        profile::{Quantity, Read, Source, Step, Table},
    },
    math::share_of,
};
use std::collections::BTreeSet;
use tokio_modbus::ExceptionCode;

const FIRST_FUEL_PERCENT: f64 = 80.0;
const WARNING_CELL_VOLTS: f64 = 3.0;
const RUNNING_RPM: f64 = 1500.0;
/// Equipment that has its own start on a low battery acts this far above the minimum, and charges by so much.
const BACKSTOP_START_SOC: f64 = 0.002;
const BACKSTOP_CHARGE_SOC: f64 = 0.2;

impl World {
    /// Unless the site file says what it is: a 48 V battery, or for a large site one whose current stays near 400 A.
    fn volts(&self) -> f64 {
        let battery = &self.plant.battery;
        if lead_acid::is_one(battery) {
            return lead_acid::volts(battery, self.levels.battery_kwh, self.flows.battery_kw);
        }
        let Some(nominal_volts) = battery.nominal_volts else {
            return (battery.max_discharge_kw * 1000.0 / 400.0).clamp(51.2, 600.0);
        };
        nominal_volts / 3.2 * lowest_cell_volts(battery, &self.wear, self.levels.battery_kwh, self.flows.battery_kw)
    }

    fn fuel_percent(&self, gauged_litres: Option<f64>) -> f64 {
        match self.levels.fuel_litres.zip(self.plant.ration.and_then(|ration| ration.tank_litres)) {
            Some((litres, tank_litres)) => 100.0 * litres / tank_litres,
            None => (FIRST_FUEL_PERCENT - 100.0 * self.totals.diesel_litres / gauged_litres.unwrap_or(f64::INFINITY))
                .max(0.0),
        }
    }

    /// The truth behind a point of the device `index`, before any fault of its sensor but in its power.
    fn truth(&self, index: usize, read: &Read) -> Option<f64> {
        let (device, whole) = (&self.devices[index].device, &self.devices[self.devices[index].whole]);
        let unit = &whole.unit;
        let kw = whole.sensor.power_kw(whole.power_kw, whole.fault) * if device.invert_power { -1.0 } else { 1.0 };
        // An inverter's AC input shows the voltage of whatever is on it.
        let genset_volts = MAINS_VOLTS * f64::from(matches!(unit.state, RunState::Running | RunState::Stopping));
        let volts = match device.role {
            Role::Diesel if device.profile.reads(Quantity::GensetVoltageV) => genset_volts,
            Role::Grid => self.ac_volts(whole),
            _ => self.volts(),
        };
        let amperes = |kw: f64| share_of(1000.0 * kw, volts);
        let state = match device.role.in_profiles().machine() {
            Some(_) => unit.state,
            None if whole.available_kw > 0.0 || device.role != Role::Solar => RunState::Running,
            None => RunState::Stopped,
        };
        let code_if = |holds: bool| f64::from(holds) * device.profile.codes().next().map_or(1.0, |code| code.0.into());
        let bms = || self.bms(whole);
        Some(match read.quantity {
            Quantity::Contact | Quantity::Reading => interlock_value(whole),
            _ if device.role == Role::Interlock && !read.quantity.is_flag() => interlock_value(whole),
            Quantity::PowerKw | Quantity::PhasePowerKw => kw,
            Quantity::CapacityKwh => self.plant.battery.capacity_kwh,
            Quantity::CapacityAh => amperes(self.plant.battery.capacity_kwh),
            Quantity::RatedKw if device.role == Role::Battery => self.plant.battery.max_discharge_kw,
            Quantity::RatedKw => self.plant.site.solar_kw.unwrap_or(0.0),
            Quantity::AvailableKw => whole.available_kw,
            Quantity::VoltageV => volts,
            Quantity::CurrentA => amperes(kw),
            Quantity::SocPercent => bms().percent,
            Quantity::ChargeLimitKw => bms().charge_limit_kw,
            Quantity::DischargeLimitKw => bms().discharge_limit_kw,
            Quantity::ChargeLimitA => amperes(bms().charge_limit_kw),
            Quantity::DischargeLimitA => amperes(bms().discharge_limit_kw),
            Quantity::HydrogenKg => self.vessel_kg(),
            Quantity::LevelPercent if device.role == Role::FlexibleLoad => self.store_percent(whole)?,
            Quantity::LevelPercent => 100.0 * self.levels.tank_kg / self.plant.tank.capacity_kg,
            Quantity::PressureBar => self.vessel_bar(whole)?,
            Quantity::TemperatureC => TANK_C,
            Quantity::State => shown_state(read, state, device.profile.reads(Quantity::OnLoad)),
            Quantity::Rpm => RUNNING_RPM * f64::from(matches!(state, RunState::Running | RunState::Stopping)),
            Quantity::FuelPercent => self.fuel_percent(device.fuel_tank_litres),
            Quantity::RunHours => unit.run_hours,
            Quantity::PricePerKwh => self.conditions.grid_price_per_kwh?,
            Quantity::Auto => (whole.fault != Fault::StoppedAtPanel).into(),
            Quantity::Fault => (state == RunState::Fault).into(),
            Quantity::FaultCode => code_if(state == RunState::Fault),
            Quantity::Warning => (whole.fault == Fault::Warns).into(),
            Quantity::WarningCode => code_if(whole.fault == Fault::Warns),
            Quantity::Run | Quantity::Shed => unit.run.into(),
            Quantity::OnLoad => (state == RunState::Running).into(),
            Quantity::Curtailed => (whole.power_kw < 0.99 * whole.available_kw).into(),
            Quantity::Backstop | Quantity::Autostart => (whole.fault != Fault::AutostartOff).into(),
            Quantity::BackstopPercent => (100.0 * self.plant.battery.min_soc).floor(),
            Quantity::OwnStart => (unit.is_run_by_backstop && !unit.run).into(),
            Quantity::GensetVoltageV => genset_volts,
            Quantity::StopPressed | Quantity::OutOfFuel | Quantity::SensorFault => 0.0,
            Quantity::ChargeForbidden | Quantity::DischargeForbidden | Quantity::Asleep | Quantity::SwitchedOff => 0.0,
            Quantity::AcVoltageV => self.ac_volts(whole),
            Quantity::AcOff => (self.ac_volts(whole) == 0.0).into(),
            Quantity::LowestCellV => bms().lowest_cell_volts?,
            Quantity::LowBatteryWarning => {
                bms().lowest_cell_volts.is_some_and(|volts| volts < WARNING_CELL_VOLTS).into()
            }
            Quantity::OverloadWarning => {
                (self.flows.battery_kw > self.wear.inverter_share * self.plant.battery.max_discharge_kw).into()
            }
        })
    }

    pub(super) fn read_image(
        &mut self,
        place: usize,
        table: Table,
        first: u16,
        count: u16,
    ) -> Result<Vec<u16>, ExceptionCode> {
        let Image { members, mut cells } = std::mem::take(&mut self.images[place]);
        let last = first.saturating_add(count.saturating_sub(1));
        for member in &members {
            let device = self.devices[member.index].device.clone();
            let profile = &device.profile;
            let points =
                profile.read.iter().zip(&member.plan.read_bases).filter_map(|(read, &base)| Some((read, base?)));
            let mut asked: Vec<_> = points
                .filter(|(read, base)| {
                    read.table == table && base + read.span().0 <= last && first <= base + read.span().1
                })
                .collect();
            // Where a register is a term of several sums, the first is the one that counts.
            let mut shown = BTreeSet::new();
            asked.retain(|(read, _)| read.quantity != Quantity::PowerKw || shown.insert(read.address));
            // A flag may share its register with a state, which then has the last word.
            asked.sort_by_key(|(read, _)| read.quantity == Quantity::State);
            for (read, base) in asked {
                let truth = self.truth(member.index, read);
                let simulated = &mut self.devices[member.index];
                let value = simulated.sensor.point(read.quantity, truth, simulated.fault);
                let value = value.map(|value| share_of_sum(read, profile, value));
                cells.show(read, base, order_of(read.word_order, profile), value);
            }
            let fault = &mut self.devices[member.index].fault;
            if *fault == Fault::Glitch {
                *fault = Fault::None;
            }
        }
        let words = cells.get(table, first, count);
        self.images[place] = Image { members, cells };
        words.ok_or(ExceptionCode::IllegalDataAddress)
    }

    pub(super) fn write_image(
        &mut self,
        place: usize,
        table: Table,
        first: u16,
        words: &[u16],
    ) -> Result<(), ExceptionCode> {
        let image = &mut self.images[place];
        image.cells.get(table, first, words.len() as u16).ok_or(ExceptionCode::IllegalDataAddress)?;
        image.cells.set(table, first, words);
        let (image, mut orders, mut is_any_stored) = (&self.images[place], Vec::new(), false);
        for member in &image.members {
            let (device, whole) = (&self.devices[member.index].device, self.devices[member.index].whole);
            let profile = &device.profile;
            let is_this = |step: &Step| (step.table, step.address, &step.values[..]) == (table, first, words);
            let ends = |steps: &[Step]| steps.last().is_some_and(is_this);
            if profile.reset.first().is_some_and(is_this) {
                orders.push((whole, Instruction::Reset));
            }
            if ends(&profile.start) || ends(&profile.stop) {
                orders.push((whole, Instruction::Run(ends(&profile.start))));
            }
            for (write, base) in profile.write.iter().zip(&member.plan.write_bases) {
                let Some(base) = base.filter(|base| write.table == table && base + write.address == first) else {
                    continue;
                };
                is_any_stored |= is_stored(write);
                let value = image.cells.written(write, base, order_of(write.word_order, profile));
                let value = value.filter(|value| value.is_finite()).ok_or(ExceptionCode::IllegalDataValue)?;
                let (rated_kw, has_switch) = (self.rating_kw(whole), self.devices[whole].has_switch);
                let setpoint = |kw: f64| if has_switch { Instruction::Value(kw) } else { Instruction::RunAt(kw) };
                let is_on = value == write.code(true);
                let order = match write.value {
                    Some(Source::Run) if is_on && write.lasts_seconds.is_some() => {
                        write.lasts_seconds.map(Instruction::RunFor)
                    }
                    Some(Source::Run | Source::Shed) => Some(Instruction::Run(is_on)),
                    Some(Source::PowerKw) if device.invert_power && device.role.in_profiles().machine().is_none() => {
                        Some(setpoint(-value))
                    }
                    Some(Source::PowerKw | Source::CeilingKw) => Some(setpoint(value)),
                    Some(Source::PowerPercent) => Some(setpoint(value / 100.0 * rated_kw)),
                    Some(Source::LimitKw) => Some(Instruction::Value(100.0 * value / rated_kw)),
                    Some(Source::LimitPercent) => Some(Instruction::Value(value)),
                    Some(Source::OnLoad | Source::Heartbeat) | None => None,
                };
                orders.extend(order.map(|order| (whole, order)));
            }
        }
        self.writes.stored += u64::from(is_any_stored);
        orders.into_iter().for_each(|(whole, order)| self.give(whole, order));
        Ok(())
    }

    /// What equipment does by itself: it ends a timed run, lets a command lapse, and starts its genset on a low battery.
    pub(super) fn let_equipment_act(&mut self) {
        let battery = &self.plant.battery;
        let start_soc = if lead_acid::is_one(battery) { lead_acid::CUTOFF_SOC + 0.1 } else { battery.min_soc };
        let above_min = self.levels.battery_kwh / battery.capacity_kwh - start_soc;
        for simulated in &mut self.devices {
            let unit = &mut simulated.unit;
            if unit.runs_until_s.take_if(|until_s| *until_s <= self.time_s).is_some() {
                unit.run = false;
            }
            let is_forsaken =
                self.wear.watchdog_s.is_some_and(|watchdog_s| self.time_s - simulated.told_s > watchdog_s);
            if is_forsaken && simulated.image.is_none() {
                (unit.run, unit.setpoint_kw, simulated.limit_percent) = (false, 0.0, 100.0);
            }
            let until_soc = if unit.is_run_by_backstop { BACKSTOP_CHARGE_SOC } else { BACKSTOP_START_SOC };
            unit.is_run_by_backstop =
                simulated.has_backstop && simulated.fault != Fault::AutostartOff && above_min < until_soc;
        }
    }
}
