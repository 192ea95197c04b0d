//! A named unit that starts and stops: a genset, a stack or a flexible load.

use super::{Curve, FlexibleStore, Machine};
use serde::Serialize;
use std::ops::{Index, IndexMut};

pub const MOST_GENSETS: usize = 8;
pub const MOST_FLEXIBLE_LOADS: usize = 8;
const FIRST_FLEXIBLE_LOAD: usize = MOST_GENSETS + 2;
const MOST_UNITS: usize = FIRST_FLEXIBLE_LOAD + MOST_FLEXIBLE_LOADS;
/// No unit holds a setpoint below this share of its rating, whatever its stated minimum.
const LEAST_LOAD_SHARE: f64 = 0.01;

/// A unit's place, which it keeps while others are out of service. Gensets come first, in the configuration's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct UnitId(u8);

impl UnitId {
    pub const ELECTROLYZER: Self = Self(MOST_GENSETS as u8);
    pub const FUEL_CELL: Self = Self(MOST_GENSETS as u8 + 1);
    pub const STACKS: [Self; 2] = [Self::ELECTROLYZER, Self::FUEL_CELL];

    pub const fn genset(number: usize) -> Self {
        assert!(number < MOST_GENSETS);
        Self(number as u8)
    }

    pub const fn flexible_load(number: usize) -> Self {
        assert!(number < MOST_FLEXIBLE_LOADS);
        Self((FIRST_FLEXIBLE_LOAD + number) as u8)
    }

    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        (0..MOST_UNITS as u8).map(Self)
    }

    pub fn machine(self) -> Machine {
        match self {
            Self::ELECTROLYZER => Machine::Electrolyzer,
            Self::FUEL_CELL => Machine::FuelCell,
            _ if self.is_flexible() => Machine::FlexibleLoad,
            _ => Machine::Diesel,
        }
    }

    pub fn is_genset(self) -> bool {
        self.machine() == Machine::Diesel
    }

    pub fn is_flexible(self) -> bool {
        usize::from(self.0) >= FIRST_FLEXIBLE_LOAD
    }

    pub fn is_stack(self) -> bool {
        Self::STACKS.contains(&self)
    }

    /// Whether it draws power to fill a store.
    pub fn is_sink(self) -> bool {
        self.machine().supply_sign() < 0.0
    }

    pub fn is_source(self) -> bool {
        !self.is_sink()
    }
}

/// A value for each place, whether or not the site has a unit there.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PerUnit<T>([T; MOST_UNITS]);

impl<T> PerUnit<T> {
    pub fn from_fn(mut value: impl FnMut(UnitId) -> T) -> Self {
        Self(std::array::from_fn(|place| value(UnitId(place as u8))))
    }
}

impl<T> Index<UnitId> for PerUnit<T> {
    type Output = T;

    fn index(&self, id: UnitId) -> &T {
        &self.0[usize::from(id.0)]
    }
}

impl<T> IndexMut<UnitId> for PerUnit<T> {
    fn index_mut(&mut self, id: UnitId) -> &mut T {
        &mut self.0[usize::from(id.0)]
    }
}

/// The same for the flexible loads alone.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PerLoad<T>([T; MOST_FLEXIBLE_LOADS]);

impl<T> Index<UnitId> for PerLoad<T> {
    type Output = T;

    fn index(&self, id: UnitId) -> &T {
        &self.0[usize::from(id.0) - FIRST_FLEXIBLE_LOAD]
    }
}

impl<T> IndexMut<UnitId> for PerLoad<T> {
    fn index_mut(&mut self, id: UnitId) -> &mut T {
        &mut self.0[usize::from(id.0) - FIRST_FLEXIBLE_LOAD]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, serde::Deserialize)]
pub struct UnitSet(u32);

impl UnitSet {
    pub fn of(mut holds: impl FnMut(UnitId) -> bool) -> Self {
        UnitId::all().filter(|&id| holds(id)).collect()
    }

