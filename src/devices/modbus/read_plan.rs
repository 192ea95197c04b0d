//! Which requests read a profile's points.

use super::{
    Failure,
    sunspec::{Model, base_address},
};
use crate::devices::profile::{Profile, Source, Table, Write};

/// One request, and its latest answer.
#[derive(Clone, Debug)]
pub struct Block {
    pub table: Table,
    pub first: u16,
    pub last: u16,
    /// An optional point has a request to itself, so that its refusal costs no other. Its phases, or the terms of its sum, share one.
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
        let write_base = |write: &Write| {
            let last = (write.address + (write.kind.words() - 1)).max(write.consulted().max().unwrap_or(0));
            base_address(models, &write.models, last)
                .filter(|_| !models.iter().any(|model| Some(model.id) == write.unless_model))
        };
        let write_bases: Vec<_> = profile.write.iter().map(write_base).collect();

        let points = profile.read.iter().zip(&read_bases).filter_map(|(read, &base)| {
            let phases =
                Some(read.quantity).filter(|quantity| read.optional && (quantity.is_by_phase() || read.sum.is_some()));
            Some((read.optional, phases, read.table, base? + read.span().0, base? + read.span().1))
        });
        let factors = profile
            .write
            .iter()
            .zip(&write_bases)
            .flat_map(|(write, &base)| write.consulted().filter_map(move |address| Some(base? + address)));
        let mut spans: Vec<_> =
            points.chain(factors.map(|address| (false, None, Table::Holding, address, address))).collect();
        spans.sort();
        spans.dedup();
        let mut blocks: Vec<Block> = Vec::new();
        let mut last_phases = None;
        for (is_optional, phases, table, first, last) in spans {
            let is_next_phase = std::mem::replace(&mut last_phases, phases) == phases && phases.is_some();
            match blocks.last_mut() {
                Some(block)
                    if (!is_optional || is_next_phase)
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
