//! The poll: read, freeze one snapshot, decide, write, publish, feed the watchdog.

use super::{
    background::{advisor::Advisor, expecter::Expecter, learner::Subject, planner::Planner, reload::Watcher},
    devices::{clock::Clock, field::Field},
    fuel,
    hand_back::HandBack,
    journal::{Allowance, Journal},
    notices, overrides,
    report::{self, Scene},
    runs::Runs,
    socket::{Order, OrderRequest},
    storage::{Job, Keeper, Notice},
    termination,
};
use crate::{
    config::Config,
    control::{
        dispatch::{Controller, reason},
        oco::Solver,
        supervisor::{Alarm, AlarmKind, Checkpoint, Commands, Decided, Fuel, Now, Refill, Supervisor},
    },
    devices::{
        Orders, Report,
        site::{self, Readings},
    },
    series::calendar::{DAY_S, format_utc},
    store::{Entry, Row},
    telemetry::{
        Board, Charts,
        status::{Reloads, Seasons},
    },
};
use anyhow::{Result, bail};
use sd_notify::NotifyState;
use std::{
    sync::Arc,
    task::{Context, Waker},
    time::{Duration, Instant},
};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::mpsc,
    time::timeout,
};
use tracing::{info, warn};

/// How long the first poll waits for the store, and the exit for its last writes.
const STORE_PATIENCE: Duration = Duration::from_secs(5);
const SAFE_STATE_PATIENCE: Duration = Duration::from_secs(10);
const SIMULATOR_PATIENCE: Duration = Duration::from_secs(60);
/// So many unfinished jobs mean that the disk has stalled.
const STALLED_BACKLOG: usize = 100;

/// The loop's ends of its channels to the other threads.
pub struct Links {
    pub board: Board,
    pub keeper: Keeper,
    pub notices: mpsc::UnboundedReceiver<Notice>,
    pub orders: mpsc::Receiver<OrderRequest>,
    pub reloads: Watcher,
}

struct Daemon {
    config: Config,
    links: Links,
    supervisor: Supervisor,
    journal: Journal,
    charts: Arc<Charts>,
    seasons: Arc<Seasons>,
    reloads: Reloads,
    store_trouble: Option<String>,
    is_learning: bool,
    learning_failure: Option<String>,
    /// Held until the first poll.
    resumed: Option<Box<Checkpoint>>,
    has_unsaved_change: bool,
    change_saves: Allowance,
    hand_back: Option<HandBack>,
    refill: Option<Refill>,
    advisor: Advisor,
    expecter: Expecter,
    planner: Planner,
    runs: Runs,
    /// Wall time less monotonic time, as the store was last told it.
    told_offset_s: Option<f64>,
    polls: u64,
    now: Now,
}

pub async fn run(config: Config, simulator_clock: Option<String>, links: Links) -> Result<()> {
    let (mut terminated, mut hang_ups) = (std::pin::pin!(termination()?), signal(SignalKind::hangup())?);
    let poll = Duration::from_secs_f64(config.daemon.poll_seconds);
    let mut daemon = Daemon::new(config, links);
    if timeout(STORE_PATIENCE, daemon.await_store()).await.is_err() {
        warn!("the store is slow to open; control starts without it");
    }
    let mut clock = Clock::new(poll, simulator_clock);
    let mut field = Field::start(&daemon.config.devices, daemon.resumed.as_deref())?;
    let mode = mode(&daemon.config);
    info!("islet {} is {mode}, with {} devices", env!("CARGO_PKG_VERSION"), daemon.config.devices.len());
    let _ = sd_notify::notify(&[NotifyState::Ready]);

    let patience = if clock.is_simulated() { SIMULATOR_PATIENCE } else { poll / 2 };
    loop {
        let next_poll = async {
            // Simulated time stands still during background work, which on a real clock takes next to no time.
            if clock.is_simulated() {
                field.finished(SIMULATOR_PATIENCE).await;
                daemon.planner.finished().await;
                daemon.links.keeper.drained_to(0).await;
            }
            clock.tick().await
        };
        let now = tokio::select! {
            biased;
            () = &mut terminated => break,
            now = next_poll => now,
        };
        if hang_ups.poll_recv(&mut Context::from_waker(Waker::noop())).is_ready() {
            daemon.links.reloads.request();
        }
        // Connecting takes a moment, and the first decision should not be made blind.
        field
            .read(now.monotonic_s, if daemon.polls == 0 { patience.max(Duration::from_secs(2)) } else { patience })
            .await?;
        daemon.poll(now, &field);
        let _ = sd_notify::notify(&[NotifyState::Watchdog]);
    }
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    daemon.stop(&mut field).await
}

