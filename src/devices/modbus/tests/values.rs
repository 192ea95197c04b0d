//! Readings that look right and are not.

use super::{assert_near, read_once, seen};
use crate::{
    control::supervisor::AlarmKind,
    devices::{
        Instructions, Role,
        modbus::{
            mock::{Registers, device, driver, float_words},
            probe::probe,
        },
        profile::Table::{Holding, Input},
    },
};

fn meter(point: &str) -> crate::devices::Device {
    device(Role::Load, &format!("roles = ['load']\nread = [{{ quantity = 'power_kw', address = 10, {point} }}]"))
}

#[tokio::test]
async fn not_available_markers_are_missing_and_zero_only_where_the_profile_says() {
    for (point, words) in [
        ("type = 'i16', missing = [[0x8000, 0x8000]]", vec![0x8000]),
        ("missing = [[0xFFFF, 0xFFFF]]", vec![0xFFFF]),
        ("type = 'i16', missing = [[0x7FF8, 0x7FFF]]", vec![0x7FFB]),
        ("type = 'f32'", float_words(f32::NAN).to_vec()),
    ] {
        let mut registers = Registers::default();
        let (driver, snapshot) = read_once(meter(point), registers.set(Holding, 10, &words)).await;
        assert_eq!((snapshot.load_kw, seen(&driver).1[0].kind), (None, AlarmKind::BadReading), "{point}");
        assert_eq!(read_once(meter(&format!("{point}, missing_as = 0")), &mut registers).await.1.load_kw, Some(0.0));
    }
    let (mut registers, at) = Registers::sunspec(40_000, &[(103, 50)]);
    for (state, expected) in [(2, Some(0.0)), (4, None)] {
        registers.set(Holding, at[0] + 14, &[0x8000, 0x8000]).set(Holding, at[0] + 38, &[state]);
        let (driver, snapshot) = read_once(device(Role::Solar, "sunspec-inverter"), &mut registers).await;
        assert_eq!(
            (snapshot.solar_kw, seen(&driver).1.is_empty()),
            (expected, expected.is_some()),
            "asleep is no alarm"
        );
    }
}

#[tokio::test]
async fn a_value_and_its_moving_scale_factor_come_from_one_read() {
    let mut registers = Registers::default();
    registers.set(Holding, 10, &[5000, 0, 0, 0xFFFF]).after_each_read = Some(|registers| {
        registers.set(Holding, 10, if registers.holding(10) == 500 { &[5000, 0, 0, 0xFFFF] } else { &[500, 0, 0, 0] });
    });
    let mut driver = driver(meter("type = 'i16', scale = 0.001, scale_factor_address = 13"));
    for _ in 0..4 {
        driver.read(&mut registers, 0.0).await;
        assert_near(seen(&driver).0.load_kw, 0.5);
    }
}

#[tokio::test]
async fn a_wrong_word_order_is_caught_and_the_right_one_reads_back() {
    let mut registers = Registers::default();
    registers.set(Holding, 10, &[1000, 0]);
    for point in ["type = 'u32', scale = 0.001, range = [0, 100]", "type = 'u32', scale = 0.001"] {
        let (driver, snapshot) = read_once(meter(point), &mut registers).await;
        assert_eq!((snapshot.load_kw, seen(&driver).1[0].kind), (None, AlarmKind::BadReading));
    }
    let point = "address = 10, type = 'u32', scale = 0.001";
    let profile = format!(
        "roles = ['grid']\nword_order = 'low_first'\nread = [{{ quantity = 'power_kw', {point} }}]\nwrite = [{{ value = 'power_kw', {point} }}]"
    );
    let (mut driver, snapshot) = read_once(device(Role::Grid, &profile), &mut registers).await;
    assert_eq!(snapshot.grid_kw, Some(1.0));
    driver.write(&mut registers, &Instructions { power_kw: Some(70.0), ..Instructions::default() }, 0.0).await;
    driver.read(&mut registers, 0.0).await;
    assert_eq!((registers.holding(11), seen(&driver).0.grid_kw), (1, Some(70.0)));
}

#[tokio::test]
async fn a_reading_that_wraps_is_flagged_and_a_setpoint_saturates() {
    let point = "address = 10, type = 'i16', scale = 0.001";
    let mut driver = driver(device(
        Role::Grid,
        &format!(
            "roles = ['grid']\nread = [{{ quantity = 'power_kw', {point} }}]\nwrite = [{{ value = 'power_kw', {point} }}]"
        ),
    ));
    let mut registers = Registers::default();
    for (watts, expected) in
        [(31_000, Some(31.0)), (33_000, None), (40_000, None), (33_500, None), (32_000, Some(32.0))]
    {
        driver.read(registers.set(Holding, 10, &[watts]), 0.0).await;
        assert_eq!(seen(&driver).0.grid_kw, expected, "{watts}");
    }
    driver.write(&mut registers, &Instructions { power_kw: Some(40.0), ..Instructions::default() }, 0.0).await;
    assert_eq!(registers.holding(10), 32_767);
}

#[tokio::test]
async fn reads_are_merged_within_the_devices_limits() {
    let points = [0, 2, 6, 20, 26]
        .map(|address| format!("{{ quantity = 'phase_power_kw', address = {address}, type = 'u32' }}"))
        .join(",");
    for (limits, expected) in [
        ("", vec![(0, 4), (6, 2), (20, 2), (26, 2)]),
        ("max_read_gap = 30", vec![(0, 28)]),
        ("max_read_gap = 30\nmax_read_registers = 22", vec![(0, 22), (26, 2)]),
    ] {
        let mut registers = Registers::default();
        let (_, snapshot) = read_once(
            device(Role::Load, &format!("roles = ['load']\n{limits}\nread = [{points}]")),
            registers.set(Holding, 0, &[0, 3].repeat(14)),
        )
        .await;
        assert_eq!((registers.reads, snapshot.load_kw), (expected, Some(15.0)));
    }
}

#[tokio::test]
async fn probe_points_out_a_wrong_word_order_and_a_shifted_address() {
    let [high, low] = float_words(4321.0);
    for (address, words, hint) in [
        (52, [low, high], "word_order = \"low_first\" would give 4.321"),
        (51, [high, low], "address 51 would give 4.321"),
    ] {
        let mut registers = Registers::default();
        registers.set(Input, 50, &[0; 6]).set(Input, address, &words);
        let findings = probe(&mut registers, &mut driver(device(Role::Load, "eastron-sdm630")), 1000.0).await.unwrap();
        assert!(findings[0].value.is_err() && findings[0].hint.contains(hint), "{}", findings[0].hint);
        assert_eq!(registers.writes, []);
    }
}
