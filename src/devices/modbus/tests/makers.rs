//! Where real equipment departs from the plain reading of its register map.

use super::{assert_near, read_once, seen};
use crate::{
    control::supervisor::{AlarmKind, RunState},
    devices::{
        Device, Instructions, Role,
        modbus::mock::{Registers, device},
        profile::Table::{Holding, Input},
    },
};

fn inverter() -> Device {
    Device { rated_kw: Some(20.0), ..device(Role::Solar, "sunspec-inverter") }
}

fn limited_to(share: f64) -> Instructions {
    Instructions { limit_share: Some(share), rated_kw: 20.0, ..Instructions::default() }
}

fn writes_to(registers: &Registers, address: u16) -> usize {
    registers.writes.iter().filter(|write| write.0 == address).count()
}

#[tokio::test]
async fn the_enable_point_is_never_written_cyclically() {
    for (revert_timer, enables, timer_writes) in [(0xFFFF, 1, 0), (0, 3, 1)] {
        let (mut registers, at) = Registers::sunspec(40_000, &[(103, 50), (123, 24)]);
        registers.set(Holding, at[1] + 7, &[revert_timer]);
        let (mut driver, _) = read_once(inverter(), &mut registers).await;
        for second in 0..3000 {
            driver.write(&mut registers, &limited_to([1.0, 0.4, 1.0][second / 1000]), second as f64).await;
        }
        assert_eq!((writes_to(&registers, at[1] + 9), writes_to(&registers, at[1] + 7)), (enables, timer_writes));
        registers.set(Holding, at[1] + 9, &[0]);
        driver.write(&mut registers, &limited_to(1.0), 3015.0).await;
        assert_eq!((registers.holding(at[1] + 9), &driver.report.write_problem), (1, &None));
    }
}

#[tokio::test]
async fn a_limit_that_has_no_register_raises_an_alarm() {
    let (mut registers, at) = Registers::sunspec(40_000, &[(103, 50)]);
    let (mut driver, _) = read_once(inverter(), registers.set(Holding, at[0] + 38, &[4])).await;
    driver.write(&mut registers, &limited_to(0.5), 0.0).await;
    assert_eq!(seen(&driver).1.iter().map(|alarm| alarm.kind).collect::<Vec<_>>(), [AlarmKind::WriteFailed]);
}

#[tokio::test]
async fn a_map_that_has_moved_between_polls_is_not_written_to() {
    let (mut driver, _) = read_once(inverter(), &mut Registers::sunspec(40_000, &[(103, 50), (123, 24)]).0).await;
    let (mut moved, at) = Registers::sunspec(40_000, &[(113, 60), (123, 24)]);
    driver.write(&mut moved, &limited_to(0.5), 1.0).await;
    assert_eq!(moved.writes, []);
    driver.read(&mut moved, 2.0).await;
    driver.write(&mut moved, &limited_to(0.5), 2.0).await;
    assert_eq!(moved.holding(at[1] + 5), 50);
}

#[tokio::test]
async fn a_victron_gx_is_read_past_the_end_of_its_power_register() {
    let mut registers = Registers::default();
    registers.set(Holding, 840, &[500, -8000i16 as u16, -40_000i32 as u16, 73]);
    assert_near(read_once(device(Role::Battery, "victron-gx-system"), &mut registers).await.1.battery_kw, 40.0);
}

#[tokio::test]
async fn limits_that_have_only_ever_been_zero_are_absent() {
    let mut registers = Registers::default();
    registers.set(Holding, 256, &[0, 0]).set(Holding, 259, &[5000]).set(Holding, 266, &[900]);
    let (mut driver, _) =
        read_once(device(Role::Battery, "victron-gx-bms"), registers.set(Holding, 307, &[0, 0])).await;
    for (amperes, expected) in [(0, None), (1000, Some(5.0)), (0, Some(0.0))] {
        driver.read(registers.set(Holding, 307, &[amperes; 2]), 1.0).await;
        assert_eq!((seen(&driver).0.discharge_limit_kw, seen(&driver).1), (expected, vec![]));
    }
}

#[tokio::test]
async fn a_sunspec_battery_need_not_have_limits() {
    let (mut registers, at) = Registers::sunspec(40_000, &[(802, 62)]);
    registers.set(Holding, at[0] + 11, &[80]).set(Holding, at[0] + 34, &[0xFFFF]).set(
        Holding,
        at[0] + 45,
        &[0xFFFF; 2],
    );
    let (driver, measured) = read_once(device(Role::Battery, "sunspec-battery"), &mut registers).await;
    assert_eq!((measured.battery_soc, measured.discharge_limit_kw, seen(&driver).1), (Some(0.8), None, vec![]));
}

#[tokio::test]
async fn standby_warm_up_and_unlisted_states_are_readings() {
    let mut registers = Registers::default();
    registers.set(Input, 18, &[1]).set(Input, 7508, &[0; 4]);
    for (code, state) in [(4, RunState::Standby), (7, RunState::Standby), (99, RunState::Unknown)] {
        let read = read_once(device(Role::Electrolyzer, "enapter-el"), registers.set(Input, 1200, &[code])).await;
        assert_eq!(read.1.modules[0].unwrap().state, state);
    }
    registers.set(Holding, 772, &[1]).set(Holding, 1030, &[1500]).set(Holding, 1408, &[2]);
    let read = read_once(device(Role::Diesel, "deep-sea-gencomm"), &mut registers).await;
    assert_eq!(read.1.modules[0].unwrap().state, RunState::WarmingUp);
}
