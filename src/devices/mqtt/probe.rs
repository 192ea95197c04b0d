//! Listens to a broker's devices until each has been heard.

use super::{bus::Bus, driver::Driver};
use crate::devices::{
    probe::{Finding, shown},
    profile::{Subscription, Unusable},
};

/// Points that a device may lack are given this long after the others.
const STRAGGLERS_S: f64 = 0.5;

/// Only the profiles' asks are published.
pub async fn listen(bus: &mut Bus) {
    let longest_s = bus.drivers.iter().map(|(_, driver)| driver.device.profile.fresh_seconds).fold(0.0, f64::max);
    while bus.now_s() < longest_s && !bus.has_heard_all() && !bus.has_failed() {
        bus.work().await;
    }
    let until_s = bus.now_s() + STRAGGLERS_S;
    while bus.now_s() < until_s {
        bus.work().await;
    }
}

pub fn findings(driver: &Driver) -> Result<Vec<Finding>, String> {
    if let Some(failure) = &driver.report.failure {
        return Err(failure.clone());
    }
    let finding = |point: &Subscription, value: Option<&Result<f64, Unusable>>| Finding {
        quantity: point.quantity.key() + &point.sum.as_ref().map_or(String::new(), |sum| format!(" (part of {sum})")),
        meaning: point.quantity.meaning(),
        register: point.topic.clone(),
        raw: point.json.clone().unwrap_or_default(),
        value: match value {
            Some(Ok(value)) => Ok(shown(point.quantity, *value, 4)),
            None | Some(Err(Unusable::Missing)) if point.optional => Ok("not on this device".into()),
            Some(Err(why)) => Err(why.to_string()),
            None => Err("nothing came on this topic".into()),
        },
        hint: String::new(),
    };
    let points = driver.device.profile.subscribe.iter().zip(&driver.heard);
    Ok(points.map(|(point, heard)| finding(point, heard.as_ref().map(|heard| &heard.value))).collect())
}
