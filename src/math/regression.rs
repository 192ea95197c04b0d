//! Least squares from running sums.

/// A ridge regression whose result does not depend on the units of its inputs.
#[derive(Clone, Debug)]
pub struct Regression<const N: usize> {
    moments: [[f64; N]; N],
    correlations: [f64; N],
    count: f64,
}

impl<const N: usize> Default for Regression<N> {
    fn default() -> Self {
        Self { moments: [[0.0; N]; N], correlations: [0.0; N], count: 0.0 }
    }
}

impl<const N: usize> Regression<N> {
    pub fn add(&mut self, features: &[f64; N], target: f64) {
        for (row, &feature) in features.iter().enumerate() {
            self.moments[row].iter_mut().zip(features).for_each(|(moment, other)| *moment += feature * other);
            self.correlations[row] += feature * target;
        }
        self.count += 1.0;
    }

    /// Gives everything seen so far the weight `kept`.
    pub fn fade(&mut self, kept: f64) {
        self.moments.as_flattened_mut().iter_mut().chain(&mut self.correlations).for_each(|sum| *sum *= kept);
        self.count *= kept;
    }

    /// Coefficients pulled toward zero as firmly as `prior_samples` observations would pull them.
    pub fn solve(&self, prior_samples: f64) -> [f64; N] {
        let (mut matrix, mut right) = (self.moments, self.correlations);
        for (index, row) in matrix.iter_mut().enumerate() {
            row[index] = if row[index] > 1e-100 { row[index] * (1.0 + prior_samples / self.count) } else { 1.0 };
        }
        // The matrix is positive definite, so elimination needs no pivoting.
        for pivot in 0..N {
            let pivot_row = matrix[pivot];
            for row in (0..N).filter(|&row| row != pivot) {
                let factor = matrix[row][pivot] / pivot_row[pivot];
                matrix[row].iter_mut().zip(&pivot_row).for_each(|(value, above)| *value -= factor * above);
                right[row] -= factor * right[pivot];
            }
        }
        std::array::from_fn(|index| Some(right[index] / matrix[index][index]).filter(|x| x.is_finite()).unwrap_or(0.0))
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recovers_coefficients_and_ignores_a_dead_input() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut regression = Regression::<3>::default();
        for _ in 0..2000 {
            let features = [rng.f64() * 1e4, 0.0, rng.f64() - 0.5];
            regression.add(&features, 0.002 * features[0] - 7.0 * features[2]);
        }
        let [a, b, c] = regression.solve(0.01);
        assert!((a - 0.002).abs() < 1e-6 && b == 0.0 && (c + 7.0).abs() < 1e-3);
    }
}
