//! How long what is stored can carry a load, with no sun, wind, genset or grid.

use crate::plant::{Plant, physics::Levels};

/// Until the first load is lost. `fuel_cell_most_kw` is what its healthy modules can give.
pub fn autonomy_hours(plant: &Plant, levels: Levels, fuel_cell_most_kw: f64, load_kw: f64) -> f64 {
    let battery = &plant.battery;
    let battery_kwh = (levels.battery_kwh - battery.min_kwh()).max(0.0) * battery.discharge_efficiency;
    let on_the_battery_hours = |kwh: f64, kw: f64| if kw > battery.max_discharge_kw { 0.0 } else { kwh / kw };
    let Some(stack) = plant.fuel_cell().filter(|_| fuel_cell_most_kw > 0.0) else {
        return on_the_battery_hours(battery_kwh, load_kw);
    };
    // Below its least power it runs in turns with the battery.
    let (mean_kw, least_kw) = (load_kw.min(fuel_cell_most_kw), stack.curve.min_kw().max(1e-3 * stack.curve.max_kw()));
    let running_kw = mean_kw.clamp(least_kw, stack.curve.max_kw());
    let usable_kg = (levels.tank_kg - plant.tank.min_kg()).max(0.0);
    let hydrogen_hours = usable_kg / stack.curve.kg_per_h(running_kw) * running_kw / mean_kw;
    let beyond_kw = load_kw - mean_kw;
    if beyond_kw > 0.0 && on_the_battery_hours(battery_kwh, beyond_kw) < hydrogen_hours {
        return on_the_battery_hours(battery_kwh, beyond_kw);
    }
    hydrogen_hours + on_the_battery_hours(battery_kwh - beyond_kw * hydrogen_hours, load_kw)
}
