//! Conditions that an operator should know of.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlarmKind {
    LoadShed,
    EmergencyStart,
    FailedStart,
    FailedStop,
    UnitFault,
    NotInAuto,
    NotFollowing,
    DeviceLost,
    ReadingLost,
    BadReading,
    WriteFailed,
    Fallback,
    ClockUntrusted,
    StoreFailing,
    ReloadRefused,
    OutsideStart,
    FuelLow,
    Blackout,
    BlackoutNear,
    GridLost,
    RecurringFault,
    LearningFailed,
    SupplyEmpty,
    FuelShort,
    OrderFuel,
    FuelUnknown,
    Interlock,
    HydrogenLeak,
    TankLimit,
    StandingBy,
    HydrogenLow,
    OrderHydrogen,
    UnitWarning,
    MessagesFailing,
}

impl AlarmKind {
    pub const ALL: [(Self, &'static str); 34] = [
        (Self::LoadShed, "load_shed"),
        (Self::EmergencyStart, "emergency_start"),
        (Self::FailedStart, "failed_start"),
        (Self::FailedStop, "failed_stop"),
        (Self::UnitFault, "unit_fault"),
        (Self::NotInAuto, "not_in_auto"),
        (Self::NotFollowing, "not_following"),
        (Self::DeviceLost, "device_lost"),
        (Self::ReadingLost, "reading_lost"),
        (Self::BadReading, "bad_reading"),
        (Self::WriteFailed, "write_failed"),
        (Self::Fallback, "fallback"),
        (Self::ClockUntrusted, "clock_untrusted"),
        (Self::StoreFailing, "store_failing"),
        (Self::ReloadRefused, "reload_refused"),
        (Self::OutsideStart, "outside_start"),
        (Self::FuelLow, "fuel_low"),
        (Self::Blackout, "blackout"),
        (Self::BlackoutNear, "blackout_near"),
        (Self::GridLost, "grid_lost"),
        (Self::RecurringFault, "recurring_fault"),
        (Self::LearningFailed, "learning_failed"),
        (Self::SupplyEmpty, "supply_empty"),
        (Self::FuelShort, "fuel_short"),
        (Self::OrderFuel, "order_fuel"),
        (Self::FuelUnknown, "fuel_unknown"),
        (Self::Interlock, "interlock"),
        (Self::HydrogenLeak, "hydrogen_leak"),
        (Self::TankLimit, "tank_limit"),
        (Self::StandingBy, "standing_by"),
        (Self::HydrogenLow, "hydrogen_low"),
        (Self::OrderHydrogen, "order_hydrogen"),
        (Self::UnitWarning, "unit_warning"),
        (Self::MessagesFailing, "messages_failing"),
    ];

    pub fn key(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    pub fn about(self, subject: &str, detail: impl Into<String>) -> Alarm {
        Alarm { kind: self, subject: subject.into(), detail: detail.into() }
    }
}

/// It stands for as long as its cause does. Kind and subject identify it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    pub kind: AlarmKind,
    pub subject: String,
    pub detail: String,
}

impl Alarm {
    /// In words, as in "failed start (diesel)". It identifies the alarm too.
    pub fn title(&self) -> String {
        let kind = self.kind.key().replace('_', " ");
        if kind.split(' ').any(|word| word == self.subject) { kind } else { format!("{kind} ({})", self.subject) }
    }
}

/// One whose end is still to be recorded. It is stored with the checkpoint.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UnendedAlarm {
    pub title: String,
    pub since_s: f64,
}

impl UnendedAlarm {
    pub fn is(&self, alarm: &Alarm) -> bool {
        self.title == alarm.title()
    }
}
