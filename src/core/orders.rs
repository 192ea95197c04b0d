//! What a person may tell islet to do, however it reaches the core.

use super::{
    Core, fuel,
    notices::{self, Announcement},
    overrides::{self, Setting},
};
use anyhow::Result;
use tracing::info;

pub enum Order {
    Override {
        machine: String,
        setting: Setting,
        seconds: f64,
    },
    ResetFindings {
        subject: Option<String>,
    },
    Expect(Option<Announcement>),
    Refuel {
        litres: Option<f64>,
    },
    /// Only from someone at the gateway.
    Reset {
        device: String,
    },
}

impl Core {
    /// Returns what was done, in words.
    pub(super) fn obey(&mut self, order: &Order, by: &str) -> Result<String> {
        let text = match order {
            Order::Override { machine, setting, seconds } => {
                let what = overrides::apply(&mut self.supervisor, machine, *setting, *seconds)?;
                let remark = if self.config.daemon.shadow { " (shadow mode: shown, but never written)" } else { "" };
                format!("override by {by}: {what}{remark}")
            }
            Order::Expect(announcement) => {
                format!("notice by {by}: {}", notices::apply(&mut self.supervisor, announcement.as_ref())?)
            }
            Order::Refuel { litres } => {
                let refill = fuel::refill(&self.config.plant, *litres, self.supervisor.totals().diesel_litres)?;
                self.refill = Some(refill);
                format!("refuelled by {by}: the tank holds {}", self.config.plant.site.fuel_in_words(refill.litres))
            }
            Order::Reset { device } => format!("reset by {by}: {}", self.reset(device)?),
            Order::ResetFindings { subject } => {
                let what = overrides::reset_findings(&mut self.supervisor, subject.as_deref())?;
                self.journal.recurrence.forget(subject.as_deref());
                format!("reset by {by}: {what}")
            }
        };
        info!("{text}");
        self.journal.record(self.now.wall_s, text.clone());
        Ok(text)
    }
}
