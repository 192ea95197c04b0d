//! The moments at which control changes hands.

use super::{
    Core, Effects,
    leaving::{EXIT_WITHIN_S, Handover, WATCH_WITHIN_S},
};
use crate::{
    config::Config,
    control::supervisor::{Leaving, Regime},
    devices::{Instructions, Report, site},
};
use tracing::{info, warn};

pub fn mode_in_words(config: &Config) -> &'static str {
    match configured(config) {
        Regime::Advising => "advising, and writing to no device",
        Regime::Watching => "in shadow mode, writing to no device",
        _ => "in control",
    }
}

pub(super) fn configured(config: &Config) -> Regime {
    if config.plant.duties.is_started_by_hand {
        return Regime::Advising;
    }
    if config.daemon.shadow { Regime::Watching } else { Regime::InControl }
}

impl Core {
    /// A return to shadow mode leaves the plant as a stop would, since no one would end what runs.
    pub(super) fn change_mode(&mut self, new: &Config) {
        if new.daemon.shadow && self.polls > 1 {
            self.begin_to_leave(true, WATCH_WITHIN_S);
        } else {
            self.handover = None;
            self.supervisor.enter(configured(new));
        }
        let text = format!("islet is now {}", mode_in_words(new));
        info!("{text}");
        self.journal.record(self.now.wall_s, text);
        self.has_unsaved_change = true;
    }

    pub(super) fn begin_to_exit(&mut self) {
        self.exiting_since_s = self.exiting_since_s.or(Some(self.now.monotonic_s));
        match self.supervisor.regime() {
            Regime::InControl => self.begin_to_leave(false, EXIT_WITHIN_S),
            Regime::Leaving(leaving) => {
                let deadline_s = leaving.deadline_s.min(self.now.monotonic_s + EXIT_WITHIN_S);
                self.supervisor.enter(Regime::Leaving(Leaving { deadline_s, ..leaving }));
            }
            Regime::Watching | Regime::Advising | Regime::Proving { .. } => {}
        }
    }

    fn begin_to_leave(&mut self, goes_on_watching: bool, within_s: f64) {
        let now_s = self.now.monotonic_s;
        self.supervisor.begin_to_leave(goes_on_watching, now_s, now_s + within_s);
        self.handover = Some(Handover::new(&self.config.devices, now_s));
    }

    /// The one place from which anything reaches a device.
    pub(super) fn write(&mut self, reports: &[Report], effects: &mut Effects) {
        let mut writes: Vec<Option<Instructions>> =
            site::instructions(&self.config.plant, &self.config.devices, self.supervisor.commands());
        self.add_resets(&mut writes);
        let devices = &self.config.devices;
        match (self.supervisor.regime(), &mut self.handover) {
            (Regime::InControl | Regime::Proving { .. }, _) => {}
            (Regime::Leaving(leaving), Some(handover)) => {
                let exiting_for_s = self.exiting_since_s.map(|since_s| self.now.monotonic_s - since_s);
                handover.tick_off(&leaving, &mut self.supervisor, devices, &mut writes, reports, exiting_for_s);
                if handover.ends(&leaving, self.exiting_since_s.is_some(), reports, self.now.monotonic_s) {
                    writes.fill(None);
                    effects.is_the_last = self.exiting_since_s.is_some();
                    self.finish_leaving(&leaving);
                }
            }
            (Regime::Watching | Regime::Advising | Regime::Leaving(_), _) => {
                writes.fill(None);
                effects.is_the_last = self.exiting_since_s.is_some();
            }
        }
        effects.writes = writes;
    }

    fn finish_leaving(&mut self, leaving: &Leaving) {
        let missed: Vec<&str> =
            self.handover.iter().flat_map(|handover| handover.missed(&self.config.devices)).collect();
        if missed.is_empty() {
            info!("the plant is in its safe state");
        } else {
            warn!("the safe state could not be written to: {}", missed.join(", "));
        }
        // An exit stores a stop that is still owed, and the next start delivers it.
        if leaving.goes_on_watching && self.exiting_since_s.is_none() {
            self.supervisor.enter(Regime::Watching);
            self.has_unsaved_change = true;
        }
    }
}
