//! The site's powers as one sum that must come to zero, and what a single look at it says of each term.

use crate::{
    control::supervisor::{Layout, Metered, RunState, Snapshot},
    plant::Plant,
};

/// Meter error, conversion losses and auxiliaries: a share of all that flows, and a share of the plant's size.
const TOLERANCE_OF_FLOWS: f64 = 0.08;
const TOLERANCE_OF_SCALE: f64 = 0.04;
/// Nothing delivers more than this multiple of its rating, and no load is more than the second of the largest rating.
const MOST_OF_RATING: f64 = 2.0;
const MOST_LOAD_OF_RATING: f64 = 5.0;
/// A reading within this share of ten, a hundred or a thousand times the truth has the wrong scale.
const SCALE_TOLERANCE: f64 = 0.2;

/// Points of suspicion. A lead of [`CERTAIN_LEAD`] over every other term settles it.
pub const CERTAIN_LEAD: f64 = 2.0;
const IMPOSSIBLE_POINTS: f64 = 4.0;
const TELLTALE_POINTS: f64 = 3.0;
/// Only to break a tie: a BMS measures its own current, while a clamp is fitted on site.
const CLAMP_POINTS: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mistake {
    Reversed,
    /// It reads this many times the truth.
    Scaled(f64),
    Frozen,
    Other,
}

