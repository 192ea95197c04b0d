//! All that the daemon decides, as one step without I/O. The daemon, the start test and the tests drive the same core.

mod fuel;
mod hydrogen;
mod journal;
mod leaving;
mod messages;
pub mod notices;
mod orders;
mod overrides;
pub mod owner;
mod proof;
mod regime;
mod reset;
mod runs;
mod status;
pub mod telling;

pub use journal::{Allowance, RECENT_EVENTS};
pub use messages::{Arrival, Effects, Input, Save};
pub use orders::{Order, Sender};
pub use overrides::Setting;
pub use regime::mode_in_words;

use crate::{
    config::Config,
    control::{
        dispatch::{Controller, DayToPlan, reason},
        supervisor::{
            Alarm, AlarmKind, Burn, Checkpoint, Closed, Decided, Hold, Holds, HydrogenUse, Now, Outcome, Refill,
            Regime, Stored, Supervisor, TestStep, people::People,
        },
    },
    devices::{
        Report,
        site::{self, Readings},
    },
    plant::Unit,
    series::calendar::{DAY_S, format_utc},
    store::{Entry, Row},
    telemetry::{
        Charts,
        status::{Advice, Reloads, Seasons},
    },
};
use anyhow::{Result, bail};
use journal::Journal;
use leaving::Handover;
use proof::Proof;
use runs::Runs;
use std::sync::Arc;
use tracing::{info, warn};

/// Besides one with each interval, so many checkpoints a day record a change at once. More would wear the flash.
const CHANGE_SAVES_PER_DAY: f64 = 200.0;

pub struct Core {
    config: Arc<Config>,
    supervisor: Supervisor,
    journal: Journal,
    runs: Runs,
    charts: Arc<Charts>,
    seasons: Arc<Seasons>,
    reloads: Reloads,
    store_trouble: Option<String>,
    message_trouble: Option<String>,
    is_learning: bool,
    learning_failure: Option<String>,
    awaits_the_coming_day: bool,
    has_unsaved_change: bool,
    change_saves: Allowance,
    /// The latest, which stays for the alarms of devices that missed it.
    handover: Option<Handover>,
    proof: Option<Proof>,
    resets: Vec<reset::AskedReset>,
    exiting_since_s: Option<f64>,
    /// As last stored.
    holds: Holds,
    /// Nothing has come from the store yet.
    awaits_the_store: bool,
    people: People,
    advising: telling::Advising,
    replaced: owner::Replaced,
    refill: Option<Refill>,
    burn: Burn,
    hydrogen_use: HydrogenUse,
    /// Since when a fuel gauge has given no level, although its device answers.
    gauge_is_unread_since_s: Option<f64>,
    advice: Arc<Advice>,
    /// Wall time less monotonic time, as the store was last told it.
    told_offset_s: Option<f64>,
    polls: u64,
    now: Now,
}

fn readings<'a>(config: &'a Config, reports: &'a [Report], now: Now) -> Readings<'a> {
    let oldest_s = now.monotonic_s - config.reading_expiry_s();
    Readings { plant: &config.plant, devices: &config.devices, reports, oldest_s }
}

impl Core {
    pub fn new(config: Config, controller: Controller) -> Self {
        Self {
            supervisor: Supervisor::new(
                controller,
                site::layout(&config.devices),
                config.supervisor.clone(),
                regime::configured(&config),
            ),
            config: Arc::new(config),
            journal: Journal::new(),
            runs: Runs::default(),
            charts: Arc::default(),
            seasons: Arc::default(),
            reloads: Reloads::default(),
            store_trouble: None,
            message_trouble: None,
            is_learning: false,
            learning_failure: None,
            awaits_the_coming_day: false,
            has_unsaved_change: false,
            change_saves: Allowance::new(CHANGE_SAVES_PER_DAY),
            handover: None,
            proof: None,
            resets: Vec::new(),
            exiting_since_s: None,
            holds: Holds::default(),
            awaits_the_store: true,
            people: People::default(),
            advising: telling::Advising::default(),
            replaced: owner::Replaced::default(),
            refill: None,
            burn: Burn::default(),
            hydrogen_use: HydrogenUse::default(),
            gauge_is_unread_since_s: None,
            advice: Arc::default(),
            told_offset_s: None,
            polls: 0,
            now: Now { monotonic_s: 0.0, wall_s: 0.0 },
        }
    }

