//! What goes into a decision and what comes out.

use crate::plant::{PerUnit, Setpoints, UnitSet, physics::Levels};

#[derive(Clone, Copy, Debug)]
pub struct Situation {
    /// The interval to decide.
    pub start_s: i64,
    pub date_is_trusted: bool,
    pub levels: Levels,
    /// The meters' present reading, which stands in when the last interval is unknown.
    pub live_net_load_kw: Option<f64>,
    /// Units that the plant has but that cannot be used now.
    pub unavailable: UnitSet,
}

impl Situation {
    pub fn ordinary(start_s: i64, levels: Levels) -> Self {
        Self { start_s, date_is_trusted: true, levels, live_net_load_kw: None, unavailable: UnitSet::default() }
    }
}

/// What made a decision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Basis {
    LearnedValues,
    PriorValues,
    Paper,
    Rule,
    /// The rule, standing in for the chosen policy for this reason.
    Fallback(&'static str),
}

impl Basis {
    pub fn key(self) -> &'static str {
        match self {
            Self::LearnedValues => "learned",
            Self::PriorValues => "priors",
            Self::Paper => "paper",
            Self::Rule => "rule",
            Self::Fallback(_) => "fallback",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Decision {
    pub setpoints: Setpoints,
    pub basis: Basis,
    pub levels: Levels,
    pub expected_net_load_kw: f64,
    pub reference_kg: Option<f64>,
    pub hydrogen_price_per_kg: Option<f64>,
    pub battery_worth_per_kwh: Option<f64>,
    pub limits: PerUnit<Option<Limit>>,
    /// Whether the gensets could have been asked for more.
    pub gensets_have_room: bool,
}

/// What kept a unit from doing otherwise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Unavailable,
    Resting,
    Tank,
    MinimumRun,
    StartCost,
}
