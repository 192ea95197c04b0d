//! The series that files held, and fitting it to a site.

use super::columns::Quantity;
use crate::{
    math::round_to,
    series::{Sample, calendar::format_utc, resample},
};
use anyhow::{Result, bail};
use std::io::Write;

/// A mean power of this many times the plant's size is a wrong unit.
const IMPLAUSIBLE_MEAN: f64 = 50.0;
const SPIKE_FACTOR: f64 = 10.0;

/// One value and where it came from.
#[derive(Clone, Copy)]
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
    /// Whether load, solar, wind, price and the grid's presence were found.
    pub present: [bool; 5],
    /// What was assumed, changed or left out.
    pub notes: Vec<String>,
}

impl Cleaned {
    /// As [`Self::at_interval`], for data that must stand alone.
    pub fn for_site(self, interval_s: i64, largest_rating_kw: f64) -> Result<(Vec<Sample>, Vec<String>)> {
        if !self.present[Quantity::Load as usize] {
            bail!("no column holds the load; name it with --load, or give its file together with this one");
        }
        let absent = [Quantity::Solar, Quantity::Wind].into_iter().filter(|&quantity| !self.present[quantity as usize]);
        let zeros: Vec<String> =
            absent.map(|quantity| format!("there is no {} column, so it is taken as 0", quantity.name())).collect();
        let (samples, notes) = self.at_interval(interval_s, largest_rating_kw)?;
        Ok((samples, [zeros, notes].concat()))
    }

    /// The samples at a site's interval, with notes on how they were made to fit it.
    pub fn at_interval(mut self, interval_s: i64, largest_rating_kw: f64) -> Result<(Vec<Sample>, Vec<String>)> {
        let spikes = self.drop_spikes(SPIKE_FACTOR * largest_rating_kw);
        for quantity in [Quantity::Load, Quantity::Solar, Quantity::Wind] {
            let mean_kw = self.samples.iter().map(|sample| sample.powers_kw()[quantity as usize]).sum::<f64>()
                / self.samples.len() as f64;
            if mean_kw > IMPLAUSIBLE_MEAN * largest_rating_kw {
                bail!(
                    "the mean {} is {mean_kw:.0} kW, far more than this plant could carry; check the unit, or say --unit",
                    quantity.name()
                );
            }
        }
        let mut notes = Vec::from_iter(spikes);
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
