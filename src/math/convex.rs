//! Convex piecewise-linear functions of one variable.
//!
//! Sharing a total between two such costs is a merge of their sorted slopes. That one fact makes the merit
//! order, the battery's dynamic program and the tank's exact and cheap.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Piece {
    pub width: f64,
    pub slope: f64,
}

/// Defined from `start` over the widths of its pieces, whose slopes ascend.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Convex {
    pub start: f64,
    pub start_value: f64,
    pub pieces: Vec<Piece>,
}

impl Convex {
    pub fn point(x: f64, value: f64) -> Self {
        Self { start: x, start_value: value, pieces: Vec::new() }
    }

    /// `slope * x` from `low` to `high`.
    pub fn linear(low: f64, high: f64, slope: f64) -> Self {
        let mut line = Self::point(low, slope * low);
        line.push(high - low, slope);
        line
    }

    /// The lower convex hull of points whose x ascends.
    pub fn hull(points: &[(f64, f64)]) -> Self {
        let mut hull = Self::point(points[0].0, points[0].1);
        for pair in points.windows(2).filter(|pair| pair[1].0 > pair[0].0) {
            let (mut width, mut rise) = (pair[1].0 - pair[0].0, pair[1].1 - pair[0].1);
            while let Some(last) = hull.pieces.pop_if(|last| last.slope >= rise / width) {
                width += last.width;
                rise += last.width * last.slope;
            }
            hull.push(width, rise / width);
        }
        hull
    }

    /// Starts over at a point, keeping the allocation.
    pub fn reset(&mut self, x: f64, value: f64) {
        (self.start, self.start_value) = (x, value);
        self.pieces.clear();
    }

    #[inline]
    pub fn push(&mut self, width: f64, slope: f64) {
        if width > 0.0 {
            match self.pieces.last_mut() {
                Some(last) if last.slope == slope => last.width += width,
                _ => self.pieces.push(Piece { width, slope }),
            }
        }
    }

    pub fn end(&self) -> f64 {
        self.start + self.pieces.iter().map(|piece| piece.width).sum::<f64>()
    }

    pub fn clamp(&self, x: f64) -> f64 {
        x.max(self.start).min(self.end())
    }

