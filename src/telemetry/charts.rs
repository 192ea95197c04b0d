//! The recent history that the status page plots.

use crate::{
    series::calendar::{DAY_S, floor_to},
    store::Row,
};
use serde::Serialize;
use std::collections::VecDeque;

#[derive(Clone, Debug, Serialize)]
pub struct Point {
    time_s: i64,
    load_kw: f32,
    solar_kw: f32,
    wind_kw: f32,
    diesel_kw: Option<f32>,
    electrolyzer_kw: Option<f32>,
    fuel_cell_kw: Option<f32>,
    grid_kw: Option<f32>,
    battery_kwh: Option<f32>,
    flexible_load_kw: Option<f32>,
    /// The share of the interval in which the grid was there.
    grid_available: Option<f32>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Charts {
    last_48_hours: VecDeque<Point>,
    /// Unix time and kg at the end of each day of the last year.
    daily_tank_kg: VecDeque<(i64, f32)>,
}

impl Point {
    pub fn of(row: &Row) -> Self {
        let Row { start_s: time_s, load_kw, solar_kw, wind_kw, operation, flexible_load_kw, grid_available, .. } = *row;
        let [diesel_kw, electrolyzer_kw, fuel_cell_kw, grid_kw, battery_kwh, _] =
            operation.map_or([None; 6], |operation| operation.values().map(Some));
        Self {
            time_s,
            load_kw,
            solar_kw,
            wind_kw,
            diesel_kw,
            electrolyzer_kw,
            fuel_cell_kw,
            grid_kw,
            battery_kwh,
            flexible_load_kw,
            grid_available,
        }
    }
}

impl Charts {
    pub fn add(&mut self, row: &Row) {
        let time_s = row.start_s;
        self.last_48_hours.retain(|point| (time_s - 2 * DAY_S + 1..time_s).contains(&point.time_s));
        self.last_48_hours.push_back(Point::of(row));
        if let Some(operation) = row.operation {
            self.daily_tank_kg.retain(|day| (time_s - 364 * DAY_S..floor_to(time_s, DAY_S)).contains(&day.0));
            self.daily_tank_kg.push_back((time_s, operation.tank_kg));
        }
    }

    pub fn mean_load_kw(&self) -> Option<f64> {
        let total_kw: f64 = self.last_48_hours.iter().map(|point| f64::from(point.load_kw)).sum();
        (!self.last_48_hours.is_empty()).then(|| total_kw / self.last_48_hours.len() as f64)
    }
}
