//! The series that files held.

use super::columns::Quantity;
use crate::{
    math::round_to,
    series::{Sample, calendar::format_utc},
};
use anyhow::Result;
use std::io::Write;

/// One value and where it came from.
#[derive(Clone, Copy)]
pub struct Span {
    pub start_s: i64,
    pub length_s: i64,
    pub value: f64,
    pub file: u32,
    pub line: u32,
}

/// Many of them, in a quarter of the memory where each follows on from the one before.
#[derive(Default)]
pub struct Spans {
    /// The first of each run, and how many it has.
    runs: Vec<(Span, u32)>,
    values: Vec<f64>,
}

impl Span {
    fn later(&self, rows: u32) -> Self {
        Self { start_s: self.start_s + self.length_s * i64::from(rows), line: self.line + rows, ..*self }
    }

    fn is_placed_as(&self, other: &Self) -> bool {
        (self.start_s, self.length_s, self.file, self.line) == (other.start_s, other.length_s, other.file, other.line)
    }
}

impl Spans {
    pub fn push(&mut self, span: Span) {
        self.values.push(span.value);
        match self.runs.last_mut() {
            Some((first, count)) if first.later(*count).is_placed_as(&span) => *count += 1,
            _ => self.runs.push((span, 1)),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn unpacked(self) -> impl Iterator<Item = Span> {
        let places = self.runs.into_iter().flat_map(|(first, count)| (0..count).map(move |row| first.later(row)));
        places.zip(self.values).map(|(place, value)| Span { value, ..place })
    }
}

impl FromIterator<Span> for Spans {
    fn from_iter<T: IntoIterator<Item = Span>>(spans: T) -> Self {
        let mut all = Self::default();
        spans.into_iter().for_each(|span| all.push(span));
        all
    }
}

pub struct Cleaned {
    pub step_s: i64,
    /// Never empty. A quantity that no file holds is zero.
    pub samples: Vec<Sample>,
    /// Whether load, solar, wind, price and the grid's presence were found.
    pub present: [bool; 5],
    /// What was assumed, changed or left out.
    pub notes: Vec<String>,
    pub doubts: Doubts,
}

/// What only a site's ratings can settle. The arrays are of load, solar and wind.
#[derive(Default)]
pub struct Doubts {
    /// It was taken as kW for want of a unit.
    pub has_no_unit: [bool; 3],
    /// No flag names it, or says that there is none.
    pub is_unmentioned: [bool; 3],
    /// The names of the files' series, quoted.
    pub columns: Vec<String>,
}

impl Cleaned {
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
        let present =
            || Quantity::ALL.into_iter().filter(|&quantity| self.present.get(quantity as usize) == Some(&true));
        writeln!(output, "timestamp,{}", present().map(Quantity::heading).collect::<Vec<_>>().join(","))?;
        for sample in &self.samples {
            let values = [
                Some(sample.load_kw),
                Some(sample.solar_kw),
                Some(sample.wind_kw),
                sample.grid_price_per_kwh,
                sample.grid_available,
            ];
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
