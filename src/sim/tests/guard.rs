//! The guard, sequencing and staging on a healthy plant.

use super::*;

#[test]
fn a_shortage_sheds_the_electrolyzer_then_starts_the_fuel_cell_then_the_diesel_then_sheds_load() {
    let mut rig = Rig::steady("[tuning]\npolicy = 'rule'", 30.0, 0.0);
    rig.order_kw(Machine::Diesel, 0.0, 9000.0);
    rig.order_kw(Machine::Electrolyzer, 20.0, 9000.0);
    rig.world().levels.battery_kwh = 160.0;
    rig.run(60);
    let state = |rig: &Rig| {
        ([ELECTROLYZERS[0], FUEL_CELL, DIESEL].map(|unit| rig.is_told_to_run(unit)), rig.commands.shed_stages)
    };
    assert_eq!(state(&rig), ([true, false, false], 0));
    for (load_kw, polls, expected) in [
        (52.0, 1, ([false, false, false], 0)),
        (59.0, 2, ([false, true, false], 0)),
        (99.0, 2, ([false, true, true], 0)),
        (170.0, 2, ([false, true, true], 2)),
    ] {
        rig.world().extra_load_kw = load_kw - 30.0;
        rig.world().advance(1e-3);
        rig.run(polls);
        assert_eq!(state(&rig), expected, "{load_kw} kW");
        rig.run(90);
    }
    assert!(
        rig.has_alarm(AlarmKind::LoadShed)
            && rig.supervisor().reason(Machine::Diesel).contains("the lights come first")
    );
    rig.world().extra_load_kw = 0.0;
    let waits = [1, 0].map(|stages| rig.until(200, |rig| rig.commands.shed_stages == stages));
    assert!(waits.iter().all(|&wait| wait >= 120), "stages come back one at a time: {waits:?}");
}

#[test]
fn the_bms_limits_are_honoured_once_a_second_read_confirms_them() {
    let mut rig = Rig::steady("", 30.0, 0.0);
    rig.order_kw(Machine::Diesel, 12.0, 9000.0);
    rig.order_kw(Machine::FuelCell, 0.0, 9000.0);
    rig.run(120);
    rig.fault(BATTERY, Fault::Derated);
    rig.run(2);
    assert!(rig.kw(BATTERY) <= 12.0 && rig.world().totals.lost_load_kwh < 0.01);
}

#[test]
fn renewables_are_curtailed_at_a_full_battery_and_history_keeps_what_they_could_have_given() {
    let mut rig = Rig::steady("", 20.0, 90.0);
    rig.world().levels = crate::plant::physics::Levels { battery_kwh: 160.0, tank_kg: 500.0, ..Default::default() };
    rig.run(1900);
    assert!((rig.commands.renewable_limit - 0.2).abs() < 0.05, "{:?}", rig.commands);
    assert!((rig.closed[1].wind_kw - 90.0).abs() < 1e-3);
    rig.world().extra_load_kw = 75.0;
    rig.until(10, |rig| rig.kw(2) > 89.0);
}

#[test]
fn the_genset_warms_up_keeps_its_minimum_run_across_a_restart_cools_down_and_rests() {
    let mut rig = Rig::steady("", 15.0, 15.0);
    rig.order_kw(Machine::Diesel, 20.0, 100.0);
    assert!((50..54).contains(&rig.until(100, |rig| rig.kw(DIESEL) > 0.0)), "20 s to start and 30 s to warm up");
    rig.run(500);
    rig.stop();
    rig.restart();
    rig.order_kw(Machine::Diesel, 0.0, 1500.0);
    assert!((1268..1275).contains(&rig.until(2000, |rig| rig.kw(DIESEL) == 0.0)));
    assert_eq!(rig.until(100, |rig| !rig.is_told_to_run(DIESEL)), 60);
    rig.order_kw(Machine::Diesel, 20.0, 9000.0);
    assert!((900..903).contains(&rig.until(1000, |rig| rig.is_told_to_run(DIESEL))));
}

