//! What the model check leaves open: when each change of state comes, on the real clocks, and how it is named.

use super::*;
use crate::control::supervisor::{
    Allows, Contact, Mode, ModuleControl, Remark,
    RunState::{self, Fault, Running, Standby, Starting, Stopped, Stopping, Unknown, WarmingUp},
    UnitReading,
    sequence::{
        rules::Rules,
        sight::Sights,
        timers::{Clocks, Timekeeper},
    },
    settings::GuardSettings,
};
use std::sync::LazyLock;

static GUARD: LazyLock<GuardSettings> = LazyLock::new(GuardSettings::default);
const OUTSIDE: State = State::Unbidden(Unbidden::StartedFromOutside);
const RETRY: Option<Trouble> = Some(Trouble::Paused(Pause::BeforeRetry));

/// One poll a second, with a driver that obeys at once.
#[derive(Clone)]
struct Bench {
    sequencer: Sequencer,
    clocks: Clocks,
    rules: Rules<'static>,
    sight: Sight,
    wish: Wish,
    contact: Option<Contact>,
    is_away: bool,
    is_deaf: bool,
}

impl Bench {
    /// Before its first poll.
    fn new() -> Self {
        let mut rules = Rules { min_run_s: 600.0, min_rest_s: 400.0, ..Rules::for_a_test(&GUARD) };
        (rules.timing.warm_up_s, rules.timing.cool_down_s) = (30.0, 60.0);
        Self {
            sequencer: Sequencer::default(),
            clocks: Clocks::default(),
            rules,
            sight: Sight {
                state: Stopped,
                mode: Mode::Auto,
                request: StartSignal::Off,
                remark: None,
                has_power: Some(false),
                sent: Sent::Nothing,
            },
            wish: Wish {
                want: Want::Stop,
                barrier: Barrier::Clear,
                is_in_service: true,
                is_emergency: false,
                is_urgent: false,
                is_missed: false,
                is_ordered_off: false,
            },
            contact: None,
            is_away: false,
            is_deaf: false,
        }
    }

    fn idle() -> Self {
        Self::new().run(2)
    }

    fn starting() -> Self {
        Self::idle().want(Want::Run).run(1).show(Starting).run(1)
    }

    fn running() -> Self {
        Self::starting().show(Running).run(700)
    }

    fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    fn want(self, want: Want) -> Self {
        self.with(|bench| bench.wish.want = want)
    }

    fn show(self, state: RunState) -> Self {
        self.with(|bench| (bench.sight.state, bench.sight.has_power) = (state, Some(state == Running)))
    }

    fn request(self, request: StartSignal) -> Self {
        self.with(|bench| bench.sight.request = request)
    }

    fn mode(self, mode: Mode) -> Self {
        self.with(|bench| bench.sight.mode = mode)
    }

    fn stack(self) -> Self {
        self.with(|bench| bench.rules.is_genset = false)
    }

    fn lose_the_permit(self) -> Self {
        self.with(|bench| bench.sight.sent.lose())
    }

    fn away_for(self, seconds: u32) -> Self {
        self.with(|bench| bench.is_away = true).run(seconds).with(|bench| bench.is_away = false)
    }

    fn poll_believing(mut self, believed: Sight) -> Self {
        let sights = Sights {
            believed: Some(believed).filter(|_| !self.is_away),
            newest: Some(self.sight).filter(|_| !self.is_away),
        };
        self.clocks.advance(1.0, !self.is_away);
        let (kind, may_unload) = (self.rules.kind(), self.clocks.turning_s >= self.rules.min_run_s);
        let timers = &mut Timekeeper { clocks: &mut self.clocks, rules: &self.rules, may_unload };
        self.sequencer.observe(sights, &kind, timers);
        self.contact = self.sequencer.command(self.wish, &kind, timers, 1.0);
        let request = match self.contact.filter(|_| !self.is_away && !self.is_deaf) {
            Some(Contact::Closed(permit)) if self.sight.sent.allowed_by(permit, 0.0) == Allows::Closing => {
                StartSignal::On
            }
            Some(Contact::Open(_)) => StartSignal::Off,
            _ => return self,
        };
        self.sight.sent = self.contact.map(Sent::after).unwrap();
        if self.sight.request != StartSignal::Unknown {
            self.sight.request = request;
        }
        self
    }

