//! A decoded value, and the words written, for each built-in profile.

use super::{assert_near, read_once, running_at, seen};
use crate::{
    control::supervisor::RunState,
    devices::{
        Device, Instructions, Role, builtin,
        modbus::mock::{Registers, device, driver, float_words},
        profile::{
            Fitting, Profile,
            Table::{Coil, Holding, Input},
        },
    },
    document::Document,
    testing::{mangle, rounds},
};

#[test]
fn every_profile_says_that_no_hardware_was_tried() {
    for (name, text) in builtin::PROFILES {
        let profile = Profile::from_document(&Document::new(*name, *text)).unwrap();
        assert!(profile.verified.to_lowercase().contains("no hardware was tried"), "{name}");
    }
    assert_eq!(
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config/profiles")).unwrap().count(),
        builtin::PROFILES.len()
    );
}

#[tokio::test]
async fn generic() {
    let mut registers = Registers::default();
    registers.set(Input, 0, &[12.5, 60.0, 20.0, 30.0].map(float_words).concat()).set(Coil, 0, &[0]);
    assert_near(read_once(device(Role::Load, "generic-meter"), &mut registers).await.1.load_kw, 12.5);
    assert_eq!(read_once(device(Role::Wind, "generic-renewable"), &mut registers).await.1.curtailed_wind_kw, 47.5);
    assert_near(read_once(device(Role::Grid, "generic-grid"), &mut registers).await.1.grid_price_per_kwh, 60.0);
    assert_near(read_once(device(Role::Tank, "generic-tank"), &mut registers).await.1.tank_kg, 12.5);
    // 61 bar absolute at 20 °C is 4.87 kg/m³; an ideal gas would give 5.05.
    assert_near(
        read_once(Device { volume_m3: Some(10.0), ..device(Role::Tank, "generic-tank-gauge") }, &mut registers)
            .await
            .1
            .tank_kg
            .map(f64::round),
        49.0,
    );
    let battery = read_once(device(Role::Battery, "generic-battery"), &mut registers).await.1;
    assert_eq!(
        (battery.battery_soc, battery.charge_limit_kw, battery.discharge_limit_kw),
        (Some(0.6), Some(20.0), Some(30.0))
    );

    let (mut stage, _) = read_once(device(Role::LoadShed, "generic-load-shed"), &mut registers).await;
    stage.write(&mut registers, &Instructions { shed: Some(true), ..Instructions::default() }, 0.0).await;
    let (mut machine, snapshot) =
        read_once(device(Role::FuelCell, "generic-machine"), registers.set(Input, 2, &[2, 1])).await;
    assert_eq!(
        snapshot.modules[0].map(|unit| (unit.state, unit.is_auto(), unit.kw)),
        Some((RunState::Running, true, Some(12.5)))
    );
    machine.write(&mut registers, &running_at(10.0, 40.0), 0.0).await;
    assert_eq!(registers.writes, [(0, vec![1]), (0, vec![0x4120, 0]), (0, vec![1])]);
}

#[tokio::test]
async fn eastron_sdm630() {
    let mut registers = Registers::default();
    registers.set(Input, 52, &float_words(-4321.0));
    assert_near(
        read_once(Device { invert_power: true, ..device(Role::Solar, "eastron-sdm630") }, &mut registers)
            .await
            .1
            .solar_kw,
        4.321,
    );
    assert_eq!(registers.reads, [(52, 2)]);
}

