//! The control socket: one line of JSON each way. Only the service's user and group can open it.

use super::phones::Phones;
use crate::{
    control::supervisor::Override,
    core::{Order, Sender, Setting, notices::Announcement, owner::OwnerOrder},
    daemon::storage::{Job, Storage},
    store::Errand,
    telemetry::Board,
};
use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::{
    fs,
    io::{BufRead, ErrorKind, Write},
    os::unix::{
        fs::{FileTypeExt, PermissionsExt},
        net::{UnixListener, UnixStream},
    },
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    sync::{Semaphore, mpsc, oneshot},
    time::timeout,
};

const MOST_CLIENTS: usize = 8;
const MOST_REQUEST_BYTES: u64 = 4 << 20;
const PATIENCE: Duration = Duration::from_secs(90);
pub const NOT_UNDERSTOOD: &str = "the request is not understood";
pub const LONGEST_OVERRIDE_S: f64 = 7.0 * 86_400.0;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Status,
    /// `machine` is a kind of unit, or one genset's name.
    Override {
        machine: String,
        wanted: Option<Override>,
    },
    /// The same at the machine's rating.
    OverrideOn {
        machine: String,
        seconds: f64,
    },
    ResetFindings {
        subject: Option<String>,
    },
    /// Nothing withdraws what was announced.
    Expect(Option<Announcement>),
    /// Nothing if the tank is full.
    Refuel {
        litres: Option<f64>,
    },
    Reset {
        device: String,
    },
    Owner(OwnerOrder),
    /// Answered by the code that pairs it.
    InvitePhone {
        name: String,
    },
    /// Answered by each name, with when it was paired.
    ListPhones,
    RevokePhone {
        name: String,
    },
    Errand(Errand),
    Export {
        from_s: i64,
    },
}

pub struct OrderRequest {
    pub order: Order,
    pub by: Sender,
    pub reply: oneshot::Sender<Result<String>>,
}

#[derive(Clone)]
pub struct Services {
    pub board: Board,
    pub storage: Storage,
    pub orders: mpsc::Sender<OrderRequest>,
    pub phones: Arc<Mutex<Phones>>,
}

/// The umask has already closed it to others, so there is no moment at which they could connect.
pub fn bind(path: &Path) -> Result<UnixListener> {
    let bind = || {
        if fs::symlink_metadata(path).is_ok_and(|metadata| metadata.file_type().is_socket()) {
            ensure!(UnixStream::connect(path).is_err(), "another islet is listening here");
            fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path)?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o660))?;
        Ok(listener)
    };
    bind().with_context(|| path.display().to_string())
}

pub async fn serve(listener: Option<UnixListener>, services: Services) -> Result<()> {
    let Some(listener) = listener else { return Ok(()) };
    listener.set_nonblocking(true)?;
    let (listener, places) = (tokio::net::UnixListener::from_std(listener)?, Arc::new(Semaphore::new(MOST_CLIENTS)));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        if let Ok(place) = places.clone().try_acquire_owned() {
            let services = services.clone();
            tokio::spawn(async move { (timeout(PATIENCE, converse(stream, services)).await, place) });
        }
    }
}

async fn converse(mut stream: tokio::net::UnixStream, services: Services) -> Result<()> {
    let (user_id, mut line) = (stream.peer_cred()?.uid(), String::new());
    BufReader::new((&mut stream).take(MOST_REQUEST_BYTES)).read_line(&mut line).await?;
    let answer = match serde_json::from_str(&line) {
        Ok(request) => services.answer(request, user_id).await,
        Err(error) => Err(anyhow!("{NOT_UNDERSTOOD}, or is over 4 MB: {error}")),
    };
    let reply = serde_json::to_string(&answer.map_err(|error| format!("{error:#}")))? + "\n";
    Ok(stream.write_all(reply.as_bytes()).await?)
}

impl Services {
    pub fn phones(&self) -> MutexGuard<'_, Phones> {
        self.phones.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn ask_storage<T: Serialize>(&self, job: impl FnOnce(oneshot::Sender<Result<T>>) -> Job) -> Result<Value> {
        let (reply, replied) = oneshot::channel();
        ensure!(self.storage.send(job(reply)), "the store is too busy");
        Ok(serde_json::to_value(replied.await??)?)
    }

    pub async fn order(&self, order: Order, by: Sender) -> Result<Value> {
        let (reply, replied) = oneshot::channel();
        self.orders.try_send(OrderRequest { order, by, reply }).map_err(|_| anyhow!("too many orders at once"))?;
        Ok(replied.await??.into())
    }

    async fn set_by_hand(&self, machine: String, setting: Setting, seconds: f64, by: Sender) -> Result<Value> {
        ensure!((1.0..=LONGEST_OVERRIDE_S).contains(&seconds), "an override lasts from 1 second to 7 days");
        self.order(Order::Override { machine, setting, seconds }, by).await
    }

    async fn answer(&self, request: Request, user_id: u32) -> Result<Value> {
        let by = Sender::Gateway(user_id);
        match request {
            Request::Status => {
                Ok(serde_json::to_value(self.board.latest().context("the first poll is not done yet")?.0)?)
            }
            Request::Export { from_s } => self.ask_storage(|reply| Job::Export(from_s, reply)).await,
            Request::Errand(errand) => {
                errand.check()?;
                self.ask_storage(|reply| Job::Errand(errand, reply)).await
            }
            Request::Override { machine, wanted: None } => self.set_by_hand(machine, Setting::Auto, 1.0, by).await,
            Request::Override { machine, wanted: Some(Override { kw, seconds_left }) } => {
                self.set_by_hand(machine, Setting::Kw(kw), seconds_left, by).await
            }
            Request::OverrideOn { machine, seconds } => self.set_by_hand(machine, Setting::On, seconds, by).await,
            Request::Refuel { litres } => self.order(Order::Refuel { litres }, by).await,
            Request::Owner(order) => self.order(Order::Owner(order), by).await,
            Request::InvitePhone { name } => Ok(self.phones().invite(&name, Instant::now())?.into()),
            Request::ListPhones => Ok(serde_json::to_value(self.phones().list())?),
            Request::RevokePhone { name } => Ok(self.phones().revoke(&name)?.into()),
            Request::Reset { device } => self.order(Order::Reset { device }, by).await,
            Request::Expect(announcement) => self.order(Order::Expect(announcement), by).await,
            Request::ResetFindings { subject } => self.order(Order::ResetFindings { subject }, by).await,
        }
    }
}

/// Asks the daemon. Returns nothing if none is running.
pub fn ask<T: DeserializeOwned>(path: &Path, request: &Request) -> Result<Option<T>> {
    let mut stream = match UnixStream::connect(path) {
        Ok(stream) => stream,
        Err(error)
            if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused | ErrorKind::InvalidInput) =>
        {
            return Ok(None);
        }
        Err(error) => bail!("{}: {error}; only the service's user and group may open it", path.display()),
    };
    let mut exchange = || -> Result<Result<T, String>> {
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all((serde_json::to_string(request)? + "\n").as_bytes())?;
        let mut line = String::new();
        std::io::BufReader::new(&stream).read_line(&mut line)?;
        Ok(serde_json::from_str(&line)?)
    };
    exchange()
        .map_err(|error| anyhow!("the daemon did not answer: {error}"))?
        .map(Some)
        .map_err(|refusal| anyhow!(refusal))
}
