//! What a unit costs to run, and what it takes from its store. Every planner goes by this.

use super::{Machine, Prices, StoreId, Unit};
use crate::math::Convex;

/// Where a store's content is free, the points that spare it are still the better ones.
const LEAST_PRICE: f64 = 1e-7;

/// A unit at one power. Supply and draw are both negative for one that fills its store.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Corner {
    pub supply_kw: f64,
    /// Apart from the store's price.
    pub cost_per_h: f64,
    pub drawn_per_h: f64,
}

/// The way from one corner to the next.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub kw: f64,
    pub cost_per_kwh: f64,
    pub drawn_per_kwh: f64,
}

impl Corner {
    pub fn cost_at(&self, price: f64) -> f64 {
        self.cost_per_h + price * self.drawn_per_h
    }

    pub fn toward(&self, next: &Self) -> Segment {
        let kw = next.supply_kw - self.supply_kw;
        Segment {
            kw,
            cost_per_kwh: (next.cost_per_h - self.cost_per_h) / kw,
            drawn_per_kwh: (next.drawn_per_h - self.drawn_per_h) / kw,
        }
    }
}

impl Segment {
    pub fn cost_at(&self, price: f64) -> f64 {
        self.cost_per_kwh + price * self.drawn_per_kwh
    }
}

pub fn segments(corners: &[Corner]) -> impl DoubleEndedIterator<Item = Segment> + '_ {
    corners.windows(2).map(|pair| pair[0].toward(&pair[1]))
}

/// The cost an hour against the supply, as the greatest convex function below these corners.
pub fn cost_through(corners: &[Corner], price: f64) -> Convex {
    Convex::hull(&corners.iter().map(|corner| (corner.supply_kw, corner.cost_at(price))).collect::<Vec<_>>())
}

/// Leaves out each corner that a mix of two others beats at this price.
pub fn cheapest(corners: Vec<Corner>, price: f64) -> Vec<Corner> {
    let slope = |from: &Corner, to: &Corner| from.toward(to).cost_at(price.max(LEAST_PRICE));
    let mut kept: Vec<Corner> = Vec::with_capacity(corners.len());
    for corner in corners {
        while let [.., before, last] = &kept[..]
            && slope(before, last) >= slope(last, &corner)
        {
            kept.pop();
        }
        kept.push(corner);
    }
    kept
}

impl Unit {
    pub fn store(&self) -> StoreId {
        match self.id.machine() {
            Machine::Diesel => StoreId::Fuel,
            Machine::Electrolyzer | Machine::FuelCell => StoreId::Hydrogen,
            Machine::FlexibleLoad => StoreId::Flexible(self.id),
        }
    }

    /// The fuel that it burns while it turns, even at no load.
    pub fn litres_per_h(&self, kw: f64) -> f64 {
        if self.fuel_cost_per_litre.is_some() { self.curve.flow_down_to_no_load(kw) } else { 0.0 }
    }

    /// Fuel, upkeep and wear while it runs. The store's price comes on top.
    pub fn running_cost_per_h(&self, kw: f64) -> f64 {
        self.cost_per_hour + self.cost_per_kwh * kw + self.fuel_cost_per_litre.unwrap_or(0.0) * self.litres_per_h(kw)
    }

    pub fn running_at(&self, kw: f64) -> Corner {
        let sign = self.id.machine().supply_sign();
        let flow_per_h = match self.store() {
            StoreId::Hydrogen => self.curve.kg_per_h(kw),
            StoreId::Fuel => self.litres_per_h(kw),
            StoreId::Flexible(_) => kw,
        };
        Corner { supply_kw: sign * kw, cost_per_h: self.running_cost_per_h(kw), drawn_per_h: sign * flow_per_h }
    }

    /// Each corner of its range while it runs, in order of rising supply.
    pub fn corners(&self) -> Vec<Corner> {
        let (min_kw, max_kw) = (self.min_kw(), self.max_kw());
        let between_kw = self.curve.points().map(|(kw, _)| kw).filter(|&kw| min_kw < kw && kw < max_kw);
        let loads_kw = [min_kw].into_iter().chain(between_kw).chain([max_kw].into_iter().filter(|&kw| kw > min_kw));
        let mut corners: Vec<Corner> = loads_kw.map(|kw| self.running_at(kw)).collect();
        if self.id.is_sink() {
            corners.reverse();
        }
        corners
    }

    /// What it achieves on average by switching between off and its best corners.
    pub fn duty_cycled(&self, price: f64) -> Vec<Corner> {
        let mut corners = self.corners();
        corners.insert(if self.id.is_sink() { corners.len() } else { 0 }, Corner::default());
        cheapest(corners, price)
    }

    /// Its cost an hour against its supply while it runs.
    pub fn cost_at(&self, prices: &Prices) -> Convex {
        cost_through(&self.corners(), prices[self.store()])
    }

    /// What a genset that takes no setpoint saves an hour, if nothing at all is drawn from it.
    pub fn saved_by_idling_per_h(&self, prices: &Prices) -> f64 {
        let cost_per_h = |kw: f64| self.running_at(kw).cost_at(prices[self.store()]);
        self.fixed_kw.map_or(0.0, |kw| cost_per_h(kw) - cost_per_h(0.0))
    }

    /// The cost of a kWh at its most economical load.
    pub fn best_cost_per_kwh(&self) -> f64 {
        let loads_kw = self.curve.points().map(|(kw, _)| kw.clamp(self.min_kw(), self.max_kw()));
        let beyond_wear = |kw: f64| (self.running_cost_per_h(kw) - self.cost_per_kwh * kw) / kw;
        self.cost_per_kwh + loads_kw.map(beyond_wear).fold(f64::INFINITY, f64::min)
    }

    /// Whether it costs something just to turn, so that a kWh is cheaper at a higher load.
    pub fn costs_at_no_load(&self) -> bool {
        self.running_cost_per_h(0.0) > 0.0
    }
}
