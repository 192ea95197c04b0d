//! Joins the series of all files on one grid of time, fills short gaps, and reports what it did.

use super::{
    clean::{Cleaned, Span, Spans},
    columns::Quantity,
};
use crate::{
    math::{lerp, round_to},
    reading::table::flaws::Flaws,
    series::{
        Resampler, Sample,
        calendar::{HOUR_S, date, format_utc},
    },
};
use anyhow::{Result, bail};
use std::{collections::HashSet, path::PathBuf};

const LONGEST_FILLED_GAP_S: i64 = 2 * HOUR_S;
pub const MOST_ROWS: usize = 3_000_000;
/// Generation this far below zero, as a share of its peak, is the machine's own use.
const OWN_USE_SHARE: f64 = 0.05;
/// Chargers taper near the top. With solar well below the load, a full battery holds nothing back.
const FULL_SHARE: f64 = 0.95;
const CARRIED_SHARE: f64 = 0.8;
/// A level that stays below this is never full, and one that moves by less than that is stuck or a setting.
const LEAST_TOP: f64 = 0.9;
const LEAST_SWING: f64 = 0.02;

/// Series with equal keys continue one another. Those with different keys add up.
#[derive(PartialEq)]
pub struct TermKey {
    pub named_as: Option<String>,
    /// Among the columns of one file that have the same name and phase.
    pub place: usize,
    pub phase: Option<usize>,
}

/// One part of a quantity, from any number of files.
pub struct Term {
    key: TermKey,
    spans: Spans,
}

impl Term {
    pub fn add(terms: &mut Vec<Self>, key: TermKey, spans: Spans) {
        match terms.iter_mut().find(|term| term.key == key) {
            Some(term) => spans.unpacked().for_each(|span| term.spans.push(span)),
            None => terms.push(Self { key, spans }),
        }
    }
}

/// One quantity on the grid, before its gaps are filled.
fn gridded(
    terms: Vec<Term>,
    quantity: Quantity,
    step_s: i64,
    paths: &[PathBuf],
    notes: &mut Vec<String>,
) -> Result<Vec<Span>> {
    let (mut parts, is_a_sum) = (Vec::new(), terms.len() > 1);
    for term in terms {
        let mut spans: Vec<Span> = term.spans.unpacked().collect();
        if spans.iter().map(|span| span.length_s).sum::<i64>() / step_s > MOST_ROWS as i64 {
            bail!("{} has more than the limit of {MOST_ROWS} rows", quantity.name());
        }
        drop_repeats(&mut spans, quantity, paths, notes)?;
        // One phase or one flow may be negative while the sum is not.
        if !is_a_sum {
            settle_negatives(&mut spans, quantity, notes)?;
        }
        parts.push(on_grid(spans, step_s));
    }
    parts.retain(|part| !part.is_empty());
    let mut sum = if parts.len() > 1 { added_up(&parts) } else { parts.pop().unwrap_or_default() };
    if is_a_sum {
        settle_negatives(&mut sum, quantity, notes)?;
    }
    Ok(sum)
}

/// Parts that cover much the same time belong together, and a time that lacks one of them is left out. Parts that
/// follow one another, as when a column was renamed, stand alone.
fn added_up(parts: &[Vec<Span>]) -> Vec<Span> {
    let range = |part: &[Span]| (part[0].start_s, part[part.len() - 1].start_s + 1);
    let belong_together = |a: &[Span], b: &[Span]| {
        let ((a_from, a_to), (b_from, b_to)) = (range(a), range(b));
        2 * (a_to.min(b_to) - a_from.max(b_from)) > (a_to - a_from).min(b_to - b_from)
    };
    let mut sum: Vec<Span> = Vec::new();
    for (place, part) in parts.iter().enumerate() {
        if parts[..place].iter().any(|earlier| belong_together(earlier, part)) {
            continue;
        }
        let others: Vec<&Vec<Span>> = parts[place + 1..].iter().filter(|later| belong_together(part, later)).collect();
        let total = |span: &Span| {
            let value_in = |other: &&Vec<Span>| {
                other.binary_search_by_key(&span.start_s, |other| other.start_s).ok().map(|at| other[at].value)
            };
            Some(Span { value: span.value + others.iter().map(value_in).sum::<Option<f64>>()?, ..*span })
        };
        sum.extend(part.iter().filter_map(total));
    }
    sum.sort_by_key(|span| span.start_s);
    sum.dedup_by_key(|span| span.start_s);
    sum
}

