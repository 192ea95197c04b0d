//! Finds the power reading that lies, and goes on from those that agree.

use super::{
    Picture,
    evidence::Evidence,
    sum::{CERTAIN_LEAD, Mistake, Sum},
};
use crate::control::supervisor::{Alarm, AlarmKind, Context, Metered, ModuleControl, Snapshot, settings::LostMeter};

/// Devices are read at different moments, so a disagreement counts only after this time.
const SKEW_S: f64 = 5.0;
/// A device is blamed after this time, which is longer than any meter's lag, and cleared after as long.
const BLAME_S: f64 = 20.0;
/// A suspect that carries too little power to clear itself is let off after this time.
const UNPROVEN_S: f64 = 300.0;
const PROVEN_S: f64 = 16.0 * 3600.0;
/// The memory of the losses and meter errors that are within the tolerance.
const UNMETERED_S: f64 = 30.0;
/// A module whose reading is within this share of its setpoint is borne out by it.
const AS_TOLD_SHARE: f64 = 0.1;
const AS_TOLD_POINTS: f64 = -5.0;

#[derive(Clone, Copy, Debug)]
struct Verdict {
    /// In the sum.
    index: usize,
    device: usize,
    mistake: Mistake,
    is_certain: bool,
    blamed_kw: f64,
    /// How long the sum has closed since, and how long of that with the suspect carrying real power.
    closed_s: f64,
    cleared_s: f64,
}

/// Supply less demand, where no mistake of a meter explains it.
#[derive(Clone, Copy, Debug)]
pub struct Difference {
    pub kw: f64,
    pub is_beyond_tolerance: bool,
}

/// How far the powers can be trusted after the audit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trust {
    /// They are not fit for history.
    pub is_doubtful: bool,
    /// They have disagreed for a while, and it is not known which is wrong.
    pub is_in_dispute: bool,
    /// In that dispute the battery's meter shows a known kind of mistake, so it is no ground for shedding load.
    pub suspects_the_battery: bool,
    /// What the battery carries beyond what the other meters show.
    pub unmetered_kw: f64,
    pub difference: Option<Difference>,
}

#[derive(Clone, Debug, Default)]
pub struct Audit {
    evidence: Evidence,
    verdict: Option<Verdict>,
    unmetered_kw: f64,
}

impl Audit {
    /// `sum` is of the snapshot as given. The snapshot is then corrected.
    pub(super) fn update(
        &mut self,
        context: &Context,
        sum: Option<&Sum>,
        snapshot: &mut Snapshot,
        last: &Picture,
        controls: &[ModuleControl],
    ) -> Trust {
        let is_blamed = self.verdict.is_some();
        let sum = sum.filter(|sum| is_blamed || !is_explained_by_a_limit(sum, last));
        match sum {
            Some(sum) => {
                let capacity_kwh = context.plant.battery.capacity_kwh;
                self.evidence.gather(sum, last.measured.battery_soc, capacity_kwh, context.elapsed_s);
                // No lag explains a value that cannot be.
                let is_impossible = !sum.closes() && !sum.is_all_possible();
                if self.evidence.off_s >= if is_impossible { SKEW_S } else { BLAME_S } {
                    self.verdict = self.blame(sum, controls);
                }
                self.clear_if_borne_out(sum, context.elapsed_s);
            }
            None => self.evidence.pause(),
        }
        let certain = self.verdict.filter(|verdict| verdict.is_certain);
        if let Some(verdict) = certain {
            correct(snapshot, sum, &verdict);
        }
        let is_off = sum.is_some_and(|sum| !sum.closes());
        let closed = sum.filter(|sum| sum.is_whole && sum.closes() && certain.is_none());
        let small_kw = closed.map(|sum| sum.residual_kw + sum.unmetered_kw);
        self.unmetered_kw += (small_kw.unwrap_or(0.0) - self.unmetered_kw) * (context.elapsed_s / UNMETERED_S).min(1.0);
        let is_settled = certain.is_some() && context.settings.lost_readings.meter == LostMeter::Balance;
        let is_in_dispute = self.evidence.off_s >= SKEW_S && certain.is_none();
        let likeliest = sum.filter(|_| is_in_dispute).and_then(|sum| Some((sum, self.blame(sum, controls)?)));
        Trust {
            suspects_the_battery: likeliest.is_some_and(|(sum, verdict)| {
                sum.terms[verdict.index].kind == Some(Metered::Battery) && verdict.mistake != Mistake::Other
            }),
            is_doubtful: is_off && !is_settled,
            is_in_dispute,
            unmetered_kw: self.unmetered_kw,
            difference: sum.and_then(|sum| self.difference(sum)),
        }
    }

    fn difference(&self, sum: &Sum) -> Option<Difference> {
        let is_a_meters = self.verdict.is_some_and(|verdict| {
            let is_the_batterys = verdict.is_certain && sum.terms[verdict.index].kind == Some(Metered::Battery);
            verdict.mistake == Mistake::Frozen || is_the_batterys
        });
        let is_explained = !sum.closes() && (is_a_meters || sum.has_a_plain_culprit());
        (!is_explained)
            .then(|| Difference { kw: sum.residual_kw + sum.unmetered_kw, is_beyond_tolerance: !sum.closes() })
    }

