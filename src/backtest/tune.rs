//! Finds a site's tuning by leaving out one year at a time: learn from the others, then run it.

use super::{
    replay::{Sight, replay},
    studies::{reference_path_kg, rmse_percent},
};
use crate::{
    control::{
        dispatch::{Controller, Policy, Tuning},
        oco::Solver,
    },
    planning::{Knowledge, optimum, prices},
    plant::{
        Plant,
        physics::{Levels, Run},
    },
    series::{Sample, calendar::DAY_S},
};
use anyhow::{Result, ensure};
use rayon::prelude::*;
use std::sync::Arc;

const YEAR_S: i64 = 365 * DAY_S;
const MOST_FOLDS: usize = 10;
const BANDWIDTHS: [f64; 8] = [0.02, 0.04, 0.07, 0.098, 0.14, 0.2, 0.4, 1.0];
/// A smaller gain than this share is noise, and the setting stays.
const LEAST_GAIN: f64 = 5e-4;

/// One setting, the values to try, and where it lives.
pub struct Knob {
    pub key: &'static str,
    values: &'static [f64],
    set: fn(&mut Tuning, f64),
    /// Nothing where the setting is left to its default.
    pub get: fn(&Tuning) -> Option<f64>,
}

macro_rules! knob {
    ($policy:ident.$key:ident, $values:expr) => {
        Knob {
            key: stringify!($key),
            values: &$values,
            set: |tuning, value| tuning.$policy.$key = value.into(),
            get: |tuning| tuning.$policy.$key.into(),
        }
    };
}

pub fn knobs(policy: Policy) -> Vec<Knob> {
    match policy {
        Policy::Learned => vec![
            knob!(learned.tracking_penalty, [0.0, 0.05, 0.1, 0.2, 0.4, 0.8]),
            knob!(learned.step_size, [1.0, 4.0, 16.0, 64.0]),
        ],
        Policy::Paper => vec![
            knob!(paper.tracking_penalty, [5.0, 10.0, 19.0, 30.0, 60.0]),
            knob!(paper.step_size, [0.025, 0.05, 0.1, 0.2, 0.4]),
        ],
        Policy::Rule => vec![
            knob!(rule.make_hydrogen_below_tank, [0.0, 0.1, 0.25, 0.5, 0.75, 0.85]),
            knob!(rule.spend_hydrogen_above_tank, [0.05, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95]),
            knob!(rule.diesel_below_battery, [0.05, 0.15, 0.3, 0.45, 0.6, 0.8]),
            knob!(rule.diesel_band, [0.1, 0.2, 0.4, 0.6]),
            knob!(rule.electrolyzer_above_battery, [0.45, 0.6, 0.8, 0.95]),
        ],
    }
}

pub struct Tuned {
    pub tuning: Tuning,
    pub years: usize,
    /// Means over the years left out, before and after.
    pub rmse_percent: [f64; 2],
    pub cost: [f64; 2],
}

struct Fold<'a> {
    controller: Controller,
    year: &'a [Sample],
    optimal: Run,
}

/// Stretches of 365 days, counted back from the newest data, that are nearly whole.
fn years<'a>(plant: &Plant, history: &'a [Sample]) -> Vec<&'a [Sample]> {
    let end_s = history.last().map_or(0, |last| last.start_s);
    let years = history.chunk_by(|a, b| (end_s - a.start_s) / YEAR_S == (end_s - b.start_s) / YEAR_S);
    years.rev().filter(|year| year.len() as i64 * plant.interval_s() * 10 >= 9 * YEAR_S).take(MOST_FOLDS).collect()
}

pub fn tune<'a>(
    plant: &Plant,
    start: &Tuning,
    history: &'a [Sample],
    expect: impl Fn(usize),
    done: impl Fn(),
) -> Result<Tuned> {
    let (years, knobs) = (years(plant, history), knobs(start.policy));
    ensure!(
        years.len() >= 2,
        "tuning needs at least two years of history, one to learn from and one to test on; there are {}",
        years.len()
    );
    expect(years.len() + BANDWIDTHS.len() + knobs.iter().map(|knob| knob.values.len()).sum::<usize>());
    let fold = |&year: &&'a [Sample]| {
        let (before, rest) = history.split_at(history.partition_point(|sample| sample.start_s < year[0].start_s));
        let mut controller = Controller::new(plant.clone(), start.clone(), Solver::Direct);
        controller.recall(before);
        // With later years among the scenarios, none of them is what led up to this one, so all start equal.
        let knowledge = Knowledge::learn(plant, &[before, &rest[year.len()..]].concat(), &start.learn_settings());
        controller.forget_recent_hours();
        controller.install(Arc::new(Knowledge { until_s: i64::MIN, ..knowledge }));
        done();
        Fold { controller, year, optimal: optimum::solve(plant, year).run }
    };
    let folds: Vec<Fold> = years.iter().map(fold).collect();
    let mean = |tuning: &Tuning, score: &(dyn Fn(Controller, &Fold) -> f64 + Sync)| {
        let scores = folds.par_iter().map(|fold| {
            let mut controller = fold.controller.clone();
            controller.retune(plant.clone(), tuning.clone());
            score(controller, fold)
        });
        scores.collect::<Vec<f64>>().iter().sum::<f64>() / folds.len() as f64
    };
    let rmse = |tuning: &Tuning| {
        let anchored = Tuning { policy: Policy::Paper, ..tuning.clone() };
        mean(&anchored, &|controller, fold| {
            rmse_percent(plant, reference_path_kg(controller, fold.year), &fold.optimal)
        })
    };
    // Hydrogen used up over the year is charged at what it would cost to replace; a surplus earns only the fuel it would save.
    let cost = |tuning: &Tuning| {
        mean(tuning, &|controller, fold| {
            let run = replay(controller, None, fold.year, Sight::EarlierRows, || ()).run;
            let used_kg = Levels::initial(plant).tank_kg - run.levels.tank_kg;
            run.totals.cost
                + used_kg * if used_kg > 0.0 { prices::usual_per_kg(plant) } else { prices::saving_per_kg(plant) }
        })
    };

    let mut tuning = start.clone();
    let improve = |tuning: &mut Tuning, knob: &Knob, score: &dyn Fn(&Tuning) -> f64| {
        let mut best = score(tuning);
        for &value in knob.values {
            let mut trial = tuning.clone();
            (knob.set)(&mut trial, value);
            let is_new = trial != *tuning && crate::config::check_tuning(&trial).is_ok();
            if let Some(better) = is_new.then(|| score(&trial)).filter(|&score| score < best - LEAST_GAIN * best.abs())
            {
                (*tuning, best) = (trial, better);
            }
            done();
        }
    };
    improve(
        &mut tuning,
        &Knob {
            key: "kernel_bandwidth",
            values: &BANDWIDTHS,
            set: |tuning, value| tuning.kernel_bandwidth = value,
            get: |tuning| Some(tuning.kernel_bandwidth),
        },
        &rmse,
    );
    knobs.iter().for_each(|knob| improve(&mut tuning, knob, &cost));
    Ok(Tuned {
        years: folds.len(),
        rmse_percent: [rmse(start), rmse(&tuning)],
        cost: [cost(start), cost(&tuning)],
        tuning,
    })
}
