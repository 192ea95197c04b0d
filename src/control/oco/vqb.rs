//! The paper's algorithm for any linear loss and one balance, Σ x = demand.

use super::{Problem, Solver, experts::Experts};
use crate::math::{Convex, regression::dot};
use serde::{Deserialize, Serialize};

pub struct Settings {
    /// The paper's M.
    pub experts: usize,
    /// The paper's α₀.
    pub step_size: f64,
    /// The paper's β₀.
    pub queue_gain: f64,
    /// The paper's T. Past it, steps stop shrinking and the queues leak, so year ten behaves like year one.
    pub horizon_steps: f64,
}

/// What the last round revealed.
pub struct Feedback<'a> {
    /// The loss's gradient at the last decision.
    pub gradient: &'a [f64],
    pub demand: f64,
    /// The range of each variable in the coming round.
    pub ranges: &'a [(f64, f64)],
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Vqb {
    pub experts: Experts,
    rounds: f64,
}

impl Vqb {
    /// The next decision, or nothing if a solver failed. The paper's exponent c is ½.
    pub fn step(&mut self, settings: &Settings, feedback: &Feedback, solver: Solver) -> Option<Vec<f64>> {
        self.experts.resize(settings.experts, feedback.gradient.len());
        let shortage = feedback.demand - self.experts.mean_point().iter().sum::<f64>();
        // The paper subtracts the loss of the mean from each, which changes no weight.
        let losses: Vec<f64> =
            self.experts.members.iter().map(|expert| dot(feedback.gradient, &expert.point)).collect();
        self.experts.reweigh(&losses, 1.0 / settings.horizon_steps.sqrt(), 1.0 / settings.horizon_steps);
        let kept = if self.rounds < settings.horizon_steps { 1.0 } else { 1.0 - 1.0 / settings.horizon_steps };
        self.rounds = (self.rounds + 1.0).clamp(1.0, settings.horizon_steps);

        let lines = feedback.ranges.iter().zip(feedback.gradient);
        let units: Vec<Convex> = lines.map(|(&(low, high), &slope)| Convex::linear(low, high, slope)).collect();
        for (index, expert) in self.experts.members.iter_mut().enumerate() {
            let step = settings.step_size * 2f64.powi(index as i32) / self.rounds.sqrt();
            let gain = settings.queue_gain / step.sqrt();
            for (queue, violation) in expert.queues.iter_mut().zip([shortage, -shortage]) {
                *queue = kept * *queue + gain * violation.max(0.0);
            }
            // Any penalty above the steepest pull is exact, and a far larger one only harms the solver.
            let exact = 1.0 + feedback.gradient.iter().fold(0.0f64, |most, slope| most.max(slope.abs())) + 20.0 / step;
            let [short, over] = expert.queues.map(|queue| (gain * queue).min(exact));
            let mut total = Convex::point(feedback.demand - 1.0, short);
            total.push(1.0, -short);
            total.push(1.0, over);
            expert.point = Problem { units: &units, total: &total, centre: &expert.point, step }.solve(solver)?;
        }
        Some(self.experts.mean_point())
    }
}