    pub fn contains(self, id: UnitId) -> bool {
        self.0 & (1 << id.0) != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn with(self, id: UnitId) -> Self {
        Self(self.0 | (1 << id.0))
    }

    pub fn less(self, others: Self) -> Self {
        Self(self.0 & !others.0)
    }

    pub fn gensets(self) -> Self {
        Self(self.0 & ((1 << MOST_GENSETS) - 1))
    }

    pub fn flexible_loads(self) -> Self {
        Self(self.0 >> FIRST_FLEXIBLE_LOAD << FIRST_FLEXIBLE_LOAD)
    }

    pub fn iter(self) -> impl Iterator<Item = UnitId> + Clone {
        let without_the_first = |bits: &u32| Some(bits & bits.wrapping_sub(1));
        let rests = std::iter::successors(Some(self.0), without_the_first).take_while(|&bits| bits != 0);
        rests.map(|bits| UnitId(bits.trailing_zeros() as u8))
    }
}

impl FromIterator<UnitId> for UnitSet {
    fn from_iter<I: IntoIterator<Item = UnitId>>(ids: I) -> Self {
        ids.into_iter().fold(Self::default(), Self::with)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Unit {
    pub id: UnitId,
    /// The name in commands, columns and labels. A stack's, and an unnamed genset's, is the key of its machine.
    pub name: String,
    /// Hydrogen in kg an hour for a stack, and fuel in litres an hour for a genset. A flexible load has no flow.
    pub curve: Curve,
    /// Absent for a stack, and for a genset that is priced by the kWh alone.
    pub fuel_cost_per_litre: Option<f64>,
    /// The paper's c^D or c^H.
    pub cost_per_kwh: f64,
    pub cost_per_hour: f64,
    pub start_cost: f64,
    pub min_run_minutes: f64,
    pub min_rest_minutes: f64,
    /// The paper's RU and RD.
    pub ramp_kw_per_minute: Option<f64>,
    /// What a genset that takes no setpoint gives whenever the bus can take it.
    pub fixed_kw: Option<f64>,
    /// What a flexible load fills.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fills: Option<FlexibleStore>,
    /// What people call that.
    #[serde(skip)]
    pub store_name: Option<String>,
    #[serde(skip)]
    pub bank: Bank,
    /// What it is, in a sentence.
    #[serde(skip)]
    pub noun: &'static str,
}

/// What a stack is made of. Any other unit is one module.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bank {
    /// They are alike, and each has its share of the unit's rating and costs.
    pub modules: usize,
    /// The most that each may make in any 24 hours.
    pub starts_per_day: Option<usize>,
    /// What all of them together draw while they rest.
    pub standby_kw: f64,
    /// What its auxiliaries draw while any module runs. The unit's curve includes it.
    pub auxiliary_kw: f64,
}

impl Default for Bank {
    fn default() -> Self {
        Self { modules: 1, starts_per_day: None, standby_kw: 0.0, auxiliary_kw: 0.0 }
    }
}

impl Unit {
    /// One that costs nothing and switches at will.
    pub fn new(id: UnitId, curve: Curve) -> Self {
        Self {
            id,
            name: id.machine().key().into(),
            curve,
            fuel_cost_per_litre: None,
            cost_per_kwh: 0.0,
            cost_per_hour: 0.0,
            start_cost: 0.0,
            min_run_minutes: 0.0,
            min_rest_minutes: 0.0,
            ramp_kw_per_minute: None,
            fixed_kw: None,
            fills: None,
            store_name: None,
            bank: Bank::default(),
            noun: id.machine().name(),
        }
    }

    /// The name in a sentence, as in "fuel cell", "diesel north" or "pump".
    pub fn label(&self) -> String {
        let machine = self.id.machine();
        if self.id.is_flexible() {
            self.name.clone()
        } else if self.name == machine.key() {
            self.noun.into()
        } else {
            format!("{} {}", self.noun, self.name)
        }
    }

    /// The least that it can be told while it runs.
    pub fn min_kw(&self) -> f64 {
        self.fixed_kw.unwrap_or(self.curve.min_kw().max(LEAST_LOAD_SHARE * self.curve.max_kw()))
    }

    pub fn max_kw(&self) -> f64 {
        self.fixed_kw.unwrap_or(self.curve.max_kw())
    }

    pub fn module_min_kw(&self) -> f64 {
        (self.min_kw() - self.bank.auxiliary_kw).max(LEAST_LOAD_SHARE * self.module_max_kw())
    }

    pub fn module_max_kw(&self) -> f64 {
        (self.max_kw() - self.bank.auxiliary_kw) / self.bank.modules as f64
    }

    pub fn limit_to(&mut self, most_kw: f64) {
        match &mut self.fixed_kw {
            Some(fixed_kw) => *fixed_kw = fixed_kw.min(most_kw),
            None => self.curve = self.curve.up_to(most_kw),
        }
    }

    /// Whether either could stand in for the other at no change in cost.
    pub fn is_like(&self, other: &Self) -> bool {
        *self == Self { id: self.id, name: self.name.clone(), ..other.clone() }
    }
}
