//! History as whole days of hourly means, and those days stacked into years.

use super::{
    curtailed,
    nowcast::{Nowcast, TENDENCY_DECAY, TENDENCY_FEATURES, TENDENCY_HOURS},
};
use crate::{
    math::regression::{Regression, dot},
    series::{
        Sample,
        calendar::{DAY_S, DAYS_PER_YEAR, HOUR_S, day_of_year, floor_to, hour_of_day},
        resampled,
    },
};

const MOST_YEARS: usize = 10;
const LEAST_HOURS_IN_A_DAY: usize = 20;

#[derive(Clone, Copy, Debug, Default)]
pub struct Hour {
    pub mean: Sample,
    /// The net load of the coming hours, as it looked when this one began.
    pub tendency_kw: f64,
    /// The mean absolute error of the nowcast in this hour.
    pub error_kw: f64,
}

pub type Day = [Hour; 24];

/// For each day of the year, an index into the days.
pub type Year = Vec<usize>;

pub struct Days {
    /// Oldest first.
    pub days: Vec<Day>,
    /// Turn [`Nowcast::tendency_features`] into a tendency.
    pub tendency_coefficients: [f64; TENDENCY_FEATURES],
}

impl Days {
    pub fn from_history(history: impl Iterator<Item = Sample> + Clone, interval_s: i64) -> Self {
        let too_old = history.clone().count().saturating_sub((MOST_YEARS as i64 * 366 * DAY_S / interval_s) as usize);
        let history = history.skip(too_old);
        let mut means: Vec<Sample> = resampled(history.clone().map(|sample| (sample, interval_s)), HOUR_S).collect();
        curtailed::restore(&mut means);
        let mut hours: Vec<Hour> = means.into_iter().map(|mean| Hour { mean, ..Hour::default() }).collect();
        let (mut nowcast, mut samples) = (Nowcast::new(interval_s), history.peekable());
        let mut features = Vec::with_capacity(hours.len());
        let mut regression = Regression::<TENDENCY_FEATURES>::default();
        for index in 0..hours.len() {
            let start_s = hours[index].mean.start_s;
            let is_fresh = nowcast.last().is_some_and(|last| start_s - last.start_s <= 2 * interval_s.max(HOUR_S));
            features.push(is_fresh.then(|| nowcast.tendency_features(start_s)));
            if let (Some(features), Some(outcome_kw)) = (&features[index], outcome_kw(&hours[index..])) {
                regression.add(features, outcome_kw);
            }
            while let Some(sample) = samples.next_if(|sample| sample.start_s < start_s + HOUR_S) {
                nowcast.observe(&sample);
            }
            hours[index].error_kw = nowcast.expected_error_kw(start_s).unwrap_or(0.0);
        }
        let tendency_coefficients = regression.solve(0.5);
        for (hour, features) in hours.iter_mut().zip(features) {
            hour.tendency_kw =
                features.map_or(hour.mean.net_load_kw(), |features| dot(&features, &tendency_coefficients));
        }
        let by_date = hours.chunk_by(|a, b| floor_to(a.mean.start_s, DAY_S) == floor_to(b.mean.start_s, DAY_S));
        Self {
            days: by_date.filter(|hours| hours.len() >= LEAST_HOURS_IN_A_DAY).map(whole_day).collect(),
            tendency_coefficients,
        }
    }

    /// Years made by taking the newest record of each date, then the next newest, and so on; so history may begin
    /// anywhere and have gaps. Also returns the share of dates that have any record.
    pub fn years(&self) -> (Vec<Year>, f64) {
        let mut by_date: Vec<Vec<usize>> = vec![Vec::new(); DAYS_PER_YEAR];
        for (index, day) in self.days.iter().enumerate().rev() {
            day_of_year(day[0].mean.start_s).into_iter().for_each(|date| by_date[date].push(index));
        }
        let dates_with = |depth: usize| by_date.iter().filter(|days| days.len() > depth).count();
        if dates_with(0) == 0 {
            return (Vec::new(), 0.0);
        }
        // A date never seen borrows from the dates just before it, mirrored, so that weather keeps its runs.
        let seen: Vec<usize> = (0..DAYS_PER_YEAR).filter(|&date| !by_date[date].is_empty()).collect();
        let stand_in = |date: usize| {
            let before = (seen.partition_point(|&other| other <= date) + seen.len() - 1) % seen.len();
            let distance = (date + DAYS_PER_YEAR - seen[before]) % DAYS_PER_YEAR;
            seen[(before + seen.len() - distance % seen.len()) % seen.len()]
        };
        let depths = (0..MOST_YEARS).take_while(|&depth| depth == 0 || 2 * dates_with(depth) > DAYS_PER_YEAR);
        let year_at = |depth: usize| {
            let records = (0..DAYS_PER_YEAR).map(|date| &by_date[stand_in(date)]);
            records.map(|days| days[depth % days.len()]).collect()
        };
        (depths.map(year_at).collect(), dates_with(0) as f64 / DAYS_PER_YEAR as f64)
    }

    pub fn hours_of(&self, year: &Year) -> Vec<Sample> {
        year.iter().flat_map(|&day| self.days[day].map(|hour| hour.mean)).collect()
    }
}

/// What the tendency should have been, if the hours follow on without a gap.
fn outcome_kw(hours: &[Hour]) -> Option<f64> {
    let window = hours.get(..TENDENCY_HOURS)?;
    let weights = std::iter::successors(Some(1.0), |weight| Some(weight * TENDENCY_DECAY));
    let (sum, total) = window
        .iter()
        .zip(weights)
        .fold((0.0, 0.0), |(sum, total), (hour, weight)| (sum + weight * hour.mean.net_load_kw(), total + weight));
    (window[TENDENCY_HOURS - 1].mean.start_s - window[0].mean.start_s < TENDENCY_HOURS as i64 * HOUR_S)
        .then_some(sum / total)
}

fn whole_day(hours: &[Hour]) -> Day {
    let midnight_s = floor_to(hours[0].mean.start_s, DAY_S);
    std::array::from_fn(|wanted| {
        let mut hour = hours[hours.partition_point(|hour| hour_of_day(hour.mean.start_s) <= wanted).saturating_sub(1)];
        hour.mean.start_s = midnight_s + wanted as i64 * HOUR_S;
        hour
    })
}
