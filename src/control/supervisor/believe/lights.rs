//! Tells a dark site from an idle one: by a voltage that no power contradicts, or else by a load that vanishes.

use super::{
    Cause, Picture,
    blackout::{Blackout, LastLight},
    voltage::{Voltage, Wires},
};
use crate::{
    control::supervisor::{AcReading, Alarm, AlarmKind, Context},
    plant::{Plant, Unit},
};
use serde::{Deserialize, Serialize};

/// Darkness counts once it has stood for this long, which is more than any skew between meters.
const CONFIRMED_S: f64 = 4.0;
/// A gateway that restarts serves zeros for everything, so without the battery's level it takes this long.
const CONFIRMED_BLIND_S: f64 = 30.0;
/// A meter that reads less than this share of the plant's size reads nothing.
const NO_LOAD_SHARE: f64 = 0.002;
/// A site whose quietest hours draw less than this share of the plant's size is sometimes idle.
const IDLE_SHARE: f64 = 0.006;
/// An inverter begins to search below a load of this share of its rating at most.
const SEARCHES_BELOW_SHARE: f64 = 0.02;
/// Without a load meter the load is a difference of larger powers. It has gone when this share is left.
const UNMETERED_LEFT_SHARE: f64 = 0.1;
/// A stage may draw this much more than its rating, so shedding it may take as much away.
const STAGE_MARGIN: f64 = 1.5;
/// A contactor opens, and the meters show it, within this time.
const SHEDDING_SHOWS_S: f64 = 30.0;
/// A source that has stood ready for this long has not relit the site, and rests for the second before it tries again.
const RELIGHTING_S: f64 = 900.0;
const RELIGHTING_PAUSE_S: f64 = 3600.0;
/// The load may have grown in the dark, so each time that a source has stood ready for this long, twice as much is asked.
const DOUBLES_AFTER_S: f64 = 60.0;
/// With no source on its way for this long, only an inverter that restarts can relight the site.
const UNFED_S: f64 = 60.0;
/// Two blackouts within this time may have one cause.
const REPEATS_WITHIN_S: f64 = 2.0 * 86_400.0;
/// The alarm outlasts the blackout, so that a short one reaches whoever watches.
const ALARM_LINGERS_S: f64 = 900.0;

/// Why wires are dead that no one wants live.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Rest {
    Asleep,
    SwitchedOff,
}

/// What a restart must not forget.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Blackouts {
    pub count: u64,
    pub dark_s: f64,
    pub present: Option<Blackout>,
    /// The gateway may go down with the lights.
    last_light: Option<LastLight>,
}

#[derive(Clone, Debug, Default)]
pub struct Lights {
    pub blackouts: Blackouts,
    /// For the one poll at which it began or ended.
    pub just_began: Option<Blackout>,
    pub just_ended: Option<Blackout>,
    pub rest: Option<Rest>,
    voltage: Voltage,
    /// How long a voltage has read zero although power flows.
    contradicted_s: f64,
    suspected_s: Option<f64>,
    lit_s: Option<f64>,
    /// The load that shedding cannot have taken away, as of the last light.
    sure_load_kw: Option<f64>,
    /// What was shed before the latest stages, and how long ago those went.
    settled_shed_kw: f64,
    shedding_s: f64,
    /// What is shed now, and for how long that has been so.
    shed_kw: f64,
    same_shed_s: f64,
    /// The load went while some was shed, and has not been seen since.
    went_while_shed: bool,
    source_ready_s: f64,
    /// How long a site that shows no voltage has been dark with no source ready or starting.
    unfed_s: f64,
    last: Option<Blackout>,
    since_last_s: f64,
}

impl Lights {
    /// `base_load_kw` gives the load of the site's quietest hours, if they are known.
    pub(super) fn update(
        &mut self,
        context: &Context,
        picture: &Picture,
        ac: &AcReading,
        base_load_kw: impl Fn() -> Option<f64>,
    ) {
        (self.just_began, self.just_ended) = (None, None);
        self.since_last_s += context.elapsed_s;
        self.follow_shedding(picture.shed_kw, context.elapsed_s);
        let wires = self.voltage.judge(ac, context.elapsed_s);
        self.rest = self.why_it_rests(context, picture, ac, wires, &base_load_kw);
        // An inverter that rests is as good as a live one.
        let wires = if self.rest.is_some() { Wires::Live } else { wires };
        if self.blackouts.present.is_some() {
            self.follow_the_blackout(context, picture, wires);
        } else if wires == Wires::Unknown && self.load_is_hidden(context, picture) {
            self.suspected_s = None;
        } else if self.looks_dark(context, picture, wires, base_load_kw) {
            self.suspect(context, picture);
        } else {
            self.note_the_light(context, picture);
        }
        let is_contradicted = matches!(wires, Wires::PartlyDead | Wires::Dead) && !self.are_in_doubt();
        self.contradicted_s = if is_contradicted { self.contradicted_s + context.elapsed_s } else { 0.0 };
    }