#[tokio::test]
async fn deep_sea_gencomm() {
    let mut registers = Registers::default();
    // A single-phase model without the engine state or the total power.
    registers.set(Holding, 772, &[1, 0, 1 << 10]).set(Holding, 1030, &[1500]).set(
        Holding,
        1052,
        &[0, 21_000, 0x7FFF, 0xFFFF, 0x7FFF, 0xFFFF],
    );
    let (mut genset, snapshot) = read_once(device(Role::Diesel, "deep-sea-gencomm"), &mut registers).await;
    assert_eq!(
        snapshot.modules[0].map(|unit| (unit.state, unit.is_auto(), unit.kw)),
        Some((RunState::Running, true, Some(21.0)))
    );
    assert_eq!(seen(&genset).1, []);
    for (second, kw) in [(0.0, 20.0), (1.0, 25.0), (2.0, 0.0), (999.0, 0.0)] {
        genset.write(&mut registers, &running_at(kw, 45.0), second).await;
    }
    assert_eq!(registers.writes, [(4104, vec![35_732, 29_803]), (4104, vec![35_733, 29_802])]);
    for second in 1000..1050 {
        genset.write(&mut registers, &Instructions { repeat_stop: true, ..running_at(0.0, 45.0) }, second.into()).await;
    }
    assert_eq!(registers.writes[2..], vec![(4104, vec![35_733, 29_802]); 3], "a stop that is not obeyed is repeated");

    registers.set(Holding, 1408, &[4]).set(Holding, 1536, &[1, 0]).set(Holding, 1798, &[0, 7200]).set(
        Holding,
        772,
        &[2],
    );
    let unit = read_once(device(Role::Diesel, "deep-sea-gencomm"), &mut registers).await.1.modules[0].unwrap();
    assert_eq!((unit.state, unit.is_auto(), unit.kw), (RunState::Stopping, false, Some(65.536)));
    assert_near(unit.run_hours, 2.0);
    let unit =
        read_once(device(Role::Diesel, "deep-sea-gencomm"), registers.set(Holding, 774, &[1 << 12])).await.1.modules[0]
            .unwrap();
    assert_eq!(unit.state, RunState::Fault);
}

#[tokio::test]
async fn enapter_el() {
    let mut registers = Registers::default();
    registers
        .set(Input, 18, &[1])
        .set(Input, 1200, &[3])
        .set(Input, 7508, &[50.0, 44.0].map(float_words).concat())
        .set(Holding, 1002, &float_words(100.0));
    let (mut module, snapshot) = read_once(device(Role::Electrolyzer, "enapter-el"), &mut registers).await;
    assert_eq!(snapshot.modules[0].map(|unit| (unit.state, unit.kw)), Some((RunState::Running, Some(2.2))));
    for (second, kw) in [(0.0, 1.0), (1.0, 1.45), (2.0, 0.0)] {
        module.write(&mut registers, &running_at(kw, 2.4), second).await;
    }
    assert_eq!(registers.writes, [(1002, float_words(60.0).to_vec()), (1000, vec![1]), (1000, vec![0])]);
    assert_eq!(
        read_once(device(Role::Electrolyzer, "enapter-el"), registers.set(Input, 18, &[3])).await.1.modules[0]
            .unwrap()
            .state,
        RunState::Fault
    );
}

#[tokio::test]
async fn victron_gx() {
    let mut registers = Registers::default();
    registers
        .set(Holding, 842, &[-1500i16 as u16, 73])
        .set(Holding, 256, &[0, 2000])
        .set(Holding, 259, &[5200])
        .set(Holding, 266, &[735])
        .set(Holding, 307, &[1000, 0]);
    let system = read_once(device(Role::Battery, "victron-gx-system"), &mut registers).await.1;
    assert_eq!((system.battery_kw, system.battery_soc), (Some(1.5), Some(0.73)));
    let bms = read_once(device(Role::Battery, "victron-gx-bms"), &mut registers).await.1;
    assert_eq!(
        (bms.battery_kw, bms.battery_soc, bms.charge_limit_kw, bms.discharge_limit_kw),
        (Some(-2.0), Some(0.735), Some(5.2), Some(0.0))
    );
    assert_eq!(
        read_once(device(Role::Battery, "victron-gx-system"), registers.set(Holding, 843, &[0])).await.1.battery_soc,
        None
    );
}

