//! Signs that the battery or its inverter is about to give up, which the level and the total power do not show.

use crate::control::supervisor::{Alarm, AlarmKind, Context, Warnings};

/// A sign counts once it has stood for this long, and for two polls.
const CONFIRMED_S: f64 = 3.0;
/// What a healthy cell sags by at the battery's full rating.
const SAG_VOLTS: f64 = 0.1;
/// A cell this far above the low voltage is on the flat of its curve. There it rises by the second for a whole charge,
/// which shows the charge only for the first part.
const FLAT_ABOVE_VOLTS: f64 = 0.09;
const FLAT_SLOPE_VOLTS: f64 = 0.4;
const TELLING_SOC: f64 = 0.15;
/// A low cell stays so until it has recovered by this much, which resting alone does not give.
const RECOVERED_VOLTS: f64 = 0.03;
/// A phase exists once it has carried this share of the inverter's rating for a minute in all.
const PHASE_SHARE: f64 = 0.005;
const PHASE_EXISTS_S: f64 = 60.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Strain {
    /// By a cell's voltage or a warning, whatever the level shows.
    pub is_nearly_empty: bool,
    /// How far the lowest cell is above the low voltage, at rest.
    cell_margin_volts: Option<f64>,
    pub is_overloaded: bool,
    /// What the inverter could give if every phase were as loaded as the busiest, less what it can with this load.
    pub imbalance_kw: f64,
    /// The most that the battery can give before the busiest phase is at its rating, where phases are read.
    pub phase_limit_kw: Option<f64>,
    is_phase_overloaded: bool,
}

/// How long a sign has stood.
#[derive(Clone, Copy, Debug, Default)]
struct Standing(Option<f64>);

impl Standing {
    fn confirms(&mut self, stands: bool, elapsed_s: f64) -> bool {
        self.0 = stands.then(|| self.0.map_or(0.0, |seconds| seconds + elapsed_s));
        self.0.is_some_and(|seconds| seconds >= CONFIRMED_S)
    }
}

#[derive(Clone, Debug, Default)]
pub struct StrainWatch {
    last: Strain,
    low: Standing,
    overload: Standing,
    phase_overload: Standing,
    /// Cells of a chemistry that is never above the low voltage say nothing.
    has_seen_a_charged_cell: bool,
    loaded_s: Vec<f64>,
    last_imbalance_kw: f64,
}

impl StrainWatch {
    pub(super) fn update(&mut self, context: &Context, warnings: &Warnings, battery_kw: f64) -> Strain {
        let (battery, elapsed_s) = (&context.plant.battery, context.elapsed_s);
        let margin_volts = self.cell_margin_volts(context, warnings, battery_kw);
        let least_volts = if self.last.is_nearly_empty { RECOVERED_VOLTS } else { 0.0 };
        let is_low = warnings.low_battery || margin_volts.is_some_and(|volts| volts < least_volts);
        let mut strain = Strain {
            is_nearly_empty: self.low.confirms(is_low, elapsed_s),
            cell_margin_volts: margin_volts.filter(|_| !is_low),
            is_overloaded: self.overload.confirms(warnings.overload, elapsed_s),
            ..Strain::default()
        };
        let loads_kw = self.loads_of_real_phases(context, &warnings.phase_loads_kw);
        if loads_kw.len() > 1 {
            let (phases, busiest_kw) = (loads_kw.len() as f64, loads_kw.iter().copied().fold(0.0, f64::max));
            let imbalance_kw = phases * busiest_kw - loads_kw.iter().sum::<f64>();
            // The lesser of two polls, so that one absurd sample starts nothing.
            strain.imbalance_kw = std::mem::replace(&mut self.last_imbalance_kw, imbalance_kw).min(imbalance_kw);
            let balanced_kw = battery.max_phase_kw.map_or(battery.max_discharge_kw, |kw| phases * kw);
            strain.phase_limit_kw = Some((balanced_kw - strain.imbalance_kw).max(0.0));
        }
        let is_hidden = battery_kw <= battery.max_discharge_kw;
        let is_over = is_hidden && strain.phase_limit_kw.is_some_and(|limit_kw| battery_kw > limit_kw);
        strain.is_phase_overloaded = self.phase_overload.confirms(is_over, elapsed_s);
        self.last = strain;
        strain
    }

    /// How far the lowest cell would be above the low voltage with no load on it.
    fn cell_margin_volts(&mut self, context: &Context, warnings: &Warnings, battery_kw: f64) -> Option<f64> {
        let low_volts = context.settings.guard.low_cell_volts;
        let sag_volts = SAG_VOLTS * (battery_kw / context.plant.battery.max_discharge_kw).clamp(0.0, 1.0);
        let margin_volts = warnings.lowest_cell_volts? + sag_volts - low_volts;
        self.has_seen_a_charged_cell |= margin_volts > 0.0;
        (low_volts > 0.0 && self.has_seen_a_charged_cell).then_some(margin_volts)
    }

    fn loads_of_real_phases(&mut self, context: &Context, loads_kw: &[f64]) -> Vec<f64> {
        if self.loaded_s.len() < loads_kw.len() {
            self.loaded_s.resize(loads_kw.len(), 0.0);
        }
        let mut real = Vec::new();
        for (loaded_s, &kw) in self.loaded_s.iter_mut().zip(loads_kw) {
            if kw > PHASE_SHARE * context.plant.battery.max_discharge_kw {
                *loaded_s += context.elapsed_s;
            }
            if *loaded_s >= PHASE_EXISTS_S {
                real.push(kw.max(0.0));
            }
        }
        real
    }
}

impl Strain {
    /// Whether the lowest cell shows that the battery could give this share of its capacity, and still not be low.
    pub fn cells_vouch_for(&self, soc: f64) -> bool {
        let needed_volts = FLAT_ABOVE_VOLTS + FLAT_SLOPE_VOLTS * soc.max(0.0);
        soc <= TELLING_SOC && self.cell_margin_volts.is_some_and(|volts| volts > needed_volts)
    }

    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let signs = [
            (
                self.is_nearly_empty,
                "battery",
                "a cell or a warning shows it nearly empty, so the sources take the load",
            ),
            (self.is_overloaded, "inverter", "it warns of an overload, so the sources take some of its load"),
            (self.is_phase_overloaded, "phases", "one phase is overloaded; move some of its load to the others"),
        ];
        let standing = signs.into_iter().filter(|&(stands, ..)| stands);
        standing.map(|(_, subject, detail)| AlarmKind::BlackoutNear.about(subject, detail))
    }
}
