//! A device with its parts, such as a relay that starts a genset and the meter that shows it running.

use super::{
    Device, Role,
    profile::{Profile, Quantity},
};

#[derive(Clone, Copy)]
pub struct Assembly<'a> {
    /// Of the device that the others are parts of.
    pub index: usize,
    pub device: &'a Device,
    devices: &'a [Device],
}

impl<'a> Assembly<'a> {
    /// The one that this device is, or is a part of.
    pub fn around(devices: &'a [Device], index: usize) -> Self {
        let whole =
            devices[index].part_of.as_ref().and_then(|name| devices.iter().position(|other| other.name == *name));
        let index = whole.unwrap_or(index);
        Self { index, device: &devices[index], devices }
    }

    pub fn all(devices: &'a [Device]) -> impl Iterator<Item = Self> + Clone {
        (0..devices.len()).filter(|&index| devices[index].part_of.is_none()).map(|index| Self::around(devices, index))
    }

    pub fn in_role(devices: &'a [Device], role: Role) -> impl Iterator<Item = Self> + Clone {
        Self::all(devices).filter(move |assembly| assembly.device.role == role)
    }

    /// The indices of the device and then its parts.
    pub fn members(self) -> impl Iterator<Item = usize> + use<'a> {
        let is_part = move |index: &usize| self.devices[*index].part_of.as_ref() == Some(&self.device.name);
        [self.index].into_iter().chain((0..self.devices.len()).filter(is_part))
    }

    pub fn any(self, holds: impl Fn(&Profile) -> bool) -> bool {
        self.members().any(|index| holds(&self.devices[index].profile))
    }

    pub fn reads(self, quantity: Quantity) -> bool {
        self.any(|profile| profile.reads(quantity))
    }

    pub fn reads_power(self) -> bool {
        self.any(Profile::reads_power)
    }

    pub fn takes_setpoint(self) -> bool {
        self.any(Profile::takes_setpoint)
    }

    pub fn takes_limit(self) -> bool {
        let is_renewable = matches!(self.device.role, Role::Solar | Role::Wind);
        is_renewable && self.device.rated_kw.is_some() && self.any(Profile::takes_limit)
    }
}
