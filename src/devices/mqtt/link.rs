//! A connection to one broker, made again whenever it breaks.
//!
//! Each connection has a clean session and a client of its own, and every message goes at most once. So nothing
//! that was meant for one connection is delivered by the next.

use super::clipping::{Clipped, KEPT_BYTES};
use crate::{devices::Broker, tls};
use anyhow::{Context, Result, bail};
use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, EventLoop, LastWill, MqttOptions, Packet, PublishOptions, QoS,
    SubscribeFilterInput, SubscribeReasonCode,
};
use std::{
    collections::VecDeque,
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    sync::mpsc,
    task::JoinSet,
    time::{Instant, sleep},
};
use tokio_rustls::{TlsConnector, rustls::pki_types::ServerName};

const MOST_PAYLOAD_BYTES: usize = 16 << 10;
/// The broker is asked for an answer this often, and hung up on if it has not given the last one. So none of its
/// messages is more than twice this late. The client's own keep-alive rests for as long as islet publishes.
const CHECK_EVERY: Duration = Duration::from_secs(5);
/// A GX takes up to six seconds to refuse a login.
const CONNECTS_WITHIN_S: u64 = 9;
/// The broker sends the will after one and a half times this.
const KEEP_ALIVE_S: u16 = 20;
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// Past these, the broker is made to wait and islet's own messages are dropped.
const MOST_EVENTS_WAITING: usize = 32;
const MOST_REQUESTS_WAITING: usize = 1024;

#[derive(Debug)]
pub enum Payload {
    Bytes(Vec<u8>),
    TooLarge,
}

impl Payload {
    pub const TOO_LARGE: &str = "the payload is past the limit of 16 kB";
}

#[derive(Debug)]
pub struct Message {
    pub topic: String,
    pub payload: Payload,
    /// The broker had kept it, so it may be of any age.
    pub is_retained: bool,
}

pub enum Event {
    Connected(Sender),
    Message(Message),
    /// To [`Sender::ask_for_an_answer`].
    Answered,
    Lost(String),
}

/// It works for one connection, and never waits.
#[derive(Clone)]
pub struct Sender {
    client: AsyncClient,
    /// Who waits for each answer. They come in order.
    askers: Arc<Mutex<VecDeque<Asker>>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Asker {
    Caller,
    Watchdog,
}

impl Sender {
    pub fn publish(&self, topic: &str, payload: &str) {
        let _ = self.client.try_publish(topic, payload.as_bytes().to_vec(), PublishOptions::at_most_once());
    }

    /// Never for a command.
    pub fn publish_retained(&self, topic: &str, payload: &str) {
        let _ = self.client.try_publish(topic, payload.as_bytes().to_vec(), PublishOptions::at_most_once().retained());
    }

    pub fn ask_for_an_answer(&self) {
        self.ask(Asker::Caller);
    }

    /// Leaving a topic that was never joined changes nothing, needs no permission, and is answered.
    fn ask(&self, asker: Asker) {
        self.askers().push_back(asker);
        let _ = self.client.try_unsubscribe("islet/nothing");
    }

    fn askers(&self) -> MutexGuard<'_, VecDeque<Asker>> {
        self.askers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns when the broker has stopped answering.
    async fn watch(&self) {
        sleep(CHECK_EVERY).await;
        while !self.askers().contains(&Asker::Watchdog) {
            self.ask(Asker::Watchdog);
            sleep(CHECK_EVERY).await;
        }
    }
}

pub struct Will {
    pub topic: String,
    pub payload: &'static str,
}

struct Settings {
    broker: Broker,
    topics: Vec<String>,
    will: Option<Will>,
}

pub struct Link {
    events: mpsc::Receiver<Event>,
    _task: JoinSet<()>,
}

impl Link {
    pub fn open(broker: Broker, topics: Vec<String>, will: Option<Will>) -> Self {
        let ((sender, events), mut task) = (mpsc::channel(MOST_EVENTS_WAITING), JoinSet::new());
        task.spawn(stay_connected(Arc::new(Settings { broker, topics, will }), sender));
        Self { events, _task: task }
    }

