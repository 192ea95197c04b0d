//! By how much the battery's level reads too high, and where its floor really is. All are shares of the capacity.
//!
//! A battery that is empty too early is first taken to have a level that has drifted, so the level is believed to be
//! lower, and a full charge is booked. What the battery takes while it shows 100 % was drift, and is gone. What it
//! refuses was not, and becomes its floor.

use super::{LevelStep, Poll, figure::Figure};
use crate::control::supervisor::believe::Cause;
use serde::{Deserialize, Serialize};

const DAY_S: f64 = 86_400.0;
const SHOWS_FULL_SOC: f64 = 0.995;
/// A level that jumps to this or more has been set to full.
pub const SET_TO_FULL_SOC: f64 = 0.98;
/// A charge that stalls above this has reset the BMS's count.
const RESETS_ABOVE_SOC: f64 = 0.9;
/// `min_soc` is put this far above the level at which the lights went out.
const BLACKOUT_MARGIN: f64 = 0.05;
/// And this far below one at which the battery warned, so that a source starts at once and nothing is shed.
const WARNING_MARGIN: f64 = 0.005;
/// A warning above this level is a sag under load, or the cold.
const WARNS_TRULY_BELOW_SOC: f64 = 0.5;
/// Rounding, and the last of a charge, account for this much.
const SLACK: f64 = 0.015;
/// Until a full charge has shown otherwise, a BMS may drift this fast. The count may not outrun it, since meters err too.
const UNKNOWN_DRIFT_PER_DAY: f64 = 0.02;
const LEAST_DRIFT_PER_DAY: f64 = 0.001;
const MOST_DRIFT_PER_DAY: f64 = 0.05;
/// A drift that a full charge has shown is allowed for this many times over.
const DRIFT_MARGIN: f64 = 1.5;
/// It takes so many days to show.
const DRIFT_SHOWS_S: f64 = 3.0 * DAY_S;
/// A count that errs with the depth of a cycle comes back within a day, so the doubt follows it down over this time.
const DOUBT_FADES_S: f64 = 6.0 * 3600.0;
const MOST_DOUBT: f64 = 0.2;
/// No finding takes more than this share of the usable range.
const MOST_OF_RANGE: f64 = 0.8;
/// An error of this much is worth telling, and one of the second the fuel for a full charge.
const NOTABLE_ERROR: f64 = 0.03;
const CHARGE_WORTHY_ERROR: f64 = 0.1;
/// The count cannot show the last of a charge, so until the battery refuses more it is believed to have this much room.
const UNTIL_IT_REFUSES: f64 = 0.02;
/// While the lowest cell is well charged at the floor, the floor sinks this fast.
const SINKS_PER_S: f64 = 0.05 / 3600.0;
/// A jump to full that no full charge has borne out in this time is worth the fuel for one.
const UNPROVEN_FOR_S: f64 = 7.0 * DAY_S;
/// A blackout this near to the floor may well have been an empty battery, whatever else it may have been.
const NEAR_THE_FLOOR: f64 = 0.05;

/// The energy since the level was last known to be right.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Count {
    /// What the shown level has risen by.
    rise: f64,
    drawn_kwh: f64,
    seconds: f64,
    /// What the battery has taken while it showed 100 %, and the most that this has been.
    topped_up: f64,
    most_topped_up: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Level {
    /// What is added to `min_soc`.
    pub floor: Figure,
    /// The error that a blackout or a warning has shown. It follows the BMS's own corrections, so it may be negative.
    shown_error: Option<f64>,
    /// The error that only the count suggests.
    doubt: f64,
    /// What the level has gained by jumps to full. A shunt makes one when the current is low, which a fading sun does too.
    unproven_rise: f64,
    /// Observations of the error, and the time since the latest.
    events: u32,
    event_age_s: f64,
    count: Count,
    /// As the latest full charges showed it.
    drift_per_day: Option<f64>,
    pub wants_a_full_charge: bool,
    /// What the latest blackout added, in case it proves to have had another cause.
    #[serde(skip)]
    last_lesson: f64,
    #[serde(skip)]
    was_nearly_empty: bool,
    #[serde(skip)]
    has_left_the_top: bool,
}

impl Level {
    pub fn error(&self) -> f64 {
        let error = self.doubt + self.unproven_rise + self.shown_error.unwrap_or(0.0).max(0.0);
        if self.wants_a_full_charge { error.max(UNTIL_IT_REFUSES) } else { error }
    }

