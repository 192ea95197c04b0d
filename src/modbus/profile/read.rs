//! A point that is read, and what its words mean.

use super::{Quantity, check_register, one};
use crate::{
    control::supervisor::RunState,
    document::{Checked, ensure},
    modbus::{
        Table,
        codec::{Kind, WordOrder},
    },
};
use serde::Deserialize;
use std::collections::BTreeMap;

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

impl Read {
    /// The first and last address that one request must cover, so that a value and its factor belong together.
    pub fn span(&self) -> (u16, u16) {
        let factor = self.scale_factor_address.unwrap_or(self.address);
        (self.address.min(factor), self.address.saturating_add(self.kind.words() - 1).max(factor))
    }

    pub(super) fn check(&self, key: &str, max_read_registers: u16) -> Checked {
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

    /// The value's own words among those of its [`Read::span`].
    pub fn own_words<'a>(&self, span: &'a [u16]) -> &'a [u16] {
        &span[usize::from(self.address - self.span().0)..][..self.kind.words().into()]
    }

    /// A state decodes to its place in [`RunState::ALL`], and a flag to 0 or 1.
    pub fn decode(&self, span: &[u16], order: WordOrder) -> Result<f64, Unusable> {
        let bits = order.join(self.own_words(span));
        let factor = self
            .scale_factor_address
            .map_or(Some(1.0), |address| power_of_ten(span[usize::from(address - self.span().0)]));
        let is_marked = self.missing.iter().any(|&[least, most]| (least..=most).contains(&bits))
            || !self.models.is_empty() && self.kind.is_sunspec_sentinel(bits);
        let raw = self.kind.decode(bits);
        let Some(factor) = factor.filter(|_| !is_marked && raw.is_finite()) else {
            return self.missing_as.ok_or(Unusable::Missing);
        };
        let code = self.bit.map_or(bits, |bit| bits >> bit & 1);
        if !self.states.is_empty() {
            let state = RunState::ALL
                .iter()
                .position(|state| self.states.get(state).is_some_and(|codes| codes.contains(&code)));
            return state.map(|place| place as f64).ok_or(Unusable::UnknownState(code));
        }
        let value = match (&self.true_for, &self.false_for) {
            (Some(codes), _) => codes.contains(&code).into(),
            (None, Some(codes)) => (!codes.contains(&code)).into(),
            (None, None) if self.bit.is_some() => code as f64,
            (None, None) => raw * factor * self.scale + self.offset,
        };
        let is_within = |[least, most]: [f64; 2]| (least..=most).contains(&value);
        if self.range.is_none_or(is_within) && is_within(self.quantity.physical_range()) {
            Ok(value)
        } else {
            Err(Unusable::Implausible(value))
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Unusable {
    /// The device says that it has no value.
    Missing,
    Implausible(f64),
    UnknownState(u64),
    Wrapped,
    Unread(String),
}

impl std::fmt::Display for Unusable {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Missing => formatter.write_str("the device marks it as not available"),
            Self::Implausible(value) if value.abs() < 1e12 => {
                write!(formatter, "{value:.3} is outside its plausible range")
            }
            Self::Implausible(value) => write!(formatter, "{value:.3e} is outside its plausible range"),
            Self::UnknownState(code) => write!(formatter, "state {code} is not in the profile"),
            Self::Wrapped => {
                formatter.write_str("it jumped from one end of its register to the other, so it has overflowed")
            }
            Self::Unread(why) => formatter.write_str(why),
        }
    }
}

/// The multiplier that a scale factor register holds.
pub fn power_of_ten(word: u16) -> Option<f64> {
    Some(i32::from(word as i16)).filter(|exponent| exponent.abs() <= 10).map(|exponent| 10f64.powi(exponent))
}
