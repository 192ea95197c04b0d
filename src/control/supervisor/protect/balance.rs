//! The sum that protection keeps: what must be covered, and what can cover it.

use super::{curtailment::IGNORED_BY_SHARE, shedding::RESTORE_MARGIN};
use crate::{
    control::supervisor::{Picture, believe::Headroom, sequence::Capability},
    plant::{PerUnit, Setpoints, UnitId},
};

/// A renewable within this share of its rating from its limit is held down by it.
const BINDING_SHARE: f64 = 0.01;
/// Less than this is rounding, not power.
pub const NEGLIGIBLE_KW: f64 = 1e-9;

pub struct Balance {
    /// What the commanded units and the battery must cover.
    pub net_load_kw: f64,
    /// What curtailed renewables may give once their limit is lifted, which comes before any other remedy.
    pub releasable_kw: f64,
    /// What start-only gensets could add. A battery that has to discharge beside them shows that they will not.
    pub untapped_kw: f64,
    /// The room that shed load needs to come back.
    pub shed_kw: f64,
    pub headroom: Headroom,
    pub units: PerUnit<Capability>,
    pub max_import_kw: f64,
    pub must_run_diesel: bool,
    pub is_relighting: bool,
    pub needs_a_trial_load: bool,
}

/// The gensets, then the fuel cell.
pub fn sources() -> impl Iterator<Item = UnitId> {
    UnitId::all().filter(|&id| id.is_source())
}

/// The electrolyzer, then the flexible loads.
pub fn sinks() -> impl DoubleEndedIterator<Item = UnitId> {
    UnitId::all().filter(|&id| id.is_sink())
}

impl Balance {
    pub(super) fn of(picture: &Picture, renewable_limit: f64) -> Self {
        let over_limit = picture.measured.limited.busiest_share - renewable_limit;
        let limit_binds = (-BINDING_SHARE..IGNORED_BY_SHARE).contains(&over_limit) && !picture.is_dark;
        let is_discharging = picture.estimate.battery_kw > picture.headroom.noise_kw;
        let untapped_kw = sources().map(|id| picture.units.capabilities[id].untapped_kw).sum();
        Self {
            net_load_kw: picture.net_load_kw(),
            releasable_kw: if limit_binds { (1.0 - renewable_limit) * picture.measured.limited.rated_kw } else { 0.0 },
            untapped_kw: if is_discharging { 0.0 } else { untapped_kw },
            shed_kw: RESTORE_MARGIN * picture.shed_kw,
            headroom: picture.headroom,
            units: picture.units.capabilities,
            max_import_kw: picture.max_import_kw,
            must_run_diesel: picture.estimate.battery_is_lost,
            is_relighting: picture.load_to_relight_kw.is_some(),
            needs_a_trial_load: picture.needs_a_trial_load,
        }
    }

    /// What the running sources could deliver by the next poll, beyond the net load.
    pub fn spare_supply_kw(&self) -> f64 {
        let ready_kw: f64 = sources().map(|id| self.units[id].ready_kw).sum();
        ready_kw + self.max_import_kw + self.releasable_kw - self.net_load_kw
    }

    /// What the battery will give by the next poll, as the units move toward these setpoints.
    pub fn battery_kw(&self, setpoints: &Setpoints) -> f64 {
        let next_kw = |id: UnitId| setpoints.kw[id].min(self.units[id].ready_kw).max(self.units[id].must_give_kw);
        self.net_load_kw + sinks().map(next_kw).sum::<f64>() - sources().map(next_kw).sum::<f64>() - setpoints.grid_kw
    }
}