    fn why_it_rests(
        &self,
        context: &Context,
        picture: &Picture,
        ac: &AcReading,
        wires: Wires,
        base_load_kw: impl Fn() -> Option<f64>,
    ) -> Option<Rest> {
        if wires == Wires::Live || self.load_flows(context, picture) {
            return None;
        }
        if ac.is_switched_off {
            return Some(Rest::SwitchedOff);
        }
        let has_charge = picture.estimate.levels.battery_kwh > context.plant.battery.min_kwh();
        if ac.is_flagged_off || !has_charge || battery_gives_out(picture) {
            return None;
        }
        let seems_asleep = wires == Wires::Dead && self.had_nothing_to_carry(context, picture, base_load_kw);
        (ac.is_asleep || seems_asleep).then_some(Rest::Asleep)
    }

    /// The load went before the voltage did, on a site where that is usual, and islet had shed none of it.
    fn had_nothing_to_carry(
        &self,
        context: &Context,
        picture: &Picture,
        base_load_kw: impl Fn() -> Option<f64>,
    ) -> bool {
        let searches_below_kw = SEARCHES_BELOW_SHARE * context.plant.battery.max_discharge_kw;
        let was_idle = self.sure_load_kw.is_some_and(|kw| kw < searches_below_kw) && picture.shed_kw == 0.0;
        was_idle
            && self.blackouts.present.is_none()
            && base_load_kw().is_some_and(|kw| kw < IDLE_SHARE * context.plant.scale_kw())
    }

    fn follow_shedding(&mut self, shed_kw: f64, elapsed_s: f64) {
        let is_the_same = std::mem::replace(&mut self.shed_kw, shed_kw) == shed_kw;
        self.same_shed_s = if is_the_same { self.same_shed_s + elapsed_s } else { 0.0 };
        self.shedding_s = if shed_kw > self.settled_shed_kw { self.shedding_s + elapsed_s } else { 0.0 };
        if shed_kw < self.settled_shed_kw || self.shedding_s > SHEDDING_SHOWS_S {
            self.settled_shed_kw = shed_kw;
        }
    }

    fn note_the_light(&mut self, context: &Context, picture: &Picture) {
        self.suspected_s = None;
        let may_be_shed = self.went_while_shed || picture.shed_kw > 0.0;
        self.went_while_shed = may_be_shed && self.load_has_gone(context, picture);
        if self.went_while_shed {
            // Shedding may have taken it all, but then it must come back with the stages.
            let demand_kw = self.blackouts.last_light.map_or(0.0, |last| last.demand_kw);
            let due_kw =
                if self.same_shed_s > SHEDDING_SHOWS_S { demand_kw - STAGE_MARGIN * picture.shed_kw } else { 0.0 };
            self.sure_load_kw = Some(due_kw.max(0.0));
        } else if loads_kw(picture).next().is_some() {
            self.sure_load_kw = Some(picture.estimate.load_kw);
            self.blackouts.last_light.get_or_insert_default().follow(
                picture,
                &context.plant.battery,
                context.elapsed_s,
            );
        }
    }

    fn looks_dark(
        &self,
        context: &Context,
        picture: &Picture,
        wires: Wires,
        base_load_kw: impl FnOnce() -> Option<f64>,
    ) -> bool {
        match wires {
            Wires::Live => false,
            Wires::PartlyDead | Wires::Dead => !self.load_flows(context, picture) && !self.is_still_fed(picture),
            Wires::Unknown => {
                self.load_has_gone(context, picture) && self.is_no_idling(context, picture, base_load_kw())
            }
        }
    }

    /// The load to judge by: the last that was seen, which after a restart is the last that was saved.
    fn usual_load_kw(&self, shed_kw: f64) -> f64 {
        let saved_kw = || Some(self.blackouts.last_light?.demand_kw - shed_kw);
        self.sure_load_kw.or_else(saved_kw).unwrap_or(0.0)
    }