#[test]
fn the_rest_time_gives_way_only_in_a_stated_emergency() {
    for is_allowed in [true, false] {
        let mut rig = Rig::steady(&format!("[guard]\nemergency_start = {is_allowed}"), 15.0, 15.0);
        rig.order_kw(Machine::Diesel, 20.0, 30.0);
        rig.run(60);
        rig.order_kw(Machine::Diesel, 0.0, 9000.0);
        rig.until(2000, |rig| !rig.is_told_to_run(DIESEL));
        rig.fault(FUEL_CELL, Fault::Tripped);
        rig.world().extra_load_kw = 59.0;
        rig.run(10);
        assert_eq!((rig.is_told_to_run(DIESEL), rig.has_alarm(AlarmKind::EmergencyStart)), (is_allowed, is_allowed));
    }
}

#[test]
fn modules_are_staged_and_their_hours_even_out() {
    let mut rig = Rig::steady("", 10.0, 25.0);
    rig.reload(|config| {
        let bank = config.plant.units.iter_mut().find(|unit| unit.id == UnitId::ELECTROLYZER).unwrap();
        (bank.min_run_minutes, bank.min_rest_minutes, bank.bank.starts_per_day) = (0.0, 0.0, None);
    });
    rig.world().devices[ELECTROLYZERS[0]].unit.run_hours = 1.0;
    rig.order_kw(Machine::Electrolyzer, 30.0, 9000.0);
    rig.run(60);
    assert_eq!(ELECTROLYZERS.map(|unit| rig.kw(unit)), [15.0, 15.0]);
    for _ in 0..12 {
        rig.order_kw(Machine::Electrolyzer, 15.0, 9000.0);
        rig.run(900);
        assert_eq!(ELECTROLYZERS.iter().filter(|&&unit| rig.kw(unit) > 0.0).count(), 1);
        rig.order_kw(Machine::Electrolyzer, 0.0, 9000.0);
        rig.run(10);
    }
    let hours = ELECTROLYZERS.map(|unit| rig.bus.transport.devices[unit].unit.run_hours);
    assert!((hours[0] - hours[1]).abs() < 0.3, "{hours:?}");
}

#[test]
fn an_override_expires_and_cannot_overfill_the_tank() {
    let mut rig = Rig::steady("", 10.0, 50.0);
    rig.world().levels.tank_kg = 499.9;
    rig.order_kw(Machine::Electrolyzer, 40.0, 3000.0);
    rig.until(60, |rig| rig.kw(ELECTROLYZERS[0]) > 0.0);
    rig.until(900, |rig| !rig.is_told_to_run(ELECTROLYZERS[0]));
    assert!(rig.world().levels.tank_kg < 500.0);
    rig.until(3000, |rig| rig.supervisor().override_of(UnitId::ELECTROLYZER).is_none());
    assert!((3000.0..3003.0).contains(&rig.second));
}

#[test]
fn shed_load_does_not_wait_beside_an_idle_source() {
    for load_kw in [55.5, 56.5, 58.0] {
        let mut rig = Rig::steady("", load_kw, 0.0);
        rig.world().levels.battery_kwh = 160.0;
        rig.world().extra_load_kw = 10.0;
        rig.world().advance(1e-3);
        rig.fault(FUEL_CELL, Fault::Tripped);
        rig.order_kw(Machine::Diesel, 0.0, 9000.0);
        rig.until(3, |rig| rig.commands.shed_stages == 1);
        rig.world().extra_load_kw = 0.0;
        rig.until(400, |rig| rig.commands.shed_stages == 0);
    }
}

#[test]
fn the_safe_state_never_leaves_the_engine_idling() {
    for (stopped_after_s, is_left_running) in [(30, true), (1830, false)] {
        let mut rig = Rig::steady("", 15.0, 15.0);
        rig.order_kw(Machine::Diesel, 20.0, 9000.0);
        rig.run(stopped_after_s);
        if !is_left_running {
            rig.order_kw(Machine::Diesel, 0.0, 9000.0);
            rig.run(10);
        }
        assert!(rig.is_told_to_run(DIESEL) && rig.kw(DIESEL) == 0.0, "it warms up or cools down");
        rig.stop();
        rig.world().advance(5.0);
        assert_eq!((rig.is_told_to_run(DIESEL), rig.kw(DIESEL)), (is_left_running, 20.0 * f64::from(is_left_running)));
    }
}

