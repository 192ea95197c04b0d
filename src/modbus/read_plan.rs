//! Which requests read a profile's points, and what their words mean.

use super::{
    Failure, Table,
    codec::WordOrder,
    profile::{Profile, Read, Source},
    sunspec::{Model, base_address},
};
use crate::control::supervisor::RunState;

/// One request, and its latest answer.
#[derive(Clone, Debug)]
pub struct Block {
    pub table: Table,
    pub first: u16,
    pub last: u16,
    /// An optional point has a request to itself, so that its refusal costs no other.
    pub is_optional: bool,
    pub words: Result<Vec<u16>, Failure>,
}

#[derive(Clone, Debug)]
pub struct ReadPlan {
    pub blocks: Vec<Block>,
    /// For each of the profile's reads and writes: where its addresses count from, if this device has it.
    pub read_bases: Vec<Option<u16>>,
    pub write_bases: Vec<Option<u16>>,
    /// The SunSpec models that those lie in.
    pub read_models: Vec<Model>,
    pub written_models: Vec<Model>,
}

impl ReadPlan {
    pub fn new(profile: &Profile, models: &[Model]) -> Self {
        let read_bases: Vec<_> =
            profile.read.iter().map(|read| base_address(models, &read.models, read.span().1)).collect();
        let write_base = |write: &super::profile::Write| {
            let last = (write.address + (write.kind.words() - 1)).max(write.consulted().max().unwrap_or(0));
            base_address(models, &write.models, last)
                .filter(|_| !models.iter().any(|model| Some(model.id) == write.unless_model))
        };
        let write_bases: Vec<_> = profile.write.iter().map(write_base).collect();

        let points = profile.read.iter().zip(&read_bases).filter_map(|(read, &base)| {
            Some((read.optional, read.table, base? + read.span().0, base? + read.span().1))
        });
        let factors = profile
            .write
            .iter()
            .zip(&write_bases)
            .flat_map(|(write, &base)| write.consulted().filter_map(move |address| Some(base? + address)));
        let mut spans: Vec<_> =
            points.chain(factors.map(|address| (false, Table::Holding, address, address))).collect();
        spans.sort();
        spans.dedup();
        let mut blocks: Vec<Block> = Vec::new();
        for (is_optional, table, first, last) in spans {
            match blocks.last_mut() {
                Some(block)
                    if !is_optional
                        && block.table == table
                        && first.saturating_sub(block.last) <= profile.max_read_gap + 1
                        && last - block.first < profile.max_read_registers =>
                {
                    block.last = block.last.max(last)
                }
                _ => blocks.push(Block {
                    table,
                    first,
                    last,
                    is_optional,
                    words: Err(Failure::Lost("not read yet".into())),
                }),
            }
        }
        let among = |bases: &[Option<u16>]| {
            models.iter().filter(|model| bases.contains(&Some(model.address))).copied().collect()
        };
        Self { read_models: among(&read_bases), written_models: among(&write_bases), blocks, read_bases, write_bases }
    }

    /// Whether this device has any of the registers by which its profile would write one of these.
    pub fn can_write(&self, profile: &Profile, any_of: &[Source]) -> bool {
        let present = profile.write.iter().zip(&self.write_bases).filter(|(_, base)| base.is_some());
        present.filter_map(|(write, _)| write.value).any(|source| any_of.contains(&source))
    }

    /// The words from `first` to `last`, all from one answer.
    pub fn words(&self, table: Table, first: u16, last: u16) -> Result<&[u16], String> {
        let block = self
            .blocks
            .iter()
            .find(|block| block.table == table && block.first <= first && last <= block.last)
            .ok_or("not read")?;
        Ok(&block.words.as_ref().map_err(Failure::to_string)?
            [usize::from(first - block.first)..=usize::from(last - block.first)])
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

impl Read {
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
