//! Devices that answer, but wrongly.

use super::*;
use crate::{
    control::supervisor::{BatteryReading, Measured},
    devices::probe::check_balance,
};

const RULE: &str = "[tuning]\npolicy = 'rule'\n[tuning.rule]\ndiesel_below_battery = 0.2\nfuel_cell_below_battery = 0.1\n\
    make_hydrogen_below_tank = 0\nspend_hydrogen_above_tank = 1";

fn gusty(load_kw: f64, wind_kw: f64) -> Rig {
    Rig::of_site(&Rig::site_text(RULE), &[], steady_weather(load_kw, wind_kw), Realism::Real(1))
}

fn switches(rig: &Rig) -> Vec<bool> {
    (DIESEL..12).map(|device| rig.is_told_to_run(device)).collect()
}

fn without_a_load_meter(load_kw: f64) -> Rig {
    let text = Rig::site_text(RULE).replace("role = 'load'\n", "role = 'load_shed'\nrated_kw = 1\n");
    Rig::of_site(&text, &[], steady_weather(load_kw, 0.0), Realism::Ideal)
}

#[test]
fn one_absurd_sample_from_any_device_switches_nothing() {
    for (machine, wind_kw) in [(Machine::Diesel, 0.0), (Machine::FuelCell, 0.0), (Machine::Electrolyzer, 60.0)] {
        let mut rig = Rig::steady(RULE, 50.0, wind_kw);
        rig.order_kw(machine, 20.0, 9000.0);
        rig.run(90);
        let before = switches(&rig);
        for device in (0..9).flat_map(|device| [device; 3]) {
            rig.fault(device, Fault::Glitch);
            for _ in 0..3 {
                rig.poll();
                assert_eq!(switches(&rig), before, "{machine:?} {device}");
            }
        }
        rig.run(900);
        assert!((rig.closed[0].load_kw - 50.0).abs() < 1e-3 && rig.complaints().is_empty());
    }
}

#[test]
fn a_real_drop_or_load_step_is_acted_on_within_three_polls() {
    for mut rig in [Rig::steady(RULE, 30.0, 0.0), without_a_load_meter(30.0)] {
        rig.run(10);
        rig.world().extra_load_kw = 29.0;
        rig.world().advance(1e-3);
        rig.until(3, |rig| rig.is_told_to_run(DIESEL) || rig.is_told_to_run(FUEL_CELL));
    }
    let mut rig = Rig::steady(RULE, 30.0, 0.0);
    rig.run(10);
    rig.world().levels.battery_kwh = 17.0;
    rig.until(3, |rig| rig.is_told_to_run(DIESEL));
    assert!(rig.complains("bad_reading battery", "leapt"));
}

#[test]
fn a_level_that_leaps_up_must_hold_before_it_counts() {
    let mut rig = Rig::steady(RULE, 10.0, 10.0);
    rig.run(10);
    rig.world().devices[BATTERY].sensor.level_error_percent = 35.0;
    let waited_s = rig.until(400, |rig| rig.supervisor().picture().estimate.levels.battery_kwh > 100.0);
    assert!(waited_s >= 300 && rig.complains("bad_reading battery", "leapt"));
}

#[test]
fn a_bms_that_restarts_with_zeros_is_no_reading() {
    let mut rig = Rig::steady(RULE, 30.0, 0.0);
    rig.run(10);
    for _ in 0..10 {
        rig.show(1, |snapshot| {
            snapshot.batteries[0] = BatteryReading {
                soc: Some(0.0),
                charge_limit_kw: Some(0.0),
                discharge_limit_kw: Some(0.0),
                volts: None,
            };
            snapshot.meters[BATTERY].kw = Some(0.0);
        });
        assert!(
            rig.commands.shed_stages == 0
                && rig.commands.modules.iter().all(|command| !command.unwrap().contact.is_closed())
        );
    }
}

#[test]
fn a_lying_meter_is_named_with_its_remedy_and_kept_out_of_history_until_it_is_mended() {
    let remedies = [(Fault::Reversed, "invert_power"), (Fault::Scaled, "10 times"), (Fault::Frozen, "restart")];
    for (device, name) in [(LOAD, "load"), (WIND, "wind"), (BATTERY, "battery"), (DIESEL, "diesel")] {
        for (fault, remedy) in remedies {
            let (mut rig, load_kw) = (gusty(70.0, 25.0), 70.0);
            rig.order_kw(Machine::Diesel, 25.0, 9000.0);
            rig.run(300);
            rig.fault(device, fault);
            rig.run(5);
            // Whichever is frozen, the truth moves away from it.
            rig.order_kw(Machine::Diesel, 45.0, 9000.0);
            rig.world().extra_load_kw = if device == LOAD { 22.0 } else { -20.0 };
            std::sync::Arc::make_mut(&mut rig.world().devices[WIND].device).rated_kw =
                Some(if (device, fault) == (WIND, Fault::Frozen) { 1.0 } else { 100.0 });
            rig.until(120, |rig| rig.complains(&format!("bad_reading {name}"), remedy));
            rig.run(1500);
            let true_kw = load_kw + rig.world().extra_load_kw;
            let context = format!("{name} {fault:?} {:?} {:?}", rig.complaints(), rig.closed);
            assert!(rig.closed.get(1).is_some_and(|closed| (closed.load_kw / true_kw - 1.0).abs() < 0.05), "{context}");
            assert!(rig.world().totals.lost_load_kwh == 0.0 && rig.complaints().len() <= 2, "{context}");
            rig.fault(device, Fault::None);
            std::sync::Arc::make_mut(&mut rig.world().devices[WIND].device).rated_kw = Some(100.0);
            rig.until(700, |rig| rig.complaints().is_empty());
        }
    }
}

