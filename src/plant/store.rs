//! The slow stores. Each has a level and a price, and each unit is a curve between power and one of them.

use super::Plant;
use std::ops::{Index, IndexMut};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoreId {
    /// In kg.
    Hydrogen,
    /// In litres.
    Fuel,
}

/// What one unit of each store's content is worth. Fuel is paid for as it is burnt, so its price is only what
/// scarcity adds to that.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Prices {
    pub hydrogen_per_kg: f64,
    pub fuel_per_litre: f64,
}

impl Prices {
    pub fn of_hydrogen(hydrogen_per_kg: f64) -> Self {
        Self { hydrogen_per_kg, ..Self::default() }
    }
}

impl Index<StoreId> for Prices {
    type Output = f64;

    fn index(&self, id: StoreId) -> &f64 {
        match id {
            StoreId::Hydrogen => &self.hydrogen_per_kg,
            StoreId::Fuel => &self.fuel_per_litre,
        }
    }
}

impl IndexMut<StoreId> for Prices {
    fn index_mut(&mut self, id: StoreId) -> &mut f64 {
        match id {
            StoreId::Hydrogen => &mut self.hydrogen_per_kg,
            StoreId::Fuel => &mut self.fuel_per_litre,
        }
    }
}

/// Any store as planning sees it, in its own unit.
#[derive(Clone, Copy, Debug)]
pub struct Store {
    pub id: StoreId,
    pub min: f64,
    pub max: f64,
    /// What people take from it, and what each unit of that costs when it is empty.
    pub demand_per_h: f64,
    pub unmet_cost: f64,
}

impl Store {
    pub fn usable(&self) -> f64 {
        self.max - self.min
    }
}

impl Plant {
    pub fn hydrogen_store(&self) -> Store {
        Store {
            id: StoreId::Hydrogen,
            min: self.tank.min_kg(),
            max: self.tank.max_kg(),
            demand_per_h: self.tank.offtake_kg_per_h,
            unmet_cost: self.tank.unmet_offtake_cost_per_kg,
        }
    }

    /// Those that can run out.
    pub fn stores(&self) -> Vec<Store> {
        let mut stores = Vec::new();
        if self.tank.capacity_kg > 0.0 {
            stores.push(self.hydrogen_store());
        }
        stores
    }
}