fn mode(config: &Config) -> &'static str {
    if config.daemon.shadow { "in shadow mode, writing to no device" } else { "in control" }
}

impl Daemon {
    fn new(config: Config, links: Links) -> Self {
        let controller = Controller::new(config.plant.clone(), config.tuning.clone(), Solver::Clarabel).with_errands();
        let advisor = Advisor::new(links.keeper.clone());
        Self {
            supervisor: Supervisor::new(controller, site::layout(&config.devices), config.supervisor.clone()),
            journal: Journal::new(links.keeper.clone()),
            config,
            links,
            charts: Arc::default(),
            seasons: Arc::default(),
            reloads: Reloads::default(),
            store_trouble: None,
            is_learning: false,
            learning_failure: None,
            resumed: None,
            has_unsaved_change: false,
            change_saves: Allowance::new(200.0),
            hand_back: None,
            refill: None,
            advisor,
            expecter: Expecter::new(),
            planner: Planner::default(),
            runs: Runs::default(),
            told_offset_s: None,
            polls: 0,
            now: Now { monotonic_s: 0.0, wall_s: 0.0 },
        }
    }

    async fn await_store(&mut self) {
        while let Some(notice) = self.links.notices.recv().await.filter(|notice| !matches!(notice, Notice::Ready)) {
            self.take_notice(notice);
        }
    }

    fn take_notice(&mut self, notice: Notice) {
        match notice {
            Notice::Resume(checkpoint) => self.resumed = Some(checkpoint).filter(|_| self.polls == 0),
            Notice::Events(events) => self.journal.events = Arc::new(events),
            Notice::Recall(history, charts) => {
                self.supervisor.controller.recall(&history);
                self.supervisor.reconsider();
                self.charts = Arc::new(charts);
            }
            Notice::Knowledge(knowledge) => {
                self.supervisor.controller.install(knowledge);
                self.seasons = Arc::new(report::seasons(&self.supervisor.controller));
                self.advisor.reconsider();
                self.supervisor.reconsider();
            }
            Notice::Learning(is_learning) => self.is_learning = is_learning,
            Notice::LearningFailure(why) => self.learning_failure = why,
            Notice::Health(trouble) => self.store_trouble = trouble,
            Notice::Ready => {}
        }
    }

