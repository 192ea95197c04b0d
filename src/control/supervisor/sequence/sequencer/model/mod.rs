//! The model check: the real sequencer, in every state that a small world can bring it to.

mod answers;
mod site;
mod world;

use super::{Barrier, State, Want, Wish};
use crate::control::supervisor::{Contact, sequence::sight::Sights};
use answers::Answers;
use site::{Asker, Engine, Equipment};
use stateright::{Checker, Model, Property};
use world::{Breach, Delivery, EVENTS, Event, HandStop, World};

const RUN: Wish = Wish {
    want: Want::Run,
    barrier: Barrier::Clear,
    is_in_service: true,
    is_emergency: false,
    is_urgent: false,
    is_missed: false,
    is_ordered_off: false,
};
const BLACKOUT: Wish = Wish { is_emergency: true, is_urgent: true, is_missed: true, ..RUN };
const STOP: Wish = Wish { want: Want::Stop, ..RUN };
/// Those of the policy, the guard, an operator, the safe state and the start test.
const WISHES: [Wish; 10] = [
    RUN,
    BLACKOUT,
    Wish { barrier: Barrier::InDoubt, ..BLACKOUT },
    Wish { barrier: Barrier::Tripped, ..BLACKOUT },
    Wish { is_emergency: true, is_in_service: false, ..RUN },
    Wish { want: Want::Keep, ..RUN },
    Wish { want: Want::Keep, is_in_service: false, ..RUN },
    STOP,
    Wish { is_ordered_off: true, ..STOP },
    Wish { want: Want::StopAtOnce, ..RUN },
];
/// More than the longest way from any state to a run or a stop.
const POLLS_IN_THE_END: usize = 14;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cause {
    Event(Event),
    Watched,
    Poll { wish: usize, delivery: Delivery },
}

/// It carries its outcome, since finding the steps is already to take them.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    cause: Cause,
    outcome: World,
}

impl Model for Equipment {
    type State = World;
    type Action = Step;

    fn init_states(&self) -> Vec<World> {
        vec![World::default()]
    }

    fn actions(&self, world: &World, steps: &mut Vec<Step>) {
        let mut add = |cause: Cause, outcome: World| {
            if outcome != *world && steps.iter().rev().take(12).all(|step| step.outcome != outcome) {
                steps.push(Step { cause, outcome });
            }
        };
        for event in EVENTS {
            world.after(event, *self).into_iter().for_each(|outcome| add(Cause::Event(event), outcome));
        }
        for sights in world.sights(*self) {
            Answers::default().try_all(|answers| {
                let seen = world.observe(sights, *self, answers);
                add(Cause::Watched, seen.watch(&mut answers.clone()));
                for (index, wish) in WISHES.into_iter().enumerate() {
                    answers.try_all(|answers| {
                        let mut decided = seen;
                        let contact = decided.command(wish, *self, answers);
                        for &delivery in deliveries(contact) {
                            add(Cause::Poll { wish: index, delivery }, decided.deliver(contact, wish, delivery));
                        }
                    });
                }
            });
        }
    }

