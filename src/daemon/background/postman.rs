//! The thread that keeps the outbox and the heartbeat. Each delivery has a thread of its own, so a slow service holds
//! up neither the loop, nor another service, nor the saving of a new message.

use super::learner::lower_priority;
use crate::{
    control::supervisor::people::Message,
    messaging::{self, AsksToWait, Outbox, Service, Settings},
    store::List,
    text::duration,
};
use anyhow::{Result, anyhow};
use std::{
    path::PathBuf,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{Receiver, RecvTimeoutError, Sender, channel},
    },
    thread::JoinHandle,
    time::{Duration, Instant},
};
use tracing::{info, warn};

const ROUND: Duration = Duration::from_millis(500);
/// Telegram takes 20 a minute in a group, and ntfy one every 5 s in the long run.
const BETWEEN_MESSAGES: Duration = Duration::from_secs(5);
/// The pause after a failure doubles up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const LONGEST_ASKED_PAUSE: Duration = Duration::from_secs(3600);
/// An uplink that is down for less asks no one to act.
const ALARM_AFTER: Duration = Duration::from_secs(3600);
const BETWEEN_BEATS: Duration = Duration::from_secs(300);
/// The longest poll is a minute.
const STALLED_AFTER: Duration = Duration::from_secs(90);

#[derive(Default)]
struct Shared {
    last_poll: Option<Instant>,
    is_night: bool,
    trouble: Option<String>,
}