    fn poll(&mut self, now: Now, field: &Field) {
        self.now = now;
        if let Some(checkpoint) = self.resumed.take() {
            self.refill = checkpoint.refill;
            self.supervisor.resume(*checkpoint, now.wall_s);
        }
        self.polls += 1;
        while let Ok(notice) = self.links.notices.try_recv() {
            self.take_notice(notice);
        }
        while let Ok(loaded) = self.links.reloads.results.try_recv() {
            self.reload(loaded);
        }
        while let Ok(request) = self.links.orders.try_recv() {
            let answer = self.obey(&request, field);
            let _ = request.reply.send(answer);
        }

        self.planner.deliver(&mut self.supervisor);

        let (plant, devices) = (&self.config.plant, &self.config.devices);
        let readings = Readings {
            plant,
            devices,
            reports: &field.reports,
            oldest_s: now.monotonic_s - self.config.reading_expiry_s(),
        };
        let (snapshot, began) = (readings.snapshot(), Instant::now());
        let outcome = self.supervisor.poll(now, &snapshot);
        let took = began.elapsed();
        let mut orders = self.orders(&self.supervisor.commands);
        if let Some(hand_back) = &mut self.hand_back {
            hand_back.tick_off(&orders, &field.reports);
            orders = hand_back.pending(&orders);
        }
        field.write(orders);
        self.planner.send_off(&mut self.supervisor);
        let offset_s = now.wall_s - now.monotonic_s;
        if let Some(time_s) = self.supervisor.picture().date.trusted_s()
            && self.told_offset_s.is_none_or(|told_s| (offset_s - told_s).abs() > DAY_S as f64)
        {
            self.told_offset_s = Some(offset_s);
            self.links.keeper.send(Job::DateIs(time_s));
        }

        if outcome.decided != Decided::Nothing {
            self.links.board.observe_dispatch(took);
        }
        if let Some(decision) = self.supervisor.decision()
            && outcome.decided == Decided::Afresh
        {
            info!(at = %format_utc(now.wall_s as i64), "{}", reason::summary(self.supervisor.controller.plant(), decision));
            self.seasons = Arc::new(report::seasons(&self.supervisor.controller));
        }
        if let Some(blackout) = outcome.ended_blackout {
            warn!("{}", blackout.account());
            self.journal.record(now.wall_s, format!("blackout: {}", blackout.account()));
        }
        for text in self.runs.update(&self.supervisor, now.monotonic_s) {
            info!("{text}");
            self.journal.record_run(now, text);
        }
        for finding in &outcome.new_findings {
            info!("{}", finding.sentence(plant));
            self.journal.record_sparingly(now, format!("finding: {}", finding.sentence(plant)));
        }
        let row = outcome.closed.map(|closed| {
            let entry =
                Entry { start_s: closed.sample.start_s, spent: closed.spent, was_in_shadow: self.config.daemon.shadow };
            (Row::measured(&closed, plant.interval_s()), entry)
        });
        self.advisor.poll(&self.supervisor, self.is_learning);
        self.expecter.poll(&self.supervisor, outcome.decided == Decided::Afresh);
        row.iter().for_each(|(row, _)| Arc::make_mut(&mut self.charts).add(row));
        self.has_unsaved_change |= outcome.has_changed;
        if row.is_some()
            || outcome.custody_has_changed
            || self.has_unsaved_change && self.change_saves.spend(now.monotonic_s)
        {
            self.has_unsaved_change = false;
            self.save(row, field);
        }
        self.journal.update_alarms(
            [
                self.supervisor.alarms.clone(),
                readings.alarms(&self.supervisor.picture().asleep),
                self.own_alarms(&readings),
            ]
            .concat(),
            &self.supervisor.hiccups(),
            now,
        );
        let scene = Scene {
            supervisor: &self.supervisor,
            readings: &readings,
            journal: &self.journal,
            advice: &self.advisor.latest,
            expected: self.expecter.current(now.wall_s as i64),
            fuel: self.fuel(&readings),
            now,
        };
        self.links.board.publish(scene.status(
            self.polls,
            self.is_learning,
            self.reloads.clone(),
            self.charts.clone(),
            self.seasons.clone(),
        ));
    }

    /// In shadow mode this is the one place that keeps every write from every device.
    fn orders(&self, commands: &Commands) -> Vec<Option<Orders>> {
        let by_device = |commands: &Commands| site::orders(&self.config.plant, &self.config.devices, commands);
        if !self.config.daemon.shadow {
            return by_device(commands);
        }
        let Some(hand_back) = &self.hand_back else { return vec![None; self.config.devices.len()] };
        hand_back.pending(&by_device(&self.supervisor.with_starts_vetted(&hand_back.safe_state)))
    }

    fn fuel(&self, readings: &Readings) -> Option<Fuel> {
        readings.fuel().or(fuel::reckoned(&self.config.plant, self.refill, self.supervisor.totals().diesel_litres))
    }

    fn own_alarms(&self, readings: &Readings) -> Vec<Alarm> {
        let rationing = self.supervisor.decision().and_then(|decision| decision.rationing);
        let stall = (self.links.keeper.backlog() > STALLED_BACKLOG).then_some("the disk does not keep up");
        let death = self.links.notices.is_closed().then_some("its thread has died, so nothing is saved; restart islet");
        let store =
            death.or(self.store_trouble.as_deref()).or(stall).map(|why| AlarmKind::StoreFailing.about("store", why));
        store
            .into_iter()
            .chain(self.learning_failure.as_deref().map(|why| AlarmKind::LearningFailed.about("learning", why)))
            .chain(self.reloads.error.as_deref().map(|why| AlarmKind::ReloadRefused.about("configuration", why)))
            .chain(fuel::alarms(self.fuel(readings), readings.fuel_tanks(), &self.journal.alarms))
            .chain(rationing.and_then(|rationing| fuel::ration_alarm(&self.config.plant, &rationing)))
            .chain(
                self.hand_back
                    .iter()
                    .flat_map(|hand_back| hand_back.alarms(&self.config.devices, self.now.monotonic_s)),
            )
            .collect()
    }

