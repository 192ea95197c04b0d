//! Holds what has been observed and learned, from one step to the next.

mod policies;
mod step;

use super::{
    Policy, Situation, Tuning,
    coming_day::ComingDay,
    duties::Agenda,
    learned::Hindsight,
    observed::{Daylight, Observed},
    ration::Rationer,
    reference::reference_fill,
    starts::RecentStarts,
};
use crate::{
    control::oco::{Solver, experts::Experts, vqb::Vqb},
    planning::{
        Knowledge,
        commitment::{Fleet, Lineups},
        values::priors,
        weather::{cuts::Cuts, notices::Notices, nowcast::Nowcast},
    },
    plant::{Draw, PerLoad, Plant, UnitSet},
    series::{Sample, calendar::DAY_S},
};
use std::sync::Arc;

/// The part of the controller that history cannot rebuild.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Memory {
    pub fleet: Fleet,
    pub learned: Experts,
    pub paper: Vqb,
    pub agenda: Agenda,
    pub notices: Notices,
    pub rationer: Rationer,
    pub recent_starts: RecentStarts,
    /// What people have been seen to take from each store, in place of the first guess.
    pub draws: PerLoad<Option<Draw>>,
}

/// Parts that a study replaces by priors.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ablation {
    pub without_battery_values: bool,
    pub without_hydrogen_values: bool,
    /// The seasonal values serve alone, with a rule of thumb for starts.
    pub without_lookahead: bool,
}

#[derive(Clone)]
pub struct Controller {
    plant: Arc<Plant>,
    tuning: Tuning,
    solver: Solver,
    pub memory: Memory,
    pub ablation: Ablation,
    knowledge: Arc<Knowledge>,
    pub(super) observed: Observed,
    /// For the interval that begins at this time.
    hindsight: Option<(i64, Hindsight)>,
    /// Those of the plant without these units.
    lineups: Option<(UnitSet, Arc<Lineups>)>,
    pub(super) coming_day: ComingDay,
}

impl Controller {
    pub fn new(plant: Plant, tuning: Tuning, solver: Solver) -> Self {
        Self {
            observed: Observed::new(plant.interval_s()),
            plant: Arc::new(plant),
            tuning,
            solver,
            memory: Memory::default(),
            ablation: Ablation::default(),
            knowledge: Arc::default(),
            lineups: None,
            coming_day: ComingDay::default(),
            hindsight: None,
        }
    }

    /// Leaves the coming day to whoever takes it to plan.
    pub fn planning_aside(mut self) -> Self {
        self.coming_day.is_worked_out_aside = true;
        self
    }

    /// A copy that does all its own work.
    pub fn copy_with(&self, solver: Solver) -> Self {
        let mut copy = Self { solver, ..self.clone() };
        copy.coming_day.is_worked_out_aside = false;
        copy
    }

    pub fn take_day_to_plan(&mut self) -> Option<DayToPlan> {
        let situation = self.coming_day.wanted_for.take()?;
        Some(DayToPlan { controller: self.copy_with(Solver::Direct), situation })
    }

    pub fn install_day(&mut self, done: PlannedDay) {
        self.coming_day.take_from(done.0);
    }

    pub fn plant(&self) -> &Plant {
        &self.plant
    }

    pub fn shared_plant(&self) -> Arc<Plant> {
        self.plant.clone()
    }

    #[cfg(test)]
    pub fn shared_knowledge(&self) -> Arc<Knowledge> {
        self.knowledge.clone()
    }

    /// With the draws that have been learned.
    pub fn plant_as_drawn_on(&self) -> Plant {
        let mut plant = Plant::clone(&self.plant);
        for unit in &mut plant.units {
            if let Some(store) = &mut unit.fills {
                store.draw = self.memory.draws[unit.id].unwrap_or(store.draw);
            }
        }
        plant
    }

    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    pub fn daylight(&self, time_s: i64) -> Daylight {
        self.observed.daylight(time_s)
    }

    pub fn cuts(&self) -> &Cuts {
        &self.observed.cuts
    }

