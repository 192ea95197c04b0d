//! What the inverter really bears, and what it draws unseen.

use super::{Poll, figure::Figure};
use crate::control::supervisor::believe::Cause;
use serde::{Deserialize, Serialize};

/// It is given this share of a load under which it gave up, or the second of one at which it warned.
const AFTER_A_BLACKOUT_SHARE: f64 = 0.85;
const AFTER_A_WARNING_SHARE: f64 = 0.95;
/// An inverter that bears less than this share of its rating needs repair, not consideration.
const LEAST_SHARE: f64 = 0.25;
/// A load that it has carried for this long without a warning is one that it bears. No overload rating lasts so long.
const BORNE_S: f64 = 1800.0;
/// The idle draw is the mean of this long, taken this often, and believed after so many times.
const IDLE_WINDOW_S: f64 = 1800.0;
const IDLE_WEIGHT: f64 = 0.03;
const IDLE_LEAST_EVIDENCE: u32 = 8;
/// Less than this share of the load is within the meters' errors.
const NOTABLE_IDLE_SHARE: f64 = 0.035;
/// And less than this share of the plant's size is within their offsets.
const NOTABLE_IDLE_OF_SCALE: f64 = 0.005;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct IdleWindow {
    seconds: f64,
    unmetered_kws: f64,
    load_kws: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Inverter {
    pub bears_kw: Figure,
    pub idle_kw: Figure,
    mean_load_kw: Figure,
    /// As it was before the latest blackout, in case that proves to have had another cause.
    #[serde(skip)]
    before_the_lesson: Option<Figure>,
    #[serde(skip)]
    was_overloaded: bool,
    /// How long it has carried more than it is thought to bear, and the least of that.
    #[serde(skip)]
    beyond_s: f64,
    #[serde(skip)]
    least_beyond_kw: f64,
    #[serde(skip)]
    window: IdleWindow,
}

impl Inverter {
    pub fn notable_idle_kw(&self, scale_kw: f64) -> Option<f64> {
        let least_kw = (NOTABLE_IDLE_SHARE * self.mean_load_kw.value()?).max(NOTABLE_IDLE_OF_SCALE * scale_kw);
        self.idle_kw.value().filter(|&kw| kw >= least_kw && self.idle_kw.evidence >= IDLE_LEAST_EVIDENCE)
    }

    pub fn update(&mut self, poll: &Poll) {
        self.bears_kw.grow_older(poll.elapsed_s());
        self.idle_kw.grow_older(poll.elapsed_s());
        self.learn_from_events(poll);
        self.relax(poll);
        self.measure_the_idle_draw(poll);
    }

    fn learn_from_events(&mut self, poll: &Poll) {
        if let Some(blackout) = poll.new_blackout {
            self.before_the_lesson = Some(self.bears_kw);
            let was_under_load = matches!(blackout.cause, Cause::WeakInverter | Cause::EmptyOrWeakInverter)
                || blackout.cause == Cause::Overload && blackout.before.was_at_its_limit;
            if was_under_load && self.lower(poll, blackout.before.peak_kw, AFTER_A_BLACKOUT_SHARE) {
                self.bears_kw.is_lasting = true;
            }
        }
        if let Some(before) = self.before_the_lesson.take_if(|_| poll.was_an_overload) {
            self.bears_kw = before;
        }
        let is_overloaded = poll.picture.strain.is_overloaded;
        if !std::mem::replace(&mut self.was_overloaded, is_overloaded) && is_overloaded {
            self.lower(poll, poll.recent_peak_kw, AFTER_A_WARNING_SHARE);
        }
    }

    /// A load beyond what it was thought to bear says nothing new, and nor does one that a BMS limited.
    fn lower(&mut self, poll: &Poll, load_kw: f64, share: f64) -> bool {
        let (rated_kw, thought_kw) =
            (poll.context.rated.battery.max_discharge_kw, poll.context.plant.battery.max_discharge_kw);
        let is_bms_limit = poll
            .picture
            .estimate
            .discharge_limit_kw
            .is_some_and(|kw| kw > 0.0 && kw < load_kw / share && kw < rated_kw);
        let is_news = (LEAST_SHARE * rated_kw..=thought_kw).contains(&load_kw) && !is_bms_limit;
        if is_news {
            self.bears_kw.set((share * load_kw).max(LEAST_SHARE * rated_kw));
        }
        is_news
    }

    fn relax(&mut self, poll: &Poll) {
        let Some(bears_kw) = self.bears_kw.value() else { return };
        let kw = poll.picture.estimate.battery_kw + poll.picture.strain.imbalance_kw;
        if kw <= bears_kw || self.was_overloaded || poll.level.is_none() {
            self.beyond_s = 0.0;
            return;
        }
        self.least_beyond_kw = if self.beyond_s > 0.0 { self.least_beyond_kw.min(kw) } else { kw };
        self.beyond_s += poll.elapsed_s();
        if self.beyond_s >= BORNE_S {
            self.bears_kw.set(self.least_beyond_kw);
            self.beyond_s = 0.0;
        }
    }

    fn measure_the_idle_draw(&mut self, poll: &Poll) {
        let (picture, seconds) = (poll.picture, poll.elapsed_s());
        let is_whole = picture.measured.load_kw.is_some() && picture.units.delivered_is_known;
        if !is_whole || !picture.estimate.powers_are_known || poll.level.is_none() {
            return;
        }
        self.window.seconds += seconds;
        self.window.unmetered_kws += picture.estimate.unmetered_kw * seconds;
        self.window.load_kws += picture.estimate.load_kw * seconds;
        if self.window.seconds >= IDLE_WINDOW_S {
            let IdleWindow { seconds, unmetered_kws, load_kws } = std::mem::take(&mut self.window);
            let weight = IDLE_WEIGHT.max(1.0 / (1.0 + f64::from(self.idle_kw.evidence)));
            self.idle_kw.blend(unmetered_kws / seconds, weight);
            self.mean_load_kw.blend(load_kws / seconds, weight);
        }
    }
}
