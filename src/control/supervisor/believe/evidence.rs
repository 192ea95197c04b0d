//! What the course of a disagreement says of each term of the sum.

use super::sum::{Sum, Term};
use crate::{control::supervisor::Metered, math::lerp};

/// Points of suspicion, on the scale of those in [`Sum::points_against`].
const STOPPED_CHANGING_POINTS: f64 = 5.0;
const UNCHANGED_POINTS: f64 = 2.0;
const MOVED_FIRST_POINTS: f64 = 1.0;
const IN_PROPORTION_POINTS: f64 = 2.0;
const LEVEL_POINTS: f64 = 5.0;
/// A reading has stopped changing after this many of its usual pauses, once it has changed often enough to have any.
const STOPPED_AFTER_PAUSES: f64 = 8.0;
const LEAST_CHANGES: u32 = 5;
/// The residual is in proportion to a term that leaves less than this share of its square unexplained.
const UNEXPLAINED_SHARE: f64 = 0.02;
/// The battery's level can judge once its meter and the others are this share of the capacity apart.
const DECISIVE_SOC: f64 = 0.03;

#[derive(Clone, Debug, Default)]
struct Track {
    kw: f64,
    changes: u32,
    unchanged_s: f64,
    usual_pause_s: f64,
    /// Its reading when the sum last closed.
    agreed_kw: Option<f64>,
    moved_first: bool,
    /// Sums over the disagreement, for a line through zero from the reading to the residual.
    product: f64,
    square: f64,
}

impl Track {
    fn follow(&mut self, kw: f64, elapsed_s: f64) {
        self.unchanged_s += elapsed_s;
        if kw != self.kw {
            self.changes = self.changes.saturating_add(1);
            self.usual_pause_s = lerp(self.usual_pause_s, self.unchanged_s, 0.3);
            (self.kw, self.unchanged_s) = (kw, 0.0);
        }
    }

    fn has_stopped_changing(&self) -> bool {
        self.changes >= LEAST_CHANGES && self.unchanged_s > STOPPED_AFTER_PAUSES * self.usual_pause_s
    }
}

/// The battery's level through a disagreement, in shares of its capacity.
#[derive(Clone, Copy, Debug, Default)]
struct LevelCourse {
    first_soc: Option<f64>,
    seen_fall: f64,
    fall_by_its_meter: f64,
    fall_by_the_others: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    tracks: Vec<Track>,
    level: LevelCourse,
    residual_square: f64,
    is_off: bool,
    last_residual_kw: f64,
    /// How long the sum has been off to one side.
    pub off_s: f64,
}

impl Evidence {
    pub fn gather(&mut self, sum: &Sum, soc: Option<f64>, capacity_kwh: f64, elapsed_s: f64) {
        self.tracks.resize(sum.terms.len(), Track::default());
        let goes_on = self.is_off && !sum.closes() && sum.residual_kw * self.last_residual_kw > 0.0;
        (self.is_off, self.last_residual_kw) = (!sum.closes(), sum.residual_kw);
        if goes_on {
            self.off_s += elapsed_s;
        } else {
            (self.off_s, self.residual_square, self.level) =
                (0.0, 0.0, LevelCourse { first_soc: soc, ..LevelCourse::default() });
        }
        self.residual_square += sum.residual_kw.powi(2);
        for (track, term) in self.tracks.iter_mut().zip(&sum.terms) {
            track.follow(term.kw, elapsed_s);
            if !goes_on {
                let was_as_implied =
                    |agreed_kw: f64| (sum.implied_kw(term) - agreed_kw).abs() <= sum.tolerance_kw / 2.0;
                (track.moved_first, track.product, track.square) =
                    (track.agreed_kw.is_some_and(was_as_implied), 0.0, 0.0);
            }
            track.product += term.kw * sum.residual_kw;
            track.square += term.kw.powi(2);
            if sum.closes() {
                track.agreed_kw = Some(term.kw);
            }
        }
        let (battery_kw, soc_per_kw) = (sum.battery_kw(), elapsed_s / 3600.0 / capacity_kwh);
        self.level.fall_by_its_meter += battery_kw * soc_per_kw;
        self.level.fall_by_the_others += (battery_kw - sum.residual_kw) * soc_per_kw;
        if let Some((first_soc, soc)) = self.level.first_soc.zip(soc) {
            self.level.seen_fall = first_soc - soc;
        }
    }

    /// The sum cannot be judged for now.
    pub fn pause(&mut self) {
        (self.is_off, self.off_s) = (false, 0.0);
    }

    /// Whether a term has stood still since before the disagreement, while another has moved.
    pub fn is_frozen(&self, index: usize) -> bool {
        let unchanged_s = self.tracks[index].unchanged_s;
        unchanged_s > self.off_s && self.tracks.iter().any(|other| other.unchanged_s < unchanged_s)
    }

    /// Frozen, and known to have been lively.
    pub fn has_stopped_changing(&self, index: usize) -> bool {
        self.is_frozen(index) && self.tracks[index].has_stopped_changing()
    }

    pub fn points_against(&self, sum: &Sum, index: usize) -> f64 {
        let (term, track) = (&sum.terms[index], &self.tracks[index]);
        let mut points = self.points_for_standing_still(term, index);
        if track.moved_first {
            points += MOVED_FIRST_POINTS;
        }
        // A residual that is the whole of one term more likely means that another meter is dead.
        let is_in_proportion = track.product.powi(2) > (1.0 - UNEXPLAINED_SHARE) * track.square * self.residual_square;
        if is_in_proportion && (sum.implied_kw(term).abs() > sum.tolerance_kw || self.is_frozen(index)) {
            points += IN_PROPORTION_POINTS;
        }
        if term.kind == Some(Metered::Battery) {
            points += self.points_from_the_level(index);
        }
        points
    }

    fn points_for_standing_still(&self, term: &Term, index: usize) -> f64 {
        let may_well_be_zero = term.kw == 0.0 && term.kind != Some(Metered::Load);
        if !self.is_frozen(index) {
            0.0
        } else if may_well_be_zero {
            UNCHANGED_POINTS / 2.0
        } else if self.tracks[index].has_stopped_changing() {
            STOPPED_CHANGING_POINTS
        } else {
            UNCHANGED_POINTS
        }
    }

    /// The level sides with the battery's meter or against it. One that stands still may be frozen along with it.
    fn points_from_the_level(&self, index: usize) -> f64 {
        let LevelCourse { first_soc, seen_fall, fall_by_its_meter, fall_by_the_others } = self.level;
        if first_soc.is_none() || (fall_by_its_meter - fall_by_the_others).abs() < DECISIVE_SOC {
            return 0.0;
        }
        if seen_fall == 0.0 && self.is_frozen(index) {
            return if fall_by_its_meter.abs() > DECISIVE_SOC { LEVEL_POINTS } else { 0.0 };
        }
        let sides_with_its_meter = (seen_fall - fall_by_its_meter).abs() < (seen_fall - fall_by_the_others).abs();
        if sides_with_its_meter { -LEVEL_POINTS } else { LEVEL_POINTS }
    }
}
