//! The grid's coming prices, as far as they repeat by the day or the week.

use crate::series::{Sample, calendar::DAY_S};

/// How many days of errors decide which guess is used.
const ERROR_MEMORY_DAYS: f64 = 14.0;

/// A way to guess a price, and its recent error.
#[derive(Clone, Copy, Debug)]
struct Guess {
    /// It repeats the price of this long before.
    lag_s: i64,
    error: f64,
}

#[derive(Clone, Debug)]
pub struct SeenPrices {
    interval_s: i64,
    /// The last week, by the interval's place in it.
    week: Vec<Option<f64>>,
    last: Option<f64>,
    latest: Guess,
    daily: Guess,
    weekly: Guess,
}

impl SeenPrices {
    pub fn new(interval_s: i64) -> Self {
        let guess = |lag_s| Guess { lag_s, error: 0.0 };
        let week = vec![None; (7 * DAY_S / interval_s) as usize];
        Self { interval_s, week, last: None, latest: guess(interval_s), daily: guess(DAY_S), weekly: guess(7 * DAY_S) }
    }

    fn slot(&self, time_s: i64) -> usize {
        time_s.div_euclid(self.interval_s).rem_euclid(self.week.len() as i64) as usize
    }

    fn by(&self, guess: Guess, time_s: i64) -> Option<f64> {
        self.week[self.slot(time_s - guess.lag_s)]
    }

    pub fn observe(&mut self, sample: &Sample) {
        if let Some(price) = sample.grid_price_per_kwh {
            let kept = 1.0 - self.interval_s as f64 / (ERROR_MEMORY_DAYS * DAY_S as f64);
            let scored = |guess: Guess| {
                let guessed = self.by(guess, sample.start_s).or(self.by(self.daily, sample.start_s)).or(self.last);
                Guess { error: kept * guess.error + (guessed.unwrap_or(price) - price).abs(), ..guess }
            };
            [self.latest, self.daily, self.weekly] = [self.latest, self.daily, self.weekly].map(scored);
        }
        let slot = self.slot(sample.start_s);
        (self.week[slot], self.last) = (sample.grid_price_per_kwh, sample.grid_price_per_kwh);
    }

    fn repeating(&self) -> Guess {
        if self.weekly.error < self.daily.error { self.weekly } else { self.daily }
    }

    /// For the interval just after the last one observed.
    pub fn next(&self, time_s: i64) -> Option<f64> {
        if self.repeating().error <= self.latest.error { self.later(time_s) } else { self.last }
    }

    /// For any time in the coming day.
    pub fn later(&self, time_s: i64) -> Option<f64> {
        self.by(self.repeating(), time_s).or(self.last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tariff_with_cheap_weekends_is_known_to_the_interval() {
        let price = |hour: i64| if hour / 24 % 7 < 5 && (7..22).contains(&(hour % 24)) { 0.4 } else { 0.1 };
        let mut seen = SeenPrices::new(3600);
        for hour in 0..24 * 28 {
            if hour >= 24 * 21 {
                assert_eq!(seen.next(3600 * hour), Some(price(hour)));
                assert_eq!(seen.later(3600 * (hour + 20)), Some(price(hour + 20)));
            }
            seen.observe(&Sample { start_s: 3600 * hour, grid_price_per_kwh: Some(price(hour)), ..Sample::default() });
        }
    }
}
