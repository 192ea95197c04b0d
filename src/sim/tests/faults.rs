//! Equipment and clocks that fail.

use super::*;
use crate::control::supervisor::Measured;

#[test]
fn a_silent_bms_expires_and_the_diesel_starts_after_the_grace_time() {
    for (policy, starts) in [("run_diesel", true), ("estimate", false)] {
        let mut rig =
            Rig::steady(&format!("[lost_readings]\nbattery = '{policy}'\nbattery_grace_seconds = 60"), 10.0, 0.0);
        rig.order_kw(Machine::Diesel, 0.0, 9000.0);
        rig.run(10);
        rig.fault(BATTERY, Fault::Silent);
        rig.run(6);
        let Measured { battery_soc, battery_kw, discharge_limit_kw, .. } = rig.supervisor().picture().measured;
        assert!([battery_soc, battery_kw, discharge_limit_kw] == [None; 3] && rig.has_alarm(AlarmKind::DeviceLost));
        rig.run(55);
        assert!(!rig.is_told_to_run(DIESEL));
        rig.run(10);
        assert_eq!(rig.is_told_to_run(DIESEL), starts);
        assert!((rig.supervisor().picture().estimate.levels.battery_kwh - rig.world().levels.battery_kwh).abs() < 0.05);
    }
}

#[test]
fn a_tank_of_unknown_level_is_not_filled() {
    for (policy, electrolyzer_runs, fuel_cell_runs) in
        [("fuel_cell_only", false, true), ("stop_stacks", false, false), ("estimate", true, true)]
    {
        let mut rig = Rig::steady(&format!("[lost_readings]\ntank = '{policy}'\ntank_grace_seconds = 30"), 20.0, 20.0);
        rig.run(2);
        rig.fault(TANK, Fault::NotAvailable);
        for (machine, unit, runs) in [
            (Machine::Electrolyzer, ELECTROLYZERS[0], electrolyzer_runs),
            (Machine::FuelCell, FUEL_CELL, fuel_cell_runs),
        ] {
            rig.order_kw(machine, 10.0, 70.0);
            rig.run(60);
            assert_eq!(rig.is_told_to_run(unit), runs, "{policy} {machine:?}");
        }
    }
}

#[test]
fn one_lost_meter_follows_from_the_balance_and_two_leave_a_gap_in_history() {
    let mut rig = Rig::steady("", 25.0, 10.0);
    rig.fault(LOAD, Fault::Silent);
    rig.run(901);
    assert!((rig.closed[0].load_kw - 25.0).abs() < 1e-3);
    rig.fault(2, Fault::Silent);
    rig.run(1800);
    assert!(rig.closed.len() == 1 && rig.has_alarm(AlarmKind::ReadingLost) && rig.world().totals.lost_load_kwh == 0.0);
}

/// A load that needs the diesel or the fuel cell, and the diesel running.
fn on_diesel() -> Rig {
    let diesel_first =
        "[tuning]\npolicy = 'rule'\n[tuning.rule]\ndiesel_below_battery = 0.8\nspend_hydrogen_above_tank = 1";
    let mut rig = Rig::steady(diesel_first, 35.0, 0.0);
    rig.world().levels.battery_kwh = 30.0;
    rig.until(200, |rig| rig.kw(DIESEL) > 30.0);
    rig
}

#[test]
fn a_unit_that_acknowledges_but_does_not_follow_is_dropped() {
    for is_overwritten in [false, true] {
        let mut rig = on_diesel();
        for second in 0..700 {
            rig.fault(DIESEL, if is_overwritten && second % 2 == 0 { Fault::None } else { Fault::IgnoresSetpoint });
            rig.poll();
        }
        assert!(rig.has_alarm(AlarmKind::NotFollowing) && !rig.is_told_to_run(DIESEL), "{is_overwritten}");
        assert!(rig.kw(FUEL_CELL) > 20.0 && rig.world().totals.lost_load_kwh == 0.0);
    }
}

#[test]
fn a_genset_stopped_at_its_panel_is_left_alone_and_another_source_takes_over() {
    let mut rig = on_diesel();
    rig.fault(DIESEL, Fault::StoppedAtPanel);
    rig.run(3);
    assert!(rig.has_alarm(AlarmKind::NotInAuto) && !rig.is_told_to_run(DIESEL));
    rig.run(3000);
    assert!(!rig.is_told_to_run(DIESEL) && rig.kw(FUEL_CELL) > 20.0 && rig.world().totals.lost_load_kwh == 0.0);
    rig.fault(DIESEL, Fault::None);
    rig.until(1800, |rig| rig.kw(DIESEL) > 0.0);
}

