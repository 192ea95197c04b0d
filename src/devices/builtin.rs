//! The profiles that ship in the binary.

use super::{Role, profile::Profile};
use crate::document::Document;

macro_rules! profiles {
    ($($name:literal),* $(,)?) => {
        /// Each name with its TOML.
        pub const PROFILES: &[(&str, &str)] = &[$(($name, include_str!(concat!("../../config/profiles/", $name, ".toml")))),*];
    };
}

profiles![
    "comap-intelilite4",
    "cummins-fuel-cell",
    "deep-sea-gencomm",
    "deif-agc150",
    "deye-single-phase",
    "deye-three-phase",
    "eastron-sdm630",
    "eg4",
    "enapter-el",
    "esphome-relay",
    "generic-battery",
    "generic-flexible-load",
    "generic-grid",
    "generic-interlock",
    "generic-interlock-reading",
    "generic-load-shed",
    "generic-machine",
    "generic-meter",
    "generic-renewable",
    "generic-tank",
    "generic-tank-gauge",
    "growatt-spf",
    "invt-goodrive20",
    "my-pv",
    "pylontech-hv",
    "shelly-power",
    "shelly-relay",
    "sma-sunny-island",
    "solar-assistant",
    "solaredge",
    "srne",
    "studer-next3",
    "studer-next3-source",
    "sunspec-battery",
    "sunspec-der",
    "sunspec-inverter",
    "sunspec-meter",
    "tasmota-power",
    "tasmota-relay",
    "victron-gx",
    "victron-gx-bms",
    "victron-gx-charger",
    "victron-gx-genset",
    "victron-gx-input-limit",
    "victron-gx-inverter",
    "victron-gx-mqtt",
    "victron-gx-start-stop",
    "victron-gx-system",
    "victron-gx-tank",
    "waveshare-fault-contact",
    "waveshare-fuel-level",
    "waveshare-interlock",
    "waveshare-pressure",
    "waveshare-relay",
    "waveshare-running-contact",
    "waveshare-sg-ready",
    "waveshare-tank-level",
];

pub fn text(name: &str) -> Option<&'static str> {
    PROFILES.iter().find(|profile| profile.0 == name).map(|profile| profile.1)
}

/// The profile that a device has when it names none.
pub fn generic_name(role: Role) -> &'static str {
    match role {
        Role::Load | Role::BankMeter => "generic-meter",
        Role::Solar | Role::Wind => "generic-renewable",
        Role::Battery => "generic-battery",
        Role::Tank => "generic-tank",
        Role::Diesel | Role::Electrolyzer | Role::FuelCell | Role::Auxiliary => "generic-machine",
        Role::Grid => "generic-grid",
        Role::FlexibleLoad => "generic-flexible-load",
        Role::LoadShed => "generic-load-shed",
        Role::Interlock => "generic-interlock",
    }
}

pub fn is_generic(profile: &Profile) -> bool {
    let mut generic = PROFILES.iter().filter(|(name, _)| name.starts_with("generic-"));
    generic
        .any(|(name, text)| Profile::from_document(&Document::new(*name, *text)).is_ok_and(|known| known == *profile))
}