    fn blame(&self, sum: &Sum, controls: &[ModuleControl]) -> Option<Verdict> {
        let points =
            |index: usize| Some(sum.points_against(&sum.terms[index])? + self.further_points(sum, index, controls));
        let mut ranked: Vec<(usize, f64)> =
            (0..sum.terms.len()).filter_map(|index| Some((index, points(index)?))).collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        // With two faults at once, no single term may explain the sum.
        let largest = (0..sum.terms.len()).max_by(|&a, &b| sum.terms[a].kw.abs().total_cmp(&sum.terms[b].kw.abs()))?;
        let (index, most_points) = ranked.first().copied().unwrap_or((largest, f64::NEG_INFINITY));
        let next_points = ranked.get(1).map_or(0.0, |next| next.1.max(0.0));
        let term = &sum.terms[index];
        let mistake = match sum.mistake_of(term) {
            _ if self.evidence.has_stopped_changing(index) => Mistake::Frozen,
            Mistake::Other if self.evidence.is_frozen(index) => Mistake::Frozen,
            mistake => mistake,
        };
        let can_be_corrected = sum.is_whole || mistake == Mistake::Reversed && !sum.is_possible(term, term.kw);
        Some(Verdict {
            index,
            device: term.device,
            mistake,
            is_certain: can_be_corrected && most_points >= next_points + CERTAIN_LEAD,
            blamed_kw: term.kw,
            closed_s: 0.0,
            cleared_s: 0.0,
        })
    }

    fn further_points(&self, sum: &Sum, index: usize, controls: &[ModuleControl]) -> f64 {
        let mut points = self.evidence.points_against(sum, index);
        if self.verdict.is_some_and(|verdict| verdict.index == index && verdict.is_certain) {
            points += CERTAIN_LEAD;
        }
        if let Some(module) = index.checked_sub(sum.terms.len() - controls.len()) {
            let told_kw = controls[module].commanded_kw;
            if (sum.terms[index].kw - told_kw).abs() <= AS_TOLD_SHARE * told_kw {
                points += AS_TOLD_POINTS;
            } else if (sum.implied_kw(&sum.terms[index]) - told_kw).abs() <= AS_TOLD_SHARE * told_kw {
                points -= AS_TOLD_POINTS;
            }
        }
        points
    }

    /// A reversed or frozen meter agrees by chance while it reads little, or while the truth passes its value.
    fn clear_if_borne_out(&mut self, sum: &Sum, elapsed_s: f64) {
        let Some(verdict) = &mut self.verdict else { return };
        if !sum.closes() {
            (verdict.closed_s, verdict.cleared_s) = (0.0, 0.0);
            return;
        }
        let kw = sum.terms[verdict.index].kw;
        verdict.closed_s += elapsed_s;
        if kw != verdict.blamed_kw && kw.abs() > sum.tolerance_kw {
            verdict.cleared_s += elapsed_s;
        }
        if verdict.cleared_s >= BLAME_S || verdict.closed_s >= if verdict.is_certain { PROVEN_S } else { UNPROVEN_S } {
            self.verdict = None;
        }
    }

    pub(super) fn alarm(&self, context: &Context) -> Option<Alarm> {
        let Verdict { device, mistake, is_certain, .. } = self.verdict?;
        let (cause, meanwhile) = if is_certain {
            ("its power disagrees with the others", "Control goes by the others")
        } else {
            (
                "the powers do not add up, and it is the likeliest cause",
                "Control provides for the greater load, and no history is kept",
            )
        };
        Some(
            AlarmKind::BadReading
                .about(&context.layout.names[device], format!("{cause}; {}. {meanwhile}", mistake.remedy())),
        )
    }
}

/// At the battery's limits the sum need not close: a dump load may take a surplus, and a sagging grid serves less.
fn is_explained_by_a_limit(sum: &Sum, last: &Picture) -> bool {
    let battery_kw = sum.battery_kw();
    let is_at_limit =
        if sum.residual_kw > 0.0 { last.headroom.is_full(battery_kw) } else { last.headroom.is_spent(battery_kw) };
    !sum.closes() && is_at_limit && sum.is_all_possible()
}

fn correct(snapshot: &mut Snapshot, sum: Option<&Sum>, verdict: &Verdict) {
    let corrected = |kw: Option<f64>| {
        if verdict.mistake == Mistake::Reversed && sum.is_none_or(|sum| !sum.is_whole) {
            return kw.map(|kw| -kw);
        }
        let sum = sum?;
        let term = &sum.terms[verdict.index];
        Some(sum.implied_kw(term).clamp(term.least_kw, term.most_kw))
    };
    let meter_count = snapshot.meters.len();
    if let Some(meter) = snapshot.meters.get_mut(verdict.index) {
        (meter.kw, meter.available_kw) = (corrected(meter.kw), None);
    } else if let Some(module) = &mut snapshot.modules[verdict.index - meter_count] {
        module.kw = corrected(module.kw);
    }
}
