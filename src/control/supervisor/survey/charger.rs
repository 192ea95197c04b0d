//! What the battery takes from a genset at each level, where the charger and not the genset sets the pace.

use super::{Poll, figure::Figure};
use crate::{
    control::supervisor::believe::ROOMY_SOC,
    plant::{CHARGER_BANDS, Charger, Plant, Unit},
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Powers are compared as means of this long, which evens out the meters' noise.
const SAMPLE_S: f64 = 20.0;
/// A change of less than this share of the gensets' rating is none.
const STILL_SHARE: f64 = 0.002;
/// The gensets took up a change of the load if they moved this many times as much as the battery.
const TOOK_IT_UP: f64 = 3.0;
/// Each such change is a point for the charger, and each that the battery took up is one against.
const PACED_FROM_POINTS: u8 = 5;
const MOST_POINTS: u8 = 8;
/// A genset that misses its setpoint by this share of its rating is held back.
const SHORT_SHARE: f64 = 0.06;
/// Below this level no battery absorbs, so what it takes is all that the charger has.
const BULK_BELOW_SOC: f64 = 0.6;
/// Renewables beyond this share of the gensets' power may charge past the charger.
const SUNLESS_SHARE: f64 = 0.1;
/// It is always counted on for this share of the battery's rating, or it could never show more.
const LEAST_SHARE: f64 = 0.04;
/// A charger that takes more than this share of the battery's rating is as the site file says.
const NOTABLE_SHARE: f64 = 0.85;
/// Every battery takes less above this level.
const USUAL_TAPER_SOC: f64 = 0.85;
const LEAST_EVIDENCE: u32 = 3;
const WEIGHT: f64 = 0.3;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Mean {
    seconds: f64,
    /// Of those that the charger may be holding back.
    gensets_kw: f64,
    charge_kw: f64,
    renewables_kw: f64,
}

impl Mean {
    fn add(&mut self, poll: &Poll) {
        let estimate = &poll.picture.estimate;
        self.seconds += poll.elapsed_s();
        let weight = crate::math::share_of(poll.elapsed_s(), self.seconds);
        let paced = poll.context.plant.gensets().filter(|genset| may_be_paced(poll, genset));
        self.gensets_kw +=
            weight * (paced.map(|genset| poll.picture.units.delivered.kw[genset.id]).sum::<f64>() - self.gensets_kw);
        self.charge_kw += weight * (-estimate.battery_kw - self.charge_kw);
        self.renewables_kw += weight * (estimate.solar_kw + estimate.wind_kw - self.renewables_kw);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChargerSurvey {
    /// In kW, for the bands in which it has been seen to set the pace.
    bands: BTreeMap<usize, Figure>,
    #[serde(skip)]
    mean: Mean,
    #[serde(skip)]
    last_mean: Option<Mean>,
    #[serde(skip)]
    points: u8,
}

impl ChargerSurvey {
    /// The gensets move with the load while the battery's charge stays, so they are not at a limit of their own.
    pub fn sets_the_pace(&self) -> bool {
        self.points >= PACED_FROM_POINTS
    }

    pub fn may_set_the_pace(&self) -> bool {
        self.points > 0
    }

    pub fn update(&mut self, poll: &Poll) {
        self.bands.values_mut().for_each(|band| band.grow_older(poll.elapsed_s()));
        self.bands.retain(|_, band| band.value().is_some());
        let picture = poll.picture;
        let is_measured = poll.level.is_some() && picture.units.delivered_is_known && !picture.is_dark;
        if !is_measured || picture.units.delivered.diesel_kw() <= picture.headroom.noise_kw {
            (self.mean, self.last_mean, self.points) = Default::default();
            return;
        }
        self.mean.add(poll);
        if self.mean.seconds >= SAMPLE_S {
            let mean = std::mem::take(&mut self.mean);
            self.count_points(poll, mean);
            self.observe(poll, mean);
        }
    }

    fn count_points(&mut self, poll: &Poll, mean: Mean) {
        let Some(last) = self.last_mean.replace(mean) else { return };
        let gensets = || poll.context.plant.units_in(poll.picture.units.turning.gensets());
        let still_kw = STILL_SHARE * gensets().map(Unit::max_kw).sum::<f64>();
        let (gensets_kw, charge_kw) =
            ((mean.gensets_kw - last.gensets_kw).abs(), (mean.charge_kw - last.charge_kw).abs());
        if mean.gensets_kw.min(last.gensets_kw) == 0.0
            || mean.charge_kw < -still_kw
            || charge_kw > gensets_kw.max(still_kw)
        {
            self.points = self.points.saturating_sub(1);
        } else if gensets_kw > still_kw.max(TOOK_IT_UP * charge_kw) {
            self.points = (self.points + 1).min(MOST_POINTS);
        }
    }

    fn observe(&mut self, poll: &Poll, mean: Mean) {
        if mean.renewables_kw > SUNLESS_SHARE * poll.picture.units.delivered.diesel_kw() || mean.charge_kw < 0.0 {
            return;
        }
        let (soc, plant) = (poll.believed_soc(), poll.context.plant);
        let is_absorbing =
            soc > ROOMY_SOC && plant.gensets().any(|genset| is_short_of(poll, genset, poll.offered_kw(genset.id)));
        let band = Charger::band_of(soc);
        if self.sets_the_pace() || is_absorbing {
            self.bands.entry(band).or_default().blend(mean.charge_kw, WEIGHT);
        } else if mean.charge_kw > self.curve(poll.context.rated).kw[band] && !self.bands.is_empty() {
            let figure = self.bands.entry(band).or_default();
            figure.set(mean.charge_kw);
            figure.evidence = figure.evidence.max(LEAST_EVIDENCE);
        }
    }

    fn known(&self) -> impl Iterator<Item = (usize, &Figure, f64)> {
        let borne_out = self.bands.iter().filter(|(_, figure)| figure.evidence >= LEAST_EVIDENCE);
        borne_out.filter_map(|(&band, figure)| Some((band, figure, figure.value()?)))
    }

    /// A band that has not been seen is like the one below it.
    fn curve(&self, rated: &Plant) -> Charger {
        let rated_kw = rated.battery.max_charge_kw;
        let bulk_kw = self.small_kw(rated).and_then(Figure::value).unwrap_or(rated_kw);
        let mut charger = Charger { kw: [bulk_kw.max(LEAST_SHARE * rated_kw); CHARGER_BANDS] };
        for (band, _, kw) in self.known().filter(|&(band, ..)| band < CHARGER_BANDS) {
            charger.kw[band..].fill(kw.clamp(LEAST_SHARE * rated_kw, rated_kw));
        }
        charger
    }

    /// Nothing where every genset takes a setpoint and the battery takes what its file says.
    pub fn charger(&self, rated: &Plant) -> Option<Charger> {
        let is_notable = |(band, _, kw): (usize, &Figure, f64)| {
            band < Charger::band_of(USUAL_TAPER_SOC) && kw < NOTABLE_SHARE * rated.battery.max_charge_kw
        };
        let is_needed = rated.gensets().any(|genset| genset.fixed_kw.is_some()) || self.known().any(is_notable);
        is_needed.then(|| self.curve(rated))
    }

    /// The most that it takes, if that is little even before the battery absorbs.
    pub fn small_kw(&self, rated: &Plant) -> Option<&Figure> {
        self.known().find(|&(band, ..)| band < Charger::band_of(BULK_BELOW_SOC))?;
        let (_, figure, kw) = self.known().max_by(|a, b| a.2.total_cmp(&b.2))?;
        (kw < NOTABLE_SHARE * rated.battery.max_charge_kw).then_some(figure)
    }
}

fn may_be_paced(poll: &Poll, genset: &Unit) -> bool {
    !poll.is_steered(genset.id) || genset.fixed_kw.is_some() || is_short_of(poll, genset, poll.asked_kw(genset.id))
}

fn is_short_of(poll: &Poll, genset: &Unit, kw: Option<f64>) -> bool {
    kw.is_some_and(|kw| kw - poll.picture.units.delivered.kw[genset.id] > SHORT_SHARE * genset.max_kw())
}
