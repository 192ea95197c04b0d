//! What the coming day may bring, going by the site's own recent weeks: one path of load, and chains of sun and wind.

use crate::{
    math::{bracket, lerp, ring_bracket, share_of},
    plant::duties::UnusualLoad,
    series::{
        Sample,
        calendar::{HOUR_S, hour_of_day},
    },
};

/// The hours that are looked back on.
pub const REMEMBERED_HOURS: usize = 90 * 24;
const LOAD_MEMORY_DAYS: f64 = 10.0;
const LOAD_WEEKS: i64 = 4;
/// A weekday's own habit counts this much against the habit of all days.
const WEEKLY_TRUST: f64 = 0.7;
/// The load's present departure from its habit fades over this time.
const LOAD_FADE_HOURS: f64 = 12.0;
/// How long the load is taken to stay off its path.
const DRIFT_HOURS: usize = 6;
/// The share of that drift which the present departure does not already foretell.
const UNFORESEEN_SHARE: f64 = 0.7;
const SUN_DAYS: i64 = 24;
/// The shares of recent days that each state of the sky stands for, from dull to bright.
const SKIES: [f64; 5] = [0.1, 0.2, 0.3, 0.2, 0.2];
/// Beside wind, which has states of its own, the sky has fewer.
const FEW_SKIES: [f64; 3] = [0.2, 0.4, 0.4];
/// The chance that the sky is the same an hour later; otherwise it is drawn afresh.
const SKY_PERSISTENCE: f64 = 0.75;
/// Below this share of the day's peak, the sun says little about the day.
const DAYLIGHT_SHARE: f64 = 0.15;
const WINDS: usize = 9;
/// Changes are counted over so many hours: over one, gusts would look like weather and a steady trend like none.
const WIND_LAG_HOURS: usize = 3;
const WIND_MEMORY_DAYS: f64 = 45.0;
/// A source that peaks below this share of the mean load is taken at its mean.
const SLIGHT_SHARE: f64 = 0.1;
/// Moves less likely than this are left out.
const LEAST_PROBABILITY: f64 = 0.003;

/// Where a chain may go, with probabilities.
pub type Odds = Vec<(usize, f64)>;

/// One stretch of time. Its cases are every sky with every wind, the wind changing fastest.
#[derive(Clone, Debug)]
pub struct Stage {
    pub load_kw: f64,
    pub skies_kw: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct ComingWeather {
    from_s: i64,
    daily_load_kw: [f64; 24],
    /// Each hour of the week, as a multiple of that.
    weekly_load: Vec<f64>,
    load_departure: f64,
    /// The hours that it was made from have been brought back to the habit.
    pub unusual_load: Option<UnusualLoad>,
    sky_shares: &'static [f64],
    /// By hour and sky.
    sun_kw: Vec<Vec<f64>>,
    peak_sun_kw: f64,
    pub winds_kw: Vec<f64>,
    mean_wind_kw: f64,
    /// From each wind to each, in [`WIND_LAG_HOURS`].
    wind_moves: Vec<Vec<f64>>,
}

fn hour_of_week(time_s: i64) -> usize {
    time_s.div_euclid(HOUR_S).rem_euclid(7 * 24) as usize
}

/// The two hours whose middles lie around a time, on a ring of `count` hours.
fn hours_around(time_s: i64, count: usize) -> [(usize, f64); 2] {
    ring_bracket(time_s.rem_euclid(count as i64 * HOUR_S) as f64 / HOUR_S as f64 - 0.5, count)
}

fn last_days(hours: &[Sample], days: i64) -> &[Sample] {
    &hours[hours.len().saturating_sub(24 * days as usize)..]
}

impl ComingWeather {
    /// `hours` are hourly means, oldest first. `now` is the latest that is known, and stands in for what they lack.
    pub fn new(hours: &[Sample], now: &Sample) -> Self {
        let mut coming_weather = Self {
            from_s: now.start_s,
            daily_load_kw: [now.load_kw; 24],
            weekly_load: vec![1.0; 7 * 24],
            load_departure: 0.0,
            unusual_load: None,
            sky_shares: &[1.0],
            sun_kw: Vec::new(),
            peak_sun_kw: 0.0,
            winds_kw: Vec::new(),
            mean_wind_kw: now.wind_kw,
            wind_moves: Vec::new(),
        };
        coming_weather.learn_load(last_days(hours, 7 * LOAD_WEEKS), now);

        coming_weather.learn_wind(hours, now);
        coming_weather.learn_sun(last_days(hours, SUN_DAYS));
        coming_weather
    }

    fn slight_kw(&self) -> f64 {
        SLIGHT_SHARE * self.daily_load_kw.iter().sum::<f64>() / 24.0
    }

