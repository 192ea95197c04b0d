//! Carries messages to people: ntfy, Telegram, e-mail and a webhook. Each call blocks, and no error shows a secret.

mod email;
mod http;
mod outbox;
mod settings;
mod web;

pub use http::Url;
pub use outbox::Outbox;
pub use settings::{Email, Hook, Ntfy, Security, Service, Settings, Telegram};

use crate::control::supervisor::people::Message;
use anyhow::{Context, Result};
use std::{path::Path, time::Duration};

/// For one delivery over HTTP, and for each step of one by e-mail.
const PATIENCE: Duration = Duration::from_secs(30);

/// The context of an error, where the service has said when to come back.
#[derive(Debug)]
pub struct AsksToWait(pub Duration);

impl std::fmt::Display for AsksToWait {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "it asks to wait {} s", self.0.as_secs())
    }
}

pub fn send(service: &Service, message: &Message, ca_file: Option<&Path>) -> Result<()> {
    match service {
        Service::Ntfy(ntfy) => web::to_ntfy(ntfy, message)?.send(ca_file),
        Service::Telegram(telegram) => web::to_telegram(telegram, message)?.send(ca_file),
        Service::Webhook(hook) => web::to_a_webhook(hook, message)?.send(ca_file),
        Service::Email(email) => email::send(email, message, ca_file),
    }
}

pub fn beat(heartbeat: &Hook, ca_file: Option<&Path>) -> Result<()> {
    web::heartbeat(heartbeat)?.send(ca_file)
}

/// Reads every file that a delivery would, and sends nothing.
pub fn check_files(settings: &Settings) -> Result<()> {
    let (message, ca_file) = (&Message::default(), settings.ca_file.as_deref());
    for service in &settings.services {
        let checked = match service {
            Service::Ntfy(ntfy) => web::to_ntfy(ntfy, message).map(drop),
            Service::Telegram(telegram) => web::to_telegram(telegram, message).map(drop),
            Service::Webhook(hook) => web::to_a_webhook(hook, message).map(drop),
            Service::Email(email) => email::transport(email, ca_file).map(drop),
        };
        checked.with_context(|| format!("messages.{}", service.key()))?;
    }
    settings.heartbeat.as_ref().map(web::heartbeat).transpose().context("messages.heartbeat")?;
    ca_file.map(crate::tls::certificates_in).transpose().map(drop)
}
