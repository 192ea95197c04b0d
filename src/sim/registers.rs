//! Requests to a device. The generic maps are written out by hand, so that they share no codec with the daemon.

use super::{World, inverter::lowest_cell_volts, machine::Fault, world::SimulatedDevice};
use crate::{
    control::supervisor::RunState,
    devices::{Role, Trips, profile::Table},
    plant::gas,
};
use tokio_modbus::ExceptionCode;

/// The holding register that takes a [`Fault`]'s number.
const FAULT_ADDRESS: u16 = 100;
pub const TANK_C: f64 = 15.0;
pub const MAINS_VOLTS: f64 = 230.0;
const STANDBY_CODE: u16 = 5;
const LATE_S: f64 = 15.0;

#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    Run(bool),
    /// In seconds.
    RunFor(f64),
    /// A setpoint in kW that also starts and stops.
    RunAt(f64),
    /// A setpoint in kW, or a renewable's limit in percent.
    Value(f64),
    Reset,
}

/// What one battery device reports.
pub struct Bms {
    pub percent: f64,
    pub charge_limit_kw: f64,
    pub discharge_limit_kw: f64,
    pub lowest_cell_volts: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct PendingWrite {
    due_s: f64,
    order: Instruction,
}

/// Nothing at all from a device that is silent.
pub type Answer<T> = Option<Result<T, ExceptionCode>>;

fn float_words(values: &[f64]) -> Vec<u16> {
    values.iter().map(|&value| (value as f32).to_bits()).flat_map(|bits| [(bits >> 16) as u16, bits as u16]).collect()
}

/// What an interlock reads: that all is well, unless it has been tripped.
pub fn interlock_value(simulated: &SimulatedDevice) -> f64 {
    let is_tripped = simulated.fault == Fault::Tripped;
    match simulated.device.interlock.as_ref().map(|keys| keys.trips) {
        Some(Trips::WhenOpen) | None => (!is_tripped).into(),
        Some(Trips::WhenClosed) => is_tripped.into(),
        Some(trips @ Trips::Outside { least, most }) => {
            let near_the_limits = [least - 1.0, most + 1.0, least + 1.0, most - 1.0, (least + most) / 2.0];
            let fitting = near_the_limits.into_iter().filter(|&value| trips.at(value) == is_tripped);
            fitting.min_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(least)
        }
    }
}

impl World {
    pub(super) fn bms(&self, simulated: &SimulatedDevice) -> Bms {
        let (battery, count) = (&self.plant.battery, self.limit_reporters());
        let percent = 100.0 * self.levels.battery_kwh / battery.capacity_kwh;
        let percent = (percent + 100.0 * self.drift + simulated.sensor.level_error_percent).clamp(0.0, 100.0);
        Bms {
            percent: if self.is_realistic() { percent.round() } else { percent },
            charge_limit_kw: if self.wear.shows_limits && !super::lead_acid::is_one(battery) {
                self.charge_limit_kw()
            } else {
                battery.max_charge_kw
            } / count,
            lowest_cell_volts: self
                .wear
                .shows_cells
                .then(|| lowest_cell_volts(battery, &self.wear, self.levels.battery_kwh, self.flows.battery_kw)),
            discharge_limit_kw: self.battery_derating() * battery.max_discharge_kw / count,
        }
    }

    /// Of the grid on a grid's device, and otherwise of the site.
    pub(super) fn ac_volts(&self, simulated: &SimulatedDevice) -> f64 {
        let is_grid = simulated.device.role == Role::Grid;
        let is_live = if is_grid { self.grid_kw_of(simulated) > 0.0 } else { !self.inverter.is_dark() };
        if is_live { MAINS_VOLTS } else { 0.0 }
    }

    pub(super) fn vessel_kg(&self) -> f64 {
        self.levels.tank_kg / self.count(Role::Tank)
    }

    pub(super) fn vessel_bar(&self, simulated: &SimulatedDevice) -> Option<f64> {
        let (kg, volume_m3) = (self.vessel_kg(), simulated.device.volume_m3?);
        Some(crate::math::bisect(-1.0, 1200.0, 40, |bar| gas::hydrogen_kg(bar, TANK_C, volume_m3) > kg))
    }

    fn input_registers(&self, index: usize) -> Vec<u16> {
        let simulated = &self.devices[index];
        let (role, power_kw, unit) =
            (simulated.device.role, simulated.sensor.power_kw(simulated.power_kw, simulated.fault), &simulated.unit);
        let floats = |values: &[f64]| {
            if simulated.fault == Fault::NotAvailable {
                float_words(&vec![f64::NAN; values.len()])
            } else {
                float_words(values)
            }
        };
        match role {
            Role::Load | Role::BankMeter => floats(&[power_kw]),
            Role::Solar | Role::Wind => floats(&[power_kw, simulated.available_kw]),
            Role::Grid => {
                floats(&[power_kw, self.conditions.grid_price_per_kwh.unwrap_or(f64::NAN), self.ac_volts(simulated)])
            }
            Role::Battery => {
                let bms = self.bms(simulated);
                floats(&[
                    power_kw,
                    bms.percent,
                    bms.charge_limit_kw,
                    bms.discharge_limit_kw,
                    bms.lowest_cell_volts.unwrap_or(f64::NAN),
                ])
            }
            Role::Tank => floats(&[self.vessel_kg(), self.vessel_bar(simulated).unwrap_or(f64::NAN), TANK_C]),
            Role::Diesel | Role::Electrolyzer | Role::FuelCell | Role::FlexibleLoad | Role::Auxiliary => [
                floats(&[power_kw]),
                vec![
                    if unit.state == RunState::Standby { STANDBY_CODE } else { unit.state as u16 },
                    (simulated.fault != Fault::StoppedAtPanel).into(),
                ],
                floats(&[unit.run_hours]),
                if role == Role::FlexibleLoad {
                    floats(&[self.store_percent(simulated).unwrap_or(f64::NAN)])
                } else {
                    Vec::new()
                },
            ]
            .concat(),
            Role::Interlock => floats(&[interlock_value(simulated)]),
            Role::LoadShed => Vec::new(),
        }
    }

