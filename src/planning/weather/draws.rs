//! Single days, drawn by lot from the chains that the plan is made for.

use super::{coming_weather::ComingWeather, cuts::GridOdds};
use crate::{
    math::bracket,
    series::{Sample, calendar::HOUR_S},
};
use fastrand::Rng;

/// What the chains' coarse states miss of the present fades over this time.
const PRESENT_FADE_S: f64 = HOUR_S as f64;

fn pick(odds: impl IntoIterator<Item = (usize, f64)>, rng: &mut Rng) -> usize {
    let (mut left, mut picked) = (rng.f64(), 0);
    for (state, chance) in odds {
        if left >= 0.0 {
            (left, picked) = (left - chance, state);
        }
    }
    picked
}

/// An endless series of steps from `now`, with the grid cut or not as `now` has it.
pub fn draw<'a>(
    coming_weather: &'a ComingWeather,
    now: Sample,
    step_s: i64,
    grid_odds: impl Fn(i64, f64) -> GridOdds + 'a,
    seed: u64,
) -> impl Iterator<Item = Sample> + 'a {
    let (mut rng, hours) = (Rng::with_seed(seed), step_s as f64 / HOUR_S as f64);
    let mut stage = coming_weather.stage_at(now.start_s);
    let mut sky = if stage.skies_kw.len() > 1 { pick(bracket(&stage.skies_kw, now.solar_kw), &mut rng) } else { 0 };
    let mut wind = pick(bracket(&coming_weather.winds_kw, now.wind_kw), &mut rng);
    let missed_kw =
        [now.load_kw - stage.load_kw, now.solar_kw - stage.skies_kw[sky], now.wind_kw - coming_weather.winds_kw[wind]];
    let mut is_cut = now.grid_share() < 1.0;
    (0..).map(move |step: i64| {
        let start_s = now.start_s + step * step_s;
        let next = coming_weather.stage_at(start_s + step_s / 2);
        sky = pick(coming_weather.next_skies(sky, stage.skies_kw.len(), &next, hours), &mut rng);
        if step > 0 {
            let odds = grid_odds(start_s, hours);
            is_cut ^= rng.f64() < if is_cut { odds.returns } else { odds.fails };
            wind = pick(coming_weather.next_winds(wind, hours), &mut rng);
        }
        stage = next;
        let fade = (-((step * step_s) as f64) / PRESENT_FADE_S).exp();
        let wind_kw = coming_weather.winds_kw[wind] + fade * missed_kw[2];
        Sample {
            start_s,
            // On a site without wind, its chain stands for the load's drift, and so may be below zero.
            load_kw: (stage.load_kw + fade * missed_kw[0] - wind_kw.min(0.0)).max(0.0),
            solar_kw: (stage.skies_kw[sky] + fade * missed_kw[1]).max(0.0),
            wind_kw: wind_kw.max(0.0),
            grid_available: Some(f64::from(!is_cut)),
            ..Sample::default()
        }
    })
}
