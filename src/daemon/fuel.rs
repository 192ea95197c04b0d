//! The alarm for fuel that is running out.

use crate::{
    control::{
        appraisal::FUEL_RESERVE_SHARE,
        supervisor::{Alarm, AlarmKind},
    },
    modbus::site::Fuel,
};

/// Well above the reserve, so that a level that wavers does not end the alarm.
const REFILLED_SHARE: f64 = 0.15;

pub fn alarm(fuel: Fuel, standing: &[Alarm]) -> Option<Alarm> {
    let stands = standing.iter().any(|alarm| alarm.kind == AlarmKind::FuelLow);
    let low_share = if stands { REFILLED_SHARE } else { FUEL_RESERVE_SHARE };
    let is_low = fuel.litres < low_share * fuel.capacity_litres;
    is_low.then(|| AlarmKind::FuelLow.about("fuel", "the tanks are down to their last tenth"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stands_from_the_last_tenth_until_a_refill() {
        let mut standing = None;
        for (litres, is_low) in [(120.0, false), (99.0, true), (120.0, true), (160.0, false)] {
            standing = alarm(Fuel { litres, capacity_litres: 1000.0 }, standing.as_slice());
            assert_eq!(standing.is_some(), is_low, "{litres}");
        }
    }
}
