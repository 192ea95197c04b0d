//! The kinds of unit, and what the units are told.

use super::{PerUnit, UnitId, UnitSet};
use serde::{Deserialize, Serialize};
use std::ops::{Index, IndexMut};

/// A kind of unit. Totals and most outputs sum the gensets as one diesel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Machine {
    Diesel,
    Electrolyzer,
    FuelCell,
    FlexibleLoad,
}

impl Machine {
    pub const ALL: [Self; 4] = [Self::Diesel, Self::Electrolyzer, Self::FuelCell, Self::FlexibleLoad];

    /// The name in configuration, metrics and JSON.
    pub fn key(self) -> &'static str {
        ["diesel", "electrolyzer", "fuel_cell", "flexible_load"][self as usize]
    }

    /// The inverse of [`Self::key`]. A hyphen will do for the underscore.
    pub fn from_key(key: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|machine| machine.key() == key.replace('-', "_"))
    }

    /// The name in a sentence.
    pub fn name(self) -> &'static str {
        ["diesel", "electrolyzer", "fuel cell", "flexible load"][self as usize]
    }

    /// The place of a stack, or of the first of its kind.
    pub fn first_unit(self) -> UnitId {
        [UnitId::genset(0), UnitId::ELECTROLYZER, UnitId::FUEL_CELL, UnitId::flexible_load(0)][self as usize]
    }

    /// Turns the machine's power into supply to the site.
    pub fn supply_sign(self) -> f64 {
        if matches!(self, Self::Electrolyzer | Self::FlexibleLoad) { -1.0 } else { 1.0 }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PerMachine<T> {
    pub diesel: T,
    pub electrolyzer: T,
    pub fuel_cell: T,
    #[serde(default)]
    pub flexible_load: T,
}

impl<T> Index<Machine> for PerMachine<T> {
    type Output = T;

    fn index(&self, machine: Machine) -> &T {
        match machine {
            Machine::Diesel => &self.diesel,
            Machine::Electrolyzer => &self.electrolyzer,
            Machine::FuelCell => &self.fuel_cell,
            Machine::FlexibleLoad => &self.flexible_load,
        }
    }
}

impl<T> IndexMut<Machine> for PerMachine<T> {
    fn index_mut(&mut self, machine: Machine) -> &mut T {
        match machine {
            Machine::Diesel => &mut self.diesel,
            Machine::Electrolyzer => &mut self.electrolyzer,
            Machine::FuelCell => &mut self.fuel_cell,
            Machine::FlexibleLoad => &mut self.flexible_load,
        }
    }
}

/// Powers are never negative: a sink's is drawn, and a source's delivered. Zero is off.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Setpoints {
    pub kw: PerUnit<f64>,
    pub grid_kw: f64,
}

impl Setpoints {
    /// All gensets together.
    pub fn diesel_kw(&self) -> f64 {
        UnitId::all().filter(|id| id.is_genset()).map(|id| self.kw[id]).sum()
    }

    pub fn electrolyzer_kw(&self) -> f64 {
        self.kw[UnitId::ELECTROLYZER]
    }

    pub fn fuel_cell_kw(&self) -> f64 {
        self.kw[UnitId::FUEL_CELL]
    }

    /// All flexible loads together.
    pub fn flexible_kw(&self) -> f64 {
        UnitId::all().filter(|id| id.is_flexible()).map(|id| self.kw[id]).sum()
    }

    /// The electrolyzer and the flexible loads.
    pub fn sinks_kw(&self) -> f64 {
        self.electrolyzer_kw() + self.flexible_kw()
    }

    pub fn by_machine(&self) -> PerMachine<f64> {
        PerMachine {
            diesel: self.diesel_kw(),
            electrolyzer: self.electrolyzer_kw(),
            fuel_cell: self.fuel_cell_kw(),
            flexible_load: self.flexible_kw(),
        }
    }

    pub fn running(&self) -> UnitSet {
        UnitSet::of(|id| self.kw[id] > 0.0)
    }

    /// What the dispatched units together give to the site.
    pub fn supply_kw(&self) -> f64 {
        self.diesel_kw() + self.fuel_cell_kw() + self.grid_kw - self.sinks_kw()
    }
}
