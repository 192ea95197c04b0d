//! Finds the plant of least cost: by differential evolution on the fast model, and then by steps under the controller.

use super::{Question, Usage, economics::Merit, screen::Loading};
use crate::{
    config::prices::Choice,
    math::{lerp, round_to},
    plant::parts::{Part, Sizes},
};
use rayon::prelude::*;

/// Of the population, for each part that is open, and at the least.
const PLANTS_PER_PART: usize = 6;
const LEAST_PLANTS: usize = 12;
const GENERATIONS: usize = 90;
const CROSSOVER: f64 = 0.9;
/// The steps under the controller, as shares of a size. Each is tried until it finds nothing, within the limit.
const STEP_SHARES: [f64; 2] = [0.25, 0.1];
const MOST_ROUNDS: usize = 4;

impl Choice {
    /// `place` runs from 0 to 1. A range has three figures, as a quotation would.
    pub(super) fn at(&self, place: f64) -> f64 {
        match self {
            Self::Any { least, most } => self.nearest(lerp(*least, *most, place)),
            Self::OneOf(sizes) => sizes[((place * sizes.len() as f64) as usize).min(sizes.len() - 1)],
        }
    }

    fn nearest(&self, size: f64) -> f64 {
        match self {
            Self::Any { least, most } if size < least + 0.002 * (most - least) => *least,
            Self::Any { least, most } => round_to(size, 2 - size.log10().floor() as i32).clamp(*least, *most),
            Self::OneOf(sizes) => {
                sizes.iter().copied().min_by(|a, b| (a - size).abs().total_cmp(&(b - size).abs())).unwrap_or(size)
            }
        }
    }

    /// About this share larger, or with a share below zero smaller, and by one step at the least.
    fn beside(&self, size: f64, share: f64) -> f64 {
        match self {
            Self::Any { most, .. } => self.nearest(size + share * size.max(0.1 * most)),
            Self::OneOf(sizes) => {
                let beyond: Vec<f64> = sizes.iter().copied().filter(|other| (other - size) * share > 0.0).collect();
                if beyond.is_empty() { size } else { Self::OneOf(beyond).nearest(size * (1.0 + share)) }
            }
        }
    }

    pub(super) fn larger_than(&self, size: f64) -> f64 {
        self.beside(size, STEP_SHARES[0])
    }
}

/// A plant that the controller has run.
pub struct Tried {
    pub sizes: Sizes,
    /// The mean year's comes first.
    pub usages: Vec<Usage>,
}

impl Question<'_> {
    /// The other parts keep their sizes in `base`.
    pub(super) fn best_screened(&self, base: Sizes, parts: &[Part], loading: Loading, fuel_factor: f64) -> Sizes {
        let sizes_at = |places: &[f64]| {
            let mut sizes = base;
            parts.iter().zip(places).for_each(|(&part, &place)| sizes[part] = self.prices.choices[part].at(place));
            self.sensible(sizes)
        };
        let judged = |places: Vec<f64>| {
            let sizes = sizes_at(&places);
            (self.prices.merit(&sizes, &self.screened(&sizes, loading), fuel_factor), places)
        };
        let (mut rng, count) = (fastrand::Rng::with_seed(1), (PLANTS_PER_PART * parts.len()).max(LEAST_PLANTS));
        let first: Vec<Vec<f64>> = (0..count).map(|_| parts.iter().map(|_| rng.f64()).collect()).collect();
        let mut plants: Vec<(Merit, Vec<f64>)> = first.into_par_iter().map(judged).collect();
        for _ in 0..GENERATIONS * parts.len().min(4) / 4 {
            plants.sort_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(std::cmp::Ordering::Equal));
            let rivals: Vec<Vec<f64>> = (0..count).map(|own| rival_of(own, &plants, &mut rng)).collect();
            for (plant, rival) in plants.iter_mut().zip(rivals.into_par_iter().map(judged).collect::<Vec<_>>()) {
                if rival.0 <= plant.0 {
                    *plant = rival;
                }
            }
        }
        sizes_at(
            &plants
                .into_iter()
                .reduce(|best, other| if other.0 < best.0 { other } else { best })
                .unwrap_or_else(|| judged(Vec::new()))
                .1,
        )
    }

    /// Those that are not among them yet.
    pub(super) fn try_all(
        &self,
        wanted: impl IntoIterator<Item = Sizes>,
        tried: &mut Vec<Tried>,
        on_run: &(impl Fn() + Sync),
    ) {
        let mut new: Vec<Sizes> = Vec::new();
        for sizes in wanted {
            if !new.contains(&sizes) && tried.iter().all(|own| own.sizes != sizes) {
                new.push(sizes);
            }
        }
        let run = |sizes: Sizes| Tried { sizes, usages: self.usages(&sizes) };
        tried.par_extend(new.into_par_iter().with_max_len(1).map(run).inspect(|_| on_run()));
    }

    pub(super) fn best_of<'t>(&self, tried: &'t [Tried], year: usize, fuel_factor: f64) -> &'t Tried {
        let merit = |own: &Tried| self.prices.merit(&own.sizes, &own.usages[year], fuel_factor);
        tried.iter().fold(&tried[0], |best, other| if merit(other) < merit(best) { other } else { best })
    }

    fn neighbours(&self, sizes: Sizes, share: f64) -> Vec<Sizes> {
        let beside = |part: Part, share: f64| {
            let mut other = sizes;
            other[part] = self.prices.choices[part].beside(sizes[part], share);
            self.sensible(other)
        };
        self.open_parts().into_iter().flat_map(|part| [beside(part, share), beside(part, -share)]).collect()
    }

    pub(super) fn most_runs_to_refine(&self) -> usize {
        2 * self.open_parts().len() * MOST_ROUNDS
    }

    pub(super) fn refine(&self, tried: &mut Vec<Tried>, on_run: &(impl Fn() + Sync)) {
        let mut rounds = 0..MOST_ROUNDS;
        for share in STEP_SHARES {
            while rounds.next().is_some() {
                let before = self.best_of(tried, 0, 1.0).sizes;
                self.try_all(self.neighbours(before, share), tried, on_run);
                if self.best_of(tried, 0, 1.0).sizes == before {
                    break;
                }
            }
        }
    }
}

/// It moves toward one of the best few, and by the difference of two others. `plants` has the best first.
fn rival_of(own: usize, plants: &[(Merit, Vec<f64>)], rng: &mut fastrand::Rng) -> Vec<f64> {
    let [good, one, other] = [plants.len() / 4, plants.len(), plants.len()].map(|among| &plants[rng.usize(..among)].1);
    let pace = 0.4 + 0.5 * rng.f64();
    let moved = |(part, &place): (usize, &f64)| match rng.f64() < CROSSOVER {
        true => (place + pace * (good[part] - place + one[part] - other[part])).clamp(0.0, 1.0),
        false => place,
    };
    plants[own].1.iter().enumerate().map(moved).collect()
}
