//! What can be read from a device.

use serde::Deserialize;

/// What a point means, in the unit its name gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    PowerKw,
    /// Added up, where there is no total.
    PhasePowerKw,
    AvailableKw,
    VoltageV,
    CurrentA,
    SocPercent,
    ChargeLimitKw,
    DischargeLimitKw,
    ChargeLimitA,
    DischargeLimitA,
    HydrogenKg,
    LevelPercent,
    PressureBar,
    TemperatureC,
    State,
    Auto,
    /// The equipment may start the machine by itself. A person switches this off to work on it.
    Autostart,
    /// A person has chosen Stop, on equipment that later returns to automatic by itself.
    StopPressed,
    Fault,
    /// The maker's number for it.
    FaultCode,
    /// Something is amiss, and the machine goes on.
    Warning,
    WarningCode,
    Rpm,
    RunHours,
    /// Of a fuel tank.
    FuelPercent,
    PricePerKwh,
    Shed,
    /// The position of the relay or register that starts a machine, which does not show that it runs.
    Run,
    /// A genset's breaker is closed, or the inverter has accepted it.
    OnLoad,
    /// The equipment's own start on a low battery is switched on.
    Backstop,
    /// The battery's level at which that start comes.
    BackstopPercent,
    /// The equipment keeps the machine running for a reason of its own.
    OwnStart,
    /// The equipment will not run the machine, because its tank is low.
    OutOfFuel,
    /// The device's other readings are worthless.
    SensorFault,
    /// A renewable could give more.
    Curtailed,
    ChargeForbidden,
    DischargeForbidden,
    /// On the genset's side of its breaker, so that it shows the engine running.
    GensetVoltageV,
    /// One phase: of the grid on a grid's device, and otherwise of the site.
    AcVoltageV,
    /// A flag that there is no such voltage.
    AcOff,
    /// The inverter saves power until a load is switched on.
    Asleep,
    /// A person has switched the inverter off.
    SwitchedOff,
    LowestCellV,
    LowBatteryWarning,
    OverloadWarning,
    /// From the nameplate or the installer's settings, like the next two.
    CapacityKwh,
    CapacityAh,
    RatedKw,
    /// An interlock's, which is 1 while it is closed.
    Contact,
    /// An interlock's number, in the unit of its limits.
    Reading,
}

impl Quantity {
    pub fn key(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
    }

    /// What it is, for someone at the equipment.
    pub fn meaning(self) -> &'static str {
        use Quantity::*;
        match self {
            PowerKw => "power",
            PhasePowerKw => "one phase's power",
            AvailableKw => "what it could give",
            VoltageV => "voltage",
            CurrentA => "current",
            SocPercent => "the battery's level",
            ChargeLimitKw | ChargeLimitA => "the most it takes now",
            DischargeLimitKw | DischargeLimitA => "the most it gives now",
            HydrogenKg => "hydrogen in the tank",
            LevelPercent => "the tank's level",
            PressureBar => "pressure",
            TemperatureC => "temperature",
            State => "what it is doing",
            Auto => "is in automatic",
            Autostart => "autostart is on",
            StopPressed => "someone chose Stop",
            Fault => "has a fault",
            FaultCode => "the code of its fault",
            Warning => "has a warning",
            WarningCode => "the code of its warning",
            Rpm => "the engine's speed",
            RunHours => "the hour counter",
            FuelPercent => "the fuel gauge",
            PricePerKwh => "the grid's price",
            Shed => "its load is dropped",
            Run => "is told to run",
            OnLoad => "carries load",
            Backstop => "starts by itself when low",
            BackstopPercent => "the level of that start",
            OwnStart => "runs it for its own reason",
            OutOfFuel => "refuses for lack of fuel",
            SensorFault => "its sensor has failed",
            Curtailed => "could give more",
            ChargeForbidden => "forbids charging",
            DischargeForbidden => "forbids discharging",
            GensetVoltageV => "the genset's voltage",
            AcVoltageV => "one phase's voltage",
            AcOff => "has no AC",
            Asleep => "searches for a load",
            SwitchedOff => "is switched off",
            LowestCellV => "the lowest cell",
            LowBatteryWarning => "warns of a low battery",
            OverloadWarning => "warns of overload",
            CapacityKwh | CapacityAh => "the battery's size",
            RatedKw => "its rating",
            Contact => "its contact is closed",
            Reading => "what it measures",
        }
    }

    pub fn is_flag(self) -> bool {
        use Quantity::*;
        let is_switch = matches!(self, Auto | Autostart | StopPressed | Shed | Run | OnLoad | Backstop | OwnStart);
        let is_warning = matches!(self, Fault | OutOfFuel | SensorFault | AcOff | LowBatteryWarning | OverloadWarning);
        let is_rest = matches!(self, Asleep | SwitchedOff);
        is_switch
            || is_warning
            || is_rest
            || matches!(self, Warning | Contact | Curtailed | ChargeForbidden | DischargeForbidden)
    }

    /// Whether a profile has one point of it for each phase.
    pub fn is_by_phase(self) -> bool {
        matches!(self, Self::PhasePowerKw | Self::AcVoltageV)
    }

    /// What no real equipment reports, whatever its profile allows.
    pub fn physical_range(self) -> [f64; 2] {
        match self {
            Self::SocPercent => [0.0, 105.0],
            // A 4-20 mA transmitter reads a little past its ends.
            Self::LevelPercent => [-2.5, 106.5],
            Self::FuelPercent => [-5.0, 135.0],
            Self::LowestCellV => [0.0, 20.0],
            Self::PressureBar => [-1.1, 1200.0],
            Self::TemperatureC => [-80.0, 200.0],
            Self::ChargeLimitKw
            | Self::DischargeLimitKw
            | Self::ChargeLimitA
            | Self::DischargeLimitA
            | Self::HydrogenKg
            | Self::RunHours => [0.0, 1e9],
            Self::FaultCode | Self::WarningCode => [0.0, u32::MAX as f64],
            _ => [-1e9, 1e9],
        }
    }
}