    fn run(self, seconds: u32) -> Self {
        (0..seconds).fold(self, |bench, _| {
            let sight = bench.sight;
            bench.poll_believing(sight)
        })
    }

    /// One poll at which the change is in the newest sample, and not believed.
    fn glimpse(self, change: impl FnOnce(Self) -> Self) -> Self {
        let believed = self.sight;
        change(self).poll_believing(believed)
    }

    fn state(&self) -> State {
        self.sequencer.state
    }

    fn trouble(&self) -> Option<Trouble> {
        self.sequencer.trouble()
    }

    fn hold(&self) -> Hold {
        self.sequencer.custody.hold
    }

    fn told(&self) -> &'static str {
        match self.contact {
            None => "nothing",
            Some(Contact::Untouched) => "untouched",
            Some(Contact::Open(_)) => "open",
            Some(Contact::Closed(_)) => "closed",
        }
    }

    fn starts(&self) -> u32 {
        self.sequencer.starter.unproven_starts
    }

    /// The state that it goes to next, and after how many seconds.
    fn next(mut self) -> Option<(State, u32)> {
        let state = self.state();
        for second in 1..4000 {
            self = self.run(1);
            if self.state() != state {
                return Some((self.state(), second));
            }
        }
        None
    }
}

#[test]
fn a_run_goes_through_each_state_in_its_time() {
    let warming_up = Bench::starting().show(Running).run(1);
    assert_eq!(warming_up.clone().next(), Some((State::Running, 30)));
    assert_eq!(warming_up.clone().with(|bench| bench.wish.is_urgent = true).next(), Some((State::Running, 1)));
    assert_eq!(warming_up.run(99).want(Want::Stop).next(), Some((State::CoolingDown, 501)));
    let cooling_down = Bench::running().want(Want::Stop).run(1);
    assert_eq!((cooling_down.told(), cooling_down.clone().next()), ("closed", Some((State::Stopping, 60))));
    assert_eq!(cooling_down.clone().want(Want::Run).next(), Some((State::Running, 1)));
    assert_eq!(cooling_down.clone().show(Stopped).next(), Some((State::Stopped, 1)));
    let stopping = cooling_down.run(60).show(Stopping);
    assert_eq!((stopping.told(), stopping.clone().want(Want::Run).next()), ("open", None));
    let stopped = stopping.show(Stopped).run(2).want(Want::Run);
    assert_eq!((stopped.told(), stopped.clone().next()), ("untouched", Some((State::Starting, 399))));
    assert_eq!(stopped.with(|bench| bench.wish.is_emergency = true).next(), Some((State::Starting, 1)));
}

#[test]
fn it_rests_from_the_stop_until_its_minimum_rest_is_over() {
    let rests = |mut bench: Bench| {
        let timers = &mut Timekeeper { clocks: &mut bench.clocks, rules: &bench.rules, may_unload: false };
        bench.sequencer.is_resting(&bench.rules.kind(), timers)
    };
    let stopping = Bench::running().want(Want::StopAtOnce).run(1);
    let without_a_rest = stopping.clone().with(|bench| bench.rules.min_rest_s = 0.0);
    assert_eq!(
        [stopping.clone(), stopping.clone().run(21), without_a_rest, Bench::running()].map(rests),
        [true, false, false, false]
    );
    assert_eq!(stopping.clone().want(Want::Run).next(), Some((State::Starting, 21)), "it runs on, so it may be used");
    assert_eq!(
        stopping.want(Want::Run).with(|bench| bench.wish.is_emergency = true).next(),
        Some((State::Starting, 1))
    );
}

