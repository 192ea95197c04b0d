//! Lets one controller live through many futures side by side, for the cost of little more than one.

use super::{Controller, Decision, Memory, Situation};
use crate::{
    planning::weather::{cuts::GridOdds, draws::draw},
    series::Sample,
};

/// What differs from one future to another.
pub struct PossibleDay {
    pub memory: Memory,
    pub conditions: Vec<Sample>,
}

impl Controller {
    /// The same `count` futures for the same present, so that what is shown does not waver.
    pub fn possible_days(&self, now: &Sample, count: usize, step_s: i64, steps: usize) -> Vec<PossibleDay> {
        let (coming_weather, cuts) = (self.observed.coming_weather(now, self.plant(), 0.0), self.cuts());
        let grid_odds = |time_s: i64, hours: f64| {
            let usual = cuts.odds(time_s, hours);
            let usual = if cuts.are_on_record() { usual } else { GridOdds { fails: 0.0, ..usual } };
            self.memory.notices.odds(usual, time_s, hours)
        };
        let possible_day = |seed: usize| PossibleDay {
            memory: self.memory.clone(),
            conditions: draw(&coming_weather, *now, step_s, grid_odds, seed as u64).take(steps).collect(),
        };
        (0..count).map(possible_day).collect()
    }

    /// The values of the coming day hold for any sun, wind and level, so those that one possible day renews serve the next.
    pub fn decide_in(&mut self, possible_day: &mut PossibleDay, situation: &Situation) -> Decision {
        self.coming_day.shared.get_or_insert_default();
        std::mem::swap(&mut self.memory, &mut possible_day.memory);
        let decision = self.decide(situation);
        std::mem::swap(&mut self.memory, &mut possible_day.memory);
        decision
    }
}
