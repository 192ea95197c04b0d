//! What the values of a device and its parts say together.

use super::{Device, profile::Quantity};
use crate::{
    control::supervisor::{
        AcReading, BatteryReading, Fuel, MeterReading, Mode, Remark, RunState, Sent, StartSignal, UnitReading,
    },
    plant::gas,
};

const RUNNING_RPM: f64 = 100.0;
/// Less than any mains voltage, and more than a wire picks up.
const RUNNING_VOLTS: f64 = 80.0;
/// Taken for a tank that has no thermometer.
const ASSUMED_TANK_C: f64 = 15.0;

/// One device's values, none if they have expired.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub device: &'a Device,
    pub values: &'a [(Quantity, f64)],
    pub is_fresh: bool,
    pub start_signal: StartSignal,
    pub sent: Sent,
}

pub struct View<'a> {
    /// The device, then its parts. Where several give a quantity, the first counts.
    pub members: Vec<Member<'a>>,
    /// More than this is a decoding mistake.
    pub most_kw: f64,
}

impl Member<'_> {
    fn all(&self, quantity: Quantity) -> impl Iterator<Item = f64> {
        self.values.iter().filter(move |value| value.0 == quantity).map(|value| value.1)
    }

    pub fn get(&self, quantity: Quantity) -> Option<f64> {
        self.all(quantity).next()
    }

    /// Every phase that its profile has, or nothing.
    fn phases(&self, quantity: Quantity) -> Option<Vec<f64>> {
        let expected = self.device.profile.quantities().filter(|&own| own == quantity).count();
        Some(self.all(quantity).collect::<Vec<f64>>()).filter(|phases| expected > 0 && phases.len() == expected)
    }

    pub fn fuel(&self) -> Option<Fuel> {
        let capacity_litres = self.device.fuel_tank_litres?;
        let share = (self.get(Quantity::FuelPercent)? / 100.0).clamp(0.0, 1.0);
        Some(Fuel { litres: share * capacity_litres, capacity_litres })
    }

    /// Nothing while the code is zero.
    pub fn code_in_words(&self, quantity: Quantity) -> Option<String> {
        let code = self.all(quantity).find(|&code| code != 0.0)? as u32;
        let meaning = self.device.profile.codes().find(|known| known.0 == code);
        Some(format!("code {code} (0x{code:X}){}", meaning.map_or(String::new(), |known| format!(": {}", known.1))))
    }

    /// Where there is a flag, a code without it is an old one.
    pub fn warning(&self) -> Option<String> {
        let code = self.code_in_words(Quantity::WarningCode);
        let has_a_flag = self.device.profile.reads(Quantity::Warning);
        let is_raised = if has_a_flag { self.all(Quantity::Warning).any(|flag| flag != 0.0) } else { code.is_some() };
        is_raised.then(|| format!("it reports a warning; {}", code.as_deref().unwrap_or("read its panel")))
    }

    pub fn reported_kw(&self) -> Option<f64> {
        let by_phase = || Some(self.phases(Quantity::PhasePowerKw)?.iter().sum());
        let by_current = || Some(self.get(Quantity::VoltageV)? * self.get(Quantity::CurrentA)? / 1000.0);
        let kw = self.get(Quantity::PowerKw).or_else(by_phase).or_else(by_current);
        kw.map(|kw| if self.device.invert_power { -kw } else { kw })
    }
}

