//! Improves a short schedule with starts in it, where no price of hydrogen alone leads to the best one.
//!
//! Once it is fixed what runs when, the rest is a linear program. A local search moves the runs.

use crate::{
    math::{Convex, quadratic::Quadratic, round_to},
    planning::{commitment::genset_cost, merit::stack_points},
    plant::{
        Plant, Setpoints, Unit, UnitId, UnitSet,
        physics::{Levels, Run},
    },
    series::Sample,
};
use rayon::prelude::*;
use std::{collections::BTreeSet, ops::Range};

/// The steps of all the programs that the search may solve.
const SEARCH_STEPS: usize = 200_000;
/// The candidates of one round are solved together.
const ROUND: usize = 8;
/// The stores are aimed this far above their initial levels, per unit, to be clear of the solver's tolerance.
const END_MARGIN: f64 = 1e-5;

/// What runs in each step.
type Roster = Vec<UnitSet>;

/// The best run that the search finds from these, if it finds any that restores both stores.
pub fn polish(plant: &Plant, samples: &[Sample], runs: &[Run], restores: impl Fn(&Run) -> bool + Sync) -> Option<Run> {
    let roster_of = |run: &Run| run.intervals.iter().map(|interval| interval.setpoints.running()).collect();
    let seeds: Vec<Roster> = runs.iter().map(roster_of).collect();
    let (mut tried, mut rng) = (BTreeSet::new(), fastrand::Rng::with_seed(0));
    let mut solve = |rosters: Vec<Roster>| -> Vec<(Run, Roster)> {
        let fresh: Vec<Roster> = rosters.into_iter().filter(|roster| tried.insert(roster.clone())).collect();
        let solved = fresh.into_par_iter().filter_map(|roster| Some((dispatch(plant, samples, &roster)?, roster)));
        solved.filter(|(run, _)| restores(run)).collect()
    };
    // The cheapest roster that has not been moved from goes next, so a dead end is left by way of the runner-up.
    let (mut open, mut best): (_, Option<Run>) = (solve(seeds.clone()), None);
    let mut budget = SEARCH_STEPS / samples.len();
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

fn keeps_timers(plant: &Plant, roster: &[UnitSet]) -> bool {
    plant.units.iter().all(|unit| {
        spells(roster, unit.id).into_iter().all(|(is_on, steps)| {
            let minutes = steps.len() as f64 * f64::from(plant.site.interval_minutes);
            let least_minutes = if is_on { unit.min_run_minutes } else { unit.min_rest_minutes };
            minutes >= least_minutes || steps.end == roster.len() || !is_on && steps.start == 0
        })
    })
}

fn switched(roster: &[UnitSet], id: UnitId, steps: Range<usize>, is_on: bool) -> Roster {
    let excluded = UnitSet::of(|other| other == id || is_on && !id.is_genset() && !other.is_genset());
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
            for other in
                plant.units.iter().filter(|other| is_on && other.id != unit.id && other.id != UnitId::ELECTROLYZER)
            {
                found.push(switched(&switched(roster, unit.id, steps.clone(), false), other.id, steps.clone(), true));
            }
        }
    }
    // Hydrogen that is spent must be made again, so neither stack can be dropped alone.
    for heir in plant.gensets() {
        let handed_on = |running: &UnitSet| {
            if running.contains(UnitId::FUEL_CELL) { running.gensets().with(heir.id) } else { running.gensets() }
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

/// A running unit's part of the program: a variable for each piece of its curve, above its least supply.
struct Loading {
    id: UnitId,
    least_kw: f64,
    pieces: Vec<usize>,
}

/// Its cost, or for a stack the hydrogen it uses, an hour against its supply.
fn curve_of(plant: &Plant, unit: &Unit) -> Convex {
    if unit.id.is_genset() {
        return genset_cost(unit);
    }
    let mut used = Convex::hull(&stack_points(plant, unit.id.machine()));
    if unit.id == UnitId::FUEL_CELL {
        used.restrict(unit.min_kw(), unit.max_kw())
    } else {
        used.restrict(-unit.max_kw(), -unit.min_kw())
    }
    used
}

/// The cheapest powers for a roster, billed on the plant's physics. Power, energy and hydrogen are per unit.
fn dispatch(plant: &Plant, samples: &[Sample], roster: &[UnitSet]) -> Option<Run> {
    let (battery, tank, hours, initial) = (&plant.battery, &plant.tank, plant.interval_hours(), Levels::initial(plant));
    let (unit_kw, usual) = (plant.scale_kw(), plant.usual_cost_per_kwh());
    let unit_kg = unit_kw * usual / crate::planning::prices::usual_per_kg(plant);
    let curves: Vec<Convex> = plant.units.iter().map(|unit| curve_of(plant, unit)).collect();
    let mut program = Quadratic::default();
    let (mut stores_before, mut steps) = (None, Vec::new());
    for (step, (sample, &running)) in samples.iter().zip(roster).enumerate() {
        let mut power = |most_kw: f64, cost_per_kwh: f64| {
            program.bounded(0.0, most_kw.max(1e-6 * unit_kw) / unit_kw, cost_per_kwh / usual)
        };
        let (charge, discharge) =
            (power(battery.max_charge_kw, 0.0), power(battery.max_discharge_kw, battery.discharge_cost_per_kwh));
        let lost = power(sample.load_kw, plant.site.lost_load_cost_per_kwh);
        let imported = power(plant.max_import_kw(), plant.grid_price_per_kwh(sample.grid_price_per_kwh));
        let mut shortage = vec![(charge, 1.0), (discharge, -1.0), (lost, -1.0), (imported, -1.0)];
        let (mut tank_terms, mut least_kg_per_h, mut loadings) = (Vec::new(), tank.offtake_kg_per_h, Vec::new());
        for (unit, curve) in plant.units.iter().zip(&curves).filter(|(unit, _)| running.contains(unit.id)) {
            let cost = |slope: f64| if unit.id.is_genset() { slope } else { unit.cost_per_kwh };
            let pieces: Vec<usize> = curve.pieces.iter().map(|piece| power(piece.width, cost(piece.slope))).collect();
            shortage.extend(pieces.iter().map(|&piece| (piece, -1.0)));
            if !unit.id.is_genset() {
                least_kg_per_h += curve.start_value;
                tank_terms.extend(
                    pieces.iter().zip(&curve.pieces).map(|(&x, piece)| (x, hours * piece.slope * unit_kw / unit_kg)),
                );
            }
            loadings.push(Loading { id: unit.id, least_kw: curve.start, pieces });
        }
        let least_supply_kw: f64 = loadings.iter().map(|loading| loading.least_kw).sum();
        program.at_most(shortage, (least_supply_kw - sample.net_load_kw()) / unit_kw);

        let end = |level: f64, top: f64| if step + 1 == samples.len() { (level + END_MARGIN).min(top) } else { 0.0 };
        let mut store = |low: f64, high: f64, initial: f64| {
            program.bounded(low.min(initial).max(end(initial, high)), high.max(initial) + 1e-9, 0.0)
        };
        let stored = store(battery.min_kwh() / unit_kw, battery.max_kwh() / unit_kw, initial.battery_kwh / unit_kw);
        let held = store(tank.min_kg() / unit_kg, tank.max_kg() / unit_kg, initial.tank_kg / unit_kg);
        let kept = battery.kept_after(hours);
        let mut battery_terms = vec![
            (stored, 1.0),
            (charge, -hours * battery.charge_efficiency),
            (discharge, hours / battery.discharge_efficiency),
        ];
        tank_terms.push((held, 1.0));
        let (mut first_kwh, mut first_kg) = (kept * initial.battery_kwh, initial.tank_kg);
        if let Some((stored_before, held_before)) = stores_before.replace((stored, held)) {
            battery_terms.push((stored_before, -kept));
            tank_terms.push((held_before, -1.0));
            (first_kwh, first_kg) = (0.0, 0.0);
        }
        program.at_most(battery_terms, first_kwh / unit_kw);
        program.at_most(tank_terms, (first_kg - hours * least_kg_per_h) / unit_kg);
        steps.push((loadings, imported, lost));
    }
    let (answer, mut run) = (program.solve()?, Run::new(plant));
    let kw = |variable: usize| round_to(answer[variable].max(0.0) * unit_kw, 6);
    for (sample, (loadings, imported, lost)) in samples.iter().zip(steps) {
        let mut setpoints = Setpoints { grid_kw: kw(imported).min(plant.max_import_kw()), ..Setpoints::default() };
        for Loading { id, least_kw, pieces } in loadings {
            let (unit, supply_kw) = (plant.unit(id)?, least_kw + pieces.into_iter().map(kw).sum::<f64>());
            setpoints.kw[id] = round_to(supply_kw.abs().clamp(unit.min_kw(), unit.max_kw()), 6);
        }
        run.advance(
            plant,
            setpoints,
            sample,
            if kw(lost) > END_MARGIN * unit_kw { kw(lost).min(sample.load_kw) } else { 0.0 },
        );
    }
    Some(run)
}
