//! The merit order at a given price of hydrogen, with every machine free to run at any share of its rating.

use crate::{
    math::Convex,
    plant::{Machine, Plant},
};

/// Hydrogen used per hour against supply to the site, as points of ascending supply. Both are negative for an electrolyzer.
pub fn stack_points(plant: &Plant, machine: Machine) -> Vec<(f64, f64)> {
    let sign = machine.supply_sign();
    let points = plant.units_of(machine).flat_map(|stack| stack.curve.points());
    let mut points: Vec<(f64, f64)> = points.map(|(kw, kg_per_h)| (sign * kw, sign * kg_per_h)).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    points
}

/// What a stack achieves on average by switching between off and any points of its curve.
pub fn duty_cycled(plant: &Plant, machine: Machine) -> Convex {
    let mut points = stack_points(plant, machine);
    // A fuel cell may idle at a cost, which off beats; hydrogen from no power is refused by the configuration.
    points.retain(|point| point.0 != 0.0);
    points.push((0.0, 0.0));
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    Convex::hull(&points)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    Plant,
    Grid,
    LostLoad,
}

#[derive(Clone, Copy, Debug)]
struct Offer {
    source: Source,
    kw: f64,
    cost_per_kwh: f64,
    kg_per_kwh: f64,
}

/// Ways to raise supply, cheapest first, from a floor at which the electrolyzer draws its rating.
#[derive(Clone, Debug)]
pub struct Merit<'a> {
    plant: &'a Plant,
    hydrogen_price_per_kg: f64,
    floor_kw: f64,
    floor_kg_per_h: f64,
    offers: Vec<Offer>,
}

impl<'a> Merit<'a> {
    pub fn new(plant: &'a Plant, hydrogen_price_per_kg: f64) -> Self {
        let offer = |source, kw, cost_per_kwh| Offer { source, kw, cost_per_kwh, kg_per_kwh: 0.0 };
        let mut offers = vec![
            offer(Source::Grid, plant.max_import_kw(), plant.grid_price_per_kwh(None)),
            offer(Source::LostLoad, f64::INFINITY, plant.site.lost_load_cost_per_kwh),
        ];
        for genset in plant.gensets() {
            let duty_cycled = Convex::hull(&[vec![(0.0, 0.0)], genset.cost_points()].concat());
            let pieces = duty_cycled.pieces.iter();
            offers.splice(0..0, pieces.map(|piece| offer(Source::Plant, piece.width, piece.slope)));
        }
        let (mut floor_kw, mut floor_kg_per_h) = (0.0, 0.0);
        // Worthless hydrogen is not made, which is also how a full tank is kept from overflowing.
        let stacks = [Machine::FuelCell, Machine::Electrolyzer];
        for &machine in &stacks[..if hydrogen_price_per_kg > 0.0 { 2 } else { 1 }] {
            let used = duty_cycled(plant, machine);
            (floor_kw, floor_kg_per_h) = (floor_kw + used.start, floor_kg_per_h + used.start_value);
            offers.extend(used.pieces.iter().map(|piece| Offer {
                kg_per_kwh: piece.slope,
                ..offer(Source::Plant, piece.width, plant.cost_per_kwh(machine) + hydrogen_price_per_kg * piece.slope)
            }));
        }
        offers.retain(|offer| offer.kw > 0.0);
        offers.sort_by(|a, b| a.cost_per_kwh.total_cmp(&b.cost_per_kwh));
        Self { plant, hydrogen_price_per_kg, floor_kw, floor_kg_per_h, offers }
    }

    /// Sets the conditions of one interval. No more than `load_kw` can be lost.
    pub fn set_conditions(&mut self, load_kw: f64, quoted_price_per_kwh: Option<f64>) {
        let mut moved = false;
        for offer in &mut self.offers {
            match offer.source {
                Source::LostLoad => offer.kw = load_kw,
                Source::Grid => {
                    let price = self.plant.grid_price_per_kwh(quoted_price_per_kwh);
                    moved = std::mem::replace(&mut offer.cost_per_kwh, price) != price;
                }
                Source::Plant => {}
            }
        }
        if moved {
            self.offers.sort_by(|a, b| a.cost_per_kwh.total_cmp(&b.cost_per_kwh));
        }
    }

    /// Hydrogen used per hour, less hydrogen made, when `supply_kw` is met most cheaply.
    pub fn used_kg_per_h(&self, supply_kw: f64) -> f64 {
        let (mut left_kw, mut kg_per_h) = (supply_kw - self.floor_kw, self.floor_kg_per_h);
        for offer in &self.offers {
            if left_kw <= 0.0 {
                break;
            }
            kg_per_h += offer.kg_per_kwh * offer.kw.min(left_kw);
            left_kw -= offer.kw;
        }
        kg_per_h
    }

    /// Writes the cost of an interval against the energy it draws from the battery, hydrogen at its price included.
    pub fn cost_by_battery_draw(&self, net_load_kw: f64, hours: f64, cost: &mut Convex) {
        let battery = &self.plant.battery;
        // Walks the battery's output down from its limit, so up the merit order, and then turns the list round.
        let mut output_kw = battery.max_discharge_kw;
        let mut offer_ends_at_kw = net_load_kw - self.floor_kw;
        let mut cost_per_h = self.hydrogen_price_per_kg * self.floor_kg_per_h;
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
