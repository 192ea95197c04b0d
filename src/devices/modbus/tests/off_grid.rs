//! Small inverters and flexible loads, against registers typed from their documents.

use super::{
    assert_near,
    hybrids::{as_role, genset, image},
    read_once, running_at, seen,
};
use crate::{
    control::supervisor::{Mode, RunState},
    devices::{
        Role,
        modbus::mock::{Registers, device, device_with},
        profile::Table::{Coil, Holding, Input},
    },
};

fn inputs(words: &[(u16, &[u16])]) -> Registers {
    let mut registers = Registers::default();
    registers.set(Input, 0, &[0; 120]);
    for (address, words) in words {
        registers.set(Input, *address, words);
    }
    registers
}

#[tokio::test]
async fn a_growatt_spf_is_read_in_short_requests() {
    let mut spf = inputs(&[
        (3, &[0, 12_000, 0, 8000]),
        (9, &[1, 4464]),
        (17, &[5210, 64, 0, 2280, 0, 2300]),
        (36, &[0, 31_000]),
        (77, &[0xFFFF, 0xB1E0]),
    ]);
    assert_near(as_role(Role::Solar, "growatt-spf", &mut spf).await.solar_kw, 2.0);
    assert_near(as_role(Role::Load, "growatt-spf", &mut spf).await.load_kw, 7.0);
    let battery = as_role(Role::Battery, "growatt-spf", &mut spf).await;
    assert_eq!((battery.battery_kw, battery.battery_soc), (Some(-2.0), Some(0.64)));
    let reading = genset("growatt-spf", &mut spf).await;
    assert_eq!((reading.state, reading.kw), (RunState::Running, Some(3.1)));
    assert!(spf.reads.len() == 5 && spf.reads.iter().all(|read| read.1 <= 45), "{:?}", spf.reads);
}

#[tokio::test]
async fn a_growatts_genset_may_be_on_a_port_of_its_own_beside_a_grid() {
    let mut spf = inputs(&[(20, &[2310]), (36, &[0, 9000]), (96, &[0, 0])]);
    let on_its_port = || device_with(Role::Diesel, "growatt-spf", &[("generator_port", 1.0)]);
    assert_eq!(read_once(on_its_port(), &mut spf).await.1.modules[0].unwrap().kw, Some(0.0));
    let mut spf = inputs(&[(20, &[0]), (36, &[0, 0]), (96, &[2900, 2260])]);
    let reading = read_once(on_its_port(), &mut spf).await.1.modules[0].unwrap();
    assert_eq!((reading.state, reading.kw), (RunState::Running, Some(2.9)));
}

#[tokio::test]
async fn an_eg4_gives_its_whole_load_on_the_grid_and_on_three_phases() {
    let mut eg4 = inputs(&[(24, &[700, 0, 0, 300]), (129, &[500, 400]), (170, &[2600]), (184, &[100, 0, 0, 900])]);
    let with = |role: Role, name: &str| device_with(role, "eg4", &[(name, 1.0)]);
    assert_near(read_once(with(Role::Load, "on_grid"), &mut eg4).await.1.load_kw, 2.6);
    assert_near(read_once(with(Role::Load, "three_phases"), &mut eg4).await.1.load_kw, 1.6);
    assert_near(read_once(with(Role::Grid, "three_phases"), &mut eg4).await.1.grid_kw, 1.1);
}

#[tokio::test]
async fn an_srne_is_read_with_one_phase_or_more() {
    let mut srne = image(&[(256, &[55, 500, 200]), (265, &[900]), (531, &[2300, 100, 0, 2300]), (539, &[1200])]);
    assert_near(as_role(Role::Battery, "srne", &mut srne).await.battery_kw, 1.0);
    assert_near(genset("srne", &mut srne).await.kw, 2.3);
    assert_near(as_role(Role::Load, "srne", &mut srne).await.load_kw, 1.2);
    assert_near(as_role(Role::Solar, "srne", &mut srne).await.solar_kw, 0.9);
    srne.set(Holding, 273, &[600]).set(Holding, 562, &[800, 0]);
    assert_near(as_role(Role::Load, "srne", &mut srne).await.load_kw, 2.0);
    assert_near(as_role(Role::Solar, "srne", &mut srne).await.solar_kw, 1.5);
}

