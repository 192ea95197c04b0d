//! What an owner's order means, and what it will do, in words. The page asks this before it sends one.

use crate::{
    control::supervisor::people::OrderKind,
    core::notices::instant_s,
    plant::{Plant, Unit},
    series::calendar::{DAY_S, HOUR_S, format_local},
    text::{duration, quoted},
};
use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

const LONGEST_RUN_S: i64 = 12 * HOUR_S;
const LONGEST_QUIET_DAYS: i64 = 7;
const FURTHEST_CHARGE_DAYS: i64 = 14;
const LONGEST_STAY_DAYS: i64 = 366;
const MOST_CHARS: usize = 64;

/// The same from the command line, the page and Home Assistant.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OwnerOrder {
    pub order: OrderKind,
    /// As it was typed.
    pub value: String,
    /// Where there are several.
    pub genset: Option<String>,
    /// Orders with the same one act once.
    pub id: Option<String>,
}

pub enum Action<'a> {
    Run {
        genset: Option<&'a Unit>,
        seconds: i64,
    },
    Quiet {
        until_s: i64,
    },
    Full {
        by_s: i64,
    },
    Away {
        until_s: i64,
    },
    Guests {
        until_s: i64,
    },
    /// Nothing if the tank is full.
    Fuel {
        litres: Option<f64>,
    },
    Service {
        genset: &'a Unit,
        parts: Vec<&'static str>,
    },
    Hours {
        genset: &'a Unit,
        hours: f64,
    },
    TakeBack(OrderKind),
}

/// Those that have a use on this plant.
pub fn offered(plant: &Plant) -> Vec<OrderKind> {
    let has_a_genset = plant.gensets().next().is_some();
    let has_a_use = |kind: &OrderKind| match kind {
        OrderKind::RunNow | OrderKind::FullBy if plant.duties.is_started_by_hand => false,
        OrderKind::RunNow | OrderKind::QuietUntil | OrderKind::EngineHours => has_a_genset,
        OrderKind::FuelDelivered => plant.site.fuel_tank_litres.is_some(),
        OrderKind::ServiceDone => !plant.duties.services.is_empty(),
        OrderKind::FullBy | OrderKind::AwayUntil | OrderKind::GuestsUntil | OrderKind::TakeBack => true,
    };
    OrderKind::value_variants().iter().copied().filter(has_a_use).collect()
}

pub fn kind_of(text: &str) -> Result<OrderKind> {
    OrderKind::from_str(&text.replace('_', "-"), true)
        .ok()
        .with_context(|| format!("{} is no kind of order, such as run-now or quiet-until", quoted(text)))
}

