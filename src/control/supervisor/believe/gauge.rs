//! Checks that a store's level moves as the flow through it says. All amounts are shares of the capacity.

/// A level that has not changed while this much has flowed is frozen.
const FROZEN_AFTER: f64 = 0.08;
/// Above this a battery takes current that its level no longer shows.
const TOPPING_UP_ABOVE: f64 = 0.95;
/// One that has drifted up shows 100 % while it takes this much at most, and gives that back before the level moves.
const SHOWS_FULL_ABOVE: f64 = 0.995;
const MOST_HIDDEN_CHARGE: f64 = 0.25;
/// A step of more than this is a recalibration, and is left out of the comparison.
const STEP: f64 = 0.03;
/// One of more than this is a leap, unless it is a BMS finding that the battery is full.
const LEAP: f64 = 0.2;
const FULL_ABOVE: f64 = 0.98;
const LEAP_TO_FULL: f64 = 0.4;
const LEAP_ALARM_S: f64 = 600.0;
/// Level and flow may differ by this share of what has moved, since neither capacity nor efficiency is known well.
const RATE_TOLERANCE: f64 = 0.6;
/// A comparison begins afresh after this much flow or time, before small offsets add up.
const WINDOW_FLOW: f64 = 0.3;
const WINDOW_S: f64 = 6.0 * 3600.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Belief {
    Believed,
    /// It has leapt upward, and must hold there before it counts.
    Doubted,
    /// The level that the flow gives.
    Frozen(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Drift {
    Opposed,
    WrongRate,
}

/// What flowed in since the last poll.
#[derive(Clone, Copy)]
pub struct Inflow {
    pub share: f64,
    pub elapsed_s: f64,
    /// Whether it is known well enough to judge the level's rate by.
    pub is_sure: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Window {
    seconds: f64,
    rise: f64,
    inflow: f64,
    throughput: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Gauge {
    /// What the level may wander by itself, as a tank's does with its temperature.
    slack: f64,
    reading: Option<f64>,
    inflow_since_change: f64,
    is_unread: bool,
    window: Window,
    /// What the last comparison found. A BMS that recalibrates gradually fails one, but not two alike.
    suspected: Option<Drift>,
    leap_alarm_s: f64,
    doubt_s: f64,
    pub drift: Option<Drift>,
    /// The store is exchanged for a full one, so a leap is nothing to complain of.
    pub may_be_swapped: bool,
}

impl Gauge {
    pub fn new(slack: f64) -> Self {
        Self { slack, ..Self::default() }
    }

    /// The next reading is not to be compared with the last.
    pub fn interrupt(&mut self) {
        *self = Self { drift: self.drift, ..Self::new(self.slack) };
    }

    /// There is no reading, but what flows meanwhile must show in the next one.
    pub fn skip(&mut self, inflow: Inflow) {
        self.inflow_since_change += inflow.share;
        (self.window, self.is_unread) = (Window::default(), true);
    }

    /// An upward leap is doubted for `doubt_s`. A drop is believed at once, because that is the safe side.
    pub fn judge(&mut self, reading: f64, inflow: Inflow, doubt_s: f64) -> Belief {
        let rise = reading - self.reading.replace(reading).unwrap_or(reading);
        self.is_unread = false;
        let is_topping_up = reading > TOPPING_UP_ABOVE;
        let hidden = if reading > SHOWS_FULL_ABOVE { MOST_HIDDEN_CHARGE } else { 0.0 };
        let share = if is_topping_up { inflow.share.min(hidden - self.inflow_since_change) } else { inflow.share };
        self.leap_alarm_s -= inflow.elapsed_s;
        self.doubt_s -= inflow.elapsed_s;
        let step = rise - share - self.inflow_since_change;
        if rise.abs() > LEAP && step.abs() > if reading > FULL_ABOVE { LEAP_TO_FULL } else { LEAP } {
            // A leap back from a leap restores what was there before.
            self.doubt_s = if rise > 0.0 && self.leap_alarm_s <= 0.0 { doubt_s } else { 0.0 };
            self.leap_alarm_s = LEAP_ALARM_S;
        }
        self.inflow_since_change = if rise == 0.0 { self.inflow_since_change + share } else { 0.0 };
        if self.is_frozen() {
            self.window = Window::default();
            return Belief::Frozen((reading + self.inflow_since_change).clamp(0.0, 1.0));
        }
        if (rise - share).abs() > STEP || is_topping_up || !inflow.is_sure {
            self.window = Window::default();
        } else {
            self.compare(rise, share, inflow.elapsed_s);
        }
        if self.doubt_s > 0.0 { Belief::Doubted } else { Belief::Believed }
    }

    fn is_frozen(&self) -> bool {
        let is_hidden_charge = self.inflow_since_change > 0.0 && self.reading > Some(SHOWS_FULL_ABOVE);
        !self.is_unread && !is_hidden_charge && self.inflow_since_change.abs() > FROZEN_AFTER
    }

    fn compare(&mut self, rise: f64, inflow: f64, elapsed_s: f64) {
        let window = &mut self.window;
        window.seconds += elapsed_s;
        window.rise += rise;
        window.inflow += inflow;
        window.throughput += inflow.abs();
        let allowed = self.slack + RATE_TOLERANCE * window.throughput.max(window.rise.abs());
        if (window.rise - window.inflow).abs() > allowed {
            let is_opposed =
                window.rise * window.inflow < 0.0 && window.rise.abs().min(window.inflow.abs()) > self.slack / 2.0;
            let found = Some(if is_opposed { Drift::Opposed } else { Drift::WrongRate });
            if self.suspected == found {
                (self.drift, self.suspected) = (found, None);
            } else {
                self.suspected = found;
            }
            self.window = Window::default();
        } else if window.throughput > WINDOW_FLOW || window.seconds > WINDOW_S {
            (self.drift, self.suspected, self.window) = (None, None, Window::default());
        }
    }

    pub fn complaint(&self) -> Option<&'static str> {
        if self.is_frozen() {
            return Some(
                "its level stands still although energy flows; restart it or its gateway. The level is reckoned",
            );
        }
        if self.leap_alarm_s > 0.0 && !self.may_be_swapped {
            return Some(
                "its level has leapt; have it calibrated. A drop is believed at once, and a rise once it has held",
            );
        }
        self.drift.map(|drift| match drift {
            Drift::Opposed => "its level moves against the flow; check the signs, and which store it measures",
            Drift::WrongRate => {
                "its level does not move at the rate of the flow; check its scale and the configured capacity"
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step is a reading and what flowed in before it.
    fn after(steps: impl Iterator<Item = (f64, f64)>) -> Gauge {
        let mut gauge = Gauge::new(0.04);
        for (reading, share) in steps {
            gauge.judge(reading, Inflow { share, elapsed_s: 10.0, is_sure: true }, 300.0);
        }
        gauge
    }

    #[test]
    fn a_level_must_move_with_its_flow_at_about_its_rate() {
        for (rate, drift) in
            [(1.0, None), (0.6, None), (1.8, None), (0.1, Some(Drift::WrongRate)), (-1.0, Some(Drift::Opposed))]
        {
            let gauge = after((0..350).map(|step| (0.4 + rate * 0.001 * f64::from(step), 0.001)));
            assert_eq!(gauge.drift, drift, "{rate}");
        }
    }

    #[test]
    fn what_a_battery_took_while_it_showed_full_comes_out_before_it_counts_as_frozen() {
        let flow = |steps: usize, share: f64| std::iter::repeat_n((1.0, share), steps);
        assert_eq!(after(flow(120, 0.001).chain(flow(150, -0.001))).complaint(), None);
        assert!(after(flow(120, 0.001).chain(flow(210, -0.001))).complaint().is_some());
    }

    #[test]
    fn gusts_through_a_full_battery_and_a_recalibration_to_full_are_normal() {
        let gusts = (0..2000).map(|step| (1.0, if step % 2 == 0 { 0.002 } else { -0.001 }));
        assert_eq!(after([(0.75, 0.0)].into_iter().chain(gusts.clone().take(2))).complaint(), None);
        assert_eq!(after(gusts).complaint(), None);
    }
}
