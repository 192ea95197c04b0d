//! What a litre is worth beyond its cost, when the fuel must last until a delivery.
//!
//! There are three ways to need less, each dearer than the last: spend hydrogen wherever it can stand in, let the
//! flexible loads go short, and lose load. A litre is worth what each costs, times the chance of coming to it. The
//! chances are counted over stretches of past weather as long as the time that is left.

use super::flexible;
use crate::{
    math::{lerp, share_of},
    planning::prices,
    plant::{Machine, Plant, Unit, costs::segments, physics::Levels},
};

/// Real engines burn this many times what their best load would.
const BURN_FACTOR: f64 = 1.06;
/// However well the past stretches agree, the need is in doubt by this share of itself, and by the second of the tank.
const DOUBT_OF_NEED: f64 = 0.1;
const DOUBT_OF_TANK: f64 = 0.005;
/// At this chance of running dry, a litre is worth all the load that it could serve.
const INTOLERABLE_CHANCE: f64 = 0.2;
/// A price must pass a tie by this factor for the cheaper way to be taken.
const PAST_THE_TIE: f64 = 1.1;
/// The logistic curve that is nearest to a normal distribution.
const LOGISTIC_PER_DEVIATION: f64 = 1.7;

/// Litres that may be needed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spread {
    pub mean: f64,
    pub deviation: f64,
}

impl Spread {
    /// Each figure comes after its weight.
    fn of(weighted: impl Iterator<Item = (f64, f64)> + Clone) -> Self {
        let total: f64 = weighted.clone().map(|(weight, _)| weight).sum();
        let mean = share_of(weighted.clone().map(|(weight, litres)| weight * litres).sum(), total);
        let variance = share_of(weighted.map(|(weight, litres)| weight * (litres - mean).powi(2)).sum(), total);
        Self { mean, deviation: variance.sqrt() }
    }

    pub fn chance_above(&self, litres: f64, tank_litres: f64) -> f64 {
        let doubt = self.deviation.hypot(DOUBT_OF_NEED * self.mean).hypot(DOUBT_OF_TANK * tank_litres);
        1.0 / (1.0 + (LOGISTIC_PER_DEVIATION * (litres - self.mean) / doubt).exp())
    }
}

/// What the gensets would burn over some hours.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Need {
    pub on_fuel_alone: Spread,
    pub hydrogen_first: Spread,
    /// With no power for the flexible loads either.
    pub lights_only: Spread,
}

/// A stretch of past weather.
pub struct Stretch {
    pub weight: f64,
    pub hourly_net_loads_kw: Vec<f64>,
}

/// The energy that the battery leaves to the sources.
#[derive(Clone, Copy, Default)]
struct Shortfall {
    kwh: f64,
    within_fuel_cell_kwh: f64,
}

impl Shortfall {
    fn of(plant: &Plant, mut stored_kwh: f64, net_loads_kw: &[f64], added_kw: f64) -> Self {
        let (battery, fuel_cell_kw, mut shortfall) = (&plant.battery, plant.max_kw(Machine::FuelCell), Self::default());
        for net_load_kw in net_loads_kw.iter().map(|kw| kw + added_kw) {
            let battery_kw =
                net_load_kw.clamp(-battery.can_take_kw(stored_kwh, 1.0), battery.can_give_kw(stored_kwh, 1.0));
            stored_kwh -= battery.drawn_kwh(battery_kw, 1.0);
            let short_kw = (net_load_kw - battery_kw).max(0.0);
            shortfall.kwh += short_kw;
            shortfall.within_fuel_cell_kwh += short_kw.min(fuel_cell_kw);
        }
        shortfall
    }
}

fn litres_per_kwh(plant: &Plant) -> f64 {
    let corners = plant.gensets().flat_map(Unit::corners);
    BURN_FACTOR * corners.map(|corner| corner.drawn_per_h / corner.supply_kw).reduce(f64::min).unwrap_or(0.0)
}

