//! The registers of one piece of equipment, laid out and filled from its profiles.
//!
//! This reads the same profiles as the daemon, so it cannot show that a profile is right. Tests against registers typed
//! from the makers' lists do that.

use crate::{
    control::supervisor::RunState,
    devices::{
        Device,
        modbus::{
            read_plan::ReadPlan,
            sunspec::{END, MARKER, Model},
        },
        profile::{Profile, Quantity, Read, Table, Write, WriteClass, codec::WordOrder, power_of_ten},
    },
};
use std::collections::BTreeMap;

const SUNSPEC_BASE: u16 = 40_000;
const COMMON_MODEL: (u16, u16) = (1, 66);
/// A scale factor is chosen so that the largest value is about this many counts at most.
const MOST_COUNTS: f64 = 30_000.0;

#[derive(Clone)]
pub struct Member {
    /// Among the site's devices.
    pub index: usize,
    pub plan: ReadPlan,
}

#[derive(Clone, Default)]
pub struct Cells(pub BTreeMap<(Table, u16), u16>);

#[derive(Default)]
pub struct Image {
    pub members: Vec<Member>,
    pub cells: Cells,
}

impl Image {
    /// For the devices on one unit. No power of the site exceeds `most_kw`.
    pub fn new(devices: &[Device], indices: Vec<usize>, most_kw: f64) -> Self {
        let mut image = Self::default();
        let models = image.cells.lay_out_sunspec(indices.iter().map(|&index| &devices[index].profile));
        for index in indices {
            let profile = &devices[index].profile;
            let plan = ReadPlan::new(profile, &models);
            image.cells.make_room(profile, &plan);
            image.cells.choose_scale_factors(profile, &plan, most_kw);
            image.members.push(Member { index, plan });
        }
        image
    }
}

/// For each quantity the first model that gives it, and each that is written, with the length that their points need.
fn needed_models(profile: &Profile) -> Vec<(u16, u16)> {
    let mut ids: Vec<u16> = Vec::new();
    for (index, read) in profile.read.iter().enumerate() {
        let is_first = profile.read[..index].iter().all(|earlier| earlier.quantity != read.quantity);
        ids.extend(read.models.first().filter(|_| is_first));
    }
    ids.extend(
        profile.write.iter().filter(|write| write.unless_model.is_none()).filter_map(|write| write.models.first()),
    );
    let length = |id: u16| {
        let reads = profile.read.iter().filter(|read| read.models.contains(&id)).map(|read| read.span().1);
        let writes = profile.write.iter().filter(|write| write.models.contains(&id));
        let written = writes.flat_map(|write| write.consulted().chain([write.address + (write.kind.words() - 1)]));
        reads.chain(written).max().unwrap_or(0)
    };
    ids.into_iter().map(|id| (id, length(id))).collect()
}

impl Cells {
    pub fn get(&self, table: Table, first: u16, count: u16) -> Option<Vec<u16>> {
        (0..count).map(|offset| self.0.get(&(table, first.checked_add(offset)?)).copied()).collect()
    }

    pub fn set(&mut self, table: Table, first: u16, words: &[u16]) {
        self.0.extend((first..=u16::MAX).zip(words).map(|(address, &word)| ((table, address), word)));
    }

    fn reserve(&mut self, table: Table, first: u16, count: usize) {
        for address in (first..=u16::MAX).take(count) {
            self.0.entry((table, address)).or_insert(0);
        }
    }

