//! Checks a series against a site, and brings it to the site's interval.

use super::{clean::Cleaned, columns::Quantity};
use crate::{
    plant::Plant,
    series::{Sample, calendar::format_utc, resample},
};
use anyhow::{Result, bail};

/// A mean power of this many times the plant's size is a wrong unit.
const IMPLAUSIBLE_MEAN: f64 = 50.0;
const SPIKE_FACTOR: f64 = 10.0;
/// The usual peak is exceeded by this share of the rows, so that a few bad ones do not count.
const PEAK_SHARE: f64 = 0.01;
/// A rating may be a rough guess, but the usual peak is not this many times it.
const MOST_OVER_RATING: f64 = 5.0;
/// A column that names no unit must also stay within these times its rating.
const MOST_OVER_RATING_WITHOUT_A_UNIT: f64 = 2.0;
const LEAST_OF_RATING_WITHOUT_A_UNIT: f64 = 0.01;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// It is all the data of a run, which may try a plant of another size on it.
    Run,
    /// It is stored, and must stand alone.
    Seed,
    /// It is stored, and may hold one quantity for rows that are already there.
    Import,
}

impl Cleaned {
    /// The samples at the site's interval, with notes on how they were made to fit it.
    pub fn for_site(mut self, plant: &Plant, purpose: Purpose) -> Result<(Vec<Sample>, Vec<String>)> {
        let (site, mut notes) = (&plant.site, Vec::new());
        let ratings_kw = [site.peak_load_kw, site.solar_kw, site.wind_kw].map(|kw| kw.filter(|&kw| kw > 0.0));
        let has_the_load = self.present[Quantity::Load as usize];
        if !has_the_load && purpose != Purpose::Import {
            bail!("no column holds the load; name it with --load, or give its file together with this one");
        }
        notes.extend(self.drop_spikes(SPIKE_FACTOR * plant.largest_rating_kw()));
        for (quantity, rating_kw) in Quantity::POWERS.into_iter().zip(ratings_kw) {
            if self.present[quantity as usize] {
                self.check_the_mean(quantity, plant.largest_rating_kw())?;
                if purpose != Purpose::Run {
                    self.check_the_peak(quantity, rating_kw)?;
                }
            } else if rating_kw.is_some() {
                self.refuse_if_overlooked(quantity)?;
            } else if purpose != Purpose::Import {
                notes.push(format!("there is no {} column, so it is taken as 0", quantity.name()));
            }
        }
        self.at_interval(plant.interval_s(), notes)
    }

    /// For a source that the site has. Rows with a load and without it would say that it gave nothing.
    pub fn refuse_if_overlooked(&self, quantity: Quantity) -> Result<()> {
        let (place, name, flag) = (quantity as usize, quantity.name(), quantity.flag());
        if self.present[Quantity::Load as usize] && !self.present[place] && self.doubts.is_unmentioned[place] {
            bail!(
                "the site has {name}, but no column was found for it; name one with {flag}, or say {flag} none if the file has none. There are: {}",
                self.doubts.columns.join(", ")
            );
        }
        Ok(())
    }

    fn powers_kw(&self, quantity: Quantity) -> impl Iterator<Item = f64> {
        self.samples.iter().map(move |sample| sample.powers_kw()[quantity as usize])
    }

    fn check_the_mean(&self, quantity: Quantity, largest_rating_kw: f64) -> Result<()> {
        let mean_kw = self.powers_kw(quantity).sum::<f64>() / self.samples.len() as f64;
        if mean_kw > IMPLAUSIBLE_MEAN * largest_rating_kw {
            bail!(
                "the mean {} is {mean_kw:.0} kW, far more than this plant could carry; check the unit, or say --unit",
                quantity.name()
            );
        }
        Ok(())
    }

    fn check_the_peak(&self, quantity: Quantity, rating_kw: Option<f64>) -> Result<()> {
        let Some(rating_kw) = rating_kw else { return Ok(()) };
        let mut powers_kw: Vec<f64> = self.powers_kw(quantity).collect();
        let place = (PEAK_SHARE * powers_kw.len() as f64) as usize;
        let peak_kw = *powers_kw.select_nth_unstable_by(place, |a, b| b.total_cmp(a)).1;
        let key = ["peak_load_kw", "solar_kw", "wind_kw"][quantity as usize];
        let (name, times) = (quantity.name(), peak_kw / rating_kw);
        let finding = format!("the {name} reaches {peak_kw:.3} kW, where site.{key} is {rating_kw}");
        if self.doubts.has_no_unit[quantity as usize] {
            let is_likely = (LEAST_OF_RATING_WITHOUT_A_UNIT..=MOST_OVER_RATING_WITHOUT_A_UNIT).contains(&times);
            if !is_likely && peak_kw > 0.0 {
                bail!("{finding}, and its column names no unit; say which it is with --unit");
            }
        } else if times > MOST_OVER_RATING {
            bail!(
                "{finding}; correct that key, or pick another column with {}. If the file's unit is wrong, say --unit and --ignore-file-units",
                quantity.flag()
            );
        }
        Ok(())
    }

    fn at_interval(self, interval_s: i64, mut notes: Vec<String>) -> Result<(Vec<Sample>, Vec<String>)> {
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
}
