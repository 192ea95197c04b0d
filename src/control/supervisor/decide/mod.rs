//! Asks the policy what each unit should do, whenever that is due.

use super::{Alarm, AlarmKind, Context, Picture};
use crate::{
    control::dispatch::{Basis, Controller, Decision, Situation},
    plant::{Setpoints, UnitId, UnitSet},
    series::calendar::floor_to,
};

/// A unit's timer starts this many polls ahead, so that one of whole intervals has run out when the last ends.
const TIMER_LEAD_POLLS: f64 = 1.5;

/// What a decision was made for. When it changes, another is due.
#[derive(Clone, Copy, PartialEq)]
struct Occasion {
    start_s: i64,
    unavailable: UnitSet,
}

#[derive(Default)]
pub struct Decider {
    pub decision: Option<Decision>,
    decided_for: Option<Occasion>,
}

impl Decider {
    pub fn reconsider(&mut self) {
        self.decided_for = None;
    }

    pub fn setpoints(&self) -> Setpoints {
        self.decision.map(|decision| decision.setpoints).unwrap_or_default()
    }

    /// Returns whether it decided anew. `held_off` are the units that an operator has stopped.
    pub(super) fn update(
        &mut self,
        context: &Context,
        picture: &Picture,
        held_off: UnitSet,
        controller: &mut Controller,
        alarms: &mut Vec<Alarm>,
    ) -> bool {
        let time_s = picture.date.time_s().unwrap_or(context.now.monotonic_s as i64);
        let occasion = Occasion {
            start_s: floor_to(time_s, context.plant.interval_s()),
            unavailable: unavailable(context, picture, held_off),
        };
        let is_due = self.decided_for.replace(occasion) != Some(occasion);
        if is_due {
            for unit in &context.plant.units {
                controller.memory.fleet[unit.id].run_hours = picture.units.capabilities[unit.id].run_hours;
            }
            self.decision = Some(controller.decide(&Situation {
                start_s: occasion.start_s,
                date_is_trusted: picture.date.time_s().is_some(),
                levels: picture.estimate.levels,
                live_net_load_kw: Some(picture.estimate.net_load_kw() + picture.shed_kw),
                unavailable: occasion.unavailable,
            }));
        }
        if let Some(Decision { basis: Basis::Fallback(why), .. }) = self.decision {
            alarms.push(AlarmKind::Fallback.about("dispatch", format!("the rule decides, because {why}")));
        }
        is_due
    }
}

fn unavailable(context: &Context, picture: &Picture, held_off: UnitSet) -> UnitSet {
    let ids = context.plant.units.iter().map(|unit| unit.id);
    ids.filter(|&id| {
        let capability = &picture.units.capabilities[id];
        capability.range.is_none() || capability.is_last_resort || held_off.contains(id)
    })
    .collect()
}

/// The policy's timers run from when a unit was asked for; the sequencer adds the waits of the real one.
pub(super) fn count_time(context: &Context, asked: &Setpoints, controller: &mut Controller) {
    let fleet = &mut controller.memory.fleet;
    fleet.advance(asked, 0.0);
    for id in UnitId::all() {
        let minutes = &mut fleet[id].minutes_in_state;
        let has_just_switched = *minutes == 0.0;
        let seconds =
            if has_just_switched { TIMER_LEAD_POLLS * context.settings.poll_seconds } else { context.elapsed_s };
        *minutes += seconds / 60.0;
    }
}
