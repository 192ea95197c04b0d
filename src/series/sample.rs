//! One interval of a series.

/// Mean conditions from `start_s` on: the paper's ξ.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    pub start_s: i64,
    pub load_kw: f64,
    pub solar_kw: f64,
    pub wind_kw: f64,
    pub grid_price_per_kwh: Option<f64>,
    /// Solar and wind were held back by an unknown amount, so they are lower bounds.
    pub is_curtailed: bool,
}

impl Sample {
    pub fn renewable_kw(&self) -> f64 {
        self.solar_kw + self.wind_kw
    }

    pub fn net_load_kw(&self) -> f64 {
        self.load_kw - self.renewable_kw()
    }

    /// Load, solar and wind.
    pub fn powers_kw(&self) -> [f64; 3] {
        [self.load_kw, self.solar_kw, self.wind_kw]
    }
}
