//! A register that is written, and how often it may be.

use super::{check_register, one};
use crate::{
    document::{Checked, ensure, ranges},
    modbus::{
        Table,
        codec::{Kind, WordOrder},
    },
};
use serde::Deserialize;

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

fn default_refresh_seconds() -> f64 {
    5.0
}

fn default_verify_seconds() -> f64 {
    600.0
}

fn default_daily_budget() -> u32 {
    50
}

impl Write {
    /// The registers that must be read before it can be written.
    pub fn consulted(&self) -> impl Iterator<Item = u16> {
        self.scale_factor_address.into_iter().chain(self.needs_address)
    }

    pub(super) fn check(&self, key: &str) -> Checked {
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
