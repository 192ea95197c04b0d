//! `[[flexible_load]]` entries.

use super::{
    File,
    device::check_name,
    plant::{LARGEST, SMALLEST},
};
use crate::{
    document::{Checked, ensure, ranges},
    plant::{Curve, Draw, FlexibleStore, MOST_FLEXIBLE_LOADS, Machine, Unit, UnitId},
};
use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FlexibleSection {
    pub name: String,
    store_name: Option<String>,
    min_kw: Option<f64>,
    max_kw: f64,
    store_kwh: f64,
    kwh_per_day: f64,
    unmet_cost_per_kwh: f64,
    #[serde(default)]
    start_cost: f64,
    #[serde(default)]
    min_run_minutes: f64,
    #[serde(default)]
    min_rest_minutes: f64,
    #[serde(default)]
    in_load_meter: bool,
    initial_soc: Option<f64>,
    in_service: Option<bool>,
}

/// Every entry's place and name, in service or not.
pub fn names(file: &File) -> impl Iterator<Item = (UnitId, &str)> {
    let entries = file.flexible_load.iter().take(MOST_FLEXIBLE_LOADS).enumerate();
    entries.map(|(number, section)| (UnitId::flexible_load(number), section.name.as_str()))
}

/// Those in service.
pub fn build(file: &File) -> Checked<Vec<Unit>> {
    let cause = format!("has more than the limit of {MOST_FLEXIBLE_LOADS} flexible loads");
    ensure(file.flexible_load.len() <= MOST_FLEXIBLE_LOADS, format!("flexible_load.{MOST_FLEXIBLE_LOADS}"), cause)?;
    let mut units = Vec::new();
    for (number, section) in file.flexible_load.iter().enumerate() {
        let (id, key) = (UnitId::flexible_load(number), format!("flexible_load.{number}"));
        check_its_name(file, id, &section.name, &format!("{key}.name"))?;
        let unit = section.build(id, &key)?;
        if section.in_service != Some(false) {
            units.push(unit);
        }
    }
    Ok(units)
}

fn check_its_name(file: &File, id: UnitId, name: &str, key: &str) -> Checked {
    check_name(name, key)?;
    let is_another_kind = Machine::from_key(name).is_some_and(|machine| machine != Machine::FlexibleLoad);
    ensure(!is_another_kind, key, "is the name of another kind of machine")?;
    let is_taken = file.diesel.names().chain(names(file)).any(|(other, own)| other < id && own == name);
    ensure(!is_taken, key, "is used twice")
}

impl FlexibleSection {
    fn build(&self, id: UnitId, key: &str) -> Checked<Unit> {
        let (min_kw, initial_soc) = (self.min_kw.unwrap_or(self.max_kw), self.initial_soc.unwrap_or(0.5));
        ranges(
            key,
            &[
                ("max_kw", self.max_kw, SMALLEST, LARGEST),
                ("min_kw", min_kw, 0.0, self.max_kw),
                ("store_kwh", self.store_kwh, SMALLEST, LARGEST),
                ("kwh_per_day", self.kwh_per_day, 0.0, 24.0 * self.max_kw),
                ("unmet_cost_per_kwh", self.unmet_cost_per_kwh, SMALLEST, LARGEST),
                ("start_cost", self.start_cost, 0.0, 1e12),
                ("min_run_minutes", self.min_run_minutes, 0.0, 1440.0),
                ("min_rest_minutes", self.min_rest_minutes, 0.0, 1440.0),
                ("initial_soc", initial_soc, 0.0, 1.0),
            ],
        )?;
        self.store_name.iter().try_for_each(|name| check_name(name, &format!("{key}.store_name")))?;
        let store = FlexibleStore {
            capacity_kwh: self.store_kwh,
            draw: Draw { kwh_per_day: self.kwh_per_day, surge_kwh: 0.0 },
            unmet_cost_per_kwh: self.unmet_cost_per_kwh,
            initial_soc,
            in_load_meter: self.in_load_meter,
        };
        Ok(Unit {
            name: self.name.clone(),
            start_cost: self.start_cost,
            min_run_minutes: self.min_run_minutes,
            min_rest_minutes: self.min_rest_minutes,
            fills: Some(store),
            store_name: self.store_name.clone(),
            ..Unit::new(id, Curve::without_flow(min_kw, self.max_kw))
        })
    }
}
