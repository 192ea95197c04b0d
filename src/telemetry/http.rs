//! The read-only HTTP server.

use super::{Board, metrics};
use anyhow::Result;
use http_body_util::Full;
use hyper::{
    Method, Request, Response, StatusCode,
    body::{Bytes, Incoming},
    header::{self, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use std::{collections::VecDeque, convert::Infallible, time::Duration};
use tokio::{net::TcpListener, task::JoinHandle, time::timeout};

const MOST_CONNECTIONS: usize = 64;
const MOST_HEADER_BYTES: usize = 16 << 10;
/// For the whole of one request and its answer.
const PATIENCE: Duration = Duration::from_secs(10);
const SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'self'";

pub async fn serve(listener: std::net::TcpListener, board: Board) -> Result<()> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let mut connections: VecDeque<JoinHandle<()>> = VecDeque::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        // The oldest gives way, so that clients who never finish cannot lock out those who do.
        connections.retain(|connection| !connection.is_finished());
        if connections.len() >= MOST_CONNECTIONS {
            connections.pop_front().inspect(|oldest| oldest.abort());
        }
        let board = board.clone();
        connections.push_back(tokio::spawn(async move {
            let service = service_fn(|request| std::future::ready(Ok::<_, Infallible>(respond(&request, &board))));
            let connection = http1::Builder::new()
                .keep_alive(false)
                .half_close(true)
                .max_buf_size(MOST_HEADER_BYTES)
                .serve_connection(TokioIo::new(stream), service);
            let _ = timeout(PATIENCE, connection).await;
        }));
        tokio::task::yield_now().await;
    }
}

fn respond(request: &Request<Incoming>, board: &Board) -> Response<Full<Bytes>> {
    const TEXT: &str = "text/plain; charset=utf-8";
    let file = |content_type, text: &'static str| (StatusCode::OK, content_type, Bytes::from(text));
    let made = |content_type, text: Result<String>| match text {
        Ok(text) => (StatusCode::OK, content_type, text.into()),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, TEXT, error.to_string().into()),
    };
    let current = board.latest().filter(|(status, age)| age.as_secs_f64() < 10.0 + 3.0 * status.poll_seconds);
    let (status, content_type, body) = match (request.uri().path(), current) {
        _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
            (StatusCode::METHOD_NOT_ALLOWED, TEXT, "islet is read-only over HTTP\n".into())
        }
        ("/", _) => file("text/html; charset=utf-8", include_str!("page/index.html")),
        ("/page.css", _) => file("text/css", include_str!("page/page.css")),
        ("/page.js", _) => file("text/javascript", include_str!("page/page.js")),
        ("/metrics", _) => made(prometheus::TEXT_FORMAT, metrics::render(board).map_err(Into::into)),
        ("/api/status", Some((status, _))) => {
            made("application/json", serde_json::to_string(&status).map_err(Into::into))
        }
        ("/healthz", Some(_)) => file(TEXT, "ok\n"),
        ("/api/status" | "/healthz", _) => {
            (StatusCode::SERVICE_UNAVAILABLE, TEXT, "the control loop is not polling\n".into())
        }
        _ => (StatusCode::NOT_FOUND, TEXT, "not found\n".into()),
    };
    let mut response = Response::new(Full::new(body));
    *response.status_mut() = status;
    for (name, value) in [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, SECURITY_POLICY),
        (header::ALLOW, "GET, HEAD"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