    fn learn_load(&mut self, hours: &[Sample], now: &Sample) {
        let mut sums = [(0.0, 0.0); 24];
        for hour in hours {
            let (sum, total) = &mut sums[hour_of_day(hour.start_s)];
            (*sum, *total) = (*sum + hour.load_kw, *total + 1.0);
        }
        let mut weekly = vec![(0.0, 0.0); 7 * 24];
        if hours.len() >= 2 * 7 * 24 {
            for (index, hour) in hours.iter().enumerate() {
                // With its neighbours, because a few weeks of one hour are mostly noise.
                for near in &hours[index.saturating_sub(1)..(index + 2).min(hours.len())] {
                    let (sum, total) = sums[hour_of_day(near.start_s)];
                    let (seen, usual) = &mut weekly[hour_of_week(hour.start_s)];
                    (*seen, *usual) = (*seen + near.load_kw, *usual + sum / total);
                }
            }
        }
        for (factor, (seen, usual)) in self.weekly_load.iter_mut().zip(weekly).filter(|(_, (_, usual))| *usual > 0.0) {
            *factor = lerp(1.0, seen / usual, WEEKLY_TRUST);
        }
        let mut counts = [0.0; 24];
        for hour in hours {
            let (index, level_kw) =
                (hour_of_day(hour.start_s), hour.load_kw / self.weekly_load[hour_of_week(hour.start_s)]);
            counts[index] = (counts[index] + 1.0f64).min(LOAD_MEMORY_DAYS);
            self.daily_load_kw[index] += (level_kw - self.daily_load_kw[index]) / counts[index];
        }
        let latest = hours.iter().rev().take(DRIFT_HOURS).filter(|hour| now.start_s - hour.start_s <= 24 * HOUR_S);
        let pairs = latest.map(|hour| (hour.load_kw, hour.start_s + HOUR_S / 2)).chain([(now.load_kw, now.start_s)]);
        let (seen, usual) =
            pairs.fold((0.0, 0.0), |(seen, usual), (kw, time_s)| (seen + kw, usual + self.usual_load_kw(time_s)));
        self.load_departure = share_of(seen - usual, usual).min(2.0);
    }

    fn learn_wind(&mut self, hours: &[Sample], now: &Sample) {
        let peak_kw = hours.iter().map(|hour| hour.wind_kw).fold(now.wind_kw, f64::max);
        self.mean_wind_kw = hours.iter().fold(now.wind_kw, |sum, hour| sum + hour.wind_kw) / (hours.len() + 1) as f64;
        if peak_kw <= self.slight_kw() {
            return self.learn_load_drift(last_days(hours, 7 * LOAD_WEEKS));
        }
        // Closer together in light winds, where the units are needed.
        self.winds_kw = (0..WINDS).map(|state| peak_kw * (state as f64 / (WINDS - 1) as f64).powf(1.5)).collect();
        // An hour of made-up experience, so that a wind never seen also changes.
        let made_up = |from: usize, to: usize| [0.6, 0.2].get(from.abs_diff(to)).copied().unwrap_or(0.0);
        self.wind_moves = (0..WINDS).map(|from| (0..WINDS).map(|to| made_up(from, to)).collect()).collect();
        let mut weight = 1.0;
        for pair in hours
            .windows(WIND_LAG_HOURS + 1)
            .rev()
            .map(|spell| [spell[0], spell[WIND_LAG_HOURS]])
            .filter(|pair| pair[1].start_s - pair[0].start_s == WIND_LAG_HOURS as i64 * HOUR_S)
        {
            for (from, share) in bracket(&self.winds_kw, pair[0].wind_kw) {
                // Each spell counts as if it had begun exactly at the state, or the chain would wander more than the wind.
                for (to, next_share) in bracket(&self.winds_kw, self.winds_kw[from] + pair[1].wind_kw - pair[0].wind_kw)
                {
                    self.wind_moves[from][to] += weight * share * next_share;
                }
            }
            weight *= 1.0 - 1.0 / (24.0 * WIND_MEMORY_DAYS);
        }
        for moves in &mut self.wind_moves {
            let total: f64 = moves.iter().sum();
            moves.iter_mut().for_each(|probability| *probability /= total);
        }
    }

    /// Without wind, the load's own doubt is what makes waiting worth something, and it takes the wind's place.
    fn learn_load_drift(&mut self, hours: &[Sample]) {
        let departure_kw = |hour: &Sample| hour.load_kw - self.usual_load_kw(hour.start_s + HOUR_S / 2);
        let spells =
            hours.chunks(DRIFT_HOURS).map(|spell| spell.iter().map(departure_kw).sum::<f64>() / spell.len() as f64);
        let variance = share_of(spells.clone().map(|kw| kw * kw).sum(), spells.len() as f64);
        // Three equally likely states with that variance.
        let drift_kw = UNFORESEEN_SHARE * (1.5 * variance).sqrt().max(1e-3 * self.slight_kw());
        self.winds_kw = [-drift_kw, 0.0, drift_kw].map(|kw| self.mean_wind_kw + kw).to_vec();
        let kept = 1.0 - WIND_LAG_HOURS as f64 / DRIFT_HOURS as f64;
        let chance = |from: usize, to: usize| lerp(1.0 / 3.0, (from == to).into(), kept);
        self.wind_moves = (0..3).map(|from| (0..3).map(|to| chance(from, to)).collect()).collect();
    }