    /// The error, if there is more to it than a count that a meter's offset would explain.
    pub fn notable_error(&self, capacity_kwh: f64) -> Option<Figure> {
        let is_like_drift = self.gap(capacity_kwh) < 2.0 * self.doubt && self.doubt > 0.0;
        let mut figure = Figure::default();
        figure.set(self.error());
        (figure.evidence, figure.age_s) = (self.events.max(1), if is_like_drift { 0.0 } else { self.event_age_s });
        // Until the level has fallen again, a jump may still be borne out.
        let has_jumped = self.unproven_rise > 0.0 && self.has_left_the_top;
        (self.error() >= NOTABLE_ERROR && (is_like_drift || has_jumped || self.shown_error.is_some())).then_some(figure)
    }

    /// How far the shown level has got ahead of the count.
    fn gap(&self, capacity_kwh: f64) -> f64 {
        self.count.rise + self.count.drawn_kwh / capacity_kwh
    }

    pub fn update(&mut self, poll: &Poll, capacity_kwh: f64, has_stalled: bool) {
        self.floor.grow_older(poll.elapsed_s());
        self.event_age_s += poll.elapsed_s();
        self.learn_from_events(poll);
        let Some(step) = poll.level else { return };
        self.count(poll, step, capacity_kwh);
        self.relax(poll, step);
        if has_stalled && step.soc >= RESETS_ABOVE_SOC {
            self.note_a_full_charge(poll);
        }
        let shown_error = self.shown_error.unwrap_or(0.0);
        self.has_left_the_top = self.unproven_rise > 0.0 && (self.has_left_the_top || step.soc < RESETS_ABOVE_SOC);
        // A jump that is not believed does no harm for a while, since the count knows how far it went.
        let harmless = if self.count.seconds < UNPROVEN_FOR_S { self.unproven_rise } else { 0.0 };
        if self.error() - harmless >= CHARGE_WORTHY_ERROR || shown_error >= NOTABLE_ERROR {
            self.wants_a_full_charge = poll.context.rated.battery.max_soc >= 1.0;
        } else if self.doubt + self.unproven_rise + shown_error < SLACK && step.soc < RESETS_ABOVE_SOC {
            self.wants_a_full_charge = false;
        }
    }

    fn learn_from_events(&mut self, poll: &Poll) {
        let (picture, battery) = (poll.picture, &poll.context.plant.battery);
        if let Some(blackout) = poll.new_blackout {
            self.last_lesson = 0.0;
            let above_floor = blackout.before.soc - battery.min_soc;
            let is_explained = blackout.before.was_at_its_limit || blackout.cause == Cause::Unknown;
            if above_floor <= NEAR_THE_FLOOR && !is_explained {
                self.add_error(poll, above_floor + BLACKOUT_MARGIN);
            } else if matches!(blackout.cause, Cause::Empty | Cause::EmptyOrWeakInverter) {
                self.last_lesson = self.add_error(poll, above_floor + BLACKOUT_MARGIN);
            }
        }
        if poll.was_an_overload {
            let lesson = std::mem::take(&mut self.last_lesson);
            self.shown_error = self.shown_error.map(|error| error - lesson).filter(|error| error.abs() > 1e-9);
        }
        let has_warned = !std::mem::replace(&mut self.was_nearly_empty, picture.strain.is_nearly_empty)
            && picture.strain.is_nearly_empty;
        let is_low = picture.shown_soc <= WARNS_TRULY_BELOW_SOC && picture.estimate.battery_level_is_read;
        if has_warned && is_low && !picture.is_dark {
            self.add_error(poll, poll.believed_soc() - WARNING_MARGIN - battery.min_soc);
        }
    }

    /// Returns what was added.
    fn add_error(&mut self, poll: &Poll, wanted: f64) -> f64 {
        let battery = &poll.context.rated.battery;
        let room =
            MOST_OF_RANGE * (battery.max_soc - battery.min_soc) - self.floor.mean().unwrap_or(0.0) - self.error();
        let added = wanted.min(room);
        if added <= 0.0 {
            return 0.0;
        }
        self.shown_error = Some(self.shown_error.unwrap_or(0.0).max(0.0) + added);
        (self.events, self.event_age_s) = (self.events.saturating_add(1), 0.0);
        added
    }

    fn count(&mut self, poll: &Poll, step: LevelStep, capacity_kwh: f64) {
        self.count.rise += step.rise;
        self.count.drawn_kwh += step.drawn_kwh;
        self.count.seconds += poll.elapsed_s();
        if step.is_jump() && step.rise > 0.0 && step.soc >= SET_TO_FULL_SOC {
            self.count.rise -= step.rise;
            self.unproven_rise += step.rise;
            (self.events, self.event_age_s) = (self.events.saturating_add(1), 0.0);
        } else if step.is_jump() {
            self.follow_a_correction(step.rise, capacity_kwh);
        } else if step.soc >= SHOWS_FULL_SOC {
            self.top_up(-step.drawn_kwh / capacity_kwh);
        } else if poll.context.rated.battery.max_soc >= 1.0 && poll.context.layout.reads_the_battery_level() {
            self.count.topped_up = 0.0;
            self.follow_the_gap(self.gap(capacity_kwh), poll.elapsed_s());
        }
    }

