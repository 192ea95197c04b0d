//! A point that is read, and what its words mean.

use super::{
    Quantity, Table, check_register,
    codec::{Kind, WordOrder},
    one,
};
use crate::{
    control::supervisor::RunState,
    document::{Checked, ensure},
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
    /// Where the high word of two is, if not beside the low one at `address`.
    pub high_address: Option<u16>,
    #[serde(default, rename = "type")]
    pub kind: Kind,
    pub word_order: Option<WordOrder>,
    #[serde(default = "one")]
    pub scale: f64,
    #[serde(default)]
    pub offset: f64,
    /// Parameters that multiply the value.
    #[serde(default)]
    pub times: Vec<String>,
    /// Left out unless this parameter is other than 0.
    pub only_with: Option<String>,
    /// Left out unless this one is 0.
    pub only_without: Option<String>,
    /// Points of one quantity with the same name here are added up.
    pub sum: Option<String>,
    /// A register that holds a power of ten.
    pub scale_factor_address: Option<u16>,
    /// SunSpec models; addresses then count from the model's ID.
    #[serde(default)]
    pub models: Vec<u16>,
    pub bit: Option<u8>,
    /// Only these bits count, as a number of their own.
    pub mask: Option<u64>,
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
        let other_end = self.high_address.unwrap_or(self.address.saturating_add(self.kind.words() - 1));
        (self.address.min(factor).min(other_end), self.address.max(factor).max(other_end))
    }

    /// The addresses of its own words, most significant first.
    pub fn word_addresses(&self, order: WordOrder) -> impl Iterator<Item = u16> {
        let last = self.kind.words() - 1;
        (0..=last).map(move |place| match self.high_address {
            Some(high) if place == 0 => high,
            Some(_) => self.address,
            None if order == WordOrder::HighFirst => self.address + place,
            None => self.address + (last - place),
        })
    }

    /// Its own words among those of its [`Read::span`], as one unsigned pattern.
    pub fn bits(&self, span: &[u16], order: WordOrder) -> u64 {
        let word = |address: u16| u64::from(span[usize::from(address - self.span().0)]);
        self.word_addresses(order).fold(0, |bits, address| bits << 16 | word(address))
    }

    pub fn is_in_one_sum_with(&self, other: &Self) -> bool {
        self.sum.is_some() && self.sum == other.sum && self.quantity == other.quantity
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
        ensure(
            self.high_address.is_none_or(|high| self.kind.words() == 2 && high != self.address),
            format!("{key}.high_address"),
            "needs a type of two words, and an address of its own",
        )?;
        let is_unsigned = matches!(self.kind, Kind::U16 | Kind::U32 | Kind::U64);
        ensure(
            self.mask.is_none_or(|mask| mask != 0 && is_unsigned && self.bit.is_none()),
            format!("{key}.mask"),
            "needs an unsigned type, at least one bit, and no `bit`",
        )?;
        let can_be_added = !self.quantity.is_flag() && self.quantity != Quantity::State;
        ensure(self.sum.is_none() || can_be_added, format!("{key}.sum"), "has no use for a state or a flag")?;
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

    /// A state decodes to its place in [`RunState::ALL`], and a flag to 0 or 1.
    pub fn decode(&self, span: &[u16], order: WordOrder) -> Result<f64, Unusable> {
        let bits = self.bits(span, order);
        let factor = self
            .scale_factor_address
            .map_or(Some(1.0), |address| power_of_ten(span[usize::from(address - self.span().0)]));
        let is_marked = self.missing.iter().any(|&[least, most]| (least..=most).contains(&bits))
            || !self.models.is_empty() && self.kind.is_sunspec_sentinel(bits);
        let bits = self.mask.map_or(bits, |mask| (bits & mask) >> mask.trailing_zeros());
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