#[test]
fn a_start_that_is_no_longer_wanted_goes_on_only_if_it_is_sent_and_has_a_minimum_run() {
    let unsent = Bench::idle().with(|bench| bench.is_deaf = true).want(Want::Run).run(5);
    let without_a_minimum = Bench::starting().with(|bench| bench.rules.min_run_s = 0.0);
    let out_of_service = Bench::starting().with(|bench| bench.wish.is_in_service = false);
    for (bench, after_a_stop, if_kept) in [
        (Bench::starting(), State::Starting, State::Starting),
        (unsent, State::Stopping, State::Stopping),
        (without_a_minimum, State::Stopping, State::Starting),
        (out_of_service, State::Stopping, State::Stopping),
    ] {
        assert_eq!(
            [Want::Stop, Want::Keep].map(|want| bench.clone().want(want).run(1).state()),
            [after_a_stop, if_kept]
        );
    }
    assert_eq!(Bench::running().want(Want::Keep).next(), None);
    let taken_out = Bench::starting().show(Running).run(40).with(|bench| bench.wish.is_in_service = false).run(1);
    assert_eq!((taken_out.state(), taken_out.told()), (State::CoolingDown, "closed"));
}

#[test]
fn failures_pause_and_then_lock_out_and_only_the_starter_holds_out_against_the_lights() {
    let failed = Bench::idle().want(Want::Run).run(122);
    assert_eq!((failed.state(), failed.trouble(), failed.told()), (State::Stopping, RETRY, "open"));
    let missed = |bench: Bench| bench.with(|bench| bench.wish.is_missed = true).run(1).next();
    assert_eq!(
        (failed.clone().run(1).next(), missed(failed.clone())),
        (Some((State::Starting, 29)), Some((State::Starting, 15)))
    );
    let locked_out = failed.run(2 * 151);
    assert_eq!(locked_out.trouble(), Some(Trouble::Paused(Pause::Lockout)));
    assert_eq!(missed(locked_out.clone()), Some((State::Starting, 120)));
    let overridden = locked_out.clone().with(|bench| bench.sequencer.starter.forget_failures()).run(1);
    assert_eq!((overridden.trouble(), overridden.next()), (Some(Trouble::StarterCools), Some((State::Starting, 119))));
    assert_eq!(
        locked_out.clone().mode(Mode::Manual).run(1).mode(Mode::Auto).run(1).trouble(),
        Some(Trouble::StarterCools)
    );
    assert_eq!(locked_out.run(3600).starts(), 1, "its starter is cold again");
}

#[test]
fn five_minutes_without_a_failure_prove_a_start() {
    let fired = Bench::starting().show(Running).run(1);
    assert_eq!([fired.clone().run(300).starts(), fired.clone().run(301).starts()], [1, 0]);
    assert_eq!(fired.clone().want(Want::StopAtOnce).run(1).show(Stopped).run(300).starts(), 0, "islet ended it");
    assert_eq!(fired.want(Want::Keep).show(Stopped).run(400).starts(), 1, "it died");
    assert_eq!(Bench::starting().show(WarmingUp).run(900).starts(), 1, "it has not carried load");
}

#[test]
fn each_way_to_fail_takes_its_time() {
    let after = |bench: Bench| bench.next().filter(|next| next.0 == State::Stopping).map(|next| next.1);
    assert_eq!(after(Bench::starting()), Some(120));
    assert_eq!(after(Bench::starting().show(Stopped)), Some(1), "its panel has given up");
    assert_eq!(after(Bench::starting().show(WarmingUp)), Some(2040));
    assert_eq!(after(Bench::starting().show(WarmingUp).run(300).show(Starting)), Some(121));
    assert_eq!(after(Bench::starting().run(100).away_for(500)), Some(122), "a command may only now have reached it");
    assert_eq!(
        [Stopped, Stopping, Starting].map(|state| after(Bench::running().show(state))),
        [Some(1), Some(1), Some(121)]
    );
    assert!(Bench::running().show(Starting).run(5).sequencer.is_turning);
    assert_eq!(Bench::running().show(Fault).run(1).show(Stopped).run(1).trouble(), RETRY);
    let dry = |bench: Bench| bench.show(Fault).with(|bench| bench.sight.remark = Some(Remark::OutOfFuel)).run(1);
    assert_eq!(dry(Bench::running()).show(Stopped).run(1).trouble(), None);
    assert_eq!(dry(Bench::starting().show(Running).run(5)).run(400).starts(), 1, "that run proves nothing");
    assert_eq!(Bench::idle().show(Fault).run(1).show(Stopped).run(1).trouble(), None);
}

