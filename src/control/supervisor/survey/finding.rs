//! One way in which the plant is worse than its site file: what it does to the plant, and how it is told.

use super::figure::Figure;
use crate::{
    control::dispatch::reason::power,
    plant::{Plant, Unit, UnitId, duties::Routine},
    text::duration,
};

/// For a site that has no full charge of its own configured, while its level needs one.
pub const RESETTING_CHARGE: Routine = Routine { every_s: 7 * 86_400, lasts_s: 1800 };

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    CapacityKwh,
    /// What is added to `min_soc`.
    FloorSoc,
    LevelErrorSoc,
    TaperFromSoc,
    StallsAtSoc,
    ChargerKw,
    IdleKw,
    UnmeteredLoadKw,
    UnmeteredSourceKw,
    InverterKw,
    GivesKw(UnitId),
    SafeKw(UnitId),
    StartS(UnitId),
    /// Its flow of fuel or hydrogen, as a multiple of its curve's.
    FlowFactor(UnitId),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Finding {
    pub kind: Kind,
    pub value: f64,
    pub evidence: u32,
    pub age_s: f64,
}

impl Finding {
    pub fn of(kind: Kind, figure: &Figure) -> Option<Self> {
        Some(Self { kind, value: figure.value()?, evidence: figure.evidence, age_s: figure.age_s })
    }

    fn unit_id(&self) -> Option<UnitId> {
        match self.kind {
            Kind::GivesKw(id) | Kind::SafeKw(id) | Kind::StartS(id) | Kind::FlowFactor(id) => Some(id),
            _ => None,
        }
    }