fn locked(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The loop's end. None of its calls waits.
pub struct Postman {
    messages: Sender<Message>,
    shared: Arc<Mutex<Shared>>,
}

impl Postman {
    /// A site with nowhere to send gets no thread.
    pub fn start(settings: &Settings, state_dir: PathBuf) -> Result<Self> {
        let ((messages, received), shared) = (channel(), Arc::default());
        if !settings.services.is_empty() || settings.heartbeat.is_some() {
            let (settings, shared) = (settings.clone(), Arc::clone(&shared));
            std::thread::Builder::new()
                .name("messages".into())
                .spawn(move || Office::open(settings, state_dir, shared).run(&received))?;
        }
        Ok(Self { messages, shared })
    }

    pub fn note_a_poll(&self, messages: Vec<Message>, is_night: bool) {
        let mut shared = locked(&self.shared);
        (shared.last_poll, shared.is_night) = (Some(Instant::now()), is_night);
        messages.into_iter().for_each(|message| drop(self.messages.send(message)));
    }

    pub fn trouble(&self) -> Option<String> {
        locked(&self.shared).trouble.clone()
    }
}

/// The tries to reach one service.
struct Route {
    name: &'static str,
    delivery: Option<JoinHandle<Result<()>>>,
    next_try: Instant,
    pause: Duration,
    /// Since when, and the latest reason.
    failure: Option<(Instant, String)>,
}

impl Route {
    fn new(name: &'static str) -> Self {
        Self { name, delivery: None, next_try: Instant::now(), pause: Duration::ZERO, failure: None }
    }

    fn is_free(&self) -> bool {
        self.delivery.is_none() && Instant::now() >= self.next_try
    }

    fn begin(&mut self, deliver: impl FnOnce() -> Result<()> + Send + 'static) {
        self.delivery = std::thread::Builder::new().name(self.name.into()).spawn(deliver).ok();
    }

    /// Whether a delivery has just succeeded. The next then waits for `rest`.
    fn has_delivered(&mut self, rest: Duration) -> bool {
        let Some(delivery) = self.delivery.take_if(|delivery| delivery.is_finished()) else { return false };
        let Err(error) = delivery.join().unwrap_or_else(|_| Err(anyhow!("its answer could not be understood"))) else {
            self.failure.take().inspect(|_| info!("{} is reached again", self.name));
            (self.next_try, self.pause) = (Instant::now() + rest, Duration::ZERO);
            return true;
        };
        self.pause = (2 * self.pause).clamp(BETWEEN_MESSAGES, LONGEST_PAUSE);
        let asked = error.downcast_ref::<AsksToWait>().map_or(Duration::ZERO, |asked| asked.0.min(LONGEST_ASKED_PAUSE));
        self.next_try = Instant::now() + self.pause.max(asked);
        if self.failure.is_none() {
            warn!("{} is not reached, and islet keeps trying: {error:#}", self.name);
        }
        self.failure = Some((self.failure.as_ref().map_or(Instant::now(), |(since, _)| *since), format!("{error:#}")));
        false
    }

    fn trouble(&self, now: Instant) -> Option<String> {
        let (since, why) = self.failure.as_ref().filter(|(since, _)| now - *since >= ALARM_AFTER)?;
        Some(format!("{} has taken nothing for {}: {why}", self.name, duration((now - *since).as_secs_f64())))
    }
}

struct Line {
    service: Service,
    route: Route,
    on_its_way: Message,
}

struct Office {
    settings: Settings,
    state_dir: PathBuf,
    shared: Arc<Mutex<Shared>>,
    outbox: Outbox,
    lines: Vec<Line>,
    heartbeat: Route,
}

impl Office {
    fn open(settings: Settings, state_dir: PathBuf, shared: Arc<Mutex<Shared>>) -> Self {
        lower_priority();
        let waiting =
            List::OUTBOX.read(&state_dir).inspect_err(|error| warn!("the waiting messages are lost: {error:#}"));
        let line = |service: &Service| Line {
            service: service.clone(),
            route: Route::new(service.key()),
            on_its_way: Message::default(),
        };
        let lines = settings.services.iter().map(line).collect();
        Self {
            outbox: Outbox(waiting.unwrap_or_default()),
            lines,
            heartbeat: Route::new("heartbeat"),
            settings,
            state_dir,
            shared,
        }
    }

    fn run(mut self, received: &Receiver<Message>) {
        loop {
            let mut has_changed = match received.recv_timeout(ROUND) {
                Ok(first) => {
                    [first].into_iter().chain(received.try_iter()).for_each(|message| self.accept(message));
                    true
                }
                Err(RecvTimeoutError::Timeout) => false,
                Err(RecvTimeoutError::Disconnected) => return,
            };
            has_changed |= self.tick_off();
            if has_changed && let Err(error) = List::OUTBOX.write(&self.state_dir, &self.outbox.0) {
                warn!("the waiting messages are only in memory: {error:#}");
            }
            let troubles: Vec<String> =
                self.lines.iter().filter_map(|line| line.route.trouble(Instant::now())).collect();
            let mut shared = locked(&self.shared);
            shared.trouble = (!troubles.is_empty()).then(|| troubles.join("; "));
            let (last_poll, is_night) = (shared.last_poll, shared.is_night);
            drop(shared);
            // Before the first poll it is not known whether it is night.
            if let Some(last_poll) = last_poll {
                self.send_what_is_due(is_night);
                self.beat_if_due(last_poll);
            }
        }
    }

    fn accept(&mut self, message: Message) {
        if self.lines.is_empty() {
            return;
        }
        let services: Vec<&str> = self.lines.iter().map(|line| line.route.name).collect();
        if let Some(dropped) = self.outbox.add(message, &services) {
            warn!("the outbox is full, so this message is dropped: {}", dropped.title);
        }
    }

    /// Whether any had been delivered.
    fn tick_off(&mut self) -> bool {
        let mut has_changed = false;
        for line in &mut self.lines {
            if line.route.has_delivered(BETWEEN_MESSAGES) {
                self.outbox.note_delivered(line.route.name, &line.on_its_way);
                has_changed = true;
            }
        }
        has_changed
    }

    fn send_what_is_due(&mut self, is_night: bool) {
        for line in self.lines.iter_mut().filter(|line| line.route.is_free()) {
            let Some(message) = self.outbox.next_for(line.route.name, is_night).cloned() else { continue };
            let (service, ca_file) = (line.service.clone(), self.settings.ca_file.clone());
            line.on_its_way = message.clone();
            line.route.begin(move || messaging::send(&service, &message, ca_file.as_deref()));
        }
    }

    /// It vouches for the control loop, and not just for this thread.
    fn beat_if_due(&mut self, last_poll: Instant) {
        self.heartbeat.has_delivered(BETWEEN_BEATS);
        let is_due = self.heartbeat.is_free() && last_poll.elapsed() < STALLED_AFTER;
        if let Some(hook) = self.settings.heartbeat.clone().filter(|_| is_due) {
            let ca_file = self.settings.ca_file.clone();
            self.heartbeat.begin(move || messaging::beat(&hook, ca_file.as_deref()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn try_once(route: &mut Route, result: Result<()>) -> bool {
        route.begin(|| result);
        while !route.delivery.as_ref().unwrap().is_finished() {
            std::thread::yield_now();
        }
        route.has_delivered(Duration::ZERO)
    }

    #[test]
    fn a_service_is_left_alone_as_long_as_it_asks_and_an_hour_of_failure_is_an_alarm() {
        let (mut route, began) = (Route::new("telegram"), Instant::now());
        let refusal = anyhow!("429").context(AsksToWait(Duration::from_secs(1000))).context("its host");
        assert!(!try_once(&mut route, Err(refusal)) && route.next_try >= began + Duration::from_secs(1000));
        assert!(route.trouble(Instant::now()).is_none());
        assert!(route.trouble(Instant::now() + ALARM_AFTER).unwrap().starts_with("telegram has taken nothing for"));
        assert!(try_once(&mut route, Ok(())) && route.trouble(Instant::now() + ALARM_AFTER).is_none());
    }
}
