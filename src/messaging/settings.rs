//! Where messages go. Every secret is in a file of its own, which is read for each message.

use crate::{plant::duties::DailyHours, text::read_file};
use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub night: DailyHours,
    pub has_a_weekly_report: bool,
    pub services: Vec<Service>,
    pub heartbeat: Option<Hook>,
    pub ca_file: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Service {
    Ntfy(Ntfy),
    Telegram(Telegram),
    Email(Email),
    Webhook(Hook),
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ntfy {
    /// On an open server the topic's name is the only secret.
    pub url_file: PathBuf,
    pub token_file: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Telegram {
    pub token_file: PathBuf,
    pub chat_id: i64,
    pub server: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Email {
    pub server: String,
    #[serde(default)]
    pub security: Security,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    pub from: String,
    pub to: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Security {
    #[default]
    Starttls,
    Tls,
    None,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hook {
    pub url_file: PathBuf,
}

impl Service {
    /// As in the site file.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Ntfy(_) => "ntfy",
            Self::Telegram(_) => "telegram",
            Self::Email(_) => "email",
            Self::Webhook(_) => "webhook",
        }
    }
}

/// A file's first line.
pub(super) fn secret_in(path: &Path) -> Result<String> {
    let secret = read_file(path, 1)?.lines().next().unwrap_or("").trim().to_owned();
    ensure!(!secret.is_empty(), "{}: its first line is empty", path.display());
    Ok(secret)
}

pub(super) fn url_in(path: &Path) -> Result<super::http::Url> {
    super::http::Url::parse(&secret_in(path)?).with_context(|| path.display().to_string())
}