impl Mistake {
    pub fn remedy(self) -> String {
        match self {
            Self::Reversed => "its sign looks wrong: turn its clamp round, or change invert_power".into(),
            Self::Scaled(factor) => format!("it reads {factor} times the truth: correct the scale in its profile"),
            Self::Frozen => "its power no longer changes: restart it or its gateway".into(),
            Self::Other => {
                "check its clamp ratio, its phases and its scale, and look for a load without a meter".into()
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub device: usize,
    /// Nothing for a module.
    pub kind: Option<Metered>,
    pub kw: f64,
    /// 1 for what supplies the bus, −1 for what draws from it.
    pub sign: f64,
    pub least_kw: f64,
    pub most_kw: f64,
}

/// The most that is known to flow past the meters.
#[derive(Clone, Copy, Debug, Default)]
pub struct Unmetered {
    pub load_kw: f64,
    pub source_kw: f64,
}

/// The meters, then the modules, as in the layout.
pub struct Sum {
    pub terms: Vec<Term>,
    /// Supply less demand. Without a load meter only a deficit shows, as a load below zero.
    pub residual_kw: f64,
    /// What has been taken out of that, as flows that have no meter.
    pub unmetered_kw: f64,
    pub tolerance_kw: f64,
    /// Whether the load is metered, so that any one term follows from the others.
    pub is_whole: bool,
}

impl Sum {
    /// Nothing if a power is unknown. `is_stopped` says of a silent module whether it is known to be off.
    pub fn of(plant: &Plant, layout: &Layout, snapshot: &Snapshot, is_stopped: impl Fn(usize) -> bool) -> Option<Self> {
        let mut terms = Vec::with_capacity(layout.meters.len() + layout.modules.len());
        for (meter, reading) in layout.meters.iter().zip(&snapshot.meters) {
            let unrated_kw = MOST_LOAD_OF_RATING * plant.largest_rating_kw();
            let battery_kw = MOST_OF_RATING * plant.battery.max_discharge_kw.max(plant.battery.max_charge_kw);
            let (least_kw, most_kw) = match meter.kind {
                Metered::Battery => (-battery_kw, battery_kw),
                Metered::Grid => (-unrated_kw, unrated_kw),
                _ => (0.0, meter.rated_kw.map_or(unrated_kw, |kw| MOST_OF_RATING * kw)),
            };
            let sign = if meter.kind == Metered::Load { -1.0 } else { 1.0 };
            terms.push(Term { device: meter.device, kind: Some(meter.kind), kw: reading.kw?, sign, least_kw, most_kw });
        }
        for (index, (module, reading)) in layout.modules.iter().zip(&snapshot.modules).enumerate() {
            let is_idle = reading.map_or(is_stopped(index), |reading| {
                matches!(reading.state, RunState::Stopped | RunState::Starting | RunState::Fault)
            });
            let kw = reading.and_then(|reading| reading.kw).or(is_idle.then_some(0.0))?;
            let rated_kw = plant.unit(module.unit).map_or(plant.largest_rating_kw(), |unit| unit.max_kw());
            let standby_kw = plant.unit(module.unit).map_or(0.0, |unit| unit.bank.standby_kw);
            let most_kw = if is_idle { standby_kw } else { MOST_OF_RATING * rated_kw };
            terms.push(Term {
                device: module.device,
                kind: None,
                kw,
                sign: module.unit.machine().supply_sign(),
                least_kw: 0.0,
                most_kw,
            });
        }
        if !layout.meters.iter().any(|meter| meter.kind == Metered::Battery) {
            return None;
        }
        let (is_whole, residual_kw) =
            (layout.has_load_meter(), terms.iter().map(|term| term.sign * term.kw).sum::<f64>());
        // An absurd reading must not widen the tolerance that is to catch it.
        let flows_kw: f64 = terms.iter().map(|term| term.kw.abs().min(plant.largest_rating_kw())).sum();
        Some(Self {
            terms,
            residual_kw: if is_whole { residual_kw } else { residual_kw.min(0.0) },
            tolerance_kw: TOLERANCE_OF_FLOWS * flows_kw + TOLERANCE_OF_SCALE * plant.scale_kw(),
            unmetered_kw: 0.0,
            is_whole,
        })
    }

    pub fn allowing_for(self, unmetered: Unmetered) -> Self {
        let unmetered_kw = self.residual_kw.clamp(-unmetered.source_kw, unmetered.load_kw);
        Self { residual_kw: self.residual_kw - unmetered_kw, unmetered_kw, ..self }
    }

    pub fn closes(&self) -> bool {
        self.residual_kw.abs() <= self.tolerance_kw
    }

    pub fn battery_kw(&self) -> f64 {
        self.terms.iter().filter(|term| term.kind == Some(Metered::Battery)).map(|term| term.kw).sum()
    }

    /// What the term must be if all the others are right.
    pub fn implied_kw(&self, term: &Term) -> f64 {
        term.kw - term.sign * self.residual_kw
    }

    pub fn is_possible(&self, term: &Term, kw: f64) -> bool {
        (term.least_kw - self.tolerance_kw..=term.most_kw + self.tolerance_kw).contains(&kw)
    }

    pub fn is_all_possible(&self) -> bool {
        self.terms.iter().all(|term| self.is_possible(term, term.kw))
    }

    /// Whether one term's own value already explains the residual.
    pub fn has_a_plain_culprit(&self) -> bool {
        let is_telltale = |term: &Term| self.points_against(term).is_some() && self.mistake_of(term) != Mistake::Other;
        !self.is_all_possible() || self.is_whole && self.terms.iter().any(is_telltale)
    }

    pub fn mistake_of(&self, term: &Term) -> Mistake {
        let implied_kw = self.implied_kw(term);
        let is_mirrored =
            if self.is_whole { (implied_kw + term.kw).abs() } else { implied_kw + term.kw } <= self.tolerance_kw;
        if is_mirrored {
            return Mistake::Reversed;
        }
        let mut factors = [0.001, 0.01, 0.1, 10.0, 100.0, 1000.0].into_iter();
        let factor = factors.find(|factor| (term.kw / implied_kw / factor - 1.0).abs() < SCALE_TOLERANCE);
        factor.filter(|_| self.is_whole).map_or(Mistake::Other, Mistake::Scaled)
    }

    /// Nothing for a term that cannot be the cause, because the others would give it an impossible value.
    pub fn points_against(&self, term: &Term) -> Option<f64> {
        if !self.is_possible(term, self.implied_kw(term)) {
            return None;
        }
        let mut points = if term.kind == Some(Metered::Load) { CLAMP_POINTS } else { 0.0 };
        if !self.is_possible(term, term.kw) {
            points += IMPOSSIBLE_POINTS;
        }
        if self.mistake_of(term) != Mistake::Other {
            points += TELLTALE_POINTS;
        }
        Some(points)
    }

    /// For one look at the site: what is wrong, if the powers do not add up.
    pub fn complaint(&self, layout: &Layout) -> Option<String> {
        if self.closes() {
            return None;
        }
        let scored = || self.terms.iter().filter_map(|term| Some((term, self.points_against(term)?)));
        let most_points = scored().map(|(_, points)| points).fold(0.0, f64::max);
        let mut complaint = format!("supply and demand differ by {:.1} kW", self.residual_kw.abs());
        for (term, _) in scored().filter(|&(_, points)| points > most_points - CERTAIN_LEAD) {
            complaint += &format!(
                "\n  {} reads {:.1} kW, and the others say {:.1}; if it is the cause, {}",
                crate::text::quoted(&layout.names[term.device]),
                term.kw,
                self.implied_kw(term),
                self.mistake_of(term).remedy()
            );
        }
        Some(complaint)
    }
}

/// Turns a discharge into a charge where the battery's device is known to confuse them, and the other powers say so.
pub fn uncover_a_charge(layout: &Layout, snapshot: &mut Snapshot, sum_of: impl Fn(&Snapshot) -> Option<Sum>) {
    for (index, _) in layout.meters.iter().enumerate().filter(|(_, meter)| meter.may_hide_a_charge) {
        let (Some(sum), Some(kw)) = (sum_of(snapshot), &mut snapshot.meters[index].kw) else { continue };
        // The inverter's own losses leave a residual too, but no surplus of the sources over the load.
        let surplus_kw = sum.residual_kw - *kw;
        if sum.is_whole && *kw > 0.0 && surplus_kw > *kw / 2.0 {
            *kw = -*kw;
        }
    }
}
