//! The paper's comparisons, and an ablation of the default policy, on any site and data.

use super::{
    mpc,
    replay::{Sight, prepare, replay},
};
use crate::{
    control::{
        dispatch::{Ablation, Controller, Policy, Tuning},
        oco::Solver,
    },
    math::share_of,
    planning::{
        Knowledge, LearnSettings,
        commitment::{Fleet, Lineups, Switchboard},
        optimum::{self, Optimum},
        values::scenarios::Generated,
    },
    plant::{Curve, Plant, UnitId, physics::Run},
    series::{Sample, calendar::year_phase},
};
use anyhow::{Result, anyhow, ensure};
use rayon::prelude::*;
use std::sync::Arc;

/// A bandwidth so wide that all years weigh the same.
const EQUAL_WEIGHTS: f64 = 1e3;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Study {
    /// E1 to E3: plan with the curve, or with its best or worst efficiency throughout
    Efficiency,
    /// R1 to R7: how near each reference comes to the optimal tank path
    References,
    /// M0 to M4, the default policy and the rule
    Methods,
    /// Fixed against tracked step sizes, with a fixed and an updated reference
    Steps,
    /// A sweep of the paper's tracking penalty
    Penalty,
    /// A sweep of renewable capacity
    Renewables,
    /// The default policy without each of its parts
    Ablation,
    /// How often the 90-day outlook's range has held
    Outlook,
    /// The experts' dynamic regret on a synthetic problem; needs no files
    Regret,
}

/// One row of a study. A figure that the study does not measure is absent.
#[derive(Default)]
pub struct Case {
    pub name: String,
    pub run: Option<Run>,
    /// Against the lower bound for the same data and the same hydrogen left at the end.
    pub gap_percent: Option<f64>,
    /// Of the tank, or for references the reference, from the optimal path; in percent of the usable range.
    pub rmse_percent: Option<f64>,
    pub planned_cost: Option<f64>,
    pub scenarios: Option<usize>,
}

pub struct Inputs<'a> {
    pub plant: &'a Plant,
    pub tuning: &'a Tuning,
    pub history: &'a [Sample],
    pub actual: &'a [Sample],
    /// Policies step live and with Clarabel, as the daemon does.
    pub is_live: bool,
    /// Told how many more cases are coming, and then of each one done.
    pub expect: &'a (dyn Fn(usize) + Sync),
    pub done: &'a (dyn Fn() + Sync),
}

/// How a case is dispatched.
enum Method {
    Policy(Box<Tuning>, Ablation),
    Mpc { tracking_penalty: f64 },
}

/// The root mean square difference of two tank paths, in percent of the usable range.
pub fn rmse_percent(plant: &Plant, kg: impl Iterator<Item = f64>, optimal: &Run) -> f64 {
    let squares =
        kg.zip(&optimal.intervals).map(|(kg, best)| share_of(kg - best.levels.tank_kg, plant.tank.usable_kg()).powi(2));
    100.0 * (squares.sum::<f64>() / optimal.intervals.len() as f64).sqrt()
}

/// The reference at the end of each interval, as it stood when the interval began.
pub fn reference_path_kg(mut controller: Controller, actual: &[Sample]) -> impl Iterator<Item = f64> {
    actual.iter().map(move |sample| {
        let fill =
            controller.reference_fill(year_phase(sample.start_s + controller.plant().interval_s())).unwrap_or(0.0);
        controller.observe(sample);
        controller.plant().tank.kg_at(fill)
    })
}