    /// It loses nothing if it is cancelled.
    pub async fn next(&mut self) -> Event {
        match self.events.recv().await {
            Some(event) => event,
            None => std::future::pending().await,
        }
    }
}

/// Reads the files that a connection needs.
pub fn check_files(broker: &Broker) -> Result<()> {
    password(broker).and(connector(broker)).map(drop)
}

fn password(broker: &Broker) -> Result<Option<Vec<u8>>> {
    let Some(path) = &broker.password_file else { return Ok(None) };
    let text = crate::text::read_file(path, 1).context("password_file")?;
    Ok(Some(text.lines().next().unwrap_or("").into()))
}

fn connector(broker: &Broker) -> Result<Option<TlsConnector>> {
    broker.uses_tls.then(|| tls::connector(broker.ca_file.as_deref())).transpose()
}

async fn stay_connected(settings: Arc<Settings>, events: mpsc::Sender<Event>) {
    let mut pause = Duration::ZERO;
    loop {
        // A task of its own, so that a panic in the client is only a lost connection.
        let (began, mut connection) = (Instant::now(), JoinSet::new());
        connection.spawn(converse(settings.clone(), events.clone()));
        let why = match connection.join_next().await {
            Some(Ok(Err(error))) => format!("{error:#}"),
            _ => "it sent something that cannot be understood".into(),
        };
        if events.send(Event::Lost(format!("the broker at {}: {why}", settings.broker.address))).await.is_err() {
            return;
        }
        pause = if began.elapsed() > LONGEST_PAUSE { Duration::ZERO } else { pause };
        pause = (2 * pause).clamp(Duration::from_millis(500), LONGEST_PAUSE);
        sleep(pause).await;
    }
}

trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

async fn connect(address: String, tls: Option<TlsConnector>) -> io::Result<impl Stream> {
    let socket = TcpStream::connect(&address).await?;
    socket.set_nodelay(true)?;
    // What is unsent at a hang-up must not go on being tried.
    socket.set_zero_linger()?;
    let stream: Box<dyn Stream> = match tls {
        Some(tls) => {
            let host = address.rsplit_once(':').map_or("", |(host, _)| host.trim_matches(['[', ']']));
            Box::new(tls.connect(ServerName::try_from(host.to_owned()).map_err(io::Error::other)?, socket).await?)
        }
        None => Box::new(socket),
    };
    let (reader, writer) = tokio::io::split(stream);
    Ok(tokio::io::join(Clipped::new(reader), writer))
}

fn options(Settings { broker, will, .. }: &Settings) -> Result<MqttOptions> {
    // Two clients with one id would throw each other off.
    let mut options = MqttOptions::new(format!("islet{:012x}", fastrand::u64(..1 << 48)), broker.address.as_str());
    options.set_keep_alive(KEEP_ALIVE_S).set_clean_session(true).set_max_packet_size(2 * KEPT_BYTES, 1 << 20);
    match (&broker.username, password(broker)?) {
        (Some(username), Some(password)) => options.set_credentials(username, password),
        (Some(username), None) => options.set_username(username),
        (None, _) => &mut options,
    };
    if let Some(will) = will {
        options.set_last_will(LastWill::new(&will.topic, will.payload, QoS::AtMostOnce, true));
    }
    let (address, tls) = (broker.address.clone(), connector(broker)?);
    options.set_socket_connector(move |_, _| connect(address.clone(), tls.clone()));
    Ok(options)
}

async fn converse(settings: Arc<Settings>, events: mpsc::Sender<Event>) -> Result<()> {
    let (client, mut event_loop) =
        AsyncClient::builder(options(&settings)?).capacity(MOST_REQUESTS_WAITING).try_build()?;
    let mut network = event_loop.network_options();
    network.set_connection_timeout(CONNECTS_WITHIN_S);
    event_loop.set_network_options(network);
    let sender = Sender { client, askers: Arc::default() };
    tokio::select! {
        outcome = pass_events_on(event_loop, &sender, &settings.topics, &events) => outcome,
        () = sender.watch() => bail!("it does not answer"),
    }
}

async fn pass_events_on(
    mut event_loop: EventLoop,
    sender: &Sender,
    topics: &[String],
    events: &mpsc::Sender<Event>,
) -> Result<()> {
    loop {
        let packet = match event_loop.poll().await {
            Ok(rumqttc::Event::Incoming(packet)) => packet,
            Ok(_) => continue,
            Err(error) => bail!(in_words(&error)),
        };
        let event = match packet {
            Packet::ConnAck(_) => {
                sender.client.try_subscribe_many(
                    topics.iter().map(|topic| SubscribeFilterInput::new(topic.as_str(), QoS::AtMostOnce)),
                )?;
                continue;
            }
            Packet::SubAck(answer) if answer.return_codes.iter().all(|code| *code == SubscribeReasonCode::Failure) => {
                bail!("it lets islet subscribe to nothing; check its access list")
            }
            Packet::SubAck(_) => Event::Connected(sender.clone()),
            Packet::UnsubAck(_) if sender.askers().pop_front() == Some(Asker::Caller) => Event::Answered,
            Packet::Publish(message) => Event::Message(Message {
                topic: String::from_utf8_lossy(&message.topic).into(),
                payload: if message.payload.len() > MOST_PAYLOAD_BYTES {
                    Payload::TooLarge
                } else {
                    Payload::Bytes(message.payload.to_vec())
                },
                is_retained: message.retain,
            }),
            _ => continue,
        };
        if events.send(event).await.is_err() {
            return Ok(());
        }
    }
}

fn in_words(error: &ConnectionError) -> String {
    match error {
        ConnectionError::ConnectionRefused(
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
        ) => "it refuses the login; check username and password_file".into(),
        ConnectionError::Io(error) if error.to_string().contains("certificate") => format!("{error}; check ca_file"),
        ConnectionError::Io(error) => error.to_string(),
        ConnectionError::NetworkTimeout | ConnectionError::FlushTimeout => "no answer".into(),

        ConnectionError::MqttState(_) | ConnectionError::NotConnAck(_) => {
            "the connection broke; check the port, and whether it needs tls".into()
        }
        other => other.to_string(),
    }
}