pub fn join(terms: [Vec<Term>; 6], step_s: Option<i64>, paths: &[PathBuf], mut notes: Vec<String>) -> Result<Cleaned> {
    let step_s = step_s.unwrap_or(HOUR_S);
    let mut columns: Vec<Vec<(i64, f64)>> = Vec::new();
    for (quantity, terms) in Quantity::ALL.into_iter().zip(terms) {
        let is_found = !terms.is_empty();
        let points: Vec<_> = gridded(terms, quantity, step_s, paths, &mut notes)?
            .iter()
            .map(|span| (span.start_s, span.value))
            .collect();
        if is_found && points.is_empty() && quantity.is_power() {
            bail!(
                "there is no time at which every part of {} has a value; if a blank means none, say --blank-is-zero",
                quantity.name()
            );
        }
        columns.push(fill_gaps(points, step_s, quantity, &mut notes)?);
    }
    let present = [0, 1, 2, 3, 4].map(|index| !columns[index].is_empty());
    let value_at = |index: usize, time_s: i64| {
        columns[index].binary_search_by_key(&time_s, |point| point.0).ok().map(|position| columns[index][position].1)
    };
    let power_at = |index: usize, time_s: i64| if present[index] { value_at(index, time_s) } else { Some(0.0) };
    let full = full_level(&columns[5]);
    if full.is_infinite() && !columns[5].is_empty() {
        notes.push("the battery's level never shows when it is full, so that column is not used".into());
    }
    let longest = columns[..3].iter().max_by_key(|column| column.len()).map_or(&[][..], Vec::as_slice);
    let complete = longest.iter().filter_map(|&(start_s, _)| {
        let (load_kw, solar_kw, wind_kw) = (power_at(0, start_s)?, power_at(1, start_s)?, power_at(2, start_s)?);
        Some(Sample {
            start_s,
            load_kw,
            solar_kw,
            wind_kw,
            grid_price_per_kwh: value_at(3, start_s),
            grid_available: value_at(4, start_s).map(|share| share.min(1.0)),
            is_curtailed: solar_kw > CARRIED_SHARE * load_kw && value_at(5, start_s).is_some_and(|level| level > full),
        })
    });
    let samples: Vec<Sample> = complete.collect();
    if samples.is_empty() {
        bail!("there is no time for which every one of load, solar and wind that was found has a value");
    }
    if samples.len() < longest.len() {
        notes.push(format!("{} rows lack one of the quantities and are left out; if an empty cell of solar or wind means none, say --blank-is-zero", longest.len() - samples.len()));
    }
    Ok(Cleaned { step_s, samples, present, notes, doubts: Default::default() })
}

/// Above this the battery counts as full, whatever a few stray readings say.
fn full_level(levels: &[(i64, f64)]) -> f64 {
    let mut all: Vec<f64> = levels.iter().map(|point| point.1).collect();
    all.sort_by(f64::total_cmp);
    let strays = all.len() / 100;
    match &all[strays..all.len() - strays] {
        [bottom, .., top] if *top >= LEAST_TOP && top - bottom >= LEAST_SWING => FULL_SHARE * top,
        _ => f64::INFINITY,
    }
}

/// Of two rows for one time, the one that stands nearest to the row before it stays.
fn drop_repeats(spans: &mut Vec<Span>, quantity: Quantity, paths: &[PathBuf], notes: &mut Vec<String>) -> Result<()> {
    spans.sort_by_key(|span| span.start_s);
    let (mut kept, mut clashes, mut repeats) = (Vec::<Span>::with_capacity(spans.len()), Flaws::default(), 0);
    for &span in spans.iter() {
        let overlaps = |last: &Span| {
            last.start_s == span.start_s || last.file != span.file && span.start_s < last.start_s + last.length_s
        };
        let Some(last) = kept.pop_if(|last| overlaps(last)) else {
            kept.push(span);
            continue;
        };
        if (last.start_s, last.value) == (span.start_s, span.value) {
            repeats += 1;
        } else {
            clashes.add(|| describe_clash(&last, &span, quantity, paths));
        }
        let distance = |own: &Span| kept.last().map(|before| (before.file != own.file, before.line.abs_diff(own.line)));
        kept.push(if last.start_s == span.start_s && distance(&span) < distance(&last) { span } else { last });
    }
    clashes.tolerate_few(spans.len(), notes)?;
    notes.extend((repeats > 0).then(|| format!("{}: {repeats} repeated rows are read once", quantity.name())));
    *spans = kept;
    Ok(())
}

