//! The devices' readings, added up for each role.

use crate::{
    control::supervisor::{BatteryDevice, BatteryReading, Layout, Metered, Snapshot, UnitReading, VesselReading},
    math::share_of,
    plant::Battery,
};

/// A sum is `None` if any part of it is. A source that the site lacks reads zero.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Measured {
    pub load_kw: Option<f64>,
    pub solar_kw: Option<f64>,
    pub wind_kw: Option<f64>,
    /// What solar and wind say they could give beyond their output.
    pub curtailed_solar_kw: f64,
    pub curtailed_wind_kw: f64,
    /// A renewable says that it is held back.
    pub is_curtailed: bool,
    pub limited: Limited,
    /// Positive when discharging.
    pub battery_kw: Option<f64>,
    /// The power of the packs that the limits are for, which leaves out any that is silent.
    pub answering_battery_kw: Option<f64>,
    pub battery_soc: Option<f64>,
    pub charge_limit_kw: Option<f64>,
    pub discharge_limit_kw: Option<f64>,
    /// The devices of packs that can give nothing, being silent or cut off by their own BMS.
    pub absent_packs: Vec<usize>,
    pub tank_kg: Option<f64>,
    pub vessels: Vec<VesselReading>,
    pub fuel_litres: Option<f64>,
    pub grid_kw: Option<f64>,
    pub grid_price_per_kwh: Option<f64>,
    pub modules: Vec<Option<UnitReading>>,
}

/// The renewables that take a limit and answer.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limited {
    pub kw: f64,
    pub rated_kw: f64,
    /// The greatest output of any, as a share of its rating.
    pub busiest_share: f64,
    pub busiest_device: usize,
}

impl Measured {
    pub fn of(battery: &Battery, layout: &Layout, snapshot: &Snapshot) -> Self {
        let meters = |kind: Metered| layout.meters.iter().zip(&snapshot.meters).filter(move |pair| pair.0.kind == kind);
        let total_kw = |kind: Metered| meters(kind).try_fold(0.0, |sum, (_, reading)| Some(sum + reading.kw?));
        let if_metered = |kind: Metered| total_kw(kind).filter(|_| meters(kind).next().is_some());
        let curtailed_kw = |kind: Metered| {
            meters(kind).filter_map(|(_, reading)| Some((reading.available_kw? - reading.kw?).max(0.0))).sum()
        };
        let mut measured = Self {
            load_kw: if_metered(Metered::Load),
            solar_kw: total_kw(Metered::Solar),
            wind_kw: total_kw(Metered::Wind),
            curtailed_solar_kw: curtailed_kw(Metered::Solar),
            curtailed_wind_kw: curtailed_kw(Metered::Wind),
            is_curtailed: snapshot.meters.iter().any(|reading| reading.is_curtailed),
            limited: Limited::of(layout, snapshot),
            battery_kw: if_metered(Metered::Battery),
            answering_battery_kw: meters(Metered::Battery).filter_map(|(_, reading)| reading.kw).reduce(|a, b| a + b),
            tank_kg: snapshot.tank_kg,
            vessels: snapshot.vessels.clone(),
            fuel_litres: snapshot.fuel_litres,
            grid_kw: total_kw(Metered::Grid),
            grid_price_per_kwh: snapshot.grid_price_per_kwh,
            modules: snapshot.modules.clone(),
            ..Self::default()
        };
        let devices = layout.batteries.iter().zip(&snapshot.batteries);
        measured.take_single_battery(devices.clone().filter(|(device, _)| device.pack_share.is_none()));
        measured.take_packs(battery, devices);
        measured
    }

    fn take_single_battery<'a>(
        &mut self,
        devices: impl Iterator<Item = (&'a BatteryDevice, &'a BatteryReading)> + Clone,
    ) {
        let sum = |has: fn(&BatteryDevice) -> bool, value: fn(&BatteryReading) -> Option<f64>| {
            let values = devices.clone().filter(|(device, _)| has(device)).map(|(_, reading)| value(reading));
            values.reduce(|a, b| Some(a? + b?)).flatten()
        };
        let gauges = devices.clone().filter(|(device, _)| device.reads_level).count();
        self.battery_soc = sum(|device| device.reads_level, |reading| reading.soc).map(|sum| sum / gauges as f64);
        self.charge_limit_kw = sum(|device| device.reads_charge_limit, |reading| reading.charge_limit_kw);
        self.discharge_limit_kw = sum(|device| device.reads_discharge_limit, |reading| reading.discharge_limit_kw);
    }

    /// A pack that can give nothing counts as empty, unless that goes for all of them.
    fn take_packs<'a>(
        &mut self,
        battery: &Battery,
        devices: impl Iterator<Item = (&'a BatteryDevice, &'a BatteryReading)> + Clone,
    ) {
        let packs = devices.filter_map(|(device, reading)| Some((device.device, device.pack_share?, reading)));
        let gives = |reading: &BatteryReading| reading.soc.is_some() && reading.discharge_limit_kw != Some(0.0);
        if packs.clone().all(|(_, _, reading)| reading.soc.is_none()) {
            return;
        }
        let any_gives = packs.clone().any(|(_, _, reading)| gives(reading));
        let (mut soc, mut charge_kw, mut discharge_kw) = (0.0, 0.0, 0.0);
        for (device, share, reading) in packs {
            let mut own_soc = reading.soc.unwrap_or(battery.min_soc);
            if reading.soc.is_none() || any_gives && !gives(reading) {
                self.absent_packs.push(device);
                own_soc = own_soc.min(battery.min_soc);
            }
            soc += share * own_soc;
            if reading.soc.is_some() {
                charge_kw += reading.charge_limit_kw.unwrap_or(share * battery.max_charge_kw);
                discharge_kw += reading.discharge_limit_kw.unwrap_or(share * battery.max_discharge_kw);
            }
        }
        // An inverter in front of the packs may have lower limits of its own.
        self.charge_limit_kw = Some(self.charge_limit_kw.map_or(charge_kw, |kw| kw.min(charge_kw)));
        self.discharge_limit_kw = Some(self.discharge_limit_kw.map_or(discharge_kw, |kw| kw.min(discharge_kw)));
        self.battery_soc = Some(soc);
    }
}

impl Limited {
    fn of(layout: &Layout, snapshot: &Snapshot) -> Self {
        let mut limited = Self::default();
        for (meter, reading) in layout.meters.iter().zip(&snapshot.meters).filter(|(meter, _)| meter.takes_limit) {
            let (Some(rated_kw), Some(kw)) = (meter.rated_kw, reading.kw) else { continue };
            limited.kw += kw.max(0.0);
            limited.rated_kw += rated_kw;
            if share_of(kw, rated_kw) > limited.busiest_share {
                (limited.busiest_share, limited.busiest_device) = (share_of(kw, rated_kw), meter.device);
            }
        }
        limited
    }
}