    fn unit<'a>(&self, plant: &'a Plant) -> Option<&'a Unit> {
        plant.unit(self.unit_id()?)
    }

    /// The others are corrections that the supervisor makes itself, or are only told, or stand for a whole curve.
    pub fn changes_the_plant(&self) -> bool {
        !matches!(self.kind, Kind::LevelErrorSoc | Kind::TaperFromSoc | Kind::StallsAtSoc | Kind::ChargerKw)
            && !self.is_unmetered()
    }

    /// It explains a difference that was an alarm until then.
    pub fn is_unmetered(&self) -> bool {
        matches!(self.kind, Kind::UnmeteredLoadKw | Kind::UnmeteredSourceKw)
    }

    /// It never makes the plant better than it was.
    pub fn apply(&self, plant: &mut Plant) {
        let (battery, value) = (&mut plant.battery, self.value);
        let units = plant.units.iter_mut().filter(|unit| Some(unit.id) == self.unit_id());
        match self.kind {
            Kind::CapacityKwh => battery.capacity_kwh = battery.capacity_kwh.min(value),
            Kind::FloorSoc => battery.min_soc += value.clamp(0.0, 0.9 * (battery.max_soc - battery.min_soc)),
            Kind::IdleKw => plant.idle_kw += value.max(0.0),
            Kind::InverterKw => {
                let share = (value / battery.max_discharge_kw).min(1.0);
                battery.max_discharge_kw *= share;
                battery.max_phase_kw = battery.max_phase_kw.map(|kw| share * kw);
            }
            Kind::GivesKw(_) | Kind::SafeKw(_) => units.for_each(|unit| unit.limit_to(value)),
            Kind::FlowFactor(_) => units.for_each(|unit| unit.curve = unit.curve.with_flow_times(value)),
            Kind::StartS(_) | Kind::LevelErrorSoc | Kind::TaperFromSoc | Kind::StallsAtSoc | Kind::ChargerKw => {}
            Kind::UnmeteredLoadKw | Kind::UnmeteredSourceKw => {}
        }
    }

    /// The name in JSON and metrics, which ends in the unit of [`Self::figure`].
    pub fn key(&self) -> &'static str {
        match self.kind {
            Kind::CapacityKwh => "capacity_kwh",
            Kind::FloorSoc => "floor_percent",
            Kind::LevelErrorSoc => "level_error_percent",
            Kind::TaperFromSoc => "taper_from_percent",
            Kind::StallsAtSoc => "stalls_at_percent",
            Kind::ChargerKw => "charger_kw",
            Kind::IdleKw => "idle_draw_kw",
            Kind::UnmeteredLoadKw => "unmetered_load_kw",
            Kind::UnmeteredSourceKw => "unmetered_source_kw",
            Kind::InverterKw => "bears_kw",
            Kind::GivesKw(_) => "power_kw",
            Kind::SafeKw(_) => "safe_load_kw",
            Kind::StartS(_) => "start_seconds",
            Kind::FlowFactor(_) => "yield_percent",
        }
    }

    pub fn subject(&self, rated: &Plant) -> String {
        match self.unit(rated) {
            Some(unit) => unit.name.clone(),
            None if matches!(self.kind, Kind::IdleKw | Kind::InverterKw) || self.is_unmetered() => "inverter".into(),
            None => "battery".into(),
        }
    }

    pub fn figure(&self, rated: &Plant) -> f64 {
        match self.kind {
            Kind::FloorSoc => 100.0 * (rated.battery.min_soc + self.value),
            Kind::FlowFactor(id) if id != UnitId::ELECTROLYZER => 100.0 / self.value,
            Kind::LevelErrorSoc | Kind::TaperFromSoc | Kind::StallsAtSoc | Kind::FlowFactor(_) => 100.0 * self.value,
            _ => self.value,
        }
    }

    pub fn sentence(&self, rated: &Plant) -> String {
        let (battery, figure) = (&rated.battery, self.figure(rated));
        let (label, rated_kw) = self.unit(rated).map(|unit| (unit.label(), unit.max_kw())).unwrap_or_default();
        let of_its = |kw: f64| format!("{} of its {}", power(figure).trim_end_matches(" kW"), power(kw));
        match self.kind {
            Kind::CapacityKwh => {
                let digits = usize::from(battery.capacity_kwh < 20.0);
                format!("The battery holds {figure:.digits$} of its {:.digits$} kWh.", battery.capacity_kwh)
            }
            Kind::FloorSoc => format!(
                "The battery runs out early, so it is used down to {figure:.0} % instead of {:.0} %.",
                100.0 * battery.min_soc
            ),
            Kind::LevelErrorSoc => format!(
                "The battery's level seems to read {figure:.0} points too high, so islet counts on that much less until a full charge resets it."
            ),
            Kind::TaperFromSoc => format!("The battery takes less and less charge from {figure:.0} % on."),
            Kind::StallsAtSoc => format!("The battery's charge ends at {figure:.0} %, which counts as full."),
            Kind::ChargerKw => format!("From a genset, the battery takes {}.", of_its(battery.max_charge_kw)),
            Kind::IdleKw => format!("The site draws {} that its load meter does not show.", power(figure)),
            Kind::UnmeteredLoadKw => {
                format!("Up to {} goes to a load that has no meter, such as one on the battery itself.", power(figure))
            }
            Kind::UnmeteredSourceKw => {
                format!("Up to {} comes from a source that has no meter, such as a small turbine.", power(figure))
            }
            Kind::InverterKw => format!("The inverter bears {}.", of_its(battery.max_discharge_kw)),
            Kind::GivesKw(UnitId::ELECTROLYZER) => format!("The {label} takes {}.", of_its(rated_kw)),
            Kind::GivesKw(_) => format!("The {label} gives {}.", of_its(rated_kw)),
            Kind::SafeKw(_) => {
                format!("The {label} has stopped under load, so it is given at most {}.", of_its(rated_kw))
            }
            Kind::StartS(_) => format!("The {label} takes {} to start.", duration(figure)),
            Kind::FlowFactor(UnitId::ELECTROLYZER) => {
                format!("The {label} makes {figure:.0} % of the hydrogen that its curve says.")
            }
            Kind::FlowFactor(_) => {
                format!("The {label} gets {figure:.0} % of the power from its fuel that its curve says.")
            }
        }
    }
}
