//! Whether the grid is there: by its voltage where that is read, and by whether it gives what is asked.

use super::{
    Picture,
    voltage::{Voltage, Wires},
};
use crate::control::supervisor::{AcReading, Alarm, AlarmKind, Context, Metered};

/// A grid that gives nothing for this long is gone. It is more than a device that obeys late takes.
const GONE_AFTER_S: f64 = 20.0;
/// One that gives too little for this long is weak.
const WEAK_AFTER_S: f64 = 45.0;
/// A good second makes up for this much of a bad one, so that a grid which keeps dropping out is weak too.
const MAKES_UP_SHARE: f64 = 1.0 / 3.0;
/// It counts again once it has been live, or has given all that was asked, for this long.
const STEADY_S: f64 = 30.0;
/// One that was back for less than this will likely go again. Next time it must last twice as long, and at least the second.
const BRIEF_RETURN_S: f64 = 900.0;
const LEAST_PROBATION_S: f64 = 600.0;
/// What nothing has borne out for this long is forgotten.
const FORGOTTEN_S: f64 = 3600.0;
/// Less than this share of its rating is no power at all.
const NOTHING_SHARE: f64 = 0.02;
/// It gives too little if it misses what is asked by this share.
const SHORT_SHARE: f64 = 0.2;
/// It is asked for this share of its rating beyond what it is counted on for, which is how its return is seen.
const PROBE_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Grid {
    #[default]
    There,
    Weak {
        kw: f64,
    },
    Gone,
}

impl Grid {
    pub fn key(self) -> &'static str {
        match self {
            Self::There => "there",
            Self::Weak { .. } => "weak",
            Self::Gone => "gone",
        }
    }

    pub fn most_kw(self, rated_kw: f64) -> f64 {
        match self {
            Self::There => rated_kw,
            Self::Weak { kw } => kw.min(rated_kw),
            Self::Gone => 0.0,
        }
    }

    /// What to write, when `wanted_kw` is what is counted on.
    pub fn ask_kw(self, wanted_kw: f64, rated_kw: f64) -> f64 {
        let is_at_its_limit = wanted_kw >= 0.99 * self.most_kw(rated_kw);
        if is_at_its_limit { (wanted_kw + PROBE_SHARE * rated_kw).min(rated_kw) } else { wanted_kw }
    }

    pub fn alarm(self) -> Option<Alarm> {
        let detail = match self {
            Self::There => return None,
            Self::Weak { kw } => format!("it gives only {kw:.1} kW of what is asked, so it is counted on for no more"),
            Self::Gone => "it is gone, so the site runs on its own sources".into(),
        };
        Some(AlarmKind::GridLost.about("grid", detail))
    }
}

/// A stretch in which the grid gave less than was asked.
#[derive(Clone, Copy, Debug, Default)]
struct Shortfall {
    /// Less what it has made up for.
    short_s: f64,
    /// How long it has given nothing at all, without a break.
    nothing_s: f64,
    span_s: f64,
    given_kws: f64,
}

impl Shortfall {
    fn add(&mut self, given_kw: f64, elapsed_s: f64, is_nothing: bool) {
        self.short_s += elapsed_s;
        self.nothing_s = if is_nothing { self.nothing_s + elapsed_s } else { 0.0 };
        self.span_s += elapsed_s;
        self.given_kws += given_kw.max(0.0) * elapsed_s;
    }

    fn make_up(&mut self, given_kw: f64, elapsed_s: f64) {
        let short_s = self.short_s - MAKES_UP_SHARE * elapsed_s;
        self.add(given_kw, elapsed_s, false);
        *self = if short_s > 0.0 { Self { short_s, ..*self } } else { Self::default() };
    }
}

/// Keeps a grid that comes and goes from stopping the genset each time.
#[derive(Clone, Copy, Debug, Default)]
struct Probation {
    has_been_gone: bool,
    /// How long it has been back.
    back_s: f64,
    needed_s: f64,
}

impl Probation {
    fn update(&mut self, is_gone: bool, elapsed_s: f64) {
        if !is_gone {
            self.back_s += elapsed_s;
            return;
        }
        if self.has_been_gone && self.back_s > 0.0 {
            let was_brief = self.back_s < BRIEF_RETURN_S;
            self.needed_s = if was_brief { (2.0 * self.back_s).max(LEAST_PROBATION_S) } else { 0.0 };
        }
        (self.has_been_gone, self.back_s) = (true, 0.0);
    }

    fn stands(&self) -> bool {
        self.back_s > 0.0 && self.back_s < self.needed_s
    }
}

#[derive(Clone, Debug, Default)]
pub struct GridWatch {
    probation: Probation,
    voltage: Voltage,
    /// How much longer it must be live before it counts.
    dead_for_s: f64,
    by_power: Grid,
    shortfall: Shortfall,
    /// How long it has given more than it is counted on for.
    exceeded_s: f64,
    unconfirmed_s: f64,
}

