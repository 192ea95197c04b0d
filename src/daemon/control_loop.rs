//! The poll: read, gather what has arrived, step the core, carry out its effects, feed the watchdog.

use super::{
    background::{
        advisor::Advisor, day_preview::DayPreview, learner::Subject, planner::Planner, postman::Postman,
        reload::Watcher,
    },
    devices::{clock::Clock, field::Field},
    socket::OrderRequest,
    storage::{HoldsWriter, Job, News, Storage},
    termination,
};
use crate::{
    config::Config,
    control::{
        dispatch::Controller,
        oco::Solver,
        supervisor::{Decided, Now, Stored},
    },
    core::{Arrival, Core, Effects, Input, mode_in_words},
    telemetry::Board,
};
use anyhow::Result;
use sd_notify::NotifyState;
use std::{
    task::{Context, Waker},
    time::{Duration, Instant},
};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::mpsc,
    time::{sleep, timeout},
};
use tracing::{info, warn};

/// How long the first poll waits for the store, and the exit for its last writes.
const STORE_PATIENCE: Duration = Duration::from_secs(5);
/// While islet exits, polls follow each other as fast as the devices answer, within these bounds.
const EXIT_POLL_PATIENCE: Duration = Duration::from_secs(1);
const EXIT_POLL_PAUSE: Duration = Duration::from_millis(50);
/// After this it only waits for a stack to cool down, at an easier pace, and each poll asks systemd for more time.
const HURRIED_EXIT: Duration = Duration::from_secs(10);
const EXIT_EXTENSION_USEC: u32 = 30_000_000;
const SIMULATOR_PATIENCE: Duration = Duration::from_secs(60);
/// Connecting takes a moment, and the first decision should not be made blind.
const FIRST_READ_PATIENCE: Duration = Duration::from_secs(2);
/// So many unfinished jobs mean that the disk has stalled.
const STALLED_BACKLOG: usize = 100;

/// The loop's ends of its channels to the other threads.
pub struct Links {
    pub board: Board,
    pub storage: Storage,
    pub news: News,
    pub orders: mpsc::Receiver<OrderRequest>,
    pub reloads: Watcher,
}

struct Daemon {
    core: Core,
    field: Field,
    links: Links,
    /// What the store sent before the first poll.
    early_arrivals: Vec<Arrival>,
    /// As its thread last reported it.
    store_trouble: Option<String>,
    advisor: Advisor,
    day_preview: DayPreview,
    planner: Planner,
    holds: HoldsWriter,
    postman: Postman,
}

