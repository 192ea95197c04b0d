//! Turns a fault that is short but keeps returning into an alarm that stands.

use super::{Alarm, AlarmKind};
use crate::text::duration;

/// So many times within this window are no coincidence.
const TIMES: usize = 3;
const WINDOW_S: f64 = 6.0 * 3600.0;
/// The alarm stands until the fault has stayed away for a day, so that someone who looks once a day sees it.
const STANDS_S: f64 = 86_400.0;
/// A fault that is back within this time never went away.
const SAME_EPISODE_S: f64 = 20.0;

/// The others are a person's doing, or normal on some sites, or stand by themselves.
const KINDS: [AlarmKind; 12] = [
    AlarmKind::Blackout,
    AlarmKind::FailedStart,
    AlarmKind::FailedStop,
    AlarmKind::UnitFault,
    AlarmKind::NotFollowing,
    AlarmKind::DeviceLost,
    AlarmKind::BadReading,
    AlarmKind::WriteFailed,
    AlarmKind::BlackoutNear,
    AlarmKind::LoadShed,
    AlarmKind::EmergencyStart,
    AlarmKind::StoreFailing,
];

#[derive(Clone, Debug)]
struct Record {
    /// As last seen.
    alarm: Alarm,
    seen_s: f64,
    /// When its last few episodes began.
    began_s: Vec<f64>,
    episodes: usize,
    recurs: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Recurrence {
    records: Vec<Record>,
    last_poll_s: f64,
}

impl Recurrence {
    /// Takes the faults that stand now, and returns one alarm for each subject that has one which recurs.
    pub fn update<'a>(&mut self, standing: impl Iterator<Item = &'a Alarm>, now_s: f64) -> Vec<Alarm> {
        let last_poll_s = std::mem::replace(&mut self.last_poll_s, now_s);
        self.records.retain(|record| now_s - record.seen_s < if record.recurs { STANDS_S } else { WINDOW_S });
        for alarm in standing.filter(|alarm| KINDS.contains(&alarm.kind)) {
            self.note(alarm, last_poll_s, now_s);
        }
        let mut alarms: Vec<Alarm> = Vec::new();
        for Record { alarm, episodes, seen_s, .. } in self.records.iter().filter(|record| record.recurs) {
            if alarms.iter().all(|other| other.subject != alarm.subject) {
                let (kind, ago) = (alarm.kind.key(), duration(now_s - seen_s));
                let detail = format!("{kind} has come {episodes} times, last {ago} ago: {}", alarm.detail);
                alarms.push(AlarmKind::RecurringFault.about(&alarm.subject, detail));
            }
        }
        alarms
    }

    fn note(&mut self, alarm: &Alarm, last_poll_s: f64, now_s: f64) {
        let is_same = |record: &&mut Record| record.alarm.kind == alarm.kind && record.alarm.subject == alarm.subject;
        let Some(record) = self.records.iter_mut().find(is_same) else {
            let first =
                Record { alarm: alarm.clone(), seen_s: now_s, began_s: vec![now_s], episodes: 1, recurs: false };
            self.records.push(first);
            return;
        };
        if record.seen_s < last_poll_s && now_s - record.seen_s > SAME_EPISODE_S {
            record.began_s.retain(|began_s| now_s - began_s < WINDOW_S);
            record.began_s.push(now_s);
            record.episodes += 1;
            record.recurs |= record.began_s.len() >= TIMES;
        }
        record.alarm.clone_from(alarm);
        record.seen_s = now_s;
    }

    /// What was taken for faults of this kind has been explained.
    pub fn excuse(&mut self, kind: AlarmKind) {
        self.records.retain(|record| record.alarm.kind != kind);
    }

    /// Someone has seen to one piece of equipment, or to all.
    pub fn forget(&mut self, subject: Option<&str>) {
        self.records.retain(|record| subject.is_some_and(|subject| record.alarm.subject != subject));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The hours in which the alarm stands, for a fault of one minute in each `every_minutes` during the first day.
    fn standing_hours(every_minutes: usize) -> usize {
        let (mut recurrence, fault) = (Recurrence::default(), AlarmKind::DeviceLost.about("meter", "no answer"));
        let stands = |&minute: &usize| {
            let is_there = minute < 1440 && minute % every_minutes == 0;
            !recurrence.update(is_there.then_some(&fault).into_iter(), 60.0 * minute as f64).is_empty()
        };
        (0..5000).filter(stands).count() / 60
    }

    #[test]
    fn it_stands_from_the_third_time_until_a_day_after_the_last() {
        assert_eq!([standing_hours(60), standing_hours(200), standing_hours(1)], [45, 0, 0]);
    }
}
