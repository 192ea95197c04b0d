mod hybrids;
mod makers;
mod mismatches;
mod off_grid;
mod profiles;
mod values;
mod village;
mod wire;
mod writes;

use super::{
    driver::Driver,
    mock::{Registers, driver},
};
use crate::{
    control::supervisor::Contact,
    control::supervisor::{Alarm, Measured},
    devices::{
        Device, Instructions,
        site::{Readings, layout},
    },
};

/// What the site makes of one device's latest report.
fn seen(driver: &Driver) -> (Measured, Vec<Alarm>) {
    seen_together(&[driver])
}

fn seen_together(drivers: &[&Driver]) -> (Measured, Vec<Alarm>) {
    let devices: Vec<Device> = drivers.iter().map(|driver| (*driver.device).clone()).collect();
    let reports: Vec<_> = drivers.iter().map(|driver| driver.report.clone()).collect();
    let readings = Readings { plant: &crate::testing::plant(), devices: &devices, reports: &reports, oldest_s: 0.0 };
    (Measured::of(&readings.plant.battery, &layout(&devices), &readings.snapshot()), readings.alarms(&[]))
}

async fn read_once(device: Device, registers: &mut Registers) -> (Driver, Measured) {
    let mut driver = driver(device);
    driver.read(registers, 0.0).await;
    let snapshot = seen(&driver).0;
    (driver, snapshot)
}

fn part_of(whole: &Driver, device: Device) -> Device {
    Device { name: "part".into(), part_of: Some(whole.device.name.clone()), drives: None, ..device }
}

/// With the same permit each time, which one start spends.
fn contact(is_closed: bool) -> Option<Contact> {
    Some(Contact::for_a_test(is_closed, is_closed.into()))
}

fn running_at(kw: f64, rated_kw: f64) -> Instructions {
    Instructions { contact: contact(kw > 0.0), power_kw: Some(kw), rated_kw, ..Instructions::default() }
}

#[track_caller]
fn assert_near(value: Option<f64>, expected: f64) {
    assert!(
        value.is_some_and(|value| (value - expected).abs() < 1e-4 * (1.0 + expected.abs())),
        "{value:?} is not {expected}"
    );
}
