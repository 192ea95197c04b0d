//! Logs what changes, and keeps the events that an operator may want later.

use crate::{
    control::supervisor::{Alarm, AlarmKind, Now, Recurrence, UnendedAlarm},
    store::{Event, latest_events},
    text::duration,
};
use std::sync::Arc;
use tracing::{info, warn};

pub const RECENT_EVENTS: usize = 30;
/// After a restart, an alarm whose cause remains is raised again within this time.
const RAISED_AGAIN_WITHIN_S: f64 = 600.0;

/// Limits how often something may write to flash, however often it happens.
pub struct Allowance {
    per_day: f64,
    left: f64,
    updated_s: f64,
}

impl Allowance {
    pub fn new(per_day: f64) -> Self {
        Self { per_day, left: per_day / 10.0, updated_s: 0.0 }
    }

    pub fn spend(&mut self, now_s: f64) -> bool {
        self.left = (self.left + self.per_day * (now_s - self.updated_s) / 86_400.0).min(self.per_day / 10.0);
        self.updated_s = now_s;
        let can_spend = self.left >= 1.0;
        self.left -= f64::from(can_spend);
        can_spend
    }
}

pub struct Journal {
    unsaved: Vec<Event>,
    pub events: Arc<Vec<Event>>,
    pub alarms: Vec<Alarm>,
    pub recurrence: Recurrence,
    alarm_events: Allowance,
    run_events: Allowance,
    routine_events: Allowance,
    /// The alarms whose beginning is on record, and whose end is not.
    pub unended: Vec<UnendedAlarm>,
    /// Those that an earlier run left, and that have not been raised again.
    inherited: Vec<UnendedAlarm>,
    began_s: Option<f64>,
}

impl Journal {
    pub fn new() -> Self {
        Self {
            unsaved: Vec::new(),
            events: Arc::default(),
            alarms: Vec::new(),
            recurrence: Recurrence::default(),
            alarm_events: Allowance::new(300.0),
            run_events: Allowance::new(300.0),
            routine_events: Allowance::new(300.0),
            unended: Vec::new(),
            inherited: Vec::new(),
            began_s: None,
        }
    }

    pub fn resume(&mut self, unended: Vec<UnendedAlarm>) {
        (self.inherited, self.unended) = (unended.clone(), unended);
    }

    pub fn record(&mut self, wall_s: f64, text: String) {
        self.add(Event { time_s: wall_s as i64, text, is_routine: false });
    }

    fn add(&mut self, event: Event) {
        let newest_first = [&event].into_iter().chain(self.events.iter().rev()).cloned();
        self.events = Arc::new(latest_events(newest_first, RECENT_EVENTS));
        self.unsaved.push(event);
    }

    pub fn take_unsaved(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.unsaved)
    }

    /// For what equipment can cause again and again.
    pub fn record_sparingly(&mut self, now: Now, text: String) {
        if self.alarm_events.spend(now.monotonic_s) {
            self.record(now.wall_s, text);
        }
    }

    /// From allowances of their own, so that a pump that cycles can silence neither an alarm nor the genset.
    pub fn record_run(&mut self, now: Now, text: String, is_routine: bool) {
        let allowance = if is_routine { &mut self.routine_events } else { &mut self.run_events };
        if allowance.spend(now.monotonic_s) {
            self.add(Event { time_s: now.wall_s as i64, text, is_routine });
        }
    }

    /// Takes the alarms that stand now. Each is logged once when it is raised and once when it clears.
    pub fn update_alarms(&mut self, mut alarms: Vec<Alarm>, hiccups: &[Alarm], now: Now) {
        let recurring = self.recurrence.update(alarms.iter().chain(hiccups), now.monotonic_s);
        alarms.extend(recurring);
        let is_among = |alarm: &Alarm, others: &[Alarm]| {
            others.iter().any(|other| other.kind == alarm.kind && other.subject == alarm.subject)
        };
        alarms.sort_by_key(|alarm| (alarm.kind != AlarmKind::Blackout, alarm.kind));
        let before = std::mem::take(&mut self.alarms);
        for alarm in alarms.iter().filter(|alarm| !is_among(alarm, &before)) {
            warn!(alarm = alarm.kind.key(), subject = alarm.subject.as_str(), "{}", alarm.detail);
            self.record_its_beginning(alarm, now);
        }
        for alarm in before.iter().filter(|alarm| !is_among(alarm, &alarms)) {
            info!(alarm = alarm.kind.key(), subject = alarm.subject.as_str(), "cleared");
        }
        self.alarms = alarms;
        self.record_the_ends(now);
    }

    fn record_its_beginning(&mut self, alarm: &Alarm, now: Now) {
        if self.unended.iter().any(|own| own.is(alarm)) {
            return self.inherited.retain(|own| !own.is(alarm));
        }
        if !self.alarm_events.spend(now.monotonic_s) {
            return;
        }
        self.record(now.wall_s, format!("{}: {}", alarm.title(), alarm.detail));
        // A blackout has an account of its own when it ends.
        if alarm.kind != AlarmKind::Blackout {
            self.unended.push(UnendedAlarm { title: alarm.title(), since_s: now.wall_s });
        }
    }

    fn record_the_ends(&mut self, now: Now) {
        let may_still_return = now.monotonic_s - *self.began_s.get_or_insert(now.monotonic_s) < RAISED_AGAIN_WITHIN_S;
        for own in std::mem::take(&mut self.unended) {
            let is_inherited = self.inherited.contains(&own);
            if self.alarms.iter().any(|alarm| own.is(alarm)) || is_inherited && may_still_return {
                self.unended.push(own);
            } else if is_inherited {
                self.inherited.retain(|other| *other != own);
                self.record(now.wall_s, format!("{}: over by the time islet had restarted", own.title));
            } else {
                let length = duration((now.wall_s - own.since_s).max(0.0));
                self.record(now.wall_s, format!("{}: over after {length}", own.title));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(second: f64) -> Now {
        Now { monotonic_s: second, wall_s: second }
    }

    fn texts(journal: &Journal) -> Vec<&str> {
        journal.events.iter().map(|event| event.text.as_str()).collect()
    }

    #[test]
    fn each_alarm_ends_with_an_event_even_across_a_restart() {
        let (cut, fault) = (AlarmKind::GridLost.about("grid", "it is cut"), AlarmKind::UnitFault.about("east", "oil"));
        let mut journal = Journal::new();
        journal.update_alarms(vec![cut.clone()], &[], at(0.0));
        journal.update_alarms(vec![], &[], at(5400.0));
        assert_eq!(texts(&journal), ["grid lost: it is cut", "grid lost: over after 90 min"]);

        journal.update_alarms(vec![cut.clone(), fault], &[], at(6000.0));
        let mut restarted = Journal::new();
        restarted.resume(journal.unended);
        for (second, alarms) in [(6100.0, vec![]), (6110.0, vec![cut.clone()]), (6800.0, vec![cut]), (7200.0, vec![])] {
            restarted.update_alarms(alarms, &[], at(second));
        }
        let ends = ["unit fault (east): over by the time islet had restarted", "grid lost: over after 20 min"];
        assert_eq!(texts(&restarted), ends);
    }

    #[test]
    fn a_pump_that_cycles_does_not_push_the_genset_out_of_the_list() {
        let mut journal = Journal::new();
        journal.record_run(at(0.0), "genset started".into(), false);
        (1..200).for_each(|run| journal.record_run(at(600.0 * f64::from(run)), "pump started".into(), true));
        assert_eq!((texts(&journal)[0], journal.events.len()), ("genset started", 11));
    }
}
