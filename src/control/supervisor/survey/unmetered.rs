//! A load or a source that has no meter, such as radio gear on the battery or a small turbine.

use super::{Poll, figure::Figure};
use crate::control::supervisor::believe::Unmetered;
use serde::{Deserialize, Serialize};

/// A difference that no mistake of a meter explains is a flow once it has stood for this long in all.
const STEADY_S: f64 = 2.0 * 3600.0;
/// A flow may come and go, so the count drains this many times more slowly than it fills.
const DRAIN: f64 = 10.0;
/// More than this share of the plant's size is too much to go unmetered.
const MOST_SHARE: f64 = 0.5;
/// It may grow to this many times the most that has been seen, and is then followed.
const MARGIN: f64 = 1.5;
/// The meters' tolerance grows with the flows. A difference within this share of one that was beyond it is the same one.
const SAME_SHARE: f64 = 0.25;
const MEAN_S: f64 = 60.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Flow {
    /// Nothing until it is taken for a flow.
    pub most_kw: Figure,
    unexplained_s: f64,
    #[serde(skip)]
    mean_kw: f64,
    #[serde(skip)]
    disputed_kw: f64,
}

impl Flow {
    /// `kw` is the difference in this flow's direction.
    fn update(&mut self, poll: &Poll, kw: Option<f64>, is_beyond_tolerance: bool) {
        let elapsed_s = poll.elapsed_s();
        self.most_kw.grow_older(elapsed_s);
        let kw = kw.filter(|&kw| kw > 0.0 && kw < MOST_SHARE * poll.context.rated.scale_kw());
        self.mean_kw += (kw.unwrap_or(0.0) - self.mean_kw) * (elapsed_s / MEAN_S).min(1.0);
        self.disputed_kw = kw.filter(|_| is_beyond_tolerance).unwrap_or(self.disputed_kw);
        let is_disputed = (self.mean_kw - self.disputed_kw).abs() < SAME_SHARE * self.disputed_kw;
        let change_s = if is_disputed || kw.is_some() && is_beyond_tolerance { elapsed_s } else { -elapsed_s / DRAIN };
        self.unexplained_s = (self.unexplained_s + change_s).max(0.0);
        let known_kw = self.most_kw.mean();
        let is_borne_out = !is_beyond_tolerance && known_kw.is_some_and(|most_kw| self.mean_kw > most_kw / 2.0);
        if is_borne_out || self.unexplained_s >= STEADY_S {
            self.most_kw.set(self.mean_kw.max(known_kw.unwrap_or(0.0)));
            (self.unexplained_s, self.disputed_kw) = (0.0, 0.0);
        }
    }

    fn allowed_kw(&self) -> f64 {
        MARGIN * self.most_kw.mean().unwrap_or(0.0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct UnmeteredFlows {
    pub load: Flow,
    pub source: Flow,
}

impl UnmeteredFlows {
    pub fn update(&mut self, poll: &Poll) {
        let difference = poll.picture.estimate.difference;
        let is_beyond_tolerance = difference.is_some_and(|own| own.is_beyond_tolerance);
        self.load.update(poll, difference.map(|own| own.kw), is_beyond_tolerance);
        self.source.update(poll, difference.map(|own| -own.kw), is_beyond_tolerance);
    }

    pub fn allowed(&self) -> Unmetered {
        Unmetered { load_kw: self.load.allowed_kw(), source_kw: self.source.allowed_kw() }
    }
}
