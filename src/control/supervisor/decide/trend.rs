//! The conditions of the last moments and the last minutes.

use crate::{control::supervisor::Picture, series::Sample};

/// The memory of the net load that sets the powers. Following it closely spares the battery.
const QUICK_S: f64 = 20.0;
/// The memory of the conditions that decide what runs: longer than a gust, a pump's start or a small cloud.
const STEADY_S: f64 = 240.0;
const GUST_S: f64 = 1800.0;

#[derive(Clone, Copy, Debug)]
pub struct Trend {
    pub steady: Sample,
    pub quick_net_load_kw: f64,
    /// The mean absolute swing around the steady net load.
    pub gust_kw: f64,
}

/// What the site wants and what its renewables offer, less the units that islet does not command.
fn conditions(picture: &Picture) -> Sample {
    let estimate = &picture.estimate;
    let net_load_kw = picture.net_load_kw() + picture.shed_kw;
    Sample {
        load_kw: net_load_kw + estimate.solar_kw + estimate.wind_kw,
        solar_kw: estimate.solar_kw + picture.measured.curtailed_solar_kw,
        wind_kw: estimate.wind_kw + picture.measured.curtailed_wind_kw,
        grid_price_per_kwh: picture.grid_price_per_kwh,
        ..Sample::default()
    }
}

impl Trend {
    pub fn new(picture: &Picture) -> Self {
        let now = conditions(picture);
        Self { steady: now, quick_net_load_kw: now.net_load_kw(), gust_kw: 0.0 }
    }

    pub fn update(&mut self, picture: &Picture, elapsed_s: f64) {
        let now = conditions(picture);
        let follow =
            |mean: &mut f64, value: f64, memory_s: f64| *mean += (value - *mean) * (elapsed_s / memory_s).min(1.0);
        follow(&mut self.gust_kw, (now.net_load_kw() - self.steady.net_load_kw()).abs(), GUST_S);
        follow(&mut self.quick_net_load_kw, now.net_load_kw(), QUICK_S);
        follow(&mut self.steady.load_kw, now.load_kw, STEADY_S);
        follow(&mut self.steady.solar_kw, now.solar_kw, STEADY_S);
        follow(&mut self.steady.wind_kw, now.wind_kw, STEADY_S);
        self.steady.grid_price_per_kwh = now.grid_price_per_kwh;
    }
}
