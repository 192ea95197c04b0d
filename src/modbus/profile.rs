//! A device's register map, as data.

use super::{
    Role, Table,
    codec::{Kind, WordOrder},
};
use crate::{
    control::supervisor::RunState,
    document::{Checked, Document, ensure, ranges},
};
use anyhow::Result;
use serde::Deserialize;
use std::collections::BTreeMap;

const MOST_POINTS: usize = 64;

/// What a point means, in the unit its name gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    PowerKw,
    /// Added up, where there is no total.
    PhasePowerKw,
    AvailableKw,
    VoltageV,
    CurrentA,
    SocPercent,
    ChargeLimitKw,
    DischargeLimitKw,
    ChargeLimitA,
    DischargeLimitA,
    HydrogenKg,
    LevelPercent,
    PressureBar,
    TemperatureC,
    State,
    Auto,
    Fault,
    Rpm,
    RunHours,
    PricePerKwh,
    Shed,
}

impl Quantity {
    pub fn key(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
    }

    /// What no real equipment reports, whatever its profile allows.
    pub fn physical_range(self) -> [f64; 2] {
        match self {
            Self::SocPercent | Self::LevelPercent => [0.0, 105.0],
            Self::PressureBar => [-1.1, 1200.0],
            Self::TemperatureC => [-80.0, 200.0],
            Self::ChargeLimitKw
            | Self::DischargeLimitKw
            | Self::ChargeLimitA
            | Self::DischargeLimitA
            | Self::HydrogenKg
            | Self::RunHours => [0.0, 1e9],
            _ => [-1e9, 1e9],
        }
    }
}

