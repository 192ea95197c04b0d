//! Means over another step length.

use super::{Sample, calendar::floor_to};
use std::collections::VecDeque;

/// A step counts as curtailed if more than this share of it was.
const CURTAILED_SHARE: f64 = 0.3;

/// Collects stretches of time, in order, into steps aligned with the UTC clock.
#[derive(Clone, Debug)]
pub struct Resampler {
    step_s: i64,
    start_s: i64,
    covered_s: f64,
    energy: [f64; 3],
    price: Mean,
    grid_available: Mean,
    curtailed_s: f64,
}

/// Of a value that is not always known.
#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    known_s: f64,
    sum: f64,
}

impl Mean {
    fn add(&mut self, value: Option<f64>, seconds: f64) {
        if let Some(value) = value {
            (self.known_s, self.sum) = (self.known_s + seconds, self.sum + seconds * value);
        }
    }

    fn value(self) -> Option<f64> {
        (self.known_s > 0.0).then(|| self.sum / self.known_s)
    }
}

impl Resampler {
    pub fn new(step_s: i64) -> Self {
        Self {
            step_s,
            start_s: i64::MIN,
            covered_s: 0.0,
            energy: [0.0; 3],
            price: Mean::default(),
            grid_available: Mean::default(),
            curtailed_s: 0.0,
        }
    }

    /// Adds a sample that lasts `length_s`, and hands over each step that this completes.
    pub fn add(&mut self, sample: &Sample, length_s: i64, mut closed: impl FnMut(Sample)) {
        let (mut from_s, end_s) = (sample.start_s, sample.start_s + length_s);
        while from_s < end_s {
            let start_s = floor_to(from_s, self.step_s);
            if start_s != self.start_s {
                self.close().map(&mut closed);
                self.start_s = start_s;
            }
            let to_s = end_s.min(start_s + self.step_s);
            let seconds = (to_s - from_s) as f64;
            self.covered_s += seconds;
            self.curtailed_s += if sample.is_curtailed { seconds } else { 0.0 };
            self.energy.iter_mut().zip(sample.powers_kw()).for_each(|(sum, kw)| *sum += seconds * kw);
            self.price.add(sample.grid_price_per_kwh, seconds);
            self.grid_available.add(sample.grid_available, seconds);
            if to_s == start_s + self.step_s {
                self.close().map(&mut closed);
            }
            from_s = to_s;
        }
    }

    /// Ends the open step if it is over by `time_s`.
    pub fn close_before(&mut self, time_s: i64) -> Option<Sample> {
        if self.start_s.saturating_add(self.step_s) <= time_s { self.close() } else { None }
    }

    /// Ends the open step. One that is less than half covered is a gap.
    pub fn close(&mut self) -> Option<Sample> {
        let open = std::mem::replace(self, Self::new(self.step_s));
        let [load_kw, solar_kw, wind_kw] = open.energy.map(|sum| sum / open.covered_s);

        (2.0 * open.covered_s >= open.step_s as f64).then_some(Sample {
            start_s: open.start_s,
            load_kw,
            solar_kw,
            wind_kw,
            grid_price_per_kwh: open.price.value(),
            grid_available: open.grid_available.value(),
            is_curtailed: open.curtailed_s > CURTAILED_SHARE * open.covered_s,
        })
    }
}

/// Turns samples of `from_s` each into samples of `to_s` each.
pub fn resample(samples: &[Sample], from_s: i64, to_s: i64) -> Vec<Sample> {
    resampled(samples.iter().map(|&sample| (sample, from_s)), to_s).collect()
}

/// The same one by one, for samples that each come with their length in seconds.
pub fn resampled(
    stretches: impl Iterator<Item = (Sample, i64)> + Clone,
    to_s: i64,
) -> impl Iterator<Item = Sample> + Clone {
    let (mut stretches, mut resampler, mut closed) = (stretches.fuse(), Resampler::new(to_s), VecDeque::new());
    std::iter::from_fn(move || {
        while closed.is_empty() {
            let Some((sample, length_s)) = stretches.next() else { return resampler.close() };
            resampler.add(&sample, length_s, |step| closed.push_back(step));
        }
        closed.pop_front()
    })
}
