//! What the page may ask with a POST, and who may ask it.
//!
//! A phone shows its key in a header. A browser keeps that key for this page's origin alone and never sends it by
//! itself, so a form, a frame or a rebound host name has nothing to send.

use super::socket::Services;
use crate::{
    backup::{self, Secrets},
    core::{Allowance, Order, Sender, owner::OwnerOrder},
    daemon::storage::Job,
    store::Errand,
    telemetry::{self, Answer, Post},
};
use anyhow::{Context, Result, ensure};
use hyper::{StatusCode, header};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};
use std::{
    io::Cursor,
    net::IpAddr,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};
use tokio::sync::{Semaphore, oneshot};

/// Each is a write to the gateway's flash.
const ORDERS_A_DAY: f64 = 200.0;
/// Home Assistant's ingress says in this who has logged in.
const USER_HEADER: &str = "x-remote-user-display-name";

#[derive(Clone)]
pub struct Desk {
    services: Services,
    /// A proxy that does the login. No one else is then served.
    ingress_from: Option<IpAddr>,
    orders: Arc<Mutex<Allowance>>,
    opened: Instant,
    config_path: PathBuf,
    /// One at a time.
    backups: Arc<Semaphore>,
}

fn from_json<T: DeserializeOwned>(post: &Post) -> Result<T> {
    serde_json::from_slice(&post.body).context("the request is not understood")
}

fn answered(result: Result<Value>) -> Answer {
    match result {
        Ok(value) => Answer::json(&value),
        Err(error) => Answer::refusal(StatusCode::UNPROCESSABLE_ENTITY, format!("{error:#}")),
    }
}

/// A form cannot send this type, and another site's script must first ask leave, which is never given.
fn comes_from_this_page(post: &Post) -> bool {
    let is_json = post.header(header::CONTENT_TYPE.as_str()).is_some_and(|kind| kind.starts_with("application/json"));
    is_json && post.header("sec-fetch-site").is_none_or(|site| site == "same-origin")
}

impl telemetry::Desk for Desk {
    fn serves(&self, peer: IpAddr) -> bool {
        self.ingress_from.is_none_or(|proxy| proxy == peer)
    }

    fn is_open(&self) -> bool {
        self.ingress_from.is_some() || self.services.phones().are_in_use(Instant::now())
    }

    async fn answer(&self, post: Post) -> Answer {
        if !comes_from_this_page(&post) {
            return Answer::refusal(StatusCode::FORBIDDEN, "only islet's own page may send this, as JSON");
        }
        if !self.services.phones().listens_to(post.peer, Instant::now()) {
            return Answer::refusal(StatusCode::TOO_MANY_REQUESTS, "too many wrong keys; wait a minute");
        }
        if post.path == "/api/pair" {
            return self.pair(&post);
        }
        let Some(name) = self.sender_of(&post) else { return self.turn_away(&post, "this phone is not paired") };
        match post.path.as_str() {
            "/api/phone" => Answer::json(&json!({ "name": name })),
            "/api/preview" => Answer::json(&match self.preview(&post) {
                Ok(text) => json!({ "text": text }),
                Err(error) => json!({ "refusal": format!("{error:#}") }),
            }),
            "/api/order" => answered(self.order(&post, name).await),
            "/api/backup" => match self.backup().await {
                Ok(zip) => Answer::ok("application/zip", zip),
                Err(error) => Answer::refusal(StatusCode::SERVICE_UNAVAILABLE, format!("{error:#}")),
            },
            _ => Answer::refusal(StatusCode::NOT_FOUND, "not found"),
        }
    }
}

impl Desk {
    pub fn new(services: Services, ingress_from: Option<IpAddr>, config_path: PathBuf) -> Self {
        Self {
            services,
            ingress_from,
            orders: Arc::new(Mutex::new(Allowance::new(ORDERS_A_DAY))),
            opened: Instant::now(),
            config_path,
            backups: Arc::new(Semaphore::new(1)),
        }
    }

    fn sender_of(&self, post: &Post) -> Option<String> {
        if self.ingress_from == Some(post.peer) {
            return Some(post.header(USER_HEADER).unwrap_or("Home Assistant").into());
        }
        let key = post.header(header::AUTHORIZATION.as_str())?.strip_prefix("Bearer ")?;
        self.services.phones().name_of(key)
    }

    fn turn_away(&self, post: &Post, why: &str) -> Answer {
        self.services.phones().note_a_wrong_guess(post.peer, Instant::now());
        Answer::refusal(StatusCode::UNAUTHORIZED, why)
    }

    fn pair(&self, post: &Post) -> Answer {
        #[derive(Deserialize)]
        struct Pairing {
            code: String,
        }
        let code = from_json::<Pairing>(post).map(|pairing| pairing.code).unwrap_or_default();
        let paired = self.services.phones().pair(&code, Instant::now(), jiff::Timestamp::now().as_second());
        match paired.transpose() {
            Some(key) => answered(key.map(|key| json!({ "key": key }))),
            None => self.turn_away(post, "this code has been used, or is more than ten minutes old"),
        }
    }

    async fn backup(&self) -> Result<Vec<u8>> {
        let turn = self.backups.clone().try_acquire_owned().ok().context("a backup is being made; try again")?;
        let (storage, config_path) = (self.services.storage.clone(), self.config_path.clone());
        let ask = move |errand: Errand| {
            let (reply, replied) = oneshot::channel();
            ensure!(storage.send(Job::Errand(errand, reply)), "the store is too busy");
            replied.blocking_recv()?
        };
        let make = move || {
            let (mut zip, _turn) = (Cursor::new(Vec::new()), turn);
            backup::save(&config_path, Secrets::LeftOut, ask, &mut zip)?;
            Ok(zip.into_inner())
        };
        tokio::task::spawn_blocking(make).await?
    }

    fn preview(&self, post: &Post) -> Result<String> {
        let (status, _) = self.services.board.latest().context("the first poll is not done yet")?;
        let action = from_json::<OwnerOrder>(post)?.read(&status.rated, status.time_s)?;
        Ok(action.in_words(&status.rated))
    }

    async fn order(&self, post: &Post, name: String) -> Result<Value> {
        let order: OwnerOrder = from_json(post)?;
        ensure!(order.id.is_some(), "an order needs an id, so that it acts once if it is sent twice");
        let now_s = self.opened.elapsed().as_secs_f64();
        let is_allowed = self.orders.lock().unwrap_or_else(PoisonError::into_inner).spend(now_s);
        ensure!(is_allowed, "orders come too often; the limit is {ORDERS_A_DAY} a day, and a tenth of that at once");
        Ok(json!({ "text": self.services.order(Order::Owner(order), Sender::Page(name)).await? }))
    }
}
