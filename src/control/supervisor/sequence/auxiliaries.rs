//! The electrolyzer's dryer and compressor: they start before its first module, and stop after its last.

use super::{ModuleControl, Phase, Want};
use crate::{
    control::supervisor::{Auxiliary, Context},
    plant::UnitId,
};

#[derive(Clone, Debug, Default)]
pub struct Auxiliaries {
    /// For how long no module has run.
    idle_s: f64,
}

/// Those in service, with their indices.
pub(super) fn in_service<'a>(
    context: &'a Context,
    controls: &'a [ModuleControl],
) -> impl Iterator<Item = (usize, Auxiliary, &'a ModuleControl)> {
    let all = context.layout.modules.iter().zip(controls).enumerate();
    all.filter_map(|(index, (module, own))| Some((index, module.auxiliary.filter(|_| !own.is_out_of_service())?, own)))
}

/// Whether a module may run as far as they go.
pub(super) fn are_sound(context: &Context, controls: &[ModuleControl]) -> bool {
    in_service(context, controls).all(|(_, _, control)| control.is_usable() && !control.is_ordered_off())
}

/// Whether a module may start.
pub(super) fn have_led(context: &Context, controls: &[ModuleControl]) -> bool {
    in_service(context, controls).all(|(_, own, control)| control.running_s().is_some_and(|run_s| run_s >= own.lead_s))
}

impl Auxiliaries {
    pub(super) fn observe(&mut self, context: &Context, controls: &[ModuleControl]) {
        let modules = context.layout.modules.iter().zip(controls);
        let mut own = modules.filter(|(module, _)| module.unit == UnitId::ELECTROLYZER && module.auxiliary.is_none());
        let any_runs = own.any(|(_, control)| control.phase() != Phase::Stopped);
        self.idle_s = if any_runs { 0.0 } else { self.idle_s + context.elapsed_s };
    }

    /// The lag gives way when power `is_short`.
    pub fn want(&self, auxiliary: Auxiliary, control: &ModuleControl, is_needed: bool, is_short: bool) -> Want {
        let is_ordered_on = control.ordered.is_some_and(|ordered| ordered.kw > 0.0) && !is_short;
        if control.is_ordered_off() {
            Want::StopAtOnce
        } else if is_needed || is_ordered_on {
            Want::Run
        } else if self.idle_s == 0.0 || self.idle_s <= auxiliary.lag_s && !is_short {
            Want::Keep
        } else {
            Want::Stop
        }
    }
}
