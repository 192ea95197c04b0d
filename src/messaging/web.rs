//! What each web service is sent. All of it is JSON and plain text, so nothing in a message is taken for markup.

use super::{
    Hook, Ntfy, Telegram, Url,
    http::Call,
    settings::{secret_in, url_in},
};
use crate::{
    control::supervisor::people::{Message, Priority},
    series::calendar::format_utc,
};
use anyhow::{Context, Result, ensure};
use serde_json::json;

const TELEGRAM: &str = "https://api.telegram.org";

fn is_a_word(text: &str, signs: &str) -> bool {
    text.chars().all(|letter| letter.is_ascii_alphanumeric() || signs.contains(letter))
}

pub fn to_ntfy(ntfy: &Ntfy, message: &Message) -> Result<Call> {
    let mut url = url_in(&ntfy.url_file)?;
    let topic = url.path.split_off(url.path.rfind('/').map_or(0, |slash| slash + 1));
    ensure!(
        (1..=64).contains(&topic.len()) && is_a_word(&topic, "-_"),
        "{}: the URL must end in a topic of 1 to 64 letters, digits, - and _",
        ntfy.url_file.display()
    );
    let priority = match message.priority {
        Priority::Urgent => 5,
        Priority::Prompt | Priority::CanWait => 3,
        Priority::Silent => 2,
    };
    Ok(Call {
        url,
        json: Some(json!({ "topic": topic, "title": message.title, "message": message.text, "priority": priority })),
        bearer: ntfy.token_file.as_deref().map(secret_in).transpose()?,
        explanation: Some(("error", topic)),
    })
}

pub fn to_telegram(telegram: &Telegram, message: &Message) -> Result<Call> {
    let token = secret_in(&telegram.token_file)?;
    ensure!(is_a_word(&token, "-_:"), "{}: it must hold the bot's token alone", telegram.token_file.display());
    let (text, is_silent) = (format!("{}\n\n{}", message.title, message.text), message.priority == Priority::Silent);
    let server = telegram.server.as_deref().unwrap_or(TELEGRAM).trim_end_matches('/');
    Ok(Call {
        url: Url::parse(&format!("{server}/bot{token}/sendMessage")).context("server")?,
        json: Some(json!({ "chat_id": telegram.chat_id, "text": text, "disable_notification": is_silent })),
        bearer: None,
        explanation: Some(("description", token)),
    })
}

pub fn to_a_webhook(hook: &Hook, message: &Message) -> Result<Call> {
    let Message { time_s, title, text, priority } = message;
    let json = json!({ "time": format_utc(*time_s), "title": title, "text": text, "priority": priority });
    Ok(Call { json: Some(json), ..heartbeat(hook)? })
}

pub fn heartbeat(hook: &Hook) -> Result<Call> {
    Ok(Call { url: url_in(&hook.url_file)?, json: None, bearer: None, explanation: None })
}
