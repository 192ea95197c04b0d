//! One configured piece of equipment.

use super::profile::{Profile, Quantity};
use crate::{
    control::supervisor::{Auxiliary, VesselLimits},
    plant::{Machine, UnitId},
};
use serde::Deserialize;
use std::{fmt, path::PathBuf, time::Duration};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Load,
    Solar,
    Wind,
    Battery,
    Tank,
    Diesel,
    Electrolyzer,
    FuelCell,
    Grid,
    LoadShed,
    FlexibleLoad,
    Interlock,
    Auxiliary,
    BankMeter,
}

impl Role {
    pub fn key(self) -> &'static str {
        [
            "load",
            "solar",
            "wind",
            "battery",
            "tank",
            "diesel",
            "electrolyzer",
            "fuel_cell",
            "grid",
            "load_shed",
            "flexible_load",
            "interlock",
            "auxiliary",
            "bank_meter",
        ][self as usize]
    }

    /// The role that its profile must list.
    pub fn in_profiles(self) -> Self {
        match self {
            Self::Auxiliary => Self::Electrolyzer,
            Self::BankMeter => Self::Load,
            role => role,
        }
    }

    pub fn machine(self) -> Option<Machine> {
        Machine::from_key(self.key())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Parity {
    #[default]
    None,
    Even,
    Odd,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Broker {
    /// As `host:port`.
    pub address: String,
    pub username: Option<String>,
    /// Read at each connection, so that the password is in no status or log.
    pub password_file: Option<PathBuf>,
    pub uses_tls: bool,
    /// In place of the system's authorities.
    pub ca_file: Option<PathBuf>,
}

/// Devices with equal endpoints share one connection.
#[derive(Clone, Debug, PartialEq)]
pub enum Endpoint {
    Tcp(String),
    RtuOverTcp(String),
    Serial { path: String, baud: u32, parity: Parity, stop_bits: u8 },
    Mqtt(Broker),
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (Self::Tcp(place)
        | Self::RtuOverTcp(place)
        | Self::Serial { path: place, .. }
        | Self::Mqtt(Broker { address: place, .. })) = self;
        formatter.write_str(place)
    }
}

/// What an interlock shows when it trips.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trips {
    WhenOpen,
    WhenClosed,
    Outside { least: f64, most: f64 },
}

impl Trips {
    /// The first of these that the device reads counts.
    pub fn quantities(self) -> &'static [Quantity] {
        match self {
            Self::WhenOpen | Self::WhenClosed => &[Quantity::Contact],
            Self::Outside { .. } => {
                &[Quantity::Reading, Quantity::LevelPercent, Quantity::PressureBar, Quantity::TemperatureC]
            }
        }
    }

    pub fn at(self, value: f64) -> bool {
        match self {
            Self::WhenOpen => value == 0.0,
            Self::WhenClosed => value != 0.0,
            Self::Outside { least, most } => !(least..=most).contains(&value),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct InterlockKeys {
    pub trips: Trips,
    pub latches: bool,
    /// The machines, as indices of their devices.
    pub bars: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub name: String,
    pub role: Role,
    /// The genset or flexible load that it is, or the stack that it is a module or an auxiliary of.
    pub drives: Option<UnitId>,
    /// The name of the device that it only adds readings or registers to. It has that one's role.
    pub part_of: Option<String>,
    pub profile: Profile,
    pub endpoint: Endpoint,
    pub unit: u8,
    pub timeout: Duration,
    /// The least silence between a reply and the next request on its endpoint.
    pub gap: Duration,
    /// Its power has the opposite sign to islet's.
    pub invert_power: bool,
    /// A renewable's rating, or the load of a shedding stage.
    pub rated_kw: Option<f64>,
    pub volume_m3: Option<f64>,
    pub vessel_limits: VesselLimits,
    /// For one of several battery packs in parallel.
    pub capacity_kwh: Option<f64>,
    /// The size of the fuel tank whose level it reads.
    pub fuel_tank_litres: Option<f64>,
    pub auxiliary: Option<Auxiliary>,
    /// The stack whose modules and auxiliaries it meters together.
    pub measures: Option<UnitId>,
    pub interlock: Option<InterlockKeys>,
}

impl Device {
    pub fn takes_instructions(&self) -> bool {
        !self.profile.write.is_empty() || !self.profile.publish.is_empty() || self.profile.can_start()
    }

    /// Each request takes time on a slow line.
    pub fn without_what_only_probe_reads(&self) -> Self {
        let mut lean = self.clone();
        lean.profile.stop_reading(&[Quantity::Backstop, Quantity::BackstopPercent]);
        lean.profile.stop_reading(&[Quantity::CapacityKwh, Quantity::CapacityAh, Quantity::RatedKw]);
        if lean.profile.quantities().next().is_some() { lean } else { self.clone() }
    }

    /// Whether both are one piece of equipment.
    pub fn is_on_the_unit_of(&self, other: &Self) -> bool {
        self.endpoint == other.endpoint && self.unit == other.unit
    }

    /// The indices of the devices on each endpoint.
    pub fn by_endpoint(devices: &[Self]) -> Vec<Vec<usize>> {
        let sharing = |first: usize| {
            (0..devices.len()).filter(|&other| devices[other].endpoint == devices[first].endpoint).collect::<Vec<_>>()
        };
        (0..devices.len())
            .map(sharing)
            .enumerate()
            .filter(|(first, group)| group[0] == *first)
            .map(|(_, group)| group)
            .collect()
    }
}