impl Inputs<'_> {
    pub fn run(&self, study: Study) -> Result<Vec<Case>> {
        let has_a_year = self.history.len() as f64 * self.plant.interval_hours() >= 300.0 * 24.0;
        ensure!(has_a_year || study == Study::Efficiency, "this study needs about a year of --history");
        ensure!(
            self.plant.tank.usable_kg() > 0.0 || study == Study::Ablation,
            "this study is about hydrogen, and this site has no [tank]"
        );
        match study {
            Study::Efficiency => self.efficiency(),
            Study::References => Ok(self.references()),
            Study::Methods => Ok(self.compare(true, &[Generated::MoreRenewable], self.methods())),
            Study::Steps => Ok(self.compare(false, &[Generated::MoreRenewable], self.steps())),
            Study::Penalty => Ok(self.compare(false, &[Generated::MoreRenewable], self.penalties())),
            Study::Renewables => Ok(self.renewables()),
            Study::Ablation => Ok(self.compare(false, &[], self.ablations())),
            Study::Regret | Study::Outlook => Ok(Vec::new()),
        }
    }

    fn tuned(&self, policy: Policy, change: impl FnOnce(&mut Tuning)) -> Method {
        let mut tuning = Tuning { policy, ..self.tuning.clone() };
        change(&mut tuning);
        Method::Policy(Box::new(tuning), Ablation::default())
    }

    fn methods(&self) -> Vec<(String, Method)> {
        vec![
            ("M1 OCO with reference".into(), self.tuned(Policy::Paper, |_| ())),
            ("M2 MPC with reference".into(), Method::Mpc { tracking_penalty: self.tuning.paper.tracking_penalty }),
            ("M3 OCO alone".into(), self.tuned(Policy::Paper, |tuning| tuning.paper.tracking_penalty = 0.0)),
            ("M4 MPC alone".into(), Method::Mpc { tracking_penalty: 0.0 }),
            ("learned".into(), self.tuned(Policy::Learned, |_| ())),
            ("rule".into(), self.tuned(Policy::Rule, |_| ())),
        ]
    }

    fn steps(&self) -> Vec<(String, Method)> {
        let mut methods = Vec::new();
        for (reference, bandwidth) in [("updated", self.tuning.kernel_bandwidth), ("fixed", EQUAL_WEIGHTS)] {
            let experts = self.tuning.paper.experts;
            for (step, experts, factor) in [
                ("smallest step", 1, 1.0),
                ("largest step", 1, 2f64.powi(experts as i32 - 1)),
                ("tracked step", experts, 1.0),
            ] {
                let change = |tuning: &mut Tuning| {
                    (tuning.kernel_bandwidth, tuning.paper.experts, tuning.paper.step_size) =
                        (bandwidth, experts, factor * tuning.paper.step_size)
                };
                methods.push((format!("{reference} reference, {step}"), self.tuned(Policy::Paper, change)));
            }
        }
        methods
    }

    fn penalties(&self) -> Vec<(String, Method)> {
        let case = |penalty: f64| {
            (
                format!("tracking_penalty {penalty}"),
                self.tuned(Policy::Paper, |tuning| tuning.paper.tracking_penalty = penalty),
            )
        };
        [0.0, 2.0, 5.0, 10.0, 19.0, 30.0, 60.0, 120.0].map(case).into()
    }

    fn ablations(&self) -> Vec<(String, Method)> {
        let without =
            |part: &str, change: fn(&mut Tuning)| (format!("without {part}"), self.tuned(Policy::Learned, change));
        let by_priors = |part: &str, ablation| {
            (
                format!("without {part} values"),
                Method::Policy(Box::new(Tuning { policy: Policy::Learned, ..self.tuning.clone() }), ablation),
            )
        };
        vec![
            ("whole".into(), self.tuned(Policy::Learned, |_| ())),
            without("kernel weights", |tuning| tuning.kernel_bandwidth = EQUAL_WEIGHTS),
            without("tracking term", |tuning| tuning.learned.tracking_penalty = 0.0),
            without("experts", |tuning| {
                (tuning.learned.step_size, tuning.learned.experts) =
                    (tuning.learned.step_size * 2f64.powi(tuning.learned.experts as i32 - 1), 1)
            }),
            without("queues", |tuning| tuning.learned.queue_gain = 0.0),
            by_priors("battery", Ablation { without_battery_values: true, ..Ablation::default() }),
            by_priors("commitment", Ablation { without_lookahead: true, ..Ablation::default() }),
            by_priors("hydrogen", Ablation { without_hydrogen_values: true, ..Ablation::default() }),
        ]
    }

    fn case(&self, name: String, run: Run, optimum: &Optimum) -> Case {
        let bound = optimum::bound_ending_at(self.plant, self.actual, &run.levels);
        let rmse = rmse_percent(self.plant, run.intervals.iter().map(|interval| interval.levels.tank_kg), &optimum.run);
        (self.done)();
        Case {
            name,
            gap_percent: (bound > 0.0).then(|| 100.0 * (run.totals.cost / bound - 1.0)),
            rmse_percent: Some(rmse),
            run: Some(run),
            ..Case::default()
        }
    }

    fn prepared(&self, policy: Policy, generated: &[Generated]) -> Controller {
        let tuning = Tuning { policy, generated_scenarios: generated.to_vec(), ..self.tuning.clone() };
        let mut controller =
            Controller::new(self.plant.clone(), tuning, if self.is_live { Solver::Clarabel } else { Solver::Direct });
        prepare(&mut controller, self.history);
        controller
    }

    /// Every method learns once, from the history alone. The paper's methods add the `generated` years to it.
    fn compare(&self, with_optimum: bool, generated: &[Generated], methods: Vec<(String, Method)>) -> Vec<Case> {
        (self.expect)(methods.len() + usize::from(with_optimum));
        let optimum = optimum::solve(self.plant, self.actual);
        let is_ours = |method: &Method| matches!(method, Method::Policy(tuning, _) if tuning.policy != Policy::Paper);
        let needs = |ours: bool| methods.iter().any(|(_, method)| is_ours(method) == ours);
        let ours = needs(true).then(|| self.prepared(Policy::Learned, &self.tuning.generated_scenarios));
        let papers = needs(false).then(|| self.prepared(Policy::Paper, generated));
        let cases = methods.into_par_iter().filter_map(|(name, method)| {
            let mut controller = if is_ours(&method) { ours.clone()? } else { papers.clone()? };
            let run = match method {
                Method::Mpc { tracking_penalty } => mpc::run(controller, tracking_penalty, self.actual),
                Method::Policy(tuning, ablation) => {
                    controller.retune(self.plant.clone(), *tuning);
                    controller.ablation = ablation;
                    replay(
                        controller,
                        None,
                        self.actual,
                        if self.is_live { Sight::Live } else { Sight::EarlierRows },
                        || (),
                    )
                    .run
                }
            };
            Some(self.case(name, run, &optimum))
        });
        let best = with_optimum.then(|| self.case("M0 perfect foresight".into(), optimum.run.clone(), &optimum));
        best.into_iter().chain(cases.collect::<Vec<_>>()).collect()
    }

    fn renewables(&self) -> Vec<Case> {
        let at_factor = |factor: f64| {
            let scaled = |series: &[Sample]| {
                series
                    .iter()
                    .map(|sample| Sample {
                        solar_kw: factor * sample.solar_kw,
                        wind_kw: factor * sample.wind_kw,
                        ..*sample
                    })
                    .collect::<Vec<_>>()
            };
            let mut plant = self.plant.clone();
            (plant.site.solar_kw, plant.site.wind_kw) =
                (plant.site.solar_kw.map(|kw| factor * kw), plant.site.wind_kw.map(|kw| factor * kw));
            let methods = self
                .methods()
                .into_iter()
                .filter(|(name, _)| !name.ends_with("alone"))
                .map(|(name, method)| (format!("x{factor} {name}"), method));
            Inputs { plant: &plant, history: &scaled(self.history), actual: &scaled(self.actual), ..*self }.compare(
                false,
                &[Generated::MoreRenewable],
                methods.collect(),
            )
        };
        [1.0, 1.5, 2.0, 3.0, 4.0].into_iter().flat_map(at_factor).collect()
    }

    fn references(&self) -> Vec<Case> {
        use Generated::*;
        let bandwidth = self.tuning.kernel_bandwidth;
        let variants: [(&str, &[Generated], f64); 7] = [
            ("R2 recorded years", &[], bandwidth),
            ("R3 plus less sun, more wind", &[LessSunMoreWind], bandwidth),
            ("R4 plus less renewable", &[LessRenewable], bandwidth),
            ("R5 plus more renewable", &[MoreRenewable], bandwidth),
            ("R6 plus all three", &[LessSunMoreWind, LessRenewable, MoreRenewable], bandwidth),
            ("R7 plain mean", &[], EQUAL_WEIGHTS),
            ("plus winter lulls", &[WinterLull], bandwidth),
        ];
        (self.expect)(variants.len());
        let optimum = optimum::solve(self.plant, self.actual);
        let cases = variants.into_iter().map(|(name, generated, kernel_bandwidth)| {
            let mut controller = Controller::new(
                self.plant.clone(),
                Tuning { policy: Policy::Paper, kernel_bandwidth, ..self.tuning.clone() },
                Solver::Direct,
            );
            let knowledge = Knowledge::learn(
                self.plant,
                self.history,
                &LearnSettings { generated: generated.to_vec(), ..controller.tuning().learn_settings() },
            );
            let scenarios = Some(knowledge.scenarios.len());
            controller.recall(self.history);
            controller.install(Arc::new(knowledge));
            (self.done)();
            Case {
                name: name.into(),
                rmse_percent: Some(rmse_percent(self.plant, reference_path_kg(controller, self.actual), &optimum.run)),
                scenarios,
                ..Case::default()
            }
        });
        [Case { name: "R1 perfect foresight".into(), rmse_percent: Some(0.0), scenarios: Some(0), ..Case::default() }]
            .into_iter()
            .chain(cases)
            .collect()
    }

    /// Each schedule is planned on its model, then run on the true curves.
    fn efficiency(&self) -> Result<Vec<Case>> {
        (self.expect)(3);
        let optimum = optimum::solve(self.plant, self.actual);
        let mut cases = vec![Case {
            planned_cost: Some(optimum.run.totals.cost),
            ..self.case("E1 curve".into(), optimum.run.clone(), &optimum)
        }];
        let lineups = Lineups::new(self.plant);
        for (name, is_best) in [("E2 best efficiency", true), ("E3 worst efficiency", false)] {
            let mut model = self.plant.clone();
            for stack in model.units.iter_mut().filter(|unit| unit.id.is_stack()) {
                let (least, most) = stack.curve.kg_per_kwh_range();
                let ratio = if is_best == (stack.id == UnitId::ELECTROLYZER) { most } else { least };
                let mut points = [stack.curve.min_kw(), stack.curve.max_kw()].map(|kw| [kw, kw * ratio]).to_vec();
                points.dedup();
                stack.curve = Curve::new(&points).map_err(|cause| anyhow!(cause))?;
            }
            let (planned, mut run, mut fleet) =
                (optimum::solve(&model, self.actual).run, Run::new(self.plant), Fleet::default());
            for (interval, sample) in planned.intervals.iter().zip(self.actual) {
                let (planned, hours) = (interval.setpoints, self.plant.interval_hours());
                let setpoints = Switchboard::new(self.plant, &lineups, &fleet, &run.levels, hours).nearest_with(
                    planned.running().gensets(),
                    planned.by_machine(),
                    planned.grid_kw,
                );
                run.advance(self.plant, setpoints, sample, 0.0);
                fleet.advance(&setpoints, self.plant.site.interval_minutes.into());
            }
            cases.push(Case { planned_cost: Some(planned.totals.cost), ..self.case(name.into(), run, &optimum) });
        }
        Ok(cases)
    }
}
