//! What a person may tell islet to do, however it reaches the core.

use super::{
    Core, fuel,
    notices::{self, Announcement},
    overrides::{self, Setting},
    owner::OwnerOrder,
};
use crate::{control::supervisor::people::OrderKind, text::quoted};
use anyhow::{Result, ensure};
use tracing::info;

pub enum Order {
    Override { machine: String, setting: Setting, seconds: f64 },
    ResetFindings { subject: Option<String> },
    Expect(Option<Announcement>),
    Refuel { litres: Option<f64> },
    Reset { device: String },
    Owner(OwnerOrder),
}

#[derive(Clone, Debug)]
pub enum Sender {
    /// By the user's number.
    Gateway(u32),
    /// A paired phone, or someone whom a proxy has let in.
    Page(String),
    Mqtt,
}

impl std::fmt::Display for Sender {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Gateway(user_id) => write!(formatter, "user {user_id}"),
            Self::Page(name) => formatter.write_str(&quoted(name)),
            Self::Mqtt => formatter.write_str("MQTT"),
        }
    }
}

impl Order {
    /// Who may send what. Only someone at the gateway can end a hold or reset an interlock.
    fn may_come_from(&self, sender: &Sender) -> bool {
        match (self, sender) {
            (_, Sender::Gateway(_)) | (Self::Owner(_), _) => true,
            (Self::Override { setting, .. }, Sender::Mqtt) => *setting != Setting::Auto,
            _ => false,
        }
    }
}

impl Core {
    /// Returns what was done, in words.
    pub(super) fn obey(&mut self, order: &Order, by: &Sender) -> Result<String> {
        ensure!(order.may_come_from(by), "only someone at the gateway may do that");
        let text = match order {
            Order::Owner(order) if self.has_obeyed(order) => return Ok("That order has been taken already.".into()),
            Order::Owner(order) => {
                let is_in_vain =
                    self.config.daemon.shadow && matches!(order.order, OrderKind::RunNow | OrderKind::FullBy);
                let remark = if is_in_vain { " islet only watches, so it switches nothing." } else { "" };
                format!("order by {by}: {}{remark}", self.obey_the_owner(order, &by.to_string())?)
            }
            Order::Override { machine, setting, seconds } => {
                let (named, owners) = (overrides::units_named(&self.config.plant, machine), self.run_for_the_owner());
                let what = overrides::apply(&mut self.supervisor, machine, *setting, *seconds)?;
                if owners.iter().any(|id| named.contains(id)) {
                    self.end_the_owners_run(owners.less(named));
                }
                let remark = if self.config.daemon.shadow { " (shadow mode: shown, but never written)" } else { "" };
                format!("override by {by}: {what}{remark}")
            }
            Order::Expect(announcement) => {
                format!("notice by {by}: {}", notices::apply(&mut self.supervisor, announcement.as_ref())?)
            }
            Order::Refuel { litres } => {
                let refill = fuel::refill(&self.config.plant, *litres, self.supervisor.totals().diesel_litres)?;
                self.refill = Some(refill);
                self.people.orders.retain(|standing| standing.order != OrderKind::FuelDelivered);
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
