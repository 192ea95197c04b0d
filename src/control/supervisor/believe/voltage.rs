//! Whether wires are live, by their voltages or their device's flag.

use crate::control::supervisor::AcReading;

/// No mains is this low, and no dead wire picks up this much.
const LIVE_VOLTS: f64 = 50.0;
/// A phase exists once it has been live for this long, which no glitch is.
const EXISTS_AFTER_S: f64 = 60.0;
/// One that stays dead for this long beside live ones has been taken out of use.
const GIVEN_UP_AFTER_S: f64 = 1800.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wires {
    /// Nothing is read, or no voltage has ever been seen there.
    Unknown,
    Live,
    PartlyDead,
    Dead,
}

#[derive(Clone, Debug, Default)]
pub struct Voltage {
    phases: usize,
    live_phases: usize,
    unchanged_s: f64,
}

impl Voltage {
    pub fn judge(&mut self, reading: &AcReading, elapsed_s: f64) -> Wires {
        if reading.is_flagged_off {
            return Wires::Dead;
        }
        if reading.volts.is_empty() {
            return Wires::Unknown;
        }
        let live = reading.volts.iter().filter(|&&volts| volts > LIVE_VOLTS).count();
        self.unchanged_s = if live == self.live_phases { self.unchanged_s + elapsed_s } else { 0.0 };
        self.live_phases = live;
        let needed_s = if live > self.phases { EXISTS_AFTER_S } else { GIVEN_UP_AFTER_S };
        if live > 0 && (self.phases == 0 || self.unchanged_s >= needed_s) {
            self.phases = if self.phases == 0 { 1 } else { live };
        }
        if self.phases == 0 {
            Wires::Unknown
        } else if live == 0 {
            Wires::Dead
        } else if live < self.phases.min(reading.volts.len()) {
            Wires::PartlyDead
        } else {
            Wires::Live
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_phase_that_has_existed_can_be_dead() {
        let mut voltage = Voltage::default();
        for (volts, seconds, wires) in [
            ([0.0, 0.0, 0.0], 100, Wires::Unknown),
            ([230.0, 0.0, 0.0], 100, Wires::Live),
            ([230.0, 655.0, 0.0], 1, Wires::Live),
            ([230.0, 0.0, 0.0], 100, Wires::Live),
            ([0.0, 0.0, 0.0], 5000, Wires::Dead),
            ([120.0, 120.0, 120.0], 100, Wires::Live),
            ([120.0, 3.0, 120.0], 100, Wires::PartlyDead),
            ([120.0, 3.0, 120.0], 1800, Wires::Live),
        ] {
            let reading = AcReading { volts: volts.into(), ..AcReading::default() };
            assert_eq!(
                (0..seconds).map(|_| voltage.judge(&reading, 1.0)).fold(None, |_, last| Some(last)),
                Some(wires)
            );
        }
    }
}