    fn save(&self, row: Option<(Row, Entry)>, field: &Field) {
        let mut checkpoint = Checkpoint { refill: self.refill, ..self.supervisor.checkpoint() };
        for (device, Report { kept, .. }) in self.config.devices.iter().zip(&field.reports) {
            if kept.flash_writes.iter().rev().skip(1).any(|&count| count > 0.0) {
                checkpoint.flash_writes.insert(device.name.clone(), kept.flash_writes.clone());
            }
            checkpoint.ceilings_kw.extend(kept.ceiling_kw.map(|kw| (device.name.clone(), kw)));
        }
        self.links.keeper.send(Job::Save(row, Box::new(checkpoint)));
    }

    fn reload(&mut self, loaded: Result<Config>) {
        let accepted = loaded.and_then(|new| match self.config.key_needing_restart(&new) {
            Some(key) => bail!("a change of {key} needs a restart"),
            None => Ok(new),
        });
        match accepted {
            Ok(config) => {
                if config.daemon.shadow != self.config.daemon.shadow {
                    self.change_mode(&config);
                }
                self.supervisor.resettle(config.supervisor.clone());
                self.supervisor.retune(config.plant.clone(), config.tuning.clone());
                self.advisor.reconsider();
                self.links.keeper.send(Job::Retarget(Box::new(Subject::of(&config))));
                self.config = config;
                self.reloads = Reloads { accepted: self.reloads.accepted + 1, error: None, ..self.reloads };
                info!("the configuration was reloaded");
                self.journal.record(self.now.wall_s, "the configuration was reloaded".into());
            }
            Err(error) => {
                warn!("the reload is refused and the old settings stay: {error:#}");
                self.reloads =
                    Reloads { refused: self.reloads.refused + 1, error: Some(format!("{error:#}")), ..self.reloads };
            }
        }
    }

    /// A return to shadow mode leaves the plant as a stop would, since no one would end what runs.
    fn change_mode(&mut self, new: &Config) {
        self.hand_back = None;
        if new.daemon.shadow && self.polls > 1 {
            self.supervisor.settings.safe_state = new.supervisor.safe_state.clone();
            let commands = self.supervisor.enter_safe_state();
            let orders = self.orders(&commands);
            self.hand_back = Some(HandBack::new(commands, &orders, self.now.monotonic_s));
        }
        let text = format!("islet is now {}", mode(new));
        info!("{text}");
        self.journal.record(self.now.wall_s, text);
        self.has_unsaved_change = true;
    }

    fn obey(&mut self, request: &OrderRequest, field: &Field) -> Result<String> {
        let text = match &request.order {
            Order::Override { machine, setting, seconds } => {
                let what = overrides::apply(&mut self.supervisor, machine, *setting, *seconds)?;
                let remark = if self.config.daemon.shadow { " (shadow mode: shown, but never written)" } else { "" };
                format!("override by {}: {what}{remark}", request.by)
            }
            Order::Expect(announcement) => {
                format!("notice by {}: {}", request.by, notices::apply(&mut self.supervisor, announcement.as_ref())?)
            }
            Order::Refuel { litres } => {
                let refill = fuel::refill(&self.config.plant, *litres, self.supervisor.totals().diesel_litres)?;
                self.refill = Some(refill);
                format!("refuelled by {}: the tank holds {:.0} litres", request.by, refill.litres)
            }
            Order::ResetFindings { subject } => {
                let what = overrides::reset_findings(&mut self.supervisor, subject.as_deref())?;
                self.journal.recurrence.forget(subject.as_deref());
                format!("reset by {}: {what}", request.by)
            }
        };
        info!("{text}");
        self.journal.record(self.now.wall_s, text.clone());
        self.save(None, field);
        Ok(text)
    }

    async fn stop(&mut self, field: &mut Field) -> Result<()> {
        if self.polls == 0 {
            return Ok(());
        }
        let safe_state = self.supervisor.enter_safe_state();
        let commands = self.supervisor.with_starts_vetted(&safe_state);
        self.save(None, field);
        if !self.config.daemon.shadow || self.hand_back.as_ref().is_some_and(|hand_back| !hand_back.is_done()) {
            let missed = field.write_last(self.orders(&commands), self.now.monotonic_s, SAFE_STATE_PATIENCE).await?;
            let missed =
                missed.into_iter().map(|index| &self.config.devices[index]).filter(|device| device.takes_orders());
            match missed.map(|device| device.name.as_str()).collect::<Vec<_>>() {
                names if names.is_empty() => info!("the plant is in its safe state"),
                names => warn!("the safe state could not be written to: {}", names.join(", ")),
            }
        }
        let _ = timeout(STORE_PATIENCE, self.links.keeper.drained_to(usize::from(self.is_learning))).await;
        Ok(())
    }
}
