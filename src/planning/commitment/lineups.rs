//! The combinations of gensets that are worth running, and which sets fill them.

use super::{Allowed, Fleet};
use crate::{
    math::Convex,
    plant::{PerUnit, Plant, Prices, Unit, UnitId, UnitSet},
};

/// Values are worked out for each lineup, so their number is bounded. Three unequal sets make eight.
const MOST_LINEUPS: usize = 12;
/// The totals at which lineups are compared when there are too many.
const PROBES: usize = 48;
/// A running set hands over to a like one that has this many hours fewer.
const ROTATION_HOURS: f64 = 50.0;
/// Marginal costs this close count as equal, so that sets of one family share by their ratings.
const SLOPE_TIE: f64 = 0.005;

/// The least cost an hour of these gensets, all running, against their total.
pub fn lineup_cost(plant: &Plant, lineup: UnitSet, prices: &Prices) -> Convex {
    plant.units_in(lineup).fold(Convex::default(), |all, genset| all.shared_with(&genset.cost_at(prices)))
}

/// Shares a total at equal marginal cost.
pub fn share_load(costs: &[(UnitId, Convex)], total_kw: f64, shares_kw: &mut PerUnit<f64>) {
    let mut left_kw = total_kw;
    let mut pieces = Vec::new();
    for (id, cost) in costs {
        shares_kw[*id] = cost.start;
        left_kw -= cost.start;
        pieces.extend(cost.pieces.iter().map(|&piece| (*id, piece)));
    }
    pieces.sort_by(|a, b| a.1.slope.total_cmp(&b.1.slope));
    for tied in pieces.chunk_by(|a, b| b.1.slope - a.1.slope <= SLOPE_TIE * a.1.slope) {
        let width_kw: f64 = tied.iter().map(|(_, piece)| piece.width).sum();
        let used = (left_kw / width_kw).clamp(0.0, 1.0);
        tied.iter().for_each(|(id, piece)| shares_kw[*id] += used * piece.width);
        left_kw -= width_kw;
    }
}

/// Like sets are interchangeable, so a lineup only counts them: it always holds the first few of each class.
#[derive(Clone, Debug)]
pub struct Lineups {
    /// In order of rating. The first is no genset at all, and the last is every one.
    pub all: Vec<UnitSet>,
    classes: Vec<Vec<UnitId>>,
    ratings_kw: PerUnit<f64>,
    start_costs: PerUnit<f64>,
}

impl Lineups {
    pub fn new(plant: &Plant) -> Self {
        let mut classes: Vec<Vec<&Unit>> = Vec::new();
        for genset in plant.gensets() {
            match classes.iter_mut().find(|class| class[0].is_like(genset)) {
                Some(class) => class.push(genset),
                None => classes.push(vec![genset]),
            }
        }
        let mut lineups = Self {
            all: vec![UnitSet::default()],
            classes: classes.iter().map(|class| class.iter().map(|genset| genset.id).collect()).collect(),
            ratings_kw: PerUnit::from_fn(|id| plant.unit(id).map_or(0.0, Unit::max_kw)),
            start_costs: PerUnit::from_fn(|id| plant.unit(id).map_or(0.0, |unit| unit.start_cost)),
        };
        for class in &lineups.classes {
            let mut grown = lineups.all.clone();
            for &id in class {
                grown.iter_mut().for_each(|lineup| *lineup = lineup.with(id));
                lineups.all.extend(&grown);
            }
        }
        let mut all = worth_keeping(plant, std::mem::take(&mut lineups.all));
        all.sort_by(|&a, &b| lineups.rating_kw(a).total_cmp(&lineups.rating_kw(b)));
        Self { all, ..lineups }
    }

    pub fn rating_kw(&self, gensets: UnitSet) -> f64 {
        gensets.iter().map(|id| self.ratings_kw[id]).sum()
    }

