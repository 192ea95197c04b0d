//! Solves the step exactly. Given a price for the total, the units separate, and their sum rises with that price.

use super::Problem;
use crate::math::{Convex, lerp};

/// The x that minimises `unit(x) − price·x + (x − centre)² / step`.
fn response(unit: &Convex, centre: f64, step: f64, price: f64) -> f64 {
    let reach = |(from, piece): (f64, crate::math::convex::Piece)| {
        (centre + step * (price - piece.slope) / 2.0 - from).max(0.0).min(piece.width)
    };
    unit.start + unit.spans().map(reach).sum::<f64>()
}

pub fn solve(problem: &Problem) -> Vec<f64> {
    let units = || problem.units.iter().zip(problem.centre);
    let responses = |price: f64| units().map(move |(unit, &centre)| response(unit, centre, problem.step, price));
    let sum_at = |price: f64| responses(price).sum::<f64>();

    // The first piece of the total's cost whose slope does not draw the sum past its end.
    let spans: Vec<_> = problem.total.spans().collect();
    let Some(last) = spans.len().checked_sub(1) else { return responses(0.0).collect() };
    let index = spans[..last].partition_point(|(from, piece)| sum_at(-piece.slope) > from + piece.width);
    let (kink, low) = (spans[index].0, -spans[index].1.slope);
    if index == 0 || sum_at(low) >= kink {
        return responses(low).collect();
    }

    // The sum sits on the kink. Between the prices at which a unit reaches a corner, it is linear in the price.
    let high = -spans[index - 1].1.slope;
    let mut corners = vec![low, high];
    for (unit, centre) in units() {
        let prices = unit.spans().flat_map(|(from, piece)| {
            [from, from + piece.width].map(|x| piece.slope + 2.0 * (x - centre) / problem.step)
        });
        corners.extend(prices.filter(|&price| low < price && price < high));
    }
    corners.sort_by(f64::total_cmp);
    let above = corners.partition_point(|&price| sum_at(price) < kink).clamp(1, corners.len() - 1);
    let (sum_below, sum_above) = (sum_at(corners[above - 1]), sum_at(corners[above]));
    responses(lerp(corners[above - 1], corners[above], crate::math::share_of(kink - sum_below, sum_above - sum_below)))
        .collect()
}