impl GridWatch {
    /// `asked_kw` is the setpoint that was last written.
    pub(super) fn update(&mut self, context: &Context, picture: &Picture, ac: &AcReading, asked_kw: f64) -> Grid {
        let grid = self.judge(context, picture, ac, asked_kw);
        self.probation.update(grid == Grid::Gone, context.elapsed_s);
        if self.is_on_probation() { Grid::Gone } else { grid }
    }

    /// It is back, and its power is taken, but it is not counted on yet.
    pub fn is_on_probation(&self) -> bool {
        self.probation.stands()
    }

    fn judge(&mut self, context: &Context, picture: &Picture, ac: &AcReading, asked_kw: f64) -> Grid {
        let rated_kw = context.plant.max_import_kw();
        let (Some(given_kw), true) = (picture.measured.grid_kw, rated_kw > 0.0) else { return Grid::There };
        let is_dead = matches!(self.voltage.judge(ac, context.elapsed_s), Wires::Dead | Wires::PartlyDead);
        if is_dead && given_kw < NOTHING_SHARE * rated_kw {
            *self = Self {
                voltage: self.voltage.clone(),
                probation: self.probation,
                dead_for_s: STEADY_S,
                ..Self::default()
            };
            return Grid::Gone;
        }
        self.dead_for_s -= context.elapsed_s;
        if self.dead_for_s > 0.0 {
            return Grid::Gone;
        }
        self.note_shortfall(context, picture, given_kw, expected_kw(context, picture, asked_kw));
        self.note_recovery(context, given_kw);
        self.by_power
    }

    fn note_shortfall(&mut self, context: &Context, picture: &Picture, given_kw: f64, expected_kw: f64) {
        let nothing_kw = NOTHING_SHARE * context.plant.max_import_kw();
        let is_short = given_kw < (1.0 - SHORT_SHARE) * expected_kw && expected_kw > nothing_kw;
        // A grid that only charges the battery gives less when the battery takes less.
        let is_needed = picture.estimate.battery_kw > picture.headroom.noise_kw
            || given_kw < nothing_kw && picture.battery_has_room(&context.plant.battery);
        if is_short && is_needed {
            self.shortfall.add(given_kw, context.elapsed_s, given_kw < nothing_kw);
        } else {
            self.shortfall.make_up(given_kw, context.elapsed_s);
        }
        let Shortfall { short_s, nothing_s, span_s, given_kws } = self.shortfall;
        if nothing_s >= GONE_AFTER_S {
            (self.by_power, self.shortfall, self.unconfirmed_s) = (Grid::Gone, Shortfall::default(), 0.0);
        } else if short_s >= WEAK_AFTER_S {
            (self.by_power, self.shortfall, self.unconfirmed_s) =
                (Grid::Weak { kw: given_kws / span_s }, Shortfall::default(), 0.0);
        }
    }

    fn note_recovery(&mut self, context: &Context, given_kw: f64) {
        let rated_kw = context.plant.max_import_kw();
        let (counted_kw, probe_kw) = (self.by_power.most_kw(rated_kw), PROBE_SHARE * rated_kw);
        let gives_more = given_kw > counted_kw + probe_kw / 2.0;
        self.exceeded_s = if gives_more { self.exceeded_s + context.elapsed_s } else { 0.0 };
        let is_at_its_limit = counted_kw > 0.0 && (given_kw - counted_kw).abs() < probe_kw / 2.0;
        self.unconfirmed_s = if is_at_its_limit { 0.0 } else { self.unconfirmed_s + context.elapsed_s };
        let is_being_asked = self.by_power == Grid::Gone && is_commanded(context);
        if self.exceeded_s >= STEADY_S || self.unconfirmed_s >= FORGOTTEN_S && !is_being_asked {
            self.by_power = Grid::There;
        }
    }
}

fn is_commanded(context: &Context) -> bool {
    let takes_setpoint = context.layout.meters.iter().any(|meter| meter.kind == Metered::Grid && meter.takes_setpoint);
    takes_setpoint && context.regime.dispatches()
}

/// A grid that islet does not command is only expected to keep the battery from running out.
fn expected_kw(context: &Context, picture: &Picture, asked_kw: f64) -> f64 {
    if is_commanded(context) {
        return asked_kw;
    }
    let is_running_out = picture.headroom.give_kw < picture.estimate.battery_kw;
    let needed_kw = picture.estimate.battery_kw + picture.units.delivered.grid_kw;
    if is_running_out { needed_kw.min(context.plant.max_import_kw()) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_grid_whose_last_return_was_brief_must_prove_itself() {
        let mut probation = Probation::default();
        let mut doubted_s = |back_s: u32| {
            probation.update(true, 1.0);
            let stands = |_: &u32| {
                probation.update(false, 1.0);
                probation.stands()
            };
            (0..back_s).filter(stands).count()
        };
        assert_eq!([180, 200, 500, 5000, 5000].map(&mut doubted_s), [0, 200, 500, 999, 0]);
    }
}
