//! What a transport hands on of one device.

use super::profile::Quantity;
use crate::control::supervisor::StartSignal;

/// What is known of a device.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// When `values` were read, in monotonic seconds.
    pub read_s: Option<f64>,
    /// In the profile's order, so the first of a quantity is the preferred one.
    pub values: Vec<(Quantity, f64)>,
    /// Points that gave no usable value, and why.
    pub unusable: Vec<(Quantity, String)>,
    /// Why the last attempt failed, if it did.
    pub failure: Option<String>,
    pub write_problem: Option<String>,
    pub start_signal: StartSignal,
    pub reads: u64,
    pub failures: u64,
    pub writes: u64,
    /// When it last took all that it was told.
    pub obeyed_s: Option<f64>,
    pub flash_writes: Vec<f64>,
}
