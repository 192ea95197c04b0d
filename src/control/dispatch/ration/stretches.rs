//! Stretches of past weather that the coming weeks may resemble.

use crate::{
    control::dispatch::observed::Observed,
    planning::{Knowledge, values::fuel::Stretch},
    series::calendar::{HOURS_PER_YEAR, hour_of_day, year_phase},
};

/// Each recorded year also stands for the same weather this many days early or late.
const SHIFTS_DAYS: [i64; 5] = [-14, -7, 0, 7, 14];
const RECENT_DAYS: usize = 56;
const MOST_RECENT_STRETCHES: usize = 14;
/// Recent weeks count as much as past years do for a stretch of this length, and less for a longer one.
const RECENT_COUNTS_HALF_HOURS: f64 = 14.0 * 24.0;

pub struct Past<'a> {
    pub knowledge: &'a Knowledge,
    pub observed: &'a Observed,
    pub kernel_bandwidth: f64,
    /// It stands in until a whole day is known.
    pub present_net_load_kw: f64,
}

impl Past<'_> {
    pub fn stretches(&self, time_s: i64, hours: usize) -> Vec<Stretch> {
        let (mut recent, years) = (self.recent(time_s, hours), self.years(time_s, hours));
        let weight = RECENT_COUNTS_HALF_HOURS / hours as f64 / recent.len() as f64;
        recent.iter_mut().for_each(|stretch| stretch.weight = weight);
        recent.into_iter().chain(years).collect()
    }

    /// The last whole days, taken as a ring from several of them on.
    fn recent(&self, time_s: i64, hours: usize) -> Vec<Stretch> {
        let seen = &self.observed.hours;
        let days = (seen.len() / 24).min(RECENT_DAYS);
        if days == 0 {
            return vec![Stretch { weight: 1.0, hourly_net_loads_kw: vec![self.present_net_load_kw; hours] }];
        }
        let first = seen.len() - 24 * days;
        let in_step = (hour_of_day(time_s) + 24 - hour_of_day(seen[first].start_s)) % 24;
        let from_day = |day: usize| Stretch {
            weight: 1.0,
            hourly_net_loads_kw: (0..hours)
                .map(|hour| seen[first + (24 * day + in_step + hour) % (24 * days)].net_load_kw())
                .collect(),
        };
        (0..days).step_by(days.div_ceil(MOST_RECENT_STRETCHES)).map(from_day).collect()
    }

    /// The same dates of the recorded years, by the kernel's weights, which sum to one.
    fn years(&self, time_s: i64, hours: usize) -> Vec<Stretch> {
        let weights = self.observed.kernel.weights(self.knowledge.recorded_years, self.kernel_bandwidth);
        let now = (year_phase(time_s) * 365.0) as i64 * 24 + hour_of_day(time_s) as i64;
        let mut stretches = Vec::new();
        for (year, weight) in self.knowledge.scenarios.iter().zip(weights) {
            for shift_days in SHIFTS_DAYS {
                let net_load_kw = |hour: usize| {
                    let [load, solar, wind] = year.powers_kw
                        [(now + 24 * shift_days + hour as i64).rem_euclid(HOURS_PER_YEAR as i64) as usize];
                    f64::from(load - solar - wind)
                };
                let hourly_net_loads_kw = (0..hours).map(net_load_kw).collect();
                stretches.push(Stretch { weight: weight / SHIFTS_DAYS.len() as f64, hourly_net_loads_kw });
            }
        }
        stretches
    }
}
