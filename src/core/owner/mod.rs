//! Carries out an owner's orders, and keeps those that stand. Each is only a wish, and has an end.

mod reading;
mod service;

pub use reading::{OwnerOrder, kind_of, offered};

use super::{
    Core, fuel,
    overrides::{self, Setting},
};
use crate::{
    control::supervisor::{
        Refill,
        people::{Engine, OrderKind, StandingOrder},
    },
    planning::weather::notices::{Notice, Warning},
    plant::{Machine, UnitSet, duties::UnusualLoad},
};
use anyhow::{Context, Result, ensure};
use reading::Action;
use std::collections::BTreeMap;

/// Of the usual load. What is really drawn corrects these within hours.
const AWAY_SHARE: f64 = 0.4;
const GUESTS_SHARE: f64 = 1.5;
/// An entry of fuel or service can be taken back for this long, unless islet restarts.
const UNDONE_WITHIN_S: i64 = 3600;
/// Of the tank. A delivery that overfills it by more is a slip.
const RECKONING_DOUBT: f64 = 0.1;
const REMEMBERED_IDS: usize = 16;

/// What the latest entries have replaced.
#[derive(Default)]
pub struct Replaced {
    refill: Option<Option<Refill>>,
    engines: Option<BTreeMap<String, Engine>>,
}

fn is_an_entry(kind: OrderKind) -> bool {
    matches!(kind, OrderKind::FuelDelivered | OrderKind::ServiceDone | OrderKind::EngineHours)
}

/// An order of one of these takes the place of the other.
fn rival_of(kind: OrderKind) -> OrderKind {
    match kind {
        OrderKind::AwayUntil => OrderKind::GuestsUntil,
        OrderKind::GuestsUntil => OrderKind::AwayUntil,
        OrderKind::ServiceDone => OrderKind::EngineHours,
        OrderKind::EngineHours => OrderKind::ServiceDone,
        other => other,
    }
}

impl Core {
    pub(super) fn has_obeyed(&self, order: &OwnerOrder) -> bool {
        order.id.as_ref().is_some_and(|id| self.people.order_ids.contains(id))
    }

    /// Returns what it does, in words.
    pub(super) fn obey_the_owner(&mut self, order: &OwnerOrder, by: &str) -> Result<String> {
        let now_s =
            self.supervisor.picture().date.time_s().context("the gateway's clock cannot be trusted; set it first")?;
        let config = self.config.clone();
        let action = order.read(&config.plant, now_s)?;
        let text = action.in_words(&config.plant);
        if let Some(until_s) = self.carry_out(&action, now_s)? {
            self.people.orders.retain(|old| old.order != order.order && old.order != rival_of(order.order));
            let (by, text, genset) = (by.into(), text.clone(), order.genset.clone());
            self.people.orders.push(StandingOrder { order: order.order, from_s: now_s, until_s, by, text, genset });
        }
        self.people.order_ids.extend(order.id.clone());
        if self.people.order_ids.len() > REMEMBERED_IDS {
            self.people.order_ids.pop_front();
        }
        self.retune();
        Ok(text)
    }

    /// Returns until when it stands.
    fn carry_out(&mut self, action: &Action, now_s: i64) -> Result<Option<i64>> {
        let entry_until_s = now_s + UNDONE_WITHIN_S;
        Ok(Some(match *action {
            Action::Run { genset, seconds } => {
                self.run_now(genset.map(|genset| genset.name.as_str()), seconds)?;
                now_s + seconds
            }
            Action::Quiet { until_s } => {
                self.take_back(OrderKind::RunNow, now_s);
                until_s
            }
            Action::Full { by_s } => {
                let notices = &mut self.supervisor.controller_mut().memory.notices;
                notices.withdraw(Warning::Full);
                let is_due_anyway = notices.iter().any(|notice| notice.from_s == by_s);
                let is_noted = is_due_anyway || notices.add(Notice { of: Warning::Full, from_s: by_s, until_s: by_s });
                ensure!(is_noted, "too many cuts and storms are announced");
                by_s
            }
            Action::Away { until_s } | Action::Guests { until_s } => until_s,
            Action::Fuel { litres } => {
                let refill = self.refill_by(litres)?;
                self.replaced.refill = Some(self.refill.replace(refill));
                entry_until_s
            }
            Action::Service { genset, ref parts } => {
                let engine = self.engine_to_change(&genset.name)?;
                parts.iter().for_each(|part| engine.note_done(part));
                entry_until_s
            }
            Action::Hours { genset, hours } => {
                self.engine_to_change(&genset.name)?.set_hours(hours);
                entry_until_s
            }
            Action::TakeBack(kind) => {
                ensure!(self.take_back(kind, now_s), "no such order stands");
                return Ok(None);
            }
        }))
    }

