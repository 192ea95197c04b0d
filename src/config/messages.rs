//! The `[messages]` table.

use super::{File, device::with_port, duties::HoursSection};
use crate::{
    document::{Checked, ensure, invalid},
    messaging::{Email, Hook, Ntfy, Security, Service, Settings, Telegram, Url},
    plant::duties::DailyHours,
};
use jiff::civil::time;
use lettre::message::Mailbox;
use serde::Deserialize;
use std::path::{Path, PathBuf};

const USUAL_NIGHT: DailyHours = DailyHours { from: time(22, 0, 0, 0), to: time(7, 0, 0, 0) };
const MOST_ADDRESSES: usize = 10;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MessagesSection {
    night: Option<HoursSection>,
    weekly_report: Option<bool>,
    ca_file: Option<PathBuf>,
    ntfy: Option<Ntfy>,
    telegram: Option<Telegram>,
    email: Option<Email>,
    webhook: Option<Hook>,
    heartbeat: Option<Hook>,
}

fn checked_email(email: Email, folder: &Path) -> Checked<Email> {
    let key = |name: &str| format!("messages.email.{name}");
    let is_an_address = |text: &String| text.parse::<Mailbox>().is_ok();
    ensure(is_an_address(&email.from), key("from"), "is not an e-mail address")?;
    let are_sound = (1..=MOST_ADDRESSES).contains(&email.to.len()) && email.to.iter().all(is_an_address);
    ensure(are_sound, key("to"), format!("must be a list of 1 to {MOST_ADDRESSES} e-mail addresses"))?;
    ensure(
        email.username.is_some() == email.password_file.is_some(),
        key("username"),
        "and password_file go together",
    )?;
    let is_exposed = email.security == Security::None && email.password_file.is_some();
    ensure(!is_exposed, key("security"), "would send the password in the clear")?;
    let usual_port = match email.security {
        Security::Starttls => 587,
        Security::Tls => 465,
        Security::None => 25,
    };
    Ok(Email {
        server: with_port(&key("server"), &email.server, usual_port)?,
        password_file: email.password_file.as_ref().map(|path| folder.join(path)),
        ..email
    })
}

pub fn build(file: &File, folder: &Path) -> Checked<Settings> {
    let section = file.messages.clone();
    let (placed, mut services) = (|path: PathBuf| folder.join(path), Vec::new());
    let placed_hook = |hook: Hook| Hook { url_file: placed(hook.url_file) };
    if let Some(Ntfy { url_file, token_file }) = section.ntfy {
        services.push(Service::Ntfy(Ntfy { url_file: placed(url_file), token_file: token_file.map(placed) }));
    }
    if let Some(telegram) = section.telegram {
        if let Some(Err(error)) = telegram.server.as_deref().map(Url::parse) {
            return invalid("messages.telegram.server", error.to_string());
        }
        services.push(Service::Telegram(Telegram { token_file: placed(telegram.token_file), ..telegram }));
    }
    if let Some(email) = section.email {
        services.push(Service::Email(checked_email(email, folder)?));
    }
    services.extend(section.webhook.map(placed_hook).map(Service::Webhook));
    let cause = "needs site.timezone, such as \"Europe/Oslo\", to know when it is night";
    ensure(services.is_empty() || file.site.timezone.is_some(), "messages", cause)?;
    Ok(Settings {
        night: section.night.map_or(Ok(USUAL_NIGHT), |night| night.build("messages.night"))?,
        has_a_weekly_report: section.weekly_report.unwrap_or(true),
        services,
        heartbeat: section.heartbeat.map(placed_hook),
        ca_file: section.ca_file.map(placed),
    })
}