#[tokio::test]
async fn an_eg4_has_its_level_in_one_byte_and_no_request_crosses_a_group() {
    let mut eg4 = inputs(&[(4, &[521, 0x6437]), (7, &[1000, 500, 1500, 0, 700]), (24, &[2200]), (26, &[0, 300])]);
    let battery = as_role(Role::Battery, "eg4", &mut eg4).await;
    assert_near(battery.battery_soc, 0.55);
    assert_near(battery.battery_kw, 0.7);
    assert_near(as_role(Role::Solar, "eg4", &mut eg4).await.solar_kw, 1.5);
    assert_near(as_role(Role::Load, "eg4", &mut eg4).await.load_kw, 2.2);
    assert_near(as_role(Role::Grid, "eg4", &mut eg4).await.grid_kw, 0.3);
    assert!(eg4.reads.iter().all(|(first, count)| first / 40 == (first + count - 1) / 40));
}

#[tokio::test]
async fn a_my_pv_is_told_its_watts_again_before_they_lapse() {
    let mut heater = image(&[(1000, &[0])]);
    let (mut driver, _) =
        read_once(device_with(Role::FlexibleLoad, "my-pv", &[("heater_share", 0.5)]), &mut heater).await;
    for second in 0..30 {
        driver.write(&mut heater, &running_at(2.0, 4.5), second.into()).await;
    }
    assert_eq!(heater.writes, vec![(1000, vec![4000]); 6]);
}

#[tokio::test]
async fn a_pump_drive_is_used_only_under_remote_control() {
    let mut drive = image(&[(8448, &[1, 0b100_0001]), (12_294, &[800])]);
    let pump = device_with(Role::FlexibleLoad, "invt-goodrive20", &[("motor_kw", 2.2)]);
    let (mut driver, measured) = read_once(pump.clone(), &mut drive).await;
    let reading = measured.modules[0].unwrap();
    assert_eq!((reading.state, reading.mode), (RunState::Running, Mode::Auto));
    assert_near(reading.kw, 1.76);
    driver.write(&mut drive, &running_at(0.0, 2.2), 0.0).await;
    assert_eq!(drive.writes, [(8192, vec![5])]);
    assert_eq!(read_once(pump, drive.set(Holding, 8449, &[1])).await.1.modules[0].unwrap().mode, Mode::Manual);
}

#[tokio::test]
async fn sg_ready_raises_and_never_blocks() {
    let mut relays = Registers::default();
    let (mut driver, _) =
        read_once(device(Role::FlexibleLoad, "waveshare-sg-ready"), relays.set(Coil, 2, &[1, 0])).await;
    driver.write(&mut relays, &running_at(3.0, 3.0), 0.0).await;
    assert_eq!(relays.writes, [(2, vec![0]), (3, vec![1])]);
}

#[tokio::test]
async fn a_broken_level_sensor_does_not_read_as_empty() {
    let cases = [
        ("victron-gx-tank", image(&[(3004, &[500]), (3007, &[0])]), image(&[(3004, &[0]), (3007, &[1])])),
        ("waveshare-tank-level", inputs(&[(2, &[12_000])]), inputs(&[(2, &[100])])),
    ];
    for (profile, mut sound, mut broken) in cases {
        assert_near(as_role(Role::FlexibleLoad, profile, &mut sound).await.modules[0].unwrap().store_share, 0.5);
        let (driver, measured) = read_once(device(Role::FlexibleLoad, profile), &mut broken).await;
        assert_eq!((measured.modules[0].unwrap().store_share, seen(&driver).1.len()), (None, 1));
    }
}
