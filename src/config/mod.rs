//! From a TOML file to validated types.

mod daemon;
mod device;
mod duties;
mod flexible;
mod fuel;
mod genset;
mod grid;
mod interlock;
mod messages;
mod mqtt;
mod plant;
pub mod prices;
pub mod stack;
pub mod starter;
#[cfg(test)]
mod tests;
mod tuning;
mod wiring;

pub use daemon::{DEFAULT_LISTEN, DaemonSection, HistorySection};
pub use device::load_profile;
pub use mqtt::HomeAssistant;
pub use tuning::check as check_tuning;

use crate::{
    control::{
        dispatch::Tuning,
        supervisor::{
            Settings,
            settings::{GuardSettings, LostReadings, SafeState},
        },
    },
    devices::{Broker, Device, Endpoint},
    document::{Checked, Document},
    messaging,
    plant::{Battery, Machine, Plant, Site, Tank, UnitId},
};
use anyhow::Result;
use serde::Deserialize;
use stack::StackSection;
use std::path::Path;

/// The file as written.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    #[serde(default)]
    site: Site,
    battery: Battery,
    tank: Option<Tank>,
    electrolyzer: Option<StackSection>,
    fuel_cell: Option<StackSection>,
    #[serde(default)]
    diesel: genset::Gensets,
    #[serde(default)]
    flexible_load: Vec<flexible::FlexibleSection>,
    fuel: Option<fuel::FuelSection>,
    grid: Option<grid::GridSection>,
    #[serde(default)]
    duties: duties::DutiesSection,
    #[serde(default)]
    tuning: Tuning,
    #[serde(default)]
    guard: GuardSettings,
    #[serde(default)]
    lost_readings: LostReadings,
    #[serde(default)]
    safe_state: SafeState,
    #[serde(default)]
    daemon: DaemonSection,
    #[serde(default)]
    history: HistorySection,
    #[serde(default)]
    messages: messages::MessagesSection,
    prices: Option<prices::PricesSection>,
    mqtt: Option<mqtt::MqttSection>,
    #[serde(default)]
    broker: Vec<mqtt::BrokerSection>,
    #[serde(default)]
    device: Vec<device::DeviceSection>,
}

impl File {
    pub fn stack(&self, machine: Machine) -> Option<&StackSection> {
        match machine {
            Machine::Diesel | Machine::FlexibleLoad => None,
            Machine::Electrolyzer => self.electrolyzer.as_ref(),
            Machine::FuelCell => self.fuel_cell.as_ref(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Config {
    pub plant: Plant,
    pub tuning: Tuning,
    pub supervisor: Settings,
    pub daemon: DaemonSection,
    pub history: HistorySection,
    pub devices: Vec<Device>,
    pub home_assistant: Option<HomeAssistant>,
    pub messages: messaging::Settings,
    pub prices: Option<prices::Prices>,
    pub file: File,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self> {
        Self::from_document(&Document::open(path)?, path.parent().unwrap_or(Path::new("")))
    }

    /// Paths in the document are relative to `folder`.
    pub fn from_document(document: &Document, folder: &Path) -> Result<Self> {
        Self::build(document.parse()?, folder).map_err(|fault| document.locate(fault))
    }

    fn build(mut file: File, folder: &Path) -> Checked<Self> {
        fuel::sizes_to_litres(&mut file)?;
        let plant = plant::build(&file)?;
        file.daemon.shadow |= plant.duties.is_started_by_hand;
        tuning::check(&file.tuning)?;
        mqtt::check_brokers(&file, folder)?;
        Ok(Self {
            supervisor: daemon::supervisor_settings(&file)?,
            devices: device::build(&file, &plant, folder)?,
            home_assistant: mqtt::home_assistant(&file, folder)?,
            messages: messages::build(&file, folder)?,
            prices: file.prices.as_ref().map(|section| section.build(&plant)).transpose()?,
            plant,
            tuning: file.tuning.clone(),
            daemon: file.daemon.resolved(folder),
            history: HistorySection {
                files: file.history.files.iter().map(|path| folder.join(path)).collect(),
                ..file.history.clone()
            },
            file,
        })
    }

    /// Each that the daemon connects to.
    pub fn brokers(&self) -> impl Iterator<Item = &Broker> {
        let of_devices = self.devices.iter().filter_map(|device| match &device.endpoint {
            Endpoint::Mqtt(broker) => Some(broker),
            _ => None,
        });
        of_devices.chain(self.home_assistant.iter().map(|own| &own.broker))
    }

    /// The gensets that were given a name, in service or not.
    pub fn named_gensets(&self) -> Vec<(UnitId, &str)> {
        self.file.diesel.names().collect()
    }

    /// By default long enough that retrying a dead device, which holds its line for two timeouts, expires no neighbour.
    pub fn reading_expiry_s(&self) -> f64 {
        let retry_s = self.devices.iter().map(|device| 2.0 * device.timeout.as_secs_f64()).fold(0.0, f64::max);
        self.daemon.reading_expiry_seconds.unwrap_or((2.5 * self.daemon.poll_seconds + retry_s).max(5.0))
    }

    /// A key that differs in `new` and that a running daemon cannot take up.
    pub fn key_needing_restart(&self, new: &Self) -> Option<String> {
        let changed_device = self.devices.iter().zip(&new.devices).find(|(old, new)| old != new);
        let keys = [
            self.daemon.changed_key(&new.daemon).map(str::to_owned),
            (self.plant.site.interval_minutes != new.plant.site.interval_minutes)
                .then(|| "site.interval_minutes".into()),
            (self.named_gensets() != new.named_gensets()).then(|| "diesel.name".into()),
            (!flexible::names(&self.file).eq(flexible::names(&new.file))).then(|| "flexible_load.name".into()),
            (self.plant.duties.is_started_by_hand != new.plant.duties.is_started_by_hand)
                .then(|| "diesel.started_by_hand".into()),
            (self.history != new.history).then(|| "history".into()),
            (self.home_assistant != new.home_assistant).then(|| "mqtt".into()),
            (self.messages != new.messages).then(|| "messages".into()),
            changed_device.map(|(old, _)| format!("device `{}`", old.name)),
            (self.devices.len() != new.devices.len()).then(|| "device".into()),
        ];
        keys.into_iter().flatten().next()
    }
}
