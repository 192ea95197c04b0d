//! Devices that obey late, or not at all.

use super::*;
use crate::{
    control::supervisor::{Regime, RunState, UnitCommand},
    plant::physics::Levels,
};

fn curtailed(extra: &str) -> Rig {
    let mut rig = Rig::steady(extra, 20.0, 90.0);
    rig.world().levels = Levels { battery_kwh: 160.0, tank_kg: 500.0, ..Default::default() };
    rig
}

#[test]
fn curtailment_settles_with_a_dead_time_of_fifteen_seconds_at_any_poll() {
    for poll_s in [0.2, 1.0, 5.0, 30.0] {
        let mut rig = curtailed(&format!("[daemon]\npoll_seconds = {poll_s}"));
        rig.fault(WIND, Fault::Late);
        let polls = |seconds: f64| (seconds / poll_s) as usize;
        rig.run(polls(120.0));
        for extra_kw in [15.0, -5.0] {
            rig.world().extra_load_kw = extra_kw;
            rig.run(polls(300.0));
            for _ in 0..polls(120.0) {
                rig.poll();
                let allowed_kw = rig.world().devices[WIND].limit_percent;
                assert!((allowed_kw - rig.kw(LOAD)).abs() < 2.0, "{poll_s} {extra_kw}: {allowed_kw}");
                assert_eq!(rig.complaints(), [""; 0]);
            }
        }
    }
}

#[test]
fn a_limit_that_has_no_effect_raises_an_alarm() {
    let mut rig = Rig::steady("", 20.0, 90.0);
    rig.world().levels.tank_kg = 500.0;
    std::sync::Arc::make_mut(&mut rig.world().devices[WIND].device).rated_kw = None;
    // The BMS allows little, and nothing but the limit would enforce that.
    rig.reload(|config| config.plant.battery.max_charge_kw = 5.0);
    rig.until(30, |rig| rig.complains("not_following wind", "limit"));
    rig.run(60);
    rig.world().extra_load_kw = 129.0;
    rig.until(4, |rig| rig.is_told_to_run(DIESEL) || rig.is_told_to_run(FUEL_CELL));
}

#[test]
fn a_slow_contactor_does_not_take_the_other_stages_with_it() {
    let mut rig = Rig::steady("", 30.0, 0.0);
    (9..12).for_each(|stage| rig.fault(stage, Fault::Late));
    rig.run(5);
    rig.world().extra_load_kw = 40.0;
    rig.run(40);
    assert_eq!(rig.commands.shed_stages, 1);
}

#[test]
fn shed_load_returns_once_the_running_sources_can_carry_it() {
    let mut rig = Rig::steady("", 30.0, 0.0);
    rig.fault(FUEL_CELL, Fault::Tripped);
    rig.world().levels.battery_kwh = 5.0;
    rig.until(5, |rig| rig.commands.shed_stages > 0);
    rig.until(320, |rig| rig.commands.shed_stages == 0);
    assert!(rig.world().levels.battery_kwh < 16.0);
}

#[test]
fn a_genset_that_starts_itself_is_loaded_reported_and_let_go() {
    let mut rig = Rig::steady("[tuning]\npolicy = 'rule'\n[tuning.rule]\ndiesel_below_battery = 0.1", 10.0, 10.0);
    rig.run(5);
    rig.fault(DIESEL, Fault::StartsItself);
    rig.run(900);
    assert!(rig.kw(DIESEL) > 30.0 && !rig.is_told_to_run(DIESEL) && rig.has_alarm(AlarmKind::OutsideStart));
    rig.stop();
    rig.world().advance(5.0);
    assert!(rig.kw(DIESEL) > 30.0 && !rig.is_told_to_run(DIESEL));
    rig.restart();
    rig.run(5);
    rig.fault(DIESEL, Fault::None);
    rig.run(5);
    assert!(rig.kw(DIESEL) == 0.0 && rig.complaints().is_empty());
}

