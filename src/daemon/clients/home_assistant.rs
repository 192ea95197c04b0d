//! Keeps Home Assistant up to date, and takes its overrides where the configuration allows them.

use super::socket::Services;
use crate::{
    config::HomeAssistant,
    core::{
        self, Allowance, Order, Setting,
        owner::{OwnerOrder, kind_of},
    },
    devices::mqtt::link::{Event, Link, Message, Payload, Sender, Will},
    telemetry::{
        home_assistant::{self, Topics, key_of},
        status::Status,
    },
    text::quoted,
};
use anyhow::{Context, Result, bail, ensure};
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};
use tokio::time::{Instant, MissedTickBehavior, interval};
use tracing::{info, warn};

const STATE_EVERY: Duration = Duration::from_secs(5);
/// A control loop that has been silent for this long beyond its poll is not running the site.
const STALLED_S: f64 = 30.0;
/// Each override is saved to disk, so a runaway automation must not send more.
const COMMANDS_A_DAY: f64 = 200.0;
const DOUBLE_WITHIN_S: f64 = 60.0;
/// More than any site has.
const MOST_KEPT: usize = 1000;

struct Session {
    settings: HomeAssistant,
    topics: Topics,
    services: Services,
    sender: Option<Sender>,
    /// What has been announced on this connection, by topic.
    announced: BTreeMap<String, String>,
    /// Topics on which the broker keeps a unit's entity, which may be gone by now.
    kept: BTreeSet<String>,
    commands: Allowance,
    /// With its time.
    last_command: Option<(String, f64)>,
    complaints: Allowance,
    last_trouble: Option<String>,
    began: Instant,
}

pub async fn serve(settings: HomeAssistant, services: Services) {
    let topics = Topics { id: settings.id.clone(), discovery_prefix: settings.discovery_prefix.clone() };
    let commands = [topics.overrides() + "+", topics.orders() + "+"].into_iter().filter(|_| settings.allows_commands);
    let subscriptions = [topics.birth(), topics.discoveries()].into_iter().chain(commands);
    let will = Will { topic: topics.availability(), payload: "offline" };
    let mut link = Link::open(settings.broker.clone(), subscriptions.collect(), Some(will));
    let mut session = Session {
        settings,
        topics,
        services,
        sender: None,
        announced: BTreeMap::new(),
        kept: BTreeSet::new(),
        commands: Allowance::new(COMMANDS_A_DAY),
        last_command: None,
        complaints: Allowance::new(COMMANDS_A_DAY),
        last_trouble: None,
        began: Instant::now(),
    };
    let mut ticks = interval(STATE_EVERY);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        tokio::select! {
            event = link.next() => session.take(event).await,
            _ = ticks.tick() => session.publish(),
        }
    }
}

impl Session {
    async fn take(&mut self, event: Event) {
        match event {
            Event::Connected(sender) => {
                info!("Home Assistant's broker at {} is connected", self.settings.broker.address);
                (self.sender, self.last_trouble) = (Some(sender), None);
                self.announced.clear();
                self.publish();
            }
            Event::Lost(why) => {
                self.sender = None;
                if self.last_trouble.replace(why.clone()).as_ref() != Some(&why) {
                    warn!("Home Assistant is not served, and islet keeps trying: {why}");
                }
            }
            Event::Message(message) if message.topic == self.topics.birth() => self.announced.clear(),
            Event::Message(message) if !self.is_a_command(&message) => {
                if message.is_retained && self.topics.announces_a_unit(&message.topic) && self.kept.len() < MOST_KEPT {
                    self.kept.insert(message.topic);
                }
            }
            Event::Message(message) => {
                let now_s = self.began.elapsed().as_secs_f64();
                if let Err(error) = self.obey(&message, now_s).await
                    && self.complaints.spend(now_s)
                {
                    warn!("the command on {} is refused: {error:#}", quoted(&message.topic));
                }
            }
            Event::Answered => {}
        }
    }

    fn is_a_command(&self, message: &Message) -> bool {
        [self.topics.overrides(), self.topics.orders()].iter().any(|start| message.topic.starts_with(start))
    }

    async fn obey(&mut self, message: &Message, now_s: f64) -> Result<()> {
        ensure!(self.settings.allows_commands, "commands are not allowed");
        ensure!(!message.is_retained, "it is retained, so it would come back at every connection");
        let Payload::Bytes(bytes) = &message.payload else { bail!(Payload::TOO_LARGE) };
        let text = String::from_utf8_lossy(bytes);
        let order = match message.topic.strip_prefix(&self.topics.orders()) {
            Some(kind) => Order::Owner(owners_order(kind, &text)?),
            None => self.override_of(message.topic.strip_prefix(&self.topics.overrides()).unwrap_or(""), &text)?,
        };
        // A message has no id, so the same one again is taken for a double.
        let command = format!("{} {text}", message.topic);
        let is_a_double =
            self.last_command.as_ref().is_some_and(|(last, at_s)| *last == command && now_s - at_s < DOUBLE_WITHIN_S);
        ensure!(!(is_a_double && matches!(order, Order::Owner(_))), "the same order came less than a minute ago");
        if !self.commands.spend(now_s) {
            bail!("they come too often; the limit is {COMMANDS_A_DAY} a day, and a tenth of that at once");
        }
        self.services.order(order, core::Sender::Mqtt).await?;
        self.last_command = Some((command, now_s));
        Ok(())
    }

    fn override_of(&self, key: &str, text: &str) -> Result<Order> {
        let setting = match Setting::parse(text)? {
            Setting::Auto => Setting::EndOfOverride,
            setting => setting,
        };
        let (status, _) = self.services.board.latest().context("the first poll is not done yet")?;
        let mut names = status.machines.iter().flat_map(|machine| &machine.units).filter_map(|unit| unit.unit.clone());
        let machine = names.find(|name| key_of(name) == key).context("this site has no such unit")?;
        Ok(Order::Override { machine, setting, seconds: self.settings.override_s })
    }

    fn publish(&mut self) {
        let (Some(sender), Some((status, age))) = (&self.sender, self.services.board.latest()) else { return };
        if is_stalled(&status, age) {
            return sender.publish_retained(&self.topics.availability(), "offline");
        }
        let entities = home_assistant::entities(&status);
        for entity in &entities {
            let (topic, config) = (
                entity.discovery_topic(&self.topics),
                entity.discovery(&self.topics, &status, self.settings.allows_commands),
            );
            if self.announced.get(&topic) != Some(&config) {
                sender.publish_retained(&topic, &config);
                self.announced.insert(topic, config);
            }
        }
        for topic in std::mem::take(&mut self.kept).into_iter().filter(|topic| !self.announced.contains_key(topic)) {
            sender.publish_retained(&topic, "");
        }
        // Each time, since the will of an earlier connection may come late.
        sender.publish_retained(&self.topics.availability(), "online");
        sender.publish(&self.topics.state(), &home_assistant::state(&entities));
    }
}

/// A genset's name may come first, as in `north/oil`.
fn owners_order(kind: &str, text: &str) -> Result<OwnerOrder> {
    let (genset, value) = text.rsplit_once('/').map_or((None, text), |(name, value)| (Some(name.into()), value));
    Ok(OwnerOrder { order: kind_of(kind)?, value: value.into(), genset, id: None })
}

fn is_stalled(status: &Status, age: Duration) -> bool {
    age.as_secs_f64() > status.poll_seconds + STALLED_S
}
