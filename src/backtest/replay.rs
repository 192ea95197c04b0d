//! Runs the controller over recorded conditions. No row is decided with any knowledge of a later one.

use crate::{
    control::dispatch::{Controller, Decision, Situation},
    planning::{Knowledge, is_due_to_relearn},
    plant::{
        Plant, Setpoints, UnitId,
        physics::{self, Levels, Run},
    },
    series::Sample,
};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

pub struct Replay {
    pub run: Run,
    pub decisions: Vec<Decision>,
    /// Observing, updating the reference and deciding, for each interval.
    pub step_times: Vec<Duration>,
    pub learning_time: Duration,
}

/// Gives the controller what can be learned from `history`.
pub fn prepare(controller: &mut Controller, history: &[Sample]) {
    controller.recall(history);
    learn(controller, history);
}

fn learn(controller: &mut Controller, history: &[Sample]) {
    let knowledge = Knowledge::learn(controller.plant(), history, &controller.tuning().learn_settings());
    controller.install(Arc::new(knowledge));
}

/// What a row's setpoints may be chosen from.
#[derive(Clone, Copy, PartialEq)]
pub enum Sight {
    EarlierRows,
    /// Its own data too, which a daemon measures.
    Live,
    /// The same, and a source is started for load that would be lost, as by the daemon's guard.
    Guarded,
}

/// With `history`, the controller learns again as it grows, on the daemon's schedule. Without, it keeps what it knows.
pub fn replay(
    mut controller: Controller,
    history: Option<&[Sample]>,
    actual: &[Sample],
    sight: Sight,
    on_step: impl Fn(),
) -> Replay {
    let plant = controller.plant().clone();
    let mut result =
        Replay { run: Run::new(&plant), decisions: Vec::new(), step_times: Vec::new(), learning_time: Duration::ZERO };
    let mut learned_rows = 0;
    for (row, sample) in actual.iter().enumerate() {
        let new_days = (row - learned_rows) as f64 * plant.interval_hours() / 24.0;
        if let Some(history) = history.filter(|_| is_due_to_relearn(controller.knowledge().history_days, new_days)) {
            let began = Instant::now();
            // Learning looks back ten years at most, so older rows need not be copied.
            let seen = &actual[row.saturating_sub((11.0 * 8760.0 / plant.interval_hours()) as usize)..row];
            learn(&mut controller, &[history, seen].concat());
            (learned_rows, result.learning_time) = (row, result.learning_time + began.elapsed());
        }
        let began = Instant::now();
        let mut decision = controller.decide(&match sight {
            Sight::Live | Sight::Guarded => Situation::live_in(&plant, result.run.levels, sample),
            Sight::EarlierRows => Situation::blind(&plant, result.run.levels, sample.start_s, actual[..row].last()),
        });
        if sight == Sight::Guarded {
            guard(&plant, result.run.levels, sample, &mut decision.setpoints);
        }
        result.run.advance(&plant, decision.setpoints, sample, 0.0);
        controller.memory.fleet.advance(&decision.setpoints, plant.site.interval_minutes.into());
        controller.observe(sample);
        result.step_times.push(began.elapsed());
        result.decisions.push(decision);
        on_step();
    }
    result
}

/// The electrolyzer gives way first, then what runs gives more, and then the others start.
fn guard(plant: &Plant, levels: Levels, sample: &Sample, setpoints: &mut Setpoints) {
    let lost_kw = |setpoints: &Setpoints| {
        physics::step(plant, &mut { levels }, setpoints, sample, plant.interval_hours()).lost_load_kw
    };
    if lost_kw(setpoints) <= 0.0 {
        return;
    }
    setpoints.kw[UnitId::ELECTROLYZER] = 0.0;
    let (running, idle): (Vec<_>, Vec<_>) = plant.sources().partition(|unit| setpoints.kw[unit.id] > 0.0);
    for unit in running.into_iter().chain(idle) {
        let short_kw = lost_kw(setpoints);
        if short_kw > 1e-9 {
            setpoints.kw[unit.id] = (setpoints.kw[unit.id] + short_kw).clamp(unit.min_kw(), unit.max_kw());
        }
    }
}
