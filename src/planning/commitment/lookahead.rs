//! What the coming day costs by the battery's level and by what is running.
//!
//! The program runs back through the coming weather from the seasonal values at the day's end. Its result is a function of
//! time, grid, sun, wind and level, so it serves any step until it is worked out again.

use super::{GridOffer, Lineups, Program, Resolution, Values};
use crate::{
    math::{Convex, bracket},
    planning::weather::{
        coming_weather::{ComingWeather, Stage},
        cuts::GridOdds,
        notices::Notices,
        nowcast::{TENDENCY_DECAY, TENDENCY_HOURS},
    },
    plant::{Plant, Prices, Unit},
    series::{Sample, calendar::HOUR_S},
};
use std::ops::Range;

const HORIZON_S: i64 = 24 * HOUR_S;
const SHORTEST_STAGE_S: i64 = HOUR_S / 2;
/// How long a result serves.
const LIFE_S: i64 = 2 * HOUR_S;
const CELLS: usize = 64;
const POWERS: usize = 4;

/// A run in quiet hours, or a duty left undone, is planned as costing this many times the power that it takes.
const DUTY_COST_FACTOR: f64 = 4.0;

/// The booked times of a plant's routines, and what has been announced.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Obligations {
    pub full_at_s: Option<i64>,
    pub exercise_s: Option<i64>,
    pub notices: Notices,
}

impl Obligations {
    /// It stays below the worth of the load that a genset would save.
    pub fn noise_cost_per_h(plant: &Plant) -> f64 {
        let per_kwh = (DUTY_COST_FACTOR * plant.usual_cost_per_kwh()).min(plant.site.lost_load_cost_per_kwh / 4.0);
        per_kwh * plant.gensets().map(Unit::max_kw).reduce(f64::min).unwrap_or(0.0)
    }

    fn must_end_full(&self, stage: &Range<i64>) -> bool {
        // A notice is met by the last stage that ends before it.
        let announced_s = self.notices.iter().map(|notice| notice.from_s - (stage.end - stage.start));
        announced_s.chain(self.full_at_s).any(|at_s| stage.contains(&at_s))
    }

    fn genset_surcharge_per_h(&self, plant: &Plant, stage: &Range<i64>) -> f64 {
        let middle_s = (stage.start + stage.end) / 2;
        let exercise_s =
            self.exercise_s.zip(plant.duties.exercise).map(|(from_s, routine)| from_s..from_s + routine.lasts_s);
        if plant.is_quiet_at(middle_s) {
            Self::noise_cost_per_h(plant)
        } else if exercise_s.is_some_and(|run| run.contains(&middle_s) || stage.contains(&run.start)) {
            -Self::noise_cost_per_h(plant)
        } else {
            0.0
        }
    }
}

/// What the program must be told besides the plant and the coming weather.
pub struct Terms<'a> {
    pub prices: Prices,
    pub discount_per_h: f64,
    pub obligations: Obligations,
    pub grid_price_per_kwh: &'a dyn Fn(i64) -> f64,
    /// For the hours around a time. Absent where the grid does not fail.
    pub grid_odds: Option<&'a dyn Fn(i64, f64) -> GridOdds>,
    /// By how much the battery misses its mark in a step that begins at a time, because setpoints are fixed blind.
    pub error_kwh: &'a dyn Fn(i64) -> f64,
    /// The battery's cost-to-go at a time, given the tendency from then on.
    pub ending: &'a dyn Fn(i64, f64) -> Convex,
}

/// The values at the end of a stage, for each of its cases with the grid there, and then, if it fails, without it.
#[derive(Clone)]
struct Milestone {
    stage: Stage,
    by_case: Vec<Values>,
}

#[derive(Clone)]
pub struct Lookahead {
    pub program: Program,
    pub prices: Prices,
    coming_weather: ComingWeather,
    from_s: i64,
    stage_s: i64,
    /// At `from_s`, and after each stage that a step can reach.
    milestones: Vec<Milestone>,
}

