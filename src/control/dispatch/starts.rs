//! A stack's starts within its limit a day. Each that is used makes the next one dearer.

use crate::{
    planning::commitment::Fleet,
    plant::{Plant, Unit, UnitId, UnitSet},
    series::calendar::DAY_S,
};

/// The day's last start is planned as costing this many hours of the stack's rating, at the usual price of energy.
const LAST_START_HOURS: f64 = 0.25;

/// The sequencers keep the limit for each module, and store their counts. This is the policy's own, for a whole stack.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RecentStarts {
    starts: Vec<(UnitId, i64)>,
    running: UnitSet,
}

impl RecentStarts {
    pub fn note(&mut self, plant: &Plant, fleet: &Fleet, time_s: i64) {
        let started = fleet.running().less(std::mem::replace(&mut self.running, fleet.running()));
        let limited = plant.units_in(started).filter(|unit| unit.bank.starts_per_day.is_some());
        self.starts.extend(limited.map(|unit| (unit.id, time_s)));
        self.starts.retain(|(_, start_s)| (0..DAY_S).contains(&(time_s - start_s)));
    }

    fn count(&self, id: UnitId) -> usize {
        self.starts.iter().filter(|(own, _)| *own == id).count()
    }

    /// A bank's modules may take turns.
    pub fn are_used_up(&self, unit: &Unit) -> bool {
        let is_at_the_limit = |most: usize| self.count(unit.id) >= most * unit.bank.modules;
        !self.running.contains(unit.id) && unit.bank.starts_per_day.is_some_and(is_at_the_limit)
    }

    /// Beyond its wear.
    pub fn cost_of_the_next(&self, plant: &Plant, unit: &Unit) -> f64 {
        let used_share = unit.bank.starts_per_day.map_or(0.0, |most| (self.count(unit.id) + 1) as f64 / most as f64);
        used_share.min(1.0).powi(2) * LAST_START_HOURS * unit.max_kw() * plant.usual_cost_per_kwh()
    }
}
