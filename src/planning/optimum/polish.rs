//! Improves a short schedule with starts in it, where no prices alone lead to the best one.
//!
//! Once it is fixed what runs when, the rest is a linear program. A local search moves the runs.

use super::{powers::best_powers, relaxed::Horizon};
use crate::plant::{Plant, UnitId, UnitSet, physics::Run};
use rayon::prelude::*;
use std::{collections::BTreeSet, ops::Range};

/// The candidates of one round are solved together.
const ROUND: usize = 8;

/// What runs in each step.
pub type Roster = Vec<UnitSet>;

pub fn roster_of(run: &Run) -> Roster {
    run.intervals.iter().map(|interval| interval.setpoints.running()).collect()
}

/// The best run that the search finds from these, if it finds any that restores the stores. The programs that it
/// solves have `most_steps` in all.
pub fn polish(
    horizon: &Horizon,
    runs: &[Run],
    most_steps: usize,
    restores: impl Fn(&Run) -> bool + Sync,
) -> Option<Run> {
    let Horizon { plant, samples, .. } = *horizon;

    let seeds: Vec<Roster> = runs.iter().map(roster_of).collect();
    let (mut tried, mut rng) = (BTreeSet::new(), fastrand::Rng::with_seed(0));
    let mut solve = |rosters: Vec<Roster>| -> Vec<(Run, Roster)> {
        let fresh: Vec<Roster> = rosters.into_iter().filter(|roster| tried.insert(roster.clone())).collect();
        let solved =
            fresh.into_par_iter().filter_map(|roster| Some((best_powers(horizon, &roster, &restores)?, roster)));
        solved.collect()
    };
    // The cheapest roster that has not been moved from goes next, so a dead end is left by way of the runner-up.
    let (mut open, mut best): (_, Option<Run>) = (solve(seeds.clone()), None);
    let mut budget = most_steps / samples.len();
    while let Some(next) = (0..open.len()).min_by(|&a, &b| open[a].0.totals.cost.total_cmp(&open[b].0.totals.cost)) {
        let (run, roster) = open.swap_remove(next);
        let cost = run.totals.cost;
        if best.as_ref().is_none_or(|best| cost < best.totals.cost) {
            best = Some(run);
        }
        if budget == 0 {
            break;
        }
        let mut moves = neighbours(plant, &roster, &seeds);
        moves.sort();
        moves.dedup();
        moves.retain(|roster| keeps_timers(plant, roster));
        rng.shuffle(&mut moves);
        for round in moves.chunks(ROUND) {
            let solved = solve(round.to_vec());
            let has_improved = solved.iter().any(|(run, _)| run.totals.cost < cost);
            open.extend(solved);
            budget = budget.saturating_sub(round.len());
            if has_improved || budget == 0 {
                break;
            }
        }
    }
    best
}

/// The stretches in which a unit is on, or else off.
fn spells(roster: &[UnitSet], id: UnitId) -> Vec<(bool, Range<usize>)> {
    let mut from = 0;
    let spell = |chunk: &[UnitSet]| {
        from += chunk.len();
        (chunk[0].contains(id), from - chunk.len()..from)
    };
    roster.chunk_by(|a, b| a.contains(id) == b.contains(id)).map(spell).collect()
}

pub fn keeps_timers(plant: &Plant, roster: &[UnitSet]) -> bool {
    plant.units.iter().all(|unit| {
        spells(roster, unit.id).into_iter().all(|(is_on, steps)| {
            let minutes = steps.len() as f64 * f64::from(plant.site.interval_minutes);
            let least_minutes = if is_on { unit.min_run_minutes } else { unit.min_rest_minutes };
            minutes >= least_minutes || steps.end == roster.len() || !is_on && steps.start == 0
        })
    })
}

pub fn switched(roster: &[UnitSet], id: UnitId, steps: Range<usize>, is_on: bool) -> Roster {
    let excluded = UnitSet::of(|other| other == id || is_on && id.is_stack() && other.is_stack());
    let mut changed = roster.to_vec();
    for running in &mut changed[steps] {
        *running = if is_on { running.less(excluded).with(id) } else { running.less(excluded) };
    }
    changed
}

/// Rosters one change away: a spell dropped, trimmed, shifted or given to another set, or a stretch of a seed's.
fn neighbours(plant: &Plant, roster: &[UnitSet], seeds: &[Roster]) -> Vec<Roster> {
    let mut found = Vec::new();
    for unit in &plant.units {
        for (is_on, steps) in spells(roster, unit.id) {
            let (first, last) = (steps.start..steps.start + 1, steps.end - 1..steps.end);
            found.extend(
                [steps.clone(), first.clone(), last.clone()].map(|part| switched(roster, unit.id, part, !is_on)),
            );
            if steps.end < roster.len() {
                found.push(switched(
                    &switched(roster, unit.id, first, !is_on),
                    unit.id,
                    steps.end..steps.end + 1,
                    is_on,
                ));
            }
            if steps.start > 0 {
                found.push(switched(
                    &switched(roster, unit.id, last, !is_on),
                    unit.id,
                    steps.start - 1..steps.start,
                    is_on,
                ));
            }
            for other in plant
                .units
                .iter()
                .filter(|other| is_on && unit.id.is_source() && other.id != unit.id && other.id.is_source())
            {
                found.push(switched(&switched(roster, unit.id, steps.clone(), false), other.id, steps.clone(), true));
            }
        }
    }
    // Where fuel is short, a pause in a run may be worth its start.
    for genset in plant.gensets().filter(|_| plant.ration.is_some()) {
        for (step, running) in roster.iter().enumerate() {
            found.push(switched(roster, genset.id, step..step + 1, !running.contains(genset.id)));
        }
    }
    // Hydrogen that is spent must be made again, so neither stack can be dropped alone.
    for heir in plant.gensets() {
        let handed_on = |running: &UnitSet| {
            let rest = running.less(UnitId::STACKS.into_iter().collect());
            if running.contains(UnitId::FUEL_CELL) { rest.with(heir.id) } else { rest }
        };
        found.push(roster.iter().map(handed_on).collect());
    }
    // A handover moves as one.
    for step in (1..roster.len()).filter(|&step| roster[step - 1] != roster[step]) {
        for (from, to) in [(step - 1, step), (step, step - 1)] {
            let mut moved = roster.to_vec();
            moved[to] = roster[from];
            found.push(moved);
        }
    }
    for seed in seeds {
        let differs: Vec<bool> = roster.iter().zip(seed).map(|(ours, theirs)| ours != theirs).collect();
        let mut from = 0;
        for stretch in differs.chunk_by(|a, b| a == b) {
            let to = from + stretch.len();
            if stretch[0] {
                found.push([&roster[..from], &seed[from..to], &roster[to..]].concat());
                found.push([&roster[..from], &seed[from..]].concat());
                found.push([&seed[..to], &roster[to..]].concat());
            }
            from = to;
        }
    }
    found
}
