//! Joins the columns of all files on one grid of time, fills short gaps, and reports what it did.

use super::columns::Quantity;
use crate::{
    math::{lerp, round_to},
    series::{
        Resampler, Sample,
        calendar::{HOUR_S, format_utc},
        resample,
    },
};
use anyhow::{Result, bail};
use std::{io::Write, path::PathBuf};

const LONGEST_FILLED_GAP_S: i64 = 2 * HOUR_S;
const MOST_ROWS: usize = 3_000_000;
/// Generation this far below zero, as a share of its peak, is the machine's own use.
const OWN_USE_SHARE: f64 = 0.05;

/// A mean load of this many times the plant's size is a wrong unit.
const IMPLAUSIBLE_LOAD: f64 = 50.0;
const SPIKE_FACTOR: f64 = 10.0;

/// One value and where it came from.
pub struct Span {
    pub start_s: i64,
    pub length_s: i64,
    pub value: f64,
    pub file: u32,
    pub line: u32,
}

pub struct Cleaned {
    pub step_s: i64,
    /// Never empty. A quantity that no file holds is zero.
    pub samples: Vec<Sample>,
    /// Whether load, solar, wind and price were found.
    pub present: [bool; 4],
    /// What was assumed, changed or left out.
    pub notes: Vec<String>,
}

impl Cleaned {
    /// The samples at a site's interval, with notes on how they were made to fit it.
    pub fn for_site(mut self, interval_s: i64, largest_rating_kw: f64) -> Result<(Vec<Sample>, Vec<String>)> {
        if !self.present[Quantity::Load as usize] {
            bail!("no column holds the load; name it with --load, or give its file together with this one");
        }
        let spikes = self.drop_spikes(SPIKE_FACTOR * largest_rating_kw);
        let mean_load_kw = self.samples.iter().map(|sample| sample.load_kw).sum::<f64>() / self.samples.len() as f64;
        if mean_load_kw > IMPLAUSIBLE_LOAD * largest_rating_kw {
            bail!(
                "the mean load is {mean_load_kw:.0} kW, far more than this plant could carry; check the unit, or say --unit"
            );
        }
        let absent = [Quantity::Solar, Quantity::Wind].into_iter().filter(|&quantity| !self.present[quantity as usize]);
        let mut notes: Vec<String> =
            absent.map(|quantity| format!("there is no {} column, so it is taken as 0", quantity.name())).collect();
        notes.extend(spikes);
        if interval_s == self.step_s {
            return Ok((self.samples, notes));
        }
        notes.push(format!("steps of {} min become the site's intervals of {} min", self.step_s / 60, interval_s / 60));
        let samples = resample(&self.samples, self.step_s, interval_s);
        if samples.is_empty() {
            bail!("the data does not fill half of one {} min interval", interval_s / 60);
        }
        Ok((samples, notes))
    }

    /// Leaves out rows far above both the plant and the rest of the data, as a logger's 9999 or 65535 is.
    fn drop_spikes(&mut self, floor_kw: f64) -> Option<String> {
        let peak_kw = |sample: &Sample| sample.powers_kw().into_iter().fold(0.0, f64::max);
        let mut peaks: Vec<f64> = self.samples.iter().map(peak_kw).collect();
        let usual_kw = *peaks.select_nth_unstable_by((self.samples.len() - 1) * 9 / 10, f64::total_cmp).1;
        let is_spike = |sample: &Sample| peak_kw(sample) > floor_kw.max(SPIKE_FACTOR * usual_kw);
        let first = *self.samples.iter().find(|sample| is_spike(sample))?;
        self.samples.retain(|sample| !is_spike(sample));
        let count = peaks.len() - self.samples.len();
        Some(format!(
            "{count} row(s) far beyond this plant are left out, the first {} kW at {}",
            peak_kw(&first),
            format_utc(first.start_s)
        ))
    }

    pub fn coverage(&self) -> String {
        let (first_s, end_s) = (self.samples[0].start_s, self.samples[self.samples.len() - 1].start_s + self.step_s);
        let percent = 100.0 * (self.samples.len() as i64 * self.step_s) as f64 / (end_s - first_s) as f64;
        let (rows, minutes) = (self.samples.len(), self.step_s / 60);
        format!(
            "{rows} rows of {minutes} min from {} to {}, covering {percent:.1} %",
            format_utc(first_s),
            format_utc(end_s)
        )
    }

    pub fn write_csv(&self, mut output: impl Write) -> Result<()> {
        let present = || Quantity::ALL.into_iter().filter(|&quantity| self.present[quantity as usize]);
        writeln!(output, "timestamp,{}", present().map(Quantity::heading).collect::<Vec<_>>().join(","))?;
        for sample in &self.samples {
            let values = [Some(sample.load_kw), Some(sample.solar_kw), Some(sample.wind_kw), sample.grid_price_per_kwh];
            write!(output, "{}", format_utc(sample.start_s))?;
            for quantity in present() {
                write!(
                    output,
                    ",{}",
                    values[quantity as usize].map_or(String::new(), |value| round_to(value, 6).to_string())
                )?;
            }
            writeln!(output)?;
        }
        Ok(output.flush()?)
    }
}

