//! Where a plain reading of a maker's register list is wrong about what the equipment does.

use super::{
    assert_near,
    hybrids::{as_role, genset, image, old_victron, sunny_island},
    part_of, read_once, running_at, seen, seen_together,
};
use crate::{
    control::supervisor::{Remark, RunState},
    devices::{
        Kept, Role,
        modbus::{
            driver::Driver,
            mock::{Registers, device, device_with, float_words},
        },
        probe::backstop_advice,
        profile::Table::Holding,
    },
};

async fn connected_genset(gx: &mut Registers, engine_state: u16) -> crate::control::supervisor::UnitReading {
    let (service, _) = read_once(device(Role::Diesel, "victron-gx-start-stop"), gx).await;
    let mut panel = image(&[(3213, &[engine_state]), (3215, &[1]), (3230, &[0; 6])]);
    let (panel, _) = read_once(part_of(&service, device(Role::Diesel, "victron-gx-genset")), &mut panel).await;
    let (measured, alarms) = seen_together(&[&service, &panel]);
    assert_eq!(alarms, []);
    measured.modules[0].unwrap()
}

#[tokio::test]
async fn the_gx_tells_of_a_warm_up_that_the_controller_calls_running() {
    for (code, state) in
        [(2, RunState::WarmingUp), (1, RunState::Running), (3, RunState::Stopping), (0, RunState::Running)]
    {
        assert_eq!(connected_genset(old_victron().set(Holding, 3506, &[code]), 8).await.state, state);
    }
}

#[tokio::test]
async fn a_fault_says_whether_it_is_the_fuel_and_whether_the_engine_runs_on() {
    let warned = connected_genset(old_victron().set(Holding, 3506, &[10, 2]), 8).await;
    assert_eq!((warned.state, warned.remark), (RunState::Fault, Some(Remark::TurnsInFault)));
    assert_eq!(connected_genset(old_victron().set(Holding, 3506, &[10, 2]), 0).await.remark, None);
    for profile in ["victron-gx", "victron-gx-start-stop"] {
        assert_eq!(genset(profile, old_victron().set(Holding, 3506, &[5])).await.remark, Some(Remark::OutOfFuel));
    }
    let mut panel = image(&[(772, &[1, 0, 1 << 6]), (1030, &[0]), (1052, &[0; 6])]);
    assert_eq!(genset("deep-sea-gencomm", &mut panel).await.state, RunState::Fault, "a controlled shutdown");
}

#[tokio::test]
async fn a_run_for_the_equipments_own_reason_is_known() {
    for (why, remark) in [(1, None), (4, Some(Remark::OwnStart))] {
        assert_eq!(genset("victron-gx", old_victron().set(Holding, 3501, &[why])).await.remark, remark);
    }
    for (why, remark) in [(1776, None), (46, Some(Remark::OwnStart))] {
        assert_eq!(genset("sma-sunny-island", sunny_island().set(Holding, 30_879, &[0, why])).await.remark, remark);
    }
}

/// One phase of 230 V, so 9 kW is 39.1 A.
async fn input_limit(inverter: &mut Registers, kept: Kept) -> Driver {
    let device = device_with(Role::Diesel, "victron-gx-input-limit", &[("phases", 1.0)]);
    let mut driver = Driver::new(device.into(), kept);
    driver.read(inverter, 0.0).await;
    driver
}

#[tokio::test]
async fn the_installers_input_limit_is_the_most_across_a_restart_and_until_they_change_it() {
    let mut inverter = image(&[(12, &[0; 3]), (22, &[250])]);
    let mut driver = input_limit(&mut inverter, Kept::default()).await;
    driver.write(&mut inverter, &running_at(0.0, 9.0), 0.0).await;
    assert_eq!(inverter.writes, []);
    driver.write(&mut inverter, &running_at(3.6, 9.0), 300.0).await;
    assert_eq!(inverter.holding(22), 157);

    let mut driver = input_limit(&mut inverter, driver.report.kept).await;
    for second in 0..20 {
        driver.write(&mut inverter, &running_at(9.0, 9.0), second.into()).await;
    }
    assert_eq!(inverter.holding(22), 250);
    driver.write(inverter.set(Holding, 22, &[200]), &running_at(9.0, 9.0), 400.0).await;
    assert_eq!((inverter.holding(22), &driver.report.write_problem), (200, &None));
}