    /// For the start test of one genset or module, which is this device of that unit.
    pub fn proving(config: Config, controller: Controller, unit: Unit, device: usize) -> Self {
        let mut core = Self::new(config, controller);
        core.supervisor.enter(Regime::Proving { device, step: TestStep::Look });
        core.proof = Some(Proof::new(unit, device));
        core
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn supervisor(&self) -> &Supervisor {
        &self.supervisor
    }

    #[cfg(test)]
    pub fn supervisor_mut(&mut self) -> &mut Supervisor {
        &mut self.supervisor
    }

    #[cfg(test)]
    pub fn alarms(&self) -> &[Alarm] {
        &self.journal.alarms
    }

    pub fn is_learning(&self) -> bool {
        self.is_learning
    }

    pub fn polls(&self) -> u64 {
        self.polls
    }

    pub fn step(&mut self, Input { now, reports, arrivals }: Input) -> Effects {
        let mut effects = Effects::default();
        (self.now, self.polls) = (now, self.polls + 1);
        if self.polls == 1 && !arrivals.iter().any(|arrival| matches!(arrival, Arrival::Stored(_))) {
            self.supervisor.resume(None, now.wall_s);
        }
        for arrival in arrivals {
            self.take(arrival, &mut effects);
        }
        let config = self.config.clone();
        let readings = readings(&config, reports, now);
        let outcome = self.supervisor.poll(now, &readings.snapshot());
        self.write(reports, &mut effects);
        effects.holds = self.holds_to_store();
        if self.proof.is_some() {
            return self.prove(reports, effects);
        }
        self.note_what_happened(&outcome);
        self.count_the_hours(outcome.elapsed_s);
        self.raise_alarms(&readings, outcome.elapsed_s);
        let cannot_wait = effects.is_the_last || effects.answers.iter().any(Result::is_ok);
        Effects {
            to_people: self.tell_people(outcome.elapsed_s),
            save: self.save_if_due(&outcome, cannot_wait, reports),
            events: self.journal.take_unsaved(),
            work: self.work_to_begin(),
            new_date_s: self.new_date_s(),
            decided: outcome.decided,
            ..effects
        }
    }

    /// The test sees one machine, so it keeps no history and raises no alarm.
    fn prove(&mut self, reports: &[Report], mut effects: Effects) -> Effects {
        if let (Some(proof), Regime::Proving { device, .. }) = (&mut self.proof, self.supervisor.regime()) {
            effects.verdict = proof.follow(
                &self.config,
                &self.supervisor,
                reports,
                self.exiting_since_s.is_some(),
                self.now.monotonic_s,
            );
            effects.messages = std::mem::take(&mut proof.messages);
            self.supervisor.enter(Regime::Proving { device, step: proof.step() });
        }
        effects
    }

    fn resume(&mut self, stored: Stored) {
        self.awaits_the_store = false;
        let revisions = [
            stored.holds.as_ref().map(|holds| holds.revision),
            stored.checkpoint.as_ref().and_then(|own| own.holds_revision),
        ];
        self.holds.revision = revisions.into_iter().flatten().fold(self.holds.revision, u64::max);
        if self.polls > 1 {
            return self.supervisor.learn_the_holds(&stored, self.now.wall_s);
        }
        self.holds = Holds { revision: self.holds.revision, ..stored.holds.clone().unwrap_or_default() };
        if let Some(checkpoint) = &stored.checkpoint {
            (self.refill, self.burn) = (checkpoint.refill, checkpoint.burn.clone());
            self.hydrogen_use = checkpoint.hydrogen_use.clone();
            self.people = checkpoint.people.clone();
            self.journal.resume(checkpoint.unended_alarms.clone());
        }
        self.supervisor.resume(Some(stored), self.now.wall_s);
        self.resume_the_orders();
    }

    fn holds_to_store(&mut self) -> Option<Holds> {
        // A record that is only slow to be read must not be replaced by a doubt.
        let says_nothing =
            self.awaits_the_store && self.supervisor.modules().all(|(_, own)| own.hold() == Hold::NotKnown);
        if says_nothing || !self.supervisor.holds_differ_from(&self.holds) {
            return None;
        }
        self.holds = self.supervisor.holds(self.holds.revision.saturating_add(1), self.now.wall_s);
        Some(self.holds.clone())
    }

    fn take(&mut self, arrival: Arrival, effects: &mut Effects) {
        match arrival {
            Arrival::Stored(stored) => self.resume(*stored),
            Arrival::Stop => self.begin_to_exit(),
            Arrival::Events(events) => self.journal.events = Arc::new(events),
            Arrival::History(history, charts) => {
                self.supervisor.controller_mut().recall(&history);
                self.supervisor.reconsider();
                self.charts = Arc::new(charts);
            }
            Arrival::Knowledge(knowledge) => {
                self.supervisor.controller_mut().install(knowledge);
                self.supervisor.reconsider();
                self.seasons = Arc::new(status::seasons(self.supervisor.controller()));
                effects.has_new_knowledge = true;
            }
            Arrival::Advice(advice) => self.advice = advice,
            Arrival::Learning(is_learning) => self.is_learning = is_learning,
            Arrival::LearningFailure(why) => self.learning_failure = why,
            Arrival::StoreTrouble(why) => self.store_trouble = why,
            Arrival::MessageTrouble(why) => self.message_trouble = why,
            Arrival::ComingDay(done) => {
                self.awaits_the_coming_day = false;
                // Work that fails is asked for again, and the rule decides if that goes on.
                let Some(done) = done else { return warn!("the coming day could not be worked out") };
                self.supervisor.controller_mut().install_day(*done);
                self.supervisor.reconsider();
            }
            Arrival::Config(loaded) => effects.has_new_config |= self.reload(loaded),
            Arrival::Order { order, by } => effects.answers.push(self.obey(&order, &by)),
        }
    }

    fn work_to_begin(&mut self) -> Option<DayToPlan> {
        if self.awaits_the_coming_day {
            return None;
        }
        let work = self.supervisor.controller_mut().take_day_to_plan();
        self.awaits_the_coming_day = work.is_some();
        work
    }

    fn new_date_s(&mut self) -> Option<i64> {
        let (time_s, offset_s) = (self.supervisor.picture().date.trusted_s()?, self.now.wall_s - self.now.monotonic_s);
        if self.told_offset_s.is_some_and(|told_s| (offset_s - told_s).abs() <= DAY_S as f64) {
            return None;
        }
        self.told_offset_s = Some(offset_s);
        Some(time_s)
    }

    fn note_what_happened(&mut self, outcome: &Outcome) {
        let (now, controller) = (self.now, self.supervisor.controller());
        if let Some(decision) = self.supervisor.decision()
            && outcome.decided == Decided::Afresh
        {
            info!(at = %format_utc(now.wall_s as i64), "{}", reason::summary(controller.plant(), decision));
            self.seasons = Arc::new(status::seasons(controller));
        }
        if let Some(blackout) = outcome.ended_blackout {
            warn!("{}", blackout.account());
            self.journal.record(now.wall_s, format!("blackout: {}", blackout.account()));
        }
        for (id, text) in self.runs.update(&self.supervisor, now.monotonic_s) {
            info!("{text}");
            self.journal.record_run(now, text, !id.is_genset());
        }
        for finding in &outcome.new_findings {
            let sentence = finding.sentence(&self.config.plant);
            info!("{sentence}");
            if finding.is_unmetered() {
                self.journal.recurrence.excuse(crate::control::supervisor::AlarmKind::BadReading);
            }
            self.journal.record_sparingly(now, format!("finding: {sentence}"));
        }
    }

    fn raise_alarms(&mut self, readings: &Readings, elapsed_s: f64) {
        let explained = |alarm: &Alarm| reset::explain_the_fault(alarm.clone(), readings);
        let mut alarms: Vec<Alarm> = self.supervisor.alarms().iter().map(explained).collect();
        alarms.extend(readings.alarms(&self.supervisor.excused_devices()));
        alarms.extend(self.store_trouble.as_deref().map(|why| AlarmKind::StoreFailing.about("store", why)));
        alarms.extend(self.message_trouble.as_deref().map(|why| AlarmKind::MessagesFailing.about("messages", why)));
        alarms.extend(self.learning_failure.as_deref().map(|why| AlarmKind::LearningFailed.about("learning", why)));
        alarms.extend(self.reloads.error.as_deref().map(|why| AlarmKind::ReloadRefused.about("configuration", why)));
        alarms.extend(self.watch_the_fuel(readings));
        alarms.extend(self.watch_the_hydrogen(elapsed_s));
        if let Some(handover) = &self.handover {
            alarms.extend(handover.alarms(&self.config.devices, self.now.monotonic_s));
        }
        self.journal.update_alarms(alarms, &self.supervisor.hiccups(), self.now);
    }

    fn save_if_due(&mut self, outcome: &Outcome, cannot_wait: bool, reports: &[Report]) -> Option<Save> {
        self.has_unsaved_change |= outcome.has_changed;
        let cannot_wait = cannot_wait || outcome.closed.is_some() || outcome.custody_has_changed;
        if !(cannot_wait || self.has_unsaved_change && self.change_saves.spend(self.now.monotonic_s)) {
            return None;
        }
        self.has_unsaved_change = false;
        let interval = outcome.closed.as_ref().map(|closed| self.record(closed));
        Some(Save { interval, checkpoint: self.checkpoint(reports) })
    }

    fn record(&mut self, closed: &Closed) -> (Row, Entry) {
        let row = Row::measured(closed, self.config.plant.interval_s());
        Arc::make_mut(&mut self.charts).add(&row);
        (
            row,
            Entry {
                start_s: row.start_s,
                spent: closed.spent,
                was_in_shadow: self.config.daemon.shadow,
                setbacks: closed.setbacks,
            },
        )
    }

    fn checkpoint(&self, reports: &[Report]) -> Box<Checkpoint> {
        let mut checkpoint = Checkpoint {
            people: self.people.clone(),
            refill: self.refill,
            burn: self.burn.clone(),
            hydrogen_use: self.hydrogen_use.clone(),
            unended_alarms: self.journal.unended.clone(),
            holds_revision: Some(self.holds.revision),
            ..self.supervisor.checkpoint()
        };
        for (device, report) in self.config.devices.iter().zip(reports) {
            report.kept.add_to(&mut checkpoint, &device.name);
        }
        Box::new(checkpoint)
    }

    /// Whether it was accepted.
    fn reload(&mut self, loaded: Result<Box<Config>>) -> bool {
        let accepted = loaded.and_then(|new| match self.config.key_needing_restart(&new) {
            Some(key) => bail!("a change of {key} needs a restart"),
            None => Ok(new),
        });
        let config = match accepted {
            Ok(config) => config,
            Err(error) => {
                warn!("the reload is refused and the old settings stay: {error:#}");
                self.reloads.refused += 1;
                self.reloads.error = Some(format!("{error:#}"));
                return false;
            }
        };
        if config.daemon.shadow != self.config.daemon.shadow {
            self.change_mode(&config);
        } else if self.supervisor.regime() == Regime::Watching {
            self.handover = None;
        }
        self.supervisor.resettle(config.supervisor.clone());
        self.config = config.into();
        self.retune();
        self.reloads.accepted += 1;
        self.reloads.error = None;
        info!("the configuration was reloaded");
        self.journal.record(self.now.wall_s, "the configuration was reloaded".into());
        true
    }
}