fn describe_clash(first: &Span, second: &Span, quantity: Quantity, paths: &[PathBuf]) -> String {
    let place = |span: &Span| format!("{} line {}", paths[span.file as usize].display(), span.line);
    let may_be_a_clock_change = [3, 4, 10, 11].contains(&date(first.start_s).month())
        && first.line.abs_diff(second.line) as i64 * first.length_s == HOUR_S;
    let remedy = if first.file != second.file {
        format!("to add the files up, name each as {} FILE:COLUMN", quantity.flag())
    } else if may_be_a_clock_change {
        "if the clocks went back there, check --timezone".to_owned()
    } else {
        "if the file holds several series, pick one with --where COLUMN=TEXT".to_owned()
    };
    format!(
        "{} and {} give different {} for {}; {remedy}",
        place(first),
        place(second),
        quantity.name(),
        format_utc(second.start_s)
    )
}

fn settle_negatives(spans: &mut Vec<Span>, quantity: Quantity, notes: &mut Vec<String>) -> Result<()> {
    if !quantity.is_power() || spans.iter().all(|span| span.value >= 0.0) {
        return Ok(());
    }
    // In a calm spell the peak is no guide, but then own use is still under a kilowatt or so.
    let floor_kw = -(OWN_USE_SHARE * spans.iter().map(|span| span.value).fold(0.0, f64::max)).max(1.0);
    let far_below: Vec<&Span> = spans.iter().filter(|span| span.value < floor_kw).collect();
    // A coarse row may have become several steps.
    let is_small = |span: &&Span| (floor_kw..0.0).contains(&span.value);
    let small_rows: HashSet<_> = spans.iter().filter(is_small).map(|span| (span.file, span.line)).collect();
    let (name, small) = (quantity.name(), small_rows.len());
    if let Some(first) = far_below.first() {
        if far_below.len() * 100 > spans.len() {
            bail!(
                "line {}: {name} is {} kW; it must be positive, so change the column's sign, or leave it out with {} none",
                first.line,
                first.value,
                quantity.flag()
            );
        }
        notes.push(format!(
            "{name}: {} values far below zero count as missing, the first on line {}",
            far_below.len(),
            first.line
        ));
    }
    if small > 0 {
        notes.push(format!("{name}: {small} small negative values are set to 0"));
    }
    spans.retain(|span| span.value >= floor_kw);
    spans.iter_mut().for_each(|span| span.value = span.value.max(0.0));
    Ok(())
}

fn on_grid(spans: Vec<Span>, step_s: i64) -> Vec<Span> {
    if spans.iter().all(|span| span.length_s == step_s && span.start_s % step_s == 0) {
        return spans;
    }
    let (mut resampler, mut points) = (Resampler::new(step_s), Vec::new());
    let point =
        |step: Sample, near: &Span| Span { start_s: step.start_s, length_s: step_s, value: step.load_kw, ..*near };
    for (index, span) in spans.iter().enumerate() {
        let length_s =
            spans.get(index + 1).map_or(span.length_s, |next| span.length_s.min(next.start_s - span.start_s));
        let carrier = Sample { start_s: span.start_s, load_kw: span.value, ..Sample::default() };
        resampler.add(&carrier, length_s, |step| points.push(point(step, span)));
    }
    points.extend(resampler.close().zip(spans.last()).map(|(step, last)| point(step, last)));
    points
}

fn fill_gaps(
    points: Vec<(i64, f64)>,
    step_s: i64,
    quantity: Quantity,
    notes: &mut Vec<String>,
) -> Result<Vec<(i64, f64)>> {
    let mut result = Vec::with_capacity(points.len());
    let (mut filled, mut left) = (Vec::new(), Vec::new());
    for (time_s, value) in points {
        if let Some(&(last_s, last_value)) = result.last() {
            let gap_s: i64 = time_s - last_s - step_s;
            if gap_s > LONGEST_FILLED_GAP_S {
                left.push((last_s + step_s, gap_s));
            } else if gap_s > 0 {
                filled.push((last_s + step_s, gap_s));
                let between = (last_s + step_s..time_s).step_by(step_s as usize);
                result
                    .extend(between.map(|at_s| {
                        (at_s, lerp(last_value, value, (at_s - last_s) as f64 / (time_s - last_s) as f64))
                    }));
            }
        }
        result.push((time_s, value));
        if result.len() > MOST_ROWS {
            bail!("{} has more than the limit of {MOST_ROWS} rows", quantity.name());
        }
    }
    for (gaps, fate) in [(filled, "filled by straight lines"), (left, "left open")] {
        if let Some(&(start_s, longest_s)) = gaps.iter().rev().max_by_key(|gap| gap.1) {
            let rows: i64 = gaps.iter().map(|gap| gap.1 / step_s).sum();
            let (name, count, hours) = (quantity.name(), gaps.len(), round_to(longest_s as f64 / 3600.0, 2));
            notes.push(format!(
                "{name}: {count} gap(s) of {rows} rows in all {fate}; the longest is {hours} h from {}",
                format_utc(start_s)
            ));
        }
    }
    Ok(result)
}
