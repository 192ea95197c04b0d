//! Logs what changes, and keeps the events that an operator may want later.

use crate::{
    control::supervisor::{Alarm, AlarmKind, Now, Recurrence},
    store::Event,
};
use std::sync::Arc;
use tracing::{info, warn};

pub const RECENT_EVENTS: usize = 30;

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
        }
    }

    pub fn record(&mut self, wall_s: f64, text: String) {
        let (event, events) = (Event { time_s: wall_s as i64, text }, Arc::make_mut(&mut self.events));
        events.drain(..events.len().saturating_sub(RECENT_EVENTS - 1));
        events.push(event.clone());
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

    /// From an allowance of its own, so that a pump that cycles cannot silence an alarm.
    pub fn record_run(&mut self, now: Now, text: String) {
        if self.run_events.spend(now.monotonic_s) {
            self.record(now.wall_s, text);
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
            self.record_sparingly(now, format!("{}: {}: {}", alarm.kind.key(), alarm.subject, alarm.detail));
        }
        for alarm in before.iter().filter(|alarm| !is_among(alarm, &alarms)) {
            info!(alarm = alarm.kind.key(), subject = alarm.subject.as_str(), "cleared");
        }
        self.alarms = alarms;
    }
}
