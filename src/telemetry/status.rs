//! The JSON at /api/status. A reading that has expired is null.

use super::Charts;
use crate::{
    control::{
        appraisal::{Expected, OUTLOOK_DAYS, Outlook, Period},
        dispatch::Rationing,
        supervisor::{
            Alarm, Energies, Override, Phase,
            people::{OrderKind, StandingOrder},
        },
    },
    planning::weather::notices::Notice,
    plant::{Machine, Plant, physics::Totals},
    store::Event,
};
use serde::Serialize;
use std::sync::Arc;

#[derive(Serialize)]
pub struct Status {
    pub version: &'static str,
    pub site_name: Option<String>,
    pub timezone: Option<String>,
    pub time: String,
    /// As in `2024-01-31 13:00 CET`.
    pub local_time: String,
    pub year_phase: f64,
    pub polls: u64,
    pub poll_seconds: f64,
    pub shadow: bool,
    /// Where the genset is started by hand: what a person should do. islet is then always in shadow mode.
    pub by_hand: Option<ByHandStatus>,
    pub policy: &'static str,
    pub basis: Option<&'static str>,
    pub currency: String,
    pub load_kw: Option<f64>,
    pub solar_kw: Option<f64>,
    pub wind_kw: Option<f64>,
    /// Whether the site has a meter for each. Without one its power reads zero.
    pub has_solar: bool,
    pub has_wind: bool,
    pub grid_kw: Option<f64>,
    pub grid_setpoint_kw: Option<f64>,
    /// `there`, `weak` or `gone`.
    pub grid_state: Option<&'static str>,
    /// Absent while no cut is on record.
    pub grid_cuts: Option<CutsStatus>,
    /// The cuts and storms that have been announced.
    pub notices: Vec<Notice>,
    pub lights: LightsStatus,
    pub renewable_limit: f64,
    pub shed_stages: usize,
    pub battery: BatteryStatus,
    pub tank: Option<TankStatus>,
    /// Until the first load is lost, with no sun, wind, genset or grid.
    pub autonomy_days: Option<f64>,
    /// The load that this is for: the present one, or the mean of two days if that is more.
    pub autonomy_load_kw: f64,
    pub fuel: Option<FuelStatus>,
    /// Those of the flexible loads.
    pub stores: Vec<StoreStatus>,
    pub advice: Arc<Advice>,
    /// The coming day. Absent in a site's first day, and under the `paper` policy.
    pub expected: Option<Arc<Expected>>,
    /// When the genset will stop and next run, in sentences.
    pub genset_times: Vec<String>,
    pub machines: Vec<MachineStatus>,
    pub interlocks: Vec<InterlockStatus>,
    pub duties: Vec<DutyStatus>,
    /// The owner's orders that stand, and the kinds that have a use on this site.
    pub orders: Vec<StandingOrder>,
    pub offered_orders: Vec<OrderKind>,
    /// False behind a proxy that does the login.
    pub orders_need_pairing: bool,
    pub engines: Vec<EngineStatus>,
    pub findings: Vec<FindingStatus>,
    pub devices: Vec<DeviceStatus>,
    pub alarms: Vec<Alarm>,
    pub totals: Totals,
    pub energies: Energies,
    /// Whether any genset has a fuel curve.
    pub counts_litres: bool,
    /// How people are to be shown what is in litres here.
    pub fuel_unit: FuelUnitStatus,
    /// A tank without a gauge has no level until the first `islet refuel`.
    pub awaits_refuel: bool,
    pub guard_interventions: u64,
    pub reloads: Reloads,
    pub learning: Learning,
    pub events: Arc<Vec<Event>>,
    pub charts: Arc<Charts>,
    pub seasons: Arc<Seasons>,
    /// For the pages of the past.
    #[serde(skip)]
    pub rated: Arc<Plant>,
    #[serde(skip)]
    pub time_s: i64,
}

#[derive(Serialize)]
pub struct LightsStatus {
    pub is_dark: bool,
    pub inverter_rests: Option<crate::control::supervisor::Rest>,
    /// In all, across restarts.
    pub blackouts: u64,
    pub dark_seconds: f64,
}

#[derive(Serialize)]
pub struct BatteryStatus {
    pub power_kw: Option<f64>,
    pub soc: Option<f64>,
    /// By how much that may well be wrong, where it is worked out from the voltage.
    pub soc_doubt: Option<f64>,
    pub capacity_kwh: f64,
    pub worth_per_kwh: Option<f64>,
}

#[derive(Serialize)]
pub struct TankStatus {
    pub kg: Option<f64>,
    pub capacity_kg: f64,
    pub reference_kg: Option<f64>,
    pub price_per_kg: Option<f64>,
    /// These two are for hydrogen that is delivered, as for fuel.
    pub days_left: Option<f64>,
    pub order_by_s: Option<i64>,
    pub vessels: Vec<VesselStatus>,
}

#[derive(Serialize)]
pub struct VesselStatus {
    pub name: String,
    pub bar: Option<f64>,
    pub max_bar: Option<f64>,
    pub celsius: Option<f64>,
    pub min_c: f64,
    pub max_c: f64,
}

#[derive(Serialize)]
pub struct FuelUnitStatus {
    pub fuel: crate::plant::FuelKind,
    pub name: &'static str,
    pub litres: f64,
}

