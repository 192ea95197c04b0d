//! Hybrid inverters, against register images that were typed from the makers' lists and share nothing with the simulator.

use super::{assert_near, part_of, read_once, running_at, seen, seen_together};
use crate::{
    control::supervisor::{Measured, Mode, RunState, StartSignal, UnitReading},
    devices::{
        Device, Instructions, Role,
        modbus::mock::{Registers, device, device_with},
        profile::Table::Holding,
    },
};

pub fn image(words: &[(u16, &[u16])]) -> Registers {
    let mut registers = Registers::default();
    for (address, words) in words {
        registers.set(Holding, *address, words);
    }
    registers
}

pub async fn as_role(role: Role, profile: &str, registers: &mut Registers) -> Measured {
    let (driver, measured) = read_once(device(role, profile), registers).await;
    assert_eq!(seen(&driver).1, [], "{profile}");
    measured
}

pub async fn genset(profile: &str, registers: &mut Registers) -> UnitReading {
    as_role(Role::Diesel, profile, registers).await.modules[0].unwrap()
}

pub fn old_victron() -> Registers {
    image(&[
        (808, &[1000, 1100, 1200, 0, 0, 0, 0, 0, 0]),
        (817, &[2000, 3000, 4000]),
        (823, &[2500, 2500, 0xFF9C, 2]),
        (840, &[520, 0xFC18, 0xEBB0, 64]),
        (850, &[4200]),
        (860, &[150]),
        (3500, &[0]),
        (3506, &[1, 0]),
        (3509, &[1]),
    ])
}

#[tokio::test]
async fn a_victron_gx_gives_every_role_with_old_firmware_and_new() {
    let mut gx = old_victron();
    assert_near(as_role(Role::Load, "victron-gx", &mut gx).await.load_kw, 9.15);
    assert_near(as_role(Role::Solar, "victron-gx", &mut gx).await.solar_kw, 7.5);
    assert_near(genset("victron-gx", &mut gx).await.kw, 4.9);
    let battery = as_role(Role::Battery, "victron-gx", &mut gx).await;
    assert_near(battery.battery_kw, 5.2);
    assert_near(battery.battery_soc, 0.64);

    gx.set(Holding, 884, &[1, 0x1170, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]).set(Holding, 896, &[0, 800, 0, 0, 0, 0]);
    gx.set(Holding, 902, &[1, 0x86A0, 0, 3000, 0, 4000]).set(Holding, 914, &[0, 40_000, 0, 0, 0xFFFF, 0xFF9C]);
    assert_near(as_role(Role::Load, "victron-gx", &mut gx).await.load_kw, 107.15);
    assert_near(as_role(Role::Solar, "victron-gx", &mut gx).await.solar_kw, 75.0);
    assert_near(genset("victron-gx", &mut gx).await.kw, 39.9);
}

#[tokio::test]
async fn a_victron_genset_runs_only_once_it_is_the_active_input() {
    let mut gx = old_victron();
    assert_eq!(genset("victron-gx", &mut gx).await.state, RunState::Running);
    assert_eq!(genset("victron-gx", gx.set(Holding, 826, &[240])).await.state, RunState::Starting);
    assert_eq!(genset("victron-gx", gx.set(Holding, 3506, &[10, 2])).await.state, RunState::Fault);
    assert!(!genset("victron-gx", gx.set(Holding, 3506, &[0, 1])).await.is_auto());

    let (mut driver, _) = read_once(device(Role::Diesel, "victron-gx"), &mut gx).await;
    driver.write(&mut gx, &running_at(5.0, 10.0), 0.0).await;
    driver.write(&mut gx, &running_at(0.0, 10.0), 1.0).await;
    assert_eq!(gx.writes, [(3500, vec![1]), (3500, vec![0])], "its own start conditions are not touched");
}

#[tokio::test]
async fn autostart_off_and_a_sunny_islands_stop_are_out_of_automatic() {
    for profile in ["victron-gx", "victron-gx-start-stop"] {
        assert_eq!(genset(profile, old_victron().set(Holding, 3509, &[0])).await.mode, Mode::AutostartOff);
        assert_eq!(genset(profile, old_victron().set(Holding, 3506, &[5])).await.state, RunState::Fault, "no fuel");
    }
    assert_eq!(genset("sma-sunny-island", sunny_island().set(Holding, 40_050, &[303])).await.mode, Mode::AutostartOff);
    assert_eq!(genset("sma-sunny-island", sunny_island().set(Holding, 40_056, &[381])).await.mode, Mode::StopPressed);
}

