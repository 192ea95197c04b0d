//! Experts with doubling step sizes, weighted by how well each has done.

use crate::math::softmax;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Expert {
    /// The paper's ρ.
    pub weight: f64,
    /// Its last decision, per unit: the paper's x_i.
    pub point: Vec<f64>,
    /// For a shortage and for a surplus: the paper's Q_i.
    pub queues: [f64; 2],
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Experts {
    pub members: Vec<Expert>,
}

impl Experts {
    /// Makes the group `count` strong. Those that stay keep what they have learned.
    pub fn resize(&mut self, count: usize, dimensions: usize) {
        // A release with fewer variables may have stored them.
        for expert in self.members.iter_mut().filter(|expert| (1..dimensions).contains(&expert.point.len())) {
            expert.point.resize(dimensions, 0.0);
        }
        let is_sound = |expert: &Expert| {
            expert.point.len() == dimensions
                && expert.weight > 0.0
                && expert.point.iter().chain(&expert.queues).all(|x| x.is_finite())
        };
        self.members.retain(is_sound);
        if self.members.len() == count {
            return;
        }
        self.members.truncate(count);
        let model =
            self.members.last().cloned().unwrap_or(Expert { point: vec![0.0; dimensions], ..Expert::default() });
        for index in self.members.len() + 1..=count {
            self.members
                .push(Expert { weight: (count + 1) as f64 / (index * (index + 1) * count) as f64, ..model.clone() });
        }
        let total: f64 = self.members.iter().map(|expert| expert.weight).sum();
        self.members.iter_mut().for_each(|expert| expert.weight /= total);
    }

    /// Exponential weights. A little weight is shared out evenly, so that no expert is ever written off.
    pub fn reweigh(&mut self, losses: &[f64], rate: f64, shared: f64) {
        if losses.len() != self.members.len() || !losses.iter().all(|loss| loss.is_finite()) {
            return;
        }
        let mut weights: Vec<f64> =
            self.members.iter().zip(losses).map(|(expert, loss)| expert.weight.ln() - rate * loss).collect();
        softmax(&mut weights);
        for (expert, weight) in self.members.iter_mut().zip(&weights) {
            expert.weight = (1.0 - shared) * weight + shared / weights.len() as f64;
        }
    }

    /// The weighted mean of the experts' decisions.
    pub fn mean_point(&self) -> Vec<f64> {
        let dimensions = self.members.first().map_or(0, |expert| expert.point.len());
        (0..dimensions)
            .map(|index| self.members.iter().map(|expert| expert.weight * expert.point[index]).sum())
            .collect()
    }
}
