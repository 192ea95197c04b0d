//! What one look at the devices shows.

use super::{
    Device, Report,
    profile::Quantity,
    site::{Readings, layout},
};
use crate::control::supervisor::{Metered, RunState, Sum};

pub struct Finding {
    pub quantity: String,
    pub meaning: &'static str,
    pub register: String,
    pub raw: String,
    pub value: Result<String, String>,
    pub hint: String,
}

impl Finding {
    pub fn without_register(quantity: String, value: Result<String, String>) -> Self {
        Self { quantity, meaning: "", register: String::new(), raw: String::new(), value, hint: String::new() }
    }
}

/// Whether the whole site's powers add up.
pub fn check_balance(readings: &Readings) -> Result<String, String> {
    let (layout, snapshot) = (layout(readings.devices), readings.snapshot());
    let lacks_battery_power = layout
        .meters
        .iter()
        .zip(&snapshot.meters)
        .any(|(meter, reading)| meter.kind == Metered::Battery && reading.is_answering && reading.kw.is_none());
    if lacks_battery_power && !layout.has_load_meter() {
        return Err("the battery reports no power and there is no load meter, so the load is never known".into());
    }
    let Some(sum) = Sum::of(readings.plant, &layout, &snapshot, |_| false) else {
        return Ok("The balance cannot be checked, because not every power is measured.".into());
    };
    match sum.complaint(&layout) {
        Some(complaint) => Err(complaint),
        None if sum.is_whole => Ok(format!("The powers add up, to within {:.1} kW.", sum.residual_kw.abs())),
        None => Ok("With no load meter, the balance shows only that the load is not negative.".into()),
    }
}

/// What stands between a dead gateway and a dark site: the equipment's own start on a low battery.
pub fn backstop_advice(device: &Device, report: &Report, min_soc: f64) -> Option<String> {
    let all = |quantity: Quantity| report.values.iter().filter(move |value| value.0 == quantity).map(|value| value.1);
    if !device.profile.reads(Quantity::Backstop) {
        return device.profile.reads(Quantity::Autostart).then(|| {
            "Whether it starts the genset by itself on a low battery cannot be read. See on the device that this is on, \
             a little below battery.min_soc."
                .into()
        });
    }
    if all(Quantity::Backstop).any(|switch| switch == 0.0) {
        return Some(
            "WARNING: its own start on a low battery is off, so nothing starts the genset if islet dies.".into(),
        );
    }
    let (percent, min_percent) = (all(Quantity::BackstopPercent).reduce(f64::max)?, 100.0 * min_soc);
    (percent > min_percent).then(|| {
        format!(
            "WARNING: it starts the genset by itself at {percent:.0} %, so always before islet would. \
             Set that level below battery.min_soc, which is {min_percent:.0} %."
        )
    })
}

pub fn shown(quantity: Quantity, value: f64, decimals: i32) -> String {
    match quantity {
        Quantity::State => format!("{:?}", RunState::ALL[value as usize]).to_lowercase(),
        quantity if quantity.is_flag() => (if value == 0.0 { "no" } else { "yes" }).into(),
        _ => crate::math::round_to(value, decimals).to_string(),
    }
}
