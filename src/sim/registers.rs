//! The generic register maps, written out by hand so that the simulator shares no codec with the daemon.

use super::{World, machine::Fault};
use crate::{
    modbus::{Role, Table},
    plant::gas,
};
use tokio_modbus::ExceptionCode;

/// The holding register that takes a [`Fault`]'s number.
const FAULT_ADDRESS: u16 = 100;
const TANK_C: f64 = 15.0;

/// Nothing at all from a device that is silent.
pub type Answer<T> = Option<Result<T, ExceptionCode>>;

fn float_words(values: &[f64]) -> Vec<u16> {
    values.iter().map(|&value| (value as f32).to_bits()).flat_map(|bits| [(bits >> 16) as u16, bits as u16]).collect()
}

impl World {
    fn input_registers(&self, index: usize) -> Vec<u16> {
        let simulated = &self.devices[index];
        let (role, power_kw, unit) = (simulated.device.role, simulated.power_kw, &simulated.unit);
        let (battery, count) = (&self.plant.battery, self.count(role));
        let floats = |values: &[f64]| {
            if simulated.fault == Fault::NotAvailable {
                float_words(&vec![f64::NAN; values.len()])
            } else {
                float_words(values)
            }
        };
        match role {
            Role::Load => floats(&[power_kw]),
            Role::Solar | Role::Wind => floats(&[power_kw, simulated.available_kw]),
            Role::Grid => floats(&[power_kw, self.conditions.grid_price_per_kwh.unwrap_or(f64::NAN)]),
            Role::Battery => {
                let share = self.battery_derating() / count;
                let percent = 100.0 * self.levels.battery_kwh / battery.capacity_kwh;
                floats(&[
                    power_kw,
                    if self.is_realistic() { percent.round() } else { percent },
                    self.charge_limit_kw() / count,
                    share * battery.max_discharge_kw,
                ])
            }
            Role::Tank => {
                let kg = self.levels.tank_kg / count;
                let bar = simulated.device.volume_m3.map(|volume_m3| {
                    crate::math::bisect(-1.0, 1200.0, 40, |bar| gas::hydrogen_kg(bar, TANK_C, volume_m3) > kg)
                });
                floats(&[kg, bar.unwrap_or(f64::NAN), TANK_C])
            }
            Role::Diesel | Role::Electrolyzer | Role::FuelCell => [
                floats(&[power_kw]),
                vec![unit.state as u16, (simulated.fault != Fault::StoppedAtPanel).into()],
                floats(&[unit.run_hours]),
            ]
            .concat(),
            Role::LoadShed => Vec::new(),
        }
    }

    pub fn read(&self, index: usize, table: Table, address: u16, count: u16) -> Answer<Vec<u16>> {
        let simulated = &self.devices[index];
        let registers = match (table, simulated.device.role) {
            (Table::Holding, _) if (address, count) == (FAULT_ADDRESS, 1) => {
                return Some(Ok(vec![simulated.fault as u16]));
            }
            _ if simulated.fault == Fault::Silent => return None,
            (Table::Input, _) => self.input_registers(index),
            (Table::Holding, Role::Solar | Role::Wind) => float_words(&[simulated.limit_percent]),
            (Table::Holding, _) => float_words(&[simulated.unit.setpoint_kw]),
            (Table::Coil | Table::Discrete, _) => vec![simulated.unit.run.into()],
        };
        let wanted = usize::from(address)..usize::from(address) + usize::from(count);
        Some(registers.get(wanted).map(<[u16]>::to_vec).ok_or(ExceptionCode::IllegalDataAddress))
    }

    pub fn write(&mut self, index: usize, table: Table, address: u16, words: &[u16]) -> Answer<()> {
        let simulated = &mut self.devices[index];
        match (table, address, words) {
            (Table::Holding, FAULT_ADDRESS, &[number]) => match Fault::ALL.get(usize::from(number)) {
                Some(&fault) => simulated.fault = fault,
                None => return Some(Err(ExceptionCode::IllegalDataValue)),
            },
            _ if simulated.fault == Fault::Silent => return None,
            (Table::Coil, 0, &[on]) => simulated.unit.run = on != 0,
            (Table::Holding, 0, &[high, low]) => {
                let value = f64::from(f32::from_bits(u32::from(high) << 16 | u32::from(low)));
                match simulated.device.role {
                    _ if !(0.0..f64::INFINITY).contains(&value) => return Some(Err(ExceptionCode::IllegalDataValue)),
                    Role::Solar | Role::Wind => simulated.limit_percent = value,
                    _ => simulated.unit.setpoint_kw = value,
                }
            }
            _ => return Some(Err(ExceptionCode::IllegalDataAddress)),
        }
        Some(Ok(()))
    }
}