    fn learn_sun(&mut self, hours: &[Sample]) {
        if hours.iter().any(|hour| hour.solar_kw > self.slight_kw()) {
            self.sky_shares = if self.winds_kw.len() == WINDS { &FEW_SKIES } else { &SKIES };
        }
        let mut by_hour = vec![Vec::new(); 24];
        hours.iter().for_each(|hour| by_hour[hour_of_day(hour.start_s)].push(hour.solar_kw));
        self.sun_kw = by_hour.into_iter().map(|seen_kw| slice_means(seen_kw, self.sky_shares)).collect();
        self.peak_sun_kw = (0..24).map(|hour| self.mean_sky_kw(&self.sun_kw[hour])).fold(0.0, f64::max);
    }

    fn mean_sky_kw(&self, skies_kw: &[f64]) -> f64 {
        skies_kw.iter().zip(self.sky_shares).map(|(kw, share)| kw * share).sum()
    }

    fn usual_load_kw(&self, time_s: i64) -> f64 {
        let at = |(hour, weight): (usize, f64)| weight * self.daily_load_kw[hour % 24] * self.weekly_load[hour];
        hours_around(time_s, 7 * 24).into_iter().map(at).sum()
    }

    /// The conditions around a time. In poor light there is one sky.
    pub fn stage_at(&self, time_s: i64) -> Stage {
        let fade = (-(time_s - self.from_s).max(0) as f64 / HOUR_S as f64 / LOAD_FADE_HOURS).exp();
        let [(before, before_weight), (after, after_weight)] = hours_around(time_s, 24);
        let both = self.sun_kw[before].iter().zip(&self.sun_kw[after]);
        let skies_kw: Vec<f64> = both.map(|(before, after)| before_weight * before + after_weight * after).collect();
        let mean_kw = self.mean_sky_kw(&skies_kw);
        Stage {
            load_kw: self.usual_load_kw(time_s)
                * (1.0 + fade * self.load_departure)
                * UnusualLoad::share_at(self.unusual_load, time_s),
            skies_kw: if mean_kw > DAYLIGHT_SHARE * self.peak_sun_kw { skies_kw } else { vec![mean_kw] },
        }
    }

    /// The mean net load to expect at a time, before the wind.
    pub fn load_less_sun_kw(&self, time_s: i64) -> f64 {
        let stage = self.stage_at(time_s);
        stage.load_kw - if let [only_kw] = stage.skies_kw[..] { only_kw } else { self.mean_sky_kw(&stage.skies_kw) }
    }

    /// The wind to expect over the hours that follow one of this wind.
    pub fn coming_wind_kw(&self, wind_kw: f64) -> f64 {
        const KEPT: f64 = 0.75;
        lerp(self.mean_wind_kw, wind_kw, KEPT)
    }

    pub fn next_winds(&self, from: usize, hours: f64) -> Odds {
        let share = (hours / WIND_LAG_HOURS as f64).min(1.0);
        likely(self.wind_moves[from].iter().enumerate().map(|(to, &lagged)| lerp((to == from).into(), lagged, share)))
    }

    /// From a sky among `count` to the skies of the next stage.
    pub fn next_skies(&self, from: usize, count: usize, next: &Stage, hours: f64) -> Odds {
        if next.skies_kw.len() == 1 {
            return vec![(0, 1.0)];
        }
        let kept = if count > 1 { SKY_PERSISTENCE.powf(hours) } else { 0.0 };
        likely(self.sky_shares.iter().enumerate().map(|(to, &share)| lerp(share, (to == from).into(), kept)))
    }
}

fn likely(probabilities: impl Iterator<Item = f64>) -> Odds {
    let mut odds: Odds = probabilities.enumerate().filter(|&(_, chance)| chance >= LEAST_PROBABILITY).collect();
    let total: f64 = odds.iter().map(|(_, chance)| chance).sum();
    odds.iter_mut().for_each(|(_, chance)| *chance /= total);
    odds
}

/// Sorts the values, and takes the mean of each share of them in turn.
fn slice_means(mut values: Vec<f64>, shares: &[f64]) -> Vec<f64> {
    values.sort_by(f64::total_cmp);
    let (count, mut from) = (values.len() as f64, 0.0);
    let mean_of = |&share: &f64| {
        let (low, high) = (from * count, (from + share) * count);
        from += share;
        let overlap = |index: usize| (high.min(index as f64 + 1.0) - low.max(index as f64)).max(0.0);
        share_of(values.iter().enumerate().map(|(index, value)| overlap(index) * value).sum(), high - low)
    };
    shares.iter().map(mean_of).collect()
}