    /// The BMS has set its own level right, or wrong again.
    fn follow_a_correction(&mut self, rise: f64, capacity_kwh: f64) {
        let taken_back = self.unproven_rise.min((-rise).max(0.0));
        (self.unproven_rise, self.count.rise) = (self.unproven_rise - taken_back, self.count.rise + taken_back);
        let rise = rise + taken_back;
        self.shown_error = self.shown_error.map(|error| error + rise);
        if rise < 0.0 {
            self.doubt = (self.doubt + rise).max(0.0);
            self.count.rise -= self.gap(capacity_kwh).min(0.0);
        }
    }

    /// While the level shows 100 %, all that flows is a change in its error.
    fn top_up(&mut self, taken: f64) {
        let count = &mut self.count;
        count.topped_up += taken;
        count.most_topped_up = count.most_topped_up.max(count.topped_up);
        if taken < 0.0 {
            let is_past_rounding = count.most_topped_up - count.topped_up > SLACK;
            self.doubt = (self.doubt - if is_past_rounding { taken } else { 0.0 }).min(MOST_DOUBT);
            return;
        }
        let borne_out = taken.min(self.unproven_rise);
        (self.unproven_rise, self.count.rise) = (self.unproven_rise - borne_out, self.count.rise + borne_out);
        let taken = taken - borne_out;
        let beyond_doubt = (taken - self.doubt).max(0.0);
        self.doubt = (self.doubt - taken).max(0.0);
        self.shown_error = self.shown_error.map(|error| (error - beyond_doubt).max(0.0));
    }

    fn follow_the_gap(&mut self, gap: f64, elapsed_s: f64) {
        let aim = if gap > SLACK { gap.min(MOST_DOUBT) } else { 0.0 };
        if aim > self.doubt {
            let per_day = self.drift_per_day.unwrap_or(UNKNOWN_DRIFT_PER_DAY);
            self.doubt = aim.min(self.doubt + per_day * elapsed_s / DAY_S);
        } else {
            self.doubt += (aim - self.doubt) * (elapsed_s / DOUBT_FADES_S).min(1.0);
        }
    }

    fn note_a_full_charge(&mut self, poll: &Poll) {
        if self.count.seconds >= DRIFT_SHOWS_S {
            let seen_per_day = (self.count.most_topped_up - SLACK) * DAY_S / self.count.seconds;
            self.drift_per_day = Some((DRIFT_MARGIN * seen_per_day).clamp(LEAST_DRIFT_PER_DAY, MOST_DRIFT_PER_DAY));
        }
        if let Some(refused) = self.shown_error.take().filter(|&error| error >= SLACK) {
            let battery = &poll.context.rated.battery;
            let most = MOST_OF_RANGE * (battery.max_soc - battery.min_soc);
            self.floor.set((self.floor.mean().unwrap_or(0.0) + refused).min(most));
            self.floor.is_lasting = true;
        }
        self.unproven_rise = 0.0;
        (self.doubt, self.count, self.events, self.wants_a_full_charge) = (0.0, Count::default(), 0, false);
    }

    /// A battery that carries load below where it was empty, or whose cells are well charged there, has been repaired.
    fn relax(&mut self, poll: &Poll, step: LevelStep) {
        let (strain, above_floor) = (&poll.picture.strain, poll.believed_soc() - poll.context.plant.battery.min_soc);
        if step.drawn_kwh <= 0.0 || poll.picture.is_dark || strain.is_nearly_empty {
            return;
        }
        let by_cells = if strain.cells_vouch_for(above_floor) { SINKS_PER_S } else { 0.0 };
        let is_past_empty = above_floor < -BLACKOUT_MARGIN - SLACK;
        let relief = by_cells * poll.elapsed_s() + if is_past_empty { (-step.rise).max(0.0) } else { 0.0 };
        if relief <= 0.0 || step.is_jump() {
            return;
        }
        if let Some(error) = self.shown_error.filter(|&error| error > 0.0) {
            self.shown_error = Some(error - relief).filter(|&error| error > 0.0);
        } else if let Some(floor) = self.floor.mean().filter(|floor| floor - relief >= SLACK) {
            self.floor.set(floor - relief);
        } else {
            self.floor = Figure::default();
        }
    }
}
