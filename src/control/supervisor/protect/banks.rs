//! Spares a stack's modules. It comes before the guard, which may undo all of it.

use crate::{
    control::supervisor::{Context, sequence::Capability},
    plant::{PerUnit, Plant, Setpoints, Unit, UnitId, UnitSet},
};

/// However dear a start is, no module waits longer than this.
const LONGEST_WAIT_S: f64 = 900.0;

#[derive(Default)]
pub struct Banks {
    /// For how long each has been asked for what the modules that run cannot take or give.
    too_much_s: PerUnit<f64>,
    too_little_s: PerUnit<f64>,
}

/// A module is switched once doing without that has cost as much as its start. Its share of the bank's start cost and
/// of the rating cancel.
fn wait_s(plant: &Plant, stack: &Unit) -> f64 {
    (3600.0 * stack.start_cost / (stack.max_kw() * plant.usual_cost_per_kwh())).min(LONGEST_WAIT_S)
}

impl Banks {
    /// Returns the stacks that are kept on only for their minimum run.
    pub(super) fn steady(&mut self, context: &Context, units: &PerUnit<Capability>, asked: &mut Setpoints) -> UnitSet {
        if !context.regime.dispatches() {
            return UnitSet::default();
        }
        for stack in context.plant.units.iter().filter(|unit| unit.bank.modules > 1) {
            let (id, kw) = (stack.id, asked.kw[stack.id]);
            let running = units[id].running.filter(|_| kw > 0.0);
            let count = |seconds: f64, holds: bool| if holds { seconds + context.elapsed_s } else { 0.0 };
            self.too_much_s[id] = count(self.too_much_s[id], running.is_some_and(|range| kw > range.max_kw));
            self.too_little_s[id] = count(self.too_little_s[id], running.is_some_and(|range| kw < range.min_kw));
            if let Some(range) = running
                && self.too_much_s[id].max(self.too_little_s[id]) < wait_s(context.plant, stack)
            {
                asked.kw[id] = range.clamp(kw);
            }
        }
        let (kw, held_kw) = (asked.electrolyzer_kw(), units[UnitId::ELECTROLYZER].minimum_run_kw);
        if kw >= held_kw || asked.fuel_cell_kw() > 0.0 {
            return UnitSet::default();
        }
        asked.kw[UnitId::ELECTROLYZER] = held_kw;
        UnitSet::of(|id| id == UnitId::ELECTROLYZER && kw == 0.0)
    }
}
