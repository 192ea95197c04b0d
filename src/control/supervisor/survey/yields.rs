//! Whether a tank's level moves as its units' curves say. Whole days are compared, since a level follows the day's heat.

use super::figure::Figure;
use serde::{Deserialize, Serialize};

const DAY_S: f64 = 86_400.0;
/// What each day keeps of the days before it, so that a repair shows within some weeks.
const KEPT: f64 = 0.9;
/// The scatter between days shows the gauge's noise only after so many.
const LEAST_DAYS: f64 = 3.9;
/// A departure counts if it is this many times what the scatter would explain, and more than a meter errs.
const STANDARD_ERRORS: f64 = 4.0;
const NOTABLE_DEPARTURE: f64 = 0.08;
/// More than this is a leak or a wrong gauge, which no plan should be built on.
const MOST_DEPARTURE: f64 = 0.5;

/// A tank has up to two flows: what is made, and what is used.
const FLOWS: usize = 2;
pub const MADE: usize = 0;
pub const USED: usize = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Day {
    seconds: f64,
    rise: f64,
    /// By the curves, positive into the tank.
    inflows: [f64; FLOWS],
}

/// A least-squares fit of each day's unexplained rise to its flows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DailyFit {
    /// For each flow, the true one as a multiple of the curve's, while that is clearly worse.
    pub factors: [Figure; FLOWS],
    day: Day,
    days: f64,
    flow_products: [[f64; FLOWS]; FLOWS],
    miss_products: [f64; FLOWS],
    miss_squares: f64,
    #[serde(skip)]
    level: Option<f64>,
}

impl DailyFit {
    /// A step in the level of more than `largest_step` is a refill or a recalibration, and is left out.
    pub fn update(&mut self, level: Option<f64>, inflows: [f64; FLOWS], largest_step: f64, elapsed_s: f64) {
        self.factors.iter_mut().for_each(|factor| factor.grow_older(elapsed_s));
        let before = std::mem::replace(&mut self.level, level);
        let Some(rise) = level.zip(before).map(|(now, before)| now - before) else { return };
        if rise.abs() > largest_step {
            return;
        }
        self.day.seconds += elapsed_s;
        self.day.rise += rise;
        self.day.inflows.iter_mut().zip(inflows).for_each(|(sum, inflow)| *sum += inflow);
        if self.day.seconds >= DAY_S {
            let day = std::mem::take(&mut self.day);
            // Fuel that is pumped in slowly is no step, but nothing that burns makes a level rise.
            if day.inflows[MADE] > 0.0 || day.rise <= largest_step {
                self.add(day);
            }
        }
    }

    fn add(&mut self, day: Day) {
        let miss = day.rise - day.inflows.iter().sum::<f64>();
        self.days = KEPT * self.days + 1.0;
        self.miss_squares = KEPT * self.miss_squares + miss * miss;
        for flow in 0..FLOWS {
            self.miss_products[flow] = KEPT * self.miss_products[flow] + miss * day.inflows[flow];
            for other in 0..FLOWS {
                let product = &mut self.flow_products[flow][other];
                *product = KEPT * *product + day.inflows[flow] * day.inflows[other];
            }
        }
        if self.days >= LEAST_DAYS {
            self.fit();
        }
    }

    fn fit(&mut self) {
        let [[made, both], [_, used]] = self.flow_products;
        // A flow that never ran then has a huge error, and does not make the fit singular.
        let ridge = 1e-9 * (made + used);
        let (made, used) = (made + ridge, used + ridge);
        let determinant = made * used - both * both;
        if determinant <= 0.0 {
            return;
        }
        let inverse = [[used / determinant, -both / determinant], [-both / determinant, made / determinant]];
        let dot = |a: [f64; FLOWS], b: [f64; FLOWS]| a[MADE] * b[MADE] + a[USED] * b[USED];
        let departures = inverse.map(|row| dot(row, self.miss_products));
        let scatter = (self.miss_squares - dot(departures, self.miss_products)).max(0.0) / (self.days - FLOWS as f64);
        for (flow, worse_sign) in [(MADE, -1.0), (USED, 1.0)] {
            let (worse_by, doubt) =
                (worse_sign * departures[flow], STANDARD_ERRORS * (scatter * inverse[flow][flow]).sqrt());
            if worse_by > NOTABLE_DEPARTURE.max(doubt) && worse_by < MOST_DEPARTURE {
                self.factors[flow].set(1.0 + departures[flow]);
            } else if worse_by < NOTABLE_DEPARTURE && doubt < MOST_DEPARTURE {
                self.factors[flow] = Figure::default();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Hourly, with a level that swings by `swing` with the day's heat and wanders with the weather.
    fn run(fit: &mut DailyFit, factors: [f64; FLOWS], swing: f64, days: usize, seed: u64) -> [Option<f64>; FLOWS] {
        let (mut rng, mut kg, mut weather) = (fastrand::Rng::with_seed(seed), 0.0, 0.0);
        for hour in 0..24 * days {
            let is_day = (8..16).contains(&(hour % 24));
            let sun = fastrand::Rng::with_seed(seed * 1000 + hour as u64 / 24).f64();
            let inflows = if is_day { [3.0 * sun, 0.0] } else { [0.0, sun - 1.0] };
            kg += inflows[MADE] * factors[MADE] + inflows[USED] * factors[USED];
            weather = 0.97 * weather + 0.1 * swing * (rng.f64() - 0.5);
            fit.update(Some(kg + weather + swing * f64::from(is_day)), inflows, 50.0, 3600.0);
        }
        fit.factors.map(|factor| factor.mean())
    }

    #[test]
    fn worn_stacks_are_found_through_the_days_heat_and_sound_ones_are_not() {
        for seed in 0..20 {
            let mut fit = DailyFit::default();
            assert_eq!(run(&mut fit, [1.0, 1.0], 10.0, 30, seed), [None, None], "{seed}");
            let [made, used] = run(&mut fit, [0.8, 1.25], 1.0, 40, seed).map(Option::unwrap);
            assert!((made - 0.8).abs() < 0.04 && (used - 1.25).abs() < 0.04, "{seed}: {made} {used}");
            assert_eq!(run(&mut fit, [1.0, 1.0], 1.0, 30, seed), [None, None], "{seed}: after a repair");
        }
    }
}