#[test]
fn while_it_is_unknown_which_meter_lies_the_greater_load_is_provided_for() {
    let mut rig = Rig::steady(RULE, 20.0, 0.0);
    rig.run(10);
    rig.fault(LOAD, Fault::Frozen);
    rig.run(1);
    rig.world().extra_load_kw = 38.0;
    rig.until(10, |rig| rig.is_told_to_run(DIESEL) || rig.is_told_to_run(FUEL_CELL));
    rig.until(25, |rig| rig.complains("bad_reading load", "restart"));
}

#[test]
fn a_frozen_level_is_reckoned_and_then_treated_as_lost() {
    let mut rig = Rig::steady(RULE, 40.0, 0.0);
    rig.world().levels.battery_kwh = 150.0;
    rig.run(10);
    rig.fault(BATTERY, Fault::Frozen);
    rig.until(1200, |rig| rig.complains("bad_reading battery", "stands still"));
    assert!((rig.supervisor().picture().estimate.levels.battery_kwh - rig.world().levels.battery_kwh).abs() < 0.5);
    rig.until(130, |rig| rig.is_told_to_run(DIESEL));
}

#[test]
fn a_frozen_tank_gauge_stops_the_electrolyzer_before_the_tank_is_full() {
    let mut rig = Rig::steady(&format!("{RULE}\n[daemon]\npoll_seconds = 30"), 10.0, 50.0);
    rig.world().levels.tank_kg = 450.0;
    rig.order_kw(Machine::Electrolyzer, 40.0, 4e5);
    rig.run(5);
    rig.fault(TANK, Fault::Frozen);
    rig.until(9000, |rig| !rig.is_told_to_run(ELECTROLYZERS[0]));
    assert!(rig.complains("bad_reading tank", "stands still") && rig.world().levels.tank_kg < 495.0);
}

#[test]
fn without_a_load_meter_the_level_shows_a_battery_of_the_wrong_sign() {
    let mut rig = without_a_load_meter(40.0);
    rig.fault(BATTERY, Fault::Reversed);
    rig.until(30, |rig| rig.complains("bad_reading battery", "invert_power"));
    rig.until(1000, |rig| (rig.supervisor().picture().estimate.load_kw - 40.0).abs() < 1e-3);
    rig.run(1800);
    assert!(rig.closed.iter().all(|closed| (closed.load_kw - 40.0).abs() < 1e-3) && !rig.closed.is_empty());
}

#[test]
fn the_probe_says_which_sign_looks_wrong() {
    let mut rig = Rig::steady(RULE, 50.0, 20.0);
    rig.run(2);
    assert!(check_balance(&rig.readings_now()).is_ok());
    rig.fault(LOAD, Fault::Reversed);
    rig.run(1);
    let complaint = check_balance(&rig.readings_now()).unwrap_err();
    assert!(
        complaint.contains("load 0") && complaint.contains("sign") && complaint.lines().count() == 2,
        "{complaint}"
    );

    let mut rig = without_a_load_meter(40.0);
    rig.fault(BATTERY, Fault::NotAvailable);
    rig.run(1);
    assert!(check_balance(&rig.readings_now()).unwrap_err().contains("never known"));
}

#[test]
fn packs_count_by_their_size_and_by_what_each_can_still_give() {
    let pack = "[[device]]\nname = 'small'\nrole = 'battery'\ntcp = 'localhost'\nunit = 12\ncapacity_kwh = 40";
    let text = Rig::site_text(RULE).replace("role = 'battery'\n", "role = 'battery'\ncapacity_kwh = 120\n") + pack;
    let mut rig = Rig::of_site(&text, &[], steady_weather(40.0, 0.0), Realism::Ideal);
    rig.world().devices[12].sensor.level_error_percent = 40.0;
    rig.run(3);
    let soc = |rig: &Rig| rig.supervisor().picture().measured.battery_soc.unwrap();
    assert!((soc(&rig) - 0.6).abs() < 0.001 && !rig.is_told_to_run(DIESEL));

    let mut snapshot = rig.readings_now().snapshot();
    snapshot.batteries[1].discharge_limit_kw = Some(0.0);
    let isolated = Measured::of(&rig.config.plant.battery, &site::layout(&rig.config.devices), &snapshot);
    assert!((isolated.battery_soc.unwrap() - 0.4).abs() < 0.001 && isolated.discharge_limit_kw == Some(30.0));

    rig.fault(12, Fault::Silent);
    rig.until(8, |rig| rig.is_told_to_run(DIESEL) || rig.is_told_to_run(FUEL_CELL));
    assert!((soc(&rig) - 0.4).abs() < 0.002 && rig.commands.shed_stages == 0, "it still carries its half");
}