#[tokio::test]
async fn sunspec() {
    for base in [40_000, 0, 50_000] {
        let (mut registers, at) =
            Registers::sunspec(base, &[(103, 50), (203, 105), (802, 62), (701, 153), (713, 7), (704, 65), (123, 24)]);
        registers.set(Holding, at[0] + 14, &[1234, 1]).set(Holding, at[0] + 38, &[4]);
        registers.set(Holding, at[1] + 18, &[5678, 0, 0, 0, 0xFFFF]);
        registers
            .set(Holding, at[2] + 11, &[805])
            .set(Holding, at[2] + 34, &[400])
            .set(Holding, at[2] + 45, &[50, 100, -900i16 as u16])
            .set(Holding, at[2] + 56, &[0xFFFF]);
        registers.set(Holding, at[3] + 10, &[250]).set(Holding, at[3] + 116, &[2]).set(Holding, at[4] + 4, &[42]).set(
            Holding,
            at[5] + 54,
            &[0xFFFF, 1],
        );

        let (mut inverter, snapshot) =
            read_once(Device { rated_kw: Some(20.0), ..device(Role::Solar, "sunspec-inverter") }, &mut registers).await;
        assert_near(snapshot.solar_kw, 12.34);
        inverter
            .write(
                &mut registers,
                &Instructions { limit_share: Some(0.425), rated_kw: 20.0, ..Instructions::default() },
                0.0,
            )
            .await;
        assert_eq!([14, 15, 19].map(|offset| registers.holding(at[5] + offset)), [1, 425, 60]);
        assert_eq!(registers.holding(at[6] + 9), 0, "only one of the two control models is used");

        assert_near(read_once(device(Role::Load, "sunspec-meter"), &mut registers).await.1.load_kw, 0.5678);
        let (mut battery, snapshot) = read_once(device(Role::Battery, "sunspec-battery"), &mut registers).await;
        assert_eq!(
            (snapshot.battery_kw, snapshot.charge_limit_kw, snapshot.discharge_limit_kw),
            (Some(-0.9), Some(20.0), Some(40.0))
        );
        assert_near(snapshot.battery_soc, 0.805);
        battery.write(&mut registers, &Instructions::default(), 7.2).await;
        assert_eq!(registers.holding(at[2] + 19), 7);

        let (mut der, snapshot) = read_once(device(Role::Battery, "sunspec-der"), &mut registers).await;
        assert_eq!((snapshot.battery_kw, snapshot.battery_soc), (Some(25.0), Some(0.42)));
        der.write(&mut registers, &Instructions { power_kw: Some(-3.0), ..Instructions::default() }, 0.0).await;
        assert_eq!(
            [22, 23, 24, 25, 32].map(|offset| registers.holding(at[5] + offset)),
            [1, 1, 0xFFFF, -300i16 as u16, 30]
        );
    }
}

#[tokio::test]
async fn mangled_profiles_and_random_registers_never_panic() {
    let (mut rng, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for round in 0..rounds(4000) {
        let text = mangle(&mut rng, builtin::PROFILES[round % builtin::PROFILES.len()].1.as_bytes());
        let profile = match Profile::from_document(&Document::new("p.toml", String::from_utf8_lossy(&text))) {
            Ok(profile) => profile,
            Err(error) => {
                assert!(error.to_string().starts_with("p.toml:"), "{error}");
                continue;
            }
        };
        let role = rng.choice(profile.roles.iter().copied()).unwrap_or(Role::Load);
        let named = ["span_bar", "phases"]
            .into_iter()
            .filter(|name| String::from_utf8_lossy(&text).contains(&format!("parameters.{name}")));
        let parameters = named.map(|name| (name.to_owned(), 3.0)).collect();
        let fitting = Fitting {
            role,
            channel: Some(profile.channels).filter(|&last| last > 0),
            parameters: &parameters,
            topic: None,
        };
        let Ok(profile) = profile.fitted(&fitting, "device") else { continue };
        let lengths = [103, 113, 123, 203, 701, 704, 713, 802].map(|id| (id, rng.u16(..170)));
        let mut registers = Registers::sunspec(rng.choice([0, 50_000]).unwrap(), &lengths).0;
        for read in &profile.read {
            registers.words.extend(
                (read.span().0..=read.span().1)
                    .map(|address| ((read.table, address), 0))
                    .filter(|_| !profile.is_sunspec()),
            );
        }
        registers
            .words
            .values_mut()
            .filter(|word| **word == 0 || rng.u8(..) == 0)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|word| *word = rng.u16(..) >> rng.u8(..16));
        let mut driver = driver(Device { role, profile, ..device(Role::Load, "generic-meter") });
        driver.read(&mut registers, 0.0).await;
        driver
            .write(
                &mut registers,
                &Instructions { limit_share: Some(0.5), shed: Some(true), ..running_at(1e7, 1.0) },
                0.0,
            )
            .await;
        assert!(driver.report.values.iter().all(|value| value.1.is_finite()), "{:?}", seen(&driver));
        seen(&driver);
        accepted += 1;
    }
    assert!(accepted > 300, "{accepted}");
}
