//! What islet would have saved on a site that goes by thresholds.

use super::{
    replay::{Sight, prepare, replay},
    thresholds::{self, Thresholds},
};
use crate::{
    control::{
        dispatch::{Controller, Tuning},
        oco::Solver,
    },
    math::{lerp, round_to},
    planning::prices,
    plant::{
        Plant,
        physics::{Levels, Totals},
    },
    series::Sample,
};
use rayon::prelude::*;
use serde::Serialize;

/// The sun that a log hides may be this much more or less than its estimate.
const HIDDEN_SUN_DOUBT: f64 = 0.25;
/// What a run on interval means and on the site file's ratings cannot know. Wear takes up to half of a saving, gusts
/// add a little to it, and one start more or less moves the bill. These were chosen so that the range holds the trial's
/// savings, which docs/benchmarks.md has.
const WORN_SHARE: f64 = 0.5;
const GUSTY_SHARE: f64 = 0.2;
const TURNOVER_DOUBT: f64 = 0.01;

#[derive(Clone, Copy, Serialize)]
pub struct Bill {
    /// What was paid, less the worth of what the stores have gained by the end.
    pub cost: f64,
    /// What was paid, and the worth of the hydrogen that was gained or spent.
    #[serde(skip)]
    turnover: f64,
    pub litres: Option<f64>,
    pub running_hours: f64,
    pub starts: u64,
    pub lost_load_kwh: f64,
}

impl Bill {
    fn of(plant: &Plant, totals: &Totals, levels: Levels) -> Self {
        let before = Levels::initial(plant);
        let drawn_kwh: f64 =
            plant.flexible_loads().map(|(load, _)| before.flexible_kwh[load.id] - levels.flexible_kwh[load.id]).sum();
        // Load that is dropped saves nothing.
        let spent_kwh = (before.battery_kwh - levels.battery_kwh) * plant.battery.discharge_efficiency
            + drawn_kwh
            + totals.lost_load_kwh
            + totals.unmet_draw_kwh;
        let hydrogen_cost = (before.tank_kg - levels.tank_kg + totals.unmet_offtake_kg) * prices::saving_per_kg(plant);
        Self {
            cost: round_to(totals.paid() + spent_kwh * plant.usual_cost_per_kwh() + hydrogen_cost, 2),
            turnover: totals.paid() + hydrogen_cost.abs(),
            litres: plant.counts_litres().then(|| round_to(totals.diesel_litres, 1)),
            running_hours: round_to(totals.gensets.values().fold(0.0, |sum, own| sum + own.hours), 1),
            starts: totals.starts.diesel,
            lost_load_kwh: round_to(totals.lost_load_kwh, 1),
        }
    }
}

#[derive(Serialize)]
pub struct Savings {
    pub today: Bill,
    pub islet: Bill,
    pub saving: f64,
    pub least_saving: f64,
    pub most_saving: f64,
}

pub struct Case<'a> {
    pub plant: &'a Plant,
    pub tuning: &'a Tuning,
    pub thresholds: Thresholds,
    /// What islet has seen before.
    pub history: &'a [Sample],
    pub logged: &'a [Sample],
    /// With the hidden sun.
    pub restored: &'a [Sample],
}

impl Case<'_> {
    /// Of the hidden sun's estimate, for each run that is made.
    pub fn sun_shares(&self) -> &'static [f64] {
        let hides_some =
            self.logged.iter().zip(self.restored).any(|(logged, restored)| logged.solar_kw != restored.solar_kw);
        if hides_some { &[1.0, 1.0 - HIDDEN_SUN_DOUBT, 1.0 + HIDDEN_SUN_DOUBT] } else { &[1.0] }
    }

    /// Today's, and islet's.
    fn bills(&self, sun_share: f64, on_step: &(impl Fn() + Sync)) -> [Bill; 2] {
        let with_the_sun = |(logged, restored): (&Sample, &Sample)| Sample {
            solar_kw: lerp(logged.solar_kw, restored.solar_kw, sun_share),
            ..*restored
        };
        let actual: Vec<Sample> = self.logged.iter().zip(self.restored).map(with_the_sun).collect();
        let mut controller = Controller::new(self.plant.clone(), self.tuning.clone(), Solver::Direct);
        prepare(&mut controller, self.history);
        let run = replay(controller, Some(self.history), &actual, Sight::Guarded, on_step).run;
        let (totals, levels) = thresholds::run(self.plant, self.thresholds, &actual);
        [Bill::of(self.plant, &totals, levels), Bill::of(self.plant, &run.totals, run.levels)]
    }

    pub fn savings(&self, on_step: impl Fn() + Sync) -> Savings {
        let all: Vec<[Bill; 2]> = self.sun_shares().par_iter().map(|&share| self.bills(share, &on_step)).collect();
        let ([today, islet], savings) = (all[0], || all.iter().map(|[today, islet]| today.cost - islet.cost));
        let (least, most) = (savings().fold(f64::INFINITY, f64::min), savings().fold(f64::NEG_INFINITY, f64::max));
        let doubt = TURNOVER_DOUBT * today.turnover;
        Savings {
            today,
            islet,
            saving: round_to(today.cost - islet.cost, 2),
            least_saving: round_to(least - WORN_SHARE * least.abs() - doubt, 2),
            most_saving: round_to(most + GUSTY_SHARE * most.abs() + doubt, 2),
        }
    }
}
