//! Reads and writes, whatever carries them.

use crate::devices::{Device, profile::Table};
use std::{fmt, time::Duration};
use tokio_modbus::ExceptionCode;

/// The unit a request is for, and how to treat it.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub unit: u8,
    pub timeout: Duration,
    /// Write one register with function 6 instead of 16.
    pub single_register_writes: bool,
}

impl Target {
    pub fn of(device: &Device) -> Self {
        Self {
            unit: device.unit,
            timeout: device.timeout,
            single_register_writes: device.profile.single_register_writes,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// The device answered, and said no.
    Refused(ExceptionCode),
    /// No answer, or none that can be believed.
    Lost(String),
}

impl From<ExceptionCode> for Failure {
    fn from(code: ExceptionCode) -> Self {
        match code {
            ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice => {
                Self::Lost("the gateway cannot reach this unit".into())
            }
            // It says nothing about the request, so it must not be taken for the end of a map or a missing point.
            ExceptionCode::ServerDeviceBusy => Self::Lost("it stays busy".into()),
            code => Self::Refused(code),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Refused(code) => write!(formatter, "refused: {code}"),
            Self::Lost(why) => formatter.write_str(why),
        }
    }
}

/// Bits travel as words of 0 or 1.
pub trait Transport {
    /// Returns exactly `count` words.
    async fn read(&mut self, target: Target, table: Table, address: u16, count: u16) -> Result<Vec<u16>, Failure>;
    async fn write(&mut self, target: Target, table: Table, address: u16, words: &[u16]) -> Result<(), Failure>;

    /// How often the far end has closed the connection or not taken one, as it does when it restarts.
    fn hang_ups(&self) -> u64 {
        0
    }
}