#[test]
fn a_genset_that_is_wanted_in_its_rest_time_says_so() {
    let mut rig = Rig::steady("[tuning]\npolicy = 'rule'\nrule.diesel_below_battery = 0.5", 30.0, 0.0);
    (rig.world().levels.tank_kg, rig.world().levels.battery_kwh) = (0.0, 64.0);
    rig.until(200, |rig| rig.kw(DIESEL) > 0.0);
    rig.run(5);
    rig.reload(|config| config.daemon.shadow = true);
    rig.run(5);
    rig.world().devices[DIESEL].unit.run = false;
    rig.until(200, |rig| rig.supervisor().protected().setpoints.diesel_kw() == 0.0);
    assert_eq!(
        rig.supervisor().reason(Machine::Diesel),
        "diesel off: it is wanted, but it is in its minimum rest time"
    );
}

#[test]
fn load_that_shadow_mode_would_have_shed_stays_on_at_the_handover() {
    let mut rig = Rig::steady("[daemon]\nshadow = true", 100.0, 0.0);
    rig.until(3, |rig| rig.commands.shed_stages > 0);
    assert_eq!(rig.supervisor().checkpoint().shedding.stages, 0);
}

#[test]
fn a_source_that_fills_the_charge_limit_does_not_curtail_the_renewables() {
    let mut rig = Rig::steady("", 125.3, 15.1);
    rig.fault(BATTERY, Fault::Derated);
    rig.run(100);
    for _ in 0..20 {
        rig.poll();
        assert!(rig.commands.renewable_limit == 1.0 && rig.kw(BATTERY) < -11.9, "{:?}", rig.commands);
    }
}

#[test]
fn a_format_1_checkpoint_resumes_with_its_timers_overrides_and_totals() {
    let saved = r#"{"saved_s":1609459200,"memory":{"fleet":{"diesel":{"kw":0.0,"minutes_in_state":5.0,"regret":0.1},
        "electrolyzer":{"kw":0.0,"minutes_in_state":9.0,"regret":0.0},"fuel_cell":{"kw":0.0,"minutes_in_state":9.0,"regret":0.0}}},
        "totals":{"cost":534.5,"starts":{"diesel":7,"electrolyzer":3,"fuel_cell":2}},
        "units":{"diesel 5":{"phase":"stopped","turning_state_s":300.0},"fuel_cell 6":{"failed_starts":3,"lockout":["failed_start",2000.0]}},
        "overrides":{"diesel":{"kw":20.0,"seconds_left":9000.0},"electrolyzer":null,"fuel_cell":null},
        "shedding":{"stages":1,"settling":[20.0,3.0],"room_for_s":0.0}}"#;
    let mut rig = Rig::steady("", 15.0, 15.0);
    rig.disk.checkpoint = Some(saved.into());
    rig.restart();
    rig.run(1);
    assert!(rig.has_alarm(AlarmKind::FailedStart) && rig.has_alarm(AlarmKind::LoadShed));
    assert!(rig.supervisor().totals().cost >= 534.5 && rig.supervisor().totals().starts.diesel == 7);
    assert!((599..602).contains(&rig.until(700, |rig| rig.is_told_to_run(DIESEL))), "the rest of its rest");
}

#[test]
fn a_start_that_shadow_mode_wished_for_is_not_made_at_the_handover() {
    for is_by_restart in [false, true] {
        let mut rig = Rig::steady("[daemon]\nshadow = true", 10.0, 10.0);
        rig.order_kw(Machine::Diesel, 20.0, 9000.0);
        rig.world().levels.battery_kwh = 160.0;
        rig.run(30);
        assert!(rig.supervisor().asks_for_a_genset() && rig.commands.modules[0].is_none());
        rig.reload(|config| config.daemon.shadow = false);
        if is_by_restart {
            rig.restart();
        }
        rig.run(1);
        assert!(!rig.is_told_to_run(DIESEL), "{is_by_restart}");
    }
}
