//! What the plant is left with when islet stops, or returns to shadow mode. It is worked out afresh at each poll.

use super::{
    Commands, Context, Leaving, Module, ModuleControl, Picture, Trouble, UnitCommand,
    sequence::{Loading, Modules, PlainWish, Want},
    settings::SafeDiesel,
};
use crate::{
    planning::commitment::share_among_gensets,
    plant::{Setpoints, UnitId, UnitSet},
};

/// Later than this, whoever took control away from islet no longer expects a start, and may be at the machine.
const STARTS_WITHIN_S: f64 = 60.0;

const STOP: PlainWish = PlainWish { want: Want::StopAtOnce, loading: Loading::AtOnce(0.0) };

/// By module.
pub(super) fn wishes(
    context: &Context,
    leaving: &Leaving,
    picture: &Picture,
    modules: &Modules,
) -> Vec<Option<PlainWish>> {
    let standby = standby_gensets(context, leaving, picture, modules);
    let all = context.layout.modules.iter().zip(&modules.controls);
    all.map(|(module, control)| Some(wish_for(context, leaving, &standby, module, control))).collect()
}

/// By module: whether a later poll may yet be able to tell it what is wished.
pub(super) fn owed_commands(
    wishes: &[Option<PlainWish>],
    commands: &[Option<UnitCommand>],
    modules: &Modules,
) -> Vec<bool> {
    let is_owed = |index: usize| {
        let (want, control) = (wishes[index].map(|wish| wish.want), &modules.controls[index]);
        let only_waits = matches!(control.trouble(), None | Some(Trouble::Paused(_) | Trouble::StarterCools));
        let awaits_its_start = want == Some(Want::Run) && !control.is_on() && only_waits;
        awaits_its_start || commands[index].is_none() && want != Some(Want::StopAtOnce)
    };
    (0..wishes.len()).map(is_owed).collect()
}

/// For all that is no module.
pub(super) fn commands(context: &Context, leaving: &Leaving) -> Commands {
    Commands {
        modules: Vec::new(),
        battery_kw: 0.0,
        grid_kw: leaving.grid_kw,
        renewable_limit: 1.0,
        shed_stages: if context.settings.safe_state.restore_load { 0 } else { leaving.shed_stages },
    }
}

/// For `diesel = "run"`: the sets that give `diesel_kw`, or without that key the largest at its minimum load.
fn standby_gensets(context: &Context, leaving: &Leaving, picture: &Picture, modules: &Modules) -> Setpoints {
    let taken = context.layout.modules.iter().zip(&modules.controls).filter(|(_, control)| control.is_taken());
    let plant = &context.plant.without(taken.map(|(module, _)| module.unit).collect());
    let sound = plant.without(UnitSet::of(|id| picture.units.capabilities[id].range.is_none()));
    // A set that cannot be seen may come back.
    let plant = if sound.gensets().next().is_some() { &sound } else { plant };
    if let Some(kw) = context.settings.safe_state.diesel_kw {
        return share_among_gensets(plant, leaving.setpoints.running(), kw);
    }
    let mut setpoints = Setpoints::default();
    if let Some(largest) = plant.gensets().max_by(|a, b| a.max_kw().total_cmp(&b.max_kw())) {
        setpoints.kw[largest.id] = largest.min_kw();
    }
    setpoints
}

fn wish_for(
    context: &Context,
    leaving: &Leaving,
    standby: &Setpoints,
    module: &Module,
    control: &ModuleControl,
) -> PlainWish {
    let (safe, id) = (&context.settings.safe_state, module.unit);
    let keep_at =
        |kw: f64| if control.is_on() { PlainWish { want: Want::Keep, loading: Loading::AtOnce(kw) } } else { STOP };
    if context.plant.unit(id).is_none() {
        return STOP;
    }
    if !id.is_genset() {
        return if id == UnitId::FUEL_CELL && safe.keep_fuel_cell { keep_at(control.commanded_kw) } else { STOP };
    }
    let may_start = context.now.monotonic_s - leaving.since_s <= STARTS_WITHIN_S;
    match safe.diesel {
        SafeDiesel::Run if standby.kw[id] > 0.0 && may_start => {
            PlainWish { want: Want::Run, loading: Loading::AtOnce(standby.kw[id]) }
        }
        SafeDiesel::Run if standby.kw[id] > 0.0 => keep_at(standby.kw[id]),
        SafeDiesel::Keep => keep_at(leaving.setpoints.kw[id]),
        SafeDiesel::Run | SafeDiesel::Off => STOP,
    }
}
