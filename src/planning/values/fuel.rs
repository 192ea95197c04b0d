//! What a litre is worth beyond its cost, when the fuel must last until a delivery.
//!
//! There are several ways to need less, each dearer than the last: run the fuel cell harder, let the flexible loads
//! go short, and lose load. A litre is worth what each step costs, times the chance of coming to it. The chances are
//! counted over stretches of past weather as long as the time that is left.

use super::flexible;
use crate::{
    math::{lerp, normal_tail, share_of},
    planning::prices,
    plant::{Machine, Plant, Unit, costs::Corner, physics::Levels},
};

/// Real engines burn this many times what their best load would.
const BURN_FACTOR: f64 = 1.06;
/// However well the past stretches agree, the need is in doubt by this share of itself, and by the second of the tank.
const DOUBT_OF_NEED: f64 = 0.1;
const DOUBT_OF_TANK: f64 = 0.005;
/// A price must pass a tie by this factor for the cheaper way to be taken.
const PAST_THE_TIE: f64 = 1.05;
/// The fuel cell's range is taken in so many steps.
const EFFORTS: usize = 3;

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
        normal_tail((litres - self.mean) / doubt)
    }
}

/// What the gensets would burn over some hours.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Need {
    /// By how hard the fuel cell is run, from not at all to flat out.
    by_effort: [Spread; EFFORTS + 1],
    /// With no power for the flexible loads either.
    pub lights_only: Spread,
    /// The same if the fuel cell had no limit but the hydrogen that there is.
    beyond_all_hydrogen: Spread,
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
    /// The part of it that the fuel cell could give at each effort.
    within_kwh: [f64; EFFORTS + 1],
}

/// The fuel cell at an effort.
fn at_effort(plant: &Plant, effort: usize) -> Corner {
    let stack = plant.fuel_cell().filter(|_| effort > 0);
    stack
        .map(|stack| stack.running_at((stack.max_kw() * effort as f64 / EFFORTS as f64).max(stack.min_kw())))
        .unwrap_or_default()
}