#[test]
fn an_inverter_that_sleeps_at_night_is_normal_and_one_that_stays_away_is_not() {
    let sunny = |row: i64| {
        let solar_kw = (60.0 * (std::f64::consts::TAU * (row as f64 / 96.0 - 0.25)).sin()).max(0.0);
        Sample { solar_kw, ..testing::sample(START_S + 900 * row, 15.0, 0.0) }
    };
    for (night_fault, history_rows) in [(Fault::Silent, 96 * 3), (Fault::NotAvailable, 96 * 3), (Fault::Silent, 0)] {
        let history: Vec<Sample> = (-history_rows..0).map(sunny).collect();
        let text = Rig::site_text(&format!("{RULE}\n[daemon]\npoll_seconds = 10"));
        let mut rig = Rig::of_site(&text, &history, (0..96 * 2).map(sunny).collect(), Realism::Ideal);
        for _ in 0..28 * 360 {
            let is_dark = sunny((rig.second as i64 + 60) / 900).solar_kw + rig.world().conditions.solar_kw < 1e-6;
            rig.fault(SOLAR, if is_dark { night_fault } else { Fault::None });
            rig.poll();
            assert_eq!(rig.complaints(), [""; 0], "{night_fault:?} at {}", rig.second);
        }
        assert!(rig.closed.len() >= 28 * 4 - 1);
        // It neither answers nor delivers.
        std::sync::Arc::make_mut(&mut rig.world().devices[SOLAR].device).rated_kw = Some(0.0);
        rig.run(2 * 360);
        assert_eq!(rig.complaints(), [""; 0]);
        rig.until(3 * 360, |rig| rig.has_alarm(AlarmKind::ReadingLost));
    }
}

#[test]
fn a_month_of_ordinary_errors_raises_no_alarm() {
    let mut history = testing::weather(&testing::plant(), 3, 130);
    let weather = history.split_off(96 * 99);
    let mut rig = Rig::of_site(&Rig::site_text("[daemon]\npoll_seconds = 5"), &history, weather, Realism::Real(3));
    // The battery's own meter sees the inverter's losses, and the load meter misses the site's auxiliaries.
    let errors = [(-0.03, -1.0, 1), (0.03, 0.0, 2), (0.02, -0.3, 1), (0.04, 0.6, 0), (0.0, 0.0, 2), (0.02, 0.0, 1)];
    for (device, (gain_error, offset_kw, lag_reads)) in rig.world().devices.iter_mut().zip(errors) {
        (device.sensor.gain_error, device.sensor.offset_kw, device.sensor.lag_reads) =
            (gain_error, offset_kw, lag_reads);
    }
    const POLLS_A_DAY: usize = 17_280;
    for poll in 0..30 * POLLS_A_DAY {
        // The BMS's count drifts by 2 % a day, and is set right every fifth day.
        let drift_percent = -2.0 * (poll % (5 * POLLS_A_DAY)) as f64 / POLLS_A_DAY as f64;
        rig.world().devices[BATTERY].sensor.level_error_percent = drift_percent;
        rig.poll();
        let is_true = |complaint: &String| complaint.starts_with("load_shed") || complaint.starts_with("emergency");
        assert!(rig.complaints().iter().all(is_true), "at {}: {:?}", rig.second, rig.complaints());
    }
    assert!(rig.closed.len() >= 30 * 96 - 1 && rig.world().inverter.outages == 0);
}

#[test]
fn a_sleeping_inverter_is_not_blamed_for_another_meters_lie() {
    let mut rig = Rig::steady(RULE, 20.0, 0.0);
    rig.run(5);
    rig.fault(SOLAR, Fault::Silent);
    rig.run(30);
    rig.fault(BATTERY, Fault::Reversed);
    rig.run(60);
    assert!(rig.complains("bad_reading battery", "sign") && rig.complaints().len() == 1, "{:?}", rig.complaints());
}

#[test]
fn a_level_that_returns_from_a_gap_is_checked_against_what_flowed() {
    let mut rig = Rig::steady(RULE, 10.0, 10.0);
    rig.run(10);
    rig.fault(BATTERY, Fault::Silent);
    rig.run(20);
    rig.world().devices[BATTERY].sensor.level_error_percent = 50.0;
    rig.fault(BATTERY, Fault::None);
    rig.run(60);
    assert!(
        rig.complains("bad_reading battery", "leapt") && rig.supervisor().picture().estimate.levels.battery_kwh < 81.0
    );
}