pub async fn run(config: Config, simulator_clock: Option<String>, mut links: Links) -> Result<()> {
    let (mut terminated, mut hang_ups) = (std::pin::pin!(termination()?), signal(SignalKind::hangup())?);
    let poll = Duration::from_secs_f64(config.daemon.poll_seconds);
    let holds = HoldsWriter::start(config.daemon.state_dir.clone())?;
    let postman = Postman::start(&config.messages, config.daemon.state_dir.clone())?;
    let (mut early_arrivals, stored) = await_the_store(&mut links.news).await;
    let mut clock = Clock::new(poll, simulator_clock);
    let field = Field::start(&config.devices, stored.as_ref().and_then(|stored| stored.checkpoint.as_ref()), |_| true)?;
    early_arrivals.extend(stored.map(Arrival::Stored));
    info!("islet {} is {}, with {} devices", env!("CARGO_PKG_VERSION"), mode_in_words(&config), config.devices.len());
    let controller = Controller::new(config.plant.clone(), config.tuning.clone(), Solver::Clarabel).planning_aside();
    let mut daemon = Daemon {
        core: Core::new(config, controller),
        field,
        advisor: Advisor::new(links.storage.clone()),
        links,
        early_arrivals,
        store_trouble: None,
        day_preview: DayPreview::new(),
        planner: Planner::default(),
        holds,
        postman,
    };
    let _ = sd_notify::notify(&[NotifyState::Ready]);

    let patience = if clock.is_simulated() { SIMULATOR_PATIENCE } else { poll / 2 };
    loop {
        let next_poll = async {
            // Simulated time stands still during background work, which on a real clock takes next to no time.
            if clock.is_simulated() {
                daemon.field.finished(SIMULATOR_PATIENCE).await;
                daemon.planner.finished().await;
                daemon.links.storage.drained_to(0).await;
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
        let patience = if daemon.core.polls() == 0 { patience.max(FIRST_READ_PATIENCE) } else { patience };
        daemon.field.read(now.monotonic_s, patience).await?;
        daemon.poll(now).await;
        let _ = sd_notify::notify(&[NotifyState::Watchdog]);
    }
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    daemon.exit(&clock).await
}

/// Returns what it had, with the last word on its checkpoint and holds apart.
async fn await_the_store(news: &mut News) -> (Vec<Arrival>, Option<Box<Stored>>) {
    if timeout(STORE_PATIENCE, &mut news.opened).await.is_err() {
        warn!("the store is slow to open; control starts without it");
    }
    let (mut arrivals, mut newest) = (Vec::new(), None);
    while let Ok(arrival) = news.arrivals.try_recv() {
        match arrival {
            Arrival::Stored(stored) => newest = Some(stored),
            other => arrivals.push(other),
        }
    }
    (arrivals, newest)
}

impl Daemon {
    async fn poll(&mut self, now: Now) {
        let mut arrivals = self.news_of_the_store();
        arrivals.extend(self.links.reloads.results.try_iter().map(|loaded| Arrival::Config(loaded.map(Box::new))));
        let mut replies = Vec::new();
        while let Ok(OrderRequest { order, by, reply }) = self.links.orders.try_recv() {
            arrivals.push(Arrival::Order { order, by });
            replies.push(reply);
        }
        arrivals.push(Arrival::MessageTrouble(self.postman.trouble()));
        arrivals.extend(self.planner.result());
        arrivals.extend(self.advisor.result().map(Arrival::Advice));

        let began = Instant::now();
        let mut effects = self.core.step(Input { now, reports: &self.field.reports, arrivals });
        if effects.decided != Decided::Nothing {
            self.links.board.observe_dispatch(began.elapsed());
        }
        self.write_and_store(&mut effects).await;
        self.begin_background_work(&mut effects);
        let expected = self.day_preview.current(now.wall_s as i64);
        self.links.board.publish(self.core.status(&self.field.reports, expected));
        for (reply, answer) in replies.into_iter().zip(effects.answers) {
            let _ = reply.send(answer);
        }
    }

    fn news_of_the_store(&mut self) -> Vec<Arrival> {
        let mut arrivals = std::mem::take(&mut self.early_arrivals);
        arrivals.extend(std::iter::from_fn(|| self.links.news.arrivals.try_recv().ok()));
        for arrival in &arrivals {
            if let Arrival::StoreTrouble(why) = arrival {
                self.store_trouble.clone_from(why);
            }
        }
        // The thread cannot report these two itself.
        let has_died = self.links.news.arrivals.is_closed();
        let death = has_died.then_some("its thread has died, so nothing is saved; restart islet");
        let stall = (self.links.storage.backlog() > STALLED_BACKLOG).then_some("the disk does not keep up");
        arrivals.push(Arrival::StoreTrouble(death.or(self.store_trouble.as_deref()).or(stall).map(str::to_owned)));
        arrivals
    }

    async fn write_and_store(&self, effects: &mut Effects) {
        if let Some(holds) = effects.holds.take() {
            self.holds.write(holds).await;
        }
        self.field.write(std::mem::take(&mut effects.writes));
        self.postman.note_a_poll(std::mem::take(&mut effects.to_people), self.core.is_night());
        let subject = effects.has_new_config.then(|| Box::new(Subject::of(self.core.config())));
        let jobs = (subject.map(Job::Retarget).into_iter())
            .chain(effects.new_date_s.map(Job::DateIs))
            .chain(effects.events.drain(..).map(Job::Event))
            .chain(effects.save.take().map(Job::Save));
        for job in jobs {
            self.links.storage.send(job);
        }
    }

    fn begin_background_work(&mut self, effects: &mut Effects) {
        if let Some(work) = effects.work.take() {
            self.planner.begin(work);
        }
        if effects.has_new_config || effects.has_new_knowledge {
            self.advisor.reconsider();
        }
        self.advisor.poll(self.core.supervisor(), self.core.is_learning());
        self.day_preview.poll(self.core.supervisor(), effects.decided == Decided::Afresh);
    }

    async fn exit(&mut self, clock: &Clock) -> Result<()> {
        if self.core.polls() == 0 {
            return Ok(());
        }
        self.field.hurry();
        let (began, mut arrivals) = (Instant::now(), vec![Arrival::Stop]);
        loop {
            let now = clock.without_a_tick(began);
            self.field.read(now.monotonic_s, EXIT_POLL_PATIENCE).await?;
            let arrivals = std::mem::take(&mut arrivals);
            let mut effects = self.core.step(Input { now, reports: &self.field.reports, arrivals });
            self.write_and_store(&mut effects).await;
            if effects.is_the_last {
                break;
            }
            self.field.finished(EXIT_POLL_PATIENCE).await;
            let _ = sd_notify::notify(&[NotifyState::Watchdog, NotifyState::ExtendTimeoutUsec(EXIT_EXTENSION_USEC)]);
            sleep(if began.elapsed() < HURRIED_EXIT { EXIT_POLL_PAUSE } else { EXIT_POLL_PATIENCE }).await;
        }
        let _ = timeout(STORE_PATIENCE, self.links.storage.drained_to(usize::from(self.core.is_learning()))).await;
        Ok(())
    }
}
