//! Fits a few straight segments to many points of a stack's curve.

use super::Curve;
use crate::math::lerp;

pub struct Fit {
    pub curve: Curve,
    /// The point the curve misses most: its kW, and the miss in kg/h.
    pub worst_error: (f64, f64),
}

/// Picks the corners among `points`, whose kW ascends, that make the worst error least.
/// The shape is free: the result need not be concave or convex.
pub fn fit_segments(points: &[[f64; 2]], segments: usize) -> Result<Fit, String> {
    let count = points.len();
    let chord_error = |from: usize, to: usize| {
        let ([kw0, kg0], [kw1, kg1]) = (points[from], points[to]);
        if kg1 <= kg0 {
            return f64::INFINITY;
        }
        let misses = points[from..to].iter().map(|&[kw, kg]| (lerp(kg0, kg1, (kw - kw0) / (kw1 - kw0)) - kg).abs());
        misses.fold(0.0, f64::max)
    };
    let chords: Vec<Vec<f64>> = (0..count).map(|to| (0..to).map(|from| chord_error(from, to)).collect()).collect();

    // For each end point: the least worst error so far, and the corners that give it.
    let mut best: Vec<(f64, Vec<usize>)> = vec![(f64::INFINITY, Vec::new()); count];
    *best.first_mut().ok_or("has no points")? = (0.0, vec![0]);
    for _ in 0..segments {
        for to in (1..count).rev() {
            for from in 0..to {
                let error = best[from].0.max(chords[to][from]);
                if error < best[to].0 {
                    best[to] = (error, [best[from].1.as_slice(), &[to]].concat());
                }
            }
        }
    }
    if best[count - 1].1.is_empty() {
        return Err("must have more hydrogen flow at its highest power than at its lowest".into());
    }
    let curve = Curve::new(&best[count - 1].1.iter().map(|&index| points[index]).collect::<Vec<_>>())?;
    let misses = points.iter().map(|&[kw, kg_per_h]| (kw, (curve.kg_per_h(kw) - kg_per_h).abs()));
    let worst_error = misses.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
    Ok(Fit { curve, worst_error })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_corners_of_a_curve_that_is_not_concave() {
        let corners = [[2.0, 0.01], [10.0, 0.05], [20.0, 0.35], [50.0, 0.6]];
        let exact = Curve::new(&corners).unwrap();
        let points: Vec<_> = (2..=50).map(|kw| [f64::from(kw), exact.kg_per_h(f64::from(kw))]).collect();
        let fit = fit_segments(&points, 3).unwrap();
        assert_eq!(fit.curve.points().map(|p| p.0).collect::<Vec<_>>(), [2.0, 10.0, 20.0, 50.0]);
        assert!(fit.worst_error.1 < 1e-12);
        assert!(fit_segments(&points, 2).unwrap().worst_error.1 > 0.03);
    }
}
