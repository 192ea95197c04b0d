//! The HTTP server. It only reads, and hands each POST to a [`Desk`].

use super::{
    Board, metrics,
    past::{Choice, Past, Records},
    status::Status,
};
use anyhow::Result;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{
    HeaderMap, Method, Request, Response, StatusCode, Uri,
    body::{Bytes, Incoming},
    header::{self, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use std::{collections::VecDeque, convert::Infallible, net::IpAddr, ops::Range, time::Duration};
use tokio::{
    net::TcpListener,
    sync::{Notify, mpsc, oneshot},
    task::JoinHandle,
    time::{sleep, timeout},
};

const MOST_CONNECTIONS: usize = 64;
const MOST_HEADER_BYTES: usize = 16 << 10;
/// For the whole of one request and its answer.
const PATIENCE: Duration = Duration::from_secs(10);
/// And for one that has reached the desk. An order waits for a poll, and a backup may go over a slow link.
const DESK_PATIENCE: Duration = Duration::from_secs(300);
const MOST_BODY_BYTES: usize = 4 << 10;
const SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'self'";

const TEXT: &str = "text/plain; charset=utf-8";
const JSON: &str = "application/json";
const SCRIPT: &str = "text/javascript";
/// Path, type and text.
const FILES: [(&str, &str, &str); 8] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page.css", "text/css", include_str!("page/page.css")),
    ("/page.js", SCRIPT, include_str!("page/page.js")),
    ("/parts.js", SCRIPT, include_str!("page/parts.js")),
    ("/now.js", SCRIPT, include_str!("page/now.js")),
    ("/ahead.js", SCRIPT, include_str!("page/ahead.js")),
    ("/orders.js", SCRIPT, include_str!("page/orders.js")),
    ("/past.js", SCRIPT, include_str!("page/past.js")),
];

/// Asks for the records of some times. It is full while too many wait.
pub type Archive = mpsc::Sender<Enquiry>;
pub type Enquiry = (Range<i64>, oneshot::Sender<Result<Records>>);

pub struct Post {
    pub peer: IpAddr,
    pub path: String,
    headers: HeaderMap,
    pub body: Bytes,
}

impl Post {
    pub fn header(&self, name: &str) -> Option<&str> {
        std::str::from_utf8(self.headers.get(name)?.as_bytes()).ok()
    }
}

/// Whoever takes what is sent to islet.
pub trait Desk: Clone + Send + Sync + 'static {
    /// Whether this address may so much as read.
    fn serves(&self, peer: IpAddr) -> bool;
    /// Until it is, nothing can be written.
    fn is_open(&self) -> bool;
    fn answer(&self, post: Post) -> impl Future<Output = Answer> + Send;
}

pub async fn serve(listener: std::net::TcpListener, board: Board, archive: Archive, desk: impl Desk) -> Result<()> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let mut connections: VecDeque<JoinHandle<()>> = VecDeque::new();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let peer = peer.ip().to_canonical();
        if !desk.serves(peer) {
            continue;
        }
        // The oldest gives way, so that clients who never finish cannot lock out those who do.
        connections.retain(|connection| !connection.is_finished());
        if connections.len() >= MOST_CONNECTIONS {
            connections.pop_front().inspect(|oldest| oldest.abort());
        }
        let (board, archive, desk) = (board.clone(), archive.clone(), desk.clone());
        connections.push_back(tokio::spawn(async move {
            let (board, archive, desk, at_the_desk) = (&board, &archive, &desk, &Notify::new());
            let service = service_fn(|request: Request<Incoming>| async move {
                let answer = if request.method() == Method::POST && desk.is_open() {
                    match read_post(request, peer).await {
                        Ok(post) => {
                            at_the_desk.notify_one();
                            desk.answer(post).await
                        }
                        Err(refusal) => refusal,
                    }
                } else {
                    answer(&request, board, archive).await
                };
                Ok::<_, Infallible>(answer.into_response())
            });
            let connection = http1::Builder::new()
                .keep_alive(false)
                .half_close(true)
                .max_buf_size(MOST_HEADER_BYTES)
                .serve_connection(TokioIo::new(stream), service);
            let patience = async {
                if timeout(PATIENCE, at_the_desk.notified()).await.is_ok() {
                    sleep(DESK_PATIENCE).await;
                }
            };
            tokio::select! { _ = connection => {}, () = patience => {} }
        }));
        tokio::task::yield_now().await;
    }
}

