//! Checks what an operator announces, and tells the controller.

use crate::{
    control::supervisor::Supervisor,
    planning::weather::notices::{MOST_NOTICES, Notice, Notices, Warning},
    series::calendar::{DAY_S, format_local},
    text::quoted,
};
use anyhow::{Context, Result, ensure};
use jiff::{
    Timestamp,
    civil::{DateTime, Time},
    tz::TimeZone,
};
use serde::{Deserialize, Serialize};

const FURTHEST_DAYS: i64 = 14;
const LONGEST_DAYS: i64 = 14;
/// A time this little in the past means now.
const JUST_PAST_S: i64 = 60;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Start {
    /// As it was typed, since only the daemon knows the site's zone and clock.
    At(String),
    InSeconds(f64),
}

#[derive(Serialize, Deserialize)]
pub struct Announcement {
    pub of: Warning,
    pub start: Start,
    pub seconds: f64,
}

/// A time of day is the next such time.
pub fn instant_s(text: &str, now_s: i64, zone: &TimeZone) -> Option<i64> {
    let at = |time: DateTime| Some(zone.to_timestamp(time).ok()?.as_second());
    if let Ok(time) = text.parse::<Timestamp>() {
        return Some(time.as_second());
    }
    if let Ok(time) = text.parse::<DateTime>() {
        return at(time);
    }
    let (hour, minute) = text.trim().split_once(':')?;
    let time = Time::new(hour.parse().ok()?, minute.parse().ok()?, 0, 0).ok()?;
    let today = zone.to_datetime(Timestamp::from_second(now_s).ok()?).date();
    let later_today = at(today.to_datetime(time)).filter(|&time_s| time_s >= now_s - JUST_PAST_S);
    later_today.or(at(today.tomorrow().ok()?.to_datetime(time)))
}

/// Without an announcement, all are withdrawn. Returns what was done, in words.
pub fn apply(supervisor: &mut Supervisor, announcement: Option<&Announcement>) -> Result<String> {
    supervisor.reconsider();
    let Some(Announcement { of, start, seconds }) = announcement else {
        supervisor.controller_mut().memory.notices = Notices::default();
        return Ok("no cut or storm is expected".into());
    };
    let now_s = supervisor.picture().date.time_s().context("the gateway's clock cannot be trusted; set it first")?;
    let (zone, has_grid) = (supervisor.rated().zone.clone(), supervisor.rated().grid.is_some());
    ensure!(has_grid || *of != Warning::Cut, "this site has no [grid] to be cut; announce a storm to fill the battery");
    let from_s = match start {
        Start::InSeconds(seconds) => now_s.saturating_add(*seconds as i64),
        Start::At(text) => instant_s(text, now_s, &zone)
            .with_context(|| format!("--at {} is not a time such as 18:00 or \"2024-01-31 18:00\"", quoted(text)))?,
    };
    ensure!(from_s >= now_s - JUST_PAST_S, "that is in the past; it is now {}", format_local(now_s, &zone));
    ensure!(from_s <= now_s + FURTHEST_DAYS * DAY_S, "it must begin within {FURTHEST_DAYS} days");
    ensure!(
        (60.0..=(LONGEST_DAYS * DAY_S) as f64).contains(seconds),
        "it must last from a minute to {LONGEST_DAYS} days"
    );
    let until_s = from_s + *seconds as i64;
    ensure!(
        supervisor.controller_mut().memory.notices.add(Notice { of: *of, from_s, until_s }),
        "{MOST_NOTICES} are announced already, which is the limit; `islet expect nothing` withdraws them"
    );
    let [from, until] = [from_s, until_s].map(|time_s| format_local(time_s, &zone));
    Ok(format!("a {} is expected from {from} to {until}; the battery is filled for it as far as time allows", of.key()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_of_day_is_the_next_one_by_the_sites_clock() {
        let (zone, utc) =
            (TimeZone::get("Europe/Oslo").unwrap(), |text: &str| text.parse::<Timestamp>().unwrap().as_second());
        let now_s = utc("2024-03-30T17:30Z");
        for (typed, meant) in [
            ("19:00", Some("2024-03-30T18:00Z")),
            ("7:00", Some("2024-03-31T05:00Z")),
            ("2024-04-02 18:00", Some("2024-04-02T16:00Z")),
            ("2024-04-02T18:00Z", Some("2024-04-02T18:00Z")),
            ("25:00", None),
            ("tonight", None),
        ] {
            assert_eq!(instant_s(typed, now_s, &zone), meant.map(utc), "{typed}");
        }
    }
}