    fn count(class: &[UnitId], gensets: UnitSet) -> usize {
        class.iter().filter(|&&id| gensets.contains(id)).count()
    }

    /// The lineup with as many of each class.
    pub fn lineup_of(&self, gensets: UnitSet) -> UnitSet {
        self.classes.iter().flat_map(|class| &class[..Self::count(class, gensets)]).copied().collect()
    }

    /// The index of the lineup that these gensets make, or else of the nearest in rating.
    pub fn nearest(&self, gensets: UnitSet) -> usize {
        let (lineup, rating_kw) = (self.lineup_of(gensets), self.rating_kw(gensets));
        self.all.iter().position(|&kept| kept == lineup).unwrap_or_else(|| {
            let distance_kw = |index: &usize| (self.rating_kw(self.all[*index]) - rating_kw).abs();
            (1..self.all.len()).min_by(|a, b| distance_kw(a).total_cmp(&distance_kw(b))).unwrap_or(0)
        })
    }

    /// A handover between like sets is left out: evening their hours is a duty, not a choice.
    pub fn start_cost(&self, from: UnitSet, to: UnitSet) -> f64 {
        self.lineup_of(to).less(self.lineup_of(from)).iter().map(|id| self.start_costs[id]).sum()
    }

    /// The sets that come nearest to a lineup now. Those that must run are added, and those that cannot are left out.
    pub fn fill(&self, lineup: UnitSet, fleet: &Fleet, allowed: &PerUnit<Allowed>) -> UnitSet {
        let mut chosen = UnitSet::of(|id| id.is_genset() && !allowed[id].may_be_off);
        let hours = |id: UnitId| fleet[id].run_hours - if fleet[id].kw > 0.0 { ROTATION_HOURS } else { 0.0 };
        for class in &self.classes {
            for _ in Self::count(class, chosen)..Self::count(class, lineup) {
                let free = class.iter().filter(|&&id| !chosen.contains(id) && allowed[id].range_kw.is_some());
                if let Some(&next) = free.min_by(|&&a, &&b| hours(a).total_cmp(&hours(b))) {
                    chosen = chosen.with(next);
                }
            }
        }
        chosen
    }
}

