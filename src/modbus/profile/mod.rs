//! A device's register map, as data.

mod quantity;
mod read;
mod write;

pub use quantity::Quantity;
pub use read::{Read, Unusable, power_of_ten};
pub use write::{Source, Step, Write, WriteClass};

use super::{
    Role, Table,
    codec::{Kind, WordOrder},
};
use crate::document::{Checked, Document, ensure, ranges};
use anyhow::Result;
use serde::Deserialize;

const MOST_POINTS: usize = 64;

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
