//! The experts' dynamic regret on a problem whose optimum is known.
//!
//! Two sources must meet a demand, and each has a moving sweet spot: the loss is the squared distance from both.
//! The sweet spots always add up to the demand, so they are the optimum and its loss is zero. They drift ever
//! more slowly, which makes the path's length grow as the root of time.

use crate::control::oco::{
    Solver,
    vqb::{Feedback, Settings, Vqb},
};
use anyhow::{Context, Result};

/// The theorem needs γ₀ < 1/√(2G). No gradient here exceeds G = 2.3, which makes that 0.46.
const WEIGHT_RATE: f64 = 0.4;

pub struct Outcome {
    pub rounds: usize,
    pub path_length: f64,
    pub regret: f64,
    /// The sum of the balance's violations, which do not cancel.
    pub violation: f64,
}

fn optimum(round: usize) -> [f64; 2] {
    let angle = (round as f64).sqrt() / 2.0;
    [0.5 + 0.3 * angle.sin(), 0.5 + 0.3 * (0.7 * angle).cos()]
}

/// With the paper's settings for a horizon of `rounds`, and c = κ = ½.
pub fn measure(rounds: usize) -> Result<Outcome> {
    let experts = (0.5 * (1.0 + rounds as f64).log2()) as usize + 1;
    let settings =
        Settings { experts, step_size: 1.0, queue_gain: 1.0, weight_rate: WEIGHT_RATE, horizon_steps: rounds as f64 };
    let (mut learner, mut decision) = (Vqb::default(), vec![0.0; 2]);
    let mut outcome = Outcome { rounds, path_length: 0.0, regret: 0.0, violation: 0.0 };
    for round in 0..rounds {
        let (best, next) = (optimum(round), optimum(round + 1));
        let misses = [decision[0] - best[0], decision[1] - best[1]];
        outcome.regret += misses[0].powi(2) + misses[1].powi(2);
        outcome.violation += (misses[0] + misses[1]).abs();
        outcome.path_length += (next[0] - best[0]).hypot(next[1] - best[1]);
        let feedback =
            Feedback { gradient: &misses.map(|miss| 2.0 * miss), demand: best[0] + best[1], ranges: &[(0.0, 1.0); 2] };
        decision = learner.step(&settings, &feedback, Solver::Direct).context("the solver failed")?;
    }
    Ok(outcome)
}

#[cfg(test)]
mod tests {
    #[test]
    fn regret_and_violation_grow_sublinearly() {
        let [short, long] = [1000, 64_000].map(|rounds| super::measure(rounds).unwrap());
        let exponent = |long: f64, short: f64| (long / short).ln() / 64f64.ln();
        assert!(exponent(long.regret, short.regret) < 0.67 && exponent(long.violation, short.violation) < 0.6);
    }
}
