//! One HTTP request, on a connection of its own.

use super::{AsksToWait, PATIENCE};
use crate::{text::quoted, tls};
use anyhow::{Context, Result, anyhow, ensure};
use http_body_util::{BodyExt, Full, Limited};
use hyper::{Request, Response, Uri, body::Bytes, client::conn::http1, header};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use std::{path::Path, time::Duration};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    time::timeout,
};

const MOST_ANSWER_BYTES: usize = 64 << 10;

/// Only its host may be shown, since the rest is often a secret.
pub struct Url {
    uses_tls: bool,
    /// With the port, if one is given.
    authority: String,
    host: String,
    port: u16,
    pub path: String,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self> {
        let uri = text.parse::<Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
        let uri = uri.context("it must be a URL that begins with https:// or http://")?;
        let (authority, uses_tls) =
            (uri.authority().context("its URL has no host")?, uri.scheme_str() == Some("https"));
        ensure!(!authority.as_str().contains('@'), "a name and password within the URL are not supported");
        Ok(Self {
            uses_tls,
            authority: authority.to_string(),
            host: authority.host().trim_matches(['[', ']']).into(),
            port: authority.port_u16().unwrap_or(if uses_tls { 443 } else { 80 }),
            path: uri.path().to_owned() + &uri.query().map_or(String::new(), |query| format!("?{query}")),
        })
    }
}

pub struct Call {
    pub url: Url,
    /// With none, it is a GET.
    pub json: Option<Value>,
    pub bearer: Option<String>,
    /// The field in which this service explains a refusal, and the secret that must be struck from it.
    pub explanation: Option<(&'static str, String)>,
}

impl Call {
    pub fn send(&self, ca_file: Option<&Path>) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let answer = runtime.block_on(async { timeout(PATIENCE, self.connect_and_ask(ca_file)).await });
        // A name lookup may hang.
        runtime.shutdown_background();
        let answer = answer.unwrap_or_else(|_| Err(anyhow!("no answer within {} s", PATIENCE.as_secs())));
        answer.and_then(|answer| self.judge(&answer)).with_context(|| self.url.authority.clone())
    }

    async fn connect_and_ask(&self, ca_file: Option<&Path>) -> Result<Response<Bytes>> {
        let stream = TcpStream::connect((self.url.host.as_str(), self.url.port)).await?;
        if !self.url.uses_tls {
            return self.ask(stream).await;
        }
        self.ask(tls::connector(ca_file)?.connect(self.url.host.clone().try_into()?, stream).await?).await
    }

    async fn ask(&self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> Result<Response<Bytes>> {
        let mut request = match self.json {
            Some(_) => Request::post(&self.url.path).header(header::CONTENT_TYPE, "application/json"),
            None => Request::get(&self.url.path),
        };
        request = request.header(header::HOST, &self.url.authority).header(header::USER_AGENT, "islet");
        if let Some(token) = &self.bearer {
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        let body = Full::new(Bytes::from(self.json.as_ref().map_or(String::new(), Value::to_string)));
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let (head, body) = sender.send_request(request.body(body)?).await?.into_parts();
        let body = Limited::new(body, MOST_ANSWER_BYTES).collect().await;
        Ok(Response::from_parts(head, body.map(|body| body.to_bytes()).unwrap_or_default()))
    }

    fn judge(&self, answer: &Response<Bytes>) -> Result<()> {
        if answer.status().is_success() {
            return Ok(());
        }
        let body: Value = serde_json::from_slice(answer.body()).unwrap_or_default();
        let mut why = format!("it answers {}", answer.status());
        if let Some((field, secret)) = &self.explanation
            && let Some(text) = body[field].as_str()
        {
            let text =
                self.bearer.iter().chain([secret]).fold(text.to_owned(), |text, secret| text.replace(secret, "…"));
            why += &format!(", {}", quoted(&text));
        }
        let in_the_header = || answer.headers().get(header::RETRY_AFTER)?.to_str().ok()?.parse().ok();
        Err(match body["parameters"]["retry_after"].as_u64().or_else(in_the_header) {
            Some(seconds) => anyhow!(why).context(AsksToWait(Duration::from_secs(seconds))),
            None => anyhow!(why),
        })
    }
}