    fn next_state(&self, _: &World, step: Step) -> Option<World> {
        Some(step.outcome)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        use Breach::*;
        vec![
            Property::always("1. no contact closes on a machine that is barred", |_, world: &World| {
                !matches!(
                    world.breach,
                    Some(
                        ClosedOnAHeldMachine
                            | ClosedOutOfAutomatic
                            | ClosedOnAFault
                            | ClosedOutOfService
                            | CrankedWhileTheHoldIsNotKnown
                    )
                )
            }),
            Property::always("2. each crank is counted, and waits for the starter", |_, world: &World| {
                !matches!(world.breach, Some(CrankedUncounted | StartedWithAHotStarter | StartsWereGivenBack))
            }),
            Property::always("3. a machine that is wished for carries load in the end", |&equipment, world: &World| {
                let end = in_the_end(*world, equipment, RUN);
                world.breach != Some(FalseHold)
                    && end.site.engine == Engine::Running
                    && end.sequencer.state == State::Running
            }),
            Property::always("4. islet's run ends, and a person's is left alone", |&equipment, world: &World| {
                world.breach != Some(StoppedAPersonsRun)
                    && in_the_end(*world, equipment, STOP).site.asker != Asker::Islet
            }),
            Property::always("5. no start is obeyed late", |_, world: &World| {
                !matches!(world.breach, Some(ClosedLate | CrankedUnwished))
            }),
            Property::always("6. an interlock stops a run at once, and nothing starts past it", |_, world: &World| {
                !matches!(world.breach, Some(AskedToRunPastATrip | CrankedPastAnInterlock))
            }),
            Property::sometimes("a run cools down", |_, world: &World| world.sequencer.state == State::CoolingDown),
            Property::sometimes("a machine is held", |equipment: &Self, world: &World| {
                world.hand_stop == HandStop::Read && world.sequencer.custody.is_held() || !equipment.reads_back()
            }),
        ]
    }
}

fn deliveries(contact: Option<Contact>) -> &'static [Delivery] {
    match contact {
        Some(Contact::Closed(_)) => &[Delivery::OnTime, Delivery::Late, Delivery::Refused],
        Some(Contact::Open(_)) => &[Delivery::OnTime, Delivery::Refused],
        Some(Contact::Untouched) | None => &[Delivery::OnTime],
    }
}

/// The site is put right, and from then on the wish stands and nothing goes wrong. Only a hold that has a reason is
/// handed back.
fn in_the_end(mut world: World, equipment: Equipment, wish: Wish) -> World {
    (world.site.is_away, world.site.is_in_manual) = (false, false);
    let mut is_stuck = false;
    for _ in 0..POLLS_IN_THE_END {
        let (before, answers) = (world, &mut Answers::in_due_course(is_stuck));
        world = world.after(Event::Mended, equipment).unwrap_or(world);
        if world.hand_stop != HandStop::None && wish.want == Want::Run {
            world = world.after(Event::HandedBack, equipment).unwrap_or(world);
        }
        world.site.engine = world.site.healthy_step(equipment);
        let sight = Some(world.site.sight(equipment));
        world = world.observe(Sights { believed: sight, newest: sight }, equipment, answers);
        let contact = world.command(wish, equipment, answers);
        world = world.deliver(contact, wish, Delivery::OnTime);
        is_stuck = world == before;
        if is_stuck && world.sequencer.state != State::Starting {
            break;
        }
    }
    world
}

fn check(equipment: Equipment) {
    let is_broken = stateright::HasDiscoveries::AnyFailures;
    let checker = equipment.checker().finish_when(is_broken).spawn_bfs().join();
    if let Some((name, path)) = checker.discoveries().into_iter().find(|(name, _)| name.starts_with(char::is_numeric)) {
        let steps: Vec<String> =
            path.into_actions().iter().map(|step| format!("{:?}\n    {:?}", step.cause, step.outcome)).collect();
        panic!("{equipment:?} breaks \"{name}\":\n{}", steps.join("\n"));
    }
    checker.assert_properties();
    println!("{equipment:?}: {} states, {} steps", checker.unique_state_count(), checker.state_count());
}

#[test]
fn the_promises_hold_for_a_genset_with_a_panel() {
    check(Equipment::Panel);
}

#[test]
fn the_promises_hold_for_a_genset_on_a_gx() {
    check(Equipment::Gx);
}

#[test]
fn the_promises_hold_for_a_genset_on_a_relay() {
    check(Equipment::Relay);
}

#[test]
fn the_promises_hold_for_a_stack() {
    check(Equipment::Stack);
}

#[test]
fn the_promises_hold_for_a_flexible_load() {
    check(Equipment::FlexibleLoad);
}