#[test]
fn a_failed_start_is_tried_three_times_and_then_locked_out() {
    let mut rig = Rig::steady("", 10.0, 10.0);
    rig.fault(DIESEL, Fault::FailsToStart);
    rig.order_kw(Machine::Diesel, 20.0, 9000.0);
    let mut attempts = 0;
    for _ in 0..3000 {
        let was_told = rig.is_told_to_run(DIESEL);
        rig.poll();
        attempts += usize::from(rig.is_told_to_run(DIESEL) && !was_told);
    }
    assert!(attempts == 3 && rig.has_alarm(AlarmKind::FailedStart), "{attempts}");
    rig.fault(DIESEL, Fault::None);
    rig.order_kw(Machine::Diesel, 20.0, 9000.0);
    rig.until(60, |rig| rig.kw(DIESEL) > 0.0);
}

#[test]
fn an_engine_with_its_own_stop_delay_raises_no_alarm_and_is_not_counted_on() {
    let mut rig = Rig::steady("", 15.0, 15.0);
    rig.fault(DIESEL, Fault::SlowToStop);
    rig.order_kw(Machine::Diesel, 20.0, 9000.0);
    rig.run(1900);
    rig.order_kw(Machine::Diesel, 0.0, 9000.0);
    rig.until(100, |rig| !rig.is_told_to_run(DIESEL));
    rig.world().extra_load_kw = 58.0;
    for _ in 0..300 {
        rig.poll();
        assert!(!rig.has_alarm(AlarmKind::FailedStop) && !rig.is_told_to_run(DIESEL));
    }
    assert!(rig.kw(FUEL_CELL) > 0.0);
}

#[test]
fn a_boot_in_1970_runs_on_the_rule_and_keeps_no_history_until_the_clock_is_set() {
    let mut rig = Rig::steady("", 35.0, 0.0);
    rig.clock_error_s = -(START_S as f64);
    rig.run(4000);
    assert!(rig.closed.is_empty() && rig.has_alarm(AlarmKind::ClockUntrusted) && rig.has_alarm(AlarmKind::Fallback));
    assert!(rig.kw(DIESEL) + rig.kw(FUEL_CELL) > 0.0 && rig.world().totals.lost_load_kwh == 0.0);
    rig.clock_error_s = 0.0;
    rig.run(1500);
    assert_eq!(rig.closed.iter().map(|closed| closed.start_s - START_S).collect::<Vec<_>>(), [3600, 4500]);
    assert!(!rig.has_alarm(AlarmKind::ClockUntrusted));
}

#[test]
fn a_clock_step_either_way_touches_neither_timers_nor_history() {
    for step_s in [-3600.0, 3600.0, 400.0 * 86_400.0, -1e9] {
        let mut rig = Rig::steady("", 15.0, 15.0);
        rig.order_kw(Machine::Diesel, 20.0, 1000.0);
        rig.run(1000);
        rig.order_kw(Machine::Diesel, 0.0, 9000.0);
        rig.clock_error_s = step_s;
        assert!((820..825).contains(&rig.until(2000, |rig| rig.kw(DIESEL) == 0.0)), "{step_s}");
        assert!(rig.closed.len() == 1 && rig.has_alarm(AlarmKind::ClockUntrusted));
        rig.clock_error_s = 0.0;
        rig.run(1800);
        assert_eq!(rig.closed.iter().map(|closed| closed.start_s - START_S).collect::<Vec<_>>(), [0, 1800, 2700]);
    }
}

#[test]
fn a_clock_behind_the_stored_history_is_not_believed_after_a_restart() {
    let mut rig = Rig::steady("", 15.0, 15.0);
    rig.run(7300);
    rig.restart();
    rig.clock_error_s = -3600.0;
    rig.run(3000);
    assert!(rig.closed.len() == 8 && rig.has_alarm(AlarmKind::ClockUntrusted));
}

#[test]
fn a_fault_that_clears_when_the_start_is_withdrawn_still_counts_as_a_failed_start() {
    let mut rig = Rig::steady("", 10.0, 10.0);
    rig.order_kw(Machine::Diesel, 20.0, 9000.0);
    let mut attempts = 0;
    for _ in 0..1000 {
        let is_cranking = rig.is_told_to_run(DIESEL);
        rig.fault(DIESEL, if is_cranking { Fault::Tripped } else { Fault::None });
        rig.poll();
        attempts += usize::from(rig.is_told_to_run(DIESEL) && !is_cranking);
    }
    assert!(attempts == 3 && rig.has_alarm(AlarmKind::FailedStart), "{attempts}");
}

