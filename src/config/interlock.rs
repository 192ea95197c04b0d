//! The keys of a `[[device]]` that is an interlock.

use super::device::DeviceSection;
use crate::{
    devices::{Device, InterlockKeys, Role, Trips},
    document::{Checked, ensure, invalid, ranges},
    plant::{Machine, UnitId},
    text::{quoted, suggestion},
};
use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ContactPosition {
    Open,
    Closed,
}

/// Nothing for a device in another role. `devices` are all of the site's.
pub fn build(
    section: &DeviceSection,
    device: &Device,
    devices: &[Device],
    key: &str,
) -> Checked<Option<InterlockKeys>> {
    if device.role != Role::Interlock {
        return Ok(None);
    }
    ensure(device.part_of.is_none(), format!("{key}.part_of"), "names an interlock; give each contact one of its own")?;
    let trips = trips(section, key)?;
    let cause = match trips {
        Trips::Outside { .. } => "reads no number that trip_below or trip_above could apply to",
        Trips::WhenOpen | Trips::WhenClosed => "reads no contact; for a number, give trip_below or trip_above",
    };
    let is_read = trips.quantities().iter().any(|&quantity| device.profile.reads(quantity));
    ensure(is_read, format!("{key}.profile"), cause)?;
    Ok(Some(InterlockKeys { trips, latches: section.latches.unwrap_or(true), bars: bars(section, devices, key)? }))
}

fn trips(section: &DeviceSection, key: &str) -> Checked<Trips> {
    if section.trip_below.is_none() && section.trip_above.is_none() {
        let is_reversed = section.trips_when == Some(ContactPosition::Closed);
        return Ok(if is_reversed { Trips::WhenClosed } else { Trips::WhenOpen });
    }
    ensure(section.trips_when.is_none(), format!("{key}.trips_when"), "is for a contact, not for a number")?;
    let (least, most) = (section.trip_below.unwrap_or(-1e9), section.trip_above.unwrap_or(1e9));
    ranges(key, &[("trip_below", least, -1e9, 1e9), ("trip_above", most, least, 1e9)])?;
    Ok(Trips::Outside { least, most })
}

fn bars(section: &DeviceSection, devices: &[Device], key: &str) -> Checked<Vec<usize>> {
    let machines = || (0..devices.len()).filter(|&index| devices[index].drives.is_some());
    let mut barred: Vec<usize> = Vec::new();
    for name in section.bars.iter().flatten() {
        let kind = Machine::from_key(name);
        let is_meant =
            |&index: &usize| devices[index].name == *name || devices[index].drives.map(UnitId::machine) == kind;
        if !machines().any(|index| is_meant(&index)) {
            let hint = suggestion(name, machines().map(|index| devices[index].name.as_str()));
            let cause =
                format!("{} is neither a machine's device nor a kind of machine that this site has", quoted(name));
            return invalid(format!("{key}.bars"), cause + &hint);
        }
        barred.extend(machines().filter(is_meant));
    }
    if section.bars.is_none() {
        barred.extend(machines().filter(|&index| devices[index].drives.is_some_and(UnitId::is_stack)));
    }
    ensure(!barred.is_empty(), key, "would bar nothing; name the machines, as in bars = [\"diesel\"]")?;
    Ok(barred)
}