#[tokio::test]
async fn a_setting_that_does_not_hold_is_written_once_and_reported() {
    let mut inverter = image(&[(12, &[0; 3]), (22, &[320])]);
    let mut driver = input_limit(&mut inverter, Kept::default()).await;
    for second in 0..5000 {
        driver.write(inverter.set(Holding, 22, &[320]), &running_at(3.6, 9.0), second.into()).await;
        assert_eq!(driver.report.write_problem.is_some(), second >= 10, "at {second} s");
    }
    assert_eq!(inverter.writes.len(), 1);
    assert!(seen(&driver).1[0].detail.contains("it holds 7.36 after 3.6 was written"));
}

async fn advice(profile: &str, registers: &mut Registers) -> String {
    let (driver, _) = read_once(device(Role::Diesel, profile), registers).await;
    backstop_advice(&driver.device, &driver.report, 0.25).unwrap_or_default()
}

#[tokio::test]
async fn a_backstop_needs_its_switches_and_a_level_below_the_minimum() {
    for (profile, [level, charging, signal]) in
        [("deye-single-phase", [226, 231, 242]), ("deye-three-phase", [124, 129, 140])]
    {
        let mut deye = image(&[(120, &[0; 30]), (level, &[20]), (charging, &[1]), (signal, &[1])]);
        assert_eq!(advice(profile, &mut deye).await, "");
        assert!(advice(profile, deye.set(Holding, level, &[30])).await.contains("by itself at 30 %"));
        assert!(advice(profile, deye.set(Holding, charging, &[0])).await.contains("is off"));
    }
    assert!(advice("sma-sunny-island", sunny_island().set(Holding, 40_537, &[0, 40])).await.contains("at 40 %"));
    assert!(advice("victron-gx", &mut old_victron()).await.contains("cannot be read"));
}

#[tokio::test]
async fn no_string_battery_or_port_is_left_out() {
    let mut deye =
        image(&[(212, &[0, 0]), (587, &[5120, 80, 60, 500, 0, 0, 0, 0, 500]), (672, &[200; 4]), (727, &[200; 4])]);
    let parameters = [("dc_factor", 10.0), ("second_battery", 1.0)];
    let high_voltage = |role| device_with(role, "deye-three-phase", &parameters);
    assert_near(read_once(high_voltage(Role::Solar), &mut deye).await.1.solar_kw, 16.0);
    let battery = read_once(high_voltage(Role::Battery), &mut deye).await.1;
    assert_near(battery.battery_kw, 10.0);
    assert_near(battery.battery_soc, 0.7);
    assert_near(as_role(Role::Solar, "deye-single-phase", &mut image(&[(186, &[1000; 4])])).await.solar_kw, 4.0);
    let mut studer = image(&[(3908, &float_words(2000.0)), (8106, &float_words(5000.0))]);
    assert_near(as_role(Role::Load, "studer-next3", &mut studer).await.load_kw, 5.0);
    let mut gx = old_victron();
    assert_near(as_role(Role::Solar, "victron-gx", gx.set(Holding, 814, &[3000])).await.solar_kw, 10.5);
    gx.set(Holding, 884, &[0; 18]).set(Holding, 890, &[0, 3000]);
    assert_near(as_role(Role::Solar, "victron-gx", &mut gx).await.solar_kw, 7.2);
}

#[tokio::test]
async fn a_deye_shows_a_genset_off_load_by_its_voltage() {
    let mut single = image(&[(166, &[0]), (181, &[2300]), (226, &[20]), (326, &[0])]);
    assert_eq!(genset("deye-single-phase", &mut single).await.state, RunState::Running);
    let mut three = image(&[(124, &[20]), (132, &[0, 0]), (552, &[0]), (661, &[0]), (667, &[0; 5])]);
    assert_eq!(genset("deye-three-phase", &mut three).await.state, RunState::Stopped);
    assert_eq!(genset("deye-three-phase", three.set(Holding, 661, &[2300])).await.state, RunState::Running);
}