async fn read_post(request: Request<Incoming>, peer: IpAddr) -> Result<Post, Answer> {
    let (head, body) = request.into_parts();
    match Limited::new(body, MOST_BODY_BYTES).collect().await {
        Ok(body) => Ok(Post { peer, path: head.uri.path().into(), headers: head.headers, body: body.to_bytes() }),
        Err(_) => Err(Answer::refusal(StatusCode::PAYLOAD_TOO_LARGE, format!("the limit is {MOST_BODY_BYTES} bytes"))),
    }
}

pub struct Answer {
    status: StatusCode,
    content_type: &'static str,
    body: Bytes,
    file_name: Option<String>,
}

impl Answer {
    pub fn ok(content_type: &'static str, body: impl Into<Bytes>) -> Self {
        Self { status: StatusCode::OK, content_type, body: body.into(), file_name: None }
    }

    pub fn json(value: &serde_json::Value) -> Self {
        Self::ok(JSON, value.to_string())
    }

    pub fn refusal(status: StatusCode, why: impl std::fmt::Display) -> Self {
        Self { status, ..Self::ok(TEXT, format!("{why}\n")) }
    }

    fn made(content_type: &'static str, text: Result<String>) -> Self {
        text.map_or_else(
            |error| Self::refusal(StatusCode::INTERNAL_SERVER_ERROR, error),
            |text| Self::ok(content_type, text),
        )
    }

    fn into_response(self) -> Response<Full<Bytes>> {
        let mut response = Response::new(Full::new(self.body));
        *response.status_mut() = self.status;
        for (name, value) in [
            (header::CONTENT_TYPE, self.content_type),
            (header::CACHE_CONTROL, "no-store"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CONTENT_SECURITY_POLICY, SECURITY_POLICY),
            (header::ALLOW, "GET, HEAD"),
        ] {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        if let Some(Ok(value)) =
            self.file_name.map(|name| HeaderValue::from_str(&format!("attachment; filename={name}")))
        {
            response.headers_mut().insert(header::CONTENT_DISPOSITION, value);
        }
        response
    }
}

async fn answer(request: &Request<Incoming>, board: &Board, archive: &Archive) -> Answer {
    let current = board.latest().filter(|(status, age)| age.as_secs_f64() < 10.0 + 3.0 * status.poll_seconds);
    let path = request.uri().path();
    if ![Method::GET, Method::HEAD].contains(request.method()) {
        return Answer::refusal(StatusCode::METHOD_NOT_ALLOWED, "islet is read-only over HTTP");
    }
    if let Some((_, content_type, text)) = FILES.into_iter().find(|file| file.0 == path) {
        return Answer::ok(content_type, text);
    }
    match (path, current) {
        ("/metrics", _) => Answer::made(prometheus::TEXT_FORMAT, metrics::render(board).map_err(Into::into)),
        ("/api/status", Some((status, _))) => Answer::made(JSON, serde_json::to_string(&status).map_err(Into::into)),
        ("/api/history" | "/api/history.csv", Some((status, _))) => history(request.uri(), &status, archive).await,
        ("/healthz", Some(_)) => Answer::ok(TEXT, "ok\n"),
        ("/api/status" | "/api/history" | "/api/history.csv" | "/healthz", _) => {
            Answer::refusal(StatusCode::SERVICE_UNAVAILABLE, "the control loop is not polling")
        }
        _ => Answer::refusal(StatusCode::NOT_FOUND, "not found"),
    }
}

async fn history(uri: &Uri, status: &Status, archive: &Archive) -> Answer {
    let choice = match Choice::parse(uri.query().unwrap_or(""), status.time_s, &status.rated.zone) {
        Ok(choice) => choice,
        Err(error) => return Answer::refusal(StatusCode::BAD_REQUEST, error),
    };
    let (reply, replied) = oneshot::channel();
    if archive.try_send((choice.times_s.clone(), reply)).is_err() {
        return Answer::refusal(StatusCode::TOO_MANY_REQUESTS, "too many are asking for history; try again");
    }
    let records = match replied.await.map_err(Into::into).and_then(|records| records) {
        Ok(records) => records,
        Err(error) => return Answer::refusal(StatusCode::SERVICE_UNAVAILABLE, error),
    };
    let past = Past { choice: &choice, records: &records, battery: &status.rated.battery };
    if uri.path().ends_with(".csv") {
        Answer { file_name: Some(choice.file_name()), ..Answer::made("text/csv; charset=utf-8", past.csv()) }
    } else {
        Answer::made(JSON, past.json())
    }
}