#[tokio::test]
async fn a_request_that_is_gone_is_made_again_only_on_a_new_permit_and_if_the_gx_service_was_away() {
    for (reads_away, is_made_again) in [(0, false), (1, false), (3, true)] {
        let mut gx = old_victron();
        let (mut driver, _) = read_once(device(Role::Diesel, "victron-gx"), &mut gx).await;
        for second in 0..100 {
            if second == 10 && reads_away > 0 {
                gx.words.remove(&(Holding, 3500));
            } else if second == 10 + reads_away {
                gx.set(Holding, 3500, &[0]);
            }
            driver.read(&mut gx, second.into()).await;
            driver.write(&mut gx, &running_at(5.0, 10.0), second.into()).await;
        }
        assert_eq!(gx.holding(3500), 0);
        let anew = Instructions {
            contact: Some(crate::control::supervisor::Contact::for_a_test(true, 2)),
            ..running_at(5.0, 10.0)
        };
        driver.write(&mut gx, &anew, 100.0).await;
        assert_eq!(gx.holding(3500) == 1, is_made_again);
        assert_eq!(driver.report.start_signal == StartSignal::Withdrawn, !is_made_again);
    }
}

#[tokio::test]
async fn parts_of_a_victron_site_add_what_unit_100_lacks() {
    let (solar, _) = read_once(device(Role::Solar, "victron-gx"), &mut old_victron()).await;
    for (mode, is_curtailed) in [(1, true), (2, false), (255, false)] {
        let charger = part_of(&solar, device(Role::Solar, "victron-gx-charger"));
        let (charger, _) = read_once(charger, &mut image(&[(791, &[mode])])).await;
        let measured = seen_together(&[&solar, &charger]).0;
        assert_eq!(measured.is_curtailed, is_curtailed);
        assert_near(measured.solar_kw, 7.5);
    }
    let (service, _) = read_once(device(Role::Diesel, "victron-gx-start-stop"), &mut old_victron()).await;
    let mut panel = image(&[(3213, &[8]), (3215, &[1]), (3230, &[0, 1000, 0, 2000, 0, 3000])]);
    let (panel, _) = read_once(part_of(&service, device(Role::Diesel, "victron-gx-genset")), &mut panel).await;
    let reading = seen_together(&[&service, &panel]).0.modules[0].unwrap();
    assert_eq!((reading.state, reading.is_auto(), reading.kw), (RunState::Running, true, Some(6.0)));
}

#[tokio::test]
async fn a_ceiling_rises_at_once_falls_slowly_and_is_never_left_low() {
    let mut inverter = image(&[(12, &[100, 100, 100]), (22, &[320])]);
    let limit = device_with(Role::Diesel, "victron-gx-input-limit", &[("phases", 3.0)]);
    let (mut driver, measured) = read_once(limit, &mut inverter).await;
    assert_near(measured.modules[0].unwrap().kw, 3.0);
    // 20.7 kW is 30 A on each of three phases.
    for (second, kw, tenths_of_amperes) in
        [(0.0, 0.0, 300), (1.0, 10.0, 300), (300.0, 10.0, 150), (301.0, 14.0, 210), (302.0, 0.0, 300)]
    {
        driver.write(&mut inverter, &running_at(kw, 20.7), second).await;
        assert_eq!(inverter.holding(22), tenths_of_amperes, "at {second} s");
    }
    driver.write(&mut inverter, &Instructions { contact: super::contact(true), ..running_at(0.0, 20.7) }, 303.0).await;
    assert_eq!(inverter.holding(22), 30, "while it warms up");
    for step in 2..200 {
        driver.write(&mut inverter, &running_at([5.0, 15.0][step % 2], 20.7), 301.0 * step as f64).await;
    }
    assert_eq!((inverter.holding(22), &driver.report.write_problem), (300, &None));
    assert!(inverter.writes.len() <= 50);
}

