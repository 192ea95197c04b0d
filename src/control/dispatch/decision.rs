//! What goes into a decision and what comes out.

use super::Rationing;
use crate::{
    plant::{PerUnit, Plant, Prices, Setpoints, UnitSet, physics::Levels},
    series::Sample,
};

#[derive(Clone, Copy, Debug)]
pub struct Situation {
    /// When the step begins.
    pub start_s: i64,
    pub date_is_trusted: bool,
    pub levels: Levels,
    /// Absent when the setpoints must be fixed before anything of the interval is known.
    pub live: Option<Live>,
    /// Units that the plant has but that cannot be used now.
    pub unavailable: UnitSet,
    /// Less than the grid's rating while it is weak or gone.
    pub max_import_kw: f64,
    pub grid_is_cut: bool,
}

impl Situation {
    pub fn ordinary(start_s: i64, levels: Levels) -> Self {
        Self {
            start_s,
            date_is_trusted: true,
            levels,
            live: None,
            unavailable: UnitSet::default(),
            max_import_kw: f64::INFINITY,
            grid_is_cut: false,
        }
    }

    /// For a row of a series, on a plant that responds at once and with the row's own data known.
    pub fn live_in(plant: &Plant, levels: Levels, row: &Sample) -> Self {
        Self { live: Some(Live::of_row(row, plant.interval_s())), ..Self::blind(plant, levels, row.start_s, Some(row)) }
    }

    /// The same with nothing known later than the `last` row.
    pub fn blind(plant: &Plant, levels: Levels, start_s: i64, last: Option<&Sample>) -> Self {
        let mut situation = Self { unavailable: levels.dry_gensets(plant), ..Self::ordinary(start_s, levels) };
        if let Some(cut) = last.filter(|last| last.grid_share() < 1.0) {
            (situation.max_import_kw, situation.grid_is_cut) = (plant.import_kw_in(cut), plant.grid.is_some());
        }
        situation
    }

    /// With the margins that the daemon keeps at present, which a row of a series knows nothing of.
    pub fn with_margins_of(self, present: &Live) -> Self {
        let Live { gust_kw, reserve_kwh, least_run_minutes, collapse_factor, .. } = *present;
        Self {
            live: self.live.map(|own| Live { gust_kw, reserve_kwh, least_run_minutes, collapse_factor, ..own }),
            ..self
        }
    }

    pub fn without(self, units: UnitSet) -> Self {
        Self { unavailable: self.unavailable.iter().chain(units.iter()).collect(), ..self }
    }

    /// The unavailable units that plans must do without. A flexible load comes and goes with its store's level.
    pub fn missing_for_long(&self) -> UnitSet {
        self.unavailable.less(self.unavailable.flexible_loads())
    }
}

/// What is measured as the step begins.
#[derive(Clone, Copy, Debug)]
pub struct Live {
    /// The conditions around `steady.start_s`, over some minutes. They decide what runs.
    pub steady: Sample,
    /// The net load of the last moments, which sets the powers.
    pub net_load_kw: f64,
    /// The mean absolute swing around the steady net load.
    pub gust_kw: f64,
    /// How long the setpoints are costed for.
    pub hours: f64,
    /// What the BMS and the guard allow now.
    pub give_kw: f64,
    pub take_kw: f64,
    /// The battery has refused power for a while, so it is as full as it gets.
    pub charge_has_stalled: bool,
    /// The battery takes more than a trickle, and its level is due to be reset.
    pub charge_goes_on: bool,
    /// Kept above the battery's minimum, so that the guard need not act.
    pub reserve_kwh: f64,
    /// The least run of any unit, so that deciding often does not switch often.
    pub least_run_minutes: f64,
    /// How much more load a shortage loses than is missing.
    pub collapse_factor: f64,
    /// Gensets that turn but give nothing, because a transfer switch has gone back to the grid.
    pub off_the_bus: UnitSet,
}

impl Live {
    /// A row of a series, on a plant that responds at once.
    pub fn of_row(row: &Sample, length_s: i64) -> Self {
        Self {
            steady: Sample { start_s: row.start_s + length_s / 2, ..*row },
            net_load_kw: row.net_load_kw(),
            gust_kw: 0.0,
            hours: length_s as f64 / 3600.0,
            give_kw: f64::INFINITY,
            take_kw: f64::INFINITY,
            charge_has_stalled: false,
            charge_goes_on: false,
            reserve_kwh: 0.0,
            least_run_minutes: 0.0,
            collapse_factor: 1.0,
            off_the_bus: UnitSet::default(),
        }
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
    pub prices: Prices,
    pub rationing: Option<Rationing>,
    pub battery_worth_per_kwh: Option<f64>,
    pub limits: PerUnit<Option<Limit>>,
    /// Those that ran before it.
    pub were_running: UnitSet,
    /// Whether the gensets could have been asked for more.
    pub gensets_have_room: bool,
    /// It only keeps the units as they are, until the coming day has been worked out.
    pub is_provisional: bool,
}

/// What kept a unit from doing otherwise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Unavailable,
    Resting,
    Tank,
    MinimumRun,
    StartCost,
    QuietHours,
    Exercise,
    NoStartLeft,
    /// The owner's, in the tank.
    Reserve,
    FullCharge,
    Announced,
    GridIsBack,
}