#[test]
fn with_meters_or_a_running_unit_lost_the_guard_goes_by_the_battery() {
    for lost in [&[1, 2][..], &[LOAD, 2], &[DIESEL]] {
        let mut rig = Rig::steady("", 110.0, 50.0);
        rig.world().extra_load_kw = -60.0;
        rig.order_kw(Machine::Diesel, 40.0, 9000.0);
        rig.run(90);
        lost.iter().for_each(|&device| rig.fault(device, Fault::Silent));
        rig.world().extra_load_kw = 20.0;
        rig.run(60);
        assert_eq!(rig.commands.shed_stages, 0, "{lost:?}: the battery gives only 40 kW");
        rig.world().extra_load_kw = 39.0;
        rig.until(5, |rig| rig.is_told_to_run(FUEL_CELL) || rig.kw(DIESEL) > 41.0);
    }
}

#[test]
fn a_noisy_gauge_at_the_tanks_limit_does_not_toggle_a_stack() {
    let mut rig = Rig::steady("", 10.0, 50.0);
    rig.order_kw(Machine::Electrolyzer, 20.0, 9000.0);
    for second in 0..2000 {
        rig.world().levels.tank_kg = if second % 4 < 2 { 500.0 } else { 499.0 };
        rig.poll();
        assert!(!rig.is_told_to_run(ELECTROLYZERS[0]));
    }
    rig.world().levels.tank_kg = 490.0;
    rig.until(310, |rig| rig.is_told_to_run(ELECTROLYZERS[0]));
}

#[test]
fn a_weak_genset_that_is_the_last_source_keeps_running() {
    let mut rig = on_diesel();
    rig.fault(FUEL_CELL, Fault::Tripped);
    rig.fault(DIESEL, Fault::IgnoresSetpoint);
    rig.world().levels.battery_kwh = 17.0;
    for _ in 0..1000 {
        rig.poll();
        assert!(rig.kw(DIESEL) > 0.0);
    }
    assert!(rig.has_alarm(AlarmKind::NotFollowing) && rig.has_alarm(AlarmKind::LoadShed));
}

#[test]
fn the_electrolyzer_waits_for_a_fuel_cell_that_was_lost_while_running_until_that_is_out_of_service() {
    let mut rig = Rig::steady("", 10.0, 10.0);
    rig.order_kw(Machine::FuelCell, 10.0, 50.0);
    rig.run(40);
    rig.fault(FUEL_CELL, Fault::Silent);
    rig.order_kw(Machine::Electrolyzer, 20.0, 9000.0);
    rig.run(200);
    assert!(!rig.is_told_to_run(ELECTROLYZERS[0]));
    let without = rig.config.plant.without([UnitId::FUEL_CELL].into_iter().collect());
    rig.reload(|config| config.plant = without);
    rig.until(5, |rig| rig.is_told_to_run(ELECTROLYZERS[0]));
}

#[test]
fn the_last_limits_of_a_lost_bms_stand() {
    let mut rig = Rig::steady("[lost_readings]\nbattery = 'estimate'", 10.0, 80.0);
    rig.world().levels.tank_kg = 500.0;
    rig.fault(BATTERY, Fault::Derated);
    rig.run(30);
    rig.fault(BATTERY, Fault::Silent);
    rig.run(60);
    assert!(rig.kw(BATTERY) > -12.5, "{}", rig.kw(BATTERY));
}

#[test]
fn a_panic_in_planning_leaves_the_rule_in_charge() {
    let mut rig = Rig::steady("", 35.0, 0.0);
    rig.reload(|config| config.tuning.learned.experts = 0);
    rig.world().levels.battery_kwh = 25.0;
    rig.run(200);
    assert!(rig.alarms.iter().any(|alarm| alarm.detail == "the rule decides, because planning failed"));
    assert!(rig.kw(DIESEL) + rig.kw(FUEL_CELL) > 30.0 && rig.supervisor().guard_interventions() == 0);
}

#[test]
fn the_units_stay_as_they_are_while_the_coming_day_is_worked_out_aside_and_then_the_rule_decides() {
    let mut rig = Rig::steady("", 35.0, 0.0);
    rig.world().levels.battery_kwh = 25.0;
    rig.run(200);
    let running = rig.supervisor().protected().setpoints.running();
    rig.restart();
    rig.core = Core::new(rig.config.clone(), rig.supervisor().controller().clone().planning_aside());
    rig.run(50);
    assert!(!running.is_empty() && rig.supervisor().protected().setpoints.running() == running);
    assert!(!rig.has_alarm(AlarmKind::Fallback));
    rig.until(120, |rig| rig.has_alarm(AlarmKind::Fallback));
    let [outdated, fresh] = [true, false].map(|is_outdated| {
        let day = rig.work.take().unwrap();
        if is_outdated {
            rig.reload(|_| {});
        }
        rig.arrivals.push(Arrival::ComingDay(Some(Box::new(day.run()))));
        rig.poll();
        rig.has_alarm(AlarmKind::Fallback)
    });
    assert!(outdated && !fresh);
}