/// What a write carries.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    PowerKw,
    PowerPercent,
    Run,
    LimitKw,
    LimitPercent,
    Shed,
    /// Counts seconds.
    Heartbeat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WriteClass {
    /// Held in RAM: written on change and again at intervals.
    KeepAlive,
    /// Wears with each write: read back first, and written only if it differs, within a budget.
    #[default]
    Flash,
    /// Acts when written: sent once for each change.
    OneShot,
    /// Puts the write before it into effect: sent whenever that one has changed.
    Commit,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Read {
    pub quantity: Quantity,
    #[serde(default)]
    pub table: Table,
    pub address: u16,
    #[serde(default, rename = "type")]
    pub kind: Kind,
    pub word_order: Option<WordOrder>,
    #[serde(default = "one")]
    pub scale: f64,
    #[serde(default)]
    pub offset: f64,
    /// A register that holds a power of ten.
    pub scale_factor_address: Option<u16>,
    /// SunSpec models; addresses then count from the model's ID.
    #[serde(default)]
    pub models: Vec<u16>,
    pub bit: Option<u8>,
    /// Ranges of raw patterns that mean "no value".
    #[serde(default)]
    pub missing: Vec<[u64; 2]>,
    pub missing_as: Option<f64>,
    pub range: Option<[f64; 2]>,
    #[serde(default)]
    pub states: BTreeMap<RunState, Vec<u64>>,
    pub true_for: Option<Vec<u64>>,
    pub false_for: Option<Vec<u64>>,
    /// Some models lack it, so it is read on its own and not missed.
    #[serde(default)]
    pub optional: bool,
    /// Left out while an earlier point gives this quantity.
    pub unless: Option<Quantity>,
    /// For a gateway that serves zeros where the equipment has no such points.
    #[serde(default)]
    pub absent_while_all_zero: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Write {
    pub value: Option<Source>,
    pub constant: Option<f64>,
    #[serde(default)]
    pub class: WriteClass,
    #[serde(default)]
    pub table: Table,
    pub address: u16,
    #[serde(default, rename = "type")]
    pub kind: Kind,
    pub word_order: Option<WordOrder>,
    /// What one count of the register is worth, as for a read.
    #[serde(default = "one")]
    pub scale: f64,
    #[serde(default)]
    pub offset: f64,
    pub scale_factor_address: Option<u16>,
    #[serde(default)]
    pub models: Vec<u16>,
    /// Left out on a device that has this SunSpec model.
    pub unless_model: Option<u16>,
    /// Left out while the holding register at this address reads as not implemented.
    pub needs_address: Option<u16>,
    pub range: Option<[f64; 2]>,
    /// A smaller change is not written.
    #[serde(default)]
    pub deadband: f64,
    #[serde(default)]
    pub only_when_running: bool,
    #[serde(default = "default_refresh_seconds")]
    pub refresh_seconds: f64,
    /// A flash-backed register is read again this often, in case something else has changed it.
    #[serde(default = "default_verify_seconds")]
    pub verify_seconds: f64,
    #[serde(default = "default_daily_budget")]
    pub daily_budget: u32,
}

/// One write of a start or stop sequence.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Step {
    #[serde(default)]
    pub table: Table,
    pub address: u16,
    pub values: Vec<u16>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    #[serde(default)]
    pub description: String,
    /// What the map rests on.
    #[serde(default)]
    pub verified: String,
    pub roles: Vec<Role>,
    #[serde(default)]
    pub word_order: WordOrder,
    #[serde(default = "protocol_limit")]
    pub max_read_registers: u16,
    /// How many unused registers one read may span.
    #[serde(default)]
    pub max_read_gap: u16,
    #[serde(default)]
    pub single_register_writes: bool,
    pub read: Vec<Read>,
    #[serde(default)]
    pub write: Vec<Write>,
    #[serde(default)]
    pub start: Vec<Step>,
    #[serde(default)]
    pub stop: Vec<Step>,
}

fn one() -> f64 {
    1.0
}

fn default_refresh_seconds() -> f64 {
    5.0
}

fn default_verify_seconds() -> f64 {
    600.0
}

fn default_daily_budget() -> u32 {
    50
}

fn protocol_limit() -> u16 {
    125
}

/// What reads and writes have in common.
fn check_register(
    key: &str,
    table: Table,
    address: u16,
    kind: Kind,
    scale: f64,
    offset: f64,
    range: Option<[f64; 2]>,
) -> Checked {
    ensure(address.checked_add(kind.words() - 1).is_some(), format!("{key}.address"), "runs past the last register")?;
    ensure(
        !table.holds_bits() || kind == Kind::U16,
        format!("{key}.type"),
        "has no use for a coil or a discrete input",
    )?;
    ensure(scale.is_normal(), format!("{key}.scale"), "must be a number other than 0")?;
    ensure(offset.is_finite(), format!("{key}.offset"), "must be a number")?;
    ensure(range.is_none_or(|[least, most]| least <= most), format!("{key}.range"), "must be [least, most]")
}

impl Read {
    /// The first and last address that one request must cover, so that a value and its factor belong together.
    pub fn span(&self) -> (u16, u16) {
        let factor = self.scale_factor_address.unwrap_or(self.address);
        (self.address.min(factor), self.address.saturating_add(self.kind.words() - 1).max(factor))
    }

    fn check(&self, key: &str, max_read_registers: u16) -> Checked {
        check_register(key, self.table, self.address, self.kind, self.scale, self.offset, self.range)?;
        ensure(
            self.span().1 - self.span().0 < max_read_registers,
            format!("{key}.address"),
            "cannot be read, with its scale factor, in one request",
        )?;
        ensure(
            self.bit.is_none_or(|bit| u16::from(bit) < 16 * self.kind.words()),
            format!("{key}.bit"),
            "lies outside the value",
        )?;
        let is_number = |value: f64| value.is_finite() && self.quantity != Quantity::State;
        ensure(
            self.missing_as.is_none_or(is_number),
            format!("{key}.missing_as"),
            "must be a number, and has no use for a state",
        )?;
        ensure(
            (self.quantity == Quantity::State) != self.states.is_empty(),
            format!("{key}.states"),
            "is needed for a state, and only for that",
        )
    }
}

impl Write {
    /// The registers that must be read before it can be written.
    pub fn consulted(&self) -> impl Iterator<Item = u16> {
        self.scale_factor_address.into_iter().chain(self.needs_address)
    }

    fn check(&self, key: &str) -> Checked {
        check_register(key, self.table, self.address, self.kind, self.scale, self.offset, self.range)?;
        ensure(self.value.is_some() != self.constant.is_some(), key, "needs either `value` or `constant`")?;
        ensure(matches!(self.table, Table::Holding | Table::Coil), format!("{key}.table"), "cannot be written")?;
        ensure(
            self.value != Some(Source::Heartbeat) || self.class == WriteClass::KeepAlive,
            format!("{key}.class"),
            "must be keep_alive for a heartbeat",
        )?;
        ensure(
            self.value != Some(Source::Run) || matches!(self.class, WriteClass::KeepAlive | WriteClass::OneShot),
            format!("{key}.class"),
            "must be keep_alive or one_shot for `run`: no budget may hold back a stop",
        )?;
        ranges(
            key,
            &[
                ("constant", self.constant.unwrap_or(0.0), -1e18, 1e18),
                ("deadband", self.deadband, 0.0, 1e9),
                ("refresh_seconds", self.refresh_seconds, 0.1, 86_400.0),
                ("verify_seconds", self.verify_seconds, 1.0, 86_400.0),
                ("daily_budget", self.daily_budget.into(), 1.0, 1e6),
            ],
        )
    }
}

impl Profile {
    pub fn from_document(document: &Document) -> Result<Self> {
        let profile: Self = document.parse()?;
        profile.check().map_err(|fault| document.locate(fault))?;
        Ok(profile)
    }

    fn check(&self) -> Checked {
        ranges(
            "",
            &[
                ("max_read_registers", self.max_read_registers.into(), 1.0, 125.0),
                ("max_read_gap", self.max_read_gap.into(), 0.0, 124.0),
            ],
        )?;
        ensure(!self.read.is_empty(), "read", "needs a point, to show that the device is there")?;
        let counts = [
            ("read", self.read.len()),
            ("write", self.write.len()),
            ("start", self.start.len()),
            ("stop", self.stop.len()),
        ];
        counts.into_iter().try_for_each(|(key, count)| {
            ensure(count <= MOST_POINTS, key, format!("has more than the limit of {MOST_POINTS} entries"))
        })?;
        self.read
            .iter()
            .enumerate()
            .try_for_each(|(index, read)| read.check(&format!("read.{index}"), self.max_read_registers))?;
        self.write.iter().enumerate().try_for_each(|(index, write)| write.check(&format!("write.{index}")))?;
        ensure(self.start.is_empty() == self.stop.is_empty(), "start", "and `stop` go together")?;
        for (name, steps) in [("start", &self.start), ("stop", &self.stop)] {
            for (index, step) in steps.iter().enumerate() {
                let most = match step.table {
                    Table::Holding => 123.min(65_536 - usize::from(step.address)),
                    Table::Coil => 1,
                    _ => 0,
                };
                ensure(
                    (1..=most).contains(&step.values.len()),
                    format!("{name}.{index}.values"),
                    "must be 1 to 123 holding registers, or one coil",
                )?;
            }
        }
        Ok(())
    }

    pub fn reads(&self, quantity: Quantity) -> bool {
        self.read.iter().any(|read| read.quantity == quantity)
    }

    pub fn writes(&self, any_of: &[Source]) -> bool {
        self.write.iter().any(|write| write.value.is_some_and(|source| any_of.contains(&source)))
    }

    pub fn takes_setpoint(&self) -> bool {
        self.writes(&[Source::PowerKw, Source::PowerPercent])
    }

    pub fn stores_setpoint(&self) -> bool {
        let is_setpoint = |write: &Write| matches!(write.value, Some(Source::PowerKw | Source::PowerPercent));
        self.write.iter().any(|write| is_setpoint(write) && write.class == WriteClass::Flash)
    }

    pub fn takes_limit(&self) -> bool {
        self.writes(&[Source::LimitKw, Source::LimitPercent])
    }

    pub fn reads_power(&self) -> bool {
        self.reads(Quantity::PowerKw)
            || self.reads(Quantity::PhasePowerKw)
            || self.reads(Quantity::VoltageV) && self.reads(Quantity::CurrentA)
    }

    pub fn is_sunspec(&self) -> bool {
        self.read.iter().any(|read| !read.models.is_empty()) || self.write.iter().any(|write| !write.models.is_empty())
    }
}
