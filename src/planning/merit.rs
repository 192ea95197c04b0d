//! The merit order at given prices of the stores, with every unit free to run at any share of its rating.

use crate::{
    math::Convex,
    plant::{Grid, Plant, Prices, StoreId, costs::segments},
    series::Sample,
};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    Unit(StoreId),
    Grid,
    LostLoad,
}

#[derive(Clone, Copy, Debug)]
struct Offer {
    source: Source,
    kw: f64,
    cost_per_kwh: f64,
    drawn_per_kwh: f64,
}

/// Ways to raise supply, cheapest first, from a floor at which every sink draws its rating.
#[derive(Clone, Debug)]
pub struct Merit<'a> {
    plant: &'a Plant,
    floor_kw: f64,
    floor_cost_per_h: f64,
    floor_draws_per_h: Vec<(StoreId, f64)>,
    offers: Vec<Offer>,
}

impl<'a> Merit<'a> {
    pub fn new(plant: &'a Plant, prices: &Prices) -> Self {
        let offer = |source, kw, cost_per_kwh| Offer { source, kw, cost_per_kwh, drawn_per_kwh: 0.0 };
        let mut merit = Self {
            plant,
            floor_kw: -plant.idle_kw,
            floor_cost_per_h: 0.0,
            floor_draws_per_h: Vec::new(),
            offers: Vec::new(),
        };
        for unit in plant.units.iter().rev() {
            let (store, price) = (unit.store(), prices[unit.store()]);
            // What is worthless is not made, which is also how a full store is kept from overflowing.
            if unit.id.is_sink() && price <= 0.0 {
                continue;
            }
            let corners = unit.duty_cycled(price);
            merit.floor_kw += corners[0].supply_kw;
            merit.floor_cost_per_h += corners[0].cost_at(price);
            merit.floor_draws_per_h.extend(unit.id.is_sink().then_some((store, corners[0].drawn_per_h)));
            merit.offers.extend(segments(&corners).map(|segment| Offer {
                drawn_per_kwh: segment.drawn_per_kwh,
                ..offer(Source::Unit(store), segment.kw, segment.cost_at(price))
            }));
        }
        let grid = |grid: &Grid| offer(Source::Grid, grid.max_import_kw, plant.grid_price_per_kwh(None));
        merit.offers.extend(plant.grid.as_ref().map(grid));
        merit.offers.push(offer(Source::LostLoad, f64::INFINITY, plant.site.lost_load_cost_per_kwh));
        merit.offers.sort_by(|a, b| a.cost_per_kwh.total_cmp(&b.cost_per_kwh));
        merit
    }

    /// Sets the conditions of one interval. No more than its load can be lost.
    pub fn set_conditions(&mut self, sample: &Sample) {
        let mut moved = false;
        for offer in &mut self.offers {
            match offer.source {
                Source::LostLoad => offer.kw = sample.load_kw,
                Source::Grid => {
                    offer.kw = self.plant.import_kw_in(sample);
                    let price = self.plant.grid_price_per_kwh(sample.grid_price_per_kwh);
                    moved = std::mem::replace(&mut offer.cost_per_kwh, price) != price;
                }
                Source::Unit(_) => {}
            }
        }
        if moved {
            self.offers.sort_by(|a, b| a.cost_per_kwh.total_cmp(&b.cost_per_kwh));
        }
    }

    /// What the units take from a store in an hour, less what they add, when `supply_kw` is met most cheaply.
    pub fn drawn_per_h(&self, store: StoreId, supply_kw: f64) -> f64 {
        let own_floors = self.floor_draws_per_h.iter().filter(|(id, _)| *id == store);
        let mut drawn_per_h: f64 = own_floors.map(|(_, drawn_per_h)| drawn_per_h).sum();
        let mut left_kw = supply_kw - self.floor_kw;
        for offer in &self.offers {
            if left_kw <= 0.0 {
                break;
            }
            if offer.source == Source::Unit(store) {
                drawn_per_h += offer.drawn_per_kwh * offer.kw.min(left_kw);
            }
            left_kw -= offer.kw;
        }
        drawn_per_h
    }

    /// Writes the cost of an interval against the energy it draws from the battery, with the stores at their prices.
    pub fn cost_by_battery_draw(&self, net_load_kw: f64, hours: f64, cost: &mut Convex) {
        let battery = &self.plant.battery;
        // Walks the battery's output down from its limit, so up the merit order, and then turns the list round.
        let mut output_kw = battery.max_discharge_kw;
        let mut offer_ends_at_kw = net_load_kw - self.floor_kw;
        let mut cost_per_h = self.floor_cost_per_h;
        cost.pieces.clear();
        let mut lower_to = |end_kw: f64, price: f64, output_kw: &mut f64| {
            let end_kw = end_kw.max(-battery.max_charge_kw);
            let (discharge_kw, charge_kw) = (*output_kw - end_kw.max(0.0), output_kw.min(0.0) - end_kw);
            let efficiency = battery.discharge_efficiency;
            cost.push(discharge_kw * hours / efficiency, (battery.discharge_cost_per_kwh - price) * efficiency);
            cost.push(charge_kw * hours * battery.charge_efficiency, -price / battery.charge_efficiency);
            *output_kw = output_kw.min(end_kw);
        };
        lower_to(offer_ends_at_kw, 0.0, &mut output_kw);
        for offer in &self.offers {
            if offer_ends_at_kw <= -battery.max_charge_kw {
                break;
            }
            cost_per_h += offer.cost_per_kwh * offer.kw.min(offer_ends_at_kw + battery.max_charge_kw);
            offer_ends_at_kw -= offer.kw;
            lower_to(offer_ends_at_kw, offer.cost_per_kwh, &mut output_kw);
        }
        cost.pieces.reverse();
        cost.start = battery.drawn_kwh(output_kw, hours);
        cost.start_value = hours * (cost_per_h + battery.discharge_cost_per_kwh * output_kw.max(0.0));
    }
}