impl Lookahead {
    pub fn solve(plant: &Plant, lineups: &Lineups, coming_weather: ComingWeather, from_s: i64, terms: &Terms) -> Self {
        let stage_s = plant.interval_s().max(SHORTEST_STAGE_S);
        let hours = stage_s as f64 / HOUR_S as f64;
        let program = Program::new(plant, lineups, Resolution { stage_hours: hours, cells: CELLS, powers: POWERS });
        let (stages, kept) = (HORIZON_S / stage_s, (LIFE_S + stage_s - 1) / stage_s + 1);
        let stage_before = |boundary: i64| coming_weather.stage_at(from_s + boundary * stage_s - stage_s / 2);
        let mut stage = stage_before(stages);
        let mut after = ending(&program, &coming_weather, &stage, from_s + HORIZON_S, terms);
        if terms.grid_odds.is_some() {
            after.extend_from_within(..);
        }
        let mut sweep = Sweep {
            plant,
            coming_weather: &coming_weather,
            terms,
            hours,
            program,
            before: Vec::new(),
            spare: Vec::new(),
        };
        let mut milestones = Vec::new();
        for index in (0..stages).rev() {
            let during = from_s + index * stage_s..from_s + (index + 1) * stage_s;
            if index < kept {
                milestones.push(Milestone { stage: stage.clone(), by_case: after.clone() });
            }
            sweep.step_back(&stage, &during, &mut after);
            if index > kept {
                sweep.before.iter_mut().for_each(|values| sweep.program.trim(values));
            }
            let earlier = stage_before(index);
            sweep.expect(&earlier, &stage, &during, &mut after);
            stage = earlier;
        }
        milestones.push(Milestone { stage, by_case: after });
        milestones.reverse();
        Self { program: sweep.program, prices: terms.prices, coming_weather, from_s, stage_s, milestones }
    }

    /// Whether it has values for a grid that is gone.
    pub fn knows_cuts(&self) -> bool {
        let first = &self.milestones[0];
        first.by_case.len() > first.stage.skies_kw.len() * self.coming_weather.winds_kw.len()
    }

    /// Whether a step that begins now may still use it.
    pub fn serves(&self, time_s: i64) -> bool {
        (self.from_s..self.from_s + LIFE_S).contains(&time_s)
    }

    /// The values at `time_s`, given the sun and wind `seen` around `seen.start_s`, as weights of stored ones.
    pub fn mix(&self, time_s: i64, seen: &Sample, grid_is_cut: bool) -> Vec<(f64, &Values)> {
        let position = (time_s - self.from_s) as f64 / self.stage_s as f64;
        let first = (position as usize).min(self.milestones.len() - 2);
        let share = (position - first as f64).clamp(0.0, 1.0);
        let (skies_kw, winds_kw) = (self.coming_weather.stage_at(seen.start_s).skies_kw, &self.coming_weather.winds_kw);
        let mut mix = Vec::new();
        for (milestone, weight) in self.milestones[first..].iter().zip([1.0 - share, share]) {
            let skies = if skies_kw.len() == milestone.stage.skies_kw.len() {
                bracket(&skies_kw, seen.solar_kw).to_vec()
            } else {
                self.coming_weather.next_skies(0, 1, &milestone.stage, 0.0)
            };
            let first_case = if grid_is_cut && self.knows_cuts() { milestone.by_case.len() / 2 } else { 0 };
            for (sky, sky_weight) in skies {
                for (wind, wind_weight) in bracket(winds_kw, seen.wind_kw) {
                    mix.push((
                        weight * sky_weight * wind_weight,
                        &milestone.by_case[first_case + sky * winds_kw.len() + wind],
                    ));
                }
            }
        }
        mix.retain(|&(weight, _)| weight > 0.0);
        mix
    }
}

