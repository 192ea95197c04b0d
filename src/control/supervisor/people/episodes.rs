//! When an alarm is worth a message. However often it comes and goes, it is one episode until it has stayed away.

use super::Priority;
use crate::control::supervisor::{Alarm, AlarmKind};
use serde::{Deserialize, Serialize};

/// It is over once it has stayed away for this long, which a restart of islet does not take.
const CALM_S: f64 = 1800.0;
/// One that is back within this time must then stay away for as long.
const RETURN_S: f64 = 6.0 * 3600.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Episode {
    /// As it was last seen.
    pub alarm: Alarm,
    pub began_s: i64,
    pub last_seen_s: i64,
    pub times: u32,
    /// In all.
    stood_s: f64,
    /// Since it last stood.
    calm_s: f64,
    has_returned: bool,
    pub told: Option<Priority>,
    /// It would be no news.
    #[serde(default)]
    is_known: bool,
    /// It is kept for a while, to know a return.
    is_over: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum News {
    Began,
    /// It was told when it could wait.
    BecameUrgent,
    Ended,
    /// It began and ended while no one was to be woken.
    CameAndWent,
}

/// How one kind of alarm is to be told just now.
#[derive(Clone, Copy)]
pub struct Telling {
    /// How long it must have stood, so that a hiccup is no news.
    pub after_s: f64,
    pub is_urgent: bool,
    pub is_night: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Episodes(Vec<Episode>);

impl Episode {
    fn is_of(&self, alarm: &Alarm) -> bool {
        self.alarm.kind == alarm.kind && self.alarm.subject == alarm.subject
    }

    fn has_calmed_down(&self) -> bool {
        self.calm_s >= if self.has_returned { RETURN_S } else { CALM_S }
    }

    fn news(&mut self, Telling { after_s, is_urgent, is_night }: Telling) -> Option<News> {
        if self.is_over {
            return None;
        }
        let is_urgent = is_urgent && self.calm_s == 0.0;
        if self.told == Some(Priority::CanWait) && is_urgent {
            self.told = Some(Priority::Urgent);
            return Some(News::BecameUrgent);
        }
        if let Some(priority) = self.told {
            self.is_over = self.has_calmed_down() && (!is_night || priority == Priority::Urgent);
            return self.is_over.then_some(News::Ended);
        }
        if self.stood_s < after_s || self.is_known {
            self.is_over = self.has_calmed_down();
            return None;
        }
        if is_night && !is_urgent {
            return None;
        }
        self.told = Some(if is_urgent { Priority::Urgent } else { Priority::CanWait });
        self.is_over = self.calm_s >= CALM_S;
        Some(if self.is_over { News::CameAndWent } else { News::Began })
    }
}

impl Episodes {
    pub fn update(
        &mut self,
        alarms: &[Alarm],
        wall_s: i64,
        elapsed_s: f64,
        telling: impl Fn(AlarmKind) -> Telling,
    ) -> Vec<(News, Episode)> {
        alarms.iter().for_each(|alarm| self.begin_if_new(alarm, wall_s));
        let mut all = Vec::new();
        for episode in &mut self.0 {
            match alarms.iter().find(|alarm| episode.is_of(alarm)) {
                Some(alarm) => {
                    episode.times += u32::from(episode.calm_s > 0.0);
                    (episode.stood_s, episode.calm_s) = (episode.stood_s + elapsed_s, 0.0);
                    (episode.alarm, episode.last_seen_s) = (alarm.clone(), wall_s);
                }
                None => episode.calm_s += elapsed_s,
            }
            all.extend(episode.news(telling(episode.alarm.kind)).map(|news| (news, episode.clone())));
        }
        self.0.retain(|episode| !episode.is_over || episode.told.is_some() && episode.calm_s < RETURN_S);
        all
    }

    fn begin_if_new(&mut self, alarm: &Alarm, wall_s: i64) {
        // Whoever has heard of a fault need not hear that it recurs.
        let is_told = |episode: &Episode| {
            episode.alarm.subject == alarm.subject && (episode.told.is_some() || episode.has_returned)
        };
        let is_known = alarm.kind == AlarmKind::RecurringFault && self.0.iter().any(is_told);
        if self.0.iter().any(|episode| episode.is_of(alarm) && !episode.is_over) {
            return;
        }
        let has_returned = self.0.iter().any(|episode| episode.is_of(alarm));
        self.0.retain(|episode| !episode.is_of(alarm));
        self.0.push(Episode {
            alarm: alarm.clone(),
            began_s: wall_s,
            last_seen_s: wall_s,
            times: 1,
            stood_s: 0.0,
            calm_s: 0.0,
            has_returned,
            told: None,
            is_known,
            is_over: false,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::{News::*, *};

    const NEVER: i64 = i64::MAX;

    /// Two days by the minute. Night lasts until minute 420.
    fn told(urgent_from: i64, stands: impl Fn(i64) -> bool) -> Vec<(i64, News)> {
        let (mut episodes, alarm, mut all) =
            (Episodes::default(), AlarmKind::DeviceLost.about("meter", ""), Vec::new());
        for minute in 0..2880 {
            let alarms: Vec<Alarm> = stands(minute).then(|| alarm.clone()).into_iter().collect();
            let telling = Telling { after_s: 120.0, is_urgent: minute >= urgent_from, is_night: minute < 420 };
            all.extend(
                episodes.update(&alarms, 60 * minute, 60.0, |_| telling).into_iter().map(|(news, _)| (minute, news)),
            );
        }
        assert!(episodes.0.is_empty());
        all
    }

    #[test]
    fn an_alarm_that_comes_and_goes_is_told_once_and_a_hiccup_never() {
        assert_eq!(
            told(NEVER, |minute| (600..1200).contains(&minute) && minute % 20 == 0),
            [(620, Began), (1210, Ended)]
        );
        assert_eq!(told(NEVER, |minute| minute == 600), []);
        let every_two_hours = told(NEVER, |minute| (600..2000).contains(&minute) && minute % 120 < 5);
        assert_eq!(every_two_hours, [(601, Began), (634, Ended), (721, Began), (2284, Ended)]);
    }

    #[test]
    fn at_night_only_what_is_urgent_is_told() {
        assert_eq!(told(0, |minute| (100..110).contains(&minute)), [(101, Began), (139, Ended)]);
        assert_eq!(told(NEVER, |minute| (100..110).contains(&minute)), [(420, CameAndWent)]);
        assert_eq!(told(NEVER, |minute| (100..500).contains(&minute)), [(420, Began), (529, Ended)]);
        assert_eq!(
            told(900, |minute| (600..1000).contains(&minute)),
            [(601, Began), (900, BecameUrgent), (1029, Ended)]
        );
    }
}