pub fn sunny_island() -> Registers {
    image(&[
        (30_845, &[0, 71]),
        (30_861, &[0, 5300]),
        (30_917, &[0, 1791]),
        (31_393, &[0, 1800, 0, 0]),
        (31_417, &[0, 7100]),
        (40_049, &[0, 308]),
        (40_055, &[0, 10_908]),
    ])
}

#[tokio::test]
async fn a_sunny_island_is_read() {
    let mut sma = sunny_island();
    assert_near(as_role(Role::Load, "sma-sunny-island", &mut sma).await.load_kw, 5.3);
    let battery = as_role(Role::Battery, "sma-sunny-island", &mut sma).await;
    assert_eq!((battery.battery_kw, battery.battery_soc), (Some(-1.8), Some(0.71)));
    let reading = genset("sma-sunny-island", &mut sma).await;
    assert_eq!((reading.state, reading.is_auto()), (RunState::Running, true));
    assert_near(reading.kw, 7.1);
    sma.set(Holding, 31_393, &[0xFFFF, 0xFFFF, 0, 900]);
    let (driver, measured) = read_once(device(Role::Battery, "sma-sunny-island"), &mut sma).await;
    assert_eq!((measured.battery_kw, seen(&driver).1.len()), (None, 1), "half a sum is no value");
}

#[tokio::test]
async fn a_sunny_island_is_asked_for_an_hour_at_a_time_and_never_against_its_panel() {
    let mut sma = sunny_island();
    let (mut driver, _) = read_once(device(Role::Diesel, "sma-sunny-island"), &mut sma).await;
    for second in (0..30_000).step_by(10) {
        let instructions = running_at(if (5000..12_000).contains(&second) { 5.0 } else { 0.0 }, 8.0);
        driver.write(&mut sma, &Instructions { repeat_stop: second >= 12_000, ..instructions }, second.into()).await;
    }
    let codes: Vec<u16> = sma.writes.iter().map(|(_, words)| words[1]).collect();
    assert_eq!(codes, [1776, 1776, 1776, 10_908]);

    assert!(!genset("sma-sunny-island", sma.set(Holding, 40_055, &[0, 381])).await.is_auto());
    for (second, kw) in [(40_000.0, 0.0), (40_001.0, 5.0), (40_002.0, 0.0)] {
        driver.write(&mut sma, &running_at(kw, 8.0), second).await;
    }
    assert_eq!(sma.holding(40_056), 381, "someone may be working on the engine");
}

#[tokio::test]
async fn a_stored_start_whose_answer_is_lost_is_not_written_again() {
    let mut sma = Registers { loses_answers_to_writes: true, ..sunny_island() };
    let (mut driver, _) = read_once(device(Role::Diesel, "sma-sunny-island"), &mut sma).await;
    for second in (0..1000).step_by(10) {
        driver.read(&mut sma, second.into()).await;
        driver.write(&mut sma, &running_at(5.0, 8.0), second.into()).await;
    }
    assert_eq!(sma.writes.len(), 1);
}

#[tokio::test]
async fn a_single_phase_deye_keeps_the_other_bits_and_no_budget_holds_back_a_switch() {
    let mut deye = image(&[
        (166, &[4100]),
        (178, &[2300]),
        (183, &[5200, 45]),
        (186, &[900, 600, 0]),
        (190, &[0xF31C]),
        (226, &[20]),
        (314, &[100, 150]),
        (326, &[0x0155]),
    ]);
    assert_near(as_role(Role::Load, "deye-single-phase", &mut deye).await.load_kw, 2.3);
    assert_near(as_role(Role::Solar, "deye-single-phase", &mut deye).await.solar_kw, 1.5);
    assert_near(genset("deye-single-phase", &mut deye).await.kw, 4.1);
    let battery = as_role(Role::Battery, "deye-single-phase", &mut deye).await;
    assert_near(battery.battery_kw, -3.3);
    assert_near(battery.discharge_limit_kw, 7.8);

    let (mut driver, _) = read_once(device(Role::Diesel, "deye-single-phase"), &mut deye).await;
    for step in 0..120 {
        driver.write(&mut deye, &running_at([0.0, 4.0][step % 2], 5.0), step as f64).await;
        assert_eq!(deye.holding(326), [0x0155, 0x2155][step % 2]);
    }
    assert_eq!(deye.writes.len(), 119);
    driver.read(deye.set(Holding, 326, &[0x0155]), 1000.0).await;
    driver.write(&mut deye, &running_at(4.0, 5.0), 1000.0).await;
    assert_eq!(deye.holding(326), 0x0155, "someone has cleared it at the panel");
}

