//! Tells a solar inverter that sleeps for the night from one that is lost.

use super::sum::Sum;
use crate::control::{
    dispatch::Daylight,
    supervisor::{Context, Layout, Metered, Snapshot},
};

/// An inverter that fell silent below this share of its size has gone to sleep; above the second, the sun is up.
const FADED_SHARE: f64 = 0.05;
const SUNLIT_SHARE: f64 = 0.2;
/// The other meters must show its power for this long. It is less than the audit takes to blame anyone.
const SHOWN_S: f64 = 15.0;
/// With no history to go by, no night is longer.
const LONGEST_NIGHT_S: f64 = 20.0 * 3600.0;

#[derive(Clone, Debug, Default)]
struct Watch {
    last_kw: Option<f64>,
    peak_kw: f64,
    away_s: f64,
    shown_s: f64,
}

#[derive(Clone, Debug)]
pub struct Sleep {
    watches: Vec<Watch>,
}

impl Sleep {
    pub fn new(layout: &Layout) -> Self {
        Self { watches: vec![Watch::default(); layout.meters.len()] }
    }

    /// Gives sleeping inverters a power of zero, and returns their devices.
    pub(super) fn update(
        &mut self,
        context: &Context,
        snapshot: &mut Snapshot,
        daylight: impl FnOnce() -> Daylight,
        sum_of: impl FnOnce(&Snapshot) -> Option<Sum>,
    ) -> Vec<usize> {
        let (mut away, mut another_is_sunlit) = (Vec::new(), false);
        for (index, meter) in context.layout.meters.iter().enumerate().filter(|(_, meter)| meter.kind == Metered::Solar)
        {
            let watch = &mut self.watches[index];
            let least_peak_kw = meter.rated_kw.unwrap_or(context.plant.scale_kw() / 2.0);
            watch.peak_kw = watch.peak_kw.max(least_peak_kw);
            if let Some(kw) = snapshot.meters[index].kw {
                // Slowly, so that one absurd sample does not become the peak.
                let peak_kw = watch.peak_kw.max(kw.min(1.001 * watch.peak_kw));
                *watch = Watch { last_kw: Some(kw), peak_kw, ..Watch::default() };
                another_is_sunlit |= kw > SUNLIT_SHARE * peak_kw;
            } else {
                away.push(index);
            }
        }
        if away.is_empty() {
            return Vec::new();
        }
        let mut if_asleep = snapshot.clone();
        away.iter().for_each(|&index| if_asleep.meters[index].kw = Some(0.0));
        let sum = sum_of(&if_asleep);
        let shows_power =
            sum.as_ref().is_some_and(|sum| sum.residual_kw < -sum.tolerance_kw && !sum.has_a_plain_culprit());
        let shows_none = sum.is_some_and(|sum| sum.is_whole && sum.closes());
        let daylight = if another_is_sunlit { Daylight::Day } else { daylight() };
        away.retain(|&index| {
            let watch = &mut self.watches[index];
            watch.away_s += context.elapsed_s;
            watch.shown_s = if shows_power { watch.shown_s + context.elapsed_s } else { 0.0 };
            watch.is_asleep(daylight, shows_none || snapshot.meters[index].is_answering)
        });
        away.iter().for_each(|&index| snapshot.meters[index].kw = Some(0.0));
        away.into_iter().map(|index| context.layout.meters[index].device).collect()
    }
}

impl Watch {
    /// `seems_idle` stands in for the last power of an inverter that has never given one.
    fn is_asleep(&mut self, daylight: Daylight, seems_idle: bool) -> bool {
        if self.last_kw.is_none() && seems_idle {
            self.last_kw = Some(0.0);
        }
        if self.shown_s >= SHOWN_S && daylight != Daylight::Night {
            self.last_kw = Some(self.peak_kw);
            return false;
        }
        match daylight {
            Daylight::Day => false,
            Daylight::Night => true,
            Daylight::Unsure => {
                self.last_kw.is_some_and(|kw| kw <= FADED_SHARE * self.peak_kw) && self.away_s < LONGEST_NIGHT_S
            }
        }
    }
}
