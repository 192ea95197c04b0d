//! Genset controllers, a BMS and I/O modules, against register images typed from published facts.

use super::{assert_near, part_of, read_once, running_at, seen, seen_together};
use crate::{
    control::supervisor::RunState,
    devices::{
        Device, Instructions, Role,
        modbus::mock::{Registers, device, device_with, driver},
        profile::Table::{Coil, Discrete, Holding, Input},
    },
};

#[tokio::test]
async fn comap_intelilite4() {
    let mut panel = Registers::default();
    panel.set(Holding, 1004, &[1500]).set(Holding, 1013, &[1, 0x86A0]).set(Holding, 1020, &[83]).set(
        Holding,
        1382,
        &[2],
    );
    for (code, state) in [
        (1, RunState::Stopped),
        (4, RunState::Starting),
        (7, RunState::WarmingUp),
        (8, RunState::Running),
        (10, RunState::Stopping),
        (12, RunState::Fault),
    ] {
        let read = read_once(device(Role::Diesel, "comap-intelilite4"), panel.set(Holding, 1298, &[code])).await;
        let reading = read.1.modules[0].unwrap();
        assert_eq!(
            (reading.state, reading.is_auto(), reading.kw, reading.run_hours),
            (state, true, Some(83.0), Some(10_000.0))
        );
    }
    let (mut driver, measured) =
        read_once(device(Role::Diesel, "comap-intelilite4"), panel.set(Holding, 1382, &[1])).await;
    assert!(!measured.modules[0].unwrap().is_auto());
    driver.write(&mut panel, &running_at(50.0, 100.0), 0.0).await;
    assert_eq!((panel.words[&(Coil, 4700)], panel.writes.len()), (1, 1));
}

#[tokio::test]
async fn deif_agc150() {
    let mut panel = Registers::default();
    panel.set(Input, 519, &[64]).set(Input, 554, &[0, 1234]).set(Input, 1018, &[0x0041, 0x0008]);
    let (mut driver, measured) = read_once(device(Role::Diesel, "deif-agc150"), &mut panel).await;
    let reading = measured.modules[0].unwrap();
    assert_eq!(
        (reading.state, reading.is_auto(), reading.kw, reading.run_hours),
        (RunState::Running, true, Some(64.0), Some(1234.0))
    );
    driver.write(&mut panel, &running_at(50.0, 100.0), 0.0).await;
    driver.write(&mut panel, &running_at(0.0, 100.0), 1.0).await;
    assert_eq!(panel.writes, [(6, vec![2049]), (6, vec![1])]);
    assert!(driver.device.profile.single_register_writes);
    driver.read(panel.set(Input, 1018, &[0xFFBF, 0xFFF7]), 2.0).await;
    assert!(seen(&driver).0.modules[0].is_some_and(|reading| reading.state == RunState::Stopped && !reading.is_auto()));
}

#[tokio::test]
async fn pylontech_hv() {
    let mut bms = Registers::default();
    bms.set(Holding, 4355, &[7000, 0xFFFF, 0xEC78]).set(Holding, 4359, &[55]).set(Holding, 4408, &[0, 0]);
    bms.set(Holding, 4362, &[0, 7400]).set(Holding, 4365, &[0xFFFF, 0xC630]);
    let (mut driver, measured) = read_once(device(Role::Battery, "pylontech-hv"), &mut bms).await;
    assert_near(measured.battery_kw, 35.0);
    assert_near(measured.battery_soc, 0.55);
    assert_near(measured.charge_limit_kw, 51.8);
    assert_near(measured.discharge_limit_kw, 103.6);
    driver.read(bms.set(Holding, 4408, &[1, 0]), 1.0).await;
    assert_eq!(seen(&driver).0.charge_limit_kw, Some(0.0));
    assert_near(seen(&driver).0.discharge_limit_kw, 103.6);
}

#[tokio::test]
async fn a_transmitter_whose_loop_is_broken_is_no_empty_tank() {
    let gauge =
        Device { volume_m3: Some(10.0), ..device_with(Role::Tank, "waveshare-pressure", &[("span_bar", 40.0)]) };
    // 30 bar on the gauge at 15 °C is 2.56 kg/m³.
    for (microamperes, kg) in [(16_000, Some(26.0)), (4000, Some(1.0)), (20, None), (22_000, None)] {
        let read = read_once(gauge.clone(), Registers::default().set(Input, 2, &[microamperes])).await;
        assert_eq!(read.1.tank_kg.map(f64::round), kg, "{microamperes}");
    }
}

