//! Solves the step as a QP with Clarabel.

use super::Problem;
use crate::math::quadratic::Quadratic;

pub fn solve(problem: &Problem) -> Option<Vec<f64>> {
    let mut solution: Vec<f64> = problem.units.iter().map(|unit| unit.start).collect();
    // A unit with no range is a constant; as a variable it would leave the program without an interior.
    let free: Vec<usize> =
        (0..solution.len()).filter(|&unit| problem.units[unit].end() - solution[unit] > 1e-7).collect();
    if free.is_empty() {
        return Some(solution);
    }
    let mut program = Quadratic::default();
    let variables: Vec<usize> = free
        .iter()
        .map(|&unit| program.variable(2.0 / problem.step, -2.0 * problem.centre[unit] / problem.step))
        .collect();
    for (&unit, &variable) in free.iter().zip(&variables) {
        let cost = &problem.units[unit];
        program.at_most([(variable, -1.0)], -cost.start);
        program.at_most([(variable, 1.0)], cost.end());
        program.add_cost(cost, &[variable], 0.0);
        solution[unit] = 0.0;
    }
    program.add_cost(problem.total, &variables, solution.iter().sum());
    let answer = program.solve()?;
    free.iter().zip(answer).for_each(|(&unit, x)| solution[unit] = x);
    Some(solution)
}