impl OwnerOrder {
    pub fn read<'a>(&self, plant: &'a Plant, now_s: i64) -> Result<Action<'a>> {
        let is_short = [Some(&self.value), self.genset.as_ref(), self.id.as_ref()]
            .into_iter()
            .flatten()
            .all(|text| text.chars().count() <= MOST_CHARS);
        ensure!(is_short, "no part of an order may have more than {MOST_CHARS} characters");
        if !offered(plant).contains(&self.order) {
            bail!(match self.order {
                OrderKind::FuelDelivered => "this is for a tank without a gauge, whose size is in the site file",
                OrderKind::ServiceDone => "no genset has oil_every_hours or filters_every_hours in the site file",
                _ if plant.duties.is_started_by_hand => "this site's genset is started by hand",
                _ => "this site has no genset in service",
            });
        }
        let (value, time_s) = (self.value.trim(), |days: i64| self.time_s(plant, now_s, days));
        Ok(match self.order {
            OrderKind::RunNow => Action::Run { genset: self.named_genset(plant)?, seconds: run_s(value)? },
            OrderKind::QuietUntil => Action::Quiet { until_s: time_s(LONGEST_QUIET_DAYS)? },
            OrderKind::FullBy => Action::Full { by_s: time_s(FURTHEST_CHARGE_DAYS)? },
            OrderKind::AwayUntil => Action::Away { until_s: time_s(LONGEST_STAY_DAYS)? },
            OrderKind::GuestsUntil => Action::Guests { until_s: time_s(LONGEST_STAY_DAYS)? },
            OrderKind::FuelDelivered if value.eq_ignore_ascii_case("full") => Action::Fuel { litres: None },
            OrderKind::FuelDelivered => {
                let litres = number(value, "an amount, or `full`")? * plant.site.litres_per_fuel_unit();
                let size = plant.site.fuel_tank_litres.unwrap_or(0.0);
                ensure!(litres <= size, "the tank holds only {}", plant.site.fuel_in_words(size));
                Action::Fuel { litres: Some(litres) }
            }
            OrderKind::ServiceDone => self.service(plant, value)?,
            OrderKind::EngineHours => {
                Action::Hours { genset: self.one_genset(plant)?, hours: number(value, "a number of hours")? }
            }
            OrderKind::TakeBack => Action::TakeBack(kind_of(value)?),
        })
    }

    fn time_s(&self, plant: &Plant, now_s: i64, most_days: i64) -> Result<i64> {
        let time_s = instant_s(self.value.trim(), now_s, &plant.zone)
            .with_context(|| format!("{} is not a time such as 18:00 or \"2027-01-31 18:00\"", quoted(&self.value)))?;
        ensure!(time_s > now_s, "that is in the past; it is now {}", format_local(now_s, &plant.zone));
        ensure!(time_s <= now_s + most_days * DAY_S, "it must be within {most_days} days");
        Ok(time_s)
    }

    fn named_genset<'a>(&self, plant: &'a Plant) -> Result<Option<&'a Unit>> {
        let find = |name: &String| {
            plant
                .gensets()
                .find(|genset| genset.name == *name)
                .with_context(|| format!("no genset {} is in service", quoted(name)))
        };
        self.genset.as_ref().map(find).transpose()
    }

    fn one_genset<'a>(&self, plant: &'a Plant) -> Result<&'a Unit> {
        let the_only = plant.gensets().next().filter(|_| plant.gensets().count() == 1);
        self.named_genset(plant)?.or(the_only).context("this site has several gensets, so name one")
    }

    fn service<'a>(&self, plant: &'a Plant, value: &str) -> Result<Action<'a>> {
        let genset = self.one_genset(plant)?;
        let own =
            || plant.duties.services.iter().filter(|service| service.genset == genset.id).map(|service| service.part);
        let parts: Vec<&str> =
            own().filter(|part| [part, "all"].iter().any(|word| value.eq_ignore_ascii_case(word))).collect();
        ensure!(
            !parts.is_empty(),
            "{} is not one of: {}",
            quoted(value),
            own().chain(["all"]).collect::<Vec<_>>().join(", ")
        );
        Ok(Action::Service { genset, parts })
    }
}

fn number(text: &str, what: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|number| (0.0..1e7).contains(number))
        .with_context(|| format!("{} is not {what}", quoted(text)))
}

fn run_s(text: &str) -> Result<i64> {
    let length = text
        .parse::<jiff::SignedDuration>()
        .ok()
        .with_context(|| format!("{} is not a duration such as 30m or 2h", quoted(text)))?;
    ensure!(
        (60..=LONGEST_RUN_S).contains(&length.as_secs()),
        "a run lasts from a minute to {} hours",
        LONGEST_RUN_S / HOUR_S
    );
    Ok(length.as_secs())
}

impl Action<'_> {
    pub fn in_words(&self, plant: &Plant) -> String {
        let at = |time_s: &i64| format_local(*time_s, &plant.zone);
        match self {
            Self::Run { genset, seconds } => format!(
                "The {} runs for {}, once it has rested and while the battery can take the power. It stays off if someone has stopped it.",
                genset.map_or("genset".into(), Unit::label),
                duration(*seconds as f64)
            ),
            Self::Quiet { until_s } => format!(
                "No genset runs until {}, unless the lights depend on it. One that runs ends its minimum run.",
                at(until_s)
            ),
            Self::Full { by_s } => {
                format!("The battery is full by {} if time allows, with bought power if the sun will not do.", at(by_s))
            }
            Self::Away { until_s } => {
                format!("islet expects little load until {}, and does not take that for your habit.", at(until_s))
            }
            Self::Guests { until_s } => format!(
                "islet expects half as much load again until {}, and does not take that for your habit.",
                at(until_s)
            ),
            Self::Fuel { litres: None } => "The fuel tank counts as full.".into(),
            Self::Fuel { litres: Some(litres) } => {
                format!("{} are added to what the fuel tank holds.", plant.site.fuel_in_words(*litres))
            }
            Self::Service { genset, parts } => format!(
                "The hours to the {}'s next change of {} are counted from now.",
                genset.label(),
                parts.join(" and ")
            ),
            Self::Hours { genset, hours } => {
                format!(
                    "The {} has run for {hours} hours in all. The hours left to each service stay the same.",
                    genset.label()
                )
            }
            Self::TakeBack(kind) => format!("The order “{}” is taken back.", kind.key().replace('_', " ")),
        }
    }
}