    fn run_now(&mut self, genset: Option<&str>, seconds: i64) -> Result<()> {
        let (name, owners) = (genset.unwrap_or(Machine::Diesel.key()), self.run_for_the_owner());
        let others = overrides::units_named(&self.config.plant, name).less(owners);
        let is_overridden = others.iter().any(|id| self.supervisor.override_of(id).is_some());
        ensure!(!is_overridden, "someone has set a genset with an override, which must end first");
        self.end_the_owners_run(owners);
        overrides::apply(&mut self.supervisor, name, Setting::On, seconds as f64).map(drop)
    }

    /// Nothing fills it.
    pub(super) fn refill_by(&self, litres: Option<f64>) -> Result<Refill> {
        let (plant, burnt_litres) = (&self.config.plant, self.supervisor.totals().diesel_litres);
        let Some(litres) = litres else { return fuel::refill(plant, None, burnt_litres) };
        let before = fuel::reckoned(plant, self.refill, burnt_litres)
            .context("it is not known what the tank held before; say once that it is full, or give its level with `islet refuel --level`")?;
        ensure!(
            before.litres + litres <= (1.0 + RECKONING_DOUBT) * before.capacity_litres,
            "the tank should hold {} already, so that much does not fit; if it is now full, say so",
            plant.site.fuel_in_words(before.litres)
        );
        fuel::refill(plant, Some((before.litres + litres).min(before.capacity_litres)), burnt_litres)
    }

    fn engine_to_change(&mut self, genset: &str) -> Result<&mut Engine> {
        ensure!(self.people.engines.contains_key(genset), "that genset has not been read yet");
        self.replaced.engines = Some(self.people.engines.clone());
        Ok(self.people.engines.entry(genset.into()).or_default())
    }

    /// Whether it stood.
    fn take_back(&mut self, kind: OrderKind, now_s: i64) -> bool {
        if self.standing_orders().all(|standing| standing.order != kind) {
            return false;
        }
        match kind {
            OrderKind::RunNow => self.end_the_owners_run(self.run_for_the_owner()),
            OrderKind::FullBy => self.supervisor.controller_mut().memory.notices.withdraw(Warning::Full),
            OrderKind::FuelDelivered => self.refill = self.replaced.refill.take().unwrap_or(self.refill),
            OrderKind::ServiceDone | OrderKind::EngineHours => {
                for (name, earlier) in self.replaced.engines.take().unwrap_or_default() {
                    self.people.engines.entry(name).or_default().return_to(&earlier);
                }
            }
            _ => {}
        }
        self.people.orders.iter_mut().filter(|own| own.order == kind).for_each(|own| own.until_s = now_s);
        true
    }

    /// An override or a notice that someone has since replaced at the gateway is theirs, and no longer an owner's order.
    pub(super) fn standing_orders(&self) -> impl Iterator<Item = &StandingOrder> {
        let is_in_force = |standing: &&StandingOrder| match standing.order {
            OrderKind::FullBy => {
                self.supervisor.controller().memory.notices.iter().any(|notice| notice.from_s == standing.until_s)
            }
            OrderKind::RunNow => self.run_for_the_owner() != UnitSet::default(),
            _ => true,
        };
        self.people.orders.iter().filter(|standing| standing.until_s > self.now.wall_s as i64).filter(is_in_force)
    }

    /// The gensets whose override is an owner's order.
    pub(super) fn run_for_the_owner(&self) -> UnitSet {
        let stands = |own: &&StandingOrder| own.order == OrderKind::RunNow && own.until_s > self.now.wall_s as i64;
        let Some(run) = self.people.orders.iter().find(stands) else { return UnitSet::default() };
        let named = overrides::units_named(&self.config.plant, run.genset.as_deref().unwrap_or(Machine::Diesel.key()));
        UnitSet::of(|id| named.contains(id) && self.supervisor.override_of(id).is_some())
    }

    /// On these gensets. It hands none of them back.
    pub(super) fn end_the_owners_run(&mut self, gensets: UnitSet) {
        gensets.iter().for_each(|id| self.supervisor.set_override(id, None));
        self.people.orders.retain(|standing| standing.order != OrderKind::RunNow);
    }

    /// What an entry replaced is not stored.
    pub(super) fn resume_the_orders(&mut self) {
        self.people.orders.retain(|standing| !is_an_entry(standing.order));
        self.retune();
    }

    /// Gives the supervisor the site file's plant, with what the orders add to its duties.
    pub(super) fn retune(&mut self) {
        let mut plant = self.config.plant.clone();
        for &StandingOrder { order, from_s, until_s, .. } in &self.people.orders {
            match order {
                OrderKind::QuietUntil if until_s > self.now.wall_s as i64 => {
                    plant.duties.quiet_times_s = Some(from_s..until_s)
                }
                OrderKind::AwayUntil => {
                    plant.duties.unusual_load = Some(UnusualLoad { from_s, until_s, share: AWAY_SHARE })
                }
                OrderKind::GuestsUntil => {
                    plant.duties.unusual_load = Some(UnusualLoad { from_s, until_s, share: GUESTS_SHARE })
                }
                _ => {}
            }
        }
        self.supervisor.retune(plant, self.config.tuning.clone());
    }
}