#[test]
fn only_a_genset_is_taken_to_turn_in_a_fault() {
    let turns = |bench: Bench, has_power: bool, remark: Option<Remark>| {
        bench
            .show(Fault)
            .with(|bench| (bench.sight.has_power, bench.sight.remark) = (Some(has_power), remark))
            .run(1)
            .sequencer
            .is_turning
    };
    assert!(turns(Bench::idle(), true, None) && turns(Bench::idle(), false, Some(Remark::TurnsInFault)));
    assert!(!turns(Bench::idle(), false, None) && !turns(Bench::idle().stack(), true, None));
    assert!(!Bench::idle().with(|bench| bench.sight.has_power = Some(true)).run(1).sequencer.is_turning);
}

#[test]
fn a_lost_permit_is_replaced_without_a_count_only_while_nothing_could_crank() {
    for (state, request, is_replaced) in [
        (Running, StartSignal::Off, true),
        (WarmingUp, StartSignal::Off, true),
        (Starting, StartSignal::On, true),
        (Standby, StartSignal::Unknown, true),
        (Standby, StartSignal::Off, false),
        (Starting, StartSignal::Unknown, false),
        (Unknown, StartSignal::Off, false),
    ] {
        let bench = Bench::running().show(state).request(request).lose_the_permit().run(2);
        assert_eq!((bench.told() == "closed", bench.starts()), (is_replaced, 0), "{state:?} {request:?}");
        assert_eq!(bench.sequencer.request == Request::Permitted, is_replaced);
    }
    let by_its_power = Bench::running().with(|bench| bench.sight.state = Unknown).request(StartSignal::Off);
    assert_eq!(by_its_power.lose_the_permit().run(1).told(), "closed");
}

#[test]
fn a_start_that_is_lost_has_failed_and_a_run_that_is_lost_has_not() {
    let lost = |bench: Bench, state: RunState, request: StartSignal| {
        let bench = bench.show(state).request(request).lose_the_permit().run(1);
        (bench.state(), bench.sequencer.starter.failed_starts)
    };
    assert_eq!(lost(Bench::starting().away_for(9), Stopped, StartSignal::Unknown), (State::Stopped, 1));
    assert_eq!(lost(Bench::idle().want(Want::Run).run(2), Stopped, StartSignal::Unknown), (State::Starting, 0));
    assert_eq!(lost(Bench::starting(), Unknown, StartSignal::Off), (State::Stopped, 1));
    assert_eq!(lost(Bench::starting(), Unknown, StartSignal::Unknown), (State::Starting, 0));
    assert_eq!(lost(Bench::starting(), Starting, StartSignal::Off), (State::Starting, 0));
    assert_eq!(lost(Bench::starting().away_for(9), Stopped, StartSignal::On), (State::Starting, 0));
    assert_eq!(lost(Bench::running(), Unknown, StartSignal::Unknown), (State::Stopped, 0));
    assert_eq!(lost(Bench::running().away_for(9), Stopped, StartSignal::On), (State::Stopped, 0));
    let glitch = Bench::running().glimpse(|bench| bench.show(Stopped).request(StartSignal::Off).lose_the_permit());
    assert_eq!((glitch.state(), glitch.told()), (State::Running, "nothing"));
    let unsent = Bench::idle().with(|bench| bench.is_deaf = true).want(Want::Run).run(1).away_for(9).run(1);
    assert_eq!((unsent.state(), unsent.sequencer.starter.failed_starts), (State::Stopped, 0));
}

