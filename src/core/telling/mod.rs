//! What islet tells people by message. Carrying it to them is the daemon's work.

mod advising;
mod guidance;
mod weekly;

pub(super) use advising::Advising;

use super::Core;
use crate::{
    control::supervisor::{
        AlarmKind, Regime,
        people::{Episode, Message, News, Priority, Telling},
    },
    plant::Plant,
    series::calendar::format_local,
    text::duration,
};
use guidance::{Urgent, guidance};

/// To get to the genset and mend what is wrong.
const HOURS_TO_ACT: f64 = 2.0;
/// ntfy makes an attachment of more than 4,096 bytes, and Telegram refuses as many characters.
const MOST_TEXT_BYTES: usize = 3500;
const MOST_TITLE_CHARS: usize = 150;
/// A cable that is cut loses every device at once.
const MOST_LISTED: usize = 8;

/// Within what every service takes.
pub fn message(plant: &Plant, time_s: i64, title: &str, mut text: String, priority: Priority) -> Message {
    let title = format!("{}: {title}", plant.site.name.as_deref().unwrap_or("islet"));
    text.truncate(text.floor_char_boundary(MOST_TEXT_BYTES));
    let title = title.chars().filter(|letter| !letter.is_control()).take(MOST_TITLE_CHARS).collect();
    Message { time_s, title, text, priority }
}

impl Core {
    /// How long the night still lasts. With a clock that is not trusted, no message waits for the morning.
    fn night_left_s(&self) -> Option<i64> {
        self.config.messages.night.left_s(&self.config.plant.zone, self.supervisor.picture().date.time_s()?)
    }

    pub fn is_night(&self) -> bool {
        self.night_left_s().is_some()
    }

    pub(super) fn tell_people(&mut self, elapsed_s: f64) -> Vec<Message> {
        let mut messages: Vec<Message> = self.advise().into_iter().collect();
        if !self.config.messages.services.is_empty() {
            messages.extend(self.tell_of_alarms(elapsed_s));
            messages.extend(self.report_if_due());
        }
        self.has_unsaved_change |= !messages.is_empty();
        messages
    }

    fn tell_of_alarms(&mut self, elapsed_s: f64) -> Vec<Message> {
        let (is_night, needed_hours) =
            (self.is_night(), self.night_left_s().unwrap_or(0) as f64 / 3600.0 + HOURS_TO_ACT);
        let is_low = self.autonomy_hours().is_none_or(|hours| hours < needed_hours);
        let telling = |kind: AlarmKind| {
            let own = guidance(kind);
            let is_urgent = own.urgent == Urgent::Always || own.urgent == Urgent::IfLow && is_low;
            Telling { after_s: 60.0 * own.after_minutes, is_urgent, is_night }
        };
        let mut all = self.people.episodes.update(&self.journal.alarms, self.now.wall_s as i64, elapsed_s, telling);
        all.sort_by_key(|(news, episode)| (episode.alarm.kind, *news as u8));
        all.chunk_by(|a, b| a.0 == b.0 && a.1.alarm.kind == b.1.alarm.kind).map(|alike| self.in_words(alike)).collect()
    }

    /// These have the same news, of the same kind of alarm.
    fn in_words(&self, alike: &[(News, Episode)]) -> Message {
        let ((news, first), plant) = (&alike[0], &self.config.plant);
        let more = if alike.len() > 1 { format!(" and {} more", alike.len() - 1) } else { String::new() };
        let mut lines: Vec<String> =
            alike.iter().take(MOST_LISTED).map(|(news, own)| account(*news, own, plant)).collect();
        let (remark, priority) = match news {
            News::Began => ("", first.told.unwrap_or_default()),
            News::Ended if first.told == Some(Priority::Urgent) => {
                (" is over", if self.is_night() { Priority::Silent } else { Priority::Prompt })
            }
            News::BecameUrgent => (" now threatens the lights", Priority::Urgent),
            News::Ended => (" is over", Priority::CanWait),
            News::CameAndWent => (" came and went in the night", Priority::CanWait),
        };
        if matches!(news, News::Began | News::BecameUrgent) {
            let (islet_does, to_do) = self.who_does_what(first.alarm.kind);
            lines.extend([islet_does.into(), format!("What to do: {to_do}")]);
        }
        lines.extend(self.levels_in_words());
        message(
            plant,
            self.now.wall_s as i64,
            &format!("{}{more}{remark}", first.alarm.title()),
            lines.join("\n"),
            priority,
        )
    }

    fn who_does_what(&self, kind: AlarmKind) -> (&'static str, &'static str) {
        let (own, regime) = (guidance(kind), self.supervisor.regime());
        if regime == Regime::Advising && matches!(kind, AlarmKind::Blackout | AlarmKind::BlackoutNear) {
            return ("islet cannot start this site's genset.", "Start the genset, and switch off large loads.");
        }
        (
            if regime.dispatches() { own.islet_does } else { "islet only watches this site, and switches nothing." },
            own.to_do,
        )
    }

    fn levels_in_words(&self) -> Option<String> {
        let percent = 100.0 * self.supervisor.picture().measured.battery_soc?;
        let lasts =
            |hours: f64| format!(", and what is stored lasts about {} with no sun or genset", duration(3600.0 * hours));
        Some(format!(
            "The battery is at {percent:.0} %{}.",
            self.autonomy_hours().filter(|&hours| hours > 0.0).map_or(String::new(), lasts)
        ))
    }
}

fn account(news: News, episode: &Episode, plant: &Plant) -> String {
    let [began, ended] = [episode.began_s, episode.last_seen_s].map(|time_s| format_local(time_s, &plant.zone));
    let (title, detail) = (episode.alarm.title(), &episode.alarm.detail);
    let times = if episode.times > 1 { format!(", {} times", episode.times) } else { String::new() };
    match news {
        News::Began | News::BecameUrgent => format!("Since {began}{times}, {title}: {detail}."),
        News::Ended => format!("From {began} to {ended}{times}: {title}. It has not come back."),
        News::CameAndWent => format!("From {began} to {ended}{times}, {title}: {detail}."),
    }
}
