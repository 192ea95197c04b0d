//! What a transport is handed for one device.

use super::{Device, profile::Source};
use crate::{
    control::supervisor::{Contact, Permit},
    math::share_of,
};

/// What one device is to be told. What is absent is not written.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Instructions {
    pub contact: Option<Contact>,
    pub repeat_stop: bool,
    pub is_on_load: bool,
    /// Tells one request for a reset from the next. Each is sent once.
    pub reset: Option<u64>,
    pub power_kw: Option<f64>,
    pub limit_share: Option<f64>,
    pub shed: Option<bool>,
    pub rated_kw: f64,
}

impl Instructions {
    pub fn permit(&self) -> Option<Permit> {
        if let Some(Contact::Closed(permit)) = self.contact { Some(permit) } else { None }
    }

    /// Whether the machine is to run, if it is told anything.
    pub fn run(&self) -> Option<bool> {
        self.contact.map(Contact::is_closed)
    }

    /// A setpoint goes too, since some machines start on that alone.
    pub fn without_a_start(self) -> Self {
        Self { contact: None, power_kw: None, ..self }
    }

    /// The setpoint or limit that this source stands for. Nothing if none is ordered, or for any other source.
    pub fn amount(&self, source: Source, device: &Device) -> Option<f64> {
        let sign = if device.invert_power && device.role.in_profiles().machine().is_none() { -1.0 } else { 1.0 };
        match source {
            Source::PowerKw => Some(sign * self.power_kw?),
            Source::PowerPercent => Some(100.0 * share_of(self.power_kw?, self.rated_kw)),
            Source::LimitKw => Some(self.limit_share? * self.rated_kw),
            Source::LimitPercent => Some(100.0 * self.limit_share?),
            Source::CeilingKw | Source::Run | Source::OnLoad | Source::Shed | Source::Heartbeat => None,
        }
    }
}
