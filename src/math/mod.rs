//! Numerical building blocks that know nothing of microgrids.

pub mod convex;
pub mod quadratic;
pub mod regression;

pub use convex::Convex;

/// The value `share` of the way from `from` to `to`.
pub fn lerp(from: f64, to: f64, share: f64) -> f64 {
    from + share * (to - from)
}

/// The two neighbours of `x` among ascending `knots`, each with its interpolation weight. Clamps at the ends.
pub fn bracket(knots: &[f64], x: f64) -> [(usize, f64); 2] {
    let above = knots.partition_point(|&knot| knot <= x).min(knots.len() - 1);
    let below = above.saturating_sub(1);
    let width = knots[above] - knots[below];
    let share = if width > 0.0 { ((x - knots[below]) / width).clamp(0.0, 1.0) } else { 0.0 };
    [(below, 1.0 - share), (above, share)]
}

/// Linear interpolation of `values` given at ascending `knots`.
pub fn interpolate(knots: &[f64], values: &[f64], x: f64) -> f64 {
    bracket(knots, x).iter().map(|&(index, weight)| weight * values[index]).sum()
}

/// The two neighbours of `position` on a ring of `count` equally spaced points, with their weights.
pub fn ring_bracket(position: f64, count: usize) -> [(usize, f64); 2] {
    let below = position.floor();
    let index = (below as i64).rem_euclid(count as i64) as usize;
    [(index, 1.0 - (position - below)), ((index + 1) % count, position - below)]
}

/// `cells + 1` points from 0 to 1, closest together at both ends, where a store's value changes fastest.
pub fn end_weighted_grid(cells: usize) -> Vec<f64> {
    (0..=cells).map(|index| (1.0 - (std::f64::consts::PI * index as f64 / cells as f64).cos()) / 2.0).collect()
}

/// Turns logarithms into weights that sum to one, without overflow.
pub fn softmax(logarithms: &mut [f64]) {
    let largest = logarithms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    logarithms.iter_mut().for_each(|value| *value = (*value - largest).exp());
    let total: f64 = logarithms.iter().sum();
    logarithms.iter_mut().for_each(|value| *value /= total);
}

/// `part / whole`, or zero where there is no whole.
pub fn share_of(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// Rounds for output, and never to a negative zero.
pub fn round_to(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    (value * scale).round() / scale + 0.0
}

/// Narrows down where `is_above` turns true between `low` and `high`.
pub fn bisect(mut low: f64, mut high: f64, rounds: usize, mut is_above: impl FnMut(f64) -> bool) -> f64 {
    for _ in 0..rounds {
        let middle = (low + high) / 2.0;
        if is_above(middle) { high = middle } else { low = middle }
    }
    (low + high) / 2.0
}

/// The chance that a standard normal value is above `x`, to within 0.0002.
pub fn normal_tail(x: f64) -> f64 {
    1.0 / (1.0 + (1.5976 * x + 0.07056 * x.powi(3)).exp())
}
