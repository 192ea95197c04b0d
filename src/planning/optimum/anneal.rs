//! Finds what runs when for a short schedule whose fuel runs out.
//!
//! There the best schedules lie far apart, since every litre must be taken from another hour. So this search also
//! takes steps uphill, ever more rarely (simulated annealing).

use super::{
    polish::{Roster, keeps_timers, roster_of, switched},
    powers::best_powers,
    relaxed::Horizon,
};
use crate::plant::{Plant, UnitId, physics::Run};
use fastrand::Rng;
use rayon::prelude::*;
use std::collections::BTreeMap;

/// The usual step uphill, as a share of the cost, at first and at last.
const FIRST_HEAT: f64 = 0.04;
const LAST_HEAT: f64 = 0.002;
const CHAINS: usize = 4;

/// The best run of each of some searches from `seed`. The programs that they solve have at most `most_steps` in all.
pub fn anneal(horizon: &Horizon, seed: &Run, most_steps: usize, restores: impl Fn(&Run) -> bool + Sync) -> Vec<Run> {
    let moves = most_steps / horizon.samples.len() / CHAINS;
    let chain = |number: usize| {
        let (mut rng, mut known) = (Rng::with_seed(number as u64), BTreeMap::new());
        let (mut roster, mut cost, mut best) = (roster_of(seed), f64::INFINITY, None::<Run>);
        for done in 0..moves {
            let heat = FIRST_HEAT * (LAST_HEAT / FIRST_HEAT).powf(done as f64 / moves as f64);
            let tried = if done == 0 { roster.clone() } else { moved(horizon.plant, &roster, &mut rng) };
            let tried_cost = *known.entry(tried.clone()).or_insert_with(|| {
                let run =
                    keeps_timers(horizon.plant, &tried).then(|| best_powers(horizon, &tried, &restores)).flatten();
                let tried_cost = run.as_ref().map_or(f64::INFINITY, |run| run.totals.cost);
                if best.as_ref().is_none_or(|best| tried_cost < best.totals.cost) {
                    best = run;
                }
                tried_cost
            });
            if tried_cost < cost * (1.0 - heat * (1.0 - rng.f64()).ln()) {
                (roster, cost) = (tried, tried_cost);
            }
        }
        best
    };
    (0..CHAINS).into_par_iter().filter_map(chain).collect()
}

fn moved(plant: &Plant, roster: &Roster, rng: &mut Rng) -> Roster {
    let (one, other) = (rng.usize(..roster.len()), rng.usize(..roster.len()));
    let (stretch, mut changed) = (one.min(other)..=one.max(other), roster.clone());
    match rng.u8(..8) {
        0 => changed[one] = roster[other],
        1 => changed.swap(one, other),
        2 => changed.swap(one, (one + 1) % roster.len()),
        3 => changed[stretch].rotate_left(1),
        4 => changed[stretch].rotate_right(1),
        5 => changed[stretch].reverse(),
        // Hydrogen that is spent must be made again, so neither stack can be dropped alone.
        6 => changed.iter_mut().for_each(|running| *running = running.less(UnitId::STACKS.into_iter().collect())),
        _ => {
            let id = plant.units[rng.usize(..plant.units.len())].id;
            changed = switched(roster, id, one..one + 1, !roster[one].contains(id));
        }
    }
    changed
}