    /// Every measure of the load says that there is none. One that says otherwise shows a dead meter instead.
    fn load_has_gone(&self, context: &Context, picture: &Picture) -> bool {
        let (none_kw, usual_kw) = (NO_LOAD_SHARE * context.plant.scale_kw(), self.usual_load_kw(picture.shed_kw));
        match (picture.measured.load_kw, supplied_kw(picture)) {
            (Some(metered_kw), Some(kw)) => metered_kw.abs() < none_kw && kw < none_kw.max(usual_kw / 2.0),
            (Some(metered_kw), None) => metered_kw.abs() < none_kw,
            (None, Some(kw)) => kw.abs() < none_kw.max(UNMETERED_LEFT_SHARE * usual_kw),
            (None, None) => false,
        }
    }

    /// The load meter shows power, but all of it is put down to flexible loads, which may take less than is thought.
    fn load_is_hidden(&self, context: &Context, picture: &Picture) -> bool {
        picture.flexible_in_meter_kw > NO_LOAD_SHARE * context.plant.scale_kw() && self.load_has_gone(context, picture)
    }

    /// Every measure of the load says that there is some.
    fn load_flows(&self, context: &Context, picture: &Picture) -> bool {
        let least_kw = NO_LOAD_SHARE * context.plant.scale_kw();
        let has_a_reading = loads_kw(picture).next().is_some();
        has_a_reading && loads_kw(picture).all(|kw| kw > least_kw) && !self.load_has_gone(context, picture)
    }

    /// The battery and the sources still give most of what the load took. A meter that has lost its voltage shows no
    /// power either, so this witness does without it.
    fn is_still_fed(&self, picture: &Picture) -> bool {
        let Some(given_kw) = supplied_kw(picture).or(picture.measured.battery_kw) else { return false };
        let least_kw = picture.headroom.noise_kw.max(self.usual_load_kw(picture.shed_kw) / 2.0);
        given_kw - picture.estimate.unmetered_kw.max(0.0) > least_kw
    }

    /// Whether the load went in a way that neither its users nor shedding explain.
    fn is_no_idling(&self, context: &Context, picture: &Picture, base_load_kw: Option<f64>) -> bool {
        let idle_kw = IDLE_SHARE * context.plant.scale_kw();
        let before_kw = match self.blackouts.last_light {
            Some(_) => self.usual_load_kw(picture.shed_kw),
            None => base_load_kw.unwrap_or(0.0) - picture.shed_kw,
        };
        let left_kw = before_kw - STAGE_MARGIN * (picture.shed_kw - self.settled_shed_kw);
        if left_kw < idle_kw {
            return false;
        }
        let is_failing =
            battery_gives_out(picture) || self.blackouts.last_light.is_some_and(|last| last.was_at_its_limit);
        match base_load_kw {
            Some(base_kw) if base_kw - picture.shed_kw < idle_kw => is_failing,
            // A load that fell to far below its base first was being switched off, or was small beside meter errors.
            Some(base_kw) => is_failing || picture.measured.load_kw.is_some() || before_kw > base_kw / 2.0,
            None => is_failing || picture.measured.load_kw.is_some() && picture.shed_kw == 0.0,
        }
    }

    fn suspect(&mut self, context: &Context, picture: &Picture) {
        let dark_s = self.suspected_s.map_or(0.0, |seconds| seconds + context.elapsed_s);
        self.suspected_s = Some(dark_s);
        if dark_s < if picture.measured.battery_soc.is_some() { CONFIRMED_S } else { CONFIRMED_BLIND_S } {
            return;
        }
        let mut before = self.blackouts.last_light.unwrap_or_default();
        if self.sure_load_kw.is_none() {
            before = before.across_a_restart(picture, &context.plant.battery);
        }
        // An overload is explained, so it is no evidence that the level or the inverter is at fault.
        let is_evidence = |earlier: &Blackout| self.since_last_s < REPEATS_WITHIN_S && earlier.cause != Cause::Overload;
        let earlier = self.last.filter(is_evidence).map(|earlier| earlier.before);
        let cause = before.cause(picture, earlier);
        self.blackouts.present = Some(Blackout { cause, relief_kw: before.relief_kw(picture), before, dark_s });
        self.blackouts.count += 1;
        self.blackouts.dark_s += dark_s;
        (self.just_began, self.suspected_s, self.source_ready_s) = (self.blackouts.present, None, 0.0);
        self.unfed_s = 0.0;
    }