#[test]
fn where_the_state_says_nothing_power_or_the_last_command_counts() {
    let power = |bench: Bench, has_power: Option<bool>| {
        bench.with(|bench| (bench.sight.state, bench.sight.has_power) = (Unknown, has_power))
    };
    let stopping = || Bench::running().want(Want::StopAtOnce).run(1);
    assert_eq!(power(Bench::idle(), Some(false)).next(), None);
    assert_eq!(power(Bench::idle(), Some(true)).next(), Some((OUTSIDE, 1)));
    assert_eq!(power(Bench::starting(), Some(false)).next(), Some((State::Stopping, 120)));
    assert_eq!(power(Bench::running(), Some(false)).next(), None);
    assert_eq!(power(stopping(), Some(false)).next(), Some((State::Stopped, 1)));
    assert_eq!(power(stopping(), None).run(601).trouble(), Some(Trouble::FailedStop));
    assert_eq!(power(Bench::idle().show(Running).run(1), Some(false)).next(), Some((State::Stopped, 1)));
    assert_eq!(
        [Bench::idle(), stopping(), Bench::starting()].map(|bench| bench.show(Standby).run(1).state()),
        [State::Stopped, State::Stopped, State::WarmingUp]
    );
}

#[test]
fn a_thermostat_may_stop_a_flexible_load_once_it_is_switched_on() {
    let load = || Bench::idle().stack().with(|bench| bench.rules.is_flexible = true);
    assert_eq!(load().want(Want::Run).run(900).state(), State::Running);
    assert_eq!(load().with(|bench| bench.is_deaf = true).want(Want::Run).run(1).next(), Some((State::Stopping, 121)));
    assert_eq!(load().want(Want::Run).run(40).show(Fault).run(1).trouble(), Some(Trouble::Fault));
    assert_eq!(
        load().want(Want::Run).run(40).with(|bench| bench.sight.has_power = Some(true)).next(),
        Some((State::Stopping, 1))
    );
}

#[test]
fn a_genset_that_runs_unbidden_is_left_alone_unless_it_is_needed_or_ordered_off() {
    let outside = Bench::idle().show(Running).run(1);
    assert_eq!((outside.state(), outside.told(), outside.clone().next()), (OUTSIDE, "untouched", None));
    assert_eq!(outside.clone().with(|bench| bench.wish.is_ordered_off = true).run(1).told(), "open");
    assert_eq!(
        [Stopped, Stopping].map(|state| outside.clone().show(state).run(1).state()),
        [State::Stopped, State::Stopping]
    );
    let joined = outside.want(Want::Run).run(1);
    assert_eq!((joined.state(), joined.told(), joined.starts()), (State::Running, "closed", 0));
    assert_eq!(joined.want(Want::StopAtOnce).run(1).next(), Some((OUTSIDE, 601)));
    assert_eq!(Bench::idle().show(Stopping).next(), Some((State::Stopping, 1)));

    let told_to_stop = Bench::running().want(Want::StopAtOnce).run(2);
    assert_eq!(told_to_stop.clone().next(), Some((State::Unbidden(Unbidden::IgnoresTheStop), 600)));
    assert_eq!(told_to_stop.clone().request(StartSignal::On).next(), Some((OUTSIDE, 1)));
    assert_eq!(
        told_to_stop.clone().with(|bench| bench.sight.remark = Some(Remark::OwnStart)).next(),
        Some((OUTSIDE, 1))
    );
    assert_eq!(told_to_stop.clone().run(300).away_for(9).next().unwrap().1, 602);
    assert_eq!(told_to_stop.stack().run(600).trouble(), Some(Trouble::FailedStop));
    let after_an_outside_run =
        Bench::idle().show(Running).run(1).show(Stopped).run(500).want(Want::Run).run(1).show(Running).run(40);
    assert_eq!(
        after_an_outside_run.want(Want::StopAtOnce).run(1).next().unwrap().0,
        State::Unbidden(Unbidden::IgnoresTheStop)
    );
}