/// The way back through the stages.
struct Sweep<'a> {
    plant: &'a Plant,
    coming_weather: &'a ComingWeather,
    terms: &'a Terms<'a>,
    /// Of one stage.
    hours: f64,
    program: Program,
    /// The values at the start of the stage last stepped through, given its own case.
    before: Vec<Values>,
    spare: Vec<Values>,
}

impl Sweep<'_> {
    fn step_back(&mut self, stage: &Stage, during: &Range<i64>, after: &mut [Values]) {
        let Self { plant, coming_weather, terms, .. } = *self;
        let (winds, program) = (coming_weather.winds_kw.len(), &mut self.program);
        let weathers = stage.skies_kw.len() * winds;
        let offer = GridOffer::at(plant, (terms.grid_price_per_kwh)((during.start + during.end) / 2));
        let error_kwh = (terms.error_kwh)(during.start);
        program.genset_surcharge_per_h = terms.obligations.genset_surcharge_per_h(plant, during);
        self.before.resize_with(after.len(), Values::default);
        for (case, (after, before)) in after.iter_mut().zip(&mut self.before).enumerate() {
            let import_kw = if case < weathers { offer.most_kw } else { 0.0 };
            program.set_prices(terms.prices, GridOffer { most_kw: import_kw, ..offer });
            if terms.obligations.must_end_full(during) {
                let worth =
                    (DUTY_COST_FACTOR * plant.usual_cost_per_kwh() / plant.site.lost_load_cost_per_kwh).min(0.5);
                program.charge_for_need(after, plant.battery.usable_kwh() * plant.battery.discharge_efficiency, worth);
            }
            if error_kwh > 0.0 {
                program.blur(after, error_kwh);
            }
            let renewable_kw = stage.skies_kw[case % weathers / winds] + coming_weather.winds_kw[case % winds];
            program.renewable_kw = renewable_kw;
            program.step_back(stage.load_kw - renewable_kw, after, before);
        }
    }

    /// Writes what to expect of `stage` from each case of the one before. Grid, wind and sun change independently, so
    /// their expectations are taken one after the other.
    fn expect(&mut self, earlier: &Stage, stage: &Stage, during: &Range<i64>, expected: &mut Vec<Values>) {
        let Self { coming_weather, terms, hours, .. } = *self;
        let (winds, skies) = (coming_weather.winds_kw.len(), earlier.skies_kw.len());
        let (weathers, earlier_weathers) = (stage.skies_kw.len() * winds, skies * winds);
        Values::rebase(&mut self.before);
        if let Some(odds) = terms.grid_odds {
            let GridOdds { fails, returns } = odds((during.start + during.end) / 2, hours);
            average(&self.before, 2 * weathers, &mut self.spare, |case| {
                let is_cut = if case < weathers { fails } else { 1.0 - returns };
                [(case % weathers, 1.0 - is_cut), (weathers + case % weathers, is_cut)].into_iter()
            });
            std::mem::swap(&mut self.before, &mut self.spare);
        }
        let wind_odds: Vec<_> = (0..winds).map(|wind| coming_weather.next_winds(wind, hours)).collect();
        average(&self.before, self.before.len(), &mut self.spare, |case| {
            wind_odds[case % winds].iter().map(move |&(wind, chance)| (case - case % winds + wind, chance))
        });
        let sky_odds: Vec<_> = (0..skies).map(|sky| coming_weather.next_skies(sky, skies, stage, hours)).collect();
        let kept_share = 1.0 - terms.discount_per_h * hours;
        average(&self.spare, self.spare.len() / weathers * earlier_weathers, expected, |case| {
            let first = case / earlier_weathers * weathers + case % winds;
            sky_odds[case % earlier_weathers / winds]
                .iter()
                .map(move |&(sky, chance)| (first + sky * winds, kept_share * chance))
        });
    }
}

