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
    /// The paper's γ₀.
    pub weight_rate: f64,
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
        self.experts.reweigh(
            &losses,
            settings.weight_rate / settings.horizon_steps.sqrt(),
            1.0 / settings.horizon_steps,
        );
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

#[cfg(test)]
mod tests {
    use super::*;

    /// One source of 0 to 1, with α₀ = β₀ = γ₀ = 1.
    fn rounds(
        experts: usize,
        horizon_steps: f64,
        gradient: f64,
        demand: f64,
        solver: Solver,
    ) -> impl Iterator<Item = Vqb> {
        let settings = Settings { experts, step_size: 1.0, queue_gain: 1.0, weight_rate: 1.0, horizon_steps };
        (0..).scan(Vqb::default(), move |vqb, _| {
            vqb.step(&settings, &Feedback { gradient: &[gradient], demand, ranges: &[(0.0, 1.0)] }, solver)?;
            Some(vqb.clone())
        })
    }

    #[test]
    fn the_queue_and_the_decision_are_those_worked_by_hand() {
        // α = 1/√t and β = t^¼. Q grows by β(0.5 − x), and x by α(βQ − 1)/2 if that is positive, until it meets the demand.
        let by_hand = [(0.5, 0.0), (1.094_60, 0.106_67), (1.612_25, 0.430_52), (1.710_51, 0.5)];
        for solver in [Solver::Direct, Solver::Clarabel] {
            for (vqb, (queue, x)) in rounds(1, 1e12, 1.0, 0.5, solver).zip(by_hand) {
                let expert = &vqb.experts.members[0];
                assert!((expert.queues[0] - queue).abs() < 1e-3 && (expert.point[0] - x).abs() < 1e-3, "{vqb:?}");
            }
        }
    }

    #[test]
    fn the_weights_are_those_worked_by_hand() {
        // They begin at 3/4 and 1/4, and with T = 4 a quarter is shared out each round: 0.75 × 0.25 + 0.125.
        // The first step takes the experts to 0.1 and 0.2. With γ = 1/2, the second then gains e^0.01 on the first.
        let [first, second] = [0, 1].map(|round| rounds(2, 4.0, -0.2, 0.0, Solver::Direct).nth(round).unwrap().experts);
        assert!((first.members[1].weight - 0.3125).abs() < 1e-9 && (first.mean_point()[0] - 0.131_25).abs() < 1e-9);
        assert!((second.members[1].weight - 0.360_99).abs() < 1e-5, "{second:?}");
    }
}
