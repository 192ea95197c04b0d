//! Ratings and prices. The field names are the configuration's keys.

use super::{
    Charger, Chemistry, FuelKind, FuelUnit, Machine, Ration, Unit, UnitId, UnitSet,
    duties::Duties,
    tariff::{Period, price_at},
};
use crate::{math::share_of, series::Sample};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

const HOURS_PER_MONTH: f64 = 730.0;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Plant {
    pub site: Site,
    pub battery: Battery,
    /// Has no capacity on a site without hydrogen.
    pub tank: Tank,
    /// Those in service, in the order of their places.
    pub units: Vec<Unit>,
    pub grid: Option<Grid>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ration: Option<Ration>,
    /// That of `site.timezone`.
    #[serde(skip)]
    pub zone: TimeZone,
    /// Nothing that is learned depends on them.
    #[serde(skip)]
    pub duties: Duties,
    /// What the site draws beyond its recorded load. No site file gives it.
    #[serde(skip)]
    pub idle_kw: f64,
    /// As measured. Without it a genset gives what it is told, and what the battery cannot take is spilled.
    #[serde(skip)]
    pub charger: Option<Charger>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Site {
    /// For the status page.
    #[serde(skip_serializing)]
    pub name: Option<String>,
    /// From ordering fuel to having it.
    #[serde(skip_serializing)]
    pub fuel_delivery_days: f64,
    /// Of a tank that has no gauge.
    #[serde(skip_serializing)]
    pub fuel_tank_litres: Option<f64>,
    /// The same in `fuel_unit`. It is turned into litres as the file is read.
    #[serde(skip_serializing)]
    pub fuel_tank_size: Option<f64>,
    #[serde(skip_serializing)]
    pub fuel: FuelKind,
    /// That in which people give and are shown fuel.
    #[serde(skip_serializing)]
    pub fuel_unit: FuelUnit,
    pub interval_minutes: u32,
    /// The paper's c^L.
    pub lost_load_cost_per_kwh: f64,
    /// Stands before prices in sentences.
    #[serde(skip_serializing)]
    pub currency: String,
    /// Of the tariff, the quiet hours and the status page; UTC if absent.
    pub timezone: Option<String>,
    pub peak_load_kw: Option<f64>,
    pub solar_kw: Option<f64>,
    pub wind_kw: Option<f64>,
}

impl Default for Site {
    fn default() -> Self {
        Self {
            name: None,
            fuel_delivery_days: 14.0,
            fuel_tank_litres: None,
            fuel_tank_size: None,
            fuel: FuelKind::default(),
            fuel_unit: FuelUnit::default(),
            interval_minutes: 15,
            lost_load_cost_per_kwh: 5.0,
            currency: "$".into(),
            timezone: None,
            peak_load_kw: None,
            solar_kw: None,
            wind_kw: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Battery {
    pub capacity_kwh: f64,
    pub max_charge_kw: f64,
    pub max_discharge_kw: f64,
    /// What the inverter gives on one phase; an even share of `max_discharge_kw` if absent.
    #[serde(default, skip_serializing)]
    pub max_phase_kw: Option<f64>,
    /// With these two, the level is worked out from the voltage where no device reads it.
    #[serde(default, skip_serializing)]
    pub chemistry: Option<Chemistry>,
    #[serde(default, skip_serializing)]
    pub nominal_volts: Option<f64>,
    #[serde(default = "usual_efficiency")]
    pub charge_efficiency: f64,
    #[serde(default = "usual_efficiency")]
    pub discharge_efficiency: f64,
    /// The paper's ε.
    #[serde(default)]
    pub self_discharge_per_month: f64,
    /// The paper's c^B.
    #[serde(default)]
    pub discharge_cost_per_kwh: f64,
    #[serde(default)]
    pub min_soc: f64,
    #[serde(default = "full")]
    pub max_soc: f64,
    #[serde(default = "half")]
    pub initial_soc: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tank {
    pub capacity_kg: f64,
    #[serde(default)]
    pub min_soc: f64,
    #[serde(default = "full")]
    pub max_soc: f64,
    #[serde(default = "half")]
    pub initial_soc: f64,
    /// Hydrogen drawn for other uses: the paper's E^{H,L}.
    #[serde(default)]
    pub offtake_kg_per_h: f64,
    #[serde(default)]
    pub unmet_offtake_cost_per_kg: f64,
    /// What lies above the minimum and is spent only for the lights.
    #[serde(default, skip_serializing)]
    pub reserve_kg: f64,
    /// From ordering hydrogen to having it. Absent where none is delivered.
    #[serde(default, skip_serializing)]
    pub delivery_days: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Grid {
    pub max_import_kw: f64,
    /// Applies wherever neither the data nor the tariff has a price.
    pub price_per_kwh: f64,
    pub tariff: Vec<Period>,
}

fn usual_efficiency() -> f64 {
    0.95
}

fn full() -> f64 {
    1.0
}

fn half() -> f64 {
    0.5
}

impl Battery {
    pub fn min_kwh(&self) -> f64 {
        self.min_soc * self.capacity_kwh
    }

    pub fn max_kwh(&self) -> f64 {
        self.max_soc * self.capacity_kwh
    }

    pub fn usable_kwh(&self) -> f64 {
        self.max_kwh() - self.min_kwh()
    }

    /// The share of the charge that self-discharge leaves after `hours`.
    pub fn kept_after(&self, hours: f64) -> f64 {
        1.0 - self.self_discharge_per_month * hours / HOURS_PER_MONTH
    }

    /// The most it can deliver for `hours` on end.
    pub fn can_give_kw(&self, stored_kwh: f64, hours: f64) -> f64 {
        self.max_discharge_kw.min((stored_kwh - self.min_kwh()).max(0.0) * self.discharge_efficiency / hours)
    }

    /// The most it can absorb for `hours` on end.
    pub fn can_take_kw(&self, stored_kwh: f64, hours: f64) -> f64 {
        self.max_charge_kw.min((self.max_kwh() - stored_kwh).max(0.0) / self.charge_efficiency / hours)
    }

    /// The stored energy that an output costs; both are negative when charging.
    pub fn drawn_kwh(&self, output_kw: f64, hours: f64) -> f64 {
        hours * if output_kw > 0.0 { output_kw / self.discharge_efficiency } else { output_kw * self.charge_efficiency }
    }

    /// The inverse of [`Self::drawn_kwh`].
    pub fn output_kw(&self, drawn_kwh: f64, hours: f64) -> f64 {
        (if drawn_kwh > 0.0 { drawn_kwh * self.discharge_efficiency } else { drawn_kwh / self.charge_efficiency })
            / hours
    }
}

impl Tank {
    pub fn min_kg(&self) -> f64 {
        self.min_soc * self.capacity_kg
    }

    pub fn max_kg(&self) -> f64 {
        self.max_soc * self.capacity_kg
    }

    pub fn usable_kg(&self) -> f64 {
        self.max_kg() - self.min_kg()
    }

    pub fn is_within_its_reserve(&self, kg: f64) -> bool {
        self.reserve_kg > 0.0 && kg <= self.min_kg() + self.reserve_kg
    }

    /// Content as a share of the usable range.
    pub fn fill(&self, kg: f64) -> f64 {
        share_of(kg - self.min_kg(), self.usable_kg()).clamp(0.0, 1.0)
    }

    /// The inverse of [`Self::fill`].
    pub fn kg_at(&self, fill: f64) -> f64 {
        self.min_kg() + fill * self.usable_kg()
    }
}

impl Plant {
    pub fn interval_hours(&self) -> f64 {
        f64::from(self.site.interval_minutes) / 60.0
    }

    pub fn interval_s(&self) -> i64 {
        i64::from(self.site.interval_minutes) * 60
    }

    pub fn unit(&self, id: UnitId) -> Option<&Unit> {
        self.units.iter().find(|unit| unit.id == id)
    }

    pub fn units_in(&self, set: UnitSet) -> impl Iterator<Item = &Unit> {
        self.units.iter().filter(move |unit| set.contains(unit.id))
    }

    pub fn units_of(&self, machine: Machine) -> impl Iterator<Item = &Unit> {
        self.units.iter().filter(move |unit| unit.id.machine() == machine)
    }

    pub fn gensets(&self) -> impl Iterator<Item = &Unit> {
        self.units_of(Machine::Diesel)
    }

    /// The gensets and the fuel cell.
    pub fn sources(&self) -> impl Iterator<Item = &Unit> {
        self.units.iter().filter(|unit| unit.id.is_source())
    }

    pub fn electrolyzer(&self) -> Option<&Unit> {
        self.unit(UnitId::ELECTROLYZER)
    }

    pub fn fuel_cell(&self) -> Option<&Unit> {
        self.unit(UnitId::FUEL_CELL)
    }

    /// Whether it matters later what runs now.
    pub fn has_commitment(&self) -> bool {
        self.units.iter().any(|unit| unit.start_cost > 0.0 || unit.min_run_minutes > 0.0 || unit.costs_at_no_load())
    }

    /// What the stacks draw while they rest. It is planned as a steady load.
    pub fn standby_kw(&self) -> f64 {
        self.units.iter().map(|unit| unit.bank.standby_kw).sum()
    }

    pub fn charger_limit_kw(&self, stored_kwh: f64, load_kw: f64, renewable_kw: f64) -> f64 {
        let soc = stored_kwh / self.battery.capacity_kwh;
        self.charger.map_or(f64::INFINITY, |charger| charger.limit_kw(soc, load_kw, renewable_kw))
    }

    /// Whether any genset has a fuel curve.
    pub fn counts_litres(&self) -> bool {
        self.gensets().any(|genset| genset.fuel_cost_per_litre.is_some())
    }

    /// The rating of all units of a kind together.
    pub fn max_kw(&self, machine: Machine) -> f64 {
        self.units_of(machine).fold(0.0, |sum_kw, unit| sum_kw + unit.max_kw())
    }

    /// All sources but the battery and the renewables together.
    pub fn max_supply_kw(&self) -> f64 {
        self.max_kw(Machine::Diesel) + self.max_kw(Machine::FuelCell) + self.max_import_kw()
    }

    pub fn max_import_kw(&self) -> f64 {
        self.grid.as_ref().map_or(0.0, |grid| grid.max_import_kw)
    }

    /// The most that the grid gives over an interval, on average.
    pub fn import_kw_in(&self, sample: &Sample) -> f64 {
        self.max_import_kw() * sample.grid_share()
    }

    /// The least that a kWh from a unit of this kind costs, hydrogen apart.
    pub fn cost_per_kwh(&self, machine: Machine) -> f64 {
        self.units_of(machine).map(Unit::best_cost_per_kwh).reduce(f64::min).unwrap_or(0.0)
    }

    /// Hydrogen made or used by a stack at a power.
    pub fn kg_per_h(&self, stack: UnitId, kw: f64) -> f64 {
        self.unit(stack).map_or(0.0, |stack| stack.curve.kg_per_h(kw))
    }

    /// The configured tariff's price at a time, if there is a tariff.
    pub fn tariff_at(&self, time_s: i64) -> Option<f64> {
        price_at(&self.grid.as_ref()?.tariff, &self.zone, time_s)
    }

    pub fn is_quiet_at(&self, time_s: i64) -> bool {
        self.duties.quiet_for_s(&self.zone, time_s).is_some()
    }

    /// Gives the tariff's price to an interval that has none of its own.
    pub fn priced(&self, sample: Sample) -> Sample {
        let by_tariff = || self.tariff_at(sample.start_s + self.interval_s() / 2);
        Sample { grid_price_per_kwh: sample.grid_price_per_kwh.or_else(by_tariff), ..sample }
    }

    /// The price of imports, given the one in the data if any.
    pub fn grid_price_per_kwh(&self, quoted: Option<f64>) -> f64 {
        self.grid.as_ref().map_or(0.0, |grid| quoted.unwrap_or(grid.price_per_kwh).max(0.0))
    }

    /// The plant's size, which makes tunings independent of it: the mean rating of its sources.
    pub fn scale_kw(&self) -> f64 {
        let sources = [self.max_kw(Machine::Diesel), self.max_kw(Machine::FuelCell), self.max_import_kw()];
        let count = 1 + sources.iter().filter(|&&kw| kw > 0.0).count();
        (self.battery.max_discharge_kw + sources.iter().sum::<f64>()) / count as f64
    }

    /// The largest power that the configuration mentions.
    pub fn largest_rating_kw(&self) -> f64 {
        let stated = [self.site.peak_load_kw, self.site.solar_kw, self.site.wind_kw].into_iter().flatten();
        stated
            .chain(Machine::ALL.map(|machine| self.max_kw(machine)))
            .fold(self.battery.max_discharge_kw.max(self.max_import_kw()), f64::max)
    }

    /// The ordinary price of energy here, which makes tunings independent of the currency.
    pub fn usual_cost_per_kwh(&self) -> f64 {
        [self.cost_per_kwh(Machine::Diesel), self.grid_price_per_kwh(None)]
            .into_iter()
            .find(|&cost| cost > 0.0)
            .unwrap_or(self.site.lost_load_cost_per_kwh / 10.0)
    }

    /// The same plant without some of its units.
    pub fn without(&self, missing: UnitSet) -> Self {
        Self { units: self.units.iter().filter(|unit| !missing.contains(unit.id)).cloned().collect(), ..self.clone() }
    }
}
