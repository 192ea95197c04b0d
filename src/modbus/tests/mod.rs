mod makers;
mod profiles;
mod values;
mod wire;
mod writes;

use super::{
    Device,
    driver::Driver,
    mock::{Registers, driver},
    site::{Readings, layout},
};
use crate::control::supervisor::{Alarm, Measured};

/// What the site makes of one device's latest report.
fn seen(driver: &Driver) -> (Measured, Vec<Alarm>) {
    let (devices, reports) = ([(*driver.device).clone()], [driver.report.clone()]);
    let readings = Readings { plant: &crate::testing::plant(), devices: &devices, reports: &reports, oldest_s: 0.0 };
    (Measured::of(&readings.plant.battery, &layout(&devices), &readings.snapshot()), readings.alarms(&[]))
}

async fn read_once(device: Device, registers: &mut Registers) -> (Driver, Measured) {
    let mut driver = driver(device);
    driver.read(registers, 0.0).await;
    let snapshot = seen(&driver).0;
    (driver, snapshot)
}

#[track_caller]
fn assert_near(value: Option<f64>, expected: f64) {
    assert!(
        value.is_some_and(|value| (value - expected).abs() < 1e-4 * (1.0 + expected.abs())),
        "{value:?} is not {expected}"
    );
}
