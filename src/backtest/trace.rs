//! A run as CSV, one row per interval.

use crate::{
    control::dispatch::{Decision, reason},
    math::round_to,
    plant::{
        Plant, UnitId,
        physics::{Levels, Run},
    },
    series::{Sample, calendar::format_utc},
};
use anyhow::{Context, Result};
use std::path::Path;

const PLANT_COLUMNS: &str =
    "timestamp,diesel_kw,electrolyzer_kw,fuel_cell_kw,grid_kw,battery_kw,lost_load_kw,spilled_kw,battery_kwh,tank_kg";
const DECISION_COLUMNS: &str = "reference_kg,hydrogen_price_per_kg,basis,reason";

/// Each of the `named_gensets` gets a column, and each flexible load and rationed fuel two, after the others.
/// `decisions` is empty for a schedule that no policy made.
pub fn write(
    path: &Path,
    plant: &Plant,
    named_gensets: &[(UnitId, &str)],
    samples: &[Sample],
    run: &Run,
    decisions: &[Decision],
) -> Result<()> {
    let write = || -> Result<()> {
        let mut writer = csv::Writer::from_path(path)?;
        let columns = PLANT_COLUMNS.split(',').chain(DECISION_COLUMNS.split(',').filter(|_| !decisions.is_empty()));
        let genset_columns = named_gensets.iter().map(|(_, name)| format!("diesel_{name}_kw"));
        let load_columns = plant
            .flexible_loads()
            .flat_map(|(load, _)| ["kw", "store_kwh"].map(|what| format!("flexible_{}_{what}", load.name)));
        let is_rationed = Levels::initial(plant).fuel_litres.is_some();
        let fuel_columns =
            ["fuel_litres", "fuel_premium_per_litre"].into_iter().filter(|_| is_rationed).map(str::to_owned);
        writer
            .write_record(columns.map(str::to_owned).chain(genset_columns).chain(load_columns).chain(fuel_columns))?;
        for (row, (sample, interval)) in samples.iter().zip(&run.intervals).enumerate() {
            let (kw, flows, levels) = (interval.setpoints.by_machine(), interval.flows, interval.levels);
            writer.write_field(format_utc(sample.start_s))?;
            let setpoints = [kw.diesel, kw.electrolyzer, kw.fuel_cell, interval.setpoints.grid_kw];
            for value in setpoints.into_iter().chain([
                flows.battery_kw,
                flows.lost_load_kw,
                flows.spilled_kw,
                levels.battery_kwh,
                levels.tank_kg,
            ]) {
                writer.write_field(round_to(value, 6).to_string())?;
            }
            if let Some(decision) = decisions.get(row) {
                for value in [decision.reference_kg, decision.hydrogen_price_per_kg] {
                    writer.write_field(value.map_or(String::new(), |value| round_to(value, 3).to_string()))?;
                }
                writer.write_field(decision.basis.key())?;
                writer.write_field(reason::summary(plant, decision))?;
            }
            for &(id, _) in named_gensets {
                writer.write_field(round_to(interval.setpoints.kw[id], 6).to_string())?;
            }
            for (load, _) in plant.flexible_loads() {
                for value in [interval.setpoints.kw[load.id], levels.flexible_kwh[load.id]] {
                    writer.write_field(round_to(value, 6).to_string())?;
                }
            }
            if is_rationed {
                for value in [levels.fuel_litres, decisions.get(row).map(|decision| decision.prices.fuel_per_litre)] {
                    writer.write_field(value.map_or(String::new(), |value| round_to(value, 3).to_string()))?;
                }
            }
            writer.write_record(None::<&[u8]>)?;
        }
        Ok(writer.flush()?)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