    fn lay_out_sunspec<'a>(&mut self, profiles: impl Iterator<Item = &'a Profile>) -> Vec<Model> {
        let mut lengths: BTreeMap<u16, u16> = BTreeMap::new();
        for (id, length) in profiles.flat_map(needed_models) {
            lengths.entry(id).and_modify(|longest| *longest = length.max(*longest)).or_insert(length);
        }
        let (mut models, mut address) = (Vec::new(), SUNSPEC_BASE + 2);
        if lengths.is_empty() {
            return models;
        }
        self.set(Table::Holding, SUNSPEC_BASE, &MARKER);
        for (id, length) in [COMMON_MODEL].into_iter().chain(lengths) {
            let Some(next) =
                address.checked_add(length).and_then(|end| end.checked_add(2)).filter(|&next| next < END - 3)
            else {
                break;
            };
            self.set(Table::Holding, address, &[id, length]);
            self.reserve(Table::Holding, address + 2, length.into());
            models.push(Model { id, address, length });
            address = next;
        }
        self.set(Table::Holding, address, &[END, 0]);
        models
    }

    fn make_room(&mut self, profile: &Profile, plan: &ReadPlan) {
        for block in &plan.blocks {
            self.reserve(block.table, block.first, usize::from(block.last - block.first) + 1);
        }
        for (write, base) in profile.write.iter().zip(&plan.write_bases) {
            let Some(address) = base.map(|base| base + write.address) else { continue };
            self.reserve(write.table, address, write.kind.words().into());
            let at_rest =
                write.off.and_then(|code| write.kind.encode(code.into(), order_of(write.word_order, profile)));
            self.set(write.table, address, &at_rest.unwrap_or_default());
        }
        let around_writes = profile.write.iter().flat_map(|write| write.before.iter().chain(&write.after));
        for step in profile.start.iter().chain(&profile.stop).chain(&profile.reset).chain(around_writes) {
            self.reserve(step.table, step.address, step.values.len());
        }
    }

    fn choose_scale_factors(&mut self, profile: &Profile, plan: &ReadPlan, most_kw: f64) {
        let mut choose = |table: Table, address: u16, most_counts: f64| {
            let exponent = (most_counts.abs() / MOST_COUNTS).log10().ceil().clamp(-10.0, 10.0) as i16;
            self.set(table, address, &[exponent as u16]);
        };
        for (read, base) in profile.read.iter().zip(&plan.read_bases) {
            let Some((base, address)) = base.zip(read.scale_factor_address) else { continue };
            let most = match read.quantity {
                Quantity::SocPercent | Quantity::LevelPercent => 100.0,
                Quantity::PowerKw | Quantity::PhasePowerKw | Quantity::AvailableKw => most_kw,
                _ => (10.0 * most_kw).max(1000.0),
            };
            choose(read.table, base + address, most / read.scale);
        }
        for (write, base) in profile.write.iter().zip(&plan.write_bases) {
            let Some((base, address)) = base.zip(write.scale_factor_address) else { continue };
            choose(Table::Holding, base + address, most_kw.max(100.0) / write.scale);
        }
    }

    fn span(&self, read: &Read, base: u16) -> Vec<u16> {
        let (first, last) = read.span();
        self.get(read.table, base + first, last - first + 1).unwrap_or_default()
    }

    fn put_bits(&mut self, read: &Read, base: u16, order: WordOrder, bits: u64) {
        for (address, place) in read.word_addresses(order).zip((0..read.kind.words()).rev()) {
            self.0.insert((read.table, base + address), (bits >> (16 * place)) as u16);
        }
    }

    /// Makes a point read as `value`, or without one as not available.
    pub fn show(&mut self, read: &Read, base: u16, order: WordOrder, value: Option<f64>) {
        let is_coded = read.quantity.is_flag() || read.quantity == Quantity::State;
        match value {
            None => self.put_bits(read, base, order, not_available(read)),
            Some(value) if is_coded => self.show_code(read, base, order, value),
            Some(value) if read.mask.is_some() => {
                let counts = ((value - read.offset) / read.scale).round() as u64;
                self.put_bits(
                    read,
                    base,
                    order,
                    read.mask.map_or(counts, |mask| counts << mask.trailing_zeros() & mask),
                );
            }
            Some(value) => {
                let factor_word =
                    read.scale_factor_address.and_then(|address| self.0.get(&(read.table, base + address)));
                let factor = factor_word.and_then(|&word| power_of_ten(word)).unwrap_or(1.0);
                let words = read.kind.encode((value - read.offset) / read.scale / factor, WordOrder::HighFirst);
                self.put_bits(
                    read,
                    base,
                    order,
                    words.map_or(not_available(read), |words| WordOrder::HighFirst.join(&words)),
                );
            }
        }
    }

    /// A register may serve several points, or have been written, so it is changed only if it reads wrongly.
    fn show_code(&mut self, read: &Read, base: u16, order: WordOrder, value: f64) {
        let present = read.bits(&self.span(read, base), order);
        let listed = read.states.values().chain(&read.true_for).chain(&read.false_for).flatten().copied();
        // Beside a code for asleep, the register's 0 usually means off.
        let usual = if read.quantity == Quantity::Asleep { [3, 0, 1] } else { [0, 1, 2] };
        let others: Vec<u64> = match read.bit {
            Some(bit) => vec![present ^ 1 << bit, 0, 1 << bit],
            None => listed.chain(usual).map(|code| code << read.mask.map_or(0, u64::trailing_zeros)).collect(),
        };
        for bits in [present].into_iter().chain(others) {
            self.put_bits(read, base, order, bits);
            if read.decode(&self.span(read, base), order) == Ok(value) {
                return;
            }
        }
        // Some points name only the states that another lacks.
        let has_no_code = read.optional && !read.missing.is_empty();
        self.put_bits(read, base, order, if has_no_code { not_available(read) } else { present });
    }

    /// What a write's register now holds, in the unit of its value.
    pub fn written(&self, write: &Write, base: u16, order: WordOrder) -> Option<f64> {
        let bits = order.join(&self.get(write.table, base + write.address, write.kind.words())?);
        let factor = match write.scale_factor_address {
            Some(address) => power_of_ten(*self.0.get(&(Table::Holding, base + address))?)?,
            None => 1.0,
        };
        let raw = write.bit.map_or(write.kind.decode(bits), |bit| (bits >> bit & 1) as f64);
        Some(raw * factor * write.scale + write.offset)
    }
}