pub fn join(spans: [Vec<Span>; 4], step_s: Option<i64>, paths: &[PathBuf], mut notes: Vec<String>) -> Result<Cleaned> {
    let step_s = step_s.unwrap_or(HOUR_S);
    let mut columns: Vec<Vec<(i64, f64)>> = Vec::new();
    for (quantity, mut spans) in Quantity::ALL.into_iter().zip(spans) {
        if spans.iter().map(|span| span.length_s).sum::<i64>() / step_s > MOST_ROWS as i64 {
            bail!("{} has more than the limit of {MOST_ROWS} rows", quantity.name());
        }
        drop_repeats(&mut spans, quantity, paths, &mut notes)?;
        settle_negatives(&mut spans, quantity, &mut notes)?;
        columns.push(fill_gaps(on_grid(&spans, step_s), step_s, quantity, &mut notes)?);
    }
    let present = [0, 1, 2, 3].map(|index| !columns[index].is_empty());
    let value_at = |index: usize, time_s: i64| {
        columns[index].binary_search_by_key(&time_s, |point| point.0).ok().map(|position| columns[index][position].1)
    };
    let power_at = |index: usize, time_s: i64| if present[index] { value_at(index, time_s) } else { Some(0.0) };
    let longest = columns[..3].iter().max_by_key(|column| column.len()).map_or(&[][..], Vec::as_slice);
    let complete = longest.iter().filter_map(|&(start_s, _)| {
        let (load_kw, solar_kw, wind_kw) = (power_at(0, start_s)?, power_at(1, start_s)?, power_at(2, start_s)?);
        Some(Sample {
            start_s,
            load_kw,
            solar_kw,
            wind_kw,
            grid_price_per_kwh: value_at(3, start_s),
            is_curtailed: false,
        })
    });
    let samples: Vec<Sample> = complete.collect();
    if samples.is_empty() {
        bail!("there is no time for which every one of load, solar and wind that was found has a value");
    }
    if samples.len() < longest.len() {
        notes.push(format!("{} rows lack one of the quantities and are left out; if blank solar or wind means none, say --blank-is-zero", longest.len() - samples.len()));
    }
    Ok(Cleaned { step_s, samples, present, notes })
}

fn drop_repeats(spans: &mut Vec<Span>, quantity: Quantity, paths: &[PathBuf], notes: &mut Vec<String>) -> Result<()> {
    spans.sort_by_key(|span| span.start_s);
    let place = |span: &Span| format!("{} line {}", paths[span.file as usize].display(), span.line);
    let clashes = |pair: &&[Span]| match pair[1].start_s - pair[0].start_s {
        0 => pair[0].value != pair[1].value,
        apart_s => apart_s < pair[0].length_s && pair[0].file != pair[1].file,
    };
    if let Some(pair) = spans.windows(2).find(clashes) {
        let (name, time) = (quantity.name(), format_utc(pair[1].start_s));
        bail!(
            "{} and {} give different {name} for {time}; if the clocks went back there, check --timezone",
            place(&pair[0]),
            place(&pair[1])
        );
    }
    let before = spans.len();
    spans.dedup_by_key(|span| span.start_s);
    if spans.len() < before {
        notes.push(format!("{}: {} repeated rows are read once", quantity.name(), before - spans.len()));
    }
    Ok(())
}

fn settle_negatives(spans: &mut Vec<Span>, quantity: Quantity, notes: &mut Vec<String>) -> Result<()> {
    let negatives = spans.iter().filter(|span| span.value < 0.0).count();
    if quantity == Quantity::Price || negatives == 0 {
        return Ok(());
    }
    // In a calm spell the peak is no guide, but then own use is still under a kilowatt or so.
    let floor_kw = -(OWN_USE_SHARE * spans.iter().map(|span| span.value).fold(0.0, f64::max)).max(1.0);
    let far_below: Vec<&Span> = spans.iter().filter(|span| span.value < floor_kw).collect();
    let (name, small) = (quantity.name(), negatives - far_below.len());
    if let Some(first) = far_below.first() {
        if far_below.len() * 100 > spans.len() {
            bail!(
                "line {}: {name} is {} kW; it must be positive, so change the column's sign",
                first.line,
                first.value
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

fn on_grid(spans: &[Span], step_s: i64) -> Vec<(i64, f64)> {
    if spans.iter().all(|span| span.length_s == step_s && span.start_s % step_s == 0) {
        return spans.iter().map(|span| (span.start_s, span.value)).collect();
    }
    let (mut resampler, mut points) = (Resampler::new(step_s), Vec::new());
    for (index, span) in spans.iter().enumerate() {
        let length_s =
            spans.get(index + 1).map_or(span.length_s, |next| span.length_s.min(next.start_s - span.start_s));
        let carrier = Sample { start_s: span.start_s, load_kw: span.value, ..Sample::default() };
        resampler.add(&carrier, length_s, |step| points.push((step.start_s, step.load_kw)));
    }
    points.extend(resampler.close().map(|step| (step.start_s, step.load_kw)));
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
