//! What a person at the gateway resets, once its cause has gone.

use super::Core;
use crate::{
    control::supervisor::{Alarm, AlarmKind, Barrier, Regime, Trouble},
    devices::{Assembly, Instructions, Role, site::Readings},
    text::{quoted, shell_word, suggestion},
};
use anyhow::{Context, Result, bail, ensure};

/// A reset that has not gone out this long after the next poll was due is dropped.
const RESET_GRACE_S: f64 = 10.0;

/// Of a machine's fault.
pub(super) struct AskedReset {
    device: usize,
    /// The poll at which it was asked for.
    serial: u64,
    lapses_s: f64,
}

fn can_be_reset(machine: Assembly) -> bool {
    machine.any(|profile| !profile.reset.is_empty())
}

impl Core {
    /// Returns what was done, in words.
    pub(super) fn reset(&mut self, name: &str) -> Result<String> {
        if let Some(done) = self.supervisor.reset_interlock(name) {
            return done;
        }
        let config = self.config.clone();
        let Some(assembly) = Assembly::all(&config.devices).find(|assembly| assembly.device.name == name) else {
            let hint = suggestion(name, config.devices.iter().map(|device| device.name.as_str()));
            bail!("this site has no device {}{hint}", quoted(name));
        };
        match assembly.device.role {
            Role::Tank if self.supervisor.reset_the_leak() => {
                Ok("the leak counts as mended, and the tank may be filled".into())
            }
            Role::Tank => Ok("no leak had been found".into()),
            _ => self.reset_a_fault(assembly),
        }
    }

    fn reset_a_fault(&mut self, machine: Assembly) -> Result<String> {
        let (device, name) = (machine.index, quoted(&machine.device.name));
        let found = self.supervisor.modules().find(|(module, _)| module.device == device);
        let (_, control) = found.with_context(|| format!("{name} is no interlock, tank or machine"))?;
        ensure!(can_be_reset(machine), "the profile of {name} has no reset; use its own panel");
        ensure!(self.supervisor.regime() == Regime::InControl, "islet is in shadow mode, and writes nothing");
        ensure!(control.barrier == Barrier::Clear, "an interlock bars {name}; reset that first");
        match control.trouble() {
            Some(Trouble::Fault) => {}
            Some(Trouble::Taken) => bail!("a person has {name}, so islet leaves it alone"),
            Some(Trouble::Unreachable) => bail!("{name} does not answer"),
            _ => bail!("{name} reports no fault"),
        }
        let lapses_s = self.now.monotonic_s + self.config.daemon.poll_seconds + RESET_GRACE_S;
        self.resets.retain(|reset| reset.device != device);
        self.resets.push(AskedReset { device, serial: self.polls, lapses_s });
        Ok(format!("{name} is told to clear its fault, and may start once that has gone"))
    }

    pub(super) fn add_resets(&mut self, writes: &mut [Option<Instructions>]) {
        let is_in_control = self.supervisor.regime() == Regime::InControl;
        self.resets.retain(|reset| is_in_control && self.now.monotonic_s <= reset.lapses_s);
        for reset in &self.resets {
            for member in Assembly::around(&self.config.devices, reset.device).members() {
                writes[member].get_or_insert_default().reset = Some(reset.serial);
            }
        }
    }
}

/// Adds the maker's code to the alarm for a fault, and how to reset it.
pub(super) fn explain_the_fault(mut alarm: Alarm, readings: &Readings) -> Alarm {
    if alarm.kind != AlarmKind::UnitFault {
        return alarm;
    }
    if let Some(code) = readings.fault_code(&alarm.subject) {
        alarm.detail += &format!("; {code}");
    }
    if Assembly::all(readings.devices).any(|own| own.device.name == alarm.subject && can_be_reset(own)) {
        alarm.detail += &format!(". When the cause is gone, `islet reset {}` clears it", shell_word(&alarm.subject));
    }
    alarm
}