#[tokio::test]
async fn a_relay_is_believed_only_where_nothing_else_can_tell() {
    let mut board = Registers::default();
    board.set(Coil, 2, &[0]).set(Discrete, 2, &[0]).set(Input, 52, &[0, 0]);
    let (mut relay, _) = read_once(device(Role::FuelCell, "waveshare-relay"), &mut board).await;
    relay.write(&mut board, &running_at(5.0, 5.0), 0.0).await;
    relay.read(&mut board, 1.0).await;
    assert_eq!(board.writes, [(2, vec![1])]);
    assert_eq!(seen(&relay).0.modules[0].unwrap().state, RunState::Running);

    for (profile, state) in [("waveshare-running-contact", RunState::Stopped), ("eastron-sdm630", RunState::Unknown)] {
        let part = part_of(&relay, device(Role::FuelCell, profile));
        let lost = driver(part.clone());
        let (answering, _) = read_once(part, &mut board).await;
        assert_eq!(seen_together(&[&relay, &answering]).0.modules[0].unwrap().state, state);
        let (measured, alarms) = seen_together(&[&relay, &lost]);
        assert_eq!((measured.modules[0].unwrap().state, alarms[0].subject.as_str()), (RunState::Running, "part"));
    }
    let (contact, _) =
        read_once(part_of(&relay, device(Role::FuelCell, "waveshare-fault-contact")), board.set(Discrete, 2, &[1]))
            .await;
    assert_eq!(seen_together(&[&relay, &contact]).0.modules[0].unwrap().state, RunState::Fault);
}

#[tokio::test]
async fn an_enapter_heartbeat_is_set_once_inside_a_change_of_settings() {
    let mut module = Registers::default();
    module.set(Input, 18, &[1]).set(Input, 1200, &[2]).set(Input, 7508, &[0; 4]).set(Holding, 4600, &[0, 0]);
    let (mut driver, _) =
        read_once(device_with(Role::Electrolyzer, "enapter-el", &[("heartbeat_seconds", 60.0)]), &mut module).await;
    for second in 0..2000 {
        driver
            .write(
                &mut module,
                &Instructions { contact: super::contact(false), ..Instructions::default() },
                second.into(),
            )
            .await;
    }
    assert_eq!(module.writes, [(1000, vec![0]), (4000, vec![1]), (4600, vec![0, 60]), (4001, vec![1])]);
}

#[tokio::test]
async fn an_enapter_warning_shows_with_its_meaning_while_it_is_counted() {
    let mut module = Registers::default();
    module.set(Input, 18, &[1]).set(Input, 1200, &[3]).set(Input, 7508, &[0; 4]).set(Input, 833, &[0]);
    for (count, expected) in
        [(1, vec!["it reports a warning; code 13834 (0x360A): it has missed islet's heartbeat"]), (0, vec![])]
    {
        let (driver, _) =
            read_once(device(Role::Electrolyzer, "enapter-el"), module.set(Input, 768, &[count, 0x360A])).await;
        assert_eq!(seen(&driver).1.iter().map(|alarm| alarm.detail.as_str()).collect::<Vec<_>>(), expected);
    }
}

#[tokio::test]
async fn a_cummins_rack_is_switched_on_only_once_it_runs_and_a_reset_goes_out_once() {
    let mut cell = Registers::default();
    cell.set(Holding, 14102, &[0]).set(Holding, 14108, &[215]).set(Holding, 14111, &[0]).set(Holding, 14523, &[0]);
    cell.set(Holding, 14499, &[0x0100, 0, 0, 0, 0, 6]);
    let (mut driver, measured) = read_once(device(Role::FuelCell, "cummins-fuel-cell"), &mut cell).await;
    assert_eq!(measured.modules[0].map(|unit| (unit.state, unit.kw)), Some((RunState::Running, Some(21.5))));
    let (running, stopped) = (running_at(20.0, 50.0), running_at(0.0, 50.0));
    for (second, instructions, expected) in [
        (0.0, running, [0x8001, 20, 0]),
        (1.0, Instructions { is_on_load: true, ..running }, [0x8001, 20, 2]),
        (2.0, stopped, [0x8000, 0, 0]),
    ] {
        driver.write(&mut cell, &instructions, second).await;
        assert_eq!([14500, 14501, 14111].map(|address| cell.holding(address)), expected);
    }
    for second in 3..20 {
        driver.write(&mut cell, &Instructions { reset: Some(1), ..stopped }, second.into()).await;
    }
    assert_eq!(cell.writes.iter().filter(|write| write.1 == [0x8002]).count(), 2);
    for (address, word) in [(14499, 0x4000), (14523, 0x0008)] {
        cell.set(Holding, 14499, &[0]).set(Holding, address, &[word]);
        let (_, measured) = read_once(device(Role::FuelCell, "cummins-fuel-cell"), &mut cell).await;
        assert_eq!(measured.modules[0].unwrap().state, RunState::Fault);
    }
}