#[test]
fn a_stop_is_repeated_until_the_request_is_seen_to_have_gone() {
    let blind = Bench::running().request(StartSignal::Unknown).want(Want::StopAtOnce).run(9);
    assert_eq!((blind.told(), blind.show(Stopped).run(2).told()), ("open", "untouched"));
    let stopped = Bench::running().want(Want::StopAtOnce).run(1);
    assert_eq!(
        [stopped.clone().run(1).told(), stopped.request(StartSignal::On).show(Stopped).run(1).told()],
        ["untouched", "open"]
    );
    assert_eq!(
        Bench::running()
            .with(|bench| bench.is_deaf = true)
            .want(Want::StopAtOnce)
            .show(Stopped)
            .request(StartSignal::Off)
            .run(9)
            .told(),
        "open"
    );
    assert_eq!(
        [Bench::idle().stack().run(1).told(), Bench::idle().stack().mode(Mode::Manual).run(1).told()],
        ["open", "untouched"]
    );
}

#[test]
fn a_machine_that_is_out_of_reach_is_told_only_a_stop_that_is_owed_or_ordered() {
    let told = |bench: Bench, want: Want| bench.want(want).away_for(1).told();
    assert_eq!(
        [Want::Run, Want::Stop, Want::StopAtOnce].map(|want| told(Bench::running(), want)),
        ["nothing", "nothing", "open"]
    );
    assert_eq!([Bench::idle(), Bench::new()].map(|bench| told(bench, Want::StopAtOnce)), ["nothing", "open"]);
    assert_eq!(told(Bench::new(), Want::Stop), "nothing");
    let ordered_off = Bench::starting().with(|bench| bench.wish.is_ordered_off = true).away_for(1);
    assert_eq!((ordered_off.told(), ordered_off.trouble()), ("open", Some(Trouble::Unreachable)));
    let heard = ordered_off
        .with(|bench| bench.sight.sent = Sent::after(bench.contact.unwrap()))
        .request(StartSignal::Off)
        .show(Stopped)
        .run(1);
    assert_eq!((heard.state(), heard.sequencer.starter.failed_starts), (State::Stopped, 0));
}

#[test]
fn on_taking_control_it_takes_over_what_runs_in_automatic_and_withdraws_any_other_request() {
    for (state, mode, taken_as, told) in [
        (Running, Mode::Auto, State::Running, "closed"),
        (WarmingUp, Mode::Auto, State::Running, "closed"),
        (Running, Mode::Manual, State::Stopped, "untouched"),
        (Stopped, Mode::Manual, State::Stopped, "open"),
        (Stopped, Mode::Auto, State::Stopped, "open"),
        (Stopping, Mode::Auto, State::Stopping, "open"),
        (Fault, Mode::Auto, State::Stopped, "open"),
    ] {
        let bench = Bench::new().with(|bench| bench.clocks.turning_s = 0.0).show(state).mode(mode).run(1);
        assert_eq!((bench.state(), bench.told()), (taken_as, told), "{state:?} {mode:?}");
    }
    let watched = |bench: Bench| {
        bench.with(|bench| {
            bench.sequencer.watch(&mut Timekeeper { clocks: &mut bench.clocks, rules: &bench.rules, may_unload: false })
        })
    };
    let failed = watched(Bench::idle().want(Want::Run).run(122));
    assert_eq!((failed.state(), failed.trouble(), failed.sequencer.may_be_asking()), (State::Stopped, None, false));
    assert_eq!(watched(Bench::idle().mode(Mode::Manual).run(1)).trouble(), Some(Trouble::Taken));
    assert_eq!(watched(Bench::running()).want(Want::Stop).show(Unknown).run(1).state(), State::Stopped);
    assert_eq!(watched(Bench::running()).want(Want::Stop).away_for(1).show(Stopped).run(1).told(), "open");
    assert_eq!(Bench::idle().stack().want(Want::Keep).show(Running).run(1).state(), State::Running);
}