impl Need {
    /// Over the first `hours` of each stretch.
    pub fn over(hours: usize, plant: &Plant, levels: &Levels, stretches: &[Stretch], grid_availability: f64) -> Self {
        let per_kwh = litres_per_kwh(plant);
        let kg_per_kwh = plant.fuel_cell().map_or(0.0, |stack| stack.curve.kg_per_kwh_range().1);
        let hydrogen_kwh = share_of((levels.tank_kg - plant.tank.min_kg()).max(0.0), kg_per_kwh);
        let (mean_flexible_kw, import_kw) = (plant.mean_flexible_kw(), plant.max_import_kw());
        let shortfall = |stretch: &Stretch, flexible_kw: f64| {
            let net_loads_kw = &stretch.hourly_net_loads_kw[..hours.min(stretch.hourly_net_loads_kw.len())];
            let with_import =
                |kw: f64| Shortfall::of(plant, levels.battery_kwh, net_loads_kw, plant.idle_kw + flexible_kw - kw);
            let alone = with_import(0.0);
            let beside = if import_kw > 0.0 { with_import(import_kw) } else { alone };
            Shortfall {
                kwh: lerp(alone.kwh, beside.kwh, grid_availability),
                within_fuel_cell_kwh: lerp(alone.within_fuel_cell_kwh, beside.within_fuel_cell_kwh, grid_availability),
            }
        };
        let all: Vec<Shortfall> = stretches.iter().map(|stretch| shortfall(stretch, mean_flexible_kw)).collect();
        let lights: Vec<Shortfall> = if mean_flexible_kw > 0.0 {
            stretches.iter().map(|stretch| shortfall(stretch, 0.0)).collect()
        } else {
            all.clone()
        };
        let spread = |shortfalls: &[Shortfall], hydrogen_kwh: f64| {
            let litres = |short: &Shortfall| per_kwh * (short.kwh - short.within_fuel_cell_kwh.min(hydrogen_kwh));
            Spread::of(stretches.iter().zip(shortfalls).map(|(stretch, short)| (stretch.weight, litres(short))))
        };
        Self {
            on_fuel_alone: spread(&all, 0.0),
            hydrogen_first: spread(&all, hydrogen_kwh),
            lights_only: spread(&lights, hydrogen_kwh),
        }
    }
}

/// The chances that the fuel does not last.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Risks {
    pub on_fuel_alone: f64,
    pub hydrogen_first: f64,
    pub lights_only: f64,
}

/// What is added to the price of a litre.
pub fn premium_per_litre(plant: &Plant, risks: Risks) -> f64 {
    let all_load = premium_at(plant, plant.site.lost_load_cost_per_kwh);
    let stack_corners = plant.fuel_cell().map(|stack| stack.duty_cycled(1.0)).unwrap_or_default();
    let flat_out = segments(&stack_corners).next_back().map(|last| last.cost_at(prices::saving_per_kg(plant)));
    let hydrogen = flat_out.map_or(0.0, |cost_per_kwh| premium_at(plant, PAST_THE_TIE * cost_per_kwh));
    let ceilings = plant.flexible_loads().map(|(_, store)| flexible::ceiling_per_kwh(plant, store));
    let going_short = ceilings.reduce(f64::max).map_or(0.0, |cost_per_kwh| premium_at(plant, cost_per_kwh));
    let premium = hydrogen * risks.on_fuel_alone
        + (going_short - hydrogen).max(0.0) * risks.hydrogen_first
        + all_load * risks.lights_only / INTOLERABLE_CHANCE;
    premium.min(all_load)
}

/// The premium at which a genset's kWh costs so much.
fn premium_at(plant: &Plant, cost_per_kwh: f64) -> f64 {
    let ties = plant
        .gensets()
        .flat_map(Unit::corners)
        .map(|corner| share_of(cost_per_kwh * corner.supply_kw - corner.cost_per_h, corner.drawn_per_h));
    ties.fold(0.0, f64::max)
}
