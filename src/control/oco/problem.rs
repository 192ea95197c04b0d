//! One expert's step.

use crate::math::Convex;

/// How far outside a unit's range a solver's answer may lie, per unit of the plant's size.
const RANGE_TOLERANCE: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Solver {
    /// The interior-point solver that the daemon uses
    Clarabel,
    /// An exact search that uses the step's structure; much faster
    Direct,
}

/// Minimise Σ units[j](x[j]) + total(Σ x) + ‖x − centre‖² / step. All of it is per unit, near 1 in size.
pub struct Problem<'a> {
    /// Each unit's cost over the range it may take.
    pub units: &'a [Convex],
    /// The cost of the units' sum, continued straight beyond its ends.
    pub total: &'a Convex,
    pub centre: &'a [f64],
    /// The paper's α.
    pub step: f64,
}

impl Problem<'_> {
    /// A checked solution, or nothing if the solver failed.
    pub fn solve(&self, solver: Solver) -> Option<Vec<f64>> {
        let answer = match solver {
            Solver::Clarabel => super::clarabel::solve(self)?,
            Solver::Direct => super::direct::solve(self),
        };
        self.checked(&answer)
    }

    fn nearest_allowed(&self, x: &[f64]) -> Vec<f64> {
        self.units.iter().zip(x).map(|(unit, &x)| unit.clamp(x)).collect()
    }

    /// Accepts an answer only if it is in range and no worse than staying put.
    fn checked(&self, answer: &[f64]) -> Option<Vec<f64>> {
        let solution = self.nearest_allowed(answer);
        let is_in_range = answer.iter().zip(&solution).all(|(x, clamped)| (x - clamped).abs() <= RANGE_TOLERANCE);
        let unmoved = self.objective(&self.nearest_allowed(self.centre));
        (is_in_range && self.objective(&solution) <= unmoved + 1e-3 * (1.0 + unmoved.abs())).then_some(solution)
    }

    fn objective(&self, x: &[f64]) -> f64 {
        let own = self
            .units
            .iter()
            .zip(x)
            .zip(self.centre)
            .map(|((unit, &x), centre)| unit.value(x) + (x - centre).powi(2) / self.step);
        own.sum::<f64>() + self.total.value_continued(x.iter().sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::convex::tests::random_convex;

    #[test]
    fn the_direct_solver_agrees_with_clarabel() {
        let mut rng = fastrand::Rng::with_seed(1);
        for case in 0..2000 {
            let units: Vec<Convex> = (0..rng.usize(1..8)).map(|_| random_convex(&mut rng, 4)).collect();
            let centre: Vec<f64> = units.iter().map(|_| rng.f64() * 3.0 - 1.5).collect();
            let total = random_convex(&mut rng, 12);
            let problem =
                Problem { units: &units, total: &total, centre: &centre, step: 10f64.powf(rng.f64() * 4.0 - 2.0) };
            let (direct, clarabel) = (problem.solve(Solver::Direct).unwrap(), problem.solve(Solver::Clarabel).unwrap());
            let (ours, theirs) = (problem.objective(&direct), problem.objective(&clarabel));
            assert!(
                ours <= theirs + 1e-9 && theirs <= ours + 1e-5 * (1.0 + ours.abs()),
                "case {case}: {ours} {theirs}"
            );
            assert!(direct.iter().zip(&clarabel).all(|(a, b)| (a - b).abs() < 5e-3), "case {case}");
        }
    }

    #[test]
    fn nonsense_is_never_accepted() {
        let (units, total) = ([Convex::linear(0.0, 1.0, 1.0)], Convex::default());
        let problem = Problem { units: &units, total: &total, centre: &[0.5], step: 1.0 };
        assert_eq!(problem.checked(&[0.0]), Some(vec![0.0]));
        for answer in [-2.47, f64::NAN, 1.0] {
            assert_eq!(problem.checked(&[answer]), None);
        }
        let poisoned = Convex::linear(0.0, 1.0, f64::NAN);
        for solver in [Solver::Clarabel, Solver::Direct] {
            assert_eq!(Problem { total: &poisoned, ..problem }.solve(solver), None);
        }
    }
}