#[test]
fn one_sample_of_a_person_or_a_fault_closes_no_contact_and_ends_no_run() {
    let signs: [fn(Bench) -> Bench; 3] =
        [|bench| bench.mode(Mode::Manual), |bench| bench.mode(Mode::StopPressed), |bench| bench.show(Fault)];
    for sign in signs {
        assert_eq!(Bench::idle().want(Want::Run).glimpse(sign).state(), State::Stopped);
        let glimpsed = Bench::running().glimpse(sign);
        assert_eq!((glimpsed.told(), glimpsed.show(Running).mode(Mode::Auto).run(1).told()), ("nothing", "closed"));
    }
}

#[test]
fn a_stop_by_hand_holds_from_its_second_sample_or_when_none_can_come() {
    let withdrawn = |bench: Bench| bench.request(StartSignal::Withdrawn);
    let pressed = |bench: Bench| bench.mode(Mode::StopPressed);
    let glimpsed = Bench::running().glimpse(withdrawn);
    assert_eq!((glimpsed.hold(), glimpsed.sequencer.custody.lasting_hold()), (Hold::Free, Hold::Held));
    assert_eq!(glimpsed.clone().request(StartSignal::On).run(1).hold(), Hold::Free);
    assert_eq!(
        [glimpsed.clone().away_for(1), glimpsed.request(StartSignal::Off).run(1)].map(|bench| bench.hold()),
        [Hold::Held; 2]
    );
    assert_eq!(
        [Bench::running().glimpse(pressed).away_for(1), pressed(Bench::running()).run(1)].map(|bench| bench.hold()),
        [Hold::Held; 2]
    );
    assert_eq!(Bench::running().glimpse(pressed).mode(Mode::Auto).request(StartSignal::Off).run(1).hold(), Hold::Free);
    assert_eq!(Bench::running().glimpse(|bench| bench.mode(Mode::Manual)).away_for(1).hold(), Hold::Free);
    for sign in [withdrawn, pressed] {
        assert_eq!(
            [sign(Bench::idle()).run(1), Bench::idle().glimpse(sign).away_for(1)].map(|bench| bench.hold()),
            [Hold::Free; 2]
        );
    }
    assert_eq!(
        [Bench::running().show(Fault), Bench::running().mode(Mode::Manual)].map(|bench| withdrawn(bench).run(1).hold()),
        [Hold::Free; 2]
    );
}

#[test]
fn a_hold_is_lifted_only_if_that_very_run_ends_for_lack_of_fuel() {
    let dry = |bench: Bench| bench.show(Fault).with(|bench| bench.sight.remark = Some(Remark::OutOfFuel)).run(1).hold();
    let stopped = |state: RunState| Bench::running().show(state).request(StartSignal::Withdrawn).run(1);
    assert_eq!(
        (stopped(Stopping).run(60).trouble(), dry(stopped(Stopping).run(60))),
        (Some(Trouble::Taken), Hold::Free)
    );
    let unsure = Bench::running()
        .with(|bench| bench.sequencer.custody.hold = Hold::NotKnown)
        .request(StartSignal::Withdrawn)
        .run(1);
    for bench in [
        stopped(Stopped),
        stopped(Stopping).show(Stopped).run(1),
        stopped(Stopping).away_for(1),
        stopped(Stopping).mode(Mode::Manual).run(1),
        unsure,
    ] {
        assert_eq!(dry(bench), Hold::Held);
    }
}

#[test]
fn only_a_whole_minute_out_of_automatic_that_islet_has_seen_hands_a_machine_back() {
    let held = || Bench::running().show(Stopped).request(StartSignal::Withdrawn).run(100);
    let back = |bench: Bench| bench.mode(Mode::Auto).run(1).hold();
    assert_eq!([50, 49].map(|seconds| back(held().mode(Mode::AutostartOff).run(seconds))), [Hold::Free, Hold::Held]);
    assert_eq!(back(held().away_for(1).mode(Mode::Manual).run(99)), Hold::Held);
    assert_eq!(back(held().mode(Mode::Manual).run(99).away_for(1)), Hold::Held);
}