    fn follow_the_blackout(&mut self, context: &Context, picture: &Picture, wires: Wires) {
        let is_lit = match wires {
            Wires::Live => true,
            Wires::PartlyDead | Wires::Dead => self.load_flows(context, picture),
            Wires::Unknown => self.load_flows(context, picture) || self.is_all_shed_and_fed(picture),
        };
        // The second poll in a row, so that one absurd sample does not end it.
        self.lit_s = is_lit.then(|| self.lit_s.map_or(0.0, |seconds| seconds + context.elapsed_s));
        if self.lit_s.is_some_and(|seconds| seconds > 0.0) {
            self.just_ended = self.blackouts.present.take();
            (self.last, self.since_last_s, self.lit_s) = (self.just_ended, 0.0, None);
            self.note_the_light(context, picture);
        } else if let Some(blackout) = &mut self.blackouts.present {
            blackout.dark_s += context.elapsed_s;
            self.blackouts.dark_s += context.elapsed_s;
            let is_unfed = wires == Wires::Unknown && !picture.units.has_a_source_on_its_way();
            self.unfed_s = if is_unfed { self.unfed_s + context.elapsed_s } else { 0.0 };
            if picture.units.has_a_ready_source() || self.source_ready_s >= RELIGHTING_S {
                self.source_ready_s = (self.source_ready_s + context.elapsed_s) % (RELIGHTING_S + RELIGHTING_PAUSE_S);
            }
        }
    }

    /// With no load left on, only a source that delivers shows that the wires are live.
    fn is_all_shed_and_fed(&self, picture: &Picture) -> bool {
        let is_all_shed = self.blackouts.present.is_some_and(|blackout| picture.shed_kw >= blackout.before.demand_kw);
        is_all_shed && picture.shed_kw > 0.0 && picture.units.delivered.supply_kw() > picture.headroom.noise_kw
    }

    /// Whether only a load that flows could show that the lights are back.
    pub fn need_a_load_to_show(&self) -> bool {
        self.blackouts.present.is_some() && self.unfed_s >= UNFED_S
    }

    pub fn recent_peak_kw(&self) -> f64 {
        self.blackouts.last_light.map_or(0.0, |last| last.peak_kw)
    }

    /// Whether the readings are those of a dark site, or may be.
    pub fn are_in_doubt(&self) -> bool {
        self.blackouts.present.is_some() || self.suspected_s.is_some()
    }

    /// The load that a source must be ready for, with what is shed. Nothing while the lights are on, or no source helps.
    pub fn demand_to_relight_kw(&self, plant: &Plant) -> Option<f64> {
        /// With no load known, enough is asked for that a source starts.
        const LEAST_SHARE: f64 = 0.1;
        let blackout = self.blackouts.present.filter(|_| self.source_ready_s < RELIGHTING_S)?;
        let known_kw =
            if blackout.before.demand_kw > 0.0 { blackout.before.demand_kw } else { LEAST_SHARE * plant.scale_kw() };
        // However small the load, the doubling goes on until it has brought in every source.
        let sources = plant.units.iter().filter(|unit| unit.id.is_source());
        let most_kw = known_kw + plant.max_import_kw() + sources.map(Unit::max_kw).sum::<f64>();
        Some(most_kw.min(known_kw * (self.source_ready_s / DOUBLES_AFTER_S).floor().exp2()))
    }

    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let detail = "a voltage reads zero although power flows; check that every phase is live, and the meter's fuses";
        let is_doubted = self.contradicted_s >= CONFIRMED_BLIND_S;
        self.blackout_alarm().into_iter().chain(is_doubted.then(|| AlarmKind::BadReading.about("site voltage", detail)))
    }

    fn blackout_alarm(&self) -> Option<Alarm> {
        let detail = match self.blackouts.present {
            Some(blackout) if self.source_ready_s < RELIGHTING_S => {
                format!("the site is dark; likely cause: {}", blackout.likely_cause())
            }
            Some(_) => {
                "the site is dark, and a running source did not relight it; check the inverter and breakers".into()
            }
            None => self.last.filter(|_| self.since_last_s < ALARM_LINGERS_S)?.account(),
        };
        Some(AlarmKind::Blackout.about("site", detail))
    }
}

fn battery_gives_out(picture: &Picture) -> bool {
    picture.estimate.discharge_limit_kw == Some(0.0) || picture.strain.is_nearly_empty
}

/// What the sources and the battery give to the site, which is its load, if all of that is measured.
fn supplied_kw(picture: &Picture) -> Option<f64> {
    let (measured, units) = (&picture.measured, &picture.units);
    let metered_kw = measured.battery_kw? + measured.solar_kw? + measured.wind_kw?;
    units.delivered_is_known.then(|| metered_kw + units.delivered.supply_kw())
}

fn loads_kw(picture: &Picture) -> impl Iterator<Item = f64> {
    picture.measured.load_kw.into_iter().chain(supplied_kw(picture))
}