    /// Whether gensets and grid could not have carried the load of the hardest day that has been seen.
    pub fn lights_depend_on_hydrogen(&self) -> bool {
        let firm_kw = priors::firm_kw(&self.plant, self.observed.cuts.availability());
        self.plant.fuel_cell().is_some() && firm_kw <= self.observed.peak_daily_load_kw.unwrap_or(0.0)
    }

    pub fn observed_hours(&self) -> usize {
        self.observed.hours.len()
    }

    pub fn base_load_kw(&self) -> Option<f64> {
        self.observed.base_load_kw()
    }

    pub fn knowledge(&self) -> &Arc<Knowledge> {
        &self.knowledge
    }

    /// Takes new ratings and tuning, and keeps everything learned. The interval must be the same.
    pub fn retune(&mut self, plant: Plant, tuning: Tuning) {
        (self.plant, self.tuning) = (Arc::new(plant), tuning);
        self.lineups = None;
        self.coming_day.discard();
    }

    pub fn install(&mut self, knowledge: Arc<Knowledge>) {
        self.knowledge = knowledge;
        self.coming_day.discard();
        self.observed.weigh_afresh(&self.knowledge, self.tuning.kernel_memory_days);
    }

    /// Makes the scenarios that are installed next start with equal weights.
    pub fn forget_recent_hours(&mut self) {
        self.observed.hours.clear();
    }

    /// Starts its observations afresh from the last year of `history`.
    pub fn recall(&mut self, history: &[Sample]) {
        (self.observed, self.hindsight) = (Observed::new(self.plant.interval_s()), None);
        self.coming_day.discard();
        let per_year = (365 * DAY_S / self.plant.interval_s()) as usize;
        history[history.len().saturating_sub(per_year)..].iter().for_each(|sample| self.observe(sample));
    }

    /// Takes an interval that has ended.
    pub fn observe(&mut self, sample: &Sample) {
        if let Some((_, hindsight)) = self.hindsight.take().filter(|(start_s, _)| *start_s == sample.start_s) {
            hindsight.settle(&mut self.memory.learned, &self.plant, sample.net_load_kw());
        }
        self.observed.add(sample, &self.knowledge, self.tuning.kernel_memory_days);
    }

    pub fn scenario_weights(&self) -> Vec<f64> {
        self.observed.kernel.weights(self.knowledge.scenarios.len(), self.tuning.kernel_bandwidth)
    }

    /// The reference as it stands, by phase of the year, as a share of the tank's usable range.
    pub fn reference(&self) -> impl Fn(f64) -> Option<f64> {
        let (weights, is_anchored) = (self.scenario_weights(), self.tuning.policy == Policy::Paper);
        let scenarios = if self.plant.tank.capacity_kg > 0.0 { &self.knowledge.scenarios[..] } else { &[] };
        move |phase| reference_fill(scenarios, &weights, phase, is_anchored)
    }

    pub fn reference_fill(&self, phase: f64) -> Option<f64> {
        self.reference()(phase)
    }

    pub fn experts(&self) -> &Experts {
        if self.tuning.policy == Policy::Paper { &self.memory.paper.experts } else { &self.memory.learned }
    }

    pub fn nowcast(&self) -> &Nowcast {
        &self.observed.nowcast
    }

    /// Whether the policy has any use for being asked again within an interval.
    pub fn steps_live(&self) -> bool {
        self.tuning.policy != Policy::Paper
    }

    /// The latest conditions that are known.
    fn latest(&self, situation: &Situation) -> Option<Sample> {
        let middle = |last: &Sample| Sample { start_s: last.start_s + self.plant.interval_s() / 2, ..*last };
        situation.live.map(|live| live.steady).or(self.observed.nowcast.last().map(middle))
    }
}

/// The coming day, to be worked out away from the control loop.
pub struct DayToPlan {
    controller: Controller,
    situation: Situation,
}

pub struct PlannedDay(ComingDay);

impl DayToPlan {
    pub fn run(mut self) -> PlannedDay {
        self.controller.decide(&self.situation);
        PlannedDay(self.controller.coming_day)
    }
}