/// Grows a list greedily by what each lineup saves over all totals. `every` runs from no genset to all of them.
fn worth_keeping(plant: &Plant, every: Vec<UnitSet>) -> Vec<UnitSet> {
    if every.len() <= MOST_LINEUPS {
        return every;
    }
    let whole = every[every.len() - 1];
    let whole_kw = lineup_cost(plant, whole, &Prices::default()).end();
    // A kWh's cost at each total, with one start in a few hours, which favours few sets over many.
    let costs_per_kwh = |&lineup: &UnitSet| -> [f64; PROBES] {
        let cost = lineup_cost(plant, lineup, &Prices::default());
        let starts_per_h = plant.units_in(lineup).map(|genset| genset.start_cost).sum::<f64>() / 4.0;
        std::array::from_fn(|probe| {
            let kw = whole_kw * (probe as f64 + 0.5) / PROBES as f64;
            if kw <= cost.end() { (cost.value(kw) + starts_per_h) / kw } else { f64::INFINITY }
        })
    };
    let mut candidates: Vec<(UnitSet, [f64; PROBES])> =
        every[1..every.len() - 1].iter().map(|lineup| (*lineup, costs_per_kwh(lineup))).collect();
    let (mut kept, mut best) = (vec![UnitSet::default(), whole], costs_per_kwh(&whole));
    while kept.len() < MOST_LINEUPS {
        let saving = |index: &usize| -> f64 {
            best.iter().zip(&candidates[*index].1).map(|(best, own)| (best - own).max(0.0)).sum()
        };
        let Some(next) = (0..candidates.len()).max_by(|a, b| saving(a).total_cmp(&saving(b))) else { break };
        let (lineup, costs) = candidates.remove(next);
        best.iter_mut().zip(costs).for_each(|(best, own)| *best = best.min(own));
        kept.push(lineup);
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        plant::{Curve, Setpoints},
        testing::village,
    };

    const EAST: UnitId = UnitId::genset(1);
    const WEST: UnitId = UnitId::genset(2);

    #[test]
    fn like_sets_count_once() {
        let lineups = Lineups::new(&village());
        let ratings: Vec<f64> = lineups.all.iter().map(|&lineup| lineups.rating_kw(lineup)).collect();
        assert_eq!(ratings, [0.0, 20.0, 40.0, 60.0, 80.0, 100.0]);
        assert_eq!(lineups.nearest([WEST].into_iter().collect()), 2);
    }

    #[test]
    fn like_sets_on_a_steady_load_end_with_even_hours() {
        let (plant, mut fleet, mut handovers) = (village(), Fleet::default(), 0);
        let lineups = Lineups::new(&plant);
        for _ in 0..2000 {
            let chosen =
                lineups.fill(lineups.all[2], &fleet, &Allowed::for_all(&plant, &fleet, &Default::default(), 1.0));
            assert_eq!(chosen.iter().count(), 1);
            handovers += usize::from(chosen != fleet.running());
            let kw = PerUnit::from_fn(|id| if chosen.contains(id) { 30.0 } else { 0.0 });
            fleet.advance(&Setpoints { kw, grid_kw: 0.0 }, 60.0);
        }
        assert!((fleet[EAST].run_hours - fleet[WEST].run_hours).abs() <= 51.0 && handovers < 25, "{handovers}");
    }

    #[test]
    fn shares_add_up_stay_in_range_and_cost_the_least() {
        let (plant, mut rng) = (village(), fastrand::Rng::with_seed(1));
        let costs: Vec<(UnitId, Convex)> =
            plant.gensets().map(|genset| (genset.id, genset.cost_at(&Prices::default()))).collect();
        let least = lineup_cost(&plant, plant.gensets().map(|genset| genset.id).collect(), &Prices::default());
        for _ in 0..200 {
            let (total_kw, mut setpoints) = (30.0 + 70.0 * rng.f64(), Setpoints::default());
            share_load(&costs, total_kw, &mut setpoints.kw);
            let cost: f64 = plant.gensets().map(|genset| genset.running_cost_per_h(setpoints.kw[genset.id])).sum();
            assert!((setpoints.diesel_kw() - total_kw).abs() < 1e-9 && cost < 1.002 * least.value(total_kw));
            assert!(costs.iter().all(|(id, cost)| (cost.clamp(setpoints.kw[*id]) - setpoints.kw[*id]).abs() < 1e-9));
            assert_eq!(setpoints.kw[EAST], setpoints.kw[WEST]);
        }
    }

    #[test]
    fn eight_unequal_sets_keep_a_lineup_near_the_best_for_every_total() {
        let mut plant = village();
        let genset = |(number, kw): (usize, f64)| Unit {
            fuel_cost_per_litre: Some(1.5),
            ..Unit::new(UnitId::genset(number), Curve::of_fuel(&[[0.3 * kw, 0.145 * kw], [kw, 0.33 * kw]]).unwrap())
        };
        plant.units =
            [30.0, 45.0, 60.0, 100.0, 150.0, 200.0, 320.0, 500.0].into_iter().enumerate().map(genset).collect();
        let lineups = Lineups::new(&plant);
        assert_eq!(lineups.all.len(), MOST_LINEUPS);
        for kw in (100..1400).step_by(20).map(f64::from) {
            let costs = lineups
                .all
                .iter()
                .map(|&lineup| lineup_cost(&plant, lineup, &Prices::default()))
                .filter(|cost| cost.end() >= kw);
            let best = costs.map(|cost| cost.value(kw)).fold(f64::INFINITY, f64::min);
            assert!(best < 1.17 * 1.5 * 0.33 * kw, "{kw} kW");
        }
    }
}
