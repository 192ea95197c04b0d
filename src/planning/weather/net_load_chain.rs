//! A Markov chain of the tendency through the hours of the day, counted from one season of history.

use super::days::Day;
use crate::{
    math::{bracket, end_weighted_grid, lerp},
    series::calendar::{DAY_S, phase_distance, year_phase},
};

/// What follows when an hour begins with a given tendency.
#[derive(Clone, Default)]
pub struct State {
    pub net_load_kw: f64,
    pub spread_kw: f64,
    pub error_kw: f64,
    /// The next hour's states, with their probabilities.
    pub next: Vec<(usize, f64)>,
}

pub struct ChainHour {
    /// The tendency of each state, ascending.
    pub tendencies_kw: Vec<f64>,
    pub states: Vec<State>,
    pub grid_price_per_kwh: Option<f64>,
}

/// The 24 hours of the season around `phase`. A season with no history borrows from the nearest that has some.
pub fn count_chain(days: &[Day], phase: f64, season_width: f64, state_count: usize) -> Vec<ChainHour> {
    let distances: Vec<f64> = days.iter().map(|day| phase_distance(year_phase(day[12].mean.start_s), phase)).collect();
    let width = season_width.max(distances.iter().copied().fold(1.0, f64::min));
    let weights = distances.iter().map(|distance| (-0.5 * (distance / width).powi(2)).exp());
    let season: Vec<(usize, f64)> = weights.enumerate().filter(|&(_, weight)| weight > 0.02).collect();
    let tendencies: Vec<Vec<f64>> = (0..24)
        .map(|hour| {
            quantiles(season.iter().map(|&(day, weight)| (days[day][hour].tendency_kw, weight)).collect(), state_count)
        })
        .collect();
    (0..24).map(|hour| count_hour(days, &season, hour, &tendencies[hour], &tendencies[(hour + 1) % 24])).collect()
}

/// Knots that follow the data, somewhat closer in the tails, where reserves are decided.
fn quantiles(mut weighted: Vec<(f64, f64)>, count: usize) -> Vec<f64> {
    weighted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let running = weighted.iter().scan(0.0, |sum, &(_, weight)| {
        *sum += weight;
        Some(*sum)
    });
    let cumulative: Vec<f64> = running.collect();
    let tail_heavy = end_weighted_grid(2 * count);
    let quantile = |index: usize| {
        let share = lerp((index as f64 + 0.5) / count as f64, tail_heavy[2 * index + 1], 0.7);
        weighted[cumulative.partition_point(|&sum| sum < share * cumulative[cumulative.len() - 1])].0
    };
    (0..count).map(quantile).collect()
}

fn count_hour(
    days: &[Day],
    season: &[(usize, f64)],
    hour: usize,
    tendencies_kw: &[f64],
    next_tendencies_kw: &[f64],
) -> ChainHour {
    let count = tendencies_kw.len();
    // Weight, then weighted net load, its square, and the nowcast's error.
    let mut sums = vec![[0.0; 4]; count];
    let mut moves = vec![vec![0.0; count]; count];
    let (mut price_sum, mut price_weight) = (0.0, 0.0);
    for &(day, day_weight) in season {
        let now = &days[day][hour];
        let tomorrow = days.get(day + 1).filter(|next| next[0].mean.start_s == days[day][0].mean.start_s + DAY_S);
        let next = if hour < 23 { &days[day][hour + 1] } else { tomorrow.map_or(now, |tomorrow| &tomorrow[0]) };
        if let Some(price) = now.mean.grid_price_per_kwh {
            (price_sum, price_weight) = (price_sum + day_weight * price, price_weight + day_weight);
        }
        for (state, share) in bracket(tendencies_kw, now.tendency_kw) {
            // Each day counts as if it had begun exactly at the state, or the chain would wander more than the weather.
            let shift_kw = tendencies_kw[state] - now.tendency_kw.clamp(tendencies_kw[0], tendencies_kw[count - 1]);
            let (weight, net_kw) = (day_weight * share, now.mean.net_load_kw() + shift_kw);
            sums[state]
                .iter_mut()
                .zip([1.0, net_kw, net_kw * net_kw, now.error_kw])
                .for_each(|(sum, value)| *sum += weight * value);
            for (next_state, next_share) in bracket(next_tendencies_kw, next.tendency_kw + shift_kw) {
                moves[state][next_state] += weight * next_share;
            }
        }
    }
    let state = |wanted: usize| {
        let seen = (0..count)
            .filter(|&state| sums[state][0] > 0.0)
            .min_by_key(|state| state.abs_diff(wanted))
            .unwrap_or(wanted);
        let [weight, net, squared, error] = sums[seen];
        State {
            net_load_kw: net / weight,
            spread_kw: (squared / weight - (net / weight).powi(2)).max(0.0).sqrt(),
            error_kw: error / weight,
            next: moves[seen]
                .iter()
                .map(|moved| moved / weight)
                .enumerate()
                .filter(|&(_, share)| share > 0.0)
                .collect(),
        }
    };
    ChainHour {
        tendencies_kw: tendencies_kw.to_vec(),
        states: (0..count).map(state).collect(),
        grid_price_per_kwh: (price_weight > 0.0).then(|| price_sum / price_weight),
    }
}
