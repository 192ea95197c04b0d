//! The only thing for which a device's run contact closes. Nothing outside the sequencer can make one.

/// Tells one permit of a module from the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Serial(u32);

impl Serial {
    pub(super) fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }
}

/// Leave to close a run contact once, and to keep it closed while contact with the device is unbroken.
#[derive(Clone, Copy, Debug)]
pub struct Permit {
    serial: Serial,
    /// In the poll's monotonic time. Each poll that still means it gives it more.
    lapses_s: f64,
}

impl PartialEq for Permit {
    fn eq(&self, other: &Self) -> bool {
        self.serial == other.serial
    }
}

impl Permit {
    pub(super) fn new(serial: Serial, lapses_s: f64) -> Self {
        Self { serial, lapses_s }
    }

    pub fn seconds_left(&self, now_s: f64) -> f64 {
        self.lapses_s - now_s
    }
}

/// What is to become of a module's run contact, or of whatever stands for one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Contact {
    /// islet has no request out, so a request that stands there is someone else's.
    Untouched,
    /// Withdraws the request of this permit, or of any before it.
    Open(Serial),
    Closed(Permit),
}

impl Contact {
    pub fn is_closed(self) -> bool {
        matches!(self, Self::Closed(_))
    }

    /// For the tests of the drivers, and for the PLC that they drive in the soak.
    #[cfg(test)]
    pub fn for_a_test(is_closed: bool, serial: u32) -> Self {
        if is_closed { Self::Closed(Permit::new(Serial(serial), f64::INFINITY)) } else { Self::Open(Serial(serial)) }
    }
}

/// What a driver has last done to its run contact. It reports this, and asks it what a permit still allows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Sent {
    #[default]
    Nothing,
    /// The start has gone out, whether or not it was answered.
    Start(Serial),
    /// After that the device was out of reach, or the request went through no one's doing.
    Lost(Serial),
    /// The device has taken the stop.
    Stop(Serial),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Allows {
    Closing,
    KeepingClosed,
    Nothing,
}

impl Sent {
    pub fn allowed_by(self, permit: Permit, now_s: f64) -> Allows {
        if permit.seconds_left(now_s) < 0.0 {
            return Allows::Nothing;
        }
        match self {
            Self::Start(serial) if serial == permit.serial => Allows::KeepingClosed,
            Self::Lost(serial) | Self::Stop(serial) if serial == permit.serial => Allows::Nothing,
            _ => Allows::Closing,
        }
    }

    /// For a machine that has no switch, once its setpoint has gone out.
    pub fn after(contact: Contact) -> Self {
        match contact {
            Contact::Untouched => Self::Nothing,
            Contact::Open(serial) => Self::Stop(serial),
            Contact::Closed(permit) => Self::Start(permit.serial),
        }
    }

    pub fn spend(&mut self, permit: Permit) {
        *self = Self::Start(permit.serial);
    }

    pub fn lose(&mut self) {
        if let Self::Start(serial) = *self {
            *self = Self::Lost(serial);
        }
    }
}
