//! Solar that is logged only by day.

use super::clean::Span;
use crate::series::calendar::{DAY_S, HOUR_S};
use std::ops::RangeInclusive;

const NIGHT_S: RangeInclusive<i64> = 4 * HOUR_S..=20 * HOUR_S;
/// At dusk and dawn the power is below this share of its peak, even as an hour's mean.
const TWILIGHT_SHARE: f64 = 0.25;

/// Fills silences from dusk to dawn with zero, if most days have one: a single one may be an outage.
/// `spans` are in order. Returns how many were filled.
pub fn fill(spans: &mut Vec<Span>) -> usize {
    let twilight_kw = TWILIGHT_SHARE * spans.iter().map(|span| span.value).fold(0.0, f64::max);
    let night = |pair: &[Span]| {
        let (dusk, dawn) = (pair[0], pair[1]);
        let start_s = dusk.start_s + dusk.length_s;
        let length_s = dawn.start_s - start_s;
        let is_night = NIGHT_S.contains(&length_s) && dusk.value.max(dawn.value) <= twilight_kw;
        is_night.then_some(Span { start_s, length_s, value: 0.0, ..dusk })
    };
    let nights: Vec<Span> = spans.windows(2).filter_map(night).collect();
    let days = spans.chunk_by(|a, b| a.start_s / DAY_S == b.start_s / DAY_S).count();
    if nights.len() < 2 || 2 * nights.len() < days {
        return 0;
    }
    spans.extend(&nights);
    spans.sort_by_key(|span| span.start_s);
    nights.len()
}