    /// Each piece with the x at which it begins.
    pub fn spans(&self) -> impl Iterator<Item = (f64, Piece)> + '_ {
        self.pieces.iter().scan(self.start, |x, &piece| {
            let from = *x;
            *x += piece.width;
            Some((from, piece))
        })
    }

    /// The value at the point of the domain nearest to `x`.
    pub fn value(&self, x: f64) -> f64 {
        let before = self.spans().take_while(|(from, _)| *from < x);
        self.start_value + before.map(|(from, piece)| piece.slope * piece.width.min(x - from)).sum::<f64>()
    }

    /// The value at `x`, with the first and last pieces continued straight.
    pub fn value_continued(&self, x: f64) -> f64 {
        let edge = if x < self.start { self.pieces.first() } else { self.pieces.last() };
        self.value(x) + edge.map_or(0.0, |piece| piece.slope * (x - self.clamp(x)))
    }

    /// The same function with x in units of `x_unit` and its value, less that at the start, in units of `value_unit`.
    pub fn per_unit(&self, x_unit: f64, value_unit: f64) -> Self {
        let mut scaled = self.scaled_and_tilted(1.0 / value_unit, 0.0);
        scaled.compress(x_unit);
        Self { start_value: 0.0, ..scaled }
    }

    /// The slopes just left and right of `x`; infinite beyond the ends.
    pub fn slopes_at(&self, x: f64, tolerance: f64) -> (f64, f64) {
        let mut left = f64::NEG_INFINITY;
        for (from, piece) in self.spans() {
            if from < x - tolerance {
                left = piece.slope;
            }
            if from + piece.width > x + tolerance {
                return (left, piece.slope);
            }
        }
        (left, f64::INFINITY)
    }

    /// `factor * self(x) + slope * x`, for a factor that is not negative.
    pub fn scaled_and_tilted(&self, factor: f64, slope: f64) -> Self {
        let mut result = Self::point(self.start, factor * self.start_value + slope * self.start);
        self.pieces.iter().for_each(|piece| result.push(piece.width, factor * piece.slope + slope));
        result
    }

    /// Replaces the function by `x -> self(factor * x)`.
    pub fn compress(&mut self, factor: f64) {
        self.start /= factor;
        for piece in &mut self.pieces {
            *piece = Piece { width: piece.width / factor, slope: piece.slope * factor };
        }
    }

    /// Writes the least cost of sharing each total between `self` and `other` (their infimal convolution).
    pub fn share_into(&self, other: &Self, result: &mut Self) {
        result.reset(self.start + other.start, self.start_value + other.start_value);
        let mut theirs = other.pieces.iter().peekable();
        for ours in &self.pieces {
            while let Some(cheaper) = theirs.next_if(|piece| piece.slope < ours.slope) {
                result.push(cheaper.width, cheaper.slope);
            }
            result.push(ours.width, ours.slope);
        }
        theirs.for_each(|piece| result.push(piece.width, piece.slope));
    }

    pub fn shared_with(&self, other: &Self) -> Self {
        let mut result = Self::default();
        self.share_into(other, &mut result);
        result
    }

    /// Our part in a cheapest sharing of `total` with `other`. Among ties, the part nearest to `preferred`.
    pub fn best_part(&self, other: &Self, total: f64, preferred: f64) -> f64 {
        let part = |we_win_ties: bool| {
            let (mut part, mut left) = (self.start, total - self.start - other.start);
            let mut theirs = other.pieces.iter().peekable();
            for ours in &self.pieces {
                let goes_first =
                    |piece: &&Piece| piece.slope < ours.slope || (!we_win_ties && piece.slope == ours.slope);
                while let Some(piece) = theirs.next_if(goes_first) {
                    left -= piece.width;
                }
                if left <= 0.0 {
                    break;
                }
                part += ours.width.min(left);
                left -= ours.width;
            }
            part
        };
        let least = part(false);
        if least >= preferred { least } else { part(true).min(preferred) }
    }

    /// The lowest x in our domain that minimises `self(x) + other(x)`.
    pub fn argmin_with(&self, other: &Self) -> f64 {
        let mut theirs = other.spans().peekable();
        let mut x = self.start.max(other.start);
        for (from, ours) in self.spans() {
            let to = from + ours.width;
            while x < to {
                let Some(&(their_from, their)) = theirs.peek() else { return x };
                let their_to = their_from + their.width;
                if their_to <= x {
                    theirs.next();
                } else if ours.slope + their.slope >= 0.0 {
                    return x;
                } else {
                    x = to.min(their_to);
                }
            }
        }
        self.clamp(x)
    }

    /// Cuts the domain down to `low..=high`, or to its point nearest to them.
    pub fn restrict(&mut self, low: f64, high: f64) {
        let (mut from, mut kept) = (self.start, 0);
        for index in 0..self.pieces.len() {
            let Piece { width, slope } = self.pieces[index];
            let skipped = (low - from).clamp(0.0, width);
            self.start += skipped;
            self.start_value += skipped * slope;
            let remaining = (high - from).min(width) - skipped;
            if remaining > 0.0 {
                self.pieces[kept] = Piece { width: remaining, slope };
                kept += 1;
            }
            from += width;
        }
        self.pieces.truncate(kept);
    }

    /// Joins neighbours whose slopes differ by less than a relative `tolerance`.
    /// Returns a limit on how far that raised the function anywhere.
    pub fn simplify(&mut self, tolerance: f64) -> f64 {
        let mut raised = 0.0;
        self.pieces.dedup_by(|next, kept| {
            let step = next.slope - kept.slope;
            let join = step <= tolerance * kept.slope.abs();
            if join {
                let share = next.width / (kept.width + next.width);
                raised += (step * share * kept.width).abs();
                *kept = Piece { width: kept.width + next.width, slope: kept.slope + step * share };
            }
            join
        });
        raised
    }

    /// The mean slope between each two of the ascending `knots`, which lie in the domain.
    pub fn mean_slopes(&self, knots: &[f64], mut visit: impl FnMut(usize, f64)) {
        let mut spans = self.spans().peekable();
        for (cell, pair) in knots.windows(2).enumerate() {
            let mut rise = 0.0;
            while let Some(&(from, piece)) = spans.peek() {
                let to = from + piece.width;
                rise += piece.slope * (to.min(pair[1]) - from.max(pair[0])).max(0.0);
                if to >= pair[1] {
                    break;
                }
                spans.next();
            }
            visit(cell, rise / (pair[1] - pair[0]));
        }
    }

    /// The sum of `weight * function(x - shift)` from `low` to `high`, each function continued straight at its ends.
    pub fn weighted_sum(terms: &[(f64, &Self, f64)], low: f64, high: f64) -> Self {
        let mut sum = Self::point(low, 0.0);
        let mut slope = 0.0;
        let mut kinks: Vec<(f64, f64)> = Vec::new();
        for &(weight, function, shift) in terms {
            let mut previous = function.pieces.first().map_or(0.0, |piece| piece.slope);
            slope += weight * previous;
            sum.start_value += weight * (function.start_value + previous * (low - shift - function.start));
            for (from, piece) in function.spans().skip(1) {
                let (x, step) = (from + shift, weight * (piece.slope - previous));
                previous = piece.slope;
                if x <= low {
                    slope += step;
                    sum.start_value += step * (low - x);
                } else if x < high {
                    kinks.push((x, step));
                }
            }
        }
        kinks.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut from = low;
        for (x, step) in kinks {
            sum.push(x - from, slope);
            (from, slope) = (x, slope + step);
        }
        sum.push(high - from, slope);
        sum
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn random_convex(rng: &mut fastrand::Rng, most_pieces: usize) -> Convex {
        let mut function = Convex::point(rng.f64() * 2.0 - 1.5, rng.f64());
        let mut slope = rng.f64() * 4.0 - 3.0;
        for _ in 0..rng.usize(0..=most_pieces) {
            function.push(0.01 + rng.f64() * 0.5, slope);
            slope += rng.f64();
        }
        function
    }

    fn grid(function: &Convex) -> impl Iterator<Item = f64> + '_ {
        (0..=200).map(|i| crate::math::lerp(function.start, function.end(), f64::from(i) / 200.0))
    }

    #[test]
    fn sharing_is_attained_and_beats_every_other_split() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (a, b) = (random_convex(&mut rng, 5), random_convex(&mut rng, 5));
            let shared = a.shared_with(&b);
            let total = crate::math::lerp(shared.start, shared.end(), rng.f64());
            let part = a.best_part(&b, total, 0.0);
            assert!((a.value(part) + b.value(total - part) - shared.value(total)).abs() < 1e-9);
            for x in grid(&a).filter(|x| (b.start..=b.end()).contains(&(total - x))) {
                assert!(a.value(x) + b.value(total - x) >= shared.value(total) - 1e-9);
            }
        }
    }

    #[test]
    fn sums_minima_and_restrictions_agree_with_pointwise_values() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..300 {
            let (a, mut b) = (random_convex(&mut rng, 5), random_convex(&mut rng, 5));
            b.push(10.0, 9.0);
            b.start = a.start - 0.3;
            let sum = Convex::weighted_sum(&[(1.0, &a, 0.0), (0.5, &b, 0.1)], a.start, a.end());
            let best = a.argmin_with(&b);
            let mut cut = b.clone();
            cut.restrict(a.start, a.end());
            for x in grid(&a) {
                assert!((sum.value(x) - a.value(x) - 0.5 * b.value(x - 0.1)).abs() < 1e-9);
                assert!(a.value(x) + b.value(x) >= a.value(best) + b.value(best) - 1e-9);
                assert!((cut.value(x) - b.value(x)).abs() < 1e-9);
            }
        }
    }

    #[test]
    fn simplifying_raises_the_function_by_no_more_than_it_reports() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let exact = random_convex(&mut rng, 12);
            let mut simple = exact.clone();
            let raised = simple.simplify(0.5);
            assert!(grid(&exact).all(|x| (-1e-9..=raised + 1e-9).contains(&(simple.value(x) - exact.value(x)))));
        }
    }
}
