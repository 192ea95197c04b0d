//! One interval of a series.

/// Mean conditions from `start_s` on: the paper's ξ.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    pub start_s: i64,
    pub load_kw: f64,
    pub solar_kw: f64,
    pub wind_kw: f64,
    pub grid_price_per_kwh: Option<f64>,
    /// The share of the time in which the grid was there, where that is known.
    pub grid_available: Option<f64>,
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

    /// A grid of which nothing is known is taken to be there.
    pub fn grid_share(&self) -> f64 {
        self.grid_available.unwrap_or(1.0)
    }

    /// Load, solar and wind.
    pub fn powers_kw(&self) -> [f64; 3] {
        [self.load_kw, self.solar_kw, self.wind_kw]
    }
}
