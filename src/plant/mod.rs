//! The plant: its ratings, its units and the physics of one interval.

mod charger;
mod chemistry;
pub mod costs;
pub mod curve;
pub mod duties;
pub mod electrochemistry;
pub mod fit;
mod fuel;
pub mod gas;
mod machine;
pub mod parts;
pub mod physics;
mod ratings;
mod ration;
mod store;
pub mod tariff;
mod unit;

pub use charger::{CHARGER_BANDS, Charger};
pub use chemistry::{Cell, Chemistry};
pub use curve::Curve;
pub use fuel::{FuelKind, FuelUnit};
pub use machine::{Machine, PerMachine, Setpoints};
pub use ratings::{Battery, Grid, Plant, Site, Tank};
pub use ration::Ration;
pub use store::{Draw, FlexibleStore, Prices, Store, StoreId};
pub use unit::{Bank, MOST_FLEXIBLE_LOADS, MOST_GENSETS, PerLoad, PerUnit, Unit, UnitId, UnitSet};