impl Shortfall {
    fn of(plant: &Plant, mut stored_kwh: f64, net_loads_kw: &[f64], added_kw: f64) -> Self {
        let (battery, mut shortfall) = (&plant.battery, Self::default());
        let efforts_kw: [f64; EFFORTS + 1] = std::array::from_fn(|effort| at_effort(plant, effort).supply_kw);
        for net_load_kw in net_loads_kw.iter().map(|kw| kw + added_kw) {
            let battery_kw =
                net_load_kw.clamp(-battery.can_take_kw(stored_kwh, 1.0), battery.can_give_kw(stored_kwh, 1.0));
            stored_kwh -= battery.drawn_kwh(battery_kw, 1.0);
            let short_kw = (net_load_kw - battery_kw).max(0.0);
            shortfall.kwh += short_kw;
            shortfall.within_kwh.iter_mut().zip(efforts_kw).for_each(|(kwh, kw)| *kwh += short_kw.min(kw));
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
        let hydrogen_kwh: [f64; EFFORTS + 1] = std::array::from_fn(|effort| {
            let Corner { supply_kw, drawn_per_h, .. } = at_effort(plant, effort);
            share_of((levels.tank_kg - plant.tank.min_kg()).max(0.0) * supply_kw, drawn_per_h)
        });
        let (mean_flexible_kw, import_kw) = (plant.mean_flexible_kw(), plant.max_import_kw());
        let shortfall = |stretch: &Stretch, flexible_kw: f64| {
            let net_loads_kw = &stretch.hourly_net_loads_kw[..hours.min(stretch.hourly_net_loads_kw.len())];
            let with_import =
                |kw: f64| Shortfall::of(plant, levels.battery_kwh, net_loads_kw, plant.idle_kw + flexible_kw - kw);
            let alone = with_import(0.0);
            let beside = if import_kw > 0.0 { with_import(import_kw) } else { alone };
            Shortfall {
                kwh: lerp(alone.kwh, beside.kwh, grid_availability),
                within_kwh: std::array::from_fn(|effort| {
                    lerp(alone.within_kwh[effort], beside.within_kwh[effort], grid_availability)
                }),
            }
        };
        let all: Vec<Shortfall> = stretches.iter().map(|stretch| shortfall(stretch, mean_flexible_kw)).collect();
        let lights: Vec<Shortfall> = if mean_flexible_kw > 0.0 {
            stretches.iter().map(|stretch| shortfall(stretch, 0.0)).collect()
        } else {
            all.clone()
        };
        let spread = |shortfalls: &[Shortfall], most_effort: usize| {
            let litres = |short: &Shortfall| {
                let spared_kwh = (0..=most_effort).map(|effort| short.within_kwh[effort].min(hydrogen_kwh[effort]));
                per_kwh * (short.kwh - spared_kwh.fold(0.0, f64::max))
            };
            Spread::of(stretches.iter().zip(shortfalls).map(|(stretch, short)| (stretch.weight, litres(short))))
        };
        let most_hydrogen_kwh = hydrogen_kwh.into_iter().fold(0.0, f64::max);
        let beyond =
            |(stretch, short): (&Stretch, &Shortfall)| (stretch.weight, per_kwh * (short.kwh - most_hydrogen_kwh));
        Self {
            by_effort: std::array::from_fn(|effort| spread(&all, effort)),
            lights_only: spread(&lights, EFFORTS),
            beyond_all_hydrogen: Spread::of(stretches.iter().zip(&lights).map(beyond)),
        }
    }

    pub fn on_fuel_alone(&self) -> Spread {
        self.by_effort[0]
    }

    pub fn hydrogen_first(&self) -> Spread {
        self.by_effort[EFFORTS]
    }
}

/// A need, and the litres that there are for it.
#[derive(Clone, Copy)]
pub struct Allowance {
    pub need: Need,
    pub litres: f64,
}

/// What is added to the price of a litre. Hydrogen is spent to reach the day that is due, and the dearer ways guard
/// against a delivery that is late as well.
pub fn premium_per_litre(
    plant: &Plant,
    hydrogen_per_kg: f64,
    tank_litres: f64,
    due: Allowance,
    late: Allowance,
) -> f64 {
    let (mut premium, mut reached) = (0.0, 0.0);
    let mut add_step = |cost_per_kwh: f64, chance: f64| {
        let tie = premium_at(plant, cost_per_kwh).max(reached);
        premium += (tie - std::mem::replace(&mut reached, tie)) * chance;
    };
    for effort in 0..EFFORTS {
        let harder = at_effort(plant, effort).toward(&at_effort(plant, effort + 1));
        if harder.kw > 0.0 {
            let chance = due.need.by_effort[effort].chance_above(due.litres, tank_litres);
            add_step(PAST_THE_TIE * harder.cost_at(hydrogen_per_kg), chance);
        }
    }
    let ceilings = plant.flexible_loads().map(|(_, store)| flexible::ceiling_per_kwh(plant, store));
    add_step(ceilings.fold(0.0, f64::max), late.need.hydrogen_first().chance_above(late.litres, tank_litres));
    let dry_chance = late.need.lights_only.chance_above(late.litres, tank_litres);
    let all_load = premium_at(plant, plant.site.lost_load_cost_per_kwh);
    lerp(premium, all_load, dry_chance)
}

/// What is added to the price of a kilogram. Where hydrogen would run out too, spending it harder saves nothing.
/// And what is left may be needed before a later delivery, if a tank may not last a `whole_period`.
pub fn premium_per_kg(plant: &Plant, tank_litres: f64, late: Allowance, whole_period: &Need) -> f64 {
    let Some(stack) = plant.fuel_cell() else { return 0.0 };
    let [both, fuel] =
        [late.need.beyond_all_hydrogen, late.need.lights_only].map(|need| need.chance_above(late.litres, tank_litres));
    let dry_per_kwh = plant.site.lost_load_cost_per_kwh - plant.cost_per_kwh(Machine::Diesel);
    let is_needed_later = whole_period.on_fuel_alone().chance_above(tank_litres, tank_litres);
    both.min(fuel) * dry_per_kwh / stack.curve.kg_per_kwh_range().1 + is_needed_later * prices::saving_per_kg(plant)
}

/// The premium at which a genset's kWh costs so much.
fn premium_at(plant: &Plant, cost_per_kwh: f64) -> f64 {
    let ties = plant
        .gensets()
        .flat_map(Unit::corners)
        .map(|corner| share_of(cost_per_kwh * corner.supply_kw - corner.cost_per_h, corner.drawn_per_h));
    ties.fold(0.0, f64::max)
}