#[derive(Serialize)]
pub struct FuelStatus {
    pub litres: f64,
    pub capacity_litres: f64,
    /// If not, it is reckoned from the last `islet refuel`.
    pub is_measured: bool,
    /// At the use of the last days, or the likely use of the season if that is more, up to the 90 days of the outlook.
    pub days_left: Option<f64>,
    /// Unix time. Absent if the fuel lasts beyond those days, or if it is rationed.
    pub order_by_s: Option<i64>,
    pub ration: Option<Rationing>,
}

#[derive(Serialize)]
pub struct CutsStatus {
    pub per_day: f64,
    pub mean_hours: f64,
}

#[derive(Serialize)]
pub struct StoreStatus {
    /// Of the load that fills it.
    pub name: String,
    pub store_name: Option<String>,
    /// From 0 to 1, as is the reserve.
    pub level: f64,
    /// If not, the level is reckoned.
    pub is_measured: bool,
    pub reserve: f64,
    pub capacity_kwh: f64,
    pub kwh_per_day: f64,
    pub price_per_kwh: Option<f64>,
}

/// What is worked out in the background, some hours apart.
#[derive(Default, Serialize)]
pub struct Advice {
    pub outlook: Option<Outlook>,
    pub periods: Vec<Period>,
    /// For the weekly report.
    #[serde(skip)]
    pub week: Option<Period>,
    /// The savings are what islet would have saved, not what it did.
    pub is_for_shadow: bool,
}

impl Advice {
    /// By the outlook, or without one by the last month, once a whole day of that is measured.
    pub fn fuel_days(&self, now_s: i64, litres: f64) -> Option<f64> {
        if let Some(outlook) = &self.outlook {
            return Some(outlook.fuel_days(now_s, litres));
        }
        let month = self.periods.iter().find(|period| period.period == "month" && period.measured_days >= 1.0)?;
        Some((litres * month.measured_days / month.diesel_litres.max(f64::MIN_POSITIVE)).min(OUTLOOK_DAYS as f64))
    }
}

#[derive(Serialize)]
pub struct MachineStatus {
    pub machine: Machine,
    pub setpoint_kw: f64,
    pub power_kw: Option<f64>,
    pub reason: String,
    pub r#override: Option<Override>,
    pub units: Vec<UnitStatus>,
}

#[derive(Serialize)]
pub struct UnitStatus {
    pub name: String,
    /// The unit that it is, or is a module or an auxiliary of.
    pub unit: Option<String>,
    pub phase: Phase,
    pub available: bool,
    pub run_hours: f64,
    pub starts: u64,
    pub setpoint_kw: f64,
    pub power_kw: Option<f64>,
    pub reason: String,
    pub r#override: Option<Override>,
}

#[derive(Serialize)]
pub struct ByHandStatus {
    pub advice: String,
    /// Whether someone has been asked to act, and has not yet.
    pub is_asked: bool,
}

#[derive(Serialize)]
pub struct EngineStatus {
    pub genset: String,
    /// By the engine's own count, if someone has entered that.
    pub hours: f64,
    pub services: Vec<ServiceStatus>,
}

#[derive(Serialize)]
pub struct ServiceStatus {
    pub part: &'static str,
    pub every_hours: f64,
    /// Below zero once it is overdue.
    pub hours_left: f64,
    /// Unix time, at the use of the last month.
    pub due_s: Option<i64>,
}

#[derive(Serialize)]
pub struct InterlockStatus {
    pub name: String,
    /// It lets its machines start.
    pub is_clear: bool,
}

#[derive(Serialize)]
pub struct DutyStatus {
    /// `exercise` or `full_charge`.
    pub duty: &'static str,
    pub subject: String,
    pub due: String,
    /// The time chosen for it, in the day before it is due.
    pub booked: Option<String>,
}

/// A way in which the plant is worse than its site file.
#[derive(Serialize)]
pub struct FindingStatus {
    /// It ends in the unit of `value`.
    pub finding: &'static str,
    pub subject: String,
    pub value: f64,
    pub sentence: String,
    pub observations: u32,
    /// Since the latest of them.
    pub age_seconds: f64,
}

#[derive(Serialize)]
pub struct DeviceStatus {
    pub name: String,
    pub role: &'static str,
    pub up: bool,
    pub asleep: bool,
    pub age_seconds: Option<f64>,
    pub error: Option<String>,
    pub reads: u64,
    pub failures: u64,
    pub writes: u64,
    pub refused_payloads: u64,
}

#[derive(Clone, Default, Serialize)]
pub struct Reloads {
    pub accepted: u64,
    pub refused: u64,
    /// Why the latest one was refused, if it was.
    pub error: Option<String>,
}

#[derive(Serialize)]
pub struct Learning {
    pub in_progress: bool,
    pub history_days: f64,
    pub scenarios: Vec<ScenarioWeight>,
    pub experts: Vec<ExpertStatus>,
}

#[derive(Serialize)]
pub struct ScenarioWeight {
    pub name: String,
    pub weight: f64,
}

#[derive(Serialize)]
pub struct ExpertStatus {
    pub weight: f64,
    pub shortage_queue: f64,
    pub surplus_queue: f64,
}

/// Tank levels for each day of the year.
#[derive(Default, Serialize)]
pub struct Seasons {
    pub reference_kg: Vec<f64>,
    pub past_years: Vec<PastYear>,
}

#[derive(Serialize)]
pub struct PastYear {
    pub name: String,
    pub optimal_kg: Vec<f64>,
}
