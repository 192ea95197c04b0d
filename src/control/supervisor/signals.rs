//! What the supervisor sees on each poll, and what it commands.

use super::{Contact, Sent};
use crate::plant::UnitId;
use serde::Deserialize;

#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// Never steps. All timers run on it.
    pub monotonic_s: f64,
    /// Unix time, which may be wrong.
    pub wall_s: f64,
}

/// What the site has, which does not change while the daemon runs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    pub modules: Vec<Module>,
    /// The load of each shedding stage, first to go first.
    pub stages_kw: Vec<f64>,
    pub meters: Vec<Meter>,
    pub batteries: Vec<BatteryDevice>,
    /// The devices that together give the tank's level.
    pub tanks: Vec<Vessel>,
    pub interlocks: Vec<Interlock>,
    /// Of every device. A `device` anywhere is an index into this.
    pub names: Vec<String>,
}

impl Layout {
    /// If not, the level is worked out from the voltage.
    pub fn reads_the_battery_level(&self) -> bool {
        self.batteries.iter().any(|battery| battery.reads_level)
    }

    pub fn has_load_meter(&self) -> bool {
        self.meters.iter().any(|meter| meter.kind == Metered::Load)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Metered {
    Load,
    Solar,
    Wind,
    Grid,
    Battery,
}

/// A device that reports a power and is no module.
#[derive(Clone, Debug, PartialEq)]
pub struct Meter {
    pub device: usize,
    pub kind: Metered,
    pub rated_kw: Option<f64>,
    pub takes_limit: bool,
    /// A battery's, which sometimes shows a charge as a discharge.
    pub may_hide_a_charge: bool,
    pub takes_setpoint: bool,
}

/// A BMS and an inverter may each report part of one battery, or each device may be a pack of its own.
#[derive(Clone, Debug, PartialEq)]
pub struct BatteryDevice {
    pub device: usize,
    /// For one of several packs in parallel: its share of the capacity.
    pub pack_share: Option<f64>,
    pub reads_level: bool,
    pub reads_charge_limit: bool,
    pub reads_discharge_limit: bool,
}

/// One of the hydrogen tank's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vessel {
    pub device: usize,
    pub limits: VesselLimits,
    /// Its level comes from a pressure alone, and so moves with the weather.
    pub lacks_a_thermometer: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VesselLimits {
    pub max_bar: Option<f64>,
    pub min_c: f64,
    pub max_c: f64,
}

impl Default for VesselLimits {
    /// The range for which composite vessels are usually approved.
    fn default() -> Self {
        Self { max_bar: None, min_c: -40.0, max_c: 85.0 }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct VesselReading {
    pub bar: Option<f64>,
    pub celsius: Option<f64>,
}

/// A contact or a reading that machines need in order to run.
#[derive(Clone, Debug, PartialEq)]
pub struct Interlock {
    pub name: String,
    /// A trip lasts until a person resets it.
    pub latches: bool,
    /// The devices of those machines.
    pub bars: Vec<usize>,
}

/// A device that starts and stops: a genset, a flexible load, one of the like parts of a stack, or its auxiliary.
#[derive(Clone, Debug, PartialEq)]
pub struct Module {
    pub name: String,
    pub device: usize,
    pub unit: UnitId,
    /// False for one that can only be started and stopped.
    pub takes_setpoint: bool,
    /// It gives what the inverter draws, up to its setpoint.
    pub setpoint_is_ceiling: bool,
    /// It keeps its setpoint in flash, which wears.
    pub stores_setpoint: bool,
    /// It faults if islet falls silent before it has stopped.
    pub needs_a_heartbeat: bool,
    pub auxiliary: Option<Auxiliary>,
}

/// A dryer or a compressor, which runs while any module of the electrolyzer does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Auxiliary {
    pub rated_kw: f64,
    /// It runs for this long before the first module starts.
    pub lead_s: f64,
    /// And for this long after the last has stopped.
    pub lag_s: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RunState {
    Stopped,
    Starting,
    Running,
    Stopping,
    Fault,
    /// Its own controller keeps it off load for a while.
    WarmingUp,
    /// Switched on and healthy, but idle for a reason of its own, such as full pressure.
    Standby,
    /// It answers, but with no state that its profile knows.
    #[serde(skip)]
    Unknown,
}

impl RunState {
    /// Those that a profile can name.
    pub const ALL: [Self; 7] =
        [Self::Stopped, Self::Starting, Self::Running, Self::Stopping, Self::Fault, Self::WarmingUp, Self::Standby];
}

/// What a person has chosen at the machine, or at the equipment that starts it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Mode {
    #[default]
    Auto,
    Manual,
    AutostartOff,
    /// The equipment returns from this to automatic by itself.
    StopPressed,
}

/// The request to run, as it reads back. Of several devices the last in this order counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum StartSignal {
    #[default]
    Unknown,
    Off,
    On,
    /// islet made it, and it has gone although the device was never out of reach.
    Withdrawn,
}

/// What a device adds to a machine's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Remark {
    /// The equipment keeps it running for a reason of its own, such as a low battery.
    OwnStart,
    OutOfFuel,
    /// The engine turns although there is a fault.
    TurnsInFault,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UnitReading {
    pub state: RunState,
    pub mode: Mode,
    pub start_signal: StartSignal,
    pub sent: Sent,
    pub remark: Option<Remark>,
    pub kw: Option<f64>,
    pub run_hours: Option<f64>,
    /// In the tank that its own gauge reads.
    pub fuel: Option<Fuel>,
    /// The level of a flexible load's store, from 0 to 1.
    pub store_share: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fuel {
    pub litres: f64,
    pub capacity_litres: f64,
}

impl Fuel {
    /// The last tenth holds the sludge, and is all that is left to wait for a delivery on.
    pub const RESERVE_SHARE: f64 = 0.1;
    /// Well above the reserve, so that a level that wavers does not count as a refill.
    const REFILLED_SHARE: f64 = 0.15;

    pub fn is_low(&self, was_low: bool) -> bool {
        self.litres < self.capacity_litres * if was_low { Self::REFILLED_SHARE } else { Self::RESERVE_SHARE }
    }
}

impl UnitReading {
    pub fn is_auto(&self) -> bool {
        self.mode == Mode::Auto
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct MeterReading {
    /// Positive for a load, a source and a discharging battery.
    pub kw: Option<f64>,
    /// What a renewable says it could give.
    pub available_kw: Option<f64>,
    /// It says that it could give more, but not how much.
    pub is_curtailed: bool,
    pub is_answering: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BatteryReading {
    pub soc: Option<f64>,
    pub volts: Option<f64>,
    pub charge_limit_kw: Option<f64>,
    pub discharge_limit_kw: Option<f64>,
}

/// What shows whether the site's wires, or the grid's, are live.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AcReading {
    /// By phase. A phase that does not exist may read zero.
    pub volts: Vec<f64>,
    pub is_flagged_off: bool,
    /// The inverter says that it only searches for a load.
    pub is_asleep: bool,
    pub is_switched_off: bool,
}

/// What shows that the battery or its inverter is about to give up.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Warnings {
    pub lowest_cell_volts: Option<f64>,
    pub low_battery: bool,
    pub overload: bool,
    /// The load by phase, if every load meter gives that.
    pub phase_loads_kw: Vec<f64>,
}

/// All readings, frozen for one poll, in the order of the [`Layout`]. `None` is missing or expired.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    pub meters: Vec<MeterReading>,
    pub batteries: Vec<BatteryReading>,
    pub modules: Vec<Option<UnitReading>>,
    /// By interlock: whether it shows a trip.
    pub tripped: Vec<Option<bool>>,
    pub tank_kg: Option<f64>,
    pub vessels: Vec<VesselReading>,
    /// In all fuel tanks together, if each is read.
    pub fuel_litres: Option<f64>,
    pub grid_price_per_kwh: Option<f64>,
    pub site_ac: AcReading,
    pub grid_ac: AcReading,
    pub warnings: Warnings,
    /// How often each device has been read, which tells a new sample from the same one seen again. Zero once
    /// its readings have expired.
    pub reads: Vec<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UnitCommand {
    pub contact: Contact,
    /// Zero while off, warming up or cooling down; otherwise within the unit's range.
    pub kw: f64,
    pub rated_kw: f64,
    /// It still runs although it has been told to stop, so the stop is worth repeating.
    pub is_overrunning: bool,
    /// It has started, and is to carry its power.
    pub is_on_load: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Commands {
    /// `None` leaves a module alone: its state is unknown or in doubt, or islet only watches it.
    pub modules: Vec<Option<UnitCommand>>,
    /// Positive to discharge.
    pub battery_kw: f64,
    pub grid_kw: f64,
    /// The share of its rating that each renewable may deliver.
    pub renewable_limit: f64,
    pub shed_stages: usize,
}