impl View<'_> {
    pub fn get(&self, quantity: Quantity) -> Option<f64> {
        self.members.iter().find_map(|member| member.get(quantity))
    }

    pub fn is_flagged(&self, flag: Quantity) -> bool {
        self.members.iter().any(|member| member.all(flag).any(|value| value != 0.0))
    }

    fn state(&self) -> Option<RunState> {
        RunState::ALL.get(self.get(Quantity::State)? as usize).copied()
    }

    /// A device whose state says it is stopped delivers nothing, whatever its power register holds.
    pub fn power_kw(&self) -> Option<f64> {
        let plausible_kw = |member: &Member| member.reported_kw().filter(|kw| kw.abs() <= self.most_kw);
        self.members.iter().find_map(plausible_kw).or((self.state() == Some(RunState::Stopped)).then_some(0.0))
    }

    fn limit_kw(&self, in_kw: Quantity, in_amperes: Quantity, forbidden: Quantity) -> Option<f64> {
        if self.is_flagged(forbidden) {
            return Some(0.0);
        }
        let by_current =
            self.get(in_amperes).zip(self.get(Quantity::VoltageV)).map(|(amperes, volts)| amperes * volts / 1000.0);
        [self.get(in_kw), by_current].into_iter().flatten().reduce(f64::min)
    }

    pub fn meter(&self) -> MeterReading {
        MeterReading {
            kw: self.power_kw(),
            available_kw: self.get(Quantity::AvailableKw).map(|kw| kw.min(self.most_kw)),
            is_curtailed: self.is_flagged(Quantity::Curtailed),
            is_answering: self.members[0].is_fresh,
        }
    }

    pub fn phase_powers_kw(&self) -> Option<Vec<f64>> {
        self.members.iter().find_map(|member| {
            let sign = if member.device.invert_power { -1.0 } else { 1.0 };
            Some(member.phases(Quantity::PhasePowerKw)?.into_iter().map(|kw| sign * kw).collect())
        })
    }

    /// Adds what it shows to what other devices have. The first that has voltages gives them.
    pub fn add_ac(&self, ac: &mut AcReading) {
        ac.is_flagged_off |= self.is_flagged(Quantity::AcOff);
        ac.is_asleep |= self.is_flagged(Quantity::Asleep);
        ac.is_switched_off |= self.is_flagged(Quantity::SwitchedOff);
        for member in &self.members {
            if ac.volts.is_empty() {
                ac.volts.extend(member.all(Quantity::AcVoltageV));
            }
        }
    }

    pub fn battery(&self) -> BatteryReading {
        use Quantity::*;
        BatteryReading {
            soc: self.get(SocPercent).map(|percent| (percent / 100.0).min(1.0)),
            volts: self.get(VoltageV),
            charge_limit_kw: self.limit_kw(ChargeLimitKw, ChargeLimitA, ChargeForbidden),
            discharge_limit_kw: self.limit_kw(DischargeLimitKw, DischargeLimitA, DischargeForbidden),
        }
    }

    /// Nothing while whatever starts it is out of reach.
    pub fn unit(&self) -> Option<UnitReading> {
        if self.members.iter().any(|member| member.device.profile.can_start() && !member.is_fresh) {
            return None;
        }
        let signals = self.members.iter().map(|member| member.start_signal);
        Some(UnitReading {
            state: self.run_state(),
            mode: self.mode()?,
            start_signal: signals.max().unwrap_or_default(),
            sent: self.sent(),
            remark: self.remark(),
            kw: self.power_kw(),
            run_hours: self.get(Quantity::RunHours),
            fuel: self.members.iter().find_map(Member::fuel),
            store_share: self.get(Quantity::LevelPercent).map(|percent| (percent / 100.0).clamp(0.0, 1.0)),
        })
    }

    /// To the members that have a switch, or else to those that a setpoint starts. One that has lost it speaks for all.
    fn sent(&self) -> Sent {
        let has_a_switch = self.members.iter().any(|member| member.device.profile.has_switch());
        let starts_it = |member: &&Member| {
            if has_a_switch { member.device.profile.has_switch() } else { member.device.profile.can_start() }
        };
        let sent = || self.members.iter().filter(starts_it).map(|member| member.sent);
        sent().find(|sent| matches!(sent, Sent::Lost(_))).or(sent().next()).unwrap_or_default()
    }

    /// Nothing if a mode cannot be read, since it may be manual.
    fn mode(&self) -> Option<Mode> {
        let (is_manual, autostart_is_off) = (self.is_off(Quantity::Auto)?, self.is_off(Quantity::Autostart)?);
        Some(if self.is_flagged(Quantity::StopPressed) {
            Mode::StopPressed
        } else if is_manual {
            Mode::Manual
        } else if autostart_is_off {
            Mode::AutostartOff
        } else {
            Mode::Auto
        })
    }

    /// Whether any member that has this switch shows it off.
    fn is_off(&self, switch: Quantity) -> Option<bool> {
        let mut is_off = false;
        for member in self.members.iter().filter(|member| member.device.profile.reads(switch)) {
            is_off |= member.get(switch)? == 0.0;
        }
        Some(is_off)
    }

    fn remark(&self) -> Option<Remark> {
        if self.run_state() == RunState::Fault && self.engine_turns() {
            Some(Remark::TurnsInFault)
        } else if self.is_flagged(Quantity::OutOfFuel) {
            Some(Remark::OutOfFuel)
        } else if self.is_flagged(Quantity::OwnStart) {
            Some(Remark::OwnStart)
        } else {
            None
        }
    }

    fn has_voltage(&self) -> bool {
        self.get(Quantity::GensetVoltageV).is_some_and(|volts| volts > RUNNING_VOLTS)
    }

    fn engine_turns(&self) -> bool {
        let is_fast = self.get(Quantity::Rpm).is_some_and(|rpm| rpm > RUNNING_RPM);
        is_fast || self.has_voltage() || self.state() == Some(RunState::Running)
    }

    fn run_state(&self) -> RunState {
        let running_if = |is_running: bool| if is_running { RunState::Running } else { RunState::Stopped };
        if self.is_flagged(Quantity::Fault) || self.is_flagged(Quantity::OutOfFuel) {
            return RunState::Fault;
        }
        // An inverter knows only whether it has accepted the genset, which may be running off load.
        if self.has_voltage() && self.state().is_none_or(|state| state == RunState::Stopped) {
            return RunState::Running;
        }
        if let Some(state) = self.state() {
            // Some equipment reports what it has commanded, not what the engine does.
            let is_unproven = state == RunState::Running && self.get(Quantity::OnLoad) == Some(0.0);
            return if is_unproven { RunState::Starting } else { state };
        }
        if let Some(rpm) = self.get(Quantity::Rpm) {
            return running_if(rpm > RUNNING_RPM);
        }
        if self.get(Quantity::GensetVoltageV).is_some() && self.power_kw().is_none() {
            return RunState::Stopped;
        }
        // The relay's own position is believed only where nothing else can tell.
        match self.get(Quantity::Run) {
            Some(position) if self.power_kw().is_none() => running_if(position != 0.0),
            _ => RunState::Unknown,
        }
    }

    /// Of an interlock. Nothing if it cannot be read.
    pub fn has_tripped(&self) -> Option<bool> {
        let device = self.members[0].device;
        let trips = device.interlock.as_ref()?.trips;
        let quantity = trips.quantities().iter().find(|&&quantity| device.profile.reads(quantity))?;
        Some(trips.at(self.get(*quantity)?))
    }

    pub fn tank_kg(&self, capacity_kg: f64) -> Option<f64> {
        let by_pressure = || {
            let has_thermometer = self.members.iter().any(|member| member.device.profile.reads(Quantity::TemperatureC));
            let celsius = if has_thermometer { self.get(Quantity::TemperatureC)? } else { ASSUMED_TANK_C };
            Some(gas::hydrogen_kg(self.get(Quantity::PressureBar)?, celsius, self.members[0].device.volume_m3?))
        };
        self.get(Quantity::HydrogenKg)
            .or_else(by_pressure)
            .or(self.get(Quantity::LevelPercent).map(|percent| percent.max(0.0) / 100.0 * capacity_kg))
    }
}
