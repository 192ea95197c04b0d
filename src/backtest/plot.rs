//! Charts as SVG, for a page that needs no script.

use crate::series::calendar::format_utc;
use std::fmt::{self, Write};

const SIZE: (f64, f64) = (900.0, 260.0);
const MARGIN: (f64, f64) = (64.0, 24.0);
const MOST_POINTS: usize = 700;

pub struct Line<'a> {
    pub name: &'a str,
    pub colour: &'a str,
    /// One for each time; a NaN is left out.
    pub values: Vec<f64>,
}

/// Names and titles are ours, never a user's, so they need no escaping.
pub fn figure(html: &mut String, title: &str, times_s: &[i64], lines: &[Line]) -> fmt::Result {
    let group = times_s.len().div_ceil(MOST_POINTS);
    let means = |line: &Line| {
        line.values.chunks(group).map(|chunk| chunk.iter().sum::<f64>() / chunk.len() as f64).collect::<Vec<f64>>()
    };
    let series: Vec<Vec<f64>> = lines.iter().map(means).collect();
    let (low, high) =
        series.iter().flatten().fold((0.0f64, 0.0f64), |(low, high), &value| (low.min(value), high.max(value)));
    let high = if high - low < 1e-6 { low + 1.0 } else { high };
    let x = |row: usize| MARGIN.0 + (SIZE.0 - MARGIN.0 - 8.0) * row as f64 / times_s.len() as f64;
    let y = open_chart(html, title, low, high)?;
    for row in (0..5).map(|fifth| times_s.len() * fifth / 5) {
        write!(html, "<text x='{:.1}' y='{}'>{}</text>", x(row), SIZE.1 - 6.0, &format_utc(times_s[row])[..10])?;
    }
    for (line, means) in lines.iter().zip(&series) {
        write!(html, "<polyline fill='none' stroke='{}' stroke-width='1.6' points='", line.colour)?;
        means
            .iter()
            .enumerate()
            .filter(|(_, value)| value.is_finite())
            .try_for_each(|(index, &value)| write!(html, "{:.1},{:.1} ", x(index * group), y(value)))?;
        html.push_str("'/>");
    }
    html.push_str("</svg><p class='legend'>");
    lines
        .iter()
        .try_for_each(|line| write!(html, "<span><i style='background:{}'></i>{}</span>", line.colour, line.name))?;
    html.write_str("</p>")
}

/// Round values between the two.
fn ticks(low: f64, high: f64) -> impl Iterator<Item = f64> {
    let magnitude = 10f64.powf(((high - low) / 5.0).log10().floor());
    let step =
        magnitude * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * magnitude >= (high - low) / 5.0).unwrap_or(10.0);
    ((low / step).ceil() as i64..=(high / step) as i64).map(move |tick| crate::math::round_to(tick as f64 * step, 9))
}

/// Writes the heading and the ruled scale, and returns the height at which a value is drawn.
fn open_chart(html: &mut String, title: &str, low: f64, high: f64) -> Result<impl Fn(f64) -> f64 + use<>, fmt::Error> {
    let y = move |value: f64| 8.0 + (SIZE.1 - MARGIN.1 - 8.0) * (high - value) / (high - low);
    write!(html, "<h2>{title}</h2><svg viewBox='0 0 {} {}' role='img' aria-label='{title}'>", SIZE.0, SIZE.1)?;
    for value in ticks(low, high) {
        let label =
            if high >= 1e6 { format!("{} M", crate::math::round_to(value / 1e6, 6)) } else { value.to_string() };
        write!(
            html,
            "<path d='M{} {:.1}H{}' stroke='#8884'/><text x='{}' y='{1:.1}' dy='4' text-anchor='end'>{label}</text>",
            MARGIN.0,
            y(value),
            SIZE.0,
            MARGIN.0 - 6.0
        )?;
    }
    Ok(y)
}

/// The plants that were tried, and the one that is chosen.
pub fn scatter(html: &mut String, title: &str, points: &[(f64, f64)], chosen: (f64, f64)) -> fmt::Result {
    let range = |value: fn(&(f64, f64)) -> f64| {
        let (low, high) = points
            .iter()
            .map(value)
            .fold((value(&chosen), value(&chosen)), |(low, high), own| (low.min(own), high.max(own)));
        let room = 0.05 * (high - low).max(0.1 * high).max(1e-6);
        ((low - room).max(0.0), high + room)
    };
    let ((left, right), (low, high)) = (range(|point| point.0), range(|point| point.1));
    let x = |value: f64| MARGIN.0 + 8.0 + (SIZE.0 - MARGIN.0 - 32.0) * (value - left) / (right - left);
    let y = open_chart(html, title, low, high)?;
    for value in ticks(left, right) {
        write!(html, "<text x='{:.1}' y='{}' text-anchor='middle'>{value}</text>", x(value), SIZE.1 - 6.0)?;
    }
    for (point, radius, colour) in points.iter().map(|point| (point, 4, "#7d8791")).chain([(&chosen, 7, "#139c84")]) {
        write!(html, "<circle cx='{:.1}' cy='{:.1}' r='{radius}' fill='{colour}'/>", x(point.0), y(point.1))?;
    }
    html.write_str(
        "</svg><p class='legend'><span><i style='background:#139c84'></i>the answer</span>\
         <span><i style='background:#7d8791'></i>other plants that keep the limit, whose other parts may differ too</span></p>",
    )
}
