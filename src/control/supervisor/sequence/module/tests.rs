use super::*;
use crate::control::supervisor::{Mode, Sent, StartSignal};

/// A genset that takes no setpoint is wanted for so many seconds, and shows what `shown` says once it is told to run.
fn after(seconds: u32, shown: impl Fn(u32) -> (RunState, f64, Option<Remark>)) -> ModuleControl {
    let guard = Default::default();
    let rules = Rules::for_a_test(&guard);
    let wish = Wish {
        want: Want::Run,
        barrier: Barrier::Clear,
        is_in_service: true,
        is_emergency: false,
        is_urgent: false,
        is_missed: false,
        is_ordered_off: false,
    };
    let mut control = ModuleControl::default();
    for second in 0..seconds {
        let (state, kw, remark) = if second == 0 { (RunState::Stopped, 0.0, None) } else { shown(second) };
        let reading = UnitReading {
            state,
            mode: Mode::Auto,
            start_signal: StartSignal::Unknown,
            sent: Sent::Nothing,
            remark,
            kw: Some(kw),
            run_hours: None,
            fuel: None,
            store_share: None,
        };
        let (believed, expected) = (Some(reading), Expected::SomePower);
        control.observe(
            Observation { believed, newest: believed, barrier: Barrier::Clear, expected, may_be_off_the_bus: false },
            &rules,
            1.0,
        );
        control.command(wish, Loading::Toward(8.0), &rules, 1.0, 0.0);
    }
    control
}

fn alarm_of(control: &ModuleControl) -> String {
    control.alarm("genset", "genset").map(|alarm| alarm.detail).unwrap_or_default()
}

#[test]
fn a_warm_up_of_four_minutes_that_no_state_tells_of_is_waited_for_and_an_open_breaker_is_still_found() {
    let loaded_at = |from_s: u32| move |second: u32| (RunState::Running, if second < from_s { 0.0 } else { 8.0 }, None);
    assert_eq!(alarm_of(&after(600, loaded_at(240))), "");
    assert!(alarm_of(&after(330, loaded_at(9999))).contains("breaker"));
}

#[test]
fn a_fault_is_named_as_lack_of_fuel_or_as_an_engine_that_runs_on() {
    assert!(alarm_of(&after(5, |_| (RunState::Fault, 0.0, Some(Remark::OutOfFuel)))).contains("lack of fuel"));
    let warned = after(30, |_| (RunState::Fault, 7.2, None));
    assert!(warned.is_turning() && alarm_of(&warned).contains("cannot stop it"));
    let tripped = after(30, |second| (RunState::Fault, 0.0, (second < 8).then_some(Remark::TurnsInFault)));
    assert_eq!(alarm_of(&tripped), "it reports a fault");
}