#[tokio::test]
async fn a_three_phase_deye_has_its_high_words_apart() {
    let mut deye = image(&[
        (124, &[20]),
        (132, &[0, 0]),
        (212, &[50, 50]),
        (552, &[0b1101]),
        (587, &[5120, 80, 0, 1500]),
        (653, &[0x1170, 9, 9, 9, 9, 9, 1]),
        (667, &[0x9C40, 9, 9, 9, 0, 100, 200, 300, 400]),
    ]);
    assert_near(as_role(Role::Load, "deye-three-phase", &mut deye).await.load_kw, 70.0);
    let reading = genset("deye-three-phase", &mut deye).await;
    assert_eq!((reading.state, reading.is_auto(), reading.kw), (RunState::Running, true, Some(40.0)));
    let high_voltage = |role| device_with(role, "deye-three-phase", &[("dc_factor", 10.0)]);
    assert_near(read_once(high_voltage(Role::Solar), &mut deye).await.1.solar_kw, 10.0);
    let battery = read_once(high_voltage(Role::Battery), &mut deye).await.1;
    assert_near(battery.battery_kw, 15.0);
    assert_near(battery.charge_limit_kw, 25.6);
    assert!(!genset("deye-three-phase", deye.set(Holding, 133, &[1])).await.is_auto(), "the port feeds a smart load");
    let (mut driver, _) = read_once(device(Role::Diesel, "deye-three-phase"), &mut deye).await;
    driver.write(&mut deye, &running_at(30.0, 40.0), 0.0).await;
    assert_eq!(deye.writes, [(132, vec![1])]);
}

#[tokio::test]
async fn a_studer_next3_is_read() {
    // 2500, 4000, 1500 and 62.5 as floats.
    let mut system =
        image(&[(3908, &[0x451C, 0x4000]), (7505, &[0x457A, 0]), (8400, &[0x44BB, 0x8000]), (8426, &[0x427A, 0])]);
    assert_near(as_role(Role::Load, "studer-next3", &mut system).await.load_kw, 2.5);
    assert_near(as_role(Role::Solar, "studer-next3", &mut system).await.solar_kw, 4.0);
    let battery = as_role(Role::Battery, "studer-next3", &mut system).await;
    assert_eq!((battery.battery_kw, battery.battery_soc), (Some(-1.5), Some(0.625)));
    assert_near(genset("studer-next3-source", &mut image(&[(8, &[0x457A, 0])])).await.kw, 4.0);
}

#[tokio::test]
async fn a_solaredge_gets_its_timeout_and_fallback_before_its_limit() {
    let (mut inverter, at) = Registers::sunspec(40_000, &[(103, 50)]);
    inverter.set(Holding, at[0] + 14, &[12_345, 0xFFFF]).set(Holding, at[0] + 38, &[5]);
    let (mut driver, measured) =
        read_once(Device { rated_kw: Some(5.0), ..device(Role::Solar, "solaredge") }, &mut inverter).await;
    assert_near(measured.solar_kw, 1.2345);
    assert!(measured.is_curtailed);
    for second in 0..1500 {
        let instructions = Instructions { limit_share: Some(0.5), rated_kw: 5.0, ..Instructions::default() };
        driver.write(&mut inverter, &instructions, second.into()).await;
    }
    let once = [
        (0xF318, vec![0, 0xBF80]),
        (0xF31A, vec![0, 0xBF80]),
        (0xF312, vec![0, 0x42C8]),
        (0xF310, vec![60, 0]),
        (0xF300, vec![1]),
    ];
    assert_eq!(inverter.writes[..5], once);
    assert!(
        inverter.writes.len() > 100 && inverter.writes[5..].iter().all(|write| *write == (0xF322, vec![0, 0x4248]))
    );
}
