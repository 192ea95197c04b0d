//! The slow stores. Each has a level and a price, and each unit is a curve between power and one of them.

use super::{PerLoad, Plant, Unit, UnitId};
use serde::{Deserialize, Serialize};
use std::ops::{Index, IndexMut};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoreId {
    /// In kg.
    Hydrogen,
    /// In litres.
    Fuel,
    /// The water, heat or cold of a flexible load, in kWh of the power that makes it.
    Flexible(UnitId),
}

/// What one unit of each store's content is worth. Fuel is paid for as it is burnt, so its price is only what
/// scarcity adds to that.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Prices {
    pub hydrogen_per_kg: f64,
    pub fuel_per_litre: f64,
    pub flexible_per_kwh: PerLoad<f64>,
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
            StoreId::Flexible(load) => &self.flexible_per_kwh[load],
        }
    }
}

impl IndexMut<StoreId> for Prices {
    fn index_mut(&mut self, id: StoreId) -> &mut f64 {
        match id {
            StoreId::Hydrogen => &mut self.hydrogen_per_kg,
            StoreId::Fuel => &mut self.fuel_per_litre,
            StoreId::Flexible(load) => &mut self.flexible_per_kwh[load],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct FlexibleStore {
    pub capacity_kwh: f64,
    pub draw: Draw,
    pub unmet_cost_per_kwh: f64,
    #[serde(skip)]
    pub initial_soc: f64,
    /// The load meter's reading includes its load.
    #[serde(skip)]
    pub in_load_meter: bool,
}

/// What people take from a flexible load's store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Draw {
    pub kwh_per_day: f64,
    /// How far they have lately got ahead of what the load can make.
    pub surge_kwh: f64,
}

impl Draw {
    pub fn mean_kw(&self) -> f64 {
        self.kwh_per_day / 24.0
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
        if let Some(max) = self.ration.and_then(|ration| ration.tank_litres) {
            stores.push(Store { id: StoreId::Fuel, min: 0.0, max, demand_per_h: 0.0, unmet_cost: 0.0 });
        }
        stores.extend(self.flexible_loads().map(|(load, store)| Store {
            id: StoreId::Flexible(load.id),
            min: 0.0,
            max: store.capacity_kwh,
            demand_per_h: store.draw.mean_kw(),
            unmet_cost: store.unmet_cost_per_kwh,
        }));
        stores
    }

    pub fn flexible_loads(&self) -> impl Iterator<Item = (&Unit, &FlexibleStore)> {
        self.units.iter().filter_map(|unit| Some((unit, unit.fills.as_ref()?)))
    }

    /// What the flexible loads take in the long run.
    pub fn mean_flexible_kw(&self) -> f64 {
        self.flexible_loads().map(|(load, store)| store.draw.mean_kw().min(load.max_kw())).sum()
    }

    /// The plant as it is over weeks, in which a flexible load is a steady one.
    pub fn with_steady_loads(&self) -> Self {
        let flexible = self.flexible_loads().map(|(load, _)| load.id).collect();
        Self { idle_kw: self.idle_kw + self.mean_flexible_kw(), ..self.without(flexible) }
    }
}