#[test]
fn a_backstop_run_that_is_found_at_the_hand_over_is_no_failed_stop() {
    let mut rig = Rig::steady("[tuning]\npolicy = 'rule'\n[tuning.rule]\ndiesel_below_battery = 0.1", 10.0, 10.0);
    rig.reload(|config| config.daemon.shadow = true);
    rig.fault(DIESEL, Fault::StartsItself);
    rig.run(120);
    rig.reload(|config| config.daemon.shadow = false);
    rig.run(3600);
    assert!(rig.has_alarm(AlarmKind::OutsideStart) && !rig.has_alarm(AlarmKind::FailedStop), "{:?}", rig.complaints());
}

/// Shows the supervisor one module in a state of the test's choosing, and returns what it is told.
fn show(rig: &mut Rig, device: usize, state: RunState, kw: f64, seconds: usize) -> UnitCommand {
    rig.show(seconds, |snapshot| {
        let module = snapshot.modules[device - DIESEL].as_mut().unwrap();
        (module.state, module.kw) = (state, Some(kw));
        snapshot.meters[BATTERY].kw = Some(if device == DIESEL { -kw } else { kw });
    });
    rig.commands.modules[device - DIESEL].unwrap()
}

fn starting(machine: Machine) -> Rig {
    let mut rig = Rig::steady("", 10.0, 10.0);
    Machine::ALL.into_iter().for_each(|other| rig.order_kw(other, if other == machine { 20.0 } else { 0.0 }, 9000.0));
    rig.run(2);
    rig
}

#[test]
fn a_panels_own_warm_up_is_not_a_failed_start() {
    let mut rig = starting(Machine::Diesel);
    assert!(show(&mut rig, DIESEL, RunState::WarmingUp, 0.0, 600).contact.is_closed() && rig.complaints().is_empty());
}

#[test]
fn a_genset_that_delivers_nothing_is_reported_with_or_without_a_setpoint() {
    for takes_setpoint in [true, false] {
        let mut rig = Rig::steady("", 10.0, 10.0);
        let mut layout = site::layout(&rig.config.devices);
        layout.modules[0].takes_setpoint = takes_setpoint;
        let controller = rig.supervisor().controller().clone();
        *rig.core.supervisor_mut() =
            Supervisor::new(controller, layout, rig.config.supervisor.clone(), Regime::InControl);
        rig.order_kw(Machine::Diesel, 20.0, 9000.0);
        rig.run(2);
        // One that takes no setpoint may be warming up for as long as a start may take.
        show(&mut rig, DIESEL, RunState::Running, 0.0, if takes_setpoint { 220 } else { 340 });
        assert!(rig.complains("not_following diesel", "breaker"), "{:?}", rig.complaints());
    }
}

#[test]
fn standby_and_a_slow_ramp_are_no_failure_and_a_stop_goes_out_in_any_state() {
    let (mut rig, module) = (starting(Machine::Electrolyzer), ELECTROLYZERS[0]);
    assert!(show(&mut rig, module, RunState::Standby, 0.0, 900).contact.is_closed() && rig.complaints().is_empty());
    for minute in 0..20 {
        assert!(
            show(&mut rig, module, RunState::Running, minute.into(), 60).contact.is_closed()
                && rig.complaints().is_empty()
        );
    }
    for state in [RunState::Unknown, RunState::Standby] {
        let mut rig = starting(Machine::Electrolyzer);
        assert!(show(&mut rig, module, state, 0.0, 30).contact.is_closed());
        let off = crate::control::supervisor::Override { kw: 0.0, seconds_left: 9000.0 };
        rig.core.supervisor_mut().set_override(UnitId::ELECTROLYZER, Some(off));
        let command = show(&mut rig, module, state, 0.0, 3);
        assert!(!command.contact.is_closed() && command.is_overrunning, "{state:?}");
    }
}

#[test]
fn a_genset_of_unknown_state_is_loaded_to_see_whether_it_runs() {
    let mut rig = starting(Machine::Diesel);
    assert!(show(&mut rig, DIESEL, RunState::Unknown, 0.0, 40).kw > 0.0);
}