#[test]
fn a_request_that_went_during_a_brief_restart_was_a_persons_doing() {
    assert_eq!(
        [
            Bench::running(),
            Bench::idle().request(StartSignal::On).run(1),
            Bench::running().request(StartSignal::Unknown).run(1)
        ]
        .map(|bench| bench.sequencer.request_stands()),
        [true, false, false]
    );
    let restarted = |absent_s: f64| {
        Bench::running()
            .with(|bench| (bench.sequencer.custody.was_left_running, bench.clocks.absent_s) = (true, absent_s))
    };
    let gone = |bench: Bench| bench.show(Stopped).request(StartSignal::Off).run(1).hold();
    assert_eq!([gone(restarted(59.0)), gone(restarted(60.0))], [Hold::Held, Hold::Free]);
    assert_eq!(
        [gone(restarted(9.0).request(StartSignal::Unknown).run(9)), gone(restarted(9.0).run(1))],
        [Hold::Held, Hold::Free]
    );
}

#[test]
fn a_hold_that_is_not_known_bars_a_start_and_no_run() {
    let unsure =
        |bench: Bench| bench.with(|bench| bench.sequencer.custody.hold = Hold::NotKnown).want(Want::Run).run(1);
    assert_eq!((unsure(Bench::idle()).trouble(), unsure(Bench::running()).next()), (Some(Trouble::HoldNotKnown), None));
}

#[test]
fn a_permit_is_spent_by_one_start_and_lapses() {
    let [Some(Contact::Closed(first)), Some(Contact::Closed(second))] =
        [Bench::running().contact, Bench::running().lose_the_permit().run(1).contact]
    else {
        panic!("both are closed")
    };
    let mut sent = Sent::Nothing;
    assert_eq!(
        [0.5, 1.0, 1.5].map(|now_s| sent.allowed_by(first, now_s)),
        [Allows::Closing, Allows::Closing, Allows::Nothing]
    );
    sent.spend(first);
    assert_eq!([first, second].map(|permit| sent.allowed_by(permit, 0.0)), [Allows::KeepingClosed, Allows::Closing]);
    sent.lose();
    assert_eq!([first, second].map(|permit| sent.allowed_by(permit, 0.0)), [Allows::Nothing, Allows::Closing]);
    assert!(
        Some(Contact::Closed(first)) == Bench::running().contact
            && first != second
            && Contact::Closed(first).is_closed()
            && !Contact::Untouched.is_closed()
    );
}

#[test]
fn a_start_that_is_not_sent_cranks_nothing_once_the_machine_has_run_without_it() {
    let ran = Bench::idle().with(|bench| bench.is_deaf = true).want(Want::Run).run(1).show(Running).run(1);
    assert_eq!((ran.state(), ran.clone().glimpse(|bench| bench.show(Stopped)).told()), (State::WarmingUp, "nothing"));
    assert_eq!(ran.run(1).sequencer.request, Request::Uncovered { is_excused: true });
    assert_eq!(
        Bench::starting().show(Starting).request(StartSignal::Unknown).lose_the_permit().run(1).told(),
        "nothing"
    );
}

#[test]
fn less_than_a_fiftieth_of_its_rating_is_no_power() {
    let has_power = |kw: f64| {
        let Sight { state, mode, request: start_signal, remark, sent, .. } = Bench::new().sight;
        let reading = UnitReading {
            state,
            mode,
            start_signal,
            sent,
            remark,
            kw: Some(kw),
            run_hours: None,
            fuel: None,
            store_share: None,
        };
        Sight::of(reading, 1.0).has_power
    };
    assert_eq!([0.5, 1.0, 1.1].map(has_power), [Some(false), Some(false), Some(true)]);
}

#[test]
fn a_hold_a_mode_and_a_standing_request_outlast_a_restart() {
    let restarted = |bench: Bench| {
        ModuleControl::resumed(ModuleControl::around(bench.sequencer).saved(true), 0.0).sequencer().custody
    };
    let taken = restarted(Bench::running().mode(Mode::StopPressed).run(1));
    assert_eq!((taken.hold, taken.mode, taken.was_left_running), (Hold::Held, Mode::StopPressed, false));
    assert!(restarted(Bench::running()).was_left_running);
}