pub fn order_of(own: Option<WordOrder>, profile: &Profile) -> WordOrder {
    own.unwrap_or(profile.word_order)
}

pub fn is_stored(write: &Write) -> bool {
    write.class == WriteClass::Flash
}

fn not_available(read: &Read) -> u64 {
    match (read.missing.first(), read.kind.integer_range()) {
        (Some(&[least, _]), _) => least,
        (None, Some((least, _))) if least < 0 => -least as u64,
        _ => u64::MAX,
    }
}

/// The state that equipment with this point would show: the true one if it has a code, or else the nearest.
pub fn shown_state(read: &Read, state: RunState, shows_commands: bool) -> f64 {
    let candidates = match state {
        RunState::Starting if shows_commands => [RunState::Running, RunState::Starting],
        RunState::Stopping => [state, RunState::Running],
        _ => [state, RunState::Stopped],
    };
    let shown = candidates.into_iter().find(|state| read.states.contains_key(state)).unwrap_or(state);
    RunState::ALL.iter().position(|&listed| listed == shown).unwrap_or(0) as f64
}

/// This point's share of a value that several add up to: equal among those whose register can carry its sign.
pub fn share_of_sum(read: &Read, profile: &Profile, value: f64) -> f64 {
    let is_phase = read.quantity == Quantity::PhasePowerKw;
    if read.sum.is_none() && !is_phase {
        return value;
    }
    let is_term = |other: &&Read| other.is_in_one_sum_with(read) || is_phase && other.quantity == read.quantity;
    let carries =
        |term: &&Read| value * term.scale >= 0.0 || term.kind.integer_range().is_none_or(|(least, _)| least < 0);
    if carries(&read) { value / profile.read.iter().filter(is_term).filter(carries).count() as f64 } else { 0.0 }
}