/// The values at the horizon, for each case of the stage that ends there.
fn ending(program: &Program, coming_weather: &ComingWeather, stage: &Stage, end_s: i64, terms: &Terms) -> Vec<Values> {
    let weights = std::iter::successors(Some(1.0), |weight| Some(weight * TENDENCY_DECAY)).take(TENDENCY_HOURS);
    let hours = (0..).map(|hour| coming_weather.load_less_sun_kw(end_s + hour * HOUR_S + HOUR_S / 2));
    let tendency_kw = weights.clone().zip(hours).map(|(weight, kw)| weight * kw).sum::<f64>() / weights.sum::<f64>();
    let at_wind =
        |&kw: &f64| program.ending_with(&(terms.ending)(end_s, tendency_kw - coming_weather.coming_wind_kw(kw)));
    let by_wind: Vec<Values> = coming_weather.winds_kw.iter().map(at_wind).collect();
    stage.skies_kw.iter().flat_map(|_| by_wind.clone()).collect()
}

/// Writes `count` expectations of `values`, each over the odds of its case.
fn average<I: Iterator<Item = (usize, f64)>>(
    values: &[Values],
    count: usize,
    means: &mut Vec<Values>,
    odds: impl Fn(usize) -> I,
) {
    means.resize_with(count, Values::default);
    for (case, mean) in means.iter_mut().enumerate() {
        mean.clear();
        odds(case).for_each(|(next, chance)| mean.add_scaled(chance, &values[next]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        plant::UnitSet,
        testing::{sample, tiny_plant},
    };

    const ODDS: GridOdds = GridOdds { fails: 0.1, returns: 0.4 };

    /// Every whole-kW move at every hour, by whether the grid was cut in the hour before and by level. The load is 1 kW.
    fn by_trying_all() -> [[f64; 5]; 2] {
        let mut after = [[0.0; 5]; 2];
        for _hour in 0..24 {
            let best = |is_cut: usize, kwh: usize| {
                let moves = (kwh.saturating_sub(1)..=(kwh + 2).min(4)).map(|next| {
                    let bought_kw = 1.0 + next as f64 - kwh as f64;
                    [0.1, 0.6][is_cut] * bought_kw + 0.05 * f64::from(next < kwh) + after[is_cut][next]
                });
                moves.fold(f64::INFINITY, f64::min)
            };
            after = [ODDS.fails, 1.0 - ODDS.returns]
                .map(|cut| std::array::from_fn(|kwh| (1.0 - cut) * best(0, kwh) + cut * best(1, kwh)));
        }
        after
    }

    #[test]
    fn on_a_grid_that_fails_it_finds_what_trying_every_move_finds() {
        let plant = tiny_plant(
            "diesel = { max_kw = 3, cost_per_kwh = 0.6 }\ngrid = { max_import_kw = 3, price_per_kwh = 0.1 }",
        );
        let terms = Terms {
            prices: Prices::default(),
            discount_per_h: 0.0,
            obligations: Obligations::default(),
            grid_price_per_kwh: &|_| 0.1,
            grid_odds: Some(&|_, _| ODDS),
            error_kwh: &|_| 0.0,
            ending: &|_, _| Convex::linear(0.0, 4.0, 0.0),
        };
        let now = sample(0, 1.0, 0.0);
        let lookahead = Lookahead::solve(&plant, &Lineups::new(&plant), ComingWeather::new(&[], &now), 0, &terms);
        let ours = [false, true].map(|is_cut| {
            lookahead.program.cost_to_go(&lookahead.mix(0, &now, is_cut), UnitSet::default(), 0.0, (0.0, 4.0))
        });
        let least = by_trying_all();
        assert!(least[1][0] - least[0][4] > 1.0, "the grid and the level both matter: {least:?}");
        for (is_cut, kwh) in (0..2).flat_map(|is_cut| (0..5).map(move |kwh| (is_cut, kwh))) {
            let (own, true_cost) =
                (ours[is_cut].value(kwh as f64) - ours[0].value(4.0), least[is_cut][kwh] - least[0][4]);
            assert!((own - true_cost).abs() < 0.02, "cut {is_cut} at {kwh} kWh: {own} {true_cost}");
        }
    }
}
