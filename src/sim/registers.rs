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
const LATE_S: f64 = 15.0;

#[derive(Clone, Copy, Debug)]
enum Order {
    Run(bool),
    Value(f64),
}

#[derive(Clone, Copy, Debug)]
pub struct PendingWrite {
    due_s: f64,
    order: Order,
}

/// Nothing at all from a device that is silent.
pub type Answer<T> = Option<Result<T, ExceptionCode>>;

fn float_words(values: &[f64]) -> Vec<u16> {
    values.iter().map(|&value| (value as f32).to_bits()).flat_map(|bits| [(bits >> 16) as u16, bits as u16]).collect()
}

impl World {
    fn input_registers(&self, index: usize) -> Vec<u16> {
        let simulated = &self.devices[index];
        let (role, power_kw, unit) =
            (simulated.device.role, simulated.sensor.power_kw(simulated.power_kw, simulated.fault), &simulated.unit);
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
                let percent = (percent + simulated.sensor.level_error_percent).clamp(0.0, 100.0);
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

    pub fn read(&mut self, index: usize, table: Table, address: u16, count: u16) -> Answer<Vec<u16>> {
        let simulated = &self.devices[index];
        let registers = match (table, simulated.device.role) {
            (Table::Holding, _) if (address, count) == (FAULT_ADDRESS, 1) => {
                return Some(Ok(vec![simulated.fault as u16]));
            }
            _ if simulated.fault == Fault::Silent => return None,
            (Table::Input, _) => {
                let (present, simulated) = (self.input_registers(index), &mut self.devices[index]);
                simulated.sensor.answer(present, &mut simulated.fault)
            }
            (Table::Holding, Role::Solar | Role::Wind) => float_words(&[simulated.limit_percent]),
            (Table::Holding, _) => float_words(&[simulated.unit.setpoint_kw]),
            (Table::Coil | Table::Discrete, _) => vec![simulated.unit.run.into()],
        };
        let wanted = usize::from(address)..usize::from(address) + usize::from(count);
        Some(registers.get(wanted).map(<[u16]>::to_vec).ok_or(ExceptionCode::IllegalDataAddress))
    }

    pub fn write(&mut self, index: usize, table: Table, address: u16, words: &[u16]) -> Answer<()> {
        let simulated = &mut self.devices[index];
        let order = match (table, address, words) {
            (Table::Holding, FAULT_ADDRESS, &[number]) => {
                let fault = Fault::ALL.get(usize::from(number)).ok_or(ExceptionCode::IllegalDataValue);
                return Some(fault.map(|&fault| simulated.fault = fault));
            }
            _ if simulated.fault == Fault::Silent => return None,
            (Table::Coil, 0, &[on]) => Order::Run(on != 0),
            (Table::Holding, 0, &[high, low]) => {
                let value = f64::from(f32::from_bits(u32::from(high) << 16 | u32::from(low)));
                if !(0.0..f64::INFINITY).contains(&value) {
                    return Some(Err(ExceptionCode::IllegalDataValue));
                }
                Order::Value(value)
            }
            _ => return Some(Err(ExceptionCode::IllegalDataAddress)),
        };
        let delay_s = if simulated.fault == Fault::Late { LATE_S } else { 0.0 };
        simulated.pending.push_back(PendingWrite { due_s: self.time_s + delay_s, order });
        self.obey_late_writes();
        Some(Ok(()))
    }

    pub(super) fn obey_late_writes(&mut self) {
        for simulated in &mut self.devices {
            while let Some(&PendingWrite { due_s, order }) = simulated.pending.front()
                && (due_s <= self.time_s || simulated.fault != Fault::Late)
            {
                match (order, simulated.device.role) {
                    (Order::Run(run), _) => simulated.unit.run = run,
                    (Order::Value(percent), Role::Solar | Role::Wind) => simulated.limit_percent = percent,
                    (Order::Value(kw), _) => simulated.unit.setpoint_kw = kw,
                }
                simulated.pending.pop_front();
            }
        }
    }
}
