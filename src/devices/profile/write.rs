//! A register that is written, and how often it may be.

use super::{
    MOST_POINTS, Table, check_register,
    codec::{Kind, WordOrder},
    one,
};
use crate::document::{Checked, ensure, ranges};
use serde::Deserialize;

/// What a write carries.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    PowerKw,
    PowerPercent,
    /// The most that an inverter may draw from a genset. It is the rating unless islet wants less.
    CeilingKw,
    Run,
    /// Closes once the machine says that it runs, and opens with its stop.
    OnLoad,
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
    /// Parameters that multiply a constant, or what one count is worth.
    #[serde(default)]
    pub times: Vec<String>,
    /// Only this bit is changed.
    pub bit: Option<u8>,
    /// The codes of `run` or `shed`, in place of 1 and 0.
    pub on: Option<u32>,
    pub off: Option<u32>,
    /// A run ends by itself after this time, so it is renewed before.
    pub lasts_seconds: Option<f64>,
    /// Codes that someone at the panel has chosen, which are left as they are.
    #[serde(default)]
    pub unless_held: Vec<u64>,
    /// Writes that open a change of settings, and that commit it.
    #[serde(default)]
    pub before: Vec<Step>,
    #[serde(default)]
    pub after: Vec<Step>,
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
    /// Why this write may do nothing, and what to do instead.
    pub unconfirmed: Option<String>,
    /// What to check on the device if it refuses this write.
    pub if_refused: Option<String>,
}

/// One write of a sequence.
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
            self.value != Some(Source::Run) || self.class != WriteClass::Commit,
            format!("{key}.class"),
            "cannot be commit for `run`",
        )?;
        self.check_switching(key)?;
        Step::check_all(&self.before, &format!("{key}.before"))?;
        Step::check_all(&self.after, &format!("{key}.after"))?;
        ranges(
            key,
            &[
                ("constant", self.constant.unwrap_or(0.0), -1e18, 1e18),
                ("deadband", self.deadband, 0.0, 1e9),
                ("refresh_seconds", self.refresh_seconds, 0.1, 86_400.0),
                ("verify_seconds", self.verify_seconds, 1.0, 86_400.0),
                ("daily_budget", self.daily_budget.into(), 1.0, 1e6),
                ("lasts_seconds", self.lasts_seconds.unwrap_or(600.0), 600.0, 86_400.0),
            ],
        )
    }

    fn check_switching(&self, key: &str) -> Checked {
        let is_switch = matches!(self.value, Some(Source::Run | Source::OnLoad | Source::Shed));
        let is_one_register = self.table == Table::Holding && self.kind == Kind::U16;
        ensure(
            self.bit.is_none_or(|bit| bit < 16 && is_one_register && (is_switch || self.constant.is_some())),
            format!("{key}.bit"),
            "must be 0 to 15, in one holding register, for `run`, `shed` or a constant",
        )?;
        ensure(self.on.is_some() == self.off.is_some(), format!("{key}.on"), "and `off` go together")?;
        ensure(self.on.is_none() || is_switch, format!("{key}.on"), "is only for `run` and `shed`")?;
        let is_stored = self.class == WriteClass::Flash;
        ensure(self.unless_held.is_empty() || is_stored, format!("{key}.unless_held"), "is only for the flash class")?;
        ensure(
            self.lasts_seconds.is_none() || is_stored && self.value == Some(Source::Run),
            format!("{key}.lasts_seconds"),
            "is only for a `run` of the flash class",
        )
    }

    /// A stored setting is. A switch is not, since a person may turn it back at any time.
    pub fn is_read_back(&self) -> bool {
        self.class == WriteClass::Flash && !matches!(self.value, Some(Source::Run | Source::Shed))
    }

    /// The number that stands for a switch's position.
    pub fn code(&self, is_on: bool) -> f64 {
        (if is_on { self.on.unwrap_or(1) } else { self.off.unwrap_or(0) }).into()
    }
}

impl Step {
    pub(super) fn check_all(steps: &[Self], key: &str) -> Checked {
        ensure(steps.len() <= MOST_POINTS, key, format!("has more than the limit of {MOST_POINTS} entries"))?;
        for (index, step) in steps.iter().enumerate() {
            let most = match step.table {
                Table::Holding => 123.min(65_536 - usize::from(step.address)),
                Table::Coil => 1,
                _ => 0,
            };
            let cause = "must be 1 to 123 holding registers, or one coil";
            ensure((1..=most).contains(&step.values.len()), format!("{key}.{index}.values"), cause)?;
        }
        Ok(())
    }
}