    /// Unless the device's own map has a use for that address.
    fn is_fault_register(&self, index: usize, table: Table, address: u16, count: usize) -> bool {
        let is_taken = |place: usize| self.images[place].cells.get(table, address, 1).is_some();
        (table, address, count) == (Table::Holding, FAULT_ADDRESS, 1)
            && !self.devices[index].image.is_some_and(is_taken)
    }

    pub fn read(&mut self, index: usize, table: Table, address: u16, count: u16) -> Answer<Vec<u16>> {
        let simulated = &self.devices[index];
        if self.is_fault_register(index, table, address, count.into()) {
            return Some(Ok(vec![simulated.fault as u16]));
        }
        if simulated.fault == Fault::Silent {
            return None;
        }
        if let Some(place) = simulated.image {
            return Some(self.read_image(place, table, address, count));
        }
        let registers = match (table, simulated.device.role) {
            (Table::Input, _) => {
                let (present, simulated) = (self.input_registers(index), &mut self.devices[index]);
                simulated.sensor.answer(present, &mut simulated.fault)
            }
            (Table::Holding, Role::Solar | Role::Wind) => float_words(&[simulated.limit_percent]),
            (Table::Holding, _) => float_words(&[simulated.unit.setpoint_kw]),
            (Table::Discrete, Role::Interlock) => vec![interlock_value(simulated) as u16],
            (Table::Coil | Table::Discrete, _) => vec![simulated.unit.run.into()],
        };
        let wanted = usize::from(address)..usize::from(address) + usize::from(count);
        Some(registers.get(wanted).map(<[u16]>::to_vec).ok_or(ExceptionCode::IllegalDataAddress))
    }

    pub fn write(&mut self, index: usize, table: Table, address: u16, words: &[u16]) -> Answer<()> {
        if self.is_fault_register(index, table, address, words.len()) {
            let (fault, device) = (Fault::ALL.get(usize::from(words[0])), self.devices[index].device.clone());
            let on_the_unit = self.devices.iter_mut().filter(|other| other.device.is_on_the_unit_of(&device));
            return Some(
                fault
                    .map(|&fault| on_the_unit.for_each(|other| other.fault = fault))
                    .ok_or(ExceptionCode::IllegalDataValue),
            );
        }
        if self.devices[index].fault == Fault::Silent {
            return None;
        }
        self.writes.all += 1;
        self.devices[index].told_s = self.time_s;
        if let Some(place) = self.devices[index].image {
            return Some(self.write_image(place, table, address, words));
        }
        let order = match (table, address, words) {
            (Table::Coil, 0, &[on]) => Instruction::Run(on != 0),
            (Table::Holding, 0, &[high, low]) => {
                let value = f64::from(f32::from_bits(u32::from(high) << 16 | u32::from(low)));
                if !(0.0..f64::INFINITY).contains(&value) {
                    return Some(Err(ExceptionCode::IllegalDataValue));
                }
                Instruction::Value(value)
            }
            _ => return Some(Err(ExceptionCode::IllegalDataAddress)),
        };
        self.give(index, order);
        Some(Ok(()))
    }

    pub(super) fn give(&mut self, index: usize, order: Instruction) {
        let simulated = &mut self.devices[index];
        let delay_s = if simulated.fault == Fault::Late { LATE_S } else { 0.0 };
        simulated.pending.push_back(PendingWrite { due_s: self.time_s + delay_s, order });
        self.obey_late_writes();
    }

    pub(super) fn obey_late_writes(&mut self) {
        for simulated in &mut self.devices {
            while let Some(&PendingWrite { due_s, order }) = simulated.pending.front()
                && (due_s <= self.time_s || simulated.fault != Fault::Late)
            {
                match (order, simulated.device.role) {
                    (Instruction::Run(run), _) => (simulated.unit.run, simulated.unit.runs_until_s) = (run, None),
                    (Instruction::Reset, _) if simulated.fault == Fault::Tripped => simulated.fault = Fault::None,
                    (Instruction::Reset, _) => {}
                    (Instruction::RunFor(seconds), _) => {
                        (simulated.unit.run, simulated.unit.runs_until_s) = (true, Some(self.time_s + seconds))
                    }
                    (Instruction::RunAt(kw), _) => (simulated.unit.run, simulated.unit.setpoint_kw) = (kw > 0.0, kw),
                    (Instruction::Value(percent), Role::Solar | Role::Wind) => simulated.limit_percent = percent,
                    (Instruction::Value(kw), _) => simulated.unit.setpoint_kw = kw,
                }
                simulated.pending.pop_front();
            }
        }
    }
}
