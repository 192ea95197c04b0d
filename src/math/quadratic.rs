//! Quadratic and linear programs, solved with Clarabel.

use super::Convex;
use clarabel::{
    algebra::CscMatrix,
    solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus},
};

/// Minimise ½xᵀPx + qᵀx subject to Ax ≤ b, with P diagonal.
#[derive(Default)]
pub struct Quadratic {
    diagonal: Vec<f64>,
    linear: Vec<f64>,
    columns: Vec<Vec<(usize, f64)>>,
    limits: Vec<f64>,
}

impl Quadratic {
    pub fn variable(&mut self, quadratic: f64, linear: f64) -> usize {
        self.diagonal.push(quadratic);
        self.linear.push(linear);
        self.columns.push(Vec::new());
        self.linear.len() - 1
    }

    pub fn at_most(&mut self, terms: impl IntoIterator<Item = (usize, f64)>, limit: f64) {
        terms.into_iter().for_each(|(variable, factor)| self.columns[variable].push((self.limits.len(), factor)));
        self.limits.push(limit);
    }

    pub fn bounded(&mut self, low: f64, high: f64, linear: f64) -> usize {
        let variable = self.variable(0.0, linear);
        self.at_most([(variable, -1.0)], -low);
        self.at_most([(variable, 1.0)], high);
        variable
    }

    /// Adds `cost(offset + Σ variables)` to the objective, as a variable that lies above every piece.
    pub fn add_cost(&mut self, cost: &Convex, variables: &[usize], offset: f64) {
        if let [only] = cost.pieces[..] {
            variables.iter().for_each(|&variable| self.linear[variable] += only.slope);
        } else if !cost.pieces.is_empty() {
            let above = self.variable(0.0, 1.0);
            // Measured from the lowest point, the variable stays small and the solver's tolerance tight.
            let mut value = -cost.pieces.iter().map(|piece| piece.width * piece.slope.min(0.0)).sum::<f64>();
            for (from, piece) in cost.spans() {
                let terms = variables.iter().map(|&variable| (variable, piece.slope)).chain([(above, -1.0)]);
                self.at_most(terms, piece.slope * (from - offset) - value);
                value += piece.slope * piece.width;
            }
        }
    }

    /// Expects a program that is already per unit, so the careful settings are needed only as a second try.
    pub fn solve(&self) -> Option<Vec<f64>> {
        // Clarabel does not reject NaN itself.
        if !self.linear.iter().chain(&self.limits).chain(&self.diagonal).all(|value| value.is_finite()) {
            return None;
        }
        self.solve_once(false).or_else(|| self.solve_once(true))
    }

    fn solve_once(&self, equilibrate: bool) -> Option<Vec<f64>> {
        let count = self.linear.len();
        let quadratic =
            CscMatrix::new(count, count, (0..=count).collect(), (0..count).collect(), self.diagonal.clone());
        let mut starts = vec![0];
        self.columns.iter().for_each(|column| starts.push(starts[starts.len() - 1] + column.len()));
        let (rows, factors) = self.columns.iter().flatten().copied().unzip();
        let constraints = CscMatrix::new(self.limits.len(), count, starts, rows, factors);
        // A fresh solver each time: a reused one accumulates its timers. Iterations bound the time instead.
        let settings = DefaultSettings {
            verbose: false,
            max_iter: 80,
            presolve_enable: false,
            equilibrate_enable: equilibrate,
            iterative_refinement_enable: equilibrate,
            ..DefaultSettings::default()
        };
        let cones = [NonnegativeConeT(self.limits.len())];
        let mut solver =
            DefaultSolver::new(&quadratic, &self.linear, &constraints, &self.limits, &cones, settings).ok()?;
        solver.solve();
        let status = solver.solution.status;
        (status == SolverStatus::Solved || equilibrate && status == SolverStatus::AlmostSolved)
            .then_some(solver.solution.x)
    }
}
