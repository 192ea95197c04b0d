//! Solves the step as a QP with Clarabel.

use super::Problem;
use crate::math::Convex;
use clarabel::{
    algebra::CscMatrix,
    solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus},
};

/// Minimise ½xᵀPx + qᵀx subject to Ax ≤ b, with P diagonal.
#[derive(Default)]
struct Program {
    diagonal: Vec<f64>,
    linear: Vec<f64>,
    columns: Vec<Vec<(usize, f64)>>,
    limits: Vec<f64>,
}

impl Program {
    fn variable(&mut self, quadratic: f64, linear: f64) -> usize {
        self.diagonal.push(quadratic);
        self.linear.push(linear);
        self.columns.push(Vec::new());
        self.linear.len() - 1
    }

    fn at_most(&mut self, terms: impl Iterator<Item = (usize, f64)>, limit: f64) {
        terms.for_each(|(variable, factor)| self.columns[variable].push((self.limits.len(), factor)));
        self.limits.push(limit);
    }

    /// Adds `cost(offset + Σ variables)` to the objective, as a variable that lies above every piece.
    fn add_cost(&mut self, cost: &Convex, variables: &[usize], offset: f64) {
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

    fn solve(&self, equilibrate: bool) -> Option<Vec<f64>> {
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
            max_iter: 60,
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

pub fn solve(problem: &Problem) -> Option<Vec<f64>> {
    let mut solution: Vec<f64> = problem.units.iter().map(|unit| unit.start).collect();
    // A unit with no range is a constant; as a variable it would leave the program without an interior.
    let free: Vec<usize> =
        (0..solution.len()).filter(|&unit| problem.units[unit].end() - solution[unit] > 1e-7).collect();
    if free.is_empty() {
        return Some(solution);
    }
    let mut program = Program::default();
    let variables: Vec<usize> = free
        .iter()
        .map(|&unit| program.variable(2.0 / problem.step, -2.0 * problem.centre[unit] / problem.step))
        .collect();
    for (&unit, &variable) in free.iter().zip(&variables) {
        let cost = &problem.units[unit];
        program.at_most([(variable, -1.0)].into_iter(), -cost.start);
        program.at_most([(variable, 1.0)].into_iter(), cost.end());
        program.add_cost(cost, &[variable], 0.0);
        solution[unit] = 0.0;
    }
    program.add_cost(problem.total, &variables, solution.iter().sum());
    // Clarabel does not reject NaN itself.
    if !program.linear.iter().chain(&program.limits).chain(&program.diagonal).all(|value| value.is_finite()) {
        return None;
    }
    // The problem is already per unit, so the careful settings are needed only as a second try.
    let answer = program.solve(false).or_else(|| program.solve(true))?;
    free.iter().zip(answer).for_each(|(&unit, x)| solution[unit] = x);
    Some(solution)
}
